//! Checks a finished plan against the input, by other means than those that made it.
//!
//! It reads only what a user would see, and calls no strategy. Its
//! connectivity comes from [`Blocks`], where the plan's comes from petgraph.

use std::collections::{BTreeMap, BTreeSet};

use super::plan::PlannedLink;
use super::{Input, Plan, side_by_side};
use crate::model::geo::{angle_between, segments_meet};
use crate::model::graph::{Blocks, Connectivity, Mesh, Roots};
use crate::model::network::{LinkIx, SiteIx};

type Links<'a> = BTreeMap<LinkIx, &'a PlannedLink>;

/// Everything that is wrong with the plan. One that has any fault must not reach a site.
///
/// A shortage of radios or a channel conflict that the plan itself declares is no fault here.
pub fn check(input: Input, plan: &Plan) -> Vec<String> {
    let mut faults = Vec::new();
    let mut links = Links::new();
    for planned in &plan.links {
        match planned.find_in(input.network) {
            None => faults.push(format!("{} is not a candidate", planned.key())),
            Some(link) if links.insert(link, planned).is_some() => {
                faults.push(format!("{} is in the plan twice", input.network.name(link)));
            }
            Some(_) => {}
        }
    }
    let mesh = Mesh::new(input.network, links.keys().copied());
    let check_sites = || {
        let mut faults = Vec::new();
        rules(&input, &links, &mut faults);
        for site in input.network.site_ixs() {
            let declared =
                plan.short_of_radios.iter().any(|short| short.site == input.network.id(site));
            radios(&input, &links, &mesh, site, declared, &mut faults);
        }
        faults
    };
    let check_mesh = || {
        let mut faults = Vec::new();
        channels(&input, &links, plan, &mut faults);
        state(&input, &mesh, plan, &mut faults);
        faults
    };
    let (of_sites, of_mesh) = side_by_side(input.network, check_sites, check_mesh);
    [faults, of_sites, of_mesh].concat()
}

fn state(input: &Input, mesh: &Mesh, plan: &Plan, faults: &mut Vec<String>) {
    let has_live_ends = |link: &LinkIx| {
        !input.network.links()[*link].ends().iter().any(|end| input.rules.down.contains(end))
    };
    if connectivity(&Mesh::new(input.network, mesh.links().filter(has_live_ends)))
        != plan.connectivity
    {
        faults.push(format!(
            "the plan calls itself {}, which its links do not bear out",
            plan.connectivity.state
        ));
    }
}

fn is_held(input: &Input, link: LinkIx) -> bool {
    let rules = input.rules;
    let is_released = rules.released.contains(&link) && input.in_force.contains_key(&link);
    let held = |end: &SiteIx| {
        let is_let_go = is_released && rules.down.contains(end);
        rules.maintenance.contains(end) || (rules.frozen.contains(end) && !is_let_go)
    };
    input.network.links()[link].ends().iter().any(held)
}

fn rules(input: &Input, links: &Links, faults: &mut Vec<String>) {
    for (ix, link) in input.network.links().iter_enumerated() {
        let untouchable = link.is_fixed() || is_held(input, ix);
        let is_ruled_out =
            input.rules.forbidden.contains(&ix) || link.why_out_of_service().is_some();
        if !untouchable && !is_ruled_out {
            continue;
        }
        let (planned, in_force) =
            (links.get(&ix).map(|planned| planned.setup), input.in_force.get(&ix));
        let moved = planned
            .zip(in_force)
            .is_some_and(|(new, old)| (new.radios, new.channel) != (old.radios, old.channel));
        let fault = if link.is_fixed() && planned.is_none() {
            "is fixed, but left out"
        } else if untouchable && moved {
            "cannot move, but gets another radio or channel"
        } else if untouchable && !link.is_fixed() && planned.is_some() != in_force.is_some() {
            "is changed, though one end must be left alone"
        } else if !untouchable && planned.is_some() {
            "is forbidden or out of service, but in the plan"
        } else {
            continue;
        };
        faults.push(format!("{} {fault}", input.network.name(ix)));
    }
}

fn radios(
    input: &Input,
    links: &Links,
    mesh: &Mesh,
    ix: SiteIx,
    declared: bool,
    faults: &mut Vec<String>,
) {
    let network = input.network;
    let site = &network.sites()[ix];
    let here = network.links_at(ix).iter().map(|&link| &network.links()[link]);
    let installed = here.filter(|link| link.is_installed() && link.takes_radio(ix));
    let radio_links: Vec<LinkIx> = mesh.radio_links_at(ix).collect();
    let immovable = |link: LinkIx| network.links()[link].is_fixed() || is_held(input, link);
    let stated = input.rules.radios.or(site.radios);
    let owned = stated.unwrap_or(if site.fields_of_view.is_empty() {
        installed.count().max(4)
    } else {
        site.fields_of_view.len()
    });
    let owned = owned.max(radio_links.iter().filter(|&&link| immovable(link)).count());
    if radio_links.len() > owned && !declared {
        faults.push(format!("{} has {} links for {owned} radios", site.id, radio_links.len()));
    }
    let mut used = BTreeSet::new();
    for link in radio_links {
        let peer = network.links()[link].peer(ix);
        let side = usize::from(links[&link].a != site.id);
        let (radio, aim) = (links[&link].setup.radios[side], links[&link].aims[side]);
        let is_in_place = immovable(link) || input.in_force.contains_key(&link);
        let fault = if !used.insert(radio) {
            "serves two links"
        } else if angle_between(aim.azimuth_deg, network.links()[link].aim(ix).azimuth_deg) > 0.01 {
            "points elsewhere"
        } else if declared || is_in_place {
            continue;
        } else if radio >= owned {
            "does not exist"
        } else if site
            .fields_of_view
            .get(radio)
            .is_some_and(|s| !s.contains(network.links()[link].aim(ix).azimuth_deg))
        {
            "cannot turn that far"
        } else {
            continue;
        };
        faults.push(format!(
            "radio {radio} of {}, meant for {}, {fault}",
            site.id,
            network.id(peer)
        ));
    }
}

/// Sweeps each channel from west to east, comparing each link with those that it overlaps.
fn channels(input: &Input, links: &Links, plan: &Plan, faults: &mut Vec<String>) {
    let network = input.network;
    let declared: BTreeSet<_> = plan.channel_conflicts.iter().collect();
    let span = |link: LinkIx, axis: usize| {
        let [from, to] = network.segment(link).map(|end| end[axis]);
        (from.min(to), from.max(to))
    };
    let entry = |(&link, planned): (&LinkIx, &&PlannedLink)| {
        (planned.setup.channel, span(link, 0), span(link, 1), link)
    };
    let mut order: Vec<_> = links.iter().map(entry).collect();
    order.sort_by(|x, y| x.0.cmp(&y.0).then(x.1.0.total_cmp(&y.1.0)));
    for (at, &(channel, (_, east), (south, north), x)) in order.iter().enumerate() {
        let stated =
            input.in_force.contains_key(&x) || network.links()[x].spec.channel == Some(channel);
        if !input.budgets[x].channels().any(|usable| usable == channel) && !stated {
            faults.push(format!(
                "{} is on channel {channel}, which its radios lack",
                network.name(x)
            ));
        }
        let column =
            order[at + 1..].iter().take_while(|other| other.0 == channel && other.1.0 <= east);
        for &(.., y) in column.filter(|other| other.2.0 <= north && south <= other.2.1) {
            if disturb(input, x, y)
                && !declared.contains(&[x.min(y), x.max(y)].map(|link| network.key(link)))
            {
                faults.push(format!(
                    "{} and {} disturb each other on channel {channel}",
                    network.name(x),
                    network.name(y)
                ));
            }
        }
    }
}

fn disturb(input: &Input, x: LinkIx, y: LinkIx) -> bool {
    let [first, second] = [x, y].map(|link| &input.network.links()[link]);
    let geometry = match first.ends().into_iter().find(|&end| end == second.a || end == second.b) {
        Some(shared) => {
            angle_between(first.aim(shared).azimuth_deg, second.aim(shared).azimuth_deg)
                < input.settings.beam_angle_deg
        }
        None => segments_meet(input.network.segment(x), input.network.segment(y)),
    };
    let have_direction = first.line.ground.0 > 0.0 && second.line.ground.0 > 0.0;
    let are_in_the_air = first.spec.medium.is_radio() && second.spec.medium.is_radio();
    geometry
        && have_direction
        && are_in_the_air
        && !first.shares_a_sector_with(second)
        && input.budgets[x].shares_band_with(&input.budgets[y])
}

fn connectivity(mesh: &Mesh) -> Connectivity {
    let blocks = Blocks::of(mesh, &Roots::gateways(mesh.network()));
    Connectivity::from_indexes(
        mesh,
        blocks.cuts().map(|(site, _)| site).collect(),
        blocks.bridges().map(|(link, _)| link).collect(),
        mesh.network().site_ixs().filter(|&site| !blocks.reaches(site)).collect(),
    )
}
