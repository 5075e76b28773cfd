//! The rows below a header, with their cells looked up by column.

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::angle;
use super::cell::{self, quote};
use super::columns::{Column, LAT, LON, Layout, X, Y};
use super::formula;
use super::header::Header;
use super::number::{self, Marks};
use super::records::{self, Record};
use super::text::Document;
use crate::model::geo::{LatLon, Position};

pub struct Table<'a> {
    file: &'a Document,
    pub header: Header,
    marks: Marks,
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
        let mut marks = Marks::new(header.delimiter);
        let (mut short, mut unnamed) = (None, None);
        for (count, record) in body(file, &header).enumerate() {
            let Record { line, cells } = record?;
            if count == layout.max_rows {
                bail!(file.at(line, format!("more than {count} rows; split the network")));
            }
            let extra = cells.iter().skip(width).find(|cell| !cell.is_empty());
            if let Some(extra) = extra.filter(|_| cells.len() > headings.len() && !file.is_sheet) {
                let message = format!(
                    "{} cells for {width} columns, with {} left over; \
                     put quotes around a value that contains {:?}, or remove the cell",
                    cells.len(),
                    quote(extra),
                    char::from(header.delimiter)
                );
                bail!(file.at(line, message));
            }
            short = short.or((cells.len() < width).then_some(line));
            let mut named = cells.iter().zip(headings);
            let stray = named.position(|(cell, heading)| heading.is_empty() && !cell.is_empty());
            unnamed = unnamed.or(stray.map(|place| (line, place + 1)));
            for &(column, place) in &header.places {
                if let (Some(range), Some(cell)) = (&column.range, cells.get(place)) {
                    marks.observe(cell, range);
                }
            }
        }
        if let Some(line) = short.filter(|_| !file.is_sheet) {
            warnings.push(file.at(line, "fewer cells than columns; the last ones count as blank"));
        }
        if let Some((line, place)) = unnamed {
            warnings.push(file.at(line, format!("ignored column {place}, which has no name")));
        }
        Ok(Table { file, header, marks })
    }

    pub fn has(&self, column: &Column) -> bool {
        self.header.place(column).is_some()
    }

    /// Reads every row, and puts the file and line before an error.
    pub fn map<T>(&self, mut read: impl FnMut(&Row) -> Result<T>) -> Result<Vec<T>> {
        body(self.file, &self.header)
            .map(|record| {
                let row = Row { table: self, record: record? };
                read(&row).map_err(|why| anyhow!(self.file.at(row.line(), format!("{why:#}"))))
            })
            .collect()
    }
}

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

    /// `None` for a blank cell and for an absent column.
    fn text(&self, column: &Column) -> Option<&str> {
        let cell = self.record.cells.get(self.table.header.place(column)?)?;
        Some(cell.as_str()).filter(|cell| !cell.is_empty())
    }

    /// Also `None` for the words that exports put in place of a blank.
    pub fn value(&self, column: &Column) -> Option<&str> {
        let blanks = ["-", "–", "—", "n/a", "na", "null", "none"];
        self.text(column).filter(|text| !blanks.iter().any(|b| text.eq_ignore_ascii_case(b)))
    }

    pub fn name(&self, column: &Column) -> Result<Option<&str>> {
        self.text(column).map(|text| cell::name(formula::unescape(text), column)).transpose()
    }

    pub fn flag(&self, column: &Column) -> Result<Option<bool>> {
        // A dash in a column of ticks is an answer, not a gap.
        match self.text(column) {
            Some("-" | "–" | "—") => Ok(Some(false)),
            _ => self.value(column).map(|text| cell::flag(text, column)).transpose(),
        }
    }

    pub fn number(&self, column: &Column) -> Result<Option<f64>> {
        self.value(column).map(|text| number::parse(text, column, self.table.marks)).transpose()
    }

    pub fn count(&self, column: &Column) -> Result<Option<usize>> {
        let Some(count) = self.number(column)? else { return Ok(None) };
        ensure!(count.fract() == 0.0, "{} {count} is not a whole number", column.name());
        Ok(Some(count as usize))
    }

    /// On the map if the file has those columns, else on a floor plan.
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
