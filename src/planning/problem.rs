//! What every strategy works from: the input, and the limits and costs that follow from it.

use std::collections::BTreeSet;
use std::ops::Deref;

use super::{Alignment, Settings, radios};
use crate::model::graph::{Blocks, Components, Mesh, Roots};
use crate::model::network::{LinkIx, Medium, Network, PerLink, PerSite, Site, SiteIx};
use crate::model::radio::{BACKUP_HOPS, Budget, backups};
use crate::model::units::Db;
use crate::weather::outlook::{Outlook, Scenarios};

/// Traffic moves to a backup when its main link may be left with less margin than this.
const SAFE_MARGIN: Db = Db(5.0);

/// What operators and experience have ruled in or out.
#[derive(Clone, Debug, Default, PartialEq, Hash)]
pub struct Rules {
    pub pinned: BTreeSet<LinkIx>,
    pub forbidden: BTreeSet<LinkIx>,
    /// Not to be set up for now. One that is in force may stay.
    pub avoided: BTreeSet<LinkIx>,
    pub maintenance: BTreeSet<SiteIx>,
    /// Sites that cannot be told to change.
    pub frozen: BTreeSet<SiteIx>,
    /// Frozen sites that have no path and do not report. Nothing can be reached through them.
    pub down: BTreeSet<SiteIx>,
    /// Links in force that may be given up although one end is down.
    pub released: BTreeSet<LinkIx>,
    /// Whether the plan is for a live mesh, in which a turn takes time and may fail.
    pub spares_antennas: bool,
    /// Replaces every site's count of radios.
    pub radios: Option<usize>,
}

impl Rules {
    /// Those that the network's files state.
    pub fn of(network: &Network) -> Rules {
        let links = || network.links().iter_enumerated();
        let sites = network.sites().iter_enumerated();
        Rules {
            pinned: links().filter(|(_, link)| link.spec.pinned).map(|(ix, _)| ix).collect(),
            forbidden: links().filter(|(_, link)| link.spec.forbidden).map(|(ix, _)| ix).collect(),
            maintenance: sites.filter(|(_, site)| site.maintenance).map(|(ix, _)| ix).collect(),
            ..Rules::default()
        }
    }
}

#[derive(Clone, Copy)]
pub struct Input<'a> {
    pub network: &'a Network,
    pub budgets: &'a PerLink<Budget>,
    pub outlook: &'a Outlook,
    pub settings: &'a Settings,
    pub rules: &'a Rules,
    pub in_force: &'a Alignment,
}

/// Whether a strategy has a say about a link, and if not, why.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Free,
    Required(&'static str),
    Excluded(&'static str),
}

pub struct Problem<'a> {
    input: Input<'a>,
    pub roles: PerLink<Role>,
    pub is_in_force: PerLink<bool>,
    /// Each site's point-to-point radios.
    pub radios: PerSite<usize>,
    /// Whether each of the site's radios can point anywhere.
    pub turns_freely: PerSite<bool>,
    /// Mbit/s from each site towards the nearest gateway.
    pub demand: PerSite<f64>,
    /// Each link's fade plus the hop cost, in dB.
    pub cost: PerLink<f64>,
    /// Links that a plan may keep, but that nothing should depend on.
    pub unreliable: PerLink<bool>,
    /// The outlook's, in a table that is small enough for the searches to read quickly.
    survives: PerLink<Scenarios>,
    /// Whether existing links are only being described, and not chosen.
    pub describes_existing: bool,
}

impl<'a> Deref for Problem<'a> {
    type Target = Input<'a>;
    fn deref(&self) -> &Input<'a> {
        &self.input
    }
}

impl<'a> Problem<'a> {
    pub fn new(input: Input<'a>) -> Problem<'a> {
        let Input { network, rules, .. } = input;
        let links = network.links().iter_enumerated();
        let unreliable = links.map(|(ix, link)| {
            rules.forbidden.contains(&ix)
                || link.why_out_of_service().is_some()
                || link
                    .ends()
                    .iter()
                    .any(|end| rules.maintenance.contains(end) || rules.down.contains(end))
        });
        let unreliable: PerLink<bool> = unreliable.collect();
        let survives = (input.outlook.links.iter().zip(&unreliable))
            .map(|(link, &is_unreliable)| link.survives & Scenarios::all_if(!is_unreliable));
        let mut is_in_force = network.per_link(false);
        input.in_force.keys().for_each(|&link| is_in_force[link] = true);
        let mut problem = Problem {
            input,
            roles: network.link_ixs().map(|link| role(&input, link, is_in_force[link])).collect(),
            is_in_force,
            radios: PerSite::new(),
            turns_freely: network
                .sites()
                .iter()
                .map(|site| site.fields_of_view.is_empty())
                .collect(),
            demand: network.gateway_demands(),
            cost: input
                .outlook
                .links
                .iter()
                .map(|l| (l.fade + input.settings.hop_cost_db).0)
                .collect(),
            survives: survives.collect(),
            unreliable,
            describes_existing: false,
        };
        problem.radios = problem.sites().map(|site| problem.count_radios(site)).collect();
        problem.price_backups();
        problem.exclude_links_out_of_view();
        problem.admit_pinned_links();
        problem
    }

    /// A link that cannot move proves a radio, whatever the count says.
    fn count_radios(&self, site: SiteIx) -> usize {
        let takes_radio = |link: &&LinkIx| self.network.links()[**link].takes_radio(site);
        let count = |is_counted: &dyn Fn(&&LinkIx) -> bool| {
            self.network.links_at(site).iter().filter(is_counted).filter(takes_radio).count()
        };
        let installed = || count(&|&&link| self.network.links()[link].is_installed());
        let required = count(&|&&link| self.is_required(link));
        let site = &self.network.sites()[site];
        let given = self.rules.radios.or(site.radio_count());
        given.unwrap_or_else(|| Site::DEFAULT_RADIOS.max(installed())).max(required)
    }

    /// A backup costs more than its main link for as long as that is safe, however wet it is.
    fn price_backups(&mut self) {
        for (backup, main) in backups(self.network, self.budgets) {
            let outlook = &self.outlook.links[main];
            let margin = outlook.margin.unwrap_or_else(|| self.budgets[main].margin(outlook.fade));
            let is_safe = self.is_expected_up(main)
                && margin - (outlook.pessimistic_fade - outlook.fade) > SAFE_MARGIN;
            let base =
                if is_safe { self.cost[backup].max(self.cost[main]) } else { self.cost[backup] };
            self.cost[backup] = base + (BACKUP_HOPS - 1.0) * self.settings.hop_cost_db.0;
        }
    }

    fn exclude_links_out_of_view(&mut self) {
        for link in self.links() {
            let ends = self.network.links()[link].ends();
            if self.roles[link] == Role::Free
                && !ends.iter().all(|&end| radios::fit(self, end, [link]))
            {
                self.roles[link] = Role::Excluded("no radio at one end can point that way");
            }
        }
    }

    fn admit_pinned_links(&mut self) {
        let mut mesh = self.required();
        for &link in &self.input.rules.pinned {
            if self.roles[link] == Role::Free {
                let fits = self.has_room(&mesh, link);
                mesh.set(link, fits);
                self.roles[link] = match fits {
                    true => Role::Required("pinned by an operator"),
                    false => {
                        Role::Excluded("pinned, but fixed and other pinned links take the radios")
                    }
                };
            }
        }
    }

    pub fn sites(&self) -> impl ExactSizeIterator<Item = SiteIx> + Clone + use<> {
        self.network.site_ixs()
    }

    pub fn links(&self) -> impl ExactSizeIterator<Item = LinkIx> + Clone + use<> {
        self.network.link_ixs()
    }

    pub fn is_required(&self, link: LinkIx) -> bool {
        matches!(self.roles[link], Role::Required(_))
    }

    /// The links that every plan has.
    pub fn required(&self) -> Mesh<'a> {
        Mesh::new(self.input.network, self.links().filter(|&link| self.is_required(link)))
    }

    /// The links that a plan may have and depend on.
    pub fn candidates(&self) -> Mesh<'a> {
        let open = |&link: &LinkIx| {
            !matches!(self.roles[link], Role::Excluded(_)) && !self.unreliable[link]
        };
        Mesh::new(self.input.network, self.links().filter(open))
    }

    /// The gateways, and the best-connected site of each part that has none. Planning such a part
    /// around that site keeps it together by itself.
    pub fn roots(&self, candidates: &Mesh) -> Roots {
        let mut roots = Roots::gateways(self.network);
        let blocks = Blocks::of(candidates, &roots);
        let mut stranded: Vec<SiteIx> =
            self.sites().filter(|&site| !blocks.reaches(site)).collect();
        stranded.sort_by_key(|&site| std::cmp::Reverse(candidates.degree(site)));
        let mut parts = Components::new(self.network);
        for link in candidates.links().map(|link| &self.network.links()[link]) {
            parts.join(link.ends());
        }
        let mut claimed = BTreeSet::new();
        stranded
            .into_iter()
            .filter(|&site| claimed.insert(parts.representative(site)))
            .for_each(|site| roots.add_island(site));
        roots
    }

    /// The scenarios in which the link can be depended on.
    pub fn survives(&self, link: LinkIx) -> Scenarios {
        self.survives[link]
    }

    /// Whether the link can be depended on if the forecast is right.
    pub fn is_expected_up(&self, link: LinkIx) -> bool {
        self.survives(link).includes_expected()
    }

    /// Whether `site` has a radio for `link` besides those that the mesh takes.
    pub fn has_room_at(&self, mesh: &Mesh, site: SiteIx, link: LinkIx) -> bool {
        let all_can_point = || radios::fit(self, site, mesh.links_at(site).chain([link]));
        let has_a_free_radio = mesh.radios_in_use(site) < self.radios[site];
        (has_a_free_radio && (self.turns_freely[site] || all_can_point()))
            || !self.network.links()[link].takes_radio(site)
    }

    pub fn has_room(&self, mesh: &Mesh, link: LinkIx) -> bool {
        self.network.links()[link].ends().iter().all(|&end| self.has_room_at(mesh, end, link))
    }
}

fn role(input: &Input, ix: LinkIx, in_force: bool) -> Role {
    let (link, rules) = (&input.network.links()[ix], input.rules);
    let touches = |sites: &BTreeSet<SiteIx>| link.ends().iter().any(|end| sites.contains(end));
    let is_free_or_down = |end: &SiteIx| !rules.frozen.contains(end) || rules.down.contains(end);
    let is_released =
        in_force && rules.released.contains(&ix) && link.ends().iter().all(is_free_or_down);
    let left_alone = |why| if in_force { Role::Required(why) } else { Role::Excluded(why) };
    if link.is_fixed() {
        Role::Required(match link.spec.medium {
            Medium::Cable => "a cable",
            Medium::Tunnel => "a tunnel",
            Medium::Radio if link.spec.fixed => "fixed: its antennas cannot move",
            Medium::Radio => "the position of one end is unknown",
        })
    } else if touches(&rules.maintenance) {
        left_alone("one end is in maintenance")
    } else if touches(&rules.down) && !is_released {
        left_alone("one end is down, and needs it to come back")
    } else if touches(&rules.frozen) && !is_released {
        left_alone("one end has no agent, or does not answer")
    } else if let Some(why) = link.why_out_of_service() {
        Role::Excluded(why)
    } else if rules.forbidden.contains(&ix) {
        Role::Excluded("forbidden by an operator")
    } else if rules.pinned.contains(&ix) {
        Role::Free
    } else if link.spec.capacity.is_some_and(|capacity| capacity.0 <= 0.0) {
        Role::Excluded("its capacity is given as 0")
    } else if in_force {
        // A link in force outweighs a budget that says it cannot work.
        Role::Free
    } else if rules.avoided.contains(&ix) {
        Role::Excluded("avoided for now, after it failed to come up")
    } else if input.outlook.links[ix].clear_capacity.0 <= 0.0 {
        Role::Excluded("too long for its radios even in clear air")
    } else {
        Role::Free
    }
}
