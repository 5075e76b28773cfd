//! Reach and redundancy as constraints. Only what every candidate at once achieves is demanded.

use std::collections::BTreeSet;

use super::model::Model;
use super::program::Relation;
use crate::model::graph::{Blocks, Mesh, Paths, Roots};
use crate::model::network::{LinkIx, PerSite, SiteIx};

/// At least `least` of these links must be set up.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Cut {
    pub links: Vec<LinkIx>,
    pub least: usize,
}

pub struct Cuts<'a> {
    open: Mesh<'a>,
    /// `None` if redundancy is not asked for: the flows then give all the reach that is.
    roots: Option<Roots>,
}

impl<'a> Cuts<'a> {
    pub fn new(model: &Model<'_, 'a>) -> Cuts<'a> {
        let roots =
            model.problem.settings.exact.redundant.then(|| model.problem.roots(&model.open));
        Cuts { open: model.open.clone(), roots }
    }

    /// The candidates that leave `part`, other than to `avoid`.
    fn leaving(&self, part: &[SiteIx], avoid: Option<SiteIx>, least: usize) -> Cut {
        let links = part.iter().flat_map(|&site| self.open.at(site));
        let mut links: Vec<LinkIx> = links
            .filter(|link| !part.contains(&link.1) && Some(link.1) != avoid)
            .map(|link| link.0)
            .collect();
        links.sort_unstable();
        Cut { least: least.min(links.len()), links }
    }

    /// Two links out of each site, and out of each pair. They spare most rounds of solving.
    pub fn add_obvious(&self, model: &mut Model) {
        let Some(roots) = &self.roots else { return };
        let network = self.open.network();
        let blocks = Blocks::of(&self.open, roots);
        let singles = network.site_ixs().map(|site| vec![site]);
        let pairs = self.open.links().map(|link| network.links()[link].ends().to_vec());
        for part in singles.chain(pairs) {
            if part
                .iter()
                .all(|site| !roots.sites().contains(site) && blocks.weak_points(*site) == Some(0))
            {
                model.add_cut(self.leaving(&part, None, 2));
            }
        }
    }

    pub fn broken_by(&self, mesh: &Mesh) -> BTreeSet<Cut> {
        let Some(roots) = &self.roots else { return BTreeSet::new() };
        let mesh = Mesh::new(mesh.network(), mesh.links().filter(|&link| self.open.has(link)));
        let blocks = Blocks::of(&mesh, roots);
        let stranded = mesh.network().site_ixs().filter(|&site| !blocks.reaches(site));
        let islands =
            stranded.map(|site| self.leaving(Paths::hops(&mesh, &[site]).order(), None, 2));
        let cut_sites = blocks.cuts().map(|(site, branch)| self.leaving(branch, Some(site), 1));
        let bridges = blocks.bridges().map(|(_, branch)| self.leaving(branch, None, 2));
        let is_broken =
            |cut: &Cut| cut.links.iter().filter(|&&link| mesh.has(link)).count() < cut.least;
        islands.chain(cut_sites).chain(bridges).filter(is_broken).collect()
    }
}

/// The same demands in a form that needs no rounds, for a program that is solved elsewhere.
///
/// Each site sends as much flow to the roots as can get there by way of different sites and links.
/// A site behind a cut site that no choice avoids sends it to that site instead.
pub fn add_all_as_flows(model: &mut Model) {
    let cuts = Cuts::new(model);
    let Some(roots) = &cuts.roots else { return };
    let (problem, open) = (model.problem, &cuts.open);
    let blocks = Blocks::of(open, roots);
    let gateways = problem.network.gateways();
    let bridged: BTreeSet<SiteIx> = blocks.bridges().map(|(_, branch)| branch[0]).collect();
    // Branches come outermost first, so each site is left with the nearest cut site above it.
    let mut anchor: PerSite<Option<SiteIx>> = problem.network.per_site(None);
    blocks
        .cuts()
        .for_each(|(cut, branch)| branch.iter().for_each(|&site| anchor[site] = Some(cut)));
    let mut first_of_block = std::collections::BTreeMap::new();

    for site in problem.sites().filter(|site| !roots.sites().contains(site)) {
        let reached = Paths::hops(open, &[site]);
        let own_root = || {
            roots.sites().iter().copied().filter(|&root| reached.distance(root).is_some()).collect()
        };
        let sinks: Vec<SiteIx> = anchor[site].map_or_else(own_root, |cut| vec![cut]);
        let is_single =
            anchor[site].is_some() || !(gateways.len() > 1 && gateways.contains(&sinks[0]));
        let amount = if bridged.contains(&site) { 1.0 } else { 2.0 };
        let arcs = model.add_flow(
            &format!("paths{}", site.index()),
            (site, amount),
            &sinks,
            |_| true,
            |_| (0.0, false),
        );
        for other in problem.sites().filter(|other| !(is_single && sinks.contains(other))) {
            let entering = open.at(other).iter().filter_map(|arc| Some((*arcs.get(arc)?, 1.0)));
            model.program.require(entering, Relation::AtMost, 1.0);
        }
        // A lone sink must not be what holds its block together.
        let first = *first_of_block.entry((blocks.block(site), sinks[0])).or_insert(site);
        if is_single && first != site {
            model.add_flow(
                &format!("round{}", site.index()),
                (site, 1.0),
                &[first],
                |other| other != sinks[0],
                |_| (0.0, false),
            );
        }
    }
}
