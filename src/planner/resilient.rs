//! The default strategy: construction, then annealing, within each site's radios.

mod anneal;
mod construct;
mod goal;
mod rewire;
mod score;

use super::problem::Problem;
use crate::graph::Mesh;
use goal::Goal;
use score::Scorer;

pub use score::{Score, Tier};

/// Work is counted in sites visited by one scoring, which takes about 0.1 µs each. A pass gets
/// this much for each site, within bounds that keep small plans good and large ones quick.
const WORK_PER_SITE: f64 = 4_000.0;
const LEAST_WORK: f64 = 160_000.0;
const MOST_WORK: f64 = 6_000_000.0;

/// What all the passes that settle a plan may take together.
const MOST_WORK_TO_SETTLE: f64 = 18_000_000.0;

fn work(problem: &Problem) -> f64 {
    (WORK_PER_SITE * problem.sites().len() as f64).clamp(LEAST_WORK, MOST_WORK)
}

pub fn most_passes(problem: &Problem) -> usize {
    (MOST_WORK_TO_SETTLE / work(problem)) as usize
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
    let mesh = anneal::improve(&mut scorer, best.1, steps, 1);
    if mesh.links().eq(standing.links()) {
        return mesh;
    }
    // Since antennas will move, a second search is worth its time.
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
