//! Radar files on disk.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;

use crate::weather::radar::{Hints, Legend};

/// The largest radar file, as it arrives. A continent at 1 km takes under a tenth of it.
pub const MAX_RADAR_BYTES: usize = 128 << 20;

/// What download tools call a file until it is whole.
const UNFINISHED: [&str; 6] = ["tmp", "part", "partial", "filepart", "crdownload", "new"];

/// Files that describe a picture and are no map themselves: world files, then legends and GDAL's notes.
const WORLD_FILES: [&str; 7] = ["pgw", "gfw", "tfw", "wld", "pngw", "gifw", "tifw"];
const OTHER_NOTES: [&str; 3] = ["json", "prj", "xml"];

/// The files of a folder, in order of name, without hidden and unfinished ones.
pub fn radar_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = std::fs::read_dir(folder)
        .with_context(|| format!("cannot read the folder {}", folder.display()))?;
    let is_whole = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let ending = name.rsplit_once('.').map_or("", |(_, ending)| ending);
        !name.starts_with('.')
            && ![&UNFINISHED[..], &WORLD_FILES, &OTHER_NOTES].concat().contains(&ending)
            && path.is_file()
    };
    let mut files: Vec<PathBuf> =
        entries.flatten().map(|entry| entry.path()).filter(is_whole).collect();
    files.sort();
    Ok(files)
}

pub fn read_legend(path: &Path) -> Result<Legend> {
    serde_json::from_str(&super::read_text(path)?)
        .with_context(|| format!("{} is not a legend", path.display()))
}

/// Adds to `hints` the file's name and time, and any world file, projection and legend that lie beside it.
pub fn read_radar_file(path: &Path, hints: &mut Hints) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_RADAR_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() <= MAX_RADAR_BYTES, "it is larger than {} MB", MAX_RADAR_BYTES >> 20);
    hints.name = path.file_name().unwrap_or_default().to_string_lossy().into();
    let modified = path.metadata()?.modified().ok().and_then(|time| Timestamp::try_from(time).ok());
    hints.made = modified.and_then(|time| Timestamp::from_second(time.as_second()).ok());
    // An ending may take the place of the file's own or follow it, in either case.
    let beside = |endings: &[&str]| {
        let endings = endings.iter().flat_map(|ending| [ending.to_string(), ending.to_uppercase()]);
        let mut paths =
            endings.flat_map(|it| [path.with_extension(&it), path.with_added_extension(it)]);
        paths.find(|path| path.is_file()).as_deref().map(super::read_text).transpose()
    };
    hints.world = beside(&WORLD_FILES)?.or(hints.world.take());
    hints.wkt = beside(&["prj"])?;
    let legend = path.with_file_name("legend.json");
    if hints.legend.is_none() && legend.is_file() {
        hints.legend = Some(read_legend(&legend)?);
    }
    Ok(bytes)
}
