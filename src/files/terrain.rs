//! The `[terrain]` settings, and the files that they name.

use std::fs::File;
use std::io::{BufReader, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;

use crate::design::terrain::{HeightUnit, Terrain, TerrainBuilder, Tile, named, srtm_grid};
use crate::files::inventory;
use crate::gis::{catching_panics, container, geotiff};
use crate::model::geo::LatLon;
use crate::model::network::Network;
use crate::model::units::{Metres, ensure_within};

/// In a folder, only files with one of these endings are read.
const PLAIN_ENDINGS: [&str; 4] = ["hgt", "tif", "tiff", "gtif"];
const PACKED_ENDINGS: [&str; 6] = ["zip", "gz", "bz2", "xz", "zst", "tar"];

/// Any file but a plain GeoTIFF is held in memory whole.
const MAX_PACKED_BYTES: u64 = 512 << 20;

const SUPPORTED: &str = "supported are SRTM .hgt and GeoTIFF, plain or zipped; \
    gdal_translate IN OUT.tif converts most others";

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TerrainSettings {
    /// Files, and folders of them.
    pub files: Vec<PathBuf>,
    /// For files that state none.
    pub height_unit: Option<HeightUnit>,
    /// For sites that give no height.
    pub antenna_height_m: Metres,
}

impl Default for TerrainSettings {
    fn default() -> TerrainSettings {
        TerrainSettings { files: Vec::new(), height_unit: None, antenna_height_m: Metres(3.0) }
    }
}

impl TerrainSettings {
    pub fn validate(&self) -> Result<()> {
        ensure_within("antenna_height_m", self.antenna_height_m.0, 0.0..=1000.0)
    }

    /// Reads the terrain around the sites and the `further` points.
    pub fn read(
        &self,
        network: &Network,
        further: &[LatLon],
        warnings: &mut Vec<String>,
    ) -> Result<Terrain> {
        ensure!(
            network.lat_lons().is_some(),
            "terrain needs sites with lat and lon, not a floor plan"
        );
        let located = network.sites().iter().filter(|site| site.is_located);
        let sites = located.filter_map(|site| site.position.lat_lon());
        let points: Vec<LatLon> = sites.chain(further.iter().copied()).collect();

        let (mut builder, mut in_doubt) = (TerrainBuilder::around(&points), None);
        for path in self.paths()? {
            let mut add_tiles = || {
                for tile in self.tiles_in(&path, &builder)? {
                    in_doubt = in_doubt.take().or(tile.is_unit_in_doubt.then(|| tile.name.clone()));
                    builder.add(tile)?;
                }
                Ok(())
            };
            catching_panics(&mut add_tiles).with_context(|| path.display().to_string())?;
        }
        warnings.extend(in_doubt.map(|name| {
            format!(
                "{name} is mapped in feet and states no unit for its heights, which are taken as metres; \
                 say which with --height-unit, or height_unit under [terrain]"
            )
        }));

        let terrain = builder.build(self.antenna_height_m)?;
        let outside = terrain.sites_outside(network);
        ensure!(
            outside.len() < network.sites().len(),
            "the terrain has no data at any of the {}; is it of their region, and are lat and lon the right way round?",
            named(&outside)
        );
        Ok(terrain)
    }

    fn paths(&self) -> Result<Vec<PathBuf>> {
        let mut paths = Vec::new();
        for path in &self.files {
            match path.is_dir() {
                true => paths.extend(files_in(path).with_context(|| path.display().to_string())?),
                false => paths.push(path.clone()),
            }
        }
        Ok(paths)
    }

    fn tiles_in(&self, path: &Path, builder: &TerrainBuilder) -> Result<Vec<Tile>> {
        let name = path.to_string_lossy();
        let file = File::open(path).context("the file cannot be opened")?;
        // A folder may hold a continent, and an SRTM tile's name shows whether to unpack it.
        if let Some(grid) = srtm_grid(&name, 1201).filter(|_| is_srtm(&name))
            && builder.window_in(&grid)?.is_none()
        {
            return Ok(Vec::new());
        }
        let mut bytes = Vec::new();
        (&file).take(4).read_to_end(&mut bytes)?;
        if geotiff::recognises(&bytes) {
            ensure!(
                !path.with_added_extension("msk").exists(),
                "a mask file beside it marks its voids; convert it with {}",
                geotiff::REWRITE
            );
            let (path, sidecar) = (path.to_owned(), inventory::read_gdal_sidecar(path)?);
            let open = move || Ok(BufReader::new(File::open(&path)?));
            return Ok(vec![Tile::geotiff(&name, open, sidecar, self.height_unit)?]);
        }
        ensure!(
            file.metadata()?.len() <= MAX_PACKED_BYTES,
            "the file is too large; unpack it if it is an archive: {SUPPORTED}"
        );
        file.take(MAX_PACKED_BYTES).read_to_end(&mut bytes)?;
        self.unpacked_tiles(&name, &bytes)
    }

    /// An archive may hold notes and previews beside its tiles.
    fn unpacked_tiles(&self, file_name: &str, bytes: &[u8]) -> Result<Vec<Tile>> {
        let mut tiles = Vec::new();
        container::for_each_file(bytes, &mut |bytes, member| {
            let name = if member.is_empty() { file_name } else { member };
            if geotiff::recognises(bytes) {
                let bytes = Arc::<[u8]>::from(bytes);
                let open = move || Ok(Cursor::new(bytes.clone()));
                tiles.push(Tile::geotiff(name, open, None, self.height_unit)?);
            } else if is_srtm(name) {
                tiles.push(Tile::srtm(name, bytes.to_vec())?);
            }
            Ok(())
        })?;
        if tiles.is_empty() {
            bail!("the file holds no terrain: {SUPPORTED}");
        }
        Ok(tiles)
    }
}

/// macOS keeps its notes on a file under the same name, after `._`.
fn is_srtm(name: &str) -> bool {
    let file_name = name.rsplit('/').next().unwrap_or_default().to_lowercase();
    let unpacked_name =
        PACKED_ENDINGS.iter().find_map(|end| file_name.strip_suffix(&format!(".{end}")));
    unpacked_name.unwrap_or(&file_name).ends_with(".hgt") && !file_name.starts_with("._")
}

fn files_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in folder.read_dir()? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().to_lowercase();
        let is_known = name
            .rsplit_once('.')
            .is_some_and(|(_, end)| PLAIN_ENDINGS.contains(&end) || PACKED_ENDINGS.contains(&end));
        paths.extend((is_known && !name.starts_with('.')).then(|| entry.path()));
    }
    ensure!(!paths.is_empty(), "the folder holds no terrain: {SUPPORTED}");
    paths.sort();
    Ok(paths)
}
