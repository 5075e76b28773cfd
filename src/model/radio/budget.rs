//! Link budgets: which radios serve a link, and what they achieve in clear air.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use rstar::RTree;
use rstar::primitives::GeomWithData;

use super::p530::FadeStatistics;
use super::{PowerLaw, Profile, YearlyOutage};
use crate::model::geo::Plane;
use crate::model::network::{Link, LinkSpec, Network, PerLink, PerSite, Site, SiteIx};
use crate::model::units::{Db, Dbm, Mbps, Metres, MmPerHour};

/// More candidates than this only exhaust the memory.
const MAX_CANDIDATES: usize = 2_000_000;

/// The search for the radios' range grows by this factor, and gives up at this length.
const RANGE_SEARCH_FACTOR: f64 = 1.05;
const MAX_RANGE: Metres = Metres(1e6);

/// One link's budget, in its weaker direction.
#[derive(Clone, Debug)]
pub struct Budget {
    ends: [Arc<Profile>; 2],
    pub clear_loss: Db,
    pub clear_rssi: Dbm,
    /// The rain coefficients for a level path. Terrestrial links are too flat for their slope to matter.
    pub rain: PowerLaw,
    /// If so, `clear_rssi` is only the level that would give that margin, and not the real one.
    pub is_margin_given: bool,
}

impl Budget {
    fn new(ends: [&Arc<Profile>; 2], length: Metres) -> Budget {
        let [a, b] = ends;
        Budget {
            clear_loss: a.clear_loss(length),
            clear_rssi: a.clear_rssi(b, length),
            rain: PowerLaw::new(a.frequency_ghz, a.polarisation.tilt_deg(), 0.0),
            is_margin_given: false,
            ends: [a.clone(), b.clone()],
        }
    }

    fn with_margin(self, margin: Db) -> Budget {
        let clear_rssi = self.clear_rssi - self.margin(margin);
        Budget { clear_rssi, is_margin_given: true, ..self }
    }

    /// How far a link whose level in dry weather is `dry_level` falls short of this budget.
    pub fn shortfall(&self, dry_level: Dbm) -> Db {
        if self.is_margin_given { Db(0.0) } else { self.clear_rssi - dry_level }
    }

    pub fn frequency_ghz(&self) -> f64 {
        self.ends[0].frequency_ghz
    }

    /// How much more than `fade` the link can lose before it fails.
    pub fn margin(&self, fade: Db) -> Db {
        let needed = self.ends[0].sensitivity().0.max(self.ends[1].sensitivity().0);
        self.clear_rssi - fade - Dbm(needed)
    }

    /// How much of the year rain takes the whole margin, where 0.01% of the year has over `r001`.
    pub fn yearly_outage(&self, length: Metres, r001: MmPerHour) -> YearlyOutage {
        let fades = FadeStatistics::new(self.rain, self.frequency_ghz(), length, r001);
        fades.outage(self.margin(self.wet_antenna()))
    }

    pub fn capacity(&self, fade: Db) -> Mbps {
        let [a, b] = self.ends.each_ref().map(|end| end.capacity(self.clear_rssi - fade));
        Mbps(a.0.min(b.0))
    }

    /// The channels that both ends can use, in ascending order.
    pub fn channels(&self) -> impl Iterator<Item = u32> {
        self.ends[0].channels.shared_with(&self.ends[1].channels)
    }

    pub fn shares_band_with(&self, other: &Budget) -> bool {
        self.ends[0].shares_band_with(&other.ends[0])
    }

    pub fn is_in_band_of(&self, profile: &Profile) -> bool {
        self.ends[0].shares_band_with(profile)
    }

    pub fn wet_antenna(&self) -> Db {
        Db(self.ends[0].wet_antenna_db.0.max(self.ends[1].wet_antenna_db.0))
    }
}

/// Bounds on the candidates that are derived from the link budget.
#[derive(Clone, Copy, Debug, Default)]
pub struct Lengths {
    pub shortest: Metres,
    pub longest: Option<Metres>,
}

/// The radio profiles that a network may name.
#[derive(Clone)]
pub struct Equipment {
    profiles: BTreeMap<String, Arc<Profile>>,
    default: Arc<Profile>,
}

impl Equipment {
    /// The built-in profiles and the user's own, which replace those of the same name.
    pub fn new(own: &BTreeMap<String, Profile>, default: &str) -> Result<Equipment> {
        let mut profiles = BTreeMap::new();
        for (name, profile) in Profile::built_in().into_iter().chain(own.clone()) {
            profile.validate().with_context(|| format!("radio profile {name:?}"))?;
            profiles.insert(name.to_lowercase(), Arc::new(profile));
        }
        let default = profile_named(&profiles, default)?.clone();
        Ok(Equipment { profiles, default })
    }

    /// The default profile, for sites that name none.
    pub fn default_profile(&self) -> &Profile {
        &self.default
    }

    fn at_site(&self, network: &Network, site: SiteIx) -> Result<&Arc<Profile>> {
        let Some(name) = &network.sites()[site].profile else { return Ok(&self.default) };
        profile_named(&self.profiles, name).with_context(|| format!("site {:?}", network.id(site)))
    }

    pub fn frequency_ghz_at(&self, network: &Network, site: SiteIx) -> f64 {
        self.at_site(network, site).unwrap_or(&self.default).frequency_ghz
    }

    /// One budget for each of the network's links.
    pub fn budgets(&self, network: &Network) -> Result<PerLink<Budget>> {
        network
            .link_ixs()
            .map(|link| {
                self.budget(network, &network.links()[link]).with_context(|| {
                    let [a, b] = network.ids(link);
                    format!("the link between {a:?} and {b:?}")
                })
            })
            .collect()
    }

    pub fn budget(&self, network: &Network, link: &Link) -> Result<Budget> {
        let spec = &link.spec;
        let mut ends = match &spec.profile {
            Some(name) => [profile_named(&self.profiles, name)?; 2],
            None if !spec.medium.is_radio() => [&self.default; 2],
            None => [self.at_site(network, link.a)?, self.at_site(network, link.b)?],
        };
        let retuned;
        if spec.frequency_ghz.is_some() || spec.polarisation.is_some() {
            retuned = ends.map(|end| Arc::new(end.retuned(spec.frequency_ghz, spec.polarisation)));
            ends = retuned.each_ref();
        }
        ensure!(
            ends[0].shares_band_with(ends[1]),
            "its sites use {} and {} GHz; give the link a frequency or a profile of its own",
            ends[0].frequency_ghz,
            ends[1].frequency_ghz
        );
        let budget = Budget::new(ends, link.line.length);
        ensure!(
            budget.channels().next().is_some(),
            "its sites have no channel in common; give the link a profile of its own"
        );
        Ok(match spec.margin {
            Some(margin) => budget.with_margin(margin),
            None => budget,
        })
    }

    /// Whether the radios of two sites would hear each other in clear air.
    pub fn can_bridge(&self, network: &Network, a: SiteIx, b: SiteIx) -> bool {
        let [Ok(at_a), Ok(at_b)] = [a, b].map(|site| self.at_site(network, site)) else {
            return false;
        };
        let are_located = [a, b].iter().all(|&site| network.sites()[site].is_located);
        are_located
            && at_a.shares_band_with(at_b)
            && link_closes(at_a, at_b, network.sightline(a, b).length)
    }

    #[cfg(test)]
    pub fn bridge_all(&self, network: Network, lengths: Lengths) -> Result<Network> {
        self.bridge(network, lengths, |_| true, |_, _| false)
    }

    /// Adds a candidate link for every pair of sites within radio range, if at least one of the two
    /// is taken to have line of sight to all others (`sees_all`). `is_blocked` may know better,
    /// given two sites and a frequency in GHz.
    pub fn bridge(
        &self,
        network: Network,
        lengths: Lengths,
        sees_all: impl Fn(SiteIx) -> bool,
        is_blocked: impl Fn([&Site; 2], f64) -> bool,
    ) -> Result<Network> {
        let profiles = network
            .site_ixs()
            .map(|site| self.at_site(&network, site))
            .collect::<Result<PerSite<_>>>()?;
        let min_length_m = lengths.shortest.0;
        let max_length_m = lengths.longest.map_or(f64::INFINITY, |length| length.0);

        let radius = Plane::LENGTH_TOLERANCE * self.range(&profiles).0.min(max_length_m);
        let points = network.points().iter_enumerated();
        let index =
            RTree::bulk_load(points.map(|(site, &at)| GeomWithData::new(at, site)).collect());
        let mut links: Vec<_> =
            network.links().iter().map(|link| (link.a, link.b, link.to_spec())).collect();
        for (a, &point) in network.points().iter_enumerated().filter(|&(a, _)| sees_all(a)) {
            for b in index.locate_within_distance(point, radius * radius).map(|near| near.data) {
                let is_seen_from_b = b <= a && sees_all(b);
                if is_seen_from_b
                    || !network.links_between(a, b).is_empty()
                    || [a, b].iter().any(|&site| !network.sites()[site].is_located)
                    || !profiles[a].shares_band_with(profiles[b])
                {
                    continue;
                }
                let length = network.sightline(a, b).length;
                if (min_length_m..=max_length_m).contains(&length.0)
                    && link_closes(profiles[a], profiles[b], length)
                    && !is_blocked(
                        [a, b].map(|end| &network.sites()[end]),
                        profiles[a].frequency_ghz,
                    )
                {
                    links.push((a, b, LinkSpec { installed: Some(false), ..LinkSpec::default() }));
                }
            }
            ensure!(
                links.len() <= MAX_CANDIDATES,
                "more than {MAX_CANDIDATES} pairs of sites are within radio range; \
                 give a links file, or set max_link_km under [network]"
            );
        }
        network.with_links(links)
    }

    /// The longest link that any two of the profiles in use can bridge.
    fn range(&self, in_use: &PerSite<&Arc<Profile>>) -> Metres {
        let is_used = |profile: &&Arc<Profile>| in_use.iter().any(|p| Arc::ptr_eq(p, profile));
        let used: Vec<_> = self.profiles.values().filter(is_used).collect();
        let mut range = Metres(1.0);
        while range < MAX_RANGE
            && used.iter().any(|a| used.iter().any(|b| link_closes(a, b, range)))
        {
            range.0 *= RANGE_SEARCH_FACTOR;
        }
        range
    }
}

/// Whether two radios receive each other over this length in clear air.
fn link_closes(a: &Profile, b: &Profile, length: Metres) -> bool {
    let rssi = a.clear_rssi(b, length);
    rssi >= a.sensitivity()
        && rssi >= b.sensitivity()
        && a.channels.shared_with(&b.channels).next().is_some()
}

fn profile_named<'a>(
    profiles: &'a BTreeMap<String, Arc<Profile>>,
    name: &str,
) -> Result<&'a Arc<Profile>> {
    profiles.get(&name.to_lowercase()).with_context(|| {
        let known: Vec<&str> = profiles.keys().map(String::as_str).collect();
        format!("there is no radio profile {name:?}; there are {}", known.join(", "))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::network::LinkIx;
    use crate::testing::{assert_close, equipment, floor_sites};

    #[test]
    fn the_default_radio_has_14_db_of_margin_at_15_km() {
        let network = Network::new(floor_sites(&[[0.0, 0.0], [15_000.0, 0.0]])).unwrap();
        let network = equipment().bridge_all(network, Lengths::default()).unwrap();
        let budget = &equipment().budgets(&network).unwrap()[LinkIx::new(0)];
        let free_space = 92.45 + 20.0 * (73.0f64 * 15.0).log10();
        let margin = 14.0 + 2.0 * 43.0 - free_space - 0.393 * 15.0 + 73.0;
        assert_close(budget.margin(Db(0.0)).0, margin, 1e-3);
        let capacities = [0.0, 5.0, 10.0, 14.0].map(|fade| budget.capacity(Db(fade)).0);
        assert_eq!(capacities, [1400.0, 700.0, 350.0, 0.0]);
    }

    #[test]
    fn derived_candidates_are_exactly_the_pairs_that_share_a_band_and_have_margin() {
        let mut rng = fastrand::Rng::with_seed(1);
        let points: Vec<_> = (0..60).map(|_| [rng.f64() * 60e3, rng.f64() * 3e3]).collect();
        let mut sites = floor_sites(&points);
        sites.iter_mut().step_by(2).for_each(|site| site.profile = Some("60GHz".into()));
        let bare = Network::new(sites).unwrap();
        let pairs =
            (0..60).flat_map(|a| (a + 2..60).step_by(2).map(move |b| (a, b, LinkSpec::default())));
        let all = bare.clone().with_numbered_links(pairs).unwrap();
        let budgets = equipment().budgets(&all).unwrap();
        let expected: Vec<_> = (all.links().iter().zip(&budgets))
            .filter(|(_, budget)| budget.capacity(Db(0.0)).0 > 0.0)
            .map(|(link, _)| link.ends())
            .collect();
        let derived = equipment().bridge_all(bare, Lengths::default()).unwrap();
        assert!(!expected.is_empty() && expected.len() < all.links().len());
        assert_eq!(derived.links().iter().map(|link| link.ends()).collect::<Vec<_>>(), expected);
    }

    #[test]
    fn derived_candidates_follow_the_path_loss_model_and_the_spacing() {
        // 100 dB of budget at 2.4 GHz and exponent 3 reach 10^((100 − 40.05) / 30) = 99.6 m.
        let profile = "frequency_ghz = 2.4\ntx_power_dbm = 27\nantenna_gain_dbi = 0\npath_loss = { model = 'one-slope', exponent = 3 }";
        let equipment =
            Equipment::new(&[("own".into(), toml::from_str(profile).unwrap())].into(), "own")
                .unwrap();
        let network = Network::new(floor_sites(&[[0.0, 0.0], [2.0, 0.0], [101.0, 0.0]])).unwrap();
        let network = equipment
            .bridge_all(network, Lengths { shortest: Metres(5.0), longest: None })
            .unwrap();
        assert_eq!(
            network.links().iter().map(|link| link.ends()).collect::<Vec<_>>(),
            [[1, 2].map(SiteIx::new)]
        );
    }

    #[test]
    fn an_unknown_profile_is_refused_with_the_known_ones() {
        let mut sites = floor_sites(&[[0.0, 0.0]]);
        sites[0].profile = Some("lora".into());
        let error =
            equipment().bridge_all(Network::new(sites).unwrap(), Lengths::default()).unwrap_err();
        assert!(format!("{error:#}").contains("\"lora\"; there are 60ghz, e-band"), "{error:#}");
    }
}
