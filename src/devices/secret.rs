//! Where a community or a password is kept. The settings never hold one themselves.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use crate::transport::keys::Secret;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "toml::Value")]
pub enum SecretSource {
    File(PathBuf),
    Environment(String),
}

impl TryFrom<toml::Value> for SecretSource {
    type Error = &'static str;

    /// The parser's own message would quote a secret that was written in place of its source.
    fn try_from(value: toml::Value) -> Result<SecretSource, &'static str> {
        let table = value.as_table().filter(|table| table.len() == 1);
        let text = |key: &str| table?.get(key)?.as_str();
        let file = text("file").map(|path| SecretSource::File(path.into()));
        file.or(text("env").map(|name| SecretSource::Environment(name.into())))
            .ok_or("a secret does not belong here; write { file = \"PATH\" } or { env = \"NAME\" }")
    }
}

impl SecretSource {
    /// The environment variable, if it is set.
    pub fn variable_if_set(name: &str) -> Option<SecretSource> {
        std::env::var_os(name).map(|_| SecretSource::Environment(name.into()))
    }

    pub fn start_path_at(&mut self, base: &Path) {
        if let SecretSource::File(path) = self {
            *path = base.join(&path);
        }
    }

    pub fn read(&self) -> Result<Secret> {
        let (secret, source) = match self {
            SecretSource::File(path) => (Secret::read(path)?, path.display().to_string()),
            SecretSource::Environment(name) => {
                let source = format!("the environment variable {name}");
                let text =
                    std::env::var(name).ok().with_context(|| format!("{source} is not set"))?;
                (Secret::new(&text), source)
            }
        };
        ensure!(!secret.expose().is_empty(), "{source} is empty");
        Ok(secret)
    }
}
