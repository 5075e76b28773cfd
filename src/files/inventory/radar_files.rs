//! Finds and reads radar files on disk, with the sidecar files that describe them.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;

use crate::weather::radar::{Hints, Legend};

/// The limit on a radar file before it is unpacked. A continent at 1 km needs under a tenth of it.
pub const MAX_RADAR_BYTES: usize = 128 << 20;

/// The endings that download tools give a file until it is complete.
const UNFINISHED: [&str; 6] = ["tmp", "part", "partial", "filepart", "crdownload", "new"];

/// The endings of world files, which say where an image lies.
const WORLD_FILES: [&str; 7] = ["pgw", "gfw", "tfw", "wld", "pngw", "gifw", "tifw"];
/// The endings of legends, projections and GDAL's notes.
const OTHER_SIDECARS: [&str; 3] = ["json", "prj", "xml"];

/// Lists a folder's files in order of name, without hidden, unfinished and sidecar files.
pub fn radar_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = std::fs::read_dir(folder)
        .with_context(|| format!("cannot read the folder {}", folder.display()))?;
    let is_radar_file = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let ending = name.rsplit_once('.').map_or("", |(_, ending)| ending);
        !name.starts_with('.')
            && ![&UNFINISHED[..], &WORLD_FILES, &OTHER_SIDECARS].concat().contains(&ending)
            && path.is_file()
    };
    let mut files: Vec<PathBuf> =
        entries.flatten().map(|entry| entry.path()).filter(is_radar_file).collect();
    files.sort();
    Ok(files)
}

pub fn read_legend(path: &Path) -> Result<Legend> {
    serde_json::from_str(&super::read_text(path)?)
        .with_context(|| format!("{} is not a legend", path.display()))
}

/// Reads a file. Its name and time, and any world file, projection and legend beside it, are added
/// to `hints`.
pub fn read_radar_file(path: &Path, hints: &mut Hints) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_RADAR_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() <= MAX_RADAR_BYTES, "it is larger than {} MB", MAX_RADAR_BYTES >> 20);
    hints.gdal_sidecar = super::read_gdal_sidecar(path)?;
    hints.name = path.file_name().unwrap_or_default().to_string_lossy().into();
    let modified = path.metadata()?.modified().ok().and_then(|time| Timestamp::try_from(time).ok());
    hints.made = modified.and_then(|time| Timestamp::from_second(time.as_second()).ok());
    // A sidecar's ending may replace the file's own or follow it, and may be in capitals.
    let read_sidecar = |endings: &[&str]| {
        let endings = endings.iter().flat_map(|ending| [ending.to_string(), ending.to_uppercase()]);
        let mut paths =
            endings.flat_map(|it| [path.with_extension(&it), path.with_added_extension(it)]);
        paths.find(|path| path.is_file()).as_deref().map(super::read_text).transpose()
    };
    hints.world = read_sidecar(&WORLD_FILES)?.or(hints.world.take());
    hints.wkt = read_sidecar(&["prj"])?;
    let legend = path.with_file_name("legend.json");
    if hints.legend.is_none() && legend.is_file() {
        hints.legend = Some(read_legend(&legend)?);
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sidecar_files_describe_a_map_and_are_not_listed_as_maps() {
        let folder = tempfile::tempdir().unwrap();
        for (name, text) in [
            ("map.png", "image"),
            ("map.TFW", "world"),
            ("map.png.prj", "projection"),
            ("legend.json", "[]"),
            ("next.png.part", ""),
        ] {
            std::fs::write(folder.path().join(name), text).unwrap();
        }
        let (map, mut hints) = (folder.path().join("map.png"), Hints::default());
        assert_eq!(read_radar_file(&map, &mut hints).unwrap(), b"image");
        assert_eq!(hints.name, "map.png");
        assert_eq!([hints.world.unwrap(), hints.wkt.unwrap()], ["world", "projection"]);
        assert!(hints.legend.is_some() && hints.made.is_some());
        assert_eq!(radar_files(folder.path()).unwrap(), [map]);
    }
}
