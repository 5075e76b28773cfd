//! Which sites that stand need another radio for the links that are advised.

use super::instructions::Advice;
use crate::model::network::{Network, PerSite, Site, SiteIx};

/// Sets each step's `radio_at`. `links` are all that the mesh then has, and `names` go with the network's sites.
pub fn assign(
    advice: &mut Advice,
    network: &Network,
    links: &[[SiteIx; 2]],
    names: &PerSite<String>,
) {
    let place: std::collections::BTreeMap<&String, SiteIx> =
        names.iter().zip(names.keys()).collect();
    let mut steps = Vec::new();
    for station in &mut advice.stations {
        let own = station.links_to.iter().map(|peer| [place[&station.id], place[peer]]);
        steps.push((own.collect::<Vec<_>>(), false, &mut station.radio_at));
    }
    for link in advice.radios.iter_mut().chain(&mut advice.new_links) {
        steps.push((
            vec![[place[&link.a], place[&link.b]]],
            !link.needs_survey,
            &mut link.radio_at,
        ));
    }
    let mut used = network.per_site(0usize);
    links.iter().flatten().for_each(|&site| used[site] += 1);
    let advised = steps.iter().flat_map(|step| &step.0).flatten();
    advised.for_each(|&site| used[site] = used[site].saturating_sub(1));

    for (pairs, is_beyond_the_plan, radio_at) in steps {
        for [site, peer] in pairs.into_iter().flat_map(|[a, b]| [[a, b], [b, a]]) {
            let about = &network.sites()[site];
            // A site with no count has enough, unless a plan has already run out of the usual number.
            let count = about.radio_count().or(is_beyond_the_plan.then_some(Site::DEFAULT_RADIOS));
            let azimuth = network.sightline(site, peer).aims[0].azimuth_deg;
            let is_blind = count.is_some_and(|count| count <= about.sectors.len())
                && !about.sectors.iter().any(|sector| sector.contains(azimuth));
            if !about.candidate && (is_blind || count.is_some_and(|count| used[site] >= count)) {
                radio_at.push(names[site].clone());
            }
            used[site] += usize::from(!is_blind);
        }
    }
}
