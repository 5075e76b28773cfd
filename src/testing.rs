//! Helpers for unit tests.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::ops::Range;
use std::path::{Path, PathBuf};

use fastrand::Rng;
use petgraph::unionfind::UnionFind;
use proptest::prelude::{Strategy, any};
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::control::ManagedNetwork;
use crate::model::geo::{Point, Position};
use crate::model::graph::{Connectivity, Mesh};
use crate::model::network::{AzimuthRange, LinkIx, LinkSpec, Medium, Network, Site, SiteIx};
use crate::model::radio::{Equipment, Profile};

/// A path inside the reference data, which lies beside the checkout and is not part of it.
///
/// Without the data a test says that it was skipped and returns; in CI that is a failure.
pub fn shared(path: &str) -> Option<PathBuf> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared");
    if root.is_dir() {
        return Some(root.join(path));
    }
    assert!(std::env::var_os("CI").is_none(), "CI needs the reference data in ../shared");
    // Written past the test harness, which hides what a passing test prints.
    let test = std::thread::current().name().unwrap_or("test").to_owned();
    std::io::stderr()
        .write_all(format!("skipped {test}: needs ../shared/{path}\n").as_bytes())
        .unwrap();
    None
}

/// Settings for a property test that runs the same `cases` every time and writes no files.
pub fn proptest_config(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..Config::default() }
}

/// Runs `property` on `cases` inputs, and shrinks the first on which it panics.
///
/// Unlike the body of `proptest!`, it may count the cases that reach a conditional assertion.
#[track_caller]
pub fn check_property<S: Strategy>(cases: u32, inputs: S, property: impl FnMut(S::Value)) {
    let property = RefCell::new(property);
    let result = TestRunner::new(proptest_config(cases)).run(&inputs, |input| {
        property.borrow_mut()(input);
        Ok(())
    });
    if let Err(failure) = result {
        panic!("{failure}");
    }
}

/// Inputs that a generator makes from a random seed.
pub fn generated<T: std::fmt::Debug>(generate: impl Fn(&mut Rng) -> T) -> impl Strategy<Value = T> {
    any::<u64>().no_shrink().prop_map(move |seed| generate(&mut Rng::with_seed(seed)))
}

/// Networks as [`random_network`] makes them. They shrink towards fewer sites and fewer links.
pub fn networks(
    sites: Range<usize>,
    gateways: Range<usize>,
    mean_degree: Range<f64>,
) -> impl Strategy<Value = Network> {
    let seeds = any::<u64>().no_shrink();
    (sites, gateways, mean_degree, seeds).prop_map(|(sites, gateways, mean_degree, seed)| {
        random_network(&mut Rng::with_seed(seed), sites, gateways, mean_degree / sites as f64)
    })
}

impl Network {
    /// [`Network::with_links`] for tests that give sites as plain numbers.
    pub fn with_numbered_links(
        self,
        links: impl IntoIterator<Item = (usize, usize, LinkSpec)>,
    ) -> anyhow::Result<Network> {
        self.with_links(links.into_iter().map(|(a, b, spec)| (a.into(), b.into(), spec)))
    }
}

pub type Row = BTreeMap<String, f64>;

/// The rows of a table of numbers in the reference data; none if that is absent.
pub fn reference_rows(path: &str) -> Vec<Row> {
    let Some(path) = shared(path) else { return Vec::new() };
    let rows: Vec<Row> =
        csv::Reader::from_path(path).unwrap().deserialize().map(Result::unwrap).collect();
    assert!(!rows.is_empty());
    rows
}

#[track_caller]
pub fn assert_close(actual: f64, expected: f64, relative: f64) {
    assert!((actual - expected).abs() <= relative * expected.abs(), "{actual} is not {expected}");
}

/// The network with the default radio and settings.
pub fn managed(network: Network) -> ManagedNetwork {
    ManagedNetwork {
        budgets: equipment().budgets(&network).unwrap(),
        network: network.into(),
        settings: Default::default(),
        removed_sites: BTreeSet::new(),
    }
}

pub fn equipment() -> Equipment {
    Equipment::new(&BTreeMap::new(), Profile::DEFAULT_NAME).unwrap()
}

/// Sites on a floor plan whose ids sort in the order given. The first is a gateway.
pub fn floor_sites(points: &[Point]) -> Vec<Site> {
    let site = |(ix, &[x_m, y_m]): (usize, &Point)| Site {
        gateway: ix == 0,
        ..Site::new(format!("s{ix:05}"), Position::Floor { x_m, y_m })
    };
    points.iter().enumerate().map(site).collect()
}

/// Sites in a square of 3 km, each pair of them a candidate with probability `density`.
pub fn random_network(rng: &mut Rng, sites: usize, gateways: usize, density: f64) -> Network {
    let points: Vec<Point> = (0..sites).map(|_| [rng.f64() * 3e3, rng.f64() * 3e3]).collect();
    let mut all = floor_sites(&points);
    all.iter_mut().enumerate().for_each(|(ix, site)| site.gateway = ix < gateways);
    let pairs = (0..sites).flat_map(|a| (a + 1..sites).map(move |b| (a, b, LinkSpec::default())));
    Network::new(all).unwrap().with_numbered_links(pairs.filter(|_| rng.f64() < density)).unwrap()
}

/// Sites with sector radios here and there, joined by radio links, backups, cables and tunnels.
pub fn mixed_network(rng: &mut Rng, sites: usize) -> Network {
    let gateways = rng.usize(1..3);
    let plain = random_network(rng, sites, gateways, 3.0 / sites as f64);
    let mut links = Vec::new();
    for link in plain.links() {
        let medium =
            [Medium::Cable, Medium::Tunnel].get(rng.usize(..8)).copied().unwrap_or_default();
        links.push((link.a, link.b, LinkSpec { medium, ..LinkSpec::default() }));
        if rng.u8(..5) == 0 {
            let backup =
                LinkSpec { frequency_ghz: Some(5.5), fixed: rng.bool(), ..LinkSpec::default() };
            links.push((link.a, link.b, backup));
        }
    }
    let mut sites = plain.sites().raw.clone();
    for site in sites.iter_mut().filter(|_| rng.u8(..3) == 0) {
        site.sector_radios = vec![AzimuthRange { from_deg: 0.0, to_deg: 240.0 }];
    }
    Network::new(sites).unwrap().with_links(links).unwrap()
}

/// A mesh's state by its definition: remove each site and link, and count the parts.
pub fn brute_force_connectivity(mesh: &Mesh) -> Connectivity {
    let network = mesh.network();
    let (sites, gateways) = (network.sites().len(), network.gateways());
    let labels = |without_site: Option<usize>, without_link: Option<LinkIx>| {
        let links = mesh.links().filter(|&link| Some(link) != without_link);
        let mut edges: Vec<[usize; 2]> =
            links.map(|link| network.links()[link].ends().map(SiteIx::index)).collect();
        if gateways.len() > 1 {
            edges.extend(gateways.iter().map(|&gateway| [gateway.index(), sites]));
        }
        let mut parts = UnionFind::new(sites + 1);
        for [a, b] in
            edges.into_iter().filter(|ends| without_site.is_none_or(|s| !ends.contains(&s)))
        {
            parts.union(a, b);
        }
        parts.into_labeling()
    };
    let whole = labels(None, None);
    let (reached, lost): (Vec<usize>, Vec<usize>) = (0..=sites)
        .partition(|&site| gateways.first().is_some_and(|&g| whole[g.index()] == whole[site]));
    let splits = |site: Option<usize>, link: Option<LinkIx>| {
        let labels = labels(site, link);
        let rest = reached.iter().filter(|&&other| Some(other) != site);
        rest.map(|&other| labels[other]).collect::<BTreeSet<_>>().len() > 1
    };
    Connectivity::from_indexes(
        mesh,
        (0..sites).filter(|&site| splits(Some(site), None)).map(SiteIx::new).collect(),
        mesh.links().filter(|&link| splits(None, Some(link))).collect(),
        lost.into_iter().filter(|&site| site < sites).map(SiteIx::new).collect(),
    )
}

pub fn at(seconds: i64) -> jiff::Timestamp {
    jiff::Timestamp::from_second(seconds).unwrap()
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

pub fn tar(members: &[&[u8]]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (index, &member) in members.iter().enumerate() {
        let mut header = tar::Header::new_gnu();
        header.set_size(member.len() as u64);
        archive.append_data(&mut header, format!("member{index}"), member).unwrap();
    }
    archive.into_inner().unwrap()
}
