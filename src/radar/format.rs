//! Tells a file's format from its content.

use anyhow::Result;

use super::raster::Raster;
use super::{hdf5, odim, radolan};

pub enum Format {
    /// With the function that opens it.
    Readable(fn(&[u8]) -> Result<Raster<'_>>),
    /// Recognised, but not something that we read.
    Other(&'static str),
    Unknown(&'static str),
}

const SIGNATURES: &[(&[u8], &str)] = &[
    (b"GRIB", "a GRIB file"),
    (b"BUFR", "a BUFR file"),
    (b"CDF\x01", "a NetCDF file"),
    (b"CDF\x02", "a NetCDF file"),
    (b"CDF\x05", "a NetCDF file"),
    (b"II*\0", "a TIFF or GeoTIFF image"),
    (b"MM\0*", "a TIFF or GeoTIFF image"),
    (b"II+\0", "a TIFF or GeoTIFF image"),
    (b"MM\0+", "a TIFF or GeoTIFF image"),
    (b"\x89PNG", "a PNG image"),
    (b"GIF8", "a GIF image"),
    (b"\xff\xd8\xff", "a JPEG image"),
    (b"%PDF", "a PDF document"),
    (b"PK\x03\x04", "a zip archive (unpack it first)"),
    (b"\xfd7zXZ\0", "compressed with xz (unpack it first)"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd (unpack it first)"),
    (b"\0\x05\x16\x07", "macOS metadata about another file"),
];

impl Format {
    pub fn of(bytes: &[u8]) -> Format {
        if bytes.is_empty() {
            Format::Unknown("empty")
        } else if radolan::recognises(bytes) {
            Format::Readable(radolan::open)
        } else if hdf5::recognises(bytes) {
            Format::Readable(open_hdf5)
        } else if let Some((_, what)) = SIGNATURES.iter().find(|(s, _)| bytes.starts_with(s)) {
            Format::Other(what)
        } else {
            kind_of_text(bytes)
                .map_or(Format::Unknown("damaged or of an unknown format"), Format::Other)
        }
    }
}

/// The message for a file that is `what` instead of a rain map.
pub fn refusal(what: &str) -> String {
    format!(
        "the file is {what}; supported are ODIM HDF5 and RADOLAN binary, \
         plain or in gzip, bzip2 or tar"
    )
}

/// Several formats are conventions on top of HDF5.
fn open_hdf5(bytes: &[u8]) -> Result<Raster<'_>> {
    let file = hdf5::File::open(bytes)?;
    let groups = file.groups("")?;
    let has = |name: &str| groups.iter().any(|group| group == name);
    if has("what") {
        return odim::open(&file);
    }
    let root = file.attributes(&[""])?;
    let conventions = root.text("Conventions").unwrap_or_default();
    let what = if has("geographic") && has("overview") {
        "KNMI HDF5"
    } else if conventions.contains("CF") || root.text("_NCProperties").is_some() {
        "a NetCDF file"
    } else {
        "HDF5 without the /what group of ODIM"
    };
    anyhow::bail!(refusal(what))
}

fn kind_of_text(bytes: &[u8]) -> Option<&'static str> {
    let head = &bytes[..bytes.len().min(1024)];
    if head.iter().any(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace()) {
        return None;
    }
    let head = String::from_utf8_lossy(head).to_ascii_lowercase();
    let head = head.trim_start_matches('\u{feff}').trim_start();
    Some(if head.contains("<html") || head.starts_with("<!doctype html") {
        "an HTML page, probably a server's error or login page (check the address)"
    } else if head.starts_with(['<', '{']) {
        "XML or JSON text, probably a server's error message (check the address)"
    } else if head.starts_with("ncols") {
        "an ESRI ASCII grid"
    } else {
        "plain text"
    })
}
