//! The figures in docs/building.md: `cargo bench --bench building -- [floors] [nyc]`.

mod common;

use common::{mean, shared, stormvane, wanted};

fn main() {
    if wanted("floors") {
        floors();
    }
    if let Some(folder) = shared("networks/nycmesh").filter(|_| wanted("nyc")) {
        let (advice, seconds) = stormvane(&folder, "place --new-links 10");
        advice["instructions"].as_array().unwrap().iter().for_each(|step| println!("{step}"));
        println!("{seconds:.2} s");
    }
}

/// Ivanov and Nett's 36 runs.
fn floors() {
    let (folder, mut runs) = (tempfile::tempdir().unwrap(), Vec::new());
    println!("side | stations (iterations) at 5 to 10 dB of shadowing");
    for side in (50..=300).step_by(50) {
        print!("{side:4} |");
        for sigma in 5..=10 {
            let options = format!(
                "--floor {side}x{side} --margin-db 10 --shadowing-db {sigma} --seed {}",
                runs.len()
            );
            let (advice, seconds) = stormvane(folder.path(), &format!("place {options}"));
            assert!(
                advice["state"] == "redundant" && advice["coverage"]["state"] == "normal",
                "{options}"
            );
            print!(
                " {:3} ({})",
                advice["stations"].as_array().unwrap().len(),
                advice["iterations"]
            );
            runs.push(seconds);
        }
        println!();
    }
    println!(
        "all redundant, in {:.3} s on average and {:.2} s at most",
        mean(runs.clone()),
        runs.iter().copied().fold(0.0, f64::max)
    );
}
