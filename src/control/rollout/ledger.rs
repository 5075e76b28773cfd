//! What one site has been ordered, and what is known of what it did.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Phase, Standing};
use crate::model::network::LinkIx;
use crate::planning::LinkSetup;

/// One site's part in a link.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct End {
    pub radio: usize,
    pub channel: u32,
    pub route_cost: u32,
}

impl End {
    pub fn of(setup: &LinkSetup, side: usize) -> End {
        End { radio: setup.radios[side], channel: setup.channel, route_cost: setup.route_cost }
    }

    /// Whether going from one to the other leaves the link up.
    fn is_like(&self, other: &End) -> bool {
        (self.radio, self.channel) == (other.radio, other.channel)
    }
}

/// A site's whole configuration.
pub type Ends = BTreeMap<LinkIx, End>;

/// Whether two configurations differ in nothing but costs.
pub fn are_alike(one: &Ends, other: &Ends) -> bool {
    one.keys().eq(other.keys()) && one.values().zip(other.values()).all(|(a, b)| a.is_like(b))
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Order {
    /// 0 until the site has been given one; `links` is then what it is taken to have.
    pub generation: u64,
    pub phase: Phase,
    pub links: Ends,
}

/// What a site's radios did while they ran one generation.
#[derive(Clone, Debug, Default)]
pub struct Reading {
    pub generation: u64,
    /// The links that are up, with their radio and channel where the driver tells them.
    pub up: BTreeMap<LinkIx, (Option<usize>, Option<u32>)>,
    /// Likewise those that a radio points along in vain, where the files do not say what is installed.
    pub down: BTreeMap<LinkIx, (Option<usize>, Option<u32>)>,
}

/// That of a dry link at the default hop cost, until the first plan's replaces it.
const FOUND_COST: u32 = 10;

#[derive(Clone, Debug)]
pub struct Ledger {
    pub has_agent: bool,
    pub order: Order,
    /// The generation that the order began as. Those since have changed only its costs.
    pub began_as: u64,
    /// The links that every configuration which the site could yet run has, each with the
    /// generation from which that holds. A reading from before then proves nothing.
    pub firm: BTreeMap<LinkIx, u64>,
    /// `None` until the agent has been heard since the controller started.
    pub standing: Option<Standing<Ends>>,
    reading: Option<Reading>,
    /// Links that it is taken to have only because their other ends do.
    hearsay: BTreeSet<LinkIx>,
    /// Why the site must not be given orders.
    pub hold: Option<String>,
}

impl Ledger {
    pub fn new(has_agent: bool, links: Ends) -> Ledger {
        let firm = links.keys().map(|&link| (link, 0)).collect();
        Ledger {
            has_agent,
            order: Order { links, ..Order::default() },
            began_as: 0,
            firm,
            standing: None,
            reading: None,
            hearsay: BTreeSet::new(),
            hold: None,
        }
    }

    pub fn issue(&mut self, links: Ends, phase: Phase) {
        self.keep_firm_in(&links);
        self.set_order(Order { generation: self.order.generation + 1, phase, links });
    }

    pub fn set_order(&mut self, order: Order) {
        (self.began_as, self.order) = (order.generation, order);
    }

    /// Gives the order again if `links` has other costs, and returns whether it did. A trial goes on.
    pub fn reprice(&mut self, links: Ends) -> bool {
        let is_news = links != self.order.links;
        if is_news {
            self.order.generation += 1;
            self.order.links = links;
        }
        is_news
    }

    fn keep_firm_in(&mut self, links: &Ends) {
        let old = &self.order.links;
        self.firm.retain(|link, _| {
            old.get(link).zip(links.get(link)).is_some_and(|(old, new)| old.is_like(new))
        });
    }

    /// Makes `links` final, by confirming the present order if that has them.
    pub fn conclude(&mut self, links: Ends) {
        if links == self.order.links {
            self.order.phase = Phase::Keep;
        } else {
            self.issue(links, Phase::Keep);
        }
    }

    /// Returns the kind and text of an event, if what it heard makes one.
    pub fn hear(
        &mut self,
        standing: Standing<Ends>,
        reading: Option<Reading>,
    ) -> Option<(&'static str, String)> {
        let order = &self.order;
        let is_current = standing.accepted == order.generation && order.generation > 0;
        let mut event = None;
        if standing.accepted > order.generation || (is_current && standing.links != order.links) {
            let text = format!(
                "it holds generation {}, which this database does not know; what it runs is adopted",
                standing.accepted
            );
            event = Some(("site_adopted", text));
            self.adopt(&standing);
        } else if is_current && standing.abort.is_some() && order.phase == Phase::Keep {
            event = Some((
                "site_reverted",
                "it reverted before its confirmation arrived; the order is given again".into(),
            ));
            self.issue(order.links.clone(), Phase::Keep);
        } else if is_current && standing.confirmed == order.generation {
            for &link in order.links.keys() {
                self.firm.entry(link).or_insert(order.generation);
            }
        }
        self.standing = Some(standing);
        self.reading = reading.or(self.reading.take());
        event
    }

    /// The site knows better than a database that was restored or lost.
    fn adopt(&mut self, standing: &Standing<Ends>) {
        let is_final = standing.phase == Phase::Keep && standing.abort.is_none();
        let links = if is_final || standing.confirmed == 0 {
            &standing.links
        } else {
            &standing.confirmed_links
        };
        self.firm.clear();
        self.set_order(Order {
            generation: standing.accepted.saturating_add(1),
            phase: Phase::Keep,
            links: links.clone(),
        });
    }

    pub fn awaits_first_order(&self) -> bool {
        self.order.generation == 0
            && self.standing.is_some()
            && self.reading.is_some()
            && self.hold.is_none()
    }

    /// Until its first order, takes a site to have a link that its peer has.
    pub fn take_for_granted(&mut self, link: LinkIx, at_peer: End) {
        let links = &mut self.order.links;
        if self.order.generation == 0 && !links.contains_key(&link) {
            let radio = (0..).find(|radio| links.values().all(|end| end.radio != *radio));
            links.insert(link, End { radio: radio.unwrap_or_default(), ..at_peer });
            // An agent that has not been heard may be about to revert.
            self.firm.extend((!self.has_agent).then_some((link, 0)));
            self.hearsay.insert(link);
        }
    }

    /// The links that the files give the site, any others that it has up, and within its `radios`
    /// those that it has down: a first order must break nothing, and rain passes. The driver's
    /// word on radio and channel outranks what was assumed.
    pub fn as_found(&self, radios: usize, channel_of: impl Fn(LinkIx) -> Option<u32>) -> Ends {
        let Reading { mut up, down, .. } = self.reading.clone().unwrap_or_default();
        let given = self.order.links.keys().filter(|link| !self.hearsay.contains(link));
        let mut kept: BTreeSet<LinkIx> = given.chain(up.keys()).copied().collect();
        for (link, told) in down {
            if kept.len() < radios || kept.contains(&link) {
                kept.insert(link);
                up.insert(link, told);
            }
        }
        let told = up.iter().filter_map(|(&link, &(radio, _))| Some((link, Some(radio?))));
        let assumed = self.order.links.iter().filter(|(link, _)| !self.hearsay.contains(link));
        let assumed = assumed.map(|(&link, end)| (link, Some(end.radio)));
        let mut wishes: Vec<(LinkIx, Option<usize>)> = told.chain(assumed).collect();
        wishes.extend(up.keys().map(|&link| (link, None)));
        let mut links = Ends::new();
        // First each link that can have the radio that it is said to have, then the rest.
        for insists in [true, false] {
            for &(link, wish) in &wishes {
                let is_free = |radio: &usize| links.values().all(|end| end.radio != *radio);
                let radio = if insists { wish.filter(is_free) } else { (0..).find(is_free) };
                let Some(radio) = radio else { continue };
                let known = self.order.links.get(&link);
                let told = up.get(&link).and_then(|&(_, channel)| channel);
                let channel =
                    told.or_else(|| channel_of(link)).or(known.map(|end| end.channel)).unwrap_or(1);
                let route_cost = known.map_or(FOUND_COST, |end| end.route_cost);
                links.entry(link).or_insert(End { radio, channel, route_cost });
            }
        }
        links
    }

    pub fn outstanding(&self) -> Option<&Order> {
        let (order, standing) = (&self.order, self.standing.as_ref()?);
        let is_behind = (standing.accepted, standing.phase) < (order.generation, order.phase);
        (is_behind && order.generation > 0 && self.hold.is_none()).then_some(order)
    }

    pub fn has_accepted(&self) -> bool {
        self.standing.as_ref().is_some_and(|standing| standing.accepted >= self.began_as)
    }

    /// Whether the radios have the order's links, at whatever costs.
    pub fn has_applied(&self) -> bool {
        // An agent says 0 while its driver runs, as it does for each new cost.
        let read = self.reading.as_ref().map_or(0, |reading| reading.generation);
        self.standing.as_ref().is_some_and(|standing| match standing.applied {
            0 if self.began_as < self.order.generation => read >= self.began_as,
            applied => applied >= self.began_as,
        })
    }

    pub fn runs_its_order(&self) -> bool {
        self.standing.as_ref().is_some_and(|standing| standing.applied == self.order.generation)
    }

    /// Whether the site runs its order for good, or has no agent to give one to.
    pub fn is_settled(&self) -> bool {
        let confirmed = self.standing.as_ref().map_or(0, |standing| standing.confirmed);
        !self.has_agent || (confirmed > 0 && confirmed == self.order.generation)
    }

    pub fn has_reading(&self) -> bool {
        self.reading.is_some()
    }

    /// Whether the radios had the link up, if they were read in `generation` or later.
    pub fn saw_up(&self, link: LinkIx, generation: u64) -> Option<bool> {
        let reading = self.reading.as_ref().filter(|reading| reading.generation >= generation)?;
        Some(reading.up.contains_key(&link))
    }

    /// Whether the link is firm here, and nothing from this site speaks against its being up.
    /// An agent that is away has not moved its radios, so its peer's word is enough.
    pub fn vouches_for(&self, link: LinkIx) -> bool {
        self.firm
            .get(&link)
            .is_some_and(|&since| !self.has_reading() || self.saw_up(link, since) == Some(true))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn radios_are_numbered_the_same_whichever_peer_was_heard_first() {
        let mut ledger = Ledger::new(true, Ends::new());
        for link in [9, 7].map(LinkIx::new) {
            ledger.take_for_granted(link, End { radio: 2, channel: 3, route_cost: 10 });
        }
        let up = [4, 7].map(LinkIx::new).map(|link| (link, (None, None))).into();
        ledger.hear(Standing::default(), Some(Reading { up, ..Reading::default() }));
        let found = ledger.as_found(4, |_| None);
        assert!(found.iter().map(|(&link, end)| (link.index(), end.radio)).eq([(4, 0), (7, 1)]));
    }
}
