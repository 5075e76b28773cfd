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
struct Counted {
    #[serde(flatten)]
    needs: Needs,
    #[serde(skip)]
    all: bool,
}

impl Radios {
    pub fn run(self, json: bool) -> Result<()> {
        let model = inputs::load(self.net.config()?)?;
        let (outlook, rules) = (model.outlook(RainForecast::Clear)?, Rules::of(&model.network));
        print(
            &Counted {
                needs: Needs::of(model.input(&outlook, &rules, &Alignment::new())),
                all: self.all,
            },
            json,
        )
    }
}

impl Output for Counted {
    fn text(&self) -> String {
        let mut text = Text::new(self.all);
        let mut sites: Vec<_> = self.needs.sites.iter().collect();
        sites.sort_by_key(|need| std::cmp::Reverse(need.needed));
        let (total, most) = (
            sites.iter().map(|need| need.needed).sum(),
            sites.first().map_or(0, |need| need.needed),
        );
        text.line(format!("The best that the candidates allow: {}", self.needs.connectivity));
        text.line(format!(
            "{} in all, and at most {most} at one site, are enough for that.",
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
