//! Ends long work early, from another thread.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use leadlag_numerics::checkpoint::{Stopped, watch};

use crate::error::{Error, Result};

/// SQL planning recurses deeply.
pub const STACK_BYTES: usize = 16 << 20;

/// Runs work on threads of its own, and ends it on request. Clones share the request.
///
/// The work ends after its current pass over a day's prices. A run keeps the days that it has
/// finished, and writes no others. This needs `panic = "unwind"`, which is the default.
///
/// ```
/// # use leadlag_core as leadlag;
/// use leadlag::{Error, Fit, Grid, Stop};
///
/// let prices: Vec<_> = (0..500).map(|row| Some(100.0 + f64::from(row * row % 7))).collect();
/// let grid = Grid::from_prices([("A", &prices[..])])?;
/// let stop = Stop::default();
/// assert!(stop.run(None, || Fit::local_level(&grid)).is_ok());
/// stop.request();
/// assert!(matches!(stop.run(None, || Fit::local_level(&grid)), Err(Error::Stopped)));
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Stop(Arc<AtomicBool>);

impl Stop {
    /// Asks the work to end, and does not wait for it.
    pub fn request(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Runs `work` on `threads` threads, or on one for each core.
    ///
    /// # Errors
    ///
    /// Those of `work`, or [`Error::Stopped`].
    pub fn run<T: Send>(
        &self,
        threads: Option<usize>,
        work: impl FnOnce() -> Result<T> + Send,
    ) -> Result<T> {
        let stop = self.clone();
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads.unwrap_or(0))
            .stack_size(STACK_BYTES)
            .start_handler(move |_| watch(stop.0.clone()))
            .build()
            .map_err(|cause| Error::usage(format!("the threads could not be started ({cause})")))?;
        catch_unwind(AssertUnwindSafe(|| pool.install(work))).unwrap_or_else(|payload| {
            if payload.is::<Stopped>() { Err(Error::Stopped) } else { resume_unwind(payload) }
        })
    }
}
