//! One move: a few links that change together, from draining to confirmation or rollback.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::ledger::are_alike;
use super::ways::joins;
use super::{Abort, Ends, Notice, Phase, Rollout};
use crate::model::graph::Mesh;
use crate::model::network::{LinkIx, Network, SiteIx};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Step {
    /// The sites are raising the cost of the links to drop.
    Draining,
    /// Traffic is leaving those links.
    Rerouting,
    /// Every site is getting its orders, before any turns.
    Staging,
    /// The antennas turn, and their reports decide.
    Turning,
}

#[derive(Clone, Debug)]
pub struct Move {
    pub add: BTreeSet<LinkIx>,
    /// A link that is in both changes its radio or channel.
    pub drop: BTreeSet<LinkIx>,
    /// Each site's configuration before and after, but for costs. No site is in two moves.
    pub sites: BTreeMap<SiteIx, [Ends; 2]>,
    pub step: Step,
    pub since: Duration,
}

#[derive(Clone, Debug, PartialEq, Serialize, utoipa::ToSchema)]
pub struct Summary {
    pub step: Step,
    pub add: Vec<[String; 2]>,
    pub drop: Vec<[String; 2]>,
}

impl Move {
    pub fn turns(&self, link: LinkIx) -> bool {
        self.step == Step::Turning && (self.add.contains(&link) || self.drop.contains(&link))
    }

    pub fn summary(&self, network: &Network) -> Summary {
        let ids = |links: &BTreeSet<LinkIx>| links.iter().map(|&link| network.ids(link)).collect();
        Summary { step: self.step, add: ids(&self.add), drop: ids(&self.drop) }
    }
}

impl Rollout {
    pub(super) fn start(&mut self, mut new: Move) {
        if new.drop.is_empty() {
            self.stage(&mut new);
        } else {
            for &site in new.sites.keys() {
                let drained = self.drained(&new, site);
                self.ledgers[site].conclude(drained);
            }
            self.enter(&mut new, Step::Draining);
        }
        self.moves.push(new);
    }

    fn stage(&mut self, active: &mut Move) {
        for (&site, [_, after]) in &active.sites {
            let links = self.priced(site, after);
            self.ledgers[site].issue(links, Phase::Stage);
        }
        self.enter(active, Step::Staging);
    }

    fn enter(&mut self, active: &mut Move, step: Step) {
        (active.step, active.since) = (step, self.now);
        self.unsaved = true;
    }

    pub(super) fn step_moves(&mut self) {
        if self.moves.is_empty() {
            return;
        }
        self.last_busy = self.now;
        let network = self.network.clone();
        let relied = self.relied(&network);
        for mut active in std::mem::take(&mut self.moves) {
            if self.step(&mut active, &relied) {
                self.moves.push(active);
            }
        }
    }

    /// Returns whether the move goes on.
    fn step(&mut self, active: &mut Move, relied: &Mesh) -> bool {
        if active.step == Step::Turning {
            return self.judge(active);
        }
        // Until an antenna turns, calling the move off costs nothing.
        let is_safe = active.drop.iter().all(|&link| {
            !self.stood(link, active) || self.is_seen_down(link) || joins(relied, link)
        });
        let is_banned = self
            .first_ban(
                active.add.iter().copied(),
                active.drop.iter().copied().filter(|&link| self.stood(link, active)),
            )
            .is_some();
        if self.paused
            || is_banned
            || !is_safe
            || !self.is_wanted(active)
            || !self.is_intact(active)
        {
            self.finish(active, &BTreeSet::new(), true);
            return false;
        }
        let is_late = |site: &SiteIx| match active.step {
            Step::Staging => !self.ledgers[*site].has_accepted(),
            _ => !self.ledgers[*site].is_settled(),
        };
        let late: Vec<SiteIx> = active.sites.keys().copied().filter(is_late).collect();
        let waited = self.now.saturating_sub(active.since);
        // A site may have been given new costs until the very end of the settling time.
        let patience = match active.step {
            Step::Rerouting => self.settings.settle() + self.settings.answer(),
            _ => self.settings.answer(),
        };
        let is_rerouted = || {
            waited >= self.settings.settle()
                || active.drop.iter().all(|&link| self.is_seen_down(link))
        };
        match active.step {
            _ if !late.is_empty() && waited < patience => {}
            _ if !late.is_empty() => {
                self.blame(active, &late, "did not answer in time");
                self.finish(active, &BTreeSet::new(), true);
                return false;
            }
            Step::Draining => self.enter(active, Step::Rerouting),
            Step::Rerouting if is_rerouted() => self.stage(active),
            Step::Staging => {
                active.sites.keys().for_each(|&site| self.ledgers[site].order.phase = Phase::Try);
                self.enter(active, Step::Turning);
            }
            Step::Rerouting | Step::Turning => {}
        }
        true
    }

    /// Whether both ends had the link before the move.
    fn stood(&self, link: LinkIx, active: &Move) -> bool {
        let had = |end: &SiteIx| {
            active.sites.get(end).is_some_and(|[before, _]| before.contains_key(&link))
        };
        self.network.links()[link].ends().iter().all(had)
    }

    /// Whether the plan wants a link as it is before the move (`when` is 0) or after it (1).
    fn is_planned(&self, active: &Move, link: LinkIx, when: usize) -> bool {
        let end_at = |site: SiteIx| active.sites.get(&site)?[when].get(&link).copied();
        let setup = self.target.as_ref().and_then(|target| target.get(&link));
        setup.is_some_and(|setup| self.has_as_planned(link, setup, end_at))
    }

    fn is_wanted(&self, active: &Move) -> bool {
        let should_stay =
            |&link: &LinkIx| self.is_planned(active, link, 0) && !self.lent.contains(&link);
        active.add.iter().all(|&link| self.is_planned(active, link, 1))
            && !active.drop.iter().any(should_stay)
    }

    /// False if a site turned out to run something else than this database knew.
    fn is_intact(&self, active: &Move) -> bool {
        active.sites.keys().all(|&site| self.is_following(active, site))
    }

    fn is_following(&self, active: &Move, site: SiteIx) -> bool {
        let (order, [before, after]) = (&self.ledgers[site].order, &active.sites[&site]);
        match active.step {
            Step::Draining | Step::Rerouting => order.links.keys().eq(before.keys()),
            Step::Staging | Step::Turning => {
                order.phase != Phase::Keep && are_alike(&order.links, after)
            }
        }
    }

    /// Keeps the new links that both ends report up, once all do, or time is up, or the plan has
    /// given up on the others. Waiting for those would hold radios that it needs elsewhere.
    fn judge(&mut self, active: &Move) -> bool {
        let came_up = |&link: &LinkIx| {
            self.ends(link).iter().all(|end| {
                end.order.phase == Phase::Try && end.saw_up(link, end.began_as) == Some(true)
            })
        };
        let working: BTreeSet<LinkIx> = active.add.iter().copied().filter(came_up).collect();
        let those = |test: &dyn Fn(&super::Ledger) -> bool| -> Vec<SiteIx> {
            active.sites.keys().copied().filter(|&site| test(&self.ledgers[site])).collect()
        };
        let abort = |ledger: &super::Ledger| {
            ledger.standing.as_ref().filter(|_| ledger.has_accepted())?.abort
        };
        let late = those(&|ledger| !ledger.has_applied());
        let failed = those(&|ledger| abort(ledger) == Some(Abort::DriverFailed));
        // A site reverts of itself only when the controller was away, which is no link's fault.
        let broken_off =
            !those(&|ledger| abort(ledger).is_some()).is_empty() || !self.is_intact(active);

        let succeeded = late.is_empty() && working == active.add && !broken_off;
        let missing: Vec<LinkIx> = active.add.difference(&working).copied().collect();
        let is_overtaken = !self.paused
            && !missing.is_empty()
            && !missing.iter().any(|&link| self.is_planned(active, link, 1));
        if broken_off {
            self.blame(active, &failed, "could not apply it");
        } else if !succeeded && !is_overtaken {
            if self.now.saturating_sub(active.since) < self.settings.trial() {
                return true;
            }
            self.blame(active, &late, "did not apply it in time");
            for link in missing {
                if self.penalty(link).is_none() {
                    self.penalise(
                        link,
                        "link_failed",
                        "it did not come up and was rolled back".into(),
                    );
                }
            }
        }
        // Plans since the move began have taken its links for granted.
        self.surprises += u64::from(!succeeded);
        self.finish(active, &working, !succeeded);
        false
    }

    fn blame(&mut self, active: &Move, sites: &[SiteIx], fault: &str) {
        for &link in active.add.union(&active.drop) {
            if let Some(&site) =
                self.network.links()[link].ends().iter().find(|end| sites.contains(end))
            {
                self.penalise(link, "move_failed", format!("{} {fault}", self.network.id(site)));
            }
        }
    }

    /// Ends a move with the new links in `keep`. With `roll_back`, each dropped link whose
    /// radios are free comes back.
    fn finish(&mut self, active: &Move, keep: &BTreeSet<LinkIx>, roll_back: bool) {
        let mut result: BTreeMap<SiteIx, Ends> = BTreeMap::new();
        for (&site, [_, after]) in &active.sites {
            let stays = |link: &LinkIx| keep.contains(link) || !active.add.contains(link);
            result.insert(
                site,
                after.iter().filter(|(link, _)| stays(link)).map(|(&l, &end)| (l, end)).collect(),
            );
        }
        let mut dropped = Vec::new();
        for &link in active.drop.difference(keep) {
            let old = self.network.links()[link]
                .ends()
                .map(|site| Some((site, *active.sites.get(&site)?[0].get(&link)?)));
            let is_free = |(site, end): &(SiteIx, super::End)| {
                result[site].values().all(|other| other.radio != end.radio)
            };
            if roll_back && old.iter().flatten().all(is_free) {
                for (site, end) in old.into_iter().flatten() {
                    result.entry(site).or_default().insert(link, end);
                }
                self.expect_up((active.step == Step::Turning).then_some(link));
            } else {
                dropped.push(link);
            }
        }
        for (site, links) in result {
            if self.is_following(active, site) {
                let links = self.priced(site, &links);
                self.ledgers[site].conclude(links);
            }
        }
        self.penalties.retain(|link, _| !keep.contains(link));
        self.unsaved = true;

        let names = |links: &mut dyn Iterator<Item = &LinkIx>| {
            links.map(|&l| self.network.name(l)).collect::<Vec<_>>()
        };
        let parts = [("set up", names(&mut keep.iter())), ("dropped", names(&mut dropped.iter()))];
        let parts = parts.iter().filter(|(_, names)| !names.is_empty());
        let message = parts
            .map(|(verb, names)| format!("{verb} {}", names.join(", ")))
            .collect::<Vec<_>>()
            .join("; ");
        if !message.is_empty() {
            self.notices.push(Notice { kind: "links_moved", site: None, message });
        }
    }
}
