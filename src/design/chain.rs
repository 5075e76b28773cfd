//! Zaidi and Lan's rural chains: evenly spaced Wi-Fi relays, some with a peer beside them.

mod design;
mod formula;
mod plot;
mod simulation;
#[cfg(test)]
mod tests;

use anyhow::{Result, ensure};
use serde::Serialize;

pub use design::{Brief, Designs, Prices};
pub use formula::Formula;
pub use simulation::{Failures, Simulated};

use crate::model::geo::{self, LatLon, Position, Sightline};
use crate::model::network::{LinkSpec, Network, Site};
use crate::model::units::{Db, Mbps, Metres, ensure_within, round};

const FREQUENCY_MHZ: f64 = 2400.0;
const SHADOWING_DB: f64 = 8.0;
const NOISE_MW: f64 = 1.1e-11;

/// A sender counts on the nodes that hear it at least this often.
const MIN_PROBABILITY: f64 = 0.1;

/// A node's chance of being down, in each step and apart from all else.
const DOWN: f64 = 0.01;
const TRANSMISSIONS: i32 = 3;
const PEER_KM: f64 = 0.001;
const PACKET_BITS: f64 = 8.0 * 1024.0;
const ACK_BITS: f64 = 8.0 * 14.0;

pub const MAX_HOPS: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Standard {
    B,
    G,
    N,
}

impl std::str::FromStr for Standard {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Standard, Self::Err> {
        match text.to_lowercase().trim_start_matches("802.11") {
            "b" => Ok(Standard::B),
            "g" => Ok(Standard::G),
            "n" => Ok(Standard::N),
            _ => Err("it must be b, g or n"),
        }
    }
}

impl Standard {
    /// Mbit/s, MHz, and the usual antennas at each end.
    fn figures(self) -> (f64, f64, u8) {
        match self {
            Standard::B => (11.0, 22.0, 1),
            Standard::G => (54.0, 22.0, 1),
            Standard::N => (173.0, 20.0, 4),
        }
    }

    pub fn antennas(self) -> [u8; 2] {
        [self.figures().2; 2]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Chain {
    pub standard: Standard,
    /// Sending and receiving.
    pub antennas: [u8; 2],
    pub height_m: f64,
    /// EIRP plus the receiving antenna's gain.
    pub budget_db: Db,
    /// How much the model is taken to overrate a signal: the paper's ω.
    pub omega_db: Db,
    pub spacing_km: f64,
    pub hops: usize,
    /// Every so manyth relay has a peer: 0 is a simple chain, 1 a double one.
    pub peer_every: usize,
    /// Counts on no node beyond the radio horizon. The paper's model knows nothing of it.
    pub within_horizon: bool,
}

/// The source is at hop 0.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Node {
    hop: usize,
    is_peer: bool,
}

/// Those that may take a sender's packet, the first by preference, each with its chance of hearing it.
type Forwarders = Vec<(usize, f64)>;

impl Chain {
    pub fn validate(&self) -> Result<()> {
        ensure_within("the height in m", self.height_m, 1.0..=300.0)?;
        ensure_within("the budget in dB", self.budget_db.0, -50.0..=150.0)?;
        ensure_within("omega in dB", self.omega_db.0, 0.0..=60.0)?;
        ensure_within("the spacing in km", self.spacing_km, 0.01..=2000.0)?;
        ensure_within("the number of hops", self.hops as f64, 1.0..=MAX_HOPS as f64)?;
        ensure!(
            self.antennas.iter().all(|count| (1..=16).contains(count)),
            "each end needs from 1 to 16 antennas"
        );
        Ok(())
    }

    /// That one transmission crosses `km`: Hata's open-area loss against Shannon's threshold (equations 7, 9 and 17).
    pub fn probability(&self, km: f64) -> f64 {
        let (f, height) = (FREQUENCY_MHZ.log10(), self.height_m);
        let mobile = (1.1 * f - 0.7) * height - (1.56 * f - 0.8);
        let open_area = 40.94 + 4.78 * f * f - 18.33 * f;
        let loss = 69.55 + 26.16 * f - 13.82 * height.log10() - mobile
            + (44.9 - 6.55 * height.log10()) * km.log10()
            - open_area;
        let ((mbps, mhz, _), [sending, receiving]) =
            (self.standard.figures(), self.antennas.map(f64::from));
        let streams = sending.min(receiving);
        let need =
            10.0 * (((mbps / mhz / streams).exp2() - 1.0) * NOISE_MW * streams / receiving).log10();
        libm::erfc(
            (need + loss - (self.budget_db - self.omega_db).0)
                / SHADOWING_DB
                / std::f64::consts::SQRT_2,
        ) / 2.0
    }

    /// For each number of hops from 1 that a sender reaches.
    fn probabilities(&self) -> Vec<f64> {
        let lengths = (1..=self.hops).map(|hops| hops as f64 * self.spacing_km);
        lengths
            .filter(|&km| !self.within_horizon || km <= self.horizon_km())
            .map(|km| self.probability(km))
            .take_while(|&chance| chance >= MIN_PROBABILITY)
            .collect()
    }

    /// From the source on. A peer ranks just behind its relay.
    fn nodes(&self) -> Vec<Node> {
        let has_peer = |hop: usize| {
            self.peer_every > 0
                && hop.is_multiple_of(self.peer_every)
                && (1..self.hops).contains(&hop)
        };
        let all = (0..=self.hops)
            .flat_map(|hop| [Node { hop, is_peer: true }, Node { hop, is_peer: false }]);
        all.filter(|node| !node.is_peer || has_peer(node.hop)).collect()
    }

    pub fn node_count(&self) -> usize {
        self.nodes().len()
    }

    /// With opportunistic routing, whoever hears a packet and is nearest the destination carries it on.
    fn opportunistic(&self) -> Vec<Forwarders> {
        let (nodes, mut chances) = (self.nodes(), self.probabilities());
        chances.insert(0, self.probability(PEER_KM));
        let of = |sender: usize| {
            let ahead = (sender + 1..nodes.len())
                .map_while(|node| Some((node, *chances.get(nodes[node].hop - nodes[sender].hop)?)));
            ahead.collect::<Vec<_>>().into_iter().rev().collect()
        };
        (0..nodes.len()).map(of).collect()
    }

    /// Each node's one next hop on the path with the fewest expected transmissions.
    fn best_etx(&self) -> Vec<Forwarders> {
        let all = self.opportunistic();
        let (mut left, mut next) = (vec![0.0; all.len()], vec![Vec::new(); all.len()]);
        for sender in (0..all.len() - 1).rev() {
            let through = |&(node, chance): &(usize, f64)| left[node] + 1.0 / chance;
            next[sender]
                .extend(all[sender].iter().min_by(|a, b| through(a).total_cmp(&through(b))));
            left[sender] = next[sender].first().map_or(f64::INFINITY, through);
        }
        next
    }

    /// A packet, and an acknowledgement from each forwarder.
    fn step_s(&self, forwarders: &Forwarders) -> f64 {
        (PACKET_BITS + ACK_BITS * forwarders.len() as f64) / (1e6 * self.standard.figures().0)
    }

    /// How far apart two of its poles can see each other over smooth ground.
    pub fn horizon_km(&self) -> f64 {
        2.0 * geo::horizon(Metres(self.height_m)).km()
    }

    pub fn warnings(&self) -> Vec<String> {
        let (horizon, range) =
            (self.horizon_km(), self.probabilities().len() as f64 * self.spacing_km);
        let what = match (self.spacing_km > horizon, range > horizon) {
            _ if range == 0.0 => {
                return vec![
                    "no node reaches the next even one time in ten, so nothing is delivered".into(),
                ];
            }
            (true, _) => format!("each hop of {:.1} km", self.spacing_km),
            (_, true) => {
                format!("skipping nodes, over up to {range:.1} km, which the figures count on,")
            }
            _ => return Vec::new(),
        };
        vec![format!(
            "{what} goes beyond the radio horizon of {horizon:.1} km for {} m poles; --within-horizon leaves that out",
            self.height_m
        )]
    }

    /// The chain from a gateway at `from`. A link's capacity is the bit rate times its probability.
    pub fn network(&self, from: LatLon, to: LatLon) -> Result<Network> {
        let (nodes, line) =
            (self.nodes(), Sightline::between(Position::Map(from), Position::Map(to), Metres(0.0)));
        let azimuth = line.aims[0].azimuth_deg;
        let site = |&Node { hop, is_peer }: &Node| {
            let at = from.travel(azimuth, Metres(line.ground.0 * hop as f64 / self.hops as f64));
            let at = at.travel(azimuth + 90.0, Metres(1000.0 * PEER_KM * f64::from(is_peer)));
            let position = Position::Map(LatLon { lat: round(at.lat, 7), lon: round(at.lon, 7) });
            let id = format!(
                "n{hop:04}{}",
                if is_peer {
                    "a"
                } else if self.peer_every > 0 {
                    "b"
                } else {
                    ""
                }
            );
            Site {
                gateway: hop == 0,
                height: Some(Metres(self.height_m)),
                ..Site::new(id, position)
            }
        };
        let mut links = Vec::new();
        for (sender, forwarders) in self.opportunistic().into_iter().enumerate() {
            for (node, chance) in forwarders {
                let hops = nodes[node].hop - nodes[sender].hop;
                let capacity = Some(Mbps(round(self.standard.figures().0 * chance, 1)));
                if hops <= 1 || (hops == 2 && 2.0 * self.spacing_km <= self.horizon_km()) {
                    // Rain takes next to nothing at 2.4 GHz.
                    links.push((
                        sender,
                        node,
                        LinkSpec {
                            installed: Some(true),
                            fixed: true,
                            capacity,
                            attenuation: Some(Db(0.0)),
                            ..LinkSpec::default()
                        },
                    ));
                }
            }
        }
        let links = links.into_iter().map(|(a, b, spec)| (a.into(), b.into(), spec));
        Network::new(nodes.iter().map(site).collect())?.with_links(links)
    }
}
