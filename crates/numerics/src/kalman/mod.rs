//! The Kalman filter behind `local_level`, `mla` and `price_discovery`.
//!
//! The state is the efficient price P and the pricing error Z = X − P:
//!
//! ```text
//! P' = P + u        Z' = F (Z − u)        Y = P + Z + ε
//! ```
//!
//! This is the papers' (X, ΔX) model in coordinates where the transition is block diagonal,
//! so only d×d blocks are multiplied, and F = 0 simply drops Z. P starts diffuse, and ΔX
//! with unit variance in the first cell that has a price. H is diagonal, so prices enter one
//! at a time and the sweeps invert nothing.
//!
//! Three kernels give the same likelihood and gradient. `stripes` is the fastest for a few series
//! and `modal` for more, and `dense` takes every system that they decline.
//!
//! A name `by_x` is the log-likelihood's derivative with respect to x.

mod blocks;
mod dense;
mod dispatch;
mod filter;
mod jumps;
mod kernel;
mod modal;
mod product;
mod rows;
pub mod sample;
mod schedule;
mod smoother;
mod stripes;
mod system;
mod vector;
mod widths;

#[cfg(test)]
pub mod reference;
#[cfg(test)]
mod tests;

pub use dispatch::{SimdPath, Work};
pub use filter::Filter;
pub use rows::Rows;
pub use sample::resample;
pub use schedule::{Schedule, Timed};
pub use smoother::smooth;
pub use system::{Score, System};
pub use vector::{Portable, SUMS, Vector};
