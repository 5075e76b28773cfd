//! Writes XML documents, such as SVG and KML, in which users' text can never become markup.

use std::fmt::Display;

use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesEnd, BytesStart, BytesText, Event};

/// A document that is built in memory, with each tag on a line of its own.
pub struct XmlWriter(Writer<Vec<u8>>);

/// An element that is still taking attributes. `empty`, `text` or `children` writes it.
#[must_use]
pub struct Element<'a> {
    writer: &'a mut XmlWriter,
    name: &'static str,
    start: BytesStart<'static>,
}

impl XmlWriter {
    pub fn new() -> XmlWriter {
        XmlWriter(Writer::new_with_indent(Vec::new(), b' ', 0))
    }

    /// Writes the `<?xml ...?>` line, which must come first.
    pub fn declaration(&mut self) {
        self.write(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)));
    }

    pub fn element(&mut self, name: &'static str) -> Element<'_> {
        Element { writer: self, name, start: BytesStart::new(name) }
    }

    pub fn finish(self) -> String {
        String::from_utf8(self.0.into_inner()).expect("only strings were written") + "\n"
    }

    fn write(&mut self, event: Event) {
        self.0.write_event(event).expect("writing to memory cannot fail");
    }
}

impl Element<'_> {
    pub fn attr(mut self, name: &str, value: impl Display) -> Self {
        self.start.push_attribute((name, representable(value).as_str()));
        self
    }

    pub fn empty(self) {
        self.writer.write(Event::Empty(self.start));
    }

    pub fn text(self, text: impl Display) {
        self.children(|writer| writer.write(Event::Text(BytesText::new(&representable(text)))));
    }

    pub fn children(self, write_children: impl FnOnce(&mut XmlWriter)) {
        self.writer.write(Event::Start(self.start));
        write_children(self.writer);
        self.writer.write(Event::End(BytesEnd::new(self.name)));
    }
}

/// Replaces control characters, U+FFFE and U+FFFF with spaces. XML 1.0 (section 2.2) cannot hold
/// most of them even when they are escaped, and quick-xml would let them through.
fn representable(text: impl Display) -> String {
    let is_replaced = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    text.to_string().replace(is_replaced, " ")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Writes `text` as an attribute and as content, and returns what another parser reads.
    fn written_and_parsed(text: &str) -> [String; 2] {
        let mut writer = XmlWriter::new();
        writer.declaration();
        writer.element("p").attr("title", text).text(text);
        let document = writer.finish();
        let document = roxmltree::Document::parse(&document).unwrap();
        let root = document.root_element();
        [root.attribute("title"), root.text()].map(|text| text.unwrap_or_default().into())
    }

    #[test]
    fn markup_in_a_users_text_stays_text() {
        let text = r#"<b a="1">'&amp;']]></b>"#;
        assert_eq!(written_and_parsed(text), [text; 2]);
    }

    #[test]
    fn characters_that_xml_cannot_hold_become_spaces() {
        assert_eq!(written_and_parsed("a\0b\u{1b}c\u{fffe}d\u{ffff}e"), ["a b c d e"; 2]);
    }

    proptest! {
        #![proptest_config(crate::testing::proptest_config(200))]

        #[test]
        fn any_text_gives_a_well_formed_document(characters in any::<Vec<char>>()) {
            for parsed in written_and_parsed(&String::from_iter(&characters)) {
                prop_assert_eq!(parsed.chars().count(), characters.len());
            }
        }
    }
}
