//! The search for a large network, where scoring the whole mesh for each small change is too slow.
//!
//! A window is a few dozen neighbouring sites, annealed as a network of their own. Where a link
//! leaves the window towards a gateway, its far end acts as that gateway. The result is kept only
//! if the whole mesh then scores better.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use super::anneal;
use super::goal::Goal;
use super::score::{Score, Scorer};
use crate::model::graph::{Mesh, Paths};
use crate::model::network::{LinkIx, LinkSpec, Network, PerLink, PerSite, Site, SiteIx};
use crate::model::units::{Db, Mbps};
use crate::planning::problem::Problem;
use crate::planning::routing::TrafficModel;
use crate::planning::{Alignment, Input, Rules};
use crate::weather::outlook::{LinkOutlook, Outlook, Reach};

const SITES_PER_WINDOW: usize = 40;
const STEPS_PER_WINDOW: usize = 900;

/// The number of windows that are searched side by side, all starting from the same mesh.
const WINDOWS_PER_BATCH: usize = 64;

/// Nearly every window's result improves the whole mesh, so this many are scored together.
const RESULTS_PER_SCORING: usize = 4;

/// Searches up to `max_windows` windows, around the first of the sites that `centres` gives.
pub fn improve<'g, 'a>(
    scorer: &mut Scorer<'g, 'a>,
    mut mesh: Mesh<'a>,
    max_windows: usize,
    centres: impl Fn(&mut Scorer<'g, 'a>, &Mesh) -> Vec<SiteIx>,
) -> Mesh<'a> {
    let goal = scorer.goal;
    let mut score = scorer.score(&mesh);
    let mut was_central = goal.network.per_site(false);
    let mut windows_left = max_windows;
    while windows_left > 0 {
        let centres = centres(scorer, &mesh);
        let batch_size = windows_left.min(WINDOWS_PER_BATCH);
        let batch = disjoint_windows(goal, &centres, batch_size, &mut was_central);
        if batch.is_empty() {
            break;
        }
        windows_left -= batch.len();
        let whole = WholeMesh::new(goal, &mesh);
        let search = |sites: &Vec<SiteIx>| Window::new(&whole, sites).search(windows_left as u64);
        let results: Vec<Vec<LinkIx>> =
            batch.par_iter().map(|sites| search(sites).unwrap_or_default()).collect();
        score = apply_improvements(scorer, &mut mesh, score, &results);
    }
    mesh
}

/// Up to `max_windows` windows that share no site, around the first suitable `centres`.
///
/// The inner quarter of each is marked in `was_central`, and never becomes a centre again.
fn disjoint_windows(
    goal: &Goal,
    centres: &[SiteIx],
    max_windows: usize,
    was_central: &mut PerSite<bool>,
) -> Vec<Vec<SiteIx>> {
    let mut is_taken = goal.network.per_site(false);
    let mut windows = Vec::new();
    for &centre in centres {
        if windows.len() == max_windows {
            break;
        }
        if was_central[centre] || is_taken[centre] {
            continue;
        }
        let sites = take_sites_around(goal, centre, &mut is_taken);
        for &site in &sites[..sites.len().div_ceil(4)] {
            was_central[site] = true;
        }
        windows.push(sites);
    }
    windows
}

/// The untaken sites that are the fewest candidate links from `centre`, the nearest first.
fn take_sites_around(goal: &Goal, centre: SiteIx, is_taken: &mut PerSite<bool>) -> Vec<SiteIx> {
    let mut sites = vec![centre];
    is_taken[centre] = true;
    let mut next = 0;
    while let Some(&site) = sites.get(next) {
        next += 1;
        for &(_, peer) in goal.candidates.at(site) {
            if sites.len() < SITES_PER_WINDOW && !is_taken[peer] {
                is_taken[peer] = true;
                sites.push(peer);
            }
        }
    }
    sites
}

/// Toggles each window's links if that improves the whole mesh, and returns the new score.
///
/// Results are tried in groups, and one by one only if their group is no improvement.
fn apply_improvements(
    scorer: &mut Scorer,
    mesh: &mut Mesh,
    mut score: Score,
    results: &[Vec<LinkIx>],
) -> Score {
    let mut groups: Vec<&[Vec<LinkIx>]> = results.chunks(RESULTS_PER_SCORING).rev().collect();
    while let Some(group) = groups.pop() {
        let links = group.concat();
        if links.is_empty() {
            continue;
        }
        links.iter().for_each(|&link| mesh.toggle(link));
        if let Some(better) = scorer.score_if_better(mesh, &score) {
            score = better;
            continue;
        }
        links.iter().for_each(|&link| mesh.toggle(link));
        if group.len() > 1 {
            groups.extend(group.chunks(1));
        }
    }
    score
}

/// The mesh that a batch of windows starts from, with its traffic routed.
struct WholeMesh<'w, 'a> {
    goal: &'w Goal<'a>,
    mesh: &'w Mesh<'a>,
    traffic_model: TrafficModel<'a>,
    reach: Reach,
    paths_to_roots: Paths,
}

impl<'w, 'a> WholeMesh<'w, 'a> {
    fn new(goal: &'w Goal<'a>, mesh: &'w Mesh<'a>) -> Self {
        let roots = goal.roots.sites();
        let mut traffic_model = TrafficModel::new(goal.problem(), roots);
        traffic_model.route(mesh);
        let mut reach = Reach::default();
        reach.search(mesh, roots, |link| goal.survives(link));
        let paths_to_roots = traffic_model.paths_to(mesh, roots);
        WholeMesh { goal, mesh, traffic_model, reach, paths_to_roots }
    }

    /// The cost in dB of a site's path to a root, if it has one that stays clear of `avoided`.
    fn path_cost_avoiding(&self, site: SiteIx, avoided: &BTreeSet<SiteIx>) -> Option<Db> {
        if avoided.contains(&site) || self.paths_to_roots.distance(site).is_none() {
            return None;
        }
        let cost = |(link, from): (LinkIx, SiteIx)| {
            (!avoided.contains(&self.goal.peer(link, from))).then_some(self.goal.cost[link])
        };
        self.paths_to_roots.path(site).map(cost).sum::<Option<f64>>().map(Db)
    }
}

/// A part of the network, as a planning problem of its own.
///
/// Indexes are those of the whole network, except where they are called local.
struct Window<'w, 'a> {
    whole: &'w WholeMesh<'w, 'a>,
    /// The sites whose links to each other may change.
    inner: BTreeSet<SiteIx>,
    /// By local index: the inner sites and their peers in the mesh. The order is that of the whole
    /// network, so the window's own network keeps it.
    sites: PerSite<SiteIx>,
    /// By local index: the links that the inner sites have, or could set up among themselves.
    links: PerLink<LinkIx>,
    /// The peers that reach a root without the window, each with the cost of that path.
    exits: BTreeMap<SiteIx, Db>,
}

impl<'w, 'a> Window<'w, 'a> {
    fn new(whole: &'w WholeMesh<'w, 'a>, inner: &[SiteIx]) -> Self {
        let goal = whole.goal;
        let inner: BTreeSet<SiteIx> = inner.iter().copied().collect();
        let links: BTreeSet<LinkIx> = inner
            .iter()
            .flat_map(|&site| goal.network.links_at(site).iter().copied())
            .filter(|&link| whole.mesh.has(link) || may_change(goal, &inner, link))
            .collect();
        let sites: BTreeSet<SiteIx> = links.iter().flat_map(|&link| goal.ends(link)).collect();
        let exit = |&site: &SiteIx| Some((site, whole.path_cost_avoiding(site, &inner)?));
        let exits = sites.iter().filter_map(exit).collect();
        Window {
            whole,
            inner,
            sites: sites.into_iter().collect(),
            links: links.into_iter().collect(),
            exits,
        }
    }

    /// Anneals the window, and returns the links to set up or drop.
    fn search(&self, seed: u64) -> Option<Vec<LinkIx>> {
        let WholeMesh { goal, mesh, .. } = self.whole;
        let network = self.local_network()?;
        let budgets = self.per_link(|link| goal.budgets[link].clone());
        let outlook =
            Outlook { map_time: None, links: self.per_link(|link| self.local_outlook(link)) };
        let in_force: Alignment = (self.links.iter_enumerated())
            .filter_map(|(local, link)| Some((local, *goal.in_force.get(link)?)))
            .collect();
        let rules = Rules::default();
        let problem = Problem::new(Input {
            network: &network,
            budgets: &budgets,
            outlook: &outlook,
            settings: goal.settings,
            rules: &rules,
            in_force: &in_force,
        });

        // Prices and weights depend on averages, which must be those of the whole network.
        let mut local_goal = Goal::new(&problem);
        local_goal.price = self.per_link(|link| goal.price[link]);
        local_goal.move_price = goal.move_price;
        local_goal.weight = self.sites.iter().map(|&site| goal.weight[site]).collect();

        let start =
            Mesh::new(&network, network.link_ixs().filter(|&local| mesh.has(self.links[local])));
        let best = anneal::improve(&mut Scorer::new(&local_goal), start, STEPS_PER_WINDOW, seed);
        let changed = self
            .links
            .iter_enumerated()
            .filter(|&(local, &link)| best.has(local) != mesh.has(link));
        Some(changed.map(|(_, &link)| link).collect())
    }

    /// A table by local index, with a value for each of the window's links.
    fn per_link<T>(&self, value: impl Fn(LinkIx) -> T) -> PerLink<T> {
        self.links.iter().copied().map(value).collect()
    }

    fn local_network(&self) -> Option<Network> {
        let goal = self.whole.goal;
        let local_link = |&link: &LinkIx| {
            let [a, b] = goal.ends(link).map(|end| self.sites.partition_point(|&site| site < end));
            (
                a,
                b,
                LinkSpec {
                    fixed: !may_change(goal, &self.inner, link),
                    ..goal.network.links()[link].spec.hardware()
                },
            )
        };
        let sites = self.sites.iter().map(|&site| self.local_site(site)).collect();
        Network::new(sites).ok()?.with_links(self.links.iter().map(local_link)).ok()
    }

    /// A peer outside the window has as its demand the load on its links into the window.
    fn local_site(&self, site: SiteIx) -> Site {
        let WholeMesh { goal, mesh, traffic_model, .. } = self.whole;
        let demand = if self.inner.contains(&site) {
            goal.demand[site]
        } else {
            let into_window = mesh.at(site).iter().filter(|(_, peer)| self.inner.contains(peer));
            into_window.map(|&(link, _)| traffic_model.load(link)).sum()
        };
        Site {
            gateway: self.exits.contains_key(&site) || goal.roots.sites().contains(&site),
            radios: Some(goal.radios[site]),
            demand: Some(Mbps(demand)),
            ..goal.network.sites()[site].clone()
        }
    }

    /// A link to an exit takes on the cost and the risk of the exit's whole path to a root.
    fn local_outlook(&self, link: LinkIx) -> LinkOutlook {
        let WholeMesh { goal, reach, .. } = self.whole;
        let mut outlook = goal.outlook.links[link].clone();
        outlook.survives = goal.survives(link);
        if let Some((&exit, &cost)) =
            goal.ends(link).iter().find_map(|end| self.exits.get_key_value(end))
        {
            outlook.survives = outlook.survives & reach.of[exit];
            outlook.fade = outlook.fade + cost;
            outlook.pessimistic_fade = outlook.pessimistic_fade + cost;
        }
        outlook
    }
}

fn may_change(goal: &Goal, inner: &BTreeSet<SiteIx>, link: LinkIx) -> bool {
    goal.is_free(link) && goal.ends(link).iter().all(|end| inner.contains(end))
}
