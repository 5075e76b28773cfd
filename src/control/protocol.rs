//! What the controller, the agents and the drivers say to each other.

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use url::Url;

use crate::control::health::Hellos;
use crate::control::rollout::{End, Ends, Phase, Standing};
use crate::model::geo::{Aim, Position};
use crate::model::network::{LinkIx, Network, SiteIx};
use crate::model::units::Dbm;

/// On an agent: `PUT` a [`Push`], get an [`AgentStatus`].
pub const CONFIG_ROUTE: &str = "/v1/config";

/// On an agent: `POST` nothing, and it reports at once.
pub const HELLO_ROUTE: &str = "/v1/hello";

/// On the controller: `POST` a [`Report`], get a [`Receipt`].
pub const REPORTS_ROUTE: &str = "/api/v1/reports";

/// Carries the controller's proof of a request to an agent.
pub const SIGNATURE_HEADER: &str = "stormvane-signature";

/// A route below a base URL, which may have a path of its own.
pub fn route(base: &Url, route: &str) -> Url {
    let mut url = base.clone();
    url.set_path(&format!("{}{route}", base.path().trim_end_matches('/')));
    url
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct LinkConfig {
    pub peer: String,
    pub radio: usize,
    #[serde(flatten)]
    pub aim: Aim,
    pub channel: u32,
    pub route_cost: u32,
}

impl LinkConfig {
    pub fn list(network: &Network, site: SiteIx, ends: &Ends) -> Vec<LinkConfig> {
        let config = |(&link, &End { radio, channel, route_cost }): (&LinkIx, &End)| {
            let link = &network.links()[link];
            let peer = network.id(link.peer(site)).into();
            LinkConfig { peer, radio, aim: link.aim(site).rounded(), channel, route_cost }
        };
        ends.iter().map(config).collect()
    }

    /// The reverse of [`LinkConfig::list`], without the links that the network does not have.
    pub fn ends(network: &Network, site: SiteIx, configs: &[LinkConfig]) -> Ends {
        let end = |&LinkConfig { ref peer, radio, channel, route_cost, .. }: &LinkConfig| {
            Some((
                network.link_between(site, network.find(peer)?)?,
                End { radio, channel, route_cost },
            ))
        };
        configs.iter().filter_map(end).collect()
    }
}

/// What `DRIVER apply` reads.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SiteConfig {
    pub site: String,
    pub generation: u64,
    pub links: Vec<LinkConfig>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Push {
    #[serde(flatten)]
    pub config: SiteConfig,
    pub phase: Phase,
    pub revert_after_s: f64,
    /// The run of the controller that gives it, and the run of the agent that it is for. A
    /// recording of it is worthless once either has restarted, and a no-op until then.
    pub controller: String,
    pub agent: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct LinkReport {
    pub peer: String,
    pub up: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rssi_dbm: Option<Dbm>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub radio: Option<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub channel: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub route_cost: Option<u32>,
    /// If given, they decide; `up` then says only how the link stood before.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hellos: Option<Hellos>,
}

/// What `DRIVER report` prints.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DriverReport {
    pub links: Vec<LinkReport>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub position: Option<Position>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Report {
    pub site: String,
    pub links: Vec<LinkReport>,
    /// Whether the site has no links but these.
    #[serde(default)]
    pub complete: bool,
    /// If an agent sends it. `links` were read while it ran generation `applied`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    pub agent: Option<AgentStatus>,
    /// Where it is now. It counts only for a site that is `mobile`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub position: Option<Position>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AgentStatus {
    /// Names this run of the agent.
    pub run: String,
    /// Counts up within a run, so that an overtaken message can be told.
    pub sequence: u64,
    #[serde(flatten)]
    pub standing: Standing<Vec<LinkConfig>>,
    /// Why the driver last failed, until it next succeeds.
    pub error: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Receipt {
    /// Names this run of the controller. An agent obeys only the one that answers its reports.
    pub controller: String,
    /// Peers to which the network files list no link.
    pub ignored: Vec<String>,
}

/// What an operator posts to `/api/v1/commands`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(tag = "command", rename_all = "lowercase", deny_unknown_fields)]
pub enum Command {
    /// Without a plan, the latest.
    Approve {
        plan: Option<i64>,
    },
    Restore {
        plan: i64,
    },
    Pause,
    Resume,
    Link {
        a: String,
        b: String,
        rule: LinkRule,
    },
    Maintenance {
        site: String,
        on: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum LinkRule {
    Pinned,
    Forbidden,
    Free,
}

/// Reads JSON, with or without the byte-order mark that Windows tools put first.
pub fn from_json<T: serde::de::DeserializeOwned>(bytes: &[u8]) -> serde_json::Result<T> {
    serde_json::from_slice(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes))
}

/// 128 bits that nobody can guess, in hexadecimal.
pub fn random_hex() -> Result<String> {
    let random = ring::rand::generate::<[u8; 16]>(&ring::rand::SystemRandom::new());
    Ok(hex::encode(random.ok().context("the system has no source of randomness")?.expose()))
}
