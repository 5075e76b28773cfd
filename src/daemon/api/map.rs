//! What the map draws.

use axum::Json;
use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};

use super::state::{Answer, Pair};
use crate::control::Mode;
use crate::daemon::Handle;
use crate::daemon::scene::Margins;
use crate::design::terrain::PathProfile;
use crate::files::config::Tiles;
use crate::model::geo::{LatLon, centre};
use crate::model::network::Network;
use crate::transport::http::ApiError;
use crate::weather::radar::{MAX_GAP_S, RainMap, SHADES};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct When {
    /// One of the timeline's. The default is now.
    time: Option<Timestamp>,
}

async fn stored_map(handle: &Handle, time: Timestamp) -> Result<RainMap, ApiError> {
    let map = handle.store.maps_until(time, 1).await.map_err(ApiError::unavailable)?.pop();
    map.ok_or(ApiError::new(StatusCode::NOT_FOUND, "no radar map is stored for that time"))
}

/// The sites, and the links that are up, in force or planned, as GeoJSON. For another time, the links of that time under its rain.
#[utoipa::path(get, path = "/api/v1/network.geojson", tag = "map", params(When), responses((status = OK, body = Object)))]
pub async fn network(
    State(handle): State<Handle>,
    Query(When { time }): Query<When>,
) -> Answer<Value> {
    let Some(time) = time else {
        let draw = handle.read(|view| view.drawing(false)).await?;
        return handle.work(|| Ok(draw(|drawing| drawing.geojson()))).await.map(Json);
    };
    let (scene, mut map, mut plan) = (handle.read(|view| view.scene()).await?, None, None);
    if !scene.is_future(time) {
        map = Some(stored_map(&handle, time).await?);
        // Only in auto mode do plans say which links were in force.
        if scene.deployment.config.mode == Mode::Auto {
            plan = handle.store.plan_before(time).await.map_err(ApiError::unavailable)?;
        }
    }
    handle.work(move || scene.geojson(time, map.as_ref(), plan.as_ref())).await.map(Json)
}

/// The south-west and north-east corner of the rain's picture: the network, and as much again on each side.
fn corners(network: &Network) -> Option<[LatLon; 2]> {
    let middle = centre(network.lat_lons()?);
    let reach_m =
        network.points().iter().flatten().fold(6_000f64, |most, along| most.max(along.abs()));
    let tall = (2.0 * reach_m + reach_m.min(20_000.0)) / 111_000.0;
    let wide = (tall / middle.lat.to_radians().cos()).min(180.0);
    Some([-1.0, 1.0].map(|side| LatLon {
        lat: (middle.lat + side * tall).clamp(-85.0, 85.0),
        lon: middle.lon + side * wide,
    }))
}

#[derive(Serialize, ToSchema)]
pub struct Timeline {
    /// Of the latest stored maps, oldest first.
    past: Vec<Timestamp>,
    forecast: Vec<Timestamp>,
    /// Of the rain's picture.
    corners: Option<[LatLon; 2]>,
    shades: Vec<Shade>,
    map: Tiles,
}

#[derive(Serialize, ToSchema)]
struct Shade {
    from_mm_h: f64,
    colour: String,
}

/// The times that the map can show.
#[utoipa::path(get, path = "/api/v1/timeline", tag = "map", responses((status = OK, body = Timeline)))]
pub async fn timeline(State(handle): State<Handle>) -> Answer<Timeline> {
    let (past, deployment) =
        (handle.store.map_times(72).await.map_err(ApiError::unavailable)?, handle.deployment());
    let latest = match past[..] {
        [.., before, latest] if latest.duration_since(before).as_secs_f64() <= MAX_GAP_S => {
            Some(latest)
        }
        _ => None,
    };
    let ahead = |latest: Timestamp| {
        (1..=12)
            .filter_map(move |step| latest.checked_add(SignedDuration::from_mins(5 * step)).ok())
    };
    Ok(Json(Timeline {
        forecast: latest.into_iter().flat_map(ahead).collect(),
        past,
        corners: corners(&deployment.network),
        shades: SHADES
            .iter()
            .map(|&(from_mm_h, colour)| Shade {
                from_mm_h,
                colour: format!("#{}", hex::encode(colour)),
            })
            .collect(),
        map: deployment.config.map.clone(),
    }))
}

/// The rain between the timeline's corners, in Web Mercator.
#[utoipa::path(get, path = "/api/v1/rain.png", tag = "map", params(When), responses((status = OK, content_type = "image/png")))]
pub async fn rain(
    State(handle): State<Handle>,
    Query(When { time }): Query<When>,
) -> Result<impl IntoResponse, ApiError> {
    let scene = handle.read(|view| view.scene()).await?;
    let corners = corners(&scene.deployment.network)
        .ok_or(ApiError::new(StatusCode::NOT_FOUND, "a floor plan has no rain"))?;
    let png = match time.filter(|&time| scene.is_future(time)) {
        Some(time) => handle.work(move || scene.forecast(time)?.to_png(corners)).await?,
        None => {
            let map = stored_map(&handle, time.unwrap_or(Timestamp::MAX)).await?;
            handle.work(move || map.to_png(corners)).await?
        }
    };
    Ok(([(header::CONTENT_TYPE, "image/png")], png))
}

/// The calibrated model's margin around the service locations, or null without any.
#[utoipa::path(get, path = "/api/v1/coverage", tag = "map", responses((status = OK, body = Option<Margins>)))]
pub async fn coverage(State(handle): State<Handle>) -> Answer<Option<Margins>> {
    let scene = handle.read(|view| view.scene()).await?;
    handle.work(move || Ok(scene.margins())).await.map(Json)
}

/// The terrain under a link from `a` to `b`, and its Fresnel zone. It is null without terrain at both ends.
#[utoipa::path(get, path = "/api/v1/profile", tag = "map", params(Pair), responses((status = OK, body = Option<PathProfile>)))]
pub async fn profile(
    State(handle): State<Handle>,
    Query(Pair { a, b, id }): Query<Pair>,
) -> Answer<Option<PathProfile>> {
    let deployment = handle.deployment();
    let link =
        deployment.network.named_link([&a, &b], id.as_deref()).map_err(ApiError::unprocessable)?;
    if deployment.siting_area.terrain.is_none() {
        return Ok(Json(None));
    }
    let draw = move || {
        let network = &deployment.network;
        let site = |id: &str| Some(&network.sites()[network.find(id)?]);
        let frequency_ghz = deployment.budgets[link].frequency_ghz();
        deployment.siting_area.terrain.as_ref()?.profile([site(&a)?, site(&b)?], frequency_ghz)
    };
    handle.work(move || Ok(draw())).await.map(Json)
}
