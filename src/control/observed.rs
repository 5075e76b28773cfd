//! The mesh as the controller takes it to be, from the reports and from what it has pushed.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Now;
use super::health::LinkHealth;
use super::rollout::Rollout;
use crate::model::graph::{Connectivity, Mesh};
use crate::model::network::{LinkIx, Network, PerLink};
use crate::planning::Alignment;

/// Each list of links is in ascending order.
#[derive(Clone)]
pub struct ObservedMesh {
    in_force: Alignment,
    is_in_force: PerLink<bool>,
    up: Vec<LinkIx>,
    active: Vec<LinkIx>,
    failed: BTreeMap<LinkIx, Duration>,
    connectivity: Connectivity,
}

impl ObservedMesh {
    pub fn new(network: &Network, rollout: &Rollout) -> ObservedMesh {
        let mut observed = ObservedMesh {
            in_force: Alignment::new(),
            is_in_force: network.per_link(false),
            up: Vec::new(),
            active: Vec::new(),
            failed: BTreeMap::new(),
            connectivity: Connectivity::of(&Mesh::new(network, [])),
        };
        observed.set_in_force(rollout.in_force());
        observed
    }

    pub fn set_in_force(&mut self, in_force: Alignment) {
        self.is_in_force.fill(false);
        in_force.keys().for_each(|&link| self.is_in_force[link] = true);
        self.in_force = in_force;
    }

    pub fn update(&mut self, network: &Network, health: &LinkHealth, rollout: &Rollout, now: Now) {
        // A link that was never reported is as it was pushed, or else as the files say.
        let is_assumed_up = |ix: LinkIx| {
            let link = &network.links()[ix];
            let is_untouched =
                || link.ends().iter().all(|&end| rollout.desired(end).generation == 0);
            self.is_in_force[ix] || (link.spec.installed.is_none() && is_untouched())
        };
        let is_up =
            |&link: &LinkIx| health.is_up(link, now.time).unwrap_or_else(|| is_assumed_up(link));
        let up: Vec<LinkIx> = network.link_ixs().filter(is_up).collect();
        if up != self.up {
            self.connectivity = Connectivity::of(&Mesh::new(network, up.iter().copied()));
            self.up = up;
        }
        self.active = self.in_force.keys().chain(&self.up).copied().collect();
        self.active.sort();
        self.active.dedup();
        self.failed =
            health.failed_links(now).filter(|&(link, _)| !rollout.is_changing(link)).collect();
    }

    /// The links that both ends' desired configurations have.
    pub fn in_force(&self) -> &Alignment {
        &self.in_force
    }

    pub fn is_in_force(&self, link: LinkIx) -> bool {
        self.is_in_force[link]
    }

    pub fn up(&self) -> &[LinkIx] {
        &self.up
    }

    pub fn is_up(&self, link: LinkIx) -> bool {
        self.up.binary_search(&link).is_ok()
    }

    /// The links that are in force or up.
    pub fn active(&self) -> &[LinkIx] {
        &self.active
    }

    /// The links that have stayed down, other than while their antennas turn. Each comes with the
    /// time at which its hold-down ended.
    pub fn failed(&self) -> &BTreeMap<LinkIx, Duration> {
        &self.failed
    }

    /// Of the links that are up.
    pub fn connectivity(&self) -> &Connectivity {
        &self.connectivity
    }
}
