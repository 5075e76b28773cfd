//! The default strategy: construction, then annealing, within each site's radios.

mod anneal;
mod construct;
mod goal;
mod rewire;
mod score;
mod widen;
mod window;

use super::problem::Problem;
use crate::model::graph::Mesh;
use goal::Goal;
use score::Scorer;

pub use score::{Score, Tier};

/// Work is counted in sites visited by one scoring, which takes about 0.1 µs each. A pass gets
/// this much for each site, and at least enough to keep small plans good.
const WORK_PER_SITE: f64 = 1_400.0;
const MIN_WORK: f64 = 160_000.0;

/// Beyond this many sites the search goes by windows, of which a pass gets so many.
const MAX_SEARCHED_WHOLE: usize = 300;
const WINDOWS: f64 = 48.0;
const WINDOWS_FOR_A_FIRST_PLAN: f64 = 300.0;

fn work(problem: &Problem) -> f64 {
    (WORK_PER_SITE * problem.sites().len() as f64).max(MIN_WORK)
}

/// How often a strategy may choose again. A city has time for one pass in a cycle, and the next cycle goes on from it.
pub fn most_passes(problem: &Problem) -> usize {
    match problem.sites().len() {
        0..=MAX_SEARCHED_WHOLE => 40,
        sites => 2000 / sites,
    }
}

/// One pass from the links in force. It returns them unchanged unless it finds a better score.
pub fn choose<'a>(problem: &'a Problem<'a>) -> Mesh<'a> {
    let goal = Goal::new(problem);
    let mut scorer = Scorer::new(&goal);
    let per_scoring = (problem.sites().len() * scorer.searches().max(1)) as f64;
    // A tiny network runs out of different meshes long before it runs out of budget.
    let most = 300.0 * problem.links().len() as f64;
    let steps = ((work(problem) / per_scoring).min(most) * problem.settings.effort) as usize;

    let standing = construct::standing(&goal);
    let mut best = (scorer.score(&standing), standing.clone());
    for start in construct::starts(&goal) {
        let score = scorer.score(&start);
        if score.beats(&best.0) {
            best = (score, start);
        }
    }
    let wider = construct::wider(&goal, &best.1).filter(|mesh| scorer.score(mesh).beats(&best.0));
    let start = wider.unwrap_or(best.1);
    if problem.sites().len() > MAX_SEARCHED_WHOLE {
        let windows = if goal.threshold > 0.0 { WINDOWS } else { WINDOWS_FOR_A_FIRST_PLAN };
        return window::improve(&mut scorer, start, (windows * problem.settings.effort) as usize);
    }
    let mesh = anneal::improve(&mut scorer, start, steps, 1);
    if mesh.links().eq(standing.links()) || problem.sites().len() > 60 {
        return mesh;
    }
    // Since antennas will move, a small network is worth a second search.
    anneal::improve(&mut scorer, mesh, steps, 2)
}

/// Scores meshes by the preferences of this strategy, with nothing charged for moving.
pub fn scores<const N: usize>(problem: &Problem, meshes: [&Mesh; N]) -> [Score; N] {
    let mut goal = Goal::new(problem);
    goal.price.fill(0.0);
    let mut scorer = Scorer::new(&goal);
    meshes.map(|mesh| scorer.score(mesh))
}

#[cfg(test)]
mod tests;
