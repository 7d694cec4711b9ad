//! Who leads whom, and how prices move together, from noisy and asynchronous trades.
//!
//! Most users want the `leadlag` command, which goes from trade files to SQL tables. The
//! library fits its two main models to arrays. With `default-features = false` it builds
//! without Arrow and DataFusion.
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
// Without the engine, the models that only it calls are still built and tested.
#![cfg_attr(not(feature = "engine"), allow(dead_code, unused_imports))]

mod api;
mod clean;
mod error;
mod grid;
mod kalman;
mod models;
mod numeric;
mod simulate;
mod span;
#[cfg(test)]
mod testing;

#[cfg(feature = "engine")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "engine")]
mod guard;
#[cfg(feature = "engine")]
#[doc(hidden)]
pub mod internals;
#[cfg(feature = "engine")]
mod pipeline;
#[cfg(feature = "engine")]
mod progress;
#[cfg(feature = "engine")]
mod report;
#[cfg(feature = "engine")]
mod storage;
#[cfg(feature = "engine")]
mod summary;
#[cfg(feature = "engine")]
mod text;
#[cfg(feature = "engine")]
mod trades;
#[cfg(feature = "engine")]
mod warehouse;

pub use api::Fit;
pub use error::{Error, Result};
pub use grid::Grid;
