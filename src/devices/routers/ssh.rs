//! FRR and BIRD, through the system's `ssh`.
//!
//! The remote command is always the same script. Names and costs go to its standard input as data.

use std::ffi::OsString;
use std::process::Stdio;

use anyhow::{Context, Result, bail, ensure};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::process::Command;

use super::{Router, Settings};
use crate::control::routers::{CostChange, InterfaceCost, Interfaces};
use crate::devices::printable;
use crate::model::network::{RouterAddress, RouterKind};

const SCRIPT: &str = include_str!("../../../deploy/routers/stormvane-costs");
const MAX_ANSWER_BYTES: u64 = 1 << 20;

/// These come before any file's options, and so outrank them.
const OPTIONS: [&str; 7] = [
    "BatchMode=yes",
    "StrictHostKeyChecking=yes",
    "UpdateHostKeys=no",
    "ClearAllForwardings=yes",
    "ForwardAgent=no",
    "RequestTTY=no",
    "LogLevel=ERROR",
];

pub struct SshRouter<'a> {
    pub address: &'a RouterAddress,
    pub settings: &'a Settings,
}

pub fn check_files(settings: &Settings) -> Result<()> {
    let files = [&settings.ssh_key, &settings.known_hosts, &settings.ssh_config];
    files.into_iter().flatten().try_for_each(|path| {
        std::fs::File::open(path)
            .map(drop)
            .with_context(|| format!("cannot read {}", path.display()))
    })
}

/// Dropbear takes a command of at most 9,000 bytes, so comments and indentation are left out.
fn remote_command() -> String {
    let lines = SCRIPT.lines().map(str::trim_start);
    let code: Vec<&str> = lines.filter(|line| !line.is_empty() && !line.starts_with('#')).collect();
    format!("sh -c '{}'", code.join("\n").replace('\'', r"'\''"))
}

async fn text_of(pipe: Option<impl AsyncRead + Unpin>) -> Result<String> {
    let mut bytes = Vec::new();
    pipe.context("ssh has no pipe")?.take(MAX_ANSWER_BYTES).read_to_end(&mut bytes).await?;
    Ok(String::from_utf8_lossy(&bytes).into())
}

fn explain(errors: &str) -> String {
    if errors.contains("HOST IDENTIFICATION HAS CHANGED") {
        "its host key is not the one in known_hosts; if the router was replaced, update that file"
            .into()
    } else if errors.contains("Host key verification failed") {
        "its host key is not in known_hosts; check the key and add it".into()
    } else if errors.trim().is_empty() {
        "it did not run the command; the user needs a POSIX shell".into()
    } else {
        printable(errors)
    }
}

fn parse_costs(answer: &str) -> Interfaces {
    let interface = |line: &str| {
        let ["cost", name, cost, origin] = line.split(' ').collect::<Vec<_>>()[..] else {
            return None;
        };
        let cost = InterfaceCost {
            cost: cost.parse().ok()?,
            is_automatic: origin == "automatic",
            template: None,
        };
        let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "._@:-".contains(c));
        let refusal = "its name has other than letters, digits and ._@:-";
        Some((name.into(), if is_plain { Ok(cost) } else { Err(refusal.into()) }))
    };
    answer.lines().filter_map(interface).collect()
}

impl SshRouter<'_> {
    fn command(&self) -> Command {
        let (RouterAddress { user, host, port, .. }, settings) = (self.address, self.settings);
        let mut ssh = Command::new("ssh");
        ssh.args(OPTIONS.iter().flat_map(|option| ["-o", option]));
        if let Some(path) = &settings.ssh_config {
            ssh.arg("-F").arg(path);
        }
        if let Some(path) = &settings.ssh_key {
            ssh.args(["-o", "IdentitiesOnly=yes", "-i"]).arg(path);
        }
        if let Some(path) = &settings.known_hosts {
            let mut option = OsString::from("UserKnownHostsFile=\"");
            option.extend([path.as_os_str(), "\"".as_ref()]);
            ssh.arg("-o").arg(option);
        }
        ssh.args(user.iter().flat_map(|user| ["-l", user]));
        ssh.args(port.iter().flat_map(|port| ["-p".into(), port.to_string()]));
        ssh.args(["--", host.trim_matches(['[', ']']), &remote_command()]);
        ssh.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
        ssh
    }

    async fn exchange(&self, input: String) -> Result<String> {
        let mut ssh = self.command().spawn().context("cannot run ssh; install openssh-client")?;
        if let Some(mut stdin) = ssh.stdin.take() {
            // If ssh has already failed, its own message says more than this error would.
            let _ = stdin.write_all(input.as_bytes()).await;
        }
        let (answer, errors) =
            tokio::try_join!(text_of(ssh.stdout.take()), text_of(ssh.stderr.take()))?;
        let is_done = ssh.wait().await?.success() && answer.lines().any(|line| line == "done");
        ensure!(is_done, explain(&errors));
        Ok(answer)
    }

    async fn ask(&self, request: &str, lines: impl Iterator<Item = String>) -> Result<String> {
        let first = format!("{} {request}", self.address.kind.scheme());
        let input = [first].into_iter().chain(lines).map(|line| line + "\n").collect();
        match tokio::time::timeout(self.settings.timeout(), self.exchange(input)).await {
            Ok(answer) => answer,
            Err(_) => bail!("no answer in {} s", self.settings.timeout_s),
        }
    }

    async fn set(&self, costs: Vec<(&str, Option<u32>)>) -> Result<()> {
        let line = |(interface, cost): (&str, Option<u32>)| match cost {
            Some(cost) => format!("{interface} {cost}"),
            None => format!("{interface} automatic"),
        };
        self.ask("set", costs.into_iter().map(line).collect::<Vec<_>>().into_iter()).await.map(drop)
    }
}

impl Router for SshRouter<'_> {
    async fn read(&self) -> Result<Interfaces> {
        Ok(parse_costs(&self.ask("read", std::iter::empty()).await?))
    }

    async fn try_costs(&mut self, changes: &[CostChange]) -> Result<()> {
        self.set(
            changes
                .iter()
                .map(|it| (&*it.interface, (!it.is_automatic).then_some(it.to)))
                .collect(),
        )
        .await
    }

    async fn confirm(&self) -> Result<()> {
        if self.address.kind == RouterKind::Bird {
            self.ask("confirm", std::iter::empty()).await?;
        }
        Ok(())
    }

    async fn undo(&self, changes: &[CostChange]) -> Result<()> {
        if self.address.kind == RouterKind::Bird {
            return self.ask("undo", std::iter::empty()).await.map(drop);
        }
        self.set(
            changes
                .iter()
                .map(|it| (&*it.interface, (!it.was_automatic).then_some(it.from)))
                .collect(),
        )
        .await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_command_is_short_enough_for_dropbear() {
        assert!(remote_command().len() < 9000, "{}", remote_command().len());
    }
}
