//! Which links and sites the rain is likely to take within the hour, and when.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use anyhow::Result;
use serde::Serialize;

use super::sky::Ensemble;
use super::{Forecaster, Horizon, Reach, Scenarios, Sky};
use crate::graph::{Mesh, Paths};
use crate::network::{LinkIx, Network, SiteIx};

const STEP_MIN: usize = 5;

/// The minutes from now until each is down in most scenarios. 0 is now.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Warnings {
    pub links: BTreeMap<LinkIx, u32>,
    /// Those that the mesh reaches in clear air.
    pub sites: BTreeMap<SiteIx, u32>,
}

/// One warning as users see it.
#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
#[serde(untagged)]
pub enum Warning {
    Site { site: String, down_in_min: u32 },
    Link { a: String, b: String, down_in_min: u32 },
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let when =
            |minutes: &u32| if *minutes == 0 { "now".into() } else { format!("in {minutes} min") };
        match self {
            Warning::Site { site, down_in_min } => {
                write!(f, "{site} is likely cut off {}", when(down_in_min))
            }
            Warning::Link { a, b, down_in_min } => {
                write!(f, "{a}–{b} is likely down {}", when(down_in_min))
            }
        }
    }
}

impl Warnings {
    /// The sites and then the links, each the soonest first.
    pub fn named(&self, network: &Network) -> Vec<Warning> {
        let soonest = |all: &BTreeMap<usize, u32>| {
            all.iter().map(|(&ix, &minutes)| (minutes, ix)).collect::<BTreeSet<_>>().into_iter()
        };
        let sites = soonest(&self.sites).map(|(down_in_min, site)| Warning::Site {
            site: network.id(site).into(),
            down_in_min,
        });
        let links = soonest(&self.links).map(|(down_in_min, link)| {
            let [a, b] = network.ids(link);
            Warning::Link { a, b, down_in_min }
        });
        sites.chain(links).collect()
    }
}

impl Forecaster<'_> {
    /// For the mesh as it is. Only a forecast sees ahead; any other sky gives no warnings.
    pub fn warnings(&self, sky: Sky, mesh: &Mesh) -> Result<Warnings> {
        let mut warnings = Warnings::default();
        let Sky::Forecast(nowcast, Horizon { now_s, .. }) = sky else { return Ok(warnings) };
        let gateways = self.network.gateways();
        let (in_clear_air, mut reach) = (Paths::hops(mesh, &gateways), Reach::default());
        let mut survives = vec![Scenarios::NONE; self.budgets.len()];
        for minutes in (0..=60).step_by(STEP_MIN) {
            let from_s = now_s + 60.0 * f64::from(minutes);
            let horizon = Horizon { now_s, from_s, to_s: from_s + 60.0 * STEP_MIN as f64 };
            let ensemble =
                Ensemble::new(self.network, Sky::Forecast(nowcast, horizon), self.settings)?;
            for link in mesh.links() {
                let outlook = self.link(link, &ensemble);
                // What lies beyond the radar's edge is no reason for an alarm.
                survives[link] =
                    if outlook.unknown > 0.5 { Scenarios::ALL } else { outlook.survives };
                if survives[link].lacks_most() {
                    warnings.links.entry(link).or_insert(minutes);
                }
            }
            reach.search(mesh, &gateways, |link| survives[link]);
            for &site in in_clear_air.order().iter().filter(|&&site| reach.of[site].lacks_most()) {
                warnings.sites.entry(site).or_insert(minutes);
            }
        }
        Ok(warnings)
    }
}
