//! Ivanov and Nett's placement of stations at free positions.
//!
//! Each iteration consolidates the mesh so far, and searches for the fewest further stations that
//! cover every location and give every vertex two links. It ends when the mesh is redundant.

use std::cmp::Reverse;
use std::f64::consts::TAU;

use anyhow::{Result, ensure};

use super::consolidation::{Vertices, consolidate};
use super::coverage::{Bounds, Location};
use super::evaluator::Evaluator;
use super::lattice::Lattice;
use super::listed;
use super::pattern::{Layout, StationRules, Task};
use super::propagation::{RangeCheck, Spot};
use super::study::Study;
use crate::model::geo::distance;
use crate::model::network::{LinkIx, SiteIx};

/// The search's time grows faster than the square of the number of stations.
const MAX_STATIONS: usize = 400;

/// The paper needed four at most.
const MAX_ITERATIONS: usize = 8;

/// Running out of stations is an error if the task had this many locations to cover.
const MANY_LOCATIONS: usize = 1000;

/// The fallback lattice has this many positions per radio range, up to a total, and gets a small
/// share of the usual work.
const LATTICE_NODES_PER_RANGE: f64 = 2.5;
const MAX_LATTICE_NODES: usize = 1000;
const LATTICE_WORK: usize = listed::MAX_WORK / 30;

/// Stations are spread out if there are more than this many of them per radio range.
const MAX_STATIONS_PER_RANGE: f64 = 10.0;

/// A station that is spread out tries this many directions, at each of these fractions of the range.
const SPREAD_DIRECTIONS: u32 = 12;
const SPREAD_RANGE_DIVISORS: [f64; 4] = [3.0, 6.0, 12.0, 24.0];

#[derive(Default)]
pub struct Placement {
    /// New stations that achieve all that can be achieved. Some of them may be spare.
    pub spots: Vec<Spot>,
    pub iterations: usize,
}

/// The stations to add. There are none unless the study has bounds and no candidate sites.
pub fn placement(study: &Study, locations: &[Location]) -> Result<Placement> {
    let has_candidates = study.listed_sites().iter().any(|site| site.candidate);
    let Some(bounds) = study.bounds.filter(|_| !has_candidates) else {
        return Ok(Placement::default());
    };
    let placer = Placer { study, bounds, locations, radio: study.model.range_check() };
    let earlier: Vec<Spot> = study.earlier.iter().map(|&at| study.model.spot(at)).collect();
    if !earlier.is_empty() && placer.suffices(&earlier)? {
        return Ok(Placement { spots: earlier, iterations: 0 });
    }
    let Placement { spots, iterations } = placer.search()?;
    let mut spots = placer.without_spare_relays(spots)?;
    placer.spread(&mut spots);
    Ok(Placement { spots, iterations })
}

struct Placer<'a> {
    study: &'a Study<'a>,
    bounds: Bounds,
    locations: &'a [Location],
    radio: RangeCheck<'a>,
}

impl Placer<'_> {
    /// Whether these new stations make every site and every location redundant.
    fn suffices(&self, spots: &[Spot]) -> Result<bool> {
        let network = self.study.network_with(spots)?;
        let all_spots = self.study.spots_with(spots);
        let mut evaluator = self.study.evaluator(&network, &all_spots, self.locations);
        Ok(evaluator.exposure(&network.per_site(true)).all(|weak_points| weak_points == 0))
    }

    /// Where new stations may go, and how far they reach.
    fn rules(&self) -> StationRules<'_> {
        StationRules {
            radio: self.radio,
            bounds: self.bounds,
            range_factor: self.study.model.range_factor(self.study.headroom),
        }
    }

    fn search(&self) -> Result<Placement> {
        let mut spots = Vec::new();
        let mut iterations = 0;
        let mut previous_faults = usize::MAX;
        loop {
            let existing = self.study.spots_with(&spots);
            let uncovered = self.uncovered_locations(&existing);
            let vertices = if existing.is_empty() {
                Vertices::default()
            } else {
                let network = self.study.network_with(&spots)?;
                consolidate(&mut Evaluator::without_coverage(&network), uncovered.is_empty())
            };
            if uncovered.is_empty() {
                if vertices.faults == 0 {
                    return Ok(Placement { spots, iterations });
                }
                // Every vertex can have two links while parts that lie far apart stay separate.
                if vertices.faults >= previous_faults {
                    break;
                }
                previous_faults = vertices.faults;
            }
            if iterations == MAX_ITERATIONS {
                break;
            }
            iterations += 1;
            let task = Task {
                rules: self.rules(),
                existing: &existing,
                vertices: &vertices,
                locations: &uncovered,
            };
            spots.extend(fewest_stations(&task, self.study.seed.wrapping_add(iterations as u64))?);
        }
        spots.extend(self.relays_on_lattice(&spots)?);
        Ok(Placement { spots, iterations })
    }

    /// The locations that none of `stations` covers, and that a new station could.
    fn uncovered_locations(&self, stations: &[Spot]) -> Vec<Location> {
        let rules = self.rules();
        let is_open = |location: &Location| {
            !self.radio.any_covers(stations, location)
                && self.radio.covers(rules.station_near(location.spot.at), location)
        };
        self.locations.iter().copied().filter(is_open).collect()
    }

    /// The fallback for what the search left: few positions out of a lattice over the whole area.
    fn relays_on_lattice(&self, placed: &[Spot]) -> Result<Vec<Spot>> {
        let rules = self.rules();
        let spacing = self.radio.range * rules.range_factor / LATTICE_NODES_PER_RANGE;
        let lattice = Lattice::new(self.bounds, spacing, MAX_LATTICE_NODES);
        let offered: Vec<Spot> = lattice.points().map(|at| rules.station_near(at)).collect();

        let first_offered = self.study.listed_sites().len() + placed.len();
        let network = self
            .study
            .network_with(&[placed, &offered].concat())?
            .with_sites(|ix, site| site.candidate = ix.index() >= first_offered);
        let selection = listed::select(&mut Evaluator::without_coverage(&network), LATTICE_WORK);
        Ok(selection.sites.iter().map(|site| offered[site.index() - first_offered]).collect())
    }

    /// Takes out one relay after another, for as long as the other stations can move to make up.
    ///
    /// The paper's result has such slack because the cheapest way to give every vertex two links
    /// is triangles, which then need joining.
    fn without_spare_relays(&self, spots: Vec<Spot>) -> Result<Vec<Spot>> {
        let existing = self.study.spots_with(&[]);
        let needs_new_station = |location: &Location| {
            !self.radio.any_covers(&existing, location) && self.radio.any_covers(&spots, location)
        };
        let locations: Vec<Location> =
            self.locations.iter().copied().filter(needs_new_station).collect();
        let vertices = Vertices::satisfied(existing.len());
        let task = Task {
            rules: self.rules(),
            existing: &existing,
            vertices: &vertices,
            locations: &locations,
        };
        let mut best = Layout::new(&task, self.study.seed);
        for spot in spots {
            best.push(spot);
        }
        let Some(mut backbone) = self.backbone(&best.stations)? else { return Ok(best.stations) };

        // Give up after failing for a quarter of the stations, and a few more.
        let mut failed: Vec<Spot> = Vec::new();
        while failed.len() < 4 + best.stations.len() / 4 {
            let by_worth = best.stations_by_worth();
            let is_untried_relay = |&station: &usize| {
                let node = existing.len() + station;
                let degree = backbone.iter().filter(|ends| ends.contains(&node)).count();
                degree == 2 && !failed.contains(&best.stations[station])
            };
            let Some(relay) = by_worth.into_iter().find(is_untried_relay) else { break };
            let mut layout = best.clone();
            if layout.bypass(relay, &backbone)
                && let Some(new_backbone) = self.backbone(&layout.stations)?
            {
                best = layout;
                backbone = new_backbone;
            } else {
                failed.push(best.stations[relay]);
            }
        }
        Ok(best.stations)
    }

    /// Few and short links of the new stations that keep the mesh redundant, as pairs of
    /// [`Layout`] nodes. `None` if the mesh is not redundant even with every link.
    fn backbone(&self, spots: &[Spot]) -> Result<Option<Vec<[usize; 2]>>> {
        if spots.is_empty() {
            return Ok(None);
        }
        let network = self.study.network_with(spots)?;
        let mut evaluator = Evaluator::without_coverage(&network);
        let built = network.per_site(true);
        let is_redundant = |evaluator: &mut Evaluator| {
            evaluator.analyse(&built);
            built.len() > 2
                && network.site_ixs().all(|site| evaluator.blocks.weak_points(site) == Some(0))
        };
        if !is_redundant(&mut evaluator) {
            return Ok(None);
        }
        // New stations sort last, so a link that touches one has it as its end `b`.
        let first_new = SiteIx::new(self.study.listed_sites().len());
        let mut links: Vec<LinkIx> =
            network.link_ixs().filter(|&link| network.links()[link].b >= first_new).collect();
        links.sort_by_key(|&link| Reverse(network.links()[link].length_key()));
        links.retain(|&link| {
            evaluator.mesh.set(link, false);
            let is_needed = !is_redundant(&mut evaluator);
            evaluator.mesh.set(link, is_needed);
            is_needed
        });
        let nodes = |link: LinkIx| network.links()[link].ends().map(SiteIx::index);
        Ok(Some(links.into_iter().map(nodes).collect()))
    }

    /// Moves apart stations that are close together. They would fail together, and the search's
    /// objective does not mind that.
    fn spread(&self, spots: &mut [Spot]) {
        for station in (0..spots.len()).rev() {
            let mut others = self.study.spots_with(spots);
            others.remove(self.study.listed_sites().len() + station);
            spots[station] = self.moved_clear_of(spots[station], &others);
        }
    }

    /// The position furthest from `others` at which a station keeps its links and the locations
    /// that only it covers. A station that has enough room stays where it is.
    fn moved_clear_of(&self, station: Spot, others: &[Spot]) -> Spot {
        let (radio, rules) = (self.radio, self.rules());
        let clearance = |spot: &Spot| {
            others.iter().map(|other| distance(other.at, spot.at)).fold(f64::INFINITY, f64::min)
        };
        if clearance(&station) >= radio.range / MAX_STATIONS_PER_RANGE {
            return station;
        }
        let depends_on_it = |location: &&Location| {
            radio.covers(station, location) && !radio.any_covers(others, location)
        };
        let own_locations: Vec<&Location> = self.locations.iter().filter(depends_on_it).collect();
        let serves_as_well = |&spot: &Spot| {
            let keeps_link = |&peer: &Spot| {
                !radio.in_range(station, peer, 0.0) || radio.in_range(spot, peer, 0.0)
            };
            others.iter().all(keeps_link)
                && own_locations.iter().all(|location| radio.covers(spot, location))
        };
        let [x, y] = station.at;
        let ring = |divisor: f64| {
            let step = radio.range / divisor;
            (0..SPREAD_DIRECTIONS).map(move |direction| {
                let (sin, cos) =
                    (f64::from(direction) * TAU / f64::from(SPREAD_DIRECTIONS)).sin_cos();
                rules.station_near([x + step * cos, y + step * sin])
            })
        };
        let options = SPREAD_RANGE_DIVISORS.into_iter().flat_map(ring).filter(serves_as_well);
        options
            .chain([station])
            .max_by(|a, b| clearance(a).total_cmp(&clearance(b)))
            .unwrap_or(station)
    }
}

/// Adds stations until the task is solved, then bisects on their number.
fn fewest_stations(task: &Task, seed: u64) -> Result<Vec<Spot>> {
    let mut best = Layout::new(task, seed);
    if !best.grow(MAX_STATIONS) {
        ensure!(
            task.locations.len() < MANY_LOCATIONS,
            "covering this takes more than {MAX_STATIONS} stations with a range of {:.1} m; check the radio and the margin, or split the area",
            task.rules.radio.range
        );
        return Ok(best.stations);
    }
    let mut too_few = 0;
    while too_few + 1 < best.stations.len() {
        let count = (too_few + best.stations.len()) / 2;
        let mut layout = best.clone();
        if layout.shrink(count) {
            best = layout;
        } else {
            too_few = count;
        }
    }
    Ok(best.stations)
}
