//! The settings for other services: link state to poll, webhooks to call, and map tiles.

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use url::Url;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Topology {
    pub url: Option<Url>,
    pub poll_s: f64,
}

impl Default for Topology {
    fn default() -> Topology {
        Topology { url: None, poll_s: 30.0 }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Webhook {
    pub url: Url,
    /// The kinds of event that it gets.
    #[serde(default = "alarms_and_their_ends")]
    pub kinds: Vec<String>,
}

fn alarms_and_their_ends() -> Vec<String> {
    let kinds = "site_down site_up redundancy_lost redundancy_restored
        state_changed coverage_changed rain_warning rain_passed lasting_loss loss_ended
        radar_stale radar_fresh radar_failed radar_recovered topology_failed topology_recovered
        push_failed agent_back driver_failed site_held position_warning rollout_blocked rollout_recovered
        router_failed router_back interface_unusable cost_changed_by_hand
        planning_failed plan_refused reload_failed database_recovered";
    kinds.split_whitespace().map(String::from).collect()
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Tiles {
    /// With `{z}`, `{x}` and `{y}`. Every reader's browser sees it.
    pub tiles: Option<String>,
    pub attribution: String,
}

/// No message quotes a URL, which may hold a key.
pub fn validate(topology: &Topology, webhooks: &[Webhook]) -> Result<()> {
    let mut urls = topology.url.iter().chain(webhooks.iter().map(|hook| &hook.url));
    ensure!(
        urls.all(|url| matches!(url.scheme(), "http" | "https")),
        "the url of [topology] and of each webhook must start with http:// or https://"
    );
    ensure!(
        (0.1..=86_400.0).contains(&topology.poll_s),
        "[topology] poll_s must be from 0.1 to 86400"
    );
    Ok(())
}
