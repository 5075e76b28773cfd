//! Ivanov and Nett's loop: notice when redundancy is gone, and work out what would restore it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use crate::control::health::{Condition, Service};
use crate::control::{ControllerState, Event, Input};
use crate::design::siting::{Advice, BuildLimits, Coverage, PathLevels, Propagation, Study};
use crate::files::config::Deployment;
use crate::model::geo::Point;
use crate::model::graph::State;
use crate::model::network::{LinkIx, LinkKey, SiteIx};
use crate::model::units::{Db, Dbm};
use crate::planning::Plan;

/// The model is fitted anew once an advised station is built, and must still find it enough.
const HEADROOM: Db = Db(2.0);

/// How often the facts are compared with those of the last study.
const CHECK_EVERY: Duration = Duration::from_secs(1);

/// After a study the advisor rests this many times as long, so it takes a fifth of a core at most.
const REST_FACTOR: u32 = 4;

/// What a study rests on.
#[derive(Clone, PartialEq)]
struct Facts {
    /// In whole dBm, so that noise starts no study.
    levels: BTreeMap<LinkIx, [Option<i16>; 2]>,
    lost: BTreeSet<LinkIx>,
    unreachable: Vec<String>,
    /// The links of the latest plan, unless it is redundant.
    planned: Option<BTreeSet<LinkKey>>,
}

pub struct Findings {
    pub propagation: Propagation,
    /// The stations that serve.
    pub stations: Vec<Point>,
    pub coverage: Option<Coverage>,
    /// `None` where planning alone gives redundancy.
    pub advice: Option<Advice>,
}

#[derive(Default)]
pub struct Advisor {
    findings: Option<Arc<Findings>>,
    studied: Option<Facts>,
    /// When the study that is under way began.
    began: Option<Duration>,
    not_before: Duration,
}

/// One study's work, which runs apart from the loop.
pub struct StudyJob {
    deployment: Arc<Deployment>,
    facts: Facts,
    /// The stations of the last advice, which the next should not move without need.
    advised_before: Vec<Point>,
}

impl Advisor {
    pub fn findings(&self) -> Option<&Arc<Findings>> {
        self.findings.as_ref()
    }

    pub fn advice(&self) -> Option<&Advice> {
        self.findings.as_ref()?.advice.as_ref()
    }

    /// The work of a study, if anything that it rests on has changed.
    pub fn start_study(
        &mut self,
        controller: &ControllerState,
        deployment: &Arc<Deployment>,
    ) -> Option<StudyJob> {
        let now = controller.now().uptime;
        if self.began.is_some() || now < self.not_before {
            return None;
        }
        self.not_before = now + CHECK_EVERY;
        let facts = Facts::of(controller, deployment, &controller.plans().latest()?.plan);
        if self.studied.as_ref() == Some(&facts) {
            return None;
        }
        (self.studied, self.began) = (Some(facts.clone()), Some(now));
        let plane = deployment.whole().plane();
        let stations = self.advice().into_iter().flat_map(|advice| &advice.stations);
        let advised_before = stations.map(|station| plane.point(station.position)).collect();
        Some(StudyJob { deployment: deployment.clone(), facts, advised_before })
    }

    /// Returns what the controller should hear of it.
    pub fn finish_study(&mut self, findings: Result<Findings>, now: Duration) -> Vec<Input> {
        let took = now.saturating_sub(self.began.take().unwrap_or(now));
        self.not_before = now + REST_FACTOR * took;
        let findings = match findings {
            Ok(findings) => findings,
            Err(error) => {
                return vec![Input::Event(Event::AdviceFailed { cause: format!("{error:#}") })];
            }
        };
        let steps = findings.advice.as_ref().map_or(&[][..], |advice| &advice.instructions);
        let first_before = self.advice().and_then(|advice| advice.instructions.first());
        let new_first = steps.first().filter(|&first| Some(first) != first_before);
        let advice =
            new_first.map(|first| Event::Advice { steps: steps.len(), first: first.to_string() });
        let coverage =
            findings.coverage.as_ref().map(|found| Input::Coverage(found.state, found.to_string()));
        self.findings = Some(Arc::new(findings));
        advice.map(Input::Event).into_iter().chain(coverage).collect()
    }
}

impl Facts {
    fn of(controller: &ControllerState, deployment: &Deployment, plan: &Plan) -> Facts {
        // A link that the rain will give back calls for no building.
        let mut lost = controller.failed_links();
        lost.retain(|&link| !controller.plans().is_rainy(link));
        let mut lost_pairs = lost.iter().map(|&link| deployment.network.key(link));
        let relies_on_lost = lost_pairs.any(|key| plan.has_link(key.ends(), key.id()));
        lost.extend(&controller.rules().forbidden);
        let falls_short = plan.connectivity.state != State::Redundant
            || (relies_on_lost && plan.forecast.state != State::Redundant);
        let planned = || plan.links.iter().map(|link| link.key()).collect();
        let mut facts = Facts {
            levels: BTreeMap::new(),
            lost,
            unreachable: Vec::new(),
            planned: falls_short.then(planned),
        };
        if !deployment.siting_area.locations.is_empty() {
            facts.levels = levels(controller, deployment);
            facts.unreachable.clone_from(&controller.observed().connectivity().unreachable);
        }
        facts
    }
}

/// The typical level at each end of the links that are in the band of the service radios.
fn levels(
    controller: &ControllerState,
    deployment: &Deployment,
) -> BTreeMap<LinkIx, [Option<i16>; 2]> {
    let propagation = &deployment.siting_area.propagation;
    let present_levels = |(link, typical): (LinkIx, [Option<i16>; 2])| {
        let ends = controller.health().fresh(link, controller.now().time);
        // Two live radios that have lost each other are below what they can hear.
        if ends.iter().all(|end| end.is_some_and(|end| end.condition == Condition::Down)) {
            return (link, [Some(propagation.needed.0 as i16); 2]);
        }
        (link, [0, 1].map(|side| ends[side]?.rssi.and(typical[side])))
    };
    let is_in_band =
        |(link, _): &(LinkIx, _)| deployment.budgets[*link].is_in_band_of(propagation.profile());
    controller.signals().typical_levels().filter(is_in_band).map(present_levels).collect()
}

impl StudyJob {
    pub fn run(&self) -> Result<Findings> {
        let siting_area = &self.deployment.siting_area;
        let propagation =
            siting_area.propagation.clone().calibrated(&self.readings(), siting_area.extent());
        let stations = self.serving_stations();
        let plane = self.deployment.whole().plane();
        let coverage = Coverage::of(&propagation, &siting_area.locations, &stations, plane);
        let needs_advice = self.facts.planned.is_some()
            || coverage.as_ref().is_some_and(|coverage| coverage.state != Service::Normal);
        let advice = needs_advice.then(|| self.advise(&propagation)).transpose()?;
        Ok(Findings { propagation, stations, coverage, advice })
    }

    fn point(&self, site: SiteIx) -> Point {
        self.deployment.whole().plane().point(self.deployment.network.sites()[site].position)
    }

    /// The levels as the service radio would have heard them.
    fn readings(&self) -> Vec<PathLevels> {
        let (deployment, usual) =
            (&self.deployment, self.deployment.siting_area.propagation.profile());
        let reading = |(&ix, levels): (&LinkIx, &[Option<i16>; 2])| {
            let link = &deployment.network.links()[ix];
            let advantage =
                deployment.budgets[ix].clear_rssi - usual.clear_rssi(usual, link.line.length);
            PathLevels {
                ends: link.ends().map(|end| self.point(end)),
                levels: levels.map(|level| Some(Dbm(level?.into()) - advantage)),
            }
        };
        self.facts.levels.iter().map(reading).collect()
    }

    fn serving_stations(&self) -> Vec<Point> {
        let network = &self.deployment.network;
        if self.deployment.siting_area.locations.is_empty() {
            return Vec::new();
        }
        let has_gateway = !network.gateways().is_empty();
        let serves = |&site: &SiteIx| {
            !has_gateway || self.facts.unreachable.binary_search(&network.sites()[site].id).is_err()
        };
        network.site_ixs().filter(serves).map(|site| self.point(site)).collect()
    }

    fn advise(&self, propagation: &Propagation) -> Result<Advice> {
        let (deployment, facts) = (&self.deployment, &self.facts);
        let is_unusable = |key: &LinkKey| {
            deployment.network.find_key(key).is_some_and(|link| facts.lost.contains(&link))
        };
        let has_radios =
            |key: &LinkKey| facts.planned.as_ref().is_none_or(|links| links.contains(key));
        let study = Study {
            is_unusable: &is_unusable,
            has_radios: &has_radios,
            earlier: &self.advised_before,
            headroom: HEADROOM,
            ..deployment.siting_area.study(propagation)
        };
        let longest = deployment.config.network.max_link();
        study.advise(BuildLimits {
            sites: None,
            links: deployment.siting_area.default_new_links(),
            longest,
        })
    }
}
