//! Simulated annealing on the cost. It never accepts a change that makes a higher tier worse.

use fastrand::Rng;

use super::goal::Goal;
use super::rewire::Rewirer;
use super::score::{Score, Scorer};
use crate::model::graph::Mesh;
use crate::model::network::LinkIx;

/// The first temperature, as a share of the traffic's cost per site.
const FIRST_TEMPERATURE: f64 = 0.4;

/// The last temperature, as a share of the first.
const TOTAL_COOLING: f64 = 0.02;

/// With fewer steps per site than this, full heat would undo more than there is time to repair.
const STEPS_PER_SITE_FOR_FULL_HEAT: f64 = 500.0;

/// Any hotter than this many moves' price, and the mesh drifts from the links in force for nothing.
const MAX_TEMPERATURE_IN_MOVES: f64 = 2.0;

/// The best mesh found in `steps` changes. It is `start` unless another beats it.
pub fn improve<'a>(
    scorer: &mut Scorer<'_, 'a>,
    start: Mesh<'a>,
    steps: usize,
    seed: u64,
) -> Mesh<'a> {
    let goal = scorer.goal;
    let mut score = scorer.score(&start);
    let mut underserved = scorer.underserved(&start);
    let mut best_score = score;
    let mut best_links: Vec<LinkIx> = start.links().collect();

    let mut temperature = first_temperature(goal, score.cost - goal.price_of(&start), steps);
    let cooling = TOTAL_COOLING.powf(1.0 / steps.max(1) as f64);
    let mut rewirer = Rewirer::new(goal, start, seed);
    for _ in 0..steps {
        temperature *= cooling;
        if !rewirer.change(&underserved) {
            continue;
        }
        let tolerated = tolerated_loss(temperature, &mut rewirer.rng);
        match scorer.score_unless_worse(&rewirer.mesh, &score) {
            // No tier got worse, so one that differs got better.
            Some(next) if next.first_difference(&score).is_some() => {
                underserved = scorer.underserved(&rewirer.mesh);
                score = next;
            }
            Some(next) if next.cost <= score.cost + tolerated => score = next,
            _ => rewirer.undo(),
        }
        if score.beats(&best_score) {
            best_score = score;
            best_links = rewirer.mesh.links().collect();
        }
    }
    undo_needless_moves(scorer, Mesh::new(goal.network, best_links), best_score, steps)
}

/// How much worse a change may be and still be accepted, drawn by the Metropolis rule.
pub fn tolerated_loss(temperature: f64, rng: &mut Rng) -> f64 {
    -temperature * rng.f64().max(f64::MIN_POSITIVE).ln()
}

fn first_temperature(goal: &Goal, traffic_cost: f64, steps: usize) -> f64 {
    let sites = goal.sites().len() as f64;
    let share_of_full_heat = (steps as f64 / sites / STEPS_PER_SITE_FOR_FULL_HEAT).min(1.0);
    let temperature = FIRST_TEMPERATURE * traffic_cost / sites * share_of_full_heat;
    if goal.charges_for_moves() {
        temperature.min(MAX_TEMPERATURE_IN_MOVES * goal.move_price)
    } else {
        temperature
    }
}

/// Undoes each move that the mesh scores better without, trying at most `max_tries` of them.
fn undo_needless_moves<'a>(
    scorer: &mut Scorer<'_, 'a>,
    mut mesh: Mesh<'a>,
    mut score: Score,
    max_tries: usize,
) -> Mesh<'a> {
    let goal = scorer.goal;
    let added = mesh.links().filter(|link| !goal.is_in_force[*link]);
    let dropped = goal.in_force.keys().copied().filter(|&link| !mesh.has(link));
    let moves: Vec<LinkIx> = added.chain(dropped).filter(|&link| goal.is_free(link)).collect();
    for link in moves.into_iter().take(max_tries) {
        if mesh.has(link) || goal.has_room(&mesh, link) {
            mesh.toggle(link);
            match scorer.score_if_better(&mesh, &score) {
                Some(better) => score = better,
                None => mesh.toggle(link),
            }
        }
    }
    mesh
}
