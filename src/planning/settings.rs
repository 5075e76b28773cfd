//! The `[planner]` settings.

use std::fmt;

use anyhow::Result;
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use crate::model::units::{Db, ensure_within};

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ValueEnum, utoipa::ToSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Strategy {
    /// Reach, then redundancy, capacity, cost and few moves, within each site's radios
    #[default]
    Resilient,
    /// The path of least attenuation for each demand (Rak)
    Weather,
    /// A depth-first tree with backlinks, at most 10 radios a site (Dong and Bejerano)
    Bba,
    /// That, thinned to at most 6 radios a site (Dong and Bejerano)
    Sra,
    /// The three-neighbours mesh, in which no links cross
    Planar,
    /// The proven least cost, for small networks (Rak's integer program)
    Exact,
}

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}

/// How the mesh's own routing protocol picks paths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Routing {
    /// By the `route_cost` that is pushed with each link.
    #[default]
    Cost,
    /// By the fewest hops, however wet they are.
    Hops,
}

/// The failure that a mesh must survive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Redundancy {
    /// That of any one site or link
    #[default]
    Node,
    /// That of any one link
    Edge,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Exact {
    pub time_limit_s: f64,
    /// Whether a plan must keep within each site's radios.
    pub radios: bool,
    /// Whether a plan must be as redundant as the candidates allow.
    pub redundant: bool,
}

impl Default for Exact {
    fn default() -> Exact {
        Exact { time_limit_s: 60.0, radios: true, redundant: true }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub strategy: Strategy,
    pub routing: Routing,
    /// What a hop costs besides its attenuation.
    pub hop_cost_db: Db,
    /// What adding or dropping a link for cost alone must save, on an average site's demand.
    pub min_gain_db: Db,
    /// Links that leave a site closer together than this need different channels.
    pub beam_angle_deg: f64,
    /// Scales the search's budget of work.
    pub effort: f64,
    /// What `bba` and `sra` keep when they leave out slow links.
    pub connectivity: Redundancy,
    /// The mean packet size, from which a plan's delay is estimated.
    pub packet_bytes: f64,
    pub exact: Exact,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings {
            strategy: Strategy::default(),
            routing: Routing::default(),
            hop_cost_db: Db(1.0),
            min_gain_db: Db(3.0),
            beam_angle_deg: 10.0,
            effort: 1.0,
            connectivity: Redundancy::default(),
            packet_bytes: 1000.0,
            exact: Exact::default(),
        }
    }
}

impl Settings {
    pub fn validate(&self) -> Result<()> {
        ensure_within("hop_cost_db", self.hop_cost_db.0, 0.0..=1000.0)?;
        ensure_within("min_gain_db", self.min_gain_db.0, 0.0..=1e6)?;
        ensure_within("beam_angle_deg", self.beam_angle_deg, 0.0..=180.0)?;
        ensure_within("effort", self.effort, 0.01..=1000.0)?;
        ensure_within("packet_bytes", self.packet_bytes, 1.0..=65_536.0)?;
        ensure_within("time_limit_s", self.exact.time_limit_s, 0.0..=86_400.0)?;
        Ok(())
    }
}
