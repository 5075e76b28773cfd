//! Which links and sites the rain is likely to take within the hour, and when.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use anyhow::Result;
use rayon::prelude::*;
use serde::Serialize;

use super::forecast::Ensemble;
use super::{Forecaster, Horizon, MIN_LINKS_FOR_THREADS, RainForecast, Reach, Scenarios};
use crate::model::graph::{Mesh, Paths};
use crate::model::network::{LinkIx, Network, SiteIx};

/// The minutes ahead that are looked at, each until the next. Later ones are less sure, and so further apart.
const STEPS: [u32; 8] = [0, 5, 10, 15, 20, 30, 40, 50];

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
    pub fn named(&self, network: &Network, most_of_each: usize) -> Vec<Warning> {
        let sites = soonest(&self.sites).take(most_of_each).map(|(down_in_min, site)| {
            Warning::Site { site: network.id(site).into(), down_in_min }
        });
        let links = soonest(&self.links).take(most_of_each).map(|(down_in_min, link)| {
            let [a, b] = network.ids(link);
            Warning::Link { a, b, down_in_min }
        });
        sites.chain(links).collect()
    }
}

/// Each entry as its minutes and its index, the soonest first.
fn soonest<Ix: Copy + Ord>(minutes: &BTreeMap<Ix, u32>) -> impl Iterator<Item = (u32, Ix)> {
    minutes.iter().map(|(&ix, &minutes)| (minutes, ix)).collect::<BTreeSet<_>>().into_iter()
}

impl Forecaster<'_> {
    /// For the mesh as it is. Only a forecast sees ahead; any other sky gives no warnings.
    pub fn warnings(&self, sky: RainForecast, mesh: &Mesh) -> Result<Warnings> {
        let mut warnings = Warnings::default();
        let RainForecast::Forecast(nowcast, Horizon { now_s, .. }) = sky else {
            return Ok(warnings);
        };
        let gateways = self.network.gateways();
        let in_clear_air = Paths::hops(mesh, &gateways);
        let down_at = |&minutes: &u32| {
            let from_s = now_s + 60.0 * f64::from(minutes);
            let until = STEPS.into_iter().find(|&next| next > minutes).unwrap_or(60);
            let horizon = Horizon { now_s, from_s, to_s: now_s + 60.0 * f64::from(until) };
            let ensemble = Ensemble::new(
                self.network,
                RainForecast::Forecast(nowcast, horizon),
                self.settings,
            )?;
            let (mut survives, mut reach) =
                (self.network.per_link(Scenarios::NONE), Reach::default());
            for link in mesh.links() {
                let outlook = self.link(link, &ensemble);
                // What lies beyond the radar's edge is no reason for an alarm.
                survives[link] =
                    if outlook.unknown > 0.5 { Scenarios::ALL } else { outlook.survives };
            }
            reach.search(mesh, &gateways, |link| survives[link]);
            let links: Vec<LinkIx> =
                mesh.links().filter(|&link| survives[link].lacks_most()).collect();
            let sites: Vec<SiteIx> = in_clear_air
                .order()
                .iter()
                .copied()
                .filter(|&site| reach.of[site].lacks_most())
                .collect();
            anyhow::Ok((minutes, links, sites))
        };
        let steps: Vec<_> = if STEPS.len() * mesh.links().count() < MIN_LINKS_FOR_THREADS {
            STEPS.iter().map(down_at).collect()
        } else {
            STEPS.par_iter().map(down_at).collect()
        };
        // The soonest comes last, and so stands.
        for step in steps.into_iter().rev() {
            let (minutes, links, sites) = step?;
            warnings.links.extend(links.into_iter().map(|link| (link, minutes)));
            warnings.sites.extend(sites.into_iter().map(|site| (site, minutes)));
        }
        Ok(warnings)
    }
}
