//! `stormvane plan`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;
use serde::Serialize;

use super::inputs::{self, Net};
use super::text::Text;
use super::{Output, print};
use crate::graph::Mesh;
use crate::outlook::Sky;
use crate::planner::{self, Rules, Strategy};
use crate::units::{MmPerHour, counted};

#[derive(Args)]
pub struct Plan {
    /// Radar maps, or a folder of them [default: a clear sky]
    #[arg(long, value_name = "FILE", num_args = 1..)]
    radar: Vec<PathBuf>,
    /// Plan for this rain rate everywhere
    #[arg(long, value_name = "RATE", conflicts_with = "radar")]
    rain_mm_h: Option<f64>,
    /// How to choose links [default: resilient]
    #[arg(long)]
    strategy: Option<Strategy>,
    /// Give every site this many radios
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u16).range(1..=1024))]
    radios: Option<u16>,
    /// List everything, not only the first rows
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    net: Net,
}

#[derive(Serialize)]
struct Planned<'a> {
    /// What it was planned for, in words.
    sky: String,
    #[serde(flatten)]
    plan: planner::Plan,
    #[serde(skip)]
    mesh: Mesh<'a>,
    #[serde(skip)]
    all: bool,
}

impl Plan {
    pub fn run(self, json: bool) -> Result<()> {
        let mut config = self.net.config()?;
        config.planner.strategy = self.strategy.unwrap_or(config.planner.strategy);
        let model = inputs::load(config)?;
        let maps = if self.radar.is_empty() {
            Vec::new()
        } else {
            inputs::read_maps(&self.radar, &model.radar_options()?)?
        };
        let (sky, in_words) = match (maps.last(), self.rain_mm_h) {
            (Some(map), _) => (Sky::Map(map), format!("the radar map of {}", map.time)),
            (None, Some(rate)) => {
                ensure!(
                    (0.0..=200.0).contains(&rate),
                    "--rain-mm-h is {rate}; it must be from 0 to 200"
                );
                (Sky::Uniform(MmPerHour(rate)), format!("{} of rain everywhere", MmPerHour(rate)))
            }
            (None, None) => (Sky::Clear, "a clear sky (no --radar is given)".into()),
        };
        let outlook = model.outlook(sky)?;
        let rules = Rules { radios: self.radios.map(usize::from), ..Rules::of(&model.network) };
        let in_force = model.standing(&model.network.installed())?;
        let input = model.input(&outlook, &rules, &in_force);
        let (plan, alignment) = planner::plan(input)?;
        let faults = planner::check(input, &plan);
        ensure!(
            faults.is_empty(),
            "the plan fails its own check, which is a bug: {}",
            faults.join("; ")
        );
        let mesh = Mesh::new(&model.network, alignment.into_keys());
        print(&Planned { sky: in_words, plan, mesh, all: self.all }, json)
    }
}

impl Output for Planned<'_> {
    fn text(&self) -> String {
        let plan = &self.plan;
        let mut text = Text::new(self.all);
        let sites = counted(self.mesh.network().sites().len(), "site");
        text.line(format!("Plan for {sites} under {}, by strategy {}", self.sky, plan.strategy));
        text.line(format!("State: {}", plan.verdict));
        if plan.forecast != plan.verdict {
            text.line(format!("Without the links that are expected to fail: {}", plan.forecast));
        }
        let new = plan.links.iter().filter(|link| link.new).count();
        let (links, dropped) = (counted(plan.links.len(), "link"), plan.dropped.len());
        let hops =
            plan.mean_hops.map_or(String::new(), |hops| format!(", {hops:.2} hops on average"));
        text.line(format!("{links} ({new} new, {dropped} dropped), cost {:.1}{hops}", plan.cost));
        if plan.overload_mbps.0 > 0.0 {
            text.line(format!(
                "The demand exceeds the links' capacity by {} in all.",
                plan.overload_mbps
            ));
        }
        plan.notes.iter().for_each(|note| text.heading(note));
        text.weak_points(&self.mesh, &plan.verdict);
        self.shortfalls(&mut text);
        self.links(&mut text);
        text.finish()
    }
}

impl Planned<'_> {
    fn shortfalls(&self, text: &mut Text) {
        let plan = &self.plan;
        let rained_out: Vec<String> = plan
            .forecast
            .unreachable
            .iter()
            .filter(|id| plan.verdict.unreachable.binary_search(id).is_err())
            .cloned()
            .collect();
        if !rained_out.is_empty() {
            text.heading(format!(
                "Expected to be cut off by failing links ({}):",
                counted(rained_out.len(), "site")
            ));
            text.list(&rained_out);
        }
        if !plan.short_of_radios.is_empty() {
            text.heading(format!(
                "Short of radios ({}):",
                counted(plan.short_of_radios.len(), "site")
            ));
            let rows = plan
                .short_of_radios
                .iter()
                .map(|s| vec![s.site.clone(), s.radios.to_string(), s.needed.to_string()]);
            text.table(&["site", ">has", ">needs"], &rows.collect::<Vec<_>>(), 10);
        }
        if !plan.channel_conflicts.is_empty() {
            text.heading(format!(
                "Out of channels ({} of links share one):",
                counted(plan.channel_conflicts.len(), "pair")
            ));
            let rows = plan
                .channel_conflicts
                .iter()
                .map(|pair| pair.iter().map(|ids| ids.join("–")).collect());
            text.table(&["link", "disturbs"], &rows.collect::<Vec<_>>(), 10);
        }
    }

    fn links(&self, text: &mut Text) {
        let plan = &self.plan;
        let mut links: Vec<_> = plan.links.iter().collect();
        links.sort_by(|x, y| y.new.cmp(&x.new).then(y.load_mbps.0.total_cmp(&x.load_mbps.0)));
        let figure =
            |db: Option<crate::units::Db>| db.map_or("–".into(), |db| format!("{:.1}", db.0));
        let rows = links.iter().map(|link| {
            vec![
                format!("{} {}–{}", if link.new { '+' } else { ' ' }, link.a, link.b),
                format!("{:.2}", link.length_m.km()),
                format!("{:.1}", link.aims[0].azimuth_deg),
                link.setup.channel.to_string(),
                figure(link.attenuation_db),
                figure(link.margin_db),
                format!("{:.0}", link.capacity_mbps.0),
                link.reason.clone(),
            ]
        });
        if !links.is_empty() {
            text.heading("Links, the new (+) and the busiest first:");
            let header = [
                "  link",
                ">km",
                ">azimuth",
                ">channel",
                ">rain dB",
                ">margin dB",
                ">Mbit/s",
                "why",
            ];
            text.table(&header, &rows.collect::<Vec<_>>(), 30);
        }
        if !plan.dropped.is_empty() {
            text.heading("Dropped:");
            let rows = plan
                .dropped
                .iter()
                .map(|link| vec![format!("{}–{}", link.a, link.b), link.reason.clone()]);
            text.table(&["link", "why"], &rows.collect::<Vec<_>>(), 15);
        }
    }
}
