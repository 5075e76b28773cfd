//! The line of sight of every pair of sites within a given distance.

use std::f64::consts::PI;

use anyhow::{Result, ensure};
use rayon::prelude::*;
use rstar::RTree;
use rstar::primitives::GeomWithData;

use super::sight::Beam;
use super::{Antenna, Clearance, Terrain};
use crate::model::geo::Plane;
use crate::model::network::{Network, PerSite, SiteIx};
use crate::model::units::{Metres, round};

/// A pair takes 48 bytes until it is printed. This is every pair of 3,162 sites.
const MAX_PAIRS: usize = 5_000_000;

pub struct Pair {
    pub ends: [SiteIx; 2],
    pub distance_km: f32,
    /// `None` over missing data.
    pub clearance: Option<Clearance>,
}

/// The pairs that are to be judged.
pub struct Survey<'a> {
    network: &'a Network,
    longest: Metres,
    /// For each site, the later ones that are near enough on the plane.
    peers: PerSite<Vec<SiteIx>>,
}

impl<'a> Survey<'a> {
    pub fn of(network: &'a Network, longest: Option<Metres>) -> Result<Survey<'a>> {
        let longest = longest.unwrap_or(Metres(f64::INFINITY));
        let radius_m = Plane::LENGTH_TOLERANCE * longest.0;
        let points = network.points().iter_enumerated();
        let index = RTree::bulk_load(
            points.clone().map(|(site, &at)| GeomWithData::new(at, site)).collect(),
        );
        let (mut peers, mut count) = (PerSite::new(), 0);
        for (site, &at) in points {
            let near = index.locate_within_distance(at, radius_m * radius_m).map(|near| near.data);
            let later: Vec<SiteIx> = near.filter(|&peer| peer > site).collect();
            count += later.len();
            ensure!(
                count <= MAX_PAIRS,
                "there are more than {} million pairs of sites; leave out the long ones with --max-link-km",
                MAX_PAIRS / 1_000_000
            );
            peers.push(later);
        }
        Ok(Survey { network, longest, peers })
    }

    /// What the calls of `progress` add up to.
    pub fn work(&self) -> usize {
        self.peers.iter().map(Vec::len).sum()
    }

    /// The pairs in order, as a list for each first site.
    pub fn judge(
        self,
        terrain: &Terrain,
        frequency_ghz: f64,
        progress: impl Fn(usize) + Sync,
    ) -> Vec<Vec<Pair>> {
        let antennas: PerSite<Option<Antenna>> =
            self.network.sites().iter().map(|site| terrain.antenna(site)).collect();
        let pair = |a: SiteIx, b: SiteIx| {
            let beam =
                antennas[a].zip(antennas[b]).map(|ends| Beam::new(ends.into(), frequency_ghz));
            let length = beam
                .as_ref()
                .map_or_else(|| self.network.sightline(a, b).ground, |it| Metres(it.length_m));
            (length <= self.longest).then(|| Pair {
                ends: [a, b],
                distance_km: round(length.km(), 4) as f32,
                clearance: beam.and_then(|beam| terrain.clearance_of(&beam)),
            })
        };
        let pairs_of = |(site, mut peers): (usize, Vec<SiteIx>)| {
            let (site, points) = (SiteIx::new(site), self.network.points());
            // Paths in neighbouring directions cross the same blocks, which are then in the cache.
            let direction = |peer: &SiteIx| {
                let [east, north] = [0, 1].map(|axis| points[*peer][axis] - points[site][axis]);
                (east.atan2(north) + PI).to_bits()
            };
            peers.sort_by_cached_key(direction);
            let mut pairs = Vec::with_capacity(peers.len());
            pairs.extend(peers.iter().filter_map(|&peer| pair(site, peer)));
            pairs.sort_unstable_by_key(|pair: &Pair| pair.ends);
            progress(peers.len());
            pairs
        };
        self.peers.raw.into_par_iter().with_max_len(1).enumerate().map(pairs_of).collect()
    }
}
