//! Turns a file's nodes into sites.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use rstar::RTree;
use rstar::primitives::GeomWithData;

use super::import::LeftOut;
use super::raw::{End, RawNetwork, RawNode, position};
use crate::model::geo::{Plane, Position, centre};
use crate::model::network::{Site, Status};
use crate::model::units::Metres;

/// Points this close to each other are taken to be on one roof.
const ROOF_M: f64 = 15.0;

/// The id that each node's site was given, by the node's key.
pub type IdsByKey<'a> = BTreeMap<&'a str, String>;

/// Makes a name fit to be an id, with room left for a suffix that makes it unique.
pub fn clean_name(name: &str) -> String {
    name.replace(char::is_control, " ").chars().take(120).collect::<String>().trim().into()
}

/// Appends `-2`, `-3` and so on if the name is already taken, and takes the result.
pub fn claim_id(name: &str, taken: &mut BTreeSet<String>) -> String {
    let numbered = (2..).map(|number| format!("{name}-{number}"));
    let mut ids = [name.to_owned()].into_iter().chain(numbered);
    let id = ids.find(|id| !taken.contains(id)).unwrap_or_default();
    taken.insert(id.clone());
    id
}

fn position_on_circle(index: usize, count: usize) -> Position {
    const RADIUS_M: f64 = 500.0;
    let (sin, cos) = (std::f64::consts::TAU * index as f64 / count as f64).sin_cos();
    Position::Floor { x_m: (RADIUS_M * sin).round(), y_m: (RADIUS_M * cos).round() }
}

/// For each position, the index of the first one on its roof. A roof reaches as far as short steps
/// lead from one position to the next.
fn roofs(positions: &[Option<Position>]) -> Vec<usize> {
    let plane = Plane::around(&Vec::from_iter(positions.iter().flatten().copied()));
    let point = |(index, at): (usize, &Option<Position>)| {
        Some(GeomWithData::new(plane.point((*at)?), index))
    };
    let points: Vec<_> = positions.iter().enumerate().filter_map(point).collect();
    let mut unvisited = RTree::bulk_load(points.clone());
    let mut roof_of: Vec<usize> = (0..positions.len()).collect();
    for first in points {
        let mut to_visit =
            Vec::from_iter((roof_of[first.data] == first.data).then_some(*first.geom()));
        while let Some(from) = to_visit.pop() {
            for near in unvisited.drain_within_distance(from, ROOF_M * ROOF_M) {
                roof_of[near.data] = first.data;
                to_visit.push(*near.geom());
            }
        }
    }
    roof_of
}

impl RawNode {
    fn preferred_id(&self) -> String {
        let mut names = self.name.iter().chain([&self.key]).map(|name| clean_name(name));
        names.find(|name| !name.is_empty()).unwrap_or("site".into())
    }

    fn to_site(&self, id: String, position: Position) -> Site {
        let height = self.coordinates.get(2).filter(|height| Site::HEIGHTS_M.contains(*height));
        let mut site = Site {
            gateway: self.gateway,
            radios: self.radios,
            height: height.copied().map(Metres),
            ..Site::new(id, position).with_status(self.status)
        };
        add_aliases(&mut site, &self.aliases);
        site
    }

    fn merge_into(&self, site: &mut Site) {
        site.gateway |= self.gateway;
        let was_built = !site.candidate && !site.is_inactive;
        if !was_built && self.status != Status::Inactive {
            (site.candidate, site.is_inactive) = (self.status == Status::Planned, false);
        }
        add_aliases(site, &[self.aliases.as_slice(), self.name.as_slice()].concat());
    }
}

fn add_aliases(site: &mut Site, aliases: &[String]) {
    // The sites file separates aliases by spaces, commas or semicolons.
    let is_separator = |c: char| matches!(c, ' ' | ',' | ';') || c.is_control();
    let is_fit = |alias: &&String| **alias != site.id && !alias.contains(is_separator);
    let all: BTreeSet<&String> = site.aliases.iter().chain(aliases.iter().filter(is_fit)).collect();
    site.aliases = all.into_iter().cloned().collect();
}

impl RawNetwork {
    pub fn has_positions(&self) -> bool {
        self.nodes.iter().any(|node| position(&node.coordinates).is_some())
    }

    /// For a file that draws only lines, makes a node of each place at which lines end.
    pub fn add_nodes_at_line_ends(&mut self) {
        let drawn = self.links.iter().flat_map(|link| &link.ends).filter_map(|end| match end {
            End::At(coordinates) => position(coordinates).map(|_| coordinates),
            End::Key(_) => None,
        });
        let drawn: Vec<&Vec<f64>> = drawn.collect();
        let roof_of = roofs(&Vec::from_iter(drawn.iter().map(|at| position(at))));
        for (index, coordinates) in drawn.into_iter().enumerate() {
            if roof_of[index] == index {
                let key = format!("site-{}", self.nodes.len() + 1);
                self.nodes.push(RawNode {
                    key,
                    coordinates: coordinates.clone(),
                    ..RawNode::default()
                });
            }
        }
    }

    /// Whether each site is one that a design has only considered.
    pub fn options(&self, sites: &[Site], ids: &IdsByKey) -> Vec<bool> {
        let chosen = self.nodes.iter().filter(|node| !node.is_option);
        let chosen: BTreeSet<&String> =
            chosen.filter_map(|node| ids.get(node.key.as_str())).collect();
        sites.iter().map(|site| !chosen.contains(&site.id)).collect()
    }

    pub fn sites(&self, left_out: &mut LeftOut) -> (Vec<Site>, IdsByKey<'_>) {
        let guesses = self.guess_positions();
        let may_merge = |node: &RawNode| {
            position(&node.coordinates).filter(|_| self.merges_roofs && node.skip_reason.is_none())
        };
        let roof_of = roofs(&Vec::from_iter(self.nodes.iter().map(may_merge)));
        let mut site_on_roof = BTreeMap::new();
        let (mut sites, mut ids, mut taken) =
            (Vec::<Site>::new(), IdsByKey::new(), BTreeSet::new());
        for (index, node) in self.nodes.iter().enumerate() {
            let mut leave_out = |reason| {
                let name = clean_name(node.name.as_ref().unwrap_or(&node.key));
                left_out.entry(reason).or_default().push(name);
            };
            let is_repeated = ids.contains_key(node.key.as_str());
            if let Some(reason) =
                node.skip_reason.or(is_repeated.then_some("nodes that are listed again"))
            {
                leave_out(reason);
                continue;
            }
            let earlier = *site_on_roof.entry(roof_of[index]).or_insert(sites.len());
            if earlier < sites.len() {
                node.merge_into(&mut sites[earlier]);
                ids.insert(&node.key, sites[earlier].id.clone());
                leave_out("points that are merged with another on the same roof");
                continue;
            }
            let guess = guesses.get(node.key.as_str()).copied();
            let at = position(&node.coordinates)
                .or(guess)
                .unwrap_or_else(|| position_on_circle(index, self.nodes.len()));
            let id = claim_id(&node.preferred_id(), &mut taken);
            ids.insert(&node.key, id.clone());
            sites.push(Site { is_located: guess.is_none(), ..node.to_site(id, at) });
        }
        (sites, ids)
    }

    /// A position for each node that has none: that of the node which is the fewest links away, or
    /// else the middle of the network. It is empty if no node has a position.
    fn guess_positions(&self) -> BTreeMap<&str, Position> {
        let located = |node: &'_ RawNode| position(&node.coordinates);
        let mut known: BTreeMap<&str, Position> = self
            .nodes
            .iter()
            .filter_map(|node| Some((node.key.as_str(), located(node)?)))
            .collect();
        if known.is_empty() {
            return known;
        }
        let middle = Position::Map(centre(known.values().filter_map(|at| at.lat_lon())));
        let mut peers: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
        for link in &self.links {
            if let [End::Key(a), End::Key(b)] = &link.ends {
                peers.entry(a).or_default().push(b);
                peers.entry(b).or_default().push(a);
            }
        }
        let mut queue: VecDeque<(&str, Position)> =
            known.iter().map(|(&key, &at)| (key, at)).collect();
        while let Some((key, at)) = queue.pop_front() {
            for &peer in peers.get(key).into_iter().flatten() {
                if !known.contains_key(peer) {
                    known.insert(peer, at);
                    queue.push_back((peer, at));
                }
            }
        }
        let unlocated = self.nodes.iter().filter(|node| located(node).is_none());
        unlocated
            .map(|node| {
                (node.key.as_str(), known.get(node.key.as_str()).copied().unwrap_or(middle))
            })
            .collect()
    }
}
