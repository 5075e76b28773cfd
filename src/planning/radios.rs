//! Which radio of a site serves which link.

use std::collections::BTreeSet;

use super::Strategy;
use super::problem::Problem;
use crate::model::network::{LinkIx, SiteIx};

/// The radio that a link is known to stand on.
fn standing(problem: &Problem, site: SiteIx, ix: LinkIx) -> Option<usize> {
    let link = &problem.network.links()[ix];
    let radio = match problem.in_force.get(&ix) {
        Some(setup) => Some(setup.radios[link.side(site)]),
        None => link.spec.radios[link.side(site)].filter(|_| problem.is_survey),
    };
    radio.filter(|&radio| radio < problem.radios[site] || problem.is_required(ix))
}

fn sees(problem: &Problem, site: SiteIx, radio: usize, link: LinkIx) -> bool {
    let azimuth = problem.network.links()[link].aim(site).azimuth_deg;
    problem.network.sites()[site].sectors.get(radio).is_none_or(|sector| sector.contains(azimuth))
}

/// Whether a link in force must stay on its radio. Only `resilient` minds what moves.
fn is_tied(problem: &Problem, link: LinkIx) -> bool {
    problem.is_required(link) || problem.settings.strategy == Strategy::Resilient
}

/// The radios that could have the link: the one that it stands on, and those that see its peer.
pub fn able_to_serve(problem: &Problem, site: SiteIx, link: LinkIx) -> BTreeSet<usize> {
    let own = standing(problem, site, link);
    let may_move = own.is_none() || !is_tied(problem, link);
    (0..problem.radios[site])
        .filter(|&radio| may_move && sees(problem, site, radio, link))
        .chain(own)
        .collect()
}

/// Whether the site can serve all of `links` at once.
pub fn fit(problem: &Problem, site: SiteIx, links: impl IntoIterator<Item = LinkIx>) -> bool {
    if problem.network.sites()[site].sectors.is_empty() {
        return links.into_iter().count() <= problem.radios[site];
    }
    let links: Vec<LinkIx> = links.into_iter().collect();
    links.len() <= problem.radios[site]
        && Matching::new(problem, site, &links, |link| is_tied(problem, link))
            .radios
            .iter()
            .all(Option::is_some)
}

/// A radio for each of `links`. Those that the site cannot serve get numbers past its last.
pub fn assign(problem: &Problem, site: SiteIx, links: &[LinkIx]) -> Vec<usize> {
    let mut radios = Matching::new(problem, site, links, |_| true).radios;
    if radios.contains(&None) && links.len() <= problem.radios[site] {
        radios = Matching::new(problem, site, links, |link| problem.is_required(link)).radios;
    }
    for (at, &link) in links.iter().enumerate() {
        // A link that must stand does so even where the stated sectors say that it cannot.
        let stands = problem.is_survey || problem.network.links()[link].spec.fixed;
        if radios[at].is_none() {
            let first = if stands { 0 } else { problem.radios[site] };
            radios[at] = (first..).find(|&radio| !radios.contains(&Some(radio)));
        }
    }
    radios.into_iter().flatten().collect()
}

/// A largest matching of links to radios that see them, by augmenting paths.
struct Matching<'a> {
    problem: &'a Problem<'a>,
    site: SiteIx,
    links: &'a [LinkIx],
    radios: Vec<Option<usize>>,
    tied: Vec<bool>,
    in_use: Vec<usize>,
}

impl<'a> Matching<'a> {
    /// Links start on the radios that they stand on, and stay there if `ties` says so.
    fn new(
        problem: &'a Problem,
        site: SiteIx,
        links: &'a [LinkIx],
        ties: impl Fn(LinkIx) -> bool,
    ) -> Self {
        let count = links.len();
        let in_use = problem
            .network
            .links_at(site)
            .iter()
            .filter_map(|&link| standing(problem, site, link))
            .collect();
        let mut matching = Matching {
            problem,
            site,
            links,
            radios: vec![None; count],
            tied: vec![false; count],
            in_use,
        };
        for (at, &link) in links.iter().enumerate() {
            let radio =
                standing(problem, site, link).filter(|&radio| matching.holder(radio).is_none());
            matching.tied[at] = radio.is_some() && ties(link);
            matching.radios[at] = radio;
        }
        for at in 0..count {
            if matching.radios[at].is_none() {
                matching.place(at, &mut vec![false; problem.radios[site]]);
            }
        }
        matching
    }

    fn holder(&self, radio: usize) -> Option<usize> {
        self.radios.iter().position(|&held| held == Some(radio))
    }

    /// Recurses at most once for each of the site's radios.
    fn place(&mut self, at: usize, tried: &mut [bool]) -> bool {
        let (problem, site, link) = (self.problem, self.site, self.links[at]);
        let in_view = (0..tried.len()).filter(|&radio| sees(problem, site, radio, link));
        // A radio that no link in force has lets the new link come up before the old one goes.
        let free = in_view
            .clone()
            .filter(|&radio| self.holder(radio).is_none())
            .min_by_key(|radio| self.in_use.contains(radio));
        let found = free.or_else(|| {
            in_view.into_iter().find(|&radio| {
                !std::mem::replace(&mut tried[radio], true)
                    && self
                        .holder(radio)
                        .is_some_and(|other| !self.tied[other] && self.place(other, tried))
            })
        });
        self.radios[at] = found.or(self.radios[at]);
        found.is_some()
    }
}
