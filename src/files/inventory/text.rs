//! Turns a file's bytes into text.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

const MAX_MB: u64 = 256;
const MAX_BYTES: u64 = MAX_MB << 20;

/// An .xls workbook starts with these bytes, and so does an .xlsx that has a password.
const XLS_SIGNATURE: &[u8] = b"\xD0\xCF\x11\xE0";

pub struct Document {
    pub name: String,
    /// Its lines end in `\n` alone.
    pub text: String,
    /// A warning that the encoding had to be guessed.
    pub warning: Option<String>,
    /// Whether the text comes from a workbook, whose rows end at their last filled cell.
    pub is_sheet: bool,
}

impl Document {
    pub fn open(path: &Path) -> Result<Document> {
        Document::sheet(path, "")
    }

    /// Reads a text file. If it is a workbook, reads the sheet about `wanted`, or else the first.
    pub fn sheet(path: &Path, wanted: &str) -> Result<Document> {
        let name = path.display().to_string();
        let bytes = read_bytes(path).with_context(|| format!("cannot read {name}"))?;
        if bytes.starts_with(b"PK\x03\x04") {
            let (text, sheet) = super::workbook::as_csv(&bytes, wanted)
                .with_context(|| format!("cannot read the workbook {name}"))?;
            let name = sheet.map_or(name.clone(), |sheet| format!("{name} sheet {sheet:?}"));
            return Ok(Document { name, text, warning: None, is_sheet: true });
        }
        Document::decode(&name, &bytes)
    }

    pub fn decode(name: &str, bytes: &[u8]) -> Result<Document> {
        if bytes.starts_with(XLS_SIGNATURE) {
            bail!("{name} is an .xls workbook or has a password; save the sheet as .xlsx or CSV");
        }
        let (encoding, bom_length) =
            Encoding::for_bom(bytes).unwrap_or_else(|| (guess_encoding(bytes), 0));
        let bytes = &bytes[bom_length..];
        let (text, first_non_utf8_line) = if encoding == UTF_8 {
            decode_by_line(bytes)
        } else {
            let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
            let damaged = || format!("{name} is damaged UTF-16 or not text; save it as UTF-8");
            (text.with_context(damaged)?.into_owned(), None)
        };
        ensure!(!text.contains('\0'), "{name} is not UTF-8 or UTF-16 text; save it as UTF-8");
        // DOS tools end a file with Ctrl-Z, and some editors add a second byte-order mark.
        let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
        let mut file = Document {
            name: name.to_owned(),
            text: unix_lines(text),
            warning: None,
            is_sheet: false,
        };
        file.warning = first_non_utf8_line.map(|line| {
            file.at(line, "not UTF-8, so read as Windows-1252; if names look wrong, save as UTF-8")
        });
        Ok(file)
    }

    /// Prefixes a message with the file's name and a line number.
    pub fn at(&self, line: usize, message: impl Display) -> String {
        format!("{} line {line}: {message}", self.name)
    }
}

fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let too_large = || format!("it is larger than {MAX_MB} MB; is it the right file?");
    let file = File::open(path)?;
    ensure!(file.metadata()?.len() <= MAX_BYTES, too_large());
    // A pipe does not tell its length beforehand.
    let mut bytes = Vec::new();
    file.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_BYTES, too_large());
    Ok(bytes)
}

/// Recognises UTF-16 without a byte-order mark: Latin text then has a zero in every other byte.
fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    let start = &bytes[..bytes.len().min(1024)];
    let zeros = |offset| start.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0) > start.len() / 4, zeros(1) > start.len() / 4) {
        (false, true) => UTF_16LE,
        (true, false) => UTF_16BE,
        _ => UTF_8,
    }
}

/// Returns the text, and the number of the first line that is not UTF-8.
///
/// Each line is judged alone, so that a row added in an old editor does not garble the others.
fn decode_by_line(bytes: &[u8]) -> (String, Option<usize>) {
    let mut text = String::with_capacity(bytes.len());
    let mut first_non_utf8_line = None;
    for line in bytes.split_inclusive(|byte| b"\r\n".contains(byte)) {
        if let Ok(line) = str::from_utf8(line) {
            text.push_str(line);
        } else {
            first_non_utf8_line.get_or_insert_with(|| unix_lines(&text).matches('\n').count() + 1);
            text.push_str(&WINDOWS_1252.decode_without_bom_handling(line).0);
        }
    }
    (text, first_non_utf8_line)
}

fn unix_lines(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}
