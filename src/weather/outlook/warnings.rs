//! Which links and sites the rain is likely to take within the hour, and when.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use anyhow::Result;
use rayon::prelude::*;
use serde::Serialize;

use super::forecast::Ensemble;
use super::{Forecaster, Horizon, MIN_LINKS_FOR_THREADS, RainForecast, Reach, Scenarios};
use crate::model::graph::{Mesh, Paths};
use crate::model::network::{LinkIx, LinkKey, Network, SiteIx};

/// The periods that are forecast, each from one of these minutes to the next. Later periods are
/// less certain, and so longer.
const PERIOD_BOUNDS_MIN: [u32; 9] = [0, 5, 10, 15, 20, 30, 40, 50, 60];

/// A link with more of its path than this outside the radar's coverage raises no warning.
const MAX_UNKNOWN_SHARE: f64 = 0.5;

/// The minutes from now until each link or site is down in most scenarios. 0 is now.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Warnings {
    pub links: BTreeMap<LinkIx, u32>,
    /// Only sites that the mesh reaches in clear air are listed.
    pub sites: BTreeMap<SiteIx, u32>,
}

/// One warning as users see it.
#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
#[serde(untagged)]
pub enum Warning {
    Site {
        site: String,
        down_in_min: u32,
    },
    Link {
        a: String,
        b: String,
        #[serde(skip_serializing_if = "Option::is_none")]
        id: Option<String>,
        down_in_min: u32,
    },
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let when =
            |minutes: &u32| if *minutes == 0 { "now".into() } else { format!("in {minutes} min") };
        match self {
            Warning::Site { site, down_in_min } => {
                write!(f, "{site} is likely cut off {}", when(down_in_min))
            }
            Warning::Link { a, b, id, down_in_min } => {
                let link = LinkKey::new([a.clone(), b.clone()], id.clone());
                write!(f, "{link} is likely down {}", when(down_in_min))
            }
        }
    }
}

impl Warnings {
    /// The sites and then the links, each the soonest first.
    pub fn named(&self, network: &Network, max_of_each: usize) -> Vec<Warning> {
        let sites = soonest(&self.sites).take(max_of_each).map(|(down_in_min, site)| {
            Warning::Site { site: network.id(site).into(), down_in_min }
        });
        let links = soonest(&self.links).take(max_of_each).map(|(down_in_min, link)| {
            let [a, b] = network.ids(link);
            Warning::Link { a, b, id: network.links()[link].id(), down_in_min }
        });
        sites.chain(links).collect()
    }
}

/// Each entry as its minutes and its index, the soonest first.
fn soonest<Ix: Copy + Ord>(minutes: &BTreeMap<Ix, u32>) -> impl Iterator<Item = (u32, Ix)> {
    minutes.iter().map(|(&ix, &minutes)| (minutes, ix)).collect::<BTreeSet<_>>().into_iter()
}

/// What is down in most scenarios of one period.
struct Outages {
    links: Vec<LinkIx>,
    sites: Vec<SiteIx>,
}

impl Forecaster<'_> {
    /// The warnings for the mesh as it is. Only a nowcast looks ahead, so other forecasts give none.
    pub fn warnings(&self, forecast: RainForecast, mesh: &Mesh) -> Result<Warnings> {
        let mut warnings = Warnings::default();
        let RainForecast::Forecast(nowcast, Horizon { now_s, .. }) = forecast else {
            return Ok(warnings);
        };
        let in_clear_air = Paths::hops(mesh, &self.network.gateways());
        let outages_in = |period: &[u32]| {
            let [from_s, to_s] =
                [period[0], period[1]].map(|minutes| now_s + 60.0 * f64::from(minutes));
            let forecast = RainForecast::Forecast(nowcast, Horizon { now_s, from_s, to_s });
            self.outages(forecast, mesh, in_clear_air.order())
        };
        let link_forecasts = (PERIOD_BOUNDS_MIN.len() - 1) * mesh.links().count();
        let by_period: Vec<Result<Outages>> = if link_forecasts < MIN_LINKS_FOR_THREADS {
            PERIOD_BOUNDS_MIN.windows(2).map(outages_in).collect()
        } else {
            PERIOD_BOUNDS_MIN.par_windows(2).map(outages_in).collect()
        };

        for (minutes, outages) in PERIOD_BOUNDS_MIN.into_iter().zip(by_period) {
            let Outages { links, sites } = outages?;
            for link in links {
                warnings.links.entry(link).or_insert(minutes);
            }
            for site in sites {
                warnings.sites.entry(site).or_insert(minutes);
            }
        }
        Ok(warnings)
    }

    /// The links of `mesh`, and those of `sites`, that are down in most scenarios.
    fn outages(&self, forecast: RainForecast, mesh: &Mesh, sites: &[SiteIx]) -> Result<Outages> {
        let ensemble = Ensemble::new(self.network, forecast, self.settings)?;
        let mut survives = self.network.per_link(Scenarios::NONE);
        for link in mesh.links() {
            let (scenarios, unknown) = self.survival(link, &ensemble);
            survives[link] = if unknown > MAX_UNKNOWN_SHARE { Scenarios::ALL } else { scenarios };
        }
        let mut reach = Reach::default();
        reach.search(mesh, &self.network.gateways(), |link| survives[link]);
        Ok(Outages {
            links: mesh.links().filter(|&link| survives[link].lacks_most()).collect(),
            sites: sites.iter().copied().filter(|&site| reach.of[site].lacks_most()).collect(),
        })
    }
}
