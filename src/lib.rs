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

#[cfg_attr(
    not(feature = "engine"),
    allow(dead_code, reason = "the engine reports what was dropped")
)]
mod clean;
#[cfg(feature = "engine")]
mod engine;
mod error;
mod fit;
mod from_trades;
mod grid;
mod kalman;
pub mod models;
mod numeric;
mod parallel;
#[cfg(any(test, feature = "engine"))]
#[cfg_attr(not(feature = "engine"), allow(dead_code, reason = "the engine's studies use the rest"))]
mod simulate;
mod span;
mod stop;
#[cfg(test)]
mod testing;

#[cfg(feature = "engine")]
pub use engine::public::*;
pub use error::{Error, ErrorKind, Flaw, Place, Result};
pub use fit::Fit;
pub use grid::Grid;
pub use stop::Stop;

/// The rows that a [`Fit`] lists.
pub mod estimates {
    pub use crate::models::rows::*;
}
