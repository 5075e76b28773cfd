//! Splits a GRIB2 file into its fields, and those into their sections.

use anyhow::{Context, Result, bail, ensure};

pub const DAMAGED: &str = "the GRIB2 file is truncated or damaged";

// The numbers of the sections.
pub const INDICATOR: usize = 0;
pub const IDENTIFICATION: usize = 1;
pub const GRID: usize = 3;
pub const PRODUCT: usize = 4;
pub const PACKING: usize = 5;
pub const BITMAP: usize = 6;
pub const DATA: usize = 7;

/// Each section after the first starts with its length in four octets, and its number in one.
pub const SECTION_HEADER_BYTES: usize = 5;

/// Values of octet 6 of the bitmap section.
pub const NO_BITMAP: u64 = 255;
const EARLIER_BITMAP: u8 = 254;

const INDICATOR_BYTES: usize = 16;
const MAX_FIELDS: usize = 10_000;

/// The sections of one field, by their numbers. Octets count from 1.
#[derive(Clone, Copy)]
pub struct Sections<'a>(pub [&'a [u8]; 8]);

impl<'a> Sections<'a> {
    /// A file is a run of messages. Each has one field or more, which repeat only the sections in
    /// which they differ.
    pub fn of_every_field(mut bytes: &'a [u8]) -> Result<Vec<Sections<'a>>> {
        let mut fields = Vec::new();
        while let Some(start) = bytes.windows(4).position(|word| word == b"GRIB") {
            let mut sections = Sections([&bytes[start..], &[], &[], &[], &[], &[], &[], &[]]);
            ensure!(
                sections.unsigned(INDICATOR, 8, 1)? == 2,
                "the file is GRIB edition 1; convert it with grib_set -s edition=2"
            );
            let length = usize::try_from(sections.unsigned(INDICATOR, 9, 8)?)?;
            let message;
            (message, bytes) = bytes[start..].split_at_checked(length).context(DAMAGED)?;
            let body =
                message.strip_suffix(b"7777").and_then(|message| message.get(INDICATOR_BYTES..));
            sections.push_fields(body.context(DAMAGED)?, &mut fields)?;
        }
        ensure!(!fields.is_empty(), DAMAGED);
        Ok(fields)
    }

    fn push_fields(&mut self, mut rest: &'a [u8], fields: &mut Vec<Sections<'a>>) -> Result<()> {
        while !rest.is_empty() {
            let Some(&[a, b, c, d, number @ 1..=7]) = rest.first_chunk() else { bail!(DAMAGED) };
            let length = (u32::from_be_bytes([a, b, c, d]) as usize).max(SECTION_HEADER_BYTES);
            let (number, section) =
                (usize::from(number), rest.split_off(..length).context(DAMAGED)?);
            if number != BITMAP || section.get(5) != Some(&EARLIER_BITMAP) {
                self.0[number] = section;
            }
            if number == DATA {
                ensure!(
                    fields.len() < MAX_FIELDS,
                    "the GRIB2 file has over {MAX_FIELDS} fields; split it with grib_copy"
                );
                fields.push(*self);
            }
        }
        Ok(())
    }

    pub fn unsigned(&self, section: usize, octet: usize, length: usize) -> Result<u64> {
        let bytes = self.0[section].get(octet - 1..octet - 1 + length).context(DAMAGED)?;
        Ok(bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    /// Reads four octets, of which the highest bit is the sign.
    pub fn signed(&self, section: usize, octet: usize) -> Result<f64> {
        let bits = self.unsigned(section, octet, 4)?;
        Ok((bits & 0x7fff_ffff) as f64 * if bits >> 31 == 1 { -1.0 } else { 1.0 })
    }
}
