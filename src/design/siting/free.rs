//! Ivanov and Nett's placement at free positions: search, test, consolidate, repeat.

use anyhow::{Result, ensure};

use super::advice::Survey;
use super::consolidation::{Vertices, vertices};
use super::coverage::{Bounds, Location};
use super::ground::Ground;
use super::lattice::Lattice;
use super::listed;
use super::pattern::{Layout, Task};
use super::propagation::Spot;
use crate::model::geo::{Point, distance};
use crate::model::network::{LinkIx, SiteIx};

/// The search's time grows faster than the square of the stations.
const MAX_STATIONS: usize = 400;

/// The paper needed four at most.
const MAX_ITERATIONS: usize = 8;

pub struct Placement {
    /// They achieve all that can be, but some may be spare.
    pub spots: Vec<Spot>,
    pub iterations: usize,
}

pub fn place(survey: &Survey, bounds: Bounds, fine: &[Location]) -> Result<Placement> {
    let hearing = survey.model.hearing();
    let caution = survey.model.stretch(survey.headroom);
    let spot = |at| cautious(survey, bounds, at);
    let mut spots = Vec::new();
    let (mut iterations, mut faults) = (0, usize::MAX);
    loop {
        let standing = survey.spots(&spots);
        let can_be_served =
            |location: &Location| location.is_served(&hearing, &[spot(location.spot.at)]);
        let open: Vec<Location> = fine
            .iter()
            .copied()
            .filter(|at| !at.is_served(&hearing, &standing) && can_be_served(at))
            .collect();
        let mut found = None;
        if !standing.is_empty() {
            let network = survey.with(&spots)?;
            found = Some(vertices(&mut survey.ground(&network, &[], &[]), open.is_empty()));
        }
        let found = found.unwrap_or_default();
        if open.is_empty() && found.faults == 0 {
            return Ok(Placement { spots: tightened(survey, bounds, fine, spots)?, iterations });
        }
        // Two links for each vertex can be had without joining parts that lie far apart.
        if iterations == MAX_ITERATIONS
            || (open.is_empty() && std::mem::replace(&mut faults, found.faults) <= found.faults)
        {
            break;
        }
        iterations += 1;
        let task = Task {
            hearing,
            bounds,
            caution,
            standing: &standing,
            vertices: &found,
            locations: &open,
        };
        let mut best = Layout::new(&task, survey.seed.wrapping_add(iterations as u64));
        let is_solved = best.grow(MAX_STATIONS);
        ensure!(
            is_solved || open.len() < 1000,
            "covering this takes more than {MAX_STATIONS} stations with a range of {:.1} m; check the radio and the margin, or split the area",
            hearing.range
        );
        let mut too_few = if is_solved { 0 } else { best.stations.len() };
        while too_few + 1 < best.stations.len() {
            let (count, mut layout) = ((too_few + best.stations.len()) / 2, best.clone());
            if layout.shrink(count) { best = layout } else { too_few = count }
        }
        spots.extend(best.stations);
    }
    // What is left is offered a lattice of positions, from which few are chosen.
    let (known, mut all) = (survey.spots(&spots).len(), spots.clone());
    all.extend(Lattice::new(bounds, hearing.range * caution / 2.5, 1000).points().map(spot));
    let network =
        survey.with(&all)?.with_sites(|site, about| about.candidate = site.index() >= known);
    let chosen = listed::choose(&mut survey.ground(&network, &[], &[]), listed::WORK / 30).sites;
    spots.extend(
        chosen.into_iter().map(|site| all[site.index() + spots.len() - known]).collect::<Vec<_>>(),
    );
    Ok(Placement { spots: tightened(survey, bounds, fine, spots)?, iterations })
}

/// Stations on one spot would fail together, and the objective has nothing against that. Each that
/// is near another moves off as far as it can while it keeps its links and its own locations.
pub fn spread(
    survey: &Survey,
    bounds: Bounds,
    fine: &[Location],
    mut spots: Vec<Spot>,
) -> Vec<Spot> {
    let hearing = survey.model.hearing();
    for station in (0..spots.len()).rev() {
        let (here, mut others) = (spots[station], survey.spots(&spots));
        others.remove(others.len() - spots.len() + station);
        let room = |spot: &Spot| {
            others.iter().map(|other| distance(other.at, spot.at)).fold(f64::INFINITY, f64::min)
        };
        if room(&here) >= hearing.range / 10.0 {
            continue;
        }
        let is_own =
            |at: &&Location| at.is_served(&hearing, &[here]) && !at.is_served(&hearing, &others);
        let own: Vec<&Location> = fine.iter().filter(is_own).collect();
        let does_as_well = |&spot: &Spot| {
            let keeps =
                |&peer: &Spot| !hearing.hears(here, peer, 0.0) || hearing.hears(spot, peer, 0.0);
            others.iter().all(keeps) && own.iter().all(|at| at.is_served(&hearing, &[spot]))
        };
        let around = (0..48).map(|try_| {
            let (sin, cos) = (f64::from(try_ % 12) * std::f64::consts::TAU / 12.0).sin_cos();
            let step = hearing.range / f64::from(3 << (try_ / 12));
            cautious(survey, bounds, [here.at[0] + step * cos, here.at[1] + step * sin])
        });
        let places = around.filter(does_as_well).chain([here]);
        spots[station] = places.max_by(|a, b| room(a).total_cmp(&room(b))).unwrap_or(here);
    }
    spots
}

/// A new station as near a point as it may stand, which must do without its headroom.
fn cautious(survey: &Survey, bounds: Bounds, at: Point) -> Spot {
    let spot = survey.model.spot(bounds.hold(at));
    Spot { stretch: spot.stretch * survey.model.stretch(survey.headroom), ..spot }
}

/// Two links for each vertex are most cheaply had in triangles, which then need joining, so the
/// paper's result has slack. This takes out one relay after another, while the rest can move to make up for it.
fn tightened(
    survey: &Survey,
    bounds: Bounds,
    fine: &[Location],
    spots: Vec<Spot>,
) -> Result<Vec<Spot>> {
    let (hearing, standing) = (survey.model.hearing(), survey.spots(&[]));
    let locations: Vec<Location> = fine
        .iter()
        .copied()
        .filter(|at| !at.is_served(&hearing, &standing) && at.is_served(&hearing, &spots))
        .collect();
    let vertices =
        Vertices { of: (0..standing.len()).collect(), lacks: vec![0; standing.len()], faults: 0 };
    let task = Task {
        hearing,
        bounds,
        caution: survey.model.stretch(survey.headroom),
        standing: &standing,
        vertices: &vertices,
        locations: &locations,
    };
    let mut best = Layout::new(&task, survey.seed);
    spots.into_iter().for_each(|spot| best.put(spot));
    let Some(mut ties) = skeleton(survey, &best.stations)? else { return Ok(best.stations) };
    let mut failed: Vec<Spot> = Vec::new();
    while failed.len() < 4 + best.stations.len() / 4 {
        let is_relay = |station: usize| {
            ties.iter().filter(|tie| tie.contains(&(standing.len() + station))).count() == 2
        };
        let Some(station) = best
            .by_worth()
            .into_iter()
            .find(|&station| is_relay(station) && !failed.contains(&best.stations[station]))
        else {
            break;
        };
        let mut layout = best.clone();
        match layout
            .bypass(station, &ties)
            .then(|| skeleton(survey, &layout.stations))
            .transpose()?
            .flatten()
        {
            Some(next) => (best, ties) = (layout, next),
            None => failed.push(best.stations[station]),
        }
    }
    Ok(best.stations)
}

/// Few and short links that keep the mesh redundant, if it is.
fn skeleton(survey: &Survey, spots: &[Spot]) -> Result<Option<Vec<[usize; 2]>>> {
    if spots.is_empty() {
        return Ok(None);
    }
    let network = survey.with(spots)?;
    let (mut ground, all) = (survey.ground(&network, &[], &[]), network.per_site(true));
    let is_redundant = |ground: &mut Ground| {
        ground.search(&all);
        all.len() > 2 && network.site_ixs().all(|site| ground.blocks.weak_points(site) == Some(0))
    };
    if !is_redundant(&mut ground) {
        return Ok(None);
    }
    let mut links: Vec<LinkIx> = ground
        .mesh
        .links()
        .filter(|&link| network.links()[link].b.index() + spots.len() >= all.len())
        .collect();
    links.sort_by_key(|&link| std::cmp::Reverse(network.links()[link].line.length.0.to_bits()));
    links.retain(|&link| {
        ground.mesh.set(link, false);
        let is_needed = !is_redundant(&mut ground);
        ground.mesh.set(link, is_needed);
        is_needed
    });
    Ok(Some(
        links.into_iter().map(|link| network.links()[link].ends().map(SiteIx::index)).collect(),
    ))
}
