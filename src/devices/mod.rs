//! Speaks to gear that runs no agent: reads radios over SNMP, and sets costs on routers.

pub mod routers;
mod secret;
pub mod snmp;
pub mod trial;

pub use secret::SecretSource;

/// Makes text from a device fit for one line of a terminal or a log.
fn printable(text: &str) -> String {
    const MAX_CHARS: usize = 300;
    let words = text.split(|c: char| c.is_control() || c == ' ').filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join(" ").chars().take(MAX_CHARS).collect()
}
