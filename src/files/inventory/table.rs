//! The rows below a header, with their cells looked up by column.

use std::cell::RefCell;
use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::angle;
use super::cell::{self, quote};
use super::columns::{Column, LAT, LON, Layout, X, Y};
use super::formula;
use super::header::Header;
use super::number::{self, DecimalMarks};
use super::records::{self, Record};
use super::text::Document;
use crate::model::geo::{LatLon, Position};

pub struct Table<'a> {
    file: &'a Document,
    pub header: Header,
    decimal_marks: DecimalMarks,
    /// For each column that has cells which were passed over, the first such cell and their number.
    passed_over: RefCell<BTreeMap<&'static str, (String, usize)>>,
}

pub struct Row<'a> {
    table: &'a Table<'a>,
    record: Record,
}

impl<'a> Table<'a> {
    pub fn open(file: &'a Document, layout: &Layout, warnings: &mut Vec<String>) -> Result<Self> {
        Table::below(file, Header::find(file, layout, warnings)?, layout, warnings)
    }

    /// Checks the shape of every row, and learns how the file writes decimals.
    pub fn below(
        file: &'a Document,
        header: Header,
        layout: &Layout,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let headings = &header.row.cells;
        let width = headings.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        let mut decimal_marks = DecimalMarks::new(header.delimiter);
        let (mut first_short_line, mut first_unnamed_cell) = (None, None);
        for (count, record) in body(file, &header).enumerate() {
            let record = record?;
            let Record { line, ref cells } = record;
            if count == layout.max_rows {
                bail!(file.at(line, format!("more than {count} rows; split the network")));
            }
            // A sheet has no delimiters that could be misplaced, and omits a row's last blanks.
            if !file.is_sheet {
                ensure_no_extra_cells(file, &header, width, &record)?;
                first_short_line = first_short_line.or((cells.len() < width).then_some(line));
            }
            let unnamed = (cells.iter().zip(headings))
                .position(|(cell, heading)| heading.is_empty() && !cell.is_empty());
            first_unnamed_cell = first_unnamed_cell.or(unnamed.map(|index| (line, index + 1)));
            for &(column, index) in &header.columns {
                if let (Some(range), Some(cell)) = (&column.range, cells.get(index)) {
                    decimal_marks.observe(cell, range);
                }
            }
        }
        if let Some(line) = first_short_line {
            warnings.push(file.at(line, "fewer cells than columns; the last ones count as blank"));
        }
        if let Some((line, column)) = first_unnamed_cell {
            warnings.push(file.at(line, format!("ignored column {column}, which has no name")));
        }
        Ok(Table { file, header, decimal_marks, passed_over: RefCell::default() })
    }

    pub fn has(&self, column: &Column) -> bool {
        self.header.index_of(column).is_some()
    }

    /// One warning for each column in which [`Row::understood`] has passed over cells.
    pub fn take_warnings(&self) -> impl Iterator<Item = String> {
        self.passed_over.take().into_values().map(|(first, count)| match count {
            1 => format!("{first}; the cell is taken as blank"),
            _ => format!("{first}; {count} such cells are taken as blank"),
        })
    }

    /// Calls `read` on every row. An error is prefixed with the file's name and the line.
    pub fn map<T>(&self, mut read: impl FnMut(&Row) -> Result<T>) -> Result<Vec<T>> {
        body(self.file, &self.header)
            .map(|record| {
                let row = Row { table: self, record: record? };
                read(&row).map_err(|why| anyhow!(self.file.at(row.line(), format!("{why:#}"))))
            })
            .collect()
    }
}

/// A row that is longer than the header probably has an unquoted delimiter in a value. `width` is
/// the number of columns up to the last one that has a name.
fn ensure_no_extra_cells(
    file: &Document,
    header: &Header,
    width: usize,
    row: &Record,
) -> Result<()> {
    let extra = row.cells.iter().skip(width).find(|cell| !cell.is_empty());
    if let Some(extra) = extra.filter(|_| row.cells.len() > header.row.cells.len()) {
        let message = format!(
            "{} cells for {width} columns, with {} left over; \
             put quotes around a value that contains {:?}, or remove the cell",
            row.cells.len(),
            quote(extra),
            char::from(header.delimiter)
        );
        bail!(file.at(row.line, message));
    }
    Ok(())
}

/// Returns the rows below the header.
fn body(file: &Document, header: &Header) -> impl Iterator<Item = Result<Record>> {
    // Rows that cannot be split may be part of a title, so skip by line and not by count.
    let mut rows = records::split(file, header.delimiter);
    if header.row.line > 0 {
        rows.find(|row| row.as_ref().is_ok_and(|row| row.line == header.row.line));
    }
    rows
}

impl Row<'_> {
    pub fn line(&self) -> usize {
        self.record.line
    }

    /// Returns `None` for a blank cell and for an absent column.
    fn text(&self, column: &Column) -> Option<&str> {
        let cell = self.record.cells.get(self.table.header.index_of(column)?)?;
        Some(cell.as_str()).filter(|cell| !cell.is_empty())
    }

    /// Like [`Row::text`], but words such as `N/A` also count as blank.
    pub fn value(&self, column: &Column) -> Option<&str> {
        let blanks = ["-", "–", "—", "n/a", "na", "null", "none"];
        self.text(column).filter(|text| !blanks.iter().any(|b| text.eq_ignore_ascii_case(b)))
    }

    pub fn has(&self, column: &Column) -> bool {
        self.table.has(column)
    }

    /// Reads a cell, and takes it as blank with a warning if that fails. This is for columns whose
    /// names, such as `type` and `status`, a file may well use for something else.
    pub fn understood<T>(
        &self,
        column: &Column,
        parse: impl FnOnce(&str) -> Result<T>,
    ) -> Option<T> {
        let error = match parse(self.value(column)?) {
            Ok(value) => return Some(value),
            Err(error) => error,
        };
        let mut passed_over = self.table.passed_over.borrow_mut();
        let first = || (self.table.file.at(self.line(), format!("{error:#}")), 0);
        passed_over.entry(column.name()).or_insert_with(first).1 += 1;
        None
    }

    pub fn name(&self, column: &Column) -> Result<Option<&str>> {
        self.text(column).map(|text| cell::name(formula::unescape(text), column)).transpose()
    }

    pub fn flag(&self, column: &Column) -> Result<Option<bool>> {
        // In a column of ticks, a dash means no. It does not count as blank.
        match self.text(column) {
            Some("-" | "–" | "—") => Ok(Some(false)),
            _ => self.value(column).map(|text| cell::flag(text, column)).transpose(),
        }
    }

    pub fn number(&self, column: &Column) -> Result<Option<f64>> {
        self.value(column)
            .map(|text| number::parse(text, column, self.table.decimal_marks))
            .transpose()
    }

    pub fn count(&self, column: &Column) -> Result<Option<usize>> {
        let Some(count) = self.number(column)? else { return Ok(None) };
        ensure!(count.fract() == 0.0, "{} {count} is not a whole number", column.name());
        Ok(Some(count as usize))
    }

    /// Reads `lat` and `lon` if the file has those columns, and otherwise `x_m` and `y_m`.
    pub fn position(&self) -> Result<Position> {
        if self.table.has(&LAT) && self.table.has(&LON) {
            return self.lat_lon().map(Position::Map);
        }
        let metres = |column| required(self.number(column)?, column);
        Ok(Position::Floor { x_m: metres(&X)?, y_m: metres(&Y)? })
    }

    pub fn lat_lon(&self) -> Result<LatLon> {
        let text = |column| required(self.value(column), column);
        angle::lat_lon(text(&LAT)?, text(&LON)?)
    }
}

pub fn required<T>(value: Option<T>, column: &Column) -> Result<T> {
    value.with_context(|| {
        format!("column {} has no value; fill it in or remove the row", column.name())
    })
}
