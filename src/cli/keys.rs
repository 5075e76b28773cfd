//! `stormvane keys`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use serde::Serialize;

use super::text::Text;
use super::{Output, inputs, print};
use crate::files::config::Config;
use crate::model::units::counted;
use crate::transport::keys::{self, KeyRequest};

#[derive(Args)]
pub struct Keys {
    /// The settings, which name the sites and, under [security], the keys folder
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// A name or address that the controller is reached by, besides that of `listen`
    #[arg(long, value_name = "HOST")]
    host: Vec<String>,
    /// Add a token that may do everything
    #[arg(long, value_name = "NAME")]
    operator: Vec<String>,
    /// Add a token that may only read
    #[arg(long, value_name = "NAME")]
    reader: Vec<String>,
    /// Replace a site's key, as after a theft
    #[arg(long, value_name = "SITE")]
    renew: Vec<String>,
}

#[derive(Serialize)]
struct KeysOutput {
    written: Vec<String>,
}

impl Keys {
    pub fn run(self, json: bool) -> Result<()> {
        let deployment = inputs::load(Config::read(&self.config)?)?;
        let config = &deployment.config;
        let folder = (config.security.keys.as_ref())
            .context("no keys folder is named; add keys = \"keys\" under [security]")?;
        // An address such as 0.0.0.0 is not one by which clients can reach the controller.
        let address = config.listen.ip();
        let listen = (!address.is_unspecified()).then(|| address.to_string());
        let request = KeyRequest {
            hosts: self.host,
            listen,
            operators: self.operator,
            readers: self.reader,
            renew: self.renew,
        };
        let paths = keys::issue(folder, &deployment.network, &request)?;
        let written = paths.iter().map(|path| path.display().to_string()).collect();
        print(&KeysOutput { written }, json)
    }
}

impl Output for KeysOutput {
    fn text(&self) -> String {
        let mut text = Text::new(true);
        if self.written.is_empty() {
            return "Every key is there already.".into();
        }
        text.line(format!("Wrote {}:", counted(self.written.len(), "file")));
        self.written.iter().for_each(|file| text.list(std::slice::from_ref(file)));
        text.heading(
            "Copy each file under sites/ to its site alone, for the agent's --key, \
             and restart the daemon.",
        );
        text.finish()
    }
}
