//! The commands that speak to a running daemon.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{Args, Subcommand, ValueEnum};
use reqwest::Method;
use serde::Serialize;
use serde_json::Value;
use url::Url;

use super::text::Text;
use super::{Output, inputs, print};
use crate::control::protocol::{self, Command, LinkRule};
use crate::model::graph::Connectivity;
use crate::model::network::LinkKey;
use crate::transport::http;
use crate::transport::keys::{self, Secret};

#[derive(Subcommand)]
pub enum Remote {
    /// Show the state of a running daemon
    Status(Daemon),
    /// Let a plan be carried out, in approve mode
    Approve {
        /// The plan that you have read
        #[arg(default_value = "current")]
        plan: String,
        #[command(flatten)]
        daemon: Daemon,
    },
    /// Start no more changes; antennas that are turning finish
    Pause(Daemon),
    /// Carry on after a pause or a restore
    Resume(Daemon),
    /// Go back to an earlier plan, and stay there until a resume
    Restore {
        plan: u32,
        #[command(flatten)]
        daemon: Daemon,
    },
    /// Give every router its own costs back, and leave them until a resume
    RestoreCosts(Daemon),
    /// Have every plan keep a link
    Pin(Pair),
    /// Have no plan use a link
    Forbid(Pair),
    /// Leave a link to the planner again
    Release(Pair),
    /// Leave a site's links alone, and rely on none of them
    Maintenance {
        site: String,
        state: Switch,
        #[command(flatten)]
        daemon: Daemon,
    },
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Switch {
    On,
    Off,
}

#[derive(Args)]
pub struct Pair {
    a: String,
    b: String,
    /// Which link, where the two sites have several
    id: Option<String>,
    #[command(flatten)]
    daemon: Daemon,
}

/// No flag takes the token itself, because other users can read a command line.
#[derive(Args)]
#[command(next_help_heading = "Daemon")]
pub struct Daemon {
    /// Its address [default: that of --config, or http://127.0.0.1:8470]
    #[arg(long, value_name = "URL", env = "STORMVANE_CONTROLLER")]
    controller: Option<Url>,
    /// Its settings, from which the address, the authority and a token follow
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// A file that holds a token; STORMVANE_TOKEN may hold one instead
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The certificate that signed the daemon's: authority.pem of the keys folder
    #[arg(long, value_name = "FILE", env = "STORMVANE_AUTHORITY")]
    authority: Option<PathBuf>,
}

impl Daemon {
    async fn ask(self, method: Method, route: &str, body: Option<Value>) -> Result<Value> {
        let config = inputs::read_config(self.config.as_deref())?;
        let folder = config.security.keys.as_deref();
        let mut address = config.listen;
        if address.ip().is_unspecified() {
            address.set_ip(if address.is_ipv4() {
                Ipv4Addr::LOCALHOST.into()
            } else {
                Ipv6Addr::LOCALHOST.into()
            });
        }
        let scheme = if folder.is_some() && config.security.tls { "https" } else { "http" };
        let base = self.controller.map_or_else(|| format!("{scheme}://{address}").parse(), Ok)?;
        let token = match (self.token_file, std::env::var("STORMVANE_TOKEN")) {
            (Some(file), _) => Some(Secret::read(&file)?),
            (None, Ok(token)) => Some(Secret::new(&token)),
            (None, Err(_)) => folder.map(keys::operator_token).transpose()?,
        };
        let timeout = Duration::from_secs(30);
        let client = match self.authority.or(folder.map(keys::authority_file)) {
            None if base.scheme() == "https" => http::web_client(timeout, true)?,
            file => http::mesh_client(
                timeout,
                file.as_deref().map(Secret::read).transpose()?.as_ref().map(Secret::expose),
            )?,
        };
        let mut request =
            client.request(method, protocol::route(&base, &format!("/api/v1/{route}")));
        if let Some(token) = token {
            request = request.bearer_auth(token.expose());
        }
        if let Some(body) = body {
            request = request.json(&body);
        }
        let answer = http::exchange(request).await.map_err(|error| {
            let is_tls = format!("{error:#}").contains("invalid HTTP version");
            let hint = if is_tls { ", which may want https://" } else { "" };
            error.context(format!("the daemon at {}{hint}", base.origin().ascii_serialization()))
        })?;
        Ok(protocol::from_json(&answer)?)
    }
}

impl Remote {
    pub async fn run(self, json: bool) -> Result<()> {
        let link = |Pair { a, b, id, daemon }, rule| (Command::Link { a, b, id, rule }, daemon);
        let (command, daemon) = match self {
            Remote::Status(daemon) => {
                return print(&Status(daemon.ask(Method::GET, "status", None).await?), json);
            }
            Remote::Approve { plan, daemon } => {
                let plan = (plan != "current")
                    .then(|| plan.parse())
                    .transpose()
                    .context("a plan goes by its number")?;
                (Command::Approve { plan }, daemon)
            }
            Remote::Restore { plan, daemon } => (Command::Restore { plan: plan.into() }, daemon),
            Remote::Pause(daemon) => (Command::Pause, daemon),
            Remote::Resume(daemon) => (Command::Resume, daemon),
            Remote::RestoreCosts(daemon) => (Command::RestoreCosts, daemon),
            Remote::Pin(pair) => link(pair, LinkRule::Pinned),
            Remote::Forbid(pair) => link(pair, LinkRule::Forbidden),
            Remote::Release(pair) => link(pair, LinkRule::Free),
            Remote::Maintenance { site, state, daemon } => {
                (Command::Maintenance { site, on: state == Switch::On }, daemon)
            }
        };
        print(
            &Done(
                daemon.ask(Method::POST, "commands", Some(serde_json::to_value(command)?)).await?,
            ),
            json,
        )
    }
}

#[derive(Serialize)]
struct Done(Value);

impl Output for Done {
    fn text(&self) -> String {
        format!("Done: {}.", plain(&self.0["done"]))
    }
}

#[derive(Serialize)]
struct Status(Value);

fn plain(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), |text| text.replace(char::is_control, " "))
}

fn gear_lines(text: &mut Text, status: &Value) {
    let (devices, routers) = (&status["devices"], &status["routers"]);
    if devices.is_object() {
        text.line(format!(
            "Devices: {} polled, {} silent, {} with other problems; see /api/v1/devices",
            devices["polled"], devices["silent"], devices["with_problems"]
        ));
    }
    if routers.is_object() {
        let held =
            if routers["restoring"] == true { "; none is raised until a resume" } else { "" };
        let raised = crate::model::units::counted(
            routers["costs_raised"].as_u64().unwrap_or(0) as usize,
            "cost",
        );
        text.line(format!(
            "Routers: {} steered, {} failing, {raised} raised{held}; see /api/v1/routers",
            routers["steered"], routers["failing"]
        ));
    }
}

impl Output for Status {
    fn text(&self) -> String {
        let (status, mut text) = (&self.0, Text::new(true));
        let (radar, plan, rollout) = (&status["radar"], &status["plan"], &status["rollout"]);
        let connectivity = serde_json::from_value::<Connectivity>(status.clone())
            .map_or("unknown".into(), |connectivity| connectivity.to_string());
        text.line(format!("Mesh:    {connectivity}"));
        text.line(format!("Size:    {} sites, {} links up", status["sites"], status["links_up"]));
        if let Some(state) = status["coverage"]["state"].as_str() {
            text.line(format!(
                "Cover:   {state}; the least margin is {} dB",
                status["coverage"]["least_margin_db"]
            ));
        }
        if let Some(steps) = status["advice"].as_u64().filter(|&steps| steps > 0) {
            text.line(format!(
                "Advice:  {} at /api/v1/advice",
                crate::model::units::counted(steps as usize, "step")
            ));
        }
        text.line(format!("Mode:    {}", plain(&status["mode"])));
        text.line(match radar["stale"].as_bool() {
            Some(stale) => format!(
                "Radar:   {}{}",
                plain(&radar["time"]),
                if stale { ", too old; running on reports alone" } else { "" }
            ),
            None => "Radar:   no map; running on reports alone".into(),
        });
        if plan.is_object() {
            let waits =
                if status["awaiting_approval"].is_null() { "" } else { "; it waits for approval" };
            let (added, dropped, state) = (
                &plan["added_count"],
                &plan["dropped_count"],
                plain(&plan["state"]).replace('_', " "),
            );
            text.line(format!(
                "Plan:    {}, {state}, with {added} new and {dropped} dropped{waits}",
                plan["id"]
            ));
        }
        if rollout.is_object() {
            let held = if status["restored_plan"].is_null() {
                String::new()
            } else {
                format!(", staying at plan {}", status["restored_plan"])
            };
            text.line(format!("Rollout: {}{held}", plain(&rollout["stage"])));
        }
        gear_lines(&mut text, status);
        let each = |list: &Value| list.as_array().cloned().unwrap_or_default();
        let link_name = |[a, b, id]: [&Value; 3]| {
            LinkKey::new([plain(a), plain(b)], id.as_str().map(String::from)).to_string()
        };
        let left = |left: &Value| {
            let link = link_name([&left["a"], &left["b"], &left["id"]]);
            vec![format!("{} {link}", plain(&left["change"])), plain(&left["reason"])]
        };
        for warning in
            each(&status["warnings"]).iter().filter(|warning| warning["site"].is_string()).take(10)
        {
            text.line(format!(
                "Warning: {} is likely cut off in {} min",
                plain(&warning["site"]),
                warning["down_in_min"]
            ));
        }
        let rows: Vec<_> = each(&rollout["left"]).iter().map(left).collect();
        if !rows.is_empty() {
            text.line("");
            text.table(&["left to do", "why"], &rows, rows.len());
        }
        let held = |held: &Value| vec![plain(&held["site"]), plain(&held["reason"])];
        let rows: Vec<_> = each(&rollout["held"]).iter().map(held).collect();
        if !rows.is_empty() {
            text.line("");
            text.table(&["held site", "why"], &rows, rows.len());
        }
        let disputed = each(&rollout["positions_disputed"]);
        if !disputed.is_empty() {
            let name = |link: &Value| link_name([&link[0], &link[1], &link[2]]);
            text.heading("These links work, but their sites' positions disagree with their aim:");
            text.list(&disputed.iter().map(name).collect::<Vec<_>>());
        }
        for (heading, list) in [
            ("Down:", &status["sites_down"]),
            ("Silent:", &status["silent"]),
            ("Waiting for (/api/v1/sites says why):", &rollout["waiting_for"]),
            ("The plan's faults:", &plan["faults"]),
        ] {
            if !each(list).is_empty() {
                text.heading(heading);
                text.list(&each(list).iter().map(plain).collect::<Vec<_>>());
            }
        }
        if let Some(cause) = status["database_error"].as_str() {
            text.heading(format!("The database cannot be written: {cause}"));
        }
        text.finish()
    }
}
