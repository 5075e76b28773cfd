//! `stormvane radios`.

use anyhow::Result;
use clap::Args;
use serde::Serialize;

use super::inputs::{self, Net};
use super::text::Text;
use super::{Output, print};
use crate::model::units::counted;
use crate::planning::{Alignment, Needs, Rules};
use crate::weather::outlook::RainForecast;

#[derive(Args)]
pub struct Radios {
    /// List every site, not only those that need the most
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    net: Net,
}

#[derive(Serialize)]
struct RadiosOutput {
    #[serde(flatten)]
    needs: Needs,
    #[serde(skip)]
    show_all: bool,
}

impl Radios {
    pub fn run(self, json: bool) -> Result<()> {
        let deployment = inputs::load(self.net.config()?)?;
        let outlook = deployment.outlook(RainForecast::Clear)?;
        let rules = Rules::of(&deployment.network);
        let needs = Needs::of(deployment.input(&outlook, &rules, &Alignment::new()));
        print(&RadiosOutput { needs, show_all: self.all }, json)
    }
}

impl Output for RadiosOutput {
    fn text(&self) -> String {
        let mut text = Text::new(self.show_all);
        let mut sites: Vec<_> = self.needs.sites.iter().collect();
        sites.sort_by_key(|need| std::cmp::Reverse(need.needed));
        let total = sites.iter().map(|need| need.needed).sum();
        let max_at_a_site = sites.first().map_or(0, |need| need.needed);
        text.line(format!("The best that the candidates allow: {}", self.needs.connectivity));
        text.line(format!(
            "{} in all, and at most {max_at_a_site} at one site, are enough for that.",
            counted(total, "radio")
        ));
        text.line("Shorter paths and room to steer round rain take more.");
        text.line("");
        let rows = sites.iter().map(|need| {
            let has = need.radios.map_or("–".into(), |radios| radios.to_string());
            vec![need.site.clone(), need.needed.to_string(), need.at_least.to_string(), has]
        });
        text.table(&["site", ">enough", ">at least", ">has"], &rows.collect::<Vec<_>>(), 30);
        text.finish()
    }
}
