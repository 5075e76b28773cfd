//! What `stormvane plan` prints.

use serde::Serialize;

use super::Output;
use super::text::{ALL_ROWS, Text, number_or_dash};
use crate::model::graph::{Mesh, WeakPoint};
use crate::model::network::LinkKey;
use crate::model::units::counted;
use crate::planning::{Plan, Routes, Strategy, Why};
use crate::weather::outlook::Warning;

#[derive(Serialize)]
pub struct PlanOutput<'a> {
    /// Describes the weather that the plan is for.
    #[serde(rename = "sky")]
    pub weather: &'a str,
    #[serde(flatten)]
    pub plan: Plan,
    pub warnings: Vec<Warning>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub routes: Option<Routes>,
    #[serde(skip)]
    pub mesh: Mesh<'a>,
    #[serde(skip)]
    pub show_all: bool,
}

impl Output for PlanOutput<'_> {
    fn text(&self) -> String {
        let mut text = Text::new(self.show_all);
        self.write_summary(&mut text);
        text.weak_points(&WeakPoint::all(&self.mesh), &self.plan.connectivity);
        self.write_sites_lost_to_rain(&mut text);
        self.write_radio_shortages(&mut text);
        self.write_channel_conflicts(&mut text);
        self.write_warnings(&mut text);
        self.write_links(&mut text);
        self.write_dropped_links(&mut text);
        if let Some(routes) = &self.routes {
            write_routes(routes, &mut text);
        }
        text.finish()
    }
}

impl PlanOutput<'_> {
    fn new_link_count(&self) -> usize {
        self.plan.links.iter().filter(|link| link.new).count()
    }

    fn write_summary(&self, text: &mut Text) {
        let PlanOutput { plan, weather, .. } = self;
        let sites = counted(self.mesh.network().sites().len(), "site");
        text.line(format!("Plan for {sites} under {weather}, by strategy {}", plan.strategy));
        text.line(format!("State: {}", plan.connectivity));
        if plan.forecast != plan.connectivity {
            text.line(format!("Without the links that are expected to fail: {}", plan.forecast));
        }
        let links = counted(plan.links.len(), "link");
        let (new, dropped) = (self.new_link_count(), plan.dropped.len());
        let hops =
            plan.mean_hops.map_or(String::new(), |hops| format!(", {hops:.2} hops on average"));
        text.line(format!("{links} ({new} new, {dropped} dropped), cost {:.1}{hops}", plan.cost));
        let overload = plan.overload_mbps;
        if overload.0 > 0.0 {
            text.line(format!("The demand exceeds the links' capacity by {overload} in all."));
        }
        plan.notes.iter().for_each(|note| text.heading(note));
    }

    fn write_sites_lost_to_rain(&self, text: &mut Text) {
        let Plan { connectivity, forecast, .. } = &self.plan;
        let is_reachable_now = |id: &&String| connectivity.unreachable.binary_search(id).is_err();
        let lost: Vec<String> =
            forecast.unreachable.iter().filter(is_reachable_now).cloned().collect();
        if !lost.is_empty() {
            let sites = counted(lost.len(), "site");
            text.heading(format!("Expected to be cut off by failing links ({sites}):"));
            text.list(&lost);
        }
    }

    fn write_radio_shortages(&self, text: &mut Text) {
        let rows: Vec<_> = (self.plan.short_of_radios.iter())
            .map(|site| vec![site.site.clone(), site.radios.to_string(), site.needed.to_string()])
            .collect();
        if !rows.is_empty() {
            text.heading(format!("Short of radios ({}):", counted(rows.len(), "site")));
            text.table(&["site", ">has", ">needs"], &rows, 10);
        }
    }

    fn write_channel_conflicts(&self, text: &mut Text) {
        let rows: Vec<Vec<String>> = (self.plan.channel_conflicts.iter())
            .map(|links| links.iter().map(ToString::to_string).collect())
            .collect();
        if !rows.is_empty() {
            let pairs = counted(rows.len(), "pair");
            text.heading(format!("Out of channels ({pairs} of links share one):"));
            text.table(&["link", "disturbs"], &rows, 10);
        }
    }

    fn write_warnings(&self, text: &mut Text) {
        let rows: Vec<_> = self.warnings.iter().map(|warning| vec![warning.to_string()]).collect();
        if !rows.is_empty() {
            text.line("");
            text.table(&["within the hour, with these links"], &rows, 10);
        }
    }

    fn write_links(&self, text: &mut Text) {
        const HEADER: [&str; 8] =
            ["  link", ">km", ">azimuth", ">channel", ">rain dB", ">margin dB", ">Mbit/s", "why"];
        let mut links: Vec<_> = self.plan.links.iter().collect();
        if links.is_empty() {
            return;
        }
        links.sort_by(|x, y| y.new.cmp(&x.new).then(y.load_mbps.0.total_cmp(&x.load_mbps.0)));
        let rows = links.iter().map(|link| {
            let is_radio = link.medium.is_radio();
            vec![
                format!("{} {}", if link.new { '+' } else { ' ' }, link.key()),
                format!("{:.2}", link.length_m.km()),
                number_or_dash(is_radio.then_some(link.aims[0].azimuth_deg), 1),
                number_or_dash(is_radio.then_some(link.setup.channel.into()), 0),
                number_or_dash(link.attenuation_db.map(|db| db.0), 1),
                number_or_dash(link.margin_db.map(|db| db.0), 1),
                format!("{:.0}", link.capacity_mbps.0),
                link.reason.clone(),
            ]
        });
        text.heading("Links, the new (+) and the busiest first:");
        text.table(&HEADER, &rows.collect::<Vec<_>>(), 30);
    }

    fn write_dropped_links(&self, text: &mut Text) {
        let rows: Vec<_> = (self.plan.dropped.iter())
            .map(|link| vec![link.key().to_string(), link.reason.clone()])
            .collect();
        if !rows.is_empty() {
            text.heading("Dropped:");
            text.table(&["link", "why"], &rows, 15);
        }
    }
}

fn write_routes(routes: &Routes, text: &mut Text) {
    text.heading(format!(
        "Of {}, the route of least loss also has the fewest hops for {}, and the shortest for {}.",
        counted(routes.pairs, "pair"),
        routes.least_loss_has_fewest_hops,
        routes.shortest_has_fewest_hops
    ));
    let row = |(site, counts): (&String, &Vec<u32>)| {
        vec![site.clone(), counts.iter().map(u32::to_string).collect::<Vec<_>>().join(" ")]
    };
    let rows: Vec<_> = routes.sites.iter().zip(&routes.disjoint_paths).map(row).collect();
    text.heading("Paths with no site in common, from each site to each in the same order:");
    text.table(&["site", ""], &rows, 50);
}

impl Output for Why {
    fn text(&self) -> String {
        let mut text = Text::new(true);
        let (membership, opposite) =
            if self.chosen { ("in", "Without") } else { ("not in", "With") };
        let link = LinkKey::new([self.a.clone(), self.b.clone()], self.id.clone());
        text.line(format!("{link} is {membership} the plan: {}.", self.reason));
        let Some(alternative) = &self.otherwise else { return text.finish() };
        text.heading(format!("{opposite} it, {}.", alternative.outcome));
        text.line(format!("State: {}", alternative.connectivity));
        for (change, links) in [("Added", &alternative.added), ("Dropped", &alternative.dropped)] {
            if !links.is_empty() {
                let names: Vec<String> = links.iter().map(ToString::to_string).collect();
                text.line(format!("{change}: {}", names.join(", ")));
            }
        }
        text.finish()
    }
}

#[derive(Serialize)]
pub struct Comparison<'a> {
    #[serde(rename = "sky")]
    pub weather: &'a str,
    pub plans: Vec<PlanOutput<'a>>,
    pub refusals: Vec<Refusal>,
}

/// A strategy that could not plan this network.
#[derive(Serialize)]
pub struct Refusal {
    pub strategy: Strategy,
    pub reason: String,
}

/// A row of the comparison: its title, and how to fill in the cell for one strategy.
type Measure = (&'static str, fn(&PlanOutput) -> String);

const MEASURES: [Measure; 14] = [
    ("state", |output| output.plan.connectivity.state.to_string()),
    ("unreachable sites", |output| output.plan.connectivity.unreachable.len().to_string()),
    ("  once links fade", |output| output.plan.forecast.unreachable.len().to_string()),
    ("cut sites", |output| output.plan.connectivity.cut_sites.len().to_string()),
    ("bridges", |output| output.plan.connectivity.bridges.len().to_string()),
    ("cost", |output| format!("{:.1}", output.plan.cost)),
    ("mean hops", |output| number_or_dash(output.plan.mean_hops, 2)),
    ("mean delay, ms", |output| number_or_dash(output.plan.mean_delay_ms, 3)),
    ("overload, Mbit/s", |output| format!("{:.0}", output.plan.overload_mbps.0)),
    ("links", |output| output.plan.links.len().to_string()),
    ("  new", |output| output.new_link_count().to_string()),
    ("  most at a site", |output| output.mesh.max_degree().to_string()),
    ("sites short of radios", |output| output.plan.short_of_radios.len().to_string()),
    ("channel conflicts", |output| output.plan.channel_conflicts.len().to_string()),
];

impl Output for Comparison<'_> {
    fn text(&self) -> String {
        let mut text = Text::new(true);
        text.line(format!("Every strategy under {}", self.weather));
        text.line("");
        let strategies: Vec<String> =
            self.plans.iter().map(|output| format!(">{}", output.plan.strategy)).collect();
        let header: Vec<&str> =
            [""].into_iter().chain(strategies.iter().map(String::as_str)).collect();
        let rows = MEASURES.map(|(title, cell)| {
            [title.to_owned()].into_iter().chain(self.plans.iter().map(cell)).collect()
        });
        text.table(&header, &rows, ALL_ROWS);
        // The last note of the exact strategy says whether it proved its plan optimal.
        for PlanOutput { plan, .. } in &self.plans {
            if plan.proof.is_some() {
                let note = plan.notes.last().map_or("", String::as_str);
                text.heading(format!("{}: {note}", plan.strategy));
            }
        }
        for Refusal { strategy, reason } in &self.refusals {
            text.heading(format!("{strategy}: {reason}"));
        }
        text.finish()
    }
}
