//! Why the link between two sites is in a plan or is not, found by planning the other way.

use std::cmp::Ordering;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::problem::{Problem, Role};
use super::reasons::Reasons;
use super::resilient::{self, Tier};
use super::routing::Router;
use super::{Alignment, Input, Plan, Strategy};
use crate::model::graph::{Connectivity, Mesh};
use crate::model::network::LinkIx;

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Why {
    pub a: String,
    pub b: String,
    pub chosen: bool,
    pub reason: String,
    /// The plan with the link forbidden if it was chosen, or else pinned. `None` if the strategy
    /// had no say.
    pub otherwise: Option<Otherwise>,
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Otherwise {
    /// How it compares, in words.
    pub outcome: String,
    #[serde(flatten)]
    pub connectivity: Connectivity,
    pub cost: f64,
    pub added: Vec<[String; 2]>,
    pub dropped: Vec<[String; 2]>,
}

impl Why {
    /// `alignment` is the plan that `input` gave.
    pub fn of(input: Input, alignment: &Alignment, a: &str, b: &str) -> Result<Why> {
        let network = input.network;
        let site =
            |id: &str| network.find(id).with_context(|| format!("there is no built site {id:?}"));
        let (x, y) = (site(a)?, site(b)?);
        ensure!(x != y, "a link needs two different sites");
        let mut why =
            Why { a: a.into(), b: b.into(), chosen: false, reason: String::new(), otherwise: None };
        let Some(link) = network.link_between(x, y) else {
            let km = network.sightline(x, y).length.km();
            why.reason = format!(
                "it is no candidate: the links file does not list it, or without one its {km:.2} km are out of range"
            );
            return Ok(why);
        };
        let problem = Problem::new(input);
        let mesh = Mesh::new(network, alignment.keys().copied());
        let mut router = Router::new(&problem, &network.gateways());
        let cost = router.route(&mesh).cost;
        why.chosen = mesh.has(link);
        why.reason = Reasons::new(&problem, alignment, &mesh, &router).of(link);
        if problem.roles[link] != Role::Free {
            return Ok(why);
        }

        let mut rules = input.rules.clone();
        if why.chosen { &mut rules.forbidden } else { &mut rules.pinned }.insert(link);
        let (plan, other) = super::plan(Input { rules: &rules, in_force: alignment, ..input })?;
        let other = Mesh::new(network, other.into_keys());
        let only_in = |one: &Mesh, two: &Mesh| {
            one.links().filter(|&l: &LinkIx| !two.has(l)).map(|l| network.ids(l)).collect()
        };
        why.otherwise = Some(Otherwise {
            outcome: match other.has(link) == why.chosen {
                true => "it would not fit beside the fixed and pinned links".into(),
                false => outcome(&problem, [&mesh, &other], &plan, cost),
            },
            added: only_in(&other, &mesh),
            dropped: only_in(&mesh, &other),
            connectivity: plan.connectivity,
            cost: plan.cost,
        });
        Ok(why)
    }
}

fn outcome(problem: &Problem, meshes: [&Mesh; 2], other: &Plan, cost: f64) -> String {
    let is_resilient = problem.settings.strategy == Strategy::Resilient;
    let [planned, instead] = resilient::scores(problem, meshes);
    let finding = match instead.first_difference(&planned) {
        Some((tier, order)) => {
            let amount = if order == Ordering::Greater { "more" } else { "less" };
            let fault = match tier {
                Tier::Outage => "be cut off by the rain, if that is as forecast or somewhat off",
                Tier::Reach => "have no path to a gateway",
                Tier::Exposure => "hang on a single site or link",
                Tier::Overload => "exceed the links' capacity",
            };
            (format!("{amount} demand would {fault}"), order)
        }
        None if (other.cost - cost).abs() < 1e-3 => {
            ("it would be no better or worse".into(), Ordering::Equal)
        }
        None => (
            format!("the cost would be {:.1} instead of {cost:.1}", other.cost),
            other.cost.total_cmp(&cost),
        ),
    };
    match finding {
        (text, Ordering::Less) if !is_resilient => {
            format!("{text}, which strategy {} does not weigh", problem.settings.strategy)
        }
        (text, Ordering::Less) if instead.first_difference(&planned).is_none() => {
            format!(
                "{text}; the search found no way to that saving which is worth its moves (min_gain_db)"
            )
        }
        (text, Ordering::Less) => {
            format!("{text}; the search missed that, and a higher effort may find it")
        }
        (text, _) => text,
    }
}
