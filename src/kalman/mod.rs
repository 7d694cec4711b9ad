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
//! Two kernels give the same likelihood and gradient. `modal` is the fast one, and `dense`
//! takes every system that it declines.

mod blocks;
mod dense;
mod dispatch;
mod filter;
mod jumps;
mod kernel;
mod modal;
mod rows;
mod sample;
mod schedule;
mod smoother;

#[cfg(test)]
pub mod reference;
#[cfg(test)]
mod tests;

use nalgebra::{DMatrix, DVector};

pub use dispatch::SimdPath;
pub use filter::Filter;
pub use rows::Rows;
pub use sample::{Latent, resample};
pub use schedule::{Schedule, Timed};
pub use smoother::smooth;

/// The model's matrices, per step, in the units of the scheduled prices.
#[derive(Clone, Debug)]
pub struct System {
    /// F, in which the column leads the row. `None` is the local level model.
    pub lead_lag: Option<DMatrix<f64>>,
    /// Σ, which may be singular.
    pub efficient_covariance: DMatrix<f64>,
    /// The diagonal of H.
    pub noise_variance: DVector<f64>,
}

/// A log-likelihood and its derivatives.
#[derive(Clone, Debug)]
pub struct Score {
    pub log_likelihood: f64,
    /// The derivative by each element of each matrix; that by Σ is symmetric.
    pub gradient: System,
}
