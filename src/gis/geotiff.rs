//! Reads a GeoTIFF's numbers, and where they lie on the earth.

mod cells;
mod keys;
mod metadata;
mod plain;

use std::io::{Read, Seek};

use anyhow::{Context, Result, bail, ensure};
use tiff::ColorType;
use tiff::decoder::Decoder;
use tiff::tags::Tag;

use super::grid::Grid;
use keys::GeoKeys;
pub use metadata::Metadata;
use plain::AsGreyscale;

const DAMAGED: &str = "the TIFF file is truncated or damaged";

const GDAL_METADATA: Tag = Tag::Unknown(42_112);

/// A flag in the tag NewSubfileType.
const TRANSPARENCY_MASK: u32 = 4;

pub fn recognises(bytes: &[u8]) -> bool {
    [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"].iter().any(|signature| bytes.starts_with(*signature))
}

pub struct GeoTiff<R: Read + Seek> {
    decoder: Decoder<AsGreyscale<R>>,
    keys: GeoKeys,
    pub metadata: Metadata,
    pub rows: usize,
    pub cols: usize,
    pub bands: usize,
    /// The stored value that GDAL's own tag gives for a cell without data.
    pub no_data: Option<f64>,
    /// The outer corner of the first cell, and the steps to the next column and row.
    placement: Option<[f64; 4]>,
}

impl<R: Read + Seek> GeoTiff<R> {
    pub fn open(file: R) -> Result<GeoTiff<R>> {
        let file = AsGreyscale::new(file).context(DAMAGED)?;
        let file_bytes = file.length();
        let mut decoder = Decoder::new(file).map_err(cells::explain)?.with_limits(cells::limits());
        let bands = match decoder.colortype() {
            Ok(ColorType::Gray(8..)) => 1,
            Ok(ColorType::Multiband { num_samples, bit_depth: 8.. }) => num_samples.into(),
            _ => bail!("the TIFF file is a picture; only one that holds numbers is read"),
        };
        // Truncation would otherwise go unnoticed if it spared the chunks that are read.
        ensure!(cells::end_of_chunks(&mut decoder) <= file_bytes, "the TIFF file is truncated");

        let (cols, rows) = decoder.dimensions().context(DAMAGED)?;
        let keys = GeoKeys::read(&mut decoder);
        let mut text = |tag| decoder.get_tag_ascii_string(tag).unwrap_or_default();
        Ok(GeoTiff {
            metadata: Metadata::parse(&text(GDAL_METADATA)),
            no_data: text(Tag::GdalNodata).trim().parse().ok(),
            placement: placement(&mut decoder, &keys)?,
            rows: rows as usize,
            cols: cols as usize,
            bands,
            keys,
            decoder,
        })
    }

    /// The file's projection, as an EPSG code or a PROJ string.
    pub fn projection(&self) -> Result<String> {
        self.keys.projection()
    }

    /// The size of the unit of heights in metres, if the geo keys give one.
    pub fn height_unit_m(&self) -> Option<f64> {
        self.keys.height_unit_m()
    }

    pub fn is_placed(&self) -> bool {
        self.placement.is_some()
    }

    /// Where the cells lie in the projection `proj`.
    pub fn grid(&self, proj: String) -> Result<Grid> {
        let [west, first_edge, dx, dy] =
            self.placement.context("the TIFF file does not say where on the earth it lies")?;
        let north = first_edge.max(first_edge + dy * self.rows as f64);
        Ok(Grid { proj, rows: self.rows, cols: self.cols, west, north, dx, dy: dy.abs() })
    }

    fn is_stored_from_south(&self) -> bool {
        self.placement.is_some_and(|[.., dy]| dy > 0.0)
    }

    /// The text of one of TIFF's own tags.
    pub fn text(&mut self, tag: Tag) -> Option<String> {
        self.decoder.get_tag_ascii_string(tag).ok()
    }

    /// Whether a mask image says which cells hold data. Overview images may come before it.
    pub fn has_mask(&mut self) -> bool {
        let decoder = &mut self.decoder;
        let mut next = decoder.image_ifd().directory().next();
        (0..64).any(|_| {
            let Some(directory) = next.take().and_then(|at| decoder.read_directory(at).ok()) else {
                return false;
            };
            next = directory.next();
            let kind = decoder.read_directory_tags(&directory).get_tag_u32(Tag::NewSubfileType);
            kind.is_ok_and(|kind| kind & TRANSPARENCY_MASK != 0)
        })
    }
}

fn placement<R: Read + Seek>(decoder: &mut Decoder<R>, keys: &GeoKeys) -> Result<Option<[f64; 4]>> {
    let [scale, tie, matrix] =
        [Tag::ModelPixelScaleTag, Tag::ModelTiepointTag, Tag::ModelTransformationTag]
            .map(|tag| decoder.get_tag_f64_vec(tag).unwrap_or_default());
    let (x, y, dx, dy) = match (&scale[..], &tie[..], &matrix[..]) {
        (&[dx, dy, ..], &[col, row, _, x, y, _], _) => (x - col * dx, y + row * dy, dx, -dy),
        (_, _, &[dx, 0.0, _, x, 0.0, dy, _, y, ..]) => (x, y, dx, dy),
        (_, _, [_, ..]) => bail!(
            "the GeoTIFF is turned against its projection; straighten it with gdalwarp IN.tif OUT.tif"
        ),
        _ => return Ok(None),
    };
    let to_corner = if keys.is_pixel_a_point() { 0.5 } else { 0.0 };
    Ok(Some([x - to_corner * dx, y - to_corner * dy, dx, dy]))
}
