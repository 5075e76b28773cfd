//! The weather that an outlook is for, and the ensemble of ways in which its rain may be displaced.

use anyhow::{Context, Result};
use jiff::Timestamp;

use super::Settings;
use super::path::{Path, Rain};
use super::scenarios::{MEMBERS, displacement, likelihood};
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

/// The time that a forecast is for, in seconds after the rain of the latest map.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Horizon {
    /// The present.
    pub now_s: f64,
    /// The start and the end of the time that a plan will be in force.
    pub from_s: f64,
    pub to_s: f64,
}

/// Extrapolation has no skill beyond this.
const MAX_LEAD_S: f64 = 7200.0;

/// The rain's trajectory is as good as straight for this long.
const MAX_STRAIGHT_S: f64 = 600.0;

/// The configured position error is that of a forecast this far ahead. Half of it is there from
/// the start, and the other half grows with the lead.
const POSITION_ERROR_LEAD_S: f64 = 600.0;

impl Horizon {
    fn middle_s(&self) -> f64 {
        (self.from_s + self.to_s) / 2.0
    }

    /// The period that the next map will represent. This suits recorded maps, which have no age.
    pub fn of_next_map(nowcast: &Nowcast) -> Horizon {
        let cadence = nowcast.cadence_s;
        Horizon { now_s: 0.0, from_s: 0.5 * cadence, to_s: 1.5 * cadence }
    }

    /// One moment.
    pub fn at(nowcast: &Nowcast, time: Timestamp) -> Horizon {
        let lead_s = time.duration_since(nowcast.latest.time).as_secs_f64().clamp(0.0, MAX_LEAD_S);
        Horizon { now_s: 0.0, from_s: lead_s, to_s: lead_s }
    }

    /// From when the antennas have turned until the next map has turned them again.
    pub fn live(nowcast: &Nowcast, now: Timestamp, rollout_s: f64) -> Horizon {
        let map = &nowcast.latest;
        // A map of accumulated rain shows the rain as it was in the middle of its period.
        let age = now.duration_since(map.time).as_secs_f64()
            + f64::from(map.accumulation_s.unwrap_or(0)) / 2.0;
        let now_s = age.clamp(0.0, MAX_LEAD_S);
        Horizon { now_s, from_s: now_s + rollout_s, to_s: now_s + rollout_s + nowcast.cadence_s }
    }
}

/// A position on a map, in cells.
type GridPoint = [f64; 2];

/// A map, and the positions on it whose rain will be over the two ends of a path.
struct View<'a> {
    map: &'a RainMap,
    /// `None` for an end that cannot be placed on the map.
    ends: [Option<GridPoint>; 2],
}

impl View<'_> {
    fn rain(&self, path: &Path) -> Rain {
        match self.ends {
            [Some(from), Some(to)] => path.on_map(self.map, from, to),
            _ => Rain::UNKNOWN,
        }
    }

    /// Whether the radar has data for every cell around the path, and none has more than `rate`.
    fn stays_below(&self, rate: MmPerHour) -> bool {
        let [Some(from), Some(to)] = self.ends else { return false };
        let is_below = |cell: usize| f64::from(self.map.rates[cell]) <= rate.0;
        self.map.grid.all_around(from, to, is_below)
    }
}

/// A map, and how far its rain moves and is displaced until one moment.
struct Moment<'a> {
    map: &'a RainMap,
    /// Which of the tracer's traces it starts from.
    trace: usize,
    extrapolated_s: f64,
    /// In cells.
    shift: [f64; 2],
}

/// Where the rain that will reach a site is now, and how fast it moves there, in cells per second.
#[derive(Clone, Copy)]
struct Upwind {
    origin: GridPoint,
    velocity: [f64; 2],
}

/// Traces the rain back from the sites, to make the view for any lead time.
struct Tracer<'a> {
    latest: &'a RainMap,
    /// `None` if the rain stays where it is.
    nowcast: Option<&'a Nowcast>,
    sites: PerSite<Option<GridPoint>>,
    cell_size_m: [f64; 2],
    /// Tracing is slow, so it is done once for this travel time and extrapolated to nearby ones.
    traced_s: f64,
    /// The first is for `traced_s`, and any others for times that are far from it.
    traces: Vec<PerSite<Option<Upwind>>>,
}

impl<'a> Tracer<'a> {
    fn new(
        network: &Network,
        latest: &'a RainMap,
        nowcast: Option<&'a Nowcast>,
        lead_s: f64,
    ) -> Result<Tracer<'a>> {
        let positions =
            network.lat_lons().context("a radar map cannot be laid over a floor plan")?;
        let mut tracer = Tracer {
            latest,
            nowcast,
            sites: latest.grid.locate(&positions.raw)?.into(),
            cell_size_m: latest.grid.cell_size()?.map(|side| side.0),
            traced_s: 0.0,
            traces: Vec::new(),
        };
        (_, tracer.traced_s) = tracer.source(lead_s);
        tracer.traces.push(tracer.trace(tracer.traced_s));
        Ok(tracer)
    }

    /// The map to use for a lead time, and for how many seconds its rain travels until then.
    fn source(&self, lead_s: f64) -> (&'a RainMap, f64) {
        self.nowcast.map_or((self.latest, 0.0), |nowcast| nowcast.source(lead_s))
    }

    fn trace(&self, travel_s: f64) -> PerSite<Option<Upwind>> {
        let upwind = |at: GridPoint| match self.nowcast {
            Some(nowcast) => {
                let origin = nowcast.upwind(at, travel_s);
                Upwind { origin, velocity: nowcast.velocity(origin) }
            }
            None => Upwind { origin: at, velocity: [0.0; 2] },
        };
        self.sites.iter().map(|site| site.map(upwind)).collect()
    }

    fn moment(&mut self, lead_s: f64, shift_m: [f64; 2]) -> Moment<'a> {
        let (map, travel_s) = self.source(lead_s);
        let shift = [0, 1].map(|axis| shift_m[axis] / self.cell_size_m[axis]);
        if (travel_s - self.traced_s).abs() <= MAX_STRAIGHT_S {
            return Moment { map, trace: 0, extrapolated_s: travel_s - self.traced_s, shift };
        }
        self.traces.push(self.trace(travel_s));
        Moment { map, trace: self.traces.len() - 1, extrapolated_s: 0.0, shift }
    }

    #[inline]
    fn view(&self, moment: &Moment<'a>, ends: [SiteIx; 2]) -> View<'a> {
        let Moment { map, trace, extrapolated_s, shift } = *moment;
        let position = |Upwind { origin, velocity }| {
            let along = |axis: usize| origin[axis] - velocity[axis] * extrapolated_s + shift[axis];
            [along(0), along(1)]
        };
        let end = |side: usize| self.traces[trace][ends[side]].map(position);
        View { map, ends: [end(0), end(1)] }
    }
}

/// The moments of a forecast that has a map.
struct Moments<'a> {
    tracer: Tracer<'a>,
    members: [Moment<'a>; MEMBERS],
    present: Moment<'a>,
}

/// Variants of one forecast, each with the rain displaced a little in space and time.
pub struct Ensemble<'a> {
    forecast: RainForecast<'a>,
    /// `None` if the forecast has no map.
    moments: Option<Moments<'a>>,
    likelihoods: [f64; MEMBERS],
    /// The time from the present to the middle of the horizon.
    pub ahead_s: f64,
}

impl<'a> Ensemble<'a> {
    pub fn new(
        network: &Network,
        forecast: RainForecast<'a>,
        settings: &Settings,
    ) -> Result<Ensemble<'a>> {
        let likelihoods = std::array::from_fn(likelihood);
        let (latest, nowcast, horizon) = match forecast {
            RainForecast::Clear | RainForecast::Uniform(_) => {
                return Ok(Ensemble { forecast, moments: None, likelihoods, ahead_s: 0.0 });
            }
            RainForecast::Map(map) => (map, None, Horizon { now_s: 0.0, from_s: 0.0, to_s: 0.0 }),
            RainForecast::Forecast(nowcast, horizon) => (&nowcast.latest, Some(nowcast), horizon),
        };
        let middle_s = horizon.middle_s();
        let mut tracer = Tracer::new(network, latest, nowcast, middle_s)?;
        let error_growth = match nowcast {
            Some(_) => 0.5 + 0.5 * middle_s / POSITION_ERROR_LEAD_S,
            None => 1.0,
        };
        let members = std::array::from_fn(|member| {
            let [east, south, time] = displacement(member);
            let lead_s = middle_s + time * (horizon.to_s - middle_s);
            let shift_m = [east, south]
                .map(|share| share * settings.position_error_km * 1000.0 * error_growth);
            tracer.moment(lead_s, shift_m)
        });
        let present = tracer.moment(horizon.now_s, [0.0; 2]);
        Ok(Ensemble {
            forecast,
            moments: Some(Moments { tracer, members, present }),
            likelihoods,
            ahead_s: middle_s - horizon.now_s,
        })
    }

    /// The rain on a path in each member.
    pub fn rains(&self, path: &Path, ends: [SiteIx; 2]) -> [Rain; MEMBERS] {
        match (&self.moments, self.forecast) {
            (Some(Moments { tracer, members, .. }), _) => {
                let mut rains = [Rain::DRY; MEMBERS];
                for (rain, moment) in rains.iter_mut().zip(members) {
                    *rain = tracer.view(moment, ends).rain(path);
                }
                rains
            }
            (None, RainForecast::Uniform(rate)) => [path.in_uniform_rain(rate); MEMBERS],
            (None, _) => [Rain::DRY; MEMBERS],
        }
    }

    /// The same, but a member counts as dry if a quick look shows no more than the `harmless` rate
    /// around the path. `None` if every member does.
    pub fn rains_beyond(
        &self,
        harmless: Option<MmPerHour>,
        path: &Path,
        ends: [SiteIx; 2],
    ) -> Option<[Rain; MEMBERS]> {
        let (Some(rate), Some(Moments { tracer, members, .. })) = (harmless, &self.moments) else {
            return Some(self.rains(path, ends));
        };
        let mut rains = None;
        for (member, moment) in members.iter().enumerate() {
            let view = tracer.view(moment, ends);
            if !view.stays_below(rate) {
                rains.get_or_insert([Rain::DRY; MEMBERS])[member] = view.rain(path);
            }
        }
        rains
    }

    /// The rain to plan with. For a nowcast it is the mean of the members, whose error is smaller
    /// than that of any one. Other forecasts are taken as they are.
    pub fn expected(&self, rains: &[Rain; MEMBERS]) -> Rain {
        if matches!(self.forecast, RainForecast::Forecast(..)) {
            Rain::mean(rains, &self.likelihoods)
        } else {
            rains[0]
        }
    }

    /// The rain on a path at present, if the forecast has a map.
    pub fn now(&self, path: &Path, ends: [SiteIx; 2]) -> Option<Rain> {
        self.moments.as_ref().map(|all| all.tracer.view(&all.present, ends).rain(path))
    }
}
