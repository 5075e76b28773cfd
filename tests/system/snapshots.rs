//! The text that each command prints for the example network in `config/`.
//!
//! After a deliberate change, run these with `INSTA_UPDATE=always` and read the diff.

use std::path::Path;
use std::process::Command;

use crate::common::STORMVANE;

const EXAMPLE: &str = "--config config/stormvane.toml";

/// Compares a command's standard output with the snapshot `name`. It must print no warnings.
#[track_caller]
fn check(name: &str, arguments: &str) {
    let output = Command::new(STORMVANE)
        .current_dir(Path::new(env!("CARGO_MANIFEST_DIR")))
        .args(arguments.split(' '))
        // Help is wrapped to the width of the terminal, which must not depend on who runs the test.
        .env("COLUMNS", "100")
        .env("NO_COLOR", "1")
        .output()
        .unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && errors.is_empty(), "{arguments}: {errors}");
    check_text(name, arguments, String::from_utf8(output.stdout).unwrap());
}

#[track_caller]
pub fn check_text(name: &str, arguments: &str, printed: String) {
    insta::with_settings!({ prepend_module_to_snapshot => false, omit_expression => true }, {
        insta::assert_snapshot!(name, format!("$ stormvane {arguments}\n{printed}"));
    });
}

#[test]
fn check_lists_the_weak_points_of_the_installed_links() {
    check("check", &format!("check {EXAMPLE}"));
}

#[test]
fn plan_lists_each_link_with_its_reason() {
    check("plan_clear_sky", &format!("plan {EXAMPLE}"));
    check("plan_rain", &format!("plan {EXAMPLE} --rain-mm-h 30"));
}

#[test]
fn plan_names_the_sites_that_heavy_rain_will_cut_off() {
    check("plan_heavy_rain", &format!("plan {EXAMPLE} --rain-mm-h 60"));
}

#[test]
fn plan_explains_why_a_link_is_left_out() {
    check("plan_why", &format!("plan {EXAMPLE} --rain-mm-h 30 --why core mill"));
}

#[test]
fn place_says_what_to_build() {
    check("place", &format!("place {EXAMPLE}"));
    check("place_floor", "place --floor 100x100");
}

#[test]
fn chain_evaluates_a_given_chain() {
    check("chain", "chain --spacing-km 20 --hops 5 --peer-every 2");
}

#[test]
fn chain_finds_the_cheapest_design() {
    check("chain_search", "chain --distance-km 40 --min-mbps 8 --omega-db 6");
}

#[test]
fn help_lists_the_commands_and_their_flags() {
    check("help", "--help");
    for command in ["check", "plan", "place", "chain"] {
        check(&format!("help_{command}"), &format!("{command} --help"));
    }
}
