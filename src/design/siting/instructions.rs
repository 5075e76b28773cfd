//! The advice as it is shown to staff and served by the API.

use serde::Serialize;
use utoipa::ToSchema;

use super::coverage::Coverage;
use super::ranking::Gain;
use crate::model::geo::{Point, Position};
use crate::model::graph::Connectivity;
use crate::model::network::{LinkIx, Network, PerSite};
use crate::model::units::{Metres, round};

#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Advice {
    /// The candidate sites to build.
    pub add: Vec<String>,
    /// Every station to build, at a candidate site or a free position.
    pub stations: Vec<Station>,
    /// Listed links between existing sites, which need one more radio at an end.
    pub radios: Vec<NewLink>,
    /// Links that the files do not list, the best first. Each needs a line-of-sight survey.
    pub new_links: Vec<NewLink>,
    /// The number of iterations of the search at free positions.
    pub iterations: usize,
    /// Whether no fewer candidate sites would do.
    pub proven_fewest: bool,
    /// The state of the mesh once everything is built.
    #[serde(flatten)]
    pub connectivity: Connectivity,
    pub coverage: Option<Coverage>,
    /// The same in words, one step each.
    pub instructions: Vec<String>,
    /// What limits the advice.
    pub notes: Vec<String>,
    /// The mesh that results.
    #[serde(skip)]
    pub links: Vec<[Point; 2]>,
}

#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Station {
    pub id: String,
    #[serde(flatten)]
    pub position: Position,
    pub links_to: Vec<String>,
    /// The existing sites among those that have no radio to spare.
    pub radio_at: Vec<String>,
    /// What would be lost without it.
    #[serde(flatten)]
    pub gain: Gain,
}

#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct NewLink {
    pub a: String,
    pub b: String,
    pub length_m: Metres,
    /// The ends that have no radio to spare.
    pub radio_at: Vec<String>,
    pub needs_survey: bool,
    /// What it gains beyond the links before it.
    #[serde(flatten)]
    pub gain: Gain,
}

impl NewLink {
    pub(super) fn of(
        network: &Network,
        link: LinkIx,
        names: &PerSite<String>,
        gain: Gain,
    ) -> NewLink {
        let link = &network.links()[link];
        let [a, b] = link.ends().map(|end| names[end].clone());
        NewLink {
            a,
            b,
            length_m: Metres(round(link.line.length.0, 0)),
            radio_at: Vec::new(),
            needs_survey: true,
            gain,
        }
    }

    fn instruction(&self) -> String {
        let NewLink { a, b, length_m, radio_at, needs_survey, gain } = self;
        let action = if *needs_survey { "Survey the line of sight, then link" } else { "Link" };
        format!(
            "{action} {a} and {b} ({length_m:.0}): it {}.{}",
            benefit(gain),
            radios_to_add(radio_at)
        )
    }
}

impl Advice {
    /// One instruction for each station and each link.
    pub(super) fn in_words(&self) -> Vec<String> {
        let stations = self.stations.iter().map(Station::instruction);
        let links = self.radios.iter().chain(&self.new_links).map(NewLink::instruction);
        stations.chain(links).collect()
    }
}

impl Station {
    fn instruction(&self) -> String {
        let Station { id, position, links_to, radio_at, gain } = self;
        let links = if links_to.is_empty() {
            String::new()
        } else {
            format!(", linked to {}", links_to.join(", "))
        };
        format!("Build {id} at {position}{links}: it {}.{}", benefit(gain), radios_to_add(radio_at))
    }
}

fn benefit(gain: &Gain) -> String {
    let words = gain.in_words();
    if words.is_empty() { "gives the other stations a second path".into() } else { words }
}

fn radios_to_add(sites: &[String]) -> String {
    match sites {
        [] => String::new(),
        _ => format!(" Add a radio at {}.", sites.join(" and one at ")),
    }
}
