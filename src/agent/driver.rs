//! The operator's program that speaks to the radios.

use std::path::PathBuf;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use rustix::process::{Pid, Signal, kill_process_group};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::process::Command;
use tokio::time::timeout;

use crate::control::protocol::{self, DriverReport, SiteConfig};

/// A report of a thousand links takes a tenth of this.
const MAX_OUTPUT: u64 = 1 << 20;

/// Reading the radios moves nothing, so it has no reason to take long.
const MAX_REPORT_TIME: Duration = Duration::from_secs(10);

pub struct Driver {
    pub path: PathBuf,
    pub site: String,
    pub state_dir: PathBuf,
    pub timeout: Duration,
}

/// Kills a driver with all that it started, unless it is let go first.
struct Group(Option<Pid>);

impl Drop for Group {
    fn drop(&mut self) {
        // An error says only that they have all ended.
        let _ = self.0.map(|leader| kill_process_group(leader, Signal::KILL));
    }
}

impl Driver {
    async fn run(&self, verb: &str, input: &[u8], limit: Duration) -> Result<Vec<u8>> {
        let mut child = Command::new(&self.path)
            .arg(verb)
            .env("STORMVANE_SITE", &self.site)
            .env("STORMVANE_STATE_DIR", &self.state_dir)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .process_group(0)
            .spawn()
            .with_context(|| format!("cannot start {}", self.path.display()))?;
        let mut group = Group(child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)));
        let (stdin, stdout, stderr) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take());
        let (mut output, mut complaints) = (Vec::new(), Vec::new());
        let status = {
            let feed = async {
                // A driver need not read its input.
                let _ = stdin?.write_all(input).await;
                Some(())
            };
            let mut pipes = std::pin::pin!(async {
                tokio::join!(feed, collect(stdout, &mut output), collect(stderr, &mut complaints))
            });
            let finished = async {
                tokio::select! {
                    _ = &mut pipes => child.wait().await,
                    status = child.wait() => {
                        // A daemon that the driver started may hold the pipes open for ever.
                        let _ = timeout(Duration::from_millis(250), pipes).await;
                        status
                    }
                }
            };
            timeout(limit, finished)
                .await
                .map_err(|_| anyhow!("it was killed after {limit:?}"))??
        };
        group.0 = None;
        let complaints = String::from_utf8_lossy(&complaints);
        let last =
            complaints.lines().rev().find(|line| !line.trim().is_empty()).unwrap_or("no message");
        ensure!(
            status.success(),
            "it ended with {status}: {:?}",
            last.chars().take(300).collect::<String>()
        );
        Ok(output)
    }
}

/// Keeps the start of a stream and discards the rest, so that the writer never blocks.
async fn collect(stream: Option<impl AsyncRead + Unpin>, into: &mut Vec<u8>) -> Option<u64> {
    let mut stream = stream?;
    (&mut stream).take(MAX_OUTPUT).read_to_end(into).await.ok()?;
    tokio::io::copy(&mut stream, &mut tokio::io::sink()).await.ok()
}

impl Driver {
    pub async fn apply(&self, config: &SiteConfig) -> Result<()> {
        let input = serde_json::to_string(config)? + "\n";
        self.run("apply", input.as_bytes(), self.timeout).await.map(drop)
    }

    pub async fn report(&self) -> Result<DriverReport> {
        let output = self.run("report", &[], self.timeout.min(MAX_REPORT_TIME)).await?;
        protocol::from_json(&output).context("what it printed is not a report")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Gives the script to `sh` in place of the verb, which spares making it executable.
    async fn run(script: &str) -> Result<DriverReport> {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("driver");
        std::fs::write(&file, script).unwrap();
        let shell = Driver {
            path: "sh".into(),
            site: "a b; $(c)".into(),
            state_dir: folder.path().into(),
            timeout: Duration::ZERO,
        };
        let limit = Duration::from_secs(if script.contains("hangs") { 1 } else { 30 });
        Ok(protocol::from_json(&shell.run(file.to_str().unwrap(), &[b' '; 100_000], limit).await?)?)
    }

    async fn failure(script: &str) -> String {
        format!("{:#}", run(script).await.unwrap_err())
    }

    #[tokio::test]
    async fn a_driver_gets_its_site_as_text_and_may_leave_a_daemon_behind() {
        let report =
            run(r#"sleep 2 & echo "{\"links\": [{\"peer\": \"$STORMVANE_SITE\", \"up\": true}]}""#)
                .await;
        assert_eq!(report.unwrap().links[0].peer, "a b; $(c)");
    }

    #[tokio::test]
    async fn a_driver_that_fails_hangs_or_babbles_is_an_error_with_its_cause() {
        assert!(failure("echo 'motor jammed' >&2; exit 3").await.contains("3: \"motor jammed\""));
        assert!(failure("sleep 600 # hangs").await.contains("killed"));
        assert!(failure("yes # hangs").await.contains("killed"));
        assert!(failure("echo OK").await.contains("line 1"));
    }
}
