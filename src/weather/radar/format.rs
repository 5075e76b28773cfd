//! Recognises a file's format by its content.

use anyhow::{Result, bail};

use super::raster::{Raster, Source};
use super::{ZR, cf, esri, geotiff, grib2, hdf5, knmi, odim, palette, radolan};
use crate::gis;

#[derive(Clone, Copy)]
pub enum Format {
    Radolan,
    Hdf5,
    ClassicNetCdf,
    Grib,
    Tiff,
    Picture,
    EsriAscii,
    /// A kind of file that is recognised but is not a map, with a description for the user.
    Unsupported(&'static str),
    Unknown(&'static str),
}

const SIGNATURES: &[(&[u8], Format)] = &[
    (b"GRIB", Format::Grib),
    (b"\x89PNG", Format::Picture),
    (b"GIF8", Format::Picture),
    (b"BUFR", Format::Unsupported("a BUFR file")),
    (b"CDF\x01", Format::ClassicNetCdf),
    (b"CDF\x02", Format::ClassicNetCdf),
    (b"CDF\x05", Format::ClassicNetCdf),
    (b"\xff\xd8\xff", Format::Unsupported("a JPEG image, whose colours are not exact")),
    (b"%PDF", Format::Unsupported("a PDF document")),
    (b"\xfd7zXZ\0", Format::Unsupported("compressed with xz (unpack it first)")),
    (b"\x28\xb5\x2f\xfd", Format::Unsupported("compressed with zstd (unpack it first)")),
    (b"\0\x05\x16\x07", Format::Unsupported("macOS metadata about another file")),
];

impl Format {
    pub fn of(bytes: &[u8]) -> Format {
        if bytes.is_empty() {
            Format::Unknown("empty")
        } else if radolan::recognises(bytes) {
            Format::Radolan
        } else if hdf5::recognises(bytes) {
            Format::Hdf5
        } else if gis::geotiff::recognises(bytes) {
            Format::Tiff
        } else if let Some(&(_, format)) = SIGNATURES.iter().find(|(s, _)| bytes.starts_with(s)) {
            format
        } else {
            kind_of_text(bytes).unwrap_or(Format::Unknown("damaged or of an unknown format"))
        }
    }

    pub fn open<'a>(self, source: Source<'a>, z_r: &'a ZR) -> Result<Raster<'a>> {
        match self {
            Format::Radolan => radolan::open(source.bytes),
            Format::Hdf5 => open_hdf5(source),
            Format::ClassicNetCdf => cf::open(cf::Classic::open(source.bytes)?, source.hints),
            Format::Grib => grib2::open(source.bytes),
            Format::Tiff => geotiff::open(source),
            Format::Picture => palette::open(source, z_r),
            Format::EsriAscii => esri::open(source),
            Format::Unsupported(what) | Format::Unknown(what) => bail!(refusal(what)),
        }
    }
}

/// Returns the error message for a file that is `what` instead of a rain map.
pub fn refusal(what: &str) -> String {
    format!(
        "the file is {what}; supported are ODIM HDF5 and RADOLAN, KNMI HDF5, NetCDF, GRIB2, \
         GeoTIFF, ESRI ASCII, PNG and GIF, plain or in gzip, bzip2, zip or tar"
    )
}

/// Several formats are conventions on top of HDF5.
fn open_hdf5(source: Source) -> Result<Raster> {
    let file = hdf5::File::open(source.bytes)?;
    let groups = file.groups("")?;
    let has = |name: &str| groups.iter().any(|group| group == name);
    if has("what") {
        odim::open(&file)
    } else if has("geographic") && has("overview") {
        knmi::open(&file, source.hints)
    } else {
        cf::open(file, source.hints)
    }
}

fn kind_of_text(bytes: &[u8]) -> Option<Format> {
    let head = &bytes[..bytes.len().min(1024)];
    if head.iter().any(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace()) {
        return None;
    }
    let head = String::from_utf8_lossy(head).to_ascii_lowercase();
    let head = head.trim_start_matches('\u{feff}').trim_start();
    if ["ncols", "nrows"].iter().any(|word| head.starts_with(word)) {
        return Some(Format::EsriAscii);
    }
    Some(Format::Unsupported(if head.contains("<html") || head.starts_with("<!doctype html") {
        "an HTML page, probably a server's error or login page (check the address)"
    } else if head.starts_with(['<', '{']) {
        "XML or JSON text, probably a server's error message (check the address)"
    } else {
        "plain text"
    }))
}
