//! What the controller, the agents and the drivers say to each other.

use serde::{Deserialize, Serialize};
use url::Url;
use utoipa::ToSchema;

use crate::model::geo::{Aim, Position};
use crate::model::network::Medium;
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

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct LinkConfig {
    pub peer: String,
    /// Which link it is, where the two sites have several.
    #[serde(default, alias = "link", skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    #[serde(default, skip_serializing_if = "Medium::is_radio")]
    pub medium: Medium,
    /// The name of the sector radio that serves it, if one does.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sector: Option<String>,
    /// 1024 stands for none: the link is a cable or a tunnel, or is on a sector radio.
    pub radio: usize,
    #[serde(flatten)]
    pub aim: Aim,
    pub channel: u32,
    pub route_cost: u32,
}

/// What `DRIVER apply` reads.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SiteConfig {
    pub site: String,
    pub generation: u64,
    pub links: Vec<LinkConfig>,
}

/// How far a pushed configuration has come. One generation only ever moves forward through these.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Phase {
    /// Store it and do nothing.
    Stage,
    /// Run it, and go back unless told in time to keep it.
    Try,
    /// Run it for good.
    #[default]
    Keep,
}

/// Why an agent went back from a trial.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Abort {
    NotConfirmed,
    DriverFailed,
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

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct LinkReport {
    pub peer: String,
    /// Which link it is, where the two sites have several.
    #[serde(default, alias = "link", skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    pub up: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rssi_dbm: Option<Dbm>,
    /// This end's transmit power. A rise at one end is added to the fade that the other measures.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tx_dbm: Option<Dbm>,
    /// The far end's, if this end knows it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peer_tx_dbm: Option<Dbm>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub radio: Option<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub channel: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub route_cost: Option<u32>,
    /// Where the antenna points. A site's first configuration keeps that aim.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub azimuth_deg: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub elevation_deg: Option<f64>,
    /// If given, they decide; `up` then says only whether the link was up before.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hellos: Option<Hellos>,
}

/// How many of a peer's latest hellos in a row came, or did not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct Hellos {
    pub good: u64,
    pub missed: u64,
}

impl Hellos {
    /// Ivanov and Nett's rule: down after 3 missed, up after 10 good, and unchanged in between.
    pub fn is_up(self, was_up: bool) -> bool {
        self.missed < 3 && (self.good >= 10 || was_up)
    }
}

/// What `DRIVER report` prints.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DriverReport {
    pub links: Vec<LinkReport>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub position: Option<Position>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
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
    /// Whether the controller itself read it from the site's radios.
    #[serde(skip)]
    pub is_polled: bool,
}

impl Report {
    pub fn polled(site: String, links: Vec<LinkReport>) -> Report {
        Report { site, links, is_polled: true, ..Report::default() }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AgentStatus {
    /// Names this run of the agent.
    pub run: String,
    /// Counts up within a run, so that an overtaken message can be told.
    pub sequence: u64,
    #[serde(flatten)]
    pub generations: Generations<Vec<LinkConfig>>,
    /// Why the driver last failed, until it next succeeds.
    pub error: Option<String>,
}

/// The configurations that an agent holds. `L` is a list of links, and generation 0 means none.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Generations<L> {
    /// The latest generation that it accepted, with its phase and links.
    pub accepted: u64,
    pub phase: Phase,
    pub links: L,
    pub abort: Option<Abort>,
    /// The generation that the driver last set.
    pub applied: u64,
    /// The generation that it would go back to, with its links.
    pub confirmed: u64,
    pub confirmed_links: L,
}

impl<L> Generations<L> {
    pub fn map<M>(&self, convert: impl Fn(&L) -> M) -> Generations<M> {
        let Generations { accepted, phase, abort, applied, confirmed, .. } = *self;
        let (links, confirmed_links) = (convert(&self.links), convert(&self.confirmed_links));
        Generations { accepted, phase, links, abort, applied, confirmed, confirmed_links }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Receipt {
    /// Names this run of the controller. An agent obeys only the one that answers its reports.
    pub controller: String,
    /// Peers to which the network files list no link, or several and the report does not say which.
    pub ignored: Vec<String>,
}

/// What an operator posts to `/api/v1/commands`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "command", rename_all = "lowercase", deny_unknown_fields)]
pub enum Command {
    /// Without a plan, the latest.
    Approve {
        plan: Option<i64>,
    },
    Restore {
        plan: i64,
    },
    /// Gives each router without an agent the operator's own costs, until a resume.
    #[serde(rename = "restore_costs")]
    RestoreCosts,
    Pause,
    Resume,
    Link {
        a: String,
        b: String,
        /// Which link, where the two sites have several.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        id: Option<String>,
        rule: LinkRule,
    },
    Maintenance {
        site: String,
        on: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_needs_ten_hellos_to_come_up_and_three_missed_to_go_down() {
        let (mut hellos, mut is_up) = (Hellos::default(), false);
        let mut hear = |heard: char| {
            hellos = match heard {
                '+' => Hellos { good: hellos.good + 1, missed: 0 },
                _ => Hellos { good: 0, missed: hellos.missed + 1 },
            };
            is_up = hellos.is_up(is_up);
            if is_up { 'u' } else { '.' }
        };
        let states: String = "+++++++++-++++++++++--+---+".chars().map(&mut hear).collect();
        assert_eq!(states, "...................uuuuuu..");
    }
}
