//! Draws advice as an SVG picture: the resulting mesh, on top of its coverage.

use super::coverage::Bounds;
use super::instructions::{Advice, NewLink};
use super::study::Study;
use crate::model::geo::{Point, distance};
use crate::model::network::Site;
use crate::model::xml::XmlWriter;

const WIDTH: f64 = 900.0;
const BORDER: f64 = 44.0;

const EXISTING: &str = "#0072b2";
const GATEWAY: &str = "#111";
const TO_BUILD: &str = "#d55e00";
const UNUSED_CANDIDATE: &str = "#bbb";
const INK: &str = "#333";
const PAPER: &str = "#fff";

/// The colours of coverage, from worst to best. They differ in lightness, so they work in grey too.
const COVERAGE_SHADES: [(&str, &str); 4] = [
    ("#6b6b6b", "no signal"),
    ("#f2c879", "below the margin"),
    ("#cfe3f2", "redundant"),
    ("#eef5fb", "twice the margin"),
];

/// With more sites than this, their names would overlap.
const MAX_LABELLED_SITES: usize = 60;

/// Stations' positions are rounded to 0.1 m, so a link's end this near to one is at that station.
const SAME_SPOT_M: f64 = 0.2;

pub fn picture(study: &Study, advice: &Advice) -> String {
    Picture::new(study, advice).to_svg()
}

struct Picture<'a> {
    study: &'a Study<'a>,
    advice: &'a Advice,
    /// The sites in the network files, including the candidates.
    sites: Vec<(&'a Site, Point)>,
    /// The stations to build, with their ids.
    new_stations: Vec<(&'a str, Point)>,
    bounds: Bounds,
    pixels_per_m: f64,
}

impl<'a> Picture<'a> {
    fn new(study: &'a Study<'a>, advice: &'a Advice) -> Picture<'a> {
        let plane = study.plane();
        let sites: Vec<_> = (study.network.iter())
            .flat_map(|network| network.sites().iter().zip(network.points().iter().copied()))
            .collect();
        let new_stations: Vec<_> = (advice.stations.iter())
            .map(|station| (station.id.as_str(), plane.point(station.position)))
            .collect();
        let points = sites.iter().map(|&(_, at)| at).chain(new_stations.iter().map(|&(_, at)| at));
        let bounds = Bounds::of(points.chain(study.locations.corners()));
        let longer_side_m = bounds.size().into_iter().fold(1.0, f64::max);
        let pixels_per_m = (WIDTH - 2.0 * BORDER) / longer_side_m;
        Picture { study, advice, sites, new_stations, bounds, pixels_per_m }
    }

    /// Converts a point on the ground to pixels. The mesh is centred, with north at the top.
    fn pixel(&self, [x, y]: Point) -> Point {
        let left = (WIDTH - self.pixels_per_m * self.bounds.size()[0]) / 2.0;
        [
            left + (x - self.bounds.low[0]) * self.pixels_per_m,
            1.5 * BORDER + (self.bounds.high[1] - y) * self.pixels_per_m,
        ]
    }

    /// Lists points in the form that SVG's paths and polygons take.
    fn coordinates(&self, points: &[Point]) -> String {
        points.iter().map(|&at| self.pixel(at)).map(|[x, y]| format!("{x:.1} {y:.1} ")).collect()
    }

    fn height(&self) -> f64 {
        self.pixel(self.bounds.low)[1] + 1.5 * BORDER
    }

    fn shows_coverage(&self) -> bool {
        !self.study.locations.is_empty()
    }

    fn to_svg(&self) -> String {
        let mut svg = XmlWriter::new();
        svg.element("svg")
            .attr("xmlns", "http://www.w3.org/2000/svg")
            .attr("viewBox", format!("0 0 {WIDTH} {:.0}", self.height()))
            .attr("font-family", "system-ui,sans-serif")
            .attr("font-size", 12)
            .children(|svg| {
                self.draw_background_and_title(svg);
                if self.shows_coverage() {
                    self.draw_coverage(svg);
                    self.draw_service_locations(svg);
                }
                self.draw_links(svg);
                self.draw_sites(svg);
                self.draw_legend(svg);
                self.draw_scale_bar(svg);
            });
        svg.finish()
    }

    fn draw_background_and_title(&self, svg: &mut XmlWriter) {
        svg.element("rect")
            .attr("width", "100%")
            .attr("height", "100%")
            .attr("fill", PAPER)
            .empty();
        svg.element("text")
            .attr("x", BORDER)
            .attr("y", 30)
            .attr("font-size", 16)
            .attr("font-weight", 600)
            .text(format!("As advised: {}", self.advice.connectivity));
    }

    fn draw_coverage(&self, svg: &mut XmlWriter) {
        for (path, (fill, _)) in self.coverage_paths().iter().zip(COVERAGE_SHADES) {
            svg.element("path")
                .attr("d", path)
                .attr("fill", fill)
                .attr("shape-rendering", "crispEdges")
                .empty();
        }
    }

    /// Returns one path for each shade. To keep the file small, neighbouring samples in a row that
    /// have the same shade become one rectangle.
    fn coverage_paths(&self) -> [String; 4] {
        let built = self.sites.iter().filter(|(site, _)| !site.candidate).map(|&(_, at)| at);
        let stations: Vec<Point> =
            built.chain(self.new_stations.iter().map(|&(_, at)| at)).collect();
        let (propagation, bounds) = (self.study.model, self.bounds);
        let ([columns, rows], margins) = propagation.margins(bounds, &stations);
        let thresholds = [0.0, 1.0, 2.0].map(|times| times * propagation.margin.0);
        let shade = |margin: &f64| thresholds.iter().filter(|&limit| margin >= limit).count();
        // A sample's rectangle starts half a step before the sample.
        let edge = |axis: usize, sample: usize, samples: usize| {
            let share = (sample as f64 - 0.5) / (samples - 1) as f64;
            bounds.low[axis] + bounds.size()[axis] * share.clamp(0.0, 1.0)
        };
        let corner = |column, row| self.pixel([edge(0, column, columns), edge(1, row, rows)]);

        let mut paths = <[String; 4]>::default();
        for (row, margins) in margins.chunks(columns).enumerate() {
            let mut column = 0;
            for run in margins.chunk_by(|a, b| shade(a) == shade(b)) {
                let [left, bottom] = corner(column, row);
                column += run.len();
                let [right, top] = corner(column, row + 1);
                paths[shade(&run[0])] +=
                    &format!("M{left:.1} {top:.1}H{right:.1}V{bottom:.1}H{left:.1}z");
            }
        }
        paths
    }

    /// Outlines the area to serve, and marks each single location with a cross.
    fn draw_service_locations(&self, svg: &mut XmlWriter) {
        let locations = self.study.locations;
        svg.element("polygon")
            .attr("points", self.coordinates(&locations.area))
            .attr("fill", "none")
            .attr("stroke", INK)
            .empty();
        let cross = |&at: &Point| format!("M{}m-3-3l6 6m0-6l-6 6", self.coordinates(&[at]));
        let crosses: String = locations.points.iter().map(cross).collect();
        svg.element("path").attr("d", crosses).attr("stroke", INK).empty();
    }

    fn draw_links(&self, svg: &mut XmlWriter) {
        let position = |id: &str| {
            let network = self.study.network?;
            Some(network.points()[network.find(id)?])
        };
        let ends = |link: &NewLink| [position(&link.a), position(&link.b)];
        let advised: Vec<_> =
            self.advice.radios.iter().chain(&self.advice.new_links).map(ends).collect();
        let is_new_station =
            |&end: &Point| self.new_stations.iter().any(|&(_, at)| distance(at, end) < SAME_SPOT_M);

        let (mut existing, mut to_build) = (String::new(), String::new());
        for link in &self.advice.links {
            let is_new = advised.contains(&link.map(Some)) || link.iter().any(is_new_station);
            let path = if is_new { &mut to_build } else { &mut existing };
            *path += &format!("M{}", self.coordinates(link));
        }
        svg.element("path")
            .attr("d", existing)
            .attr("stroke", EXISTING)
            .attr("opacity", ".6")
            .empty();
        svg.element("path")
            .attr("d", to_build)
            .attr("stroke", TO_BUILD)
            .attr("stroke-width", 2)
            .empty();
    }

    fn has_labels(&self) -> bool {
        self.sites.len() + self.new_stations.len() <= MAX_LABELLED_SITES
    }

    fn draw_sites(&self, svg: &mut XmlWriter) {
        // A candidate that is to be built is drawn with the new stations instead.
        for &(site, at) in self.sites.iter().filter(|(site, _)| !self.advice.add.contains(&site.id))
        {
            let fill = match site {
                Site { candidate: true, .. } => UNUSED_CANDIDATE,
                Site { gateway: true, .. } => GATEWAY,
                _ => EXISTING,
            };
            let radius = if self.has_labels() || site.gateway { 5.0 } else { 2.0 };
            self.draw_site(svg, &site.id, at, fill, radius);
        }
        for &(id, at) in &self.new_stations {
            self.draw_site(svg, id, at, TO_BUILD, 6.0);
        }
    }

    fn draw_site(&self, svg: &mut XmlWriter, id: &str, at: Point, fill: &str, radius: f64) {
        let [x, y] = self.pixel(at);
        svg.element("circle")
            .attr("cx", format!("{x:.1}"))
            .attr("cy", format!("{y:.1}"))
            .attr("r", radius)
            .attr("fill", fill)
            .attr("stroke", PAPER)
            .attr("stroke-width", radius / 4.0)
            .children(|svg| svg.element("title").text(id));
        if self.has_labels() {
            svg.element("text")
                .attr("x", format!("{x:.1}"))
                .attr("y", format!("{:.1}", y - 10.0))
                .attr("text-anchor", "middle")
                .attr("stroke", PAPER)
                .attr("stroke-width", 3)
                .attr("paint-order", "stroke")
                .text(id);
        }
    }

    fn draw_legend(&self, svg: &mut XmlWriter) {
        const CHARACTER_WIDTH: f64 = 6.5;
        let mut entries = vec![(EXISTING, "built"), (GATEWAY, "gateway"), (TO_BUILD, "to build")];
        if self.shows_coverage() {
            entries.extend(COVERAGE_SHADES);
        }
        let mut x = BORDER;
        for (colour, label) in entries {
            svg.element("rect")
                .attr("x", x)
                .attr("y", self.height() - 32.0)
                .attr("width", 12)
                .attr("height", 12)
                .attr("rx", 3)
                .attr("fill", colour)
                .empty();
            svg.element("text").attr("x", x + 17.0).attr("y", self.height() - 22.0).text(label);
            x += 36.0 + CHARACTER_WIDTH * label.len() as f64;
        }
    }

    /// The bar shows the largest power of ten, in metres, that fits into 150 pixels.
    fn draw_scale_bar(&self, svg: &mut XmlWriter) {
        let metres = 10f64.powf((150.0 / self.pixels_per_m).log10().floor());
        let (right, y) = (WIDTH - BORDER, self.height() - 20.0);
        svg.element("path")
            .attr("d", format!("M{right} {y}h-{:.1}", metres * self.pixels_per_m))
            .attr("stroke", INK)
            .attr("stroke-width", 2)
            .empty();
        svg.element("text")
            .attr("x", right)
            .attr("y", self.height() - 26.0)
            .attr("text-anchor", "end")
            .text(format!("{metres} m"));
    }
}
