//! Helpers for unit tests.

use std::io::Write;
use std::path::{Path, PathBuf};

/// A path inside the reference data, which lies beside the checkout and is not part of it.
///
/// Without the data a test says that it was skipped and returns; in CI that is a failure.
pub fn shared(path: &str) -> Option<PathBuf> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared");
    if root.is_dir() {
        return Some(root.join(path));
    }
    assert!(std::env::var_os("CI").is_none(), "CI needs the reference data in ../shared");
    // Written past the test harness, which hides what a passing test prints.
    let test = std::thread::current().name().unwrap_or("test").to_owned();
    writeln!(std::io::stderr(), "skipped {test}: needs ../shared/{path}").unwrap();
    None
}
