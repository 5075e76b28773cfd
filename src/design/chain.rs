//! Zaidi and Lan's model (2015) of a rural chain: a line of evenly spaced Wi-Fi relays.
//!
//! A relay may have a peer, a second node beside it that takes a packet which the relay misses.
//! Equation numbers refer to their paper.

mod design;
mod formula;
mod plot;
mod simulation;
#[cfg(test)]
mod tests;

use anyhow::{Result, ensure};
use serde::{Serialize, Serializer};

pub use design::{Design, Designs, Prices, Requirements};
pub use formula::Formula;
pub use simulation::{FailureModel, Simulated, TRIALS};

use crate::model::geo::{self, LatLon, Position, Sightline};
use crate::model::network::{LinkSpec, Network, Site, SiteIx};
use crate::model::normal;
use crate::model::units::{Db, Mbps, Metres, ensure_within, round};

const FREQUENCY_MHZ: f64 = 2400.0;
/// The standard deviation of log-normal shadowing.
const SHADOWING_DB: f64 = 8.0;
const NOISE_MW: f64 = 1.1e-11;

/// A node is in a sender's range if it hears at least this share of the transmissions.
const MIN_PROBABILITY: f64 = 0.1;

/// The probability that a node is down in any one time slot, if failures are independent.
const DOWN_PROBABILITY: f64 = 0.01;
/// A sender drops a packet after this many attempts.
const MAX_ATTEMPTS: i32 = 3;
const PEER_DISTANCE_KM: f64 = 0.001;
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
    fn bit_rate_mbps(self) -> f64 {
        match self {
            Standard::B => 11.0,
            Standard::G => 54.0,
            Standard::N => 173.0,
        }
    }

    fn bandwidth_mhz(self) -> f64 {
        if self == Standard::N { 20.0 } else { 22.0 }
    }

    pub fn default_antennas(self) -> [u8; 2] {
        if self == Standard::N { [4, 4] } else { [1, 1] }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Routing {
    /// Of all the nodes that hear a packet, the one nearest the destination forwards it.
    Opportunistic,
    /// Each node has one next hop, on the path with the fewest expected transmissions (ETX).
    BestEtx,
}

impl Routing {
    pub const ALL: [Routing; 2] = [Routing::Opportunistic, Routing::BestEtx];

    pub fn name(self) -> &'static str {
        match self {
            Routing::Opportunistic => "opportunistic",
            Routing::BestEtx => "best ETX",
        }
    }

    fn serialize_as_is_opportunistic<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_bool(*self == Routing::Opportunistic)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Chain {
    pub standard: Standard,
    /// The number of antennas that send, and the number that receive.
    pub antennas: [u8; 2],
    pub height_m: f64,
    /// EIRP plus the receiving antenna's gain.
    pub budget_db: Db,
    /// A safety margin that is subtracted from every signal. The paper calls it ω.
    pub omega_db: Db,
    pub spacing_km: f64,
    pub hops: usize,
    /// Every nth relay has a peer. With 0 no relay has one, and with 1 they all do.
    pub peer_every: usize,
    /// Whether nodes beyond the radio horizon are out of range. The paper ignores the horizon.
    pub within_horizon: bool,
}

/// A relay or its peer. The source is at hop 0.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Node {
    hop: usize,
    is_peer: bool,
}

/// A node that may take a packet from a sender.
#[derive(Clone, Copy, Debug)]
struct Forwarder {
    /// Its index in [`Chain::nodes`].
    node: usize,
    /// The probability that it hears one transmission.
    probability: f64,
}

/// For each sender, its forwarders in order of preference.
type ForwardingTable = Vec<Vec<Forwarder>>;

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

    /// The probability that one transmission crosses `km`, which it does if the signal is still
    /// above the threshold after shadowing (equations 7, 9 and 17).
    fn link_probability(&self, km: f64) -> f64 {
        let budget_db = (self.budget_db - self.omega_db).0;
        let shortfall_db = self.threshold_dbm() + self.path_loss_db(km) - budget_db;
        normal::tail(shortfall_db / SHADOWING_DB)
    }

    /// Hata's path loss for open areas, with both antennas at the height of the poles.
    fn path_loss_db(&self, km: f64) -> f64 {
        let (log_f, log_height) = (FREQUENCY_MHZ.log10(), self.height_m.log10());
        let receiver_height_gain = (1.1 * log_f - 0.7) * self.height_m - (1.56 * log_f - 0.8);
        let urban_loss_at_1_km = 69.55 + 26.16 * log_f - 13.82 * log_height - receiver_height_gain;
        let loss_per_decade = 44.9 - 6.55 * log_height;
        let open_area_gain = 40.94 + 4.78 * log_f * log_f - 18.33 * log_f;
        urban_loss_at_1_km + loss_per_decade * km.log10() - open_area_gain
    }

    /// The weakest signal that can carry the standard's bit rate, by Shannon's limit.
    fn threshold_dbm(&self) -> f64 {
        let [sending, receiving] = self.antennas.map(f64::from);
        let streams = sending.min(receiving);
        let bits_per_hz = self.standard.bit_rate_mbps() / self.standard.bandwidth_mhz() / streams;
        let min_snr = bits_per_hz.exp2() - 1.0;
        10.0 * (min_snr * NOISE_MW * streams / receiving).log10()
    }

    /// The link probability over one hop, two hops and so on, as far as a sender's range goes.
    fn probabilities_in_range(&self) -> Vec<f64> {
        (1..=self.hops)
            .map(|hops| hops as f64 * self.spacing_km)
            .filter(|&km| !self.within_horizon || km <= self.horizon_km())
            .map(|km| self.link_probability(km))
            .take_while(|&probability| probability >= MIN_PROBABILITY)
            .collect()
    }

    fn range_hops(&self) -> usize {
        self.probabilities_in_range().len()
    }

    /// Lists the nodes from the source to the destination. A peer comes just before its relay, so
    /// the relay counts as nearer the destination.
    fn nodes(&self) -> Vec<Node> {
        let has_peer = |hop: usize| {
            let is_relay = (1..self.hops).contains(&hop);
            is_relay && self.peer_every > 0 && hop.is_multiple_of(self.peer_every)
        };
        (0..=self.hops)
            .flat_map(|hop| [Node { hop, is_peer: true }, Node { hop, is_peer: false }])
            .filter(|node| !node.is_peer || has_peer(node.hop))
            .collect()
    }

    pub fn node_count(&self) -> usize {
        self.nodes().len()
    }

    fn forwarding_table(&self, routing: Routing) -> ForwardingTable {
        let in_range = self.forwarders_in_range();
        match routing {
            Routing::Opportunistic => in_range,
            Routing::BestEtx => best_etx_next_hops(&in_range),
        }
    }

    /// For each sender, lists every node ahead of it that is in range, the farthest first.
    fn forwarders_in_range(&self) -> ForwardingTable {
        let nodes = self.nodes();
        // A peer is zero hops away from its relay.
        let mut probability_by_hops = vec![self.link_probability(PEER_DISTANCE_KM)];
        probability_by_hops.extend(self.probabilities_in_range());
        let forwarders_of = |sender: usize| {
            let forwarder = |node: usize| {
                let probability = *probability_by_hops.get(nodes[node].hop - nodes[sender].hop)?;
                Some(Forwarder { node, probability })
            };
            let mut forwarders: Vec<_> = (sender + 1..nodes.len()).map_while(forwarder).collect();
            forwarders.reverse();
            forwarders
        };
        (0..nodes.len()).map(forwarders_of).collect()
    }

    /// The time that it takes to send one packet, and for each forwarder to acknowledge it.
    fn slot_s(&self, forwarders: &[Forwarder]) -> f64 {
        (PACKET_BITS + ACK_BITS * forwarders.len() as f64) / (1e6 * self.standard.bit_rate_mbps())
    }

    /// The greatest distance at which two of the poles can see each other over smooth ground.
    pub fn horizon_km(&self) -> f64 {
        2.0 * geo::horizon(Metres(self.height_m)).km()
    }

    pub fn warnings(&self) -> Vec<String> {
        let (horizon_km, range_km) =
            (self.horizon_km(), self.range_hops() as f64 * self.spacing_km);
        if range_km == 0.0 {
            let warning = "no node reaches the next even one time in ten, so nothing is delivered";
            return vec![warning.into()];
        }
        let too_far = if self.spacing_km > horizon_km {
            format!("each hop of {:.1} km", self.spacing_km)
        } else if range_km > horizon_km {
            format!("skipping nodes, over up to {range_km:.1} km, which the figures count on,")
        } else {
            return Vec::new();
        };
        vec![format!(
            "{too_far} goes beyond the radio horizon of {horizon_km:.1} km for {} m poles; \
             --within-horizon leaves that out",
            self.height_m
        )]
    }

    /// Lays the chain out as a network, with its gateway at `from`. Each node is linked to those
    /// one hop away, and to those two hops away if they are within the horizon.
    pub fn network(&self, from: LatLon, to: LatLon) -> Result<Network> {
        let nodes = self.nodes();
        let line = Sightline::between(Position::Map(from), Position::Map(to), Metres(0.0));
        let sites = nodes.iter().map(|&node| self.site(node, from, &line)).collect();
        let max_link_hops = if 2.0 * self.spacing_km <= self.horizon_km() { 2 } else { 1 };
        let mut links = Vec::new();
        for (sender, forwarders) in self.forwarders_in_range().into_iter().enumerate() {
            for Forwarder { node, probability } in forwarders {
                if nodes[node].hop - nodes[sender].hop <= max_link_hops {
                    links.push((SiteIx::new(sender), SiteIx::new(node), self.link(probability)));
                }
            }
        }
        Network::new(sites)?.with_links(links)
    }

    fn site(&self, Node { hop, is_peer }: Node, from: LatLon, line: &Sightline) -> Site {
        let azimuth = line.aims[0].azimuth_deg;
        let along = Metres(line.ground.0 * hop as f64 / self.hops as f64);
        let aside = Metres(1000.0 * PEER_DISTANCE_KM * f64::from(is_peer));
        let at = from.travel(azimuth, along).travel(azimuth + 90.0, aside);
        let position = Position::Map(LatLon { lat: round(at.lat, 7), lon: round(at.lon, 7) });
        // A network sorts its sites by id, and these ids sort in the order of the nodes.
        let suffix = match (is_peer, self.peer_every) {
            (true, _) => "a",
            (false, 0) => "",
            (false, _) => "b",
        };
        Site {
            gateway: hop == 0,
            height: Some(Metres(self.height_m)),
            ..Site::new(format!("n{hop:04}{suffix}"), position)
        }
    }

    fn link(&self, probability: f64) -> LinkSpec {
        LinkSpec {
            installed: Some(true),
            fixed: true,
            capacity: Some(Mbps(round(self.standard.bit_rate_mbps() * probability, 1))),
            // Rain attenuation is negligible at 2.4 GHz.
            attenuation: Some(Db(0.0)),
            ..LinkSpec::default()
        }
    }
}

/// Keeps, of each sender's forwarders, the one on the path with the fewest expected transmissions.
fn best_etx_next_hops(in_range: &ForwardingTable) -> ForwardingTable {
    let destination = in_range.len() - 1;
    let mut etx_to_destination = vec![0.0; in_range.len()];
    let mut next_hops = vec![Vec::new(); in_range.len()];
    for sender in (0..destination).rev() {
        let etx_via = |next: &Forwarder| etx_to_destination[next.node] + 1.0 / next.probability;
        let best = in_range[sender].iter().min_by(|a, b| etx_via(a).total_cmp(&etx_via(b)));
        next_hops[sender].extend(best);
        etx_to_destination[sender] = best.map_or(f64::INFINITY, etx_via);
    }
    next_hops
}
