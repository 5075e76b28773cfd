//! Work on several cores, with the same result as on one.

use std::num::NonZero;

/// `each` of the items, in order. A thread gets at least `least` of them.
pub fn map<T: Sync, U: Send>(items: &[T], least: usize, each: impl Fn(&T) -> U + Sync) -> Vec<U> {
    if items.len() <= least {
        return items.iter().map(each).collect();
    }
    let cores = std::thread::available_parallelism().map_or(1, NonZero::get).min(8);
    std::thread::scope(|scope| {
        let parts = items.chunks(items.len().div_ceil(cores).max(least));
        let threads: Vec<_> =
            parts.map(|part| scope.spawn(|| part.iter().map(&each).collect::<Vec<U>>())).collect();
        threads
            .into_iter()
            .flat_map(|thread| {
                thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
            .collect()
    })
}
