//! Parses numbers that may have either decimal mark, grouped digits and a unit.

use std::ops::RangeInclusive;

use anyhow::{Result, bail, ensure};

use super::cell::quote;
use super::columns::{Column, normalise};

/// The evidence for which decimal mark a file uses. It decides whether `1,234` is a little over one
/// or over a thousand.
#[derive(Clone, Copy)]
pub struct DecimalMarks {
    point: bool,
    comma: bool,
    /// Spreadsheets separate by semicolons where the decimal mark is a comma.
    semicolons: bool,
}

impl DecimalMarks {
    pub fn new(delimiter: u8) -> DecimalMarks {
        DecimalMarks { point: false, comma: false, semicolons: delimiter == b';' }
    }

    /// Records a cell as evidence if it makes sense with only one of the two marks.
    pub fn observe(&mut self, text: &str, range: &RangeInclusive<f64>) {
        let [point, comma] = interpretations(split_unit(text).0)
            .map(|value| value.filter(|value| range.contains(value)));
        self.point |= point.is_some() && comma.is_none();
        self.comma |= comma.is_some() && point.is_none();
    }

    fn is_decimal(self, mark: char) -> bool {
        match mark {
            ',' => self.comma && !self.point,
            _ => !self.comma && (self.point || !self.semicolons),
        }
    }
}

pub fn parse(text: &str, column: &Column, marks: DecimalMarks) -> Result<f64> {
    let name = column.name();
    let (digits, unit) = split_unit(text);
    let [point, comma] = interpretations(digits);
    let (mark, decimal, grouped) =
        if digits.contains(',') { (',', comma, point) } else { ('.', point, comma) };
    let Some(value) = decimal.or(grouped) else {
        bail!("{name} {} is not a number; write one like 12.5", quote(text));
    };
    if !unit.is_empty() && !column.unit.spellings[1..].contains(&normalise(unit).as_str()) {
        let unit = if column.unit.name.is_empty() { "digits alone" } else { column.unit.name };
        bail!("{name} {} is not in {unit}; write it in {unit}", quote(text));
    }
    let range = column.range.clone().unwrap_or(f64::MIN..=f64::MAX);
    if let Some(other) = grouped.filter(|other| *other != value && range.contains(other)) {
        // A fourth decimal cannot be taken for a group of thousands.
        ensure!(
            marks.is_decimal(mark),
            "{name} {} could mean {value} or {other}; write {digits}0 or {other}",
            quote(text)
        );
    }
    let (min, max) = (range.start(), range.end());
    ensure!(range.contains(&value), "{name} {digits} is out of range; use {min} to {max}");
    Ok(value)
}

fn split_unit(text: &str) -> (&str, &str) {
    let end = text.rfind(|c: char| c.is_ascii_digit()).map_or(0, |last| last + 1);
    let end = end + usize::from(text[end..].starts_with('.'));
    (&text[..end], text[end..].trim())
}

/// Returns the value if the decimal mark is a point, and the value if it is a comma.
fn interpretations(digits: &str) -> [Option<f64>; 2] {
    let digits = ascii_minus(digits);
    [parse_with_marks(&digits, '.', ','), parse_with_marks(&digits, ',', '.')]
}

fn parse_with_marks(text: &str, decimal: char, group: char) -> Option<f64> {
    let (whole, fraction) = text.split_at(text.find(decimal).unwrap_or(text.len()));
    let separators = [group, ' ', '\'', '’'];
    if whole.contains(separators) {
        let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
        let mut groups = whole.trim_start_matches(['-', '+']).split(separators);
        let first = groups.next()?;
        let is_valid_first_group =
            (1..=3).contains(&first.len()) && !first.starts_with('0') && is_digits(first);
        if !is_valid_first_group || !groups.all(|group| group.len() == 3 && is_digits(group)) {
            return None;
        }
    }
    finite(&(whole.replace(separators, "") + &fraction.replace(decimal, ".")))
}

/// Parses a finite number. Adding zero turns `-0.0` into `0.0`.
pub fn finite(text: &str) -> Option<f64> {
    text.parse::<f64>().ok().filter(|value| value.is_finite()).map(|value| value + 0.0)
}

pub fn ascii_minus(text: &str) -> String {
    text.replace(['\u{2212}', '\u{2010}', '\u{2011}', '\u{2012}', '\u{2013}'], "-")
}
