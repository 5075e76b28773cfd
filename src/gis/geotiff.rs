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
pub use cells::Codes;
use keys::GeoKeys;
pub use metadata::Metadata;
use plain::AsGreyscale;

const DAMAGED: &str = "the TIFF file is truncated or damaged";

const GDAL_METADATA: Tag = Tag::Unknown(42_112);

/// Flags in the tag NewSubfileType.
const OVERVIEW: u32 = 1;
const TRANSPARENCY_MASK: u32 = 4;

/// The values of the tag ExtraSamples for a band of transparency.
const ALPHA: [u16; 2] = [1, 2];

const MAX_IMAGES: usize = 64;

/// Rewrites any raster as a plain GeoTIFF. Without the no-data value, gaps would become zeros.
pub const REWRITE: &str = "gdalwarp -ot Float32 -dstnodata -9999 IN OUT.tif";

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
    /// Whether a mask image or a band of transparency says which cells hold data.
    pub has_mask: bool,
    /// The outer corner of the first cell, and the steps to the next column and row.
    placement: Option<[f64; 4]>,
}

impl<R: Read + Seek> GeoTiff<R> {
    pub fn open(file: R) -> Result<GeoTiff<R>> {
        let file = AsGreyscale::new(file).context(DAMAGED)?;
        let file_bytes = file.length();
        let mut decoder = Decoder::new(file).map_err(cells::explain)?.with_limits(cells::limits());
        let bands = match decoder.colortype() {
            Ok(ColorType::Gray(8 | 16 | 32 | 64)) => 1,
            Ok(ColorType::Multiband { num_samples, bit_depth: 8 | 16 | 32 | 64 }) => {
                num_samples.into()
            }
            Ok(ColorType::Gray(bits) | ColorType::Multiband { bit_depth: bits, .. }) => {
                bail!("the TIFF file's cells have {bits} bits; convert it with {REWRITE}")
            }
            _ => bail!("the TIFF file is a picture in colour; use a product that holds numbers"),
        };
        // Truncation would otherwise go unnoticed if it spared the chunks that are read.
        ensure!(cells::end_of_chunks(&mut decoder) <= file_bytes, "the TIFF file is truncated");

        let (cols, rows) = decoder.dimensions().context(DAMAGED)?;
        let further = further_images(&mut decoder);
        ensure!(
            !further
                .iter()
                .any(|&(kind, width)| kind & (OVERVIEW | TRANSPARENCY_MASK) == 0 && width >= cols),
            "the TIFF file holds several images; take one out with gdal_translate GTIFF_DIR:1:IN.tif OUT.tif"
        );
        let extra_samples = decoder.get_tag_u16_vec(Tag::ExtraSamples).unwrap_or_default();
        let has_mask = further.iter().any(|(kind, _)| kind & TRANSPARENCY_MASK != 0)
            || extra_samples.iter().any(|kind| ALPHA.contains(kind));
        let keys = GeoKeys::read(&mut decoder);
        let mut text = |tag| decoder.get_tag_ascii_string(tag).unwrap_or_default();
        Ok(GeoTiff {
            metadata: Metadata::parse(&text(GDAL_METADATA)),
            no_data: text(Tag::GdalNodata).trim().parse().ok(),
            placement: placement(&mut decoder, &keys)?,
            rows: rows as usize,
            cols: cols as usize,
            bands,
            has_mask,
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

    /// Takes in GDAL's `.aux.xml` file from beside this one, which overrides what this one says.
    pub fn with_sidecar(mut self, xml: Option<&str>) -> Result<GeoTiff<R>> {
        if let Some(xml) = xml {
            self.metadata.add_sidecar(xml).context("the .aux.xml file beside it is damaged")?;
            self.no_data = self.metadata.own_number("nodatavalue", 0)?.or(self.no_data);
        }
        Ok(self)
    }

    /// The scale and the offset of heights. With a vertical system, they are in the placement's tags.
    pub fn height_scaling(&mut self) -> Result<[f64; 2]> {
        let [scale, tie] = [Tag::ModelPixelScaleTag, Tag::ModelTiepointTag]
            .map(|tag| self.decoder.get_tag_f64_vec(tag).unwrap_or_default());
        let [scale, offset] = match (&scale[..], &tie[..]) {
            (&[_, _, scale], &[_, _, stored, _, _, height])
                if scale != 0.0 && self.keys.has_vertical_system() =>
            {
                [scale, height - stored * scale]
            }
            _ => [1.0, 0.0],
        };
        let stated = |name| self.metadata.own_number(name, 0);
        Ok([stated("scale")?.unwrap_or(scale), stated("offset")?.unwrap_or(offset)])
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
}

/// The flags and the width of each image after the first.
fn further_images(decoder: &mut Decoder<impl Read + Seek>) -> Vec<(u32, u32)> {
    let mut next = decoder.image_ifd().directory().next();
    let images = std::iter::from_fn(|| {
        let directory = decoder.read_directory(next.take()?).ok()?;
        next = directory.next();
        let mut tags = decoder.read_directory_tags(&directory);
        Some(
            [Tag::NewSubfileType, Tag::ImageWidth]
                .map(|tag| tags.get_tag_u32(tag).unwrap_or(0))
                .into(),
        )
    });
    images.take(MAX_IMAGES).collect()
}

fn placement<R: Read + Seek>(decoder: &mut Decoder<R>, keys: &GeoKeys) -> Result<Option<[f64; 4]>> {
    let [scale, tie, matrix] =
        [Tag::ModelPixelScaleTag, Tag::ModelTiepointTag, Tag::ModelTransformationTag]
            .map(|tag| decoder.get_tag_f64_vec(tag).unwrap_or_default());
    let (x, y, dx, dy) = match (&scale[..], &tie[..], &matrix[..]) {
        (&[dx, dy, ..], &[col, row, _, x, y, _], _) => (x - col * dx, y + row * dy, dx, -dy),
        (_, _, &[dx, 0.0, _, x, 0.0, dy, _, y, ..]) => (x, y, dx, dy),
        (_, _, [_, ..]) => {
            bail!("the GeoTIFF is turned against its projection; straighten it with {REWRITE}")
        }
        _ => return Ok(None),
    };
    let to_corner = if keys.is_pixel_a_point() { 0.5 } else { 0.0 };
    Ok(Some([x - to_corner * dx, y - to_corner * dy, dx, dy]))
}
