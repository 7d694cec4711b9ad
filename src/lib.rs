//! Who leads whom, and how prices move together, from noisy and asynchronous trades.
//!
//! Most users want the `leadlag` command, which goes from trade files to SQL tables. In the
//! library, a [`Grid`] holds prices or trades, and [`Fit::new`] fits any of the [`models`] to it.
//!
//! The feature `engine`, which is on by default, adds `Run` for pipelines, `Warehouse` for SQL and
//! `Trades` for Arrow data. Without it the library builds without Arrow and DataFusion.
//!
//! ```
//! use leadlag::{Fit, Grid};
//! # use rand::{RngExt, SeedableRng};
//! # let mut generator = rand_chacha::ChaCha8Rng::seed_from_u64(1);
//! # let mut uniform = || generator.random::<f64>() - 0.5;
//!
//! // FAST is a random walk. Each second SLOW closes half of its gap to where FAST was.
//! let (mut fast, mut slow) = (100.0, 100.0);
//! let (mut fast_prices, mut slow_prices) = (Vec::new(), Vec::new());
//! for _ in 0..5000 {
//!     slow += 0.5 * (fast - slow) + 0.01 * uniform();
//!     fast += 0.03 * uniform();
//!     // Each trades in about half of the seconds; the others are `None`.
//!     fast_prices.push((uniform() > 0.0).then_some(fast + 0.01 * uniform()));
//!     slow_prices.push((uniform() > 0.0).then_some(slow + 0.01 * uniform()));
//! }
//!
//! let grid = Grid::from_prices([("FAST", &fast_prices[..]), ("SLOW", &slow_prices[..])])?;
//! let fit = Fit::mla(&grid)?;
//! assert!(fit.converged());
//! assert!(fit.parameter("net_lead", "SLOW", "FAST").unwrap() > 0.3);
//! # Ok::<(), leadlag::Error>(())
//! ```
#![warn(missing_docs)]

#[cfg(feature = "engine")]
mod api;
#[cfg(feature = "engine")]
pub mod cli;
#[cfg(feature = "engine")]
mod config;
#[cfg(feature = "engine")]
mod day;
#[cfg(all(test, feature = "engine"))]
mod fault_tests;
#[cfg(feature = "engine")]
mod input;
#[cfg(feature = "engine")]
mod outcome;
#[cfg(feature = "engine")]
mod output;
#[cfg(feature = "engine")]
mod plan;
#[cfg(feature = "engine")]
mod progress;
#[cfg(feature = "engine")]
mod report;
#[cfg(feature = "engine")]
mod simulation;
#[cfg(feature = "engine")]
mod stages;
#[cfg(feature = "engine")]
mod summary;
#[cfg(feature = "engine")]
mod terminal;

pub use leadlag_core::forecast::forecast;
pub use leadlag_core::{Error, ErrorKind, Fit, Flaw, Grid, Place, Result, Stop, StorageError};
#[cfg(feature = "engine")]
pub use {
    api::{Covariance, DayFit, ForecastScope, Run, Trades, Warehouse},
    arrow, chrono,
    outcome::{DayFlag, Outcome},
    plan::selection::Shard,
    report::ReportScope,
    summary::leads::Verdict,
};

/// The models and their options, which are the keys of a pipeline file's `[[fit]]`.
///
/// Start from a model's `default()`, set its fields, and give it to [`Fit::new`].
pub mod models {
    pub use leadlag_core::models::options::*;
}

/// The rows that a [`Fit`] lists.
pub mod estimates {
    pub use leadlag_core::models::rows::*;
}
