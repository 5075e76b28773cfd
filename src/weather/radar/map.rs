//! A rain map, and the form in which it is stored.

use std::io::{Read, Write};

use anyhow::{Context, Result, bail, ensure};
use flate2::Compression;
use flate2::bufread::ZlibDecoder;
use flate2::write::ZlibEncoder;
use jiff::Timestamp;

use super::Grid;
use crate::model::geo::LatLon;
use crate::model::units::MmPerHour;

/// Existing databases hold this layout. A new layout needs a new version, and this one must stay
/// readable.
const PACKING_VERSION: u8 = 1;

#[derive(Clone, Debug)]
pub struct RainMap {
    /// For rain that was summed over a period, this is the end of the period.
    pub time: Timestamp,
    pub accumulation_s: Option<u32>,
    pub grid: Grid,
    /// In mm/h, uncapped, north row first. NaN is no data.
    pub rates: Vec<f32>,
    /// The weather service's own forecast maps, on the same grid and in order of time.
    pub forecast: Vec<RainMap>,
}

impl RainMap {
    /// Returns the rain in the cell at each point, or `None` outside the map or where it has no
    /// data.
    pub fn probe(&self, points: &[LatLon]) -> Result<Vec<Option<MmPerHour>>> {
        let probe = |at: Option<[f64; 2]>| {
            let rate = self.rates[self.grid.cell_at(at?)?];
            (!rate.is_nan()).then_some(MmPerHour(rate.into()))
        };
        Ok(self.grid.locate(points)?.into_iter().map(probe).collect())
    }

    /// Returns the version byte, and then a zlib stream (RFC 1950) of the rates as little-endian
    /// `f32`.
    pub fn pack_rates(&self) -> Vec<u8> {
        let plain: Vec<u8> = self.rates.iter().flat_map(|rate| rate.to_le_bytes()).collect();
        let mut packer = ZlibEncoder::new(vec![PACKING_VERSION], Compression::default());
        let packed = packer.write_all(&plain).and_then(|()| packer.finish());
        packed.expect("writing to memory cannot fail")
    }

    /// Rebuilds a map from the output of [`RainMap::pack_rates`].
    pub fn unpack(
        time: Timestamp,
        accumulation_s: Option<u32>,
        grid: Grid,
        packed: &[u8],
    ) -> Result<RainMap> {
        grid.validate()?;
        let [PACKING_VERSION, stream @ ..] = packed else {
            bail!("the stored map of {time} is damaged, or a newer stormvane wrote it");
        };
        let size = grid.rows * grid.cols * size_of::<f32>();
        let mut plain = Vec::new();
        ZlibDecoder::new(stream)
            .take(size as u64 + 1)
            .read_to_end(&mut plain)
            .with_context(|| format!("the stored map of {time} is damaged"))?;
        ensure!(plain.len() == size, "the stored map of {time} does not fit its grid");
        let rates = plain.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect();
        Ok(RainMap { time, accumulation_s, grid, rates, forecast: Vec::new() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn unpack(rows: usize, packed: &[u8]) -> Result<RainMap> {
        let proj = String::new();
        let grid = Grid { proj, rows, cols: 2, west: 0.0, north: 0.0, dx: 1.0, dy: 1.0 };
        RainMap::unpack(Timestamp::UNIX_EPOCH, None, grid, packed)
    }

    /// Made with Python: `b"\1" + zlib.compress(struct.pack("<4f", 0, 1.5, nan, 2734.36))`.
    const STORED: &str = "01789c6360008103f6405c7ff8a9962b0017160456";

    #[test]
    fn the_stored_form_stays_readable_and_keeps_every_bit() {
        let bits = |rates: &[f32]| rates.iter().map(|rate| rate.to_bits()).collect::<Vec<_>>();
        let map = unpack(2, &hex::decode(STORED).unwrap()).unwrap();
        assert_eq!(bits(&map.rates), bits(&[0.0, 1.5, f32::NAN, 2734.36]));
        assert_eq!(bits(&unpack(2, &map.pack_rates()).unwrap().rates), bits(&map.rates));
    }

    #[test]
    fn stored_rates_that_are_cut_or_belong_to_another_grid_are_refused() {
        let packed = hex::decode(STORED).unwrap();
        assert!((0..packed.len()).all(|len| unpack(2, &packed[..len]).is_err()));
        assert!(unpack(1, &packed).is_err() && unpack(3, &packed).is_err());
    }
}
