//! Reads ODIM HDF5, the format of OPERA and of most European weather services.

mod placement;

use anyhow::{Context, Result, bail, ensure};
use jiff::civil::DateTime;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

use super::attributes::Attributes;
use super::hdf5::File;
use super::quantity::{Converter, Encoding, Quantity};
use super::raster::{COLUMN_MAXIMUM, NotRain, Raster};

/// These are in order of preference. A service's own rain estimate is better than our Z-R relation.
pub const QUANTITIES: [&str; 6] = ["RATE", "ACRR", "DBZH", "DBZV", "DBZ", "TH"];

/// A scan starts within a cycle of its nominal time. A data set that starts later is a forecast.
const MIN_FORECAST_LEAD: SignedDuration = SignedDuration::from_mins(5);

/// One `/datasetN/dataM` that holds rain.
struct Layer {
    dataset: String,
    data: String,
    what: Attributes,
    quantity: &'static str,
}

pub fn known_quantity(name: &str) -> Option<&'static str> {
    QUANTITIES.into_iter().find(|known| *known == name)
}

pub fn unit_of(quantity: &str) -> &'static str {
    match quantity {
        "RATE" => "mm/h",
        "ACRR" => "mm",
        _ => "dBZ",
    }
}

pub fn is_column_maximum(product: &str) -> bool {
    ["MAX", "CMAX"].contains(&product)
}

/// Returns every layer that has the file's most preferred quantity.
pub fn open(file: &File) -> Result<Vec<Raster<'static>>> {
    let root = file.attributes(&["what"])?;
    match root.text("object").as_deref() {
        Some("COMP" | "IMAGE" | "CVOL") | None => {}
        Some(object @ ("PVOL" | "SCAN" | "RAY" | "AZIM" | "ELEV")) => bail!(
            "the file is polar ODIM data of one radar ({object}), not a map; \
             use the service's composite (COMP or IMAGE)"
        ),
        Some(object) => bail!("the ODIM object {object:?} is not a map; use a COMP or IMAGE"),
    }

    let mut rasters = best_layers(file)?.into_iter().map(|layer| raster(file, &root, layer));
    // A further layer that is no map, such as a side view, takes nothing from the first.
    let first = rasters.next().transpose()?;
    Ok(first.into_iter().chain(rasters.flatten()).collect())
}

fn raster(file: &File, root: &Attributes, layer: Layer) -> Result<Raster<'static>> {
    let Layer { dataset, data, what, quantity } = layer;
    let (time, quantity) = time_and_quantity(root, &what, quantity)?;
    let image = file.image(&format!("{data}/data"))?;
    let place = [&format!("{data}/where"), &format!("{dataset}/where"), "where"];
    let grid = placement::grid(&file.attributes(&place)?, image.rows, image.cols)
        .context("the ODIM map cannot be placed")?;
    let encoding = Encoding {
        quantity,
        gain: what.number("gain")?.unwrap_or(1.0),
        offset: what.number("offset")?.unwrap_or(0.0),
        no_data: what.number("nodata")?.map(|code| image.as_stored(code)),
        dry: what.number("undetect")?.map(|code| image.as_stored(code)),
    };
    let read = Box::new(move |window: &_, converter: &Converter| {
        image.read(window, |raw| converter.rate(raw))
    });
    let issued = self::time(root, "").map_or(time, |nominal| nominal.min(time));
    let is_maximum = what.text("product").is_some_and(|product| is_column_maximum(&product));
    let warning = (is_maximum && quantity == Quantity::Reflectivity).then_some(COLUMN_MAXIMUM);
    Ok(Raster { time, issued, grid, encoding, read, warning })
}

fn best_layers(file: &File) -> Result<Vec<Layer>> {
    let (mut rain, mut others) = (Vec::new(), Vec::new());
    for dataset in numbered_groups(file, "", "dataset")? {
        for data in numbered_groups(file, &dataset, "data")? {
            // An attribute of an inner group overrides that of an outer one. Denmark puts the
            // quantity on the group itself, or calls it the product.
            let paths = [&format!("{data}/what"), &data, &format!("{dataset}/what"), "what"];
            let what = file.attributes(&paths)?;
            let name = what
                .text("quantity")
                .or(what.text("product"))
                .unwrap_or_else(|| "no quantity".into());
            match known_quantity(&name) {
                Some(quantity) => {
                    rain.push(Layer { dataset: dataset.clone(), data, what, quantity })
                }
                None if others.contains(&name) => {}
                None => others.push(name),
            }
        }
    }
    let best = QUANTITIES
        .into_iter()
        .find(|&quantity| rain.iter().any(|layer| layer.quantity == quantity));
    let best = best.ok_or_else(|| {
        NotRain(format!(
            "the ODIM file holds no rain, only {others:?}; use a RATE, ACRR or DBZH product"
        ))
    })?;
    rain.retain(|layer| layer.quantity == best);
    Ok(rain)
}

/// Returns the paths of the groups `prefix1`, `prefix2` and so on, in numerical order.
fn numbered_groups(file: &File, parent: &str, prefix: &str) -> Result<Vec<String>> {
    let number = |name: String| {
        Some((name.strip_prefix(prefix)?.parse::<u32>().ok()?, format!("{parent}/{name}")))
    };
    let mut groups: Vec<_> = file.groups(parent)?.into_iter().filter_map(number).collect();
    groups.sort();
    Ok(groups.into_iter().map(|(_, path)| path).collect())
}

fn time_and_quantity(
    root: &Attributes,
    what: &Attributes,
    name: &str,
) -> Result<(Timestamp, Quantity)> {
    let (nominal, start, end) = (time(root, ""), time(what, "start"), time(what, "end"));
    let quantity = match name {
        "ACRR" => {
            const NEEDED: &str = "an ODIM accumulation needs its period to become a rate";
            let (start, end) = (start.context(NEEDED)?, end.context(NEEDED)?);
            ensure!(start < end, "{NEEDED}, but this one runs from {start} to {end}");
            let seconds = end.duration_since(start).as_secs().try_into().context(NEEDED)?;
            return Ok((end, Quantity::Depth { seconds }));
        }
        "RATE" => Quantity::Rate,
        _ => Quantity::Reflectivity,
    };
    let time = match (nominal, start, end) {
        (Ok(nominal), Ok(start), Ok(end)) if start.duration_since(nominal) >= MIN_FORECAST_LEAD => {
            end
        }
        (Err(_), _, Ok(end)) => end,
        (nominal, ..) => nominal?,
    };
    Ok((time, quantity))
}

/// Reads a pair such as `startdate` (YYYYMMDD) and `starttime` (HHMMSS), which are in UTC.
fn time(what: &Attributes, prefix: &str) -> Result<Timestamp> {
    let text = |name: &str| {
        what.text(&format!("{prefix}{name}"))
            .with_context(|| format!("the ODIM attribute what/{prefix}{name} is missing"))
    };
    // ISO 8601's basic form, in which the seconds may be left out.
    let text = format!("{}T{}", text("date")?, text("time")?);
    text.parse::<DateTime>().and_then(|time| Offset::UTC.to_timestamp(time)).with_context(|| {
        format!("the ODIM attributes {prefix}date and {prefix}time, {text:?}, are not a time")
    })
}
