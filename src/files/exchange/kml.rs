//! Reads networks in KML. Each point is a site, and each line links the sites at its ends.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use roxmltree::{Document, Node as Element};

use super::import::{RawLink, RawNetwork, RawNode};

/// The parser recurses for each level of nesting, so a deeper file could overflow the stack.
const MAX_DEPTH: i64 = 100;

const MAX_MEMBERS: usize = 2000;
const MAX_POINTS: usize = 2_000_000;
const MAX_UNZIPPED_BYTES: u64 = 256 << 20;

/// Returns the KML inside a KMZ file, or `None` for any other kind of file.
pub(super) fn unzip(path: &Path) -> Option<Result<String>> {
    let file = path.is_file().then(|| std::fs::File::open(path).ok())??;
    let mut archive = zip::ZipArchive::new(file).ok()?;
    let is_kml = |at: &usize| {
        archive
            .by_index_raw(*at)
            .is_ok_and(|it| it.name_raw().to_ascii_lowercase().ends_with(b".kml"))
    };
    let at = (0..MAX_MEMBERS).find(is_kml)?;
    let mut read = || {
        let mut text = String::new();
        archive.by_index(at)?.take(MAX_UNZIPPED_BYTES).read_to_string(&mut text)?;
        ensure!(
            (text.len() as u64) < MAX_UNZIPPED_BYTES,
            "it unpacks to more than {} MB",
            MAX_UNZIPPED_BYTES >> 20
        );
        Ok(text.trim_start_matches('\u{feff}').to_owned())
    };
    Some(read())
}

/// Finds elements by their tag, in any namespace.
fn descendants<'a, 'i>(
    element: Element<'a, 'i>,
    tag: &str,
) -> impl Iterator<Item = Element<'a, 'i>> {
    element.descendants().filter(move |inner| inner.tag_name().name() == tag)
}

fn descendant<'a, 'i>(element: Element<'a, 'i>, tag: &str) -> Option<Element<'a, 'i>> {
    descendants(element, tag).next()
}

fn text_of<'a>(element: Element<'a, '_>, tag: &str) -> Option<&'a str> {
    descendant(element, tag)?.text()
}

/// Reads a shape's points, and subtracts their number from `points_left`.
fn points(shape: Element, points_left: &mut usize) -> Result<Vec<Vec<f64>>> {
    let text = text_of(shape, "coordinates").unwrap_or_default().replace(", ", ",");
    let left = points_left.checked_sub(text.split_whitespace().count());
    *points_left = left.with_context(|| format!("it has more than {MAX_POINTS} points"))?;
    let numbers = |point: &str| point.split(',').map_while(|it| it.parse().ok()).take(3).collect();
    Ok(text.split_whitespace().map(numbers).collect())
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

pub(super) fn read(text: &str) -> Result<RawNetwork> {
    ensure!(!is_nested_too_deeply(text), "it is nested more than {MAX_DEPTH} deep");
    let document = Document::parse(text).context("it is not well-formed XML")?;
    ensure!(document.root_element().tag_name().name() == "kml", "it is XML, but not KML");
    let mut network = RawNetwork { format: "KML", ..RawNetwork::default() };
    let mut points_left = MAX_POINTS;
    for element in descendants(document.root(), "Placemark") {
        let placemark = Placemark::new(element);
        if let Some(point) = descendant(element, "Point") {
            let key = format!("site-{}", network.nodes.len() + 1);
            network.nodes.push(placemark.node(key, point, &mut points_left)?);
        } else {
            let links = placemark.links(&mut points_left)?;
            network.other_shapes += usize::from(links.is_empty());
            network.links.extend(links);
        }
    }
    Ok(network)
}

struct Placemark<'a, 'i> {
    element: Element<'a, 'i>,
    /// In lower case. Terragraph's planner marks each kind of placemark only by its style.
    style: String,
}

impl<'a, 'i> Placemark<'a, 'i> {
    fn new(element: Element<'a, 'i>) -> Self {
        let style_url = text_of(element, "styleUrl").unwrap_or_default();
        Placemark { element, style: style_url.trim_start_matches('#').to_lowercase() }
    }

    fn skip_reason(&self) -> Option<&'static str> {
        self.style.starts_with("demand").then_some("a planner's points of demand, and their lines")
    }

    fn node(&self, key: String, point: Element, points_left: &mut usize) -> Result<RawNode> {
        let mut coordinates = points(point, points_left)?.into_iter().next().unwrap_or_default();
        // Any other height is measured from the ground, which differs from site to site.
        if text_of(point, "altitudeMode") != Some("absolute") {
            coordinates.truncate(2);
        }
        Ok(RawNode {
            key,
            name: text_of(self.element, "name").map(String::from),
            coordinates,
            gateway: self.style.starts_with("pop_") || self.style == "gateway",
            skip_reason: self.skip_reason(),
            ..RawNode::default()
        })
    }

    fn links(&self, points_left: &mut usize) -> Result<Vec<RawLink>> {
        let installed = self.style.ends_with("_candidate").then_some(false);
        let mut links = Vec::new();
        for line in descendants(self.element, "LineString") {
            let link = RawLink::along(&points(line, points_left)?, installed);
            links.extend(link.map(|link| RawLink { skip_reason: self.skip_reason(), ..link }));
        }
        Ok(links)
    }
}
