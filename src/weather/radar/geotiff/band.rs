//! Finds the band of a GeoTIFF that holds the rain, and what the metadata say of it.

use anyhow::{Context, Result, bail};

use crate::gis::geotiff::Metadata;
use crate::weather::radar::{Hints, odim};

/// GDAL names a copied ODIM attribute by its path. The innermost group comes first.
const ODIM_PREFIXES: [&str; 4] = ["", "dataset1_data1_what_", "dataset1_what_", "what_"];

const QUALITY_WORDS: [&str; 7] = ["qual", "qind", "alpha", "mask", "flag", "error", "prob"];

const FIRST_OF_TWO: &str = "the GeoTIFF has two bands and does not say which is rain, so the first \
    is read; set variable to 1 or 2 to choose";

pub struct Band<'a> {
    metadata: &'a Metadata,
    /// Counted from 0.
    pub index: usize,
    /// ODIM's name for what it holds, such as `RATE`.
    pub quantity: Option<&'static str>,
    pub warning: Option<&'static str>,
    /// The words of TIFF's own description, such as `COMP:PPI::DBZH`.
    described_as: Vec<&'a str>,
}

impl<'a> Band<'a> {
    pub fn choose(
        metadata: &'a Metadata,
        count: usize,
        description: Option<&'a str>,
        hints: &Hints,
    ) -> Result<Band<'a>> {
        let names: Vec<&str> =
            (0..count).map(|band| metadata.text("description", band).unwrap_or_default()).collect();
        let (index, warning) = match &hints.variable {
            _ if count == 1 => (0, None),
            Some(wanted) => (named_by_user(&names, wanted)?, None),
            None => likeliest(&names)?,
        };
        let described_as = description.unwrap_or_default().split([':', ' ']).collect();
        let band = Band { metadata, index, quantity: None, warning, described_as };
        let words = [names[index]]
            .into_iter()
            .chain(band.odim_text("quantity"))
            .chain(band.described_as.last().copied());
        let quantity = words.into_iter().find_map(odim::known_quantity);
        Ok(Band { quantity, ..band })
    }

    pub fn text(&self, name: &str) -> Option<&'a str> {
        self.metadata.text(name, self.index)
    }

    pub fn unit_of(&self, name: &str) -> Option<&'a str> {
        self.metadata.unit_of(name, self.index)
    }

    pub fn number(&self, names: &[&str]) -> Result<Option<f64>> {
        self.metadata.number(names, self.index)
    }

    pub fn unit(&self) -> Option<&'a str> {
        self.unit_of("quantity").or(self.text("unittype")).or(self.text("units"))
    }

    pub fn odim_text(&self, name: &str) -> Option<&'a str> {
        ODIM_PREFIXES.iter().find_map(|prefix| self.text(&format!("{prefix}{name}")))
    }

    pub fn odim_number(&self, name: &str) -> Result<Option<f64>> {
        let names = ODIM_PREFIXES.map(|prefix| format!("{prefix}{name}"));
        self.number(&names.each_ref().map(String::as_str))
    }

    pub fn is_column_maximum(&self) -> bool {
        self.described_as
            .iter()
            .copied()
            .chain(self.odim_text("product"))
            .any(odim::is_column_maximum)
    }
}

pub fn names_quality(name: &str) -> bool {
    QUALITY_WORDS.iter().any(|word| name.to_lowercase().contains(word))
}

fn named_by_user(names: &[&str], wanted: &str) -> Result<usize> {
    let by_number =
        wanted.parse::<usize>().ok().filter(|number| (1..=names.len()).contains(number));
    let index =
        by_number.map(|number| number - 1).or(names.iter().position(|name| *name == wanted));
    index.with_context(|| {
        format!("the GeoTIFF has no band {wanted:?}; its {} bands are {names:?}", names.len())
    })
}

fn likeliest(names: &[&str]) -> Result<(usize, Option<&'static str>)> {
    let bands_where = |is_meant: &dyn Fn(&str) -> bool| -> Vec<usize> {
        (0..names.len()).filter(|&band| is_meant(names[band])).collect()
    };
    let best_quantity = odim::QUANTITIES.into_iter().find(|quantity| names.contains(quantity));
    let candidates = match best_quantity {
        Some(quantity) => bands_where(&|name| name == quantity),
        None => bands_where(&|name| !names_quality(name)),
    };
    match candidates[..] {
        [only] => Ok((only, None)),
        [0, 1] if names == ["", ""] => Ok((0, Some(FIRST_OF_TWO))),
        _ => bail!(
            "the GeoTIFF has {} bands, {names:?}, and no one of them is plainly the rain; \
             set variable to its name, or to its number from 1",
            names.len()
        ),
    }
}
