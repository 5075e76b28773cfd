//! Networks in KML: each point is a site, and each line a link between the sites at its ends.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use roxmltree::{Document, Node as Element};

use super::import::{Line, Node, Sheet};

/// The parser goes one call deeper for each level.
const DEEPEST: i64 = 100;

const MAX_POINTS: usize = 2_000_000;
const MAX_UNZIPPED: u64 = 256 << 20;

/// The KML in a KMZ file, or `None` for any other file.
pub(super) fn unzip(path: &Path) -> Option<Result<String>> {
    let file = path.is_file().then(|| std::fs::File::open(path).ok())??;
    let mut archive = zip::ZipArchive::new(file).ok()?;
    let is_kml = |at: &usize| {
        archive
            .by_index_raw(*at)
            .is_ok_and(|it| it.name_raw().to_ascii_lowercase().ends_with(b".kml"))
    };
    let at = (0..2000).find(is_kml)?;
    let mut read = || {
        let mut text = String::new();
        archive.by_index(at)?.take(MAX_UNZIPPED).read_to_string(&mut text)?;
        ensure!(
            (text.len() as u64) < MAX_UNZIPPED,
            "it unpacks to more than {} MB",
            MAX_UNZIPPED >> 20
        );
        Ok(text.trim_start_matches('\u{feff}').to_owned())
    };
    Some(read())
}

fn inside<'a, 'i>(element: Element<'a, 'i>, tag: &str) -> Option<Element<'a, 'i>> {
    element.descendants().find(|inner| inner.tag_name().name() == tag)
}

/// `room` is how many more the file may have.
fn points(shape: Element, room: &mut usize) -> Result<Vec<Vec<f64>>> {
    let text = inside(shape, "coordinates")
        .and_then(|list| list.text())
        .unwrap_or_default()
        .replace(", ", ",");
    let left = room.checked_sub(text.split_whitespace().count());
    *room = left.with_context(|| format!("it has more than {MAX_POINTS} points"))?;
    let numbers = |point: &str| point.split(',').map_while(|it| it.parse().ok()).take(3).collect();
    Ok(text.split_whitespace().map(numbers).collect())
}

pub(super) fn read(text: &str) -> Result<Sheet> {
    let step = |tag: &str| match tag.split('>').next().unwrap_or_default() {
        tag if tag.starts_with('/') => -1,
        tag => i64::from(!tag.starts_with(['!', '?']) && !tag.ends_with('/')),
    };
    // Descriptions hold HTML, whose tags need not close.
    let markup =
        text.split("<![CDATA[").map(|part| part.split_once("]]>").map_or(part, |(_, rest)| rest));
    let mut depth = 0;
    ensure!(
        markup.flat_map(|part| part.split('<').skip(1)).all(|tag| {
            depth += step(tag);
            depth <= DEEPEST
        }),
        "it is nested more than {DEEPEST} deep"
    );
    let document = Document::parse(text).context("it is not well-formed XML")?;
    ensure!(document.root_element().tag_name().name() == "kml", "it is XML, but not KML");
    let mut sheet = Sheet { format: "KML", ..Sheet::default() };
    let mut room = MAX_POINTS;
    for mark in document.descendants().filter(|element| element.tag_name().name() == "Placemark") {
        let text = |tag| inside(mark, tag).and_then(|element| element.text());
        // Terragraph's planner tells its kinds of placemark apart by their styles.
        let style = text("styleUrl").unwrap_or_default().trim_start_matches('#').to_lowercase();
        let unfit =
            style.starts_with("demand").then_some("a planner's points of demand, and their lines");
        if let Some(point) = inside(mark, "Point") {
            let mut at = points(point, &mut room)?.into_iter().next().unwrap_or_default();
            // Any other height is above the ground, which sites do not share.
            if inside(point, "altitudeMode").and_then(|mode| mode.text()) != Some("absolute") {
                at.truncate(2);
            }
            let (key, gateway) = (
                format!("site-{}", sheet.nodes.len() + 1),
                style.starts_with("pop_") || style == "gateway",
            );
            sheet.nodes.push(Node {
                key,
                name: text("name").map(String::from),
                at,
                gateway,
                unfit,
                ..Node::default()
            });
        } else {
            let (before, installed) =
                (sheet.lines.len(), style.ends_with("_candidate").then_some(false));
            let parts = mark.descendants().filter(|inner| inner.tag_name().name() == "LineString");
            for part in parts {
                let line = Line::along(&points(part, &mut room)?, installed);
                sheet.lines.extend(line.map(|line| Line { unfit, ..line }));
            }
            sheet.others += usize::from(sheet.lines.len() == before);
        }
    }
    Ok(sheet)
}
