//! Reads networks in KML. Each point is a site, and each line links the sites at its ends.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use roxmltree::{Document, Node as Element};

use super::raw::{Doubts, End, RawLink, RawNetwork, RawNode, STATUS, is_named};
use super::xml::{descendant, descendants};
use crate::files::vocabulary;
use crate::model::network::LinkSpec;

/// Other words for a status, such as "building" or "off", mean other things in a name.
const STATUS_HINTS: [&str; 10] = [
    "existing",
    "active",
    "proposed",
    "planned",
    "candidate",
    "potential",
    "inactive",
    "unavailable",
    "unreachable",
    "abandoned",
];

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

pub(super) fn read(document: &Document) -> Result<RawNetwork> {
    let mut network = RawNetwork { format: "KML", ..RawNetwork::default() };
    let mut points_left = MAX_POINTS;
    let placemarks = || descendants(document.root(), "Placemark").map(Placemark::new);
    // Our own export has one point for each site, however close they are.
    let is_our_own = |one: Placemark| {
        ["site", "gateway", "link"].contains(&one.style.as_str())
            && descendant(one.element, "ExtendedData").is_some()
    };
    network.merges_roofs = !placemarks().all(is_our_own);

    let mut keys_by_name = BTreeMap::new();
    for placemark in placemarks() {
        if let Some(point) = descendant(placemark.element, "Point") {
            let key = format!("site-{}", network.nodes.len() + 1);
            let node = placemark.node(key, point, &mut points_left, &mut network.doubts)?;
            if let Some(name) = &node.name {
                keys_by_name.entry(name.clone()).or_insert_with(Vec::new).push(node.key.clone());
            }
            network.nodes.push(node);
        }
    }
    for placemark in placemarks().filter(|one| descendant(one.element, "Point").is_none()) {
        let links = placemark.links(&keys_by_name, &mut points_left, &mut network.doubts)?;
        network.other_shapes += usize::from(links.is_empty());
        network.links.extend(links);
    }
    Ok(network)
}

/// A folder's name without a last word that only says what it holds.
fn without_kind(folder: &str) -> &str {
    let is_kind = |word: &str| ["links", "sites", "nodes"].contains(&word.to_lowercase().as_str());
    folder
        .rsplit_once([' ', '_'])
        .filter(|(_, last)| is_kind(last))
        .map_or(folder, |(rest, _)| rest)
}

struct Placemark<'a, 'i> {
    element: Element<'a, 'i>,
    /// In lower case.
    style: String,
}

impl<'a, 'i> Placemark<'a, 'i> {
    fn new(element: Element<'a, 'i>) -> Self {
        let style_url = text_of(element, "styleUrl").unwrap_or_default();
        Placemark { element, style: style_url.trim_start_matches('#').to_lowercase() }
    }

    fn data(&self, names: &[&str]) -> Option<String> {
        let fields =
            || descendants(self.element, "Data").chain(descendants(self.element, "SimpleData"));
        let field = names.iter().find_map(|wanted| {
            fields()
                .find(|field| field.attribute("name").is_some_and(|name| is_named(name, wanted)))
        })?;
        let text = text_of(field, "value").or(field.text())?.trim();
        (!text.is_empty()).then(|| text.into())
    }

    /// The names of the folders that it is in, the innermost first.
    fn folders(&self) -> impl Iterator<Item = &'a str> {
        let folders = self.element.ancestors().filter(|outer| outer.tag_name().name() == "Folder");
        // A folder's name comes before its contents, which may be very many.
        let name = |folder: Element<'a, 'i>| {
            folder.children().take(16).find(|child| child.tag_name().name() == "name")?.text()
        };
        folders.filter_map(name)
    }

    /// Terragraph's planner gives a status and a link's type as data, or else by the name of a
    /// folder, such as `EXISTING` or `ETHERNET Links`, or at the end of a style.
    fn property(&self, names: &[&str]) -> Option<String> {
        let is_understood: fn(&str) -> bool = match names[0] {
            "status" => |word| STATUS_HINTS.contains(&word.to_lowercase().as_str()),
            "medium" => |word| vocabulary::medium(word).is_ok(),
            _ => return self.data(names),
        };
        let folders = self.folders().map(without_kind);
        let mut hints = folders.chain(self.style.rsplit_once('_').map(|(_, ending)| ending));
        self.data(names).or_else(|| hints.find(|word| is_understood(word)).map(String::from))
    }

    fn skip_reason(&self) -> Option<&'static str> {
        let is_demand = self.style.starts_with("demand")
            || self.folders().any(|name| name.eq_ignore_ascii_case("Demand Sites"));
        is_demand.then_some("a planner's points of demand, and their lines")
    }

    fn is_gateway(&self) -> bool {
        let is_pop = |text: &str| {
            text.to_lowercase().split([' ', '_']).any(|word| ["pop", "pops"].contains(&word))
        };
        self.style.starts_with("pop_")
            || self.style == "gateway"
            || self.data(&["sitetype", "type"]).is_some_and(|kind| is_pop(&kind))
            || self.folders().any(is_pop)
    }

    fn node(
        &self,
        key: String,
        point: Element,
        points_left: &mut usize,
        doubts: &mut Doubts,
    ) -> Result<RawNode> {
        let mut coordinates = points(point, points_left)?.into_iter().next().unwrap_or_default();
        // Any other height is measured from the ground, which differs from site to site.
        if text_of(point, "altitudeMode") != Some("absolute") {
            coordinates.truncate(2);
        }
        if self.data(&["located"]).is_some_and(|located| located == "false") {
            coordinates.clear();
        }
        Ok(RawNode {
            key,
            name: text_of(self.element, "name").map(String::from),
            coordinates,
            gateway: self.is_gateway(),
            status: doubts.status(&|names| self.property(names)).unwrap_or_default(),
            is_option: self.property(STATUS).is_some_and(|it| vocabulary::is_only_an_option(&it)),
            skip_reason: self.skip_reason(),
            ..RawNode::default()
        })
    }

    /// If its data names two points, those are its ends, wherever it is drawn.
    fn links(
        &self,
        keys_by_name: &BTreeMap<String, Vec<String>>,
        points_left: &mut usize,
        doubts: &mut Doubts,
    ) -> Result<Vec<RawLink>> {
        let end = |names: &[&str]| match keys_by_name.get(&self.data(names)?)?.as_slice() {
            [only] => Some(End::Key(only.clone())),
            _ => None,
        };
        let mut links = Vec::new();
        for line in descendants(self.element, "LineString") {
            let id = self.data(&["a"]).and(self.data(&["id"]));
            let spec = LinkSpec { id, ..doubts.link_spec(&|names| self.property(names)) };
            let link = match end(&["txsitename", "a"]).zip(end(&["rxsitename", "b"])) {
                Some(ends) => Some(RawLink::between(ends.into(), spec)),
                None => RawLink::along(&points(line, points_left)?, spec),
            };
            links.extend(link.map(|link| RawLink { skip_reason: self.skip_reason(), ..link }));
        }
        Ok(links)
    }
}
