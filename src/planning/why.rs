//! Why the link between two sites is in a plan or is not, found by planning the other way.

use std::cmp::Ordering;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::problem::{Problem, Role};
use super::reasons::Reasons;
use super::resilient::{self, Tier};
use super::routing::TrafficModel;
use super::{Alignment, Input, Strategy};
use crate::model::graph::{Connectivity, Mesh};
use crate::model::network::{LinkIx, LinkKey};

/// A plan's cost is rounded to this.
const COST_RESOLUTION: f64 = 1e-3;

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Why {
    pub a: String,
    pub b: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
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
    pub added: Vec<LinkKey>,
    pub dropped: Vec<LinkKey>,
}

impl Why {
    /// `alignment` is the plan that `input` gave.
    pub fn of(
        input: Input,
        alignment: &Alignment,
        [a, b]: [&str; 2],
        id: Option<&str>,
    ) -> Result<Why> {
        let network = input.network;
        let site =
            |id: &str| network.find(id).with_context(|| format!("there is no built site {id:?}"));
        let (x, y) = (site(a)?, site(b)?);
        ensure!(x != y, "a link needs two different sites");
        let mut why = Why {
            a: a.into(),
            b: b.into(),
            id: id.map(String::from),
            chosen: false,
            reason: String::new(),
            otherwise: None,
        };
        if network.links_between(x, y).is_empty() {
            let km = network.sightline(x, y).length.km();
            why.reason = format!(
                "it is no candidate: the links file does not list it, or without one its {km:.2} km are out of range"
            );
            return Ok(why);
        }
        let link = network.named_link([a, b], id)?;
        let problem = Problem::new(input);
        let mesh = Mesh::new(network, alignment.keys().copied());
        let mut traffic_model = TrafficModel::new(&problem, &network.gateways());
        let cost = traffic_model.route(&mesh).cost;
        why.chosen = mesh.has(link);
        why.reason = Reasons::new(&problem, alignment, &mesh, &traffic_model).of(link);
        if problem.roles[link] != Role::Free {
            return Ok(why);
        }

        why.otherwise = Some(Otherwise::of(&problem, alignment, link, cost)?);
        Ok(why)
    }
}

impl Otherwise {
    /// Plans again with the opposite decision about `link`. `cost` is that of `alignment`.
    fn of(problem: &Problem, alignment: &Alignment, link: LinkIx, cost: f64) -> Result<Otherwise> {
        let network = problem.network;
        let mesh = Mesh::new(network, alignment.keys().copied());
        let mut rules = problem.rules.clone();
        if mesh.has(link) {
            rules.forbidden.insert(link);
        } else {
            rules.pinned.insert(link);
        }
        let (plan, other) = super::plan(Input { rules: &rules, in_force: alignment, ..**problem })?;
        let other = Mesh::new(network, other.into_keys());
        let outcome = if other.has(link) == mesh.has(link) {
            "it would not fit beside the fixed and pinned links".into()
        } else {
            outcome(problem, [&mesh, &other], [cost, plan.cost])
        };
        let difference = |one: &Mesh, without: &Mesh| {
            one.links().filter(|&link| !without.has(link)).map(|link| network.key(link)).collect()
        };
        Ok(Otherwise {
            outcome,
            added: difference(&other, &mesh),
            dropped: difference(&mesh, &other),
            connectivity: plan.connectivity,
            cost: plan.cost,
        })
    }
}

/// Compares the alternative with the plan, in words. Both arrays have the plan first.
fn outcome(problem: &Problem, meshes: [&Mesh; 2], [cost, other_cost]: [f64; 2]) -> String {
    let [planned, alternative] = resilient::scores(problem, meshes);
    let difference = alternative.first_difference(&planned);
    let (finding, order) = match difference {
        Some((tier, order)) => (describe_fault(tier, order), order),
        None if (other_cost - cost).abs() < COST_RESOLUTION => {
            ("it would be no better or worse".into(), Ordering::Equal)
        }
        None => (
            format!("the cost would be {other_cost:.1} instead of {cost:.1}"),
            other_cost.total_cmp(&cost),
        ),
    };

    // If the alternative is better, say why the planner did not choose it.
    let strategy = problem.settings.strategy;
    if order != Ordering::Less {
        finding
    } else if strategy != Strategy::Resilient {
        format!("{finding}, which strategy {strategy} does not weigh")
    } else if difference.is_none() {
        format!(
            "{finding}; the search found no way to that saving which is worth its moves (min_gain_db)"
        )
    } else {
        format!("{finding}; the search missed that, and a higher effort may find it")
    }
}

fn describe_fault(tier: Tier, order: Ordering) -> String {
    let amount = if order == Ordering::Greater { "more" } else { "less" };
    let fault = match tier {
        Tier::Outage => "be cut off by the rain, if that is as forecast or somewhat off",
        Tier::Reach => "have no path to a gateway",
        Tier::Exposure => "hang on a single site or link",
        Tier::Overload => "exceed the links' capacity",
    };
    format!("{amount} demand would {fault}")
}
