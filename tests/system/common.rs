//! Running the programs, and waiting for them.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output};
use std::time::{Duration, Instant};

use serde_json::Value;

pub const STORMVANE: &str = env!("CARGO_BIN_EXE_stormvane");

/// Killed, as by `kill -9`, when it is dropped.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Says that a test did not run. In CI every test must.
pub fn skip(needs: &str) {
    assert!(std::env::var_os("CI").is_none(), "CI must provide {needs}");
    // Written past the test harness, which hides what a passing test prints.
    let test = std::thread::current().name().unwrap_or("test").to_owned();
    std::io::stderr().write_all(format!("skipped {test}: needs {needs}\n").as_bytes()).unwrap();
}

/// A path inside the reference data beside the checkout, or `None` after saying so.
pub fn shared(path: &str) -> Option<PathBuf> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared");
    if !root.is_dir() {
        skip(&format!("../shared/{path}"));
    }
    root.is_dir().then(|| root.join(path))
}

pub fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut files: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files
}

/// Runs `stormvane` in `folder`, with arguments that hold no spaces.
pub fn run(folder: &Path, arguments: &str) -> Output {
    Command::new(STORMVANE).current_dir(folder).args(arguments.split(' ')).output().unwrap()
}

#[track_caller]
pub fn text(folder: &Path, arguments: &str) -> String {
    let output = run(folder, arguments);
    assert!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
pub fn json(folder: &Path, arguments: &str) -> Value {
    serde_json::from_str(&text(folder, &format!("{arguments} --json"))).unwrap()
}

#[track_caller]
pub fn refusal(folder: &Path, arguments: &str) -> String {
    let output = run(folder, arguments);
    assert!(matches!(output.status.code(), Some(1 | 2)), "{arguments}: {:?}", output.status);
    assert!(output.stdout.is_empty());
    String::from_utf8(output.stderr).unwrap()
}

/// Waits for `probe` to give something. The limit only ends a hang; it is no target.
#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(120);
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(Instant::now() < deadline, "it never happened that {what}");
        std::thread::sleep(Duration::from_millis(40));
    }
}

pub fn items(list: &Value) -> &[Value] {
    list.as_array().unwrap()
}

/// The ends of each link in a plan's list, in order.
pub fn pairs(links: &Value) -> Vec<[String; 2]> {
    let mut pairs: Vec<_> = items(links)
        .iter()
        .map(|link| ["a", "b"].map(|end| link[end].as_str().unwrap().to_owned()))
        .collect();
    pairs.sort();
    pairs
}

/// A RADOLAN map for 2024-06-01 12:`minute` with `mm_h` on all of Germany.
pub fn radolan(minute: u32, mm_h: u16) -> Vec<u8> {
    radolan_of(minute, |_, _| mm_h.into())
}

/// `mm_h` takes the km east and north of the map's south-west corner.
pub fn radolan_of(minute: u32, mm_h: impl Fn(f64, f64) -> f64) -> Vec<u8> {
    let header = format!(
        "RY0112{minute:02}100000624BY1620142VS 3SW   2.13.1PR E-02INT   5GP 900x 900MS  7<boo,x>\x03"
    );
    let rates =
        (0..900 * 900).map(|cell| mm_h(f64::from(cell % 900) + 0.5, f64::from(cell / 900) + 0.5));
    let hundredths_in_five_minutes =
        rates.flat_map(|rate| ((rate * 100.0 / 12.0) as u16).to_le_bytes());
    header.bytes().chain(hundredths_in_five_minutes).collect()
}
