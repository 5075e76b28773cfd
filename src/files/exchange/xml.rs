//! What the readers of KML and CNML share.

use anyhow::{Context, Result, ensure};
use roxmltree::{Document, Node as Element};

/// The parser recurses for each level of nesting, so a deeper file could overflow the stack.
const MAX_DEPTH: i64 = 100;

pub fn parse(text: &str) -> Result<Document<'_>> {
    ensure!(!is_nested_too_deeply(text), "it is nested more than {MAX_DEPTH} deep");
    Document::parse(text).context("it is not well-formed XML")
}

/// Finds elements by their tag, in any namespace.
pub fn descendants<'a, 'i>(
    element: Element<'a, 'i>,
    tag: &str,
) -> impl Iterator<Item = Element<'a, 'i>> {
    element.descendants().filter(move |inner| inner.tag_name().name() == tag)
}

pub fn descendant<'a, 'i>(element: Element<'a, 'i>, tag: &str) -> Option<Element<'a, 'i>> {
    descendants(element, tag).next()
}

/// Counts opening and closing tags, without parsing the document.
fn is_nested_too_deeply(text: &str) -> bool {
    let change_of_depth = |tag: &str| match tag.split('>').next().unwrap_or_default() {
        tag if tag.starts_with('/') => -1,
        tag if tag.starts_with(['!', '?']) || tag.ends_with('/') => 0,
        _ => 1,
    };
    // Descriptions hold HTML in CDATA sections, and its tags need not close.
    let outside_cdata =
        text.split("<![CDATA[").map(|part| part.split_once("]]>").map_or(part, |(_, rest)| rest));
    let mut depth = 0;
    outside_cdata.flat_map(|part| part.split('<').skip(1)).any(|tag| {
        depth += change_of_depth(tag);
        depth > MAX_DEPTH
    })
}
