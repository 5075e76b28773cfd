//! The mesh and the rain as the map shows them, now or at another time.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::{Context, Result};
use jiff::{SignedDuration, Timestamp};
use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::advisor::Findings;
use super::views::View;
use crate::control::records::StoredPlan;
use crate::files::config::Deployment;
use crate::files::exchange::Drawing;
use crate::model::geo::Position;
use crate::model::graph::{Connectivity, Mesh};
use crate::model::network::LinkIx;
use crate::model::units::round;
use crate::weather::levels::Evidence;
use crate::weather::outlook::{Horizon, RainForecast};
use crate::weather::radar::{Nowcast, RainMap};

/// What the loop hands over, to be worked on apart from it.
pub struct Scene {
    pub deployment: Arc<Deployment>,
    pub maps: Vec<Arc<RainMap>>,
    links: Vec<LinkIx>,
    findings: Option<Arc<Findings>>,
}

/// The margin of the best signal, on a lattice of points.
#[derive(Serialize, ToSchema)]
pub struct Margins {
    /// The south-west and the north-east point.
    corners: [Position; 2],
    columns: usize,
    /// What counts as redundant.
    wanted_db: f64,
    /// Row by row from the south-west.
    margins_db: Vec<Option<f64>>,
}

impl View<'_> {
    pub fn scene(&self) -> Scene {
        Scene {
            deployment: self.deployment.clone(),
            maps: self.controller.radar().all().to_vec(),
            links: self.controller.observed().active().to_vec(),
            findings: self.advisor.findings().cloned(),
        }
    }

    /// The links that are up, in force, failed, forbidden or planned.
    fn notable_links(&self) -> BTreeSet<LinkIx> {
        let controller = self.controller;
        let mut links = controller.failed_links();
        links.extend(controller.observed().active().iter().chain(&controller.rules().forbidden));
        links.extend(controller.health().last_down());
        if let Some(stored) = controller.plans().latest() {
            links.extend(stored.plan.alignment(controller.network()).into_keys());
        }
        links
    }

    /// The work of drawing the links that are up, or with `only_up` false all that are notable.
    pub fn drawing(&self, only_up: bool) -> impl FnOnce(fn(&Drawing) -> Value) -> Value + use<> {
        let network = self.deployment.network.clone();
        let links = match only_up {
            true => self.controller.observed().up().iter().copied().collect(),
            false => self.notable_links(),
        };
        let sites = self.site_summaries();
        let links: Vec<_> = links.into_iter().map(|link| (link, self.link(link))).collect();
        move |draw| {
            let sites = sites.iter().map(|site| json!(site)).collect();
            let links = links.iter().map(|(link, view)| (*link, json!(view))).collect();
            draw(&Drawing { network: &network, sites, links })
        }
    }
}

impl Scene {
    pub fn is_future(&self, time: Timestamp) -> bool {
        self.maps.last().is_some_and(|map| time > map.time)
    }

    /// The rain at a time after the latest map.
    pub fn forecast(&self, time: Timestamp) -> Result<RainMap> {
        let nowcast = Nowcast::new(&self.maps)?.context("a forecast takes two maps")?;
        nowcast.map_at(
            time.duration_since(nowcast.latest.time)
                .min(SignedDuration::from_hours(2))
                .as_secs_f64(),
        )
    }

    /// The links of `plan`, or else the active ones, under a stored map or else the forecast for `time`.
    pub fn geojson(
        &self,
        time: Timestamp,
        map: Option<&RainMap>,
        plan: Option<&StoredPlan>,
    ) -> Result<Value> {
        let network = &self.deployment.network;
        let links: Vec<LinkIx> = plan.map_or_else(
            || self.links.clone(),
            |stored| stored.plan.alignment(network).into_keys().collect(),
        );
        let nowcast = Nowcast::new(if map.is_none() { &self.maps[..] } else { &[] })?;
        let rain = match (map, &nowcast) {
            (Some(map), _) => RainForecast::Map(map),
            (_, Some(nowcast)) => RainForecast::Forecast(nowcast, Horizon::at(nowcast, time)),
            _ => RainForecast::Clear,
        };
        let outlooks = self.deployment.forecaster(&Evidence::default()).of_links(rain, &links)?;
        let connectivity = Connectivity::of(&Mesh::new(
            network,
            links
                .iter()
                .zip(&outlooks)
                .filter(|(_, outlook)| outlook.usable())
                .map(|(&link, _)| link),
        ));
        let sites = network.sites().iter().map(|site| {
            let is_in = |list: &[String]| list.binary_search(&site.id).is_ok();
            json!({ "id": site.id, "gateway": site.gateway, "reachable": !is_in(&connectivity.unreachable), "cut_site": is_in(&connectivity.cut_sites) })
        });
        let links = links.iter().zip(&outlooks).map(|(&link, outlook)| {
            let ends = network.ids(link);
            let about = json!({
                "a": ends[0], "b": ends[1], "id": network.links()[link].id(), "medium": network.links()[link].spec.medium,
                "fixed": network.links()[link].is_fixed(), "in_force": true, "planned": true, "up": outlook.usable(),
                "bridge": connectivity.bridges.binary_search(&ends).is_ok(), "length_m": round(network.links()[link].line.length.0, 1),
                "margin_db": outlook.margin.map(|margin| round(margin.0, 1)), "attenuation_db": outlook.seen.map(|loss| round(loss.0, 1)), "capacity_mbps": outlook.capacity,
            });
            (link, about)
        });
        Ok(Drawing { network, sites: sites.collect(), links: links.collect() }.geojson())
    }

    /// `None` without service locations.
    pub fn margins(&self) -> Option<Margins> {
        let Findings { propagation, stations, .. } =
            self.findings.as_deref().filter(|findings| findings.coverage.is_some())?;
        let bounds = self.deployment.siting_area.extent();
        let ([columns, _], margins) = propagation.margins(bounds, stations);
        Some(Margins {
            corners: [bounds.low, bounds.high]
                .map(|corner| self.deployment.whole().plane().position(corner)),
            columns,
            wanted_db: propagation.margin.0,
            margins_db: margins
                .into_iter()
                .map(|margin| margin.is_finite().then(|| round(margin, 1)))
                .collect(),
        })
    }
}
