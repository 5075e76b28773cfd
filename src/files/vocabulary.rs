//! The words in which people and tools give a status, a medium, a frequency and a polarisation.

use anyhow::{Result, anyhow};

use crate::model::network::{Medium, Status};
use crate::model::radio::Polarisation;

/// The middle of the channel that Terragraph uses by default.
pub const TERRAGRAPH_GHZ: f64 = 60.48;
const WIFI_GHZ: f64 = 5.5;

/// The widest band, from 57 to 71 GHz, spans less than this factor.
const MAX_BAND_EDGE_RATIO: f64 = 1.25;

/// Each meaning with its spellings, in lower case and without spaces or punctuation.
type Spellings<T> = [(T, &'static str); 3];

const STATUSES: Spellings<Status> = [
    (
        Status::Active,
        "active up online on working operational existing installed live connected inservice \
         inuse enabled production deployed commissioned built testing running ok decommissioning \
         deprovisioning",
    ),
    (
        Status::Planned,
        "planned plan planning proposed potential candidate future pending building \
         underconstruction inbuild reserved staged staging provisioning projected surveyed",
    ),
    (
        Status::Inactive,
        "inactive down offline off dead abandoned disabled decommissioned retired removed dropped \
         unavailable unreachable outofservice disconnected failed cancelled canceled poweredoff \
         broken faulty notworking dismantled disused deleted destroyed",
    ),
];

const MEDIA: Spellings<Medium> = [
    (
        Medium::Radio,
        "radio wireless wifi wlan rf air microwave mw mmwave eband vband ptp ptmp p2p p2mp wds \
         apclient mesh wirelessbackhaul wirelessaccess otherwireless",
    ),
    (
        Medium::Cable,
        "cable fibre fiber wired wire ethernet eth lan copper coax coaxial optical darkfibre \
         darkfiber leasedline dsl gpon sfp smf mmf cat5 cat5e cat6 cat6a cat7",
    ),
    (
        Medium::Tunnel,
        "tunnel vpn wireguard openvpn ipsec gre l2tp fastd vxlan eoip zerotier tunneldigger",
    ),
];

const POLARISATIONS: Spellings<Polarisation> = [
    (Polarisation::Vertical, "vertical v vert"),
    // A dual-polarised link fails with its horizontal half, which rain weakens more.
    (Polarisation::Horizontal, "horizontal h hor dual hv vh xpic"),
    (Polarisation::Circular, "circular c rhcp lhcp slant 45"),
];

fn plain(text: &str) -> String {
    text.to_lowercase().chars().filter(|c| c.is_alphanumeric()).collect()
}

fn look_up<T: Copy>(what: &str, text: &str, spellings: &Spellings<T>) -> Result<T> {
    let word = plain(text);
    let found = spellings.iter().find(|(_, words)| words.split(' ').any(|known| known == word));
    found.map(|&(meaning, _)| meaning).ok_or_else(|| {
        let examples = |(_, words): &(T, &str)| {
            let words: Vec<&str> = words.split(' ').take(5).collect();
            format!("{} (or {})", words[0], words[1..].join(", "))
        };
        let [first, second, third] = spellings.each_ref().map(examples);
        anyhow!("{what} {} is not understood; write {first}, {second} or {third}", shortened(text))
    })
}

fn shortened(text: &str) -> String {
    format!("{:?}", text.chars().take(40).collect::<String>())
}

pub fn status(text: &str) -> Result<Status> {
    look_up("status", text, &STATUSES)
}

/// Whether a status is that of something which a design has considered, and has not chosen.
pub fn is_only_an_option(status: &str) -> bool {
    ["candidate", "potential"].contains(&plain(status).as_str())
}

pub fn polarisation(text: &str) -> Result<Polarisation> {
    look_up("polarisation", text, &POLARISATIONS)
}

/// A radio link's type is often its band, such as `60 GHz` or `5 GHz WDS`, which gives its frequency.
pub fn medium(text: &str) -> Result<(Medium, Option<f64>)> {
    if let Some(ghz) = band_in(text) {
        return Ok((Medium::Radio, Some(ghz)));
    }
    let medium = look_up("medium", text, &MEDIA).or_else(|error| medium_in(text).ok_or(error))?;
    Ok((medium, None))
}

fn band_in(link_type: &str) -> Option<f64> {
    // Only Terragraph's planner has these two types.
    if ["wirelessbackhaul", "wirelessaccess"].contains(&plain(link_type).as_str()) {
        return Some(TERRAGRAPH_GHZ);
    }
    let lower = link_type.to_lowercase();
    let up_to_unit = &lower[..lower.find("hz")? + "hz".len()];
    let words = up_to_unit.match_indices([' ', '(']).map(|(at, _)| &up_to_unit[at + 1..]);
    [up_to_unit].into_iter().chain(words).find_map(|band| frequency_ghz(band).ok())
}

/// The medium of a phrase such as `Fiber 10G` or `1000base-t`, unless its words disagree.
fn medium_in(phrase: &str) -> Option<Medium> {
    let words = phrase.split(|c: char| !c.is_alphanumeric());
    let of_word = |word: &str| {
        let is_ethernet_standard =
            word.starts_with(|c: char| c.is_ascii_digit()) && plain(word).contains("base");
        look_up("medium", word, &MEDIA).ok().or(is_ethernet_standard.then_some(Medium::Cable))
    };
    let mut media = words.filter_map(of_word);
    let first = media.next()?;
    media.all(|other| other == first).then_some(first)
}

/// For a file that says no more of a link than that it is Wi-Fi.
pub fn wifi_ghz(link_type: &str) -> Option<f64> {
    ["wifi", "wlan"].contains(&plain(link_type).as_str()).then_some(WIFI_GHZ)
}

/// Reads `5.8`, `5800`, `5,8 GHz` or `70-80 GHz`. Without a unit, only one of GHz, MHz and Hz puts a
/// number in the range of the rain model.
pub fn frequency_ghz(text: &str) -> Result<f64> {
    let lower = text.to_lowercase().replace(',', ".").replace(' ', "");
    let number = lower.trim_end_matches(char::is_alphabetic);
    let units_a_ghz: &[f64] = match &lower[number.len()..] {
        "" => &[1.0, 1e3, 1e9],
        "ghz" | "g" => &[1.0],
        "mhz" => &[1e3],
        "hz" => &[1e9],
        _ => &[],
    };
    // Two numbers are the edges of one band, or else two bands, of which the higher fades first.
    let of_two = || {
        let (one, other) = number.split_once(['-', '–', '/'])?;
        let (one, other) = (one.parse::<f64>().ok()?, other.parse::<f64>().ok()?);
        let (low, high) = (one.min(other), one.max(other));
        Some(if high < low * MAX_BAND_EDGE_RATIO { (low + high) / 2.0 } else { high })
    };
    let value = number.parse().ok().or_else(of_two).unwrap_or(f64::NAN);
    let in_ghz =
        units_a_ghz.iter().map(|units| value / units).find(|ghz| (0.1..=100.0).contains(ghz));
    in_ghz.ok_or_else(|| {
        anyhow!("frequency {} is not understood; write it in GHz, from 0.1 to 100", shortened(text))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frequency_is_read_in_any_unit_and_a_band_is_a_radio() {
        for text in ["5.8", "5800", "5,8 GHz", "5800 MHz", "5.8e9", "5.7-5.9ghz"] {
            assert!((frequency_ghz(text).unwrap() - 5.8).abs() < 1e-9, "{text}");
        }
        assert!(
            ["", "fast", "-5", "500 GHz", "nan", "5 km"]
                .iter()
                .all(|text| frequency_ghz(text).is_err())
        );
        assert_eq!(medium("70-80 GHz").unwrap(), (Medium::Radio, Some(75.0)));
        assert_eq!(medium("5 GHz WDS").unwrap(), (Medium::Radio, Some(5.0)));
        assert_eq!(medium("Wireless 5 GHz").unwrap(), (Medium::Radio, Some(5.0)));
        assert_eq!(medium("5/60 GHz").unwrap(), (Medium::Radio, Some(60.0)));
    }

    #[test]
    fn a_phrase_has_the_medium_on_which_its_words_agree() {
        for cable in ["Dark fibre", "fibre optic", "Fiber 10G", "1000base-t", "10GBASE-LR"] {
            assert_eq!(medium(cable).unwrap(), (Medium::Cable, None), "{cable}");
        }
        assert_eq!(medium("VPN (WireGuard)").unwrap().0, Medium::Tunnel);
        assert!(medium("VPN over fibre").is_err());
    }

    #[test]
    fn an_unknown_word_is_answered_with_the_known_ones() {
        let message = status("sleepy").unwrap_err().to_string();
        assert!(
            ["\"sleepy\"", "active", "planned", "inactive"]
                .iter()
                .all(|word| message.contains(word))
        );
    }
}
