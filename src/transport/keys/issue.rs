//! Makes whatever the keys folder lacks. What it already has stays as it is.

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
pub struct Request {
    /// The names and addresses that the controller is reached by. Giving any renews its certificate.
    pub hosts: Vec<String>,
    /// Where it listens, which is one of them.
    pub listen: Option<String>,
    pub operators: Vec<String>,
    pub readers: Vec<String>,
    /// Sites whose key is to be replaced.
    pub renew: Vec<String>,
}

/// Without the brackets of an IPv6 address, as a certificate has it.
pub fn host(url: &Url) -> String {
    url.host_str().unwrap_or_default().trim_matches(['[', ']']).into()
}

/// Returns the files that it wrote.
pub fn issue(folder: &Path, network: &Network, request: &Request) -> Result<Vec<PathBuf>> {
    for id in &request.renew {
        let has_agent = network.find(id).is_some_and(|site| network.sites()[site].url.is_some());
        ensure!(has_agent, "there is no site {id:?} with a url");
    }
    let mut writer = Writer { folder, written: Vec::new() };
    if !folder.join(AUTHORITY).exists() {
        ensure!(
            !folder.join(CONTROLLER).exists(),
            "{} has lost {AUTHORITY}; restore it, or start with a new folder",
            folder.display()
        );
        let key = KeyPair::generate()?;
        writer.write(AUTHORITY_KEY, &key.serialize_pem())?;
        writer.write(AUTHORITY, &authority_parameters().self_signed(&key)?.pem())?;
    }
    if !request.hosts.is_empty() || !folder.join(CONTROLLER).exists() {
        let local = ["localhost", "127.0.0.1", "::1"].map(String::from);
        let hosts = request.hosts.iter().chain(&request.listen).chain(&local).cloned().collect();
        writer.write(CONTROLLER, identity(folder, hosts)?.expose())?;
    }
    for (role, names, first) in
        [(OPERATORS, &request.operators, "operator"), (READERS, &request.readers, "reader")]
    {
        // Only a new folder gets a first token: one that was deleted stays deleted.
        let first = (!folder.join(role).exists() && names.is_empty()).then_some(first);
        for name in names.iter().map(String::as_str).chain(first) {
            let file = format!("{role}/{}", file_name(name));
            if !folder.join(&file).exists() {
                writer.write(&file, &secret()?.0)?;
            }
        }
    }
    for site in network.sites() {
        let Some(url) = &site.url else { continue };
        let (file, host) = (format!("{SITES}/{}.json", file_name(&site.id)), host(url));
        let path = folder.join(&file);
        if path.exists() && !request.renew.contains(&site.id) && SiteKey::read(&path)?.host == host
        {
            continue;
        }
        let (identity, authority) =
            (identity(folder, vec![host.clone()])?, super::read(&folder.join(AUTHORITY))?);
        let key = SiteKey { site: site.id.clone(), host, secret: secret()?, identity, authority };
        writer.write(&file, &serde_json::to_string_pretty(&key)?)?;
    }
    Ok(writer.written)
}

fn secret() -> Result<Secret> {
    Ok(Secret(random_hex()? + &random_hex()?))
}

/// A name that is safe on any file system, and that no other id shares.
fn file_name(id: &str) -> String {
    let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-' || c == '_';
    if !id.is_empty() && id.chars().all(is_plain) {
        return id.into();
    }
    let likeness: String =
        id.to_lowercase().chars().map(|c| if is_plain(c) { c } else { '_' }).take(60).collect();
    format!("{likeness}+{}", hex::encode(&fingerprint(id.as_bytes())[..6]))
}

/// Certificates never expire, and hold from 1970: neither a date nor a node that has lost its
/// clock may take a rooftop out of reach. Access ends with a site's secret, not its certificate.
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

fn identity(folder: &Path, hosts: Vec<String>) -> Result<Secret> {
    let signer = KeyPair::from_pem(Secret::read(&folder.join(AUTHORITY_KEY))?.expose())?;
    let (mut parameters, key) = (parameters(hosts, "stormvane")?, KeyPair::generate()?);
    parameters.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    parameters.use_authority_key_identifier_extension = true;
    let certificate = parameters.signed_by(&key, &Issuer::new(authority_parameters(), signer))?;
    Ok(Secret(certificate.pem() + &key.serialize_pem()))
}

struct Writer<'a> {
    folder: &'a Path,
    written: Vec<PathBuf>,
}

impl Writer<'_> {
    /// Whole or not at all, and never readable by others.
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
        for file in issue(&folder, &network, &Request::default()).unwrap() {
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
            issue(&folder, &network, &Request { renew: vec!["roof".into()], ..Request::default() })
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
