//! Refuses a map that was evidently misread: one with rain that cannot fall, or in a place that
//! cannot be meant.

use std::collections::BTreeMap;

use anyhow::{Result, bail, ensure};

use super::quantity::Converter;
use crate::gis::grid::Grid;
use crate::gis::projection::Projection;

/// No rain map has cells this small, but one whose position is in the wrong unit seems to.
const MIN_CELL_M: f64 = 5.0;

/// A hail core can pass this rate, which is 66 dBZ, but not over as much ground as this.
const EXTREME_MM_H: f32 = 500.0;
const MAX_EXTREME_KM2: f64 = 400.0;

/// This is 87 dBZ. Only a lone spike of clutter comes near it.
const IMPOSSIBLE_MM_H: f32 = 10_000.0;

/// Lesser rates than this are never suspected, whatever value they were stored as.
const SUSPECT_MM_H: f32 = 200.0;

/// What files usually store in a cell that has no data.
const USUAL_CODES: [f64; 9] =
    [254.0, 255.0, 999.0, 9999.0, 32_767.0, 65_534.0, 65_535.0, 99_999.0, 4_294_967_295.0];

pub fn check_placement(grid: &Grid) -> Result<()> {
    let (east, south) =
        (grid.west + grid.dx * grid.cols as f64, grid.north - grid.dy * grid.rows as f64);
    let bounds = [grid.west, south, east, grid.north].map(|edge| edge as f32);
    let could_be_degrees = [south, grid.north].iter().all(|lat| lat.abs() <= 91.0 + grid.dy);
    match Projection::new(&grid.proj)?.unit_m() {
        None => ensure!(
            could_be_degrees,
            "the map's bounds, {bounds:?}, are not degrees, but its projection is; \
             set projection to the one that the bounds are in"
        ),
        Some(unit_m) if grid.dx.max(grid.dy) * unit_m < MIN_CELL_M => {
            let likely_unit =
                if could_be_degrees && east.abs() <= 361.0 { "degrees" } else { "kilometres" };
            bail!(
                "the map's bounds, {bounds:?}, seem to be in {likely_unit}, but its projection is in metres, \
                 so the whole map would be {:.0} m wide; give the bounds in the projection's unit, \
                 which cs2cs can work out, or set projection to \"EPSG:4326\" if the map is in degrees",
                (east - grid.west) * unit_m
            )
        }
        Some(_) => {}
    }
    Ok(())
}

/// Lone spikes pass, because real composites have them.
pub fn check_rain(rates: &[f32], grid: &Grid, converter: &Converter) -> Result<()> {
    let mut cells_by_rate = BTreeMap::<u32, usize>::new();
    for rate in rates.iter().filter(|&&rate| rate >= SUSPECT_MM_H) {
        *cells_by_rate.entry(rate.to_bits()).or_default() += 1;
    }
    let Some((&bits, &cells_alike)) = cells_by_rate.iter().max_by_key(|(_, cells)| **cells) else {
        return Ok(());
    };
    let (commonest, covered) =
        (f32::from_bits(bits), rates.iter().filter(|rate| !rate.is_nan()).count());
    let cells_over =
        |rate: f32| cells_by_rate.range(rate.to_bits()..).map(|(_, cells)| cells).sum::<usize>();
    // A small map needs fewer cells to be mostly wrong.
    let is_widespread = |cells: usize, min_cells: usize, min_share: f64| {
        cells >= min_cells.min(covered / 4).max(2) && cells as f64 >= min_share * covered as f64
    };
    let percent = |cells: usize| 100.0 * cells as f64 / covered as f64;

    let stored = converter.stored(commonest);
    let code = USUAL_CODES.into_iter().find(|code| (stored / code - 1.0).abs() < 1e-5);
    let is_impossible = |cells| is_widespread(cells, 25, 0.001);
    let is_a_code =
        is_widespread(cells_alike, 100, 0.01) && (code.is_some() || commonest >= EXTREME_MM_H);
    if is_a_code || (commonest >= IMPOSSIBLE_MM_H && is_impossible(cells_alike)) {
        let stored = code.unwrap_or((stored as f32).to_string().parse()?);
        bail!(
            "{:.1}% of the map would have {commonest} mm/h, which is no rain; a no-data value or a scale is missing: \
             set no_data to {stored} if that stored value means no data, and scale if the values are scaled",
            percent(cells_alike)
        );
    }
    let extreme = cells_over(EXTREME_MM_H);
    let cell_km2 = grid.cell_size().map_or(1.0, |[width, height]| width.km() * height.km());
    let is_too_wide =
        is_widespread(extreme, 100, 0.01) && extreme as f64 * cell_km2 >= MAX_EXTREME_KM2;
    ensure!(
        !is_too_wide && !is_impossible(cells_over(IMPOSSIBLE_MM_H)),
        "{:.1}% of the map would have over {EXTREME_MM_H} mm/h, which no rain has; \
         its values are probably scaled or in another unit, so set scale or offset",
        percent(extreme)
    );
    Ok(())
}
