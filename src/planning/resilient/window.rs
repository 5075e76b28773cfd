//! The search for a large network, where scoring the whole mesh for each small change is too slow.
//!
//! A window is a few dozen neighbouring sites, annealed as a network of their own. Where a link
//! leaves it towards a gateway, its far end stands in for that gateway. The result is kept only
//! if the whole mesh then scores better.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use super::anneal;
use super::goal::Goal;
use super::score::Scorer;
use crate::model::graph::Mesh;
use crate::model::network::{LinkIx, LinkSpec, Network, PerLink, PerSite, Site, SiteIx};
use crate::model::units::{Db, Mbps};
use crate::planning::problem::{Problem, Role};
use crate::planning::routing::Router;
use crate::planning::{Alignment, Input, Rules};
use crate::weather::outlook::{LinkOutlook, Outlook, Reach};

const SITES: usize = 40;
const STEPS: usize = 900;

/// Windows that are searched side by side from one mesh.
const AT_ONCE: usize = 64;

/// Takes the sites that are worst off first, and has each in the middle of one window at most.
pub fn improve<'a>(
    scorer: &mut Scorer<'_, 'a>,
    mut mesh: Mesh<'a>,
    mut windows: usize,
) -> Mesh<'a> {
    let goal = scorer.goal;
    let (mut score, mut spent) = (scorer.score(&mesh), goal.network.per_site(false));
    while windows > 0 {
        let (mut taken, mut batch) = (goal.network.per_site(false), Vec::new());
        for site in scorer.troubled_worst_first(&mesh) {
            if !spent[site] && !taken[site] && batch.len() < windows.min(AT_ONCE) {
                let window = around(goal, site, &mut taken);
                window[..window.len().div_ceil(4)].iter().for_each(|&site| spent[site] = true);
                batch.push(window);
            }
        }
        if batch.is_empty() {
            break;
        }
        windows -= batch.len();
        let (mut router, mut reach) =
            (Router::new(goal.problem(), goal.roots.sites()), Reach::default());
        router.route(&mesh);
        reach.search(&mesh, goal.roots.sites(), |link| goal.survives(link));
        let whole = Whole {
            goal,
            mesh: &mesh,
            router: &router,
            reach: &reach,
            paths: router.paths_to(&mesh, goal.roots.sites()),
        };
        let found: Vec<Vec<LinkIx>> = batch
            .par_iter()
            .map(|window| whole.search(window, windows as u64).unwrap_or_default())
            .collect();

        // Nearly all gain, so they are judged a few at a time, and singly only if those do not.
        let mut groups: Vec<_> = found.chunks(4).rev().collect();
        while let Some(group) = groups.pop() {
            let changes = || group.iter().flatten();
            let toggle =
                |mesh: &mut Mesh| changes().for_each(|&link| mesh.set(link, !mesh.has(link)));
            toggle(&mut mesh);
            let next = changes().next().and_then(|_| scorer.score_unless_worse(&mesh, &score));
            let next = next.filter(|next| next.beats(&score));
            match next {
                Some(next) => score = next,
                None => {
                    toggle(&mut mesh);
                    groups.extend(group.chunks(1).filter(|_| group.len() > 1));
                }
            }
        }
    }
    mesh
}

/// The sites that are the fewest candidate links from `middle` and in no other window, nearest first.
fn around(goal: &Goal, middle: SiteIx, taken: &mut PerSite<bool>) -> Vec<SiteIx> {
    let (mut sites, mut next) = (vec![middle], 0);
    taken[middle] = true;
    while let Some(&site) = sites.get(next) {
        next += 1;
        for &(_, peer) in goal.candidates.at(site) {
            if sites.len() < SITES && !std::mem::replace(&mut taken[peer], true) {
                sites.push(peer);
            }
        }
    }
    sites
}

struct Whole<'w, 'a> {
    goal: &'w Goal<'a>,
    mesh: &'w Mesh<'a>,
    router: &'w Router<'a>,
    reach: &'w Reach,
    paths: crate::model::graph::Paths,
}

impl Whole<'_, '_> {
    /// The links to set up or drop.
    fn search(&self, window: &[SiteIx], seed: u64) -> Option<Vec<LinkIx>> {
        let Whole { goal, mesh, paths, .. } = self;
        let (all, inner) = (goal.network.links(), BTreeSet::from_iter(window.iter().copied()));
        let is_inside = |link: LinkIx| all[link].ends().iter().all(|end| inner.contains(end));
        let near = window.iter().flat_map(|&site| goal.network.links_at(site)).copied();
        let links: BTreeSet<LinkIx> = near
            .filter(|&link| mesh.has(link) || (is_inside(link) && goal.roles[link] == Role::Free))
            .collect();
        // Both keep the whole network's order, so a place in these lists is a place in the window's network.
        let links = PerLink::from_iter(links);
        let sites = PerSite::from_iter(BTreeSet::from_iter(
            links.iter().flat_map(|&link| all[link].ends()),
        ));

        // The far ends that reach a gateway without the window, each with the cost of that in dB.
        let exit = |&site: &SiteIx| {
            let is_independent = paths.distance(site).is_some() && !inner.contains(&site);
            let cost = paths.path(site).map(|(link, from)| {
                (!inner.contains(&all[link].peer(from))).then_some(goal.cost[link])
            });
            Some((site, cost.sum::<Option<f64>>().filter(|_| is_independent)?))
        };
        let exits: BTreeMap<SiteIx, f64> = sites.iter().filter_map(exit).collect();
        let site = |&ix: &SiteIx| {
            let arriving = mesh
                .at(ix)
                .iter()
                .filter(|(_, peer)| inner.contains(peer))
                .map(|&(link, _)| self.router.load(link));
            let demand = if inner.contains(&ix) { goal.demand[ix] } else { arriving.sum() };
            let gateway = exits.contains_key(&ix) || goal.roots.sites().contains(&ix);
            Site {
                gateway,
                radios: Some(goal.radios[ix]),
                demand: Some(Mbps(demand)),
                ..goal.network.sites()[ix].clone()
            }
        };
        let link = |&ix: &LinkIx| {
            let [a, b] = all[ix].ends().map(|end| sites.partition_point(|&site| site < end));
            (
                a,
                b,
                LinkSpec {
                    fixed: !is_inside(ix) || goal.roles[ix] != Role::Free,
                    ..LinkSpec::default()
                },
            )
        };
        let network = Network::new(sites.iter().map(site).collect())
            .ok()?
            .with_links(links.iter().map(link))
            .ok()?;
        let outlook = |&ix: &LinkIx| {
            let own = LinkOutlook { survives: goal.survives(ix), ..goal.outlook.links[ix].clone() };
            let Some((&site, &cost)) =
                all[ix].ends().iter().find_map(|end| exits.get_key_value(end))
            else {
                return own;
            };
            let (fade, pessimistic_fade) = (own.fade + Db(cost), own.pessimistic_fade + Db(cost));
            LinkOutlook {
                survives: own.survives & self.reach.of[site],
                fade,
                pessimistic_fade,
                ..own
            }
        };
        let in_force: Alignment = links
            .iter_enumerated()
            .filter_map(|(at, link)| Some((at, *goal.in_force.get(link)?)))
            .collect();
        let problem = Input {
            network: &network,
            budgets: &links.iter().map(|&link| goal.budgets[link].clone()).collect(),
            outlook: &Outlook { map_time: None, links: links.iter().map(outlook).collect() },
            settings: goal.settings,
            rules: &Rules::default(),
            in_force: &in_force,
        };
        let problem = Problem::new(problem);
        let mut own = Goal::new(&problem);
        (own.price, own.threshold) =
            (links.iter().map(|&link| goal.price[link]).collect(), goal.threshold);
        own.weight = sites.iter().map(|&site| goal.weight[site]).collect();
        let start = Mesh::new(&network, network.link_ixs().filter(|&at| mesh.has(links[at])));
        let best = anneal::improve(&mut Scorer::new(&own), start, STEPS, seed);
        Some(
            links
                .iter_enumerated()
                .filter(|&(at, &link)| best.has(at) != mesh.has(link))
                .map(|(_, &link)| link)
                .collect(),
        )
    }
}
