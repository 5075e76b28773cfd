//! Finds a file's delimiter and header row, and which column is which.

use std::cmp::Reverse;

use anyhow::{Result, bail};

use super::cell::quote;
use super::columns::{Column, Layout, normalise};
use super::records::{self, Record};
use super::text::Document;

const DELIMITERS: [u8; 4] = *b",;\t|";

/// The number of rows of title and notes that may come before the header.
const MAX_TITLE_ROWS: usize = 50;

/// This is enough for any inventory, and keeps a wrong file from flooding the warnings.
const MAX_COLUMNS: usize = 1000;

pub struct Header {
    pub delimiter: u8,
    /// The header row. Its line is 0 if the file has none and starts with data.
    pub row: Record,
    /// The columns that were recognised, each with its index in a row.
    pub columns: Vec<(&'static Column, usize)>,
}

impl Header {
    /// Finds the first row that names every required column, trying each delimiter. If there is no
    /// such row, the error describes the one that came closest.
    pub fn find(file: &Document, layout: &Layout, warnings: &mut Vec<String>) -> Result<Header> {
        let declared = declared_delimiter(&file.text);
        let delimiters = declared.into_iter().chain(DELIMITERS);
        let best = delimiters
            .flat_map(|delimiter| {
                let rows = records::split(file, delimiter).take(MAX_TITLE_ROWS + 1).flatten();
                let rows = rows.filter(|row| row.filled() <= MAX_COLUMNS);
                rows.map(move |row| Header::matching(delimiter, row, layout))
            })
            .min_by_key(|header| {
                (header.missing(layout).len(), header.row.line, Reverse(header.row.filled()))
            });
        let Some(header) = best else {
            records::split(file, b',').next().transpose()?;
            bail!(
                "{} has no header; its first row should be {}",
                file.name,
                example_header(layout)
            );
        };
        header.check(file, layout)?;
        header.warn(file, layout, warnings);
        Ok(header)
    }

    fn matching(delimiter: u8, row: Record, layout: &Layout) -> Header {
        let keys: Vec<String> = row.cells.iter().map(|cell| normalise(cell)).collect();
        let locate = |&column: &&'static Column| {
            let named = keys.iter().enumerate().filter(|(_, key)| !key.is_empty());
            let ranked = named
                .filter_map(|(index, key)| Some((column.rank(key, column.unit.spellings)?, index)));
            ranked.min().map(|(_, index)| (column, index))
        };
        Header { delimiter, columns: layout.columns.iter().filter_map(locate).collect(), row }
    }

    pub fn index_of(&self, column: &Column) -> Option<usize> {
        self.columns.iter().find(|(known, _)| known.name() == column.name()).map(|&(_, at)| at)
    }

    /// Returns the fewest columns that would make the header complete.
    fn missing(&self, layout: &Layout) -> Vec<&'static Column> {
        let absent = |set: &&[&'static Column]| -> Vec<_> {
            set.iter().copied().filter(|column| self.index_of(column).is_none()).collect()
        };
        // Another set than the first counts only if the header has some of it.
        let is_begun = |&(index, set): &(usize, &&[&'static Column])| {
            index == 0 || absent(set).len() < set.len()
        };
        let begun = layout.required.iter().enumerate().filter(is_begun);
        begun.map(|(_, set)| absent(set)).min_by_key(Vec::len).unwrap_or_default()
    }

    fn unknown_headings(&self) -> impl Iterator<Item = &str> {
        let is_used = |index| self.columns.iter().any(|&(_, used)| used == index);
        let cells = self.row.cells.iter().enumerate();
        cells
            .filter(move |&(index, cell)| !cell.is_empty() && !is_used(index))
            .map(|(_, cell)| cell.as_str())
    }

    fn check(&self, file: &Document, layout: &Layout) -> Result<()> {
        let fail = |message: String| bail!(file.at(self.row.line, message));
        for heading in self.unknown_headings() {
            let (normalised, heading) = (normalise(heading), quote(heading));
            if self
                .columns
                .iter()
                .any(|&(_, index)| normalise(&self.row.cells[index]) == normalised)
            {
                return fail(format!("two columns are named {heading}; rename or remove one"));
            }
            for column in layout.columns.iter().filter(|column| self.index_of(column).is_none()) {
                if column.rank(&normalised, column.unit.other_units).is_some() {
                    let (unit, name) = (column.unit.name, column.name());
                    return fail(format!(
                        "column {heading} is not in {unit}; convert it and name it {name}"
                    ));
                }
            }
        }
        let Some(&missing) = self.missing(layout).first() else { return Ok(()) };
        let name = missing.name();
        let typo =
            self.unknown_headings().find(|heading| similar_column(heading, [missing]).is_some());
        let fix = match typo {
            Some(heading) => format!("should {} be {name}?", quote(heading)),
            None => format!("the file needs a header row with {}", example_header(layout)),
        };
        let row = quote(&self.row.cells.join(&char::from(self.delimiter).to_string()));
        fail(format!("there is no {name} column in {row}; {fix}"))
    }

    fn warn(&self, file: &Document, layout: &Layout, warnings: &mut Vec<String>) {
        let rows = records::split(file, self.delimiter).flatten();
        let mut above = rows.take_while(|row| row.line < self.row.line);
        if let Some(row) = above.find(|row| row.filled() >= layout.required[0].len()) {
            let message = format!("ignored all rows above the header on line {}", self.row.line);
            warnings.push(file.at(row.line, message));
        }
        for heading in self.unknown_headings() {
            let is_synonym = |c: &Column| c.rank(&normalise(heading), c.unit.spellings).is_some();
            let absent = layout.columns.iter().copied().filter(|c| self.index_of(c).is_none());
            let why = if let Some(&(_, index)) = self.columns.iter().find(|(c, _)| is_synonym(c)) {
                format!(" in favour of {}", quote(&self.row.cells[index]))
            } else if let Some(column) = similar_column(heading, absent) {
                format!("; did you mean {}?", column.name())
            } else {
                String::new()
            };
            let message = format!("ignored column {}{why}", quote(heading));
            warnings.push(file.at(self.row.line, message));
        }
    }
}

/// Reads Excel's `sep=;` from the first line.
pub fn declared_delimiter(text: &str) -> Option<u8> {
    let (word, rest) = text.trim_start_matches('"').split_at_checked(4)?;
    let delimiter = rest.bytes().next().filter(|d| d.is_ascii() && !b"\"\n".contains(d));
    delimiter.filter(|_| word.eq_ignore_ascii_case("sep="))
}

fn example_header(layout: &Layout) -> String {
    let names = |set: &&[&Column]| set.iter().map(|c| c.name()).collect::<Vec<_>>().join(",");
    layout.required.iter().filter(|set| set.len() > 1).map(names).collect::<Vec<_>>().join(" or ")
}

/// Finds the column of which a heading is probably a misspelling or a longer form.
fn similar_column<'a>(
    heading: &str,
    columns: impl IntoIterator<Item = &'a Column>,
) -> Option<&'a Column> {
    let heading: String = normalise(heading).chars().take(64).collect();
    let typos = |name: &&str| {
        let name = normalise(name);
        let edits = strsim::osa_distance(&heading, &name);
        (edits <= name.len() / 3 || (name.len() > 4 && heading.contains(&name))).then_some(edits)
    };
    let near =
        columns.into_iter().filter_map(|c| Some((c.names.iter().filter_map(typos).min()?, c)));
    near.min_by_key(|&(edits, _)| edits).map(|(_, column)| column)
}
