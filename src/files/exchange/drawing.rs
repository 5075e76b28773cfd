//! Exports a mesh for other tools, as NetJSON, GeoJSON or KML.

use anyhow::{Result, ensure};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::model::geo::Position;
use crate::model::network::{LinkIx, Network, Site};
use crate::model::xml::XmlWriter;
use crate::planning::{Plan, PlannedLink};

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    NetJson,
    GeoJson,
    Kml,
}

/// The sites and links to export, each with a JSON object of properties.
pub struct Drawing<'a> {
    pub network: &'a Network,
    /// The properties of each site, in the network's order.
    pub sites: Vec<Value>,
    pub links: Vec<(LinkIx, Value)>,
}

/// Returns longitude and latitude, or x and y on a floor plan, and then the height if there is one.
fn coordinates(site: &Site) -> Vec<f64> {
    let plain = match site.position {
        Position::Map(at) => [at.lon, at.lat],
        Position::Floor { x_m, y_m } => [x_m, y_m],
    };
    plain.into_iter().chain(site.height.map(|height| height.0)).collect()
}

impl<'a> Drawing<'a> {
    pub fn of_plan(network: &'a Network, plan: &Plan) -> Drawing<'a> {
        let site = |site: &Site| {
            let mut properties = json!({ "id": site.id, "gateway": site.gateway });
            if !site.is_located {
                properties["located"] = json!(false);
            }
            properties
        };
        let link = |planned: &PlannedLink| {
            let (link, mut properties) = (planned.find_in(network)?, json!(planned));
            // Map tools show only plain values, so each end's sector radio gets a property.
            for (key, name) in ["sector_a", "sector_b"].into_iter().zip(&planned.sectors) {
                properties[key] = json!(name);
            }
            if let Some(polarisation) = network.links()[link].spec.polarisation {
                properties["polarisation"] = json!(polarisation);
            }
            Some((link, properties))
        };
        let sites = network.sites().iter().map(site).collect();
        Drawing { network, sites, links: plan.links.iter().filter_map(link).collect() }
    }

    pub fn text(&self, format: Format) -> Result<String> {
        Ok(match format {
            Format::NetJson => self.netjson().to_string(),
            Format::GeoJson => self.geojson().to_string(),
            Format::Kml => self.kml()?,
        })
    }

    fn ends(&self, link: LinkIx) -> [Vec<f64>; 2] {
        self.network.links()[link].ends().map(|end| coordinates(&self.network.sites()[end]))
    }

    fn sites_with_properties(&self) -> impl Iterator<Item = (&Site, &Value)> {
        self.network.sites().iter().zip(&self.sites)
    }

    pub fn netjson(&self) -> Value {
        /// NetJSON requires a cost. This is that of a dry link with the default settings.
        const DEFAULT_COST: u64 = 10;
        let node = |(site, properties): (&Site, &Value)| {
            let mut node = json!({
                "id": site.id,
                "label": site.id,
                "local_addresses": site.aliases,
                "properties": properties,
            });
            if let Some(at) = site.position.lat_lon() {
                node["location"] = json!({ "lat": at.lat, "lng": at.lon });
            }
            node
        };
        let link = |(link, properties): &(LinkIx, Value)| {
            let [source, target] = self.network.ids(*link);
            let cost = properties["route_cost"].as_u64().unwrap_or(DEFAULT_COST);
            json!({ "source": source, "target": target, "cost": cost, "properties": properties })
        };
        json!({
            "type": "NetworkGraph",
            "protocol": "stormvane",
            "version": env!("CARGO_PKG_VERSION"),
            "metric": "route_cost",
            "nodes": self.sites_with_properties().map(node).collect::<Vec<_>>(),
            "links": self.links.iter().map(link).collect::<Vec<_>>(),
        })
    }

    pub fn geojson(&self) -> Value {
        let feature = |shape: &str, coordinates: Value, properties: &Value| {
            let geometry = json!({ "type": shape, "coordinates": coordinates });
            json!({ "type": "Feature", "geometry": geometry, "properties": properties })
        };
        let sites = (self.sites_with_properties())
            .map(|(site, properties)| feature("Point", json!(coordinates(site)), properties));
        let links = (self.links.iter())
            .map(|(link, properties)| feature("LineString", json!(self.ends(*link)), properties));
        json!({
            "type": "FeatureCollection",
            "floor_plan": self.network.lat_lons().is_none(),
            "features": sites.chain(links).collect::<Vec<_>>(),
        })
    }

    fn kml(&self) -> Result<String> {
        ensure!(
            self.network.lat_lons().is_some(),
            "KML needs sites with lat and lon, not a floor plan"
        );
        let mut kml = XmlWriter::new();
        kml.declaration();
        kml.element("kml").attr("xmlns", "http://www.opengis.net/kml/2.2").children(|kml| {
            kml.element("Document").children(|kml| {
                write_styles(kml);
                self.write_placemarks(kml);
            });
        });
        Ok(kml.finish())
    }

    fn write_placemarks(&self, kml: &mut XmlWriter) {
        for (site, properties) in self.sites_with_properties() {
            let style = if site.gateway { "#gateway" } else { "#site" };
            write_placemark(kml, &site.id, style, properties, &[coordinates(site)]);
        }
        for &(link, ref properties) in &self.links {
            write_placemark(kml, &self.network.name(link), "#link", properties, &self.ends(link));
        }
    }
}

fn write_styles(kml: &mut XmlWriter) {
    kml.element("Style").attr("id", "site").empty();
    kml.element("Style").attr("id", "gateway").children(|kml| {
        kml.element("IconStyle").children(|kml| kml.element("scale").text(1.5));
    });
    kml.element("Style").attr("id", "link").children(|kml| {
        kml.element("LineStyle").children(|kml| {
            // KML orders a colour as opacity, blue, green, red.
            kml.element("color").text("ffb27200");
            kml.element("width").text(3);
        });
    });
}

/// Writes a point if there is one position, and otherwise a line.
fn write_placemark(
    kml: &mut XmlWriter,
    name: &str,
    style: &str,
    properties: &Value,
    positions: &[Vec<f64>],
) {
    let shape = if positions.len() == 1 { "Point" } else { "LineString" };
    let has_heights = positions.iter().all(|position| position.len() == 3);
    let tuple = |position: &Vec<f64>| Vec::from_iter(position.iter().map(f64::to_string)).join(",");
    kml.element("Placemark").children(|kml| {
        kml.element("name").text(name);
        kml.element("styleUrl").text(style);
        kml.element("ExtendedData").children(|kml| write_properties(kml, properties));
        kml.element(shape).children(|kml| {
            kml.element("altitudeMode").text(if has_heights {
                "absolute"
            } else {
                "clampToGround"
            });
            kml.element("coordinates").text(Vec::from_iter(positions.iter().map(tuple)).join(" "));
        });
    });
}

/// Writes the properties that are numbers or booleans, and the texts that describe a link.
fn write_properties(kml: &mut XmlWriter, properties: &Value) {
    const KEPT_TEXTS: [&str; 7] =
        ["a", "b", "id", "medium", "polarisation", "sector_a", "sector_b"];
    for (name, value) in properties.as_object().into_iter().flatten() {
        let text = match value {
            Value::Number(_) | Value::Bool(_) => value.to_string(),
            Value::String(text) if KEPT_TEXTS.contains(&name.as_str()) => text.clone(),
            _ => continue,
        };
        kml.element("Data").attr("name", name).children(|kml| kml.element("value").text(text));
    }
}
