//! The items that GDAL keeps as XML in a tag of its own.

use anyhow::{Context, Result};

struct Item {
    /// In lower case.
    name: String,
    /// `None` if the item is about the whole file.
    band: Option<usize>,
    value: String,
    unit: Option<String>,
}

pub struct Metadata(Vec<Item>);

impl Metadata {
    /// The text is unescaped first, because the Finnish weather service nests one escaped document
    /// in another.
    pub(super) fn parse(xml: &str) -> Metadata {
        let xml = xml
            .replace("&amp;", "&")
            .replace("&lt;", "<")
            .replace("&gt;", ">")
            .replace("&quot;", "\"");
        let item = |text: &str| {
            let (start_tag, rest) = text.split_once('>')?;
            let attribute = |name: &str| {
                let (_, from_value) = start_tag.split_once(&format!("{name}=\""))?;
                Some(from_value.split_once('"')?.0.to_owned())
            };
            Some(Item {
                name: attribute("name")?.to_lowercase(),
                band: attribute("sample").and_then(|band| band.parse().ok()),
                value: rest.split_once('<')?.0.trim().into(),
                unit: attribute("unit"),
            })
        };
        Metadata(xml.split("<Item").skip(1).filter_map(item).collect())
    }

    /// The band's own item, or else the whole file's. Bands count from 0.
    fn item(&self, name: &str, band: usize) -> Option<&Item> {
        let about = |band| self.0.iter().rfind(|item| item.name == name && item.band == band);
        about(Some(band)).or(about(None))
    }

    pub fn text(&self, name: &str, band: usize) -> Option<&str> {
        Some(&self.item(name, band)?.value)
    }

    pub fn unit_of(&self, name: &str, band: usize) -> Option<&str> {
        self.item(name, band)?.unit.as_deref()
    }

    /// The first of `names` that the file has.
    pub fn number(&self, names: &[&str], band: usize) -> Result<Option<f64>> {
        let found = names.iter().find_map(|name| self.item(name, band));
        let parse = |item: &Item| {
            let number = item.value.parse();
            number.with_context(|| format!("the GeoTIFF's {} is not a number", item.name))
        };
        found.map(parse).transpose()
    }
}
