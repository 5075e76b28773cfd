//! Reads the links file and the demands file, whose rows each name two sites.

use std::borrow::Cow;
use std::cmp::{Reverse, max_by_key};
use std::collections::BTreeMap;
use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use icu_normalizer::ComposingNormalizerBorrowed;

use super::columns::{
    A, ATTENUATION, B, CAPACITY, CHANNEL, Column, DEMANDS, DEVICE_A, DEVICE_B, FIXED, FORBIDDEN,
    FREQUENCY, FROM, INSTALLED, INTERFACE_A, INTERFACE_B, LINK_GEOHASH, LINK_ID, LINKS, MAC_A,
    MAC_B, MARGIN, MEDIUM, PINNED, POLARISATION, PROFILE, RADIO_A, RADIO_B, RATE, SECTOR_A,
    SECTOR_B, SECTOR_PAIR, SITE_PAIR, STATUS, TO,
};
use super::table::{Row, Table, required};
use super::text::Document;
use crate::files::vocabulary;
use crate::model::network::{Demand, EndGear, Link, LinkSpec, Network, SiteIx, Status};
use crate::model::units::{Db, Mbps};

const MAX_LINKS_OF_A_PAIR: usize = Link::MAX_OF_A_PAIR;

struct ListedLink {
    line: usize,
    /// The site that its row names first.
    from: SiteIx,
    spec: LinkSpec,
}

pub fn read(
    file: &Document,
    network: &Network,
    warnings: &mut Vec<String>,
) -> Result<Vec<(SiteIx, SiteIx, LinkSpec)>> {
    let table = Table::open(file, &LINKS, warnings)?;
    let mut links: BTreeMap<_, Vec<ListedLink>> = BTreeMap::new();
    let (mut repeats, mut self_links) = (RepeatedWarning::default(), RepeatedWarning::default());
    let sites = SiteLookup::new(network);
    table.map(|row| {
        let (a, b) = sites.link_ends(row)?;
        if a == b {
            let site = network.id(a);
            self_links
                .add(|| file.at(row.line(), format!("dropped a link from {site:?} to itself")));
            return Ok(());
        }
        let has_agent = |site: SiteIx| network.sites()[site].url.is_some();
        let spec = spec(row, has_agent(a) || has_agent(b))?;
        ensure!(
            !(spec.pinned && spec.forbidden),
            "the link is both pinned and forbidden; choose one"
        );
        let spec = if a > b { spec.reversed() } else { spec };
        let pair = links.entry((a.min(b), a.max(b))).or_insert_with(|| Vec::with_capacity(1));
        let is_same_link = |ListedLink { spec: known, .. }: &&mut ListedLink| {
            (&known.id, known.medium, known.frequency_ghz)
                == (&spec.id, spec.medium, spec.frequency_ghz)
        };
        let Some(first) = pair.iter_mut().find(is_same_link) else {
            ensure!(
                pair.len() < MAX_LINKS_OF_A_PAIR,
                "two sites can have at most {MAX_LINKS_OF_A_PAIR} links"
            );
            pair.push(ListedLink { line: row.line(), from: a, spec });
            return Ok(());
        };
        if let Some(better) = better_direction(&first.spec, &spec).filter(|_| first.from != a) {
            first.spec = better;
            return Ok(());
        }
        let (a, b, line) = (network.id(a), network.id(b), first.line);
        let again = || format!("the link between {a:?} and {b:?} is also on line {line}");
        ensure!(
            first.spec == spec,
            "{} with different values; keep one row, or give each its own id",
            again()
        );
        repeats.add(|| file.at(row.line(), again() + ", and counts once"));
        Ok(())
    })?;
    warnings.extend([self_links, repeats].into_iter().filter_map(RepeatedWarning::warning));
    if links.is_empty() {
        warnings.push(format!("{} lists no links", file.name));
    }
    warnings.extend(table.take_warnings());
    let of_pair = |((a, b), rows)| with_distinct_names(rows).map(move |spec| (a, b, spec));
    Ok(links.into_iter().flat_map(of_pair).collect())
}

/// Rows that share an id and differ in frequency or medium are told apart by that.
fn with_distinct_names(rows: Vec<ListedLink>) -> impl Iterator<Item = LinkSpec> {
    let labels: Vec<String> =
        rows.iter().filter(|_| rows.len() > 1).map(|row| row.spec.label()).collect();
    rows.into_iter().map(move |ListedLink { mut spec, .. }| {
        if labels.iter().filter(|label| **label == spec.label()).count() > 1 {
            let id = spec.id.take().unwrap_or(spec.medium.to_string());
            let detail =
                spec.frequency_ghz.map_or(spec.medium.to_string(), |ghz| format!("{ghz}GHz"));
            spec.id = Some(format!("{id}-{detail}"));
        }
        spec
    })
}

fn gear(row: &Row, [device, mac, interface]: [&Column; 3]) -> Option<Box<EndGear>> {
    let interface_name = |_: &str| Ok(row.name(interface)?.map(String::from));
    let gear = EndGear {
        device: row.understood(device, str::parse),
        mac: row.understood(mac, str::parse),
        interface: row.understood(interface, interface_name).flatten(),
    };
    gear.boxed()
}

/// `has_agent` tells whether either of its sites has one.
pub fn spec(row: &Row, has_agent: bool) -> Result<LinkSpec> {
    let gear = [[&DEVICE_A, &MAC_A, &INTERFACE_A], [&DEVICE_B, &MAC_B, &INTERFACE_B]]
        .map(|columns| gear(row, columns));
    // A link with a radio to poll is there, and without an agent nothing can turn it.
    let is_polled = gear.iter().flatten().any(|gear| gear.device.is_some());
    let fixed = row.flag(&FIXED)?.unwrap_or(is_polled && !has_agent);
    let (medium, band) = row.understood(&MEDIUM, vocabulary::medium).unwrap_or_default();
    let status = row.understood(&STATUS, vocabulary::status);
    let unless_stated = row.has(&INSTALLED).then_some(fixed || !medium.is_radio());
    let installed = match status {
        Some(Status::Planned | Status::Inactive) => Some(false),
        Some(Status::Active) => row.flag(&INSTALLED)?.or(Some(true)),
        None => row.flag(&INSTALLED)?.or(unless_stated),
    };
    // The planner's channels count from 0, and are no numbers where it has chosen none.
    let channel = if row.has(&LINK_GEOHASH) { None } else { row.count(&CHANNEL)? };
    let name = |column| Ok::<_, anyhow::Error>(row.name(column)?.map(str::to_owned));
    Ok(LinkSpec {
        id: name(&LINK_ID)?,
        medium,
        status: status.unwrap_or_default(),
        installed,
        fixed,
        frequency_ghz: row.understood(&FREQUENCY, vocabulary::frequency_ghz).or(band),
        polarisation: row.understood(&POLARISATION, vocabulary::polarisation),
        margin: row.understood(&MARGIN, |_| row.number(&MARGIN)).flatten().map(Db),
        sectors: planners_sectors(row)
            .map_or([name(&SECTOR_A)?, name(&SECTOR_B)?], |ends| ends.map(Some)),
        gear,
        pinned: row.flag(&PINNED)?.unwrap_or(false),
        forbidden: row.flag(&FORBIDDEN)?.unwrap_or(false),
        channel: channel.map(|channel| channel as u32),
        radios: [row.count(&RADIO_A)?, row.count(&RADIO_B)?],
        attenuation: row.number(&ATTENUATION)?.map(Db),
        capacity: row.number(&CAPACITY)?.map(Mbps),
        profile: name(&PROFILE)?,
    })
}

fn planners_sectors(row: &Row) -> Option<[String; 2]> {
    let cell = row.value(&SECTOR_PAIR).filter(|_| row.has(&LINK_GEOHASH))?;
    let ends: [&str; 2] = cell.split_once("-->")?.into();
    let is_name = |end: &&str| !end.trim().is_empty() && !end.contains(char::is_control);
    ends.iter().all(is_name).then(|| ends.map(|end| end.trim().into()))
}

/// A tool that lists both directions of a link may have chosen only one. The link then has the
/// values of that one.
fn better_direction(one: &LinkSpec, other: &LinkSpec) -> Option<LinkSpec> {
    let rest = |spec: &LinkSpec| LinkSpec {
        status: Status::Active,
        installed: None,
        sectors: [None, None],
        ..spec.clone()
    };
    let merit = |spec: &&LinkSpec| (Reverse(spec.status), spec.sectors.iter().flatten().count());
    let is_one_better = merit(&one) != merit(&other) && rest(one) == rest(other);
    is_one_better.then(|| max_by_key(one, other, merit).clone())
}

pub fn read_demands(
    file: &Document,
    network: &Network,
    warnings: &mut Vec<String>,
) -> Result<Vec<Demand>> {
    let mut lines = HashMap::new();
    let mut repeats = RepeatedWarning::default();
    let sites = SiteLookup::new(network);
    let demands = Table::open(file, &DEMANDS, warnings)?.map(|row| {
        let (from, to) = sites.ends(row, [&FROM, &TO])?;
        if let Some(line) = lines.insert((from, to), row.line()) {
            let (from, to) = (network.id(from), network.id(to));
            repeats.add(|| {
                let again = format!("a demand from {from:?} to {to:?} is also on line {line}");
                file.at(row.line(), again + ", and both count")
            });
        }
        Ok(Demand { from, to, rate: Mbps(required(row.number(&RATE)?, &RATE)?) })
    })?;
    warnings.extend(repeats.warning());
    if demands.is_empty() {
        warnings.push(format!("{} lists no demands", file.name));
    }
    Ok(demands)
}

/// Finds the sites that a row names.
struct SiteLookup<'a> {
    network: &'a Network,
    by_composed_id: HashMap<Cow<'a, str>, SiteIx>,
}

impl<'a> SiteLookup<'a> {
    fn new(network: &'a Network) -> Self {
        let ids = network.sites().iter().map(|site| composed(&site.id));
        SiteLookup { network, by_composed_id: ids.zip(network.site_ixs()).collect() }
    }

    fn ends(&self, row: &Row, [a, b]: [&Column; 2]) -> Result<(SiteIx, SiteIx)> {
        let (a, b) = (self.site(row, a)?, self.site(row, b)?);
        ensure!(
            a != b,
            "both ends are site {:?}; correct one or remove the row",
            self.network.id(a)
        );
        Ok((a, b))
    }

    fn link_ends(&self, row: &Row) -> Result<(SiteIx, SiteIx)> {
        if row.has(&A) && row.has(&B) {
            return Ok((self.site(row, &A)?, self.site(row, &B)?));
        }
        let pair = required(row.value(&SITE_PAIR), &SITE_PAIR)?.split_once("-->");
        let (a, b) = pair.context("site_pair is not understood; write it as a-->b")?;
        Ok((self.find(a.trim())?, self.find(b.trim())?))
    }

    fn site(&self, row: &Row, column: &Column) -> Result<SiteIx> {
        self.find(required(row.name(column)?, column)?)
    }

    fn find(&self, id: &str) -> Result<SiteIx> {
        let site =
            self.network.find(id).or_else(|| self.by_composed_id.get(&*composed(id)).copied());
        site.with_context(|| {
            let nearest = nearest_id(id, self.network);
            format!("site {id:?} is not in the sites file; the nearest id is {nearest:?}")
        })
    }
}

/// Normalises to Unicode NFC. An accent may be saved as part of its letter or after it, and the two
/// forms look the same.
fn composed(id: &str) -> Cow<'_, str> {
    ComposingNormalizerBorrowed::new_nfc().normalize(id)
}

/// Suggests an id for a misspelt one. Letter case and leading zeros only break ties, because
/// spreadsheets often change them.
fn nearest_id<'a>(id: &str, network: &'a Network) -> &'a str {
    let loose = |id: &str| id.trim_start_matches('0').to_lowercase();
    let wanted = loose(id);
    let distance = |known: &&str| {
        (strsim::osa_distance(&wanted, &loose(known)), strsim::osa_distance(id, known))
    };
    network.sites().iter().map(|site| site.id.as_str()).min_by_key(distance).unwrap_or_default()
}

/// Gives one warning for many rows with the same fault. Some tools list every link twice.
#[derive(Default)]
struct RepeatedWarning {
    first: Option<String>,
    count: usize,
}

impl RepeatedWarning {
    fn add(&mut self, message: impl FnOnce() -> String) {
        self.first.get_or_insert_with(message);
        self.count += 1;
    }

    fn warning(self) -> Option<String> {
        self.first.map(|first| match self.count {
            1 => first,
            count => format!("{first} ({count} such rows in all)"),
        })
    }
}
