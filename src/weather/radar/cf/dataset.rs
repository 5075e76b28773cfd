//! The interface that NetCDF-4 and classic NetCDF files share.

use std::ops::Range;

use anyhow::Result;

use crate::weather::radar::attributes::Attributes;

pub trait Dataset {
    /// Those of every group.
    fn variables(&self) -> Result<Vec<Variable>>;

    /// The attributes of a group, and then those of the whole file.
    fn global_attributes(&self, group: &str) -> Result<Attributes>;

    /// Reads all values of a small variable, such as an axis.
    fn values(&self, path: &str) -> Result<Vec<f64>>;

    /// Reads the given indexes of each dimension.
    fn cells(
        &self,
        path: &str,
        selection: &[Range<usize>],
        rate: &dyn Fn(f64) -> f32,
    ) -> Result<Vec<f32>>;
}

pub struct Variable {
    /// As in `Grid/precipitation`.
    pub path: String,
    pub shape: Vec<u64>,
    /// The ids of its dimensions. This is empty if the file does not give them.
    pub dimensions: Vec<f64>,
    pub stored_as: NumberType,
    pub attributes: Attributes,
}

fn last_part(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

impl Variable {
    pub fn name(&self) -> &str {
        last_part(&self.path)
    }

    /// Its group's path with a closing slash, or nothing at the root.
    pub fn group(&self) -> &str {
        &self.path[..self.path.len() - self.name().len()]
    }

    pub fn is_standard(&self, name: &str) -> bool {
        self.attributes.text("standard_name").as_deref() == Some(name)
    }

    /// Which of its dimensions is that of an axis. NASA names them in an attribute.
    pub fn place_of(&self, axis: &Variable) -> Option<usize> {
        let by_id = self.dimensions.iter().position(|id| Some(id) == axis.dimensions.first());
        by_id.or_else(|| {
            self.attributes
                .text("DimensionNames")?
                .split(',')
                .position(|name| name.trim() == axis.name())
        })
    }
}

/// What one variable can refer to: its own group first, and then the groups around that.
pub struct Scope<'a> {
    file: &'a dyn Dataset,
    pub variables: Vec<&'a Variable>,
    pub attributes: Attributes,
}

impl<'a> Scope<'a> {
    pub fn around(
        variable: &Variable,
        all: &'a [Variable],
        file: &'a dyn Dataset,
    ) -> Result<Scope<'a>> {
        let mut variables: Vec<_> =
            all.iter().filter(|other| variable.group().starts_with(other.group())).collect();
        variables.sort_by_key(|other| std::cmp::Reverse(other.group().len()));
        let attributes = file.global_attributes(variable.group().trim_end_matches('/'))?;
        Ok(Scope { file, variables, attributes })
    }

    pub fn find(&self, is_meant: impl Fn(&Variable) -> bool) -> Option<&'a Variable> {
        self.variables.iter().copied().find(|variable| is_meant(variable))
    }

    pub fn named(&self, path: &str) -> Option<&'a Variable> {
        self.find(|variable| variable.name() == last_part(path))
    }

    /// Axes and times may be packed as maps are (section 8.1 of the conventions).
    pub fn unpacked_values(&self, variable: &Variable) -> Result<Vec<f64>> {
        let scale = variable.attributes.number("scale_factor")?.unwrap_or(1.0);
        let offset = variable.attributes.number("add_offset")?.unwrap_or(0.0);
        Ok(self
            .file
            .values(&variable.path)?
            .into_iter()
            .map(|stored| stored * scale + offset)
            .collect())
    }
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
