//! Checks that the settings and the network files have all that the radios and routers need.

use std::collections::BTreeMap;

use anyhow::{Context, Result};

use super::Config;
use crate::control::routers::steered_interfaces;
use crate::devices::snmp::{Connector, PolledLinks};
use crate::model::network::{LinkIx, Network, SiteIx};
use crate::model::units::counted;

/// Fails if a secret cannot be read. Otherwise returns warnings. It speaks to no device.
pub fn check(network: &Network, config: &Config) -> Result<Vec<String>> {
    Connector::new(&config.snmp, PolledLinks::new(network).targets())?;
    let routers = network.sites().iter().filter_map(|site| site.steered_router());
    let is_whole = |router| config.routers.check_for(router).context("[routers]");
    let one_of_each_kind: BTreeMap<_, _> = routers.map(|router| (router.kind, router)).collect();
    one_of_each_kind.into_values().try_for_each(is_whole)?;

    let about_sites = |has_fault: &dyn Fn(SiteIx) -> bool, fault: &str| {
        let mut sites = network.site_ixs().filter(|&site| has_fault(site));
        let first = network.id(sites.next()?);
        Some(format!("at {}, such as {first}, {fault}", counted(1 + sites.count(), "site")))
    };
    let has_agent = |site: SiteIx| network.sites()[site].url.is_some();
    let has_router = |site: SiteIx| network.sites()[site].router.is_some();
    let has_interface = |site: SiteIx| !steered_interfaces(network, site).is_empty();
    let warnings = [
        about_margins(network, config),
        about_sites(
            &|site| has_router(site) && has_agent(site),
            "the router is left to the agent, which sets the costs there",
        ),
        about_sites(
            &|site| has_router(site) && !has_agent(site) && !has_interface(site),
            "no link names an interface of the router; add interface_a and interface_b to the links file",
        ),
        about_sites(
            &|site| has_interface(site) && !has_router(site) && !has_agent(site),
            "a link names an interface, but the site has no router; traffic from there is not steered",
        ),
    ];
    Ok(warnings.into_iter().flatten().collect())
}

/// The margin decides when traffic leaves a link, and the generic radio's may be far off.
fn about_margins(network: &Network, config: &Config) -> Option<String> {
    let is_guessed = |&link: &LinkIx| {
        let link = &network.links()[link];
        let has_profile = |site: SiteIx| network.sites()[site].profile.is_some();
        let is_described = link.spec.margin.is_some()
            || link.spec.profile.is_some()
            || config.network.profile.is_some()
            || link.ends().into_iter().any(has_profile);
        !is_described && link.ends().into_iter().any(|end| link.device(end).is_some())
    };
    let mut guessed = network.link_ixs().filter(is_guessed);
    let first = network.name(guessed.next()?);
    let count = counted(1 + guessed.count(), "polled link");
    Some(format!(
        "the margin of {count}, such as {first}, is that of a generic radio; give margin_db in the links file"
    ))
}
