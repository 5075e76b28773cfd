//! Splits text into rows of cleaned cells, and notes the line on which each row starts.

use anyhow::{Result, anyhow, bail};

use super::text::Document;

pub struct Record {
    pub line: usize,
    pub cells: Vec<String>,
}

impl Record {
    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    /// A comment has only one cell, which distinguishes it from a site named `#12`.
    fn is_blank_or_comment(&self) -> bool {
        self.filled() == 0 || (self.filled() == 1 && self.cells[0].starts_with('#'))
    }
}

/// Returns the rows that are neither blank nor comments.
pub fn split(file: &Document, delimiter: u8) -> impl Iterator<Item = Result<Record>> {
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(file.text.as_bytes());
    let mut record = csv::StringRecord::new();
    let rows = std::iter::from_fn(move || {
        let start = reader.position().clone();
        match reader.read_record(&mut record) {
            Ok(true) => {}
            Ok(false) => return None,
            Err(error) => return Some(Err(anyhow!(file.at(start.line() as usize, error)))),
        }
        let raw = &file.text[start.byte() as usize..reader.position().byte() as usize];
        // The reader's position lies before the empty lines that it skips.
        let line = start.line() as usize + raw.bytes().take_while(|&byte| byte == b'\n').count();
        let cells = record.iter().map(|cell| clean_cell(cell, raw)).collect::<Result<_>>();
        Some(cells.map(|cells| Record { line, cells }).map_err(|why| anyhow!(file.at(line, why))))
    });
    rows.filter(|row| !row.as_ref().is_ok_and(Record::is_blank_or_comment))
}

fn clean_cell(cell: &str, raw_row: &str) -> Result<String> {
    let is_quoted = || raw_row.contains(&format!("\"{}\"", cell.replace('"', "\"\"")));
    // The reader lets an open quote swallow the rows below it without complaint.
    if cell.contains('\n') && !is_quoted() {
        bail!("a quote (\") opens here and is not closed; close or remove it");
    }
    let text = plain_spaces(cell);
    // The reader sees a quote only at the very start of a cell. Exports write ="007" to keep zeros.
    match text.strip_prefix("=\"").or_else(|| text.strip_prefix('"').filter(|_| !is_quoted())) {
        None => Ok(text),
        Some(rest) => match rest.strip_suffix('"') {
            Some(inside) => Ok(inside.trim().replace("\"\"", "\"")),
            None if text.starts_with('=') => Ok(text),
            None => bail!("a quoted cell has a space before its opening quote; remove the space"),
        },
    }
}

/// Trims whitespace and invisible characters, and turns special spaces into plain ones.
pub fn plain_spaces(text: &str) -> String {
    let invisible = ['\u{200b}', '\u{200e}', '\u{200f}', '\u{2060}', '\u{feff}'];
    let text = text.trim_matches(|c: char| c.is_whitespace() || invisible.contains(&c));
    text.replace(['\u{a0}', '\u{2007}', '\u{2009}', '\u{202f}'], " ")
}
