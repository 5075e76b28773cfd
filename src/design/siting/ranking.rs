//! What to build first: at each step, the link or the sites that protect the most demand.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::evaluator::{Evaluator, UNREACHABLE};
use super::rain::first_of_highest;
use crate::model::graph::{Blocks, Components, Roots};
use crate::model::network::{LinkIx, PerSite, SiteIx};
use crate::model::units::{Mbps, counted, round};

/// The number of links whose estimated gain is checked in one step. The estimate is exact except
/// around a lone gateway.
const MAX_LINKS_CHECKED: usize = 300;

/// The number of linked pairs of sites that are tried in one step.
const MAX_PAIRS_CHECKED: usize = 2000;

/// What a site is worth besides its demand, so that one with no demand still counts.
const SITE_WORTH_MBPS: f64 = 1e-3;

/// What one new station or link improves.
#[derive(Clone, Debug, Default, PartialEq, Serialize, ToSchema)]
pub struct Gain {
    /// Sites that no single failure cuts off any more.
    pub protects: usize,
    /// Sites that had no path, and now have one but no second.
    pub reconnects: usize,
    /// The demand of the sites that it protects or reconnects.
    pub demand_mbps: Mbps,
    /// Further sites, which are left with fewer weak points.
    pub helps: usize,
    /// Service locations that gain their margin, or a second path behind it.
    pub covers: usize,
    /// Minutes of rain outage a year, summed over the sites. It needs a rain rate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outage_min_saved: Option<f64>,
}

/// Orders gains: by demand, then by sites fixed, locations covered and sites helped.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    demand_bits: u64,
    counts: [usize; 3],
}

impl Gain {
    /// Compares two results of [`Evaluator::exposure`]. `demand` has an entry for each site in
    /// them, and the entries beyond are service locations.
    pub fn between(before: &[u32], after: &[u32], demand: &[f64]) -> Gain {
        let mut gain = Gain::default();
        let mut demand_mbps = 0.0;
        for (index, (&before, &after)) in before.iter().zip(after).enumerate() {
            if after >= before {
                continue;
            }
            match demand.get(index) {
                None => gain.covers += 1,
                Some(mbps) if after == 0 => {
                    gain.protects += 1;
                    demand_mbps += mbps;
                }
                Some(mbps) if before == UNREACHABLE => {
                    gain.reconnects += 1;
                    demand_mbps += mbps;
                }
                Some(_) => gain.helps += 1,
            }
        }
        Gain { demand_mbps: Mbps(round(demand_mbps, 3)), ..gain }
    }

    fn sites_fixed(&self) -> usize {
        self.protects + self.reconnects
    }

    /// In the unit of [`LinkEstimator::gain`].
    fn worth(&self) -> f64 {
        self.demand_mbps.0 + SITE_WORTH_MBPS * self.sites_fixed() as f64
    }

    /// The rank of the gain for each of `additions` sites or links that together achieve it.
    fn rank(&self, additions: usize) -> Rank {
        let thousandths_each = |count: usize| 1000 * count / additions;
        Rank {
            demand_bits: (self.demand_mbps.0 / additions as f64).to_bits(),
            counts: [self.sites_fixed(), self.covers, self.helps].map(thousandths_each),
        }
    }

    pub fn in_words(&self) -> String {
        let effects = [
            ("protects", self.protects),
            ("reconnects", self.reconnects),
            ("lessens the risk to", self.helps),
        ];
        let mut phrases: Vec<String> = effects
            .into_iter()
            .filter(|&(_, count)| count > 0)
            .map(|(verb, count)| format!("{verb} {}", counted(count, "site")))
            .collect();
        if self.covers > 0 {
            phrases.push("restores coverage".into());
        }
        if let Some(minutes) = self.outage_min_saved {
            phrases.insert(0, format!("saves {minutes:.0} site-minutes a year"));
        }
        phrases.join(", ")
    }
}

impl Evaluator<'_> {
    /// The demand of each existing site, in the order of [`Evaluator::exposure`].
    pub fn demand(&self) -> Vec<f64> {
        let all = self.network().site_demands().into_iter().zip(self.network().sites());
        all.filter(|(_, site)| !site.candidate).map(|(mbps, _)| mbps).collect()
    }

    /// Adds the best of `options` to the mesh, one at a time, for as long as one protects or
    /// reconnects a site. Earlier options win ties.
    pub fn best_links(
        &mut self,
        built: &PerSite<bool>,
        options: &[LinkIx],
        max_links: usize,
    ) -> Vec<(LinkIx, Gain)> {
        let mut chosen = Vec::new();
        while chosen.len() < max_links {
            let Some((link, gain)) = self.best_link(built, options) else { break };
            self.mesh.set(link, true);
            chosen.push((link, gain));
        }
        chosen
    }

    fn best_link(&mut self, built: &PerSite<bool>, options: &[LinkIx]) -> Option<(LinkIx, Gain)> {
        let demand = self.demand();
        let before: Vec<u32> = self.exposure(built).collect();
        let mut best: Option<(LinkIx, Gain)> = None;
        for (estimate, link) in self.promising_links(options).into_iter().take(MAX_LINKS_CHECKED) {
            // The estimates are upper bounds in falling order, so no later link can do better.
            if best
                .as_ref()
                .is_some_and(|(_, gain)| gain.worth() >= estimate - SITE_WORTH_MBPS / 2.0)
            {
                break;
            }
            self.mesh.set(link, true);
            let after: Vec<u32> = self.exposure(built).collect();
            self.mesh.set(link, false);

            let gain = Gain::between(&before, &after, &demand);
            let is_best = best.as_ref().is_none_or(|(_, best)| gain.rank(1) > best.rank(1));
            if gain.sites_fixed() > 0 && is_best {
                best = Some((link, gain));
            }
        }
        best
    }

    /// The options that may gain something, with their estimates, the highest first.
    fn promising_links(&self, options: &[LinkIx]) -> Vec<(f64, LinkIx)> {
        let estimator = LinkEstimator::new(self);
        let mut promising: Vec<(f64, LinkIx)> = options
            .iter()
            .filter(|&&link| !self.mesh.has(link))
            .map(|&link| (estimator.gain(self.network().links()[link].ends()), link))
            .filter(|&(estimate, _)| estimate > 0.0)
            .collect();
        promising.sort_by(|a, b| b.0.total_cmp(&a.0));
        promising
    }

    /// Chooses up to `max_sites` of `options`, each time the group that gains the most per site.
    ///
    /// A group is one site, two linked sites, or a whole chain of `complete`, which is the choice
    /// that would be made without a budget.
    pub fn best_sites(
        &mut self,
        options: &[SiteIx],
        complete: &[SiteIx],
        max_sites: usize,
    ) -> Vec<SiteIx> {
        let chains = self.chains(complete);
        let mut built = self.existing();
        let mut chosen = Vec::new();
        while chosen.len() < max_sites {
            let groups = self.groups(options, &chains, &built, max_sites - chosen.len());
            let best = self.group_saving_most(&groups, &built);
            let Some(group) = best.or_else(|| self.group_gaining_most(groups, &mut built)) else {
                break;
            };
            for &site in &group {
                built[site] = true;
            }
            chosen.extend(group);
        }
        chosen
    }

    /// Outage says nothing of service locations, so it decides only where there are none.
    fn group_saving_most(
        &self,
        groups: &[Vec<SiteIx>],
        built: &PerSite<bool>,
    ) -> Option<Vec<SiteIx>> {
        if !self.covering_sites.is_empty() {
            return None;
        }
        let saved = self.minutes_saved_by_sites(built, groups)?;
        let per_site: Vec<f64> =
            saved.iter().zip(groups).map(|(it, group)| it / group.len() as f64).collect();
        first_of_highest(&per_site)
            .filter(|&best| saved[best] > 0.0)
            .map(|best| groups[best].clone())
    }

    fn group_gaining_most(
        &mut self,
        groups: Vec<Vec<SiteIx>>,
        built: &mut PerSite<bool>,
    ) -> Option<Vec<SiteIx>> {
        let demand = self.demand();
        let before: Vec<u32> = self.exposure(built).collect();
        let ranked = groups.into_iter().map(|group| {
            let gain = self.gain_of_building(&group, built, &before, &demand);
            (gain.rank(group.len()), group)
        });
        // Reversed, because `max_by` returns the last of equals and the first should win.
        let (rank, group) = ranked.rev().max_by(|a, b| a.0.cmp(&b.0))?;
        (rank != Rank::default()).then_some(group)
    }

    /// Splits `sites` into the groups that are linked among themselves.
    fn chains(&self, sites: &[SiteIx]) -> Vec<Vec<SiteIx>> {
        let mut components = Components::new(self.network());
        for &site in sites {
            for &(_, peer) in self.mesh.at(site).iter().filter(|(_, peer)| sites.contains(peer)) {
                components.join([site, peer]);
            }
        }
        let mut chains: BTreeMap<SiteIx, Vec<SiteIx>> = BTreeMap::new();
        for &site in sites {
            chains.entry(components.representative(site)).or_default().push(site);
        }
        chains.into_values().collect()
    }

    /// The groups of up to `max_size` unbuilt sites that are worth trying.
    fn groups(
        &self,
        options: &[SiteIx],
        chains: &[Vec<SiteIx>],
        built: &PerSite<bool>,
        max_size: usize,
    ) -> Vec<Vec<SiteIx>> {
        let unbuilt = |sites: &[SiteIx]| -> Vec<SiteIx> {
            sites.iter().copied().filter(|&site| !built[site]).collect()
        };
        let singles = unbuilt(options);
        let mut groups: Vec<Vec<SiteIx>> = singles.iter().map(|&site| vec![site]).collect();
        if max_size >= 2 {
            let pairs = singles
                .iter()
                .flat_map(|&site| self.mesh.at(site).iter().map(move |&(_, peer)| [site, peer]))
                .filter(|[site, peer]| site < peer && singles.contains(peer));
            groups.extend(pairs.take(MAX_PAIRS_CHECKED).map(Vec::from));
        }
        let chains = chains.iter().map(|chain| unbuilt(chain));
        groups.extend(chains.filter(|chain| (3..=max_size).contains(&chain.len())));
        groups
    }

    /// `before` is the exposure with `built`, which is left as it was.
    fn gain_of_building(
        &mut self,
        group: &[SiteIx],
        built: &mut PerSite<bool>,
        before: &[u32],
        demand: &[f64],
    ) -> Gain {
        group.iter().for_each(|&site| built[site] = true);
        let after: Vec<u32> = self.exposure(built).collect();
        group.iter().for_each(|&site| built[site] = false);

        // A lone gateway counts as a cut site for all its branches but the largest. A mere spur can
        // change which that is, and so seem to help one branch by as much as it harms another.
        let total = |exposure: &[u32]| exposure.iter().copied().map(u64::from).sum::<u64>();
        if total(&after) < total(before) {
            Gain::between(before, &after, demand)
        } else {
            Gain::default()
        }
    }
}

/// An upper bound on what a new link gains, without analysing the mesh again.
///
/// A link merges the blocks on the way from each of its ends to the roots. That protects them,
/// unless both ways enter the redundant core through the same cut site.
struct LinkEstimator {
    ways: PerSite<WayToCore>,
    /// The root, unless there are several gateways.
    lone_root: Option<SiteIx>,
}

#[derive(Clone, Copy, Default)]
struct WayToCore {
    /// The worth of the blocks on the way or, if there is no way, of the site's island.
    worth: f64,
    /// Where the way enters the redundant core. `None` if the site is unreachable.
    entry: Option<SiteIx>,
}

impl LinkEstimator {
    /// Uses the evaluator's last analysis.
    fn new(evaluator: &Evaluator) -> LinkEstimator {
        let (network, blocks) = (evaluator.network(), &evaluator.blocks);
        let (sites, demand) = (network.sites(), network.site_demands());
        let worth =
            |site: SiteIx| if sites[site].candidate { 0.0 } else { demand[site] + SITE_WORTH_MBPS };

        let mut block_worth = network.per_site(0.0);
        for &site in blocks.order() {
            block_worth[blocks.block(site)] += worth(site);
        }
        let mut ways = network.per_site(WayToCore::default());
        for &site in blocks.order() {
            ways[site] = match blocks.hangs_on(site).map(|cut_site| ways[cut_site]) {
                None => WayToCore { worth: 0.0, entry: Some(site) },
                Some(onward) => {
                    WayToCore { worth: onward.worth + block_worth[blocks.block(site)], ..onward }
                }
            };
        }

        let mut island = Blocks::default();
        for site in sites.keys().filter(|&site| !blocks.reaches(site) && !sites[site].candidate) {
            if ways[site].worth != 0.0 {
                continue;
            }
            let mut root = Roots::among(network, |_| false);
            root.add_island(site);
            island.search(&evaluator.mesh, &root, |_| true);
            let island_worth: f64 = island.order().iter().map(|&member| worth(member)).sum();
            for &member in island.order().iter().filter(|&&member| !blocks.reaches(member)) {
                ways[member].worth = island_worth;
            }
        }
        let lone_root = blocks.order().first().copied().filter(|_| network.gateways().len() < 2);
        LinkEstimator { ways, lone_root }
    }

    fn gain(&self, ends: [SiteIx; 2]) -> f64 {
        let [a, b] = ends.map(|site| self.ways[site]);
        match (a.entry, b.entry) {
            (None, None) => 0.0,
            (None, Some(_)) => a.worth,
            (Some(_), None) => b.worth,
            _ if a.entry == b.entry && a.entry != self.lone_root => 0.0,
            _ => a.worth + b.worth,
        }
    }
}
