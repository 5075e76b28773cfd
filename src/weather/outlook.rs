//! What each candidate link will do: its fade, margin and capacity, and how sure that is.

mod forecast;
mod path;
mod scenarios;
mod warnings;

use anyhow::Result;
use jiff::Timestamp;
use rayon::prelude::*;
use serde::Deserialize;

pub use forecast::{Horizon, RainForecast};
pub use scenarios::{Reach, Scenarios};
pub use warnings::{Warning, Warnings};

use crate::model::network::{LinkIx, Network, PerLink, SiteIx};
use crate::model::radio::Budget;
use crate::model::units::{Db, Mbps, MmPerHour, ensure_within};
use crate::weather::levels::Evidence;
use forecast::Ensemble;
use path::{Path, Rain};

/// A link that is down under at least this much rain will come back by itself. Under less, it has
/// a fault of its own.
pub const RAINY: Db = Db(3.0);

/// Fewer link forecasts than this take less time than handing them to other threads.
const MIN_LINKS_FOR_THREADS: usize = 500;

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RainModel {
    /// ITU-R P.838-3, summed over the cells that the path crosses.
    #[default]
    P838,
    /// Crane's model, given the path's mean rain rate.
    Crane,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub model: RainModel,
    /// How far from where it is forecast for ten minutes ahead the rain may be.
    pub position_error_km: f64,
    /// The least rain assumed where the radar has no data.
    pub unknown_rain_mm_h: MmPerHour,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings {
            model: RainModel::P838,
            position_error_km: 3.0,
            unknown_rain_mm_h: MmPerHour(1.0),
        }
    }
}

impl Settings {
    pub fn validate(&self) -> Result<()> {
        ensure_within("position_error_km", self.position_error_km, 0.0..=50.0)?;
        ensure_within("unknown_rain_mm_h", self.unknown_rain_mm_h.0, 0.0..=200.0)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct LinkOutlook {
    /// The loss in the rain that was seen or forecast. `None` if the radar has none of the path.
    pub seen: Option<Db>,
    /// The share of the path that the radar has no data for.
    pub unknown: f64,
    /// What the radar alone says of the present, if it covers the path.
    pub radar_now: Option<Db>,
    /// The loss to plan with, which includes the rain assumed on the unknown share.
    pub fade: Db,
    /// Exceeded in a tenth of the scenarios.
    pub pessimistic_fade: Db,
    /// `None` for a link that no fade can take.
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
    /// Of the latest map that it was made from.
    pub map_time: Option<Timestamp>,
    pub links: PerLink<LinkOutlook>,
}

/// All that an outlook follows from, but the forecast.
#[derive(Clone, Copy)]
pub struct Forecaster<'a> {
    pub network: &'a Network,
    pub budgets: &'a PerLink<Budget>,
    pub settings: &'a Settings,
    /// What the links' own signal levels say.
    pub evidence: &'a Evidence,
}

impl Forecaster<'_> {
    pub fn outlook(&self, forecast: RainForecast) -> Result<Outlook> {
        let all: Vec<LinkIx> = self.network.link_ixs().collect();
        Ok(Outlook { map_time: forecast.map_time(), links: self.of_links(forecast, &all)?.into() })
    }

    /// The `last` outlook, with the links at `sites` forecast anew.
    pub fn amended(
        &self,
        last: &Outlook,
        forecast: RainForecast,
        sites: &[SiteIx],
    ) -> Result<Outlook> {
        let links: Vec<LinkIx> =
            sites.iter().flat_map(|&site| self.network.links_at(site)).copied().collect();
        let mut outlook = last.clone();
        for (&link, new) in links.iter().zip(self.of_links(forecast, &links)?) {
            outlook.links[link] = new;
        }
        Ok(outlook)
    }

    pub fn of_links(&self, forecast: RainForecast, links: &[LinkIx]) -> Result<Vec<LinkOutlook>> {
        let ensemble = Ensemble::new(self.network, forecast, self.settings)?;
        let outlook = |&link: &LinkIx| self.link(link, &ensemble);
        Ok(if links.len() < MIN_LINKS_FOR_THREADS {
            links.iter().map(outlook).collect()
        } else {
            links.par_iter().map(outlook).collect()
        })
    }

    fn path(&self, link: LinkIx) -> Path<'_> {
        let length = self.network.links()[link].line.length;
        Path { budget: &self.budgets[link], length, settings: self.settings }
    }

    /// The deepest fade that the link survives.
    fn max_fade(&self, link: LinkIx) -> Db {
        match self.network.links()[link].spec.works_in_any_weather() {
            Some(true) => Db(f64::INFINITY),
            Some(false) => Db(f64::NEG_INFINITY),
            None => self.budgets[link].margin(self.evidence.shortfall(link)),
        }
    }

    /// The scenarios in which the link works, and the share of its path that has no data.
    ///
    /// It is quicker than a whole outlook, because it follows the path only in members whose rain
    /// could be enough. For the expected scenario it takes the first member, and not their mean.
    fn survival(&self, ix: LinkIx, ensemble: &Ensemble) -> (Scenarios, f64) {
        let (link, path, max_fade) = (&self.network.links()[ix], self.path(ix), self.max_fade(ix));
        if let Some(given) = link.spec.given_attenuation() {
            return (Scenarios::all_if(given <= max_fade), 0.0);
        }
        let correction = self.evidence.correction(self.network, self.budgets, ix, ensemble.ahead_s);
        let harmless = path.harmless_rate(max_fade - Db(correction.0.max(0.0)));
        let harmless = harmless.map(|rate| MmPerHour(rate.0 / scenarios::MAX_STRENGTH));
        let Some(rains) = ensemble.rains_beyond(harmless, &path, link.ends()) else {
            return (Scenarios::ALL, 0.0);
        };
        let strengths = scenarios::STRENGTHS.map(|strength| path.strength(strength));
        let fades = scenarios::fades(path.fade(&rains[0]), |member| {
            path.fades_at(&rains[member], &strengths)
        });
        let bears = |scenario: usize| (fades[scenario] + correction).0.max(0.0) <= max_fade.0;
        (Scenarios::those_where(bears), ensemble.expected(&rains).unknown)
    }

    fn link(&self, ix: LinkIx, ensemble: &Ensemble) -> LinkOutlook {
        let (link, budget, path) = (&self.network.links()[ix], &self.budgets[ix], self.path(ix));
        let rains = ensemble.rains(&path, link.ends());
        let expected = ensemble.expected(&rains);
        let given = link.spec.given_attenuation();
        let correction = self.evidence.correction(self.network, self.budgets, ix, ensemble.ahead_s);
        let corrected = |fade: Db| given.unwrap_or(Db((fade + correction).0.max(0.0)));

        let shortfall = self.evidence.shortfall(ix);
        let max_fade = self.max_fade(ix);
        let capacity = |fade: Db| match link.spec.given_capacity() {
            Some(given) if fade <= max_fade => given,
            Some(_) => Mbps(0.0),
            None => budget.capacity(fade + shortfall),
        };
        let fade = corrected(path.fade(&expected));
        // In most places, most of the time, every scenario is dry.
        let (survives, pessimistic) = if rains.iter().all(Rain::is_dry) {
            (Scenarios::all_if(fade <= max_fade), fade)
        } else {
            let strengths = scenarios::STRENGTHS.map(|strength| path.strength(strength));
            let of_member =
                |member: usize| path.fades_at(&rains[member], &strengths).map(corrected);
            let fades = scenarios::fades(fade, of_member);
            (
                Scenarios::those_where(|scenario| fades[scenario] <= max_fade),
                exceeded_in_a_tenth(fades),
            )
        };
        LinkOutlook {
            seen: given.or_else(|| path.seen_loss(&expected).map(corrected)),
            unknown: if given.is_some() { 0.0 } else { expected.unknown },
            radar_now: ensemble
                .now(&path, link.ends())
                .filter(|rain| rain.unknown < 0.5)
                .map(|rain| if link.spec.medium.is_radio() { path.fade(&rain) } else { Db(0.0) }),
            fade,
            pessimistic_fade: Db(pessimistic.0.max(fade.0)),
            margin: max_fade.0.is_finite().then(|| max_fade - fade),
            capacity: capacity(fade),
            clear_capacity: capacity(Db(0.0)),
            survives,
        }
    }
}

fn exceeded_in_a_tenth<const N: usize>(mut fades: [Db; N]) -> Db {
    *fades.select_nth_unstable_by(N / 10, |a, b| b.0.total_cmp(&a.0)).1
}

impl Outlook {
    /// For rain that is known rather than forecast: every scenario is the expected one.
    pub fn taken_as_certain(mut self) -> Outlook {
        self.links.iter_mut().for_each(|link| link.survives = Scenarios::all_if(link.usable()));
        self
    }

    /// The links that work in clear air and are not expected to now.
    pub fn fading(&self) -> impl Iterator<Item = LinkIx> + '_ {
        let is_fading = |link: &LinkOutlook| link.clear_capacity.0 > 0.0 && !link.usable();
        self.links.keys().filter(move |&link| is_fading(&self.links[link]))
    }

    /// Takes a link as down, whatever the model says.
    pub fn mark_failed(&mut self, link: LinkIx) {
        self.links[link].survives = Scenarios::NONE;
        self.links[link].capacity = Mbps(0.0);
    }
}

#[cfg(test)]
mod tests;
