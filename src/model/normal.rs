//! The standard normal distribution.

use std::f64::consts::{SQRT_2, TAU};

use fastrand::Rng;

/// By the Box-Muller method.
pub fn draw(rng: &mut Rng) -> f64 {
    let radius = (-2.0 * (1.0 - rng.f64()).ln()).sqrt();
    radius * (TAU * rng.f64()).cos()
}

/// A draw that is known to exceed a positive `threshold`, by Marsaglia's method.
pub fn draw_above(threshold: f64, rng: &mut Rng) -> f64 {
    loop {
        let proposal = (threshold * threshold - 2.0 * (1.0 - rng.f64()).ln()).sqrt();
        if rng.f64() * proposal < threshold {
            return proposal;
        }
    }
}

/// The chance that a draw exceeds `threshold`.
pub fn tail(threshold: f64) -> f64 {
    libm::erfc(threshold / SQRT_2) / 2.0
}

/// The reverse of [`tail`], by bisection.
pub fn threshold(chance: f64) -> f64 {
    let (mut low, mut high) = (-10f64, 10f64);
    for _ in 0..50 {
        let middle = low.midpoint(high);
        if tail(middle) > chance { low = middle } else { high = middle }
    }
    low
}
