//! What to build first: at each step, the link or the sites that protect the most demand.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::ground::{Ground, LOST};
use crate::model::graph::{Blocks, Components};
use crate::model::network::{LinkIx, PerSite, SiteIx};
use crate::model::units::{Mbps, counted, round};

/// Links whose estimate is checked in one step. The estimate is exact but around a lone gateway.
const MAX_CHECKED: usize = 300;

/// What one addition mends.
#[derive(Clone, Debug, Default, PartialEq, Serialize, ToSchema)]
pub struct Gain {
    /// Sites that no single failure cuts off any more.
    pub protects: usize,
    /// Sites that had no path, and now have one but no second.
    pub reconnects: usize,
    /// Of both kinds together.
    pub demand_mbps: Mbps,
    /// Further sites, which are left with fewer weak points.
    pub helps: usize,
    /// Service locations that gain their margin, or a second path behind it.
    pub covers: usize,
}

impl Gain {
    pub fn between(before: &[u32], after: &[u32], demand: &[f64]) -> Gain {
        let mut gain = Gain::default();
        for (at, (&before, &after)) in
            before.iter().zip(after).enumerate().filter(|(_, (before, after))| after < before)
        {
            let (count, mbps) = match demand.get(at) {
                None => (&mut gain.covers, 0.0),
                Some(&mbps) if after == 0 => (&mut gain.protects, mbps),
                Some(&mbps) if before == LOST => (&mut gain.reconnects, mbps),
                Some(_) => (&mut gain.helps, 0.0),
            };
            *count += 1;
            gain.demand_mbps.0 += mbps;
        }
        Gain { demand_mbps: Mbps(round(gain.demand_mbps.0, 3)), ..gain }
    }

    fn rank(&self) -> (u64, usize, usize, usize) {
        (self.demand_mbps.0.to_bits(), self.protects + self.reconnects, self.covers, self.helps)
    }

    pub fn in_words(&self) -> String {
        let parts = [
            ("protects", self.protects),
            ("reconnects", self.reconnects),
            ("lessens the risk to", self.helps),
        ];
        let parts = parts
            .into_iter()
            .filter(|part| part.1 > 0)
            .map(|(verb, count)| format!("{verb} {}", counted(count, "site")));
        parts
            .chain((self.covers > 0).then(|| "restores coverage".into()))
            .collect::<Vec<_>>()
            .join(", ")
    }
}

impl Ground<'_> {
    /// Of the sites that stand, in the order of [`Ground::exposure`].
    pub fn demand(&self) -> Vec<f64> {
        let all = self.network().site_demands().into_iter().zip(self.network().sites());
        all.filter(|(_, site)| !site.candidate).map(|(mbps, _)| mbps).collect()
    }

    /// Sets up the best of `options` in turn, while one protects or reconnects a site. Earlier options win ties.
    pub fn best_links(
        &mut self,
        built: &PerSite<bool>,
        options: &[LinkIx],
        most: usize,
    ) -> Vec<(LinkIx, Gain)> {
        let (network, demand, mut chosen) = (self.network(), self.demand(), Vec::new());
        let weights = network.site_demands();
        while chosen.len() < most {
            let before: Vec<u32> = self.exposure(built).collect();
            let estimate = self.estimates(&weights);
            let open = options.iter().filter(|&&link| !self.mesh.has(link));
            let mut promising: Vec<(f64, LinkIx)> = open
                .map(|&link| (estimate(network.links()[link].ends()), link))
                .filter(|link| link.0 > 0.0)
                .collect();
            promising.sort_by(|a, b| b.0.total_cmp(&a.0));
            let mut best: Option<(LinkIx, Gain)> = None;
            for (estimate, link) in promising.into_iter().take(MAX_CHECKED) {
                if best.as_ref().is_some_and(|(_, gain)| {
                    gain.demand_mbps.0 + SITE * (gain.protects + gain.reconnects) as f64
                        >= estimate - SITE / 2.0
                }) {
                    break;
                }
                self.mesh.set(link, true);
                let gain =
                    Gain::between(&before, &self.exposure(built).collect::<Vec<_>>(), &demand);
                self.mesh.set(link, false);
                if gain.protects + gain.reconnects > 0
                    && best.as_ref().is_none_or(|best| gain.rank() > best.1.rank())
                {
                    best = Some((link, gain));
                }
            }
            let Some(best) = best else { break };
            self.mesh.set(best.0, true);
            chosen.push(best);
        }
        chosen
    }

    /// After a search: a bound on what a link gains. It merges the blocks from each end to the
    /// roots, unless both ways lead through the same last cut site.
    fn estimates(&self, demand: &PerSite<f64>) -> impl Fn([SiteIx; 2]) -> f64 + use<> {
        let (blocks, sites) = (&self.blocks, self.network().sites());
        let weight = |site: SiteIx| if sites[site].candidate { 0.0 } else { demand[site] + SITE };
        let mut own = self.network().per_site(0.0);
        blocks.order().iter().for_each(|&site| own[blocks.block(site)] += weight(site));
        // For each site, what lies on its way and where that meets the redundant part.
        let mut way: PerSite<(f64, Option<SiteIx>)> = self.network().per_site((0.0, None));
        for &site in blocks.order() {
            way[site] = blocks.hangs_on(site).map_or((0.0, Some(site)), |above| {
                (way[above].0 + own[blocks.block(site)], way[above].1)
            });
        }
        let mut island = Blocks::default();
        for site in sites.keys().filter(|&site| !blocks.reaches(site)) {
            if way[site].0 == 0.0 && !sites[site].candidate {
                let mut root = crate::model::graph::Roots::among(self.network(), |_| false);
                root.add_island(site);
                island.search(&self.mesh, &root, |_| true);
                let all: f64 = island.order().iter().map(|&site| weight(site)).sum();
                island
                    .order()
                    .iter()
                    .filter(|&&site| !blocks.reaches(site))
                    .for_each(|&site| way[site].0 = all);
            }
        }
        let lone_root = blocks
            .order()
            .first()
            .copied()
            .filter(|_| sites.iter().filter(|site| site.gateway).count() < 2);
        move |ends| match ends.map(|site| way[site]) {
            [(_, None), (_, None)] => 0.0,
            [(island, None), _] | [_, (island, None)] => island,
            [(_, a), (_, b)] if a == b && a != lone_root => 0.0,
            [(a, _), (b, _)] => a + b,
        }
    }

    /// Builds the best of `options` in turn, or linked ones where that gains more for each: any
    /// two, or a whole chain of `complete`, the choice that mends all.
    pub fn best_sites(
        &mut self,
        options: &[SiteIx],
        complete: &[SiteIx],
        most: usize,
    ) -> Vec<SiteIx> {
        let mut linked = Components::new(self.network());
        for &site in complete {
            for &(_, peer) in self.mesh.at(site).iter().filter(|(_, peer)| complete.contains(peer))
            {
                linked.join([site, peer]);
            }
        }
        let mut chains: BTreeMap<SiteIx, Vec<SiteIx>> = BTreeMap::new();
        complete
            .iter()
            .for_each(|&site| chains.entry(linked.representative(site)).or_default().push(site));
        let (mut built, demand, mut chosen) = (self.standing(), self.demand(), Vec::new());
        while chosen.len() < most {
            let before: Vec<u32> = self.exposure(&built).collect();
            let singles: Vec<SiteIx> =
                options.iter().copied().filter(|&site| !built[site]).collect();
            let pairs = singles.iter().filter(|_| chosen.len() + 2 <= most).flat_map(|&site| {
                self.mesh
                    .at(site)
                    .iter()
                    .filter(move |(_, peer)| site < *peer)
                    .map(move |&(_, peer)| vec![site, peer])
            });
            let pairs = pairs.filter(|pair| singles.contains(&pair[1])).take(2000);
            let rest =
                |chain: &Vec<SiteIx>| chain.iter().copied().filter(|&site| !built[site]).collect();
            let fits = |chain: &Vec<SiteIx>| (3..=most - chosen.len()).contains(&chain.len());
            let longer = chains.values().map(rest).filter(fits);
            let groups: Vec<Vec<SiteIx>> =
                singles.iter().map(|&site| vec![site]).chain(pairs).chain(longer).collect();
            let worth = |group: Vec<SiteIx>| {
                group.iter().for_each(|&site| built[site] = true);
                let after: Vec<u32> = self.exposure(&built).collect();
                // A lone gateway counts against all its branches but the largest, so a mere spur
                // can seem to help one by as much as it harms another.
                let sum = |all: &[u32]| all.iter().map(|&weak| u64::from(weak)).sum::<u64>();
                let mut gain = match sum(&after) < sum(&before) {
                    true => Gain::between(&before, &after, &demand),
                    false => Gain::default(),
                };
                group.iter().for_each(|&site| built[site] = false);
                gain.demand_mbps.0 /= group.len() as f64;
                let (mbps, sites, covers, helps) = gain.rank();
                ((mbps, [sites, covers, helps].map(|count| 1000 * count / group.len())), group)
            };
            let best = groups.into_iter().map(worth).rev().max_by_key(|group| group.0);
            let Some((_, group)) = best.filter(|best| best.0 != (0, [0; 3])) else { break };
            group.iter().for_each(|&site| built[site] = true);
            chosen.extend(group);
        }
        chosen
    }
}

/// The worth of a site besides its demand, so that one with none still counts.
const SITE: f64 = 1e-3;
