//! The moves through time between epochs, and their adjoint.

use bytemuck::{Zeroable, cast_slice};

use super::workspace::{Backward, EpochView, Forward, Inputs, Shape, USUAL_GAPS};
use crate::kalman::blocks::Blocks;
use crate::kalman::vector::Vector;

/// Moves the state to the epoch's start.
#[inline(always)]
pub(super) fn forward<S: Vector>(
    wide: Blocks<S>,
    epoch: EpochView<'_>,
    inputs: &Inputs,
    work: &mut Forward,
) {
    let EpochView { shape, gap, .. } = epoch;
    let state = work.state.view_mut();
    transform(wide, epoch, inputs, 1.0, state);
    let added = wide.rows(work.covariance.view(), shape.modes, shape.series);
    wide.add_scaled(wide.rows_mut(state, shape.modes, shape.series), f64::from(gap), added);
}

/// The adjoint of what `forward` adds.
#[inline(always)]
pub(super) fn backward_by_covariance<S: Vector>(
    wide: Blocks<S>,
    EpochView { shape, gap, .. }: EpochView<'_>,
    work: &mut Backward,
) {
    let by_covariance = wide.rows_mut(work.by_covariance.view_mut(), shape.modes, shape.series);
    let levels = wide.rows(work.adjoint.view(), shape.modes, shape.series);
    wide.add_scaled(by_covariance, f64::from(gap), levels);
}

/// The adjoint of what `forward` does to the modes. `start` is the narrow state that it led to.
#[inline(always)]
pub(super) fn backward_by_modes<S: Vector>(
    [wide, narrow]: [Blocks<S>; 2],
    epoch: EpochView<'_>,
    start: &[S::Lanes],
    inputs: &Inputs,
    work: &mut Backward,
) {
    let EpochView { shape, gap, .. } = epoch;
    let simd = wide.simd;
    let adjoint = work.adjoint.view_mut::<S::Lanes>();
    for vector in 0..narrow.width {
        let mut sums = [S::Lanes::zeroed(); 2];
        for row in 0..shape.state_rows() {
            let derivative = adjoint[row * wide.width + vector];
            let element = start[row * narrow.width + vector];
            sums[0] = simd.mul_add(derivative, element, sums[0]);
            sums[1] = simd.mul_add(derivative, simd.swap_pairs(element), sums[1]);
        }
        for (totals, sums) in work.by_transition.iter_mut().zip(sums.chunks(1)) {
            for (total, sum) in
                totals[vector * S::LANES..].iter_mut().zip(cast_slice::<_, f64>(sums))
            {
                *total += f64::from(gap) * sum;
            }
        }
    }
    transform(wide, epoch, inputs, -1.0, adjoint);
}

/// Multiplies a state from both sides by the move over the epoch's gap or, with a `sign` of −1, by
/// its transpose.
#[inline(always)]
fn transform<S: Vector>(
    wide: Blocks<S>,
    EpochView { shape, gap, .. }: EpochView<'_>,
    inputs: &Inputs,
    sign: f64,
    state: &mut [S::Lanes],
) {
    let Shape { modes, .. } = shape;
    let simd = wide.simd;
    let weights = wide.rows(inputs.moves.view(), 2 * USUAL_GAPS.min(gap as usize), 2);
    let state = wide.rows_mut(state, 0, shape.state_rows());
    for vector in 0..modes.div_ceil(S::LANES) {
        let own = weights[vector];
        let other = simd.mul(simd.splat(sign), weights[wide.width + vector]);
        for row in 0..shape.state_rows() {
            let element = &mut state[row * wide.width + vector];
            *element = simd.mul_add(other, simd.swap_pairs(*element), simd.mul(own, *element));
        }
    }
    for row in (0..modes).step_by(2) {
        let (upper, lower) = wide.rows_mut(state, row, 2).split_at_mut(wide.width);
        let upper_own = simd.splat(wide.at(weights, 0, row));
        let lower_own = simd.splat(wide.at(weights, 0, row + 1));
        let other = simd.splat(sign * wide.at(weights, 1, row));
        for (upper, lower) in upper.iter_mut().zip(lower) {
            let first = *upper;
            *upper = simd.mul_add(other, *lower, simd.mul(upper_own, first));
            *lower = simd.mul_sub(other, first, simd.mul(lower_own, *lower));
        }
    }
}
