//! The attributes of an HDF5 group or a NetCDF variable, apart from the library that read them.

use anyhow::{Context, Result};

pub enum Value {
    Text(String),
    Integers(Vec<f64>),
    Floats(Vec<f64>),
    Unreadable,
}

/// Values may be scalars or arrays of one element. Of two with one name, the first holds.
#[derive(Default)]
pub struct Attributes(pub Vec<(String, Value)>);

impl Attributes {
    pub fn text(&self, name: &str) -> Option<String> {
        let Value::Text(text) = self.find(name)? else { return None };
        Some(text.trim_matches(|c: char| c == '\0' || c.is_whitespace()).to_owned())
    }

    /// `None` if it is absent. One that is there but unreadable must not pass for a default.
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

    /// Empty if it is absent or holds no numbers.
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
