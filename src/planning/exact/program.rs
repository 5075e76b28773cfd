//! A mixed integer program to minimise, which can be solved or written out.

use std::fmt::Write;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use microlp::{ComparisonOp, OptimizationDirection, SolutionStatus, SolveOptions};

pub type Variable = usize;

/// The solver checks its clock only now and then. This long after the limit, it is abandoned.
const GRACE: Duration = Duration::from_secs(2);

/// Readers of the LP format limit the length of a line.
const TERMS_PER_LINE: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Relation {
    AtMost,
    Equals,
    AtLeast,
}

#[derive(Clone, Debug)]
struct Row {
    terms: Vec<(Variable, f64)>,
    relation: Relation,
    value: f64,
}

/// Every variable lies between 0 and 1.
#[derive(Clone, Debug)]
struct Column {
    name: String,
    cost: f64,
    is_binary: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Program {
    columns: Vec<Column>,
    rows: Vec<Row>,
}

pub enum Outcome {
    Infeasible,
    Stopped { bound: f64, values: Option<Vec<f64>>, is_optimal: bool },
}

impl Program {
    pub fn variable(&mut self, name: String, cost: f64, is_binary: bool) -> Variable {
        self.columns.push(Column { name, cost, is_binary });
        self.columns.len() - 1
    }

    /// No variable may come twice in `terms`.
    pub fn require(
        &mut self,
        terms: impl IntoIterator<Item = (Variable, f64)>,
        relation: Relation,
        value: f64,
    ) {
        let terms: Vec<_> = terms.into_iter().collect();
        let holds_anyway = match relation {
            Relation::AtMost => {
                terms.iter().map(|(_, factor)| factor.max(0.0)).sum::<f64>() <= value
            }
            Relation::Equals => terms.is_empty() && value == 0.0,
            Relation::AtLeast => {
                terms.iter().map(|(_, factor)| factor.min(0.0)).sum::<f64>() >= value
            }
        };
        if !holds_anyway {
            self.rows.push(Row { terms, relation, value });
        }
    }

    pub fn objective(&self, values: &[f64]) -> f64 {
        self.columns.iter().zip(values).map(|(column, value)| column.cost * value).sum()
    }

    /// The program in the solver's terms, with the solver's handle for each variable.
    fn to_solver(&self) -> (microlp::Problem, Vec<microlp::Variable>) {
        let mut problem = microlp::Problem::new(OptimizationDirection::Minimize);
        let add = |column: &Column| match column.is_binary {
            true => problem.add_binary_var(column.cost),
            false => problem.add_var(column.cost, (0.0, 1.0)),
        };
        let variables: Vec<_> = self.columns.iter().map(add).collect();
        for row in &self.rows {
            let relation = match row.relation {
                Relation::AtMost => ComparisonOp::Le,
                Relation::Equals => ComparisonOp::Eq,
                Relation::AtLeast => ComparisonOp::Ge,
            };
            problem.add_constraint(translate(&row.terms, &variables), relation, row.value);
        }
        (problem, variables)
    }

    /// `hint` gives some of the variables' values in a known solution.
    pub fn solve(&self, deadline: Instant, hint: Option<Vec<(Variable, f64)>>) -> Result<Outcome> {
        let (problem, variables) = self.to_solver();
        let remaining = deadline.saturating_duration_since(Instant::now());
        let mut options = SolveOptions::default();
        options.time_limit = Some(remaining);
        options.warm_start = hint.map(|hint| translate(&hint, &variables));

        let (sender, answer) = mpsc::channel();
        std::thread::spawn(move || drop(sender.send(problem.solve_with(options))));
        let outcome = match answer.recv_timeout(remaining + GRACE) {
            Ok(Ok(outcome)) => outcome,
            Ok(Err(microlp::Error::Infeasible)) => return Ok(Outcome::Infeasible),
            Ok(Err(error)) => {
                return Err(anyhow!(
                    "the solver failed: {error}; try --export-lp and another solver"
                ));
            }
            Err(_) => return Ok(Outcome::Stopped { bound: 0.0, values: None, is_optimal: false }),
        };
        let bound = outcome.stats().best_bound.unwrap_or(0.0);
        Ok(match outcome.into_solution() {
            Ok(solution) => {
                let is_optimal = solution.status() == SolutionStatus::Optimal;
                let values =
                    variables.iter().map(|&variable| solution.var_value(variable)).collect();
                Outcome::Stopped {
                    bound: if is_optimal { solution.objective() } else { bound },
                    values: Some(values),
                    is_optimal,
                }
            }
            Err(_) => Outcome::Stopped { bound, values: None, is_optimal: false },
        })
    }

    /// In the CPLEX LP format, with `legend` as comments.
    pub fn to_lp(&self, legend: &[String]) -> String {
        let mut text: String = legend.iter().map(|line| format!("\\ {line}\n")).collect();
        let costs: Vec<_> = self
            .columns
            .iter()
            .map(|column| column.cost)
            .enumerate()
            .filter(|&(_, cost)| cost != 0.0)
            .collect();
        let _ = writeln!(
            text,
            "Minimize\n cost:{}\nSubject To\n nothing: unused = 0",
            self.lp_sum(&costs)
        );
        for (at, row) in self.rows.iter().enumerate() {
            let relation = match row.relation {
                Relation::AtMost => "<=",
                Relation::Equals => "=",
                Relation::AtLeast => ">=",
            };
            let _ = writeln!(text, " c{at}:{} {relation} {}", self.lp_sum(&row.terms), row.value);
        }
        let named = |is_binary: bool| {
            self.columns
                .iter()
                .filter(move |column| column.is_binary == is_binary)
                .map(|column| &column.name)
        };
        text += "Bounds\n";
        text.extend(named(false).map(|name| format!(" {name} <= 1\n")));
        text += "Binaries\n";
        text.extend(named(true).map(|name| format!(" {name}\n")));
        text + "End\n"
    }

    fn lp_sum(&self, terms: &[(Variable, f64)]) -> String {
        // The format has no empty sum, so a variable that is fixed at 0 takes its place.
        if terms.is_empty() {
            return " 0 unused".into();
        }
        let mut text = String::new();
        for (number, &(variable, factor)) in (1..).zip(terms) {
            let separator = if number % TERMS_PER_LINE == 0 { "\n  " } else { " " };
            let sign = if factor < 0.0 { '-' } else { '+' };
            let _ =
                write!(text, "{separator}{sign} {} {}", factor.abs(), self.columns[variable].name);
        }
        text
    }
}

fn translate(
    terms: &[(Variable, f64)],
    variables: &[microlp::Variable],
) -> Vec<(microlp::Variable, f64)> {
    terms.iter().map(|&(variable, value)| (variables[variable], value)).collect()
}
