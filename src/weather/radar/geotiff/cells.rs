//! The numbers in a TIFF file's strips or tiles.

use std::borrow::Cow;
use std::io::Cursor;

use anyhow::{Context, Result, bail, ensure};
use tiff::ColorType;
use tiff::decoder::{ChunkType, Decoder, DecodingResult};
use tiff::tags::Tag;

use crate::weather::radar::grid::{MAX_CELLS, Window};
use crate::weather::radar::quantity::Converter;

pub const DAMAGED: &str =
    "the TIFF file is truncated, damaged, or packed in a way that is not supported";

pub type Tiff<'a> = Decoder<Cursor<Cow<'a, [u8]>>>;

pub fn open(bytes: &[u8]) -> Result<Tiff<'_>> {
    let mut tiff = Decoder::new(Cursor::new(Cow::from(bytes))).context(DAMAGED)?;
    if let Some(plain) = without_colours(&mut tiff, bytes) {
        tiff = Decoder::new(Cursor::new(Cow::from(plain))).context(DAMAGED)?;
    }
    let is_numbers = matches!(
        tiff.colortype(),
        Ok(ColorType::Gray(8..) | ColorType::Multiband { num_samples: 1, bit_depth: 8.. })
    );
    ensure!(
        is_numbers,
        "the TIFF file is a picture or has several bands; only one band of numbers is read"
    );
    // A cut would go unnoticed if it spared the chunks that are read.
    let (offsets, sizes) = chunks(&mut tiff);
    let mut ends = offsets.iter().zip(sizes).map(|(offset, size)| offset.saturating_add(size));
    ensure!(ends.all(|end| end <= bytes.len() as u64), "the TIFF file is truncated");
    Ok(tiff)
}

/// Where each strip or tile starts, and how long it is.
fn chunks(tiff: &mut Tiff) -> (Vec<u64>, Vec<u64>) {
    let tags = match tiff.get_chunk_type() {
        ChunkType::Strip => [Tag::StripOffsets, Tag::StripByteCounts],
        ChunkType::Tile => [Tag::TileOffsets, Tag::TileByteCounts],
    };
    tags.map(|tag| tiff.get_tag_u64_vec(tag).unwrap_or_default()).into()
}

/// A copy that calls the cells plain grey, if the file says to show them by a colour table or
/// with zero as white. The library would refuse the one and invert the other.
fn without_colours(tiff: &mut Tiff, bytes: &[u8]) -> Option<Vec<u8>> {
    let shown = tiff.get_tag_unsigned::<u16>(Tag::PhotometricInterpretation).ok();
    shown.filter(|shown| [0, 3].contains(shown))?;
    let short =
        |value: u16| if bytes[0] == b'I' { value.to_le_bytes() } else { value.to_be_bytes() };
    // The size of a directory's count and of each entry, and where in that its value is.
    let [count, entry, value] = if bytes[2..4] == short(43) { [8, 20, 12] } else { [2, 12, 8] };
    let first = usize::try_from(tiff.ifd_pointer()?.0).ok()? + count;
    let tag = short(Tag::PhotometricInterpretation.to_u16());
    let at = bytes.get(first..)?.chunks_exact(entry).position(|entry| entry.starts_with(&tag))?;
    let mut plain = bytes.to_vec();
    plain[first + at * entry + value..][..2].copy_from_slice(&short(1));
    Some(plain)
}

/// Whether a further image says which cells hold data. Overviews may come before it.
pub fn has_mask(tiff: &mut Tiff) -> bool {
    let mut next = tiff.image_ifd().directory().next();
    (0..64).any(|_| {
        let Some(directory) = next.take().and_then(|at| tiff.read_directory(at).ok()) else {
            return false;
        };
        next = directory.next();
        let kind = tiff.read_directory_tags(&directory).get_tag_u32(Tag::NewSubfileType);
        kind.is_ok_and(|kind| kind & 4 != 0)
    })
}

/// Unpacks only the tiles or strips that the window touches.
pub fn read(
    tiff: &mut Tiff,
    [rows, cols]: [usize; 2],
    window: &Window,
    converter: &Converter,
    no_data: Option<f64>,
) -> Result<Vec<f32>> {
    let (width, height) = tiff.chunk_dimensions();
    let (width, height) = (width as usize, height as usize);
    ensure!(width > 0 && height > 0, DAMAGED);
    let downs = window.rows.start / height..window.rows.end.div_ceil(height);
    let acrosses = window.cols.start / width..window.cols.end.div_ceil(width);
    let sides = [downs.len(), acrosses.len(), width, height.min(rows)];
    let cells = sides.into_iter().fold(1, usize::saturating_mul);
    ensure!(cells <= 2 * MAX_CELLS, "the TIFF file's tiles are far larger than its map");
    let cell_bytes = usize::from(tiff.colortype().context(DAMAGED)?.bit_depth()) / 8;
    let (_, sizes) = chunks(tiff);
    let mut rates = vec![f32::NAN; window.rows.len() * window.cols.len()];
    for down in downs {
        for across in acrosses.clone() {
            let index = u32::try_from(down * cols.div_ceil(width) + across)?;
            let chunk = if sizes.get(index as usize) == Some(&0) {
                // GDAL leaves out a chunk that is all no-data, or all zero where there is no such code.
                vec![converter.rate(no_data.unwrap_or(0.0)); width * height.min(rows)]
            } else {
                // At its full width. Row by row, as at the edge, the library loses the end of some LZW streams.
                let mut raw = DecodingResult::U8(Vec::new());
                tiff.read_chunk_to_buffer(&mut raw, index, width * cell_bytes).context(DAMAGED)?;
                chunk_rates(raw, converter, no_data)?
            };
            let (left, right) =
                (window.cols.start.max(across * width), window.cols.end.min((across + 1) * width));
            for row in
                window.rows.start.max(down * height)..window.rows.end.min((down + 1) * height)
            {
                let from = (row - down * height) * width + left - across * width;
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
