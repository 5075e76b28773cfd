//! A mesh for other tools, as NetJSON, GeoJSON or KML.

use std::fmt::Write;

use anyhow::{Result, ensure};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::files::markup::xml;
use crate::model::geo::Position;
use crate::model::network::{LinkIx, Network, Site};
use crate::planning::Plan;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    NetJson,
    GeoJson,
    Kml,
}

/// Sites and links, each with an object of properties.
pub struct Drawing<'a> {
    pub network: &'a Network,
    /// In the network's order.
    pub sites: Vec<Value>,
    pub links: Vec<(LinkIx, Value)>,
}

/// East, north, and the height if there is one. On a floor plan, all in metres.
fn coordinates(site: &Site) -> Vec<f64> {
    let plain = match site.position {
        Position::Map(at) => [at.lon, at.lat],
        Position::Floor { x_m, y_m } => [x_m, y_m],
    };
    plain.into_iter().chain(site.height.map(|height| height.0)).collect()
}

impl<'a> Drawing<'a> {
    pub fn of_plan(network: &'a Network, plan: &Plan) -> Drawing<'a> {
        Drawing {
            network,
            sites: network
                .sites()
                .iter()
                .map(|site| json!({ "id": site.id, "gateway": site.gateway }))
                .collect(),
            links: plan
                .links
                .iter()
                .filter_map(|link| Some((network.find_link(&link.a, &link.b)?, json!(link))))
                .collect(),
        }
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

    pub fn netjson(&self) -> Value {
        let node = |(site, about): (&Site, &Value)| {
            let mut node = json!({ "id": site.id, "label": site.id, "local_addresses": site.aliases, "properties": about });
            site.position
                .lat_lon()
                .into_iter()
                .for_each(|at| node["location"] = json!({ "lat": at.lat, "lng": at.lon }));
            node
        };
        let link = |(link, about): &(LinkIx, Value)| {
            let [source, target] = self.network.ids(*link);
            json!({ "source": source, "target": target, "cost": about["route_cost"].as_u64().unwrap_or(10), "properties": about })
        };
        json!({
            "type": "NetworkGraph",
            "protocol": "stormvane",
            "version": env!("CARGO_PKG_VERSION"),
            "metric": "route_cost",
            "nodes": self.network.sites().iter().zip(&self.sites).map(node).collect::<Vec<_>>(),
            "links": self.links.iter().map(link).collect::<Vec<_>>(),
        })
    }

    pub fn geojson(&self) -> Value {
        let feature = |shape: &str, at: Value, about: &Value| json!({ "type": "Feature", "geometry": { "type": shape, "coordinates": at }, "properties": about });
        let sites = self
            .network
            .sites()
            .iter()
            .zip(&self.sites)
            .map(|(site, about)| feature("Point", json!(coordinates(site)), about));
        let links = self
            .links
            .iter()
            .map(|(link, about)| feature("LineString", json!(self.ends(*link)), about));
        json!({ "type": "FeatureCollection", "floor_plan": self.network.lat_lons().is_none(), "features": sites.chain(links).collect::<Vec<_>>() })
    }

    fn kml(&self) -> Result<String> {
        ensure!(
            self.network.lat_lons().is_some(),
            "KML needs sites with lat and lon, not a floor plan"
        );
        let mut kml = String::from(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<kml xmlns=\"http://www.opengis.net/kml/2.2\"><Document>\n\
             <Style id=\"site\"/><Style id=\"gateway\"><IconStyle><scale>1.5</scale></IconStyle></Style>\
             <Style id=\"link\"><LineStyle><color>ffb27200</color><width>3</width></LineStyle></Style>\n",
        );
        let mut mark = |name: &str,
                        style: &str,
                        about: &Value,
                        shape: &str,
                        points: &[Vec<f64>]| {
            let plain = about
                .as_object()
                .into_iter()
                .flatten()
                .filter(|(_, value)| value.is_number() || value.is_boolean());
            let data: String = plain
                .map(|(key, value)| format!("<Data name=\"{key}\"><value>{value}</value></Data>"))
                .collect();
            let mode =
                if points.iter().all(|at| at.len() == 3) { "absolute" } else { "clampToGround" };
            let points: Vec<String> = points
                .iter()
                .map(|at| at.iter().map(f64::to_string).collect::<Vec<_>>().join(","))
                .collect();
            let _ = writeln!(
                kml,
                "<Placemark><name>{}</name><styleUrl>#{style}</styleUrl><ExtendedData>{data}</ExtendedData>\
                 <{shape}><altitudeMode>{mode}</altitudeMode><coordinates>{}</coordinates></{shape}></Placemark>",
                xml(name),
                points.join(" ")
            );
        };
        for (site, about) in self.network.sites().iter().zip(&self.sites) {
            mark(
                &site.id,
                if site.gateway { "gateway" } else { "site" },
                about,
                "Point",
                &[coordinates(site)],
            );
        }
        self.links.iter().for_each(|(link, about)| {
            mark(&self.network.name(*link), "link", about, "LineString", &self.ends(*link))
        });
        Ok(kml + "</Document></kml>\n")
    }
}
