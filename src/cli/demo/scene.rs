//! The network and the weather of the demo.

use std::cmp::Reverse;

use anyhow::{Context, Result};
use fastrand::Rng;
use jiff::{SignedDuration, Timestamp, TimestampRound, Unit};

use crate::files::config::{Config, Deployment};
use crate::model::geo::{LatLon, Position};
use crate::model::network::{LinkSpec, Network, Site, SiteIx};
use crate::model::units::{Mbps, Metres};
use crate::sim;
use crate::weather::radar::{RainMap, Storm};

const FRAMES: usize = 24;
const BACKUPS: usize = 3;

const NAMES: [&str; 36] = [
    "abbey", "airfield", "bakery", "brewery", "bridge", "campus", "castle", "chapel", "clinic",
    "college", "dairy", "depot", "docks", "forge", "foundry", "gallery", "granary", "harbour",
    "hospice", "library", "lido", "market", "mill", "museum", "orchard", "quarry", "sawmill",
    "school", "silo", "stadium", "station", "tannery", "theatre", "tower", "vineyard", "windmill",
];

/// 36 sites about 2 km apart, with three radios each, three gateways, and links of up to 5 km.
pub fn town(config: Config, seed: u64) -> Result<Deployment> {
    let mut rng = Rng::with_seed(seed);
    let mut names = NAMES;
    rng.shuffle(&mut names);
    let corner = LatLon { lat: 47.95, lon: 10.1 };
    let site = |(at, name): (usize, &str)| {
        let mut along = |steps: usize| Metres(2000.0 * (steps as f64 + 0.8 * rng.f64()));
        let position = corner.travel(0.0, along(at / 6)).travel(90.0, along(at % 6));
        Site {
            height: Some(Metres(620.0 + f64::from(rng.u8(..40)))),
            gateway: [7, 16, 26].contains(&at),
            radios: Some(3),
            demand: Some(Mbps(20.0)),
            ..Site::new(name, Position::Map(position))
        }
    };
    let network = Network::new(names.into_iter().enumerate().map(site).collect())?;
    let pairs = (0..NAMES.len())
        .flat_map(|a| (0..a).map(move |b| (SiteIx::new(a), SiteIx::new(b), LinkSpec::default())));
    let in_sight: Vec<_> =
        pairs.filter(|&(a, b, _)| network.sightline(a, b).length.km() <= 5.0).collect();
    let unbuilt = Deployment::new(config, network.with_links(in_sight)?.with_installed(&[]))?;
    let built = sim::with_simulated_agents(&unbuilt, |_| None)?;
    Deployment::new(unbuilt.config, with_backups(built)?)
}

/// The longest installed links become fixed, and each gets a 5 GHz backup on radios of its own.
fn with_backups(network: Network) -> Result<Network> {
    let mut longest = network.installed();
    longest.sort_by_key(|&link| Reverse(network.links()[link].length_key()));
    longest.truncate(BACKUPS);
    let (mut links, mut extra_radios) = (Vec::new(), network.per_site(0));
    for (ix, link) in network.links().iter_enumerated() {
        if !longest.contains(&ix) {
            links.push((link.a, link.b, link.to_spec()));
            continue;
        }
        for (id, frequency_ghz) in [("main", None), ("backup", Some(5.5))] {
            let spec =
                LinkSpec { id: Some(id.into()), frequency_ghz, fixed: true, ..link.to_spec() };
            links.push((link.a, link.b, spec));
        }
        link.ends().into_iter().for_each(|end| extra_radios[end] += 1);
    }
    let add_radios =
        |ix, site: &mut Site| site.radios = site.radios.map(|radios| radios + extra_radios[ix]);
    network.with_sites(add_radios).with_links(links)
}

/// Two hours of weather that end about now.
pub fn storm(deployment: &Deployment, seed: u64) -> Result<Vec<RainMap>> {
    let points = deployment
        .network
        .lat_lons()
        .context("a storm cannot cross a floor plan; the sites need lat and lon")?;
    let now = Timestamp::now().round(TimestampRound::new().smallest(Unit::Minute).increment(5))?;
    let storm =
        Storm::over(&points.raw, now - SignedDuration::from_mins(5 * FRAMES as i64), FRAMES, seed)?;
    Ok((0..FRAMES).map(|frame| storm.frame(frame)).collect())
}
