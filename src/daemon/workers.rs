//! Long computations, run apart from the loop and the API.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use tokio::sync::Semaphore;

use crate::transport::http::ApiError;

/// How long a job waits for its turn before its caller is told to try again.
const MAX_WAIT: Duration = Duration::from_secs(20);

/// Makes this thread give way to the API's.
fn lower_priority() {
    // Only Linux has a priority for each thread. Without it the work is done all the same.
    if cfg!(target_os = "linux") {
        let _ = rustix::process::nice(10);
    }
}

/// Has the threads that share long computations give way to the API's.
pub fn start_thread_pool() {
    // The demo may have started the pool already, which does no harm.
    let _ = rayon::ThreadPoolBuilder::new().start_handler(|_| lower_priority()).build_global();
}

/// Runs a job on a thread that gives way to the API's. A panic becomes an error.
pub fn at_low_priority<T: Send>(job: impl FnOnce() -> T + Send) -> Result<T> {
    let niced = || {
        lower_priority();
        job()
    };
    std::thread::scope(|scope| scope.spawn(niced).join())
        .map_err(|_| anyhow!("it broke down, which is a bug"))
}

/// Runs jobs one at a time.
#[derive(Clone)]
pub struct Worker(Arc<Semaphore>);

impl Default for Worker {
    fn default() -> Worker {
        Worker(Arc::new(Semaphore::new(1)))
    }
}

impl Worker {
    pub async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T, ApiError> {
        let turn = tokio::time::timeout(MAX_WAIT, self.0.clone().acquire_owned()).await;
        let turn = turn.map_err(|_| too_busy())?.map_err(ApiError::unavailable)?;
        let done = tokio::task::spawn_blocking(move || {
            // The job holds the turn, because it runs on even if its caller hangs up.
            let _turn = turn;
            job()
        });
        done.await.map_err(ApiError::unprocessable)?.map_err(ApiError::unprocessable)
    }
}

pub fn too_busy() -> ApiError {
    ApiError::unavailable("the controller is too busy; try again")
}
