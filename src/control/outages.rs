//! Tells operators, site by site, when one loses its last path or its redundancy, and when it is back.
//!
//! Sites that go down together are one piece of news. Each has its own event and its own outage, but
//! all except one are marked as reported with that one, and webhooks leave those out.

mod alarms;
mod blame;
mod evidence;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::event::Company;
use super::{Event, Now};
use crate::model::graph::{Blocks, Mesh, Roots};
use crate::model::network::{LinkIx, Network, PerSite, Renumbering, SiteIx};
use alarms::{Alarms, Changed, due};
use blame::Failure;
use evidence::Evidence;

/// Time enough for reports of one failure, sent at the same moment, to arrive.
const CONFIRM_DOWN: Duration = Duration::from_secs(2);
/// Time enough for a whole round of reports, at the agents' default pace.
const AWAIT_REPORTS: Duration = Duration::from_secs(6);
const CONFIRM_EXPOSED: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Cause {
    Rain,
    /// The site itself has failed, as in a power cut.
    Site,
    /// A site on its way to a gateway is down.
    Upstream,
    Unknown,
}

/// A time in which a site had no path to a gateway.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Outage {
    pub site: String,
    pub since: Timestamp,
    /// `null` while it lasts.
    pub until: Option<Timestamp>,
    /// The likely one.
    pub cause: Cause,
    /// The site whose event told of this outage too, such as the hub that it hangs on.
    pub reported_with: Option<String>,
}

#[derive(Clone, Copy)]
pub enum LastHeard {
    /// The site has not reported since the controller started.
    Never,
    At(Duration),
    /// It sends no reports, and the link state no longer has it.
    Vanished,
}

/// The mesh at one moment.
pub struct Sighting<'a> {
    pub network: &'a Network,
    /// In ascending order.
    pub up: &'a [LinkIx],
    /// The links that should be up, whether they are or not.
    pub expected: &'a dyn Fn() -> Vec<LinkIx>,
    pub is_rainy: &'a dyn Fn(LinkIx) -> bool,
    pub last_heard: &'a dyn Fn(SiteIx) -> LastHeard,
    /// Whether the site last reported the link as not up.
    pub has_reported_down: &'a dyn Fn(SiteIx, LinkIx) -> bool,
    /// How long a move that is under way may keep a site without its second path.
    pub move_time: Option<Duration>,
    /// How long a site must be well again before that is told.
    pub recover_after: Duration,
}

#[derive(Default)]
pub struct News {
    pub events: Vec<Event>,
    /// Those that began or ended.
    pub outages: Vec<Outage>,
    /// All the sites that are known to have lost their redundancy, if that has changed.
    pub exposed_sites: Option<Vec<String>>,
}

#[derive(Clone)]
pub struct SiteOutages {
    /// The links that were up at the last sighting. `None` before the first.
    up: Option<Vec<LinkIx>>,
    /// When each link that is down was first seen so.
    lost_at: BTreeMap<LinkIx, Duration>,
    /// `None` for a site with no path.
    weak_points: PerSite<Option<u32>>,
    down: Alarms,
    exposed: Alarms,
    open: BTreeMap<SiteIx, Outage>,
}

impl SiteOutages {
    /// Carries on with the outages that were `open`. It also returns, as ended, those whose site is gone.
    pub fn new(network: &Network, open: Vec<Outage>, now: Timestamp) -> (SiteOutages, Vec<Outage>) {
        let mut outages = SiteOutages {
            up: None,
            lost_at: BTreeMap::new(),
            weak_points: network.per_site(None),
            down: Alarms::new(network),
            exposed: Alarms::new(network),
            open: BTreeMap::new(),
        };
        let mut ended = Vec::new();
        for outage in open {
            match network.find(&outage.site) {
                Some(site) => {
                    outages.down.raise(site);
                    outages.open.insert(site, outage);
                }
                None => ended.push(outage.ended_at(now)),
            }
        }
        (outages, ended)
    }

    /// Remembers that the loss of these sites' redundancy has been told.
    pub fn restore_exposed(&mut self, network: &Network, ids: &[String]) {
        ids.iter().filter_map(|id| network.find(id)).for_each(|site| self.exposed.raise(site));
    }

    /// Returns the outages that end because their site is gone.
    pub fn reconfigure(
        &mut self,
        network: &Network,
        renumbering: &Renumbering,
        now: Timestamp,
    ) -> Vec<Outage> {
        let (mut new, ended) =
            SiteOutages::new(network, self.open.values().cloned().collect(), now);
        new.lost_at = renumbering.link_map(&self.lost_at);
        new.down.inherit(&self.down, renumbering);
        new.exposed.inherit(&self.exposed, renumbering);
        *self = new;
        ended
    }

    /// The outages that last, by site.
    pub fn open(&self) -> &BTreeMap<SiteIx, Outage> {
        &self.open
    }

    /// Whether no single failure would cut the site off.
    pub fn is_protected(&self, site: SiteIx) -> bool {
        self.weak_points[site] == Some(0)
    }

    pub fn update(&mut self, sighting: &Sighting, now: Now) -> News {
        let mut news = News::default();
        self.follow_links(sighting, now.uptime);
        self.watch_paths(sighting, now, &mut news);
        self.watch_redundancy(sighting, now, &mut news);
        news
    }

    fn watch_paths(&mut self, sighting: &Sighting, now: Now, news: &mut News) {
        let network = sighting.network;
        let evidence = Evidence { sighting, lost_at: &self.lost_at, now: now.uptime };
        let has_path = |site: SiteIx| self.weak_points[site].is_some();
        let is_down = |site: SiteIx| match network.sites()[site].gateway {
            true => evidence.is_dead_gateway(site, self.open.contains_key(&site), has_path),
            false => !has_path(site),
        };
        let (gone, back) =
            self.down.update(|site| Some(is_down(site)), sighting.recover_after, now);

        let has_waited = |site: &SiteIx, wait: Duration| gone[site].uptime + wait <= now.uptime;
        if gone.keys().any(|site| has_waited(site, CONFIRM_DOWN)) {
            for failure in blame::failures(&evidence, &gone, is_down) {
                let wait = if failure.awaits_a_report { AWAIT_REPORTS } else { CONFIRM_DOWN };
                if failure.sites.iter().any(|(site, _)| has_waited(site, wait)) {
                    self.begin_outages(network, failure, &gone, news);
                }
            }
        }
        self.end_outages(network, &back, news);
    }

    fn watch_redundancy(&mut self, sighting: &Sighting, now: Now, news: &mut News) {
        let network = sighting.network;
        let is_exposed = |site: SiteIx| self.weak_points[site].map(|count| count > 0);
        let (rising, protected) = self.exposed.update(is_exposed, sighting.recover_after, now);
        let exposed = due(rising, CONFIRM_EXPOSED + sighting.move_time.unwrap_or_default(), now);
        if exposed.is_empty() && protected.is_empty() {
            return;
        }
        exposed.keys().for_each(|&site| self.exposed.raise(site));
        for (site, company) in companies(network, &Vec::from_iter(exposed.into_keys())) {
            news.events.push(Event::RedundancyLost { site, company });
        }
        for (site, company) in companies(network, &Vec::from_iter(protected.into_keys())) {
            news.events.push(Event::RedundancyRestored { site, company });
        }
        news.exposed_sites =
            Some(self.exposed.raised().map(|site| network.id(site).into()).collect());
    }

    fn follow_links(&mut self, sighting: &Sighting, now: Duration) {
        let (network, up) = (sighting.network, sighting.up);
        if self.up.as_deref() == Some(up) {
            return;
        }
        let analyse = |links: &[LinkIx]| {
            Blocks::of(&Mesh::new(network, links.iter().copied()), &Roots::gateways(network))
        };
        if self.up.is_none() {
            // A site that should have a path is missed even if it has not been seen with one.
            let when_whole = analyse(&(sighting.expected)());
            when_whole.order().iter().for_each(|&site| self.down.arm(site));
        }
        let before = self.up.replace(up.to_vec()).unwrap_or_default();
        let is_up = |link: &LinkIx| up.binary_search(link).is_ok();
        self.lost_at.retain(|link, _| !is_up(link));
        self.lost_at.extend(before.into_iter().filter(|link| !is_up(link)).map(|link| (link, now)));
        let blocks = analyse(up);
        self.weak_points = network.site_ixs().map(|site| blocks.weak_points(site)).collect();
    }

    fn begin_outages(
        &mut self,
        network: &Network,
        failure: Failure,
        since: &Changed,
        news: &mut News,
    ) {
        let sites: Vec<SiteIx> = failure.sites.iter().map(|&(site, _)| site).collect();
        for ((ix, cause), (site, company)) in
            failure.sites.into_iter().zip(companies(network, &sites))
        {
            let reported_with = company.reported_with().map(String::from);
            let outage = Outage {
                site: site.clone(),
                since: since[&ix].time,
                until: None,
                cause,
                reported_with,
            };
            self.down.raise(ix);
            self.open.insert(ix, outage.clone());
            news.outages.push(outage);
            news.events.push(Event::SiteDown { site, cause, company });
        }
    }

    /// Sites that went down together and are back together are again one piece of news.
    fn end_outages(&mut self, network: &Network, back: &Changed, news: &mut News) {
        let mut groups: BTreeMap<String, BTreeSet<(bool, SiteIx)>> = BTreeMap::new();
        let mut ended = BTreeMap::new();
        for (&site, returned) in back {
            let Some(outage) = self.open.remove(&site) else { continue };
            let leader = outage.reported_with.clone().unwrap_or(outage.site.clone());
            groups.entry(leader).or_default().insert((outage.reported_with.is_some(), site));
            ended.insert(site, outage.ended_at(returned.time));
        }
        for (leader, group) in groups {
            let sites: Vec<SiteIx> = group.into_iter().map(|(_, site)| site).collect();
            let is_left = |outage: &&Outage| outage.reported_with.as_ref() == Some(&leader);
            let still_down = self.open.values().filter(is_left).count();
            for (ix, (site, company)) in sites.iter().zip(companies(network, &sites)) {
                let Outage { since, until, cause, .. } = ended[ix];
                let lasted = until.unwrap_or(since).duration_since(since).unsigned_abs();
                news.events.push(Event::SiteUp { site, cause, lasted, still_down, company });
            }
        }
        news.outages.extend(ended.into_values());
    }
}

impl Outage {
    /// The clock may have been set back since it began.
    fn ended_at(self, time: Timestamp) -> Outage {
        Outage { until: Some(time.max(self.since)), ..self }
    }
}

/// Each site's id, and its place in one piece of news that the first of them leads.
fn companies(network: &Network, sites: &[SiteIx]) -> Vec<(String, Company)> {
    let ids: Vec<String> = sites.iter().map(|&site| network.id(site).into()).collect();
    let Some((leader, others)) = ids.split_first() else { return Vec::new() };
    let followers = others.iter().map(|id| (id.clone(), Company::ReportedWith(leader.clone())));
    [(leader.clone(), Company::Leads(others.to_vec()))].into_iter().chain(followers).collect()
}

#[cfg(test)]
mod tests;
