//! The default strategy. It constructs a mesh within each site's radios, then improves it by
//! simulated annealing.
//!
//! A *move* is setting up a link that is not in force, or dropping one that is.

mod anneal;
mod construct;
mod forest;
mod goal;
mod rewire;
mod score;
mod storm;
mod widen;
mod window;

use super::Alignment;
use super::problem::Problem;
use crate::model::graph::Mesh;
use crate::model::network::{Network, SiteIx};
use goal::Goal;
use score::Scorer;

pub use score::{Score, Tier};

/// Work is counted in sites visited while scoring, at about 0.1 µs each. A pass gets this much
/// for each site, and at least enough to keep small plans good.
const WORK_PER_SITE: f64 = 1_400.0;
const MIN_WORK: f64 = 160_000.0;

/// A tiny network runs out of different meshes long before it runs out of work.
const MAX_STEPS_PER_LINK: f64 = 300.0;

/// Up to this many sites, a plan that moves antennas is worth a second search.
const MAX_SITES_SEARCHED_TWICE: usize = 60;

/// A network with more sites than this is searched in windows.
const MAX_SITES_SEARCHED_WHOLE: usize = 300;

/// The number of windows in one pass.
const WINDOWS: f64 = 48.0;
const WINDOWS_FOR_A_FIRST_PLAN: f64 = 300.0;

/// The limit on passes for a network that is searched whole, and on passes times sites otherwise.
const MAX_PASSES: usize = 40;
const MAX_SITE_PASSES: usize = 2000;

/// How often a strategy may choose again. A city has time for only one pass in a cycle, and the
/// next cycle continues from its result.
pub fn max_passes(problem: &Problem) -> usize {
    match problem.sites().len() {
        0..=MAX_SITES_SEARCHED_WHOLE => MAX_PASSES,
        sites => MAX_SITE_PASSES / sites,
    }
}

/// Whether the network is too large to be searched whole.
pub fn is_city(network: &Network) -> bool {
    network.sites().len() > MAX_SITES_SEARCHED_WHOLE
}

/// Does two jobs, side by side if the network is large enough to be worth another thread.
pub fn side_by_side<A: Send, B: Send>(
    network: &Network,
    one: impl FnOnce() -> A + Send,
    other: impl FnOnce() -> B + Send,
) -> (A, B) {
    if is_city(network) { rayon::join(one, other) } else { (one(), other()) }
}

/// Keeps the links of the last plan, apart from those around the sites at which something changed.
/// `None` if that leaves one of those sites with no path, which a wider search might give it.
pub fn choose_around<'a>(
    problem: &'a Problem<'a>,
    last: &Alignment,
    changed: &[SiteIx],
) -> Option<Mesh<'a>> {
    let goal = Goal::new(problem);
    let start = construct::mesh_of(&goal, last);
    let centres = |_: &mut Scorer, _: &Mesh| changed.to_vec();
    let mesh = window::improve(&mut Scorer::new(&goal), start, changed.len(), centres);
    let stranded = widen::stranded_sites(&goal, &mesh);
    changed.iter().all(|site| !stranded.contains(site)).then_some(mesh)
}

/// One pass from the links in force. It returns them unchanged unless it finds a better score.
pub fn choose<'a>(problem: &'a Problem<'a>) -> Mesh<'a> {
    let goal = Goal::new(problem);
    let (mut scorer, constructed) =
        side_by_side(problem.network, || Scorer::new(&goal), || construct::starting_meshes(&goal));
    let current = construct::current_mesh(&goal);
    let start = best_start(&mut scorer, &current, constructed);

    let sites = problem.sites().len();
    if is_city(problem.network) {
        let windows = if goal.charges_for_moves() { WINDOWS } else { WINDOWS_FOR_A_FIRST_PLAN };
        let windows = (windows * problem.settings.effort) as usize;
        return window::improve(&mut scorer, start, windows, Scorer::underserved_worst_first);
    }
    let steps = annealing_steps(problem, &scorer);
    let [first_seed, second_seed] = [1, 2];
    let mesh = anneal::improve(&mut scorer, start, steps, first_seed);
    if mesh.links().eq(current.links()) || sites > MAX_SITES_SEARCHED_TWICE {
        return mesh;
    }
    anneal::improve(&mut scorer, mesh, steps, second_seed)
}

/// The best of the current mesh and the constructed ones. The current mesh wins a tie.
fn best_start<'a>(
    scorer: &mut Scorer<'_, 'a>,
    current: &Mesh<'a>,
    constructed: Vec<Mesh<'a>>,
) -> Mesh<'a> {
    let goal = scorer.goal;
    let mut best = current.clone();
    let mut best_score = scorer.score(current);
    for mesh in constructed {
        if let Some(score) = scorer.score_if_better(&mesh, &best_score) {
            best = mesh;
            best_score = score;
        }
    }
    match construct::with_wider_reach(goal, &best) {
        Some(wider) if scorer.score(&wider).beats(&best_score) => wider,
        _ => best,
    }
}

fn annealing_steps(problem: &Problem, scorer: &Scorer) -> usize {
    let sites = problem.sites().len();
    let work = (WORK_PER_SITE * sites as f64).max(MIN_WORK);
    let work_per_step = (sites * scorer.searches_per_score().max(1)) as f64;
    let max_steps = MAX_STEPS_PER_LINK * problem.links().len() as f64;
    ((work / work_per_step).min(max_steps) * problem.settings.effort) as usize
}

/// Scores meshes by the preferences of this strategy, with nothing charged for moves.
pub fn scores<const N: usize>(problem: &Problem, meshes: [&Mesh; N]) -> [Score; N] {
    let mut goal = Goal::new(problem);
    goal.price.fill(0.0);
    let mut scorer = Scorer::new(&goal);
    meshes.map(|mesh| scorer.score(mesh))
}

#[cfg(test)]
mod tests;
