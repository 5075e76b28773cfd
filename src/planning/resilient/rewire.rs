//! Random small changes to a mesh that keep it within each site's radios.

use fastrand::Rng;

use super::goal::Goal;
use crate::model::graph::Mesh;
use crate::model::network::{LinkIx, SiteIx};

/// One change sets up at most this many links. Each may displace others, whose far ends then look
/// for new peers.
const MAX_LINKS_PER_CHANGE: usize = 4;

/// How many random picks are made before giving up on finding a link of each kind.
const TRIES_FOR_A_NEW_LINK: usize = 4;
const TRIES_FOR_A_DROPPED_LINK: usize = 16;
const TRIES_FOR_A_LINK_THAT_FITS: usize = 3;

/// At a site with more options than this, random picks lean towards the front of the list.
const MAX_OPTIONS_PICKED_EVENLY: usize = 16;

/// How a change begins.
#[derive(Clone, Copy)]
enum Opening {
    /// Drop one of the site's links.
    Drop,
    /// Bring back a link in force that the search has dropped, or else add one.
    Restore,
    /// Turn one of the site's radios to another peer, even if another radio is free.
    Turn,
    /// Set up a further link at the site.
    Add,
}

impl Opening {
    fn random(rng: &mut Rng) -> Opening {
        match rng.u8(..10) {
            0 => Opening::Drop,
            1 | 2 => Opening::Restore,
            3 | 4 => Opening::Turn,
            _ => Opening::Add,
        }
    }
}

pub struct Rewirer<'g, 'a> {
    goal: &'g Goal<'a>,
    pub mesh: Mesh<'a>,
    pub rng: Rng,
    /// The links in force that the search may drop.
    in_force: Vec<LinkIx>,
    /// The links that the last change toggled.
    toggled: Vec<LinkIx>,
    /// The sites that the last change left with a free radio.
    freed: Vec<SiteIx>,
}

impl<'g, 'a> Rewirer<'g, 'a> {
    pub fn new(goal: &'g Goal<'a>, mesh: Mesh<'a>, seed: u64) -> Self {
        let in_force = goal.in_force.keys().copied().filter(|&link| goal.is_free(link)).collect();
        Rewirer {
            goal,
            mesh,
            rng: Rng::with_seed(seed),
            in_force,
            toggled: Vec::new(),
            freed: Vec::new(),
        }
    }

    /// Changes the mesh, half of the time at an underserved site. Returns whether it found a change.
    pub fn change(&mut self, underserved: &[SiteIx]) -> bool {
        self.toggled.clear();
        self.freed.clear();
        let site = match self.rng.choice(underserved) {
            Some(&site) if self.rng.bool() => site,
            _ => SiteIx::new(self.rng.usize(0..self.goal.sites().len())),
        };
        let has_changed = match Opening::random(&mut self.rng) {
            Opening::Drop => self.drop_link_at(site),
            Opening::Restore => match self.pick_dropped_link() {
                Some(link) => self.set_up(link),
                None => self.add_link_at(site),
            },
            Opening::Turn => self.drop_link_at(site) && self.add_link_at(site),
            Opening::Add => self.add_link_at(site),
        };
        if !has_changed {
            self.undo();
            return false;
        }
        for _ in 1..MAX_LINKS_PER_CHANGE {
            self.reuse_a_freed_radio();
        }
        true
    }

    /// Takes back the last change.
    pub fn undo(&mut self) {
        for link in self.toggled.drain(..) {
            self.mesh.toggle(link);
        }
    }

    fn toggle(&mut self, link: LinkIx) {
        self.mesh.toggle(link);
        self.toggled.push(link);
    }

    /// One change toggles a link at most once.
    fn may_toggle(&self, link: LinkIx) -> bool {
        self.goal.is_free(link) && !self.toggled.contains(&link)
    }

    fn may_set_up(&self, link: LinkIx) -> bool {
        !self.mesh.has(link) && self.may_toggle(link)
    }

    /// Whether the link can be set up without displacing another.
    fn fits(&self, link: LinkIx) -> bool {
        self.may_set_up(link) && self.goal.has_room(&self.mesh, link)
    }

    /// One of the site's options, more often a safe and short one.
    fn pick_new_link(&mut self, site: SiteIx) -> Option<LinkIx> {
        let options = &self.goal.options[site];
        // Cubing a number between 0 and 1 moves it towards 0.
        let exponent = if options.len() > MAX_OPTIONS_PICKED_EVENLY { 3 } else { 1 };
        (0..TRIES_FOR_A_NEW_LINK).find_map(|_| {
            let position = self.rng.f64().powi(exponent) * options.len() as f64;
            options.get(position as usize).copied().filter(|&link| self.may_set_up(link))
        })
    }

    fn pick_link_that_fits(&mut self, site: SiteIx) -> Option<LinkIx> {
        (0..TRIES_FOR_A_LINK_THAT_FITS)
            .find_map(|_| self.pick_new_link(site).filter(|&link| self.fits(link)))
    }

    /// A link in force that the search has dropped.
    fn pick_dropped_link(&mut self) -> Option<LinkIx> {
        (0..TRIES_FOR_A_DROPPED_LINK).find_map(|_| {
            self.rng.choice(&self.in_force).copied().filter(|&link| !self.mesh.has(link))
        })
    }

    fn add_link_at(&mut self, site: SiteIx) -> bool {
        self.pick_new_link(site).is_some_and(|link| self.set_up(link))
    }

    fn drop_link_at(&mut self, site: SiteIx) -> bool {
        let links = self.mesh.at(site);
        let first = self.rng.usize(..links.len().max(1));
        let mut in_turn = links[first..].iter().chain(&links[..first]);
        let Some(&(link, peer)) = in_turn.find(|&&(link, _)| self.may_toggle(link)) else {
            return false;
        };
        self.toggle(link);
        self.freed.push(peer);
        true
    }

    /// Adds a link, dropping others at its ends until it has radios.
    fn set_up(&mut self, link: LinkIx) -> bool {
        for end in self.goal.ends(link) {
            while !self.goal.has_room_at(&self.mesh, end, link) {
                if !self.drop_link_at(end) {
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
        let needs_a_link = self.mesh.degree(site) < 2;
        if !needs_a_link && self.rng.bool() {
            return;
        }
        // Three times in four, two sites that have both lost a link are linked to each other.
        let to_other_freed =
            self.freed.last().and_then(|&other| self.goal.network.link_between(site, other, None));
        if let Some(link) = to_other_freed.filter(|&link| self.fits(link) && self.rng.u8(..4) > 0) {
            self.freed.pop();
            self.toggle(link);
        } else if let Some(link) = self.pick_link_that_fits(site) {
            self.toggle(link);
        } else if let Some(link) = self.pick_new_link(site).filter(|_| needs_a_link) {
            // If this fails half-way it has only dropped links, and the score will judge that.
            self.set_up(link);
        }
    }
}
