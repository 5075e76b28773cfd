//! Plays the maps, and tells what happens beside what would have with no controller.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Result, anyhow};
use jiff::Timestamp;
use serde::Serialize;
use tokio::time::{Instant, sleep};

use super::Demo;
use crate::control::rollout;
use crate::model::network::{LinkIx, Network};
use crate::model::units::counted;
use crate::weather::outlook::RainForecast;
use crate::weather::radar::RainMap;

#[derive(Default, Serialize)]
pub struct Summary {
    pub address: String,
    pub frames: usize,
    pub links_set_up: usize,
    /// How often the traffic of a link moved to its backup.
    pub moves_to_backups: usize,
    /// Sites without a gateway, summed over the frames.
    pub site_frames_lost: usize,
    /// The same, had the installed links stayed.
    pub site_frames_lost_unsteered: usize,
}

impl Demo {
    /// Each frame's rain strikes first and is scored, and only then shown to the controller.
    pub async fn play(
        &self,
        maps: Vec<RainMap>,
        pace: Duration,
        say: &impl Fn(&str),
    ) -> Result<Summary> {
        let network = &self.handle.deployment().network.clone();
        let (installed, sites) = (network.installed(), network.lat_lons().unwrap_or_default());
        say(&format!(
            "A mesh of {} and {}, with an agent on each site.\n\n  The map:  {2}/\n  The API:  curl {2}/api/v1/status\n",
            counted(network.sites().len(), "site"),
            counted(installed.len(), "link"),
            self.address
        ));
        self.wait_for_rollout(None).await;
        say("             heaviest   left alone:     steered:");
        say("time (UTC)   rain       links  sites    links  sites    and then stormvane");
        say("             mm/h       down   cut off  down   cut off");
        let mut summary =
            Summary { address: self.address.clone(), frames: maps.len(), ..Summary::default() };
        for map in maps {
            let (began, time, before) = (Instant::now(), map.time, self.mesh.aligned());
            let was_on_backup = self.mesh.on_backup(&self.handle.deployment());
            let heaviest =
                map.probe(&sites.raw)?.into_iter().flatten().map(|rate| rate.0).fold(0.0, f64::max);
            self.mesh.set_rain(&self.handle.deployment(), RainForecast::Map(&map))?;
            let (alone, steered) = (self.mesh.tally(&installed), self.mesh.tally(&before));
            self.handle
                .take_map(map.into(), "the demo")
                .await
                .map_err(|error| anyhow!(error.detail))?;
            self.wait_for_rollout(Some(time)).await;

            let new: Vec<LinkIx> =
                self.mesh.aligned().into_iter().filter(|link| !before.contains(link)).collect();
            let on_backup = &self.mesh.on_backup(&self.handle.deployment()) - &was_on_backup;
            let action = describe(network, &new, &on_backup);
            summary.moves_to_backups += on_backup.len();
            say(&format!(
                "{:13}{heaviest:4.0}{:11}{:10}{:6}{:10}  {action}",
                time.strftime("%H:%M").to_string(),
                alone.links_down,
                alone.sites_cut_off,
                steered.links_down,
                steered.sites_cut_off,
            ));
            summary.links_set_up += new.len();
            summary.site_frames_lost += steered.sites_cut_off;
            summary.site_frames_lost_unsteered += alone.sites_cut_off;
            sleep(pace.saturating_sub(began.elapsed())).await;
        }
        say(&format!(
            "\nSites cut off, summed over {}: {} left alone, {} steered, for {} set up.",
            counted(summary.frames, "map"),
            summary.site_frames_lost_unsteered,
            summary.site_frames_lost,
            counted(summary.links_set_up, "link")
        ));
        Ok(summary)
    }

    /// Real maps are minutes apart, which is time enough for a rollout; here the clock waits for it.
    async fn wait_for_rollout(&self, map_time: Option<Timestamp>) {
        let deadline = Instant::now() + 2 * self.handle.deployment().config.rollout.trial();
        while Instant::now() < deadline {
            let status = self.handle.status();
            let is_planned = status.plan.as_ref().is_some_and(|plan| plan.map_time == map_time);
            if is_planned
                && status
                    .rollout
                    .as_ref()
                    .is_some_and(|rollout| rollout.stage != rollout::Stage::Running)
            {
                return;
            }
            sleep(Duration::from_millis(20)).await;
        }
    }
}

fn describe(network: &Network, set_up: &[LinkIx], on_backup: &BTreeSet<LinkIx>) -> String {
    let turned = match set_up {
        [] => None,
        [link] => Some(format!("sets up {}", network.name(*link))),
        [link, rest @ ..] => {
            Some(format!("sets up {} and {} more", network.name(*link), rest.len()))
        }
    };
    let rerouted = on_backup
        .iter()
        .map(|&link| format!("moves {} to its backup", network.ids(link).join("–")));
    let actions: Vec<String> = rerouted.chain(turned).collect();
    if actions.is_empty() { "holds".into() } else { actions.join("; ") }
}
