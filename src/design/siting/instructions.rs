//! The advice as it is shown to staff and served by the API.

use serde::Serialize;
use utoipa::ToSchema;

use super::coverage::Coverage;
use super::ranking::Gain;
use crate::model::geo::{Point, Position};
use crate::model::graph::Connectivity;
use crate::model::network::{Network, PerSite, SiteIx};
use crate::model::units::{Metres, round};

#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Advice {
    /// The candidate sites to build.
    pub add: Vec<String>,
    /// Every station to build, at a candidate site or a free position.
    pub stations: Vec<Station>,
    /// Listed links between existing sites, which need one more radio at an end.
    pub radios: Vec<NewLink>,
    /// Links that the files do not list, the best first. Without terrain, each needs a survey.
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
    /// How far an unlisted link stays above the terrain, where there is a model of that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clearance_m: Option<f32>,
    /// What it gains beyond the links before it.
    #[serde(flatten)]
    pub gain: Gain,
}

impl NewLink {
    pub(super) fn of(
        network: &Network,
        ends: [SiteIx; 2],
        names: &PerSite<String>,
        gain: Gain,
    ) -> NewLink {
        let [a, b] = ends.map(|end| names[end].clone());
        NewLink {
            a,
            b,
            length_m: Metres(round(network.sightline(ends[0], ends[1]).length.0, 0)),
            radio_at: Vec::new(),
            needs_survey: false,
            clearance_m: None,
            gain,
        }
    }

    fn instruction(&self) -> String {
        let NewLink { a, b, length_m, radio_at, needs_survey, clearance_m, gain } = self;
        let action = if *needs_survey { "Survey the line of sight, then link" } else { "Link" };
        let clearance = clearance_m
            .map(|metres| format!(", {metres:.1} m above the terrain"))
            .unwrap_or_default();
        format!(
            "{action} {a} and {b} ({length_m:.0}{clearance}): it {}.{}",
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
