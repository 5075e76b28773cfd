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

/// This many neighbouring sites are judged together. Their paths to one peer end over the same
/// ground, which is then in the processor's cache.
const SITES_PER_GROUP: usize = 16;

#[derive(Clone)]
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
    /// All sites, in an order that keeps neighbours together.
    sites_by_location: Vec<SiteIx>,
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
        let sites_by_location = index.iter().map(|site| site.data).collect();
        Ok(Survey { network, longest, peers, sites_by_location })
    }

    /// What the calls of `progress` add up to.
    pub fn work(&self) -> usize {
        self.peers.iter().map(Vec::len).sum()
    }

    /// The pairs in order. Each list holds those that have the same first site.
    pub fn judge(
        self,
        terrain: &Terrain,
        frequency_ghz: f64,
        progress: impl Fn(usize) + Sync,
    ) -> Vec<Vec<Pair>> {
        let antennas: PerSite<Option<Antenna>> =
            self.network.sites().iter().map(|site| terrain.antenna(site)).collect();
        let pair = |[a, b]: [SiteIx; 2]| {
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
        let pairs_of = |group: &[SiteIx]| {
            let paths = self.paths_from(group);
            let mut pairs: Vec<Pair> = paths.iter().copied().filter_map(pair).collect();
            progress(paths.len());
            pairs.sort_unstable_by_key(|pair| pair.ends);
            let by_site = pairs.chunk_by(|one, next| one.ends[0] == next.ends[0]);
            by_site.map(<[Pair]>::to_vec).collect::<Vec<_>>()
        };
        let groups = self.sites_by_location.par_chunks(SITES_PER_GROUP).with_max_len(1);
        let mut by_site: Vec<Vec<Pair>> = groups.flat_map_iter(pairs_of).collect();
        by_site.sort_unstable_by_key(|pairs| pairs[0].ends);
        by_site
    }

    /// The paths from a group of sites to their peers, in order of direction, so that each path
    /// crosses much the same blocks as the one before.
    fn paths_from(&self, group: &[SiteIx]) -> Vec<[SiteIx; 2]> {
        let points = self.network.points();
        let direction = |&[_, peer]: &[SiteIx; 2]| {
            let [east, north] = [0, 1].map(|axis| points[peer][axis] - points[group[0]][axis]);
            (east.atan2(north) + PI).to_bits()
        };
        let to_peers = |&site: &SiteIx| self.peers[site].iter().map(move |&peer| [site, peer]);
        let mut paths: Vec<_> = group.iter().flat_map(to_peers).collect();
        paths.sort_by_cached_key(direction);
        paths
    }
}
