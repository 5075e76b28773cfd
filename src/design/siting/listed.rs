//! The fewest candidate sites that achieve as much as building all of them would.
//!
//! A local search finds a small set, and implicit hitting sets then try to prove it minimal. A set
//! that fails is widened for as long as it still fails. Any answer needs one of the sites that are
//! left over, which are called a *core*. The smallest set with a site from every core is tried
//! next, until one works or none is smaller than the best so far.

use fastrand::Rng;

use super::evaluator::Evaluator;
use crate::model::geo::distance;
use crate::model::network::{PerSite, SiteIx};

/// Work is counted in sites and links visited. This much takes about a second.
pub const MAX_WORK: usize = 60_000_000;

/// The work of one evaluation, besides the sites and links that it visits.
const WORK_PER_EVALUATION: usize = 50;

/// The work of sorting one candidate by distance.
const WORK_PER_SORTED_SITE: usize = 10;

/// The local search tries this many swaps for each candidate, up to a total.
const SWAPS_PER_CANDIDATE: usize = 5;
const MAX_SWAPS: usize = 2000;

/// How many other candidates one swap offers.
const SITES_PER_SWAP: std::ops::Range<usize> = 2..24;

/// A set of candidates, with one bit for each. No proof is tried if there are more than fit.
type SiteSet = u128;

pub struct Selection {
    pub sites: Vec<SiteIx>,
    /// Whether it is proven that no fewer sites will do.
    pub is_proven_minimal: bool,
}

/// The local search and the proof each get `max_work`.
pub fn select(evaluator: &mut Evaluator, max_work: usize) -> Selection {
    let existing = evaluator.existing();
    let target = evaluator.exposure(&evaluator.network().per_site(true)).collect();
    let is_useful = |&site: &SiteIx| !existing[site] && evaluator.blocks.reaches(site);
    let candidates: Vec<SiteIx> = existing.keys().filter(is_useful).collect();

    let mut search =
        Search { evaluator, existing, target, rng: Rng::with_seed(1), work: 0, max_work };
    let mut sites = search.local_search(&candidates);
    search.work = 0;
    let is_provable = candidates.len() <= SiteSet::BITS as usize;
    let is_proven_minimal =
        sites.is_empty() || (is_provable && search.prove(&candidates, &mut sites));
    sites.sort_unstable();
    Selection { sites, is_proven_minimal }
}

struct Search<'e, 'a> {
    evaluator: &'e mut Evaluator<'a>,
    existing: PerSite<bool>,
    /// The exposure with every candidate built.
    target: Vec<u32>,
    rng: Rng,
    work: usize,
    max_work: usize,
}

impl Search<'_, '_> {
    /// Whether building `sites` reaches the target.
    fn suffices(&mut self, sites: &[SiteIx]) -> bool {
        let mut built = self.existing.clone();
        for &site in sites {
            built[site] = true;
        }
        let suffices =
            self.evaluator.exposure(&built).zip(&self.target).all(|(now, &target)| now <= target);

        let Evaluator { mesh, covering_sites, blocks, .. } = &self.evaluator;
        let links_visited: usize = blocks.order().iter().map(|&site| mesh.degree(site)).sum();
        self.work += WORK_PER_EVALUATION + built.len() + covering_sites.len() + links_visited;
        suffices
    }

    /// Drops sites until each one is needed, trying the earlier ones first. It drops whole runs
    /// of sites where it can, and halves the length of a run with each pass.
    fn without_spare_sites(&mut self, mut sites: Vec<SiteIx>) -> Vec<SiteIx> {
        let mut run = sites.len().max(1);
        loop {
            let count_before = sites.len();
            let mut start = 0;
            while start < sites.len() {
                let end = (start + run).min(sites.len());
                let rest = [&sites[..start], &sites[end..]].concat();
                if self.suffices(&rest) {
                    sites = rest;
                } else {
                    start += run;
                }
            }
            // A site may have been needed only to protect one that has gone since.
            if run == 1 && sites.len() == count_before {
                return sites;
            }
            run = run.div_ceil(2);
        }
    }

    /// Repeatedly adds some candidates near a chosen site, and drops what is then spare.
    fn local_search(&mut self, candidates: &[SiteIx]) -> Vec<SiteIx> {
        let mut by_degree = candidates.to_vec();
        by_degree.sort_by_key(|&site| self.evaluator.mesh.degree(site));
        let mut best = self.without_spare_sites(by_degree);
        for _ in 0..(SWAPS_PER_CANDIDATE * candidates.len()).min(MAX_SWAPS) {
            let Some(&centre) = self.rng.choice(&best) else { break };
            if self.work >= self.max_work || best.len() == 1 {
                break;
            }
            let offered = self.unchosen_near(centre, candidates, &best);
            self.rng.shuffle(&mut best);
            let next = self.without_spare_sites([&best[..], &offered].concat());
            if next.len() <= best.len() {
                best = next;
            }
        }
        best
    }

    /// A few random candidates that are not chosen, more likely those near `centre`.
    fn unchosen_near(
        &mut self,
        centre: SiteIx,
        candidates: &[SiteIx],
        chosen: &[SiteIx],
    ) -> Vec<SiteIx> {
        let points = self.evaluator.network().points();
        let mut sites: Vec<SiteIx> =
            candidates.iter().copied().filter(|site| !chosen.contains(site)).collect();
        sites.sort_by_cached_key(|&site| {
            (distance(points[site], points[centre]) * self.rng.f64()).to_bits()
        });
        sites.truncate(self.rng.usize(SITES_PER_SWAP));
        self.work += WORK_PER_SORTED_SITE * candidates.len();
        sites
    }

    /// Replaces `best` if a smaller set suffices. Returns whether it is then proven minimal.
    fn prove(&mut self, candidates: &[SiteIx], best: &mut Vec<SiteIx>) -> bool {
        let mut cores = Vec::new();
        let mut bits: Vec<usize> = (0..candidates.len()).collect();
        let mut size = 0;
        while size < best.len() {
            let found = self.hitting_set(&cores, 0, 0, size);
            if self.work > self.max_work {
                return false;
            }
            let Some(set) = found else {
                size += 1;
                continue;
            };
            let sites = members(set, candidates);
            if self.suffices(&sites) {
                *best = sites;
                break;
            }
            self.rng.shuffle(&mut bits);
            cores.push(self.core(set, &bits, candidates));
        }
        true
    }

    /// Widens a failing set in the order of `bits` while it still fails, and returns the rest.
    fn core(&mut self, mut failing: SiteSet, bits: &[usize], candidates: &[SiteIx]) -> SiteSet {
        let mut core = 0;
        for &bit in bits {
            let site = 1 << bit;
            if failing & site == 0 && self.suffices(&members(failing | site, candidates)) {
                core |= site;
            } else {
                failing |= site;
            }
        }
        core
    }

    /// Extends `chosen` to a set that has a site from every core, with at most `max_added` more
    /// sites and none of `excluded`.
    fn hitting_set(
        &mut self,
        cores: &[SiteSet],
        chosen: SiteSet,
        mut excluded: SiteSet,
        max_added: usize,
    ) -> Option<SiteSet> {
        self.work += 1 + cores.len();
        let missed = cores.iter().filter(|&core| core & chosen == 0).map(|core| core & !excluded);
        let Some(mut options) = missed.min_by_key(|core| core.count_ones()) else {
            return Some(chosen);
        };
        while options != 0 && max_added > 0 && self.work <= self.max_work {
            let site = 1 << options.trailing_zeros();
            if let Some(set) = self.hitting_set(cores, chosen | site, excluded, max_added - 1) {
                return Some(set);
            }
            options &= !site;
            excluded |= site;
        }
        None
    }
}

fn members(set: SiteSet, candidates: &[SiteIx]) -> Vec<SiteIx> {
    (0..candidates.len()).filter(|bit| set >> bit & 1 == 1).map(|bit| candidates[bit]).collect()
}
