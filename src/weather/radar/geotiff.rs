//! GeoTIFF with one band of numbers, described by GDAL's tags or by the user.

mod cells;

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail, ensure};
use jiff::civil::DateTime;
use jiff::tz::Offset;
use tiff::tags::Tag;

use super::grid::Window;
use super::quantity::{Converter, Encoding};
use super::raster::{Order, Raster, Source};
use super::{Grid, Hints};
use cells::{DAMAGED, Tiff};

const GDAL_METADATA: Tag = Tag::Unknown(42_112);

pub fn open<'a>(Source { bytes, member, hints }: Source<'a>) -> Result<Raster<'a>> {
    let mut tiff = cells::open(bytes)?;
    let (cols, rows) = tiff.dimensions().context(DAMAGED)?;
    let mut grid = grid(&mut tiff, hints, rows as usize, cols as usize)?;
    let from_south = grid.dy < 0.0;
    if from_south {
        (grid.north, grid.dy) = (grid.north - grid.dy * f64::from(rows), -grid.dy);
    }

    let items = items(&tiff.get_tag_ascii_string(GDAL_METADATA).unwrap_or_default());
    let number = |name: &str| {
        items
            .get(name)
            .map(|item| {
                item.value
                    .parse::<f64>()
                    .with_context(|| format!("the GeoTIFF's {name} is not a number"))
            })
            .transpose()
    };
    let unit = items
        .get("quantity")
        .and_then(|item| item.unit.as_deref())
        .or(items.get("unittype").or(items.get("units")).map(|item| item.value.as_str()));
    let period_unit = items.get("accumulation time").and_then(|item| item.unit.as_deref());
    let seconds = number("accumulation time")?
        .map(|count| (count * if period_unit == Some("min") { 60.0 } else { 3600.0 }) as u32);
    let (quantity, factor) = hints.quantity(unit, seconds)?;
    let tagged =
        tiff.get_tag_ascii_string(Tag::GdalNodata).ok().and_then(|code| code.trim().parse().ok());
    let encoding = Encoding {
        quantity,
        gain: factor
            * number("gain")?.or(number("scale")?).or(number("scale_factor")?).unwrap_or(1.0),
        offset: factor * number("offset")?.or(number("add_offset")?).unwrap_or(0.0),
        no_data: number("nodata")?.or(tagged),
        dry: number("undetect")?,
    };
    ensure!(
        encoding.no_data.is_some() || !cells::has_mask(&mut tiff),
        "the GeoTIFF marks missing cover by a mask, which is not supported; give it a nodata value"
    );
    let time = match items.get("observation time") {
        Some(item) => (DateTime::strptime("%Y%m%d%H%M", item.value.get(..12).unwrap_or_default())
            .and_then(|time| Offset::UTC.to_timestamp(time)))
        .with_context(|| format!("the GeoTIFF's time {:?} cannot be read", item.value))?,
        None => hints.time(member)?,
    };
    let read = Box::new(move |window: &Window, converter: &Converter| {
        cells::read(&mut tiff, [rows as usize, cols as usize], window, converter, encoding.no_data)
    });
    let read = Order { from_south, ..Order::default() }.righted(&grid, read);
    Ok(Raster { time, issued: time, grid, encoding, read })
}

fn grid(tiff: &mut Tiff, hints: &Hints, rows: usize, cols: usize) -> Result<Grid> {
    // After a header, each key is four numbers: its id, where its value is, a count, and the value.
    let keys = tiff.get_tag_u16_vec(Tag::GeoKeyDirectoryTag).unwrap_or_default();
    let key =
        |id: u16| keys.chunks_exact(4).skip(1).find(|key| key[..2] == [id, 0]).map(|key| key[3]);
    let [scale, tie, matrix] =
        [Tag::ModelPixelScaleTag, Tag::ModelTiepointTag, Tag::ModelTransformationTag]
            .map(|tag| tiff.get_tag_f64_vec(tag).unwrap_or_default());
    let (x, y, dx, dy) = match (&scale[..], &tie[..], &matrix[..]) {
        (&[dx, dy, ..], &[col, row, _, x, y, _], _) => (x - col * dx, y + row * dy, dx, dy),
        (_, _, &[dx, 0.0, _, x, 0.0, minus_dy, _, y, ..]) => (x, y, dx, -minus_dy),
        (_, _, [_, ..]) => {
            bail!("the GeoTIFF is turned against its projection, which is not supported")
        }
        _ => return hints.grid(rows, cols),
    };
    let (model, raster, geographic, projected) = (key(1024), key(1025), key(2048), key(3072));
    let code = if model == Some(2) { geographic } else { projected };
    // 32767 stands for a projection that is spelt out in further keys.
    let proj = code
        .filter(|code| (1..32_767).contains(code))
        .map_or_else(|| hints.projection(), |code| Ok(format!("EPSG:{code}")))?;
    let to_corner = if raster == Some(2) { 0.5 } else { 0.0 };
    Ok(Grid { proj, rows, cols, west: x - to_corner * dx, north: y + to_corner * dy, dx, dy })
}

struct Item {
    value: String,
    unit: Option<String>,
}

/// The `<Item>`s of GDAL's XML by their names in lower case. FMI nests one escaped document in another.
fn items(xml: &str) -> BTreeMap<String, Item> {
    let xml =
        xml.replace("&amp;", "&").replace("&lt;", "<").replace("&gt;", ">").replace("&quot;", "\"");
    let item = |text: &str| {
        let (head, rest) = text.split_once('>')?;
        let attribute = |name: &str| {
            Some(head.split_once(&format!("{name}=\""))?.1.split_once('"')?.0.to_owned())
        };
        Some((
            attribute("name")?.to_lowercase(),
            Item { value: rest.split_once('<')?.0.trim().into(), unit: attribute("unit") },
        ))
    };
    xml.split("<Item").skip(1).filter_map(item).collect()
}
