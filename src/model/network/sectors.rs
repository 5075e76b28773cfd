//! Sector radios, each of which serves several links, and which link is on which.

use std::collections::BTreeMap;

use super::{Link, LinkIx, PerLink, PerSector, PerSite, Port, Site, SiteIx};

#[derive(Clone, Debug, PartialEq)]
pub struct Sector {
    pub site: SiteIx,
    /// As the links file gives it, or else its azimuths, such as `120-240`.
    pub name: String,
    /// In ascending order.
    pub links: Vec<LinkIx>,
}

/// Sets each link's ports, and returns the sector radios that serve any link.
pub(super) fn connect(sites: &PerSite<Site>, links: &mut PerLink<Link>) -> PerSector<Sector> {
    let (mut sectors, mut by_name) = (PerSector::new(), BTreeMap::new());
    for (ix, link) in links.iter_mut_enumerated() {
        for site in link.ends() {
            let port = if !link.spec.medium.is_radio() {
                Port::Wire
            } else if let Some(name) = sector_name(link, site, &sites[site]) {
                let sector = *by_name.entry((site, name.clone())).or_insert_with(|| {
                    sectors.push_and_get_key(Sector { site, name, links: Vec::new() })
                });
                sectors[sector].links.push(ix);
                Port::Sector(sector)
            } else {
                Port::Radio
            };
            link.ports[link.side(site)] = port;
        }
    }
    sectors
}

/// A link that names neither a sector nor a radio is on the first sector that faces its peer.
fn sector_name(link: &Link, site: SiteIx, about: &Site) -> Option<String> {
    let side = link.side(site);
    if link.spec.sectors[side].is_some() || link.spec.radios[side].is_some() {
        return link.spec.sectors[side].clone();
    }
    let azimuth = link.aim(site).azimuth_deg;
    let facing = about.sector_radios.iter().find(|range| range.contains(azimuth))?;
    // One radio has one frequency.
    Some(match link.spec.frequency_ghz {
        Some(ghz) => format!("{facing} at {ghz} GHz"),
        None => facing.to_string(),
    })
}
