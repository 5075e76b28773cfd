//! Ranks what to build by the minutes of yearly rain outage that it saves.

use super::evaluator::Evaluator;
use super::ranking::Gain;
use crate::design::availability::{self, FadingMesh};
use crate::model::graph::Mesh;
use crate::model::network::{LinkIx, PerSite, SiteIx};
use crate::model::units::round;

/// Of more options than this, the best are partly lucky in their draws. This many are judged again,
/// with the more draws that fewer options allow.
const FINALISTS: usize = 30;

impl Evaluator<'_> {
    /// What each set of links would save, if added to the links between the `built` sites. `None`
    /// if no rain rate is given.
    pub fn minutes_saved(
        &self,
        built: &PerSite<bool>,
        options: &[Vec<LinkIx>],
    ) -> Option<Vec<f64>> {
        let (network, outages) = (self.network(), self.outages.as_ref()?);
        let is_built = |&link: &LinkIx| network.links()[link].ends().iter().all(|&end| built[end]);
        let mesh = Mesh::new(network, self.mesh.links().filter(is_built));
        // A gateway that is not built has no links, until an option gives it some.
        let roots = self.roots(&network.per_site(true));
        let fading = FadingMesh { mesh: &mesh, gateways: roots.sites(), outages };
        Some(
            availability::minutes_saved(fading, options)
                .into_iter()
                .map(|it| round(it, 1))
                .collect(),
        )
    }

    /// What building each group of sites would save.
    pub fn minutes_saved_by_sites(
        &self,
        built: &PerSite<bool>,
        groups: &[Vec<SiteIx>],
    ) -> Option<Vec<f64>> {
        let links_of = |group: &Vec<SiteIx>| {
            let all = group.iter().flat_map(|&site| self.mesh.at(site));
            all.filter(|(_, peer)| built[*peer] || group.contains(peer))
                .map(|&(link, _)| link)
                .collect()
        };
        self.minutes_saved(built, &groups.iter().map(links_of).collect::<Vec<_>>())
    }

    /// Adds `options` to the mesh, each time the one that saves the most, for as long as that is at
    /// least `min_minutes`. Earlier options win ties.
    pub fn links_saving_most(
        &mut self,
        built: &PerSite<bool>,
        options: &[LinkIx],
        max_links: usize,
        min_minutes: f64,
    ) -> Vec<(LinkIx, Gain)> {
        let demand = self.demand();
        let mut options: Vec<Vec<LinkIx>> = options.iter().map(|&link| vec![link]).collect();
        let mut chosen = Vec::new();
        while chosen.len() < max_links {
            let Some((best, minutes)) = self.option_saving_most(built, &options) else { break };
            if minutes < min_minutes {
                break;
            }
            let link = options.remove(best)[0];
            let before: Vec<u32> = self.exposure(built).collect();
            self.mesh.set(link, true);
            let after: Vec<u32> = self.exposure(built).collect();
            let gain = Gain::between(&before, &after, &demand);
            chosen.push((link, Gain { outage_min_saved: Some(minutes), ..gain }));
        }
        chosen
    }

    fn option_saving_most(
        &self,
        built: &PerSite<bool>,
        options: &[Vec<LinkIx>],
    ) -> Option<(usize, f64)> {
        let saved = self.minutes_saved(built, options)?;
        if options.len() <= FINALISTS {
            return first_of_highest(&saved).map(|best| (best, saved[best]));
        }
        let mut finalists: Vec<usize> = (0..options.len()).collect();
        finalists.sort_by(|&a, &b| saved[b].total_cmp(&saved[a]));
        finalists.truncate(FINALISTS);
        let their_links: Vec<_> = finalists.iter().map(|&option| options[option].clone()).collect();
        let (best, minutes) = self.option_saving_most(built, &their_links)?;
        Some((finalists[best], minutes))
    }
}

pub fn first_of_highest(values: &[f64]) -> Option<usize> {
    (0..values.len()).rev().max_by(|&a, &b| values[a].total_cmp(&values[b]))
}
