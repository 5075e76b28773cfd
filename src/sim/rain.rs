//! The loss that rain really causes on each link, at any moment.

use std::time::Duration;

use anyhow::Result;

use crate::control::ManagedNetwork;
use crate::model::network::{LinkIx, PerLink};
use crate::model::units::Db;
use crate::weather::outlook::RainForecast;

/// Each link's fade at some moments. In between it runs in a straight line, and before the first
/// and after the last it stays as it is.
#[derive(Clone, Default)]
pub struct Rain {
    /// In order of time.
    frames: Vec<(Duration, PerLink<Db>)>,
}

/// The rain at one moment.
#[derive(Clone, Copy)]
pub struct Fades<'a> {
    frames: Option<[&'a PerLink<Db>; 2]>,
    /// How far it has come from the first frame to the second.
    share: f64,
}

impl Rain {
    /// Each link's fade by the same propagation model that the controller uses.
    pub fn fades_under(world: &ManagedNetwork, rain: RainForecast) -> Result<PerLink<Db>> {
        Ok(world.outlook(rain)?.links.iter().map(|link| link.fade).collect())
    }

    /// `at` must not lie before the last frame.
    pub fn add_frame(&mut self, at: Duration, fades: PerLink<Db>) {
        self.frames.push((at, fades));
    }

    pub fn at(&self, time: Duration) -> Fades<'_> {
        let Some(last) = self.frames.len().checked_sub(1) else {
            return Fades { frames: None, share: 0.0 };
        };
        let next = self.frames.partition_point(|(at, _)| *at <= time);
        let ((from, before), (to, after)) =
            (&self.frames[next.saturating_sub(1)], &self.frames[next.min(last)]);
        let share = if from < to { (time - *from).div_duration_f64(*to - *from) } else { 0.0 };
        Fades { frames: Some([before, after]), share }
    }
}

impl Fades<'_> {
    /// With the whole change from one frame to the next packed into `width` of the time between
    /// them. `earliness` moves it from the end of that time, at -1, to the start, at 1.
    pub fn sharpened(self, earliness: f64, width: f64) -> Self {
        let begins = (1.0 - width) * (1.0 - earliness) / 2.0;
        Fades { share: ((self.share - begins) / width).clamp(0.0, 1.0), ..self }
    }

    pub fn on(&self, link: LinkIx) -> Db {
        let Some([before, after]) = self.frames else { return Db(0.0) };
        Db(before[link].0 + self.share * (after[link].0 - before[link].0))
    }
}

/// The fade at which each link fails. Some never do, and some always have.
pub fn bearable_fades(world: &ManagedNetwork) -> PerLink<Db> {
    let bearable = |link: LinkIx| match world.network.links()[link].spec.works_in_any_weather() {
        Some(true) => Db(f64::INFINITY),
        Some(false) => Db(f64::NEG_INFINITY),
        None => world.budgets[link].margin(Db(0.0)),
    };
    world.network.link_ixs().map(bearable).collect()
}
