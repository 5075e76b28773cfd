//! Lays out text for a terminal: wrapped lines, lists and tables.

use crate::model::graph::{Connectivity, WeakPoint};
use crate::model::units::counted;

const WIDTH: usize = 96;
const MAX_LIST_ITEMS: usize = 36;

/// Pass this as a table's `max_rows` to show every row.
pub const ALL_ROWS: usize = usize::MAX;

/// Formats a number for a table, in which a dash means that there is no value.
pub fn number_or_dash(value: Option<f64>, decimals: usize) -> String {
    value.map_or("–".into(), |value| format!("{value:.decimals$}"))
}

/// Collects a command's output. Long lists and tables are cut short unless `show_all` is set.
pub struct Text {
    show_all: bool,
    /// The flag that the user can pass to see what was cut.
    hint: &'static str,
    text: String,
}

impl Text {
    pub fn new(show_all: bool) -> Text {
        Text { show_all, hint: "--all", text: String::new() }
    }

    pub fn with_hint(self, hint: &'static str) -> Text {
        Text { hint, ..self }
    }

    pub fn finish(self) -> String {
        self.text
    }

    pub fn line(&mut self, line: impl AsRef<str>) {
        self.push_wrapped("", line.as_ref());
    }

    /// Starts a new paragraph with this line.
    pub fn heading(&mut self, line: impl AsRef<str>) {
        self.text.push('\n');
        self.line(line);
    }

    pub fn list(&mut self, items: &[String]) {
        let shown = self.count_to_show(items.len(), MAX_LIST_ITEMS);
        self.push_wrapped("  ", &items[..shown].join(", "));
        self.mention_hidden(items.len() - shown);
    }

    /// A column whose header starts with `>` is aligned to the right.
    pub fn table(&mut self, header: &[&str], rows: &[Vec<String>], max_rows: usize) {
        self.table_of(header, rows, Vec::clone, max_rows);
    }

    /// The same, where only the items that are shown are turned into rows.
    pub fn table_of<T>(
        &mut self,
        header: &[&str],
        items: &[T],
        row: impl Fn(&T) -> Vec<String>,
        max_rows: usize,
    ) {
        let shown = self.count_to_show(items.len(), max_rows);
        let rows: Vec<Vec<String>> = items[..shown].iter().map(row).collect();
        let titles: Vec<String> =
            header.iter().map(|title| title.trim_start_matches('>').into()).collect();
        let lines = || [&titles].into_iter().chain(&rows);
        let width_of = |column: usize| lines().map(|row| row[column].chars().count()).max();
        let widths: Vec<usize> = (0..header.len()).filter_map(width_of).collect();
        let pad = |(column, cell): (usize, &String)| {
            let width = widths[column];
            if header[column].starts_with('>') {
                format!("  {cell:>width$}")
            } else {
                format!("  {cell:width$}")
            }
        };
        for row in lines() {
            self.push_line(&row.iter().enumerate().map(pad).collect::<String>());
        }
        self.mention_hidden(items.len() - shown);
    }

    /// Lists the unreachable sites, and then the cut sites and bridges, worst first.
    pub fn weak_points(&mut self, weak_points: &[WeakPoint], connectivity: &Connectivity) {
        let unreachable = &connectivity.unreachable;
        if !unreachable.is_empty() {
            self.heading(format!("No path to a gateway ({}):", counted(unreachable.len(), "site")));
            self.list(unreachable);
        }
        // A cut site is named by one id, and a bridge by the ids of its two ends.
        for (noun, ids) in [("cut site", 1), ("bridge", 2)] {
            let of_this_kind = weak_points.iter().filter(|point| point.at.len() == ids);
            let rows: Vec<_> = of_this_kind.map(weak_point_row).collect();
            if !rows.is_empty() {
                let count = counted(rows.len(), noun);
                self.heading(format!("{count}, whose failure would split the mesh:"));
                self.table(&[noun, ">sites behind it", ">Mbit/s", ""], &rows, 10);
            }
        }
        self.hidden_risks(connectivity);
    }

    /// Lists the sector radios and the tunnels that the mesh depends on.
    pub fn hidden_risks(&mut self, connectivity: &Connectivity) {
        let Connectivity { cut_sectors, protected_by_tunnels, .. } = connectivity;
        if !cut_sectors.is_empty() {
            let count = counted(cut_sectors.len(), "sector radio");
            self.heading(format!("{count}, whose failure would split the mesh:"));
            let name = |[site, name]: &[String; 2]| format!("{site} ({name})");
            self.list(&cut_sectors.iter().map(name).collect::<Vec<_>>());
        }
        if !protected_by_tunnels.is_empty() {
            let count = counted(protected_by_tunnels.len(), "site");
            self.heading(format!(
                "The redundancy of {count} rests on a tunnel, whose real path is unknown:"
            ));
            self.list(protected_by_tunnels);
        }
    }

    fn push_line(&mut self, line: &str) {
        self.text += line.trim_end();
        self.text.push('\n');
    }

    fn push_wrapped(&mut self, indent: &str, text: &str) {
        let mut line = indent.to_owned();
        for word in text.split(' ') {
            if line.len() > indent.len() && line.chars().count() + word.chars().count() > WIDTH {
                self.push_line(&line);
                line = indent.into();
            }
            line += word;
            line.push(' ');
        }
        self.push_line(&line);
    }

    /// Hiding only one or two items would save no space, so those are shown too.
    fn count_to_show(&self, count: usize, max: usize) -> usize {
        if self.show_all || count.saturating_sub(max) <= 2 { count } else { max }
    }

    fn mention_hidden(&mut self, hidden: usize) {
        if hidden > 0 {
            self.push_wrapped("  ", &format!("… and {hidden} more ({} lists them)", self.hint));
        }
    }
}

fn weak_point_row(point: &WeakPoint) -> Vec<String> {
    const MAX_NAMED: usize = 3;
    let named = point.behind[..point.behind.len().min(MAX_NAMED)].join(", ");
    let ellipsis = if point.sites_behind > MAX_NAMED { ", …" } else { "" };
    vec![
        point.at.join("–"),
        point.sites_behind.to_string(),
        format!("{:.0}", point.demand_mbps.0),
        named + ellipsis,
    ]
}
