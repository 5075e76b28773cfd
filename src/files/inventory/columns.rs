//! The columns of each file, and the names that people give them.

use std::ops::RangeInclusive;

use crate::model::network::{RATES_MBPS, Site};

#[derive(Debug, PartialEq)]
pub struct Column {
    /// The documented name comes first. If a file has two of these, the earlier in this list wins.
    pub names: &'static [&'static str],
    pub unit: Unit,
    /// The values that a column of numbers accepts.
    pub range: Option<RangeInclusive<f64>>,
}

#[derive(Debug, PartialEq)]
pub struct Unit {
    pub name: &'static str,
    /// The ways to write the unit after a column's name or a number, as [`normalise`] leaves them.
    /// The first is always empty, because the unit may be left out.
    pub spellings: &'static [&'static str],
    /// Other units of the same quantity, which are refused.
    pub other_units: &'static [&'static str],
}

/// The columns that a file may have.
pub struct Layout {
    pub columns: &'static [&'static Column],
    /// A header has every column of at least one of these sets.
    pub required: &'static [&'static [&'static Column]],
    pub max_rows: usize,
}

impl Column {
    pub fn name(&self) -> &'static str {
        self.names[0]
    }

    /// If a heading is one of `names` followed by one of `units`, returns the index of that name.
    pub fn rank(&self, normalised_heading: &str, units: &[&str]) -> Option<usize> {
        self.names.iter().position(|name| {
            normalised_heading
                .strip_prefix(&normalise(name))
                .is_some_and(|unit| units.contains(&unit))
        })
    }
}

/// Puts a name in lower case, and removes its spaces and punctuation.
pub fn normalise(name: &str) -> String {
    // Only the letter case distinguishes megabytes from megabits.
    let name = name.replace("MB/s", "mbytes").replace("MBps", "mbytes");
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

const NO_UNIT: Unit = Unit { name: "", spellings: &[""], other_units: &[] };
const YES_NO: Unit = Unit { name: "", spellings: &["", "yn", "yesno", "01"], other_units: &[] };
const DECIBELS: Unit =
    Unit { name: "dB", spellings: &["", "db"], other_units: &["dbkm", "dbperkm"] };
pub const DEGREES: Unit = Unit {
    name: "degrees",
    spellings: &["", "deg", "degrees", "decimal", "decimaldegrees", "decdeg", "dd", "dms", "wgs84"],
    other_units: &["rad", "radians"],
};
pub const METRES: Unit = Unit {
    name: "metres",
    spellings: &[
        "", "m", "inm", "metres", "meters", "masl", "mamsl", "asl", "amsl", "aslm", "amslm",
    ],
    other_units: &[
        "ft", "feet", "foot", "inft", "infeet", "ftasl", "aslft", "amslft", "km", "cm", "mm",
    ],
};
const MBPS: Unit = Unit {
    name: "Mbit/s",
    spellings: &["", "mbps", "mbits", "mbit", "mbs"],
    other_units: &["gbps", "gbits", "gbit", "gbs", "kbps", "kbits", "kbit", "kbs", "bps", "mbytes"],
};

pub const fn text(names: &'static [&'static str]) -> Column {
    Column { names, unit: NO_UNIT, range: None }
}

const fn flag(names: &'static [&'static str]) -> Column {
    Column { names, unit: YES_NO, range: None }
}

pub const fn number(
    names: &'static [&'static str],
    unit: Unit,
    range: RangeInclusive<f64>,
) -> Column {
    Column { names, unit, range: Some(range) }
}

pub const ID: Column = text(&[
    "id",
    "site_id",
    "node_id",
    "site",
    "node",
    "name",
    "site_name",
    "node_name",
    "label",
    "pole_name",
]);
pub const LAT: Column = number(&["lat", "latitude", "base_lat"], DEGREES, -90.0..=90.0);
pub const LON: Column =
    number(&["lon", "longitude", "lng", "long", "base_lon"], DEGREES, -180.0..=180.0);
pub const X: Column = number(&["x_m", "x"], METRES, Site::FLOOR_M);
pub const Y: Column = number(&["y_m", "y"], METRES, Site::FLOOR_M);
pub const HEIGHT: Column = number(&["height_m", "height"], METRES, Site::HEIGHTS_M);
/// If a file has no [`HEIGHT`], this and [`MAST`] are added up to give it.
pub const GROUND: Column = number(
    &["altitude", "alt", "elevation", "elev", "ground_elevation", "site_height"],
    METRES,
    Site::HEIGHTS_M,
);
pub const MAST: Column =
    number(&["antenna_height", "mast_height", "install_height"], METRES, Site::HEIGHTS_M);
pub const GATEWAY: Column = flag(&["gateway", "is_gateway", "gw"]);
pub const RADIOS: Column =
    number(&["radios", "radio_count", "num_radios", "number_of_radios"], NO_UNIT, Site::RADIOS);
pub const DEMAND: Column = number(&["demand_mbps", "demand", "traffic"], MBPS, RATES_MBPS);
pub const URL: Column = text(&["url", "agent_url", "agent"]);
pub const ROUTER: Column = text(&["router", "router_url"]);
pub const CANDIDATE: Column = flag(&["candidate", "is_candidate"]);
pub const PROFILE: Column = text(&["profile", "radio_profile"]);
pub const SECTORS: Column = text(&["sectors", "sector", "field_of_view"]);
pub const SECTOR_RADIOS: Column =
    text(&["sector_radios", "sector_radio", "sector_antennas", "ptmp"]);
pub const LOCATED: Column = flag(&["located"]);
pub const STATUS: Column = text(&["status", "site_status", "link_status", "operational_status"]);
/// Terragraph's planner gives each site's role in this column.
pub const ROLE: Column = text(&["site_type", "type"]);
pub const MOBILE: Column = flag(&["mobile"]);
pub const ALIASES: Column = text(&["aliases", "alias"]);
pub const MAINTENANCE: Column = flag(&["maintenance", "in_maintenance"]);

pub const A: Column = text(&[
    "a",
    "from",
    "site_a",
    "a_site",
    "node_a",
    "from_site",
    "from_id",
    "source_id",
    "site_1",
    "node_1",
    "tx_site",
    "tx_site_name",
    "tx_site_id",
    "from_site_name",
    "from_site_id",
    "site1_name",
    "site1_id",
    "source",
    "src",
    "origin",
]);
pub const B: Column = text(&[
    "b",
    "to",
    "site_b",
    "b_site",
    "node_b",
    "to_site",
    "to_id",
    "target_id",
    "site_2",
    "node_2",
    "rx_site",
    "rx_site_name",
    "rx_site_id",
    "to_site_name",
    "to_site_id",
    "site2_name",
    "site2_id",
    "target",
    "dst",
    "dest",
    "destination",
]);
/// Both ends in one cell, as `a-->b`.
pub const SITE_PAIR: Column = text(&["site_pair", "sites"]);
/// Only a report of Terragraph's planner has this column.
pub const LINK_GEOHASH: Column = text(&["link_geohash"]);
/// In such a report, the sector radios at both ends, as `a --> b`.
pub const SECTOR_PAIR: Column = text(&["sectors"]);
pub const LINK_ID: Column = text(&["id", "link_id", "cml_id"]);
pub const MEDIUM: Column = text(&["medium", "link_type", "type"]);
pub const FREQUENCY: Column =
    text(&["frequency_ghz", "frequency_mhz", "frequency", "freq_ghz", "freq_mhz", "freq", "band"]);
pub const POLARISATION: Column = text(&["polarisation", "polarization", "pol"]);
pub const MARGIN: Column = number(&["margin_db", "fade_margin"], DECIBELS, 0.0..=200.0);
pub const SECTOR_A: Column = text(&["sector_a", "a_sector"]);
pub const SECTOR_B: Column = text(&["sector_b", "b_sector"]);
pub const DEVICE_A: Column = text(&["device_a", "a_device"]);
pub const DEVICE_B: Column = text(&["device_b", "b_device"]);
pub const MAC_A: Column = text(&["mac_a", "a_mac"]);
pub const MAC_B: Column = text(&["mac_b", "b_mac"]);
pub const INTERFACE_A: Column = text(&["interface_a", "a_interface"]);
pub const INTERFACE_B: Column = text(&["interface_b", "b_interface"]);
pub const INSTALLED: Column = flag(&["installed", "is_installed"]);
pub const FIXED: Column = flag(&["fixed", "is_fixed"]);
pub const PINNED: Column = flag(&["pinned", "pin"]);
pub const FORBIDDEN: Column = flag(&["forbidden", "forbid"]);
pub const CHANNEL: Column = number(&["channel"], NO_UNIT, 1.0..=1024.0);
pub const RADIO_A: Column = number(&["radio_a", "a_radio"], NO_UNIT, 0.0..=1023.0);
pub const RADIO_B: Column = number(&["radio_b", "b_radio"], NO_UNIT, 0.0..=1023.0);
pub const ATTENUATION: Column =
    number(&["attenuation_db", "attenuation", "fade"], DECIBELS, 0.0..=10_000.0);
pub const CAPACITY: Column = number(&["capacity_mbps", "capacity"], MBPS, RATES_MBPS);
/// A survey writes these three for people to read. They have no effect.
pub const DISTANCE: Column = text(&["distance_km"]);
pub const CLEARANCE: Column = text(&["clearance_m"]);
pub const FRESNEL_SHARE: Column = text(&["fresnel_share"]);

pub const FROM: Column = text(&[
    "from",
    "a",
    "from_site",
    "from_id",
    "source_id",
    "site_a",
    "node_a",
    "source",
    "src",
    "origin",
]);
pub const TO: Column = text(&[
    "to",
    "b",
    "to_site",
    "to_id",
    "target_id",
    "site_b",
    "node_b",
    "target",
    "dst",
    "dest",
    "destination",
]);
pub const RATE: Column =
    number(&["mbps", "demand", "mbit/s", "rate", "traffic", "bandwidth"], MBPS, RATES_MBPS);

pub const SITES: Layout = Layout {
    columns: &[
        &ID,
        &LAT,
        &LON,
        &X,
        &Y,
        &HEIGHT,
        &GROUND,
        &MAST,
        &GATEWAY,
        &RADIOS,
        &DEMAND,
        &URL,
        &ROUTER,
        &CANDIDATE,
        &PROFILE,
        &SECTORS,
        &MAINTENANCE,
        &ALIASES,
        &MOBILE,
        &SECTOR_RADIOS,
        &LOCATED,
        &STATUS,
        &ROLE,
    ],
    required: &[&[&ID, &LAT, &LON], &[&ID, &X, &Y]],
    max_rows: 100_000,
};
pub const LINKS: Layout = Layout {
    columns: &[
        &A,
        &B,
        &INSTALLED,
        &FIXED,
        &ATTENUATION,
        &CAPACITY,
        &PROFILE,
        &PINNED,
        &FORBIDDEN,
        &CHANNEL,
        &RADIO_A,
        &RADIO_B,
        &SITE_PAIR,
        &LINK_GEOHASH,
        &SECTOR_PAIR,
        &LINK_ID,
        &MEDIUM,
        &STATUS,
        &FREQUENCY,
        &POLARISATION,
        &MARGIN,
        &SECTOR_A,
        &SECTOR_B,
        &DEVICE_A,
        &DEVICE_B,
        &MAC_A,
        &MAC_B,
        &INTERFACE_A,
        &INTERFACE_B,
        &DISTANCE,
        &CLEARANCE,
        &FRESNEL_SHARE,
    ],
    required: &[&[&A, &B], &[&SITE_PAIR]],
    max_rows: 2_000_000,
};
pub const DEMANDS: Layout = Layout {
    columns: &[&FROM, &TO, &RATE],
    required: &[&[&FROM, &TO, &RATE]],
    max_rows: 2_000_000,
};
pub const POINTS: Layout =
    Layout { columns: &[&LAT, &LON], required: &[&[&LAT, &LON]], max_rows: 2_000_000 };
pub const LOCATIONS: Layout = Layout {
    columns: &[&LAT, &LON, &X, &Y],
    required: &[&[&LAT, &LON], &[&X, &Y]],
    max_rows: 100_000,
};
