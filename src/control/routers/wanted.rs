//! Turns the controller's cost for a link into a cost on the operator's own scale.

use std::collections::BTreeMap;

use crate::model::network::{LinkIx, Network, SiteIx};

/// OSPF has 16 bits for a cost, and some routers take the very highest to mean "no transit".
const MAX_COST: u32 = 65_000;

/// What the controller wants of one link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Want {
    /// The operator's own cost.
    Dry,
    /// More than the link's dry cost, on the controller's scale.
    Cost(u32),
    /// Whatever it has now.
    Hold,
    /// Its radios have gone silent. It keeps a raised cost for a while, as rain may be the reason.
    Blind,
}

/// A link on a router's interface.
#[derive(Clone, Debug)]
pub struct SteeredLink {
    pub link: LinkIx,
    pub peer: SiteIx,
    /// On the controller's scale.
    pub dry_cost: u32,
}

/// The site's links, by the interface that each is on.
pub fn steered_interfaces(network: &Network, site: SiteIx) -> BTreeMap<String, Vec<LinkIx>> {
    let mut interfaces: BTreeMap<String, Vec<LinkIx>> = BTreeMap::new();
    for &ix in network.links_at(site) {
        let link = &network.links()[ix];
        let name = link.gear(site).and_then(|gear| gear.interface.clone());
        if let Some(name) = name.filter(|_| link.why_out_of_service().is_none()) {
            interfaces.entry(name).or_default().push(ix);
        }
    }
    interfaces
}

/// The router's cost for a link that the controller gives `cost`.
///
/// `pair` has each link to the same peer, with the operator's cost for it. They share one scale,
/// that of the dearest. A main link then overtakes its backup at the same fade on every router,
/// whether the operator gave the backup twice the cost or a hundred times.
pub fn scaled<'a>(cost: u32, pair: impl Iterator<Item = (&'a SteeredLink, u32)>) -> u32 {
    let on_scale = |(link, own): (&SteeredLink, u32)| {
        (u64::from(cost) * u64::from(own)).div_ceil(link.dry_cost.max(1).into())
    };
    pair.map(on_scale).max().unwrap_or(cost.into()).min(MAX_COST.into()) as u32
}
