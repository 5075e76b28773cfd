//! A network as the files that [`super::read`] takes.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use url::Url;

use super::formula::escape;
use crate::model::geo::Position;
use crate::model::network::{Link, Network, Sector, Site};

type Column<'a, T> = (&'static str, &'a dyn Fn(&T) -> Option<String>);

/// Leaves out the columns that are blank throughout, but for the first two.
fn table<T>(rows: &[T], columns: &[Column<T>]) -> Result<Vec<u8>> {
    let is_used = |(at, column): &(usize, &Column<T>)| {
        *at < 2 || rows.iter().any(|row| column.1(row).is_some())
    };
    let used: Vec<&Column<T>> =
        columns.iter().enumerate().filter(is_used).map(|column| column.1).collect();
    let mut csv = csv::Writer::from_writer(Vec::new());
    csv.write_record(used.iter().map(|column| column.0))?;
    for row in rows {
        csv.write_record(used.iter().map(|column| column.1(row).unwrap_or_default()))?;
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

/// Writes `sites.csv` and `links.csv` into a folder, and replaces neither.
pub fn write(network: &Network, folder: &Path) -> Result<()> {
    let on_floor = |site: &Site| match site.position {
        Position::Floor { x_m, y_m } => Some([x_m, y_m]),
        Position::Map(_) => None,
    };
    let along = |site: &Site, axis: usize| {
        number(
            on_floor(site)
                .or(site.position.lat_lon().map(|at| [at.lat, at.lon]))
                .map(|at| at[axis]),
        )
    };
    let [first, second] =
        if network.lat_lons().is_some() { ["lat", "lon"] } else { ["x_m", "y_m"] };
    let sites = table::<Site>(
        &network.sites().raw,
        &[
            ("id", &|site| Some(escape(&site.id))),
            (first, &|site| along(site, 0)),
            (second, &|site| along(site, 1)),
            ("height_m", &|site| number(site.height.map(|height| height.0))),
            ("gateway", &|site| flag(site.gateway).or(Some(String::new()))),
            ("radios", &|site| count(site.radios)),
            ("demand_mbps", &|site| number(site.demand.map(|rate| rate.0))),
            ("url", &|site| site.url.as_ref().map(Url::to_string)),
            ("candidate", &|site| flag(site.candidate)),
            ("profile", &|site| site.profile.as_deref().map(escape)),
            ("sectors", &|site| {
                let range = |sector: &Sector| format!("{}-{}", sector.from_deg, sector.to_deg);
                words(&site.sectors.iter().map(range).collect::<Vec<_>>())
            }),
            ("maintenance", &|site| flag(site.maintenance)),
            ("mobile", &|site| flag(site.mobile)),
            ("aliases", &|site| words(&site.aliases)),
        ],
    )?;
    let links = table::<Link>(
        &network.links().raw,
        &[
            ("a", &|link| Some(escape(network.id(link.a)))),
            ("b", &|link| Some(escape(network.id(link.b)))),
            ("installed", &|link| {
                link.spec.installed.map(|is| if is { "yes" } else { "no" }.into())
            }),
            ("fixed", &|link| flag(link.spec.fixed)),
            ("attenuation_db", &|link| number(link.spec.attenuation.map(|loss| loss.0))),
            ("capacity_mbps", &|link| number(link.spec.capacity.map(|rate| rate.0))),
            ("profile", &|link| link.spec.profile.as_deref().map(escape)),
            ("pinned", &|link| flag(link.spec.pinned)),
            ("forbidden", &|link| flag(link.spec.forbidden)),
            ("channel", &|link| number(link.spec.channel.map(f64::from))),
            ("radio_a", &|link| count(link.spec.radios[0])),
            ("radio_b", &|link| count(link.spec.radios[1])),
        ],
    )?;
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
