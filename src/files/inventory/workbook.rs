//! Converts one sheet of an .xlsx workbook to CSV text, whose line numbers are the sheet's rows.

use std::io::{Cursor, Read};

use anyhow::{Context, Result, bail, ensure};
use calamine::{DataRef, Reader, Xlsx};

const MAX_UNPACKED_BYTES: u64 = 256 << 20;
const MAX_MEMBERS: usize = 2000;
const MAX_COLUMNS: u32 = 1000;
const MAX_ROWS: u32 = 1 << 20;

/// Converts the sheet whose name fits `wanted` best, or else the first. It also returns that
/// sheet's name if the workbook has several.
pub fn as_csv(bytes: &[u8], wanted: &str) -> Result<(String, Option<String>)> {
    std::panic::catch_unwind(|| read(bytes, wanted)).unwrap_or_else(|_| bail!("it is damaged"))
}

/// Tells from a sheet's name what it is about. In "Site links" or "Link demands", the last word
/// decides.
fn subject(name: &str) -> Option<&'static str> {
    let words = [
        ("site", "site"),
        ("node", "site"),
        ("link", "link"),
        ("edge", "link"),
        ("demand", "demand"),
    ];
    let found = words
        .into_iter()
        .filter_map(|(word, subject)| Some((name.to_lowercase().rfind(word)?, subject)));
    found.max().map(|(_, subject)| subject)
}

fn read(bytes: &[u8], wanted: &str) -> Result<(String, Option<String>)> {
    ensure_within_limits(bytes)?;
    let mut book = Xlsx::new(Cursor::new(bytes))
        .context("it is not .xlsx; save the sheet as that or as CSV")?;
    let names = book.sheet_names();
    let fitting = names.iter().filter(|name| subject(name) == Some(wanted));
    // The shortest name wins, so "Links" is preferred to "Links (old)".
    let name =
        fitting.min_by_key(|name| name.len()).or(names.first()).context("it has no sheet")?;

    let (mut cells, mut csv) = (book.worksheet_cells_reader(name)?, CsvText::default());
    while let Some(cell) = cells.next_cell()? {
        if let Some(text) = cell_text(cell.get_value()) {
            csv.push(cell.get_position(), &text)?;
        }
    }
    Ok((csv.text, (names.len() > 1).then(|| name.clone())))
}

/// Unpacks every part to measure it, because the sizes that an archive states need not be true.
fn ensure_within_limits(bytes: &[u8]) -> Result<()> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).context("it is damaged")?;
    ensure!(archive.len() <= MAX_MEMBERS, "it has more than {MAX_MEMBERS} parts");
    let mut bytes_left = MAX_UNPACKED_BYTES;
    for index in 0..archive.len() {
        let mut part = archive.by_index(index)?.take(bytes_left);
        bytes_left -= std::io::copy(&mut part, &mut std::io::sink()).context("it is damaged")?;
        ensure!(bytes_left > 0, "it unpacks to more than {} MB", MAX_UNPACKED_BYTES >> 20);
    }
    Ok(())
}

fn cell_text(value: &DataRef) -> Option<String> {
    Some(match value {
        DataRef::Empty => return None,
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => {
            // "1.234" could be taken for a thousand and more, but "1.2340" cannot.
            let text = number.to_string();
            let has_three_decimals = text.split_once('.').is_some_and(|(_, rest)| rest.len() == 3);
            if has_three_decimals { text + "0" } else { text }
        }
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::String(text) => text.clone(),
        DataRef::SharedString(text) => (*text).into(),
        DataRef::Error(error) => error.to_string(),
        _ => "(a date)".into(),
    })
}

#[derive(Default)]
struct CsvText {
    text: String,
    /// The position of the last cell that was added.
    row: u32,
    column: u32,
}

impl CsvText {
    /// Adds a cell, with blanks for any rows and columns that the sheet skipped.
    fn push(&mut self, (row, column): (u32, u32), value: &str) -> Result<()> {
        ensure!(
            column < MAX_COLUMNS && row < MAX_ROWS && (row, column) >= (self.row, self.column),
            "row {} has a cell that is too far out, or out of order",
            u64::from(row) + 1
        );
        if row > self.row {
            self.text += &"\n".repeat((row - self.row) as usize);
            self.column = 0;
        }
        self.text += &",".repeat((column - self.column) as usize);
        self.text += &format!("\"{}\"", value.replace('"', "\"\"").replace(['\n', '\r'], " "));
        (self.row, self.column) = (row, column);
        ensure!(
            self.text.len() as u64 <= MAX_UNPACKED_BYTES,
            "its sheet holds more than {} MB",
            MAX_UNPACKED_BYTES >> 20
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_sheet_is_about_the_last_thing_that_it_names() {
        let names = ["Nodes", "Site links", "Link demands", "All sites", "Sheet1"];
        assert_eq!(
            names.map(super::subject),
            [Some("site"), Some("link"), Some("demand"), Some("site"), None]
        );
    }
}
