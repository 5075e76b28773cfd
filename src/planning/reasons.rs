//! One line on why a link is in a plan, or is not.

use std::collections::BTreeMap;

use super::Alignment;
use super::problem::{Problem, Role};
use super::routing::TrafficModel;
use crate::model::graph::{Blocks, Mesh, Roots};
use crate::model::network::LinkIx;
use crate::model::units::{Db, Mbps, counted};

pub struct Reasons<'a> {
    problem: &'a Problem<'a>,
    alignment: &'a Alignment,
    mesh: &'a Mesh<'a>,
    traffic_model: &'a TrafficModel<'a>,
    /// The number of sites behind each bridge.
    bridges: BTreeMap<LinkIx, usize>,
}

impl<'a> Reasons<'a> {
    /// `traffic_model` must have routed `mesh`, which has the links of `alignment`.
    pub fn new(
        problem: &'a Problem,
        alignment: &'a Alignment,
        mesh: &'a Mesh,
        traffic_model: &'a TrafficModel,
    ) -> Self {
        let blocks = Blocks::of(mesh, &Roots::gateways(problem.network));
        let bridges = blocks.bridges().map(|(link, behind)| (link, behind.len())).collect();
        Reasons { problem, alignment, mesh, traffic_model, bridges }
    }

    pub fn of(&self, link: LinkIx) -> String {
        let reason = match self.problem.roles[link] {
            Role::Excluded(why) => return why.into(),
            Role::Required(_) if self.problem.network.links()[link].is_parallel => {
                self.share_of_pair(link)
            }
            Role::Required(why) => why.into(),
            Role::Free if self.mesh.has(link) => self.purpose(link),
            Role::Free => return self.failure(link).unwrap_or_else(|| self.why_left_out(link)),
        };
        match self.failure(link) {
            Some(failure) => format!("{reason}, though {failure}"),
            None => reason,
        }
    }

    /// For one of several links between two sites, what matters is which of them has the traffic.
    fn share_of_pair(&self, link: LinkIx) -> String {
        match Mbps(self.traffic_model.load(link)) {
            load if load.0 > 0.0 => format!("carries {load}"),
            _ => "stands by".into(),
        }
    }

    fn purpose(&self, link: LinkIx) -> String {
        let load = Mbps(self.traffic_model.load(link));
        match self.bridges.get(&link) {
            Some(&behind) => format!("the only path for {}", counted(behind, "site")),
            None if load.0 > 0.0 => format!("carries {load}"),
            None => "stands by as a second path".into(),
        }
    }

    fn failure(&self, link: LinkIx) -> Option<String> {
        let outlook = &self.problem.outlook.links[link];
        (!outlook.usable()).then(|| match outlook.margin {
            _ if outlook.clear_capacity.0 <= 0.0 => {
                "too long for its radios by the link budget".into()
            }
            Some(margin) if margin.0 < 0.0 => {
                format!(
                    "expected to fade by {}, {} more than it can bear",
                    outlook.fade,
                    Db(-margin.0)
                )
            }
            _ => "reported down".into(),
        })
    }

    /// Why a working link is not in the plan. Usually another link has a radio that it would need.
    fn why_left_out(&self, ix: LinkIx) -> String {
        let network = self.problem.network;
        let link = &network.links()[ix];
        for site in link.ends() {
            let radio =
                |setup: &super::LinkSetup, ix: LinkIx| setup.radios[network.links()[ix].side(site)];
            let current_radio = self
                .problem
                .in_force
                .get(&ix)
                .map(|setup| radio(setup, ix))
                .filter(|_| link.takes_radio(site));
            let successor =
                self.mesh.at(site).iter().find(|&&(other, _)| {
                    Some(radio(&self.alignment[&other], other)) == current_radio
                });
            if let Some(&(_, peer)) = successor {
                return format!("its radio at {} turns to {}", network.id(site), network.id(peer));
            }
        }
        match link.ends().into_iter().find(|&site| !self.problem.has_room_at(self.mesh, site, ix)) {
            Some(site) => format!("{} has no radio free for it", network.id(site)),
            None => "no path needs it".into(),
        }
    }
}
