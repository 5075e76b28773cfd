//! Finds a file's delimiter and header row, and which column is which.

use anyhow::{Result, bail};

use super::cell::quote;
use super::columns::{Column, Layout, key};
use super::records::{self, Record};
use super::text::Document;

const DELIMITERS: [u8; 4] = *b",;\t|";

/// How many rows of title and notes may stand above the header.
const MAX_TITLE_ROWS: usize = 50;

/// Enough for any inventory, and keeps a wrong file from flooding the warnings.
const MAX_COLUMNS: usize = 1000;

pub struct Header {
    pub delimiter: u8,
    /// Its line is 0 where the file starts with data.
    pub row: Record,
    /// The known columns, each with its place in a row.
    pub places: Vec<(&'static Column, usize)>,
}

impl Header {
    /// The first row that names every required column, under any delimiter.
    pub fn find(file: &Document, layout: &Layout, warnings: &mut Vec<String>) -> Result<Header> {
        let declared = declared_delimiter(&file.text);
        let delimiters = declared.into_iter().chain(DELIMITERS);
        let best = delimiters
            .flat_map(|delimiter| {
                let rows = records::split(file, delimiter).take(MAX_TITLE_ROWS + 1).flatten();
                let rows = rows.filter(|row| row.filled() <= MAX_COLUMNS);
                rows.map(move |row| Header::matching(delimiter, row, layout))
            })
            .min_by_key(|h| (h.missing(layout).len(), h.row.line, usize::MAX - h.row.filled()));
        let Some(header) = best else {
            records::split(file, b',').next().transpose()?;
            bail!("{} has no header; its first row should be {}", file.name, example(layout));
        };
        header.check(file, layout)?;
        header.warn(file, layout, warnings);
        Ok(header)
    }

    fn matching(delimiter: u8, row: Record, layout: &Layout) -> Header {
        let keys: Vec<String> = row.cells.iter().map(|cell| key(cell)).collect();
        let place = |&column: &&'static Column| {
            let named = keys.iter().enumerate().filter(|(_, key)| !key.is_empty());
            let ranked = named
                .filter_map(|(place, key)| Some((column.rank(key, column.unit.spellings)?, place)));
            ranked.min().map(|(_, place)| (column, place))
        };
        Header { delimiter, places: layout.columns.iter().filter_map(place).collect(), row }
    }

    pub fn place(&self, column: &Column) -> Option<usize> {
        self.places.iter().find(|(known, _)| known.name() == column.name()).map(|&(_, at)| at)
    }

    /// The fewest columns that would make the header complete.
    fn missing(&self, layout: &Layout) -> Vec<&'static Column> {
        let absent = |set: &&[&'static Column]| -> Vec<_> {
            set.iter().copied().filter(|column| self.place(column).is_none()).collect()
        };
        layout.required.iter().map(absent).min_by_key(Vec::len).unwrap_or_default()
    }

    fn unused(&self) -> impl Iterator<Item = &str> {
        let is_used = |place| self.places.iter().any(|&(_, used)| used == place);
        let cells = self.row.cells.iter().enumerate();
        cells.filter(move |&(place, cell)| !cell.is_empty() && !is_used(place)).map(|c| &**c.1)
    }

    fn check(&self, file: &Document, layout: &Layout) -> Result<()> {
        let fail = |message: String| bail!(file.at(self.row.line, message));
        for heading in self.unused() {
            let (key_of_heading, heading) = (key(heading), quote(heading));
            if self.places.iter().any(|&(_, place)| key(&self.row.cells[place]) == key_of_heading) {
                return fail(format!("two columns are named {heading}; rename or remove one"));
            }
            for column in layout.columns.iter().filter(|column| self.place(column).is_none()) {
                if column.rank(&key_of_heading, column.unit.rivals).is_some() {
                    let (unit, name) = (column.unit.name, column.name());
                    return fail(format!(
                        "column {heading} is not in {unit}; convert it and name it {name}"
                    ));
                }
            }
        }
        let Some(&missing) = self.missing(layout).first() else { return Ok(()) };
        let name = missing.name();
        let typo = self.unused().find(|heading| resembled(heading, [missing]).is_some());
        let fix = match typo {
            Some(heading) => format!("should {} be {name}?", quote(heading)),
            None => format!("the file needs a header row with {}", example(layout)),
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
        for heading in self.unused() {
            let is_synonym = |c: &Column| c.rank(&key(heading), c.unit.spellings).is_some();
            let absent = layout.columns.iter().copied().filter(|c| self.place(c).is_none());
            let why = if let Some(&(_, place)) = self.places.iter().find(|(c, _)| is_synonym(c)) {
                format!(" in favour of {}", quote(&self.row.cells[place]))
            } else if let Some(column) = resembled(heading, absent) {
                format!("; did you mean {}?", column.name())
            } else {
                String::new()
            };
            let message = format!("ignored column {}{why}", quote(heading));
            warnings.push(file.at(self.row.line, message));
        }
    }
}

/// Excel's `sep=;` on the first line.
pub fn declared_delimiter(text: &str) -> Option<u8> {
    let (word, rest) = text.trim_start_matches('"').split_at_checked(4)?;
    let delimiter = rest.bytes().next().filter(|d| d.is_ascii() && !b"\"\n".contains(d));
    delimiter.filter(|_| word.eq_ignore_ascii_case("sep="))
}

fn example(layout: &Layout) -> String {
    let names = |set: &&[&Column]| set.iter().map(|c| c.name()).collect::<Vec<_>>().join(",");
    layout.required.iter().map(names).collect::<Vec<_>>().join(" or ")
}

/// The column that a heading is a likely slip for, or a longer form of.
fn resembled<'a>(
    heading: &str,
    columns: impl IntoIterator<Item = &'a Column>,
) -> Option<&'a Column> {
    let heading: String = key(heading).chars().take(64).collect();
    let slips = |name: &&str| {
        let name = key(name);
        let edits = strsim::osa_distance(&heading, &name);
        (edits <= name.len() / 3 || (name.len() > 4 && heading.contains(&name))).then_some(edits)
    };
    let near =
        columns.into_iter().filter_map(|c| Some((c.names.iter().filter_map(slips).min()?, c)));
    near.min_by_key(|&(edits, _)| edits).map(|(_, column)| column)
}
