//! What operators have commanded. It outranks the network files and the controller's own choices.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::protocol::LinkRule;
use crate::model::network::{LinkKey, Network};
use crate::planning::Rules;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Overrides {
    links: Vec<(LinkKey, LinkRule)>,
    maintenance: BTreeMap<String, bool>,
    /// The plan that the rollout was last given.
    followed: Option<i64>,
    /// Whether an operator went back to that plan, so that newer ones wait for a resume.
    restored: bool,
}

impl Overrides {
    pub fn set_link_rule(&mut self, link: LinkKey, rule: LinkRule) {
        self.links.retain(|(known, _)| *known != link);
        self.links.push((link, rule));
    }

    pub fn set_maintenance(&mut self, site: String, on: bool) {
        self.maintenance.insert(site, on);
    }

    pub fn follow(&mut self, plan: i64) {
        (self.followed, self.restored) = (Some(plan), false);
    }

    pub fn restore(&mut self, plan: i64) {
        (self.followed, self.restored) = (Some(plan), true);
    }

    /// Lets newer plans through again. Returns whether they had been waiting.
    pub fn resume(&mut self) -> bool {
        std::mem::take(&mut self.restored)
    }

    pub fn followed_plan(&self) -> Option<i64> {
        self.followed
    }

    pub fn restored_plan(&self) -> Option<i64> {
        self.followed.filter(|_| self.restored)
    }

    /// The rules of the files, with these overrides applied.
    pub fn rules(&self, network: &Network) -> Rules {
        let mut rules = Rules::of(network);
        for (key, rule) in &self.links {
            let Some(link) = network.find_key(key) else { continue };
            set_member(&mut rules.pinned, link, *rule == LinkRule::Pinned);
            set_member(&mut rules.forbidden, link, *rule == LinkRule::Forbidden);
        }
        for (id, &on) in &self.maintenance {
            let Some(site) = network.find(id) else { continue };
            set_member(&mut rules.maintenance, site, on);
        }
        rules
    }
}

fn set_member<T: Ord>(set: &mut BTreeSet<T>, item: T, is_member: bool) {
    if is_member {
        set.insert(item);
    } else {
        set.remove(&item);
    }
}
