//! The fewest of the candidate sites that achieve all that building every one would.
//!
//! A local search finds a small set. Then a set that fails is widened for as long as it still
//! fails, which shows sites of which any answer needs one; the smallest set that has one of each
//! such group is tried next, until it works or none is smaller (implicit hitting sets).

use fastrand::Rng;

use super::ground::Ground;
use crate::model::geo::distance;
use crate::model::network::{PerSite, SiteIx};

/// In sites and links visited, for each of the two searches: a second or so.
pub const WORK: usize = 60_000_000;

pub struct Choice {
    pub sites: Vec<SiteIx>,
    /// Whether it is proven that no fewer will do.
    pub is_fewest: bool,
}

struct Search<'g, 'a> {
    ground: &'g mut Ground<'a>,
    standing: PerSite<bool>,
    best: Vec<u32>,
    rng: Rng,
    work: usize,
}

pub fn choose(ground: &mut Ground, work: usize) -> Choice {
    let standing = ground.standing();
    let best = ground.exposure(&ground.network().per_site(true)).collect();
    let all: Vec<SiteIx> =
        standing.keys().filter(|&site| !standing[site] && ground.blocks.reaches(site)).collect();
    let mut search = Search { ground, standing, best, rng: Rng::with_seed(1), work: WORK - work };
    let mut sites = search.improved(&all);
    search.work = WORK - work;
    let is_fewest = sites.is_empty() || all.len() <= 128 && search.prove(&all, &mut sites);
    sites.sort_unstable();
    Choice { sites, is_fewest }
}

impl Search<'_, '_> {
    fn suffices(&mut self, sites: &[SiteIx]) -> bool {
        let mut built = self.standing.clone();
        sites.iter().for_each(|&site| built[site] = true);
        let suffices = self.ground.exposure(&built).zip(&self.best).all(|(now, &best)| now <= best);
        let visited = self.ground.blocks.order().iter().map(|&site| self.ground.mesh.degree(site));
        self.work += 50 + built.len() + self.ground.servers.len() + visited.sum::<usize>();
        suffices
    }

    /// Drops sites, the first by preference, until each is needed. Whole runs go at once where they can.
    fn thinned(&mut self, mut sites: Vec<SiteIx>) -> Vec<SiteIx> {
        let mut run = sites.len().max(1);
        loop {
            let (mut at, before) = (0, sites.len());
            while at < sites.len() {
                let rest = [&sites[..at], &sites[(at + run).min(sites.len())..]].concat();
                if self.suffices(&rest) { sites = rest } else { at += run }
            }
            // A site may have been needed only to protect one that has gone since.
            if run == 1 && sites.len() == before {
                return sites;
            }
            run = run.div_ceil(2);
        }
    }

    /// Again and again, offers other candidates near a chosen one in exchange.
    fn improved(&mut self, all: &[SiteIx]) -> Vec<SiteIx> {
        let mut by_links = all.to_vec();
        by_links.sort_by_key(|&site| self.ground.mesh.degree(site));
        let mut best = self.thinned(by_links);
        let points = self.ground.network().points();
        for _ in 0..(5 * all.len()).min(2000) {
            let Some(&middle) =
                self.rng.choice(&best).filter(|_| self.work < WORK && best.len() > 1)
            else {
                break;
            };
            let mut others: Vec<SiteIx> =
                all.iter().copied().filter(|site| !best.contains(site)).collect();
            others.sort_by_cached_key(|&site| {
                (distance(points[site], points[middle]) * self.rng.f64()).to_bits()
            });
            others.truncate(self.rng.usize(2..24));
            self.work += 10 * all.len();
            self.rng.shuffle(&mut best);
            let next = self.thinned([&best[..], &others].concat());
            if next.len() <= best.len() {
                best = next;
            }
        }
        best
    }

    /// Returns whether `best` is then proven to be the smallest. Sets are bits, one for each of `all`.
    fn prove(&mut self, all: &[SiteIx], best: &mut Vec<SiteIx>) -> bool {
        let sites = |set: u128| -> Vec<SiteIx> {
            (0..all.len()).filter(|bit| set >> bit & 1 == 1).map(|bit| all[bit]).collect()
        };
        let (mut groups, mut size) = (Vec::new(), 0);
        let mut bits: Vec<usize> = (0..all.len()).collect();
        while size < best.len() {
            let found = hitting_set(&groups, 0, 0, size, &mut self.work);
            if self.work > WORK {
                return false;
            }
            let Some(mut set) = found else {
                size += 1;
                continue;
            };
            if self.suffices(&sites(set)) {
                *best = sites(set);
                break;
            }
            self.rng.shuffle(&mut bits);
            let mut group = 0;
            for &bit in &bits {
                if set >> bit & 1 == 0 && self.suffices(&sites(set | 1 << bit)) {
                    group |= 1 << bit
                } else {
                    set |= 1 << bit
                }
            }
            groups.push(group);
        }
        true
    }
}

/// `chosen` with at most `more` further members, none of them `barred`, so that it meets every group.
fn hitting_set(
    groups: &[u128],
    chosen: u128,
    mut barred: u128,
    more: usize,
    work: &mut usize,
) -> Option<u128> {
    *work += 1 + groups.len();
    let open = groups.iter().filter(|&group| group & chosen == 0).map(|group| group & !barred);
    let Some(mut smallest) = open.min_by_key(|group| group.count_ones()) else {
        return Some(chosen);
    };
    while smallest != 0 && more > 0 && *work <= WORK {
        let member = 1 << smallest.trailing_zeros();
        if let Some(set) = hitting_set(groups, chosen | member, barred, more - 1, work) {
            return Some(set);
        }
        (smallest, barred) = (smallest ^ member, barred | member);
    }
    None
}
