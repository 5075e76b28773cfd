//! Which of a pair's links should carry its traffic in dry weather, and which only stand by.

use std::collections::BTreeMap;

use super::Budget;
use crate::model::network::{LinkIx, Network, PerLink};

/// A backup costs as much as this many hops. Traffic then prefers two hops over main links, and
/// still leaves a main link that the radar expects to fail, which costs two and a half.
pub const BACKUP_HOPS: f64 = 2.2;

/// Each backup link, with the main link of its pair.
///
/// The main link is a cable if there is one, and a tunnel only if there is nothing else. Of radio
/// links it is the one with the most capacity, if the files give that for all, and otherwise the one
/// with the highest frequency. Links that tie are all main links.
pub fn backups(network: &Network, budgets: &PerLink<Budget>) -> BTreeMap<LinkIx, LinkIx> {
    let links = network.links();
    let is_option =
        |&link: &LinkIx| links[link].is_parallel && links[link].why_out_of_service().is_none();
    let parallel: Vec<LinkIx> = network.link_ixs().filter(is_option).collect();
    let mut backups = BTreeMap::new();
    for pair in parallel.chunk_by(|&one, &other| links[one].ends() == links[other].ends()) {
        let has_capacities = pair.iter().all(|&link| links[link].spec.given_capacity().is_some());
        let merit = |&link: &LinkIx| {
            let spec = &links[link].spec;
            let speed = match spec.given_capacity().filter(|_| has_capacities) {
                Some(capacity) => capacity.0,
                None => budgets[link].frequency_ghz(),
            };
            (spec.installed != Some(false), std::cmp::Reverse(spec.medium), speed.to_bits())
        };
        let Some(main) = pair.iter().copied().max_by_key(merit) else { continue };
        backups.extend(
            pair.iter().filter(|link| merit(link) < merit(&main)).map(|&link| (link, main)),
        );
    }
    backups
}
