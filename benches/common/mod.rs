//! What the benchmarks share. They measure the real program, start-up included.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use serde_json::Value;

/// Whether the command line asks for this part, or for none in particular.
pub fn wanted(part: &str) -> bool {
    let parts: Vec<String> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    parts.is_empty() || parts.iter().any(|named| named == part)
}

/// A path in the reference data beside the checkout, or `None` after saying that it is missing.
pub fn shared(path: &str) -> Option<PathBuf> {
    let found = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared").join(path);
    if !found.exists() {
        println!("skipped: needs ../shared/{path}");
    }
    found.exists().then_some(found)
}

/// Runs a command on the network in `folder`, if it has one, and returns its JSON and the seconds that it took.
pub fn stormvane(folder: &Path, arguments: &str) -> (Value, f64) {
    let has_network = folder.join("sites.csv").exists();
    let network = if has_network { "--sites sites.csv --links links.csv" } else { "" };
    let began = Instant::now();
    let mut command = Command::new(env!("CARGO_BIN_EXE_stormvane"));
    command.current_dir(folder).args(format!("{arguments} {network} --json").split_whitespace());
    let output = command.output().unwrap();
    assert!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
    (serde_json::from_slice(&output.stdout).unwrap(), began.elapsed().as_secs_f64())
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) =
        values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}
