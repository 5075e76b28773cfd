//! What each candidate link will do: its fade, margin and capacity, and how sure that is.

mod path;
mod scenarios;

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;
use serde::Deserialize;

pub use scenarios::Scenarios;

use crate::network::{LinkIx, Network};
use crate::radar::RainMap;
use crate::radio::Budget;
use crate::units::{Db, Mbps, Metres, MmPerHour};
use path::{Path, Rain};

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Model {
    /// ITU-R P.838-3, summed over the cells that the path crosses.
    #[default]
    P838,
    /// Crane's model, given the path's mean rain rate.
    Crane,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub model: Model,
    /// How far from where the map has it the rain may be.
    pub position_error_km: f64,
    /// The least rain assumed where the radar has no data.
    pub unknown_rain_mm_h: MmPerHour,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings { model: Model::P838, position_error_km: 3.0, unknown_rain_mm_h: MmPerHour(1.0) }
    }
}

impl Settings {
    pub fn validate(&self) -> Result<()> {
        ensure!(
            (0.0..=50.0).contains(&self.position_error_km),
            "position_error_km must be from 0 to 50"
        );
        ensure!(
            (0.0..=200.0).contains(&self.unknown_rain_mm_h.0),
            "unknown_rain_mm_h must be from 0 to 200"
        );
        Ok(())
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Sky<'a> {
    Clear,
    /// A design rate, the same everywhere.
    Uniform(MmPerHour),
    Map(&'a RainMap),
}

#[derive(Clone, Debug, PartialEq)]
pub struct LinkOutlook {
    /// The loss in the rain that was seen. `None` if the radar saw none of the path.
    pub seen: Option<Db>,
    /// The share of the path that the radar has no data for.
    pub unknown: f64,
    /// The loss to plan with, which includes the rain assumed on that share.
    pub fade: Db,
    /// `None` where the operator's figure for the capacity replaces the link budget.
    pub margin: Option<Db>,
    pub capacity: Mbps,
    pub clear_capacity: Mbps,
    pub survives: Scenarios,
}

impl LinkOutlook {
    pub fn usable(&self) -> bool {
        self.survives.includes_expected()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Outlook {
    /// Of the map that it was made from.
    pub map_time: Option<Timestamp>,
    pub links: Vec<LinkOutlook>,
}

impl Outlook {
    pub fn new(
        network: &Network,
        budgets: &[Budget],
        sky: Sky,
        settings: &Settings,
    ) -> Result<Outlook> {
        let placed = match sky {
            Sky::Map(map) => Some(Placed::new(network, map, settings)?),
            Sky::Clear | Sky::Uniform(_) => None,
        };
        let link_outlook = |(link, budget): (&crate::network::Link, &Budget)| {
            let path = Path { budget, length: link.line.length, settings };
            let rain = |shift: usize| match (&placed, sky) {
                (Some(placed), _) => placed.rain(&path, link.ends(), shift),
                (None, Sky::Uniform(rate)) => path.in_uniform_rain(rate),
                (None, _) => Rain::DRY,
            };
            let capacity = |fade: Db| link.spec.capacity.unwrap_or_else(|| budget.capacity(fade));
            let expected = rain(0);
            let given = link.spec.attenuation;
            let fade = given.unwrap_or_else(|| path.fade(&expected, 1.0));
            let survives = if given.is_some() || link.spec.capacity.is_some() {
                Scenarios::all_if(capacity(fade).0 > 0.0)
            } else {
                let margin = budget.margin(Db(0.0));
                Scenarios::those_where(rain, |rain, strength| path.fade(rain, strength) <= margin)
            };
            LinkOutlook {
                seen: given.or_else(|| path.seen_loss(&expected)),
                unknown: if given.is_some() { 0.0 } else { expected.unknown },
                fade,
                margin: link.spec.capacity.is_none().then(|| budget.margin(fade)),
                capacity: capacity(fade),
                clear_capacity: capacity(Db(0.0)),
                survives,
            }
        };
        Ok(Outlook {
            map_time: placed.as_ref().map(|placed| placed.map.time),
            links: network.links().iter().zip(budgets).map(link_outlook).collect(),
        })
    }

    /// Takes a link as down, whatever the model says.
    pub fn mark_failed(&mut self, link: LinkIx) {
        self.links[link].survives = Scenarios::NONE;
        self.links[link].capacity = Mbps(0.0);
    }
}

/// A map with the network's sites located on it.
struct Placed<'a> {
    map: &'a RainMap,
    sites: Vec<Option<[f64; 2]>>,
    /// In cells.
    shifts: Vec<[f64; 2]>,
}

impl<'a> Placed<'a> {
    fn new(network: &Network, map: &'a RainMap, settings: &Settings) -> Result<Placed<'a>> {
        let positions =
            network.lat_lons().context("a radar map cannot be laid over a floor plan")?;
        let [width, height] = map.grid.cell_size()?;
        let shifts = scenarios::shifts(Metres(settings.position_error_km * 1000.0));
        Ok(Placed {
            map,
            sites: map.grid.locate(&positions)?,
            shifts: shifts.map(|[x, y]| [x / width.0, y / height.0]).collect(),
        })
    }

    fn rain(&self, path: &Path, ends: [usize; 2], shift: usize) -> Rain {
        let [dx, dy] = self.shifts[shift];
        match ends.map(|site| self.sites[site].map(|[x, y]| [x + dx, y + dy])) {
            [Some(from), Some(to)] => path.on_map(self.map, from, to),
            _ => Rain::UNKNOWN,
        }
    }
}

#[cfg(test)]
mod tests;
