//! Chooses new links between pairs of sites that the files do not list.

use anyhow::Result;
use rayon::prelude::*;
use rstar::RTree;
use rstar::primitives::GeomWithData;

use super::advice::BuildLimits;
use super::evaluator::Evaluator;
use super::instructions::NewLink;
use super::ranking::Gain;
use super::study::{MIN_LINK_LENGTH, Study};
use crate::model::geo::distance;
use crate::model::graph::Mesh;
use crate::model::network::{LinkIx, LinkSpec, Network, PerSite, SiteIx};
use crate::model::units::Metres;

/// The number of site pairs considered for a new link, shared equally among the sites.
const MAX_PAIRS: usize = 700_000;

/// With a rain rate, this many short pairs are shared among the sites. They compete with the links
/// that protect the most, of which there are this many for each link that is asked for.
const SHORT_PAIRS: usize = 3000;
const PROTECTING_LINKS_EACH: usize = 3;

/// A link that saves less than this in a year is not worth building.
const MIN_MINUTES_SAVED: f64 = 1.0;

pub type BuiltLink = (SiteIx, SiteIx, LinkSpec);

pub struct UnlistedLinks<'a> {
    pub study: &'a Study<'a>,
    /// The network of the files.
    pub listed: &'a Network,
    /// From [`Study::network_with`].
    pub network: &'a Network,
    pub built: &'a PerSite<bool>,
    pub names: &'a PerSite<String>,
}

impl UnlistedLinks<'_> {
    /// Adds the best ones to `links`, and describes them.
    pub fn add_to(&self, links: &mut Vec<BuiltLink>, limits: BuildLimits) -> Result<Vec<NewLink>> {
        let pairs = self.in_sight(self.pairs_in_range(limits.longest));
        let protecting_most = |count| {
            self.choose(links, &pairs, |mesh, options| {
                Evaluator::new(mesh, Vec::new()).best_links(self.built, options, count)
            })
        };
        let chosen = if self.study.r001.is_none() {
            protecting_most(limits.links)?
        } else {
            let protecting = protecting_most(PROTECTING_LINKS_EACH * limits.links)?;
            let mut shortlist = self.shortest_at_each_site(&pairs);
            shortlist.extend(protecting.iter().map(|(ends, _)| ends));
            shortlist.sort_unstable();
            shortlist.dedup();
            self.choose(links, &shortlist, |mesh, options| {
                let outages = self.study.outages(mesh.network());
                let mut evaluator = Evaluator { outages, ..Evaluator::new(mesh, Vec::new()) };
                evaluator.links_saving_most(self.built, options, limits.links, MIN_MINUTES_SAVED)
            })?
        };
        links.extend(chosen.iter().map(|&([a, b], _)| (a, b, LinkSpec::default())));
        let describe = |(ends, gain)| {
            let clearance = self.study.clearance_between(self.listed, ends);
            NewLink {
                needs_survey: clearance.is_none(),
                clearance_m: clearance.map(|it| it.clearance_m),
                ..NewLink::of(self.network, ends, self.names, gain)
            }
        };
        Ok(chosen.into_iter().map(describe).collect())
    }

    /// Gives `pick` the mesh of `links`, and the sorted `pairs` as its options, the shortest first.
    fn choose(
        &self,
        links: &[BuiltLink],
        pairs: &[[SiteIx; 2]],
        pick: impl FnOnce(Mesh, &[LinkIx]) -> Vec<(LinkIx, Gain)>,
    ) -> Result<Vec<([SiteIx; 2], Gain)>> {
        let unlisted = pairs.iter().map(|&[a, b]| (a, b, LinkSpec::default()));
        let network = self.network.clone().with_links(links.iter().cloned().chain(unlisted))?;
        let ends = |link: LinkIx| network.links()[link].ends();
        let (mut options, built): (Vec<LinkIx>, Vec<LinkIx>) =
            network.link_ixs().partition(|&link| pairs.binary_search(&ends(link)).is_ok());
        options.sort_by_key(|&link| network.links()[link].length_key());
        let chosen = pick(Mesh::new(&network, built), &options);
        Ok(chosen.into_iter().map(|(link, gain)| (ends(link), gain)).collect())
    }

    /// Each built site paired with its nearest neighbours, unless the files have that link already.
    fn pairs_in_range(&self, max_length: Option<Metres>) -> Vec<[SiteIx; 2]> {
        let listed = self.listed;
        let radio_links = listed.links().iter().filter(|link| link.spec.medium.is_radio());
        let longest_listed = radio_links.map(|link| link.line.ground.0).reduce(f64::max);
        let max_length_m = max_length
            .map(|length| length.0)
            .or(longest_listed)
            .unwrap_or(self.study.model.range());
        let max_neighbours = MAX_PAIRS / self.built.len();

        let points = listed.points().iter_enumerated().filter(|&(site, _)| self.built[site]);
        let index = RTree::bulk_load(
            points.clone().map(|(site, &at)| GeomWithData::new(at, site)).collect(),
        );
        let mut pairs = Vec::new();
        for (site, &at) in points {
            let neighbours = index
                .nearest_neighbor_iter(at)
                .take(max_neighbours)
                .take_while(|near| distance(at, *near.geom()) <= max_length_m)
                .filter(|near| distance(at, *near.geom()) >= MIN_LINK_LENGTH.0)
                .map(|near| near.data)
                .filter(|&peer| listed.links_between(site, peer).is_empty())
                .filter(|&peer| self.study.equipment.can_bridge(listed, site, peer));
            pairs.extend(neighbours.map(|peer| [site.min(peer), site.max(peer)]));
        }
        pairs.sort_unstable();
        pairs.dedup();
        pairs
    }

    fn in_sight(&self, pairs: Vec<[SiteIx; 2]>) -> Vec<[SiteIx; 2]> {
        let (Some(terrain), listed, equipment) =
            (self.study.terrain, self.listed, self.study.equipment)
        else {
            return pairs;
        };
        let is_clear = |&[a, b]: &[SiteIx; 2]| {
            terrain.is_clear(
                [a, b].map(|end| &listed.sites()[end]),
                equipment.frequency_ghz_at(listed, a),
            )
        };
        pairs.into_par_iter().filter(is_clear).collect()
    }

    /// Short links fade least.
    fn shortest_at_each_site(&self, pairs: &[[SiteIx; 2]]) -> Vec<[SiteIx; 2]> {
        let points = self.listed.points();
        let mut pairs = pairs.to_vec();
        pairs.sort_by_cached_key(|&[a, b]| distance(points[a], points[b]).to_bits());
        let mut places_left = self.listed.per_site(SHORT_PAIRS.div_ceil(points.len()));
        pairs.retain(|ends| {
            let has_place = ends.iter().any(|&end| places_left[end] > 0);
            ends.iter().for_each(|&end| places_left[end] = places_left[end].saturating_sub(1));
            has_place
        });
        pairs
    }
}
