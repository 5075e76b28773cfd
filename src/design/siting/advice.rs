//! Works out what should be built: first stations, then radios, then links that are not listed.

use std::cmp::Reverse;

use anyhow::{Result, ensure};

use super::coverage::Coverage;
use super::evaluator::Evaluator;
use super::instructions::{Advice, NewLink, Station};
use super::listed::Selection;
use super::ranking::Gain;
use super::study::Study;
use super::unlisted::{BuiltLink, UnlistedLinks};
use super::{free, listed, radios};
use crate::model::geo::Point;
use crate::model::graph::{Connectivity, Mesh};
use crate::model::network::{LinkIx, LinkKey, Network, PerSite, Site, SiteIx};
use crate::model::units::{Metres, counted};

/// One or two stations have no cut site, but neither do they have a second path.
const MIN_REDUNDANT_STATIONS: usize = 3;

/// The advice lists at most this many links that need a further radio.
const MAX_LINKS_NEEDING_RADIOS: usize = 50;

/// Limits on what may be advised.
#[derive(Clone, Copy, Debug, Default)]
pub struct BuildLimits {
    /// The number of new sites. `None` allows as many as it takes.
    pub sites: Option<usize>,
    /// The number of new links between pairs that the files do not list.
    pub links: usize,
    /// The maximum length of such a link. The default is that of the longest listed link.
    pub longest: Option<Metres>,
}

impl Study<'_> {
    pub fn advise(&self, budget: BuildLimits) -> Result<Advice> {
        let locations = self.locations.samples(self.model);
        let placement = free::placement(self, &locations)?;
        let uses_listed_sites = placement.spots.is_empty();
        let network = self.network_with(&placement.spots)?;
        let spots = self.spots_with(&placement.spots);
        let outages = self.outages(&network);
        let mut evaluator = Evaluator { outages, ..self.evaluator(&network, &spots, &locations) };

        let mut notes = Vec::new();
        if self.network.is_some_and(|network| network.gateways().is_empty()) {
            notes.push(
                "No site is a gateway, so this is only about the mesh holding together by itself."
                    .into(),
            );
        }
        let mut selection = self.select_sites(&mut evaluator, placement.spots.len());
        if let Some(max_sites) = budget.sites.filter(|&max| max < selection.sites.len()) {
            let needed = selection.sites;
            notes.push(format!(
                "Beyond the budget, {} would mend more.",
                counted(needed.len(), "site")
            ));
            let options =
                if uses_listed_sites { candidate_sites(&network) } else { needed.clone() };
            let sites = evaluator.best_sites(&options, &needed, max_sites);
            selection = Selection { sites, is_proven_minimal: false };
        }

        let mut design = Design::new(self, evaluator, selection.sites);
        design.drop_spare_station_links();
        let mut stations = design.stations();
        if budget.sites.is_some() || self.r001.is_some() {
            let worth = |it: &Station| it.gain.outage_min_saved.unwrap_or(it.gain.demand_mbps.0);
            stations.sort_by(|a, b| worth(b).total_cmp(&worth(a)));
        }
        let links_needing_radios = design.add_links_needing_radios();
        let mut links = design.links();
        let new_links = design.add_unlisted_links(&mut links, budget)?;
        let connectivity = design.connectivity(&links)?;
        let serving = design.reachable_points(&connectivity);

        let ids = stations.iter().map(|station| station.id.clone());
        let mut advice = Advice {
            add: if uses_listed_sites { ids.collect() } else { Vec::new() },
            stations,
            radios: links_needing_radios,
            new_links,
            iterations: placement.iterations,
            proven_fewest: selection.is_proven_minimal && uses_listed_sites,
            connectivity,
            coverage: Coverage::of(self.model, self.locations, &serving, self.plane()),
            instructions: Vec::new(),
            notes,
            links: links.iter().map(|(a, b, _)| [a, b].map(|end| spots[end.index()].at)).collect(),
        };
        radios::note_missing(&mut advice, &network.clone().with_links(links)?, &design.names);
        advice.instructions = advice.in_words();
        Ok(advice)
    }

    /// The fewest candidate sites that achieve as much as all of them. `placed` of them come from
    /// the search at free positions.
    fn select_sites(&self, evaluator: &mut Evaluator, placed: usize) -> Selection {
        // That search has minimised its stations already, so it only remains to drop spare ones.
        let work = if placed == 0 { listed::MAX_WORK } else { 0 };
        let mut selection = listed::select(evaluator, work);
        let is_empty_floor = self.network.is_none();
        if is_empty_floor
            && selection.sites.len() < MIN_REDUNDANT_STATIONS
            && placed <= MIN_REDUNDANT_STATIONS
        {
            selection.sites = evaluator.network().site_ixs().collect();
        }
        selection
    }

    /// Each site's id. Chosen stations at free positions get the first unused ids of `new-1`,
    /// `new-2`, …, and the other free positions get none.
    fn site_names(&self, network: &Network, chosen: &[SiteIx]) -> PerSite<String> {
        let mut unused_ids = (1..)
            .map(|number| format!("new-{number}"))
            .filter(|id| self.network.is_none_or(|network| network.find(id).is_none()));
        let name = |site: SiteIx| match self.listed_sites().get(site.index()) {
            Some(listed) => listed.id.clone(),
            None if chosen.contains(&site) => unused_ids.next().unwrap_or_default(),
            None => String::new(),
        };
        network.site_ixs().map(name).collect()
    }
}

fn candidate_sites(network: &Network) -> Vec<SiteIx> {
    network.site_ixs().filter(|&site| network.sites()[site].candidate).collect()
}

/// The mesh as it will be once the chosen sites are built.
struct Design<'a> {
    study: &'a Study<'a>,
    /// From [`Study::network_with`], so its ids are numbers.
    network: &'a Network,
    evaluator: Evaluator<'a>,
    chosen: Vec<SiteIx>,
    /// The existing sites and the chosen ones.
    built: PerSite<bool>,
    /// The ids that users see.
    names: PerSite<String>,
}

impl<'a> Design<'a> {
    fn new(study: &'a Study<'a>, evaluator: Evaluator<'a>, chosen: Vec<SiteIx>) -> Design<'a> {
        let network = evaluator.network();
        let mut built = evaluator.existing();
        for &site in &chosen {
            built[site] = true;
        }
        let names = study.site_names(network, &chosen);
        Design { study, network, evaluator, chosen, built, names }
    }

    fn exposure(&mut self) -> Vec<u32> {
        self.evaluator.exposure(&self.built).collect()
    }

    /// The exposure of the chosen sites themselves, as last analysed.
    fn station_exposure(&self) -> Vec<Option<u32>> {
        self.chosen.iter().map(|&site| self.evaluator.blocks.weak_points(site)).collect()
    }

    /// A site's links to other built sites, each with its peer.
    fn links_at(&self, site: SiteIx) -> impl Iterator<Item = (LinkIx, SiteIx)> {
        self.evaluator.mesh.at(site).iter().copied().filter(|&(_, peer)| self.built[peer])
    }

    /// Every link between built sites.
    fn links(&self) -> Vec<BuiltLink> {
        let links = self.evaluator.mesh.links().map(|link| &self.network.links()[link]);
        let between_built = links.filter(|link| self.built[link.a] && self.built[link.b]);
        between_built.map(|link| (link.a, link.b, link.to_spec())).collect()
    }

    /// Drops each link of a new station that nothing depends on, the longest first.
    fn drop_spare_station_links(&mut self) {
        let exposure = self.exposure();
        let station_exposure = self.station_exposure();
        let station_links = self.chosen.iter().flat_map(|&site| self.links_at(site));
        let mut links: Vec<LinkIx> = station_links.map(|(link, _)| link).collect();
        links.sort_by_key(|&link| Reverse((self.network.links()[link].length_key(), link)));
        links.dedup();
        for link in links {
            self.evaluator.mesh.set(link, false);
            let is_spare = self.evaluator.exposure(&self.built).eq(exposure.iter().copied())
                && self.station_exposure() == station_exposure;
            self.evaluator.mesh.set(link, !is_spare);
        }
    }

    /// Describes each chosen site, with what would be lost without it.
    fn stations(&mut self) -> Vec<Station> {
        let demand = self.evaluator.demand();
        let with_all = self.exposure();
        let mut stations = Vec::new();
        for site in self.chosen.clone() {
            self.built[site] = false;
            let without = self.exposure();
            let saved = self.evaluator.minutes_saved_by_sites(&self.built, &[vec![site]]);
            self.built[site] = true;
            let position = match self.study.listed_sites().get(site.index()) {
                Some(listed) => listed.position,
                None => self.study.plane().position(self.network.points()[site]),
            };
            stations.push(Station {
                id: self.names[site].clone(),
                position,
                links_to: self.links_at(site).map(|(_, peer)| self.names[peer].clone()).collect(),
                radio_at: Vec::new(),
                gain: Gain {
                    outage_min_saved: saved.map(|minutes| minutes[0]),
                    ..Gain::between(&without, &with_all, &demand)
                },
            });
        }
        stations
    }

    /// Takes out the listed links that lack a radio today, and puts back those that protect a site.
    fn add_links_needing_radios(&mut self) -> Vec<NewLink> {
        let (sites, links) = (self.network.sites(), self.network.links());
        let lacks_radio = |&link: &LinkIx| {
            let ends = links[link].ends();
            let key = |id| LinkKey::new(ends.map(|end| self.names[end].clone()), id);
            // A backup is alone here once its main link is unusable, but the plan still has its id.
            let keys = [links[link].id(), Some(links[link].spec.label())].map(key);
            ends.iter().all(|&end| !sites[end].candidate)
                && links[link].spec.medium.is_radio()
                && !keys.iter().any(self.study.has_radios)
        };
        let mesh = &mut self.evaluator.mesh;
        let mut options: Vec<LinkIx> = mesh.links().filter(lacks_radio).collect();
        for &link in &options {
            mesh.set(link, false);
        }

        let is_full = |&site: &SiteIx| {
            mesh.radios_in_use(site) >= sites[site].radio_count().unwrap_or(Site::DEFAULT_RADIOS)
        };
        options.sort_by_cached_key(|&link| {
            let radios_to_buy = links[link].ends().into_iter().filter(is_full).count();
            (radios_to_buy, links[link].length_key())
        });
        let mut best = self.evaluator.best_links(&self.built, &options, MAX_LINKS_NEEDING_RADIOS);
        if self.study.r001.is_some() {
            let chosen: Vec<LinkIx> = best.iter().map(|&(link, _)| link).collect();
            chosen.iter().for_each(|&link| self.evaluator.mesh.set(link, false));
            best = self.evaluator.links_saving_most(
                &self.built,
                &chosen,
                chosen.len(),
                f64::NEG_INFINITY,
            );
        }
        let describe = |(link, gain): (LinkIx, _)| {
            NewLink::of(self.network, links[link].ends(), &self.names, gain)
        };
        best.into_iter().map(describe).collect()
    }

    /// Adds to `links` the best links between built sites that the files do not list.
    fn add_unlisted_links(
        &self,
        links: &mut Vec<BuiltLink>,
        limits: BuildLimits,
    ) -> Result<Vec<NewLink>> {
        let Design { study, network, built, names, .. } = self;
        match study.network.filter(|_| limits.links > 0) {
            Some(listed) => {
                UnlistedLinks { study, listed, network, built, names }.add_to(links, limits)
            }
            None => Ok(Vec::new()),
        }
    }

    fn built_sites(&self) -> impl Iterator<Item = SiteIx> {
        self.network.site_ixs().filter(|&site| self.built[site])
    }

    /// The state of the built sites with `links`. It is computed afresh, so it checks the search.
    fn connectivity(&self, links: &[BuiltLink]) -> Result<Connectivity> {
        ensure!(
            self.built.contains(&true),
            "there is no station: none can serve any location, or the budget allows none"
        );
        let roots = Evaluator::without_coverage(self.network).roots(&self.built);
        let named_site = |site: SiteIx| Site {
            id: self.names[site].clone(),
            gateway: roots.sites().contains(&site),
            ..self.network.sites()[site].clone()
        };
        let result = Network::new(self.built_sites().map(named_site).collect())?;
        let in_result = |site: SiteIx| result.find(&self.names[site]);
        let links: Vec<_> = links
            .iter()
            .filter_map(|(a, b, spec)| Some((in_result(*a)?, in_result(*b)?, spec.clone())))
            .collect();
        let result = result.with_links(links)?;
        Ok(Connectivity::of(&Mesh::new(&result, result.link_ixs())))
    }

    /// The positions of the built sites that have a path to a gateway, and so can serve clients.
    fn reachable_points(&self, connectivity: &Connectivity) -> Vec<Point> {
        self.built_sites()
            .filter(|&site| connectivity.unreachable.binary_search(&self.names[site]).is_err())
            .map(|site| self.network.points()[site])
            .collect()
    }
}
