//! Each site's yearly outage, and the links to blame for it.

use std::collections::BTreeMap;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::storms::{BATCHES, Effort, Moment, Storms};
use super::{FadingMesh, islands};
use crate::model::graph::{Blocks, Roots};
use crate::model::network::{LinkIx, PerSite, SiteIx};
use crate::model::radio::{Bound, MINUTES_A_YEAR};

/// A small mesh gets a standard error of about 0.3%. One of 800 sites gets 130,000 moments.
const EFFORT: Effort = Effort { max_moments: 1_000_000, max_work: 250_000_000 };

/// Links whose figures are only bounds make a site's figure a bound, if they bear this much blame.
const MIN_SHARE_FOR_BOUND: f64 = 0.01;

#[derive(Clone, Debug, Default)]
pub struct SiteOutage {
    /// Whether it has a path to a gateway in dry weather.
    pub is_reachable: bool,
    pub minutes: f64,
    pub standard_error_min: f64,
    /// Each link that matters, the worst first, with the share of the outage that would go if that
    /// link alone never faded.
    pub blame: Vec<(LinkIx, f64)>,
    /// With links of both kinds to blame, the figure is neither kind of bound.
    pub rests_on: Vec<Bound>,
}

/// One batch's findings for one site, in shares of the year.
#[derive(Clone, Default)]
struct Tally {
    cut_off: f64,
    /// The part of that in which its worst bridge is up.
    otherwise_cut_off: f64,
    /// The time for which each link is to blame. An ordered map would slow every moment.
    by_link: HashMap<LinkIx, f64>,
}

pub fn site_outages(fading: FadingMesh) -> PerSite<SiteOutage> {
    let network = fading.mesh.network();
    let dry = islands(fading, fading.mesh.links());
    let reachable: Vec<SiteIx> = network.site_ixs().filter(|&site| dry[site].is_none()).collect();

    let worst_bridges = worst_bridges(fading);
    let count = |tallies: &mut PerSite<Tally>, moment: Moment| {
        let ways_back = ways_back(fading, &moment);
        for &site in &reachable {
            let Some(island) = moment.islands[site] else { continue };
            tallies[site].cut_off += moment.weight;
            if worst_bridges[site].is_none_or(|bridge| !moment.is_down[bridge]) {
                tallies[site].otherwise_cut_off += moment.weight;
            }
            for &link in &ways_back[island] {
                *tallies[site].by_link.entry(link).or_default() += moment.weight;
            }
        }
    };
    let batches =
        Storms::over(fading, &[], EFFORT).tally(network.per_site(Tally::default()), count);

    let mut outages =
        network.per_site(SiteOutage { minutes: MINUTES_A_YEAR, ..SiteOutage::default() });
    for &site in &reachable {
        let by_bridge = worst_bridges[site].map_or(0.0, |bridge| fading.outages[bridge].share);
        outages[site] =
            SiteOutage::of(fading, by_bridge, batches.iter().map(|batch| &batch[site]).collect());
    }
    outages
}

/// Of the bridges that each site lies behind, the one that is down most. Its outage is the site's
/// too, and is known exactly, so only the rest needs to be estimated.
fn worst_bridges(fading: FadingMesh) -> PerSite<Option<LinkIx>> {
    let network = fading.mesh.network();
    let blocks =
        Blocks::of(fading.mesh, &Roots::among(network, |site| fading.gateways.contains(&site)));
    let share = |link: LinkIx| fading.outages[link].share;
    let mut worst = network.per_site(None);
    for (bridge, behind) in blocks.bridges() {
        for &site in behind {
            if worst[site].is_none_or(|known| share(known) < share(bridge)) {
                worst[site] = Some(bridge);
            }
        }
    }
    worst
}

/// For each island, the links between it and the sites that reach a gateway. All of them are down.
fn ways_back(fading: FadingMesh, moment: &Moment) -> PerSite<SmallVec<[LinkIx; 4]>> {
    let network = fading.mesh.network();
    // `per_site` would clone each list, which slows the whole estimate by a tenth.
    let mut ways: PerSite<SmallVec<_>> = network.site_ixs().map(|_| SmallVec::new()).collect();
    for &link in &moment.mesh_links_down {
        let ends = network.links()[link].ends().map(|end| moment.islands[end]);
        if let [Some(island), None] | [None, Some(island)] = ends {
            ways[island].push(link);
        }
    }
    ways
}

impl SiteOutage {
    fn of(fading: FadingMesh, by_bridge: f64, batches: Vec<&Tally>) -> SiteOutage {
        let total: f64 = batches.iter().map(|batch| batch.cut_off).sum();
        let mean =
            batches.iter().map(|batch| batch.otherwise_cut_off).sum::<f64>() / BATCHES as f64;
        let squares: f64 =
            batches.iter().map(|batch| (batch.otherwise_cut_off - mean).powi(2)).sum();

        let mut shares = BTreeMap::<LinkIx, f64>::new();
        for (&link, weight) in batches.iter().flat_map(|batch| &batch.by_link) {
            *shares.entry(link).or_default() += weight / total;
        }
        let mut blame: Vec<_> = shares.into_iter().collect();
        blame.sort_by(|a, b| b.1.total_cmp(&a.1));
        let matters = |&bound: &Bound| {
            let bounded =
                blame.iter().filter(|(link, _)| fading.outages[*link].bound == Some(bound));
            bounded.map(|(_, share)| share).sum::<f64>() >= MIN_SHARE_FOR_BOUND
        };
        SiteOutage {
            is_reachable: true,
            minutes: MINUTES_A_YEAR * (by_bridge + mean),
            standard_error_min: MINUTES_A_YEAR
                * (squares / (BATCHES * (BATCHES - 1)) as f64).sqrt(),
            rests_on: [Bound::AtMost, Bound::AtLeast].into_iter().filter(matters).collect(),
            blame,
        }
    }
}
