//! The input of siting, and the network that would result from building at given positions.

use anyhow::Result;

use super::coverage::{Bounds, Location, Locations};
use super::evaluator::Evaluator;
use super::propagation::{Propagation, Spot};
use crate::design::availability::link_outage;
use crate::design::terrain::{Clearance, Terrain};
use crate::model::geo::{Plane, Point, Position};
use crate::model::graph::Mesh;
use crate::model::network::{Link, LinkIx, LinkKey, LinkSpec, Network, PerLink, Site, SiteIx};
use crate::model::radio::{Budget, Equipment, YearlyOutage};
use crate::model::units::{Db, Metres, MmPerHour};

/// Sites that are closer than this are on one roof, and need a cable.
pub(super) const MIN_LINK_LENGTH: Metres = Metres(1.0);

/// Everything that advice on building is computed from.
pub struct Study<'a> {
    /// The network, including its candidate sites. `None` for an empty floor.
    pub network: Option<&'a Network>,
    /// Whether a link cannot be used, although it is not forbidden.
    pub is_unusable: &'a dyn Fn(&LinkKey) -> bool,
    /// Whether both ends have a radio for a link today. Other links may need a further radio.
    pub has_radios: &'a dyn Fn(&LinkKey) -> bool,
    pub equipment: &'a Equipment,
    pub model: &'a Propagation,
    /// With this, only links that are known to be clear are advised.
    pub terrain: Option<&'a Terrain>,
    /// The rain rate that is exceeded for 0.01% of the year. With this, advice is ranked by the
    /// outage that it saves.
    pub r001: Option<MmPerHour>,
    pub locations: &'a Locations,
    /// Where stations may be built, if the network has no candidate sites.
    pub bounds: Option<Bounds>,
    /// Positions that were advised before. They are kept for as long as they suffice.
    pub earlier: &'a [Point],
    /// What a new station's signal must have beyond the margin, to allow for the model's error.
    pub headroom: Db,
    pub seed: u64,
}

impl Study<'_> {
    pub fn plane(&self) -> Plane {
        self.network.map_or(Plane::FLOOR, Network::plane)
    }

    /// The sites of the files, both existing and candidate.
    pub(super) fn listed_sites(&self) -> &[Site] {
        self.network.map_or(&[], |network| &network.sites().raw)
    }

    /// The listed sites and then the `new` ones, in the order of [`Study::network_with`].
    pub(super) fn spots_with(&self, new: &[Spot]) -> Vec<Spot> {
        let listed = self.network.iter().flat_map(|network| network.points());
        listed.map(|&at| self.model.spot(at)).chain(new.iter().copied()).collect()
    }

    /// The network laid on its plane, with a further candidate site at each `new` spot that is
    /// linked to every site in range.
    ///
    /// Ids are replaced by numbers, so that the listed sites keep their indexes.
    pub(super) fn network_with(&self, new: &[Spot]) -> Result<Network> {
        let spots = self.spots_with(new);
        let listed_sites = self.listed_sites();
        let site = |(index, &Spot { at: [x_m, y_m], .. }): (usize, &Spot)| {
            let (id, position) = (format!("{index:08}"), Position::Floor { x_m, y_m });
            match listed_sites.get(index) {
                Some(site) => Site { id, position, ..site.clone() },
                None => Site { candidate: true, ..Site::new(id, position) },
            }
        };
        let sites = spots.iter().enumerate().map(site).collect();

        let listed_links = self.network.iter().flat_map(|network| {
            let usable = network.link_ixs().filter(|&link| self.is_usable(network, link));
            usable
                .map(|link| &network.links()[link])
                .map(|link| (link.a, link.b, with_link_budget(&link.spec)))
        });
        let radio = self.model.range_check();
        let new_links = (listed_sites.len()..spots.len())
            .flat_map(|a| (0..a).map(move |b| [a, b]))
            .filter(|&[a, b]| radio.in_range(spots[a], spots[b], 0.0))
            .filter(|&[_, b]| listed_sites.get(b).is_none_or(|site| site.is_located))
            .filter(|&ends| self.is_in_sight(ends, &spots))
            .map(|[a, b]| (SiteIx::new(a), SiteIx::new(b), LinkSpec::default()));
        let links = listed_links.chain(new_links);

        let demands = self.network.map_or(Vec::new(), |network| network.demands().to_vec());
        Ok(Network::new(sites)?.with_links(links)?.with_demands(demands))
    }

    /// Whether a link to a new station, whose antennas have the default height, is clear.
    fn is_in_sight(&self, ends: [usize; 2], spots: &[Spot]) -> bool {
        let Some(terrain) = self.terrain else { return true };
        let new_station = |index: usize| Site::new("", self.plane().position(spots[index].at));
        let sites = ends
            .map(|end| self.listed_sites().get(end).cloned().unwrap_or_else(|| new_station(end)));
        terrain.is_clear(sites.each_ref(), self.equipment.default_profile().frequency_ghz)
    }

    pub(super) fn clearance_between(
        &self,
        listed: &Network,
        [a, b]: [SiteIx; 2],
    ) -> Option<Clearance> {
        let sites = [a, b].map(|end| &listed.sites()[end]);
        self.terrain?.clearance(sites, self.equipment.frequency_ghz_at(listed, a))
    }

    /// Each link's yearly outage, if a rain rate is given.
    pub(super) fn outages(&self, network: &Network) -> Option<PerLink<YearlyOutage>> {
        let r001 = self.r001?;
        let outage = |link| match self.equipment.budget(network, link) {
            Ok(budget) => link_outage(link, &budget, r001),
            Err(_) => YearlyOutage::FREQUENT,
        };
        Some(network.links().iter().map(outage).collect())
    }

    fn is_usable(&self, network: &Network, ix: LinkIx) -> bool {
        let link = &network.links()[ix];
        let [a, b] = link.ends().map(|end| &network.sites()[end]);
        // A new site with one radio cannot relay anything, unless it is a gateway.
        let is_dead_end = |site: &Site| {
            site.candidate
                && site.radios.is_some_and(|radios| radios + usize::from(site.gateway) < 2)
        };
        let has_no_capacity = link.spec.capacity.is_some_and(|mbps| mbps.0 <= 0.0);
        // A link that is up outweighs a budget that says it cannot work.
        let is_new = link.spec.installed == Some(false) || a.candidate || b.candidate;
        !(link.spec.forbidden
            || has_no_capacity
            || is_dead_end(a)
            || is_dead_end(b)
            || link.why_out_of_service().is_some()
            || (is_new && !self.can_be_set_up(network, link))
            || (self.is_unusable)(&network.key(ix)))
    }

    fn can_be_set_up(&self, network: &Network, link: &Link) -> bool {
        if !link.spec.medium.is_radio() {
            return true;
        }
        let budget = self.equipment.budget(network, link).ok();
        let closes = |budget: &Budget| budget.margin(Db(0.0)).0 >= 0.0;
        let is_in_range = link.spec.capacity.is_some() || budget.as_ref().is_some_and(closes);
        let is_clear = |terrain: &Terrain| {
            let sites = link.ends().map(|end| &network.sites()[end]);
            budget.as_ref().is_some_and(|budget| terrain.is_clear(sites, budget.frequency_ghz()))
        };
        link.line.length >= MIN_LINK_LENGTH && is_in_range && self.terrain.is_none_or(is_clear)
    }

    /// An evaluator for `network`, whose sites are at `spots` and must cover `locations`.
    pub(super) fn evaluator<'n>(
        &self,
        network: &'n Network,
        spots: &[Spot],
        locations: &[Location],
    ) -> Evaluator<'n> {
        let radio = self.model.range_check();
        // Locations that the same sites cover need to be checked only once.
        let mut covering_sites: Vec<Vec<SiteIx>> = Vec::new();
        let mut sites = Vec::new();
        for location in locations {
            sites.clear();
            let covering = (0..spots.len()).filter(|&site| radio.covers(spots[site], location));
            sites.extend(covering.map(SiteIx::new));
            if covering_sites.last() != Some(&sites) {
                covering_sites.push(sites.clone());
            }
        }
        covering_sites.sort_unstable();
        covering_sites.dedup();
        Evaluator::new(Mesh::new(network, network.link_ixs()), covering_sites)
    }
}

/// What says which link it is and how it fades, with none of its state.
fn with_link_budget(spec: &LinkSpec) -> LinkSpec {
    let LinkSpec { margin, polarisation, .. } = *spec;
    LinkSpec { margin, polarisation, profile: spec.profile.clone(), ..spec.hardware() }
}
