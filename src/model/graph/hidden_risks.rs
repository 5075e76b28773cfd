//! Risks that the cut sites and bridges do not show: shared sector radios, and tunnels.

use petgraph::algo::articulation_points::articulation_points;
use petgraph::graph::{NodeIndex, UnGraph};

use super::{Blocks, Mesh, Roots};
use crate::model::network::{LinkIx, Medium, Port, SectorIx, SiteIx};

/// The sector radios with several links whose failure would cut a site off. With only one link, a
/// sector is no more of a risk than that link.
pub fn cut_sectors(mesh: &Mesh) -> Vec<SectorIx> {
    let network = mesh.network();
    if network.sectors().is_empty() {
        return Vec::new();
    }
    // The nodes are the sites, then the sectors, then the outside that joins the gateways.
    let sites = network.sites().len();
    let site_node = |site: SiteIx| site.index() as u32;
    let sector_node = |sector: SectorIx| (sites + sector.index()) as u32;
    let outside = (sites + network.sectors().len()) as u32;
    let blocks = Blocks::of(mesh, &Roots::gateways(network));
    let is_reached = |link: &LinkIx| mesh.has(*link) && blocks.reaches(network.links()[*link].a);
    let port_node = |link: LinkIx, side: usize| match network.links()[link].ports[side] {
        Port::Sector(sector) => sector_node(sector),
        Port::Radio | Port::Wire => site_node(network.links()[link].ends()[side]),
    };
    let is_shared = |&sector: &SectorIx| {
        network.sectors()[sector].links.iter().filter(|link| is_reached(link)).count() > 1
    };

    let links =
        mesh.links().filter(is_reached).map(|link| (port_node(link, 0), port_node(link, 1)));
    let mounts = network.sectors().iter_enumerated();
    let mounts = mounts.map(|(sector, about)| (sector_node(sector), site_node(about.site)));
    let uplinks = network.gateways().into_iter().map(|gateway| (site_node(gateway), outside));
    let cuts =
        articulation_points(&UnGraph::<(), ()>::from_edges(links.chain(mounts).chain(uplinks)));
    let is_cut = |&sector: &SectorIx| cuts.contains(&NodeIndex::from(sector_node(sector)));
    network.sectors().keys().filter(is_cut).filter(is_shared).collect()
}

/// The sites that no single failure cuts off, but only thanks to a tunnel. The tunnel's real path is
/// unknown, and may well run through the mesh itself.
pub fn protected_by_tunnels(mesh: &Mesh) -> Vec<SiteIx> {
    let network = mesh.network();
    let is_tunnel = |link: LinkIx| network.links()[link].spec.medium == Medium::Tunnel;
    if !mesh.links().any(is_tunnel) {
        return Vec::new();
    }
    let (roots, mut without) = (Roots::gateways(network), Blocks::default());
    let with = Blocks::of(mesh, &roots);
    without.search(mesh, &roots, |link| !is_tunnel(link));
    let depends =
        |&site: &SiteIx| with.weak_points(site) == Some(0) && without.weak_points(site) != Some(0);
    network.site_ixs().filter(depends).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::graph::Paths;
    use crate::testing::{check_property, generated, mixed_network};

    #[test]
    fn a_cut_sector_is_one_whose_links_together_cut_a_site_off() {
        let mut counts = [0; 2];
        check_property(300, generated(|rng| mixed_network(rng, 8)), |network| {
            let mesh = Mesh::new(&network, network.link_ixs());
            let reached = |mesh: &Mesh| Paths::hops(mesh, &network.gateways()).order().len();
            let found = cut_sectors(&mesh);
            for (sector, about) in network.sectors().iter_enumerated() {
                let rest =
                    Mesh::new(&network, mesh.links().filter(|link| !about.links.contains(link)));
                let is_cut = about.links.len() > 1 && reached(&rest) < reached(&mesh);
                assert_eq!(found.contains(&sector), is_cut);
                counts[usize::from(is_cut)] += 1;
            }
        });
        assert!(counts.iter().all(|&count| count > 30), "{counts:?}");
    }
}
