//! `stormvane availability`.

use anyhow::{Context, Result};
use clap::Args;
use serde::Serialize;

use super::inputs::{self, Net};
use super::text::Text;
use super::{Output, print};
use crate::design::availability::{self, FadingMesh, SiteOutage};
use crate::files::config::Deployment;
use crate::model::graph::Mesh;
use crate::model::network::{LinkIx, LinkKey, Network, PerLink, SiteIx};
use crate::model::radio::{Bound, MAX_P530_LENGTH, MINUTES_A_YEAR, YearlyOutage};
use crate::model::units::{Db, Mbps, MmPerHour, counted, round};

const MAX_ROWS: usize = 15;

/// A site's report names this many links at most, and none that bears less of the blame than this.
const MAX_BLAMED: usize = 5;
const MIN_BLAME: f64 = 0.05;

#[derive(Args)]
pub struct Availability {
    /// The rain rate that is exceeded for 0.01% of the year; docs/availability.md says where to find it
    #[arg(long, value_name = "MM_H")]
    r001_mm_h: Option<f64>,
    /// List everything, not only the worst
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    net: Net,
}

#[derive(Serialize)]
struct Report {
    r001_mm_h: MmPerHour,
    /// The worst first, as are the links.
    sites: Vec<SiteReport>,
    links: Vec<LinkReport>,
    /// The sites with no path to a gateway even in dry weather.
    unreachable: Vec<String>,
    notes: Vec<String>,
    #[serde(skip)]
    show_all: bool,
}

#[derive(Serialize)]
struct SiteReport {
    id: String,
    #[serde(flatten)]
    outage: Figures,
    standard_error_min: f64,
    blame: Vec<Blame>,
}

#[derive(Serialize)]
struct LinkReport {
    #[serde(flatten)]
    name: LinkName,
    length_km: f64,
    /// Cables and tunnels have neither of these two.
    frequency_ghz: Option<f64>,
    margin_db: Option<f64>,
    #[serde(flatten)]
    outage: Figures,
}

#[derive(Serialize)]
struct Blame {
    #[serde(flatten)]
    name: LinkName,
    share: f64,
}

#[derive(Serialize)]
struct LinkName {
    a: String,
    b: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<String>,
    #[serde(skip)]
    key: LinkKey,
}

#[derive(Serialize)]
struct Figures {
    outage_min: f64,
    availability_percent: f64,
    /// What `outage_min` is, if it lies outside the method's range.
    bound: Option<Caveat>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Caveat {
    AtMost,
    AtLeast,
    /// It rests on bounds of both kinds.
    Rough,
}

impl Availability {
    pub fn run(self, json: bool) -> Result<()> {
        let mut config = self.net.config()?;
        config.network.r001_mm_h = self.r001_mm_h.map(MmPerHour).or(config.network.r001_mm_h);
        config.validate()?;
        let r001 = config.network.r001_mm_h.context(
            "no rain rate is given; use --r001-mm-h, or set r001_mm_h under [network]. \
             It is 26 in London, 41 in New York and 100 in Singapore",
        )?;
        print(&Report::of(&inputs::load(config)?, r001, self.all), json)
    }
}

impl Report {
    fn of(deployment: &Deployment, r001: MmPerHour, show_all: bool) -> Report {
        let network = &deployment.network;
        let (working, dead): (Vec<LinkIx>, Vec<LinkIx>) =
            network.presumed_up().into_iter().partition(|&link| works_when_dry(deployment, link));
        let mesh = Mesh::new(network, working);
        let outages: PerLink<YearlyOutage> = (network.links().iter().zip(&deployment.budgets))
            .map(|(link, budget)| availability::link_outage(link, budget, r001))
            .collect();
        let gateways = network.gateways();
        let by_site = availability::site_outages(FadingMesh {
            mesh: &mesh,
            gateways: &gateways,
            outages: &outages,
        });

        let mut sites: Vec<_> = by_site
            .iter_enumerated()
            .map(|(site, outage)| SiteReport::of(network, site, outage))
            .collect();
        sites.sort_by(|a, b| b.outage.outage_min.total_cmp(&a.outage.outage_min));
        let mut links: Vec<_> =
            mesh.links().map(|link| LinkReport::of(deployment, link, outages[link])).collect();
        let never_up = YearlyOutage { share: 1.0, bound: None };
        links.extend(dead.into_iter().map(|link| LinkReport::of(deployment, link, never_up)));
        links.sort_by(|a, b| b.outage.outage_min.total_cmp(&a.outage.outage_min));
        let unreachable = network.site_ixs().filter(|&site| !by_site[site].is_reachable);
        Report {
            r001_mm_h: r001,
            unreachable: unreachable.map(|site| network.id(site).into()).collect(),
            notes: notes(&mesh, &outages),
            sites,
            links,
            show_all,
        }
    }
}

/// A link that is known to be up outweighs a budget that says it cannot work.
fn works_when_dry(deployment: &Deployment, link: LinkIx) -> bool {
    let spec = &deployment.network.links()[link].spec;
    match spec.given_capacity() {
        Some(capacity) => capacity > Mbps(0.0),
        None => spec.installed == Some(true) || deployment.budgets[link].margin(Db(0.0)) >= Db(0.0),
    }
}

fn notes(mesh: &Mesh, outages: &PerLink<YearlyOutage>) -> Vec<String> {
    let network = mesh.network();
    let bounded = |bound| mesh.links().filter(|&link| outages[link].bound == Some(bound)).count();
    let is_too_long = |&link: &LinkIx| {
        outages[link].share > 0.0 && network.links()[link].line.length > MAX_P530_LENGTH
    };
    let counted_notes = [
        (
            bounded(Bound::AtMost),
            "The outage is below the method's range, and is taken as at most 0.001% of the year",
        ),
        (
            bounded(Bound::AtLeast),
            "The outage is above the method's range, and is taken as at least 1% of the year",
        ),
        (
            mesh.links().filter(is_too_long).count(),
            "The path is longer than the 60 km for which the method is tested",
        ),
    ];
    let mut notes: Vec<String> = (counted_notes.into_iter())
        .filter(|&(count, _)| count > 0)
        .map(|(count, note)| format!("{note}, for {}.", counted(count, "link")))
        .collect();
    if network.gateways().is_empty() {
        notes.push(
            "No site is a gateway, so none can reach one. Mark one in the gateway column.".into(),
        );
    }
    if mesh.links().next().is_none() {
        notes.push("No link is installed. List those that are with --links.".into());
    }
    notes
}

impl LinkName {
    fn of(network: &Network, link: LinkIx) -> LinkName {
        let [a, b] = network.ids(link);
        LinkName { a, b, id: network.links()[link].id(), key: network.key(link) }
    }
}

impl SiteReport {
    fn of(network: &Network, site: SiteIx, outage: &SiteOutage) -> SiteReport {
        let blame = outage.blame.iter().take(MAX_BLAMED).filter(|(_, share)| *share >= MIN_BLAME);
        SiteReport {
            id: network.id(site).into(),
            outage: Figures::of(outage.minutes, &outage.rests_on),
            standard_error_min: round(outage.standard_error_min, 3),
            blame: blame
                .map(|&(link, share)| Blame {
                    name: LinkName::of(network, link),
                    share: round(share, 2),
                })
                .collect(),
        }
    }
}

impl LinkReport {
    fn of(deployment: &Deployment, ix: LinkIx, outage: YearlyOutage) -> LinkReport {
        let link = &deployment.network.links()[ix];
        let radio = Some(&deployment.budgets[ix]).filter(|_| link.spec.medium.is_radio());
        LinkReport {
            name: LinkName::of(&deployment.network, ix),
            length_km: round(link.line.length.km(), 4),
            frequency_ghz: radio.map(|budget| budget.frequency_ghz()),
            margin_db: radio.map(|budget| round(budget.margin(Db(0.0)).0, 2)),
            outage: Figures::of(outage.share * MINUTES_A_YEAR, outage.bound.as_slice()),
        }
    }
}

impl Figures {
    fn of(minutes: f64, bounds: &[Bound]) -> Figures {
        Figures {
            outage_min: round(minutes, 3),
            availability_percent: round(100.0 * (1.0 - minutes / MINUTES_A_YEAR), 6),
            bound: match bounds {
                [] => None,
                [Bound::AtMost] => Some(Caveat::AtMost),
                [Bound::AtLeast] => Some(Caveat::AtLeast),
                _ => Some(Caveat::Rough),
            },
        }
    }

    /// The minutes and the percentage, for a table.
    fn cells(&self) -> [String; 2] {
        let [minutes_sign, percent_sign] = match self.bound {
            None => ["", ""],
            Some(Caveat::AtMost) => ["≤ ", "≥ "],
            Some(Caveat::AtLeast) => ["≥ ", "≤ "],
            Some(Caveat::Rough) => ["~ ", "~ "],
        };
        [
            format!("{minutes_sign}{:.1}", self.outage_min),
            format!("{percent_sign}{:.4}%", self.availability_percent),
        ]
    }
}

impl Output for Report {
    fn text(&self) -> String {
        let mut text = Text::new(self.show_all);
        text.line(format!(
            "Yearly outage by rain of {} and {}, where 0.01% of the year has over {:.0}.",
            counted(self.sites.len(), "site"),
            counted(self.links.len(), "link"),
            self.r001_mm_h
        ));
        let is_hit = |site: &&SiteReport| {
            site.outage.outage_min > 0.0 && self.unreachable.binary_search(&site.id).is_err()
        };
        let sites: Vec<_> = self.sites.iter().filter(is_hit).map(site_row).collect();
        if sites.is_empty() {
            text.heading("Rain cuts off no site that has a path in dry weather.");
        } else {
            text.heading("Sites, the worst first:");
            text.table(
                &["site", ">minutes a year", ">available", "links to blame"],
                &sites,
                MAX_ROWS,
            );
        }
        let links: Vec<_> = self.links.iter().filter_map(link_row).collect();
        if !links.is_empty() {
            text.heading("Radio links, the worst first:");
            text.table(
                &["link", ">km", ">GHz", ">margin, dB", ">minutes a year", ">available"],
                &links,
                MAX_ROWS,
            );
        }
        if !self.unreachable.is_empty() {
            text.heading(format!(
                "No path to a gateway in any weather ({}):",
                counted(self.unreachable.len(), "site")
            ));
            text.list(&self.unreachable);
        }
        self.notes.iter().for_each(|note| text.heading(note));
        text.finish()
    }
}

fn site_row(site: &SiteReport) -> Vec<String> {
    let blamed = site
        .blame
        .iter()
        .take(3)
        .map(|link| format!("{} {:.0}%", link.name.key, 100.0 * link.share));
    let [minutes, percent] = site.outage.cells();
    vec![site.id.clone(), minutes, percent, blamed.collect::<Vec<_>>().join(", ")]
}

fn link_row(link: &LinkReport) -> Option<Vec<String>> {
    let [minutes, percent] = link.outage.cells();
    let (ghz, margin_db) = link.frequency_ghz.zip(link.margin_db)?;
    Some(vec![
        link.name.key.to_string(),
        format!("{:.2}", link.length_km),
        ghz.to_string(),
        format!("{margin_db:.1}"),
        minutes,
        percent,
    ])
}
