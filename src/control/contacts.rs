//! The controller's contact with each agent: what it last said, and when to try it again.

use std::sync::Arc;
use std::time::Duration;

use super::Event;
use super::protocol::{AgentStatus, Push};
use super::rollout::AgentReport;
use crate::model::network::{Network, PerSite, Renumbering, SiteIx};

/// Requests under way at once, well within the usual limit of 1,024 open files.
const MAX_IN_FLIGHT: usize = 512;

/// Sites that failed last time get only this many of those, so that they cannot crowd out the rest.
const MAX_RETRIES_IN_FLIGHT: usize = 128;

/// The waits after failures in a row. After these, a site is tried only every [`SLOW_RETRY`], or
/// when it reports.
const QUICK_RETRIES_MS: [u64; 5] = [250, 500, 1000, 2000, 4000];
const SLOW_RETRY: Duration = Duration::from_secs(60);

/// No honest agent gets here, and counting on from it stays exact in any JSON reader.
const MAX_GENERATION: u64 = 1 << 52;

const MAX_ERROR_CHARS: usize = 500;

/// A request to a site's agent.
#[derive(Clone, Debug)]
pub struct Message {
    pub site: String,
    /// `None` for a hello, which asks for a report.
    pub push: Option<Push>,
}

pub struct Delivery {
    pub message: Message,
    /// A push is answered with a status, and a hello with nothing.
    pub answer: Result<Option<AgentStatus>, String>,
}

#[derive(Clone, Debug, Default)]
struct Contact {
    status: Option<AgentStatus>,
    report: Option<AgentReport>,
    /// When the site itself last reported, through an agent or not.
    reported_at: Option<Duration>,
    driver_error: Option<String>,
    /// Why the quick retries all failed, until a request succeeds.
    unreachable: Option<String>,
    in_flight: bool,
    failures: usize,
    not_before: Duration,
}

#[derive(Clone)]
pub struct Contacts {
    network: Arc<Network>,
    contacts: PerSite<Contact>,
}

impl Contacts {
    pub fn new(network: &Arc<Network>) -> Contacts {
        Contacts { network: network.clone(), contacts: network.per_site(Contact::default()) }
    }

    /// A site whose agent has another address starts afresh.
    pub fn reconfigure(&mut self, network: &Arc<Network>, renumbering: &Renumbering) {
        let mut old = std::mem::replace(self, Contacts::new(network));
        for (before, after) in renumbering.sites() {
            if old.network.sites()[before].url == network.sites()[after].url {
                self.contacts[after] = std::mem::take(&mut old.contacts[before]);
            }
        }
    }

    pub fn status(&self, site: SiteIx) -> Option<&AgentStatus> {
        self.contacts[site].status.as_ref()
    }

    pub fn last_agent_report(&self, site: SiteIx) -> Option<&AgentReport> {
        self.contacts[site].report.as_ref()
    }

    pub fn reported_at(&self, site: SiteIx) -> Option<Duration> {
        self.contacts[site].reported_at
    }

    /// Why the agent cannot be reached, or else why its driver last failed.
    pub fn error(&self, site: SiteIx) -> Option<&str> {
        let contact = &self.contacts[site];
        contact.unreachable.as_deref().or(contact.driver_error.as_deref())
    }

    pub fn count_unreachable(&self) -> usize {
        self.contacts.iter().filter(|contact| contact.unreachable.is_some()).count()
    }

    /// False if a later status has overtaken this one, or if it cannot be honest.
    pub fn is_current(&self, site: SiteIx, status: &AgentStatus) -> bool {
        let is_later =
            |known: &AgentStatus| known.run == status.run && known.sequence > status.sequence;
        !self.status(site).is_some_and(is_later) && status.generations.accepted <= MAX_GENERATION
    }

    pub fn note_status(
        &mut self,
        site: SiteIx,
        status: AgentStatus,
        report: Option<AgentReport>,
    ) -> Option<Event> {
        let contact = &mut self.contacts[site];
        let error: Option<String> =
            status.error.as_ref().map(|error| error.chars().take(MAX_ERROR_CHARS).collect());
        let new_error = error.clone().filter(|_| error != contact.driver_error);
        // Only a report shows that the radios can be read again.
        if error.is_some() || report.is_some() {
            contact.driver_error = error;
        }
        contact.status = Some(status);
        contact.report = report.or(contact.report.take());
        new_error.map(|cause| Event::DriverFailed { site: self.network.id(site).into(), cause })
    }

    pub fn note_report(&mut self, site: SiteIx, now: Duration) {
        self.contacts[site].reported_at = Some(now);
    }

    /// The agent has reported while a push is outstanding, so that is worth more tries. It gets no
    /// fresh run of quick ones, because each refusal makes an agent report, which would set up a loop.
    pub fn retry_soon(&mut self, site: SiteIx) {
        let contact = &mut self.contacts[site];
        if contact.failures > QUICK_RETRIES_MS.len() {
            (contact.failures, contact.not_before) = (QUICK_RETRIES_MS.len() - 2, Duration::ZERO);
        }
    }

    pub fn note_success(&mut self, site: SiteIx) -> Option<Event> {
        let contact = &mut self.contacts[site];
        (contact.failures, contact.not_before) = (0, Duration::ZERO);
        contact.unreachable.take().map(|_| Event::AgentBack { site: self.network.id(site).into() })
    }

    pub fn note_failure(&mut self, site: SiteIx, cause: String, now: Duration) -> Option<Event> {
        let contact = &mut self.contacts[site];
        let quick_retry =
            QUICK_RETRIES_MS.get(contact.failures).copied().map(Duration::from_millis);
        contact.not_before = now + quick_retry.unwrap_or(SLOW_RETRY);
        contact.failures += 1;
        let gives_up = contact.failures == QUICK_RETRIES_MS.len() + 1;
        let is_news = gives_up && contact.unreachable.replace(cause.clone()).is_none();
        is_news.then(|| Event::PushFailed { site: self.network.id(site).into(), cause })
    }

    pub fn end_request(&mut self, site: SiteIx) {
        self.contacts[site].in_flight = false;
    }

    /// The agents that may be sent a request now, if there is one for them.
    pub fn available(&self, now: Duration) -> impl Iterator<Item = SiteIx> {
        self.network.site_ixs().filter(move |&site| {
            let contact = &self.contacts[site];
            self.network.sites()[site].url.is_some()
                && !contact.in_flight
                && contact.not_before <= now
        })
    }

    /// Returns those of the messages that there is room for.
    pub fn begin_requests(&mut self, mut messages: Vec<(SiteIx, Message)>) -> Vec<Message> {
        let under_way = || self.contacts.iter().filter(|contact| contact.in_flight);
        let mut in_flight = under_way().count();
        let mut retries = under_way().filter(|contact| contact.failures > 0).count();
        messages.retain(|&(site, _)| {
            let contact = &mut self.contacts[site];
            let is_retry = contact.failures > 0;
            let has_room =
                in_flight < MAX_IN_FLIGHT && !(is_retry && retries >= MAX_RETRIES_IN_FLIGHT);
            contact.in_flight = has_room;
            in_flight += usize::from(has_room);
            retries += usize::from(has_room && is_retry);
            has_room
        });
        messages.into_iter().map(|(_, message)| message).collect()
    }
}
