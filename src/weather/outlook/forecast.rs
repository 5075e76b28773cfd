//! The weather that an outlook is for, and the places where its rain may turn out to be.

use anyhow::{Context, Result};
use jiff::Timestamp;

use super::Settings;
use super::path::{Path, Rain};
use super::scenarios::{PLACES, departure, likelihood};
use crate::model::network::{Network, PerSite, SiteIx};
use crate::model::units::MmPerHour;
use crate::weather::radar::{Nowcast, RainMap};

#[derive(Clone, Copy)]
pub enum RainForecast<'a> {
    Clear,
    /// A design rate, the same everywhere.
    Uniform(MmPerHour),
    /// Rain that stays where it is.
    Map(&'a RainMap),
    Forecast(&'a Nowcast, Horizon),
}

impl RainForecast<'_> {
    pub fn map_time(&self) -> Option<Timestamp> {
        match self {
            RainForecast::Clear | RainForecast::Uniform(_) => None,
            RainForecast::Map(map) => Some(map.time),
            RainForecast::Forecast(nowcast, _) => Some(nowcast.latest.time),
        }
    }
}

/// The present, and the time that a plan will be in force, in seconds after the latest map's rain.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Horizon {
    pub now_s: f64,
    pub from_s: f64,
    pub to_s: f64,
}

/// Extrapolation has no skill beyond this.
const LONGEST_LEAD_S: f64 = 7200.0;

impl Horizon {
    /// For recorded maps, which have no age: the stretch that the next map will stand for.
    pub fn of_next_map(nowcast: &Nowcast) -> Horizon {
        let cadence = nowcast.cadence_s;
        Horizon { now_s: 0.0, from_s: 0.5 * cadence, to_s: 1.5 * cadence }
    }

    /// One moment.
    pub fn at(nowcast: &Nowcast, time: Timestamp) -> Horizon {
        let lead_s =
            time.duration_since(nowcast.latest.time).as_secs_f64().clamp(0.0, LONGEST_LEAD_S);
        Horizon { now_s: 0.0, from_s: lead_s, to_s: lead_s }
    }

    /// From when the antennas have turned until the next map has turned them again.
    pub fn live(nowcast: &Nowcast, now: Timestamp, rollout_s: f64) -> Horizon {
        let map = &nowcast.latest;
        // A map of a depth shows the rain as it was in the middle of its period.
        let age = now.duration_since(map.time).as_secs_f64()
            + f64::from(map.accumulation_s.unwrap_or(0)) / 2.0;
        let now_s = age.clamp(0.0, LONGEST_LEAD_S);
        Horizon { now_s, from_s: now_s + rollout_s, to_s: now_s + rollout_s + nowcast.cadence_s }
    }
}

/// A map, and where on it each site's rain comes from.
struct View<'a> {
    map: &'a RainMap,
    sites: PerSite<Option<[f64; 2]>>,
}

impl View<'_> {
    fn rain(&self, path: &Path, ends: [SiteIx; 2]) -> Rain {
        match ends.map(|site| self.sites[site]) {
            [Some(from), Some(to)] => path.on_map(self.map, from, to),
            _ => Rain::UNKNOWN,
        }
    }
}

pub struct Ensemble<'a> {
    sky: RainForecast<'a>,
    /// One for each place, or none without a map.
    views: Vec<View<'a>>,
    likelihoods: [f64; PLACES],
    present: Option<View<'a>>,
    /// From the present to the middle of the horizon.
    pub ahead_s: f64,
}

impl<'a> Ensemble<'a> {
    pub fn new(
        network: &Network,
        sky: RainForecast<'a>,
        settings: &Settings,
    ) -> Result<Ensemble<'a>> {
        let likelihoods = std::array::from_fn(likelihood);
        let (latest, nowcast, horizon) = match sky {
            RainForecast::Clear | RainForecast::Uniform(_) => {
                return Ok(Ensemble {
                    sky,
                    views: Vec::new(),
                    likelihoods,
                    present: None,
                    ahead_s: 0.0,
                });
            }
            RainForecast::Map(map) => (map, None, Horizon { now_s: 0.0, from_s: 0.0, to_s: 0.0 }),
            RainForecast::Forecast(nowcast, horizon) => (&nowcast.latest, Some(nowcast), horizon),
        };
        let sites = latest.grid.locate(
            &network.lat_lons().context("a radar map cannot be laid over a floor plan")?.raw,
        )?;
        let cell = latest.grid.cell_size()?;
        let middle_s = (horizon.from_s + horizon.to_s) / 2.0;
        // Trajectories are traced once. Within a horizon they are as good as straight.
        let traced = |seconds: f64| -> Vec<Option<[[f64; 2]; 2]>> {
            let trace = |at: [f64; 2]| {
                nowcast.map_or([at, [0.0; 2]], |nowcast| {
                    let origin = nowcast.upwind(at, seconds);
                    [origin, nowcast.velocity(origin)]
                })
            };
            sites.iter().map(|site| site.map(trace)).collect()
        };
        let source = |lead_s: f64| nowcast.map_or((latest, 0.0), |nowcast| nowcast.source(lead_s));
        let usual_s = source(middle_s).1;
        let usual = traced(usual_s);
        let view = |lead_s: f64, shift_m: [f64; 2]| {
            let (map, seconds) = source(lead_s);
            let own = ((seconds - usual_s).abs() > 600.0).then(|| traced(seconds));
            let further_s = if own.is_some() { 0.0 } else { seconds - usual_s };
            let origin = |[at, velocity]: [[f64; 2]; 2]| {
                [0, 1].map(|axis| {
                    at[axis] - velocity[axis] * further_s + shift_m[axis] / cell[axis].0
                })
            };
            View {
                map,
                sites: own.as_ref().unwrap_or(&usual).iter().map(|site| site.map(origin)).collect(),
            }
        };
        let place = |place: usize| {
            let [x, y, time] = departure(place);
            let lead_s = middle_s + time * (horizon.to_s - middle_s);
            // Half of the error is there from the start, and the rest grows with the lead.
            let growth = if nowcast.is_some() { 0.5 + middle_s / 1200.0 } else { 1.0 };
            view(lead_s, [x, y].map(|part| part * settings.position_error_km * 1000.0 * growth))
        };
        let ahead_s = middle_s - horizon.now_s;
        Ok(Ensemble {
            sky,
            views: (0..PLACES).map(place).collect(),
            likelihoods,
            present: Some(view(horizon.now_s, [0.0; 2])),
            ahead_s,
        })
    }

    /// The rain on a path in each place.
    pub fn rains(&self, path: &Path, ends: [SiteIx; 2]) -> [Rain; PLACES] {
        match self.sky {
            RainForecast::Clear => [Rain::DRY; PLACES],
            RainForecast::Uniform(rate) => [path.in_uniform_rain(rate); PLACES],
            RainForecast::Map(_) | RainForecast::Forecast(..) => {
                std::array::from_fn(|place| self.views[place].rain(path, ends))
            }
        }
    }

    /// The mean of a forecast's places, which is wrong by less than any one. A plain map stands as it is.
    pub fn expected(&self, rains: &[Rain; PLACES]) -> Rain {
        if matches!(self.sky, RainForecast::Forecast(..)) {
            Rain::mean(rains, &self.likelihoods)
        } else {
            rains[0]
        }
    }

    pub fn now(&self, path: &Path, ends: [SiteIx; 2]) -> Option<Rain> {
        self.present.as_ref().map(|view| view.rain(path, ends))
    }
}
