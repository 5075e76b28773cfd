//! `stormvane chain`.

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use serde::Serialize;

use super::text::{ALL_ROWS, Text, number_or_dash};
use super::{Output, print, write_file};
use crate::design::chain::{
    self, Design, Designs, FailureModel, Formula, Prices, Requirements, Routing, Simulated,
    Standard, TRIALS,
};
use crate::files::inventory;
use crate::model::geo::{LatLon, Position, Sightline};
use crate::model::units::{Db, Metres, counted, round};

#[derive(Args)]
pub struct Chain {
    /// 802.11b, g or n
    #[arg(long, default_value = "g")]
    standard: Standard,
    /// Antennas to send and to receive with [default: 4x4 for n, else 1x1]
    #[arg(long, value_name = "TxR", value_parser = parse_antennas)]
    antennas: Option<[u8; 2]>,
    /// A safety margin to subtract from every signal; the study tries 0 to 12
    #[arg(long, value_name = "DB", default_value_t = 0.0)]
    omega_db: f64,
    /// The length of the whole chain; or give --from and --to
    #[arg(long, value_name = "KM", conflicts_with = "from")]
    distance_km: Option<f64>,
    /// The position of the gateway
    #[arg(long, value_name = "LAT,LON", requires = "to", allow_hyphen_values = true)]
    from: Option<String>,
    /// The position of the far end
    #[arg(long, value_name = "LAT,LON", requires = "from", allow_hyphen_values = true)]
    to: Option<String>,
    /// Write the chain as sites.csv and links.csv
    #[arg(long, value_name = "DIR", requires = "from")]
    write: Option<PathBuf>,
    /// The seed of the simulation
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    given: GivenChain,
    #[command(flatten)]
    search: Search,
}

#[derive(Args)]
#[command(next_help_heading = "To evaluate a chain")]
struct GivenChain {
    /// The number of hops
    #[arg(long, value_name = "N")]
    hops: Option<usize>,
    /// The length of each hop
    #[arg(long, value_name = "KM", conflicts_with = "from")]
    spacing_km: Option<f64>,
    /// The height of the poles [default: 9]
    #[arg(long, value_name = "M")]
    height_m: Option<f64>,
    /// EIRP plus the receiving gain [default: 42]
    #[arg(long, value_name = "DB", allow_hyphen_values = true)]
    budget_db: Option<f64>,
    /// Give every Mth relay a peer: 0 is a simple chain, 1 a double one [default: 0]
    #[arg(long, value_name = "M")]
    peer_every: Option<usize>,
    /// Do not rely on any node beyond the radio horizon
    #[arg(long)]
    within_horizon: bool,
}

#[derive(Args)]
#[command(next_help_heading = "To find the cheapest, given only the distance")]
#[group(multiple = true, conflicts_with_all = ["hops", "spacing_km", "height_m", "budget_db", "peer_every"])]
struct Search {
    /// The throughput wanted
    #[arg(long, value_name = "MBPS", default_value_t = 0.0)]
    min_mbps: f64,
    /// The share of packets that must arrive
    #[arg(long, value_name = "SHARE", default_value_t = 0.99)]
    min_delivery: f64,
    /// How nodes fail: independent, time or time-and-space
    #[arg(long, default_value = "independent")]
    failures: FailureModel,
    /// Poles and radios with their costs [default: those of config/prices.toml]
    #[arg(long, value_name = "FILE")]
    prices: Option<PathBuf>,
    /// Allow hops beyond the radio horizon, as the study does
    #[arg(long)]
    ignore_horizon: bool,
    /// Plot throughput against cost
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
}

fn parse_antennas(text: &str) -> Result<[u8; 2], &'static str> {
    super::pair(text).ok_or("write it like 2x2")
}

#[derive(Serialize)]
struct Evaluation {
    #[serde(flatten)]
    chain: chain::Chain,
    nodes: usize,
    #[serde(flatten)]
    formula: Formula,
    simulated: Vec<Simulated>,
    horizon_km: f64,
    warnings: Vec<String>,
}

#[derive(Serialize)]
struct ChainOutput {
    /// `None` if a search found no chain that meets the target.
    #[serde(flatten)]
    evaluation: Option<Evaluation>,
    /// `None` if the chain was given, not searched for.
    #[serde(flatten)]
    designs: Option<Designs>,
}

impl Chain {
    pub fn run(self, json: bool) -> Result<()> {
        let ends = self.ends()?;
        let distance_km = self.distance_km.or(ends.map(distance_km_between));
        let (chain, designs) = match (distance_km, self.given.hops, self.given.spacing_km) {
            (Some(distance_km), None, None) => {
                let designs = self.find_cheapest(distance_km)?;
                (designs.design.map(|design| design.chain), Some(designs))
            }
            _ => (Some(self.given_chain(distance_km)?), None),
        };
        if let Some(chain) = chain {
            chain.validate()?;
            if let (Some([from, to]), Some(folder)) = (ends, &self.write) {
                inventory::write(&chain.network(from, to)?, folder)?;
            }
        }
        let evaluation = chain.map(|chain| Evaluation::of(chain, self.seed));
        print(&ChainOutput { evaluation, designs }, json)
    }

    fn ends(&self) -> Result<Option<[LatLon; 2]>> {
        let (Some(from), Some(to)) = (&self.from, &self.to) else { return Ok(None) };
        Ok(Some([inventory::parse_point(from)?, inventory::parse_point(to)?]))
    }

    /// Builds a chain of this size from the other flags and their defaults.
    fn with_hops(&self, hops: usize, spacing_km: f64) -> chain::Chain {
        chain::Chain {
            standard: self.standard,
            antennas: self.antennas.unwrap_or(self.standard.default_antennas()),
            height_m: self.given.height_m.unwrap_or(9.0),
            budget_db: Db(self.given.budget_db.unwrap_or(42.0)),
            omega_db: Db(self.omega_db),
            spacing_km,
            hops,
            peer_every: self.given.peer_every.unwrap_or(0),
            within_horizon: self.given.within_horizon,
        }
    }

    /// Any two of the distance, the number of hops and their length give the third.
    fn given_chain(&self, distance_km: Option<f64>) -> Result<chain::Chain> {
        Ok(match (distance_km, self.given.hops, self.given.spacing_km) {
            (None, Some(hops), Some(spacing_km)) => self.with_hops(hops, spacing_km),
            (Some(km), Some(hops), None) => self.with_hops(hops, km / hops.max(1) as f64),
            (Some(km), None, Some(max_spacing_km)) => {
                let hops = (km / max_spacing_km).ceil();
                self.with_hops(hops as usize, km / hops)
            }
            _ => bail!(
                "give two of --hops, --spacing-km and the distance; \
                 or the distance alone, to find the cheapest chain"
            ),
        })
    }

    fn find_cheapest(&self, distance_km: f64) -> Result<Designs> {
        let (given, search) = (&self.given, &self.search);
        ensure!(
            given.height_m.is_none() && given.budget_db.is_none() && given.peer_every.is_none(),
            "give --hops too; or, to search, put the poles and radios in --prices"
        );
        let prices = match &search.prices {
            Some(path) => Prices::parse(&inventory::read_text(path)?)
                .with_context(|| path.display().to_string())?,
            None => Prices::parse(Prices::EXAMPLE)?,
        };
        let within_horizon = !search.ignore_horizon;
        let requirements = Requirements {
            template: chain::Chain { within_horizon, ..self.with_hops(1, 1.0) },
            distance_km,
            min_mbps: search.min_mbps,
            min_delivery: search.min_delivery,
            failures: search.failures,
            seed: self.seed,
        };
        let designs = requirements.search(&prices)?;
        if let Some(path) = &search.svg {
            write_file(path, designs.to_svg())?;
        }
        Ok(designs)
    }
}

fn distance_km_between([from, to]: [LatLon; 2]) -> f64 {
    Sightline::between(Position::Map(from), Position::Map(to), Metres(0.0)).ground.km()
}

impl Evaluation {
    fn of(chain: chain::Chain, seed: u64) -> Evaluation {
        let simulate =
            |failures| Routing::ALL.map(|routing| chain.evaluate(routing, failures, seed));
        Evaluation {
            chain,
            nodes: chain.node_count(),
            formula: chain.formula(),
            simulated: FailureModel::ALL.into_iter().flat_map(simulate).collect(),
            horizon_km: round(chain.horizon_km(), 1),
            warnings: chain.warnings(),
        }
    }

    fn write_summary(&self, text: &mut Text) {
        let Evaluation { chain, nodes, formula, .. } = self;
        text.line(format!(
            "{} of {:.2} km on {} m poles: {nodes} nodes, with {}.",
            counted(chain.hops, "hop"),
            chain.spacing_km,
            chain.height_m,
            counted(nodes - chain.hops - 1, "peer")
        ));
        text.line(format!(
            "A transmission crosses one hop {:.2}% of the time, and reaches {}.",
            100.0 * formula.link_probability,
            counted(formula.range_hops, "hop")
        ));
    }

    fn write_formula(&self, text: &mut Text) {
        let row = |routing: Routing, delivery: f64, delay_ms: Option<f64>| {
            let delivered = format!("{:.4}%", 100.0 * delivery);
            vec![routing.name().into(), delivered, number_or_dash(delay_ms, 2)]
        };
        let formula = &self.formula;
        let rows = [
            row(
                Routing::Opportunistic,
                formula.delivery_opportunistic,
                formula.delay_opportunistic_ms,
            ),
            row(Routing::BestEtx, formula.delivery_etx, formula.delay_etx_ms),
        ];
        text.heading("By formula, with independent failures:");
        text.table(&["routing", ">delivered", ">delay, ms"], &rows, ALL_ROWS);
    }

    fn write_simulation(&self, text: &mut Text) {
        let row = |result: &Simulated| {
            let (delivery, mbps) = (result.delivery, result.throughput_mbps);
            vec![
                result.failures.name().into(),
                result.routing.name().into(),
                format!("{:.1}% ± {:.1}", 100.0 * delivery.mean, 100.0 * delivery.error),
                format!("{:.1} ± {:.1}", mbps.mean, mbps.error),
            ]
        };
        let rows: Vec<_> = self.simulated.iter().map(row).collect();
        text.heading(format!("By simulation, ± the standard error of {TRIALS} trials:"));
        text.table(&["failures", "routing", ">delivered", ">Mbit/s"], &rows, ALL_ROWS);
    }
}

fn write_search_result(designs: &Designs, text: &mut Text) {
    match designs.design {
        Some(design) => text.line(format!(
            "The cheapest chain that meets the target costs {:.0}, at {} dBm EIRP:",
            design.cost, design.eirp_dbm
        )),
        None => text.line("No chain from the price list meets the target."),
    }
}

fn write_best_per_pole(designs: &Designs, text: &mut Text) {
    if designs.best_per_bit.is_empty() {
        return;
    }
    let row = |design: &Design| {
        vec![
            format!("{:.0}", design.chain.height_m),
            format!("{:.0}", design.eirp_dbm),
            design.nodes.to_string(),
            format!("{:.0}", design.cost),
            format!("{:.1}", design.mbps()),
            format!("{:.1}", design.cost_per_mbps()),
        ]
    };
    let rows: Vec<_> = designs.best_per_bit.iter().map(row).collect();
    let header = [">pole, m", ">EIRP, dBm", ">nodes", ">cost", ">Mbit/s", ">cost for each"];
    text.heading("The most Mbit/s for the money, with each pole:");
    text.table(&header, &rows, ALL_ROWS);
}

impl Output for ChainOutput {
    fn text(&self) -> String {
        let mut text = Text::new(true);
        if let Some(designs) = &self.designs {
            write_search_result(designs, &mut text);
        }
        if let Some(evaluation) = &self.evaluation {
            evaluation.write_summary(&mut text);
            evaluation.write_formula(&mut text);
            evaluation.write_simulation(&mut text);
            for warning in &evaluation.warnings {
                text.heading(format!("Warning: {warning}."));
            }
        }
        if let Some(designs) = &self.designs {
            write_best_per_pole(designs, &mut text);
        }
        text.finish()
    }
}
