//! Puts together the moves that can start side by side.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::Difference;
use crate::control::rollout::detours::{SafeLinks, has_detour};
use crate::control::rollout::moves::{Move, SiteChange, Step};
use crate::control::rollout::site::{LinkEnd, SiteLinks};
use crate::control::rollout::{LinkChange, Rollout, Target};
use crate::control::safety::SafetyRule;
use crate::model::graph::Mesh;
use crate::model::network::{Link, LinkIx, Network, SiteIx};
use crate::planning::LinkSetup;

/// Changes that share a site go as one move, up to this many sites. A slow site delays only those.
const MAX_SITES_IN_A_MOVE: usize = 10;

/// A new link displaces at most the link on its radio at each end, and its own former self.
const MAX_DISPLACED: usize = 3;

/// Why a change does not start.
#[derive(Clone, Debug, PartialEq)]
pub enum Obstacle {
    NoDetour,
    Other(String),
}

pub struct Waiting {
    pub link: LinkIx,
    pub change: LinkChange,
    pub obstacle: Obstacle,
}

/// A radio that could serve a new link.
#[derive(Clone, Copy)]
struct RadioOption {
    radio: usize,
    /// The link that must give it up.
    holder: Option<LinkIx>,
}

pub struct Round<'a> {
    rollout: &'a Rollout,
    network: &'a Network,
    target: &'a Target,
    /// The links that a detour may use, less those that this round drops.
    safe_links: SafeLinks<'a>,
    /// The links in force, less those that this round drops. Some may be down for now.
    active_links: Mesh<'a>,
    /// The sites that can take part in no further move.
    busy: BTreeSet<SiteIx>,
    /// Whether a link that the plan keeps may give up its radio, to be set up again later.
    may_borrow: bool,
    /// Whether a detour must also be expected to outlast the rain.
    needs_lasting_detours: bool,
    moves: Vec<Move>,
    /// Each site's place in `moves`.
    move_of: BTreeMap<SiteIx, usize>,
}

impl<'a> Round<'a> {
    pub fn new(rollout: &'a Rollout, target: &'a Target) -> Round<'a> {
        let network = &*rollout.network;
        let in_force = Mesh::new(network, rollout.in_force().into_keys());
        // A site that is down takes no part in a move, but only one of its links changes at a time.
        let moving_links = rollout.moves.iter().flat_map(Move::links);
        let mut busy = rollout.busy_sites();
        busy.extend(moving_links.flat_map(|link| network.links()[link].ends()));
        Round {
            rollout,
            network,
            target,
            safe_links: SafeLinks::new(rollout.safe_links(network), &rollout.fading),
            active_links: rollout.without_moving_links(in_force),
            busy,
            may_borrow: false,
            needs_lasting_detours: true,
            moves: Vec::new(),
            move_of: BTreeMap::new(),
        }
    }

    /// Make before break: first the links that take nothing away, then those that need another's
    /// radio, and only when all are up the links that merely go.
    pub(super) fn run(mut self, difference: &Difference) -> (Vec<Move>, Vec<Waiting>) {
        let reaims = self.reaim_all(&difference.to_reaim);
        let mut waiting = self.add_all(&difference.to_add);
        self.needs_lasting_detours = false;
        if self.is_stuck() && !self.rollout.fading.is_empty() {
            waiting = self.add_all(&difference.to_add);
        }
        if self.is_stuck() {
            self.borrow_a_radio(&mut waiting);
        }
        waiting.extend(self.drop_all(difference));
        waiting.extend(reaims);
        self.moves.retain(|new| !new.sites.is_empty());
        (self.moves, waiting)
    }

    /// Whether every link has settled and still nothing could start, so that waiting will not help.
    fn is_stuck(&self) -> bool {
        let rollout = self.rollout;
        let has_settled = |since: &Duration| rollout.now >= *since + rollout.settings.settle();
        self.moves.is_empty()
            && rollout.is_idle()
            && has_settled(&rollout.last_busy)
            && rollout.up_since.values().all(has_settled)
    }

    /// Each is a move of its own, and closes both its ends to other moves.
    fn reaim_all(&mut self, links: &[LinkIx]) -> Vec<Waiting> {
        let mut waiting = Vec::new();
        for &link in links {
            let Some(setup) = self.rollout.setup(link) else { continue };
            match self.take_change(Some((link, setup)), &[link]) {
                Ok(()) => self.busy.extend(self.network.links()[link].ends()),
                Err(obstacle) => waiting.push(Waiting { link, change: LinkChange::Add, obstacle }),
            }
        }
        waiting
    }

    fn add_all(&mut self, links: &[LinkIx]) -> Vec<Waiting> {
        let mut links = links.to_vec();
        let mut waiting = Vec::new();
        for max_displaced in 0..=MAX_DISPLACED {
            let try_adding = |&link: &LinkIx| {
                let obstacle = self.add(link, max_displaced).err()?;
                Some(Waiting { link, change: LinkChange::Add, obstacle })
            };
            waiting = links.iter().filter_map(try_adding).collect();
            links = waiting.iter().map(|waiting: &Waiting| waiting.link).collect();
        }
        waiting
    }

    fn borrow_a_radio(&mut self, waiting: &mut Vec<Waiting>) {
        self.may_borrow = true;
        let started = waiting.iter().position(|waiting| {
            waiting.obstacle == Obstacle::NoDetour && self.add(waiting.link, MAX_DISPLACED).is_ok()
        });
        if let Some(index) = started {
            waiting.remove(index);
        }
    }

    fn drop_all(&mut self, difference: &Difference) -> Vec<Waiting> {
        let is_adding = !difference.to_add.is_empty()
            || self.rollout.moves.iter().any(|active| !active.add.is_subset(&active.drop));
        let mut waiting = Vec::new();
        for &link in &difference.to_drop {
            if self.moves.iter().any(|new| new.drop.contains(&link)) {
                continue;
            }
            let outcome = match is_adding {
                true => Err(Obstacle::Other("it stays until the plan's new links are up".into())),
                false => self.take_change(None, &[link]),
            };
            if let Err(obstacle) = outcome {
                waiting.push(Waiting { link, change: LinkChange::Drop, obstacle });
            }
        }
        waiting
    }

    /// A site's configuration with this round's changes so far.
    fn links_at(&self, site: SiteIx) -> &SiteLinks {
        match self.move_of.get(&site) {
            Some(&index) => &self.moves[index].sites[&site].after,
            None => self.rollout.sites[site].links(),
        }
    }

    fn stays(&self, link: LinkIx) -> bool {
        self.rollout.is_in_place(self.target, link)
    }

    /// The radio that the plan gives the link, and then any other that can point the same way.
    fn radios_that_reach(&self, link: LinkIx, site: SiteIx) -> Vec<usize> {
        let about = &self.network.sites()[site];
        let planned_radio = |link: &LinkIx| {
            Some(self.target.links.get(link)?.radios[self.network.links()[*link].side(site)])
        };
        let mut others = BTreeSet::new();
        if about.fields_of_view.is_empty() {
            others.extend(self.network.links_at(site).iter().filter_map(planned_radio));
            others.extend(self.links_at(site).values().map(|end| end.radio));
            others.extend(0..about.radios.unwrap_or(0));
        }
        let planned = planned_radio(&link);
        others.retain(|&radio| Some(radio) != planned && radio != Link::NO_RADIO);
        planned.into_iter().chain(others).collect()
    }

    fn may_give_up_its_radio(&self, link: LinkIx, site: SiteIx) -> bool {
        let is_new =
            self.move_of.get(&site).is_some_and(|&index| self.moves[index].add.contains(&link));
        // A link whose positions are in doubt might not be found again.
        let may_lend = self.may_borrow
            && !self.rollout.lent.contains(&link)
            && !self.rollout.disputed.contains(&link);
        !is_new && (!self.stays(link) || may_lend)
    }

    fn radio_options(&self, link: LinkIx, site: SiteIx) -> Vec<RadioOption> {
        if !self.network.links()[link].takes_radio(site) {
            return vec![RadioOption { radio: Link::NO_RADIO, holder: None }];
        }
        let option = |radio: usize| {
            let holder = self.links_at(site).iter().find(|(_, end)| end.radio == radio);
            RadioOption { radio, holder: holder.map(|(&link, _)| link) }
        };
        let mut options: Vec<_> =
            self.radios_that_reach(link, site).into_iter().map(option).collect();
        options
            .retain(|option| option.holder.is_none_or(|old| self.may_give_up_its_radio(old, site)));
        options.sort_by_key(|option| option.holder.is_some_and(|old| self.stays(old)));
        // One free radio is as good as another.
        match options.iter().find(|option| option.holder.is_none_or(|old| old == link)) {
            Some(&free) => vec![free],
            None => options,
        }
    }

    fn add(&mut self, link: LinkIx, max_displaced: usize) -> Result<(), Obstacle> {
        let [a, b] = self.network.links()[link].ends();
        self.check_ready(link, false)?;
        let former_self =
            [a, b].iter().any(|&end| self.links_at(end).contains_key(&link)).then_some(link);
        let mut obstacle = Obstacle::Other("a link of the plan holds its radio".into());
        for at_a in self.radio_options(link, a) {
            for at_b in self.radio_options(link, b) {
                let displaced: BTreeSet<LinkIx> =
                    [at_a.holder, at_b.holder, former_self].into_iter().flatten().collect();
                if displaced.len() > max_displaced {
                    continue;
                }
                let setup =
                    LinkSetup { radios: [at_a.radio, at_b.radio], ..self.target.links[&link] };
                match self.take_change(Some((link, setup)), &Vec::from_iter(displaced)) {
                    Ok(()) => return Ok(()),
                    Err(found) => obstacle = found,
                }
            }
        }
        Err(obstacle)
    }

    /// Checks that the link's ends can take a push. With `one_end_may_be_down`, one need not.
    fn check_ready(&self, link: LinkIx, one_end_may_be_down: bool) -> Result<(), Obstacle> {
        let rollout = self.rollout;
        let refuse = |reason: String| Err(Obstacle::Other(reason));
        if rollout.paused {
            return refuse("the rollout is paused".into());
        }
        if let Some(penalty) = rollout.penalty(link) {
            let name = self.network.name(link);
            return refuse(format!("{name} is left alone for now: {}", penalty.reason));
        }
        let ends = self.network.links()[link].ends();
        let has_a_live_end = !ends.iter().all(|&end| self.is_down(end));
        for site in ends {
            let (state, id) = (&rollout.sites[site], self.network.id(site));
            match rollout.hold(site) {
                _ if self.busy.contains(&site) => {
                    return refuse(format!("{id} is in another move"));
                }
                _ if self.is_down(site) && one_end_may_be_down && has_a_live_end => {}
                _ if self.is_down(site) => return refuse(format!("{id} is down")),
                _ if !state.has_agent() => return refuse(format!("{id} has no agent")),
                Some(reason) => return refuse(format!("{id} is held: {reason}")),
                None if !state.is_settled() => {
                    return refuse(format!("{id} has not confirmed its last configuration"));
                }
                None => {}
            }
        }
        Ok(())
    }

    fn is_down(&self, site: SiteIx) -> bool {
        self.rollout.outages.down_sites.contains(&site)
    }

    /// Takes a change into the round, if its sites are ready and it is safe.
    fn take_change(
        &mut self,
        add: Option<(LinkIx, LinkSetup)>,
        drop: &[LinkIx],
    ) -> Result<(), Obstacle> {
        let added = add.map(|(link, _)| link);
        let links = || added.into_iter().chain(drop.iter().copied());
        for link in links() {
            let is_reaimed = Some(link) == added && self.stays(link);
            self.check_ready(link, is_reaimed || self.rollout.outages.released.contains(&link))?;
        }
        // What one end alone has is no link, and no rule protects it.
        let whole_links = drop.iter().copied().filter(|&link| self.rollout.setup(link).is_some());
        if let Some(ban) = self.rollout.first_ban(added, whole_links) {
            return Err(Obstacle::Other(ban));
        }
        added.map_or(Ok(()), |_| self.check_budget())?;
        let ends = links().flat_map(|link| self.network.links()[link].ends());
        let sites: BTreeSet<SiteIx> = ends.filter(|&site| !self.is_down(site)).collect();
        let overlapping = self.overlapping_moves(&sites)?;
        self.reserve_detours(drop, added)?;

        let mut merged = self.merge(overlapping);
        for site in sites {
            let links = self.rollout.sites[site].links();
            let unchanged = || SiteChange { before: links.clone(), after: links.clone() };
            let after = &mut merged.sites.entry(site).or_insert_with(unchanged).after;
            after.retain(|link, _| !drop.contains(link));
            after.extend(
                add.and_then(|(link, setup)| Some((link, self.new_end(link, &setup, site)?))),
            );
        }
        merged.add.extend(added);
        merged.drop.extend(drop);
        self.move_of.extend(merged.sites.keys().map(|&site| (site, self.moves.len())));
        self.moves.push(merged);
        Ok(())
    }

    /// Checks that one more link may be set up, which turns two antennas.
    fn check_budget(&self) -> Result<(), Obstacle> {
        let rollout = self.rollout;
        let Some(budget) = rollout.settings.max_turns_an_hour else { return Ok(()) };
        let preparing = rollout.moves.iter().filter(|active| active.step != Step::Turning);
        let promised: usize = preparing.chain(&self.moves).map(|active| 2 * active.add.len()).sum();
        match rollout.turns.count(rollout.now) + promised + 2 <= budget as usize {
            true => Ok(()),
            false => Err(Obstacle::Other(format!("the budget of {budget} turns an hour is spent"))),
        }
    }

    /// The site's part in a new link, if it is one of the link's ends.
    fn new_end(&self, link: LinkIx, setup: &LinkSetup, site: SiteIx) -> Option<LinkEnd> {
        let side = self.network.links()[link].ends().iter().position(|&end| end == site)?;
        // A link that only changes its channel or radio is aimed right already.
        let present = self.rollout.sites[site].links().get(&link);
        let proven = present.filter(|_| !self.rollout.may_reaim(link)).map(|end| end.aim);
        Some(LinkEnd::new(setup, side, proven.unwrap_or(self.target.aims[&link][side])))
    }

    /// The moves of this round that a change at `sites` has to join.
    fn overlapping_moves(&self, sites: &BTreeSet<SiteIx>) -> Result<BTreeSet<usize>, Obstacle> {
        let overlapping: BTreeSet<usize> =
            sites.iter().filter_map(|site| self.move_of.get(site)).copied().collect();
        let members: usize = overlapping.iter().map(|&index| self.moves[index].sites.len()).sum();
        let newcomers = sites.iter().filter(|site| !self.move_of.contains_key(site)).count();
        match members + newcomers <= MAX_SITES_IN_A_MOVE {
            true => Ok(overlapping),
            false => Err(Obstacle::Other("its sites are in another move".into())),
        }
    }

    /// Leaves empty moves behind, so that the others keep their places.
    fn merge(&mut self, indexes: BTreeSet<usize>) -> Move {
        let mut merged = Move::default();
        for index in indexes {
            let Move { add, drop, sites, .. } = std::mem::take(&mut self.moves[index]);
            merged.add.extend(add);
            merged.drop.extend(drop);
            merged.sites.extend(sites);
        }
        merged
    }

    /// Takes the links to drop out of every later detour, if each has a detour itself.
    fn reserve_detours(&mut self, drop: &[LinkIx], added: Option<LinkIx>) -> Result<(), Obstacle> {
        let were_safe: Vec<LinkIx> =
            drop.iter().copied().filter(|&link| self.safe_links.has(link)).collect();
        let were_active: Vec<LinkIx> =
            drop.iter().copied().filter(|&link| self.active_links.has(link)).collect();
        for &link in drop {
            self.safe_links.set(link, false);
            self.active_links.set(link, false);
        }
        added.inspect(|&link| self.active_links.set(link, true));
        let is_safe = were_active.iter().all(|&link| self.can_do_without(link));
        added.inspect(|&link| self.active_links.set(link, false));
        if !is_safe || !SafetyRule::ReserveDetours.is_on() {
            were_safe.into_iter().for_each(|link| self.safe_links.set(link, true));
            were_active.into_iter().for_each(|link| self.active_links.set(link, true));
        }
        if is_safe { Ok(()) } else { Err(Obstacle::NoDetour) }
    }

    /// A link that may carry traffic needs a working detour. One that is down needs only a detour
    /// that can work again, or a site would have nothing to return on after the rain.
    fn can_do_without(&self, link: LinkIx) -> bool {
        if self.rollout.is_seen_down(link) {
            has_detour(&self.active_links, link) || !SafetyRule::KeepLifeline.is_on()
        } else if !SafetyRule::RequireDetour.is_on() {
            true
        } else if self.needs_lasting_detours {
            self.safe_links.have_lasting_detour(link)
        } else {
            self.safe_links.have_detour(link)
        }
    }
}
