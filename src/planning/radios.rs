//! Which radio of a site serves which link.

use std::collections::BTreeSet;

use super::Strategy;
use super::problem::Problem;
use crate::model::network::{LinkIx, SiteIx};

/// The radio that a link is known to use at this site.
fn current_radio(problem: &Problem, site: SiteIx, ix: LinkIx) -> Option<usize> {
    let link = &problem.network.links()[ix];
    let radio = match problem.is_in_force[ix] {
        true => Some(problem.in_force[&ix].radios[link.side(site)]),
        false => link.spec.radios[link.side(site)].filter(|_| problem.describes_existing),
    };
    radio.filter(|&radio| radio < problem.radios[site] || problem.is_required(ix))
}

fn can_point(problem: &Problem, site: SiteIx, radio: usize, link: LinkIx) -> bool {
    let azimuth = problem.network.links()[link].aim(site).azimuth_deg;
    problem.network.sites()[site]
        .fields_of_view
        .get(radio)
        .is_none_or(|sector| sector.contains(azimuth))
}

/// Whether a link in force must stay on its radio. Only `resilient` avoids needless moves.
fn keeps_its_radio(problem: &Problem, link: LinkIx) -> bool {
    problem.is_required(link) || problem.settings.strategy == Strategy::Resilient
}

/// The radios that could serve the link: its current one, and those that can point at its peer.
pub fn able_to_serve(problem: &Problem, site: SiteIx, link: LinkIx) -> BTreeSet<usize> {
    let own = current_radio(problem, site, link);
    let may_move = own.is_none() || !keeps_its_radio(problem, link);
    (0..problem.radios[site])
        .filter(|&radio| may_move && can_point(problem, site, radio, link))
        .chain(own)
        .collect()
}

/// Whether the site can serve all of `links` at once.
pub fn fit(problem: &Problem, site: SiteIx, links: impl IntoIterator<Item = LinkIx>) -> bool {
    let links = links.into_iter().filter(|&link| problem.network.links()[link].takes_radio(site));
    if problem.turns_freely[site] {
        return links.count() <= problem.radios[site];
    }
    let links: Vec<LinkIx> = links.collect();
    let is_locked = |link: LinkIx| keeps_its_radio(problem, link);
    links.len() <= problem.radios[site]
        && !Matching::new(problem, site, &links, is_locked).radios.contains(&None)
}

/// A radio for each of `links`, which must all take one. Those that the site cannot serve get numbers past its last.
pub fn assign(problem: &Problem, site: SiteIx, links: &[LinkIx]) -> Vec<usize> {
    let mut radios = Matching::new(problem, site, links, |_| true).radios;
    if radios.contains(&None) && links.len() <= problem.radios[site] {
        radios = Matching::new(problem, site, links, |link| problem.is_required(link)).radios;
    }
    for (index, &link) in links.iter().enumerate() {
        // A link that is known to be up gets a real radio, even if the stated sectors rule it out.
        let is_known_up = problem.describes_existing || problem.network.links()[link].is_fixed();
        if radios[index].is_none() {
            let first = if is_known_up { 0 } else { problem.radios[site] };
            radios[index] = (first..).find(|&radio| !radios.contains(&Some(radio)));
        }
    }
    radios.into_iter().flatten().collect()
}

/// A maximum matching of links to radios that can point along them, by augmenting paths.
struct Matching<'a> {
    problem: &'a Problem<'a>,
    site: SiteIx,
    links: &'a [LinkIx],
    /// The radio of each of `links`, if it has one.
    radios: Vec<Option<usize>>,
    /// Whether each of `links` must stay on its radio.
    is_locked: Vec<bool>,
    /// The radios that serve a link today.
    in_use: Vec<usize>,
}

impl<'a> Matching<'a> {
    /// Links start on their current radios, and stay there if `is_locked` says so.
    fn new(
        problem: &'a Problem,
        site: SiteIx,
        links: &'a [LinkIx],
        is_locked: impl Fn(LinkIx) -> bool,
    ) -> Self {
        let count = links.len();
        let in_use = problem
            .network
            .links_at(site)
            .iter()
            .filter_map(|&link| current_radio(problem, site, link))
            .collect();
        let mut matching = Matching {
            problem,
            site,
            links,
            radios: vec![None; count],
            is_locked: vec![false; count],
            in_use,
        };
        for (index, &link) in links.iter().enumerate() {
            let radio = current_radio(problem, site, link)
                .filter(|&radio| matching.holder(radio).is_none());
            matching.is_locked[index] = radio.is_some() && is_locked(link);
            matching.radios[index] = radio;
        }
        for index in 0..count {
            if matching.radios[index].is_none() {
                matching.place(index, &mut vec![false; problem.radios[site]]);
            }
        }
        matching
    }

    fn holder(&self, radio: usize) -> Option<usize> {
        self.radios.iter().position(|&held| held == Some(radio))
    }

    /// Finds a radio for one link, if need be by moving other links. It recurses at most once for
    /// each of the site's radios.
    fn place(&mut self, index: usize, tried: &mut [bool]) -> bool {
        let (problem, site, link) = (self.problem, self.site, self.links[index]);
        let in_view = (0..tried.len()).filter(|&radio| can_point(problem, site, radio, link));
        // Prefer a radio that is idle today. That lets the new link come up before the old one goes.
        let free = in_view
            .clone()
            .filter(|&radio| self.holder(radio).is_none())
            .min_by_key(|radio| self.in_use.contains(radio));
        let found = free.or_else(|| in_view.into_iter().find(|&radio| self.vacate(radio, tried)));
        self.radios[index] = found.or(self.radios[index]);
        found.is_some()
    }

    /// Tries to move the link that holds `radio` to another one.
    fn vacate(&mut self, radio: usize, tried: &mut [bool]) -> bool {
        if std::mem::replace(&mut tried[radio], true) {
            return false;
        }
        self.holder(radio)
            .is_some_and(|holder| !self.is_locked[holder] && self.place(holder, tried))
    }
}
