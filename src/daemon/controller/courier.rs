//! Carries orders to the agents, each site by itself so that a dead one delays no other.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use reqwest::Method;
use reqwest::header::CONTENT_TYPE;
use serde_json::json;
use tokio::task::JoinSet;

use super::Core;
use super::reports::Radios;
use crate::control::protocol::{self, AgentStatus, LinkConfig, Push, SiteConfig};
use crate::daemon::store::Log;
use crate::files::config::Deployment;
use crate::model::network::SiteIx;
use crate::transport::http;
use crate::transport::keys::Keys;

/// Requests under way at once, well within the usual limit of 1,024 open files.
const MAX_IN_FLIGHT: usize = 512;

/// Sites that failed last time get only this many of those, so that they cannot crowd out the rest.
const MAX_RETRIES_IN_FLIGHT: usize = 128;

/// The waits after failures in a row. After these a site is tried only every [`LAST_WAIT`], or
/// when it reports.
const WAITS_MS: [u64; 5] = [250, 500, 1000, 2000, 4000];
const LAST_WAIT: Duration = Duration::from_secs(60);

/// How things stand between the controller and one agent.
#[derive(Clone, Debug, Default)]
pub struct Contact {
    pub status: Option<AgentStatus>,
    pub radios: Option<Radios>,
    pub driver_error: Option<String>,
    /// Why the quick tries all failed, until one succeeds.
    pub error: Option<String>,
    in_flight: bool,
    failures: usize,
    not_before: Duration,
}

impl Contact {
    /// For another courier, which has none of this one's requests under way.
    pub fn handed_over(self) -> Contact {
        Contact { in_flight: false, ..self }
    }
}

pub struct Delivery {
    site: SiteIx,
    /// `None` for a hello.
    push: Option<Push>,
    result: Result<Option<AgentStatus>>,
}

pub struct Courier {
    client: reqwest::Client,
    keys: Option<Arc<Keys>>,
    under_way: JoinSet<Delivery>,
}

impl Courier {
    pub fn new(model: &Deployment, keys: Option<Arc<Keys>>) -> Result<Courier> {
        // Leaves time for a second try before a move gives up on the site.
        let timeout = (model.config.rollout.answer() / 3).max(Duration::from_secs(1));
        let client = http::mesh_client(timeout, keys.as_ref().map(|keys| keys.authority.as_str()))?;
        Ok(Courier { client, keys, under_way: JoinSet::new() })
    }

    pub async fn next(&mut self) -> Delivery {
        match self.under_way.join_next().await {
            Some(Ok(delivery)) => delivery,
            _ => std::future::pending().await,
        }
    }

    pub fn try_next(&mut self) -> Option<Delivery> {
        self.under_way.try_join_next()?.ok()
    }

    /// Sends each order that is outstanding, and a hello to each site that has not been heard lately.
    pub fn dispatch(&mut self, core: &mut Core) {
        let mut retries = core
            .contacts
            .iter()
            .filter(|contact| contact.in_flight && contact.failures > 0)
            .count();
        for (site, about) in core.model.network.sites().iter_enumerated() {
            let contact = &core.contacts[site];
            let is_retry = contact.failures > 0;
            let has_room = self.under_way.len() < MAX_IN_FLIGHT
                && !(is_retry && retries >= MAX_RETRIES_IN_FLIGHT);
            let Some(url) = about.url.as_ref().filter(|_| {
                has_room && !contact.in_flight && contact.not_before <= core.now.uptime
            }) else {
                continue;
            };
            let push = core.push_for(site);
            let (method, route, body) = match &push {
                Some(push) => (Method::PUT, protocol::CONFIG_ROUTE, json!(push).to_string()),
                None if core.misses(site) => (Method::POST, protocol::HELLO_ROUTE, String::new()),
                None => continue,
            };
            let mut request = self
                .client
                .request(method, protocol::route(url, route))
                .header(CONTENT_TYPE, "application/json");
            if let Some(key) = self.keys.as_ref().and_then(|keys| keys.site(&about.id)) {
                request =
                    request.header(protocol::SIGNATURE_HEADER, key.sign(route, body.as_bytes()));
            }
            let request = request.body(body);
            core.contacts[site].in_flight = true;
            retries += usize::from(is_retry);
            self.under_way.spawn(async move {
                let answer = http::exchange(request).await;
                let result = answer.and_then(|body| {
                    Ok(push.as_ref().map(|_| protocol::from_json(&body)).transpose()?)
                });
                Delivery { site, push, result }
            });
        }
    }
}

impl Core {
    fn misses(&self, site: SiteIx) -> bool {
        self.contacts[site].status.is_none() || self.seen.is_silent(site, self.now.time)
    }

    /// An agent has reported, which is all that a hello asks for.
    pub(super) fn note_report(&mut self, site: SiteIx) {
        let contact = &mut self.contacts[site];
        if self.rollout.outstanding(site).is_none() {
            self.note_answer(site);
        } else if contact.failures > WAITS_MS.len() {
            // It is worth more tries, but not a fresh run of quick ones: each refusal makes an
            // agent report, which would set up a loop.
            (contact.failures, contact.not_before) = (WAITS_MS.len() - 2, Duration::ZERO);
        }
    }

    fn note_answer(&mut self, site: SiteIx) {
        let contact = &mut self.contacts[site];
        (contact.failures, contact.not_before) = (0, Duration::ZERO);
        if contact.error.take().is_some() {
            self.event("agent_back", Some(site), "the agent answers again".into());
        }
    }

    fn push_for(&self, site: SiteIx) -> Option<Push> {
        let (order, network) = (self.rollout.outstanding(site)?, &self.model.network);
        let links = LinkConfig::list(network, site, &order.links);
        Some(Push {
            config: SiteConfig {
                site: network.id(site).into(),
                generation: order.generation,
                links,
            },
            phase: order.phase,
            revert_after_s: self.model.config.rollout.revert_after().as_secs_f64(),
            controller: self.run.clone(),
            agent: self.contacts[site].status.as_ref()?.run.clone(),
        })
    }

    pub(super) fn delivered(&mut self, Delivery { site, push, result }: Delivery) {
        let error = result.as_ref().err().map(|error| format!("{error:#}"));
        if let Some(Push { config, phase, .. }) = &push {
            let body = json!({ "generation": config.generation, "phase": phase, "links": config.links, "error": error });
            self.batch.log(Log::Pushes, self.now.time, Some(&config.site), body);
        }
        // A hello has done its work only when the report comes, so until then it counts as a try.
        let has_failed = if push.is_some() { error.is_some() } else { self.misses(site) };
        let contact = &mut self.contacts[site];
        contact.in_flight = false;
        if has_failed {
            let wait =
                WAITS_MS.get(contact.failures).map_or(LAST_WAIT, |&ms| Duration::from_millis(ms));
            contact.not_before = self.now.uptime + wait;
            contact.failures += 1;
            let cause = error
                .unwrap_or("it answers, but sends no report here; check its --controller".into());
            let is_given_up = contact.failures == WAITS_MS.len() + 1;
            if is_given_up && contact.error.replace(cause.clone()).is_none() {
                self.event("push_failed", Some(site), format!("cannot reach the agent: {cause}"));
            }
        } else if push.is_some() {
            self.note_answer(site);
        }
        if let Ok(Some(status)) = result {
            self.hear(site, status, None);
        }
    }
}
