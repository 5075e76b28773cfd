//! The three-neighbours mesh: no links that cross, completed until no one failure splits it.
//!
//! Dropping the longest side of every obtuse triangle leaves the Gabriel graph: the links whose
//! diametral circle holds no other site. One look-up in an R-tree decides each candidate.

use rstar::primitives::{GeomWithData, Line};
use rstar::{RTree, RTreeObject};

use super::problem::Problem;
use crate::model::geo::{Point, segments_cross};
use crate::model::graph::{Blocks, Components, Mesh, Roots};
use crate::model::network::{LinkIx, Network};

pub fn choose<'a>(problem: &Problem<'a>) -> Mesh<'a> {
    let (network, candidates) = (problem.network, problem.candidates());
    let mut by_length: Vec<LinkIx> = candidates.links().collect();
    by_length.sort_by_key(|&link| network.links()[link].line.ground.0.to_bits());
    let mut drawing = Drawing { mesh: Mesh::new(network, []), index: RTree::new() };
    problem.required().links().for_each(|link| drawing.set(link, true));

    let sites = RTree::bulk_load(network.points().raw.clone());
    for &link in by_length.iter().filter(|&&link| is_gabriel(network.segment(link), &sites)) {
        drawing.add_if_clear(link);
    }
    join_components(problem, &mut drawing, &by_length);
    join_blocks(problem, &mut drawing, &by_length, &problem.roots(&candidates));
    drawing.mesh
}

/// Without line of sight for some Gabriel links, the mesh may be in parts. This joins them, first
/// with links that cross nothing, and then with links that displace spare ones.
fn join_components(problem: &Problem, drawing: &mut Drawing, by_length: &[LinkIx]) {
    for may_displace in [false, true] {
        let mut components = components_of(problem, &drawing.mesh);
        for &link in by_length {
            let ends = problem.network.links()[link].ends();
            if components.are_joined(ends) {
                continue;
            }
            if drawing.add_if_clear(link) || (may_displace && drawing.displace_for(problem, link)) {
                components.join(ends);
            }
        }
    }
}

/// Adds each link that removes a weak point and crosses nothing.
fn join_blocks(problem: &Problem, drawing: &mut Drawing, by_length: &[LinkIx], roots: &Roots) {
    let is_reliable = |link: LinkIx| !problem.unreliable[link];
    let mut blocks = Blocks::default();
    blocks.search(&drawing.mesh, roots, is_reliable);
    for &link in by_length {
        let [a, b] = problem.network.links()[link].ends();
        let helps = blocks.reaches(a) && blocks.reaches(b) && !blocks.share_a_block(a, b);
        if helps && drawing.add_if_clear(link) {
            blocks.search(&drawing.mesh, roots, is_reliable);
        }
    }
}

/// A site on the circle itself counts as inside, or both diagonals of a square would stay.
fn is_gabriel([a, b]: [Point; 2], sites: &RTree<Point>) -> bool {
    let middle = [(a[0] + b[0]) / 2.0, (a[1] + b[1]) / 2.0];
    let radius_squared = ((a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2)) / 4.0;
    sites
        .locate_within_distance(middle, radius_squared * (1.0 + 1e-9))
        .all(|&site| site == a || site == b)
}

/// The connected components of the links that can be relied on. Gateways count as joined.
fn components_of(problem: &Problem, mesh: &Mesh) -> Components {
    let mut components = Components::new(problem.network);
    let links = mesh
        .links()
        .filter(|&link| !problem.unreliable[link])
        .map(|link| problem.network.links()[link].ends());
    let gateways = problem.network.gateways();
    for [a, b] in links.chain(gateways.iter().map(|&gateway| [gateways[0], gateway])) {
        components.join([a, b]);
    }
    components
}

/// A mesh with a spatial index of its links, to find crossings.
struct Drawing<'a> {
    mesh: Mesh<'a>,
    index: RTree<GeomWithData<Line<Point>, LinkIx>>,
}

fn line(network: &Network, link: LinkIx) -> GeomWithData<Line<Point>, LinkIx> {
    let [from, to] = network.segment(link);
    GeomWithData::new(Line::new(from, to), link)
}

impl Drawing<'_> {
    fn set(&mut self, link: LinkIx, on: bool) {
        let line = line(self.mesh.network(), link);
        let is_in_the_air = self.mesh.network().links()[link].spec.medium.is_radio();
        if on && is_in_the_air {
            self.index.insert(line);
        } else {
            self.index.remove(&line);
        }
        self.mesh.set(link, on);
    }

    fn crossed_by(&self, link: LinkIx) -> impl Iterator<Item = LinkIx> + '_ {
        let network = self.mesh.network();
        let near = self.index.locate_in_envelope_intersecting(line(network, link).envelope());
        near.map(|line| line.data)
            .filter(move |&other| segments_cross(network.segment(link), network.segment(other)))
    }

    fn add_if_clear(&mut self, link: LinkIx) -> bool {
        let is_clear = !self.mesh.has(link) && self.crossed_by(link).next().is_none();
        if is_clear {
            self.set(link, true);
        }
        is_clear
    }

    /// Adds a link in place of those that it crosses, if their ends stay joined without them.
    fn displace_for(&mut self, problem: &Problem, link: LinkIx) -> bool {
        let crossed: Vec<LinkIx> = self.crossed_by(link).collect();
        let swap = |this: &mut Self, on: bool| {
            this.set(link, on);
            crossed.iter().for_each(|&other| this.set(other, !on));
        };
        swap(self, true);
        let components = components_of(problem, &self.mesh);
        let is_spare = |&other: &LinkIx| {
            let [a, b] = problem.network.links()[other].ends();
            !problem.is_required(other) && components.are_joined([a, b])
        };
        let is_gain = crossed.iter().all(is_spare);
        if !is_gain {
            swap(self, false);
        }
        is_gain
    }
}

#[cfg(test)]
mod tests {

    use super::*;
    use crate::model::geo::segments_meet;
    use crate::model::graph::State;
    use crate::model::network::LinkSpec;
    use crate::planning::Strategy;
    use crate::planning::testing::Case;
    use crate::testing::{
        check_property, equipment, floor_sites, generated, networks, random_network,
    };

    fn planned(network: &Network) -> (State, Vec<LinkIx>) {
        let (plan, alignment) = Case::new(network.clone(), Strategy::Planar).plan();
        let links: Vec<LinkIx> = alignment.into_keys().collect();
        for (&x, &y) in links.iter().flat_map(|x| links.iter().map(move |y| (x, y))) {
            let share_a_site =
                network.links()[x].ends().iter().any(|end| network.links()[y].ends().contains(end));
            assert!(share_a_site || !segments_meet(network.segment(x), network.segment(y)));
        }
        (plan.connectivity.state, links)
    }

    #[test]
    fn with_every_pair_in_range_it_is_redundant_and_has_all_that_the_papers_triple_loop_keeps() {
        let complete_networks = generated(|rng| {
            let sites = rng.usize(3..30);
            random_network(rng, sites, 1, 1.0)
        });
        check_property(40, complete_networks, |network| {
            let (state, links) = planned(&network);
            assert_eq!(state, State::Redundant);
            for link in network.link_ixs() {
                let [a, b] = network.segment(link);
                let is_obtuse =
                    |c: &Point| (a[0] - c[0]) * (b[0] - c[0]) + (a[1] - c[1]) * (b[1] - c[1]) < 0.0;
                assert!(links.contains(&link) || network.points().iter().any(is_obtuse));
            }
        });
    }

    #[test]
    fn nothing_crosses_where_line_of_sight_is_scarce() {
        check_property(60, networks(10..21, 2..3, 4.0..6.0), |network| {
            planned(&network);
        });
    }

    #[test]
    fn a_square_grid_gets_no_diagonals_and_a_line_no_link_through_a_site() {
        let all_pairs = |points: Vec<Point>| {
            equipment()
                .bridge_all(Network::new(floor_sites(&points)).unwrap(), Default::default())
                .unwrap()
        };
        let grid = all_pairs(
            (0..16).map(|at| [f64::from(at % 4) * 100.0, f64::from(at / 4) * 100.0]).collect(),
        );
        assert_eq!(planned(&grid).1.len(), 24);
        let line = all_pairs((0..5).map(|at| [f64::from(at) * 100.0, 0.0]).collect());
        assert_eq!(planned(&line).1.len(), 4);
    }

    #[test]
    fn a_spare_link_gives_way_to_the_only_one_that_reaches_a_site() {
        let sites = floor_sites(&[[0.0, 0.0], [-50.0, 100.0], [50.0, 100.0], [0.0, 300.0]]);
        let links = [(0, 1), (0, 2), (1, 2), (0, 3)].map(|(a, b)| (a, b, LinkSpec::default()));
        assert_eq!(
            planned(&Network::new(sites).unwrap().with_numbered_links(links).unwrap()),
            (State::AtRisk, [0, 1, 2].map(LinkIx::new).to_vec())
        );
    }
}
