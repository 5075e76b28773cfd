//! `stormvane check`.

use anyhow::Result;
use clap::Args;
use serde::Serialize;

use super::inputs::{self, Net};
use super::text::Text;
use super::{Output, print};
use crate::model::graph::{Connectivity, Mesh, WeakPoint};
use crate::model::network::{LinkIx, Medium};
use crate::model::units::{Mbps, counted};

#[derive(Args)]
pub struct Check {
    /// List everything, not only the worst
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    net: Net,
}

#[derive(Serialize)]
struct CheckOutput<'a> {
    #[serde(flatten)]
    connectivity: Connectivity,
    counts: Counts,
    weak_points: Vec<WeakPoint>,
    #[serde(skip)]
    mesh: Mesh<'a>,
    #[serde(skip)]
    show_all: bool,
}

/// Of the sites that are built, and the links that are up.
#[derive(Serialize)]
struct Counts {
    sites: usize,
    links: usize,
    radio_links: usize,
    cable_links: usize,
    tunnel_links: usize,
}

impl Counts {
    fn of(mesh: &Mesh) -> Counts {
        let network = mesh.network();
        let count = |medium| {
            mesh.links().filter(|&link| network.links()[link].spec.medium == medium).count()
        };
        Counts {
            sites: network.sites().len(),
            links: mesh.links().count(),
            radio_links: count(Medium::Radio),
            cable_links: count(Medium::Cable),
            tunnel_links: count(Medium::Tunnel),
        }
    }
}

impl Check {
    pub fn run(self, json: bool) -> Result<()> {
        let deployment = inputs::load(self.net.config()?)?;
        let mesh = Mesh::new(&deployment.network, deployment.network.presumed_up());
        let (connectivity, weak_points) = (Connectivity::of(&mesh), WeakPoint::all(&mesh));
        print(
            &CheckOutput {
                connectivity,
                counts: Counts::of(&mesh),
                weak_points,
                mesh,
                show_all: self.all,
            },
            json,
        )
    }
}

impl Output for CheckOutput<'_> {
    fn text(&self) -> String {
        let network = self.mesh.network();
        let mut text = Text::new(self.show_all);
        let gateways = network.gateways().len();
        let sites = counted(network.sites().len(), "site");
        let links = counted(self.mesh.links().count(), "link");
        let Counts { radio_links, cable_links, tunnel_links, .. } = self.counts;
        let media = match cable_links + tunnel_links {
            0 => String::new(),
            _ => format!(
                " ({radio_links} by radio, {}, {})",
                counted(cable_links, "cable"),
                counted(tunnel_links, "tunnel")
            ),
        };
        text.line(format!("{sites} with {} and {links} up{media}", counted(gateways, "gateway")));
        text.line(format!("State: {}", self.connectivity));
        if gateways == 0 {
            text.line(
                "No site is a gateway, so none can reach one. Mark one in the gateway column.",
            );
        }
        if self.mesh.links().next().is_none() {
            text.line(
                "No link is installed. List those that are with --links, or let plan choose some.",
            );
        }
        let has_no_capacity =
            |&link: &LinkIx| network.links()[link].spec.capacity == Some(Mbps(0.0));
        if let Some(link) = self.mesh.links().find(has_no_capacity) {
            text.line(format!(
                "Links with a capacity of 0, such as {}, count as up here, and in no plan.",
                network.name(link)
            ));
        }
        text.weak_points(&self.weak_points, &self.connectivity);
        text.finish()
    }
}
