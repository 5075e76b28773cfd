//! Advice as a drawing: the mesh that results, over its coverage.

use std::fmt::Write;

use super::advice::Survey;
use super::coverage::Bounds;
use super::instructions::{Advice, NewLink};
use crate::files::markup::xml;
use crate::model::geo::Point;

const WIDTH: f64 = 900.0;
const BORDER: f64 = 44.0;
const NEW: &str = "#d55e00";

/// From no signal to ample margin. Lightness alone tells them apart.
const SHADES: [(&str, &str); 4] = [
    ("#6b6b6b", "no signal"),
    ("#f2c879", "below the margin"),
    ("#cfe3f2", "redundant"),
    ("#eef5fb", "twice the margin"),
];

pub fn picture(survey: &Survey, advice: &Advice) -> String {
    let plane = survey.plane();
    let sites = survey
        .network
        .iter()
        .flat_map(|network| network.sites().iter().zip(network.points().iter().copied()));
    let new: Vec<(&str, Point)> = advice
        .stations
        .iter()
        .map(|station| (station.id.as_str(), plane.point(station.position)))
        .collect();
    let bounds = Bounds::of(
        sites
            .clone()
            .map(|site| site.1)
            .chain(new.iter().map(|station| station.1))
            .chain(survey.locations.corners()),
    );
    let scale = (WIDTH - 2.0 * BORDER) / bounds.size().into_iter().fold(1.0, f64::max);
    let left = (WIDTH - scale * bounds.size()[0]) / 2.0;
    let place = |[x, y]: Point| {
        [left + (x - bounds.low[0]) * scale, 1.5 * BORDER + (bounds.high[1] - y) * scale]
    };
    let path = |points: &[Point]| {
        points
            .iter()
            .map(|&at| place(at))
            .map(|[x, y]| format!("{x:.1} {y:.1} "))
            .collect::<String>()
    };
    let height = place(bounds.low)[1] + 1.5 * BORDER;
    let mut svg = String::new();

    if !survey.locations.is_empty() {
        let standing = sites.clone().filter(|site| !site.0.candidate).map(|site| site.1);
        let stations: Vec<Point> = standing.chain(new.iter().map(|station| station.1)).collect();
        svg += &coverage(survey, bounds, &stations, &place);
        let _ = write!(
            svg,
            r##"<polygon points="{}" fill="none" stroke="#333"/>"##,
            path(&survey.locations.area)
        );
        let crosses: String = survey
            .locations
            .points
            .iter()
            .map(|&at| format!("M{}m-3-3l6 6m0-6l-6 6", path(&[at])))
            .collect();
        let _ = write!(svg, r##"<path d="{crosses}" stroke="#333"/>"##);
    }
    let ends = |link: &NewLink| {
        [&link.a, &link.b]
            .map(|id| survey.network.and_then(|network| Some(network.points()[network.find(id)?])))
    };
    let advised: Vec<_> = advice.radios.iter().chain(&advice.new_links).map(ends).collect();
    let is_new = |link: &&[Point; 2]| {
        advised.contains(&link.map(Some))
            || link.iter().any(|&end| {
                new.iter().any(|station| crate::model::geo::distance(station.1, end) < 0.2)
            })
    };
    let (added, kept): (Vec<&[Point; 2]>, Vec<_>) = advice.links.iter().partition(is_new);
    for (links, style) in [
        (kept, r##"stroke="#0072b2" opacity=".6""##.into()),
        (added, format!(r#"stroke="{NEW}" stroke-width="2""#)),
    ] {
        let _ = write!(
            svg,
            r#"<path d="{}" {style}/>"#,
            links.iter().map(|link| format!("M{}", path(*link))).collect::<String>()
        );
    }
    let is_few = sites.clone().count() + new.len() <= 60;
    let standing = sites.filter(|site| !advice.add.contains(&site.0.id)).map(|(site, at)| {
        let fill = if site.candidate {
            "#bbb"
        } else if site.gateway {
            "#111"
        } else {
            "#0072b2"
        };
        (site.id.as_str(), at, fill, if is_few || site.gateway { 5.0 } else { 2.0 })
    });
    for (id, at, fill, radius) in standing.chain(new.iter().map(|&(id, at)| (id, at, NEW, 6.0))) {
        let ([x, y], id) = (place(at), xml(id));
        let _ = write!(
            svg,
            r##"<circle cx="{x:.1}" cy="{y:.1}" r="{radius}" fill="{fill}" stroke="#fff" stroke-width="{}"><title>{id}</title></circle>"##,
            radius / 4.0
        );
        if is_few {
            let _ = write!(
                svg,
                r##"<text x="{x:.1}" y="{:.1}" text-anchor="middle" stroke="#fff" stroke-width="3" paint-order="stroke">{id}</text>"##,
                y - 10.0
            );
        }
    }

    let keys = [("#0072b2", "stands"), ("#111", "gateway"), (NEW, "to build")].into_iter();
    let mut x = BORDER;
    let shades = SHADES.into_iter().filter(|_| !survey.locations.is_empty());
    for (colour, label) in keys.chain(shades) {
        let _ = write!(
            svg,
            r#"<rect x="{x}" y="{}" width="12" height="12" rx="3" fill="{colour}"/><text x="{}" y="{}">{label}</text>"#,
            height - 32.0,
            x + 17.0,
            height - 22.0
        );
        x += 36.0 + 6.5 * label.len() as f64;
    }
    let bar = 10f64.powf((150.0 / scale).log10().floor());
    let _ = write!(
        svg,
        r##"<path d="M{0} {1}h-{2:.1}" stroke="#333" stroke-width="2"/><text x="{0}" y="{3}" text-anchor="end">{bar} m</text>"##,
        WIDTH - BORDER,
        height - 20.0,
        bar * scale,
        height - 26.0
    );
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height:.0}" font-family="system-ui,sans-serif" font-size="12"><rect width="100%" height="100%" fill="#fff"/><text x="{BORDER}" y="30" font-size="16" font-weight="600">As advised: {}</text>{svg}</svg>
"##,
        advice.connectivity
    )
}

/// Each row of the lattice as runs of one shade.
fn coverage(
    survey: &Survey,
    bounds: Bounds,
    stations: &[Point],
    place: &impl Fn(Point) -> Point,
) -> String {
    let ([columns, rows], margins) = survey.model.margins(bounds, stations);
    let shade = |margin: &f64| {
        [0.0, 1.0, 2.0].iter().filter(|&&times| *margin >= times * survey.model.margin.0).count()
    };
    let edge = |axis: usize, node: usize, nodes: usize| {
        bounds.low[axis]
            + bounds.size()[axis] * ((node as f64 - 0.5) / (nodes - 1) as f64).clamp(0.0, 1.0)
    };
    let mut paths = [(); 4].map(|()| String::new());
    for (row, margins) in margins.chunks(columns).enumerate() {
        let mut column = 0;
        for run in margins.chunk_by(|a, b| shade(a) == shade(b)) {
            let [[left, bottom], [right, top]] = [(column, row), (column + run.len(), row + 1)]
                .map(|(x, y)| place([edge(0, x, columns), edge(1, y, rows)]));
            let _ = write!(
                paths[shade(&run[0])],
                "M{left:.1} {top:.1}H{right:.1}V{bottom:.1}H{left:.1}z"
            );
            column += run.len();
        }
    }
    paths
        .iter()
        .zip(SHADES)
        .map(|(path, (fill, _))| {
            format!(r#"<path d="{path}" fill="{fill}" shape-rendering="crispEdges"/>"#)
        })
        .collect()
}
