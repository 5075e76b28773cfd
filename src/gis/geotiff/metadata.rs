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

impl Item {
    fn number(&self) -> Result<f64> {
        self.value.parse().with_context(|| format!("the GeoTIFF's {} is not a number", self.name))
    }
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

    pub(super) fn add_sidecar(&mut self, xml: &str) -> Result<()> {
        let document = roxmltree::Document::parse(xml.trim_start_matches('\u{feff}'))?;
        for element in
            document.root_element().children().filter(|it| it.has_tag_name("PAMRasterBand"))
        {
            let band = element
                .attribute("band")
                .and_then(|number| number.parse::<usize>().ok()?.checked_sub(1));
            self.0.extend(element.children().filter(|it| it.is_element()).map(|it| Item {
                name: it.tag_name().name().to_lowercase(),
                band,
                value: it.text().unwrap_or_default().trim().into(),
                unit: None,
            }));
        }
        Ok(())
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
        names.iter().find_map(|name| self.item(name, band)).map(Item::number).transpose()
    }

    /// Only the band's own, because the whole file's `scale` may be that of a printed map.
    pub fn own_number(&self, name: &str, band: usize) -> Result<Option<f64>> {
        self.item(name, band).filter(|item| item.band.is_some()).map(Item::number).transpose()
    }
}
