//! `stormvane validate`.

use anyhow::Result;
use clap::Args;
use serde::Serialize;

use super::inputs::Net;
use super::text::{ALL_ROWS, Text};
use super::{Output, print};
use crate::devices::trial::{self, Tried};
use crate::files::config::Deployment;
use crate::model::units::counted;

#[derive(Args)]
pub struct Validate {
    /// Also read every radio and router, without changing anything
    #[arg(long)]
    gear: bool,
    #[command(flatten)]
    net: Net,
}

#[derive(Serialize)]
struct ValidateOutput {
    sites: usize,
    gateways: usize,
    agents: usize,
    candidates: usize,
    installed: usize,
    warnings: Vec<String>,
    #[serde(flatten)]
    gear: Option<Gear>,
}

#[derive(Serialize)]
struct Gear {
    devices: Vec<Tried>,
    routers: Vec<Tried>,
}

impl Gear {
    async fn try_all(deployment: &Deployment) -> Result<Gear> {
        let (network, config) = (&deployment.network, &deployment.config);
        let (devices, routers) = tokio::join!(
            trial::try_devices(network, &config.snmp),
            trial::try_routers(network, &config.routers)
        );
        Ok(Gear { devices: devices?, routers })
    }
}

impl Validate {
    pub async fn run(self, json: bool) -> Result<()> {
        let deployment = Deployment::load(self.net.config()?)?;
        let network = &deployment.network;
        let (_keys, warnings) = deployment.prepare_to_serve()?;
        let output = ValidateOutput {
            sites: network.sites().len(),
            gateways: network.gateways().len(),
            agents: network.sites().iter().filter(|site| site.url.is_some()).count(),
            candidates: network.links().len(),
            installed: network.installed().len(),
            warnings,
            gear: if self.gear { Some(Gear::try_all(&deployment).await?) } else { None },
        };
        print(&output, json)
    }
}

fn describe(text: &mut Text, noun: &str, tried: &[Tried]) {
    if tried.is_empty() {
        return text.heading(format!("The files name no {noun}."));
    }
    let (working, faulty): (Vec<&Tried>, Vec<&Tried>) =
        tried.iter().partition(|one| one.problems.is_empty());
    text.heading(format!("{} of {} without problems.", working.len(), counted(tried.len(), noun)));
    let row = |it: &&Tried| {
        vec![it.site.clone(), it.address.clone(), it.found.clone().unwrap_or_default()]
    };
    if !working.is_empty() {
        text.table(&["site", noun, "found"], &Vec::from_iter(working.iter().map(row)), ALL_ROWS);
    }
    for Tried { site, address, problems, .. } in faulty {
        problems
            .iter()
            .for_each(|problem| text.line(format!("Problem: {site}, {address}: {problem}")));
    }
}

impl Output for ValidateOutput {
    fn text(&self) -> String {
        let mut text = Text::new(true);
        text.line(format!(
            "Valid: {} ({}, {}) and {} ({} installed).",
            counted(self.sites, "site"),
            counted(self.gateways, "gateway"),
            counted(self.agents, "agent"),
            counted(self.candidates, "candidate link"),
            self.installed
        ));
        self.warnings.iter().for_each(|warning| text.line(format!("Warning: {warning}")));
        if let Some(Gear { devices, routers }) = &self.gear {
            describe(&mut text, "device", devices);
            describe(&mut text, "router", routers);
        }
        text.finish()
    }
}
