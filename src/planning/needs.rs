//! Dong and Bejerano's question for a given network: how many radios does each site need?

use serde::Serialize;

use super::backlinks::{self, Variant};
use super::problem::Problem;
use super::{Alignment, Input, Rules, resilient};
use crate::model::graph::{Blocks, Connectivity, Mesh, Roots};
use crate::model::network::{LinkIx, LinkKey, Network, PerSite, Site, SiteIx};

#[derive(Debug, Serialize)]
pub struct Needs {
    /// The best that the candidates allow, which these radios reach.
    #[serde(flatten)]
    pub connectivity: Connectivity,
    pub sites: Vec<Need>,
    /// A mesh that achieves it.
    pub links: Vec<LinkKey>,
}

#[derive(Debug, Serialize)]
pub struct Need {
    pub site: String,
    /// The number that the sites file states.
    pub radios: Option<usize>,
    /// This many are enough.
    pub needed: usize,
    /// No mesh does with fewer.
    pub at_least: usize,
}

impl Needs {
    /// The fewest radios that were found to give the best connectivity that the candidates allow.
    pub fn of(input: Input) -> Needs {
        let no_links = Alignment::new();
        let rules = Rules { radios: None, ..input.rules.clone() };
        let unlimited = with_radios(input.network, |site| input.network.links_at(site).len());
        let problem = Problem::new(Input {
            network: &unlimited,
            rules: &rules,
            in_force: &no_links,
            ..input
        });
        let candidates = problem.candidates();
        let roots = problem.roots(&candidates);
        let min_radios = lower_bounds(&problem, &candidates, &roots);
        let mesh = leanest_mesh(&problem, &candidates, &roots, &min_radios);

        let need = |(ix, site): (SiteIx, &Site)| Need {
            site: site.id.clone(),
            radios: site.radios,
            needed: mesh.radios_in_use(ix),
            at_least: min_radios[ix],
        };
        Needs {
            connectivity: Connectivity::of(&mesh),
            sites: input.network.sites().iter_enumerated().map(need).collect(),
            links: mesh.links().map(|link| unlimited.key(link)).collect(),
        }
    }
}

/// Gives every site the same number of radios, or its lower bound if that is more, and raises the
/// number until a mesh is as well connected as the candidates. SRA's mesh always is, so it is the
/// fallback and ends the search.
fn leanest_mesh<'a>(
    problem: &Problem<'a>,
    candidates: &Mesh<'a>,
    roots: &Roots,
    min_radios: &PerSite<usize>,
) -> Mesh<'a> {
    let mut fallback = backlinks::sparse(problem, candidates, roots, Variant::Sra);
    problem.required().links().for_each(|link| fallback.set(link, true));
    drop_spare_links(problem, &mut fallback, roots);
    let above_bound =
        problem.sites().filter(|&site| fallback.radios_in_use(site) > min_radios[site]);
    let fallback_radios = above_bound.map(|site| fallback.radios_in_use(site)).max().unwrap_or(0);

    let unavoidable = fault_counts(problem, candidates, roots);
    for radios in 2..fallback_radios {
        let network = with_radios(problem.network, |site| min_radios[site].max(radios));
        let limited = Problem::new(Input { network: &network, ..**problem });
        let mut mesh = Mesh::new(problem.network, resilient::choose(&limited).links());
        if fault_counts(problem, &mesh, roots) == unavoidable {
            drop_spare_links(problem, &mut mesh, roots);
            return mesh;
        }
    }
    fallback
}

/// The network with the given number of freely turning radios at each site.
fn with_radios(network: &Network, radios: impl Fn(SiteIx) -> usize) -> Network {
    network.clone().with_sites(|ix, site| {
        site.radios = Some(radios(ix));
        site.fields_of_view.clear();
    })
}

/// The numbers of unreachable sites, of branches behind cut sites, and of bridges.
fn fault_counts(problem: &Problem, mesh: &Mesh, roots: &Roots) -> [usize; 3] {
    let mut blocks = Blocks::default();
    blocks.search(mesh, roots, |link| !problem.unreliable[link]);
    [
        problem.sites().filter(|&site| !blocks.reaches(site)).count(),
        blocks.cuts().count(),
        blocks.bridges().count(),
    ]
}

/// Drops each link that protects nothing, starting at the sites with the most links.
fn drop_spare_links(problem: &Problem, mesh: &mut Mesh, roots: &Roots) {
    let best = fault_counts(problem, mesh, roots);
    let mut links: Vec<LinkIx> = mesh.links().filter(|&link| !problem.is_required(link)).collect();
    let degrees = |mesh: &Mesh, link: LinkIx| {
        problem.network.links()[link].ends().map(|end| mesh.radios_in_use(end))
    };
    links.sort_by_key(|&link| std::cmp::Reverse(degrees(mesh, link).into_iter().max()));
    for link in links {
        mesh.set(link, false);
        if fault_counts(problem, mesh, roots) != best {
            mesh.set(link, true);
        }
    }
}

/// A site needs two links into each block that it belongs to, and one for each bridge.
fn lower_bounds(problem: &Problem, candidates: &Mesh, roots: &Roots) -> PerSite<usize> {
    let blocks = Blocks::of(candidates, roots);
    let mut uplinks = problem.network.per_site(2usize);
    blocks.bridges().for_each(|(_, branch)| uplinks[branch[0]] = 1);
    let mut min_radios = uplinks.clone();
    roots.sites().iter().for_each(|&root| min_radios[root] = 0);
    blocks.cuts().for_each(|(site, branch)| min_radios[site] += uplinks[branch[0]]);
    let required = problem.required();
    let bound = |site: SiteIx| {
        let need_no_radio = candidates.degree(site) - candidates.radios_in_use(site);
        min_radios[site].saturating_sub(need_no_radio).max(required.radios_in_use(site))
    };
    problem.sites().map(bound).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::planning::Strategy;
    use crate::planning::testing::{Case, small_problem};
    use crate::testing::{check_property, generated};

    #[test]
    fn the_busiest_site_needs_what_brute_force_finds_and_no_bound_is_too_high() {
        check_property(30, generated(small_problem), |network| {
            let case = Case::new(network, Strategy::Resilient);
            let (network, needs) = (&case.network, Needs::of(case.input()));
            let count = network.links().len();
            let problem = Problem::new(case.input());
            let all = Mesh::new(network, network.link_ixs());
            let roots = problem.roots(&all);
            assert_eq!(needs.connectivity, Connectivity::of(&all));
            let meshes = (0u32..1 << count).map(|set| {
                Mesh::new(network, network.link_ixs().filter(|link| set >> link.index() & 1 == 1))
            });
            let best = fault_counts(&problem, &all, &roots);
            let sufficient: Vec<Mesh> =
                meshes.filter(|mesh| fault_counts(&problem, mesh, &roots) == best).collect();
            let busiest = needs.sites.iter().map(|need| need.needed).max().unwrap();
            assert_eq!(
                busiest.max(2),
                sufficient.iter().map(Mesh::max_degree).min().unwrap().max(2)
            );
            for (site, need) in network.site_ixs().zip(&needs.sites) {
                assert!(sufficient.iter().all(|mesh| mesh.degree(site) >= need.at_least));
            }
        });
    }
}
