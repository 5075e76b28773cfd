//! Random small changes to a mesh that keep it within each site's radios.

use fastrand::Rng;

use super::goal::Goal;
use crate::model::graph::Mesh;
use crate::model::network::{LinkIx, SiteIx};
use crate::planning::problem::Role;

/// The most links that one change sets up. Each may displace others, whose far ends then look
/// for new peers.
const LONGEST_CHAIN: usize = 4;

pub struct Rewirer<'g, 'a> {
    goal: &'g Goal<'a>,
    pub mesh: Mesh<'a>,
    pub rng: Rng,
    in_force: Vec<LinkIx>,
    /// The links that the last change toggled.
    toggled: Vec<LinkIx>,
    /// Sites that it left with a free radio.
    freed: Vec<SiteIx>,
}

impl<'g, 'a> Rewirer<'g, 'a> {
    pub fn new(goal: &'g Goal<'a>, mesh: Mesh<'a>, seed: u64) -> Self {
        let in_force =
            goal.in_force.keys().copied().filter(|&l| goal.roles[l] == Role::Free).collect();
        Rewirer {
            goal,
            mesh,
            rng: Rng::with_seed(seed),
            in_force,
            toggled: Vec::new(),
            freed: Vec::new(),
        }
    }

    /// Changes the mesh, by preference at a troubled site. Returns whether it found a change.
    pub fn change(&mut self, troubled: &[SiteIx]) -> bool {
        self.toggled.clear();
        self.freed.clear();
        let site = match self.rng.choice(troubled) {
            Some(&site) if self.rng.bool() => site,
            _ => SiteIx::new(self.rng.usize(0..self.goal.sites().len())),
        };
        let done = match self.rng.u8(..10) {
            0 => self.drop_one(site),
            1 | 2 => self
                .dropped_link()
                .or_else(|| self.new_link(site))
                .is_some_and(|link| self.set_up(link)),
            // Turns a radio even though another may be free.
            3 | 4 => {
                self.drop_one(site) && self.new_link(site).is_some_and(|link| self.set_up(link))
            }
            _ => self.new_link(site).is_some_and(|link| self.set_up(link)),
        };
        if !done {
            self.undo();
            return false;
        }
        for _ in 1..LONGEST_CHAIN {
            self.reuse_a_freed_radio();
        }
        true
    }

    pub fn undo(&mut self) {
        for link in self.toggled.drain(..) {
            self.mesh.set(link, !self.mesh.has(link));
        }
    }

    fn toggle(&mut self, link: LinkIx) {
        self.mesh.set(link, !self.mesh.has(link));
        self.toggled.push(link);
    }

    fn may_set_up(&self, link: LinkIx) -> bool {
        self.goal.roles[link] == Role::Free && !self.mesh.has(link) && !self.toggled.contains(&link)
    }

    /// One of the site's candidates, more often a safe and short one.
    fn new_link(&mut self, site: SiteIx) -> Option<LinkIx> {
        let choices = &self.goal.choices[site];
        (0..4).find_map(|_| {
            let skew = if choices.len() > 16 { 3 } else { 1 };
            let link = *choices.get((self.rng.f64().powi(skew) * choices.len() as f64) as usize)?;
            self.may_set_up(link).then_some(link)
        })
    }

    /// A link in force that the search has dropped.
    fn dropped_link(&mut self) -> Option<LinkIx> {
        (0..16).find_map(|_| {
            self.rng.choice(&self.in_force).copied().filter(|&link| !self.mesh.has(link))
        })
    }

    fn drop_one(&mut self, site: SiteIx) -> bool {
        let may_drop =
            |link: LinkIx| self.goal.roles[link] == Role::Free && !self.toggled.contains(&link);
        let links = self.mesh.at(site);
        let first = self.rng.usize(..links.len().max(1));
        let mut from_first = links[first..].iter().chain(&links[..first]);
        let Some(&(link, peer)) = from_first.find(|&&(link, _)| may_drop(link)) else {
            return false;
        };
        self.toggle(link);
        self.freed.push(peer);
        true
    }

    /// Adds a link, dropping others at its ends until it has radios.
    fn set_up(&mut self, link: LinkIx) -> bool {
        for end in self.goal.network.links()[link].ends() {
            while !self.goal.has_room_at(&self.mesh, end, link) {
                if !self.drop_one(end) {
                    return false;
                }
            }
        }
        self.toggle(link);
        true
    }

    fn reuse_a_freed_radio(&mut self) {
        let Some(site) = self.freed.pop() else { return };
        // A site left with one link is surely worse off, so it always looks for another.
        let is_needy = self.mesh.degree(site) < 2;
        if !is_needy && self.rng.bool() {
            return;
        }
        let fits = |this: &Self, link: LinkIx| {
            this.may_set_up(link) && this.goal.has_room(&this.mesh, link)
        };
        let partner =
            self.freed.last().and_then(|&other| self.goal.network.link_between(site, other));
        if let Some(link) = partner.filter(|&link| fits(self, link) && self.rng.u8(..4) > 0) {
            self.freed.pop();
            self.toggle(link);
        } else if let Some(link) =
            (0..3).find_map(|_| self.new_link(site).filter(|&link| fits(self, link)))
        {
            self.toggle(link);
        } else if let Some(link) = self.new_link(site).filter(|_| is_needy) {
            // If this fails half-way it has only dropped links, and the score will judge that.
            self.set_up(link);
        }
    }
}
