//! Rak's integer program (equations 3 to 6), with radio counts and redundancy.
//!
//! Redundancy enters as cuts: each solution with a cut site or bridge yields constraints that it
//! breaks, and the program is solved again. Channels enter likewise, only once a solution runs out.
//!
//! The time limit makes this the one strategy that reads a clock. A proven plan does not depend on it.

mod cuts;
mod formulation;
mod program;

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::problem::Problem;
use super::{Choice, Input, Settings, Strategy, channels};
use crate::model::graph::Mesh;
use crate::model::network::LinkIx;
use crate::model::units::{Db, round};
use cuts::Cuts;
use formulation::Formulation;
use program::Outcome;

/// With more flow variables than this, the solver does not finish even its first relaxation.
const MAX_FLOWS_TO_SOLVE: usize = 30_000;

/// An exported file of this many takes some 200 MB.
const MAX_FLOWS_TO_EXPORT: usize = 1_000_000;

/// The solver's figures are exact to about this share.
const SOLVER_TOLERANCE: f64 = 1e-6;

/// How far the solver got.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Proof {
    pub optimal: bool,
    /// No plan that meets every constraint costs less. `None` if there is no such plan.
    pub lower_bound: Option<f64>,
    /// The share of this plan's cost that lies above the bound. `None` if it breaks a constraint.
    pub gap: Option<f64>,
}

fn ensure_size_within(problem: &Problem, max_flows: usize, advice: &str) -> Result<()> {
    let flows = formulation::flow_count(problem);
    ensure!(
        flows <= max_flows,
        "the integer program would have {flows} flow variables, and the limit is {max_flows}; {advice}"
    );
    Ok(())
}

/// The whole program in the LP format that HiGHS, CBC and others read.
pub fn export(input: Input) -> Result<String> {
    let problem = Problem::new(input);
    ensure_size_within(&problem, MAX_FLOWS_TO_EXPORT, "export a part of the network")?;
    let mut formulation = Formulation::new(&problem);
    formulation.add_channels();
    cuts::add_all_as_flows(&mut formulation);
    Ok(formulation.program.to_lp(&formulation.legend()))
}

pub fn choose(problem: &Problem) -> Result<Choice> {
    ensure_size_within(
        problem,
        MAX_FLOWS_TO_SOLVE,
        "use resilient, or --export-lp and a stronger solver",
    )?;
    let deadline = Instant::now() + Duration::from_secs_f64(problem.settings.exact.time_limit_s);
    let mut formulation = Formulation::new(problem);
    let cuts = Cuts::new(&formulation);
    cuts.add_obvious(&mut formulation);

    let mut best = best_known(&formulation, &cuts, deadline)?;
    let mut bound = formulation.cost_with_every_link();
    while best.as_ref().is_none_or(|best| !best.is_at_most(bound)) && Instant::now() < deadline {
        let hint = best.as_ref().map(|best| formulation.values_for(&best.mesh));
        let outcome = formulation.program.solve(deadline, hint)?;
        let Outcome::Stopped { bound: new_bound, values, is_optimal } = outcome else {
            bound = f64::INFINITY;
            break;
        };
        bound = bound.max(new_bound);
        let Some(values) = values else { break };

        let solution = formulation.solution(&values);
        if !add_violated_constraints(&mut formulation, &cuts, &solution.mesh) {
            let solution = formulation.without_idle_links(solution, &values, &cuts);
            best = Solution::cheaper(best, Some(solution));
            break;
        }
        if !is_optimal {
            break;
        }
    }
    conclude(problem, best, bound)
}

/// The cheaper of the links in force and the plan of `resilient`, if either meets every constraint.
fn best_known<'a>(
    formulation: &Formulation<'_, 'a>,
    cuts: &Cuts,
    deadline: Instant,
) -> Result<Option<Solution<'a>>> {
    let problem = formulation.problem;
    let mut current = problem.required();
    problem.in_force.keys().for_each(|&link| current.set(link, true));

    let mut best = None;
    // The links in force come first, so that they win a tie.
    for mesh in [current, heuristic(problem, Db(0.0))?] {
        if cuts.broken_by(&mesh).is_empty() && channels_suffice(problem, &mesh) {
            let cost = formulation.cost_of(&mesh, deadline)?;
            let solution = cost.map(|cost| Solution { cost, mesh, channels: Vec::new() });
            best = Solution::cheaper(best, solution);
        }
    }
    Ok(best)
}

/// Adds the cuts that `mesh` breaks, or else the channels if it runs out of them. Returns whether
/// anything was added.
fn add_violated_constraints(formulation: &mut Formulation, cuts: &Cuts, mesh: &Mesh) -> bool {
    let broken = cuts.broken_by(mesh);
    if !broken.is_empty() {
        broken.into_iter().for_each(|cut| formulation.add_cut(cut));
        return true;
    }
    let needs_channels =
        !formulation.has_channels() && !channels_suffice(formulation.problem, mesh);
    if needs_channels {
        formulation.add_channels();
    }
    needs_channels
}

/// A mesh that meets every constraint.
struct Solution<'a> {
    cost: f64,
    mesh: Mesh<'a>,
    /// The links' channels, if the solver chose them.
    channels: Vec<(LinkIx, u32)>,
}

impl<'a> Solution<'a> {
    /// Whether it costs no more than `bound`, within the solver's own tolerance.
    fn is_at_most(&self, bound: f64) -> bool {
        self.cost <= bound + SOLVER_TOLERANCE * (1.0 + self.cost)
    }

    fn cheaper(old: Option<Solution<'a>>, new: Option<Solution<'a>>) -> Option<Solution<'a>> {
        match (old, new) {
            (Some(old), Some(new)) => Some(if old.is_at_most(new.cost) { old } else { new }),
            (old, new) => old.or(new),
        }
    }
}

/// Whether the only channel conflicts are between links that no plan can avoid.
fn channels_suffice(problem: &Problem, mesh: &Mesh) -> bool {
    let (_, conflicts) = channels::assign(problem, &mesh.links().collect::<Vec<_>>(), &[]);
    conflicts.iter().all(|pair| pair.iter().all(|&link| problem.is_required(link)))
}

/// The plan of `resilient`, with `min_gain_db` as its threshold for a move.
fn heuristic<'a>(problem: &Problem<'a>, min_gain_db: Db) -> Result<Mesh<'a>> {
    let settings =
        Settings { strategy: Strategy::Resilient, min_gain_db, ..problem.settings.clone() };
    Ok(Mesh::new(
        problem.network,
        super::decide(&Problem::new(Input { settings: &settings, ..**problem }))?.links(),
    ))
}

fn conclude(problem: &Problem, best: Option<Solution>, bound: f64) -> Result<Choice> {
    let limit = problem.settings.exact.time_limit_s;
    let optimal = best.as_ref().is_some_and(|best| best.is_at_most(bound));
    let gap =
        best.as_ref().map(|best| if optimal { 0.0 } else { round(1.0 - bound / best.cost, 6) });
    let bound = best.as_ref().map_or(bound, |best| bound.min(best.cost));
    let note = match gap {
        _ if optimal => "The solver proved this plan optimal.".into(),
        Some(gap) => format!("Not proven optimal in {limit} s: no plan costs less than {bound:.1}, a gap of {:.2}%.", 100.0 * gap),
        None if bound.is_finite() => format!("In {limit} s the solver found no plan that meets every constraint, so this is resilient's."),
        None => "The solver proved that no plan meets every constraint (radios, redundancy, capacity, channels), so this is resilient's.".into(),
    };
    let (mesh, channels) = match best {
        Some(best) => (best.mesh, best.channels),
        None => (heuristic(problem, problem.settings.min_gain_db)?, Vec::new()),
    };
    let proof = Proof { optimal, lower_bound: bound.is_finite().then(|| round(bound, 3)), gap };
    Ok(Choice { channels, notes: vec![note], proof: Some(proof), ..mesh.into() })
}

#[cfg(test)]
mod tests;
