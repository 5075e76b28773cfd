//! Chooses links, and gives each its radios, channel and routing cost.

mod alignment;
mod backlinks;
mod baselines;
mod channels;
mod checker;
mod exact;
mod needs;
mod plan;
mod planar;
mod problem;
mod radios;
mod reasons;
mod resilient;
mod routes;
mod routing;
mod settings;
mod weather;
mod why;

use anyhow::Result;

pub use alignment::{Alignment, LinkSetup, dry_route_cost};
use backlinks::Variant;
pub use baselines::{Measures, measure_plan, measure_static, shortest_links};
pub use checker::check;
use exact::Proof;
pub use exact::export;
pub use needs::Needs;
pub use plan::{Plan, PlannedLink};
pub use problem::{Input, Rules};
pub use resilient::side_by_side;
pub use routes::Routes;
pub use settings::{Redundancy, Routing, Settings, Strategy};
pub use why::Why;

use crate::model::graph::{Connectivity, Mesh};
use crate::model::network::{LinkIx, Network, SiteIx};
use problem::{Problem, Role};

/// How often a strategy may choose again because its links ran out of channels.
const CHANNEL_RETRIES: usize = 4;

/// A strategy's answer.
#[derive(Default)]
struct Choice {
    links: Vec<LinkIx>,
    /// Those that the strategy has chosen itself.
    channels: Vec<(LinkIx, u32)>,
    proof: Option<Proof>,
    /// What the user should know about how it was reached.
    notes: Vec<String>,
}

impl From<Mesh<'_>> for Choice {
    fn from(mesh: Mesh) -> Choice {
        Choice { links: mesh.links().collect(), ..Choice::default() }
    }
}

/// A choice with its radios and channels.
struct Aligned {
    alignment: Alignment,
    conflicts: Vec<[LinkIx; 2]>,
    proof: Option<Proof>,
    notes: Vec<String>,
}

impl Aligned {
    fn new(problem: &Problem, choice: Choice) -> Aligned {
        let (alignment, conflicts) = alignment::align(problem, &choice.links, &choice.channels);
        Aligned { alignment, conflicts, proof: choice.proof, notes: choice.notes }
    }

    fn links(&self) -> impl Iterator<Item = LinkIx> + '_ {
        self.alignment.keys().copied()
    }
}

/// Plans with the strategy of the settings. The same input gives the same plan.
pub fn plan(input: Input) -> Result<(Plan, Alignment)> {
    let problem = Problem::new(input);
    let aligned = decide(&problem)?;
    Ok((Plan::describe(&problem, &aligned), aligned.alignment))
}

/// Whether [`plan_around`] is worth trying. A smaller network is planned whole in no time.
pub fn can_plan_locally(network: &Network, settings: &Settings) -> bool {
    settings.strategy == Strategy::Resilient && resilient::is_city(network)
}

/// Amends the `last` plan around the sites at which something changed. If that is not enough to
/// give those sites a path, it plans the whole network.
pub fn plan_around(
    input: Input,
    last: &Alignment,
    changed: &[SiteIx],
) -> Result<(Plan, Alignment)> {
    let problem = Problem::new(input);
    let aligned = match resilient::choose_around(&problem, last, changed) {
        Some(mesh) => Aligned::new(&problem, mesh.into()),
        None => decide(&problem)?,
    };
    Ok((Plan::describe(&problem, &aligned), aligned.alignment))
}

/// The radios and channels that installed links are assumed to use, where the files do not say.
pub fn assumed_alignment(input: Input, links: &[LinkIx]) -> Alignment {
    let mut problem = Problem::new(input);
    problem.describes_existing = true;
    alignment::align(&problem, links, &[]).0
}

fn decide(problem: &Problem) -> Result<Aligned> {
    let aligned = choose_with_channels(problem)?;
    if aligned.proof.is_some() { Ok(aligned) } else { plan_until_stable(problem, aligned) }
}

fn choose(problem: &Problem) -> Result<Choice> {
    Ok(match problem.settings.strategy {
        Strategy::Resilient => resilient::choose(problem).into(),
        Strategy::Weather => weather::choose(problem).into(),
        Strategy::Bba => backlinks::choose(problem, Variant::Bba).into(),
        Strategy::Sra => backlinks::choose(problem, Variant::Sra).into(),
        Strategy::Planar => planar::choose(problem).into(),
        Strategy::Exact => exact::choose(problem)?,
    })
}

/// Chooses again without new links that found no free channel, while that costs no redundancy.
fn choose_with_channels(problem: &Problem) -> Result<Aligned> {
    let mut best = Aligned::new(problem, choose(problem)?);
    if best.proof.is_some() {
        // The solver has weighed the channels itself.
        return Ok(best);
    }
    let mut conflicts = best.conflicts.clone();
    let mut rules = problem.rules.clone();
    for _ in 0..CHANNEL_RETRIES.min(resilient::max_passes(problem)) {
        let is_new =
            |link: &LinkIx| problem.roles[*link] == Role::Free && !problem.is_in_force[*link];
        let before = rules.avoided.len();
        for pair in &conflicts {
            if !pair.iter().any(|link| rules.avoided.contains(link)) {
                // The longer link crosses more of the others.
                let length = |link: &LinkIx| problem.network.links()[*link].line.length.0;
                let longer = pair
                    .iter()
                    .copied()
                    .filter(is_new)
                    .max_by(|a, b| length(a).total_cmp(&length(b)));
                rules.avoided.extend(longer);
            }
        }
        if rules.avoided.len() == before {
            break;
        }
        let Ok(choice) = choose(&Problem::new(Input { rules: &rules, ..**problem })) else { break };
        let next = Aligned::new(problem, choice);
        conflicts.clone_from(&next.conflicts);
        if next.conflicts.len() < best.conflicts.len() && no_worse(problem, &next, &best) {
            best = next;
        }
    }
    Ok(best)
}

fn no_worse(problem: &Problem, new: &Aligned, old: &Aligned) -> bool {
    let faults = |aligned: &Aligned| {
        let mesh = Mesh::new(problem.network, aligned.links());
        let usable = aligned.links().filter(|&link| problem.is_expected_up(link));
        let connectivity = Connectivity::of(&mesh);
        let most_in_use = problem.sites().map(|site| mesh.radios_in_use(site)).max().unwrap_or(0);
        [
            most_in_use.saturating_sub(problem.radios.iter().copied().max().unwrap_or(0)),
            connectivity.unreachable.len(),
            connectivity.cut_sites.len(),
            connectivity.bridges.len(),
            Connectivity::of(&Mesh::new(problem.network, usable)).unreachable.len(),
            problem
                .sites()
                .map(|site| mesh.radios_in_use(site).saturating_sub(problem.radios[site]))
                .sum(),
        ]
    };
    faults(new).into_iter().zip(faults(old)).all(|(new, old)| new <= old)
}

/// Plans from the result until nothing changes, so that the next cycle has nothing left to move.
fn plan_until_stable(problem: &Problem, mut aligned: Aligned) -> Result<Aligned> {
    if aligned.links().eq(problem.in_force.keys().copied()) || resilient::max_passes(problem) == 0 {
        return Ok(aligned);
    }
    let mut settled = false;
    for _ in 0..resilient::max_passes(problem) {
        let next = choose_with_channels(&Problem::new(Input {
            in_force: &aligned.alignment,
            ..**problem
        }))?;
        settled = next.links().eq(aligned.links());
        if settled {
            break;
        }
        aligned = next;
    }
    // A link that one pass dropped and another took back should keep its radios and channel.
    let direct =
        Aligned::new(problem, Choice { links: aligned.links().collect(), ..Choice::default() });
    if direct.conflicts.len() <= aligned.conflicts.len() {
        aligned = direct;
    }
    if !settled {
        aligned.notes.push("The search was still improving the plan when its budget ran out; a higher effort under [planner] goes further.".into());
    }
    Ok(aligned)
}

#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;
