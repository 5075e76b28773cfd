//! Reads the numbers in a TIFF file's chunks, which are strips or tiles.

use std::io::{Read, Seek};
use std::iter::StepBy;
use std::ops::Range;

use anyhow::{Context, Error, Result, anyhow, bail, ensure};
use tiff::TiffError;
use tiff::decoder::{ChunkType, Decoder, DecodingResult, Limits};
use tiff::tags::Tag;

use super::{DAMAGED, GeoTiff};
use crate::gis::grid::{Run, Window};

/// Some programs write a whole file as one strip. This is 128 million cells of four bytes.
const MAX_CHUNK_BYTES: usize = 512 << 20;

/// Tiles may reach past the window, but not by so much that a small file takes minutes to unpack.
const MAX_CELLS_UNPACKED: usize = 2_000_000_000;

/// The value of the tag PlanarConfiguration when each band has chunks of its own.
const SEPARATE_BANDS: u16 = 2;

const REPACK: &str = "repack it with gdal_translate -co COMPRESS=DEFLATE -co TILED=YES";

pub fn limits() -> Limits {
    let mut limits = Limits::default();
    limits.decoding_buffer_size = MAX_CHUNK_BYTES;
    limits.intermediate_buffer_size = MAX_CHUNK_BYTES;
    limits
}

pub fn explain(error: TiffError) -> Error {
    match error {
        TiffError::UnsupportedError(cause) => {
            anyhow!("the TIFF file is packed in a way that is not supported ({cause}); {REPACK}")
        }
        TiffError::LimitsExceeded => {
            anyhow!("the TIFF file is damaged, or its strips are too large; {REPACK}")
        }
        other => Error::new(other).context(DAMAGED),
    }
}

/// Returns where each chunk starts, and how long it is.
fn chunks(decoder: &mut Decoder<impl Read + Seek>) -> [Vec<u64>; 2] {
    let tags = match decoder.get_chunk_type() {
        ChunkType::Strip => [Tag::StripOffsets, Tag::StripByteCounts],
        ChunkType::Tile => [Tag::TileOffsets, Tag::TileByteCounts],
    };
    tags.map(|tag| decoder.get_tag_u64_vec(tag).unwrap_or_default())
}

pub fn end_of_chunks(decoder: &mut Decoder<impl Read + Seek>) -> u64 {
    let [offsets, sizes] = chunks(decoder);
    offsets.iter().zip(sizes).map(|(offset, size)| offset.saturating_add(size)).max().unwrap_or(0)
}

/// What the stored values that are no measurements mean.
#[derive(Clone, Copy)]
pub struct Codes {
    /// Cells that hold this are read as NaN.
    pub no_data: Option<f64>,
    pub in_place_of_nan: f64,
}

/// How one band's cells are spread over the chunks.
struct Layout {
    width: usize,
    height: usize,
    chunks_across: usize,
    first_chunk: usize,
    /// The bands that share a chunk, and this band's place among them.
    samples: usize,
    sample: usize,
    sample_bytes: usize,
}

impl<R: Read + Seek> GeoTiff<R> {
    /// Calls `visit` with every run of cells in the window, in no fixed order. Only the chunks
    /// that the window touches are unpacked.
    pub fn read(
        &mut self,
        band: usize,
        window: &Window,
        codes: Codes,
        visit: &mut dyn FnMut(Run),
    ) -> Result<()> {
        let layout = self.layout(band)?;
        let Layout { width, height, samples, sample, .. } = layout;
        let (all_rows, is_from_south) = (self.rows, self.is_stored_from_south());
        let stored_rows = match is_from_south {
            true => all_rows - window.rows.end..all_rows - window.rows.start,
            false => window.rows.clone(),
        };
        let chunk_rows = stored_rows.start / height..stored_rows.end.div_ceil(height);
        let chunk_cols = window.cols.start / width..window.cols.end.div_ceil(width);
        let sides = [chunk_rows.len(), chunk_cols.len(), width, height.min(all_rows), samples];
        ensure!(
            sides.into_iter().fold(1, usize::saturating_mul) <= MAX_CELLS_UNPACKED,
            "the TIFF file's tiles are far larger than the part that is needed; {REPACK}"
        );

        let [_, sizes] = chunks(&mut self.decoder);
        let mut values = Vec::new();
        for (down, across) in chunk_rows.flat_map(|y| chunk_cols.clone().map(move |x| (y, x))) {
            let index = layout.first_chunk + down * layout.chunks_across + across;
            let is_left_out = sizes.get(index) == Some(&0);
            let chunk = (!is_left_out).then(|| self.unpack(index, &layout)).transpose()?;
            let (top, left) = (down * height, across * width);
            let cols = window.cols.start.max(left)..window.cols.end.min(left + width);
            for row in stored_rows.start.max(top)..stored_rows.end.min(top + height) {
                let first = ((row - top) * width + cols.start - left) * samples + sample;
                let places = (first..first + (cols.len() - 1) * samples + 1).step_by(samples);
                values.clear();
                match &chunk {
                    Some(chunk) => copy_values(chunk, places, codes, &mut values)?,
                    // GDAL leaves out a chunk that is all no-data, or all zero if there is no such
                    // code.
                    None => values.resize(cols.len(), codes.no_data.map_or(0.0, |_| f64::NAN)),
                }
                let row = if is_from_south { all_rows - 1 - row } else { row };
                visit(Run { row, first_col: cols.start, values: &values });
            }
        }
        Ok(())
    }

    fn layout(&mut self, band: usize) -> Result<Layout> {
        let (width, height) = self.decoder.chunk_dimensions();
        let (width, height) = (width as usize, height as usize);
        ensure!(width > 0 && height > 0, DAMAGED);
        let chunks_across = self.cols.div_ceil(width);
        let configuration = self.decoder.get_tag_unsigned::<u16>(Tag::PlanarConfiguration);
        let (first_chunk, samples, sample) = match configuration {
            Ok(SEPARATE_BANDS) => (band * chunks_across * self.rows.div_ceil(height), 1, 0),
            _ => (0, self.bands, band),
        };
        let sample_bytes = usize::from(self.decoder.colortype().context(DAMAGED)?.bit_depth()) / 8;
        Ok(Layout { width, height, chunks_across, first_chunk, samples, sample, sample_bytes })
    }

    /// Reads a chunk at its full width. If the library crops it to the map's edge, it reads row by
    /// row and loses the end of some LZW streams.
    fn unpack(&mut self, index: usize, layout: &Layout) -> Result<DecodingResult> {
        let mut chunk = DecodingResult::U8(Vec::new());
        let row_bytes = layout.width * layout.samples * layout.sample_bytes;
        let index = u32::try_from(index).context(DAMAGED)?;
        self.decoder.read_chunk_to_buffer(&mut chunk, index, row_bytes).map_err(explain)?;
        Ok(chunk)
    }
}

fn copy_values(
    chunk: &DecodingResult,
    places: StepBy<Range<usize>>,
    codes: Codes,
    values: &mut Vec<f64>,
) -> Result<()> {
    fn copy<T: Copy + Into<f64>>(
        cells: &[T],
        places: StepBy<Range<usize>>,
        Codes { no_data, in_place_of_nan }: Codes,
        values: &mut Vec<f64>,
    ) -> Result<()> {
        ensure!(places.clone().next_back().is_none_or(|last| last < cells.len()), DAMAGED);
        let stored = places.map(|place| cells[place].into());
        values.extend(stored.map(|value: f64| match value {
            _ if Some(value) == no_data => f64::NAN,
            _ if value.is_nan() => in_place_of_nan,
            _ => value,
        }));
        Ok(())
    }
    let stored_as =
        |convert: &dyn Fn(f64) -> f64| Codes { no_data: codes.no_data.map(convert), ..codes };
    // On unsigned cells, a code of -1 stands for the largest value.
    let unsigned = |largest: f64| stored_as(&|code| if code == -1.0 { largest } else { code });
    match chunk {
        DecodingResult::U8(cells) => copy(cells, places, unsigned(u8::MAX.into()), values),
        DecodingResult::U16(cells) => copy(cells, places, unsigned(u16::MAX.into()), values),
        DecodingResult::U32(cells) => copy(cells, places, unsigned(u32::MAX.into()), values),
        DecodingResult::I8(cells) => copy(cells, places, codes, values),
        DecodingResult::I16(cells) => copy(cells, places, codes, values),
        DecodingResult::I32(cells) => copy(cells, places, codes, values),
        DecodingResult::F64(cells) => copy(cells, places, codes, values),
        // The code is stored as text, so it must be rounded to match the cells.
        DecodingResult::F32(cells) => {
            copy(cells, places, stored_as(&|code| (code as f32).into()), values)
        }
        DecodingResult::F16(cells) => {
            copy(cells, places, stored_as(&|code| half::f16::from_f64(code).into()), values)
        }
        _ => bail!(
            "the TIFF file's cells are of a number type that is not supported; \
             convert it with gdal_translate -ot Float32"
        ),
    }
}
