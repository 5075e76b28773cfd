//! One sheet of an .xlsx workbook, as the text of a CSV file whose lines are the sheet's rows.

use std::io::{Cursor, Read};

use anyhow::{Context, Result, bail, ensure};
use calamine::{DataRef, Reader, Xlsx};

const MAX_UNPACKED: u64 = 256 << 20;
const MAX_MEMBERS: usize = 2000;
const MAX_COLUMNS: u32 = 1000;
const MAX_ROWS: u32 = 1 << 20;

/// The sheet whose name fits `wanted` best, or else the first; with that name if there are several.
pub fn as_csv(bytes: &[u8], wanted: &str) -> Result<(String, Option<String>)> {
    std::panic::catch_unwind(|| read(bytes, wanted)).unwrap_or_else(|_| bail!("it is damaged"))
}

/// What a sheet is about. In "Site links" or "Link demands" the last word says it.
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
    // The sizes that an archive states need not be true.
    let (mut archive, mut left) =
        (zip::ZipArchive::new(Cursor::new(bytes)).context("it is damaged")?, MAX_UNPACKED);
    ensure!(archive.len() <= MAX_MEMBERS, "it has more than {MAX_MEMBERS} parts");
    for member in 0..archive.len() {
        left -= std::io::copy(&mut archive.by_index(member)?.take(left), &mut std::io::sink())
            .context("it is damaged")?;
        ensure!(left > 0, "it unpacks to more than {} MB", MAX_UNPACKED >> 20);
    }
    let mut book = Xlsx::new(Cursor::new(bytes))
        .context("it is not .xlsx; save the sheet as that or as CSV")?;
    let names = book.sheet_names();
    let name = names
        .iter()
        .filter(|name| subject(name) == Some(wanted))
        // "Links" before "Links (old)".
        .min_by_key(|name| name.len())
        .or(names.first())
        .context("it has no sheet")?;
    let mut cells = book.worksheet_cells_reader(name)?;
    let (mut text, mut line, mut column) = (String::new(), 0, 0);
    while let Some(cell) = cells.next_cell()? {
        let (row, place) = cell.get_position();
        let value = match cell.get_value() {
            DataRef::Empty => continue,
            DataRef::Int(number) => number.to_string(),
            // A fourth decimal says that the point does not group thousands.
            DataRef::Float(number)
                if number.to_string().split('.').nth(1).is_some_and(|part| part.len() == 3) =>
            {
                format!("{number}0")
            }
            DataRef::Float(number) => number.to_string(),
            DataRef::Bool(flag) => flag.to_string(),
            DataRef::String(text) => text.clone(),
            DataRef::SharedString(text) => (*text).into(),
            DataRef::Error(error) => error.to_string(),
            _ => "(a date)".into(),
        };
        ensure!(
            place < MAX_COLUMNS && row < MAX_ROWS && (row, place) >= (line, column),
            "row {} has a cell that is too far out, or out of order",
            u64::from(row) + 1
        );
        if row > line {
            text += &"\n".repeat((row - line) as usize);
            (line, column) = (row, 0);
        }
        text += &format!(
            "{}\"{}\"",
            ",".repeat((place - column) as usize),
            value.replace('"', "\"\"").replace(['\n', '\r'], " ")
        );
        column = place;
        ensure!(
            text.len() as u64 <= MAX_UNPACKED,
            "its sheet holds more than {} MB",
            MAX_UNPACKED >> 20
        );
    }
    Ok((text, (names.len() > 1).then(|| name.clone())))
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
