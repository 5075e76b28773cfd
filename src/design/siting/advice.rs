//! From a network and its service locations to what should be built.

use anyhow::{Result, ensure};
use rstar::RTree;
use rstar::primitives::GeomWithData;

use super::coverage::{Bounds, Coverage, Location, Locations};
use super::ground::Ground;
use super::instructions::{Advice, NewLink, Station};
use super::propagation::{Propagation, Spot};
use super::ranking::Gain;
use super::{free, listed, radios};
use crate::model::geo::{Plane, Point, Position, distance};
use crate::model::graph::{Connectivity, Mesh};
use crate::model::network::{LinkIx, LinkSpec, Network, PerSite, Site, SiteIx};
use crate::model::units::{Db, Metres, counted};

/// All that advice follows from.
pub struct Survey<'a> {
    /// With its candidate sites. `None` for an empty floor.
    pub network: Option<&'a Network>,
    /// Links that cannot be used, besides the forbidden ones.
    pub is_lost: &'a dyn Fn([&str; 2]) -> bool,
    /// Whether the radios can be pointed along a link as things stand. For the others a radio may be lacking.
    pub has_radios: &'a dyn Fn([&str; 2]) -> bool,
    pub model: &'a Propagation,
    pub locations: &'a Locations,
    /// Where stations may stand, if the network has no candidate sites.
    pub bounds: Option<Bounds>,
    /// Positions that were advised before, which are kept while they suffice.
    pub earlier: &'a [Point],
    /// What a new station's signal must have beyond the margin, for the model's own error.
    pub headroom: Db,
    pub seed: u64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Budget {
    /// `None` is as many as it takes.
    pub sites: Option<usize>,
    /// Between pairs that the files do not list.
    pub links: usize,
    /// The default is the longest link that they do list.
    pub longest: Option<Metres>,
}

impl Survey<'_> {
    pub fn plane(&self) -> Plane {
        self.network.map_or(Plane::FLOOR, Network::plane)
    }

    fn sites(&self) -> &[Site] {
        self.network.map_or(&[], |network| &network.sites().raw)
    }

    /// The network's sites and then `new` ones, in the order of [`Survey::with`].
    pub(super) fn spots(&self, new: &[Spot]) -> Vec<Spot> {
        let points = self.network.map_or(&[][..], |network| &network.points().raw);
        points.iter().map(|&at| self.model.spot(at)).chain(new.iter().copied()).collect()
    }

    /// The network laid on its plane, with further candidate sites, linked wherever the model allows.
    /// Ids are replaced by numbers, so that the order of sites stays.
    pub(super) fn with(&self, new: &[Spot]) -> Result<Network> {
        let (spots, old, hearing) = (self.spots(new), self.sites(), self.model.hearing());
        let site = |(ix, &Spot { at: [x_m, y_m], .. }): (usize, &Spot)| {
            let fresh = Site::new(format!("{ix:08}"), Position::Floor { x_m, y_m });
            match old.get(ix) {
                Some(site) => Site { id: fresh.id, position: fresh.position, ..site.clone() },
                None => Site { candidate: true, ..fresh },
            }
        };
        let is_usable = |link: &&crate::model::network::Link| {
            let [a, b] = link.ends().map(|end| &old[end.index()]);
            // With one radio a new site can relay nothing.
            let is_dead_end = |site: &Site| {
                site.candidate
                    && site.radios.is_some_and(|radios| radios + usize::from(site.gateway) < 2)
            };
            !(link.spec.forbidden
                || link.spec.capacity.is_some_and(|mbps| mbps.0 <= 0.0)
                || is_dead_end(a)
                || is_dead_end(b)
                || (self.is_lost)([&a.id, &b.id]))
        };
        let listed = self
            .network
            .iter()
            .flat_map(|network| network.links())
            .filter(is_usable)
            .map(|link| (link.a, link.b));
        let heard = (old.len()..spots.len())
            .flat_map(|a| (0..a).map(move |b| (a, b)))
            .filter(|&(a, b)| hearing.hears(spots[a], spots[b], 0.0))
            .map(|(a, b)| (SiteIx::new(a), SiteIx::new(b)));
        let network = Network::new(spots.iter().enumerate().map(site).collect())?;
        let network =
            network.with_links(listed.chain(heard).map(|(a, b)| (a, b, LinkSpec::default())))?;
        Ok(network
            .with_demands(self.network.map_or(Vec::new(), |network| network.demands().to_vec())))
    }

    pub(super) fn ground<'n>(
        &self,
        network: &'n Network,
        spots: &[Spot],
        locations: &[Location],
    ) -> Ground<'n> {
        let hearing = self.model.hearing();
        // Locations with the same stations are one demand on the search.
        let mut servers: Vec<Vec<SiteIx>> = Vec::new();
        let mut here = Vec::new();
        for at in locations {
            here.clear();
            here.extend(
                (0..spots.len())
                    .filter(|&site| hearing.hears(spots[site], at.spot, at.pad))
                    .map(SiteIx::new),
            );
            if servers.last() != Some(&here) {
                servers.push(here.clone());
            }
        }
        servers.sort_unstable();
        servers.dedup();
        Ground::new(Mesh::new(network, network.link_ixs()), servers)
    }

    /// The earlier positions if they still do all that is wanted, or else new ones.
    fn free_spots(&self, fine: &[Location]) -> Result<free::Placement> {
        let Some(bounds) = self.bounds.filter(|_| self.sites().iter().all(|site| !site.candidate))
        else {
            return Ok(free::Placement { spots: Vec::new(), iterations: 0 });
        };
        let spots: Vec<Spot> = self.earlier.iter().map(|&at| self.model.spot(at)).collect();
        if !spots.is_empty() {
            let (network, all) = (self.with(&spots)?, self.spots(&spots));
            if self
                .ground(&network, &all, fine)
                .exposure(&network.per_site(true))
                .all(|weak| weak == 0)
            {
                return Ok(free::Placement { spots, iterations: 0 });
            }
        }
        let placement = free::place(self, bounds, fine)?;
        Ok(free::Placement {
            spots: free::spread(self, bounds, fine, placement.spots),
            ..placement
        })
    }

    pub fn advise(&self, budget: Budget) -> Result<Advice> {
        let fine = self.locations.finely(self.model);
        let free::Placement { spots: new, iterations } = self.free_spots(&fine)?;
        let (network, spots) = (self.with(&new)?, self.spots(&new));
        let mut ground = self.ground(&network, &spots, &fine);
        let listed::Choice { sites: mut chosen, is_fewest } =
            listed::choose(&mut ground, if new.is_empty() { listed::WORK } else { 0 });
        // One or two stations have no cut site, but neither do they have a second path.
        if self.network.is_none() && chosen.len() < 3 && new.len() <= 3 {
            chosen = network.site_ixs().collect();
        }
        let is_cut_short = budget.sites.is_some_and(|most| most < chosen.len());
        let mut notes = Vec::new();
        if self.network.is_some_and(|network| network.gateways().is_empty()) {
            notes.push(
                "No site is a gateway, so this is only about the mesh holding together by itself."
                    .into(),
            );
        }
        if let Some(most) = budget.sites.filter(|_| is_cut_short) {
            notes.push(format!(
                "Beyond the budget, {} would mend more.",
                counted(chosen.len(), "site")
            ));
            let candidates: Vec<SiteIx> =
                network.site_ixs().filter(|&site| network.sites()[site].candidate).collect();
            chosen = ground.best_sites(
                if new.is_empty() { &candidates } else { &chosen },
                &chosen,
                most,
            );
        }
        let mut built = ground.standing();
        chosen.iter().for_each(|&site| built[site] = true);
        let names = self.names(&chosen, spots.len());
        let mut stations = self.stations(&mut ground, &mut built, &chosen, &names);
        if budget.sites.is_some() {
            stations.sort_by(|a, b| b.gain.demand_mbps.0.total_cmp(&a.gain.demand_mbps.0));
        }
        let radios = self.more_radios(&mut ground, &built, &names);
        let mut links: Vec<[SiteIx; 2]> =
            ground.mesh.links().map(|link| network.links()[link].ends()).collect();
        links.retain(|ends| ends.iter().all(|&end| built[end]));
        let new_links = self.new_links(&network, &mut links, &built, &names, budget)?;

        let (connectivity, serving) = self.result(&network, &links, &built, &names)?;
        let mut advice = Advice {
            add: stations
                .iter()
                .filter(|_| new.is_empty())
                .map(|station| station.id.clone())
                .collect(),
            stations,
            radios,
            new_links,
            iterations,
            proven_fewest: is_fewest && new.is_empty() && !is_cut_short,
            connectivity,
            coverage: Coverage::of(self.model, self.locations, &serving, self.plane()),
            instructions: Vec::new(),
            notes,
            links: links.iter().map(|ends| ends.map(|end| spots[end.index()].at)).collect(),
        };
        radios::assign(&mut advice, &network, &links, &names);
        advice.instructions = advice.in_words();
        Ok(advice)
    }

    /// Each site's id. New stations get the first of `new-1`, `new-2`, … that are free.
    fn names(&self, chosen: &[SiteIx], count: usize) -> PerSite<String> {
        let mut names: PerSite<String> = self.sites().iter().map(|site| site.id.clone()).collect();
        let mut free = (1..)
            .map(|number| format!("new-{number}"))
            .filter(|id| self.network.is_none_or(|network| network.find(id).is_none()));
        names.extend((names.len()..count).map(SiteIx::new).map(|site| {
            free.by_ref().take(usize::from(chosen.contains(&site))).collect::<String>()
        }));
        names
    }

    /// Also takes from the new stations each link that nothing depends on, the longest first.
    fn stations(
        &self,
        ground: &mut Ground,
        built: &mut PerSite<bool>,
        chosen: &[SiteIx],
        names: &PerSite<String>,
    ) -> Vec<Station> {
        let (network, demand) = (ground.network(), ground.demand());
        let whole: Vec<u32> = ground.exposure(built).collect();
        let own = |ground: &Ground| {
            chosen.iter().map(|&site| ground.blocks.weak_points(site)).collect::<Vec<_>>()
        };
        let stations_own = own(ground);
        let mut links: Vec<LinkIx> = chosen
            .iter()
            .flat_map(|&site| ground.mesh.at(site))
            .filter(|(_, peer)| built[*peer])
            .map(|&(link, _)| link)
            .collect();
        links.sort_by_key(|&link| {
            std::cmp::Reverse((network.links()[link].line.length.0.to_bits(), link))
        });
        links.dedup();
        for link in links {
            ground.mesh.set(link, false);
            let is_needed =
                !ground.exposure(built).eq(whole.iter().copied()) || own(ground) != stations_own;
            ground.mesh.set(link, is_needed);
        }
        let station = |&site: &SiteIx| {
            built[site] = false;
            let without: Vec<u32> = ground.exposure(built).collect();
            built[site] = true;
            let peers = ground.mesh.at(site).iter().filter(|(_, peer)| built[*peer]);
            Station {
                id: names[site].clone(),
                position: self.sites().get(site.index()).map_or_else(
                    || self.plane().position(network.points()[site]),
                    |site| site.position,
                ),
                links_to: peers.map(|&(_, peer)| names[peer].clone()).collect(),
                radio_at: Vec::new(),
                gain: Gain::between(&without, &whole, &demand),
            }
        };
        chosen.iter().map(station).collect()
    }

    /// Starts from the links that have radios, and adds those of the rest that matter.
    fn more_radios(
        &self,
        ground: &mut Ground,
        built: &PerSite<bool>,
        names: &PerSite<String>,
    ) -> Vec<NewLink> {
        let network = ground.network();
        let lacks = |&link: &LinkIx| {
            let ends = network.links()[link].ends();
            ends.iter().all(|&end| !network.sites()[end].candidate)
                && !(self.has_radios)(ends.map(|end| names[end].as_str()))
        };
        let mut options: Vec<LinkIx> = ground.mesh.links().filter(lacks).collect();
        options.iter().for_each(|&link| ground.mesh.set(link, false));
        let is_full = |mesh: &Mesh, site: SiteIx| {
            mesh.degree(site) >= network.sites()[site].radio_count().unwrap_or(Site::DEFAULT_RADIOS)
        };
        options.sort_by_cached_key(|&link| {
            let link = &network.links()[link];
            (
                link.ends().into_iter().filter(|&end| is_full(&ground.mesh, end)).count(),
                link.line.length.0.to_bits(),
            )
        });
        let describe = |(link, gain): (LinkIx, Gain)| NewLink {
            needs_survey: false,
            ..NewLink::of(network, link, names, gain)
        };
        ground.best_links(built, &options, 50).into_iter().map(describe).collect()
    }

    /// Adds to `links` the best between sites that stand and that the files do not pair.
    fn new_links(
        &self,
        network: &Network,
        links: &mut Vec<[SiteIx; 2]>,
        built: &PerSite<bool>,
        names: &PerSite<String>,
        budget: Budget,
    ) -> Result<Vec<NewLink>> {
        let Some(given) = self.network.filter(|_| budget.links > 0) else { return Ok(Vec::new()) };
        let listed = given.links().iter().map(|link| link.line.ground.0).reduce(f64::max);
        let longest =
            budget.longest.map(|length| length.0).or(listed).unwrap_or(self.model.range());
        let points = given.points().iter_enumerated().filter(|&(site, _)| built[site]);
        let index = RTree::bulk_load(
            points.clone().map(|(site, &at)| GeomWithData::new(at, site)).collect(),
        );
        let mut pairs = links.clone();
        for (a, &at) in points {
            let near = index
                .nearest_neighbor_iter(at)
                .take(700_000 / built.len())
                .take_while(|near| distance(at, *near.geom()) <= longest);
            pairs.extend(
                near.map(|near| [a.min(near.data), a.max(near.data)])
                    .filter(|&[a, b]| a != b && given.link_between(a, b).is_none()),
            );
        }
        pairs.sort_unstable();
        pairs.dedup();
        let wider = network
            .clone()
            .with_links(pairs.into_iter().map(|[a, b]| (a, b, LinkSpec::default())))?;
        let mesh = Mesh::new(&wider, links.iter().filter_map(|&[a, b]| wider.link_between(a, b)));
        let mut options: Vec<LinkIx> = wider.link_ixs().filter(|&link| !mesh.has(link)).collect();
        options.sort_by_key(|&link| wider.links()[link].line.length.0.to_bits());
        let best = Ground::new(mesh, Vec::new()).best_links(built, &options, budget.links);
        links.extend(best.iter().map(|&(link, _)| wider.links()[link].ends()));
        Ok(best.into_iter().map(|(link, gain)| NewLink::of(&wider, link, names, gain)).collect())
    }

    /// The state of what is built, found apart from the search, and the stations that then serve.
    fn result(
        &self,
        network: &Network,
        links: &[[SiteIx; 2]],
        built: &PerSite<bool>,
        names: &PerSite<String>,
    ) -> Result<(Connectivity, Vec<Point>)> {
        let sites = || built.keys().filter(|&site| built[site]);
        ensure!(
            sites().next().is_some(),
            "there is no station: none can serve any location, or the budget allows none"
        );
        let roots = Ground::new(Mesh::new(network, network.link_ixs()), Vec::new()).roots(built);
        let site = |ix: SiteIx| Site {
            id: names[ix].clone(),
            gateway: roots.sites().contains(&ix),
            ..network.sites()[ix].clone()
        };
        let result = Network::new(sites().map(site).collect())?;
        let links: Vec<_> = links
            .iter()
            .filter_map(|&[a, b]| {
                Some((result.find(&names[a])?, result.find(&names[b])?, LinkSpec::default()))
            })
            .collect();
        let result = result.with_links(links)?;
        let connectivity = Connectivity::of(&Mesh::new(&result, result.link_ixs()));
        let serving = sites()
            .filter(|&site| connectivity.unreachable.binary_search(&names[site]).is_err())
            .map(|site| network.points()[site])
            .collect();
        Ok((connectivity, serving))
    }
}
