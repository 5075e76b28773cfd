//! A search for reach alone, for networks in which too few radios leave sites with no path.
//!
//! A hub that spends its radios on nearby leaves strands everything behind the next hub. Fixing
//! that takes far more changes than there is time to score in full. Reach needs only a spanning
//! forest, in which judging a change costs one walk to the root.

use fastrand::Rng;

use super::anneal::tolerated_loss;
use super::forest::Forest;
use super::goal::Goal;
use crate::model::graph::{Mesh, Paths};
use crate::model::network::{LinkIx, PerLink, SiteIx};

/// The number of changes tried for each changeable link.
const STEPS_PER_LINK: f64 = 1000.0;

/// Walking over this many sites takes about a second.
const MAX_SITES_WALKED: f64 = 1e8;

/// The temperatures of the annealing, in sites of average weight.
const FIRST_TEMPERATURE: f64 = 0.8;
const LAST_TEMPERATURE: f64 = 0.1;

/// Only links within this many hops of a stranded site may change.
const MAX_HOPS_FROM_STRANDED: u64 = 3;

/// The sites that working candidates could reach, and that `mesh` does not.
pub fn stranded_sites(goal: &Goal, mesh: &Mesh) -> Vec<SiteIx> {
    let reach = |mesh: &Mesh| {
        let live = Mesh::new(goal.network, mesh.links().filter(|&link| goal.is_expected_up(link)));
        Paths::hops(&live, goal.roots.sites())
    };
    let reached = reach(mesh);
    if reached.order().len() == goal.sites().len() {
        return Vec::new();
    }
    let reachable = reach(&goal.candidates);
    reachable.order().iter().copied().filter(|&site| reached.distance(site).is_none()).collect()
}

/// A mesh that reaches more than `start`, if one is found. It has hardly any redundant links.
pub fn widen<'a>(goal: &Goal<'a>, start: &Mesh<'a>, stranded: &[SiteIx]) -> Option<Mesh<'a>> {
    let mut search = Search::new(goal, start, changeable_links(goal, stranded));
    let links: Vec<LinkIx> = goal.links().filter(|&link| search.is_changeable[link]).collect();
    let steps = STEPS_PER_LINK * goal.settings.effort * links.len() as f64;
    let max_walked = MAX_SITES_WALKED * goal.settings.effort;
    let average_weight = goal.weight.iter().sum::<u64>() as f64 / goal.sites().len() as f64;

    let mut reached = search.reached_weight();
    let reachable = reached + stranded.iter().map(|&site| goal.weight[site]).sum::<u64>();
    let mut best_reached = reached;
    let mut best_links: Option<Vec<LinkIx>> = None;
    for step in 0..steps as usize {
        let progress = (step as f64 / steps).max(search.forest.sites_walked() as f64 / max_walked);
        if progress >= 1.0 || best_reached == reachable {
            break;
        }
        let link = links[search.rng.usize(..links.len())];
        if search.mesh.has(link) {
            continue;
        }
        let cooling = (LAST_TEMPERATURE / FIRST_TEMPERATURE).powf(progress);
        let tolerated =
            tolerated_loss(average_weight * FIRST_TEMPERATURE * cooling, &mut search.rng);
        match search.set_up(link) {
            Some(next) if next as f64 + tolerated >= reached as f64 => reached = next,
            _ => search.undo(),
        }
        if reached > best_reached {
            best_reached = reached;
            best_links = Some(search.mesh.links().collect());
        }
    }
    best_links.map(|links| Mesh::new(goal.network, links))
}

fn changeable_links(goal: &Goal, stranded: &[SiteIx]) -> PerLink<bool> {
    let from_stranded = Paths::hops(&goal.candidates, stranded);
    let is_near = |site: SiteIx| {
        from_stranded.distance(site).is_some_and(|hops| hops < MAX_HOPS_FROM_STRANDED)
    };
    let is_changeable = |link: LinkIx| {
        goal.is_free(link) && goal.is_expected_up(link) && goal.ends(link).into_iter().any(is_near)
    };
    goal.links().map(is_changeable).collect()
}

struct Search<'g, 'a> {
    goal: &'g Goal<'a>,
    /// The forest's links, and any required links that the forest does not need.
    mesh: Mesh<'a>,
    forest: Forest,
    /// An extra node of the forest, after the last site, to which every root is joined.
    outside: SiteIx,
    is_changeable: PerLink<bool>,
    rng: Rng,
    /// The links that the last change toggled.
    toggled: Vec<LinkIx>,
}

impl<'g, 'a> Search<'g, 'a> {
    /// Starts from a spanning forest of the working links of `start`.
    fn new(goal: &'g Goal<'a>, start: &Mesh, is_changeable: PerLink<bool>) -> Self {
        let mut weights = goal.weight.clone();
        let outside = weights.push_and_get_key(0);
        let mut forest = Forest::new(weights);
        for &root in goal.roots.sites() {
            forest.join([root, outside]);
        }
        // The links that cannot change come first, so that the forest is built on them.
        let mut links: Vec<LinkIx> =
            start.links().filter(|&link| goal.is_expected_up(link)).collect();
        links.sort_by_key(|&link| (!goal.is_required(link), is_changeable[link]));
        let mut mesh = goal.required();
        for link in links {
            if !forest.are_joined(goal.ends(link)) {
                forest.join(goal.ends(link));
                mesh.set(link, true);
            }
        }
        Search {
            goal,
            mesh,
            forest,
            outside,
            is_changeable,
            rng: Rng::with_seed(0),
            toggled: Vec::new(),
        }
    }

    fn reached_weight(&mut self) -> u64 {
        self.forest.tree_weight(self.outside)
    }

    /// Sets up a link in place of those that hold its radios, and of one on the loop that it
    /// would close. Returns the weight that is then reached, or `None` if it could not make room.
    fn set_up(&mut self, link: LinkIx) -> Option<u64> {
        self.toggled.clear();
        let ends = self.goal.ends(link);
        for end in ends {
            while !self.goal.has_room_at(&self.mesh, end, link) {
                self.drop_one_of(self.mesh.radio_links_at(end).collect())?;
            }
        }
        if self.forest.are_joined(ends) {
            let edges = self.forest.path(ends).filter(|edge| !edge.contains(&self.outside));
            let loop_links = edges.filter_map(|[a, b]| self.mesh.link_between(a, b)).collect();
            self.drop_one_of(loop_links)?;
        }
        self.toggle(link);
        self.toggled.push(link);
        Some(self.reached_weight())
    }

    /// Drops a random one of `links`. Returns `None` if none of them may change.
    fn drop_one_of(&mut self, mut links: Vec<LinkIx>) -> Option<()> {
        links.retain(|&link| self.is_changeable[link]);
        let link = self.rng.choice(links)?;
        self.toggle(link);
        self.toggled.push(link);
        Some(())
    }

    fn undo(&mut self) {
        while let Some(link) = self.toggled.pop() {
            self.toggle(link);
        }
    }

    fn toggle(&mut self, link: LinkIx) {
        if self.mesh.has(link) {
            self.forest.cut(self.goal.ends(link));
        } else {
            self.forest.join(self.goal.ends(link));
        }
        self.mesh.toggle(link);
    }
}
