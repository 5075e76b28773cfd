//! Simulated annealing on the cost, which never lets a higher preference get worse.

use super::rewire::Rewirer;
use super::score::{Score, Scorer};
use crate::model::graph::Mesh;
use crate::model::network::LinkIx;
use crate::planning::problem::Role;

/// The first temperature, as a share of the cost for each site.
const HEAT: f64 = 0.4;

/// The last temperature, as a share of the first.
const COOLING: f64 = 0.02;

/// With fewer steps than this for each site, full heat would undo more than there is time to mend.
const STEPS_PER_SITE_FOR_FULL_HEAT: f64 = 500.0;

/// The best mesh met in `steps` changes. It is `start` unless another beats it.
pub fn improve<'a>(
    scorer: &mut Scorer<'_, 'a>,
    start: Mesh<'a>,
    steps: usize,
    seed: u64,
) -> Mesh<'a> {
    let goal = scorer.goal;
    let mut score = scorer.score(&start);
    let mut troubled = scorer.troubled(&start);
    let mut best: (Score, Vec<LinkIx>) = (score, start.links().collect());

    let sites = goal.sites().len() as f64;
    let traffic_cost = score.cost - start.links().map(|link| goal.price[link]).sum::<f64>();
    let mut temperature = HEAT * traffic_cost / sites
        * (steps as f64 / sites / STEPS_PER_SITE_FOR_FULL_HEAT).min(1.0);
    if goal.threshold > 0.0 {
        // Any hotter, and the mesh would wander from the links in force for nothing.
        temperature = temperature.min(2.0 * goal.threshold);
    }
    let cooling = COOLING.powf(1.0 / steps.max(1) as f64);

    let mut rewirer = Rewirer::new(goal, start, seed);
    for _ in 0..steps {
        temperature *= cooling;
        if !rewirer.change(&troubled) {
            continue;
        }
        let allowance = -temperature * rewirer.rng.f64().max(f64::MIN_POSITIVE).ln();
        match scorer.score_unless_worse(&rewirer.mesh, &score) {
            Some(next) if next.first_difference(&score).is_some() => {
                troubled = scorer.troubled(&rewirer.mesh);
                score = next;
            }
            Some(next) if next.cost <= score.cost + allowance => score = next,
            _ => rewirer.undo(),
        }
        if score.beats(&best.0) {
            best = (score, rewirer.mesh.links().collect());
        }
    }
    tidy(scorer, Mesh::new(goal.network, best.1), best.0, steps)
}

/// Undoes each move that serves nothing, trying at most `steps` of them.
fn tidy<'a>(
    scorer: &mut Scorer<'_, 'a>,
    mut mesh: Mesh<'a>,
    mut score: Score,
    steps: usize,
) -> Mesh<'a> {
    let goal = scorer.goal;
    let added = mesh.links().filter(|link| !goal.in_force.contains_key(link));
    let dropped = goal.in_force.keys().copied().filter(|&link| !mesh.has(link));
    let moves: Vec<LinkIx> =
        added.chain(dropped).filter(|&link| goal.roles[link] == Role::Free).collect();
    for link in moves.into_iter().take(steps) {
        let had = mesh.has(link);
        if had || goal.has_room(&mesh, link) {
            mesh.set(link, !had);
            match scorer.score_unless_worse(&mesh, &score).filter(|next| next.beats(&score)) {
                Some(better) => score = better,
                None => mesh.set(link, had),
            }
        }
    }
    mesh
}
