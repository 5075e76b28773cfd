//! A network with its link budgets and the settings that decide about it.

use std::ops::Deref;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::site_terrain::SiteTerrain;
use super::{Config, Edits, SitingArea, gear};
use crate::control::{ManagedNetwork, Mode};
use crate::files::inventory::{self, Files};
use crate::model::network::{Link, LinkIx, Network, Site, SiteIx};
use crate::model::radio::{Budget, Lengths};
use crate::model::units::{Db, Metres, counted};
use crate::transport::http::Server;
use crate::transport::keys::Keys;
use crate::weather::radar::{self, Area};

pub struct Deployment {
    pub config: Config,
    pub managed: Arc<ManagedNetwork>,
    pub siting_area: SitingArea,
    /// The network as the files have it, and what has been changed since.
    files: Arc<Network>,
    pub edits: Edits,
    /// What looks wrong in the files, short of an error.
    pub warnings: Vec<String>,
}

impl Deref for Deployment {
    type Target = ManagedNetwork;

    fn deref(&self) -> &ManagedNetwork {
        &self.managed
    }
}

fn is_too_long(link: &Link, budget: &Budget) -> bool {
    link.spec.given_capacity().is_none()
        && link.why_out_of_service().is_none()
        && budget.margin(Db(0.0)).0 < 0.0
}

impl Deployment {
    /// Reads the network files that the settings name.
    pub fn load(config: Config) -> Result<Deployment> {
        let named = &config.network;
        let sites = config.sites_file()?;
        let files = Files { sites, links: named.links.clone(), demands: named.demands.clone() };
        let inventory = inventory::read(&files)?;
        let mut network = inventory.network;
        if network.sites().iter().any(|site| site.is_inactive) {
            network = network.in_service()?;
        }
        let mut deployment =
            Deployment::assemble(config, Arc::new(network), Edits::default(), None)?;
        deployment.warnings.splice(..0, inventory.warnings);
        Ok(deployment)
    }

    /// The same files, with other edits.
    pub fn edited(&self, edits: Edits) -> Result<Deployment> {
        Deployment::assemble(
            self.config.clone(),
            self.files.clone(),
            edits,
            self.siting_area.terrain.as_ref(),
        )
    }

    fn assemble(
        config: Config,
        files: Arc<Network>,
        edits: Edits,
        read_before: Option<&SiteTerrain>,
    ) -> Result<Deployment> {
        let named = &config.network;
        let is_listed = named.links.is_some() || !files.links().is_empty();
        let has_mobile_site = files.sites().iter().any(|site| site.mobile);
        let has_terrain = !config.terrain.files.is_empty();
        if is_listed
            && !named.installed
            && !has_mobile_site
            && !has_terrain
            && edits == Edits::default()
        {
            return Deployment::with_edits(config, files, edits, None);
        }
        let (mut network, roaming) = edits.apply(&files)?;
        if named.installed {
            network = network.with_installed(&network.presumed_up());
        }
        let mut warnings = Vec::new();
        let terrain = has_terrain
            .then(|| SiteTerrain::for_network(&config, &network, read_before, &mut warnings))
            .transpose()?;
        if let Some(terrain) = &terrain {
            warnings.extend(terrain.warnings(&network));
            network = terrain.with_true_heights(network);
        }
        if !is_listed || !roaming.is_empty() {
            let listed = files
                .links()
                .iter()
                .filter(|link| link.spec.medium.is_radio())
                .map(|link| link.line.length.0)
                .reduce(f64::max);
            let longest = named.max_link().or(listed.map(Metres));
            let sees_all = |site: SiteIx| !is_listed || roaming.binary_search(&site).is_ok();
            let lengths = Lengths { shortest: named.min_spacing_m, longest };
            let is_blocked = |ends: [&Site; 2], frequency_ghz| {
                let clearance = terrain.as_ref().and_then(|it| it.clearance(ends, frequency_ghz));
                clearance.is_some_and(|clearance| !clearance.clear)
            };
            network = config.equipment()?.bridge(network, lengths, sees_all, is_blocked)?;
        }
        let mut deployment = Deployment::with_edits(config, Arc::new(network), edits, terrain)?;
        deployment.warnings.extend(warnings);
        Ok(Deployment { files, ..deployment })
    }

    /// With the candidate sites.
    pub fn whole(&self) -> &Network {
        self.siting_area.whole.as_ref().unwrap_or(&self.network)
    }

    pub fn new(config: Config, whole: Network) -> Result<Deployment> {
        Deployment::with_edits(config, Arc::new(whole), Edits::default(), None)
    }

    /// `whole` already has the edits.
    fn with_edits(
        config: Config,
        whole: Arc<Network>,
        edits: Edits,
        terrain: Option<SiteTerrain>,
    ) -> Result<Deployment> {
        let has_candidates = whole.sites().iter().any(|site| site.candidate);
        let network = if has_candidates { Arc::new(whole.built()?) } else { whole.clone() };
        let budgets = config.equipment()?.budgets(&network)?;
        let too_long: Vec<LinkIx> = budgets
            .keys()
            .filter(|&link| is_too_long(&network.links()[link], &budgets[link]))
            .collect();
        let warning = too_long.first().map(|&link| {
            format!(
                "the radios cannot bridge {} even in clear air, such as {} ({:.1} km); check the radio profile",
                counted(too_long.len(), "listed link"),
                network.name(link),
                network.links()[link].line.length.km()
            )
        });
        Ok(Deployment {
            siting_area: SitingArea::load(&config, Some(whole.clone()), terrain)?,
            files: whole,
            managed: Arc::new(ManagedNetwork {
                network,
                budgets,
                settings: config.control_settings(),
                removed_sites: edits.removed().clone(),
            }),
            edits,
            config,
            warnings: warning.into_iter().collect(),
        })
    }

    /// Refuses what the daemon cannot run with, and warns of what would hold it back.
    pub fn prepare_to_serve(&self) -> Result<(Option<Keys>, Vec<String>)> {
        let security = &self.config.security;
        Server::check(self.config.listen, security.keys.is_some())?;
        ensure!(
            security.tls || self.config.listen.ip().is_loopback(),
            "tls = false would send tokens in the clear; it is only for loopback, behind a proxy"
        );
        let keys = security.keys.as_deref().map(Keys::read).transpose()?;
        let about_keys =
            keys.as_ref().map(|keys| keys.check(&self.network)).transpose()?.unwrap_or_default();
        Ok((keys, [self.warnings.clone(), about_keys, self.check_for_serving()?].concat()))
    }

    fn check_for_serving(&self) -> Result<Vec<String>> {
        let (network, radar) = (&self.network, &self.config.radar);
        if radar.has_source() {
            self.radar_options()?;
        }
        radar.header_file.as_deref().map(crate::transport::keys::Secret::read).transpose()?;
        let mut warnings = gear::check(network, &self.config)?;
        if network.gateways().is_empty() {
            warnings.push("no site is a gateway, so the mesh always counts as disconnected".into());
        }
        if self.config.mode == Mode::Observe {
            return Ok(warnings);
        }
        let mut agentless =
            network.sites().iter().filter(|site| site.url.is_none() && site.router.is_none());
        if let Some(first) = agentless.next() {
            let count = counted(1 + agentless.count(), "site");
            warnings.push(format!(
                "the links of {count} with no url and no router, such as {}, cannot be changed",
                first.id
            ));
        }
        let is_unstated = |link: &&Link| {
            let lacks_radio =
                |end| link.takes_radio(end) && link.spec.radios[link.side(end)].is_none();
            let lacks_channel = link.spec.medium.is_radio() && link.spec.channel.is_none();
            let has_agent = link.ends().iter().any(|&end| network.sites()[end].url.is_some());
            has_agent
                && link.is_installed()
                && (lacks_channel || link.ends().into_iter().any(lacks_radio))
        };
        let unstated = network.links().iter().filter(is_unstated).count();
        if unstated > 0 {
            warnings.push(format!(
                "the links file gives no channel, radio_a or radio_b for {}; unless the drivers report them, \
                 the first push waits until every agent reports, and then chooses its own",
                counted(unstated, "installed link")
            ));
        }
        Ok(warnings)
    }

    /// How to read a map so that only the part around the network is kept.
    pub fn radar_options(&self) -> Result<radar::Options> {
        let points = (self.network.lat_lons())
            .context("radar needs sites with lat and lon, not a floor plan")?;
        let margin = Metres(self.config.radar.margin_km * 1000.0);
        Ok(radar::Options {
            area: Some(Area { points: points.raw, margin }),
            ..self.config.radar.options()?
        })
    }
}
