//! Rak's integer program (equations 3 to 6), with radio counts and redundancy.
//!
//! Redundancy enters as cuts: each solution with a cut site or bridge yields constraints that it
//! breaks, and the program is solved again. Channels enter likewise, only once a solution runs out.
//!
//! The time limit makes this the one strategy that reads a clock. A proven plan does not depend on it.

mod cuts;
mod model;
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
use model::Model;
use program::Outcome;

/// With more flow variables than this, the solver does not finish even its first relaxation.
const MAX_FLOWS_TO_SOLVE: usize = 30_000;

/// An exported file of this many takes some 200 MB.
const MAX_FLOWS_TO_EXPORT: usize = 1_000_000;

/// How far the solver got.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Proof {
    pub optimal: bool,
    /// No plan that meets every constraint costs less. `None` if there is no such plan.
    pub lower_bound: Option<f64>,
    /// The share of this plan's cost that lies above the bound. `None` if it breaks a constraint.
    pub gap: Option<f64>,
}

fn refuse_beyond(problem: &Problem, most: usize, advice: &str) -> Result<()> {
    let flows = model::flow_count(problem);
    ensure!(
        flows <= most,
        "the integer program would have {flows} flow variables, and the limit is {most}; {advice}"
    );
    Ok(())
}

/// The whole program in the LP format that HiGHS, CBC and others read.
pub fn export(input: Input) -> Result<String> {
    let problem = Problem::new(input);
    refuse_beyond(&problem, MAX_FLOWS_TO_EXPORT, "export a part of the network")?;
    let mut model = Model::new(&problem);
    model.add_channels();
    cuts::add_all_as_flows(&mut model);
    Ok(model.program.to_lp(&model.legend()))
}

pub fn choose(problem: &Problem) -> Result<Choice> {
    refuse_beyond(
        problem,
        MAX_FLOWS_TO_SOLVE,
        "use resilient, or --export-lp and a stronger solver",
    )?;
    let deadline = Instant::now() + Duration::from_secs_f64(problem.settings.exact.time_limit_s);
    let mut model = Model::new(problem);
    let cuts = Cuts::new(&model);
    cuts.add_obvious(&mut model);

    let standing =
        problem.in_force.keys().copied().chain(problem.required().links().collect::<Vec<_>>());
    // The links in force come first, so that they win a tie.
    let starts = [Mesh::new(problem.network, standing), heuristic(problem, Db(0.0))?];
    let is_sound = |mesh: &Mesh| cuts.broken_by(mesh).is_empty() && has_channels(problem, mesh);
    let mut best: Option<Found> = None;
    for mesh in starts.into_iter().filter(is_sound) {
        let found =
            model.cost_of(&mesh, deadline)?.map(|cost| Found { cost, mesh, channels: Vec::new() });
        best = Found::cheaper(best, found);
    }

    let mut bound = model.cost_with_every_link();
    while best.as_ref().is_none_or(|best| !best.meets(bound)) && Instant::now() < deadline {
        let hint = best.as_ref().map(|best| model.values_for(&best.mesh));
        let (values, is_optimal) = match model.program.solve(deadline, hint)? {
            Outcome::Infeasible => {
                bound = f64::INFINITY;
                break;
            }
            Outcome::Stopped { bound: reached, values, is_optimal } => {
                bound = bound.max(reached);
                let Some(values) = values else { break };
                (values, is_optimal)
            }
        };
        let found = Found {
            cost: model.program.objective(&values),
            mesh: model.mesh(&values),
            channels: model.channels(&values),
        };
        let broken = cuts.broken_by(&found.mesh);
        if !broken.is_empty() {
            broken.into_iter().for_each(|cut| model.add_cut(cut));
        } else if !model.has_channels() && !has_channels(problem, &found.mesh) {
            model.add_channels();
        } else {
            best = Found::cheaper(best, Some(model.without_idle_links(found, &values, &cuts)));
            break;
        }
        if !is_optimal {
            break;
        }
    }
    conclude(problem, best, bound)
}

/// A mesh that meets every constraint.
struct Found<'a> {
    cost: f64,
    mesh: Mesh<'a>,
    /// Where the solver chose them.
    channels: Vec<(LinkIx, u32)>,
}

impl<'a> Found<'a> {
    /// Within the solver's own tolerance.
    fn meets(&self, bound: f64) -> bool {
        self.cost <= bound + 1e-6 * (1.0 + self.cost)
    }

    fn cheaper(old: Option<Found<'a>>, new: Option<Found<'a>>) -> Option<Found<'a>> {
        match (old, new) {
            (Some(old), Some(new)) => Some(if old.meets(new.cost) { old } else { new }),
            (old, new) => old.or(new),
        }
    }
}

fn has_channels(problem: &Problem, mesh: &Mesh) -> bool {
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

fn conclude(problem: &Problem, best: Option<Found>, bound: f64) -> Result<Choice> {
    let limit = problem.settings.exact.time_limit_s;
    let optimal = best.as_ref().is_some_and(|best| best.meets(bound));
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
