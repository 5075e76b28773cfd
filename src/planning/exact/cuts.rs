//! Reach and redundancy as constraints. Only what every candidate at once achieves is demanded.

use std::collections::{BTreeMap, BTreeSet};

use super::formulation::Formulation;
use super::program::Relation;
use crate::model::graph::{Blocks, Mesh, Paths, Roots};
use crate::model::network::{LinkIx, Network, PerSite, SiteIx};

/// At least `min_links` of these links must be set up.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Cut {
    pub links: Vec<LinkIx>,
    pub min_links: usize,
}

pub struct Cuts<'a> {
    usable: Mesh<'a>,
    /// `None` if redundancy is not asked for. The flows then ensure all the reach that is needed.
    roots: Option<Roots>,
}

impl<'a> Cuts<'a> {
    pub fn new(formulation: &Formulation<'_, 'a>) -> Cuts<'a> {
        let roots = formulation
            .problem
            .settings
            .exact
            .redundant
            .then(|| formulation.problem.roots(&formulation.usable));
        Cuts { usable: formulation.usable.clone(), roots }
    }

    /// Asks for `min_links` of the links that leave `part` other than to `avoid`, or for all there are.
    fn leaving(&self, part: &[SiteIx], avoid: Option<SiteIx>, min_links: usize) -> Cut {
        let links = part.iter().flat_map(|&site| self.usable.at(site));
        let mut links: Vec<LinkIx> = links
            .filter(|&&(_, peer)| !part.contains(&peer) && Some(peer) != avoid)
            .map(|&(link, _)| link)
            .collect();
        links.sort_unstable();
        Cut { min_links: min_links.min(links.len()), links }
    }

    /// Asks for two links out of each site and each linked pair, which saves most rounds of solving.
    pub fn add_obvious(&self, formulation: &mut Formulation) {
        let Some(roots) = &self.roots else { return };
        let network = self.usable.network();
        let blocks = Blocks::of(&self.usable, roots);
        let singles = network.site_ixs().map(|site| vec![site]);
        let pairs = self.usable.links().map(|link| network.links()[link].ends().to_vec());
        let can_be_redundant =
            |&site: &SiteIx| !roots.sites().contains(&site) && blocks.weak_points(site) == Some(0);
        for part in singles.chain(pairs) {
            if part.iter().all(can_be_redundant) {
                formulation.add_cut(self.leaving(&part, None, 2));
            }
        }
    }

    pub fn broken_by(&self, mesh: &Mesh) -> BTreeSet<Cut> {
        let Some(roots) = &self.roots else { return BTreeSet::new() };
        let mesh = Mesh::new(mesh.network(), mesh.links().filter(|&link| self.usable.has(link)));
        let blocks = Blocks::of(&mesh, roots);
        let stranded = mesh.network().site_ixs().filter(|&site| !blocks.reaches(site));
        let islands =
            stranded.map(|site| self.leaving(Paths::hops(&mesh, &[site]).order(), None, 2));
        let cut_sites = blocks.cuts().map(|(site, branch)| self.leaving(branch, Some(site), 1));
        let bridges = blocks.bridges().map(|(_, branch)| self.leaving(branch, None, 2));
        let is_broken =
            |cut: &Cut| cut.links.iter().filter(|&&link| mesh.has(link)).count() < cut.min_links;
        islands.chain(cut_sites).chain(bridges).filter(is_broken).collect()
    }
}

/// Adds the same constraints in a form that needs no rounds, for a program that is solved elsewhere.
///
/// Each site sends as much flow to the roots as can get there by way of different sites and links.
/// A site behind a cut site that no choice avoids sends it to that site instead.
pub fn add_all_as_flows(formulation: &mut Formulation) {
    let cuts = Cuts::new(formulation);
    let Some(roots) = &cuts.roots else { return };
    let (problem, usable) = (formulation.problem, &cuts.usable);
    let blocks = Blocks::of(usable, roots);
    let gateways = problem.network.gateways();
    let bridged: BTreeSet<SiteIx> = blocks.bridges().map(|(_, branch)| branch[0]).collect();
    let cut_site_above = nearest_cut_sites(&blocks, problem.network);
    let free_of_charge = |_: LinkIx| (0.0, false);
    let mut first_of_block = BTreeMap::new();

    for site in problem.sites().filter(|site| !roots.sites().contains(site)) {
        let sinks = match cut_site_above[site] {
            Some(cut_site) => vec![cut_site],
            None => reachable_roots(usable, roots, site),
        };
        let ends_at_joined_gateways =
            cut_site_above[site].is_none() && gateways.len() > 1 && gateways.contains(&sinks[0]);
        let has_lone_sink = !ends_at_joined_gateways;
        let paths = if bridged.contains(&site) { 1.0 } else { 2.0 };
        let name = format!("paths{}", site.index());
        let arcs = formulation.add_flow(&name, (site, paths), &sinks, |_| true, free_of_charge);

        // The paths share no site, other than a lone sink.
        for other in problem.sites().filter(|other| !(has_lone_sink && sinks.contains(other))) {
            let entering = usable.at(other).iter().filter_map(|arc| Some((*arcs.get(arc)?, 1.0)));
            formulation.program.require(entering, Relation::AtMost, 1.0);
        }
        // A lone sink must not be what holds its block together, so each site of the block must
        // also reach the block's first site without it.
        let first = *first_of_block.entry((blocks.block(site), sinks[0])).or_insert(site);
        if has_lone_sink && first != site {
            let name = format!("round{}", site.index());
            let avoids_sink = |other: SiteIx| other != sinks[0];
            formulation.add_flow(&name, (site, 1.0), &[first], avoids_sink, free_of_charge);
        }
    }
}

/// For each site, the first cut site on its way to the roots.
fn nearest_cut_sites(blocks: &Blocks, network: &Network) -> PerSite<Option<SiteIx>> {
    let mut nearest = network.per_site(None);
    // Outer branches come first, so inner ones overwrite them.
    for (cut_site, branch) in blocks.cuts() {
        for &site in branch {
            nearest[site] = Some(cut_site);
        }
    }
    nearest
}

fn reachable_roots(mesh: &Mesh, roots: &Roots, site: SiteIx) -> Vec<SiteIx> {
    let paths = Paths::hops(mesh, &[site]);
    roots.sites().iter().copied().filter(|&root| paths.distance(root).is_some()).collect()
}
