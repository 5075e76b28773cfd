//! What rain maps and terrain models share: archives, GeoTIFF, projections and grids of cells.

pub mod container;
pub mod geotiff;
pub mod grid;
pub mod projection;

use std::panic::{AssertUnwindSafe, catch_unwind};

use anyhow::{Result, bail};

/// Turns a panic into an error, because some decoding libraries panic on damaged files. That is
/// safe because nothing that they touch outlives this call.
pub fn catching_panics<T>(decode: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(decode)).unwrap_or_else(|panic| {
        let cause = panic.downcast_ref::<String>().map(String::as_str);
        let cause = cause.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no cause given");
        bail!("the file is probably damaged: its decoder broke down ({cause})")
    })
}
