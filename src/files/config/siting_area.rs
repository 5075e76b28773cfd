//! The `[coverage]` settings, and all else that advice on building needs from the files.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, ensure};
use serde::Deserialize;

use super::Config;
use super::site_terrain::SiteTerrain;
use crate::design::siting::{Bounds, Locations, Propagation, Study};
use crate::files::inventory;
use crate::model::geo::{LatLon, Plane, Point, Position};
use crate::model::network::Network;
use crate::model::radio::Equipment;
use crate::model::units::{Db, MmPerHour, ensure_within};

/// Corners are `[lat, lon]`, or `[x_m, y_m]` on a floor plan.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CoverageSettings {
    pub points: Option<PathBuf>,
    /// A polygon, or two opposite corners of a rectangle.
    pub area: Vec<[f64; 2]>,
    /// Two opposite corners of where new stations may stand.
    pub bounds: Option<[[f64; 2]; 2]>,
    pub margin_db: Db,
}

impl Default for CoverageSettings {
    fn default() -> CoverageSettings {
        CoverageSettings { points: None, area: Vec::new(), bounds: None, margin_db: Db(10.0) }
    }
}

impl CoverageSettings {
    pub fn is_wanted(&self) -> bool {
        self.points.is_some() || !self.area.is_empty()
    }

    pub(super) fn validate(&self) -> Result<()> {
        ensure_within("margin_db", self.margin_db.0, 0.0..=60.0)?;
        ensure!(
            self.area.len() != 1 && self.area.len() <= 1000,
            "area takes from 2 to 1000 corners"
        );
        Ok(())
    }
}

#[derive(Clone)]
pub struct SitingArea {
    /// With its candidate sites. Everything here lies on its plane.
    pub whole: Option<Arc<Network>>,
    pub propagation: Propagation,
    pub locations: Locations,
    pub terrain: Option<SiteTerrain>,
    r001: Option<MmPerHour>,
    bounds: Option<Bounds>,
    equipment: Equipment,
}

impl SitingArea {
    pub fn load(
        config: &Config,
        whole: Option<Arc<Network>>,
        terrain: Option<SiteTerrain>,
    ) -> Result<SitingArea> {
        let settings = &config.coverage;
        let plane = whole.as_ref().map_or(Plane::FLOOR, |network| network.plane());
        let corner = |[first, second]: [f64; 2]| -> Result<Point> {
            let is_floor = plane == Plane::FLOOR;
            let is_valid = if is_floor {
                first.abs() <= 1e7 && second.abs() <= 1e7
            } else {
                first.abs() <= 90.0 && second.abs() <= 180.0
            };
            ensure!(
                is_valid,
                "[coverage]: [{first}, {second}] is no position; corners are {}",
                if is_floor { "[x_m, y_m]" } else { "[lat, lon]" }
            );
            Ok(if is_floor {
                [first, second]
            } else {
                plane.point(Position::Map(LatLon { lat: first, lon: second }))
            })
        };
        let area = match settings.area[..] {
            [a, b] => vec![a, [a[0], b[1]], b, [b[0], a[1]]],
            _ => settings.area.clone(),
        };
        let points = settings
            .points
            .as_deref()
            .map(inventory::read_locations)
            .transpose()?
            .unwrap_or_default();
        if let Some(first) = points.first() {
            let kind = if plane == Plane::FLOOR {
                "x_m and y_m, unless there are sites with lat and lon"
            } else {
                "lat and lon, as the sites have"
            };
            ensure!(
                first.lat_lon().is_none() == (plane == Plane::FLOOR),
                "the service locations must have {kind}"
            );
        }
        let locations = Locations {
            points: points.into_iter().map(|at| plane.point(at)).collect(),
            area: area.into_iter().map(corner).collect::<Result<_>>()?,
        };
        let equipment = config.equipment()?;
        let propagation = Propagation::of(equipment.default_profile(), settings.margin_db);
        let mut siting_area = SitingArea {
            whole,
            propagation,
            locations,
            terrain,
            r001: config.network.r001_mm_h,
            bounds: None,
            equipment,
        };
        siting_area.bounds = match settings.bounds {
            Some([a, b]) => Some(Bounds::of([corner(a)?, corner(b)?])),
            None => settings.is_wanted().then(|| siting_area.extent()),
        };
        Ok(siting_area)
    }

    /// Holds the sites, the service locations, and wherever stations may stand.
    pub fn extent(&self) -> Bounds {
        let sites = self.whole.iter().flat_map(|network| network.points()).copied();
        Bounds::of(
            sites
                .chain(self.locations.corners())
                .chain(self.bounds.iter().flat_map(|bounds| [bounds.low, bounds.high])),
        )
    }

    /// How many unlisted links to advise unasked: some only where no site can be built.
    pub fn default_new_links(&self) -> usize {
        let has_candidates =
            self.whole.iter().flat_map(|network| network.sites()).any(|site| site.candidate);
        if has_candidates || self.bounds.is_some() { 0 } else { 10 }
    }

    /// With every listed link usable.
    pub fn study<'a>(&'a self, model: &'a Propagation) -> Study<'a> {
        Study {
            network: self.whole.as_deref(),
            is_unusable: &|_| false,
            has_radios: &|_| true,
            equipment: &self.equipment,
            model,
            terrain: self.terrain.as_deref(),
            r001: self.r001,
            locations: &self.locations,
            bounds: self.bounds,
            earlier: &[],
            headroom: Db(0.0),
            seed: 1,
        }
    }
}
