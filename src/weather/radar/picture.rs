//! Draws a rain map as a PNG overlay for a web map.

use anyhow::Result;

use super::RainMap;
use crate::gis::projection::wrap;
use crate::model::geo::LatLon;
use crate::model::units::MmPerHour;

const SIDE: usize = 400;

/// Each shade's lowest rate in mm/h, and its colour and opacity. Heavier rain is lighter, because
/// the map's background is dark.
pub const SHADES: [(f64, [u8; 4]); 7] = [
    (0.2, [70, 90, 170, 50]),
    (1.0, [84, 96, 196, 85]),
    (3.0, [110, 92, 212, 115]),
    (8.0, [146, 86, 214, 140]),
    (20.0, [188, 88, 206, 160]),
    (45.0, [226, 120, 204, 180]),
    (90.0, [255, 196, 232, 200]),
];

const TRANSPARENT: [u8; 4] = [0; 4];
const HATCHING: [u8; 4] = [150, 160, 175, 45];

/// The palette is [`TRANSPARENT`], then [`SHADES`], then [`HATCHING`].
fn palette_index(pixel: usize, rate: Option<MmPerHour>) -> u8 {
    let is_on_hatching = (pixel % SIDE + pixel / SIDE).is_multiple_of(8);
    match rate {
        Some(rate) => SHADES.iter().filter(|&&(lowest, _)| rate.0 >= lowest).count() as u8,
        None if is_on_hatching => SHADES.len() as u8 + 1,
        None => 0,
    }
}

impl RainMap {
    /// Draws the area between a south-west and a north-east corner in Web Mercator. Cells without
    /// data are hatched.
    pub fn to_png(&self, [low, high]: [LatLon; 2]) -> Result<Vec<u8>> {
        let [bottom, top] = [low, high].map(|corner| corner.lat.to_radians().tan().asinh());
        let at = |pixel: usize| {
            let [x, y] =
                [pixel % SIDE, pixel / SIDE].map(|along| (along as f64 + 0.5) / SIDE as f64);
            LatLon {
                lat: (top + y * (bottom - top)).sinh().atan().to_degrees(),
                lon: wrap(low.lon + x * (high.lon - low.lon)),
            }
        };
        let rates = self.probe(&(0..SIDE * SIDE).map(at).collect::<Vec<_>>())?;
        let pixels = rates.iter().enumerate().map(|(pixel, &rate)| palette_index(pixel, rate));
        let palette =
            || [TRANSPARENT].into_iter().chain(SHADES.map(|(_, colour)| colour)).chain([HATCHING]);
        let mut png = Vec::new();
        let mut encoder = png::Encoder::new(&mut png, SIDE as u32, SIDE as u32);
        encoder.set_color(png::ColorType::Indexed);
        encoder.set_palette(palette().flat_map(|[r, g, b, _]| [r, g, b]).collect::<Vec<_>>());
        encoder.set_trns(palette().map(|colour| colour[3]).collect::<Vec<_>>());
        let mut writer = encoder.write_header()?;
        writer.write_image_data(&pixels.collect::<Vec<_>>())?;
        writer.finish()?;
        Ok(png)
    }
}
