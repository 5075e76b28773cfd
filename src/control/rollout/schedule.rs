//! Which changes are safe to start now.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::moves::{Move, Step};
use super::ways::{Ways, joins};
use super::{Change, End, Ends, Leftover, Rollout};
use crate::model::graph::Mesh;
use crate::model::network::{LinkIx, Network, SiteIx};
use crate::planning::{Alignment, LinkSetup};

/// Changes that share a site go as one move, up to this many sites. A slow site delays only those.
const MAX_SITES: usize = 10;

/// Why a change does not start.
#[derive(Clone, Debug, PartialEq)]
enum Obstacle {
    Unsafe,
    Other(String),
}

/// The moves of one round, as they are put together.
struct Round<'a> {
    rollout: &'a Rollout,
    target: &'a Alignment,
    /// The links that traffic can count on, less those that this round drops.
    relied: Ways<'a>,
    /// Likewise, but with those that are down and may return.
    standing: Mesh<'a>,
    busy: BTreeSet<SiteIx>,
    /// Whether a link that the plan keeps may give up its radio, to be set up again later.
    may_borrow: bool,
    /// Whether a way round must also be expected to last.
    minds_rain: bool,
    moves: Vec<Move>,
    /// Each site's place in `moves`.
    member: BTreeMap<SiteIx, usize>,
}

impl Rollout {
    pub(super) fn first_ban(
        &self,
        add: impl IntoIterator<Item = LinkIx>,
        drop: impl IntoIterator<Item = LinkIx>,
    ) -> Option<String> {
        let mut changes = add
            .into_iter()
            .map(|link| (link, Change::Add))
            .chain(drop.into_iter().map(|link| (link, Change::Drop)));
        changes.find_map(|(link, change)| {
            Some(format!("{} {}", self.network.name(link), self.ban(link, change)?))
        })
    }

    /// Whether an end's own radios say that the link is down, and it is not just coming up.
    pub(super) fn is_seen_down(&self, link: LinkIx) -> bool {
        let says_down = |end: &&super::Ledger| {
            end.firm.get(&link).is_some_and(|&since| end.saw_up(link, since) == Some(false))
        };
        let staged_down = |end: &&super::Ledger| {
            end.order.phase == super::Phase::Stage
                && end.saw_up(link, end.order.generation - 1) == Some(false)
        };
        !self.coming_up.contains_key(&link)
            && self.ends(link).iter().any(|end| says_down(end) || staged_down(end))
    }

    fn is_in_place(&self, link: LinkIx, setup: &LinkSetup) -> bool {
        self.has_as_planned(link, setup, |site| self.ledgers[site].order.links.get(&link).copied())
    }

    /// Whether both ends have the link as the plan wants it. Radios that turn freely are all alike.
    pub(super) fn has_as_planned(
        &self,
        ix: LinkIx,
        setup: &LinkSetup,
        end_at: impl Fn(SiteIx) -> Option<End>,
    ) -> bool {
        let link = &self.network.links()[ix];
        link.ends().into_iter().all(|site| {
            end_at(site).is_some_and(|end| {
                let is_alike = self.network.sites()[site].sectors.is_empty()
                    || end.radio == setup.radios[link.side(site)];
                link.spec.fixed || (end.channel == setup.channel && is_alike)
            })
        })
    }

    pub(super) fn schedule(&mut self) {
        let Some(target) = self.target.take() else { return };
        let network = self.network.clone();
        let moving: BTreeSet<LinkIx> =
            self.moves.iter().flat_map(|m| m.add.union(&m.drop)).copied().collect();
        let to_add = target
            .iter()
            .filter(|&(&link, setup)| !self.is_in_place(link, setup))
            .map(|(&link, _)| link);
        let to_add: Vec<LinkIx> = to_add.filter(|link| !moving.contains(link)).collect();
        let to_drop: Vec<LinkIx> = self
            .links()
            .filter(|link| !target.contains_key(link) && !moving.contains(link))
            .collect();

        let (moves, left) = match to_add.is_empty() && to_drop.is_empty() {
            true => Default::default(),
            false => Round::new(self, &network, &target).run(&to_add, &to_drop),
        };
        for new in moves {
            let is_lent = |link: &&LinkIx| {
                target.get(link).is_some_and(|setup| self.is_in_place(**link, setup))
            };
            let lent: Vec<LinkIx> = new.drop.iter().filter(is_lent).copied().collect();
            self.lent.extend(lent);
            self.start(new);
        }
        self.target = Some(target);

        self.left.clear();
        for (link, change, obstacle) in left {
            let reason = match obstacle {
                Obstacle::Other(reason) => reason,
                Obstacle::Unsafe if change == Change::Drop => {
                    "dropping it would cut a site off".into()
                }
                Obstacle::Unsafe => {
                    let reason = "freeing its radios would cut a site off";
                    // The planner then looks for a way that can be reached.
                    if self.is_stalled() {
                        self.penalise(link, "no_safe_order", reason.into());
                    }
                    reason.into()
                }
            };
            let [a, b] = network.ids(link);
            self.left.push(Leftover { a, b, change, reason });
        }
    }
}

type Left = Vec<(LinkIx, Change, Obstacle)>;

impl<'a> Round<'a> {
    fn new(rollout: &'a Rollout, network: &'a Network, target: &'a Alignment) -> Round<'a> {
        Round {
            rollout,
            target,
            relied: Ways::new(rollout.relied(network), &rollout.fading),
            standing: rollout.without_leaving(Mesh::new(network, rollout.in_force().into_keys())),
            busy: rollout.busy_sites(),
            may_borrow: false,
            minds_rain: true,
            moves: Vec::new(),
            member: BTreeMap::new(),
        }
    }

    /// Make before break: first the links that take nothing away, then those that need another's
    /// radio, and only when all are up the links that merely go.
    fn run(mut self, to_add: &[LinkIx], to_drop: &[LinkIx]) -> (Vec<Move>, Left) {
        let mut left = self.add_all(to_add);
        // What remains waits until every link has settled and still nothing can start. Then a way
        // round that works now will do, and failing that one redundant link makes way.
        self.minds_rain = false;
        let rollout = self.rollout;
        let has_settled = |since: &Duration| rollout.now >= *since + rollout.settings.settle();
        let is_quiet = rollout.is_idle()
            && has_settled(&rollout.last_busy)
            && rollout.up_since.values().all(has_settled);
        if is_quiet && self.moves.is_empty() && !rollout.fading.is_empty() {
            left = self.add_all(to_add);
        }
        if is_quiet && self.moves.is_empty() {
            self.may_borrow = true;
            let started = left.iter().position(|(link, _, obstacle)| {
                *obstacle == Obstacle::Unsafe && self.add(*link, 3).is_ok()
            });
            started.map(|at| left.remove(at));
        }
        let is_adding =
            !to_add.is_empty() || self.rollout.moves.iter().any(|active| !active.add.is_empty());
        for &link in to_drop {
            if self.moves.iter().any(|new| new.drop.contains(&link)) {
                continue;
            }
            let outcome = match is_adding {
                true => Err(Obstacle::Other("it stays until the plan's new links are up".into())),
                false => self.change(None, &[link]),
            };
            left.extend(outcome.err().map(|obstacle| (link, Change::Drop, obstacle)));
        }
        self.moves.retain(|new| !new.sites.is_empty());
        (self.moves, left)
    }

    fn add_all(&mut self, links: &[LinkIx]) -> Left {
        let (mut left, mut waiting) = (Left::new(), links.to_vec());
        for most_displaced in 0..=3 {
            left.clear();
            waiting.retain(|&link| match self.add(link, most_displaced) {
                Ok(()) => false,
                Err(obstacle) => {
                    left.push((link, Change::Add, obstacle));
                    true
                }
            });
        }
        left
    }

    /// A site's configuration with this round's changes so far.
    fn ends_at(&self, site: SiteIx) -> &Ends {
        match self.member.get(&site) {
            Some(&at) => &self.moves[at].sites[&site][1],
            None => &self.rollout.ledgers[site].order.links,
        }
    }

    fn stays(&self, link: LinkIx) -> bool {
        self.target.get(&link).is_some_and(|setup| self.rollout.is_in_place(link, setup))
    }

    /// The radios that could serve a new link, each with the link that must give it up.
    fn radios_for(&self, ix: LinkIx, site: SiteIx) -> Vec<(usize, Option<LinkIx>)> {
        let network = &self.rollout.network;
        let planned =
            |link: &LinkIx| Some(self.target.get(link)?.radios[network.links()[*link].side(site)]);
        let ends = self.ends_at(site);
        let mut radios: Vec<usize> = planned(&ix).into_iter().collect();
        if network.sites()[site].sectors.is_empty() {
            let others = network
                .links_at(site)
                .iter()
                .filter_map(planned)
                .chain(ends.values().map(|end| end.radio));
            let others = others.chain(0..network.sites()[site].radios.unwrap_or(0));
            radios.extend(
                others.filter(|&radio| Some(radio) != planned(&ix)).collect::<BTreeSet<_>>(),
            );
        }
        let holder =
            |radio: usize| ends.iter().find(|(_, end)| end.radio == radio).map(|(&link, _)| link);
        let yields = |link: LinkIx| {
            let is_new =
                self.member.get(&site).is_some_and(|&at| self.moves[at].add.contains(&link));
            !is_new
                && (!self.stays(link) || (self.may_borrow && !self.rollout.lent.contains(&link)))
        };
        let options = radios.into_iter().map(|radio| (radio, holder(radio)));
        let mut options: Vec<_> = options.filter(|(_, holder)| holder.is_none_or(yields)).collect();
        options.sort_by_key(|(_, holder)| holder.is_some_and(|link| self.stays(link)));
        // One free radio is as good as another.
        if let Some(&free) = options.iter().find(|(_, holder)| holder.is_none_or(|link| link == ix))
        {
            options = vec![free];
        }
        options
    }

    fn add(&mut self, link: LinkIx, most_displaced: usize) -> Result<(), Obstacle> {
        let [a, b] = self.rollout.network.links()[link].ends();
        self.check_sites(link)?;
        let mut obstacle = Obstacle::Other("a link of the plan holds its radio".into());
        let is_there = [a, b].iter().any(|&end| self.ends_at(end).contains_key(&link));
        for (radio_a, holder_a) in self.radios_for(link, a) {
            for (radio_b, holder_b) in self.radios_for(link, b) {
                let displaced: BTreeSet<LinkIx> =
                    [holder_a, holder_b, is_there.then_some(link)].into_iter().flatten().collect();
                if displaced.len() <= most_displaced {
                    let setup = LinkSetup { radios: [radio_a, radio_b], ..self.target[&link] };
                    match self.change(Some((link, setup)), &Vec::from_iter(displaced)) {
                        Ok(()) => return Ok(()),
                        Err(found) => obstacle = found,
                    }
                }
            }
        }
        Err(obstacle)
    }

    fn check_sites(&self, link: LinkIx) -> Result<(), Obstacle> {
        let rollout = self.rollout;
        let refuse = |reason: String| Err(Obstacle::Other(reason));
        if rollout.paused {
            return refuse("the rollout is paused".into());
        }
        if let Some(penalty) = rollout.penalty(link) {
            return refuse(format!(
                "{} is left alone for now: {}",
                rollout.network.name(link),
                penalty.reason
            ));
        }
        for site in rollout.network.links()[link].ends() {
            let (ledger, id) = (&rollout.ledgers[site], rollout.network.id(site));
            match &ledger.hold {
                _ if !ledger.has_agent => return refuse(format!("{id} has no agent")),
                Some(reason) => return refuse(format!("{id} is held: {reason}")),
                None if self.busy.contains(&site) => {
                    return refuse(format!("{id} is in another move"));
                }
                None if !ledger.is_settled() => {
                    return refuse(format!("{id} has not confirmed its last order"));
                }
                None => {}
            }
        }
        Ok(())
    }

    /// Takes a change into the round, if its sites are ready and it is safe.
    fn change(
        &mut self,
        add: Option<(LinkIx, LinkSetup)>,
        drop: &[LinkIx],
    ) -> Result<(), Obstacle> {
        let network = &self.rollout.network;
        let links = || add.map(|(link, _)| link).into_iter().chain(drop.iter().copied());
        links().try_for_each(|link| self.check_sites(link))?;
        // What one end alone has is no link, and no rule protects it.
        let dropped = drop.iter().copied().filter(|&link| self.rollout.setup(link).is_some());
        if let Some(ban) = self.rollout.first_ban(add.map(|(link, _)| link), dropped) {
            return Err(Obstacle::Other(ban));
        }
        let sites: BTreeSet<SiteIx> =
            links().flat_map(|link| network.links()[link].ends()).collect();
        let joined: BTreeSet<usize> =
            sites.iter().filter_map(|site| self.member.get(site)).copied().collect();
        let newcomers = sites.iter().filter(|site| !self.member.contains_key(site)).count();
        if joined.iter().map(|&at| self.moves[at].sites.len()).sum::<usize>() + newcomers
            > MAX_SITES
        {
            return Err(Obstacle::Other("its sites are in another move".into()));
        }
        self.take_away(drop, add.map(|(link, _)| link))?;

        let mut new = empty_move();
        for at in joined {
            let old = std::mem::replace(&mut self.moves[at], empty_move());
            new.add.extend(old.add);
            new.drop.extend(old.drop);
            new.sites.extend(old.sites);
        }
        for site in sites {
            let links = || self.rollout.ledgers[site].order.links.clone();
            let [_, after] = new.sites.entry(site).or_insert_with(|| [links(), links()]);
            after.retain(|link, _| !drop.contains(link));
            if let Some((link, setup)) =
                add.filter(|(link, _)| network.links()[*link].ends().contains(&site))
            {
                after.insert(link, End::of(&setup, network.links()[link].side(site)));
            }
        }
        new.add.extend(add.map(|(link, _)| link));
        new.drop.extend(drop);
        self.member.extend(new.sites.keys().map(|&site| (site, self.moves.len())));
        self.moves.push(new);
        Ok(())
    }

    /// A link that may carry traffic needs a working way round it. One that is down needs only a
    /// way round that can work again, or a site would have nothing to return on after the rain.
    fn take_away(&mut self, drop: &[LinkIx], add: Option<LinkIx>) -> Result<(), Obstacle> {
        let had: Vec<[bool; 2]> =
            drop.iter().map(|&link| [self.relied.has(link), self.standing.has(link)]).collect();
        for &link in drop {
            self.relied.set(link, false);
            self.standing.set(link, false);
        }
        add.inspect(|&link| self.standing.set(link, true));
        let is_safe = drop.iter().zip(&had).all(|(&link, &[_, stood])| {
            match self.rollout.is_seen_down(link) {
                _ if !stood => true,
                true => joins(&self.standing, link),
                false if self.minds_rain => self.relied.outlast(link),
                false => self.relied.go_round(link),
            }
        });
        add.inspect(|&link| self.standing.set(link, false));
        if is_safe {
            return Ok(());
        }
        for (&link, [relied, stood]) in drop.iter().zip(had) {
            self.relied.set(link, relied);
            self.standing.set(link, stood);
        }
        Err(Obstacle::Unsafe)
    }
}

fn empty_move() -> Move {
    Move {
        add: BTreeSet::new(),
        drop: BTreeSet::new(),
        sites: BTreeMap::new(),
        step: Step::Draining,
        since: Default::default(),
    }
}
