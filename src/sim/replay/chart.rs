//! Draws a replay's tables and charts as one page. It is written as XML, which HTML also reads.

use jiff::Timestamp;

use super::Table;
use crate::model::xml::XmlWriter;

/// Okabe and Ito's colours, which all eyes tell apart, each with its dashes. A table's rows and a
/// chart's lines take them in order.
const STROKES: [(&str, &str); 5] = [
    ("#0072b2", "none"),
    ("#d55e00", "none"),
    ("#009e73", "none"),
    ("#e69f00", "6 3"),
    ("#777777", "2 3"),
];

const STYLE: &str = "body{font:15px/1.5 system-ui,sans-serif;color:#222;max-width:56rem;margin:2rem auto;padding:0 1rem}\
h1{font-size:1.6rem}h2{font-size:1.25rem;margin:2.2rem 0 0}h3{font-size:1rem;margin:1.4rem 0 0}p{color:#555;margin:.2rem 0}\
div{overflow-x:auto}table{border-collapse:collapse;margin:1rem 0;width:100%;font-variant-numeric:tabular-nums}\
td,th{padding:.35rem .6rem;text-align:right;border-bottom:1px solid #ddd}td:first-child{text-align:left;white-space:nowrap}\
svg.chart{width:100%}svg text{font-size:12px;fill:#555}";

// The plot's place within the picture, which is 896 by 208.
const LEFT: f64 = 44.0;
const TOP: f64 = 10.0;
const WIDTH: f64 = 826.0;
const HEIGHT: f64 = 170.0;

const MAX_GRID_STEPS: f64 = 4.0;
const MAX_TIME_LABELS: usize = 10;

pub struct Chart {
    pub title: &'static str,
    pub meaning: &'static str,
    /// In order of time, each with a value for every row of the table. There is at least one.
    pub points: Vec<(Timestamp, Vec<f64>)>,
}

pub fn page(title: &str, sections: impl Iterator<Item = (Table, Vec<Chart>)>) -> String {
    let mut page = XmlWriter::new();
    page.element("html").attr("lang", "en").children(|page| {
        page.element("meta").attr("charset", "utf-8").empty();
        page.element("meta").attr("name", "viewport").attr("content", "width=device-width").empty();
        page.element("title").text(title);
        page.element("style").text(STYLE);
        page.element("h1").text(title);
        for (table, charts) in sections {
            write_table(page, &table);
            charts.iter().for_each(|chart| chart.write(page));
        }
    });
    format!("<!doctype html>\n{}", page.finish())
}

fn write_table(page: &mut XmlWriter, table: &Table) {
    page.element("h2").text(&table.title);
    page.element("p").text(&table.note);
    let write_rows = |page: &mut XmlWriter| {
        page.element("tr")
            .children(|row| table.header.iter().for_each(|title| row.element("th").text(title)));
        for (cells, stroke) in table.rows.iter().zip(STROKES) {
            page.element("tr").children(|row| {
                row.element("td").children(|cell| write_key(cell, &cells[0], stroke));
                cells[1..].iter().for_each(|figure| row.element("td").text(figure));
            });
        }
    };
    page.element("div").children(|page| page.element("table").children(write_rows));
}

/// A piece of the mesh's line, and its name.
fn write_key(cell: &mut XmlWriter, name: &str, (colour, dashes): (&str, &str)) {
    cell.element("svg").attr("width", 28).attr("height", 10).children(|svg| {
        let line = svg.element("path").attr("d", "M0 5h24").attr("stroke-width", 3);
        line.attr("stroke", colour).attr("stroke-dasharray", dashes).empty();
    });
    cell.element("span").text(name);
}

impl Chart {
    fn write(&self, page: &mut XmlWriter) {
        page.element("h3").text(self.title);
        page.element("p").text(self.meaning);
        let (step, top) = self.grid();
        let y = |value: f64| TOP + HEIGHT * (1.0 - value / top);
        let picture = page.element("svg").attr("class", "chart").attr("viewBox", "0 0 896 208");
        let label = format!("{} over time, in UTC", self.title);
        picture.attr("role", "img").attr("aria-label", label).children(|svg| {
            for level in (0..=(top / step).round() as u32).map(|count| f64::from(count) * step) {
                let line = format!("M{LEFT} {:.1}h{WIDTH}", y(level));
                svg.element("path").attr("d", line).attr("stroke", "#e4e4e4").empty();
                let label =
                    svg.element("text").attr("x", LEFT - 8.0).attr("y", (y(level) + 4.0).round());
                label.attr("text-anchor", "end").text(level);
            }
            self.write_time_labels(svg);
            self.write_lines(svg, y);
        });
    }

    /// The step between two grid lines, which is 1, 2 or 5 times a power of ten, and the top line.
    fn grid(&self) -> (f64, f64) {
        let highest =
            self.points.iter().flat_map(|(_, values)| values).copied().fold(1.0, f64::max);
        let decade = 10f64.powf((highest / MAX_GRID_STEPS).log10().floor());
        let mut steps = [1.0, 2.0, 5.0, 10.0].into_iter().map(|factor| factor * decade);
        let step = steps.find(|step| MAX_GRID_STEPS * step >= highest).unwrap_or(highest).max(1.0);
        (step, step * (highest / step).ceil())
    }

    fn x(&self, time: Timestamp) -> f64 {
        let seconds = |time: Timestamp| time.duration_since(self.points[0].0).as_secs_f64();
        LEFT + WIDTH * seconds(time) / seconds(self.points[self.points.len() - 1].0).max(1.0)
    }

    fn write_time_labels(&self, svg: &mut XmlWriter) {
        for &(time, _) in self.points.iter().step_by(self.points.len().div_ceil(MAX_TIME_LABELS)) {
            let label =
                svg.element("text").attr("x", self.x(time).round()).attr("y", TOP + HEIGHT + 20.0);
            label.attr("text-anchor", "middle").text(time.strftime("%H:%M"));
        }
    }

    /// The steered mesh's line is drawn last and thickest, so that it lies on top.
    fn write_lines(&self, svg: &mut XmlWriter, y: impl Fn(f64) -> f64) {
        for (mesh, (colour, dashes)) in STROKES.into_iter().enumerate().rev() {
            let point = |(time, values): &(Timestamp, Vec<f64>)| {
                format!("{:.1},{:.1} ", self.x(*time), y(values[mesh]))
            };
            svg.element("polyline")
                .attr("points", self.points.iter().map(point).collect::<String>())
                .attr("fill", "none")
                .attr("stroke", colour)
                .attr("stroke-width", if mesh == 0 { 2.6 } else { 1.5 })
                .attr("stroke-dasharray", dashes)
                .attr("stroke-linejoin", "round")
                .empty();
        }
    }
}
