//! Reads the links file and the demands file, whose rows each name two sites.

use std::borrow::Cow;
use std::collections::HashMap;
use std::collections::btree_map::{BTreeMap, Entry};

use anyhow::{Context, Result, ensure};
use icu_normalizer::ComposingNormalizerBorrowed;

use super::columns::{
    A, ATTENUATION, B, CAPACITY, CHANNEL, Column, DEMANDS, FIXED, FORBIDDEN, FROM, INSTALLED,
    LINKS, PINNED, PROFILE, RADIO_A, RADIO_B, RATE, TO,
};
use super::table::{Row, Table, required};
use super::text::Document;
use crate::model::network::{Demand, LinkSpec, Network, SiteIx};
use crate::model::units::{Db, Mbps};

pub fn read(
    file: &Document,
    network: &Network,
    warnings: &mut Vec<String>,
) -> Result<Vec<(SiteIx, SiteIx, LinkSpec)>> {
    let table = Table::open(file, &LINKS, warnings)?;
    let mut links = BTreeMap::new();
    let (mut repeats, mut self_links) = (RepeatedWarning::default(), RepeatedWarning::default());
    let sites = SiteLookup::new(network);
    table.map(|row| {
        let (a, b) = (sites.site(row, &A)?, sites.site(row, &B)?);
        if a == b {
            let site = network.id(a);
            self_links
                .add(|| file.at(row.line(), format!("dropped a link from {site:?} to itself")));
            return Ok(());
        }
        let mut spec = spec(row, table.has(&INSTALLED))?;
        ensure!(
            !(spec.pinned && spec.forbidden),
            "the link is both pinned and forbidden; choose one"
        );
        if a > b {
            spec.radios.reverse();
        }
        match links.entry((a.min(b), a.max(b))) {
            Entry::Vacant(entry) => drop(entry.insert((row.line(), spec))),
            Entry::Occupied(first) => {
                let (line, first_spec) = first.get();
                let (a, b) = (network.id(a), network.id(b));
                let again = || format!("the link between {a:?} and {b:?} is also on line {line}");
                ensure!(*first_spec == spec, "{} with different values; keep one row", again());
                repeats.add(|| file.at(row.line(), again() + ", and counts once"));
            }
        }
        Ok(())
    })?;
    warnings.extend([self_links, repeats].into_iter().filter_map(RepeatedWarning::warning));
    if links.is_empty() {
        warnings.push(format!("{} lists no links", file.name));
    }
    Ok(links.into_iter().map(|((a, b), (_, spec))| (a, b, spec)).collect())
}

fn spec(row: &Row, has_installed_column: bool) -> Result<LinkSpec> {
    let fixed = row.flag(&FIXED)?.unwrap_or(false);
    Ok(LinkSpec {
        installed: row.flag(&INSTALLED)?.or(has_installed_column.then_some(fixed)),
        fixed,
        pinned: row.flag(&PINNED)?.unwrap_or(false),
        forbidden: row.flag(&FORBIDDEN)?.unwrap_or(false),
        channel: row.count(&CHANNEL)?.map(|channel| channel as u32),
        radios: [row.count(&RADIO_A)?, row.count(&RADIO_B)?],
        attenuation: row.number(&ATTENUATION)?.map(Db),
        capacity: row.number(&CAPACITY)?.map(Mbps),
        profile: row.name(&PROFILE)?.map(str::to_owned),
    })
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

    fn site(&self, row: &Row, column: &Column) -> Result<SiteIx> {
        let id = required(row.name(column)?, column)?;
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
