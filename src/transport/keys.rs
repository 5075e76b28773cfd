//! Tokens, site keys and certificates, as they lie in the keys folder.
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

pub use issue::{Request, issue};

use crate::model::network::Network;

const AUTHORITY: &str = "authority.pem";
const CONTROLLER: &str = "controller.pem";
const OPERATORS: &str = "operators";
const READERS: &str = "readers";
const SITES: &str = "sites";

/// 128 bits in hexadecimal. A shorter token could be guessed.
const SHORTEST_TOKEN: usize = 32;

/// Text that must reach no log and no answer.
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

/// One site's file.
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

    fn key(&self) -> hmac::Key {
        hmac::Key::new(hmac::HMAC_SHA256, self.secret.0.as_bytes())
    }

    /// What the controller proves a request with. The route keeps one kind from passing for another.
    pub fn sign(&self, route: &str, body: &[u8]) -> String {
        hex::encode(hmac::sign(&self.key(), &[route.as_bytes(), b"\n", body].concat()))
    }

    pub fn verifies(&self, route: &str, body: &[u8], signature: &[u8]) -> bool {
        let message = [route.as_bytes(), b"\n", body].concat();
        hex::decode(signature).is_ok_and(|tag| hmac::verify(&self.key(), &message, &tag).is_ok())
    }

    /// What the agent reports with. It does not reveal the secret, so it cannot sign an order.
    pub fn token(&self) -> Secret {
        Secret(self.sign("token", b""))
    }
}

/// Whom a token belongs to.
#[derive(Clone, Debug, PartialEq)]
pub enum Caller {
    Reader,
    /// With the name of the token's file.
    Operator(String),
    Site(String),
    /// On a daemon without keys, where whoever can connect may do anything.
    Local,
}

/// What the daemon needs from the folder.
#[derive(Debug)]
pub struct Keys {
    pub authority: String,
    pub identity: Secret,
    sites: BTreeMap<String, SiteKey>,
    /// By the hash of the token, so that the time of a look-up gives nothing away.
    callers: BTreeMap<Vec<u8>, Caller>,
}

fn fingerprint(token: &[u8]) -> Vec<u8> {
    digest::digest(&digest::SHA256, token).as_ref().into()
}

/// Hidden files and editors' leftovers hold no key: a backup of a token must not keep it alive.
fn files(folder: &Path) -> Result<Vec<PathBuf>> {
    if !folder.exists() {
        return Ok(Vec::new());
    }
    let entries = folder.read_dir().with_context(|| format!("cannot read {}", folder.display()))?;
    let is_meant = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        !name.starts_with('.') && !name.ends_with('~')
    };
    let mut files: Vec<PathBuf> =
        entries.flatten().map(|entry| entry.path()).filter(is_meant).collect();
    files.sort();
    Ok(files)
}

pub fn authority_file(folder: &Path) -> PathBuf {
    folder.join(AUTHORITY)
}

/// The first operator's token, for a command that runs on the core node.
pub fn operator_token(folder: &Path) -> Result<Secret> {
    let first = files(&folder.join(OPERATORS))?.into_iter().next();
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
        for role in [READERS, OPERATORS] {
            for path in files(&folder.join(role))? {
                let name = path.file_name().unwrap_or_default().to_string_lossy().into();
                keys.admit(
                    &Secret::read(&path)?,
                    if role == READERS { Caller::Reader } else { Caller::Operator(name) },
                    &path,
                )?;
            }
        }
        for path in files(&folder.join(SITES))? {
            let key = SiteKey::read(&path)?;
            keys.admit(&key.token(), Caller::Site(key.site.clone()), &path)?;
            let site = key.site.clone();
            ensure!(
                keys.sites.insert(site.clone(), key).is_none(),
                "{} is a second key for site {site:?}; remove one",
                path.display()
            );
        }
        Ok(keys)
    }

    fn admit(&mut self, token: &Secret, caller: Caller, path: &Path) -> Result<()> {
        ensure!(
            token.0.len() >= SHORTEST_TOKEN,
            "the token in {} has fewer than {SHORTEST_TOKEN} characters",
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

    /// Refuses an agent that would be spoken to in the clear, and warns of those that have no key.
    pub fn check(&self, network: &Network) -> Result<Vec<String>> {
        let mut warnings = Vec::new();
        for (site, url) in
            network.sites().iter().filter_map(|site| Some((&site.id, site.url.as_ref()?)))
        {
            ensure!(
                url.scheme() == "https",
                "with keys, the url of site {site:?} must start with https://"
            );
            if self.site(site).is_none_or(|key| key.host != issue::host(url)) {
                warnings.push(format!(
                    "site {site:?} has no key for {}; `stormvane keys` makes it",
                    issue::host(url)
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
