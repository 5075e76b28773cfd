//! Radar maps from a folder.
//!
//! It looks rather than subscribing to the kernel's notices, which network file systems do not
//! give, and which cannot tell when a writer has finished anyway.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use axum::http::StatusCode;
use tokio::time::{Instant, sleep};

use crate::control::Event;
use crate::daemon::Handle;
use crate::files::inventory;
use crate::transport::http::ApiError;
use crate::weather::radar::Hints;

const LOOK_EVERY: Duration = Duration::from_millis(400);

/// A file that does not decode may belong to a writer that has stalled, so it is called bad
/// only when it has stayed the same for this long.
const STALLED_AFTER: Duration = Duration::from_secs(10);

/// Files read in one look. In a backlog the newest go first, since only they change the plan.
const MAX_FILES_A_LOOK: usize = 24;

const DONE_KEY: &str = "radar_files";

/// A file's length and the time of its last change.
type Stamp = (u64, SystemTime);

enum Progress {
    /// Unchanged since the last look, it is ready to be read.
    Seen,
    Undecodable {
        since: Instant,
        cause: String,
    },
    Done,
}

pub struct Watcher {
    folder: PathBuf,
    handle: Handle,
    files: BTreeMap<PathBuf, (Stamp, Progress)>,
    /// The files that a former run has read, by name.
    done_before: BTreeMap<String, Stamp>,
}

pub fn make_folder(folder: &Path) -> Result<()> {
    std::fs::create_dir_all(folder)
        .with_context(|| format!("cannot make the radar folder {}", folder.display()))
}

impl Watcher {
    pub async fn open(folder: &Path, handle: Handle) -> Result<Watcher> {
        make_folder(folder)?;
        let done_before = handle.store.state(DONE_KEY).await?.unwrap_or_default();
        Ok(Watcher { folder: folder.into(), handle, files: BTreeMap::new(), done_before })
    }

    pub async fn run(mut self) {
        let mut was_readable = true;
        loop {
            let folder = self.folder.clone();
            match tokio::task::spawn_blocking(move || stamps(&folder)).await {
                Ok(Ok(stamps)) => {
                    was_readable = true;
                    self.look(stamps).await;
                }
                Ok(Err(error)) if std::mem::take(&mut was_readable) => {
                    self.handle.record(Event::RadarFailed { cause: format!("{error:#}") }).await;
                }
                _ => {}
            }
            sleep(LOOK_EVERY).await;
        }
    }

    async fn look(&mut self, stamps: Vec<(PathBuf, Stamp)>) {
        let mut known = std::mem::take(&mut self.files);
        let (mut ready, mut has_refused) = (Vec::new(), false);
        for (path, stamp) in stamps {
            let progress = match known.remove(&path).filter(|(old, _)| *old == stamp) {
                Some((_, Progress::Seen)) => {
                    ready.push((stamp.1, path.clone()));
                    Progress::Seen
                }
                Some((_, Progress::Undecodable { since, cause }))
                    if since.elapsed() >= STALLED_AFTER =>
                {
                    has_refused = true;
                    self.refuse(&path, &cause).await
                }
                Some((_, progress)) => progress,
                None if self.done_before.remove(&name(&path)) == Some(stamp) => Progress::Done,
                None => Progress::Seen,
            };
            self.files.insert(path, (stamp, progress));
        }
        ready.sort();
        for (_, path) in &ready[ready.len().saturating_sub(MAX_FILES_A_LOOK)..] {
            let progress = match self.read(path).await {
                Ok(()) => Progress::Done,
                Err(error) if error.status.is_server_error() => Progress::Seen,
                Err(error) if error.status == StatusCode::CONFLICT => {
                    self.refuse(path, &error.detail).await
                }
                Err(error) => Progress::Undecodable { since: Instant::now(), cause: error.detail },
            };
            self.files.entry(path.clone()).and_modify(|file| file.1 = progress);
        }
        if has_refused || !ready.is_empty() {
            let done =
                self.files.iter().filter(|(_, (_, progress))| matches!(progress, Progress::Done));
            let done: BTreeMap<String, Stamp> =
                done.map(|(path, (stamp, _))| (name(path), *stamp)).collect();
            // If this is lost, a restart reads the files again and finds their maps already stored.
            let _ = self.handle.store.save_state(DONE_KEY, &done).await;
        }
    }

    async fn refuse(&self, path: &Path, cause: &str) -> Progress {
        self.handle.record(Event::MapRefused { file: name(path), cause: cause.into() }).await;
        Progress::Done
    }

    async fn read(&self, path: &Path) -> Result<(), ApiError> {
        let (owned, stamp) = (path.to_owned(), self.files[path].0);
        let read = move |hints: &mut Hints| {
            let bytes = inventory::read_radar_file(&owned, hints)?;
            ensure!(stamp_of(&owned) == Some(stamp), "it changed while it was read");
            Ok(bytes.into())
        };
        self.handle.ingest_with(read, &name(path)).await.map(drop)
    }
}

fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into()
}

fn stamp_of(path: &Path) -> Option<Stamp> {
    let about = std::fs::metadata(path).ok()?;
    Some((about.len(), about.modified().ok()?.max(SystemTime::UNIX_EPOCH)))
}

fn stamps(folder: &Path) -> Result<Vec<(PathBuf, Stamp)>> {
    let files = inventory::radar_files(folder)?.into_iter();
    Ok(files.filter_map(|path| stamp_of(&path).map(|stamp| (path, stamp))).collect())
}
