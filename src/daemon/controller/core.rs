//! All that the controller knows. It decides without I/O: what must be stored collects in a batch.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};
use tracing::{info, warn};

use super::courier::Contact;
use super::cycle::Cycle;
use super::operator::{OPERATOR_KEY, Overrides};
use super::resilience::Resilience;
use super::setup::Setup;
use crate::control::health::Observations;
use crate::control::rollout::{Rollout, Stage};
use crate::daemon::store::{Batch, Log, Store};
use crate::files::config::{Deployment, Mode};
use crate::model::geo::Position;
use crate::model::graph::{Connectivity, Mesh};
use crate::model::network::{LinkIx, Network, PerSite, SiteIx};
use crate::model::units::{Db, counted};
use crate::planning::{Alignment, Rules};
use crate::weather::levels::Level;
use crate::weather::radar::{MAPS_USED, RainMap};

const ROLLOUT_KEY: &str = "rollout";

/// A link that is down under more rain than this will come back.
const RAINY: Db = Db(3.0);

#[derive(Clone, Copy, Debug)]
pub struct Now {
    pub time: Timestamp,
    /// For timers, which a change of the clock must not disturb.
    pub uptime: Duration,
}

pub struct Core {
    pub(super) model: Arc<Deployment>,
    pub(super) now: Now,
    /// Names this run to the agents.
    pub(super) run: String,
    pub(super) batch: Batch,
    pub(super) database_error: Option<String>,
    /// The latest few, in order of time.
    pub(super) maps: Vec<Arc<RainMap>>,
    pub(super) levels: BTreeMap<LinkIx, [Level; 2]>,
    map_was_stale: bool,
    pub(super) seen: Observations,
    /// The links that count as up, and their state.
    pub(super) up: Vec<LinkIx>,
    pub(super) connectivity: Connectivity,
    pub(super) rollout: Rollout,
    pub(super) in_force: Alignment,
    stage: Stage,
    /// Whether the rollout has been blocked since it was last done.
    was_blocked: bool,
    pub(super) overrides: Overrides,
    /// Those of the files, with the overrides applied.
    pub(super) rules: Rules,
    pub(super) contacts: PerSite<Contact>,
    pub(super) cycle: Cycle,
    pub(super) resilience: Resilience,
    /// The positions that mobile sites have reported, and since when they have waited.
    pub(super) moved: BTreeMap<String, (Position, Duration)>,
    /// To be taken up once this turn is stored.
    pub(super) next: Option<Setup>,
    /// Each link's latest stored signal: its time, and its measured and expected level.
    pub(super) sampled: BTreeMap<LinkIx, (Timestamp, [f64; 2])>,
}

/// The installed links. Where the files do not say which those are, agents do; but among sites
/// that have none, in a mesh that has some, each listed link is taken to stand.
fn standing_at_first(network: &Network) -> Vec<LinkIx> {
    let has_agent = |site: SiteIx| network.sites()[site].url.is_some();
    let is_steered = network.site_ixs().any(has_agent);
    let stands = |&link: &LinkIx| {
        let link = &network.links()[link];
        link.is_installed() || (is_steered && !link.ends().into_iter().any(has_agent))
    };
    network.presumed_up().into_iter().filter(stands).collect()
}

impl Core {
    pub(super) async fn recover(
        model: Arc<Deployment>,
        store: &Store,
        uptime: Duration,
    ) -> Result<Core> {
        let now = Now { time: Timestamp::now(), uptime };
        let (network, config) = (&model.network, &model.config);
        let mut rollout = Rollout::new(
            network.clone(),
            config.rollout,
            &model.standing(&standing_at_first(network))?,
            uptime,
        );
        if let Some(saved) = store.state(ROLLOUT_KEY).await? {
            rollout.restore(saved);
        }
        let overrides: Overrides = store.state(OPERATOR_KEY).await?.unwrap_or_default();
        let rules = overrides.rules(network);
        rollout.obey(rules.clone());
        let mut seen =
            Observations::new(network, SignedDuration::from_secs_f64(config.report_lifetime_s));
        for stored in store.words().await? {
            if let Some((site, link)) =
                network.find(&stored.site).zip(network.find_link(&stored.site, &stored.peer))
            {
                seen.restore(network, site, link, stored.word);
            }
        }
        let maps = store
            .maps_until(
                Timestamp::MAX,
                if network.lat_lons().is_some() { MAPS_USED as u32 } else { 0 },
            )
            .await?;
        let mut core = Core {
            now,
            run: crate::control::protocol::random_hex()?,
            batch: Batch::default(),
            database_error: None,
            maps: maps.into_iter().map(Arc::new).collect(),
            levels: super::levels::recover(network, store).await?,
            map_was_stale: false,
            seen,
            up: Vec::new(),
            connectivity: Connectivity::of(&Mesh::new(network, [])),
            in_force: rollout.in_force(),
            rollout,
            stage: Stage::Done,
            was_blocked: false,
            overrides,
            rules,
            contacts: network.per_site(Contact::default()),
            cycle: Cycle::recover(&model, store).await?,
            resilience: Resilience::recover(store).await?,
            moved: BTreeMap::new(),
            next: None,
            sampled: BTreeMap::new(),
            model: model.clone(),
        };
        core.observe();
        core.resume_cycle()?;
        Ok(core)
    }

    pub(super) fn announce(&mut self) {
        let (sites, links) = (
            counted(self.network().sites().len(), "site"),
            counted(self.network().links().len(), "candidate link"),
        );
        self.event(
            "started",
            None,
            format!("started in {} mode with {sites} and {links}", self.model.config.mode),
        );
    }

    /// Takes over what the database does not hold from the core of another model.
    pub(super) fn inherit(&mut self, old: &mut Core) {
        (self.run, self.map_was_stale) = (old.run.clone(), old.map_was_stale);
        if self.network().lat_lons().is_some() {
            self.maps = std::mem::take(&mut old.maps);
        }
        let moved = |site: &SiteIx| self.model.network.find(old.network().id(*site));
        self.cycle.warnings.sites = old
            .cycle
            .warnings
            .sites
            .iter()
            .filter_map(|(site, &minutes)| Some((moved(site)?, minutes)))
            .collect();
        self.resilience.connectivity = old.resilience.connectivity;
        self.resilience.coverage = old.resilience.coverage;
        (self.stage, self.was_blocked) = (old.stage, old.was_blocked);
        if !self.is_pushing() || !old.is_pushing() {
            return;
        }
        self.rollout.inherit(&old.rollout);
        for (contact, was) in
            std::mem::take(&mut old.contacts).into_iter().zip(old.network().sites())
        {
            let is_the_same = |&site: &SiteIx| self.network().sites()[site].url == was.url;
            if let Some(site) = self.network().find(&was.id).filter(is_the_same) {
                if let Some(status) = &contact.status {
                    self.tell_rollout(site, status, contact.radios.as_ref());
                }
                self.contacts[site] = contact.handed_over();
            }
        }
    }

    pub fn network(&self) -> &Network {
        &self.model.network
    }

    pub(super) fn set_clock(&mut self, now: Now) {
        let old = std::mem::replace(&mut self.now, now);
        let jump = now.time.duration_since(old.time).as_secs_f64()
            - now.uptime.saturating_sub(old.uptime).as_secs_f64();
        if jump.abs() > 60.0 {
            self.event("clock_warning", None, format!("the clock jumped by {jump:+.0} s; maps and reports may look old until new ones come"));
        }
    }

    pub(super) fn event(&mut self, kind: &'static str, site: Option<SiteIx>, message: String) {
        self.event_with(kind, site, message, json!({}));
    }

    /// `body` is an object with further fields.
    pub(super) fn event_with(
        &mut self,
        kind: &'static str,
        site: Option<SiteIx>,
        message: String,
        mut body: Value,
    ) {
        let site = site.map(|site| self.model.network.id(site));
        let is_trouble =
            ["failed", "refused", "stale", "blocked", "held", "reverted", "warning", "loss"]
                .iter()
                .any(|end| kind.ends_with(end));
        match is_trouble {
            true => warn!(site, "{message}"),
            false => info!(site, "{message}"),
        }
        (body["kind"], body["message"]) = (kind.into(), message.into());
        self.batch.log(Log::Events, self.now.time, site, body);
    }

    pub(super) fn take_map(&mut self, map: RainMap, source: &str) {
        self.event("map_received", None, format!("radar map for {} from {source}", map.time));
        // It corrects one for the same time, and displaces any that a wrong clock let in.
        self.maps.retain(|known| known.time < map.time);
        self.maps.push(Arc::new(map));
        self.maps.drain(..self.maps.len().saturating_sub(MAPS_USED));
    }

    pub(super) fn is_stale(&self, map: &RainMap) -> bool {
        let max_age_s = i64::from(self.model.config.radar.max_age_s);
        max_age_s > 0 && self.now.time.duration_since(map.time).as_secs() > max_age_s
    }

    pub(super) fn is_pushing(&self) -> bool {
        self.model.config.mode != Mode::Observe
    }

    /// Does whatever the news and the time call for.
    pub(super) fn advance(&mut self) {
        let stale = self.maps.last().filter(|map| self.is_stale(map)).map(|map| map.time);
        if let Some(time) = stale.filter(|_| !self.map_was_stale) {
            self.event(
                "radar_stale",
                None,
                format!("the latest radar map, for {time}, is too old; running on reports alone"),
            );
        }
        if std::mem::replace(&mut self.map_was_stale, stale.is_some()) && stale.is_none() {
            self.event("radar_fresh", None, "there is a fresh radar map again".into());
        }
        if self.is_pushing() {
            self.roll_out();
        }
        self.observe();
        self.track_states();
    }

    fn roll_out(&mut self) {
        let Core { rollout, seen, now, .. } = self;
        for notice in rollout.advance(now.uptime, &|link| seen.is_up(link, now.time) == Some(false))
        {
            self.event(notice.kind, notice.site, notice.message);
        }
        if let Some(saved) = self.rollout.take_unsaved() {
            self.batch.state(ROLLOUT_KEY, &saved);
            self.in_force = self.rollout.in_force();
        }
        let progress = self.rollout.progress();
        match progress.stage {
            stage if stage == self.stage => {}
            Stage::Done => {
                if std::mem::take(&mut self.was_blocked) {
                    self.event(
                        "rollout_recovered",
                        None,
                        "nothing blocks the rollout any more".into(),
                    );
                }
                self.event("rollout_done", None, "every site has confirmed the plan".into())
            }
            Stage::Blocked => {
                self.was_blocked = true;
                self.event("rollout_blocked", None, progress.obstacles())
            }
            Stage::Running | Stage::Paused => {}
        }
        self.stage = progress.stage;
    }

    /// Without a report, a link is as it was ordered, or as the files say.
    fn observe(&mut self) {
        let network = &self.model.network;
        let presumed = |ix: LinkIx| {
            let link = &network.links()[ix];
            let is_untouched =
                || link.ends().iter().all(|&end| self.rollout.order(end).generation == 0);
            self.in_force.contains_key(&ix) || (link.spec.installed.is_none() && is_untouched())
        };
        let is_up =
            |&link: &LinkIx| self.seen.is_up(link, self.now.time).unwrap_or_else(|| presumed(link));
        let up: Vec<LinkIx> = network.link_ixs().filter(is_up).collect();
        if up != self.up {
            self.connectivity = Connectivity::of(&Mesh::new(network, up.iter().copied()));
            self.up = up;
        }
    }

    /// The links that are reported down, and are not merely being set up.
    pub(super) fn failed_links(&self) -> BTreeSet<LinkIx> {
        let has_failed = |&link: &LinkIx| {
            self.seen.has_failed(link, self.now.time) && !self.rollout.is_changing(link)
        };
        // Once its antennas turn, nothing is reported of a link. If no rain took it, it is no
        // better for that, and a plan that wanted it back would undo the move.
        let is_still_dead = |&link: &LinkIx| self.cycle.took_as_failed(link) && self.is_dry(link);
        let dead = self.rollout.dropping().filter(is_still_dead);
        self.model.network.link_ixs().filter(has_failed).chain(dead).collect()
    }

    /// Whether the radar sees too little rain on a link to explain its being down.
    pub(super) fn is_dry(&self, link: LinkIx) -> bool {
        let loss = self.cycle.outlook.as_ref().and_then(|outlook| outlook.links[link].radar_now);
        loss.is_none_or(|loss| loss < RAINY)
    }
}
