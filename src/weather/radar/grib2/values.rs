//! Unpacks the values of one GRIB2 field.

use anyhow::{Context, Result, ensure};
use grib::Grib2SubmessageDecoder;

use super::sections::{BITMAP, DAMAGED, DATA, NO_BITMAP, PACKING, SECTION_HEADER_BYTES, Sections};
use crate::gis::grid::Window;

const PNG_PACKING_TEMPLATE: u64 = 41;
const RUN_LENGTH_TEMPLATE: u64 = 200;

pub fn read(
    sections: &Sections,
    [rows, cols]: [usize; 2],
    window: &Window,
    rate: impl Fn(f32) -> f32 + Copy,
) -> Result<Vec<f32>> {
    let count = sections.unsigned(PACKING, 6, 4)?;
    ensure!(count <= (rows * cols) as u64, DAMAGED);
    if sections.unsigned(PACKING, 10, 2)? == RUN_LENGTH_TEMPLATE {
        ensure!(run_lengths_total(sections)? == count, DAMAGED);
    }
    let lines = match png_rows(sections, [rows, cols], window, rate)? {
        Some(lines) => lines,
        None => library_rows(sections, [rows, cols], window, rate)?,
    };
    Ok(lines.concat())
}

/// The library would allocate whatever a damaged run claims. In this packing, a byte above the
/// highest level is a further digit of the number of times that the last level repeats.
fn run_lengths_total(sections: &Sections) -> Result<u64> {
    ensure!(
        sections.unsigned(PACKING, 12, 1)? == 8,
        "the GRIB2 runs are not of whole bytes, as JMA's are"
    );
    let levels = sections.unsigned(PACKING, 13, 2)? + 1;
    let (mut total, mut digit_worth) = (0u64, 1u64);
    for &byte in &sections.0[DATA][SECTION_HEADER_BYTES..] {
        let (cells, next_worth) = match u64::from(byte).checked_sub(levels) {
            Some(digit) => {
                (digit.saturating_mul(digit_worth), digit_worth.saturating_mul(256 - levels))
            }
            None => (1, 1),
        };
        (total, digit_worth) = (total.saturating_add(cells), next_worth);
    }
    Ok(total)
}

/// MRMS packs its 24 million cells as one PNG. Reading that row by row, and no further than the
/// window, takes a fraction of the library's time and memory. Returns `None` for any other packing.
fn png_rows(
    sections: &Sections,
    [rows, cols]: [usize; 2],
    window: &Window,
    rate: impl Fn(f32) -> f32,
) -> Result<Option<Vec<Vec<f32>>>> {
    if sections.unsigned(PACKING, 10, 2)? != PNG_PACKING_TEMPLATE
        || sections.unsigned(BITMAP, 6, 1)? != NO_BITMAP
    {
        return Ok(None);
    }
    let scaling = Scaling::read(sections)?;
    let png_bytes = &sections.0[DATA][SECTION_HEADER_BYTES..];
    let bits_per_value = sections.unsigned(PACKING, 20, 1)?;
    // A field with only one value, as on a dry day, has no image.
    if bits_per_value == 0 || png_bytes.is_empty() {
        let line = vec![rate(scaling.reference * scaling.decimal); window.cols.len()];
        return Ok(Some(vec![line; window.rows.len()]));
    }
    let Ok(mut image) = png::Decoder::new(std::io::Cursor::new(png_bytes)).read_info() else {
        return Ok(None);
    };
    let info = image.info();
    let cell_bytes = info.bits_per_pixel() / 8;
    let fits_grid = [info.height, info.width].map(|side| side as usize) == [rows, cols];
    if info.interlaced || !(1..=4).contains(&cell_bytes) || !fits_grid {
        return Ok(None);
    }
    let mut lines = Vec::new();
    for row in 0..window.rows.end {
        let line = image.next_row().context(DAMAGED)?.context(DAMAGED)?;
        if row >= window.rows.start {
            let cells = &line.data()[window.cols.start * cell_bytes..window.cols.end * cell_bytes];
            lines.push(
                cells.chunks_exact(cell_bytes).map(|cell| rate(scaling.unpack(cell))).collect(),
            );
        }
    }
    Ok(Some(lines))
}

/// A packed integer X means the value (R + X · 2^E) / 10^D.
#[derive(Clone, Copy)]
struct Scaling {
    reference: f32,
    /// 2^E.
    binary: f32,
    /// 10^-D.
    decimal: f32,
}

impl Scaling {
    fn read(sections: &Sections) -> Result<Scaling> {
        let exponent = |octet: usize| {
            let bits = sections.unsigned(PACKING, octet, 2)?;
            anyhow::Ok((bits & 0x7fff) as i32 * if bits >> 15 == 1 { -1 } else { 1 })
        };
        Ok(Scaling {
            reference: f32::from_bits(sections.unsigned(PACKING, 12, 4)? as u32),
            binary: 2f32.powi(exponent(16)?),
            decimal: 10f32.powi(-exponent(18)?),
        })
    }

    #[inline]
    fn unpack(self, big_endian: &[u8]) -> f32 {
        let packed = big_endian.iter().fold(0u32, |number, &byte| number << 8 | u32::from(byte));
        (self.reference + packed as f32 * self.binary) * self.decimal
    }
}

/// Has the library unpack the values, whatever their packing.
fn library_rows(
    sections: &Sections,
    [rows, cols]: [usize; 2],
    window: &Window,
    rate: impl Fn(f32) -> f32,
) -> Result<Vec<Vec<f32>>> {
    let [.., packing, bitmap, data] = sections.0.map(<[u8]>::to_vec);
    let unpackable = "the GRIB2 values are damaged, or packed in a way that is not supported, \
        which grib_set -r -s packingType=grid_simple mends";
    // The library's own errors print as debugging dumps.
    let decoder =
        Grib2SubmessageDecoder::new(rows * cols, packing, bitmap, data).ok().context(unpackable)?;
    let mut values = decoder.dispatch().ok().context(unpackable)?.skip(window.rows.start * cols);
    let line = |_| {
        let line: Vec<f32> = values.by_ref().take(cols).collect();
        ensure!(line.len() == cols, DAMAGED);
        Ok(line[window.cols.clone()].iter().map(|&raw| rate(raw)).collect())
    };
    window.rows.clone().map(line).collect()
}
