//! Simulated radios. A link works when both ends point at each other and the rain allows it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::Result;

use crate::agent::Driver;
use crate::control::protocol::{DriverReport, LinkConfig, LinkReport, SiteConfig};
use crate::control::rollout::{End, Ends};
use crate::files::config::Deployment;
use crate::model::graph::{Connectivity, Mesh};
use crate::model::network::{LinkIx, PerSite, SiteIx};
use crate::model::units::{Dbm, round};
use crate::weather::outlook::{Outlook, RainForecast};

pub struct World {
    model: Arc<Deployment>,
    state: Mutex<State>,
}

struct State {
    sites: PerSite<Ends>,
    weather: Outlook,
}

/// How a mesh fares at one moment.
pub struct Tally {
    pub links_down: usize,
    pub sites_cut_off: usize,
}

impl World {
    pub fn new(model: Arc<Deployment>) -> Result<World> {
        let network = &model.network;
        let mut sites = network.per_site(Ends::new());
        for (link, setup) in model.standing(&network.installed())? {
            for (side, site) in network.links()[link].ends().into_iter().enumerate() {
                sites[site].insert(link, End::of(&setup, side));
            }
        }
        let state = Mutex::new(State { sites, weather: model.outlook(RainForecast::Clear)? });
        Ok(World { model, state })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn set_weather(&self, sky: RainForecast) -> Result<()> {
        let weather = self.model.outlook(sky)?;
        self.state().weather = weather;
        Ok(())
    }

    fn is_aligned(&self, state: &State, link: LinkIx) -> bool {
        let [a, b] = self.model.network.links()[link]
            .ends()
            .map(|end| Some(state.sites[end].get(&link)?.channel));
        a.is_some() && a == b
    }

    /// The links whose antennas point at each other now.
    pub fn aligned(&self) -> Vec<LinkIx> {
        let state = self.state();
        self.model.network.link_ixs().filter(|&link| self.is_aligned(&state, link)).collect()
    }

    pub fn tally(&self, links: &[LinkIx]) -> Tally {
        let state = self.state();
        let up: Vec<LinkIx> =
            links.iter().copied().filter(|&link| state.weather.links[link].usable()).collect();
        let links_down = links.len() - up.len();
        Tally {
            links_down,
            sites_cut_off: Connectivity::of(&Mesh::new(&self.model.network, up)).unreachable.len(),
        }
    }
}

/// One site's driver.
pub struct Radios {
    pub world: Arc<World>,
    pub site: SiteIx,
}

impl Driver for Radios {
    async fn apply(&self, config: &SiteConfig) -> Result<()> {
        self.world.state().sites[self.site] =
            LinkConfig::ends(&self.world.model.network, self.site, &config.links);
        Ok(())
    }

    async fn report(&self) -> Result<DriverReport> {
        let (model, state) = (&self.world.model, self.world.state());
        let report = |(&link, end): (&LinkIx, &End)| {
            let weather = &state.weather.links[link];
            let up = weather.usable() && self.world.is_aligned(&state, link);
            LinkReport {
                peer: model.network.id(model.network.links()[link].peer(self.site)).into(),
                up,
                rssi_dbm: up
                    .then(|| Dbm(round((model.budgets[link].clear_rssi - weather.fade).0, 1))),
                radio: Some(end.radio),
                channel: Some(end.channel),
                route_cost: Some(end.route_cost),
                hellos: None,
            }
        };
        Ok(DriverReport {
            links: state.sites[self.site].iter().map(report).collect(),
            position: None,
        })
    }
}
