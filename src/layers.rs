//! Checks the architecture: a folder imports only from the layers below its own.

use std::fs;
use std::path::{Path, PathBuf};

/// From the top down. The folders of one layer may not import each other either.
const LAYERS: [&[&str]; 11] = [
    &["cli"],
    &["daemon", "agent"],
    &["files"],
    &["devices"],
    &["transport"],
    &["sim", "design"],
    &["control"],
    &["planning"],
    &["weather"],
    &["gis"],
    &["model"],
];

/// From this folder's layer down, nothing may name what follows.
const FIRST_PURE: &str = "sim";
const IMPURE: [&str; 7] =
    ["tokio", "axum", "sqlx", "reqwest", "std::net", "std::process", "Timestamp::now"];

fn depth(folder: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| layer.contains(&folder))
}

fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            files.extend(rust_files(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    files
}

/// What `source`, a file in `folder`, names and must not.
fn breaches(folder: &str, source: &str) -> Vec<String> {
    let own_depth = depth(folder).unwrap_or_else(|| panic!("src/{folder} has no layer"));
    let first_word =
        |path: &str| path.chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect();
    // A group, as in `crate::{a, b}`, gives an empty name, and is refused so that none can hide in it.
    let is_allowed =
        |name: &String| name == folder || name == "testing" || depth(name) > Some(own_depth);
    let imports = source.split("crate::").skip(1).map(first_word).filter(|name| !is_allowed(name));
    let must_be_pure = Some(own_depth) >= depth(FIRST_PURE);
    let impure = IMPURE.into_iter().filter(|name| must_be_pure && source.contains(name));
    imports.chain(impure.map(String::from)).collect()
}

#[test]
fn no_import_points_upward_and_deciding_code_is_pure() {
    let (root, mut checked) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), 0);
    for folder in fs::read_dir(root).unwrap().map(|entry| entry.unwrap().path()) {
        let name = folder.file_name().unwrap().to_str().unwrap();
        if !folder.is_dir() || name == "bin" {
            continue;
        }
        for file in rust_files(&folder) {
            let found = breaches(name, &fs::read_to_string(&file).unwrap());
            assert!(found.is_empty(), "{} names {found:?}", file.display());
            checked += 1;
        }
    }
    assert!(checked > 100);
}

#[test]
fn the_check_finds_imports_upward_and_sideways_and_impure_libraries() {
    let source =
        "use crate::model::geo; use crate::daemon::Handle; use crate::design; use tokio::time;";
    assert_eq!(breaches("sim", source), ["daemon", "design", "tokio"]);
    assert_eq!(breaches("cli", source), [""; 0]);
}
