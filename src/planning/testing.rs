//! A planning problem that a test can adjust, and plan through the checker.

use fastrand::Rng;

use super::*;
use crate::model::network::{LinkIx, LinkSpec, Network, PerLink, PerSite, Site, SiteIx};
use crate::model::radio::Budget;
use crate::testing::equipment;
use crate::weather::outlook::{Forecaster, Outlook, RainForecast};

#[derive(Clone)]
pub struct Case {
    pub network: Network,
    pub budgets: PerLink<Budget>,
    pub outlook: Outlook,
    pub settings: Settings,
    pub rules: Rules,
    pub in_force: Alignment,
}

impl Case {
    /// A case with no rain, in which the installed links are in force.
    pub fn new(network: Network, strategy: Strategy) -> Case {
        let budgets = equipment().budgets(&network).unwrap();
        let mut case = Case {
            outlook: Forecaster {
                network: &network,
                budgets: &budgets,
                settings: &Default::default(),
                evidence: &Default::default(),
            }
            .outlook(RainForecast::Clear)
            .unwrap(),
            settings: Settings { strategy, ..Settings::default() },
            rules: Rules::of(&network),
            in_force: Alignment::new(),
            budgets,
            network,
        };
        case.in_force = assumed_alignment(case.input(), &case.network.installed());
        case
    }

    pub fn with_channels(mut self, channels: u32) -> Case {
        let channels = crate::model::radio::Channels::first(channels);
        let own = [("own".into(), crate::model::radio::Profile { channels, ..Default::default() })]
            .into();
        self.budgets = crate::model::radio::Equipment::new(&own, "own")
            .unwrap()
            .budgets(&self.network)
            .unwrap();
        self
    }

    pub fn input(&self) -> Input<'_> {
        let Case { network, budgets, outlook, settings, rules, in_force } = self;
        Input { network, budgets, outlook, settings, rules, in_force }
    }

    /// Every plan in a test goes through here, and so through the checker.
    #[track_caller]
    pub fn try_plan(&self) -> Result<(Plan, Alignment)> {
        let (plan, alignment) = plan(self.input())?;
        assert_eq!(check(self.input(), &plan), Vec::<String>::new());
        Ok((plan, alignment))
    }

    #[track_caller]
    pub fn plan(&self) -> (Plan, Alignment) {
        self.try_plan().unwrap()
    }
}

/// The network with `site` applied to each site, and `link` to each link.
pub fn modified(
    network: &Network,
    rng: &mut Rng,
    site: impl Fn(&mut Site, &mut Rng),
    link: impl Fn(&mut LinkSpec, &mut Rng),
) -> Network {
    let mut sites = network.sites().raw.clone();
    sites.iter_mut().for_each(|one| site(one, rng));
    let mut links: Vec<_> =
        network.links().iter().map(|link| (link.a, link.b, link.to_spec())).collect();
    links.iter_mut().for_each(|one| link(&mut one.2, rng));
    Network::new(sites).unwrap().with_links(links).unwrap().with_demands(network.demands().to_vec())
}

/// The least cost of a path from each site to any of `sinks`, by Bellman and Ford.
pub fn distances(case: &Case, links: &[LinkIx], sinks: &[SiteIx]) -> PerSite<f64> {
    let sites = case.network.sites().len();
    let mut distance: PerSite<f64> = case
        .network
        .site_ixs()
        .map(|site| if sinks.contains(&site) { 0.0 } else { f64::INFINITY })
        .collect();
    for _ in 0..sites {
        for &link in links {
            let [a, b] = case.network.links()[link].ends();
            let cost = (case.outlook.links[link].fade + case.settings.hop_cost_db).0;
            distance[a] = distance[a].min(distance[b] + cost);
            distance[b] = distance[b].min(distance[a] + cost);
        }
    }
    distance
}

/// A plan's cost by its definition, for sites that all state their demand.
pub fn cost(case: &Case, links: &[LinkIx]) -> f64 {
    let to_gateway = distances(case, links, &case.network.gateways());
    let sites = case
        .network
        .sites()
        .iter()
        .zip(to_gateway)
        .map(|(site, distance)| site.demand.unwrap().0 * distance);
    let pairs = case
        .network
        .demands()
        .iter()
        .map(|pair| pair.rate.0 * distances(case, links, &[pair.to])[pair.from]);
    sites.chain(pairs).filter(|cost| cost.is_finite()).sum()
}

/// The least cost of any redundant mesh within the radios, by trying them all.
pub fn brute_force_optimum(case: &Case) -> Option<f64> {
    let network = &case.network;
    let count = network.links().len();
    let meshes = (0u32..1 << count).map(|set| {
        network.link_ixs().filter(|link| set >> link.index() & 1 == 1).collect::<Vec<_>>()
    });
    let is_feasible = |links: &Vec<LinkIx>| {
        let mesh = Mesh::new(network, links.iter().copied());
        network.sites().iter_enumerated().all(|(ix, site)| mesh.degree(ix) <= site.radios.unwrap())
            && Connectivity::of(&mesh).state == crate::model::graph::State::Redundant
    };
    meshes.filter(is_feasible).map(|links| cost(case, &links)).min_by(f64::total_cmp)
}

/// Up to 7 sites with 2 to 4 radios each, and up to 12 candidates of random attenuation.
pub fn small_problem(rng: &mut Rng) -> Network {
    use crate::model::units::{Db, Mbps};
    loop {
        let (sites, gateways) = (rng.usize(3..8), rng.usize(1..3));
        let network = crate::testing::random_network(rng, sites, gateways, 0.7);
        if network.links().len() <= 12 {
            let site = |site: &mut Site, rng: &mut Rng| {
                (site.radios, site.demand) =
                    (Some(rng.usize(2..5)), Some(Mbps(f64::from(rng.u8(1..10)))));
            };
            return modified(&network, rng, site, |link, rng| {
                link.attenuation = Some(Db(f64::from(rng.u8(..20))))
            });
        }
    }
}
