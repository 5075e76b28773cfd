//! How a mesh fares over time, as its users feel it.

use std::time::Duration;

use serde::Serialize;

use crate::model::graph::{Mesh, Paths};
use crate::model::network::{LinkIx, Network, SiteIx};
use crate::model::units::round;

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Figures {
    /// Minutes without a path to a gateway, summed over the sites.
    pub site_minutes: f64,
    /// The times that rain took a link from under a site's traffic while it had another path.
    pub routes_broken: u64,
    /// The mean length of the sites' paths.
    pub hops: f64,
}

/// The mesh at one moment.
#[derive(Clone, Copy, Debug, Default)]
pub struct Snapshot {
    pub sites_cut_off: usize,
    pub hops: f64,
}

#[derive(Default)]
pub struct Score {
    /// The links that were up at the last routing, and the routes over them.
    routed: Option<(Vec<LinkIx>, Paths)>,
    present: Snapshot,
    seconds: f64,
    site_seconds: f64,
    hop_seconds: f64,
    routes_broken: u64,
}

impl Score {
    /// Whether the links differ from those of the last routing.
    pub fn is_news(&self, up: &[LinkIx]) -> bool {
        self.routed.as_ref().is_none_or(|(links, _)| links != up)
    }

    /// Sends each site's traffic down its cheapest path. `cost` is for leaving a site over a link.
    pub fn route(
        &mut self,
        network: &Network,
        up: &[LinkIx],
        cost: impl Fn(LinkIx, SiteIx) -> u32,
        has_faded: impl Fn(LinkIx) -> bool,
    ) {
        let (mesh, gateways, mut paths) =
            (Mesh::new(network, up.iter().copied()), network.gateways(), Paths::default());
        paths.search(&mesh, &gateways, |link, site| Some(cost(link, site).into()));
        if let Some((_, old)) = &self.routed {
            let is_taken = |(link, _): (LinkIx, _)| !mesh.has(link) && has_faded(link);
            let broken = paths.order().iter().filter(|&&site| old.path(site).any(is_taken));
            self.routes_broken += broken.count() as u64;
        }
        let hops: usize = paths.order().iter().map(|&site| paths.path(site).count()).sum();
        let served = paths.order().len() - gateways.len();
        self.present = Snapshot {
            sites_cut_off: network.sites().len() - paths.order().len(),
            hops: hops as f64 / served.max(1) as f64,
        };
        self.routed = Some((up.to_vec(), paths));
    }

    /// Counts a stretch of time in which the last routing held.
    pub fn pass(&mut self, time: Duration) {
        let seconds = time.as_secs_f64();
        self.seconds += seconds;
        self.site_seconds += seconds * self.present.sites_cut_off as f64;
        self.hop_seconds += seconds * self.present.hops;
    }

    /// Forgets the routes, for a break in the record.
    pub fn interrupt(&mut self) {
        self.routed = None;
    }

    pub fn present(&self) -> Snapshot {
        self.present
    }

    pub fn figures(&self) -> Figures {
        Figures {
            site_minutes: round(self.site_seconds / 60.0, 1),
            routes_broken: self.routes_broken,
            hops: round(self.hop_seconds / self.seconds.max(1.0), 2),
        }
    }
}
