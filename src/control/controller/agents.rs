//! The controller's dealings with the sites: reports in, pushes out.

use super::State;
use crate::control::health::{LinkObservation, Novelty};
use crate::control::polled_ends::Source;
use crate::control::protocol::{
    AgentStatus, LinkConfig, LinkReport, Push, Receipt, Report, SiteConfig,
};
use crate::control::records::{PushRecord, ReportRecord, Row};
use crate::control::rollout::AgentReport;
use crate::control::{Action, Delivery, Message, Refusal, Reply, RequestId, mobile};
use crate::model::network::{LinkIx, Network, Site, SiteIx};
use crate::model::units::Dbm;

/// A stored report keeps this many more links than its site has candidates, with names of up to this
/// length. A report may be a megabyte, and a faulty driver must not fill the disk with them.
const MAX_UNKNOWN_PEERS: usize = 64;
const MAX_PEER_CHARS: usize = Site::MAX_ID_CHARS;

impl State {
    /// A report is stored before it takes effect, so one that is refused has none.
    pub(super) fn queue_report(&mut self, id: RequestId, report: Report) -> Result<(), Refusal> {
        let network = &self.managed.network;
        let Some(site) = network.find(&report.site) else {
            return Err(Refusal::Invalid(format!(
                "there is no site {:?} in the sites file",
                report.site
            )));
        };
        if let Some(position) = report.position {
            mobile::check_position(&network.sites()[site], position)
                .map_err(|error| Refusal::Invalid(format!("{error:#}")))?;
        }
        let body = ReportRecord {
            links: clipped(network, site, &report.links),
            complete: report.complete,
        };
        let row = Row { time: self.now.time, site: report.site.clone(), body };
        self.journal.batch().reports.push(row);
        self.journal.queue_report(id, report);
        Ok(())
    }

    /// Returns the reply, unless the report changed something that must be stored first.
    pub(super) fn apply_report(&mut self, id: RequestId, report: Report) -> Option<Action> {
        let network = self.managed.network.clone();
        let site = network.find(&report.site);
        let is_unknown = |link: &&LinkReport| {
            site.and_then(|site| network.reported_link(site, &link.peer, link.id.as_deref()))
                .is_none()
        };
        let ignored =
            report.links.iter().filter(is_unknown).map(|link| link.peer.clone()).collect();
        let receipt = Reply::Receipt(Receipt { controller: self.run.clone(), ignored });
        // The site may have been removed by a change in the same commit.
        let novelty = site.map(|site| self.take_report(site, report));
        if novelty == Some(Novelty::Changed) {
            self.journal.reply_after_commit(id, receipt);
            return None;
        }
        Some(Action::Reply(id, Ok(receipt)))
    }

    fn take_report(&mut self, site: SiteIx, report: Report) -> Novelty {
        let Report { mut links, complete, agent, position, is_polled, .. } = report;
        if agent.as_ref().is_some_and(|status| !self.contacts.is_current(site, status)) {
            return Novelty::None;
        }
        self.contacts.note_report(site, self.now.uptime);
        if let Some(position) = position {
            self.mobile_sites.note(&self.managed.network.sites()[site], position, self.now.uptime);
        }
        if let Some(status) = &agent {
            name_older_links(self.network(), site, &status.generations.confirmed_links, &mut links);
        }
        self.note_powers(site, &links);
        let observations = self.observations_in(site, &mut links, complete);
        if let Some(status) = agent {
            let (generation, received) = (status.generations.applied, self.now.uptime);
            self.take_status(
                site,
                status,
                complete.then_some(AgentReport { generation, received, links }),
            );
            match self.rollout.outstanding(site) {
                Some(_) => self.contacts.retry_soon(site),
                None => self.note_success(site),
            }
        }
        self.health.note_report(site, self.now.time);
        let source = if is_polled { Source::Radio } else { Source::Other };
        let observe = |(link, seen)| self.observe(site, link, seen, source);
        observations.into_iter().map(observe).max().unwrap_or(Novelty::None)
    }

    fn note_powers(&mut self, site: SiteIx, links: &[LinkReport]) {
        let network = &self.managed.network;
        for reported in links.iter().filter(|link| link.tx_dbm.or(link.peer_tx_dbm).is_some()) {
            if let Some(link) = network.reported_link(site, &reported.peer, reported.id.as_deref())
            {
                self.signals.note_powers(site, link, reported, self.now.time);
            }
        }
    }

    /// Where a link counts hellos, this also sets its `up` by them. Only a `complete` report says
    /// anything about the links that it leaves out.
    fn observations_in(
        &self,
        site: SiteIx,
        links: &mut [LinkReport],
        complete: bool,
    ) -> Vec<(LinkIx, LinkObservation)> {
        let (network, time) = (self.network(), self.now.time);
        let (mut observations, mut in_doubt) = (Vec::new(), Vec::<LinkIx>::new());
        for reported in links {
            let Some(link) = network.reported_link(site, &reported.peer, reported.id.as_deref())
            else {
                // It may be about any of several links, so none of them is known to be absent.
                let peer = network.find(&reported.peer).filter(|_| reported.id.is_none());
                in_doubt
                    .extend(peer.into_iter().flat_map(|peer| network.links_between(site, peer)));
                continue;
            };
            if let Some(hellos) = reported.hellos {
                let last = self.health.fresh(link, time)[network.links()[link].side(site)];
                reported.up = hellos.is_up(last.map_or(reported.up, |last| last.is_up()));
            }
            observations.push((link, LinkObservation::new(time, reported.up, reported.rssi_dbm)));
        }
        let reported = observations.len();
        for &link in
            network.links_at(site).iter().filter(|link| complete && !in_doubt.contains(link))
        {
            // A driver that reads only radios says nothing of cables and tunnels by leaving them out.
            let is_radio = network.links()[link].spec.medium.is_radio();
            if is_radio && observations[..reported].iter().all(|&(other, _)| other != link) {
                observations.push((link, LinkObservation::absent(time)));
            }
        }
        observations
    }

    pub(super) fn observe(
        &mut self,
        site: SiteIx,
        link: LinkIx,
        observation: LinkObservation,
        source: Source,
    ) -> Novelty {
        let about = &self.managed.network.links()[link];
        let (end, lifetime) = ((link, about.side(site)), self.managed.settings.report_lifetime);
        let merged = match about.device(site) {
            Some(_) => self.polled_ends.merge(end, source, observation, lifetime),
            None => observation,
        };
        let novelty = self.health.observe(site, link, merged, self.now.uptime);
        if novelty != Novelty::None {
            let key = self.managed.network.key_from(site, link);
            self.journal.batch().observations.insert(key, merged);
        }
        if let Some(rssi) = observation.rssi {
            self.take_level(site, link, rssi);
        }
        novelty
    }

    fn take_level(&mut self, site: SiteIx, link: LinkIx, rssi: Dbm) {
        let rssi = self.signals.at_dry_power(site, link, rssi, self.now.time);
        // An antenna that is still turning says nothing about the weather.
        let is_settled = !self.rollout.is_changing(link);
        // Learning comes first, so that a first reading is not taken for a fade below the link budget.
        if is_settled {
            let finding =
                self.signals.learn(site, link, rssi, self.plans.radar_loss(link), self.now.time);
            self.record(finding);
        }
        let Some(measurement) = self.signals.measurement(site, link, rssi) else { return };
        if self.follows_measurements() {
            self.route_costs.measure(link, measurement, self.now.uptime);
        }
        if is_settled {
            self.fade_alarms.measure(link, measurement, self.now.uptime);
        }
    }

    fn take_status(&mut self, site: SiteIx, status: AgentStatus, report: Option<AgentReport>) {
        if self.managed.is_pushing() {
            self.rollout.hear(
                site,
                &status.generations,
                report.as_ref(),
                &self.managed.removed_sites,
            );
        }
        let driver_failure = self.contacts.note_status(site, status, report);
        self.record(driver_failure);
    }

    fn note_success(&mut self, site: SiteIx) {
        let recovery = self.contacts.note_success(site);
        self.record(recovery);
    }

    /// Each outstanding push, and a hello to each site whose report is missed.
    pub(super) fn messages_to_send(&mut self) -> Vec<Action> {
        // An agent's status can change the rollout between two decisions. That is stored first too.
        if !self.managed.is_pushing() || self.rollout.has_unsaved() {
            return Vec::new();
        }
        let message = |site: SiteIx| {
            let push = self.push_for(site);
            let is_needed = push.is_some() || self.misses_report(site);
            is_needed.then(|| (site, Message { site: self.network().id(site).into(), push }))
        };
        let messages = self.contacts.available(self.now.uptime).filter_map(message).collect();
        let messages = self.contacts.begin_requests(messages).into_iter();
        messages.map(|message| Action::Send(Box::new(message))).collect()
    }

    fn push_for(&self, site: SiteIx) -> Option<Push> {
        let desired = self.rollout.outstanding(site)?;
        Some(Push {
            config: SiteConfig {
                site: self.network().id(site).into(),
                generation: desired.generation,
                links: self.rollout.link_configs(site),
            },
            phase: desired.phase,
            revert_after_s: self.managed.settings.rollout.revert_after().as_secs_f64(),
            controller: self.run.clone(),
            agent: self.contacts.status(site)?.run.clone(),
        })
    }

    fn misses_report(&self, site: SiteIx) -> bool {
        let refresh_after = self.managed.settings.rollout.max_evidence_age() / 2;
        let is_ageing = |reported_at| self.now.uptime > reported_at + refresh_after;
        self.contacts.status(site).is_none()
            || self.health.is_silent(site, self.now.time)
            || (self.contacts.reported_at(site).is_none_or(is_ageing)
                && self.rollout.needs_fresh_reports())
    }

    pub(super) fn take_delivery(&mut self, Delivery { message, answer }: Delivery) {
        let (is_push, error) = (message.push.is_some(), answer.as_ref().err().cloned());
        let site = self.network().find(&message.site);
        if let Some(Push { config, phase, .. }) = message.push {
            let body = PushRecord {
                generation: config.generation,
                phase,
                links: config.links,
                costs: Vec::new(),
                error: error.clone(),
            };
            self.journal.batch().pushes.push(Row { time: self.now.time, site: config.site, body });
        }
        let Some(site) = site else { return };
        self.contacts.end_request(site);
        // A hello has done its work only when the report comes, so until then it counts as a try.
        let has_failed = if is_push { error.is_some() } else { self.misses_report(site) };
        if has_failed {
            let cause = error
                .unwrap_or("it answers, but sends no report here; check its --controller".into());
            let alarm = self.contacts.note_failure(site, cause, self.now.uptime);
            self.record(alarm);
        } else if is_push {
            self.note_success(site);
        }
        if let Some(status) =
            answer.ok().flatten().filter(|status| self.contacts.is_current(site, status))
        {
            self.take_status(site, status, None);
        }
    }
}

/// A link that was pushed before its pair got a second one has no id on the site, so the driver
/// cannot give one yet.
fn name_older_links(
    network: &Network,
    site: SiteIx,
    confirmed: &[LinkConfig],
    reported: &mut [LinkReport],
) {
    for pushed in confirmed.iter().filter(|pushed| pushed.id.is_none()) {
        let mut to_peer = reported.iter_mut().filter(|link| link.peer == pushed.peer);
        if let (Some(only), None) = (to_peer.next(), to_peer.next())
            && only.id.is_none()
        {
            let link = network.find_link([network.id(site), &pushed.peer], None);
            only.id = link.and_then(|link| network.links()[link].id());
        }
    }
}

fn clipped(network: &Network, site: SiteIx, links: &[LinkReport]) -> Vec<LinkReport> {
    let short = |name: &String| name.chars().take(MAX_PEER_CHARS).collect();
    let clip = |link: &LinkReport| LinkReport {
        peer: short(&link.peer),
        id: link.id.as_ref().map(short),
        ..*link
    };
    links.iter().take(network.links_at(site).len() + MAX_UNKNOWN_PEERS).map(clip).collect()
}
