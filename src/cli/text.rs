//! Text for a terminal.

use std::fmt::Write;

use crate::model::graph::{Connectivity, WeakPoint};
use crate::model::units::counted;

const WIDTH: usize = 96;

/// Text that grows by lines, lists and tables, each of them cut short unless `all` is set.
pub struct Text {
    all: bool,
    /// The flag that shows everything.
    hint: &'static str,
    text: String,
}

impl Text {
    pub fn new(all: bool) -> Text {
        Text { all, hint: "--all", text: String::new() }
    }

    pub fn with_hint(self, hint: &'static str) -> Text {
        Text { hint, ..self }
    }

    pub fn finish(self) -> String {
        self.text
    }

    pub fn line(&mut self, line: impl AsRef<str>) {
        self.wrapped("", line.as_ref());
    }

    /// Starts a paragraph.
    pub fn heading(&mut self, line: impl AsRef<str>) {
        self.text.push('\n');
        self.line(line);
    }

    fn wrapped(&mut self, indent: &str, text: &str) {
        let mut line = indent.to_owned();
        for word in text.split(' ') {
            if line.len() > indent.len() && line.chars().count() + word.chars().count() > WIDTH {
                let _ = writeln!(self.text, "{}", line.trim_end());
                line = indent.into();
            }
            line += word;
            line.push(' ');
        }
        let _ = writeln!(self.text, "{}", line.trim_end());
    }

    /// How many of `count` items to show. It never hides just one or two.
    fn shown(&self, count: usize, most: usize) -> usize {
        if self.all || count <= most + 2 { count } else { most }
    }

    fn rest(&mut self, hidden: usize) {
        if hidden > 0 {
            self.wrapped("  ", &format!("… and {hidden} more ({} lists them)", self.hint));
        }
    }

    pub fn list(&mut self, items: &[String]) {
        let shown = self.shown(items.len(), 36);
        self.wrapped("  ", &items[..shown].join(", "));
        self.rest(items.len() - shown);
    }

    /// A header that starts with `>` marks a column that is set to the right.
    pub fn table(&mut self, header: &[&str], rows: &[Vec<String>], most: usize) {
        let shown = self.shown(rows.len(), most);
        let titles: Vec<String> =
            header.iter().map(|title| title.trim_start_matches('>').into()).collect();
        let lines = || [&titles].into_iter().chain(&rows[..shown]);
        let widths: Vec<usize> = (0..header.len())
            .map(|at| lines().map(|row| row[at].chars().count()).max().unwrap_or(0))
            .collect();
        for row in lines() {
            let cell = |(at, cell): (usize, &String)| match header[at].starts_with('>') {
                true => format!("  {cell:>0$}", widths[at]),
                false => format!("  {cell:0$}", widths[at]),
            };
            let _ = writeln!(
                self.text,
                "{}",
                row.iter().enumerate().map(cell).collect::<String>().trim_end()
            );
        }
        self.rest(rows.len() - shown);
    }

    /// What is unreachable, then the cut sites and bridges, worst first.
    pub fn weak_points(&mut self, all: &[WeakPoint], connectivity: &Connectivity) {
        if !connectivity.unreachable.is_empty() {
            self.heading(format!(
                "No path to a gateway ({}):",
                counted(connectivity.unreachable.len(), "site")
            ));
            self.list(&connectivity.unreachable);
        }
        for (noun, ends) in [("cut site", 1), ("bridge", 2)] {
            let row = |point: &WeakPoint| {
                let some = point.behind[..point.behind.len().min(3)].join(", ");
                let more = if point.sites_behind > 3 { ", …" } else { "" };
                vec![
                    point.at.join("–"),
                    point.sites_behind.to_string(),
                    format!("{:.0}", point.demand_mbps.0),
                    some + more,
                ]
            };
            let rows: Vec<_> = all.iter().filter(|point| point.at.len() == ends).map(row).collect();
            if !rows.is_empty() {
                self.heading(format!(
                    "{}, whose failure would split the mesh:",
                    counted(rows.len(), noun)
                ));
                self.table(&[noun, ">sites behind it", ">Mbit/s", ""], &rows, 10);
            }
        }
    }
}
