//! One sheet of an .xlsx workbook, as the text of a CSV file whose lines are the sheet's rows.

use std::io::{Cursor, Read};

use anyhow::{Context, Result, bail, ensure};
use calamine::{DataRef, Reader, Xlsx};

const MOST_UNPACKED: u64 = 256 << 20;
const MOST_MEMBERS: usize = 2000;
const MOST_COLUMNS: u32 = 1000;
const MOST_ROWS: u32 = 1 << 20;

/// The sheet whose name has `wanted` in it, or else the first.
pub fn as_csv(bytes: &[u8], wanted: &str) -> Result<String> {
    std::panic::catch_unwind(|| read(bytes, wanted)).unwrap_or_else(|_| bail!("it is damaged"))
}

fn read(bytes: &[u8], wanted: &str) -> Result<String> {
    // The sizes that an archive states need not be true.
    let (mut archive, mut left) =
        (zip::ZipArchive::new(Cursor::new(bytes)).context("it is damaged")?, MOST_UNPACKED);
    ensure!(archive.len() <= MOST_MEMBERS, "it has more than {MOST_MEMBERS} parts");
    for member in 0..archive.len() {
        left -= std::io::copy(&mut archive.by_index(member)?.take(left), &mut std::io::sink())
            .context("it is damaged")?;
        ensure!(left > 0, "it unpacks to more than {} MB", MOST_UNPACKED >> 20);
    }
    let mut book = Xlsx::new(Cursor::new(bytes))
        .context("it is not .xlsx; save the sheet as that or as CSV")?;
    let names = book.sheet_names();
    let name = names
        .iter()
        .find(|name| name.to_lowercase().contains(wanted))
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
            place < MOST_COLUMNS && row < MOST_ROWS && (row, place) >= (line, column),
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
            text.len() as u64 <= MOST_UNPACKED,
            "its sheet holds more than {} MB",
            MOST_UNPACKED >> 20
        );
    }
    Ok(text)
}
