//! Makes the radar's smooth fades as rough, and the radar as wrong, as they are on real links.
//!
//! Each link's true fade is the radar's times a random factor. Its logarithm is the sum of a slow
//! part, which is the radar's error, and a fast one, which is the rain that passes between two maps.
//! Links that share a site share a third of both.

use std::time::Duration;

use fastrand::Rng;

use super::rain::Rain;
use crate::model::network::{LinkIx, Network, PerLink, PerSite};
use crate::model::normal;
use crate::model::units::Db;

/// Real links are sampled each minute, and nothing is known of what they do in between.
const FRAME: Duration = Duration::from_secs(60);

/// The standard deviation of each part of the logarithm, and the seconds over which it lasts. On
/// measured links the whole has a deviation of 0.54, and a correlation of 0.74 after five minutes.
const SLOW_ERROR: (f64, f64) = (0.43, 1800.0);
const FAST_ERROR: (f64, f64) = (0.35, 120.0);

/// Rain has sharp edges. The change from one map to the next takes this share of the time between them.
const ONSET_SHARE: f64 = 0.1;

/// A random process that returns towards zero (Ornstein and Uhlenbeck), at each site and link.
struct ErrorProcess {
    deviation: f64,
    /// The share of its value that is left one frame later.
    memory: f64,
    sites: PerSite<f64>,
    links: PerLink<f64>,
}

impl ErrorProcess {
    fn new(network: &Network, deviation: f64, time_s: f64, rng: &mut Rng) -> ErrorProcess {
        ErrorProcess {
            deviation,
            memory: (-FRAME.as_secs_f64() / time_s).exp(),
            sites: network.site_ixs().map(|_| normal::draw(rng)).collect(),
            links: network.link_ixs().map(|_| normal::draw(rng)).collect(),
        }
    }

    fn step(&mut self, rng: &mut Rng) {
        let renewal = (1.0 - self.memory.powi(2)).sqrt();
        for value in self.sites.iter_mut().chain(&mut self.links) {
            *value = self.memory * *value + renewal * normal::draw(rng);
        }
    }

    fn standard(&self, network: &Network, link: LinkIx) -> f64 {
        let [a, b] = network.links()[link].ends();
        (self.sites[a] + self.sites[b] + self.links[link]) / 3f64.sqrt()
    }

    /// Its mean over time is 1.
    fn factor(&self, network: &Network, link: LinkIx) -> f64 {
        let standard = self.standard(network, link);
        (self.deviation * standard - self.deviation.powi(2) / 2.0).exp()
    }
}

pub fn roughened(smooth: &Rain, network: &Network, until: Duration, seed: u64) -> Rain {
    let mut rng = Rng::with_seed(seed);
    let mut parts = [SLOW_ERROR, FAST_ERROR]
        .map(|(deviation, time_s)| ErrorProcess::new(network, deviation, time_s, &mut rng));
    let mut rough = Rain::default();
    for time in (0..).map(|frame| frame * FRAME).take_while(|&time| time < until + FRAME) {
        parts.iter_mut().for_each(|part| part.step(&mut rng));
        let shift = |link: LinkIx| parts[0].standard(network, link).tanh();
        let fade = |link: LinkIx| {
            let factor: f64 = parts.iter().map(|part| part.factor(network, link)).product();
            Db(smooth.at(time).sharpened(shift(link), ONSET_SHARE).on(link).0 * factor)
        };
        rough.add_frame(time, network.link_ixs().map(fade).collect());
    }
    rough
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::random_network;

    #[test]
    fn the_radar_is_as_wrong_as_on_measured_links_and_right_on_average() {
        let network = random_network(&mut Rng::with_seed(1), 60, 1, 0.1);
        let mut steady = Rain::default();
        steady.add_frame(Duration::ZERO, network.per_link(Db(10.0)));
        let rough = roughened(&steady, &network, 3000 * FRAME, 1);
        let ratios = (0..3000).flat_map(|frame| {
            let fades = rough.at(frame * FRAME);
            network.link_ixs().map(move |link| fades.on(link).0 / 10.0)
        });
        let ratios: Vec<f64> = ratios.collect();
        let mean = |of: &dyn Fn(f64) -> f64| {
            ratios.iter().map(|&ratio| of(ratio)).sum::<f64>() / ratios.len() as f64
        };
        let deviation = (mean(&|ratio| ratio.ln().powi(2)) - mean(&f64::ln).powi(2)).sqrt();
        assert!((mean(&|ratio| ratio) - 1.0).abs() < 0.03);
        assert!((deviation - 0.54).abs() < 0.04, "{deviation}");
    }
}
