//! Dong and Bejerano's question for a given network: how many radios does each site need?

use serde::Serialize;

use super::backlinks::{self, Variant};
use super::problem::Problem;
use super::{Alignment, Input, Rules, resilient};
use crate::model::graph::{Blocks, Connectivity, Mesh, Roots};
use crate::model::network::{LinkIx, PerSite, SiteIx};

#[derive(Debug, Serialize)]
pub struct Needs {
    /// The best that the candidates allow, which these radios reach.
    #[serde(flatten)]
    pub connectivity: Connectivity,
    pub sites: Vec<Need>,
    /// A mesh that shows it.
    pub links: Vec<[String; 2]>,
}

#[derive(Debug, Serialize)]
pub struct Need {
    pub site: String,
    /// As the sites file has it.
    pub radios: Option<usize>,
    /// These are enough.
    pub needed: usize,
    /// No mesh does with fewer.
    pub at_least: usize,
}

impl Needs {
    /// Gives every site the same allowance, or what it provably needs if that is more, and raises
    /// it until a mesh is found. SRA's mesh, which always exists, ends the search.
    pub fn of(input: Input) -> Needs {
        let (no_links, rules) = (Alignment::new(), Rules { radios: None, ..input.rules.clone() });
        let with_radios = |radios: &dyn Fn(SiteIx) -> usize| {
            input
                .network
                .clone()
                .with_sites(|ix, site| (site.radios, site.sectors) = (Some(radios(ix)), Vec::new()))
        };
        let ample = with_radios(&|site| input.network.links_at(site).len());
        let problem =
            Problem::new(Input { network: &ample, rules: &rules, in_force: &no_links, ..input });
        let candidates = problem.candidates();
        let roots = problem.roots(&candidates);
        let best = weak_points(&problem, &candidates, &roots);
        let least = lower_bounds(&problem, &candidates, &roots);

        let mut mesh = backlinks::sparse(&problem, &candidates, &roots, Variant::Sra);
        problem.required().links().for_each(|link| mesh.set(link, true));
        thin(&problem, &mut mesh, &roots);
        let above_least = problem.sites().filter(|&site| mesh.degree(site) > least[site]);
        for allowance in 2..above_least.map(|site| mesh.degree(site)).max().unwrap_or(0) {
            let network = with_radios(&|site| least[site].max(allowance));
            let tighter = Problem::new(Input { network: &network, ..*problem });
            let mut found = Mesh::new(&ample, resilient::choose(&tighter).links());
            if weak_points(&problem, &found, &roots) == best {
                thin(&problem, &mut found, &roots);
                mesh = found;
                break;
            }
        }
        let need = |(ix, site): (SiteIx, &crate::model::network::Site)| Need {
            site: site.id.clone(),
            radios: site.radios,
            needed: mesh.degree(ix),
            at_least: least[ix],
        };
        Needs {
            connectivity: Connectivity::of(&mesh),
            sites: input.network.sites().iter_enumerated().map(need).collect(),
            links: mesh.links().map(|link| ample.ids(link)).collect(),
        }
    }
}

/// The unreachable sites, the branches behind cut sites, and the bridges.
fn weak_points(problem: &Problem, mesh: &Mesh, roots: &Roots) -> [usize; 3] {
    let mut blocks = Blocks::default();
    blocks.search(mesh, roots, |link| !problem.shunned[link]);
    [
        problem.sites().filter(|&site| !blocks.reaches(site)).count(),
        blocks.cuts().count(),
        blocks.bridges().count(),
    ]
}

/// Drops each link that protects nothing, first those at the sites with the most.
fn thin(problem: &Problem, mesh: &mut Mesh, roots: &Roots) {
    let best = weak_points(problem, mesh, roots);
    let mut links: Vec<LinkIx> = mesh.links().filter(|&link| !problem.is_required(link)).collect();
    let degrees = |mesh: &Mesh, link: LinkIx| {
        problem.network.links()[link].ends().map(|end| mesh.degree(end))
    };
    links.sort_by_key(|&link| std::cmp::Reverse(degrees(mesh, link).into_iter().max()));
    for link in links {
        mesh.set(link, false);
        if weak_points(problem, mesh, roots) != best {
            mesh.set(link, true);
        }
    }
}

/// A site needs two links into each block that it belongs to, and one for each bridge.
fn lower_bounds(problem: &Problem, candidates: &Mesh, roots: &Roots) -> PerSite<usize> {
    let blocks = Blocks::of(candidates, roots);
    let mut links_up = problem.network.per_site(2);
    blocks.bridges().for_each(|(_, branch)| links_up[branch[0]] = 1);
    let mut least = links_up.clone();
    roots.sites().iter().for_each(|&root| least[root] = 0);
    blocks.cuts().for_each(|(site, branch)| least[site] += links_up[branch[0]]);
    let required = problem.required();
    problem.sites().map(|site| least[site].max(required.degree(site))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::planning::Strategy;
    use crate::planning::testing::{Case, small_problem};

    #[test]
    fn the_busiest_site_needs_what_brute_force_finds_and_no_bound_is_too_high() {
        let mut rng = fastrand::Rng::with_seed(14);
        for _ in 0..40 {
            let case = Case::new(small_problem(&mut rng), Strategy::Resilient);
            let (network, needs) = (&case.network, Needs::of(case.input()));
            let count = network.links().len();
            let problem = Problem::new(case.input());
            let all = Mesh::new(network, network.link_ixs());
            let roots = problem.roots(&all);
            assert_eq!(needs.connectivity, Connectivity::of(&all));
            let meshes = (0u32..1 << count).map(|set| {
                Mesh::new(network, network.link_ixs().filter(|link| set >> link.index() & 1 == 1))
            });
            let best = weak_points(&problem, &all, &roots);
            let sound: Vec<Mesh> =
                meshes.filter(|mesh| weak_points(&problem, mesh, &roots) == best).collect();
            let busiest = needs.sites.iter().map(|need| need.needed).max().unwrap();
            assert_eq!(busiest.max(2), sound.iter().map(Mesh::most_links).min().unwrap().max(2));
            for (site, need) in network.site_ixs().zip(&needs.sites) {
                assert!(sound.iter().all(|mesh| mesh.degree(site) >= need.at_least));
            }
        }
    }
}
