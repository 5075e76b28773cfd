//! What a change comes to on each kind of router, for an operator to read.

use super::CostChange;
use crate::model::network::RouterKind;

pub fn in_words(kind: RouterKind, change: &CostChange) -> String {
    let CostChange { interface, to, is_automatic, template, .. } = change;
    match (kind, is_automatic) {
        (RouterKind::Frr, false) => format!("vtysh: interface {interface}; ip ospf cost {to}"),
        (RouterKind::Frr, true) => format!("vtysh: interface {interface}; no ip ospf cost"),
        (RouterKind::Bird, false) => {
            format!("birdc configure, with: interface \"{interface}\" {{ cost {to}; }}")
        }
        (RouterKind::Bird, true) => {
            format!("birdc configure, with the file's cost for {interface}")
        }
        (RouterKind::RouterOs, _) => format!(
            "PATCH /rest/routing/ospf/interface-template/{} {{\"cost\":\"{to}\"}}",
            template.as_deref().unwrap_or_default()
        ),
    }
}
