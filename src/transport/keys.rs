//! Reads the tokens, site keys and certificates in the keys folder.
//!
//! ```text
//! authority.pem, authority.key   signs the certificates; the daemon needs only the first
//! controller.pem                 the controller's certificate and private key
//! operators/NAME, readers/NAME   one token each
//! sites/ID.json                  all that one site's agent needs
//! ```

mod issue;

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use ring::{digest, hmac};
use serde::{Deserialize, Serialize};

pub use issue::{KeyRequest, issue};

use crate::model::network::{Network, Site};

const AUTHORITY: &str = "authority.pem";
const CONTROLLER: &str = "controller.pem";
const OPERATORS: &str = "operators";
const READERS: &str = "readers";
const SITES: &str = "sites";

/// This is 128 bits in hexadecimal. A shorter token could be guessed.
const MIN_TOKEN_CHARS: usize = 32;

/// Text that must never appear in a log or a response.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Secret(String);

impl Secret {
    pub fn new(text: &str) -> Secret {
        Secret(text.trim_start_matches('\u{feff}').trim().into())
    }

    pub fn read(path: &Path) -> Result<Secret> {
        Ok(Secret::new(&read(path)?))
    }

    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(secret)")
    }
}

fn read(path: &Path) -> Result<String> {
    std::fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))
}

/// The contents of one site's key file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SiteKey {
    pub site: String,
    /// The host that its certificate is for.
    host: String,
    secret: Secret,
    /// Its certificate and private key, as PEM.
    pub identity: Secret,
    pub authority: String,
}

impl SiteKey {
    pub fn read(path: &Path) -> Result<SiteKey> {
        // The parser's own message could quote the file.
        let key = serde_json::from_str(&read(path)?).ok();
        key.with_context(|| format!("{} is not a site's key file", path.display()))
    }

    fn hmac_key(&self) -> hmac::Key {
        hmac::Key::new(hmac::HMAC_SHA256, self.secret.0.as_bytes())
    }

    /// Signs a request from the controller. The route is signed too, so that a signature for one
    /// kind of request is useless for another.
    pub fn sign(&self, route: &str, body: &[u8]) -> String {
        hex::encode(hmac::sign(&self.hmac_key(), &[route.as_bytes(), b"\n", body].concat()))
    }

    pub fn verifies(&self, route: &str, body: &[u8], signature: &[u8]) -> bool {
        let message = [route.as_bytes(), b"\n", body].concat();
        hex::decode(signature)
            .is_ok_and(|tag| hmac::verify(&self.hmac_key(), &message, &tag).is_ok())
    }

    /// Returns the token that the agent sends with its reports. It does not reveal the secret, so
    /// it cannot be used to sign a push.
    pub fn token(&self) -> Secret {
        Secret(self.sign("token", b""))
    }
}

/// The owner of a token.
#[derive(Clone, Debug, PartialEq)]
pub enum Caller {
    Reader,
    /// An operator is named after the token's file.
    Operator(String),
    Site(String),
    /// Any caller of a controller without keys, who may do anything.
    Local,
}

/// Everything that the controller needs from the keys folder.
#[derive(Debug)]
pub struct Keys {
    pub authority: String,
    pub identity: Secret,
    sites: BTreeMap<String, SiteKey>,
    /// The key is the hash of the token, so that the time of a look-up reveals nothing about it.
    callers: BTreeMap<Vec<u8>, Caller>,
}

fn fingerprint(token: &[u8]) -> Vec<u8> {
    digest::digest(&digest::SHA256, token).as_ref().into()
}

/// Skips hidden files and editors' backups, so that a stray copy cannot keep a deleted token valid.
fn key_files(folder: &Path) -> Result<Vec<PathBuf>> {
    if !folder.exists() {
        return Ok(Vec::new());
    }
    let entries = folder.read_dir().with_context(|| format!("cannot read {}", folder.display()))?;
    let is_key_file = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        !name.starts_with('.') && !name.ends_with('~')
    };
    let mut files: Vec<PathBuf> =
        entries.flatten().map(|entry| entry.path()).filter(is_key_file).collect();
    files.sort();
    Ok(files)
}

pub fn authority_file(folder: &Path) -> PathBuf {
    folder.join(AUTHORITY)
}

/// Returns the first operator's token, for a command that runs on the core node.
pub fn operator_token(folder: &Path) -> Result<Secret> {
    let first = key_files(&folder.join(OPERATORS))?.into_iter().next();
    Secret::read(&first.with_context(|| format!("{} holds no operator's token", folder.display()))?)
}

impl Keys {
    pub fn read(folder: &Path) -> Result<Keys> {
        ensure!(
            folder.is_dir(),
            "there is no keys folder {}; `stormvane keys` makes it",
            folder.display()
        );
        let mut keys = Keys {
            authority: read(&authority_file(folder))?,
            identity: Secret::read(&folder.join(CONTROLLER))?,
            sites: BTreeMap::new(),
            callers: BTreeMap::new(),
        };
        for path in key_files(&folder.join(READERS))? {
            keys.add_token(&Secret::read(&path)?, Caller::Reader, &path)?;
        }
        for path in key_files(&folder.join(OPERATORS))? {
            let name = path.file_name().unwrap_or_default().to_string_lossy().into();
            keys.add_token(&Secret::read(&path)?, Caller::Operator(name), &path)?;
        }
        for path in key_files(&folder.join(SITES))? {
            let key = SiteKey::read(&path)?;
            keys.add_token(&key.token(), Caller::Site(key.site.clone()), &path)?;
            let site = key.site.clone();
            ensure!(
                keys.sites.insert(site.clone(), key).is_none(),
                "{} is a second key for site {site:?}; remove one",
                path.display()
            );
        }
        Ok(keys)
    }

    fn add_token(&mut self, token: &Secret, caller: Caller, path: &Path) -> Result<()> {
        ensure!(
            token.0.len() >= MIN_TOKEN_CHARS,
            "the token in {} has fewer than {MIN_TOKEN_CHARS} characters",
            path.display()
        );
        let is_new = self.callers.insert(fingerprint(token.0.as_bytes()), caller).is_none();
        ensure!(is_new, "{} repeats the token of another file", path.display());
        Ok(())
    }

    pub fn caller(&self, token: &[u8]) -> Option<&Caller> {
        self.callers.get(&fingerprint(token))
    }

    pub fn site(&self, id: &str) -> Option<&SiteKey> {
        self.sites.get(id)
    }

    /// Fails if any agent's address lacks TLS. Returns a warning for each agent that has no key.
    pub fn check(&self, network: &Network) -> Result<Vec<String>> {
        let mut warnings = Vec::new();
        for Site { id: site, url, .. } in network.sites() {
            let Some(url) = url else { continue };
            ensure!(
                url.scheme() == "https",
                "with keys, the url of site {site:?} must start with https://"
            );
            let host = issue::host(url);
            if self.site(site).is_none_or(|key| key.host != host) {
                warnings.push(format!(
                    "site {site:?} has no key for {host}; `stormvane keys` makes it"
                ));
            }
        }
        Ok(warnings)
    }
}

/// 128 bits that nobody can guess, in hexadecimal.
pub fn random_hex() -> Result<String> {
    let random = ring::rand::generate::<[u8; 16]>(&ring::rand::SystemRandom::new());
    Ok(hex::encode(random.ok().context("the system has no source of randomness")?.expose()))
}
