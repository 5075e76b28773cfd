//! Reads the numbers in a TIFF file's chunks, which are strips or tiles.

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

// Values of the tag PhotometricInterpretation.
const WHITE_IS_ZERO: u16 = 0;
const BLACK_IS_ZERO: u16 = 1;
const PALETTE: u16 = 3;

/// A flag in the tag NewSubfileType.
const TRANSPARENCY_MASK: u32 = 4;

pub type Tiff<'a> = Decoder<Cursor<Cow<'a, [u8]>>>;

pub fn open(bytes: &[u8]) -> Result<Tiff<'_>> {
    let mut tiff = Decoder::new(Cursor::new(Cow::from(bytes))).context(DAMAGED)?;
    if let Some(plain) = as_greyscale(&mut tiff, bytes) {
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
    // Truncation would otherwise go unnoticed if it spared the chunks that are read.
    let (offsets, sizes) = chunks(&mut tiff);
    let mut ends = offsets.iter().zip(sizes).map(|(offset, size)| offset.saturating_add(size));
    ensure!(ends.all(|end| end <= bytes.len() as u64), "the TIFF file is truncated");
    Ok(tiff)
}

/// Returns where each chunk starts, and how long it is.
fn chunks(tiff: &mut Tiff) -> (Vec<u64>, Vec<u64>) {
    let tags = match tiff.get_chunk_type() {
        ChunkType::Strip => [Tag::StripOffsets, Tag::StripByteCounts],
        ChunkType::Tile => [Tag::TileOffsets, Tag::TileByteCounts],
    };
    tags.map(|tag| tiff.get_tag_u64_vec(tag).unwrap_or_default()).into()
}

/// If the file has a colour table or shows zero as white, returns a copy that is marked as plain
/// greyscale. The library would refuse the first kind, and invert the values of the second.
fn as_greyscale(tiff: &mut Tiff, bytes: &[u8]) -> Option<Vec<u8>> {
    let photometric = tiff.get_tag_unsigned::<u16>(Tag::PhotometricInterpretation).ok();
    photometric.filter(|photometric| [WHITE_IS_ZERO, PALETTE].contains(photometric))?;
    let short =
        |value: u16| if bytes[0] == b'I' { value.to_le_bytes() } else { value.to_be_bytes() };
    // These are the sizes of a directory's count and of each entry, and the offset of an entry's
    // value. Version 43 is BigTIFF.
    let [count, entry, value] = if bytes[2..4] == short(43) { [8, 20, 12] } else { [2, 12, 8] };
    let first = usize::try_from(tiff.ifd_pointer()?.0).ok()? + count;
    let tag = short(Tag::PhotometricInterpretation.to_u16());
    let at = bytes.get(first..)?.chunks_exact(entry).position(|entry| entry.starts_with(&tag))?;
    let mut plain = bytes.to_vec();
    plain[first + at * entry + value..][..2].copy_from_slice(&short(BLACK_IS_ZERO));
    Some(plain)
}

/// Returns whether the file has a mask image that says which cells hold data. Overview images may
/// come before it.
pub fn has_mask(tiff: &mut Tiff) -> bool {
    let mut next = tiff.image_ifd().directory().next();
    (0..64).any(|_| {
        let Some(directory) = next.take().and_then(|at| tiff.read_directory(at).ok()) else {
            return false;
        };
        next = directory.next();
        let kind = tiff.read_directory_tags(&directory).get_tag_u32(Tag::NewSubfileType);
        kind.is_ok_and(|kind| kind & TRANSPARENCY_MASK != 0)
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
    let chunk_rows = window.rows.start / height..window.rows.end.div_ceil(height);
    let chunk_cols = window.cols.start / width..window.cols.end.div_ceil(width);
    let sides = [chunk_rows.len(), chunk_cols.len(), width, height.min(rows)];
    let cells = sides.into_iter().fold(1, usize::saturating_mul);
    ensure!(cells <= 2 * MAX_CELLS, "the TIFF file's tiles are far larger than its map");
    let cell_bytes = usize::from(tiff.colortype().context(DAMAGED)?.bit_depth()) / 8;
    let (_, sizes) = chunks(tiff);
    let mut rates = vec![f32::NAN; window.rows.len() * window.cols.len()];
    for chunk_row in chunk_rows {
        for chunk_col in chunk_cols.clone() {
            let index = u32::try_from(chunk_row * cols.div_ceil(width) + chunk_col)?;
            let chunk = if sizes.get(index as usize) == Some(&0) {
                // GDAL leaves out a chunk that is all no-data, or all zero if there is no such
                // code.
                vec![converter.rate(no_data.unwrap_or(0.0)); width * height.min(rows)]
            } else {
                // Read the chunk at its full width. If the library crops it to the map's edge, it
                // reads row by row and loses the end of some LZW streams.
                let mut raw = DecodingResult::U8(Vec::new());
                tiff.read_chunk_to_buffer(&mut raw, index, width * cell_bytes).context(DAMAGED)?;
                chunk_rates(raw, converter, no_data)?
            };
            copy_overlap(
                &chunk,
                [chunk_row * height, chunk_col * width],
                [height, width],
                window,
                &mut rates,
            )?;
        }
    }
    Ok(rates)
}

/// Copies the part of a chunk that lies in the window into the window's `rates`.
fn copy_overlap(
    chunk: &[f32],
    [top, left]: [usize; 2],
    [height, width]: [usize; 2],
    window: &Window,
    rates: &mut [f32],
) -> Result<()> {
    let rows = window.rows.start.max(top)..window.rows.end.min(top + height);
    let cols = window.cols.start.max(left)..window.cols.end.min(left + width);
    for row in rows {
        let from = (row - top) * width + cols.start - left;
        let to = (row - window.rows.start) * window.cols.len() + cols.start - window.cols.start;
        let line = chunk.get(from..from + cols.len()).context(DAMAGED)?;
        rates[to..][..cols.len()].copy_from_slice(line);
    }
    Ok(())
}

fn chunk_rates(
    chunk: DecodingResult,
    converter: &Converter,
    no_data: Option<f64>,
) -> Result<Vec<f32>> {
    fn convert<T: Into<f64>>(values: Vec<T>, converter: &Converter) -> Vec<f32> {
        values.into_iter().map(|raw| converter.rate(raw.into())).collect()
    }
    Ok(match chunk {
        DecodingResult::U8(values) => convert(values, converter),
        DecodingResult::I8(values) => convert(values, converter),
        DecodingResult::U16(values) => convert(values, converter),
        DecodingResult::I16(values) => convert(values, converter),
        DecodingResult::U32(values) => convert(values, converter),
        DecodingResult::I32(values) => convert(values, converter),
        DecodingResult::F64(values) => convert(values, converter),
        // The no-data code is stored as text, so it must be rounded to match the cells.
        DecodingResult::F32(values) => {
            let code = no_data.map(|code| code as f32);
            let masked =
                values.into_iter().map(|raw| if Some(raw) == code { f32::NAN } else { raw });
            convert(masked.collect(), converter)
        }
        _ => bail!("the TIFF file's cells are of a number type that is not supported"),
    })
}
