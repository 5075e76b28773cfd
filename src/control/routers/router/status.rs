//! A router as the API shows it.

use serde::Serialize;
use utoipa::ToSchema;

use super::Router;
use crate::control::routers::{commands, find_interface};
use crate::model::network::RouterAddress;

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct RouterStatus {
    pub site: String,
    pub address: String,
    /// Why its last visit failed.
    pub error: Option<String>,
    pub interfaces: Vec<InterfaceStatus>,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct InterfaceStatus {
    pub name: String,
    /// As it was last read.
    pub cost: Option<u32>,
    /// The operator's.
    pub own_cost: Option<u32>,
    /// Whether it is left alone, because someone changed it while it was raised.
    pub changed_by_hand: bool,
    /// In observe mode, what would have been sent.
    pub proposed: Option<String>,
    pub problem: Option<String>,
}

impl Router {
    pub fn raised_cost(&self, name: &str) -> Option<u32> {
        Some(self.current(name)?.cost)
            .filter(|&cost| self.own(name).is_some_and(|own| own.cost != cost))
    }

    pub fn status(&self, address: &RouterAddress) -> RouterStatus {
        let interface = |name: &String| InterfaceStatus {
            name: name.clone(),
            cost: self.current(name).map(|current| current.cost),
            own_cost: self.own(name).map(|own| own.cost),
            changed_by_hand: self.left_alone.contains(name),
            proposed: self.proposed.get(name).map(|it| commands::in_words(address.kind, it)),
            problem: self.found.as_ref().and_then(|found| find_interface(found, name).err()),
        };
        RouterStatus {
            site: self.site_id.clone(),
            address: address.to_string(),
            error: self.error.clone(),
            interfaces: self.names().into_iter().map(interface).collect(),
        }
    }
}
