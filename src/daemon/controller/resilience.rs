//! Ivanov and Nett's loop: tell when redundancy is gone, and work out what would restore it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use serde_json::json;

use super::Core;
use crate::control::health::{Condition, Service, Steady};
use crate::daemon::store::{Store, StoredPlan};
use crate::design::siting::{Advice, Budget, Coverage, Propagation, Reading, Survey};
use crate::files::config::Deployment;
use crate::model::geo::Point;
use crate::model::graph::State;
use crate::model::network::{LinkIx, SiteIx};
use crate::model::units::{Db, Dbm, Metres, counted};

const STATES_KEY: &str = "states";

/// Each end's level is the median of this many readings, so that two wild ones change nothing.
const READINGS_KEPT: usize = 5;

/// The model is fitted anew once the station stands, and must still find it enough.
const HEADROOM: Db = Db(2.0);

/// What a survey answers to.
#[derive(Clone, PartialEq)]
struct Facts {
    /// In whole decibels, so that noise starts no survey.
    levels: BTreeMap<LinkIx, [Option<i16>; 2]>,
    lost: BTreeSet<LinkIx>,
    unreachable: Vec<String>,
    /// The links of the latest plan, unless it is redundant.
    planned: Option<Vec<[String; 2]>>,
}

pub struct Findings {
    pub model: Propagation,
    /// The stations that serve.
    pub stations: Vec<Point>,
    pub coverage: Option<Coverage>,
    /// `None` where planning alone gives redundancy.
    pub advice: Option<Advice>,
}

pub struct Resilience {
    pub connectivity: Steady,
    pub coverage: Steady,
    pub findings: Option<Arc<Findings>>,
    readings: BTreeMap<LinkIx, [VecDeque<Dbm>; 2]>,
    surveyed: Option<Facts>,
    /// When the survey that is under way began.
    began: Option<Duration>,
    not_before: Duration,
}

impl Resilience {
    pub async fn recover(store: &Store) -> Result<Resilience> {
        Ok(Resilience::new(store.state(STATES_KEY).await?.unwrap_or([Service::Normal; 2])))
    }

    pub fn new(states: [Service; 2]) -> Resilience {
        let [connectivity, coverage] = states.map(Steady::new);
        Resilience {
            connectivity,
            coverage,
            findings: None,
            readings: BTreeMap::new(),
            surveyed: None,
            began: None,
            not_before: Duration::ZERO,
        }
    }
}

fn survey(model: &Deployment, facts: &Facts, earlier: &[Point]) -> Result<Findings> {
    let (terrain, network) = (&model.terrain, &model.network);
    let plane = model.whole().plane();
    let point = |site: SiteIx| plane.point(network.sites()[site].position);
    let reading = |(&link, levels): (&LinkIx, &[Option<i16>; 2])| {
        // As the usual radio would have heard it.
        let usual = terrain.propagation.profile();
        let shift = model.budgets[link].clear_rssi
            - usual.clear_rssi(usual, network.links()[link].line.length);
        Reading {
            ends: network.links()[link].ends().map(point),
            levels: levels.map(|level| Some(Dbm(level?.into()) - shift)),
        }
    };
    let readings: Vec<Reading> = facts.levels.iter().map(reading).collect();
    let calibrated = terrain.propagation.clone().calibrated(&readings, terrain.extent());
    let has_gateway = !network.gateways().is_empty();
    let serves = |&site: &SiteIx| {
        !has_gateway || facts.unreachable.binary_search(&network.sites()[site].id).is_err()
    };
    let stations: Vec<Point> = network
        .site_ixs()
        .filter(|_| !terrain.locations.is_empty())
        .filter(serves)
        .map(point)
        .collect();
    let coverage = Coverage::of(&calibrated, &terrain.locations, &stations, plane);

    let mut advice = None;
    if facts.planned.is_some()
        || coverage.as_ref().is_some_and(|coverage| coverage.state != Service::Normal)
    {
        let is_lost = |[a, b]: [&str; 2]| {
            network
                .find_link(a, b)
                .is_some_and(|link| facts.lost.contains(&link) || model.cannot_be_set_up(link))
        };
        let has_radios = |ends: [&str; 2]| {
            facts
                .planned
                .as_ref()
                .is_none_or(|links| links.binary_search(&ends.map(String::from)).is_ok())
        };
        let survey = Survey {
            is_lost: &is_lost,
            has_radios: &has_radios,
            earlier,
            headroom: HEADROOM,
            ..terrain.survey(&calibrated)
        };
        let longest = model.config.network.max_link_km.map(|km| Metres(1000.0 * km));
        advice =
            Some(survey.advise(Budget { sites: None, links: terrain.usual_links(), longest })?);
    }
    Ok(Findings { model: calibrated, stations, coverage, advice })
}

impl Core {
    pub(super) fn note_level(&mut self, site: SiteIx, link: LinkIx, rssi: Dbm) {
        let Deployment { network, terrain, budgets, .. } = &*self.model;
        if !terrain.locations.is_empty()
            && budgets[link].is_in_band_of(terrain.propagation.profile())
        {
            let kept = &mut self.resilience.readings.entry(link).or_default()
                [network.links()[link].side(site)];
            kept.push_front(rssi);
            kept.truncate(READINGS_KEPT);
        }
    }

    fn facts(&self, plan: &StoredPlan) -> Facts {
        let level = |link: LinkIx, side: usize, kept: &VecDeque<Dbm>| {
            let mut kept: Vec<i16> = kept.iter().map(|level| level.0.round() as i16).collect();
            kept.sort_unstable();
            let words = self.seen.fresh_words(link, self.now.time);
            // Two live radios that have lost each other are below what they can hear.
            match words.map(|word| word.map(|word| word.condition)) {
                [Some(Condition::Down), Some(Condition::Down)] => {
                    Some(self.model.terrain.propagation.needed.0 as i16)
                }
                _ => words[side]?.rssi.and(kept.get(kept.len() / 2).copied()),
            }
        };
        let levels = self
            .resilience
            .readings
            .iter()
            .map(|(&link, ends)| (link, [0, 1].map(|side| level(link, side, &ends[side]))));
        // A link that the rain will give back calls for no building.
        let mut lost = self.failed_links();
        lost.retain(|&link| self.is_dry(link));
        let relies_on_lost = lost
            .iter()
            .map(|&link| self.model.network.ids(link))
            .any(|[a, b]| plan.plan.link(&a, &b).is_some());
        lost.extend(&self.rules.forbidden);
        let falls_short = plan.plan.connectivity.state != State::Redundant
            || (relies_on_lost && plan.plan.forecast.state != State::Redundant);
        Facts {
            levels: levels.collect(),
            lost,
            unreachable: if self.model.terrain.locations.is_empty() {
                Vec::new()
            } else {
                self.connectivity.unreachable.clone()
            },
            planned: falls_short.then(|| {
                plan.plan.links.iter().map(|link| [link.a.clone(), link.b.clone()]).collect()
            }),
        }
    }

    /// The work of a survey, if anything that it rests on has changed.
    pub(super) fn start_survey(&mut self) -> Option<impl FnOnce() -> Result<Findings> + use<>> {
        if self.resilience.began.is_some() || self.now.uptime < self.resilience.not_before {
            return None;
        }
        self.resilience.not_before = self.now.uptime + Duration::from_secs(1);
        let facts = self.facts(self.cycle.plan.as_ref()?);
        if self.resilience.surveyed.replace(facts.clone()).as_ref() == Some(&facts) {
            return None;
        }
        self.resilience.began = Some(self.now.uptime);
        let model = self.model.clone();
        let plane = model.whole().plane();
        let earlier: Vec<Point> = self
            .advice()
            .iter()
            .flat_map(|advice| &advice.stations)
            .map(|station| plane.point(station.position))
            .collect();
        Some(move || survey(&model, &facts, &earlier))
    }

    pub fn advice(&self) -> Option<&Advice> {
        self.resilience.findings.as_ref()?.advice.as_ref()
    }

    pub(super) fn finish_survey(&mut self, findings: Result<Findings>) {
        // Surveys get a fifth of one core at most.
        let took = self.now.uptime - self.resilience.began.take().unwrap_or(self.now.uptime);
        self.resilience.not_before = self.now.uptime + 4 * took;
        let findings = match findings {
            Ok(findings) => findings,
            Err(error) => {
                return self.event(
                    "advice_failed",
                    None,
                    format!("cannot work out what to build: {error:#}"),
                );
            }
        };
        let steps = findings.advice.as_ref().map_or(&[][..], |advice| &advice.instructions);
        if let Some(first) = steps.first().filter(|&first| {
            self.advice().and_then(|advice| advice.instructions.first()) != Some(first)
        }) {
            self.event(
                "advice",
                None,
                format!(
                    "{} would restore redundancy, or some of it. First: {first}",
                    counted(steps.len(), "step")
                ),
            );
        }
        self.resilience.findings = Some(Arc::new(findings));
    }

    pub(super) fn track_states(&mut self) {
        let (now, quiet) = (self.now.uptime, Duration::from_secs_f64(self.model.config.recover_s));
        let Resilience { connectivity, coverage, findings, .. } = &mut self.resilience;
        let mut changes = Vec::new();
        // A state that recovers by steps is behind what is seen.
        let lagging = |what: &str, state: Service| {
            format!("{what} has been no worse than in {state} for {} s", quiet.as_secs_f64())
        };
        let seen = Service::from(self.connectivity.state);
        if connectivity.observe(seen, now, quiet) {
            let message = match connectivity.state {
                state if state == seen => format!("the mesh is {}", self.connectivity),
                state => lagging("connectivity", state),
            };
            changes.push(("state_changed", connectivity.state, message));
        }
        if let Some(found) = findings.as_ref().and_then(|findings| findings.coverage.as_ref())
            && coverage.observe(found.state, now, quiet)
        {
            let message = match coverage.state {
                state if state == found.state => format!("coverage is {found}"),
                state => lagging("coverage", state),
            };
            changes.push(("coverage_changed", coverage.state, message));
        }
        let states = [connectivity.state, coverage.state];
        for (kind, state, message) in changes {
            self.event_with(kind, None, message, json!({ "state": state }));
            self.batch.state(STATES_KEY, &states);
        }
    }
}
