//! Pattern search on Ivanov and Nett's objective: can this many stations cover every location and
//! give every vertex two links?
//!
//! The paper's objective is flat almost everywhere. So each round raises the penalty of whatever
//! is still unserved, which tilts the plateau until some station moves.
//!
//! A *station* is an index into the new stations. A *node* is an index into the existing stations
//! followed by the new ones. Each new station is a vertex of its own, numbered as its node.

use std::collections::HashSet;

use fastrand::Rng;

use super::consolidation::{MIN_DEGREE, Vertices};
use super::coverage::{Bounds, Location};
use super::propagation::{RangeCheck, Spot};
use crate::model::geo::{Point, distance};

/// The objective's weights for an uncovered location and for a missing link.
const COVERAGE_PENALTY: f64 = 50.0;
const DEGREE_PENALTY: f64 = 100.0;

/// A broken required link's penalty grows by this much for each radio range between its ends,
/// which pulls them together.
const PULL_PER_RANGE: f64 = 4.0;

/// The spacing of watched locations, in radio ranges: at first, and in gaps that are found later.
const FIRST_WATCH_SPACING: f64 = 0.2;
const GAP_WATCH_SPACING: f64 = 0.06;

/// Mean coverage only breaks ties, so a sample of this many locations is enough to estimate it.
const COVERAGE_SAMPLE: usize = 32;

/// A new station starts from the best of this many faults.
const STARTS_PER_STATION: usize = 12;

/// Each round moves this many stations, those nearest to one fault.
const STATIONS_MOVED_PER_ROUND: usize = 4;

/// Every so many rounds, the least useful station jumps to a fault.
const ROUNDS_PER_JUMP: usize = 16;

/// The rounds of repair allowed after stations were removed, and after a relay was bypassed.
const BASE_ROUNDS: usize = 30;
const ROUNDS_PER_STATION: usize = 2;
const BYPASS_ROUNDS: usize = 50;

/// A station's first step is a random share of the range, from the minimum to the minimum plus
/// the spread. It stops moving when its step has shrunk to the range over `FINEST_STEPS_PER_RANGE`.
const FIRST_STEP_MIN: f64 = 0.2;
const FIRST_STEP_SPREAD: f64 = 0.6;
const FINEST_STEPS_PER_RANGE: f64 = 100.0;

/// A smaller gain in the objective is rounding error.
const MIN_GAIN: f64 = 1e-9;

const DIRECTIONS: [Point; 8] = [
    [1.0, 0.0],
    [-0.7, 0.7],
    [0.0, -1.0],
    [0.7, 0.7],
    [-1.0, 0.0],
    [0.7, -0.7],
    [0.0, 1.0],
    [-0.7, -0.7],
];

/// Where new stations may be built, and how far they reach.
#[derive(Clone, Copy)]
pub struct StationRules<'a> {
    pub radio: RangeCheck<'a>,
    pub bounds: Bounds,
    /// A new station's range as a share of the model's. The rest is headroom.
    pub range_factor: f64,
}

impl StationRules<'_> {
    /// A new station as close to a point as the bounds allow.
    pub fn station_near(&self, at: Point) -> Spot {
        let spot = self.radio.propagation.spot(self.bounds.clamp(at));
        Spot { range_factor: spot.range_factor * self.range_factor, ..spot }
    }
}

/// What stays the same while different numbers of stations are tried.
pub struct Task<'a> {
    pub rules: StationRules<'a>,
    pub existing: &'a [Spot],
    pub vertices: &'a Vertices,
    /// The locations that no existing station covers.
    pub locations: &'a [Location],
}

/// A location that counts in the objective.
#[derive(Clone)]
struct Watched {
    location: Location,
    weight: f64,
    /// The number of new stations that cover it.
    covered_by: u32,
}

/// Two nodes that must stay in range of each other.
#[derive(Clone)]
struct RequiredLink {
    ends: [usize; 2],
    weight: f64,
}

/// The positions of the new stations, and the state of the search that moves them.
#[derive(Clone)]
pub struct Layout<'a> {
    task: &'a Task<'a>,
    pub stations: Vec<Spot>,
    /// A few of the locations at first, and later each that was found uncovered.
    watched: Vec<Watched>,
    /// For each vertex, its links that involve a new station.
    degrees: Vec<usize>,
    /// For each vertex, the weight of a link that it lacks.
    vertex_weights: Vec<f64>,
    /// While there are any, they replace the vertices' degrees in the objective.
    required_links: Vec<RequiredLink>,
    rng: Rng,
}

impl<'a> Layout<'a> {
    pub fn new(task: &'a Task<'a>, seed: u64) -> Layout<'a> {
        let mut layout = Layout {
            task,
            stations: Vec::new(),
            watched: Vec::new(),
            degrees: vec![0; task.existing.len()],
            vertex_weights: vec![1.0; task.existing.len()],
            required_links: Vec::new(),
            rng: Rng::with_seed(seed),
        };
        layout.watch(task.locations.iter().copied(), FIRST_WATCH_SPACING);
        layout
    }

    /// Adds stations until there is no fault. Returns whether `max_stations` were enough.
    pub fn grow(&mut self, max_stations: usize) -> bool {
        loop {
            let faults = self.faults();
            if faults.is_empty() || self.stations.len() >= max_stations {
                return faults.is_empty();
            }
            self.add_station_near(&faults);
            self.raise_penalties();
        }
    }

    /// Goes down to `count` stations and moves them. Returns whether that leaves no fault.
    pub fn shrink(&mut self, count: usize) -> bool {
        self.reset_location_weights();
        self.vertex_weights.fill(1.0);
        while self.stations.len() > count {
            self.remove_least_useful();
        }
        self.repair(BASE_ROUNDS + ROUNDS_PER_STATION * count)
    }

    /// Removes a relay that has two links in `backbone`, and moves the other stations until its two
    /// neighbours reach each other. Returns whether they do, with the rest of `backbone` intact.
    pub fn bypass(&mut self, relay: usize, backbone: &[[usize; 2]]) -> bool {
        let node = self.node(relay);
        let (through_relay, others): (Vec<[usize; 2]>, Vec<_>) =
            backbone.iter().partition(|ends| ends.contains(&node));
        let [first, second] = through_relay[..] else { return false };
        let shortcut = [other_end(first, node), other_end(second, node)];
        self.remove(relay);

        let renumbered = |end: usize| if end > node { end - 1 } else { end };
        let can_move = |ends: &[usize; 2]| ends.iter().any(|&end| end >= self.task.existing.len());
        let links = others.into_iter().chain([shortcut]).map(|ends| ends.map(renumbered));
        self.required_links =
            links.filter(can_move).map(|ends| RequiredLink { ends, weight: 1.0 }).collect();
        self.reset_location_weights();
        self.repair(BYPASS_ROUNDS)
    }

    pub fn push(&mut self, spot: Spot) {
        self.stations.push(spot);
        self.degrees.push(0);
        self.vertex_weights.push(1.0);
        self.set_counted(self.stations.len() - 1, true);
    }

    /// The stations, starting with the one that would be missed the least.
    pub fn stations_by_worth(&mut self) -> Vec<usize> {
        self.required_links.clear();
        let mut stations: Vec<usize> = (0..self.stations.len()).collect();
        stations.sort_by_cached_key(|&station| {
            self.set_counted(station, false);
            let worth = self.objective(station)(self.stations[station]);
            self.set_counted(station, true);
            worth.to_bits()
        });
        stations
    }

    fn remove_least_useful(&mut self) {
        if let Some(&station) = self.stations_by_worth().first() {
            self.remove(station);
        }
    }

    fn remove(&mut self, station: usize) {
        self.set_counted(station, false);
        self.stations.remove(station);
        self.degrees.remove(self.node(station));
        self.vertex_weights.remove(self.node(station));
    }

    /// Moves stations for up to `rounds` rounds. Returns whether that leaves no fault.
    fn repair(&mut self, rounds: usize) -> bool {
        let count = self.stations.len();
        for round in 1..=rounds {
            let faults = self.faults();
            let Some(&fault) = self.rng.choice(&faults) else { return true };
            self.raise_penalties();
            // This is the "search step" of a pattern search.
            if round % ROUNDS_PER_JUMP == 0 && count > 0 && self.required_links.is_empty() {
                self.remove_least_useful();
                let faults = self.faults();
                self.add_station_near(&faults);
            }
            let mut nearest: Vec<usize> = (0..count).collect();
            nearest.sort_by_key(|&station| distance(self.stations[station].at, fault).to_bits());
            for station in nearest.into_iter().take(STATIONS_MOVED_PER_ROUND) {
                self.improve_position(station);
            }
        }
        self.faults().is_empty()
    }

    /// Adds a station at the best of a few faults, and lets it move from there.
    fn add_station_near(&mut self, faults: &[Point]) {
        let rules = self.task.rules;
        let station = self.stations.len();
        let placeholder = rules.station_near(rules.bounds.low);
        self.push(placeholder);
        self.set_counted(station, false);

        let starts: Vec<Point> =
            (0..STARTS_PER_STATION).filter_map(|_| self.rng.choice(faults).copied()).collect();
        let best = {
            let mut objective = self.objective(station);
            let spots = starts.into_iter().map(|at| rules.station_near(at));
            spots.map(|spot| (objective(spot), spot)).max_by(|a, b| a.0.total_cmp(&b.0))
        };
        self.stations[station] = best.map_or(placeholder, |(_, spot)| spot);
        self.set_counted(station, true);
        self.improve_position(station);
    }

    /// The "poll step" of a pattern search: steps in the first direction that is better, and halves
    /// the step whenever none is.
    fn improve_position(&mut self, station: usize) {
        self.set_counted(station, false);
        let rules = self.task.rules;
        let mut step = rules.radio.range * (FIRST_STEP_MIN + FIRST_STEP_SPREAD * self.rng.f64());
        let mut spot = self.stations[station];
        let mut objective = self.objective(station);
        let mut best = objective(spot);
        while step > rules.radio.range / FINEST_STEPS_PER_RANGE {
            let [x, y] = spot.at;
            let better = DIRECTIONS
                .iter()
                .map(|[dx, dy]| rules.station_near([x + step * dx, y + step * dy]))
                .map(|next| (objective(next), next))
                .find(|&(value, _)| value > best + MIN_GAIN);
            match better {
                Some(better) => (best, spot) = better,
                None => step /= 2.0,
            }
        }
        drop(objective);
        self.stations[station] = spot;
        self.set_counted(station, true);
    }

    /// The part of the objective that depends on one station's position. Higher is better.
    ///
    /// The station must not be counted: see [`Layout::set_counted`].
    fn objective(&self, station: usize) -> impl FnMut(Spot) -> f64 + '_ {
        let radio = self.task.rules.radio;
        let node = self.node(station);
        let uncovered: Vec<&Watched> = self.uncovered().collect();
        let required_peers: Vec<(Spot, f64)> = (self.required_links.iter())
            .filter(|link| link.ends.contains(&node))
            .map(|link| (self.spot_of(other_end(link.ends, node)), link.weight))
            .collect();
        let mut neighbours = Vec::new();
        move |spot| {
            let newly_covered =
                uncovered.iter().filter(|watched| radio.covers(spot, &watched.location));
            let coverage =
                COVERAGE_PENALTY * newly_covered.map(|watched| watched.weight).sum::<f64>();
            if !self.required_links.is_empty() {
                return coverage - DEGREE_PENALTY * self.strain(spot, &required_peers);
            }
            self.find_neighbours(spot, station, &mut neighbours);
            self.tie_break(spot, &neighbours)
                + coverage
                + DEGREE_PENALTY * self.links_gained(node, &neighbours)
        }
    }

    /// The weight of the required links that a station at `spot` would break.
    fn strain(&self, spot: Spot, required_peers: &[(Spot, f64)]) -> f64 {
        let radio = self.task.rules.radio;
        let broken = required_peers.iter().filter(|&&(peer, _)| !radio.in_range(spot, peer, 0.0));
        let strain = |&(peer, weight): &(Spot, f64)| {
            weight * (1.0 + PULL_PER_RANGE * distance(spot.at, peer.at) / radio.range)
        };
        broken.map(strain).sum()
    }

    /// The weight of the missing links that `node` would supply, to its neighbours and to itself.
    fn links_gained(&self, node: usize, neighbours: &[usize]) -> f64 {
        let helped = neighbours.iter().filter(|&&vertex| self.missing_links(vertex) > 0);
        let for_neighbours: f64 = helped.map(|&vertex| self.vertex_weights[vertex]).sum();
        for_neighbours + self.vertex_weights[node] * neighbours.len().min(MIN_DEGREE) as f64
    }

    /// What a station at `spot` adds to the mean coverage and to the mean degree.
    fn tie_break(&self, spot: Spot, neighbours: &[usize]) -> f64 {
        let stride = self.watched.len().div_ceil(COVERAGE_SAMPLE).max(1);
        let sample = self.watched.iter().step_by(stride);
        let covered =
            sample.filter(|watched| self.task.rules.radio.covers(spot, &watched.location));
        let mean_coverage = covered.count() as f64 / COVERAGE_SAMPLE as f64;
        let mean_degree = 2.0 * neighbours.len() as f64 / self.degrees.len() as f64;
        mean_coverage + mean_degree
    }

    /// The places where a link or coverage is missing.
    fn faults(&mut self) -> Vec<Point> {
        let lacking_links =
            self.nodes().filter(|&(node, _)| self.missing_links(self.vertex_of(node)) > 0);
        let mut faults: Vec<Point> = lacking_links.map(|(_, spot)| spot.at).collect();
        let broken = self.required_links.iter().filter(|link| !self.are_in_range(link.ends));
        faults.extend(broken.flat_map(|link| link.ends.map(|end| self.spot_of(end).at)));
        if faults.is_empty() && self.uncovered().next().is_none() {
            self.watch_gaps();
        }
        faults.extend(self.uncovered().map(|watched| watched.location.spot.at));
        faults
    }

    /// Checks all of the task's locations, and starts to watch those that are uncovered.
    fn watch_gaps(&mut self) {
        let task = self.task;
        let stations = self.stations.clone();
        // Neighbouring locations mostly share their station, so the last one is tried first.
        let mut last = 0;
        let is_gap = |location: &Location| {
            let mut in_turn = (last..stations.len()).chain(0..last);
            let covering =
                in_turn.find(|&station| task.rules.radio.covers(stations[station], location));
            last = covering.unwrap_or(last);
            covering.is_none()
        };
        self.watch(task.locations.iter().copied().filter(is_gap), GAP_WATCH_SPACING);
    }

    /// Watches one of `locations` in each square whose side is `spacing` radio ranges.
    fn watch(&mut self, locations: impl Iterator<Item = Location>, spacing: f64) {
        let side = spacing * self.task.rules.radio.range;
        let mut squares = HashSet::new();
        for location in locations {
            if squares.insert(location.spot.at.map(|metres| (metres / side) as i64)) {
                self.watched.push(Watched { location, weight: 1.0, covered_by: 0 });
            }
        }
    }

    fn raise_penalties(&mut self) {
        for watched in self.watched.iter_mut().filter(|watched| watched.covered_by == 0) {
            watched.weight += 1.0;
        }
        for vertex in 0..self.vertex_weights.len() {
            self.vertex_weights[vertex] += self.missing_links(vertex) as f64;
        }
        for link in 0..self.required_links.len() {
            if !self.are_in_range(self.required_links[link].ends) {
                self.required_links[link].weight += 1.0;
            }
        }
    }

    fn reset_location_weights(&mut self) {
        for watched in &mut self.watched {
            watched.weight = 1.0;
        }
    }

    /// Adds a station's coverage and links to the running counts, or takes them out.
    fn set_counted(&mut self, station: usize, is_counted: bool) {
        let spot = self.stations[station];
        for watched in &mut self.watched {
            if self.task.rules.radio.covers(spot, &watched.location) {
                watched.covered_by =
                    if is_counted { watched.covered_by + 1 } else { watched.covered_by - 1 };
            }
        }
        let mut neighbours = Vec::new();
        self.find_neighbours(spot, station, &mut neighbours);
        let node = self.node(station);
        self.degrees[node] = if is_counted { neighbours.len() } else { 0 };
        for vertex in neighbours {
            let degree = &mut self.degrees[vertex];
            *degree = if is_counted { *degree + 1 } else { *degree - 1 };
        }
    }

    /// Fills `found` with the vertices that `station` would be linked to if it were at `spot`.
    fn find_neighbours(&self, spot: Spot, station: usize, found: &mut Vec<usize>) {
        found.clear();
        for (node, other) in self.nodes() {
            if node == self.node(station) || !self.task.rules.radio.in_range(spot, other, 0.0) {
                continue;
            }
            // Only existing stations can share a vertex.
            let vertex = self.vertex_of(node);
            if node >= self.task.existing.len() || !found.contains(&vertex) {
                found.push(vertex);
            }
        }
    }

    fn uncovered(&self) -> impl Iterator<Item = &Watched> {
        self.watched.iter().filter(|watched| watched.covered_by == 0)
    }

    fn missing_links(&self, vertex: usize) -> usize {
        let wanted = self.task.vertices.missing_links.get(vertex).unwrap_or(&MIN_DEGREE);
        wanted.saturating_sub(self.degrees[vertex])
    }

    fn are_in_range(&self, [a, b]: [usize; 2]) -> bool {
        self.task.rules.radio.in_range(self.spot_of(a), self.spot_of(b), 0.0)
    }

    fn nodes(&self) -> impl Iterator<Item = (usize, Spot)> {
        self.task.existing.iter().chain(&self.stations).copied().enumerate()
    }

    fn node(&self, station: usize) -> usize {
        self.task.existing.len() + station
    }

    fn vertex_of(&self, node: usize) -> usize {
        self.task.vertices.of_site.get(node).copied().unwrap_or(node)
    }

    fn spot_of(&self, node: usize) -> Spot {
        match self.task.existing.get(node) {
            Some(&spot) => spot,
            None => self.stations[node - self.task.existing.len()],
        }
    }
}

fn other_end([a, b]: [usize; 2], end: usize) -> usize {
    if end == a { b } else { a }
}
