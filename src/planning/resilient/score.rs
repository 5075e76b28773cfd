//! How good a mesh is, as preferences in strict order.

use std::cmp::Ordering;

use super::goal::Goal;
use crate::model::graph::{Blocks, Mesh};
use crate::model::network::{LinkIx, PerLink, PerSite, SiteIx};
use crate::planning::routing::Router;
use crate::weather::outlook::{Reach, Scenarios};

/// The forecast itself counts as this many further scenarios.
const EXPECTED_WEIGHT: u32 = 16;

/// The exposure of a site with no path at all.
const FULL_EXPOSURE: u64 = 1 << 20;

/// The preferences that no saving in cost outweighs, the most important first.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tier {
    /// Demand cut off, summed over the scenarios.
    Outage,
    /// Demand with no path even in clear air.
    Reach,
    /// Demand behind cut sites and bridges.
    Exposure,
    /// Load beyond capacity.
    Overload,
}

const TIERS: [Tier; 4] = [Tier::Outage, Tier::Reach, Tier::Exposure, Tier::Overload];

/// Lower is better throughout.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Score {
    /// Whole numbers, so that rounding cannot pass for a difference.
    faults: [u64; 4],
    /// The cost of the traffic plus the price of the moves.
    pub cost: f64,
}

impl Score {
    pub fn beats(&self, other: &Score) -> bool {
        self.faults.cmp(&other.faults).then(self.cost.total_cmp(&other.cost)).is_lt()
    }

    /// The first preference on which the two differ, and how this one compares there.
    pub fn first_difference(&self, other: &Score) -> Option<(Tier, Ordering)> {
        let at = (0..TIERS.len()).find(|&at| self.faults[at] != other.faults[at])?;
        Some((TIERS[at], self.faults[at].cmp(&other.faults[at])))
    }
}

pub struct Scorer<'g, 'a> {
    pub goal: &'g Goal<'a>,
    router: Router<'a>,
    blocks: Blocks,
    survives: PerLink<Scenarios>,
    /// Whether any candidate may fail. If none can, clear air says everything.
    is_wet: bool,
    reach: Reach,
    /// Each site's reach and weak points with every candidate at once: no plan does better.
    floor: PerSite<(Scenarios, Option<u32>)>,
}

impl<'g, 'a> Scorer<'g, 'a> {
    pub fn new(goal: &'g Goal<'a>) -> Self {
        let survives: PerLink<Scenarios> = goal.links().map(|link| goal.survives(link)).collect();
        let mut scorer = Scorer {
            goal,
            router: Router::new(goal.problem(), goal.roots.sites()),
            blocks: Blocks::default(),
            is_wet: goal.candidates.links().any(|link| survives[link] != Scenarios::ALL),
            survives,
            reach: Reach::default(),
            floor: PerSite::new(),
        };
        scorer.floor = scorer.standing_of_sites(&goal.candidates);
        scorer
    }

    pub fn searches(&self) -> usize {
        self.router.searches()
    }

    pub fn score(&mut self, mesh: &Mesh) -> Score {
        let worst = Score { faults: [u64::MAX; 4], cost: f64::INFINITY };
        self.score_unless_worse(mesh, &worst).unwrap_or(worst)
    }

    /// Gives up as soon as the mesh has worse faults than `rival`, which spares most of the work.
    pub fn score_unless_worse(&mut self, mesh: &Mesh, rival: &Score) -> Option<Score> {
        let goal = self.goal;
        let mut score = Score::default();
        let holds_up = |score: &Score, tiers: usize| {
            (score.faults[..tiers] <= rival.faults[..tiers]).then_some(())
        };
        if self.is_wet {
            score.faults[0] = self.outage(mesh);
            holds_up(&score, 1)?;
        }
        let clear = self.exposure(mesh, |link| !goal.shunned[link]);
        score.faults[1] = goal
            .sites()
            .filter(|&site| !self.blocks.reaches(site))
            .map(|site| goal.weight[site])
            .sum();
        holds_up(&score, 2)?;
        let any_fails =
            self.is_wet && mesh.links().any(|link| !self.survives[link].includes_expected());
        let wet = if any_fails { self.exposure(mesh, |link| goal.is_live(link)) } else { clear };
        score.faults[2] = clear + wet;
        holds_up(&score, 3)?;
        let traffic = self.router.route(mesh);
        score.faults[3] = (traffic.overload_mbps * 1e3).round() as u64;
        holds_up(&score, 4)?;
        score.cost = traffic.cost + mesh.links().map(|link| goal.price[link]).sum::<f64>();
        Some(score)
    }

    /// The sites that fare worse than they could.
    pub fn troubled(&mut self, mesh: &Mesh) -> Vec<SiteIx> {
        let now = self.standing_of_sites(mesh);
        self.goal.sites().filter(|&site| now[site] != self.floor[site]).collect()
    }

    pub fn troubled_worst_first(&mut self, mesh: &Mesh) -> Vec<SiteIx> {
        let mut troubled = self.troubled(mesh);
        troubled.sort_by_key(|&site| {
            let lost = self.reach.of[site].missing()
                - self.floor[site].0.missing().min(self.reach.of[site].missing());
            std::cmp::Reverse((lost, self.blocks.weak_points(site).unwrap_or(u32::MAX)))
        });
        troubled
    }

    fn standing_of_sites(&mut self, mesh: &Mesh) -> PerSite<(Scenarios, Option<u32>)> {
        let goal = self.goal;
        self.outage(mesh);
        self.blocks.search(mesh, &goal.roots, |link| goal.is_live(link));
        goal.sites().map(|site| (self.reach.of[site], self.blocks.weak_points(site))).collect()
    }

    fn outage(&mut self, mesh: &Mesh) -> u64 {
        self.reach.search(mesh, self.goal.roots.sites(), |link| self.survives[link]);
        let lost = |reach: &Scenarios| {
            reach.missing() + EXPECTED_WEIGHT * u32::from(!reach.includes_expected())
        };
        self.reach
            .of
            .iter()
            .zip(&self.goal.weight)
            .map(|(reach, weight)| weight * u64::from(lost(reach)))
            .sum()
    }

    /// A site behind `n` weak points counts `n / (n + 1)`: the first matters most, but each
    /// that goes is a gain that the search can follow.
    fn exposure(&mut self, mesh: &Mesh, counts: impl Fn(LinkIx) -> bool) -> u64 {
        self.blocks.search(mesh, &self.goal.roots, counts);
        let exposure = |site: SiteIx| match self.blocks.weak_points(site) {
            None => FULL_EXPOSURE,
            Some(0) => 0,
            Some(count) => FULL_EXPOSURE - FULL_EXPOSURE / u64::from(count + 1),
        };
        self.goal.sites().map(|site| self.goal.weight[site] * exposure(site)).sum()
    }
}
