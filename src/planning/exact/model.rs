//! The variables and constraints of the program: links, flows, capacities, radios and channels.

use std::collections::BTreeMap;
use std::time::Instant;

use anyhow::Result;

use super::Found;
use super::cuts::{Cut, Cuts};
use super::program::{Outcome, Program, Relation, Variable};
use crate::model::graph::{Mesh, Paths};
use crate::model::network::{LinkIx, SiteIx};
use crate::planning::problem::Problem;
use crate::planning::routing::{commodities, cost_metric};
use crate::planning::{channels, radios};

/// A link, and the site that it is entered from.
pub type Arc = (LinkIx, SiteIx);

struct Flow {
    mbps: f64,
    source: SiteIx,
    sinks: Vec<SiteIx>,
    arcs: BTreeMap<Arc, Variable>,
}

pub struct Model<'p, 'a> {
    pub problem: &'p Problem<'a>,
    pub program: Program,
    /// The candidates that have capacity. A required link that has none carries no flow.
    pub open: Mesh<'a>,
    /// Whether each link is set up.
    pub links: BTreeMap<LinkIx, Variable>,
    flows: Vec<Flow>,
    channels: Option<Vec<(LinkIx, u32, Variable)>>,
}

fn open<'a>(problem: &Problem<'a>) -> Mesh<'a> {
    Mesh::new(problem.network, problem.candidates().links().filter(|&link| problem.is_live(link)))
}

pub fn flow_count(problem: &Problem) -> usize {
    let demands: usize =
        commodities(problem, &problem.network.gateways()).iter().map(|all| all.sources.len()).sum();
    2 * demands.max(problem.sites().len()) * open(problem).links().count()
}

impl<'p, 'a> Model<'p, 'a> {
    pub fn new(problem: &'p Problem<'a>) -> Self {
        let (open, mut program) = (open(problem), Program::default());
        let wanted = problem.links().filter(|&link| open.has(link) || problem.is_required(link));
        let links = wanted
            .map(|link| (link, program.variable(format!("link{}", link.index()), 0.0, true)))
            .collect();
        let mut model = Model { problem, program, open, links, flows: Vec::new(), channels: None };
        for link in problem.required().links() {
            model.program.require([(model.links[&link], 1.0)], Relation::Equals, 1.0);
        }
        model.add_demands();
        if problem.settings.exact.radios {
            problem.sites().for_each(|site| model.add_radios(site));
        }
        model
    }

    /// `amount` units from `source` to `sinks`, on open links that are set up (equation 4).
    ///
    /// `column` gives each link's cost and says whether its flow is whole. Flow passes a site only
    /// where `passes` allows.
    pub fn add_flow(
        &mut self,
        name: &str,
        (source, amount): (SiteIx, f64),
        sinks: &[SiteIx],
        passes: impl Fn(SiteIx) -> bool,
        column: impl Fn(LinkIx) -> (f64, bool),
    ) -> BTreeMap<Arc, Variable> {
        let mut arcs = BTreeMap::new();
        for link in self.open.links() {
            let [a, b] = self.problem.network.links()[link].ends();
            let mut terms = vec![(self.links[&link], -1.0)];
            for (from, to) in [(a, b), (b, a)] {
                if to != source && !sinks.contains(&from) && passes(from) && passes(to) {
                    let (cost, is_binary) = column(link);
                    let variable = self.program.variable(
                        format!("{name}_{}_{}", from.index(), to.index()),
                        cost,
                        is_binary,
                    );
                    arcs.insert((link, from), variable);
                    terms.push((variable, 1.0));
                }
            }
            self.program.require(terms, Relation::AtMost, 0.0);
        }
        for site in self.problem.sites().filter(|site| !sinks.contains(site)) {
            let both_ways = self
                .open
                .at(site)
                .iter()
                .flat_map(|&(link, peer)| [((link, site), 1.0), ((link, peer), -1.0)]);
            let terms = both_ways.filter_map(|(arc, sign)| Some((*arcs.get(&arc)?, sign)));
            self.program.require(
                terms,
                Relation::Equals,
                if site == source { amount } else { 0.0 },
            );
        }
        arcs
    }

    /// One flow for each demand that has a path: a single big flow would relax far too loosely.
    fn add_demands(&mut self) {
        let problem = self.problem;
        let all = commodities(problem, &problem.network.gateways());
        let total: f64 =
            all.iter().flat_map(|commodity| &commodity.sources).map(|source| source.1).sum();
        let capacity = |link: LinkIx| problem.outlook.links[link].capacity.0;
        // Where no link can fill up, each flow takes one cheapest path without being told to.
        let can_fill = self.open.links().any(|link| capacity(link) < total);
        let mut loads: BTreeMap<Arc, Vec<(Variable, f64)>> = BTreeMap::new();
        for commodity in all {
            let paths = Paths::hops(&self.open, &commodity.sinks);
            for (source, mbps) in
                commodity.sources.into_iter().filter(|source| paths.distance(source.0) > Some(0))
            {
                let name = format!("flow{}", self.flows.len());
                let column = |link: LinkIx| (mbps * problem.cost[link], can_fill);
                let arcs = self.add_flow(&name, (source, 1.0), &commodity.sinks, |_| true, column);
                arcs.iter().for_each(|(&arc, &variable)| {
                    loads.entry(arc).or_default().push((variable, mbps))
                });
                self.flows.push(Flow { mbps, source, sinks: commodity.sinks.clone(), arcs });
            }
        }
        // Equation 5.
        for ((link, _), terms) in loads {
            self.program.require(terms, Relation::AtMost, capacity(link));
        }
    }

    fn add_radios(&mut self, site: SiteIx) {
        let problem = self.problem;
        let here: Vec<(LinkIx, Variable)> = problem
            .network
            .links_at(site)
            .iter()
            .filter_map(|link| Some((*link, *self.links.get(link)?)))
            .collect();
        self.program.require(
            here.iter().map(|link| (link.1, 1.0)),
            Relation::AtMost,
            problem.radios[site] as f64,
        );
        if problem.network.sites()[site].sectors.is_empty() {
            return;
        }
        // An assignment's relaxation has whole corners, so these need not be binary.
        let mut by_radio: BTreeMap<usize, Vec<(Variable, f64)>> = BTreeMap::new();
        for (link, is_up) in here {
            let mut terms = vec![(is_up, -1.0)];
            for radio in radios::able_to_serve(problem, site, link) {
                let serves = self.program.variable(
                    format!("radio{}_{radio}_{}", site.index(), link.index()),
                    0.0,
                    false,
                );
                terms.push((serves, 1.0));
                by_radio.entry(radio).or_default().push((serves, 1.0));
            }
            self.program.require(terms, Relation::Equals, 0.0);
        }
        by_radio.into_values().for_each(|terms| self.program.require(terms, Relation::AtMost, 1.0));
    }

    /// Equation 6 as it is meant: two links that disturb each other never share a channel.
    pub fn add_channels(&mut self) {
        let problem = self.problem;
        let links: Vec<LinkIx> = self.links.keys().copied().collect();
        let mut options: Vec<BTreeMap<u32, Variable>> = Vec::new();
        for &link in &links {
            let allowed = channels::standing(problem, link)
                .map_or(1..=problem.budgets[link].channels(), |channel| channel..=channel);
            let uses: BTreeMap<u32, Variable> = allowed
                .map(|channel| {
                    (
                        channel,
                        self.program.variable(
                            format!("channel{}_{channel}", link.index()),
                            0.0,
                            true,
                        ),
                    )
                })
                .collect();
            let terms =
                uses.values().map(|&variable| (variable, 1.0)).chain([(self.links[&link], -1.0)]);
            self.program.require(terms, Relation::Equals, 0.0);
            options.push(uses);
        }
        for [x, y] in channels::interfering_pairs(problem, &links) {
            // A conflict between two links that cannot move is no reason to have no plan.
            if [x, y].iter().all(|&at| problem.is_required(links[at]) && options[at].len() == 1) {
                continue;
            }
            for (channel, &first) in &options[x] {
                let both = options[y]
                    .get(channel)
                    .into_iter()
                    .chain([&first])
                    .map(|&variable| (variable, 1.0));
                self.program.require(both, Relation::AtMost, 1.0);
            }
        }
        let each = links
            .iter()
            .zip(options)
            .flat_map(|(&link, uses)| uses.into_iter().map(move |(channel, v)| (link, channel, v)));
        self.channels = Some(each.collect());
    }

    pub fn has_channels(&self) -> bool {
        self.channels.is_some()
    }

    pub fn add_cut(&mut self, cut: Cut) {
        self.program.require(
            cut.links.iter().map(|link| (self.links[link], 1.0)),
            Relation::AtLeast,
            cut.least as f64,
        );
    }

    /// Each flow with its cheapest path on the mesh, if it has one.
    fn cheapest_paths(&self, mesh: &Mesh) -> Option<Vec<(&Flow, Vec<Arc>)>> {
        let mut paths = Paths::default();
        let route = |flow| {
            let Flow { source, sinks, .. }: &Flow = flow;
            paths.search(mesh, sinks, |link, _| {
                self.open.has(link).then(|| cost_metric(self.problem, link))
            });
            paths.distance(*source).map(|_| (flow, paths.path(*source).collect()))
        };
        self.flows.iter().map(route).collect()
    }

    fn cost(&self, routed: &[(&Flow, Vec<Arc>)]) -> f64 {
        routed
            .iter()
            .flat_map(|(flow, path)| path.iter().map(|arc| flow.mbps * self.problem.cost[arc.0]))
            .sum()
    }

    pub fn cost_with_every_link(&self) -> f64 {
        self.cheapest_paths(&self.open).map_or(0.0, |routed| self.cost(&routed))
    }

    /// The mesh's cost, if it keeps within the radios and the demand can be routed on it.
    pub fn cost_of(&self, mesh: &Mesh, deadline: Instant) -> Result<Option<f64>> {
        if !mesh.links().all(|link| self.links.contains_key(&link)) {
            return Ok(None);
        }
        if let Some(cost) = self.cost_on_cheapest_paths(mesh) {
            return Ok(Some(cost));
        }
        let mut program = self.program.clone();
        for (&link, &variable) in &self.links {
            program.require([(variable, 1.0)], Relation::Equals, f64::from(mesh.has(link)));
        }
        Ok(match program.solve(deadline, None)? {
            Outcome::Stopped { values, .. } => values.map(|values| program.objective(&values)),
            Outcome::Infeasible => None,
        })
    }

    /// `None` if those paths overload a link, or the mesh has too many links for its radios.
    fn cost_on_cheapest_paths(&self, mesh: &Mesh) -> Option<f64> {
        let problem = self.problem;
        let routed = self.cheapest_paths(mesh)?;
        let mut loads: BTreeMap<Arc, f64> = BTreeMap::new();
        for (flow, path) in &routed {
            path.iter().for_each(|&arc| *loads.entry(arc).or_default() += flow.mbps);
        }
        let has_radios =
            |site: SiteIx| radios::fit(problem, site, mesh.at(site).iter().map(|link| link.0));
        let is_sound =
            loads.iter().all(|(arc, &load)| load <= problem.outlook.links[arc.0].capacity.0)
                && (!problem.settings.exact.radios || problem.sites().all(has_radios));
        is_sound.then(|| self.cost(&routed))
    }

    pub fn values_for(&self, mesh: &Mesh) -> Vec<(Variable, f64)> {
        let mut values: Vec<_> = self
            .links
            .iter()
            .map(|(&link, &variable)| (variable, f64::from(mesh.has(link))))
            .collect();
        for (flow, path) in self.cheapest_paths(mesh).unwrap_or_default() {
            values.extend(
                flow.arcs.iter().map(|(arc, &variable)| (variable, f64::from(path.contains(arc)))),
            );
        }
        values
    }

    pub fn mesh(&self, values: &[f64]) -> Mesh<'a> {
        Mesh::new(
            self.problem.network,
            self.links.iter().filter(|link| values[*link.1] > 0.5).map(|link| *link.0),
        )
    }

    pub fn channels(&self, values: &[f64]) -> Vec<(LinkIx, u32)> {
        self.channels
            .iter()
            .flatten()
            .filter(|choice| values[choice.2] > 0.5)
            .map(|choice| (choice.0, choice.1))
            .collect()
    }

    /// Links cost the program nothing, so it may set up some that serve nothing.
    pub fn without_idle_links(
        &self,
        mut found: Found<'a>,
        values: &[f64],
        cuts: &Cuts,
    ) -> Found<'a> {
        let arcs = self.flows.iter().flat_map(|flow| &flow.arcs);
        let busy = Mesh::new(
            self.problem.network,
            arcs.filter(|arc| values[*arc.1] > 1e-6).map(|arc| arc.0.0),
        );
        let may_go = |link: &LinkIx| {
            !busy.has(*link)
                && !self.problem.is_required(*link)
                && !self.problem.in_force.contains_key(link)
        };
        for link in found.mesh.links().filter(may_go).collect::<Vec<_>>() {
            found.mesh.set(link, false);
            found.mesh.set(link, !cuts.broken_by(&found.mesh).is_empty());
        }
        found
    }

    /// What the numbers in the variables' names stand for.
    pub fn legend(&self) -> Vec<String> {
        let network = self.problem.network;
        let sites = self
            .problem
            .sites()
            .map(|site| format!("site {} is {:?}", site.index(), network.id(site)));
        let links = self.links.keys().map(|&link| {
            format!(
                "link{} joins sites {} and {}",
                link.index(),
                network.links()[link].a.index(),
                network.links()[link].b.index()
            )
        });
        sites.chain(links).collect()
    }
}
