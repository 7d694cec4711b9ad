//! The memory of the sweeps, allocated once for a fit.
//!
//! A *level* block is P's mean above its covariance: d + 1 rows. A *stack* is Z's mean, the
//! P-Z covariance and Z's covariance: 2d + 1 rows. The backward sweep keeps r and
//! Λ = rr′ − N (Durbin and Koopman's r and N) in the same two shapes.

use crate::kalman::kernel::{Bounce, Innovation};
use crate::kalman::rows::Rows;

pub(super) struct Workspace {
    /// The efficient covariance Σ.
    pub covariance: Rows,
    /// The diagonal of H.
    pub noise: Vec<f64>,
    pub bounce: Bounce,
    pub extra_variances: Vec<f64>,
    /// For each jump: Fᵍ, its transpose, and the stack that it adds.
    pub jumps: Rows,

    pub level: Rows,
    /// The stack before a segment's first step, and after each of its steps.
    pub history: Rows,
    /// The gain K for each observation of the segment: P's row, then Z's if there is a Z.
    pub gains: Rows,
    pub innovations: Vec<Innovation>,

    pub adjoint_level: Rows,
    pub adjoint_stack: Rows,
    /// For each jump: the derivative with respect to Fᵍ, and the sum of the adjoint stacks.
    pub by_jump: Rows,
    /// Twice the derivative with respect to Σ through P's own variance.
    pub by_covariance: Rows,
    pub by_noise: Vec<f64>,

    /// Two rows, a square block and a stack.
    pub scratch: Rows,
}

/// The number of rows for each jump in `Workspace::jumps`.
#[inline(always)]
pub(super) fn jump_rows(size: usize) -> usize {
    2 * size + stack_rows(size)
}

/// The number of rows for each jump in `Workspace::by_jump`.
#[inline(always)]
pub(super) fn derivative_rows(size: usize) -> usize {
    size + stack_rows(size)
}

#[inline(always)]
pub(super) fn stack_rows(size: usize) -> usize {
    2 * size + 1
}
