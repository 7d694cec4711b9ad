//! The score-driven filter that `score_driven` and `t_gas` share.
//!
//! The time-varying vector f holds log noise variances (not in `t_gas`), log variances and
//! the correlations' coordinates. It moves by f′ = ω + A s + B f, where s is the scaled score.

mod derivatives;
mod elementary;
pub mod filter;
mod fit;
pub mod options;
mod shape;
mod tangent;

#[cfg(test)]
mod tests;

pub use fit::Specification;
pub use options::{Correlation, Dynamics, Scaling};
