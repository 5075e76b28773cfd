//! A rain map as a picture for a web map.

use anyhow::Result;

use super::RainMap;
use crate::model::geo::LatLon;

const SIDE: usize = 400;

/// From each rate in mm/h on, a colour and its opacity. They grow lighter with the rain, for a dark map.
pub const SHADES: [(f64, [u8; 4]); 7] = [
    (0.2, [70, 90, 170, 50]),
    (1.0, [84, 96, 196, 85]),
    (3.0, [110, 92, 212, 115]),
    (8.0, [146, 86, 214, 140]),
    (20.0, [188, 88, 206, 160]),
    (45.0, [226, 120, 204, 180]),
    (90.0, [255, 196, 232, 200]),
];

impl RainMap {
    /// A PNG in Web Mercator between a south-west and a north-east corner. No data is hatched.
    pub fn to_png(&self, [low, high]: [LatLon; 2]) -> Result<Vec<u8>> {
        let [bottom, top] = [low, high].map(|corner| corner.lat.to_radians().tan().asinh());
        let at = |pixel: usize| {
            let [x, y] =
                [pixel % SIDE, pixel / SIDE].map(|along| (along as f64 + 0.5) / SIDE as f64);
            LatLon {
                lat: (top + y * (bottom - top)).sinh().atan().to_degrees(),
                lon: super::projection::wrap(low.lon + x * (high.lon - low.lon)),
            }
        };
        let rates = self.probe(&(0..SIDE * SIDE).map(at).collect::<Vec<_>>())?;
        let pixels = rates.iter().enumerate().map(|(pixel, rate)| match rate {
            Some(rate) => SHADES.iter().filter(|shade| rate.0 >= shade.0).count() as u8,
            None => {
                u8::from((pixel % SIDE + pixel / SIDE).is_multiple_of(8)) * (SHADES.len() as u8 + 1)
            }
        });
        let palette =
            || [[0; 4]].into_iter().chain(SHADES.map(|shade| shade.1)).chain([[150, 160, 175, 45]]);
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
