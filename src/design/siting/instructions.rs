//! Advice as the staff and the API get it.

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
    /// Listed links between sites that stand, which take one more radio at an end.
    pub radios: Vec<NewLink>,
    /// Links that the files do not list, the best first. Each needs a line-of-sight survey.
    pub new_links: Vec<NewLink>,
    /// Of the search at free positions.
    pub iterations: usize,
    /// Whether no fewer candidate sites would do.
    pub proven_fewest: bool,
    /// What remains once all that is built.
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
    /// Those of them that stand and have no radio to spare.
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
    /// What it adds to those before it.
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
}

impl Advice {
    pub(super) fn in_words(&self) -> Vec<String> {
        let mends = |gain: &Gain| {
            Some(gain.in_words())
                .filter(|words| !words.is_empty())
                .unwrap_or("gives the other stations a second path".into())
        };
        let radios = |at: &[String]| match at {
            [] => String::new(),
            _ => format!(" Add a radio at {}.", at.join(" and one at ")),
        };
        let stations =
            self.stations.iter().map(|Station { id, position, links_to, radio_at, gain }| {
                let links = if links_to.is_empty() {
                    String::new()
                } else {
                    format!(", linked to {}", links_to.join(", "))
                };
                format!("Build {id} at {position}{links}: it {}.{}", mends(gain), radios(radio_at))
            });
        let links = self.radios.iter().chain(&self.new_links).map(
            |NewLink { a, b, length_m, radio_at, needs_survey, gain }| {
                let first =
                    if *needs_survey { "Survey the line of sight, then link" } else { "Link" };
                format!(
                    "{first} {a} and {b} ({length_m:.0}): it {}.{}",
                    mends(gain),
                    radios(radio_at)
                )
            },
        );
        stations.chain(links).collect()
    }
}
