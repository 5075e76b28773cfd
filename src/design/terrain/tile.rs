//! One terrain file, SRTM or GeoTIFF, whose heights have not been read yet.

use std::io::{Read, Seek};
use std::str::FromStr;

use anyhow::{Context, Error, Result, bail, ensure};
use serde::Deserialize;

use crate::gis::geotiff::{Codes, GeoTiff, REWRITE};
use crate::gis::grid::{Grid, Run, Window};
use crate::gis::projection::{FOOT_M, Projection, US_FOOT_M};

/// SRTM has a sample every three seconds of arc, or every second, and repeats each tile's edges.
const SRTM_SIDES: [usize; 2] = [1201, 3601];
const SRTM_VOID: i16 = i16::MIN;

/// Hands over a window's stored values, with NaN for a void.
type ReadCells = Box<dyn FnOnce(&Window, &mut dyn FnMut(Run)) -> Result<()>>;

pub struct Tile {
    pub name: String,
    pub grid: Grid,
    /// A height in metres is `stored * scale + offset`.
    pub(super) scale: f64,
    pub(super) offset: f64,
    pub(super) read: ReadCells,
    /// Whether metres are only a guess, because the file is in feet across and silent on heights.
    pub is_unit_in_doubt: bool,
}

/// The size of a unit of height, in metres.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct HeightUnit(f64);

impl FromStr for HeightUnit {
    type Err = Error;

    fn from_str(text: &str) -> Result<HeightUnit> {
        let name = text.to_lowercase().replace([' ', '_', '-', '(', ')'], "");
        Ok(HeightUnit(
            match name.replace("feet", "foot").replace("meter", "metre").trim_end_matches('s') {
                "m" | "metre" => 1.0,
                "dm" | "decimetre" => 0.1,
                "cm" | "centimetre" => 0.01,
                "mm" | "millimetre" => 0.001,
                "ft" | "foot" | "internationalfoot" => FOOT_M,
                "usft" | "ftu" | "footu" | "usfoot" | "ussurveyfoot" => US_FOOT_M,
                _ => bail!("{text:?} is not a unit of height; use m, ft or us-ft"),
            },
        ))
    }
}

impl TryFrom<String> for HeightUnit {
    type Error = Error;

    fn try_from(text: String) -> Result<HeightUnit> {
        text.parse()
    }
}

/// The grid of an SRTM tile with `side` samples each way. A name such as `N42E001.hgt` gives its
/// south-west sample.
pub fn srtm_grid(name: &str, side: usize) -> Option<Grid> {
    let degrees = |text: &[u8], [positive, negative]: [u8; 2], largest: u8| {
        let value = f64::from(
            str::from_utf8(&text[1..]).ok()?.parse::<u8>().ok().filter(|&it| it <= largest)?,
        );
        (text[0] == positive).then_some(value).or((text[0] == negative).then_some(-value))
    };
    let corner =
        |text: &[u8]| degrees(&text[..3], *b"NS", 90).zip(degrees(&text[3..], *b"EW", 180));
    let file_name = name.rsplit('/').next()?.to_ascii_uppercase();
    let (south, west) = file_name.as_bytes().windows(7).find_map(corner)?;
    let step = 1.0 / (side - 1) as f64;
    let (west, north) = (west - step / 2.0, south + 1.0 + step / 2.0);
    Some(Grid { proj: "EPSG:4326".into(), rows: side, cols: side, west, north, dx: step, dy: step })
}

impl Tile {
    /// The file has no header. It holds big-endian metres, north row first.
    pub fn srtm(name: &str, bytes: Vec<u8>) -> Result<Tile> {
        let side = SRTM_SIDES.into_iter().find(|side| 2 * side * side == bytes.len());
        let side = side.with_context(|| {
            format!(
                "the SRTM tile is truncated or damaged: it has {} bytes, \
                 which is neither 1201 nor 3601 samples square",
                bytes.len()
            )
        })?;
        let grid = srtm_grid(name, side).context(
            "only its name says where an SRTM tile lies; name it by its south-west corner, as in N42E001.hgt",
        )?;
        let read = move |window: &Window, visit: &mut dyn FnMut(Run)| {
            let height = |&pair| match i16::from_be_bytes(pair) {
                SRTM_VOID => f64::NAN,
                metres => metres.into(),
            };
            for row in window.rows.clone() {
                let samples = &bytes.as_chunks().0[row * side..][window.cols.clone()];
                let values: Vec<f64> = samples.iter().map(height).collect();
                visit(Run { row, first_col: window.cols.start, values: &values });
            }
            Ok(())
        };
        let (name, read) = (name.into(), Box::new(read));
        Ok(Tile { name, grid, scale: 1.0, offset: 0.0, read, is_unit_in_doubt: false })
    }

    /// `open` is called again for the heights, so that a thousand tiles keep no files open.
    /// `sidecar` is the text of its `.aux.xml`. `given_unit` is used if the file states none.
    pub fn geotiff<R: Read + Seek>(
        name: &str,
        open: impl Fn() -> Result<R> + 'static,
        sidecar: Option<String>,
        given_unit: Option<HeightUnit>,
    ) -> Result<Tile> {
        let open = move || GeoTiff::open(open()?)?.with_sidecar(sidecar.as_deref());
        let mut tiff = open()?;
        ensure!(
            tiff.no_data.is_some() || !tiff.has_mask,
            "the GeoTIFF marks its voids by a mask; convert it with {REWRITE}"
        );
        ensure!(
            tiff.bands == 1 || (tiff.bands == 2 && tiff.has_mask),
            "the GeoTIFF has {} bands; keep only the heights, as with gdal_translate -b 1",
            tiff.bands
        );
        let with_remedy = |error| {
            anyhow::anyhow!(
                "{error:#}; convert it with {REWRITE} -r max -t_srs EPSG:4326, and add -s_srs if it states none"
            )
        };
        let grid = tiff.grid(tiff.projection().map_err(with_remedy)?)?;
        grid.validate_placement()?;
        let map_unit_m = Projection::new(&grid.proj).map_err(with_remedy)?.unit_m();

        // A plain `units` may be about something else, so it counts only if it is a length.
        let plain_unit =
            tiff.metadata.text("units", 0).filter(|name| name.parse::<HeightUnit>().is_ok());
        let named_unit =
            tiff.metadata.text("unittype", 0).filter(|name| !name.is_empty()).or(plain_unit);
        let stated_unit = match named_unit.map(str::parse).transpose() {
            Err(error) if given_unit.is_none() => bail!("the GeoTIFF's unit {error}"),
            named => named.ok().flatten().or(tiff.height_unit_m().map(HeightUnit)),
        };
        let unit = stated_unit.or(given_unit);
        let unit_m = unit.map_or(1.0, |unit| unit.0);
        let [scale, offset] = tiff.height_scaling()?.map(|figure| unit_m * figure);
        Ok(Tile {
            name: name.into(),
            grid,
            scale,
            offset,
            is_unit_in_doubt: unit.is_none() && map_unit_m.is_some_and(|metres| metres < 1.0),
            read: Box::new(move |window, visit| {
                let mut tiff = open()?;
                ensure!(window.rows.end <= tiff.rows, "the file changed while it was read");
                tiff.read(
                    0,
                    window,
                    Codes { no_data: tiff.no_data, in_place_of_nan: f64::NAN },
                    visit,
                )
            }),
        })
    }
}
