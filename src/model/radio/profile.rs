//! The description of one kind of radio.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use serde::Deserialize;

use super::channels::Channels;
use super::gas;
use super::path_loss::PathLoss;
use crate::model::units::{Db, Dbm, Mbps, Metres, ensure_within};

/// Two frequencies are in one band if the logarithm of their ratio is below this: about 10%.
const SAME_BAND_TOLERANCE: f64 = 0.1;

/// From the one that rain weakens most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Polarisation {
    Horizontal,
    Circular,
    Vertical,
}

impl Polarisation {
    pub fn tilt_deg(self) -> f64 {
        match self {
            Polarisation::Horizontal => 0.0,
            Polarisation::Circular => 45.0,
            Polarisation::Vertical => 90.0,
        }
    }
}

/// One step of adaptive modulation.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rate {
    pub mbps: Mbps,
    pub min_rssi_dbm: Dbm,
}

/// One kind of radio. Whatever the settings leave out is taken from the E-band profile.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Profile {
    pub frequency_ghz: f64,
    #[serde(alias = "polarization")]
    pub polarisation: Polarisation,
    pub tx_power_dbm: Dbm,
    pub antenna_gain_dbi: Db,
    pub path_loss: PathLoss,
    /// Replaces the figure of ITU-R P.676.
    pub gas_db_km: Option<f64>,
    /// Added to a link's loss whenever rain falls on its path.
    pub wet_antenna_db: Db,
    pub channels: Channels,
    pub rates: Vec<Rate>,
}

impl Default for Profile {
    fn default() -> Profile {
        Profile {
            frequency_ghz: 73.0,
            polarisation: Polarisation::Vertical,
            tx_power_dbm: Dbm(14.0),
            antenna_gain_dbi: Db(43.0),
            path_loss: PathLoss::FreeSpace,
            gas_db_km: None,
            wet_antenna_db: Db(0.0),
            channels: Channels::first(8),
            rates: rates(&[
                (350., -73.),
                (700., -69.),
                (1400., -63.),
                (2100., -57.),
                (2500., -54.),
            ]),
        }
    }
}

fn rates(steps: &[(f64, f64)]) -> Vec<Rate> {
    steps.iter().map(|&(mbps, dbm)| Rate { mbps: Mbps(mbps), min_rssi_dbm: Dbm(dbm) }).collect()
}

impl Profile {
    pub const DEFAULT_NAME: &str = "e-band";

    pub fn built_in() -> BTreeMap<String, Profile> {
        // Channel 2 of IEEE 802.11ad, with its rates and sensitivities for MCS 1, 4, 6, 8 and 12.
        let sixty_ghz = Profile {
            frequency_ghz: 60.48,
            tx_power_dbm: Dbm(10.0),
            antenna_gain_dbi: Db(38.0),
            channels: Channels::first(4),
            rates: rates(&[
                (385., -68.),
                (1155., -64.),
                (1540., -63.),
                (2310., -61.),
                (4620., -53.),
            ]),
            ..Profile::default()
        };
        // Ivanov and Nett's factory: Wi-Fi indoors, of use down to −78 dBm.
        let wifi = Profile {
            frequency_ghz: 2.4,
            tx_power_dbm: Dbm(20.0),
            antenna_gain_dbi: Db(0.0),
            path_loss: PathLoss::OneSlope { exponent: 3.0, reference_m: Metres(1.0) },
            gas_db_km: Some(0.0),
            // The other channels at 2.4 GHz overlap these.
            channels: Channels::of([1, 6, 11]),
            rates: rates(&[(12., -78.), (24., -74.), (36., -70.), (54., -65.)]),
            ..Profile::default()
        };
        BTreeMap::from([
            (Self::DEFAULT_NAME.into(), Profile::default()),
            ("60ghz".into(), sixty_ghz),
            ("wifi".into(), wifi),
        ])
    }

    pub fn validate(&self) -> Result<()> {
        ensure_within("frequency_ghz", self.frequency_ghz, 0.1..=100.0)?;
        ensure_within("tx_power_dbm", self.tx_power_dbm.0, -50.0..=80.0)?;
        ensure_within("antenna_gain_dbi", self.antenna_gain_dbi.0, -20.0..=80.0)?;
        ensure_within("gas_db_km", self.gas_db_km.unwrap_or(0.0), 0.0..=100.0)?;
        ensure_within("wet_antenna_db", self.wet_antenna_db.0, 0.0..=30.0)?;
        self.path_loss.validate()?;
        ensure!(!self.rates.is_empty(), "rates is empty; give at least one");
        for rate in &self.rates {
            ensure_within("a rate's mbps", rate.mbps.0, 0.001..=1e6)?;
            ensure_within("a rate's min_rssi_dbm", rate.min_rssi_dbm.0, -150.0..=0.0)?;
        }
        Ok(())
    }

    /// The same radio on another frequency or polarisation.
    pub fn retuned(
        &self,
        frequency_ghz: Option<f64>,
        polarisation: Option<Polarisation>,
    ) -> Profile {
        let mut retuned = self.clone();
        retuned.frequency_ghz = frequency_ghz.unwrap_or(self.frequency_ghz);
        retuned.polarisation = polarisation.unwrap_or(self.polarisation);
        retuned.gas_db_km = self.gas_db_km.filter(|_| retuned.shares_band_with(self));
        retuned
    }

    /// The loss in clear air. Antennas that share a position count as a metre apart.
    pub fn clear_loss(&self, length: Metres) -> Db {
        let length = Metres(length.0.max(1.0));
        let gas = self.gas_db_km.unwrap_or_else(|| gas::loss_db_km(self.frequency_ghz));
        self.path_loss.at(length, self.frequency_ghz) + Db(gas * length.km())
    }

    /// The level in clear air between this radio and another, in the weaker direction.
    pub fn clear_rssi(&self, other: &Profile, length: Metres) -> Dbm {
        let heard_from = |end: &Profile| (end.tx_power_dbm - end.clear_loss(length)).0;
        Dbm(heard_from(self).min(heard_from(other)))
            + self.antenna_gain_dbi
            + other.antenna_gain_dbi
    }

    /// The weakest signal that still carries traffic.
    pub fn sensitivity(&self) -> Dbm {
        Dbm(self.rates.iter().map(|rate| rate.min_rssi_dbm.0).fold(f64::INFINITY, f64::min))
    }

    pub fn capacity(&self, rssi: Dbm) -> Mbps {
        let reached = self.rates.iter().filter(|rate| rssi >= rate.min_rssi_dbm);
        Mbps(reached.map(|rate| rate.mbps.0).fold(0.0, f64::max))
    }

    /// Whether the two can receive, and so also interfere with, each other.
    pub fn shares_band_with(&self, other: &Profile) -> bool {
        (self.frequency_ghz / other.frequency_ghz).ln().abs() < SAME_BAND_TOLERANCE
    }
}
