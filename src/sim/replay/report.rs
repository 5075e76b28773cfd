//! A replay as a table, as CSV, and as a page that needs no other file. None holds any user's text.

use std::fmt::Write;

use super::{Method, Replay, Score};
use crate::model::units::counted;

/// Okabe and Ito's colours, which all eyes tell apart, each with its dashes.
const STROKES: [(&str, &str); 5] =
    [("#0072b2", ""), ("#d55e00", ""), ("#e69f00", "6 3"), ("#009e73", "6 3"), ("#777777", "2 3")];

const STYLE: &str = "body{font:15px/1.5 system-ui,sans-serif;color:#222;max-width:56rem;margin:2rem auto;padding:0 1rem}\
h1{font-size:1.6rem;margin-bottom:0}h2{font-size:1.05rem;margin:1.8rem 0 0}p{color:#555;margin:.2rem 0}\
div{overflow-x:auto}table{border-collapse:collapse;margin:1.2rem 0;width:100%;font-variant-numeric:tabular-nums}\
td,th{padding:.35rem .6rem;text-align:right;border-bottom:1px solid #ddd}td:first-child,th:first-child{text-align:left;white-space:nowrap}\
svg.chart{width:100%}svg text{font-size:12px;fill:#555}";

impl Replay {
    pub const HEADER: [&str; 7] =
        ["", "path loss, dB", "cut", "site-minutes lost", "Mbit/s carried", "hops", "links moved"];

    fn name(&self, method: Method) -> String {
        match method {
            Method::Steered => format!("steered by {}", self.strategy),
            Method::Installed => "installed links".into(),
            Method::FewestHops => "static, fewest hops".into(),
            Method::ShortestLinks => "static, shortest links".into(),
            Method::PerfectForesight => "perfect foresight".into(),
        }
    }

    pub fn rows(&self) -> Vec<Vec<String>> {
        let row = |score: &Score| {
            vec![
                self.name(score.method),
                format!("{:.1}", score.path_attenuation_db),
                score.attenuation_cut.map_or("–".into(), |cut| format!("{:.1}%", 100.0 * cut)),
                format!("{:.0}", score.site_minutes_lost),
                format!("{:.0}", score.carried_mbps),
                score.mean_hops.map_or("–".into(), |hops| format!("{hops:.2}")),
                score.links_moved.to_string(),
            ]
        };
        self.scores.iter().map(row).collect()
    }

    pub fn span(&self) -> String {
        let time =
            |step: Option<&super::Step>| step.map_or(String::new(), |step| step.time.to_string());
        let (first, last) = (time(self.steps.first()), time(self.steps.last()));
        let mut span = format!("{} from {first} to {last}", counted(self.steps.len(), "map"));
        let covers = || self.steps.iter().map(|step| step.radar_cover);
        let blind = covers().filter(|&cover| cover == 0.0).count();
        if blind > 0 {
            span += &format!(", less {blind} with no data for any link");
        }
        if let Some(least) = covers().filter(|&cover| 0.0 < cover && cover < 1.0).reduce(f64::min) {
            let share = 100.0 * (1.0 - least);
            span += &format!(
                ". The radar lacks up to {share:.1}% of the links' paths, and rain is assumed there"
            );
        }
        span
    }

    /// One row for each step and method.
    pub fn to_csv(&self) -> String {
        let mut csv = "time,method,path_attenuation_db,sites_lost,mean_hops,carried_mbps,overload_mbps,links_moved\n".to_owned();
        for (step, score) in
            self.steps.iter().flat_map(|step| step.scores.iter().map(move |score| (step, score)))
        {
            let Score {
                path_attenuation_db,
                site_frames_lost,
                carried_mbps,
                overload_mbps,
                links_moved,
                ..
            } = score;
            let (method, hops) = (
                serde_json::json!(score.method),
                score.mean_hops.map_or(String::new(), |hops| hops.to_string()),
            );
            let method = method.as_str().unwrap_or_default();
            let _ = writeln!(
                csv,
                "{},{method},{path_attenuation_db},{site_frames_lost},{hops},{carried_mbps},{overload_mbps},{links_moved}",
                step.time
            );
        }
        csv
    }

    pub fn to_html(&self) -> String {
        let cells = |tag: &str, cells: Vec<String>| {
            format!(
                "<tr>{}</tr>",
                cells.iter().map(|cell| format!("<{tag}>{cell}</{tag}>")).collect::<String>()
            )
        };
        let mut table = cells("th", Replay::HEADER.map(Into::into).into());
        for (mut row, (colour, dashes)) in self.rows().into_iter().zip(STROKES) {
            let key = format!(
                r#"<svg width="30" height="10"><path d="M0 5h24" stroke="{colour}" stroke-width="3" stroke-dasharray="{dashes}"/></svg>"#
            );
            row[0].insert_str(0, &key);
            table += &cells("td", row);
        }
        let charts = [
            self.chart("Sites cut off", "No path to a gateway over links that work.", |score| {
                score.site_frames_lost as f64
            }),
            self.chart(
                "Path loss, dB",
                "Rain attenuation along the path of the mean megabit, as if no link failed.",
                |score| score.path_attenuation_db,
            ),
            self.chart(
                "Hops",
                "The fewest to a gateway, averaged over the sites that have one.",
                |score| score.mean_hops.unwrap_or(0.0),
            ),
            self.chart("Links moved", "Each turns an antenna at both ends.", |score| {
                score.links_moved as f64
            }),
        ];
        format!(
            "<!doctype html><html lang=\"en\"><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\
             <title>stormvane replay</title><style>{STYLE}</style><h1>stormvane replay</h1>\
             <p>{}. Each steered plan was made from earlier maps only.</p><div><table>{table}</table></div>{}</html>\n",
            self.span(),
            charts.concat()
        )
    }

    fn chart(&self, title: &str, meaning: &str, value: fn(&Score) -> f64) -> String {
        let (left, width, top, height) = (44.0, 826.0, 10.0, 170.0);
        let highest =
            self.steps.iter().flat_map(|step| &step.scores).map(value).fold(1.0, f64::max);
        let decade = 10f64.powf((highest / 4.0).log10().floor());
        let tick = [1.0, 2.0, 5.0, 10.0]
            .map(|step| step * decade)
            .into_iter()
            .find(|tick| 4.0 * tick >= highest)
            .unwrap_or(highest)
            .max(1.0);
        let ticks = (highest / tick).ceil();
        let y = |value: f64| top + height * (1.0 - value / (tick * ticks));
        let seconds =
            |at: usize| self.steps[at].time.duration_since(self.steps[0].time).as_secs_f64();
        let x = |at: usize| left + width * seconds(at) / seconds(self.steps.len() - 1).max(1.0);

        let mut svg = String::new();
        for level in (0..=ticks as usize).map(|count| count as f64 * tick) {
            let y = y(level);
            let _ = write!(
                svg,
                r##"<path d="M{left} {y:.1}h{width}" stroke="#e4e4e4"/><text x="36" y="{:.1}" text-anchor="end">{level}</text>"##,
                y + 4.0
            );
        }
        for at in (0..self.steps.len()).step_by(self.steps.len().div_ceil(10)) {
            let _ = write!(
                svg,
                r#"<text x="{:.1}" y="200" text-anchor="middle">{}</text>"#,
                x(at),
                self.steps[at].time.strftime("%H:%M")
            );
        }
        // The steered line comes last, and so lies on top.
        for (method, (colour, dashes)) in STROKES.into_iter().enumerate().rev() {
            let point = |(at, step): (usize, &super::Step)| {
                format!("{:.1},{:.1} ", x(at), y(value(&step.scores[method])))
            };
            let (points, stroke) = (
                self.steps.iter().enumerate().map(point).collect::<String>(),
                if method == 0 { 2.6 } else { 1.5 },
            );
            let _ = write!(
                svg,
                r#"<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="{stroke}" stroke-dasharray="{dashes}" stroke-linejoin="round"/>"#
            );
        }
        format!(
            r#"<h2>{title}</h2><p>{meaning}</p><svg class="chart" viewBox="0 0 896 208" role="img" aria-label="{title} over time, in UTC">{svg}</svg>"#
        )
    }
}
