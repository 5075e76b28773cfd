//! The search for reach alone, where too few radios leave sites with no path.
//!
//! A hub that spends its radios on near leaves strands all that lies behind the next hub, and
//! mending that takes far more changes than there is time to score in full. Reach needs only a
//! forest, in which a change costs a walk to the root.

use fastrand::Rng;

use super::goal::Goal;
use crate::model::graph::{Mesh, Paths};
use crate::model::network::{LinkIx, PerLink, PerSite, SiteIx};
use crate::planning::problem::Role;

/// Changes tried for each link in play, and the most sites walked over in all: about a second.
const STEPS_PER_LINK: f64 = 1000.0;
const MAX_WALKED: f64 = 1e8;

/// The first and last temperature, in sites of average weight.
const HEAT: [f64; 2] = [0.8, 0.1];

/// Only links within this many hops of a stranded site are in play.
const NEAR: u64 = 3;

/// Trees that know their weight. Any site can be made the root of its own.
struct Forest {
    /// A root is its own parent.
    parent: PerSite<SiteIx>,
    /// Of each site and all below it.
    weight: PerSite<u64>,
    walked: f64,
}

impl Forest {
    fn root(&mut self, mut site: SiteIx) -> SiteIx {
        while self.parent[site] != site {
            site = self.parent[site];
            self.walked += 1.0;
        }
        site
    }

    fn make_root(&mut self, site: SiteIx) {
        let root = self.root(site);
        let whole = self.weight[root];
        let (mut at, mut below, mut taken) = (site, site, 0);
        loop {
            let above = std::mem::replace(&mut self.parent[at], below);
            taken = std::mem::replace(&mut self.weight[at], whole - taken);
            if above == at {
                return;
            }
            (below, at) = (at, above);
        }
    }

    /// Passes a change of weight up from `site`.
    fn carry(&mut self, mut site: SiteIx, change: i64) {
        loop {
            self.weight[site] = self.weight[site].saturating_add_signed(change);
            if self.parent[site] == site {
                return;
            }
            site = self.parent[site];
        }
    }

    /// The two must be in different trees.
    fn join(&mut self, [a, b]: [SiteIx; 2]) {
        self.make_root(a);
        self.parent[a] = b;
        self.carry(b, self.weight[a] as i64);
    }

    fn part(&mut self, [a, b]: [SiteIx; 2]) {
        let (below, above) = if self.parent[a] == b { (a, b) } else { (b, a) };
        self.parent[below] = below;
        self.carry(above, -(self.weight[below] as i64));
    }

    fn joins(&mut self, [a, b]: [SiteIx; 2]) -> bool {
        self.root(a) == self.root(b)
    }
}

struct Search<'g, 'a> {
    goal: &'g Goal<'a>,
    /// The forest's links, and the required ones that it has no need of.
    mesh: Mesh<'a>,
    /// Of the sites and one more, to which the roots are tied.
    forest: Forest,
    in_play: PerLink<bool>,
    rng: Rng,
    toggled: Vec<LinkIx>,
}

impl Search<'_, '_> {
    fn toggle(&mut self, link: LinkIx) {
        let (ends, had) = (self.goal.network.links()[link].ends(), self.mesh.has(link));
        if had {
            self.forest.part(ends)
        } else {
            self.forest.join(ends)
        }
        self.mesh.set(link, !had);
    }

    fn reached(&mut self) -> u64 {
        let root = self.forest.root(self.goal.network.sites().next_key());
        self.forest.weight[root]
    }

    /// Drops one of `links` by chance, if any is in play.
    fn drop_one(&mut self, mut links: Vec<LinkIx>) -> Option<()> {
        links.retain(|&link| self.in_play[link]);
        let link = self.rng.choice(links)?;
        self.toggle(link);
        self.toggled.push(link);
        Some(())
    }

    /// Sets up a link in place of those that hold its radios, or of one on the loop that it closes.
    fn set_up(&mut self, link: LinkIx) -> Option<()> {
        let (network, ends) = (self.goal.network, self.goal.network.links()[link].ends());
        for end in ends {
            while !self.goal.has_room_at(&self.mesh, end, link) {
                self.drop_one(self.mesh.at(end).iter().map(|&(link, _)| link).collect())?;
            }
        }
        if self.forest.joins(ends) {
            self.forest.make_root(ends[0]);
            let (parent, outside) = (&self.forest.parent, network.sites().next_key());
            let path = std::iter::successors(Some(ends[1]), |&at| Some(parent[at]));
            let path = path.take_while(|&at| at != ends[0]);
            let within = path.filter(|&at| at != outside && parent[at] != outside);
            self.drop_one(within.filter_map(|at| network.link_between(at, parent[at])).collect())?;
        }
        self.toggle(link);
        self.toggled.push(link);
        Some(())
    }
}

/// The sites that working candidates could reach, and `mesh` does not.
pub fn stranded(goal: &Goal, mesh: &Mesh) -> Vec<SiteIx> {
    let reach = |mesh: &Mesh| {
        let live = Mesh::new(goal.network, mesh.links().filter(|&link| goal.is_live(link)));
        Paths::hops(&live, goal.roots.sites())
    };
    let now = reach(mesh);
    if now.order().len() == goal.sites().len() {
        return Vec::new();
    }
    let possible = reach(&goal.candidates);
    possible.order().iter().copied().filter(|&site| now.distance(site).is_none()).collect()
}

/// A mesh that reaches more than `start`, if one is found. It has few links but those that reach needs.
pub fn widen<'a>(goal: &Goal<'a>, start: &Mesh<'a>, stranded: &[SiteIx]) -> Option<Mesh<'a>> {
    let (sites, all) = (goal.sites().len(), goal.network.links());
    let trouble = Paths::hops(&goal.candidates, stranded);
    let is_near = |site: SiteIx| trouble.distance(site).is_some_and(|hops| hops < NEAR);
    let is_in_play = |link: LinkIx| {
        goal.roles[link] == Role::Free
            && goal.is_live(link)
            && all[link].ends().into_iter().any(is_near)
    };
    let links: Vec<LinkIx> = goal.links().filter(|&link| is_in_play(link)).collect();
    let outside = goal.network.sites().next_key();
    let weight = goal.weight.iter().copied().chain([0]).collect();
    let mut search = Search {
        goal,
        mesh: goal.required(),
        forest: Forest { parent: goal.sites().chain([outside]).collect(), weight, walked: 0.0 },
        in_play: goal.links().map(is_in_play).collect(),
        rng: Rng::with_seed(0),
        toggled: Vec::new(),
    };
    goal.roots.sites().iter().for_each(|&root| search.forest.join([root, outside]));
    // The links that cannot change come first, so that the forest leans on them.
    let mut standing: Vec<LinkIx> = start.links().filter(|&link| goal.is_live(link)).collect();
    standing.sort_by_key(|&link| (!goal.is_required(link), search.in_play[link]));
    for link in standing {
        if !search.forest.joins(all[link].ends()) {
            search.forest.join(all[link].ends());
            search.mesh.set(link, true);
        }
    }

    let average = goal.weight.iter().sum::<u64>() as f64 / sites as f64;
    let effort = goal.settings.effort;
    let (steps, mut reached) = (STEPS_PER_LINK * effort * links.len() as f64, search.reached());
    let most = reached + stranded.iter().map(|&site| goal.weight[site]).sum::<u64>();
    let mut best = (reached, None);
    for step in 0..steps as usize {
        let spent = (step as f64 / steps).max(search.forest.walked / (MAX_WALKED * effort));
        if spent >= 1.0 || best.0 == most {
            break;
        }
        let link = links[search.rng.usize(..links.len())];
        if search.mesh.has(link) {
            continue;
        }
        search.toggled.clear();
        let temperature = average * HEAT[0] * (HEAT[1] / HEAT[0]).powf(spent);
        let allowance = -temperature * search.rng.f64().max(f64::MIN_POSITIVE).ln();
        match search.set_up(link).map(|()| search.reached()) {
            Some(next) if next as f64 + allowance >= reached as f64 => reached = next,
            _ => {
                while let Some(link) = search.toggled.pop() {
                    search.toggle(link);
                }
            }
        }
        if reached > best.0 {
            best = (reached, Some(search.mesh.links().collect::<Vec<_>>()));
        }
    }
    best.1.map(|links| Mesh::new(goal.network, links))
}
