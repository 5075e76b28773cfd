//! Radar files on disk.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

/// The largest radar file, as it arrives. A continent at 1 km takes under a tenth of it.
pub const MOST_RADAR_BYTES: usize = 128 << 20;

/// What download tools call a file until it is whole.
const UNFINISHED: [&str; 6] = ["tmp", "part", "partial", "filepart", "crdownload", "new"];

/// The files of a folder, in order of name, without hidden and unfinished ones.
pub fn radar_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = std::fs::read_dir(folder)
        .with_context(|| format!("cannot read the folder {}", folder.display()))?;
    let is_whole = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let ending = name.rsplit_once('.').map_or("", |(_, ending)| ending);
        !name.starts_with('.') && !UNFINISHED.contains(&ending) && path.is_file()
    };
    let mut files: Vec<PathBuf> =
        entries.flatten().map(|entry| entry.path()).filter(is_whole).collect();
    files.sort();
    Ok(files)
}

pub fn read_radar_file(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MOST_RADAR_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() <= MOST_RADAR_BYTES, "it is larger than {} MB", MOST_RADAR_BYTES >> 20);
    Ok(bytes)
}
