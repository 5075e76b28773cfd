//! The words in which people and tools give a status, a medium, a frequency and a polarisation.

use anyhow::{Result, anyhow};

use crate::model::network::{Medium, Status};
use crate::model::radio::Polarisation;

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
         unavailable unreachable outofservice disconnected failed cancelled canceled poweredoff",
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

fn look_up<T: Copy>(what: &str, text: &str, spellings: &Spellings<T>) -> Result<T> {
    let word: String = text.to_lowercase().chars().filter(|c| c.is_alphanumeric()).collect();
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

pub fn polarisation(text: &str) -> Result<Polarisation> {
    look_up("polarisation", text, &POLARISATIONS)
}

/// A radio link's type is often its band, such as `60 GHz` or `5 GHz WDS`, which gives its frequency.
pub fn medium(text: &str) -> Result<(Medium, Option<f64>)> {
    let lower = text.to_lowercase();
    let band = lower.find("hz").and_then(|unit| frequency_ghz(&lower[..unit + "hz".len()]).ok());
    match band {
        Some(ghz) => Ok((Medium::Radio, Some(ghz))),
        None => Ok((look_up("medium", text, &MEDIA)?, None)),
    }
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
    let middle = || {
        let (low, high) = number.split_once(['-', '–', '/'])?;
        Some((low.parse::<f64>().ok()? + high.parse::<f64>().ok()?) / 2.0)
    };
    let value = number.parse().ok().or_else(middle).unwrap_or(f64::NAN);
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
        assert_eq!(medium("Dark fibre").unwrap(), (Medium::Cable, None));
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
