//! A place with radios or routers.

use std::fmt;
use std::ops::RangeInclusive;

use url::Url;

use super::{RouterAddress, Status};
use crate::model::geo::Position;
use crate::model::units::{Mbps, Metres};

#[derive(Clone, Debug, PartialEq)]
pub struct Site {
    pub id: String,
    pub position: Position,
    /// False if its position is only a guess, good for no more than drawing it.
    pub is_located: bool,
    /// The height of the antennas, above a datum that all sites share.
    pub height: Option<Metres>,
    /// Their height above the surface, which gives `height` where there is a terrain model.
    pub antenna_height: Option<Metres>,
    pub gateway: bool,
    /// The number of its point-to-point radios.
    pub radios: Option<usize>,
    /// The azimuths that each of its sector radios serves.
    pub sector_radios: Vec<AzimuthRange>,
    /// Its traffic towards the nearest gateway.
    pub demand: Option<Mbps>,
    /// Where its agent listens.
    pub url: Option<Url>,
    /// Where its costs are set without an agent.
    pub router: Option<Box<RouterAddress>>,
    /// Whether it is only a proposal, and not built yet.
    pub candidate: bool,
    /// Whether it is out of service, so that it counts for nothing.
    pub is_inactive: bool,
    /// The name of its radio profile.
    pub profile: Option<String>,
    /// The fields of view of its first radios, in order. Any further radio turns freely.
    pub fields_of_view: Vec<AzimuthRange>,
    /// Whether people are working on it. Its links are then neither changed nor relied on.
    pub maintenance: bool,
    /// Whether it is on a vehicle or a ship, so that its reports may change its position.
    pub mobile: bool,
    /// Other names, such as the addresses by which routing daemons know it.
    pub aliases: Vec<String>,
}

/// The azimuths from `from_deg` clockwise to `to_deg`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct AzimuthRange {
    pub from_deg: f64,
    pub to_deg: f64,
}

impl AzimuthRange {
    pub fn contains(self, azimuth_deg: f64) -> bool {
        let clockwise = |to: f64| (to - self.from_deg).rem_euclid(360.0);
        self.to_deg - self.from_deg >= 360.0 || clockwise(azimuth_deg) <= clockwise(self.to_deg)
    }
}

impl fmt::Display for AzimuthRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.from_deg, self.to_deg)
    }
}

impl Site {
    /// The valid range of a floor-plan coordinate, which has room for UTM northings.
    pub const FLOOR_M: RangeInclusive<f64> = -1e7..=1e7;
    /// Land reaches from 430 m below sea level to 8849 m above.
    pub const HEIGHTS_M: RangeInclusive<f64> = -500.0..=9000.0;
    pub const MAX_ID_CHARS: usize = 128;
    pub const RADIOS: RangeInclusive<f64> = 0.0..=1024.0;
    /// The number of radios of a site whose file gives no count.
    pub const DEFAULT_RADIOS: usize = 4;

    pub fn new(id: impl Into<String>, position: Position) -> Site {
        Site {
            id: id.into(),
            position,
            is_located: true,
            height: None,
            antenna_height: None,
            gateway: false,
            radios: None,
            sector_radios: Vec::new(),
            demand: None,
            url: None,
            router: None,
            candidate: false,
            is_inactive: false,
            profile: None,
            fields_of_view: Vec::new(),
            maintenance: false,
            mobile: false,
            aliases: Vec::new(),
        }
    }

    pub fn with_status(self, status: Status) -> Site {
        let candidate = self.candidate || status == Status::Planned;
        Site { candidate, is_inactive: status == Status::Inactive, ..self }
    }

    /// An agent sets its site's costs itself, and the two must not fight.
    pub fn steered_router(&self) -> Option<&RouterAddress> {
        self.router.as_deref().filter(|_| self.url.is_none())
    }

    /// The number of radios that the file states, or else the number of fields of view that it lists.
    pub fn radio_count(&self) -> Option<usize> {
        self.radios.or(Some(self.fields_of_view.len()).filter(|&count| count > 0))
    }
}
