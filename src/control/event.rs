//! What the controller tells operators. Each event's kind, severity and text are in one place.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use super::health::Service;
use super::routers::CostChange;
use super::{Cause, Mode};
use crate::model::graph::State;
use crate::model::units::{Db, counted};
use crate::weather::outlook::Warning;

/// A `site` is an id, a `link` is a link's name, and `by` is an operator's name.
#[derive(Clone, Debug, PartialEq)]
pub enum Event {
    Started {
        mode: Mode,
        sites: usize,
        links: usize,
    },
    Stopped,
    ClockJumped {
        seconds: f64,
    },
    DatabaseRecovered {
        cause: String,
    },
    Reloaded,
    ReloadFailed {
        cause: String,
    },
    NetworkChanged {
        summary: String,
    },

    MapReceived {
        map_time: Timestamp,
        source: String,
    },
    MapRefused {
        file: String,
        cause: String,
    },
    MapWarning {
        cause: &'static str,
    },
    RadarMissing,
    RadarStale {
        map_time: Timestamp,
    },
    RadarFresh,
    RadarFailed {
        cause: String,
    },
    RadarRecovered {
        host: String,
    },
    TopologyFailed {
        host: String,
        cause: String,
    },
    TopologyRecovered {
        host: String,
    },
    WebhookFailed {
        host: String,
        cause: String,
    },
    WebhookRecovered {
        host: String,
    },

    ConnectivityChanged {
        state: Service,
        summary: String,
    },
    CoverageChanged {
        state: Service,
        summary: String,
    },
    SiteDown {
        site: String,
        cause: Cause,
        company: Company,
    },
    /// `still_down` counts the sites that went down with it and are not back.
    SiteUp {
        site: String,
        cause: Cause,
        lasted: Duration,
        still_down: usize,
        company: Company,
    },
    RedundancyLost {
        site: String,
        company: Company,
    },
    RedundancyRestored {
        site: String,
        company: Company,
    },
    RainWarning {
        site: String,
        down_in_min: u32,
    },
    RainPassed {
        site: String,
    },
    FadeWarning {
        link: String,
        fade: Db,
        dry_margin: Db,
    },
    LastingLoss {
        site: String,
        link: String,
        loss: Db,
    },
    LossEnded {
        site: String,
        link: String,
    },
    PositionDisputed {
        link: String,
        degrees: f64,
    },
    Advice {
        steps: usize,
        first: String,
    },
    AdviceFailed {
        cause: String,
    },

    PlanMade {
        id: i64,
        added: usize,
        dropped: usize,
        state: State,
    },
    PlanRefused {
        id: i64,
        faults: usize,
        first: String,
    },
    PlanningFailed {
        cause: String,
    },

    RolloutDone,
    RolloutBlocked {
        obstacles: String,
    },
    RolloutRecovered,
    LinksMoved {
        added: Vec<String>,
        reaimed: Vec<String>,
        dropped: Vec<String>,
    },
    LinkFailed(BackOff),
    MoveFailed(BackOff),
    NoSafeOrder(BackOff),
    SiteHeld {
        site: String,
        reason: String,
    },
    SiteAdopted {
        site: String,
        generation: u64,
    },
    SiteReverted {
        site: String,
    },
    DriverFailed {
        site: String,
        cause: String,
    },
    PushFailed {
        site: String,
        cause: String,
    },
    AgentBack {
        site: String,
    },

    DeviceSilent {
        site: String,
        address: String,
        cause: String,
    },
    DeviceBack {
        site: String,
        address: String,
    },
    RouterFailed {
        site: String,
        cause: String,
    },
    RouterBack {
        site: String,
    },
    InterfaceUnusable {
        site: String,
        problem: String,
    },
    CostSet {
        site: String,
        change: CostChange,
    },
    CostProposed {
        site: String,
        command: String,
    },
    CostChangedByHand {
        site: String,
        interface: String,
        cost: u32,
        was_raised: bool,
    },

    RestoringCosts {
        by: String,
    },
    LinkPinned {
        by: String,
        link: String,
    },
    LinkForbidden {
        by: String,
        link: String,
    },
    LinkReleased {
        by: String,
        link: String,
    },
    Maintenance {
        by: String,
        site: String,
        on: bool,
    },
    Paused {
        by: String,
    },
    Resumed {
        by: String,
    },
    PlanApproved {
        by: String,
        id: i64,
    },
    PlanRestored {
        by: String,
        id: i64,
    },
}

/// A site's place among those to which the same thing happened at once.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub enum Company {
    /// Its event also speaks for these others.
    #[serde(rename = "other_sites")]
    Leads(Vec<String>),
    /// That site's event speaks for it.
    #[serde(rename = "reported_with")]
    ReportedWith(String),
}

impl Company {
    pub fn reported_with(&self) -> Option<&str> {
        match self {
            Company::Leads(_) => None,
            Company::ReportedWith(site) => Some(site),
        }
    }

    /// The end of a sentence about the site.
    fn in_words(&self) -> String {
        const MAX_NAMED: usize = 10;
        match self {
            Company::Leads(others) if others.is_empty() => String::new(),
            Company::Leads(others) => {
                let named = others[..others.len().min(MAX_NAMED)].join(", ");
                let rest = if others.len() > MAX_NAMED { ", …" } else { "" };
                format!(", with {} ({named}{rest})", counted(others.len(), "other site"))
            }
            Company::ReportedWith(site) => format!(", with {site}"),
        }
    }
}

/// A link that is left alone for a while, because changing it failed.
#[derive(Clone, Debug, PartialEq)]
pub struct BackOff {
    pub link: String,
    pub reason: String,
    pub seconds: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Severity {
    Info,
    Warning,
}

/// An event as it is logged and stored.
pub struct Description {
    /// Scripts and webhooks select by this name, so it never changes.
    pub kind: &'static str,
    pub severity: Severity,
    pub site: Option<String>,
    pub message: String,
    pub details: Details,
}

/// The fields that only some kinds of event have.
#[derive(Default, Serialize)]
pub struct Details {
    /// The new state of connectivity or coverage.
    #[serde(skip_serializing_if = "Option::is_none")]
    state: Option<Service>,
    /// Of an outage.
    #[serde(skip_serializing_if = "Option::is_none")]
    cause: Option<Cause>,
    #[serde(flatten)]
    company: Option<Company>,
}

impl Description {
    fn at(self, site: &str) -> Description {
        Description { site: Some(site.into()), ..self }
    }

    fn with_state(self, state: Service) -> Description {
        Description { details: Details { state: Some(state), ..self.details }, ..self }
    }

    fn among(self, company: &Company, cause: Option<Cause>) -> Description {
        Description {
            details: Details { company: Some(company.clone()), cause, ..self.details },
            ..self
        }
    }
}

fn info(kind: &'static str, message: impl Into<String>) -> Description {
    Description {
        kind,
        severity: Severity::Info,
        site: None,
        message: message.into(),
        details: Details::default(),
    }
}

fn warning(kind: &'static str, message: impl Into<String>) -> Description {
    Description { severity: Severity::Warning, ..info(kind, message) }
}

impl Event {
    pub fn describe(&self) -> Description {
        use Event::*;
        match self {
            Started { mode, sites, links } => {
                let (sites, links) = (counted(*sites, "site"), counted(*links, "candidate link"));
                info("started", format!("started in {mode} mode with {sites} and {links}"))
            }
            Stopped => info("stopped", "the controller is stopping"),
            ClockJumped { seconds } => warning(
                "clock_warning",
                format!(
                    "the clock jumped by {seconds:+.0} s; maps and reports may look old until new \
                     ones come"
                ),
            ),
            DatabaseRecovered { cause } => {
                info("database_recovered", format!("the database works again after: {cause}"))
            }
            Reloaded => info("reloaded", "read the settings and the network files again"),
            ReloadFailed { cause } => {
                warning("reload_failed", format!("keeping the old settings: {cause}"))
            }
            NetworkChanged { summary } => info("network_changed", summary),

            MapReceived { map_time, source } => {
                info("map_received", format!("radar map for {map_time} from {source}"))
            }
            MapRefused { file, cause } => warning("radar_refused", format!("{file}: {cause}")),
            MapWarning { cause } => warning("radar_warning", *cause),
            RadarMissing => {
                warning("radar_stale", "no radar map has arrived; running on reports alone")
            }
            RadarStale { map_time } => warning(
                "radar_stale",
                format!(
                    "the latest radar map, for {map_time}, is too old; running on reports alone"
                ),
            ),
            RadarFresh => info("radar_fresh", "there is a fresh radar map again"),
            RadarFailed { cause } => warning("radar_failed", cause),
            RadarRecovered { host } => {
                info("radar_recovered", format!("{host} serves radar maps again"))
            }
            TopologyFailed { host, cause } => {
                warning("topology_failed", format!("cannot get link state from {host}: {cause}"))
            }
            TopologyRecovered { host } => {
                info("topology_recovered", format!("{host} serves link state again"))
            }
            WebhookFailed { host, cause } => {
                warning("webhook_failed", format!("cannot post an event to {host}: {cause}"))
            }
            WebhookRecovered { host } => {
                info("webhook_recovered", format!("{host} takes events again"))
            }

            ConnectivityChanged { state, summary } => {
                info("state_changed", summary).with_state(*state)
            }
            CoverageChanged { state, summary } => {
                info("coverage_changed", summary).with_state(*state)
            }
            SiteDown { site, cause, company } => {
                let why = match cause {
                    Cause::Rain => "the likely cause is rain",
                    Cause::Site => "the site itself has probably failed",
                    Cause::Upstream => "a site on its way to a gateway is down",
                    Cause::Unknown => "the cause is unknown",
                };
                let message = format!("{site} is down{}; {why}", company.in_words());
                warning("site_down", message).at(site).among(company, Some(*cause))
            }
            SiteUp { site, cause, lasted, still_down, company } => {
                let lasted = SignedDuration::from_secs(lasted.as_secs() as i64);
                let mut message = format!("{site} is back after {lasted:#}{}", company.in_words());
                if *still_down > 0 {
                    message += &format!(
                        "; still down: {} that went with it",
                        counted(*still_down, "site")
                    );
                }
                info("site_up", message).at(site).among(company, Some(*cause))
            }
            RedundancyLost { site, company } => {
                let message = format!("{site} has lost its second path{}", company.in_words());
                warning("redundancy_lost", message).at(site).among(company, None)
            }
            RedundancyRestored { site, company } => {
                let message = format!("{site} has a second path again{}", company.in_words());
                info("redundancy_restored", message).at(site).among(company, None)
            }
            RainWarning { site, down_in_min } => {
                let expected = Warning::Site { site: site.clone(), down_in_min: *down_in_min };
                warning("rain_warning", expected.to_string()).at(site)
            }
            RainPassed { site } => {
                let message = format!("rain is no longer expected to cut off {site}");
                info("rain_passed", message).at(site)
            }
            FadeWarning { link, fade, dry_margin } => warning(
                "fade_warning",
                format!(
                    "{link} has lost {fade} of its {dry_margin} of margin, and may fail within minutes"
                ),
            ),
            LastingLoss { site, link, loss } => {
                let message = format!(
                    "{link} is {loss} weaker than it was, and not by rain: look for misalignment \
                     or an obstruction"
                );
                warning("lasting_loss", message).at(site)
            }
            LossEnded { site, link } => {
                info("loss_ended", format!("{link} is back at its former level")).at(site)
            }
            PositionDisputed { link, degrees } => warning(
                "position_warning",
                format!(
                    "{link} works as it is aimed, but its sites' positions disagree with that by \
                     {degrees:.1}°; the antennas stay as they are, so check both positions"
                ),
            ),
            Advice { steps, first } => {
                let steps = counted(*steps, "step");
                let message =
                    format!("{steps} would restore redundancy, or some of it. First: {first}");
                info("advice", message)
            }
            AdviceFailed { cause } => {
                warning("advice_failed", format!("cannot work out what to build: {cause}"))
            }

            PlanMade { id, added, dropped, state } => {
                let added = counted(*added, "link");
                let message =
                    format!("plan {id} sets up {added} and drops {dropped}; it is {state}");
                info("plan_made", message)
            }
            PlanRefused { id, faults, first } => {
                let faults = counted(*faults, "fault");
                let message = format!("plan {id} is not pushed; it has {faults}, such as: {first}");
                warning("plan_refused", message)
            }
            PlanningFailed { cause } => warning("planning_failed", format!("cannot plan: {cause}")),

            RolloutDone => info("rollout_done", "every site has confirmed the plan"),
            RolloutBlocked { obstacles } => warning("rollout_blocked", obstacles),
            RolloutRecovered => info("rollout_recovered", "nothing blocks the rollout any more"),
            LinksMoved { added, reaimed, dropped } => {
                let changes = [("set up", added), ("re-aimed", reaimed), ("dropped", dropped)];
                let clauses: Vec<String> = changes
                    .iter()
                    .filter(|(_, links)| !links.is_empty())
                    .map(|(verb, links)| format!("{verb} {}", links.join(", ")))
                    .collect();
                info("links_moved", clauses.join("; "))
            }
            LinkFailed(back_off) => warning("link_failed", back_off.message()),
            MoveFailed(back_off) => warning("move_failed", back_off.message()),
            NoSafeOrder(back_off) => info("no_safe_order", back_off.message()),
            SiteHeld { site, reason } => warning("site_held", reason).at(site),
            SiteAdopted { site, generation } => {
                let message = format!(
                    "it holds generation {generation}, which this database does not know; what \
                     it runs is adopted"
                );
                info("site_adopted", message).at(site)
            }
            SiteReverted { site } => {
                let message = "it reverted before its confirmation arrived; the configuration is \
                               pushed again";
                warning("site_reverted", message).at(site)
            }
            DriverFailed { site, cause } => warning("driver_failed", cause).at(site),
            PushFailed { site, cause } => {
                warning("push_failed", format!("cannot reach the agent: {cause}")).at(site)
            }
            AgentBack { site } => info("agent_back", "the agent answers again").at(site),

            DeviceSilent { site, address, cause } => {
                warning("device_silent", format!("cannot read {address}: {cause}")).at(site)
            }
            DeviceBack { site, address } => {
                info("device_back", format!("{address} answers again")).at(site)
            }
            RouterFailed { site, cause } => {
                warning("router_failed", format!("cannot steer the router: {cause}")).at(site)
            }
            RouterBack { site } => info("router_back", "the router answers again").at(site),
            InterfaceUnusable { site, problem } => warning("interface_unusable", problem).at(site),
            CostSet { site, change: CostChange { interface, to, restores: true, .. } } => {
                info("cost_restored", format!("{interface} has its own cost of {to} again"))
                    .at(site)
            }
            CostSet { site, change: CostChange { interface, to, .. } } => {
                info("cost_raised", format!("{interface} now has a raised cost of {to}")).at(site)
            }
            CostProposed { site, command } => {
                info("cost_proposed", format!("would send {command}")).at(site)
            }
            CostChangedByHand { site, interface, cost, was_raised } => {
                let outcome = match was_raised {
                    true => "it is left alone until the fade has passed",
                    false => "that is its own cost from now on",
                };
                let message =
                    format!("{interface} was set to {cost} by hand or by a restart; {outcome}");
                warning("cost_changed_by_hand", message).at(site)
            }

            RestoringCosts { by } => info(
                "restoring_costs",
                format!("{by} asked for the routers' own costs; they stay until a resume"),
            ),
            LinkPinned { by, link } => info("link_pinned", format!("{by} pinned {link}")),
            LinkForbidden { by, link } => info("link_forbidden", format!("{by} forbade {link}")),
            LinkReleased { by, link } => info("link_released", format!("{by} released {link}")),
            Maintenance { by, site, on } => {
                let verb = if *on { "began" } else { "ended" };
                info("maintenance", format!("{by} {verb} maintenance at {site}")).at(site)
            }
            Paused { by } => info("paused", format!("{by} paused the rollout")),
            Resumed { by } => info("resumed", format!("{by} resumed the rollout")),
            PlanApproved { by, id } => info("plan_approved", format!("{by} approved plan {id}")),
            PlanRestored { by, id } => info(
                "plan_restored",
                format!("{by} went back to plan {id}; newer plans wait for a resume"),
            ),
        }
    }
}

impl BackOff {
    fn message(&self) -> String {
        format!("{}: {}; it is left alone for {} s", self.link, self.reason, self.seconds)
    }
}
