//! The variables and constraints of the program: links, flows, capacities, radios and channels.

use std::collections::BTreeMap;
use std::time::Instant;

use anyhow::Result;

use super::cuts::{Cut, Cuts};
use super::program::{Outcome, Program, Relation, Variable};
use super::{SOLVER_TOLERANCE, Solution};
use crate::model::graph::{Mesh, Paths};
use crate::model::network::{LinkIx, SiteIx};
use crate::planning::problem::Problem;
use crate::planning::routing::{commodities, cost_metric};
use crate::planning::{channels, radios};

/// A link in one direction, given by the site that traffic enters it from.
pub type DirectedLink = (LinkIx, SiteIx);

/// One demand, with a variable for the share of it that crosses each link in each direction.
struct Flow {
    mbps: f64,
    source: SiteIx,
    sinks: Vec<SiteIx>,
    arcs: BTreeMap<DirectedLink, Variable>,
}

pub struct Formulation<'p, 'a> {
    pub problem: &'p Problem<'a>,
    pub program: Program,
    /// The candidates that have capacity. A required link that has none carries no flow.
    pub usable: Mesh<'a>,
    /// Whether each link is set up.
    pub links: BTreeMap<LinkIx, Variable>,
    flows: Vec<Flow>,
    /// Whether each link uses each channel. `None` until channels are added.
    channels: Option<Vec<(LinkIx, u32, Variable)>>,
}

fn usable_links<'a>(problem: &Problem<'a>) -> Mesh<'a> {
    Mesh::new(
        problem.network,
        problem.candidates().links().filter(|&link| problem.is_expected_up(link)),
    )
}

pub fn flow_count(problem: &Problem) -> usize {
    let demands: usize =
        commodities(problem, &problem.network.gateways()).iter().map(|all| all.sources.len()).sum();
    2 * demands.max(problem.sites().len()) * usable_links(problem).links().count()
}

impl<'p, 'a> Formulation<'p, 'a> {
    pub fn new(problem: &'p Problem<'a>) -> Self {
        let (usable, mut program) = (usable_links(problem), Program::default());
        let wanted = problem.links().filter(|&link| usable.has(link) || problem.is_required(link));
        let links = wanted
            .map(|link| (link, program.variable(format!("link{}", link.index()), 0.0, true)))
            .collect();
        let mut formulation =
            Formulation { problem, program, usable, links, flows: Vec::new(), channels: None };
        for link in problem.required().links() {
            formulation.program.require([(formulation.links[&link], 1.0)], Relation::Equals, 1.0);
        }
        formulation.add_demands();
        if problem.settings.exact.radios {
            problem.sites().for_each(|site| formulation.add_radios(site));
        }
        formulation
    }

    /// Adds a flow of `amount` units from `source` to `sinks`, over links that are set up (equation 4).
    ///
    /// The flow passes only sites for which `passes` holds. `column` gives the cost of the flow on
    /// a link, and whether its variables are binary.
    pub fn add_flow(
        &mut self,
        name: &str,
        (source, amount): (SiteIx, f64),
        sinks: &[SiteIx],
        passes: impl Fn(SiteIx) -> bool,
        column: impl Fn(LinkIx) -> (f64, bool),
    ) -> BTreeMap<DirectedLink, Variable> {
        let mut arcs = BTreeMap::new();
        for link in self.usable.links() {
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
                .usable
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
            all.iter().flat_map(|commodity| &commodity.sources).map(|&(_, mbps)| mbps).sum();
        let capacity = |link: LinkIx| problem.outlook.links[link].capacity.0;
        // Where no link can fill up, each flow takes one cheapest path without being told to.
        let can_fill = self.usable.links().any(|link| capacity(link) < total);
        let mut loads: BTreeMap<DirectedLink, Vec<(Variable, f64)>> = BTreeMap::new();
        for commodity in all {
            let paths = Paths::hops(&self.usable, &commodity.sinks);
            let needs_path = |&(source, _): &(SiteIx, f64)| paths.distance(source) > Some(0);
            for (source, mbps) in commodity.sources.into_iter().filter(needs_path) {
                let name = format!("flow{}", self.flows.len());
                let column = |link: LinkIx| (mbps * problem.cost[link], can_fill);
                let arcs = self.add_flow(&name, (source, 1.0), &commodity.sinks, |_| true, column);
                for (&arc, &variable) in &arcs {
                    loads.entry(arc).or_default().push((variable, mbps));
                }
                self.flows.push(Flow { mbps, source, sinks: commodity.sinks.clone(), arcs });
            }
        }
        self.share_airtime(&loads);
        // No link carries more than its capacity in either direction (equation 5).
        for ((link, _), terms) in loads {
            self.program.require(terms, Relation::AtMost, capacity(link));
        }
    }

    /// The links of a sector radio share its airtime in each direction.
    fn share_airtime(&mut self, loads: &BTreeMap<DirectedLink, Vec<(Variable, f64)>>) {
        let (network, outlook) = (self.problem.network, self.problem.outlook);
        let mut airtime: BTreeMap<_, Vec<(Variable, f64)>> = BTreeMap::new();
        for (&(link, from), terms) in loads {
            let capacity = outlook.links[link].capacity.0;
            for sector in network.links()[link].sectors() {
                let is_outward = network.sectors()[sector].site == from;
                let shares = terms.iter().map(|&(flow, mbps)| (flow, mbps / capacity));
                airtime.entry((sector, is_outward)).or_default().extend(shares);
            }
        }
        airtime.into_values().for_each(|terms| self.program.require(terms, Relation::AtMost, 1.0));
    }

    fn add_radios(&mut self, site: SiteIx) {
        let problem = self.problem;
        let here: Vec<(LinkIx, Variable)> = problem
            .network
            .links_at(site)
            .iter()
            .filter(|&&link| problem.network.links()[link].takes_radio(site))
            .filter_map(|link| Some((*link, *self.links.get(link)?)))
            .collect();
        self.program.require(
            here.iter().map(|&(_, is_up)| (is_up, 1.0)),
            Relation::AtMost,
            problem.radios[site] as f64,
        );
        if problem.network.sites()[site].fields_of_view.is_empty() {
            return;
        }
        // The relaxation of an assignment problem has integral optima, so these need not be binary.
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

    /// Two links that interfere never share a channel, which is what equation 6 means to say.
    pub fn add_channels(&mut self) {
        let problem = self.problem;
        let links: Vec<LinkIx> = self.links.keys().copied().collect();
        let options: Vec<_> = links.iter().map(|&link| self.add_channel_choice(link)).collect();
        let is_immovable =
            |index: usize| problem.is_required(links[index]) && options[index].len() == 1;
        for [x, y] in channels::interfering_pairs(problem, &links) {
            // A conflict between two links that cannot move is no reason to have no plan.
            if is_immovable(x) && is_immovable(y) {
                continue;
            }
            for (channel, &x_uses_it) in &options[x] {
                if let Some(&y_uses_it) = options[y].get(channel) {
                    self.program.require(
                        [(y_uses_it, 1.0), (x_uses_it, 1.0)],
                        Relation::AtMost,
                        1.0,
                    );
                }
            }
        }
        let mut variables = Vec::new();
        for (link, options) in links.into_iter().zip(options) {
            variables
                .extend(options.into_iter().map(|(channel, uses_it)| (link, channel, uses_it)));
        }
        self.channels = Some(variables);
    }

    /// Adds a variable for each channel that a link may use. It uses exactly one if it is set up.
    fn add_channel_choice(&mut self, link: LinkIx) -> BTreeMap<u32, Variable> {
        let allowed = match channels::current_channel(self.problem, link) {
            Some(channel) => vec![channel],
            None => self.problem.budgets[link].channels().collect(),
        };
        let mut options = BTreeMap::new();
        for channel in allowed {
            let name = format!("channel{}_{channel}", link.index());
            options.insert(channel, self.program.variable(name, 0.0, true));
        }
        let uses = options.values().map(|&variable| (variable, 1.0));
        self.program.require(uses.chain([(self.links[&link], -1.0)]), Relation::Equals, 0.0);
        options
    }

    pub fn has_channels(&self) -> bool {
        self.channels.is_some()
    }

    pub fn add_cut(&mut self, cut: Cut) {
        self.program.require(
            cut.links.iter().map(|link| (self.links[link], 1.0)),
            Relation::AtLeast,
            cut.min_links as f64,
        );
    }

    /// Each flow with its cheapest path on the mesh, if it has one.
    fn cheapest_paths(&self, mesh: &Mesh) -> Option<Vec<(&Flow, Vec<DirectedLink>)>> {
        let mut paths = Paths::default();
        let route = |flow| {
            let Flow { source, sinks, .. }: &Flow = flow;
            paths.search(mesh, sinks, |link, _| {
                self.usable.has(link).then(|| cost_metric(self.problem, link))
            });
            paths.distance(*source).map(|_| (flow, paths.path(*source).collect()))
        };
        self.flows.iter().map(route).collect()
    }

    fn cost(&self, routed: &[(&Flow, Vec<DirectedLink>)]) -> f64 {
        routed
            .iter()
            .flat_map(|(flow, path)| {
                path.iter().map(|&(link, _)| flow.mbps * self.problem.cost[link])
            })
            .sum()
    }

    pub fn cost_with_every_link(&self) -> f64 {
        self.cheapest_paths(&self.usable).map_or(0.0, |routed| self.cost(&routed))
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
        let mut loads: BTreeMap<DirectedLink, f64> = BTreeMap::new();
        for (flow, path) in &routed {
            path.iter().for_each(|&arc| *loads.entry(arc).or_default() += flow.mbps);
        }
        let has_radios = |site: SiteIx| radios::fit(problem, site, mesh.links_at(site));
        let is_within_capacity =
            loads.iter().all(|(&(link, _), &load)| load <= problem.outlook.links[link].capacity.0);
        let is_feasible = is_within_capacity
            && (!problem.settings.exact.radios || problem.sites().all(has_radios));
        is_feasible.then(|| self.cost(&routed))
    }

    /// The variables' values for a mesh, as a hint for the solver.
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

    /// Reads the solver's answer.
    pub fn solution(&self, values: &[f64]) -> Solution<'a> {
        let is_set = |variable: Variable| values[variable] > 0.5;
        let links = self.links.iter().filter(|&(_, &is_up)| is_set(is_up)).map(|(&link, _)| link);
        let channels = self.channels.iter().flatten().filter(|&&(_, _, uses_it)| is_set(uses_it));
        Solution {
            cost: self.program.objective(values),
            mesh: Mesh::new(self.problem.network, links),
            channels: channels.map(|&(link, channel, _)| (link, channel)).collect(),
        }
    }

    /// Drops new links that carry nothing and protect nothing. The program does not charge for them.
    pub fn without_idle_links(
        &self,
        mut solution: Solution<'a>,
        values: &[f64],
        cuts: &Cuts,
    ) -> Solution<'a> {
        let arcs = self.flows.iter().flat_map(|flow| &flow.arcs);
        let loaded = arcs.filter(|&(_, &share)| values[share] > SOLVER_TOLERANCE);
        let busy = Mesh::new(self.problem.network, loaded.map(|(&(link, _), _)| link));
        let may_go = |link: &LinkIx| {
            !busy.has(*link) && !self.problem.is_required(*link) && !self.problem.is_in_force[*link]
        };
        for link in solution.mesh.links().filter(may_go).collect::<Vec<_>>() {
            solution.mesh.set(link, false);
            solution.mesh.set(link, !cuts.broken_by(&solution.mesh).is_empty());
        }
        solution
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
