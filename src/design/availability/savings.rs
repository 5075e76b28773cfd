//! How much outage further links would save. All options are judged on the same moments.

use smallvec::SmallVec;

use super::storms::{BATCHES, Effort, Moment, Storms};
use super::{FadingMesh, Islands, islands};
use crate::model::network::{LinkIx, Network, PerLink, SiteIx};
use crate::model::radio::MINUTES_A_YEAR;

/// Advice asks once for each of its steps, so each gets less work than a whole report.
const EFFORT: Effort = Effort { max_moments: 100_000, max_work: 30_000_000 };

/// For each option, which is a set of links that the mesh lacks, the minutes a year that it would
/// save, summed over the sites that are no candidates.
pub fn minutes_saved(fading: FadingMesh, options: &[Vec<LinkIx>]) -> Vec<f64> {
    let network = fading.mesh.network();
    let mut further = options.concat();
    further.sort_unstable();
    further.dedup();

    // The moments stand only for the time at which some link of the mesh is down. What the options
    // reconnect in dry weather is counted for the whole year, and each moment corrects that.
    let dry = islands(fading, fading.mesh.links());
    let when_dry = reconnected(network, &dry, &network.per_link(false), options);
    let count = |corrections: &mut Vec<f64>, moment: Moment| {
        let now = reconnected(network, &moment.islands, moment.is_down, options);
        for ((correction, now), when_dry) in corrections.iter_mut().zip(now).zip(&when_dry) {
            *correction += moment.weight * (now - when_dry);
        }
    };
    let batches = Storms::over(fading, &further, EFFORT).tally(vec![0.0; options.len()], count);
    let saved = |(option, when_dry): (usize, &f64)| {
        let correction = batches.iter().map(|batch| batch[option]).sum::<f64>() / BATCHES as f64;
        MINUTES_A_YEAR * (when_dry + correction)
    };
    when_dry.iter().enumerate().map(saved).collect()
}

/// The number of sites to which each option would give a path to a gateway.
fn reconnected(
    network: &Network,
    island_of: &Islands,
    is_down: &PerLink<bool>,
    options: &[Vec<LinkIx>],
) -> Vec<f64> {
    let mut sites_on = network.per_site(0.0);
    for (site, island) in network.sites().iter().zip(island_of) {
        if let Some(island) = island.filter(|_| !site.candidate) {
            sites_on[island] += 1.0;
        }
    }
    let count = |option: &Vec<LinkIx>| {
        let mut joined = SmallVec::<[SiteIx; 8]>::new();
        loop {
            let still_cut_off =
                |end: SiteIx| island_of[end].filter(|island| !joined.contains(island));
            let mut up = option.iter().filter(|&&link| !is_down[link]);
            let next = up.find_map(|&link| match network.links()[link].ends().map(still_cut_off) {
                [Some(island), None] | [None, Some(island)] => Some(island),
                _ => None,
            });
            match next {
                Some(island) => joined.push(island),
                None => return joined.iter().map(|&island| sites_on[island]).sum::<f64>(),
            }
        }
    };
    options.iter().map(count).collect()
}
