//! Prometheus metrics.

use std::sync::atomic::AtomicU64;

use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

use crate::control::rollout::Stage;
use crate::daemon::Handle;
use crate::daemon::views::{LinkView, SiteSummary};
use crate::transport::http::ApiError;

type Figure = Gauge<f64, AtomicU64>;

/// The state of the mesh and the daemon, and the figures of each site and each active link.
#[utoipa::path(get, path = "/metrics", tag = "state", responses((status = OK, content_type = "application/openmetrics-text")))]
pub async fn metrics(State(handle): State<Handle>) -> Result<impl IntoResponse, ApiError> {
    let (sites, links, (cycle, unreached)) = handle
        .read(|view| {
            (
                view.site_summaries(),
                view.active_links(),
                (
                    view.controller.plans().cycle_time(),
                    view.controller.contacts().count_unreachable(),
                ),
            )
        })
        .await?;
    let (status, mut registry) = (handle.status(), Registry::with_prefix("stormvane"));
    let expects_maps = handle.deployment().settings.expects_maps;
    let count = |count: usize| Some(count as f64);
    let flag = |is: bool| Some(f64::from(is));
    for (name, help, value) in [
        (
            "connectivity_state",
            "0 is normal, 1 error (at risk) and 2 failure (disconnected)",
            count(status.connectivity as usize),
        ),
        (
            "coverage_state",
            "0 is normal, 1 error and 2 failure",
            status.coverage.as_ref().and_then(|coverage| count(coverage.state as usize)),
        ),
        ("sites", "Sites that are built", count(status.sites)),
        (
            "sites_unreachable",
            "Sites with no path to a gateway",
            count(status.observed.unreachable.len()),
        ),
        (
            "sites_warned",
            "Sites that rain is likely to cut off within the hour",
            count(status.sites_warned),
        ),
        ("sites_down", "Sites that have lost their last path", count(status.sites_down.len())),
        ("sites_silent", "Sites whose reports have expired", count(status.silent.len())),
        (
            "cut_sites",
            "Sites whose failure would split the mesh",
            count(status.observed.cut_sites.len()),
        ),
        (
            "bridges",
            "Links whose failure would split the mesh",
            count(status.observed.bridges.len()),
        ),
        ("links_up", "Links that count as up", count(status.links_up)),
        ("agents_unreachable", "Agents that do not answer", count(unreached)),
        (
            "devices_silent",
            "Radios that do not answer over SNMP",
            count(status.devices.as_ref().map_or(0, |devices| devices.silent)),
        ),
        (
            "routers_failing",
            "Routers that cannot be read or changed",
            count(status.routers.as_ref().map_or(0, |routers| routers.failing)),
        ),
        (
            "router_costs_raised",
            "Interfaces that have another cost than their own",
            count(status.routers.as_ref().map_or(0, |routers| routers.costs_raised)),
        ),
        (
            "radar_timestamp_seconds",
            "The time of the latest map",
            status.radar.as_ref().map(|radar| radar.time.as_second() as f64),
        ),
        (
            "radar_stale",
            "Whether the latest map is too old to plan with, or none has come from the source that is set",
            status
                .radar
                .as_ref()
                .map(|radar| radar.stale)
                .or(expects_maps.then_some(true))
                .and_then(flag),
        ),
        (
            "plan_awaiting_approval",
            "Whether a plan waits for an operator",
            flag(status.awaiting_approval.is_some()),
        ),
        (
            "rollout_changes_left",
            "Links that the rollout has yet to change",
            status.rollout.as_ref().and_then(|rollout| count(rollout.left.len())),
        ),
        (
            "rollout_blocked",
            "Whether the rollout can do no more",
            status.rollout.as_ref().and_then(|rollout| flag(rollout.stage == Stage::Blocked)),
        ),
        (
            "database_failing",
            "Whether the database cannot be written",
            flag(status.database_error.is_some()),
        ),
        (
            "cycle_duration_seconds",
            "What the latest forecast and plan took",
            cycle.map(|took| took.as_secs_f64()),
        ),
    ] {
        if let Some(value) = value {
            let figure = Figure::default();
            figure.set(value);
            registry.register(name, help, figure);
        }
    }
    register_sites(&mut registry, &sites);
    register_links(&mut registry, &links);
    let mut text = String::new();
    encode(&mut text, &registry).map_err(ApiError::unavailable)?;
    Ok((
        [(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
        text,
    ))
}

type Labels = Vec<(&'static str, String)>;

/// A metric's name, its help text, and its value for one site or link.
type Metric<T> = (&'static str, &'static str, fn(&T) -> Option<f64>);

fn register<T>(
    registry: &mut Registry,
    items: &[T],
    labels: fn(&T) -> Labels,
    metrics: &[Metric<T>],
) {
    for &(name, help, value) in metrics {
        let family = Family::<Labels, Figure>::default();
        for (item, value) in items.iter().filter_map(|item| Some((item, value(item)?))) {
            family.get_or_create(&labels(item)).set(value);
        }
        registry.register(name, help, family);
    }
}

fn register_sites(registry: &mut Registry, sites: &[SiteSummary]) {
    let metrics: [Metric<SiteSummary>; 3] = [
        ("site_up", "Whether the site has a path to a gateway", |site| Some(site.reachable.into())),
        ("site_protected", "Whether no single failure would cut the site off", |site| {
            Some(site.protected.into())
        }),
        ("site_down_since_timestamp_seconds", "When the site's outage began, or 0", |site| {
            Some(site.outage.as_ref().map_or(0, |outage| outage.since.as_second()) as f64)
        }),
    ];
    register(registry, sites, |site| vec![("site", site.id.clone())], &metrics);
}

fn register_links(registry: &mut Registry, links: &[LinkView]) {
    let metrics: [Metric<LinkView>; 3] = [
        ("link_up", "Whether the link counts as up", |link| Some(link.up.into())),
        ("link_margin_db", "What the link can still lose, by the forecast", |link| link.margin_db),
        ("link_rssi_dbm", "The weaker end's signal", |link| {
            link.rssi_dbm.iter().flatten().map(|level| level.0).reduce(f64::min)
        }),
    ];
    let labels = |link: &LinkView| {
        let ends = [("a", link.a.clone()), ("b", link.b.clone())];
        ends.into_iter().chain(link.id.clone().map(|id| ("id", id))).collect()
    };
    register(registry, links, labels, &metrics);
}
