//! Finds the existing sites that need another radio for the links that are advised.

use std::collections::BTreeMap;

use super::instructions::Advice;
use crate::model::graph::Mesh;
use crate::model::network::{Network, PerSite, Site, SiteIx};

/// One station or link of the advice.
struct Step<'a> {
    links: Vec<[SiteIx; 2]>,
    /// The radios of a site whose file gives no count. `None` means that it has enough.
    assumed_radios: Option<usize>,
    radio_at: &'a mut Vec<String>,
}

/// Fills in each step's `radio_at`. `network` has the links of the finished mesh.
pub fn note_missing(advice: &mut Advice, network: &Network, names: &PerSite<String>) {
    let steps = steps(advice, names);

    // Start from the radios that are in use before the first step.
    let finished = Mesh::new(network, network.link_ixs());
    let mut in_use: PerSite<usize> =
        network.site_ixs().map(|site| finished.radios_in_use(site)).collect();
    let takes_radio = |&[site, peer]: &[SiteIx; 2]| {
        finished.link_between(site, peer).is_none_or(|link| network.links()[link].takes_radio(site))
    };
    let radio_ends = |step: &Step| -> Vec<[SiteIx; 2]> {
        step.links.iter().flat_map(|&[a, b]| [[a, b], [b, a]]).filter(takes_radio).collect()
    };
    for [site, _] in steps.iter().flat_map(radio_ends) {
        in_use[site] = in_use[site].saturating_sub(1);
    }

    for step in steps {
        for [ix, peer] in radio_ends(&step) {
            let site = &network.sites()[ix];
            let radios = site.radio_count().or(step.assumed_radios);
            let azimuth = network.sightline(ix, peer).aims[0].azimuth_deg;
            let none_turns_freely =
                radios.is_some_and(|radios| radios <= site.fields_of_view.len());
            let is_out_of_view = none_turns_freely
                && !site.fields_of_view.iter().any(|sector| sector.contains(azimuth));
            let all_are_busy = radios.is_some_and(|radios| in_use[ix] >= radios);
            if !site.candidate && (is_out_of_view || all_are_busy) {
                step.radio_at.push(names[ix].clone());
            }
            if !is_out_of_view {
                in_use[ix] += 1;
            }
        }
    }
}

fn steps<'a>(advice: &'a mut Advice, names: &PerSite<String>) -> Vec<Step<'a>> {
    let site_named: BTreeMap<&String, SiteIx> = names.iter().zip(names.keys()).collect();
    let mut steps = Vec::new();
    for station in &mut advice.stations {
        let site = site_named[&station.id];
        let links = station.links_to.iter().map(|peer| [site, site_named[peer]]).collect();
        steps.push(Step { links, assumed_radios: None, radio_at: &mut station.radio_at });
    }
    // A listed link is advised only when a plan has run out of the default number of radios.
    let listed = advice.radios.iter_mut().map(|link| (link, Some(Site::DEFAULT_RADIOS)));
    for (link, assumed_radios) in listed.chain(advice.new_links.iter_mut().map(|link| (link, None)))
    {
        steps.push(Step {
            links: vec![[site_named[&link.a], site_named[&link.b]]],
            assumed_radios,
            radio_at: &mut link.radio_at,
        });
    }
    steps
}
