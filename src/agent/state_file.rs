//! What an agent remembers across restarts.

use std::fs::{self, File, TryLockError};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tracing::warn;

use crate::control::agent::AgentState;

const NAME: &str = "state.json";
const FORMAT: u64 = 1;

#[derive(Serialize, Deserialize)]
struct Stored {
    format: u64,
    site: String,
    #[serde(flatten)]
    state: AgentState,
}

pub struct StateFile {
    folder: PathBuf,
    site: String,
    _lock: File,
}

impl StateFile {
    pub fn open(folder: &Path, site: &str) -> Result<(StateFile, AgentState)> {
        let open = || {
            fs::create_dir_all(folder)?;
            let lock = File::create(folder.join("lock"))?;
            match lock.try_lock() {
                Err(TryLockError::WouldBlock) => bail!("another agent is using it"),
                other => other?,
            }
            let state = read(&folder.join(NAME), site)?;
            Ok((StateFile { folder: folder.into(), site: site.into(), _lock: lock }, state))
        };
        open().with_context(|| format!("cannot use the state folder {}", folder.display()))
    }

    /// After a power cut the file holds either the old state or the new, whole.
    pub async fn write(&self, state: AgentState) -> Result<()> {
        let text =
            serde_json::to_vec_pretty(&Stored { format: FORMAT, site: self.site.clone(), state })?;
        let folder = self.folder.clone();
        let write = move || {
            let draft = folder.join(NAME).with_added_extension("new");
            let mut file = File::create(&draft)?;
            file.write_all(&text)?;
            file.sync_all()?;
            fs::rename(draft, folder.join(NAME))?;
            File::open(folder)?.sync_all()
        };
        let written = tokio::task::spawn_blocking(write).await?;
        written.with_context(|| format!("cannot store the state in {}", self.folder.display()))
    }
}

fn read(path: &Path, site: &str) -> Result<AgentState> {
    let bytes = match fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(AgentState::default()),
        other => other?,
    };
    let format =
        serde_json::from_slice::<Value>(&bytes).ok().and_then(|value| value["format"].as_u64());
    ensure!(
        format <= Some(FORMAT),
        "a newer version of the agent has written it; upgrade this one"
    );
    match serde_json::from_slice::<Stored>(&bytes) {
        Ok(stored) => {
            ensure!(stored.site == site, "it belongs to site {:?}, not {site:?}", stored.site);
            Ok(stored.state)
        }
        // An agent that will not start needs a ladder. One with no state is sent its configuration again.
        Err(error) => {
            let aside = path.with_added_extension("damaged");
            warn!("{} is damaged ({error}); it is kept as {}", path.display(), aside.display());
            fs::rename(path, aside)?;
            Ok(AgentState::default())
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::control::protocol::Phase;
    use crate::testing::at;

    #[tokio::test]
    async fn state_returns_to_its_own_site_and_damage_is_set_aside() {
        let folder = tempfile::tempdir().unwrap();
        let (file, mut state) = StateFile::open(folder.path(), "a").unwrap();
        state.receive(4, Phase::Try, Vec::new(), Duration::from_secs(9), at(5)).unwrap();
        file.write(state.clone()).await.unwrap();
        let path = folder.path().join(NAME);
        assert_eq!(read(&path, "a").unwrap(), state);
        assert!(read(&path, "b").unwrap_err().to_string().contains("belongs to site \"a\""));

        fs::write(&path, "{\"format\": 2}").unwrap();
        assert!(read(&path, "a").unwrap_err().to_string().contains("newer version"));
        fs::write(&path, "{\"form").unwrap();
        assert_eq!(read(&path, "a").unwrap(), AgentState::default());
        assert_eq!(fs::read(folder.path().join("state.json.damaged")).unwrap(), b"{\"form");
    }
}
