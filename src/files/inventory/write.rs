//! Writes a network as the files that [`super::read`] reads.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use url::Url;

use super::formula::escape;
use crate::model::geo::Position;
use crate::model::network::{AzimuthRange, Link, Network, Site, Status};

/// A column's heading, and how to get its cell from a row.
type OutputColumn<'a, T> = (&'static str, &'a dyn Fn(&T) -> Option<String>);

/// Writes a CSV table. A column that is blank in every row is left out, except for the first two.
fn table<T>(rows: &[T], columns: &[OutputColumn<T>]) -> Result<Vec<u8>> {
    let mut used: Vec<&OutputColumn<T>> = columns[..2].iter().collect();
    used.extend(columns[2..].iter().filter(|(_, cell)| rows.iter().any(|row| cell(row).is_some())));
    let mut csv = csv::Writer::from_writer(Vec::new());
    csv.write_record(used.iter().map(|(heading, _)| heading))?;
    for row in rows {
        csv.write_record(used.iter().map(|(_, cell)| cell(row).unwrap_or_default()))?;
    }
    Ok(csv.into_inner()?)
}

fn number(value: Option<f64>) -> Option<String> {
    value.map(|value| value.to_string())
}

fn flag(value: bool) -> Option<String> {
    value.then(|| "yes".into())
}

fn count(value: Option<usize>) -> Option<String> {
    value.map(|value| value.to_string())
}

fn words(words: &[String]) -> Option<String> {
    Some(escape(&words.join(" "))).filter(|text| !text.is_empty())
}

fn ranges(ranges: &[AzimuthRange]) -> Option<String> {
    words(&ranges.iter().map(ToString::to_string).collect::<Vec<_>>())
}

fn lower_case(word: impl std::fmt::Debug) -> String {
    format!("{word:?}").to_lowercase()
}

fn sites_table(network: &Network) -> Result<Vec<u8>> {
    let coordinates = |site: &Site| match site.position {
        Position::Floor { x_m, y_m } => [x_m, y_m],
        Position::Map(at) => [at.lat, at.lon],
    };
    let [first, second] =
        if network.lat_lons().is_some() { ["lat", "lon"] } else { ["x_m", "y_m"] };
    table::<Site>(
        &network.sites().raw,
        &[
            ("id", &|site| Some(escape(&site.id))),
            (first, &|site| Some(coordinates(site)[0].to_string())),
            (second, &|site| Some(coordinates(site)[1].to_string())),
            ("height_m", &|site| number(site.height.map(|height| height.0))),
            ("antenna_height_m", &|site| number(site.antenna_height.map(|height| height.0))),
            // This column is always written, so that the user can mark a gateway in it.
            ("gateway", &|site| flag(site.gateway).or(Some(String::new()))),
            ("radios", &|site| count(site.radios)),
            ("demand_mbps", &|site| number(site.demand.map(|rate| rate.0))),
            ("url", &|site| site.url.as_ref().map(Url::to_string)),
            ("router", &|site| site.router.as_ref().map(ToString::to_string)),
            ("candidate", &|site| flag(site.candidate)),
            ("profile", &|site| site.profile.as_deref().map(escape)),
            ("sectors", &|site| ranges(&site.fields_of_view)),
            ("sector_radios", &|site| ranges(&site.sector_radios)),
            ("status", &|site| site.is_inactive.then(|| "inactive".into())),
            ("located", &|site| (!site.is_located).then(|| "no".into())),
            ("maintenance", &|site| flag(site.maintenance)),
            ("mobile", &|site| flag(site.mobile)),
            ("aliases", &|site| words(&site.aliases)),
        ],
    )
}

fn links_table(network: &Network) -> Result<Vec<u8>> {
    // A link of which nothing is said counts as up, but a blank in this column would mean no.
    let has_installed = network.links().iter().any(|link| link.spec.installed.is_some());
    let device = |link: &Link, site| Some(link.device(site)?.to_string());
    let mac = |link: &Link, site| Some(link.gear(site)?.mac?.to_string());
    let interface = |link: &Link, site| link.gear(site)?.interface.as_deref().map(escape);
    table::<Link>(
        &network.links().raw,
        &[
            ("a", &|link| Some(escape(network.id(link.a)))),
            ("b", &|link| Some(escape(network.id(link.b)))),
            ("id", &|link| link.spec.id.as_deref().map(escape)),
            ("medium", &|link| {
                (!link.spec.medium.is_radio()).then(|| link.spec.medium.to_string())
            }),
            ("status", &|link| {
                (link.spec.status != Status::Active).then(|| lower_case(link.spec.status))
            }),
            ("frequency_ghz", &|link| number(link.spec.frequency_ghz)),
            ("polarisation", &|link| link.spec.polarisation.map(lower_case)),
            ("margin_db", &|link| number(link.spec.margin.map(|margin| margin.0))),
            ("sector_a", &|link| link.spec.sectors[0].as_deref().map(escape)),
            ("sector_b", &|link| link.spec.sectors[1].as_deref().map(escape)),
            ("installed", &|link| {
                let word = if link.spec.installed == Some(false) { "no" } else { "yes" };
                has_installed.then(|| word.into())
            }),
            // A blank would mean yes for a link that is polled.
            ("fixed", &|link| {
                let is_polled = link.ends().iter().any(|&end| link.device(end).is_some());
                flag(link.spec.fixed).or(is_polled.then(|| "no".into()))
            }),
            ("attenuation_db", &|link| number(link.spec.attenuation.map(|loss| loss.0))),
            ("capacity_mbps", &|link| number(link.spec.capacity.map(|rate| rate.0))),
            ("profile", &|link| link.spec.profile.as_deref().map(escape)),
            ("pinned", &|link| flag(link.spec.pinned)),
            ("forbidden", &|link| flag(link.spec.forbidden)),
            ("channel", &|link| number(link.spec.channel.map(f64::from))),
            ("radio_a", &|link| count(link.spec.radios[0])),
            ("radio_b", &|link| count(link.spec.radios[1])),
            ("device_a", &|link| device(link, link.a)),
            ("device_b", &|link| device(link, link.b)),
            ("mac_a", &|link| mac(link, link.a)),
            ("mac_b", &|link| mac(link, link.b)),
            ("interface_a", &|link| interface(link, link.a)),
            ("interface_b", &|link| interface(link, link.b)),
        ],
    )
}

/// Writes `sites.csv` and `links.csv` into a folder. It is an error if either exists.
pub fn write(network: &Network, folder: &Path) -> Result<()> {
    let (sites, links) = (sites_table(network)?, links_table(network)?);
    let files = [(folder.join("sites.csv"), sites), (folder.join("links.csv"), links)];
    for (path, _) in &files {
        ensure!(
            !path.exists(),
            "{} is already there; move it, or name another folder",
            path.display()
        );
    }
    for (path, bytes) in files {
        let written = std::fs::create_dir_all(folder).and_then(|()| std::fs::write(&path, bytes));
        written.with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}
