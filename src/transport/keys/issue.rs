//! Makes the keys that are missing from the keys folder, and leaves the others as they are.

use std::fs::{self, DirBuilder, OpenOptions};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};
use url::Url;

use super::random_hex;
use super::{AUTHORITY, CONTROLLER, OPERATORS, READERS, SITES, Secret, SiteKey, fingerprint};
use crate::model::network::Network;

const AUTHORITY_KEY: &str = "authority.key";

#[derive(Default)]
pub struct KeyRequest {
    /// The names and addresses by which clients reach the controller. If any are given, its
    /// certificate is renewed.
    pub hosts: Vec<String>,
    /// The address on which the controller listens. Its certificate covers that too.
    pub listen: Option<String>,
    pub operators: Vec<String>,
    pub readers: Vec<String>,
    /// Sites whose key is to be replaced.
    pub renew: Vec<String>,
}

/// Returns a URL's host as a certificate names it, without the brackets of an IPv6 address.
pub fn host(url: &Url) -> String {
    url.host_str().unwrap_or_default().trim_matches(['[', ']']).into()
}

/// Returns the files that it wrote.
pub fn issue(folder: &Path, network: &Network, request: &KeyRequest) -> Result<Vec<PathBuf>> {
    for id in &request.renew {
        let has_agent = network.find(id).is_some_and(|site| network.sites()[site].url.is_some());
        ensure!(has_agent, "there is no site {id:?} with a url");
    }
    let mut keys = KeysFolder { folder, written: Vec::new() };
    keys.issue_authority()?;
    keys.issue_controller_certificate(request)?;
    keys.issue_tokens(OPERATORS, &request.operators, "operator")?;
    keys.issue_tokens(READERS, &request.readers, "reader")?;
    for site in network.sites() {
        if let Some(url) = &site.url {
            keys.issue_site_key(&site.id, host(url), request.renew.contains(&site.id))?;
        }
    }
    Ok(keys.written)
}

fn new_secret() -> Result<Secret> {
    Ok(Secret(random_hex()? + &random_hex()?))
}

/// Returns a name that is safe on any file system, and that no other id maps to.
fn file_name(id: &str) -> String {
    let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-' || c == '_';
    if !id.is_empty() && id.chars().all(is_plain) {
        return id.into();
    }
    let readable: String =
        id.to_lowercase().chars().map(|c| if is_plain(c) { c } else { '_' }).take(60).collect();
    format!("{readable}+{}", hex::encode(&fingerprint(id.as_bytes())[..6]))
}

/// Certificates are valid from 1970 and never expire, so that neither a date nor a wrong clock can
/// put a site out of reach. A site's access is revoked by replacing its secret.
fn parameters(hosts: Vec<String>, name: &str) -> Result<CertificateParams> {
    let mut parameters =
        CertificateParams::new(hosts).context("a host cannot be put in a certificate")?;
    (parameters.not_before, parameters.not_after) =
        (rcgen::date_time_ymd(1970, 1, 1), rcgen::date_time_ymd(9999, 12, 31));
    parameters.distinguished_name.push(DnType::CommonName, name);
    Ok(parameters)
}

fn authority_parameters() -> CertificateParams {
    let mut parameters = parameters(Vec::new(), "stormvane authority").unwrap_or_default();
    parameters.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    parameters
}

/// Makes a certificate for `hosts` and its private key, as PEM.
fn new_identity(folder: &Path, hosts: Vec<String>) -> Result<Secret> {
    let signer = KeyPair::from_pem(Secret::read(&folder.join(AUTHORITY_KEY))?.expose())?;
    let (mut parameters, key) = (parameters(hosts, "stormvane")?, KeyPair::generate()?);
    parameters.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    parameters.use_authority_key_identifier_extension = true;
    let certificate = parameters.signed_by(&key, &Issuer::new(authority_parameters(), signer))?;
    Ok(Secret(certificate.pem() + &key.serialize_pem()))
}

struct KeysFolder<'a> {
    folder: &'a Path,
    written: Vec<PathBuf>,
}

impl KeysFolder<'_> {
    fn has(&self, name: &str) -> bool {
        self.folder.join(name).exists()
    }

    fn issue_authority(&mut self) -> Result<()> {
        if self.has(AUTHORITY) {
            return Ok(());
        }
        ensure!(
            !self.has(CONTROLLER),
            "{} has lost {AUTHORITY}; restore it, or start with a new folder",
            self.folder.display()
        );
        let key = KeyPair::generate()?;
        self.write(AUTHORITY_KEY, &key.serialize_pem())?;
        self.write(AUTHORITY, &authority_parameters().self_signed(&key)?.pem())
    }

    fn issue_controller_certificate(&mut self, request: &KeyRequest) -> Result<()> {
        if self.has(CONTROLLER) && request.hosts.is_empty() {
            return Ok(());
        }
        let loopback = ["localhost", "127.0.0.1", "::1"].map(String::from);
        let hosts = request.hosts.iter().chain(&request.listen).chain(&loopback).cloned().collect();
        self.write(CONTROLLER, new_identity(self.folder, hosts)?.expose())
    }

    /// Only a new folder gets a token named `default_name`, so a deleted token stays deleted.
    fn issue_tokens(&mut self, role: &str, names: &[String], default_name: &str) -> Result<()> {
        let default = (!self.has(role) && names.is_empty()).then_some(default_name);
        for name in names.iter().map(String::as_str).chain(default) {
            let file = format!("{role}/{}", file_name(name));
            if !self.has(&file) {
                self.write(&file, new_secret()?.expose())?;
            }
        }
        Ok(())
    }

    /// An existing key is replaced only on request, or if the site has moved to another host.
    fn issue_site_key(&mut self, site: &str, host: String, renew: bool) -> Result<()> {
        let file = format!("{SITES}/{}.json", file_name(site));
        if self.has(&file) && !renew && SiteKey::read(&self.folder.join(&file))?.host == host {
            return Ok(());
        }
        let key = SiteKey {
            site: site.into(),
            identity: new_identity(self.folder, vec![host.clone()])?,
            authority: super::read(&self.folder.join(AUTHORITY))?,
            secret: new_secret()?,
            host,
        };
        self.write(&file, &serde_json::to_string_pretty(&key)?)
    }

    /// Writes a file atomically. Other users can never read it, even while it is being written.
    fn write(&mut self, name: &str, text: &str) -> Result<()> {
        let path = self.folder.join(name);
        let write = || {
            let parent = path.parent().unwrap_or(self.folder);
            DirBuilder::new().recursive(true).mode(0o700).create(parent)?;
            let draft = parent.join(".draft");
            let mut file = OpenOptions::new()
                .write(true)
                .create(true)
                .truncate(true)
                .mode(0o600)
                .open(&draft)?;
            writeln!(file, "{}", text.trim_end())?;
            file.sync_all()?;
            fs::rename(draft, &path)
        };
        write().with_context(|| format!("cannot write {}", path.display()))?;
        self.written.push(path);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;
    use crate::testing::floor_sites;
    use crate::transport::keys::{Caller, Keys};

    #[test]
    fn each_site_gets_a_private_key_of_its_own_whatever_its_id_and_only_renewal_replaces_it() {
        let ids = ["../up", "Roof", "roof", "屋根"];
        let mut sites = floor_sites(&[[0.0; 2]; 4]);
        sites.iter_mut().zip(ids).for_each(|(site, id)| {
            (site.id, site.url) = (id.into(), "https://[::1]:1".parse().ok())
        });
        let (network, scratch) = (Network::new(sites).unwrap(), tempfile::tempdir().unwrap());
        let folder = scratch.path().join("keys");
        for file in issue(&folder, &network, &KeyRequest::default()).unwrap() {
            assert!(file.canonicalize().unwrap().starts_with(folder.canonicalize().unwrap()));
            assert_eq!(file.metadata().unwrap().permissions().mode() & 0o077, 0);
        }
        let old = Keys::read(&folder).unwrap();
        assert!(old.check(&network).unwrap().is_empty());
        let signature = old.site("Roof").unwrap().sign("/route", b"body");
        let verifies =
            |site, route, body| old.site(site).unwrap().verifies(route, body, signature.as_bytes());
        assert!(verifies("Roof", "/route", b"body"));
        assert!(
            !verifies("roof", "/route", b"body")
                && !verifies("Roof", "/other", b"body")
                && !verifies("Roof", "/route", b"bodY")
        );
        assert!(!format!("{old:?}").contains("PRIVATE"));

        assert_eq!(
            issue(
                &folder,
                &network,
                &KeyRequest { renew: vec!["roof".into()], ..KeyRequest::default() }
            )
            .unwrap()
            .len(),
            1
        );
        let new = Keys::read(&folder).unwrap();
        for id in ids {
            let caller = new.caller(old.site(id).unwrap().token().expose().as_bytes()).cloned();
            assert_eq!(caller, (id != "roof").then(|| Caller::Site(id.into())));
        }
    }
}
