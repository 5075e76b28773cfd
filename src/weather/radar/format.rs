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
    (b"BUFR", Format::Unsupported("BUFR, in place of which most services also offer ODIM HDF5")),
    (b"CDF\x01", Format::ClassicNetCdf),
    (b"CDF\x02", Format::ClassicNetCdf),
    (b"CDF\x05", Format::ClassicNetCdf),
    (b"\xff\xd8\xff", Format::Unsupported("a JPEG image, whose colours are not exact")),
    (b"%PDF", Format::Unsupported("a PDF document")),
    (b"7z\xbc\xaf", Format::Unsupported("a 7-Zip archive (unpack it first)")),
    (b"\x1f\x9d", Format::Unsupported("packed with compress (unpack it with gunzip first)")),
    (b"AR2V", Format::Unsupported("polar NEXRAD data of one radar (use the MRMS composite)")),
    (b"\x0e\x03\x13\x01", Format::Unsupported("HDF4 (convert it with h4toh5)")),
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

    /// Returns every rain map of the file. Of several for one time, the best comes first.
    pub fn open<'a>(self, source: Source<'a>, z_r: &'a ZR) -> Result<Vec<Raster<'a>>> {
        let only = |raster| vec![raster];
        match self {
            Format::Radolan => radolan::open(source.bytes).map(only),
            Format::Hdf5 => open_hdf5(source),
            Format::ClassicNetCdf => {
                cf::open(cf::Classic::open(source.bytes)?, source.member, source.hints)
            }
            Format::Grib => grib2::open(source.bytes),
            Format::Tiff => geotiff::open(source).map(only),
            Format::Picture => palette::open(source, z_r).map(only),
            Format::EsriAscii => esri::open(source).map(only),
            Format::Unsupported(what) | Format::Unknown(what) => bail!(refusal(what)),
        }
    }
}

/// Returns the error message for a file that is `what` instead of a rain map.
pub fn refusal(what: &str) -> String {
    format!(
        "the file is {what}; supported are ODIM HDF5 and RADOLAN, KNMI HDF5, NetCDF, GRIB2, \
         GeoTIFF, ESRI ASCII, PNG and GIF, plain or in gzip, bzip2, xz, zstd, zip or tar"
    )
}

/// Several formats are conventions on top of HDF5.
fn open_hdf5(source: Source) -> Result<Vec<Raster>> {
    let file = hdf5::File::open(source.bytes)?;
    let groups = file.groups("")?;
    let has = |name: &str| groups.iter().any(|group| group == name);
    if has("what") {
        odim::open(&file)
    } else if has("geographic") && has("overview") {
        Ok(vec![knmi::open(&file, source.hints)?])
    } else {
        drop(file);
        cf::open(hdf5::File::open_for_series(source.bytes)?, source.member, source.hints)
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
