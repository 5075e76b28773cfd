//! Tries every device and router once, and changes nothing.

use std::sync::Arc;

use anyhow::Result;
use futures_util::{StreamExt, stream};
use jiff::Timestamp;
use serde::Serialize;

use super::routers;
use super::snmp::{self, Connector, Device, PolledLinks};
use crate::control::routers::{Interfaces, find_interface, steered_interfaces};
use crate::model::network::{Network, RouterAddress, SiteIx};

const DEVICES_AT_ONCE: usize = 128;
const ROUTERS_AT_ONCE: usize = 32;

#[derive(Serialize)]
pub struct Tried {
    pub site: String,
    pub address: String,
    /// What answered, in words.
    pub found: Option<String>,
    pub problems: Vec<String>,
}

pub async fn try_devices(network: &Network, settings: &snmp::Settings) -> Result<Vec<Tried>> {
    let mut links = PolledLinks::new(network);
    let connector = Arc::new(Connector::new(settings, links.targets())?);
    let poll = async |mut device: Device| (device.target().clone(), device.poll().await);
    let devices = links.targets().map(|target| Device::new(connector.clone(), target.clone()));
    let polls: Vec<_> =
        stream::iter(devices).map(poll).buffer_unordered(DEVICES_AT_ONCE).collect().await;
    for (target, poll) in &polls {
        poll.iter().for_each(|poll| links.introduce(target, &poll.identity));
    }
    for (target, poll) in polls {
        links.take(&target, poll, Timestamp::now());
    }
    let tried = |status: snmp::DeviceStatus| Tried {
        site: status.site,
        address: status.address,
        found: status.model,
        problems: status.problems,
    };
    Ok(links.statuses().map(tried).collect())
}

/// The costs of the site's interfaces in words, and what is wrong with them.
fn judge(network: &Network, site: SiteIx, found: &Interfaces) -> (String, Vec<String>) {
    let (mut costs, mut problems) = (Vec::new(), Vec::new());
    for name in steered_interfaces(network, site).keys() {
        match find_interface(found, name) {
            Ok(interface) => costs.push(format!("{name} costs {}", interface.cost)),
            Err(problem) => problems.push(problem),
        }
    }
    (costs.join(", "), problems)
}

pub async fn try_routers(network: &Network, settings: &routers::Settings) -> Vec<Tried> {
    let try_one = async |(site, address): (SiteIx, &RouterAddress)| {
        let (found, problems) = match routers::visit(address, &[], settings).await {
            Ok(visited) => judge(network, site, &visited.interfaces),
            Err(error) => (String::new(), vec![format!("{error:#}")]),
        };
        let found = Some(found).filter(|found| !found.is_empty());
        Tried { site: network.id(site).into(), address: address.to_string(), found, problems }
    };
    let sites = network.sites().iter_enumerated();
    let routers = sites.filter_map(|(ix, site)| Some((ix, site.steered_router()?)));
    let mut tried: Vec<Tried> =
        stream::iter(routers).map(try_one).buffer_unordered(ROUTERS_AT_ONCE).collect().await;
    tried.sort_by(|one, other| one.site.cmp(&other.site));
    tried
}
