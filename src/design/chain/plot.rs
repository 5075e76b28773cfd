//! Plots throughput against cost as an SVG picture, with one line for each height of pole.

use super::design::{Design, Designs};
use crate::model::xml::XmlWriter;

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [&str; 7] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"];
const GRID: &str = "#e4e4e4";
const INK: &str = "#222";

const WIDTH: f64 = 900.0;
const HEIGHT: f64 = 490.0;

// The edges of the plot area. The legend is to the right of it.
const LEFT: f64 = 56.0;
const RIGHT: f64 = 770.0;
const TOP: f64 = 56.0;
const BOTTOM: f64 = 440.0;

impl Designs {
    pub fn to_svg(&self) -> String {
        let axes = Axes::fitting(self);
        let mut svg = XmlWriter::new();
        svg.element("svg")
            .attr("xmlns", "http://www.w3.org/2000/svg")
            .attr("viewBox", format!("0 0 {WIDTH} {HEIGHT}"))
            .attr("font-family", "system-ui,sans-serif")
            .attr("font-size", 12)
            .attr("fill", "#333")
            .children(|svg| {
                draw_background_and_titles(svg);
                axes.draw_grid(svg);
                for (index, height_m) in self.pole_heights().into_iter().enumerate() {
                    self.draw_series(svg, &axes, index, height_m);
                }
                self.draw_target(svg, &axes);
                self.draw_choice(svg, &axes);
            });
        svg.finish()
    }

    fn pole_heights(&self) -> Vec<f64> {
        let mut heights: Vec<f64> =
            self.best_per_bit.iter().map(|design| design.chain.height_m).collect();
        heights.sort_by(f64::total_cmp);
        heights
    }

    /// Draws a dot for each design with this pole, a stepped line through the fastest design at
    /// each cost, and the pole's entry in the legend.
    fn draw_series(&self, svg: &mut XmlWriter, axes: &Axes, index: usize, height_m: f64) {
        let colour = COLOURS[index % COLOURS.len()];
        let (mut best_mbps, mut line) = (0.0, String::new());
        for design in self.all.iter().filter(|design| design.chain.height_m == height_m) {
            let [x, y] = axes.position(design);
            svg.element("circle")
                .attr("cx", &x)
                .attr("cy", &y)
                .attr("r", 2.5)
                .attr("fill", colour)
                .attr("opacity", ".35")
                .empty();
            if design.mbps() > best_mbps {
                best_mbps = design.mbps();
                line += &if line.is_empty() { format!("M{x} {y}") } else { format!("H{x}V{y}") };
            }
        }
        let legend_y = TOP + 20.0 * index as f64;
        svg.element("path")
            .attr("d", format!("{line}H{RIGHT}M{} {legend_y}h18", RIGHT + 16.0))
            .attr("fill", "none")
            .attr("stroke", colour)
            .attr("stroke-width", 2)
            .empty();
        svg.element("text")
            .attr("x", RIGHT + 40.0)
            .attr("y", legend_y)
            .attr("dy", 4)
            .text(format!("{height_m} m poles"));
    }

    fn draw_target(&self, svg: &mut XmlWriter, axes: &Axes) {
        let y = axes.y(self.min_mbps.min(axes.max_mbps));
        svg.element("path")
            .attr("d", format!("M{LEFT} {y}H{RIGHT}"))
            .attr("stroke", INK)
            .attr("stroke-dasharray", "4 4")
            .empty();
    }

    fn draw_choice(&self, svg: &mut XmlWriter, axes: &Axes) {
        let Some(design) = &self.design else { return };
        let [x, y] = axes.position(design);
        svg.element("circle")
            .attr("cx", &x)
            .attr("cy", &y)
            .attr("r", 7)
            .attr("fill", "none")
            .attr("stroke", INK)
            .attr("stroke-width", 2)
            .empty();
        svg.element("text")
            .attr("x", x)
            .attr("y", y)
            .attr("dx", -11)
            .attr("dy", -8)
            .attr("text-anchor", "end")
            .attr("font-weight", 600)
            .text("chosen");
    }
}

fn draw_background_and_titles(svg: &mut XmlWriter) {
    svg.element("rect").attr("width", WIDTH).attr("height", HEIGHT).attr("fill", "#fff").empty();
    svg.element("text")
        .attr("x", LEFT)
        .attr("y", 30)
        .attr("font-size", 16)
        .attr("font-weight", 600)
        .text("Mbit/s against the cost of the whole chain");
    let caption =
        "Each dot is a design, each line the best for the money, and the dashes are the target.";
    svg.element("text")
        .attr("x", (LEFT + RIGHT) / 2.0)
        .attr("y", BOTTOM + 40.0)
        .attr("text-anchor", "middle")
        .text(caption);
}

/// Cost runs to the right on a logarithmic scale, and throughput upwards on a linear one.
struct Axes {
    /// The powers of ten at the two ends of the cost axis.
    decades: [f64; 2],
    max_mbps: f64,
    mbps_per_tick: f64,
    ticks: f64,
}

impl Axes {
    fn fitting(designs: &Designs) -> Axes {
        const MAX_TICKS: f64 = 8.0;
        let decade = |design: Option<&Design>| {
            design.map_or(0.0, |design| design.cost.max(1.0).log10().floor())
        };
        // The axis includes the target, unless that is far beyond any Wi-Fi link.
        let target_mbps = designs.min_mbps.clamp(1.0, 200.0);
        let max_mbps = designs.all.iter().map(Design::mbps).fold(target_mbps, f64::max);
        let mbps_per_tick = [1.0, 2.0, 5.0, 10.0, 20.0]
            .into_iter()
            .find(|step| MAX_TICKS * step >= max_mbps)
            .unwrap_or(50.0);
        Axes {
            decades: [decade(designs.all.first()), decade(designs.all.last()) + 1.0],
            max_mbps,
            mbps_per_tick,
            ticks: (max_mbps / mbps_per_tick).ceil(),
        }
    }

    /// Coordinates are returned as text, rounded to a tenth of a pixel.
    fn x(&self, cost: f64) -> String {
        let [low, high] = self.decades;
        format!("{:.1}", LEFT + (RIGHT - LEFT) * (cost.max(1.0).log10() - low) / (high - low))
    }

    fn y(&self, mbps: f64) -> String {
        format!("{:.1}", BOTTOM - (BOTTOM - TOP) * mbps / (self.mbps_per_tick * self.ticks))
    }

    fn position(&self, design: &Design) -> [String; 2] {
        [self.x(design.cost), self.y(design.mbps())]
    }

    fn draw_grid(&self, svg: &mut XmlWriter) {
        for tick in 0..=self.ticks as usize {
            let mbps = tick as f64 * self.mbps_per_tick;
            let y = self.y(mbps);
            svg.element("path")
                .attr("d", format!("M{LEFT} {y}H{RIGHT}"))
                .attr("stroke", GRID)
                .empty();
            svg.element("text")
                .attr("x", LEFT - 8.0)
                .attr("y", y)
                .attr("dy", 4)
                .attr("text-anchor", "end")
                .text(mbps);
        }
        for decade in self.decades[0] as i32..=self.decades[1] as i32 {
            let cost = 10f64.powi(decade);
            let x = self.x(cost);
            svg.element("path")
                .attr("d", format!("M{x} {TOP}V{BOTTOM}"))
                .attr("stroke", GRID)
                .empty();
            svg.element("text")
                .attr("x", x)
                .attr("y", BOTTOM + 20.0)
                .attr("text-anchor", "middle")
                .text(cost);
        }
    }
}
