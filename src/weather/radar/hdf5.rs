//! Wraps the small part of HDF5 that radar formats need. No other module uses the HDF5 library.

use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};
use hdf5_reader::{Attribute, Dataset, Datatype, Hdf5File, OpenOptions, SliceInfo, SliceInfoElem};

use super::attributes::{Attributes, Value};
use super::cf::{self, NumberType, Variable, ensure_small};
use crate::gis::grid::Window;

const SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";
const DAMAGED: &str = "the HDF5 file is truncated or damaged";

/// This limits one read, and also one chunk. OPERA's 1 km composite is 134 MB of `f64`.
const MAX_READ_BYTES: usize = 512 << 20;

/// A chunk of a NetCDF file may hold many times, which are read one after another.
const SERIES_CACHE_BYTES: usize = 64 << 20;

/// Groups may form a loop, so no more than this many are searched for variables.
const MAX_GROUPS: usize = 200;

/// The signature is at the start, or after a user block of 512 bytes, 1024, 2048 and so on.
pub fn recognises(bytes: &[u8]) -> bool {
    let offsets = [0].into_iter().chain((9..24).map(|power| 1 << power));
    offsets.filter_map(|offset| bytes.get(offset..)).any(|rest| rest.starts_with(SIGNATURE))
}

/// Calls `$read!` with the Rust type of the stored numbers, because the library converts none.
macro_rules! for_number_type {
    ($stored:expr, $read:ident, $otherwise:expr) => {
        match $stored {
            Datatype::FixedPoint { size: 1, signed: false, .. } => $read!(u8),
            Datatype::FixedPoint { size: 2, signed: false, .. } => $read!(u16),
            Datatype::FixedPoint { size: 4, signed: false, .. } => $read!(u32),
            Datatype::FixedPoint { size: 8, signed: false, .. } => $read!(u64),
            Datatype::FixedPoint { size: 1, signed: true, .. } => $read!(i8),
            Datatype::FixedPoint { size: 2, signed: true, .. } => $read!(i16),
            Datatype::FixedPoint { size: 4, signed: true, .. } => $read!(i32),
            Datatype::FixedPoint { size: 8, signed: true, .. } => $read!(i64),
            Datatype::FloatingPoint { size: 4, .. } => $read!(f32),
            Datatype::FloatingPoint { size: 8, .. } => $read!(f64),
            _ => $otherwise,
        }
    };
}

pub struct File(Hdf5File);

impl File {
    /// For one map, whose chunks are read once, so that a cache would only cost memory.
    pub fn open(bytes: &[u8]) -> Result<File> {
        File::with_cache(bytes, 0)
    }

    pub fn open_for_series(bytes: &[u8]) -> Result<File> {
        File::with_cache(bytes, SERIES_CACHE_BYTES)
    }

    fn with_cache(bytes: &[u8], cache_bytes: usize) -> Result<File> {
        let options = OpenOptions::default()
            .with_max_read_bytes(MAX_READ_BYTES)
            .with_max_chunk_bytes(MAX_READ_BYTES)
            .with_chunk_cache_bytes(cache_bytes);
        let file = Hdf5File::from_bytes_with_options(bytes, options).context(DAMAGED)?;
        // The library would not notice truncation that spares the chunks being read.
        let (found, declared) = (bytes.len() as u64, file.superblock().eof_address);
        ensure!(found >= declared, "the HDF5 file is truncated: {found} of {declared} bytes");
        Ok(File(file))
    }

    /// Returns the names of the groups inside a group.
    pub fn groups(&self, path: &str) -> Result<Vec<String>> {
        Ok(self.0.group(path).and_then(|group| group.member_names()).context(DAMAGED)?.0)
    }

    /// Merges the attributes of these groups, and skips any group that does not exist. An earlier
    /// group overrides a later one.
    pub fn attributes(&self, paths: &[&str]) -> Result<Attributes> {
        let mut attributes = Vec::new();
        for path in paths {
            match self.0.group(path) {
                Err(hdf5_reader::error::Error::GroupNotFound(_)) => {}
                group => attributes.extend(group.and_then(|g| g.attributes()).context(DAMAGED)?),
            }
        }
        Ok(Attributes(attributes.into_iter().map(attribute).collect()))
    }

    pub fn image(&self, path: &str) -> Result<Image> {
        let dataset = self.0.dataset(path).context(DAMAGED)?;
        match *dataset.shape() {
            [ref layers @ .., rows, cols] if layers.iter().all(|&count| count == 1) => {
                Ok(Image { rows: rows.try_into()?, cols: cols.try_into()?, dataset })
            }
            ref shape => bail!("{path} has the shape {shape:?}, but a map has two dimensions"),
        }
    }
}

impl File {
    /// Returns `None` for a dimension that has no values, which NetCDF-4 stores like a variable.
    fn variable(&self, path: String) -> Result<Option<Variable>> {
        let dataset = self.0.dataset(&path).context(DAMAGED)?;
        let attributes = Attributes(dataset.attributes().into_iter().map(attribute).collect());
        let is_only_a_dimension =
            attributes.text("NAME").is_some_and(|note| note.contains("not a netCDF variable"));
        let ids = ["_Netcdf4Coordinates", "_Netcdf4Dimid"].map(|name| attributes.numbers(name));
        let dimensions =
            ids.into_iter().find(|ids| ids.len() == dataset.ndim()).unwrap_or_default().to_vec();
        let (shape, stored_as) = (dataset.shape().to_vec(), number_type(dataset.dtype()));
        Ok((!is_only_a_dimension).then_some(Variable {
            path,
            shape,
            dimensions,
            stored_as,
            attributes,
        }))
    }
}

impl cf::Dataset for File {
    fn variables(&self) -> Result<Vec<Variable>> {
        let (mut variables, mut groups) = (Vec::new(), vec![String::new()]);
        for index in 0..MAX_GROUPS {
            let Some(prefix) = groups.get(index).cloned() else { break };
            let group = self.0.group(prefix.trim_end_matches('/'));
            let (inner, names) = group.and_then(|group| group.member_names()).context(DAMAGED)?;
            groups.extend(inner.iter().map(|name| format!("{prefix}{name}/")));
            for name in names {
                variables.extend(self.variable(format!("{prefix}{name}"))?);
            }
        }
        variables.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(variables)
    }

    fn global_attributes(&self, group: &str) -> Result<Attributes> {
        self.attributes(&[group, ""])
    }

    fn values(&self, path: &str) -> Result<Vec<f64>> {
        let dataset = self.0.dataset(path).context(DAMAGED)?;
        ensure_small(path, dataset.shape())?;
        macro_rules! read_as {
            ($type:ty) => {
                Ok(dataset
                    .read_array::<$type>()
                    .context(DAMAGED)?
                    .iter()
                    .map(|&raw| raw as f64)
                    .collect())
            };
        }
        for_number_type!(dataset.dtype(), read_as, bail!("{path} does not hold numbers"))
    }

    fn cells(
        &self,
        path: &str,
        selection: &[Range<usize>],
        rate: &dyn Fn(f64) -> f32,
    ) -> Result<Vec<f32>> {
        read_cells(&self.0.dataset(path).context(DAMAGED)?, selection, rate)
    }
}

fn attribute(attribute: Attribute) -> (String, Value) {
    macro_rules! read_as {
        ($type:ty) => {
            attribute
                .read_1d::<$type>()
                .ok()
                .map(|all| all.into_iter().map(|raw| raw as f64).collect())
        };
    }
    let numbers: Option<Vec<f64>> = for_number_type!(&attribute.datatype, read_as, None);
    let value = match (numbers, number_type(&attribute.datatype)) {
        (Some(numbers), NumberType::Float(_)) => Value::Floats(numbers),
        (Some(numbers), _) => Value::Integers(numbers),
        (None, _) => attribute.read_string().map_or(Value::Unreadable, Value::Text),
    };
    (attribute.name, value)
}

fn number_type(stored: &Datatype) -> NumberType {
    match *stored {
        Datatype::FixedPoint { size, signed: true, .. } => NumberType::Signed(size as usize),
        Datatype::FixedPoint { size, .. } => NumberType::Unsigned(size as usize),
        Datatype::FloatingPoint { size, .. } => NumberType::Float(size as usize),
        _ => NumberType::Other,
    }
}

/// A two-dimensional data set of numbers.
pub struct Image {
    pub rows: usize,
    pub cols: usize,
    dataset: Dataset,
}

impl Image {
    /// The value of the cells that a code means. A code such as -9999.9 is rounded to their
    /// precision, and -1 stands for the largest value of an unsigned type.
    pub fn as_stored(&self, code: f64) -> f64 {
        match self.dataset.dtype() {
            Datatype::FloatingPoint { size: 4, .. } => f64::from(code as f32),
            Datatype::FixedPoint { size, signed: false, .. } if code == -1.0 => {
                256f64.powi(*size as i32) - 1.0
            }
            _ => code,
        }
    }

    pub fn read(&self, window: &Window, rate: impl Fn(f64) -> f32) -> Result<Vec<f32>> {
        let mut selection = vec![0..1; self.dataset.ndim() - 2];
        selection.extend([window.rows.clone(), window.cols.clone()]);
        read_cells(&self.dataset, &selection, rate)
    }
}

/// Unpacks only the chunks that the selection touches.
fn read_cells(
    dataset: &Dataset,
    selection: &[Range<usize>],
    rate: impl Fn(f64) -> f32,
) -> Result<Vec<f32>> {
    let slice = |range: &Range<usize>| SliceInfoElem::Slice {
        start: range.start as u64,
        end: range.end as u64,
        step: 1,
    };
    let slices = SliceInfo { selections: selection.iter().map(slice).collect() };
    macro_rules! read_as {
        ($type:ty) => {
            dataset
                .read_slice::<$type>(&slices)
                .map(|raw| raw.iter().map(|&raw| rate(raw as f64)).collect())
        };
    }
    let rates: Result<Vec<f32>, _> = for_number_type!(
        dataset.dtype(),
        read_as,
        bail!("the map's cells are neither integers nor 32- or 64-bit floats")
    );
    let rates = rates.context(
        "the HDF5 file's cells are damaged, or packed in a way that is not supported, which h5repack -f GZIP=1 mends",
    )?;
    ensure!(rates.len() == selection.iter().map(Range::len).product::<usize>(), DAMAGED);
    Ok(rates)
}
