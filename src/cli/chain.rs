//! `stormvane chain`.

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use serde::Serialize;

use super::text::Text;
use super::{Output, print, write_file};
use crate::design::chain::{self, Brief, Designs, Failures, Formula, Prices, Simulated, Standard};
use crate::files::inventory;
use crate::model::geo::{Position, Sightline};
use crate::model::units::{Db, Metres, counted};

#[derive(Args)]
pub struct Chain {
    /// 802.11b, g or n
    #[arg(long, default_value = "g")]
    standard: Standard,
    /// Antennas to send and to receive with [default: 4x4 for n, else 1x1]
    #[arg(long, value_name = "TxR", value_parser = antennas)]
    antennas: Option<[u8; 2]>,
    /// How much the model may overrate a signal; the study tries 0 to 12
    #[arg(long, value_name = "DB", default_value_t = 0.0)]
    omega_db: f64,
    /// The whole length; or give --from and --to
    #[arg(long, value_name = "KM", conflicts_with = "from")]
    distance_km: Option<f64>,
    /// Where the gateway stands
    #[arg(long, value_name = "LAT,LON", requires = "to", allow_hyphen_values = true)]
    from: Option<String>,
    /// The far end
    #[arg(long, value_name = "LAT,LON", requires = "from", allow_hyphen_values = true)]
    to: Option<String>,
    /// Write the chain as sites.csv and links.csv
    #[arg(long, value_name = "DIR", requires = "from")]
    write: Option<PathBuf>,
    /// For the simulation
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    given: Given,
    #[command(flatten)]
    wanted: Wanted,
}

#[derive(Args)]
#[command(next_help_heading = "To evaluate a chain")]
struct Given {
    /// The number of hops
    #[arg(long, value_name = "N")]
    hops: Option<usize>,
    /// The length of each
    #[arg(long, value_name = "KM", conflicts_with = "from")]
    spacing_km: Option<f64>,
    /// Of the poles [default: 9]
    #[arg(long, value_name = "M")]
    height_m: Option<f64>,
    /// EIRP plus the receiving gain [default: 42]
    #[arg(long, value_name = "DB", allow_hyphen_values = true)]
    budget_db: Option<f64>,
    /// Give every Mth relay a peer: 0 is a simple chain, 1 a double one [default: 0]
    #[arg(long, value_name = "M")]
    peer_every: Option<usize>,
    /// Count on no node beyond the radio horizon
    #[arg(long)]
    within_horizon: bool,
}

#[derive(Args)]
#[command(next_help_heading = "To find the cheapest, given only the distance")]
#[group(multiple = true, conflicts_with_all = ["hops", "spacing_km", "height_m", "budget_db", "peer_every"])]
struct Wanted {
    /// The throughput wanted
    #[arg(long, value_name = "MBPS", default_value_t = 0.0)]
    min_mbps: f64,
    /// The share of packets that must arrive
    #[arg(long, value_name = "SHARE", default_value_t = 0.99)]
    min_delivery: f64,
    /// How nodes fail: independent, time or time-and-space
    #[arg(long, default_value = "independent")]
    failures: Failures,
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

fn antennas(text: &str) -> Result<[u8; 2], &'static str> {
    super::pair(text).ok_or("write it like 2x2")
}

#[derive(Serialize)]
struct Evaluated {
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
struct Answer {
    #[serde(flatten)]
    evaluated: Option<Evaluated>,
    #[serde(flatten)]
    designs: Option<Designs>,
}

impl Chain {
    pub fn run(self, json: bool) -> Result<()> {
        let (given, wanted) = (self.given, self.wanted);
        let ends = self
            .from
            .zip(self.to)
            .map(|(from, to)| {
                anyhow::Ok([inventory::parse_point(&from)?, inventory::parse_point(&to)?])
            })
            .transpose()?;
        let length = |[from, to]: [_; 2]| {
            Sightline::between(Position::Map(from), Position::Map(to), Metres(0.0)).ground.km()
        };
        let like = chain::Chain {
            standard: self.standard,
            antennas: self.antennas.unwrap_or(self.standard.antennas()),
            height_m: given.height_m.unwrap_or(9.0),
            budget_db: Db(given.budget_db.unwrap_or(42.0)),
            omega_db: Db(self.omega_db),
            spacing_km: 1.0,
            hops: 1,
            peer_every: given.peer_every.unwrap_or(0),
            within_horizon: given.within_horizon,
        };
        let sized = |hops: usize, spacing_km: f64| Some(chain::Chain { hops, spacing_km, ..like });
        let mut designs = None;
        let chain = match (self.distance_km.or(ends.map(length)), given.hops, given.spacing_km) {
            (None, Some(hops), Some(spacing)) => sized(hops, spacing),
            (Some(km), Some(hops), None) => sized(hops, km / hops.max(1) as f64),
            (Some(km), None, Some(spacing)) => {
                sized((km / spacing).ceil() as usize, km / (km / spacing).ceil())
            }
            (Some(distance_km), None, None) => {
                let is_open =
                    given.height_m.or(given.budget_db).is_none() && given.peer_every.is_none();
                ensure!(
                    is_open,
                    "give --hops too; or, to search, put the poles and radios in --prices"
                );
                let prices = match &wanted.prices {
                    Some(path) => Prices::parse(&inventory::read_text(path)?)
                        .with_context(|| path.display().to_string())?,
                    None => Prices::parse(Prices::EXAMPLE)?,
                };
                let Wanted { min_mbps, min_delivery, failures, ignore_horizon, .. } = wanted;
                let like = chain::Chain { within_horizon: !ignore_horizon, ..like };
                let brief =
                    Brief { like, distance_km, min_mbps, min_delivery, failures, seed: self.seed };
                let found = designs.insert(brief.design(&prices)?);
                wanted.svg.iter().try_for_each(|path| write_file(path, found.to_svg()))?;
                found.design.map(|design| design.chain)
            }
            _ => bail!(
                "give two of --hops, --spacing-km and the distance; or the distance alone, to find the cheapest chain"
            ),
        };
        chain.iter().try_for_each(chain::Chain::validate)?;
        if let (Some(chain), Some([from, to]), Some(folder)) = (chain, ends, &self.write) {
            inventory::write(&chain.network(from, to)?, folder)?;
        }
        let evaluated = chain.map(|chain| Evaluated {
            chain,
            nodes: chain.node_count(),
            formula: chain.formula(),
            simulated: Failures::ALL
                .into_iter()
                .flat_map(|failures| {
                    [true, false].map(|routing| chain.simulate(routing, failures, 10, !self.seed))
                })
                .collect(),
            horizon_km: crate::model::units::round(chain.horizon_km(), 1),
            warnings: chain.warnings(),
        });
        print(&Answer { evaluated, designs }, json)
    }
}

impl Output for Answer {
    fn text(&self) -> String {
        let mut text = Text::new(true);
        match self.designs.as_ref().map(|designs| designs.design) {
            Some(Some(design)) => text.line(format!(
                "The cheapest chain that meets the target costs {:.0}, at {} dBm EIRP:",
                design.cost, design.eirp_dbm
            )),
            Some(None) => text.line("No chain from the price list meets the target."),
            None => {}
        }
        if let Some(Evaluated { chain, nodes, formula, simulated, warnings, .. }) = &self.evaluated
        {
            let peers = counted(nodes - chain.hops - 1, "peer");
            text.line(format!(
                "{} of {:.2} km on {} m poles: {nodes} nodes, with {peers}.",
                counted(chain.hops, "hop"),
                chain.spacing_km,
                chain.height_m
            ));
            text.line(format!(
                "A transmission crosses one hop {:.2}% of the time, and reaches {}.",
                100.0 * formula.link_probability,
                counted(formula.range_hops, "hop")
            ));
            let routing = |is_opportunistic: bool| {
                if is_opportunistic { "opportunistic" } else { "best ETX" }.to_owned()
            };
            let row = |routing, share: f64, delay: Option<f64>| {
                vec![
                    routing,
                    format!("{:.4}%", 100.0 * share),
                    delay.map_or("–".into(), |ms| format!("{ms:.2}")),
                ]
            };
            text.heading("By formula, with independent failures:");
            let rows = [
                row(routing(true), formula.delivery_opportunistic, formula.delay_opportunistic_ms),
                row(routing(false), formula.delivery_etx, formula.delay_etx_ms),
            ];
            text.table(&["routing", ">delivered", ">delay, ms"], &rows, 0);
            text.heading("By simulation, ± the standard error of 10 trials:");
            let row = |Simulated {
                           failures,
                           is_opportunistic,
                           delivery,
                           throughput_mbps: mbps,
                       }: &Simulated| {
                let delivered =
                    format!("{:.1}% ± {:.1}", 100.0 * delivery.mean, 100.0 * delivery.error);
                vec![
                    failures.name().into(),
                    routing(*is_opportunistic),
                    delivered,
                    format!("{:.1} ± {:.1}", mbps.mean, mbps.error),
                ]
            };
            text.table(
                &["failures", "routing", ">delivered", ">Mbit/s"],
                &simulated.iter().map(row).collect::<Vec<_>>(),
                0,
            );
            warnings.iter().for_each(|warning| text.heading(format!("Warning: {warning}.")));
        }
        if let Some(designs) =
            self.designs.as_ref().filter(|designs| !designs.best_per_bit.is_empty())
        {
            text.heading("The most Mbit/s for the money, with each pole:");
            let rows = designs.best_per_bit.iter().map(|design| {
                let figures =
                    [design.chain.height_m, design.eirp_dbm, design.nodes as f64, design.cost]
                        .map(|figure| format!("{figure:.0}"));
                figures
                    .into_iter()
                    .chain(
                        [design.mbps(), design.cost_per_mbps()]
                            .map(|figure| format!("{figure:.1}")),
                    )
                    .collect()
            });
            text.table(
                &[">pole, m", ">EIRP, dBm", ">nodes", ">cost", ">Mbit/s", ">cost for each"],
                &rows.collect::<Vec<_>>(),
                0,
            );
        }
        text.finish()
    }
}
