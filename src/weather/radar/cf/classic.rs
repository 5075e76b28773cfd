//! Reads classic NetCDF (CDF-1, 2 and 5). No other module uses the NetCDF library.

use std::ops::Range;

use anyhow::{Context, Result, ensure};
use netcdf_reader::classic::header::parse_header;
use netcdf_reader::{
    NcAttrValue, NcAttribute, NcFile, NcFormat, NcSliceInfo, NcSliceInfoElem, NcType, NcVariable,
};

use super::dataset::{Dataset, NumberType, Variable, ensure_small};
use crate::weather::radar::attributes::{Attributes, Value};

const DAMAGED: &str = "the NetCDF file is truncated or damaged";

const MAX_HEADER_BYTES: usize = 1 << 20;

pub struct Classic(NcFile);

impl Classic {
    pub fn open(bytes: &[u8]) -> Result<Classic> {
        ensure_header_within_limits(bytes)?;
        let file = NcFile::from_bytes(bytes).context(DAMAGED)?;
        // The format has no end marker, and the library notices truncation only in the part that it
        // reads. Reading the last value of each variable shows that the file is complete.
        for variable in file.variables().context(DAMAGED)? {
            let last = variable.shape().into_iter().map(|count| count.checked_sub(1));
            let selections: Option<Vec<_>> =
                last.map(|at| at.map(NcSliceInfoElem::Index)).collect();
            if let Some(selections) =
                selections.filter(|_| number_type(variable) != NumberType::Other)
            {
                let slice = NcSliceInfo { selections };
                file.read_variable_slice_as_f64(&variable.name, &slice).context(DAMAGED)?;
            }
        }
        Ok(Classic(file))
    }
}

/// The library copies a dimension and its name for each use, and limits neither their number nor
/// their length. A small hostile header could therefore take a lot of memory.
fn ensure_header_within_limits(bytes: &[u8]) -> Result<()> {
    let (format, size) = match bytes[3] {
        1 => (NcFormat::Classic, 4),
        2 => (NcFormat::Offset64, 4),
        _ => (NcFormat::Cdf5, 8),
    };
    let count = |at: usize| {
        let digits = bytes.get(at..at + size).context(DAMAGED)?;
        anyhow::Ok(digits.iter().fold(0u64, |count, &byte| count << 8 | u64::from(byte)))
    };
    // After the signature, the count of records and a tag come the dimensions: names and sizes.
    let (dimensions, mut at) = (count(8 + size)?, 8 + 2 * size);
    ensure!(dimensions <= 1024, "{DAMAGED}: it has {dimensions} dimensions");
    for _ in 0..dimensions {
        let length = count(at)?;
        ensure!(length <= 256, "{DAMAGED}: a name has {length} letters");
        at += 2 * size + (length as usize).next_multiple_of(4);
    }
    let header = parse_header(&bytes[..bytes.len().min(MAX_HEADER_BYTES)], format);
    header.map(drop).with_context(|| format!("{DAMAGED}, or its header is over 1 MiB"))
}

fn number_type(variable: &NcVariable) -> NumberType {
    let size = variable.dtype.size().unwrap_or(0);
    match variable.dtype {
        NcType::Byte | NcType::Short | NcType::Int | NcType::Int64 => NumberType::Signed(size),
        NcType::UByte | NcType::UShort | NcType::UInt | NcType::UInt64 => {
            NumberType::Unsigned(size)
        }
        NcType::Float | NcType::Double => NumberType::Float(size),
        _ => NumberType::Other,
    }
}

fn value(value: &NcAttrValue) -> Value {
    match (value, value.as_f64_vec()) {
        (NcAttrValue::Floats(_) | NcAttrValue::Doubles(_), Some(numbers)) => Value::Floats(numbers),
        (_, Some(numbers)) => Value::Integers(numbers),
        (_, None) => value.as_string().map_or(Value::Unreadable, Value::Text),
    }
}

fn attributes(all: &[NcAttribute]) -> Attributes {
    Attributes(all.iter().map(|it| (it.name.clone(), value(&it.value))).collect())
}

impl Dataset for Classic {
    fn variables(&self) -> Result<Vec<Variable>> {
        let all = self.0.dimensions().context(DAMAGED)?;
        let id = |name: &str| all.iter().position(|known| known.name == name).map(|at| at as f64);
        let variable = |variable: &NcVariable| Variable {
            path: variable.name.clone(),
            shape: variable.shape(),
            dimensions: variable.dimensions.iter().filter_map(|own| id(&own.name)).collect(),
            stored_as: number_type(variable),
            attributes: attributes(&variable.attributes),
        };
        Ok(self.0.variables().context(DAMAGED)?.iter().map(variable).collect())
    }

    fn global_attributes(&self, _group: &str) -> Result<Attributes> {
        Ok(attributes(self.0.global_attributes().context(DAMAGED)?))
    }

    fn values(&self, name: &str) -> Result<Vec<f64>> {
        ensure_small(name, &self.0.variable(name).context(DAMAGED)?.shape())?;
        Ok(self.0.read_variable_as_f64(name).context(DAMAGED)?.into_iter().collect())
    }

    fn cells(
        &self,
        name: &str,
        selection: &[Range<usize>],
        rate: &dyn Fn(f64) -> f32,
    ) -> Result<Vec<f32>> {
        let slice = |range: &Range<usize>| NcSliceInfoElem::Slice {
            start: range.start as u64,
            end: range.end as u64,
            step: 1,
        };
        let selections = selection.iter().map(slice).collect();
        let raw = self.0.read_variable_slice_as_f64(name, &NcSliceInfo { selections });
        let raw = raw.context(DAMAGED)?;
        ensure!(raw.len() == selection.iter().map(Range::len).product::<usize>(), DAMAGED);
        Ok(raw.iter().map(|&raw| rate(raw)).collect())
    }
}
