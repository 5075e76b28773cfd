//! The command line of both programs: arguments, output and exit codes.

mod agent;
mod availability;
mod backup;
mod chain;
mod check;
mod demo;
mod import;
mod inputs;
mod keys;
mod place;
mod plan;
mod plan_text;
mod probe;
mod radar;
mod radios;
mod remote;
mod replay;
mod serve;
mod survey;
mod text;
mod validate;

use std::io::{BufWriter, ErrorKind, IsTerminal, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{CommandFactory, Parser, Subcommand};
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;
use tracing_subscriber::EnvFilter;

/// Keeps a wireless mesh up in the rain, by moving traffic and turning antennas before links fade.
#[derive(Parser)]
#[command(name = "stormvane", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON object instead of text; for serve, log in JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Move a storm across a simulated mesh, with the real controller and agents
    Demo(serve::Demo),
    /// Run the controller
    Serve(serve::Serve),
    /// Choose links for a network, in clear sky or under a radar map
    Plan(plan::Plan),
    /// Try a strategy on recorded radar maps, beside meshes that never move
    Replay(replay::Replay),
    /// Work out how many radios each site needs
    Radios(radios::Radios),
    /// Find where one failure would split the mesh
    Check(check::Check),
    /// Find which pairs of sites have line of sight over the terrain
    Survey(survey::Survey),
    /// Work out how many minutes a year rain takes each link and each site
    Availability(availability::Availability),
    /// Work out the fewest stations and the best links to build
    Place(place::Place),
    /// Evaluate or design a chain of Wi-Fi relays over a long distance
    Chain(chain::Chain),
    /// Describe a radar map, and read its rain at given positions
    Radar(radar::Radar),
    /// Say what a device is and what its radios report, over SNMP
    Probe(probe::Probe),
    /// Check the settings and the network files, and try the radios and routers
    Validate(validate::Validate),
    /// Make the tokens, the sites' keys and the certificates
    Keys(keys::Keys),
    /// Make network files from another tool's
    Import(import::Import),
    /// Copy the database, also while the daemon runs
    Backup(backup::Backup),
    /// Print completions for a shell
    Completions { shell: clap_complete::Shell },
    #[command(flatten)]
    Remote(remote::Remote),
}

/// What a command found, for a program or for a person.
trait Output: Serialize {
    fn text(&self) -> String;
}

fn print(output: &impl Output, json: bool) -> Result<()> {
    if !json {
        return print_line(output.text().trim_end());
    }
    // A survey's JSON may be larger than the memory.
    let mut stdout = BufWriter::with_capacity(1 << 16, std::io::stdout().lock());
    let written = serde_json::to_writer_pretty(&mut stdout, output).map_err(std::io::Error::from);
    unless_pipe_closed(written.and_then(|()| writeln!(stdout)).and_then(|()| stdout.flush()))
}

fn print_line(text: &str) -> Result<()> {
    unless_pipe_closed(writeln!(std::io::stdout(), "{text}"))
}

/// A reader such as `head` may close the pipe, which is no failure.
fn unless_pipe_closed(written: std::io::Result<()>) -> Result<()> {
    match written {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        other => Ok(other?),
    }
}

/// It draws only on a terminal.
fn progress_bar(activity: &str, work: u64) -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}%, {eta} left")?;
    Ok(ProgressBar::new(work).with_style(style).with_message(activity.to_owned()))
}

fn write_file(path: &std::path::Path, text: String) -> Result<()> {
    std::fs::write(path, text).with_context(|| format!("cannot write {}", path.display()))
}

/// Two numbers, as in `200x150`.
fn pair<T: std::str::FromStr>(text: &str) -> Option<[T; 2]> {
    let (first, second) = text.split_once(['x', 'X', '×'])?;
    Some([first.trim().parse().ok()?, second.trim().parse().ok()?])
}

/// The whole of the `stormvane` program.
pub fn main() -> ExitCode {
    let Arguments { command, json } = Arguments::parse();
    // The demo narrates by itself.
    start_logging(
        if matches!(command, Command::Demo(_)) { "error" } else { "info" },
        json && matches!(command, Command::Serve(_)),
    );
    exit_code(match command {
        Command::Demo(demo) => block_on(demo.run(json)),
        Command::Serve(serve) => block_on(serve.run()),
        Command::Plan(plan) => plan.run(json),
        Command::Replay(replay) => replay.run(json),
        Command::Radios(radios) => radios.run(json),
        Command::Check(check) => check.run(json),
        Command::Survey(survey) => survey.run(json),
        Command::Availability(availability) => availability.run(json),
        Command::Place(place) => place.run(json),
        Command::Chain(chain) => chain.run(json),
        Command::Radar(radar) => radar.run(json),
        Command::Probe(probe) => block_on(probe.run(json)),
        Command::Validate(validate) => block_on(validate.run(json)),
        Command::Keys(keys) => keys.run(json),
        Command::Import(import) => import.run(json),
        Command::Backup(backup) => block_on(backup.run(json)),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "stormvane", &mut script);
            print_line(&String::from_utf8_lossy(&script))
        }
        Command::Remote(remote) => block_on(remote.run(json)),
    })
}

/// The whole of the `stormvane-agent` program.
pub fn agent_main() -> ExitCode {
    let arguments = agent::Arguments::parse();
    start_logging("info", false);
    exit_code(block_on(arguments.run()))
}

/// `STORMVANE_LOG=json` also asks for JSON, of either program.
fn start_logging(level: &str, json: bool) {
    let wanted = std::env::var("RUST_LOG").unwrap_or(format!("error,stormvane={level}"));
    // The SNMP library logs each timeout as an error, and its traces come close to the secrets.
    let filter = EnvFilter::new(format!("{wanted},async_snmp=off"));
    let logger = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_target(false)
        .with_writer(std::io::stderr);
    let logger = logger.log_internal_errors(false);
    match json || std::env::var_os("STORMVANE_LOG").is_some_and(|format| format == "json") {
        true => logger.json().flatten_event(true).init(),
        false => logger.with_ansi(std::io::stderr().is_terminal()).init(),
    }
}

fn block_on(work: impl Future<Output = Result<()>>) -> Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let result = runtime.block_on(work);
    // A plan that is still being made is of no use to anyone.
    runtime.shutdown_background();
    result
}

fn exit_code(result: Result<()>) -> ExitCode {
    let Err(error) = result else { return ExitCode::SUCCESS };
    eprintln!("error: {}", format!("{error:#}").trim_end());
    ExitCode::FAILURE
}

fn seconds(text: &str) -> Result<std::time::Duration, String> {
    let seconds = text.parse().ok().filter(|seconds| (0.01..=86_400.0).contains(seconds));
    seconds
        .map(std::time::Duration::from_secs_f64)
        .ok_or("it must be a number of seconds from 0.01 to 86400".into())
}
