//! Reads a GeoTIFF with one band of numbers, whose meaning comes from GDAL's tags or the user.

mod cells;

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail, ensure};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use tiff::tags::Tag;

use super::grid::Window;
use super::quantity::{Converter, Encoding};
use super::raster::{CellOrder, Raster, Source};
use super::{Grid, Hints};
use cells::{DAMAGED, Tiff};

const GDAL_METADATA: Tag = Tag::Unknown(42_112);

// The ids and values of geo keys, from the GeoTIFF standard.
const MODEL_TYPE_KEY: u16 = 1024;
const RASTER_TYPE_KEY: u16 = 1025;
const GEOGRAPHIC_CRS_KEY: u16 = 2048;
const PROJECTED_CRS_KEY: u16 = 3072;
const MODEL_IS_GEOGRAPHIC: u16 = 2;
const PIXEL_IS_POINT: u16 = 2;
const USER_DEFINED: u16 = 32_767;

pub fn open<'a>(Source { bytes, member, hints }: Source<'a>) -> Result<Raster<'a>> {
    let mut tiff = cells::open(bytes)?;
    let (cols, rows) = tiff.dimensions().context(DAMAGED)?;
    let mut grid = grid(&mut tiff, hints, rows as usize, cols as usize)?;
    let from_south = grid.dy < 0.0;
    if from_south {
        (grid.north, grid.dy) = (grid.north - grid.dy * f64::from(rows), -grid.dy);
    }

    let metadata = Metadata::parse(&tiff.get_tag_ascii_string(GDAL_METADATA).unwrap_or_default());
    let no_data_tag = tiff.get_tag_ascii_string(Tag::GdalNodata).unwrap_or_default();
    let encoding = metadata.encoding(hints, no_data_tag.trim().parse().ok())?;
    ensure!(
        encoding.no_data.is_some() || !cells::has_mask(&mut tiff),
        "the GeoTIFF marks missing cover by a mask, which is not supported; give it a nodata value"
    );
    let time = metadata.time().unwrap_or_else(|| hints.time(member))?;
    let read = Box::new(move |window: &Window, converter: &Converter| {
        cells::read(&mut tiff, [rows as usize, cols as usize], window, converter, encoding.no_data)
    });
    let read = CellOrder { from_south, ..CellOrder::default() }.reordered(&grid, read);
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
    let is_geographic = key(MODEL_TYPE_KEY) == Some(MODEL_IS_GEOGRAPHIC);
    let code = key(if is_geographic { GEOGRAPHIC_CRS_KEY } else { PROJECTED_CRS_KEY });
    // A user-defined projection is spelt out in further keys, which are not supported.
    let proj = code
        .filter(|code| (1..USER_DEFINED).contains(code))
        .map_or_else(|| hints.projection(), |code| Ok(format!("EPSG:{code}")))?;
    let to_corner = if key(RASTER_TYPE_KEY) == Some(PIXEL_IS_POINT) { 0.5 } else { 0.0 };
    Ok(Grid { proj, rows, cols, west: x - to_corner * dx, north: y + to_corner * dy, dx, dy })
}

struct Item {
    value: String,
    unit: Option<String>,
}

/// The `<Item>` elements of GDAL's metadata, by their names in lower case.
struct Metadata(BTreeMap<String, Item>);

impl Metadata {
    /// The text is unescaped first, because the Finnish weather service nests one escaped document
    /// in another.
    fn parse(xml: &str) -> Metadata {
        let xml = xml
            .replace("&amp;", "&")
            .replace("&lt;", "<")
            .replace("&gt;", ">")
            .replace("&quot;", "\"");
        let item = |text: &str| {
            let (start_tag, rest) = text.split_once('>')?;
            let attribute = |name: &str| {
                let (_, from_value) = start_tag.split_once(&format!("{name}=\""))?;
                Some(from_value.split_once('"')?.0.to_owned())
            };
            let value = rest.split_once('<')?.0.trim().into();
            Some((attribute("name")?.to_lowercase(), Item { value, unit: attribute("unit") }))
        };
        Metadata(xml.split("<Item").skip(1).filter_map(item).collect())
    }

    fn text(&self, name: &str) -> Option<&str> {
        Some(&self.0.get(name)?.value)
    }

    fn unit_of(&self, name: &str) -> Option<&str> {
        self.0.get(name)?.unit.as_deref()
    }

    fn number(&self, name: &str) -> Result<Option<f64>> {
        let number = self.text(name).map(str::parse).transpose();
        number.with_context(|| format!("the GeoTIFF's {name} is not a number"))
    }

    fn accumulation_s(&self) -> Result<Option<u32>> {
        let unit_s = if self.unit_of("accumulation time") == Some("min") { 60.0 } else { 3600.0 };
        Ok(self.number("accumulation time")?.map(|count| (count * unit_s) as u32))
    }

    fn encoding(&self, hints: &Hints, no_data_tag: Option<f64>) -> Result<Encoding> {
        let unit = self.unit_of("quantity").or(self.text("unittype")).or(self.text("units"));
        let (quantity, factor) = hints.quantity(unit, self.accumulation_s()?)?;
        let gain = self.number("gain")?.or(self.number("scale")?).or(self.number("scale_factor")?);
        let offset = self.number("offset")?.or(self.number("add_offset")?);
        Ok(Encoding {
            quantity,
            gain: factor * gain.unwrap_or(1.0),
            offset: factor * offset.unwrap_or(0.0),
            no_data: self.number("nodata")?.or(no_data_tag),
            dry: self.number("undetect")?,
        })
    }

    fn time(&self) -> Option<Result<Timestamp>> {
        let text = self.text("observation time")?;
        let time = DateTime::strptime("%Y%m%d%H%M", text.get(..12).unwrap_or_default())
            .and_then(|time| Offset::UTC.to_timestamp(time));
        Some(time.with_context(|| format!("the GeoTIFF's time {text:?} cannot be read")))
    }
}
