//! GeoTIFF with one band of numbers, described by GDAL's tags or by the user.

use std::collections::BTreeMap;
use std::io::Cursor;

use anyhow::{Context, Result, bail, ensure};
use jiff::civil::DateTime;
use jiff::tz::Offset;
use tiff::ColorType;
use tiff::decoder::{Decoder, DecodingResult};
use tiff::tags::Tag;

use super::grid::Window;
use super::quantity::{Converter, Encoding};
use super::raster::{Raster, Source};
use super::{Grid, Hints};

const DAMAGED: &str =
    "the TIFF file is truncated, damaged, or packed in a way that is not supported";
const GDAL_METADATA: Tag = Tag::Unknown(42_112);

type Tiff<'a> = Decoder<Cursor<&'a [u8]>>;

pub fn open<'a>(Source { bytes, member, hints }: Source<'a>) -> Result<Raster<'a>> {
    let mut tiff = Decoder::new(Cursor::new(bytes)).context(DAMAGED)?;
    let (cols, rows) = tiff.dimensions().context(DAMAGED)?;
    let is_numbers = matches!(
        tiff.colortype(),
        Ok(ColorType::Gray(8..) | ColorType::Multiband { num_samples: 1, .. })
    );
    ensure!(
        is_numbers,
        "the TIFF file is a picture or has several bands; only one band of numbers is read"
    );
    ensure_whole(&mut tiff, bytes.len())?;
    let grid = grid(&mut tiff, hints, rows as usize, cols as usize)?;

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
        gain: factor * number("gain")?.or(number("scale")?).unwrap_or(1.0),
        offset: factor * number("offset")?.unwrap_or(0.0),
        no_data: number("nodata")?.or(tagged),
        dry: number("undetect")?,
    };
    let time = match items.get("observation time") {
        Some(item) => (DateTime::strptime("%Y%m%d%H%M", item.value.get(..12).unwrap_or_default())
            .and_then(|time| Offset::UTC.to_timestamp(time)))
        .with_context(|| format!("the GeoTIFF's time {:?} cannot be read", item.value))?,
        None => hints.time(member)?,
    };
    let read = Box::new(move |window: &Window, converter: &Converter| {
        read(&mut tiff, cols as usize, window, converter, encoding.no_data)
    });
    Ok(Raster { time, issued: time, grid, encoding, read })
}

/// A cut would go unnoticed if it spared the chunks that are read.
fn ensure_whole(tiff: &mut Tiff, length: usize) -> Result<()> {
    for (offsets, sizes) in
        [(Tag::StripOffsets, Tag::StripByteCounts), (Tag::TileOffsets, Tag::TileByteCounts)]
    {
        let [offsets, sizes] =
            [offsets, sizes].map(|tag| tiff.get_tag_u64_vec(tag).unwrap_or_default());
        ensure!(
            offsets
                .iter()
                .zip(sizes)
                .all(|(offset, size)| offset.saturating_add(size) <= length as u64),
            "the TIFF file is truncated"
        );
    }
    Ok(())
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

/// Unpacks only the tiles or strips that the window touches.
fn read(
    tiff: &mut Tiff,
    cols: usize,
    window: &Window,
    converter: &Converter,
    no_data: Option<f64>,
) -> Result<Vec<f32>> {
    let (width, height) = tiff.chunk_dimensions();
    let (width, height) = (width as usize, height as usize);
    ensure!(width > 0 && height > 0, DAMAGED);
    let mut rates = vec![f32::NAN; window.rows.len() * window.cols.len()];
    for down in window.rows.start / height..window.rows.end.div_ceil(height) {
        for across in window.cols.start / width..window.cols.end.div_ceil(width) {
            let index = u32::try_from(down * cols.div_ceil(width) + across)?;
            let chunk = chunk_rates(tiff.read_chunk(index).context(DAMAGED)?, converter, no_data)?;
            let stride = tiff.chunk_data_dimensions(index).0 as usize;
            let (left, right) =
                (window.cols.start.max(across * width), window.cols.end.min((across + 1) * width));
            for row in
                window.rows.start.max(down * height)..window.rows.end.min((down + 1) * height)
            {
                let from = (row - down * height) * stride + left - across * width;
                let to = (row - window.rows.start) * window.cols.len() + left - window.cols.start;
                rates[to..][..right - left]
                    .copy_from_slice(chunk.get(from..from + right - left).context(DAMAGED)?);
            }
        }
    }
    Ok(rates)
}

fn chunk_rates(
    chunk: DecodingResult,
    converter: &Converter,
    no_data: Option<f64>,
) -> Result<Vec<f32>> {
    fn all<T: Into<f64>>(values: Vec<T>, converter: &Converter) -> Vec<f32> {
        values.into_iter().map(|raw| converter.rate(raw.into())).collect()
    }
    Ok(match chunk {
        DecodingResult::U8(values) => all(values, converter),
        DecodingResult::I8(values) => all(values, converter),
        DecodingResult::U16(values) => all(values, converter),
        DecodingResult::I16(values) => all(values, converter),
        DecodingResult::U32(values) => all(values, converter),
        DecodingResult::I32(values) => all(values, converter),
        DecodingResult::F64(values) => all(values, converter),
        // The code is text, and so has more digits than the cells that hold it.
        DecodingResult::F32(values) => {
            let code = no_data.map(|code| code as f32);
            all(
                values
                    .into_iter()
                    .map(|raw| if Some(raw) == code { f32::NAN } else { raw })
                    .collect(),
                converter,
            )
        }
        _ => bail!("the TIFF file's cells are of a number type that is not supported"),
    })
}
