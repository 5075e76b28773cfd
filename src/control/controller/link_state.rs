//! Takes a routing daemon's link state as the reports of the sites that have no agent.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::State;
use crate::control::LinkStateDump;
use crate::control::health::LinkObservation;
use crate::control::polled_ends::Source;
use crate::model::network::{LinkIx, SiteIx};

/// Which sites the link state has, and which it had. They are kept by id.
#[derive(Default)]
pub struct Attendance {
    listed: BTreeSet<String>,
    vanished: BTreeSet<String>,
}

impl Attendance {
    /// Whether the link state had the site, and has it no longer.
    pub fn has_vanished(&self, id: &str) -> bool {
        self.vanished.contains(id)
    }

    /// A dump that shares no site with the last is of another mesh, and says nothing of those sites.
    fn after(&self, dump: &LinkStateDump) -> Attendance {
        let is_same_mesh = !self.listed.is_disjoint(&dump.sites);
        let known = self.vanished.iter().chain(self.listed.iter().filter(|_| is_same_mesh));
        Attendance {
            listed: dump.sites.clone(),
            vanished: known.filter(|&id| !dump.sites.contains(id)).cloned().collect(),
        }
    }
}

impl State {
    pub(super) fn take_link_state(&mut self, dump: &LinkStateDump) {
        self.attendance = Arc::new(self.attendance.after(dump));
        let network = self.managed.network.clone();
        let pairs_up: BTreeSet<[&str; 2]> =
            dump.links_up.iter().map(|[a, b]| [a.as_str(), b.as_str()]).collect();
        let ids = |link: LinkIx| network.links()[link].ends().map(|end| network.id(end));
        let state_of = |link: LinkIx| match pairs_up.contains(&ids(link)) {
            true => self.state_in_a_listed_pair(dump, link),
            false => self.state_of_a_missing_link(dump, link),
        };
        let states = network.link_ixs().filter_map(|link| Some((link, state_of(link)?)));
        for (link, is_up) in states.collect::<Vec<_>>() {
            for site in network.links()[link].ends() {
                // An agent knows its radios better than routing does.
                if self.contacts.status(site).is_none() {
                    self.health.note_report(site, self.now.time);
                    let observation = LinkObservation::new(self.now.time, is_up, None);
                    self.observe(site, link, observation, Source::Other);
                }
            }
        }
    }

    fn is_expected_up(&self, link: LinkIx) -> bool {
        self.observed.is_up(link) || self.health.was_last_down(link)
    }

    /// Whether the link is up, if the dump tells. It has some link up between the same two sites.
    fn state_in_a_listed_pair(&self, dump: &LinkStateDump, ix: LinkIx) -> Option<bool> {
        let (network, link) = (self.network(), &self.network().links()[ix]);
        if !link.is_parallel {
            return Some(true);
        }
        if let Some(&is_up) = dump.parallel_links.get(&network.key(ix)) {
            return (is_up || self.is_expected_up(ix)).then_some(is_up);
        }
        // Most routing daemons do not say which of a pair's links works.
        let pair = network.links_between(link.a, link.b);
        let is_explained = pair.iter().any(|&other| self.observed.is_up(other));
        let is_any_expected = pair.iter().any(|&other| self.health.was_last_down(other));
        let is_news = !is_explained && (self.is_expected_up(ix) || !is_any_expected);
        (self.observed.is_up(ix) || is_news).then_some(true)
    }

    fn state_of_a_missing_link(&self, dump: &LinkStateDump, link: LinkIx) -> Option<bool> {
        if !self.is_expected_up(link) {
            return None;
        }
        let network = self.network();
        let ends = network.links()[link].ends();
        let was_known = |site: SiteIx| self.health.last_report(site).is_some();
        match ends.map(|site| dump.sites.contains(network.id(site))) {
            [true, true] if dump.is_complete => Some(false),
            // It was down only because one end was missing.
            [true, true] => self.health.was_last_down(link).then_some(true),
            [true, false] => (dump.is_complete || was_known(ends[1])).then_some(false),
            [false, true] => (dump.is_complete || was_known(ends[0])).then_some(false),
            // Other sites that vanish together are cut off by a link to one that is still there.
            [false, false] => {
                let has_gateway = ends.iter().any(|&site| network.sites()[site].gateway);
                let have_vanished = ends.map(|site| self.attendance.has_vanished(network.id(site)));
                (has_gateway && have_vanished == [true; 2]).then_some(false)
            }
        }
    }
}
