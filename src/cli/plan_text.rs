//! What `stormvane plan` prints.

use serde::Serialize;

use super::Output;
use super::text::Text;
use crate::model::graph::{Mesh, WeakPoint};
use crate::model::units::counted;
use crate::planning::{Plan, Routes, Strategy, Why};
use crate::weather::outlook::Warning;

#[derive(Serialize)]
pub struct Planned<'a> {
    /// What it was planned for, in words.
    pub sky: &'a str,
    #[serde(flatten)]
    pub plan: Plan,
    pub warnings: Vec<Warning>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub routes: Option<Routes>,
    #[serde(skip)]
    pub mesh: Mesh<'a>,
    #[serde(skip)]
    pub all: bool,
}

impl Output for Planned<'_> {
    fn text(&self) -> String {
        let plan = &self.plan;
        let mut text = Text::new(self.all);
        let sites = counted(self.mesh.network().sites().len(), "site");
        text.line(format!("Plan for {sites} under {}, by strategy {}", self.sky, plan.strategy));
        text.line(format!("State: {}", plan.connectivity));
        if plan.forecast != plan.connectivity {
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
        text.weak_points(&WeakPoint::all(&self.mesh), &plan.connectivity);
        self.shortfalls(&mut text);
        if !self.warnings.is_empty() {
            text.line("");
            text.table(
                &["within the hour, with these links"],
                &self.warnings.iter().map(|warning| vec![warning.to_string()]).collect::<Vec<_>>(),
                10,
            );
        }
        self.links(&mut text);
        self.routes.iter().for_each(|all| routes(all, &mut text));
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
            .filter(|id| plan.connectivity.unreachable.binary_search(id).is_err())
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
        let figure = |db: Option<crate::model::units::Db>| {
            db.map_or("–".into(), |db| format!("{:.1}", db.0))
        };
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

fn routes(routes: &Routes, text: &mut Text) {
    text.heading(format!(
        "Of {}, the route of least loss also has the fewest hops for {}, and the shortest for {}.",
        counted(routes.pairs, "pair"),
        routes.least_loss_has_fewest_hops,
        routes.shortest_has_fewest_hops
    ));
    text.heading("Paths with no site in common, from each site to each in the same order:");
    let row = |(site, counts): (&String, &Vec<u32>)| {
        vec![site.clone(), counts.iter().map(u32::to_string).collect::<Vec<_>>().join(" ")]
    };
    text.table(
        &["site", ""],
        &routes.sites.iter().zip(&routes.disjoint_paths).map(row).collect::<Vec<_>>(),
        50,
    );
}

impl Output for Why {
    fn text(&self) -> String {
        let mut text = Text::new(true);
        text.line(format!(
            "{}–{} is {} the plan: {}.",
            self.a,
            self.b,
            if self.chosen { "in" } else { "not in" },
            self.reason
        ));
        if let Some(other) = &self.otherwise {
            text.heading(format!(
                "{} it, {}.",
                if self.chosen { "Without" } else { "With" },
                other.outcome
            ));
            text.line(format!("State: {}", other.connectivity));
            for (verb, links) in [("Added", &other.added), ("Dropped", &other.dropped)] {
                if !links.is_empty() {
                    text.line(format!(
                        "{verb}: {}",
                        links.iter().map(|ids| ids.join("–")).collect::<Vec<_>>().join(", ")
                    ));
                }
            }
        }
        text.finish()
    }
}

#[derive(Serialize)]
pub struct Comparison<'a> {
    pub sky: &'a str,
    pub plans: Vec<Planned<'a>>,
    pub refusals: Vec<Refusal>,
}

#[derive(Serialize)]
pub struct Refusal {
    pub strategy: Strategy,
    pub reason: String,
}

impl Output for Comparison<'_> {
    fn text(&self) -> String {
        let mut text = Text::new(true);
        text.line(format!("Every strategy under {}", self.sky));
        text.line("");
        let figure = |value: Option<f64>, decimals: usize| {
            value.map_or("–".into(), |value| format!("{value:.decimals$}"))
        };
        type Cell<'c> = &'c dyn Fn(&Planned) -> String;
        let measures: [(&str, Cell); 14] = [
            ("state", &|p| p.plan.connectivity.state.to_string()),
            ("unreachable sites", &|p| p.plan.connectivity.unreachable.len().to_string()),
            ("  once links fade", &|p| p.plan.forecast.unreachable.len().to_string()),
            ("cut sites", &|p| p.plan.connectivity.cut_sites.len().to_string()),
            ("bridges", &|p| p.plan.connectivity.bridges.len().to_string()),
            ("cost", &|p| figure(Some(p.plan.cost), 1)),
            ("mean hops", &|p| figure(p.plan.mean_hops, 2)),
            ("mean delay, ms", &|p| figure(p.plan.mean_delay_ms, 3)),
            ("overload, Mbit/s", &|p| figure(Some(p.plan.overload_mbps.0), 0)),
            ("links", &|p| p.plan.links.len().to_string()),
            ("  new", &|p| p.plan.links.iter().filter(|link| link.new).count().to_string()),
            ("  most at a site", &|p| p.mesh.most_links().to_string()),
            ("sites short of radios", &|p| p.plan.short_of_radios.len().to_string()),
            ("channel conflicts", &|p| p.plan.channel_conflicts.len().to_string()),
        ];
        let names: Vec<String> =
            self.plans.iter().map(|planned| format!(">{}", planned.plan.strategy)).collect();
        let header: Vec<&str> = [""].into_iter().chain(names.iter().map(String::as_str)).collect();
        let rows = measures.map(|(name, cell)| {
            [name.to_owned()].into_iter().chain(self.plans.iter().map(cell)).collect()
        });
        text.table(&header, &rows, 0);
        for plan in
            self.plans.iter().map(|planned| &planned.plan).filter(|plan| plan.proof.is_some())
        {
            text.heading(format!(
                "{}: {}",
                plan.strategy,
                plan.notes.last().map_or("", String::as_str)
            ));
        }
        self.refusals
            .iter()
            .for_each(|refusal| text.heading(format!("{}: {}", refusal.strategy, refusal.reason)));
        text.finish()
    }
}
