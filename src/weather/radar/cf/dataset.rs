//! The interface that NetCDF-4 and classic NetCDF files share.

use anyhow::Result;

use crate::gis::grid::Window;
use crate::weather::radar::attributes::Attributes;

pub trait Dataset {
    fn variables(&self) -> Result<Vec<Variable>>;

    /// Reads all values of a small variable, such as an axis.
    fn values(&self, name: &str) -> Result<Vec<f64>>;

    /// Reads a window of the last two dimensions, at index 0 of any others.
    fn cells(&self, name: &str, window: &Window, rate: &dyn Fn(f64) -> f32) -> Result<Vec<f32>>;
}

pub struct Variable {
    pub name: String,
    pub shape: Vec<u64>,
    /// The ids of its dimensions. This is empty if the file does not give them.
    pub dimensions: Vec<f64>,
    pub stored_as: NumberType,
    pub attributes: Attributes,
}

/// The type of a stored number, with its size in bytes.
#[derive(Clone, Copy, PartialEq)]
pub enum NumberType {
    Signed(usize),
    Unsigned(usize),
    Float(usize),
    Other,
}

/// Bounds what [`Dataset::values`] reads.
pub fn ensure_small(name: &str, shape: &[u64]) -> Result<()> {
    let count = shape.iter().fold(1, |all: u64, &count| all.saturating_mul(count));
    anyhow::ensure!(count <= 1 << 20, "{name} is too large for an axis");
    Ok(())
}
