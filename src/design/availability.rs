//! How many minutes a year rain cuts each site off, when one storm takes several links at once.
//!
//! Each link has a standard normal wetness, and is down when that passes the threshold that gives
//! its yearly outage. `field` draws the wetness of all links together, `storms` draws only moments
//! at which some link is down, and `sites` and `savings` count what those moments cut off.

mod field;
mod savings;
mod sites;
mod storms;
#[cfg(test)]
mod tests;

pub use savings::minutes_saved;
pub use sites::{SiteOutage, site_outages};

use crate::model::graph::{Components, Mesh};
use crate::model::network::{Link, LinkIx, PerLink, PerSite, SiteIx};
use crate::model::radio::{Budget, YearlyOutage};
use crate::model::units::MmPerHour;

/// Cables and tunnels never fade.
pub fn link_outage(link: &Link, budget: &Budget, r001: MmPerHour) -> YearlyOutage {
    if !link.spec.medium.is_radio() {
        return YearlyOutage::default();
    }
    budget.yearly_outage(link.line.length, r001)
}

/// A mesh, and how often each link of its network is down.
#[derive(Clone, Copy)]
pub struct FadingMesh<'a> {
    pub mesh: &'a Mesh<'a>,
    pub gateways: &'a [SiteIx],
    pub outages: &'a PerLink<YearlyOutage>,
}

/// For each site, the site that stands for its island, or `None` if it reaches a gateway.
type Islands = PerSite<Option<SiteIx>>;

/// The parts into which the links that are `up` divide the sites.
fn islands(fading: FadingMesh, up: impl Iterator<Item = LinkIx>) -> Islands {
    let network = fading.mesh.network();
    let mut components = Components::new(network);
    components.join_all(fading.gateways);
    for link in up {
        components.join(network.links()[link].ends());
    }
    let mainland = fading.gateways.first().map(|&gateway| components.representative(gateway));
    let island_of =
        |site| Some(components.representative(site)).filter(|&island| Some(island) != mainland);
    network.site_ixs().map(island_of).collect()
}
