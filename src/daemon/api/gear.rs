//! The radios that are polled and the routers that are steered.

use axum::extract::{Query, State};

use super::lists::Paging;
use super::state::Answer;
use crate::control::routers::RouterStatus;
use crate::daemon::Handle;
use crate::daemon::store::Page;
use crate::devices::snmp::DeviceStatus;

/// Each device that is polled over SNMP.
#[utoipa::path(get, path = "/api/v1/devices", tag = "state", params(Paging), responses((status = OK, body = Page<DeviceStatus>)))]
pub async fn devices(
    State(handle): State<Handle>,
    Query(paging): Query<Paging>,
) -> Answer<Page<DeviceStatus>> {
    let all: Vec<DeviceStatus> = handle.devices.lock().statuses().collect();
    paging.page(all.len(), |place| all[place].clone())
}

/// Each router that is steered without an agent, with its costs and the operator's own.
#[utoipa::path(get, path = "/api/v1/routers", tag = "state", params(Paging), responses((status = OK, body = Page<RouterStatus>)))]
pub async fn routers(
    State(handle): State<Handle>,
    Query(paging): Query<Paging>,
) -> Answer<Page<RouterStatus>> {
    let all = handle.read(|view| view.controller.routers().statuses()).await?;
    paging.page(all.len(), |place| all[place].clone())
}
