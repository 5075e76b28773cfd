//! One move: a few links that change together, from draining to confirmation or rollback.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Rollout;
use super::detours::has_detour;
use super::site::{SiteLinks, SiteState, differ_only_in_costs, is_radio_free};
use crate::control::Event;
use crate::control::protocol::{Abort, Phase};
use crate::control::safety::SafetyRule;
use crate::model::graph::Mesh;
use crate::model::network::{LinkIx, LinkKey, Network, SiteIx};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Step {
    /// The sites are raising the cost of the links to drop.
    #[default]
    Draining,
    /// Traffic is leaving those links.
    Rerouting,
    /// Every site is storing its new configuration, before any turns.
    Staging,
    /// The antennas turn, and their reports decide.
    Turning,
}

#[derive(Clone, Debug, Default)]
pub struct Move {
    pub add: BTreeSet<LinkIx>,
    /// A link that is also in `add` changes its aim, radio or channel.
    pub drop: BTreeSet<LinkIx>,
    /// No site is in two moves. A site that is down is in none, even if one of its links is.
    pub sites: BTreeMap<SiteIx, SiteChange>,
    pub step: Step,
    pub since: Duration,
    /// When every site was first known to run the trial.
    pub applied_at: Option<Duration>,
}

/// A site's configuration on either side of a move. The costs in it are not kept up to date.
#[derive(Clone, Debug)]
pub struct SiteChange {
    pub before: SiteLinks,
    pub after: SiteLinks,
}

#[derive(Clone, Debug, PartialEq, Serialize, utoipa::ToSchema)]
#[schema(as = Summary)]
pub struct MoveSummary {
    pub step: Step,
    pub add: Vec<LinkKey>,
    pub drop: Vec<LinkKey>,
}

#[derive(Clone, Copy, PartialEq)]
enum Outcome {
    Succeeded,
    RolledBack,
}

impl Move {
    pub fn links(&self) -> impl Iterator<Item = LinkIx> + '_ {
        self.add.union(&self.drop).copied()
    }

    pub fn turns(&self, link: LinkIx) -> bool {
        self.step == Step::Turning && (self.add.contains(&link) || self.drop.contains(&link))
    }

    /// Whether the link stays on its radios and channel, and only its aim changes.
    pub fn reaims(&self, link: LinkIx) -> bool {
        let only_turns =
            |change: &SiteChange| match (change.before.get(&link), change.after.get(&link)) {
                (Some(old), Some(new)) => (old.radio, old.channel) == (new.radio, new.channel),
                (old, new) => old.is_none() && new.is_none(),
            };
        self.add.contains(&link) && self.drop.contains(&link) && self.sites.values().all(only_turns)
    }

    pub fn summary(&self, network: &Network) -> MoveSummary {
        let ids = |links: &BTreeSet<LinkIx>| links.iter().map(|&link| network.key(link)).collect();
        MoveSummary { step: self.step, add: ids(&self.add), drop: ids(&self.drop) }
    }
}

impl Rollout {
    pub(super) fn start(&mut self, mut new: Move) {
        if new.drop.is_empty() {
            self.stage_move(&mut new);
        } else {
            for &site in new.sites.keys() {
                let drained = self.drained(&new, site);
                self.sites[site].finalise(drained);
            }
            self.enter(&mut new, Step::Draining);
        }
        self.moves.push(new);
    }

    fn stage_move(&mut self, active: &mut Move) {
        for (&site, change) in &active.sites {
            let links = self.with_costs(site, &change.after);
            self.sites[site].issue(links, Phase::Stage);
        }
        self.enter(active, Step::Staging);
    }

    fn start_turning(&mut self, active: &mut Move) {
        active.sites.keys().for_each(|&site| self.sites[site].set_phase(Phase::Try));
        self.turns.add(2 * active.add.len(), self.now);
        self.enter(active, Step::Turning);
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
        let safe_links = self.safe_links(&network);
        let mut moves = std::mem::take(&mut self.moves);
        moves.retain_mut(|active| match active.step {
            Step::Turning => self.judge_trial(active),
            _ => self.prepare(active, &safe_links),
        });
        self.moves = moves;
    }

    /// Takes a move towards its turn. Returns whether it goes on.
    fn prepare(&mut self, active: &mut Move, safe_links: &Mesh) -> bool {
        // Until an antenna turns, calling the move off costs nothing.
        if self.should_call_off(active, safe_links) {
            self.finish(active, &BTreeSet::new(), Outcome::RolledBack);
            return false;
        }
        let waited = self.now.saturating_sub(active.since);
        let late = self.sites_where(active, |site| match active.step {
            Step::Staging => !site.has_accepted(),
            _ => !site.is_settled(),
        });
        if !late.is_empty() {
            // A site may be given new costs until the very end of the settling time.
            let patience = match active.step {
                Step::Rerouting => self.settings.settle() + self.settings.answer(),
                _ => self.settings.answer(),
            };
            if waited >= patience {
                self.blame(active, &late, "did not answer in time");
                self.finish(active, &BTreeSet::new(), Outcome::RolledBack);
            }
            return waited < patience;
        }
        let carries_nothing = active.drop.iter().all(|&link| self.is_seen_down(link));
        match active.step {
            Step::Draining => self.enter(active, Step::Rerouting),
            Step::Rerouting if carries_nothing || waited >= self.settings.settle() => {
                self.stage_move(active);
            }
            Step::Staging => self.start_turning(active),
            Step::Rerouting | Step::Turning => {}
        }
        true
    }

    fn should_call_off(&self, active: &Move, safe_links: &Mesh) -> bool {
        let whole_links =
            || active.drop.iter().copied().filter(|&link| self.was_whole(link, active));
        let may_go = |link: LinkIx| {
            let is_aimed_right = active.reaims(link) && !self.follows_positions(link);
            self.is_seen_down(link)
                || (!is_aimed_right && has_detour(safe_links, link))
                || !SafetyRule::RequireDetour.is_on()
        };
        let has_returned = |end: SiteIx| {
            !active.sites.contains_key(&end) && !self.outages.down_sites.contains(&end)
        };
        self.paused
            || self.first_ban(active.add.iter().copied(), whole_links()).is_some()
            || !whole_links().all(may_go)
            || active.links().flat_map(|link| self.network.links()[link].ends()).any(has_returned)
            || !self.is_wanted(active)
            || !self.is_intact(active)
    }

    /// A site's links before the move, whether it takes part or not.
    fn links_before<'a>(&'a self, active: &'a Move, site: SiteIx) -> &'a SiteLinks {
        active.sites.get(&site).map_or(self.sites[site].links(), |change| &change.before)
    }

    fn links_after<'a>(&'a self, active: &'a Move, site: SiteIx) -> &'a SiteLinks {
        active.sites.get(&site).map_or(self.sites[site].links(), |change| &change.after)
    }

    /// Whether both ends had the link before the move.
    fn was_whole(&self, link: LinkIx, active: &Move) -> bool {
        let ends = self.network.links()[link].ends();
        ends.into_iter().all(|end| self.links_before(active, end).contains_key(&link))
    }

    fn is_planned_after(&self, active: &Move, link: LinkIx) -> bool {
        let Some(target) = &self.target else { return false };
        self.is_as_planned(target, link, |site| self.links_after(active, site))
    }

    fn is_wanted(&self, active: &Move) -> bool {
        let Some(target) = &self.target else { return false };
        let should_stay = |&link: &LinkIx| {
            self.is_as_planned(target, link, |site| self.links_before(active, site))
                && !self.lent.contains(&link)
                && !active.reaims(link)
        };
        active.add.iter().all(|&link| self.is_planned_after(active, link))
            && !active.drop.iter().any(should_stay)
    }

    /// False if a site turned out to run something else than this database knew.
    fn is_intact(&self, active: &Move) -> bool {
        active.sites.keys().all(|&site| self.is_following(active, site))
    }

    fn is_following(&self, active: &Move, site: SiteIx) -> bool {
        let (desired, change) = (self.sites[site].desired(), &active.sites[&site]);
        match active.step {
            Step::Draining | Step::Rerouting => {
                differ_only_in_costs(&desired.links, &change.before)
            }
            Step::Staging | Step::Turning => {
                desired.phase != Phase::Keep && differ_only_in_costs(&desired.links, &change.after)
            }
        }
    }

    fn sites_where(&self, active: &Move, holds: impl Fn(&SiteState) -> bool) -> Vec<SiteIx> {
        active.sites.keys().copied().filter(|&site| holds(&self.sites[site])).collect()
    }

    /// Ends a trial once every new link is up, or its time has run out, or the plan has given up
    /// on the missing links. Returns whether it goes on.
    fn judge_trial(&mut self, active: &mut Move) -> bool {
        let came_up = |&link: &LinkIx| {
            let ends = self.network.links()[link].ends().into_iter();
            let mut taking_part = ends.filter(|end| active.sites.contains_key(end));
            // A cable or a tunnel is only being listed. It is there whether drivers report it or not.
            !self.network.links()[link].spec.medium.is_radio()
                || taking_part.all(|end| self.sites[end].saw_up_on_trial(link))
        };
        let (working, missing): (BTreeSet<_>, BTreeSet<_>) =
            active.add.iter().copied().partition(came_up);
        let late = self.sites_not_heard_on_trial(active);
        let has_reverted = !self.sites_where(active, |site| site.abort().is_some()).is_empty();
        // Waiting for links that the plan no longer wants would hold radios that it needs.
        let is_overtaken = !self.paused
            && !missing.is_empty()
            && !missing.iter().any(|&link| self.is_planned_after(active, link));

        if has_reverted || !self.is_intact(active) {
            // A site that reverted for want of a confirmation is no link's fault.
            let failed = self.sites_where(active, |site| site.abort() == Some(Abort::DriverFailed));
            self.blame(active, &failed, "could not apply it");
        } else if late.is_empty() && missing.is_empty() {
            self.finish(active, &working, Outcome::Succeeded);
            return false;
        } else if !is_overtaken {
            if self.now < active.since + self.settings.trial() {
                return true;
            }
            self.blame(active, &late, "did not apply it in time");
            for link in missing {
                if self.penalty(link).is_none() {
                    let reason = "it did not come up and was rolled back".into();
                    self.penalise(link, Event::LinkFailed, reason);
                }
            }
        }
        // The plans made since the move began have taken its links for granted.
        self.surprises += 1;
        // A site that is not heard may have been cut off, and then needs all its old links back.
        let keep = if late.is_empty() && !has_reverted { working } else { BTreeSet::new() };
        self.finish(active, &keep, Outcome::RolledBack);
        false
    }

    /// A detour may not be what the files or the reports said. Only a report that is sent once every
    /// site has turned shows that its sender still has a path.
    fn sites_not_heard_on_trial(&self, active: &mut Move) -> Vec<SiteIx> {
        let late = self.sites_where(active, |site| !site.has_applied());
        if !late.is_empty() || active.drop.is_empty() {
            return late;
        }
        let applied_at = *active.applied_at.get_or_insert(self.now);
        self.sites_where(active, |site| {
            site.report().is_none_or(|report| report.received <= applied_at)
        })
    }

    fn blame(&mut self, active: &Move, sites: &[SiteIx], fault: &str) {
        for link in active.links() {
            let ends = self.network.links()[link].ends();
            if let Some(site) = ends.into_iter().find(|end| sites.contains(end)) {
                let reason = format!("{} {fault}", self.network.id(site));
                self.penalise(link, Event::MoveFailed, reason);
            }
        }
    }

    /// Ends a move, and keeps the new links in `keep`. In a rollback, each dropped link whose
    /// radios are free comes back.
    fn finish(&mut self, active: &Move, keep: &BTreeSet<LinkIx>, outcome: Outcome) {
        let mut result = BTreeMap::new();
        for (&site, change) in &active.sites {
            let mut links = change.after.clone();
            links.retain(|link, _| keep.contains(link) || !active.add.contains(link));
            result.insert(site, links);
        }
        let mut dropped = Vec::new();
        for &link in active.drop.difference(keep) {
            let is_back = outcome == Outcome::RolledBack && put_back(active, link, &mut result);
            if !is_back {
                dropped.push(link);
            } else if active.step == Step::Turning {
                self.turns.add(2, self.now);
                self.expect_up([link]);
            }
        }
        for (site, links) in result {
            if self.is_following(active, site) {
                let links = self.with_costs(site, &links);
                self.sites[site].finalise(links);
            }
        }
        self.unsaved = true;

        if !keep.is_empty() || !dropped.is_empty() {
            let (reaimed, added) = keep.iter().partition(|&&link| active.reaims(link));
            let [added, reaimed, dropped] = [added, reaimed, dropped].map(|links: Vec<LinkIx>| {
                links.into_iter().map(|link| self.network.name(link)).collect()
            });
            self.events.push(Event::LinksMoved { added, reaimed, dropped });
        }
    }
}

/// Restores a dropped link, unless a link that is kept has one of its radios. Returns whether it did.
fn put_back(active: &Move, link: LinkIx, result: &mut BTreeMap<SiteIx, SiteLinks>) -> bool {
    let old_ends = || {
        let sites = active.sites.iter();
        sites.filter_map(|(&site, change)| Some((site, *change.before.get(&link)?)))
    };
    let radios_are_free = old_ends().all(|(site, old)| is_radio_free(&result[&site], old.radio));
    if radios_are_free {
        for (site, old) in old_ends() {
            result.entry(site).or_default().insert(link, old);
        }
    }
    radios_are_free
}
