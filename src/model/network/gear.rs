//! How the network files name the radios to poll and the routers to steer.
//!
//! No error here quotes its input, because people put passwords into addresses.

use std::fmt;
use std::str::FromStr;

use anyhow::{Context, Error, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use url::Url;

const SNMP_PORT: u16 = 161;

/// The hardware at one end of a link.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct EndGear {
    pub device: Option<DeviceAddress>,
    /// That of the radio at this end, by which the far end knows it.
    pub mac: Option<Mac>,
    /// The interface of the site's router that the link is on.
    pub interface: Option<String>,
}

impl EndGear {
    /// Most ends have no gear, and so take no room for it.
    pub fn boxed(self) -> Option<Box<EndGear>> {
        (self != EndGear::default()).then(|| Box::new(self))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(into = "String")]
pub struct Mac([u8; 6]);

impl Mac {
    /// Devices give all zeros for no address.
    pub fn from_octets(octets: &[u8]) -> Option<Mac> {
        octets.try_into().ok().filter(|octets| *octets != [0; 6]).map(Mac)
    }
}

impl FromStr for Mac {
    type Err = Error;

    fn from_str(text: &str) -> Result<Mac> {
        let groups: Vec<&str> = text.trim().split([':', '-', '.', ' ']).collect();
        // net-snmp prints an octet without its leading zero.
        let digits: String = match groups.len() {
            6 => groups.iter().map(|octet| format!("{octet:0>2}")).collect(),
            _ => groups.concat(),
        };
        let mac = hex::decode(digits).ok().and_then(|octets| Mac::from_octets(&octets));
        mac.context("a MAC address is not understood; write it as 02:00:00:00:60:01")
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.map(|octet| format!("{octet:02x}")).join(":"))
    }
}

impl From<Mac> for String {
    fn from(mac: Mac) -> String {
        mac.to_string()
    }
}

/// Whether `ssh` and a shell would take the text as one word that is no option.
fn is_plain_word(text: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "._-".contains(c);
    !text.is_empty() && !text.starts_with('-') && text.chars().all(is_plain)
}

/// A name, an IPv4 address, or an IPv6 address in brackets.
fn host_of(url: &Url) -> Option<String> {
    let host = url.host_str()?;
    (host.starts_with('[') || is_plain_word(host)).then(|| host.to_lowercase())
}

/// One SNMP agent, which may speak for several radios.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SnmpTarget {
    pub host: String,
    pub port: u16,
    /// The name of a login in the settings.
    pub login: Option<String>,
}

/// `snmp://HOST[:PORT][/INDEX][?login=NAME]`
#[derive(Clone, Debug, PartialEq)]
pub struct DeviceAddress {
    pub target: SnmpTarget,
    /// Which of the device's radios is meant, as `probe` lists them.
    pub index: Option<String>,
}

impl FromStr for DeviceAddress {
    type Err = Error;

    fn from_str(text: &str) -> Result<DeviceAddress> {
        const FORM: &str = "a device is not understood; write it as snmp://HOST[:PORT]";
        ensure!(
            !text.contains('@'),
            "a device's address must not hold a community; name a login, as in snmp://HOST?login=NAME"
        );
        let url =
            Url::parse(text.trim()).ok().filter(|url| url.scheme() == "snmp").context(FORM)?;
        let index = url.path().trim_matches('/');
        ensure!(
            index.chars().all(|c| c.is_ascii_digit() || c == '.') && url.fragment().is_none(),
            "after a device's host comes only the index of a radio, as in snmp://HOST/2"
        );
        let login_name = |query: &str| {
            let name = query.strip_prefix("login=").filter(|name| is_plain_word(name));
            name.map(String::from).context("a device's address takes only ?login=NAME")
        };
        let target = SnmpTarget {
            host: host_of(&url).context(FORM)?,
            port: url.port().unwrap_or(SNMP_PORT),
            login: url.query().map(login_name).transpose()?,
        };
        Ok(DeviceAddress { target, index: (!index.is_empty()).then(|| index.into()) })
    }
}

impl fmt::Display for DeviceAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let SnmpTarget { host, port, login } = &self.target;
        write!(f, "snmp://{host}")?;
        if *port != SNMP_PORT {
            write!(f, ":{port}")?;
        }
        self.index.iter().try_for_each(|index| write!(f, "/{index}"))?;
        login.iter().try_for_each(|login| write!(f, "?login={login}"))
    }
}

impl fmt::Display for SnmpTarget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        DeviceAddress { target: self.clone(), index: None }.fmt(f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum RouterKind {
    Frr,
    Bird,
    RouterOs,
}

impl RouterKind {
    const ALL: [RouterKind; 3] = [RouterKind::Frr, RouterKind::Bird, RouterKind::RouterOs];

    pub fn scheme(self) -> &'static str {
        match self {
            RouterKind::Frr => "frr",
            RouterKind::Bird => "bird",
            RouterKind::RouterOs => "routeros",
        }
    }
}

/// `KIND://[USER@]HOST[:PORT]`
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct RouterAddress {
    pub kind: RouterKind,
    pub user: Option<String>,
    pub host: String,
    pub port: Option<u16>,
}

impl FromStr for RouterAddress {
    type Err = Error;

    fn from_str(text: &str) -> Result<RouterAddress> {
        const FORM: &str = "a router is not understood; \
            write it as frr://USER@HOST, bird://USER@HOST or routeros://USER@HOST";
        let url = Url::parse(text.trim()).ok().context(FORM)?;
        if url.password().is_some() {
            bail!("a router's address must not hold a password; give that under [routers]");
        }
        let kind = RouterKind::ALL.into_iter().find(|kind| kind.scheme() == url.scheme());
        let user = Some(url.username()).filter(|user| !user.is_empty());
        let has_more = url.path().len() > 1 || url.query().or(url.fragment()).is_some();
        ensure!(user.is_none_or(is_plain_word) && !has_more, FORM);
        Ok(RouterAddress {
            kind: kind.context(FORM)?,
            user: user.map(String::from),
            host: host_of(&url).context(FORM)?,
            port: url.port(),
        })
    }
}

impl fmt::Display for RouterAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://", self.kind.scheme())?;
        self.user.iter().try_for_each(|user| write!(f, "{user}@"))?;
        f.write_str(&self.host)?;
        self.port.iter().try_for_each(|port| write!(f, ":{port}"))
    }
}

impl From<RouterAddress> for String {
    fn from(address: RouterAddress) -> String {
        address.to_string()
    }
}

impl TryFrom<String> for RouterAddress {
    type Error = Error;

    fn try_from(text: String) -> Result<RouterAddress> {
        text.parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_written_as_it_was_read() {
        for text in ["snmp://10.0.0.1", "snmp://[fd00::1]:1161/2.1?login=core", "snmp://radio-7"] {
            assert_eq!(text.parse::<DeviceAddress>().unwrap().to_string(), text);
        }
        for text in ["frr://root@10.0.0.1:2222", "bird://[fd00::1]", "routeros://api@tower.lan"] {
            assert_eq!(text.parse::<RouterAddress>().unwrap().to_string(), text);
        }
    }

    #[test]
    fn a_secret_or_an_option_in_an_address_is_refused_and_not_repeated() {
        let devices = ["snmp://s3cret@host", "snmp://host?community=s3cret", "snmp://host/s3cret"];
        for text in devices {
            assert!(!text.parse::<DeviceAddress>().unwrap_err().to_string().contains("s3cret"));
        }
        let routers =
            ["routeros://me:s3cret@host", "frr://-s3cret", "frr://-s3cret@host", "frr://a;s3cret"];
        for text in routers {
            assert!(!text.parse::<RouterAddress>().unwrap_err().to_string().contains("s3cret"));
        }
    }

    #[test]
    fn a_mac_address_is_read_as_each_vendor_writes_it() {
        for text in ["02:00:0A:BB:00:01", "2:0:a:bb:0:1", "02-00-0a-bb-00-01", "0200.0abb.0001"] {
            assert_eq!(text.parse::<Mac>().unwrap().to_string(), "02:00:0a:bb:00:01");
        }
        assert!(["", "10.0.0.1", "00:00:00:00:00:00"].iter().all(|t| t.parse::<Mac>().is_err()));
    }
}
