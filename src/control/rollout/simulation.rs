//! A mesh in which messages are lost, late and doubled, links fail to come up, and both the
//! controller and the agents crash. Messages travel only over the mesh itself.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

use super::saved::Saved;
use super::*;
use crate::model::graph::{Mesh, Paths};
use crate::testing::at;

pub const SETTINGS: Settings =
    Settings { turn_s: 4.0, settle_s: 2.0, answer_s: 6.0, back_off_s: 30.0 };

/// Chances, for each message or for each second.
#[derive(Clone, Copy, Debug, Default)]
pub struct Faults {
    pub lost: f64,
    pub late: f64,
    pub doubled: f64,
    pub controller_crash: f64,
    pub agent_crash: f64,
    pub driver_failure: f64,
}

#[derive(Clone)]
enum Message {
    /// For one run of the controller and one of the agent.
    Push {
        runs: [u32; 2],
        order: Order,
    },
    Status {
        run: u32,
        sequence: u64,
        standing: Standing<Ends>,
        reading: Option<Reading>,
    },
}

struct Node {
    keeper: Keeper<Ends>,
    radios: Ends,
    /// When each antenna has finished turning.
    turned: BTreeMap<LinkIx, u64>,
    away_until: u64,
    run: u32,
}

pub struct Simulation {
    pub network: Arc<Network>,
    pub rollout: Rollout,
    pub faults: Faults,
    /// Links that never come up.
    pub duds: BTreeSet<LinkIx>,
    pub now: u64,
    pub notices: Vec<Notice>,
    rng: Rng,
    installed: Alignment,
    nodes: Vec<Node>,
    stored: Option<Saved>,
    run: u32,
    started: u64,
    /// The run and sequence number last heard from each agent.
    heard: BTreeMap<SiteIx, (u32, u64)>,
    sequence: u64,
    in_flight: Vec<(u64, SiteIx, Message)>,
    /// The sites that have been seen reachable, and so must stay so.
    reached: Vec<bool>,
}

impl Simulation {
    pub fn new(network: Network, installed: Alignment, seed: u64) -> Simulation {
        let network = Arc::new(network);
        let rollout = Rollout::new(network.clone(), SETTINGS, &installed, Duration::ZERO);
        let node = |site| Node {
            keeper: Keeper::default(),
            radios: rollout.order(site).links.clone(),
            turned: BTreeMap::new(),
            away_until: 0,
            run: 0,
        };
        Simulation {
            nodes: (0..network.sites().len()).map(node).collect(),
            reached: vec![false; network.sites().len()],
            faults: Faults::default(),
            duds: BTreeSet::new(),
            now: 0,
            notices: Vec::new(),
            rng: Rng::with_seed(seed),
            stored: None,
            run: 0,
            started: 0,
            heard: BTreeMap::new(),
            sequence: 0,
            in_flight: Vec::new(),
            installed,
            rollout,
            network,
        }
    }

    fn is_up(&self, link: LinkIx) -> bool {
        let end = |site: SiteIx| {
            let node = &self.nodes[site];
            node.radios
                .get(&link)
                .filter(|_| node.turned.get(&link).is_none_or(|&time| time <= self.now))
                .map(|end| end.channel)
        };
        let [a, b] = self.network.links()[link].ends().map(end);
        a.is_some() && a == b && !self.duds.contains(&link)
    }

    pub fn up(&self) -> Vec<LinkIx> {
        (0..self.network.links().len()).filter(|&link| self.is_up(link)).collect()
    }

    pub fn radios(&self, site: SiteIx) -> &Ends {
        &self.nodes[site].radios
    }

    pub fn backup(&self) -> Option<Saved> {
        self.stored.clone()
    }

    /// Restarts the controller from `saved`, after it has been away for `seconds`.
    pub fn restart(&mut self, saved: Option<Saved>, seconds: u64) {
        self.rollout =
            Rollout::new(self.network.clone(), SETTINGS, &self.installed, Duration::ZERO);
        saved.iter().for_each(|saved| self.rollout.restore(saved.clone()));
        (self.stored, self.started) = (saved, self.now + seconds);
        self.run += 1;
        self.heard.clear();
    }

    pub fn aim(&mut self, target: Alignment) {
        self.rollout.aim(target, BTreeMap::new());
        self.stored = self.rollout.take_unsaved();
    }

    fn happens(&mut self, chance: f64) -> bool {
        self.rng.f64() < chance
    }

    fn send(&mut self, site: SiteIx, message: Message) {
        for _ in 0..1 + usize::from(self.happens(self.faults.doubled)) {
            let delay = if self.happens(self.faults.late) { self.rng.u64(1..25) } else { 0 };
            if !self.happens(self.faults.lost) {
                self.in_flight.push((self.now + delay, site, message.clone()));
            }
        }
    }

    fn report(&mut self, site: SiteIx, with_reading: bool) {
        let node = &self.nodes[site];
        let standing = node.keeper.standing().clone();
        let up = node.radios.iter().filter(|(link, _)| self.is_up(**link));
        let up = up.map(|(&link, end)| (link, (Some(end.radio), Some(end.channel))));
        let reading = with_reading.then(|| Reading {
            generation: standing.applied,
            up: up.collect(),
            ..Reading::default()
        });
        self.sequence += 1;
        self.send(
            site,
            Message::Status { run: node.run, sequence: self.sequence, standing, reading },
        );
    }

    /// Panics if a site that had a path to a gateway has none now. Returns who has one.
    fn assert_none_is_cut_off(&mut self) -> Vec<bool> {
        let paths = Paths::hops(&Mesh::new(&self.network, self.up()), &self.network.gateways());
        let reached: Vec<bool> =
            (0..self.nodes.len()).map(|site| paths.distance(site).is_some()).collect();
        let lost = (0..reached.len()).find(|&site| self.reached[site] && !reached[site]);
        assert_eq!(lost, None, "a site is cut off at second {}", self.now);
        self.reached.clone_from(&reached);
        reached
    }

    fn run_agent(&mut self, site: SiteIx) {
        if self.happens(self.faults.agent_crash) {
            let away = self.rng.u64(1..40);
            let node = &mut self.nodes[site];
            (node.away_until, node.run) = (self.now + away, node.run + 1);
            node.keeper.doubt();
        }
        if self.nodes[site].away_until > self.now {
            return;
        }
        let (succeeds, turn) = (!self.happens(self.faults.driver_failure), self.rng.u64(..4));
        let node = &mut self.nodes[site];
        node.keeper.tick(at(self.now as i64));
        if let Some((generation, links)) = node.keeper.to_apply() {
            if succeeds {
                let radios: BTreeSet<usize> = links.values().map(|end| end.radio).collect();
                assert_eq!(radios.len(), links.len(), "one radio is given two links");
                for (link, end) in links {
                    if node
                        .radios
                        .get(link)
                        .is_none_or(|old| (old.radio, old.channel) != (end.radio, end.channel))
                    {
                        node.turned.insert(*link, self.now + turn);
                    }
                }
                node.radios = links.clone();
            }
            node.keeper.applied(generation, succeeds);
            self.assert_none_is_cut_off();
        }
        self.report(site, true);
    }

    fn deliver(&mut self, site: SiteIx, message: Message) {
        match message {
            Message::Push { runs, order } => {
                let node = &mut self.nodes[site];
                if node.away_until <= self.now && runs == [self.run, node.run] {
                    let taken = node.keeper.receive(
                        order.generation,
                        order.phase,
                        order.links,
                        SETTINGS.revert_after(),
                        at(self.now as i64),
                    );
                    if taken.is_ok() {
                        self.report(site, false);
                    }
                }
            }
            Message::Status { run, sequence, standing, reading } => {
                let is_overtaken = self
                    .heard
                    .get(&site)
                    .is_some_and(|&(last_run, last)| last_run == run && last > sequence);
                if self.started <= self.now && !is_overtaken {
                    self.heard.insert(site, (run, sequence));
                    self.rollout.hear(site, standing, reading);
                }
            }
        }
    }

    pub fn tick(&mut self) {
        self.now += 1;
        if self.happens(self.faults.controller_crash) {
            let away = self.rng.u64(..40);
            self.restart(self.backup(), away);
        }
        if self.started <= self.now {
            self.notices.extend(
                self.rollout.advance(Duration::from_secs(self.now - self.started), &|_| false),
            );
            self.stored = self.rollout.take_unsaved().or(self.stored.take());
            for site in 0..self.nodes.len() {
                if let Some((order, &(run, _))) =
                    self.rollout.outstanding(site).zip(self.heard.get(&site))
                {
                    self.send(site, Message::Push { runs: [self.run, run], order: order.clone() });
                }
            }
        }
        let mut sites: Vec<SiteIx> = (0..self.nodes.len()).collect();
        self.rng.shuffle(&mut sites);
        sites.into_iter().for_each(|site| self.run_agent(site));

        let reached = self.assert_none_is_cut_off();
        let (mut due, later): (Vec<_>, Vec<_>) = std::mem::take(&mut self.in_flight)
            .into_iter()
            .partition(|message| message.0 <= self.now);
        self.in_flight = later;
        self.rng.shuffle(&mut due);
        due.into_iter()
            .filter(|message| reached[message.1])
            .for_each(|(_, site, message)| self.deliver(site, message));
    }

    /// Runs until the rollout is done, or blocked by nothing that time will mend.
    pub fn finish(&mut self) -> Progress {
        // It must hold twice, for the controller acts on what it has heard only a second later.
        let mut was_over = false;
        for _ in 0..20_000 {
            self.tick();
            let progress = self.rollout.progress();
            let is_quiet =
                self.started < self.now && self.nodes.iter().all(|node| node.away_until < self.now);
            let is_final = self.rollout.avoided().iter().all(|link| {
                self.duds.contains(link)
                    || self.rollout.penalties[link].reason.contains("cut a site off")
            });
            let is_over = progress.stage == Stage::Done
                || (progress.stage == Stage::Blocked
                    && is_final
                    && progress.waiting_for.is_empty());
            if std::mem::replace(&mut was_over, is_quiet && is_over) && was_over {
                return progress;
            }
        }
        panic!("the rollout does not end: {:?}", self.rollout.progress());
    }
}
