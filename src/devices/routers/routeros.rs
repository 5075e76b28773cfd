//! RouterOS 7, through its REST API. A cost belongs to an OSPF interface template.

#[cfg(test)]
mod tests;

use anyhow::{Context, Result, bail};
use reqwest::{Client, Method, StatusCode};
use serde_json::{Value, json};

use super::{Router, Settings};
use crate::control::routers::{CostChange, InterfaceCost, Interfaces};
use crate::devices::{SecretSource, printable};
use crate::model::network::RouterAddress;
use crate::transport::http;
use crate::transport::keys::Secret;

const PASSWORD_VARIABLE: &str = "STORMVANE_ROUTEROS_PASSWORD";
const MAX_ANSWER_BYTES: usize = 4 << 20;

const TEMPLATES: &str = "routing/ospf/interface-template";
const SCHEDULER: &str = "system/scheduler";
const REVERT_NAME: &str = "stormvane-revert";

pub struct RouterOs {
    client: Client,
    base: String,
    user: String,
    password: Secret,
    /// The id of the scheduler's entry that would undo the change under way.
    revert: Option<String>,
}

/// The router has answered that it will not do what was asked.
#[derive(Debug)]
struct Refused(String);

impl std::error::Error for Refused {}

impl std::fmt::Display for Refused {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

fn field<'a>(record: &'a Value, name: &str) -> &'a str {
    record[name].as_str().unwrap_or_default()
}

/// An id goes into a path and a script, so it must be what it should: a star and hexadecimal digits.
fn id_of(record: &Value) -> Option<String> {
    let digits = field(record, ".id").strip_prefix('*')?;
    u32::from_str_radix(digits, 16).ok().map(|id| format!("*{id:X}"))
}

/// `running` are the interfaces on which OSPF runs, with the costs in force.
fn interfaces_in(templates: &[Value], running: &[Value]) -> Interfaces {
    let cost_in_force = |name: &str| {
        let is_named =
            |it: &&Value| field(it, "address").split_once('%').is_some_and(|(_, own)| own == name);
        field(running.iter().find(is_named)?, "cost").parse().ok()
    };
    let mut interfaces = Interfaces::new();
    for template in templates.iter().filter(|template| field(template, "disabled") != "true") {
        let names: Vec<&str> = field(template, "interfaces").split(',').collect();
        for &name in names.iter().filter(|name| !name.is_empty()) {
            let cost = cost_in_force(name).or(field(template, "cost").parse().ok());
            let found = match (cost, id_of(template)) {
                _ if names.len() > 1 => {
                    Err("its OSPF template covers other interfaces too; give it one of its own"
                        .into())
                }
                (Some(cost), id @ Some(_)) => {
                    Ok(InterfaceCost { cost, is_automatic: false, template: id })
                }
                _ => Err("its OSPF template has no cost".into()),
            };
            // The first template that matches an interface is the one in force.
            interfaces.entry(name.into()).or_insert(found);
        }
    }
    interfaces
}

fn template_of(change: &CostChange) -> Result<&str> {
    change.template.as_deref().context("an interface has no template")
}

impl RouterOs {
    pub fn new(address: &RouterAddress, settings: &Settings) -> Result<RouterOs> {
        let source = settings.routeros_password.clone();
        let source = source.or_else(|| SecretSource::variable_if_set(PASSWORD_VARIABLE));
        let source = source
            .with_context(|| format!("RouterOS needs routeros_password, or {PASSWORD_VARIABLE}"))?;
        let authority = settings.routeros_authority.as_deref();
        let authority = Secret::read(authority.context("RouterOS needs routeros_authority")?)?;
        Ok(RouterOs {
            client: http::mesh_client(settings.timeout(), Some(authority.expose()))?,
            base: format!("https://{}:{}/rest", address.host, address.port.unwrap_or(443)),
            user: address
                .user
                .clone()
                .context("RouterOS needs a user, as in routeros://USER@HOST")?,
            password: source.read()?,
            revert: None,
        })
    }

    async fn ask(&self, method: Method, path: &str, body: Option<Value>) -> Result<Value> {
        let request = self.client.request(method, format!("{}/{path}", self.base));
        let mut request = request.basic_auth(&self.user, Some(self.password.expose()));
        if let Some(body) = body {
            request = request.json(&body);
        }
        let response = request.send().await.map_err(reqwest::Error::without_url)?;
        let status = response.status();
        let body = http::body(response, MAX_ANSWER_BYTES).await?;
        let answer: Value = serde_json::from_slice(&body).unwrap_or_default();
        match status {
            _ if status.is_success() => Ok(answer),
            StatusCode::UNAUTHORIZED => bail!("it refuses the user or the password"),
            _ => Err(Refused(format!("{status}: {}", printable(field(&answer, "detail")))).into()),
        }
    }

    /// It names the fields that it wants, because the others may hold keys.
    async fn list(&self, path: &str, fields: &str) -> Result<Vec<Value>> {
        match self.ask(Method::GET, &format!("{path}?.proplist={fields}"), None).await? {
            Value::Array(records) => Ok(records),
            _ => bail!("its answer for {path} is no list; RouterOS 7.1 or later is needed"),
        }
    }

    async fn set_cost(&self, change: &CostChange, cost: u32) -> Result<()> {
        let path = format!("{TEMPLATES}/{}", template_of(change)?);
        self.ask(Method::PATCH, &path, Some(json!({"cost": cost.to_string()}))).await.map(drop)
    }

    async fn remove_entry(&self, id: &str) -> Result<()> {
        self.ask(Method::DELETE, &format!("{SCHEDULER}/{id}"), None).await.map(drop)
    }

    /// Replaces the entry of an earlier change that was never confirmed.
    async fn schedule_revert(&self, changes: &[CostChange]) -> Result<String> {
        let entries = self.list(SCHEDULER, ".id,name").await?;
        let earlier = entries.iter().find(|entry| field(entry, "name") == REVERT_NAME);
        if let Some(id) = earlier.and_then(id_of) {
            self.remove_entry(&id).await?;
        }
        let mut script = String::new();
        for change in changes {
            let (id, cost) = (template_of(change)?, change.from);
            script += &format!("/routing ospf interface-template set {id} cost={cost}; ");
        }
        script += &format!("/system scheduler remove [find name={REVERT_NAME}]");
        let entry = json!({"name": REVERT_NAME, "interval": "2m", "on-event": script});
        id_of(&self.ask(Method::PUT, SCHEDULER, Some(entry)).await?).context("the entry has no id")
    }
}

impl Router for RouterOs {
    async fn read(&self) -> Result<Interfaces> {
        let templates = self.list(TEMPLATES, ".id,interfaces,cost,disabled").await?;
        Ok(interfaces_in(&templates, &self.list("routing/ospf/interface", "address,cost").await?))
    }

    async fn try_costs(&mut self, changes: &[CostChange]) -> Result<()> {
        // A router's device mode may forbid the scheduler. Rain is the greater risk then.
        match self.schedule_revert(changes).await {
            Ok(id) => self.revert = Some(id),
            Err(error) if error.is::<Refused>() => {
                tracing::warn!("{} has no timed revert: {error:#}", self.base)
            }
            // The entry may be there although its answer was lost, and must not fire unseen.
            Err(error) => return Err(error),
        }
        for change in changes.iter().filter(|change| change.from != change.to) {
            self.set_cost(change, change.to).await?;
        }
        Ok(())
    }

    async fn confirm(&self) -> Result<()> {
        match &self.revert {
            Some(id) => self.remove_entry(id).await,
            None => Ok(()),
        }
    }

    async fn undo(&self, changes: &[CostChange]) -> Result<()> {
        for change in changes {
            self.set_cost(change, change.from).await?;
        }
        self.confirm().await
    }
}
