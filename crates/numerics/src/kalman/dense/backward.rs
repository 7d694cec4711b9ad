//! The backward sweep: the exact gradient.
//!
//! With Λ = rr′ − N, and a and P filtered before a jump with transition T and noise W:
//!
//! ```text
//! ∂ℓ/∂T = Σ r a′ + Λ T P        ∂ℓ/∂W = ½ Σ Λ        ∂ℓ/∂Hᵢ = ½ Σ (u² − D)
//! ```

use super::workspace::{Workspace, derivative_rows, jump_rows, stack_rows};
use crate::kalman::blocks::{Blocks, Onto, prefetch};
use crate::kalman::kernel::Innovation;
use crate::kalman::schedule::{Observation, Step};
use crate::kalman::vector::Vector;

/// Runs back over a segment whose history the forward sweep has just stored.
#[inline(always)]
pub(super) fn sweep<S: Vector, const LAGGED: bool>(
    blocks: Blocks<S>,
    steps: &[Step],
    observations: &[Observation],
    work: &mut Workspace,
) {
    let size = blocks.size;
    let stack = if LAGGED { stack_rows(size) } else { 0 };
    let parts = 1 + usize::from(LAGGED);
    let table = work.jumps.view();
    let history = work.history.view();
    let gains = work.gains.view();
    let by_jump = work.by_jump.view_mut();
    let by_covariance = blocks.rows_mut(work.by_covariance.view_mut(), 0, size);
    let level = blocks.rows_mut(work.adjoint_level.view_mut(), 0, size + 1);
    let (change, rest) = work.scratch.view_mut().split_at_mut(2 * blocks.width);
    let (half, rest) = rest.split_at_mut(size * blocks.width);
    let mut adjoint = blocks.rows_mut(work.adjoint_stack.view_mut(), 0, stack);
    let mut spare = blocks.rows_mut(rest, 0, stack);
    let offset = steps.first().map_or(0, |step| step.start as usize);

    for (index, step) in steps.iter().enumerate().rev() {
        for number in (step.start as usize..step.end as usize).rev() {
            let series = usize::from(observations[number].series).min(size - 1);
            let gain = blocks.rows(gains, (number - offset) * parts, parts);
            let earlier = blocks.rows(gains, (number - offset).saturating_sub(4) * parts, parts);
            for line in earlier.chunks(8 / S::LANES) {
                prefetch(line.as_ptr().cast());
            }
            let innovation = work.innovations[number];
            let Correction { curvature, smoothed, .. } =
                absorb::<S, LAGGED>(blocks, series, innovation, gain, level, adjoint, change);
            work.by_noise[series] += 0.5 * curvature;
            work.bounce.accumulate(series, observations[number].twice_side, smoothed);
        }

        blocks.add_scaled(by_covariance, step.span, blocks.rows(level, 1, size));
        if LAGGED {
            let transition = blocks.rows(table, step.jump * jump_rows(size), size);
            let before = blocks.rows(history, index * stack, stack);
            let (by_transition, by_added) = blocks
                .rows_mut(by_jump, step.jump * derivative_rows(size), derivative_rows(size))
                .split_at_mut(size * blocks.width);
            let earlier = blocks.rows(history, index.saturating_sub(1) * stack, stack);

            blocks.add(by_added, adjoint);
            blocks.fetching(earlier).propagate(spare, None, adjoint, transition, half);

            let upper = blocks.transposed(adjoint);
            let lower = blocks.plain(half);
            blocks.multiply(by_transition, Onto::Itself, (size, size + 1), upper, before);
            let error = blocks.rows(before, size + 1, size);
            blocks.multiply(by_transition, Onto::Itself, (size, size), lower, error);
            std::mem::swap(&mut adjoint, &mut spare);
        }
    }
    // The next segment expects the result in `adjoint_stack`.
    if steps.len() % 2 == 1 {
        spare.copy_from_slice(adjoint);
    }
}

/// Takes one observation into r and Λ.
///
/// With z the observation's design vector, Λ gains z s′ + s z′ for one vector s: `change`.
#[inline(always)]
fn absorb<S: Vector, const LAGGED: bool>(
    blocks: Blocks<S>,
    series: usize,
    innovation: Innovation,
    gain: &[S::Lanes],
    level: &mut [S::Lanes],
    stack: &mut [S::Lanes],
    change: &mut [S::Lanes],
) -> Correction {
    let size = blocks.size;
    let (level_gain, error_gain) = gain.split_at(blocks.width);
    let (level_change, error_change) = change.split_at_mut(blocks.width);

    // ΛK, K′ΛK and K′r come first.
    let level_row = blocks.plain(level_gain);
    blocks.multiply(level_change, Onto::Zero, (1, size), level_row, blocks.rows(level, 1, size));
    let mut quadratic = blocks.dot(level_gain, level_change);
    let mut carried = blocks.dot(level_gain, level);
    if LAGGED {
        let cross = blocks.rows(stack, 1, size);
        let error = blocks.rows(stack, 1 + size, size);
        for row in 0..size {
            *blocks.at_mut(level_change, 0, row) +=
                blocks.dot(error_gain, blocks.rows(cross, row, 1));
        }
        blocks.multiply(error_change, Onto::Zero, (1, size), level_row, cross);
        quadratic += blocks.dot(error_gain, error_change);
        blocks.multiply(error_change, Onto::Itself, (1, size), blocks.plain(error_gain), error);
        quadratic += blocks.dot(error_gain, error_change);
        carried += blocks.dot(error_gain, stack);
    }
    let weighted = innovation.error * innovation.precision;
    let curvature = weighted * (weighted - 2.0 * carried) + quadratic - innovation.precision;

    let correction = Correction { series, weighted, curvature, smoothed: weighted - carried };
    correction.apply(blocks, level, 1, level_change);
    if LAGGED {
        correction.apply(blocks, stack, 1 + size, error_change);
        blocks.add(blocks.rows_mut(stack, 1 + series, 1), error_change);
        blocks.add_to_column(blocks.rows_mut(stack, 1, size), series, level_change);
    }
    correction
}

/// What one observation does to P's or Z's own part of r and Λ.
#[derive(Clone, Copy)]
struct Correction {
    series: usize,
    /// The weighted prediction error v/f.
    weighted: f64,
    /// u² − D, which is twice the derivative with respect to H.
    curvature: f64,
    /// Durbin and Koopman's smoothing error u.
    smoothed: f64,
}

impl Correction {
    /// Turns `change` from ΛK into s, then updates r (row 0) and the block at row `first`.
    #[inline(always)]
    fn apply<S: Vector>(
        self,
        blocks: Blocks<S>,
        adjoint: &mut [S::Lanes],
        first: usize,
        change: &mut [S::Lanes],
    ) {
        let simd = blocks.simd;
        let weighted = simd.splat(self.weighted);
        for vector in 0..blocks.width {
            let negated = simd.mul(simd.splat(-1.0), change[vector]);
            change[vector] = simd.mul_add(weighted, adjoint[vector], negated);
        }
        blocks.add_to_element(change, self.series, 0.5 * self.curvature);
        blocks.add_to_element(adjoint, self.series, self.smoothed);
        blocks.add(blocks.rows_mut(adjoint, first + self.series, 1), change);
        blocks.add_to_column(blocks.rows_mut(adjoint, first, blocks.size), self.series, change);
    }
}
