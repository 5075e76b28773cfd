//! How good a mesh is: four tiers of faults in strict order of importance, and then its cost.

use std::cmp::{Ordering, Reverse};

use super::goal::Goal;
use crate::model::graph::{Blocks, Mesh};
use crate::model::network::{LinkIx, PerSite, SiteIx};
use crate::planning::routing::TrafficModel;
use crate::weather::outlook::{Reach, Scenarios};

/// An outage in the expected scenario counts as one in this many further scenarios.
const EXPECTED_WEIGHT: u32 = 16;

/// The exposure of a site with no path at all.
const FULL_EXPOSURE: u64 = 1 << 20;

const KBPS_PER_MBPS: f64 = 1e3;

/// The faults that no saving in cost outweighs, the most important first.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tier {
    /// Demand that is cut off, summed over the scenarios.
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
    /// One for each tier. They are whole numbers, so that rounding cannot pass for a difference.
    faults: [u64; TIERS.len()],
    /// The cost of the traffic plus the price of the moves.
    pub cost: f64,
}

impl Score {
    const WORST: Score = Score { faults: [u64::MAX; TIERS.len()], cost: f64::INFINITY };

    pub fn beats(&self, other: &Score) -> bool {
        self.faults.cmp(&other.faults).then(self.cost.total_cmp(&other.cost)).is_lt()
    }

    /// The first tier in which the two differ, and how this one compares there.
    pub fn first_difference(&self, other: &Score) -> Option<(Tier, Ordering)> {
        let compare =
            |tier: Tier| (tier, self.faults[tier as usize].cmp(&other.faults[tier as usize]));
        TIERS.into_iter().map(compare).find(|(_, order)| order.is_ne())
    }

    /// Fills in the next tier. Returns `None` if the tiers so far are worse than those of `limit`.
    fn with(mut self, tier: Tier, faults: u64, limit: &Score) -> Option<Score> {
        let tier = tier as usize;
        self.faults[tier] = faults;
        (self.faults[..=tier] <= limit.faults[..=tier]).then_some(self)
    }
}

/// How well a mesh serves one site.
#[derive(Clone, Copy, PartialEq)]
struct SiteService {
    reached_in: Scenarios,
    /// `None` if the site has no path in the expected scenario.
    weak_points: Option<u32>,
}

pub struct Scorer<'g, 'a> {
    pub goal: &'g Goal<'a>,
    traffic_model: TrafficModel<'a>,
    blocks: Blocks,
    reach: Reach,
    /// Whether any candidate fails in any scenario. If none does, clear air says everything.
    links_may_fail: bool,
    /// Each site's service with every candidate at once. No plan does better.
    best_service: PerSite<SiteService>,
}

impl<'g, 'a> Scorer<'g, 'a> {
    pub fn new(goal: &'g Goal<'a>) -> Self {
        let mut scorer = Scorer {
            goal,
            traffic_model: TrafficModel::new(goal.problem(), goal.roots.sites()),
            blocks: Blocks::default(),
            reach: Reach::default(),
            links_may_fail: goal
                .candidates
                .links()
                .any(|link| goal.survives(link) != Scenarios::ALL),
            best_service: PerSite::new(),
        };
        scorer.best_service = scorer.service(&goal.candidates);
        scorer
    }

    /// How many shortest-path searches one score takes.
    pub fn searches_per_score(&self) -> usize {
        self.traffic_model.searches()
    }

    pub fn score(&mut self, mesh: &Mesh) -> Score {
        self.score_unless_worse(mesh, &Score::WORST).unwrap_or(Score::WORST)
    }

    pub fn score_if_better(&mut self, mesh: &Mesh, other: &Score) -> Option<Score> {
        self.score_unless_worse(mesh, other).filter(|score| score.beats(other))
    }

    /// Gives up as soon as the mesh has worse faults than `limit`, which saves most of the work.
    pub fn score_unless_worse(&mut self, mesh: &Mesh, limit: &Score) -> Option<Score> {
        let goal = self.goal;
        let outage =
            if self.links_may_fail { self.outage(mesh) + goal.storm_price_of(mesh) } else { 0 };
        let score = Score::default().with(Tier::Outage, outage, limit)?;

        self.blocks.search(mesh, &goal.roots, |link| !goal.unreliable[link]);
        let score = score.with(Tier::Reach, self.unreached_weight(), limit)?;

        let in_clear_air = self.exposure();
        let is_expected_down = |link: LinkIx| !goal.is_expected_up(link);
        let in_rain = if self.links_may_fail && mesh.links().any(is_expected_down) {
            self.blocks.search(mesh, &goal.roots, |link| goal.is_expected_up(link));
            self.exposure()
        } else {
            in_clear_air
        };
        let score = score.with(Tier::Exposure, in_clear_air + in_rain, limit)?;

        let traffic = self.traffic_model.route(mesh);
        let overload_kbps = (traffic.overload_mbps * KBPS_PER_MBPS).round() as u64;
        let score = score.with(Tier::Overload, overload_kbps, limit)?;
        Some(Score { cost: traffic.cost + goal.price_of(mesh), ..score })
    }

    /// The sites that the mesh serves worse than the candidates could.
    pub fn underserved(&mut self, mesh: &Mesh) -> Vec<SiteIx> {
        let service = self.service(mesh);
        self.goal.sites().filter(|&site| service[site] != self.best_service[site]).collect()
    }

    /// The same, sorted by avoidable outages and then by weak points.
    pub fn underserved_worst_first(&mut self, mesh: &Mesh) -> Vec<SiteIx> {
        let mut sites = self.underserved(mesh);
        sites.sort_by_key(|&site| {
            let unavoidable_outages = self.best_service[site].reached_in.missing();
            let avoidable_outages =
                self.reach.of[site].missing().saturating_sub(unavoidable_outages);
            Reverse((avoidable_outages, self.blocks.weak_points(site).unwrap_or(u32::MAX)))
        });
        sites
    }

    /// Leaves its searches in `reach` and `blocks`.
    fn service(&mut self, mesh: &Mesh) -> PerSite<SiteService> {
        let goal = self.goal;
        self.reach.search(mesh, goal.roots.sites(), |link| self.goal.survives(link));
        self.blocks.search(mesh, &goal.roots, |link| goal.is_expected_up(link));
        let service = |site: SiteIx| SiteService {
            reached_in: self.reach.of[site],
            weak_points: self.blocks.weak_points(site),
        };
        goal.sites().map(service).collect()
    }

    fn outage(&mut self, mesh: &Mesh) -> u64 {
        self.reach.search(mesh, self.goal.roots.sites(), |link| self.goal.survives(link));
        let outages = |reached_in: &Scenarios| {
            reached_in.missing() + EXPECTED_WEIGHT * u32::from(!reached_in.includes_expected())
        };
        let sites = self.reach.of.iter().zip(&self.goal.weight);
        sites.map(|(reached_in, weight)| weight * u64::from(outages(reached_in))).sum()
    }

    /// The weight of the sites that the last search of `blocks` did not reach.
    fn unreached_weight(&self) -> u64 {
        let unreached = self.goal.sites().filter(|&site| !self.blocks.reaches(site));
        unreached.map(|site| self.goal.weight[site]).sum()
    }

    /// The exposure in the last search of `blocks`.
    ///
    /// A site behind `n` weak points counts `n / (n + 1)`. The first matters most, but each one
    /// that is removed is a gain that the search can follow.
    fn exposure(&self) -> u64 {
        let exposure = |site: SiteIx| match self.blocks.weak_points(site) {
            None => FULL_EXPOSURE,
            Some(0) => 0,
            Some(count) => FULL_EXPOSURE - FULL_EXPOSURE / u64::from(count + 1),
        };
        self.goal.sites().map(|site| self.goal.weight[site] * exposure(site)).sum()
    }
}
