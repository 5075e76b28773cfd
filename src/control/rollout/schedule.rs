//! Which changes are safe to start now.

mod round;

use std::collections::BTreeSet;

use super::site::SiteLinks;
use super::{LinkChange, PendingChange, Rollout, Target};
use crate::control::Event;
use crate::model::network::{LinkIx, SiteIx};
use round::{Obstacle, Round, Waiting};

/// How the links in force differ from the target, apart from the moves under way.
struct Difference {
    to_add: Vec<LinkIx>,
    to_reaim: Vec<LinkIx>,
    to_drop: Vec<LinkIx>,
}

impl Rollout {
    pub(super) fn start_moves(&mut self) {
        let Some(target) = &self.target else { return };
        let difference = self.difference(target);
        let Difference { to_add, to_reaim, to_drop } = &difference;
        let (moves, waiting) = match to_add.is_empty() && to_reaim.is_empty() && to_drop.is_empty()
        {
            true => Default::default(),
            false => Round::new(self, target).run(&difference),
        };
        let displaced = moves.iter().flat_map(|new| new.drop.difference(&new.add)).copied();
        let lent: Vec<LinkIx> = displaced.filter(|&link| self.is_in_place(target, link)).collect();
        self.lent.extend(lent);
        moves.into_iter().for_each(|new| self.start(new));

        self.lacks_detour = waiting.iter().any(|waiting| waiting.obstacle == Obstacle::NoDetour);
        self.pending = waiting.into_iter().map(|one| self.explain(one, &difference)).collect();
    }

    fn difference(&self, target: &Target) -> Difference {
        let moving: BTreeSet<LinkIx> =
            self.moves.iter().flat_map(|active| active.links()).collect();
        let is_idle = |link: &LinkIx| !moving.contains(link);
        let missing = target.links.keys().copied().filter(|&link| !self.is_in_place(target, link));
        let unwanted = self.configured_links().filter(|link| !target.links.contains_key(link));
        let mut to_reaim = self.links_to_reaim(target);
        to_reaim.retain(|link| is_idle(link) && self.is_in_place(target, *link));
        Difference {
            to_add: missing.filter(is_idle).collect(),
            to_reaim,
            to_drop: unwanted.filter(is_idle).collect(),
        }
    }

    fn explain(&mut self, waiting: Waiting, difference: &Difference) -> PendingChange {
        let Waiting { link, change, obstacle } = waiting;
        let reason = match obstacle {
            Obstacle::Other(reason) => reason,
            Obstacle::NoDetour if change == LinkChange::Drop => {
                "dropping it would cut a site off, as far as fresh reports show".into()
            }
            Obstacle::NoDetour if difference.to_reaim.contains(&link) => {
                "aiming it anew would cut a site off".into()
            }
            Obstacle::NoDetour => {
                let reason = "freeing its radios would cut a site off";
                // The planner then looks for a plan that can be reached.
                if self.is_stalled() {
                    self.penalise(link, Event::NoSafeOrder, reason.into());
                }
                reason.into()
            }
        };
        let [a, b] = self.network.ids(link);
        PendingChange { a, b, id: self.network.links()[link].id(), change, reason }
    }

    fn is_in_place(&self, target: &Target, link: LinkIx) -> bool {
        self.is_as_planned(target, link, |site| self.sites[site].links())
    }

    /// Whether both ends have the link as the target wants it. Radios that turn freely are all alike.
    pub(super) fn is_as_planned<'a>(
        &self,
        target: &Target,
        ix: LinkIx,
        links_at: impl Fn(SiteIx) -> &'a SiteLinks,
    ) -> bool {
        let Some(setup) = target.links.get(&ix) else { return false };
        let link = &self.network.links()[ix];
        link.ends().into_iter().all(|site| {
            links_at(site).get(&ix).is_some_and(|end| {
                let is_on_a_fit_radio = self.network.sites()[site].fields_of_view.is_empty()
                    || end.radio == setup.radios[link.side(site)];
                link.is_fixed() || (end.channel == setup.channel && is_on_a_fit_radio)
            })
        })
    }

    /// Why one of these changes must not be made, whatever the plan says.
    pub(super) fn first_ban(
        &self,
        add: impl IntoIterator<Item = LinkIx>,
        drop: impl IntoIterator<Item = LinkIx>,
    ) -> Option<String> {
        let add: Vec<LinkIx> = add.into_iter().collect();
        let additions = add.iter().map(|&link| (link, LinkChange::Add));
        // A link that is set up again at once is not given up.
        let removals = drop.into_iter().filter(|link| !add.contains(link));
        additions.chain(removals.map(|link| (link, LinkChange::Drop))).find_map(|(link, change)| {
            let ban = self.ban(link, change)?;
            Some(format!("{} {ban}", self.network.name(link)))
        })
    }

    fn ban(&self, link: LinkIx, change: LinkChange) -> Option<&'static str> {
        let is_fixed = self.network.links()[link].is_fixed();
        match change {
            _ if self.is_in_maintenance(link) => Some("has an end in maintenance"),
            LinkChange::Add if self.rules.forbidden.contains(&link) && !is_fixed => {
                Some("is forbidden")
            }
            LinkChange::Drop if is_fixed => Some("is fixed"),
            LinkChange::Drop if self.rules.pinned.contains(&link) => Some("is pinned"),
            LinkChange::Add | LinkChange::Drop => None,
        }
    }
}
