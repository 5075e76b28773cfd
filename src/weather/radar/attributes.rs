//! The attributes of an HDF5 group or a NetCDF variable, independent of the library that read them.

use anyhow::{Context, Result};

pub enum Value {
    Text(String),
    Integers(Vec<f64>),
    Floats(Vec<f64>),
    Unreadable,
}

/// A single value may be stored as a scalar or as an array of one element. If two attributes have
/// the same name, the first is used.
#[derive(Default)]
pub struct Attributes(pub Vec<(String, Value)>);

impl Attributes {
    pub fn text(&self, name: &str) -> Option<String> {
        let Value::Text(text) = self.find(name)? else { return None };
        Some(text.trim_matches(|c: char| c == '\0' || c.is_whitespace()).to_owned())
    }

    /// Returns `None` if the attribute is absent. An unreadable one is an error, so that the caller
    /// does not silently use a default in its place.
    pub fn number(&self, name: &str) -> Result<Option<f64>> {
        let read = |_| {
            let number = match self.numbers(name) {
                &[number] => Some(number),
                _ => self.text(name).and_then(|text| text.parse().ok()),
            };
            number.with_context(|| format!("attribute {name} is not a number"))
        };
        self.find(name).map(read).transpose()
    }

    /// Returns an empty slice if the attribute is absent or holds no numbers.
    pub fn numbers(&self, name: &str) -> &[f64] {
        match self.find(name) {
            Some(Value::Integers(numbers) | Value::Floats(numbers)) => numbers,
            _ => &[],
        }
    }

    pub fn has_floats(&self, name: &str) -> bool {
        matches!(self.find(name), Some(Value::Floats(_)))
    }

    fn find(&self, name: &str) -> Option<&Value> {
        self.0.iter().find(|(known, _)| known == name).map(|(_, value)| value)
    }
}
