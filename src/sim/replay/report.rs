//! A replay as tables, as CSV, and as a page that needs no other file.

use anyhow::Result;
use jiff::Timestamp;

use super::Replay;
use super::chart::{self, Chart};
use super::closed_loop::Simulated;
use super::plan_quality::{Method, Score, Step};
use crate::model::units::counted;
use crate::sim::score::{Figures, Snapshot};

/// A table with its title and a note on how it was measured. The first column names the mesh.
pub struct Table {
    pub title: String,
    pub note: String,
    pub header: &'static [&'static str],
    pub rows: Vec<Vec<String>>,
}

const NO_FIGURE: &str = "–";

impl Replay {
    /// The closed loop, if it was run, and then the plans alone.
    pub fn tables(&self) -> Vec<Table> {
        let closed_loop =
            self.simulated.as_ref().map(|simulated| self.closed_loop_table(simulated));
        closed_loop.into_iter().chain([self.plan_quality_table()]).collect()
    }

    fn closed_loop_table(&self, simulated: &Simulated) -> Table {
        let row = |name: &str, figures: Figures, turns: f64, pushes: f64| {
            vec![
                name.into(),
                format!("{:.0}", figures.site_minutes),
                figures.routes_broken.to_string(),
                format!("{:.2}", figures.hops),
                format!("{turns:.0}"),
                format!("{pushes:.0}"),
            ]
        };
        let (steered, rule) = (self.method_name(Method::Steered), &simulated.simple_rule);
        let maps = match simulated.radar {
            true => format!("Each map arrives {:.0} s late", simulated.radar_delay_s),
            false => "The controller gets no maps".into(),
        };
        Table {
            title: "The whole controller, in a simulated mesh".into(),
            note: format!(
                "{:.0} minutes are scored. {maps}, and antennas take time to turn.",
                simulated.minutes
            ),
            header: &[
                "",
                "site-minutes lost",
                "routes broken",
                "hops",
                "turns an hour",
                "pushes a site-hour",
            ],
            rows: vec![
                row(
                    &steered,
                    simulated.steered,
                    simulated.turns_an_hour,
                    simulated.pushes_a_site_hour,
                ),
                row("installed links", simulated.installed, 0.0, 0.0),
                row("static, shortest links", simulated.shortest_links, 0.0, 0.0),
                row("those, with cost steps", rule.figures, 0.0, rule.pushes_a_site_hour),
                row("every link at once", simulated.every_link, 0.0, 0.0),
            ],
        }
    }

    fn method_name(&self, method: Method) -> String {
        match method {
            Method::Steered => format!("steered by {}", self.strategy),
            Method::Installed => "installed links".into(),
            Method::FewestHops => "static, fewest hops".into(),
            Method::ShortestLinks => "static, shortest links".into(),
            Method::PerfectForesight => "perfect foresight".into(),
        }
    }

    fn plan_quality_table(&self) -> Table {
        let row = |score: &Score| {
            vec![
                self.method_name(score.method),
                format!("{:.1}", score.path_attenuation_db),
                score
                    .attenuation_cut
                    .map_or(NO_FIGURE.into(), |cut| format!("{:.1}%", 100.0 * cut)),
                format!("{:.0}", score.site_minutes_lost),
                format!("{:.0}", score.carried_mbps),
                score.mean_hops.map_or(NO_FIGURE.into(), |hops| format!("{hops:.2}")),
                score.links_moved.to_string(),
            ]
        };
        Table {
            title: "Plan quality, with no delays".into(),
            note: format!("Scored on {}.", span(&self.plan_quality.steps)),
            header: &[
                "",
                "path loss, dB",
                "cut",
                "site-minutes lost",
                "Mbit/s carried",
                "hops",
                "links moved",
            ],
            rows: self.plan_quality.scores.iter().map(row).collect(),
        }
    }

    /// The plans' quality, with one row for each step and method.
    pub fn to_csv(&self) -> Result<String> {
        let mut csv = csv::Writer::from_writer(Vec::new());
        let header = "time,method,path_attenuation_db,sites_lost,mean_hops,carried_mbps,overload_mbps,links_moved";
        csv.write_record(header.split(','))?;
        for step in &self.plan_quality.steps {
            for score in &step.scores {
                let figures = [
                    score.path_attenuation_db.to_string(),
                    score.site_frames_lost.to_string(),
                    score.mean_hops.map_or(String::new(), |hops| hops.to_string()),
                    score.carried_mbps.to_string(),
                    score.overload_mbps.to_string(),
                    score.links_moved.to_string(),
                ];
                csv.serialize((step.time, score.method, figures))?;
            }
        }
        Ok(String::from_utf8(csv.into_inner()?)?)
    }

    pub fn to_html(&self) -> String {
        let charts = self
            .simulated
            .iter()
            .map(closed_loop_charts)
            .chain([plan_quality_charts(&self.plan_quality.steps)]);
        chart::page("stormvane replay", self.tables().into_iter().zip(charts))
    }
}

fn span(steps: &[Step]) -> String {
    let time = |step: Option<&Step>| step.map_or(String::new(), |step| step.time.to_string());
    let mut span = format!(
        "{} from {} to {}",
        counted(steps.len(), "map"),
        time(steps.first()),
        time(steps.last())
    );
    let covers = || steps.iter().map(|step| step.radar_cover);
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

fn closed_loop_charts(simulated: &Simulated) -> Vec<Chart> {
    let chart = |title, meaning, value: fn(&Snapshot) -> f64| {
        let point = |(time, meshes): &(Timestamp, [Snapshot; 5])| {
            (*time, meshes.iter().map(value).collect())
        };
        Chart { title, meaning, points: simulated.timeline.iter().map(point).collect() }
    };
    vec![
        chart("Sites cut off", "No path to a gateway over links that are up.", |mesh| {
            mesh.sites_cut_off as f64
        }),
        chart("Hops", "The mean length of the paths that traffic takes.", |mesh| mesh.hops),
    ]
}

fn plan_quality_charts(steps: &[Step]) -> Vec<Chart> {
    let chart = |title, meaning, value: fn(&Score) -> f64| {
        let point = |step: &Step| (step.time, step.scores.iter().map(value).collect());
        Chart { title, meaning, points: steps.iter().map(point).collect() }
    };
    vec![
        chart("Sites cut off", "No path to a gateway over links that work.", |score| {
            score.site_frames_lost as f64
        }),
        chart(
            "Path loss, dB",
            "Rain attenuation along the path of the mean megabit, as if no link failed.",
            |score| score.path_attenuation_db,
        ),
        chart("Hops", "The fewest to a gateway, averaged over the sites that have one.", |score| {
            score.mean_hops.unwrap_or(0.0)
        }),
        chart("Links moved", "Each turns an antenna at both ends.", |score| {
            score.links_moved as f64
        }),
    ]
}
