//! Pattern search on Ivanov and Nett's objective: can this many stations cover every location and
//! give every vertex two links?
//!
//! The paper's objective is flat almost everywhere. So whatever stays unserved has its penalty
//! raised each round, which tilts the plateau until some station moves.

use fastrand::Rng;

use super::consolidation::Vertices;
use super::coverage::{Bounds, Location};
use super::propagation::{Hearing, Spot};
use crate::model::geo::{Point, distance};

const COVERAGE_PENALTY: f64 = 50.0;
const DEGREE_PENALTY: f64 = 100.0;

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

/// What holds while stations are tried in different numbers.
pub struct Task<'a> {
    pub hearing: Hearing<'a>,
    pub bounds: Bounds,
    /// A new station's range, as a share of the model's.
    pub caution: f64,
    pub standing: &'a [Spot],
    pub vertices: &'a Vertices,
    /// Those that no standing station covers.
    pub locations: &'a [Location],
}

#[derive(Clone)]
struct Watched {
    location: Location,
    weight: f64,
    /// By new stations.
    covered: u32,
}

/// New stations count as vertices after those of the standing ones.
#[derive(Clone)]
pub struct Layout<'a> {
    task: &'a Task<'a>,
    pub stations: Vec<Spot>,
    /// A few of the locations at first, and then each that was found uncovered.
    watched: Vec<Watched>,
    degrees: Vec<usize>,
    weights: Vec<f64>,
    /// Links that must hold, between places among the standing stations and then the new, each with its weight.
    ties: Vec<([usize; 2], f64)>,
    rng: Rng,
}

impl<'a> Layout<'a> {
    pub fn new(task: &'a Task<'a>, seed: u64) -> Layout<'a> {
        let count = task.standing.len();
        let (degrees, weights) = (vec![0; count], vec![1.0; count]);
        let mut layout = Layout {
            task,
            stations: Vec::new(),
            watched: Vec::new(),
            degrees,
            weights,
            ties: Vec::new(),
            rng: Rng::with_seed(seed),
        };
        layout.watch(task.locations.iter().copied(), 0.2);
        layout
    }

    /// Takes one location for each square whose side is `spacing` ranges.
    fn watch(&mut self, locations: impl Iterator<Item = Location>, spacing: f64) {
        let (mut taken, side) =
            (std::collections::HashSet::new(), spacing * self.task.hearing.range);
        let fresh = locations
            .filter(|location| taken.insert(location.spot.at.map(|along| (along / side) as i64)));
        self.watched.extend(fresh.map(|location| Watched { location, weight: 1.0, covered: 0 }));
    }

    fn at(&self, place: usize) -> Spot {
        self.task
            .standing
            .get(place)
            .copied()
            .unwrap_or_else(|| self.stations[place - self.task.standing.len()])
    }

    fn holds(&self, [a, b]: [usize; 2]) -> bool {
        self.task.hearing.hears(self.at(a), self.at(b), 0.0)
    }

    fn lacks(&self, vertex: usize) -> usize {
        self.task.vertices.lacks.get(vertex).unwrap_or(&2).saturating_sub(self.degrees[vertex])
    }

    /// The vertices that a station at `spot` would be linked to, if it were the new one `own`.
    fn neighbours(&self, spot: Spot, own: usize, found: &mut Vec<usize>) {
        let Task { hearing, standing, vertices, .. } = self.task;
        found.clear();
        for (at, &other) in standing.iter().chain(&self.stations).enumerate() {
            let vertex = vertices.of.get(at).copied().unwrap_or(at);
            if at != standing.len() + own
                && hearing.hears(spot, other, 0.0)
                && (vertex == at && at >= standing.len() || !found.contains(&vertex))
            {
                found.push(vertex);
            }
        }
    }

    /// Counts a station in or out.
    fn count(&mut self, station: usize, is_in: bool) {
        let (spot, mut neighbours) = (self.stations[station], Vec::new());
        for watched in &mut self.watched {
            if self.task.hearing.hears(spot, watched.location.spot, watched.location.pad) {
                watched.covered = if is_in { watched.covered + 1 } else { watched.covered - 1 };
            }
        }
        self.neighbours(spot, station, &mut neighbours);
        self.degrees[self.task.standing.len() + station] = if is_in { neighbours.len() } else { 0 };
        for vertex in neighbours {
            self.degrees[vertex] =
                if is_in { self.degrees[vertex] + 1 } else { self.degrees[vertex] - 1 };
        }
    }

    /// The part of the objective that depends on where a station stands, which is counted out.
    fn objective(&self, station: usize) -> impl FnMut(Spot) -> f64 + '_ {
        let needy: Vec<&Watched> =
            self.watched.iter().filter(|watched| watched.covered == 0).collect();
        let (own, mut neighbours) = (self.task.standing.len() + station, Vec::new());
        let ties: Vec<(Spot, f64)> = self
            .ties
            .iter()
            .filter(|tie| tie.0.contains(&own))
            .map(|&([a, b], weight)| (self.at(a + b - own), weight))
            .collect();
        move |spot| {
            let covers = |watched: &&Watched| {
                self.task.hearing.hears(spot, watched.location.spot, watched.location.pad)
            };
            let gained: f64 =
                needy.iter().copied().filter(covers).map(|watched| watched.weight).sum();
            if !self.ties.is_empty() {
                let broken = ties.iter().filter(|tie| !self.task.hearing.hears(spot, tie.0, 0.0));
                let strain: f64 = broken
                    .map(|(peer, weight)| {
                        weight * (1.0 + 4.0 * distance(spot.at, peer.at) / self.task.hearing.range)
                    })
                    .sum();
                return COVERAGE_PENALTY * gained - DEGREE_PENALTY * strain;
            }
            self.neighbours(spot, station, &mut neighbours);
            let mended: f64 = neighbours
                .iter()
                .filter(|&&vertex| self.lacks(vertex) > 0)
                .map(|&vertex| self.weights[vertex])
                .sum();
            // The mean coverage only breaks ties, so a sample of it is enough.
            let sample = self.watched.iter().step_by(self.watched.len().div_ceil(32).max(1));
            let means = sample.filter(covers).count() as f64 / 32.0
                + 2.0 * neighbours.len() as f64 / self.degrees.len() as f64;
            means
                + COVERAGE_PENALTY * gained
                + DEGREE_PENALTY * (mended + self.weights[own] * neighbours.len().min(2) as f64)
        }
    }

    fn spot(&self, at: Point) -> Spot {
        let spot = self.task.hearing.model.spot(self.task.bounds.hold(at));
        Spot { stretch: spot.stretch * self.task.caution, ..spot }
    }

    /// Polls around a station, halving the step whenever no direction is better.
    fn poll(&mut self, station: usize) {
        self.count(station, false);
        let (range, mut spot) = (self.task.hearing.range, self.stations[station]);
        let mut step = range * (0.2 + 0.6 * self.rng.f64());
        let mut objective = self.objective(station);
        let mut best = objective(spot);
        while step > range / 100.0 {
            let tries = DIRECTIONS
                .iter()
                .map(|[x, y]| self.spot([spot.at[0] + step * x, spot.at[1] + step * y]));
            match tries.map(|next| (objective(next), next)).find(|next| next.0 > best + 1e-9) {
                Some(better) => (best, spot) = better,
                None => step /= 2.0,
            }
        }
        drop(objective);
        self.stations[station] = spot;
        self.count(station, true);
    }

    /// Where something is lacking. Once the watched locations are covered, it looks at all.
    fn faults(&mut self) -> Vec<Point> {
        let Task { hearing, standing, vertices, locations, .. } = *self.task;
        let spots = standing.iter().chain(&self.stations).enumerate();
        let lonely =
            spots.filter(|&(at, _)| self.lacks(vertices.of.get(at).copied().unwrap_or(at)) > 0);
        let mut faults: Vec<Point> = lonely.map(|(_, spot)| spot.at).collect();
        faults.extend(
            self.ties
                .iter()
                .filter(|tie| !self.holds(tie.0))
                .flat_map(|tie| tie.0.map(|end| self.at(end).at)),
        );
        if faults.is_empty() && self.watched.iter().all(|watched| watched.covered > 0) {
            // Neighbouring locations mostly share their station, so the last one is asked first.
            let (mut last, stations) = (0, self.stations.clone());
            let is_open = |location: &Location| {
                let mut in_turn = (last..stations.len()).chain(0..last);
                in_turn
                    .find(|&at| hearing.hears(stations[at], location.spot, location.pad))
                    .map(|at| last = at)
                    .is_none()
            };
            self.watch(locations.iter().copied().filter(is_open), 0.06);
        }
        faults.extend(
            self.watched
                .iter()
                .filter(|watched| watched.covered == 0)
                .map(|watched| watched.location.spot.at),
        );
        faults
    }

    pub fn put(&mut self, spot: Spot) {
        self.stations.push(spot);
        self.degrees.push(0);
        self.weights.push(1.0);
        self.count(self.stations.len() - 1, true);
    }

    /// Adds the best of a few stations that start where something is lacking.
    fn add(&mut self, faults: &[Point]) {
        let station = self.stations.len();
        self.put(self.spot(self.task.bounds.low));
        self.count(station, false);
        let starts: Vec<Point> = (0..12).filter_map(|_| self.rng.choice(faults).copied()).collect();
        let mut objective = self.objective(station);
        let starts = starts.into_iter().map(|at| self.spot(at)).map(|spot| (objective(spot), spot));
        let best = starts
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(self.spot(self.task.bounds.low), |best| best.1);
        drop(objective);
        self.stations[station] = best;
        self.count(station, true);
        self.poll(station);
    }

    /// The stations, first the one that would be missed the least.
    pub fn by_worth(&mut self) -> Vec<usize> {
        self.ties.clear();
        let mut stations: Vec<usize> = (0..self.stations.len()).collect();
        stations.sort_by_cached_key(|&station| {
            self.count(station, false);
            let worth = self.objective(station)(self.stations[station]);
            self.count(station, true);
            worth.to_bits()
        });
        stations
    }

    fn remove(&mut self) {
        self.by_worth().into_iter().take(1).for_each(|station| self.take(station));
    }

    fn take(&mut self, station: usize) {
        self.count(station, false);
        self.stations.remove(station);
        self.degrees.remove(self.task.standing.len() + station);
        self.weights.remove(self.task.standing.len() + station);
    }

    /// Adds stations until nothing is lacking, and returns whether `most` were enough.
    pub fn grow(&mut self, most: usize) -> bool {
        loop {
            let faults = self.faults();
            if faults.is_empty() || self.stations.len() >= most {
                return faults.is_empty();
            }
            self.add(&faults);
            self.raise_penalties();
        }
    }

    fn raise_penalties(&mut self) {
        self.watched
            .iter_mut()
            .filter(|watched| watched.covered == 0)
            .for_each(|watched| watched.weight += 1.0);
        for vertex in 0..self.weights.len() {
            self.weights[vertex] += self.lacks(vertex) as f64;
        }
        for tie in 0..self.ties.len() {
            self.ties[tie].1 += f64::from(!self.holds(self.ties[tie].0));
        }
    }

    /// Goes down to `count` stations and moves them, and returns whether nothing is lacking then.
    pub fn shrink(&mut self, count: usize) -> bool {
        self.watched.iter_mut().for_each(|watched| watched.weight = 1.0);
        self.weights.fill(1.0);
        while self.stations.len() > count {
            self.remove();
        }
        self.settle(30 + 2 * count)
    }

    /// Does without a station that `ties` link to just two others, which are tied to each other instead.
    pub fn bypass(&mut self, station: usize, ties: &[[usize; 2]]) -> bool {
        let own = self.task.standing.len() + station;
        let (through, rest): (Vec<[usize; 2]>, Vec<_>) =
            ties.iter().partition(|tie| tie.contains(&own));
        let [first, second] = through[..] else { return false };
        self.take(station);
        let all = rest.into_iter().chain([[first, second].map(|[a, b]| a + b - own)]);
        let moved = all.map(|tie| (tie.map(|end| end - usize::from(end > own)), 1.0));
        self.ties =
            moved.filter(|tie| tie.0.iter().any(|&end| end >= self.task.standing.len())).collect();
        self.watched.iter_mut().for_each(|watched| watched.weight = 1.0);
        self.settle(50)
    }

    fn settle(&mut self, rounds: usize) -> bool {
        let count = self.stations.len();
        for round in 1..=rounds {
            let faults = self.faults();
            let Some(&fault) = self.rng.choice(&faults) else { return true };
            self.raise_penalties();
            // The search step of a pattern search: now and then a station jumps.
            if round % 16 == 0 && count > 0 && self.ties.is_empty() {
                self.remove();
                let faults = self.faults();
                self.add(&faults);
            }
            let mut nearest: Vec<usize> = (0..count).collect();
            nearest.sort_by_key(|&station| distance(self.stations[station].at, fault).to_bits());
            nearest.into_iter().take(4).for_each(|station| self.poll(station));
        }
        self.faults().is_empty()
    }
}
