//! Throughput against cost, with a line for each height of pole.

use std::fmt::Write;

use super::design::{Design, Designs};

/// Okabe and Ito's colours, which all eyes tell apart.
const COLOURS: [&str; 7] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"];

impl Designs {
    pub fn to_svg(&self) -> String {
        let (left, right, top, bottom) = (56.0, 770.0, 56.0, 440.0);
        let decade =
            |design: Option<&Design>| design.map_or(0.0, |design| design.cost.max(1.0).log10());
        let (low, high) = (decade(self.all.first()).floor(), decade(self.all.last()).floor() + 1.0);
        let fastest =
            self.all.iter().map(Design::mbps).fold(self.min_mbps.clamp(1.0, 200.0), f64::max);
        let tick = [1.0, 2.0, 5.0, 10.0, 20.0]
            .into_iter()
            .find(|tick| 8.0 * tick >= fastest)
            .unwrap_or(50.0);
        let ticks = (fastest / tick).ceil();
        let x = |cost: f64| left + (right - left) * (cost.max(1.0).log10() - low) / (high - low);
        let y = |mbps: f64| bottom - (bottom - top) * mbps / (tick * ticks);

        let mut svg = String::new();
        for mbps in (0..=ticks as usize).map(|count| count as f64 * tick) {
            let _ = write!(
                svg,
                r##"<path d="M{left} {0:.1}H{right}" stroke="#e4e4e4"/><text x="48" y="{0:.1}" dy="4" text-anchor="end">{mbps}</text>"##,
                y(mbps)
            );
        }
        for cost in (low as i32..=high as i32).map(|power| 10f64.powi(power)) {
            let _ = write!(
                svg,
                r##"<path d="M{0:.1} {top}V{bottom}" stroke="#e4e4e4"/><text x="{0:.1}" y="460" text-anchor="middle">{cost}</text>"##,
                x(cost)
            );
        }
        let mut heights: Vec<f64> =
            self.best_per_bit.iter().map(|design| design.chain.height_m).collect();
        heights.sort_by(f64::total_cmp);
        for (at, (height, colour)) in
            heights.into_iter().zip(COLOURS.into_iter().cycle()).enumerate()
        {
            let (mut best, mut line) = (0.0, String::new());
            for design in self.all.iter().filter(|design| design.chain.height_m == height) {
                let (x, y) = (x(design.cost), y(design.mbps()));
                let _ = write!(
                    svg,
                    r#"<circle cx="{x:.1}" cy="{y:.1}" r="2.5" fill="{colour}" opacity=".35"/>"#
                );
                if design.mbps() > best {
                    line += &if line.is_empty() {
                        format!("M{x:.1} {y:.1}")
                    } else {
                        format!("H{x:.1}V{y:.1}")
                    };
                    best = design.mbps();
                }
            }
            let key = top + 20.0 * at as f64;
            let _ = write!(
                svg,
                r#"<path d="{line}H{right}M786 {key}h18" fill="none" stroke="{colour}" stroke-width="2"/><text x="810" y="{key}" dy="4">{height} m poles</text>"#
            );
        }
        let _ = write!(
            svg,
            r##"<path d="M{left} {:.1}H{right}" stroke="#222" stroke-dasharray="4 4"/>"##,
            y(self.min_mbps.min(fastest))
        );
        if let Some(design) = &self.design {
            let (x, y) = (x(design.cost), y(design.mbps()));
            let _ = write!(
                svg,
                r##"<circle cx="{x:.1}" cy="{y:.1}" r="7" fill="none" stroke="#222" stroke-width="2"/><text x="{x:.1}" y="{y:.1}" dx="-11" dy="-8" text-anchor="end" font-weight="600">chosen</text>"##
            );
        }
        format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 900 490" font-family="system-ui,sans-serif" font-size="12" fill="#333"><rect width="900" height="490" fill="#fff"/><text x="{left}" y="30" font-size="16" font-weight="600">Mbit/s against the cost of the whole chain</text><text x="413" y="480" text-anchor="middle">Each dot is a design, each line the best for the money, and the dashes are the target.</text>{svg}</svg>
"##
        )
    }
}
