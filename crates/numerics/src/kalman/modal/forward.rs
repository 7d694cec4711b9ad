//! The filter over one epoch.
//!
//! A batch with designs Z has M = ZD + μ, and its own covariance S = LΔL′ has zᵢ′mⱼ where i ≥ j:
//!
//! ```text
//! v = L⁻¹(y − Za)        K = Δ⁻¹L⁻¹M        D −= K′L⁻¹M        a += K′v
//! ```
#![allow(clippy::needless_range_loop, reason = "counted loops unroll reliably")]

use bytemuck::{Zeroable, cast_slice, cast_slice_mut, pod_read_unaligned};

use super::moves;
use super::plan::{BATCH, Batch};
use super::workspace::{EpochView, Forward, Record, Shape, Workspace};
use crate::kalman::blocks::{Blocks, Onto, unrolled};
use crate::kalman::kernel::{Deviance, Innovation};
use crate::kalman::vector::Vector;

/// S = LΔL′, and the errors.
#[derive(Default)]
struct Factors {
    /// The unit triangular factor L, by columns.
    lower: [[f64; BATCH]; BATCH],
    innovations: [Innovation; BATCH],
}

/// Moves `Forward::state` on to the epoch and through it, and returns the epoch's deviance.
#[inline(always)]
pub(super) fn sweep<S: Vector>(wide: Blocks<S>, epoch: EpochView<'_>, work: &mut Workspace) -> f64 {
    let Workspace { inputs, forward, history, bounce, .. } = work;
    let shape = epoch.shape;
    moves::forward(wide, epoch, inputs, forward);
    let Forward { moments, noise, state, scratch, innovations, .. } = forward;
    let state = wide.rows_mut(state.view_mut(), 0, shape.state_rows());
    if shape.modes > 0 {
        keep_modes(wide, state, history.starts.row_mut(epoch.start));
        history.fetch_start(epoch.start + 1);
    }
    let (state, mean) = state.split_at_mut(shape.mean() * wide.width);
    let all_designs = inputs.designs.view();
    let moments = moments.view();
    let (designs, rest) = scratch.view_mut().split_at_mut(BATCH * wide.width);
    let (covariances, gains) = rest.split_at_mut(BATCH * wide.width);
    let gains = wide.rows_mut(gains, 0, BATCH);
    let mean = wide.rows_mut(mean, 0, 1);

    let mut deviance = Deviance::ZERO;
    let mut factors = Factors::default();
    for (index, batch) in epoch.batches.iter().enumerate() {
        for current in 0..BATCH {
            let entry = batch.entries[current] as usize;
            let design = wide.rows(all_designs, entry, 1);
            let moment = wide.rows(moments, entry, 1);
            let level = wide.rows(state, shape.level(batch.series[current]), 1);
            for vector in 0..wide.width {
                designs[current * wide.width + vector] = design[vector];
                covariances[current * wide.width + vector] =
                    wide.simd.add(moment[vector], level[vector]);
            }
        }
        wide.multiply_eight(covariances, Onto::Itself, shape.modes, wide.plain(designs), state);

        let mut shared = wide.later_dots(covariances, designs);
        let mut errors = wide.dots(mean, designs);
        for current in 0..BATCH {
            let series = batch.series[current];
            shared[current][current] += noise[usize::from(series)];
            errors[current] = batch.values[current]
                - bounce.of(series, batch.twice_sides[current])
                - errors[current];
        }
        let mut record = history.record_mut(epoch.record + index, wide.stride());
        if shape.modes > 0 {
            keep_modes(wide, covariances, record.covariances);
        }
        if batch.is_first {
            let covariance = wide.rows(covariances, 0, 1);
            let [state, mean] = [&mut *state, &mut *mean].map(cast_slice_mut);
            let price = (cast_slice(covariance), shared[0][0], errors[0]);
            set_level(shape, batch, price, [state, mean], &mut record);
            innovations[epoch.number + index] = Default::default();
            continue;
        }

        // Prefetching here is free, since the processor waits for the divisions below.
        batch.fetch_other(3);
        for entry in epoch.batches.get(index + 1).unwrap_or(batch).entries {
            wide.fetch_row(all_designs, entry as usize);
            wide.fetch_row(moments, entry as usize);
        }
        factors.set(wide.simd, shared, errors, &mut deviance);
        innovations[epoch.number + index] = factors.innovations;
        let kept_gains = wide.rows_mut(cast_slice_mut(record.gains), 0, BATCH);
        for vector in 0..wide.width {
            // Hoisted out of this loop, the factors would be spilled as whole vectors.
            let factors = std::hint::black_box(&factors);
            let mut column = [S::Lanes::zeroed(); BATCH];
            for current in 0..BATCH {
                column[current] = covariances[current * wide.width + vector];
            }
            factors.whiten(wide.simd, &mut column);
            for current in 0..BATCH {
                covariances[current * wide.width + vector] = column[current];
            }
            let weighted = factors.weigh(wide.simd, &mut column);
            mean[vector] = wide.simd.mul_sub(wide.simd.splat(1.0), weighted, mean[vector]);
            for current in 0..BATCH {
                gains[current * wide.width + vector] = column[current];
            }
            factors.solve_back(wide.simd, &mut column);
            for current in 0..BATCH {
                kept_gains[current * wide.width + vector] = column[current];
            }
        }
        factors.keep_inverse(wide.simd, record.inverse);
        let fetching = wide.fetching(history.from(epoch.record + index + 2));
        fetching.add_rank_eight(state, shape.size(), wide.transposed(gains), covariances);
    }
    deviance.total()
}

/// Stores some wide rows as narrow ones.
#[inline(always)]
fn keep_modes<S: Vector>(wide: Blocks<S>, rows: &[S::Lanes], to: &mut [f64]) {
    let narrow = wide.width.div_ceil(2);
    let to = cast_slice_mut::<_, S::Lanes>(to).chunks_exact_mut(narrow);
    for (row, to) in rows.chunks_exact(wide.width).zip(to) {
        to.copy_from_slice(&row[..narrow]);
    }
}

/// A first price has the gain e, which moves its own level alone and all the way, and no
/// precision. The exact diffuse update is D − e m′ − m e′ + f e e′.
#[cold]
fn set_level(
    shape: Shape,
    batch: &Batch,
    (covariance, variance, error): (&[f64], f64, f64),
    [state, mean]: [&mut [f64]; 2],
    record: &mut Record<&mut [f64]>,
) {
    let stride = covariance.len();
    let level = shape.level(batch.series[0]);
    for other in 0..shape.size() {
        state[level * stride + other] -= covariance[other];
        state[other * stride + level] -= covariance[other];
    }
    state[level * stride + level] += variance;
    mean[level] += error;
    record.inverse.fill(0.0);
    record.gains.fill(0.0);
    record.gains[level] = -1.0;
}

impl Factors {
    /// `shared` has the columns of S, from the diagonal down.
    #[inline(always)]
    fn set<S: Vector>(
        &mut self,
        simd: S,
        mut shared: [[f64; BATCH]; BATCH],
        mut errors: [f64; BATCH],
        deviance: &mut Deviance,
    ) {
        let Self { lower, innovations } = self;
        let mut squares = 0.0;
        let mut product = 1.0;
        let mut are_positive = true;
        unrolled!(current, {
            let variance = shared[current][current];
            let precision = 1.0 / variance;
            squares += errors[current] * errors[current] * precision;
            product *= variance;
            are_positive &= variance > 0.0;
            innovations[current] = Innovation { error: errors[current], precision };
            for later in current + 1..BATCH {
                let overlap = shared[current][later] * precision;
                lower[current][later] = overlap;
                errors[later] = simd.scalar_mul_sub(overlap, errors[current], errors[later]);
                for last in later..BATCH {
                    shared[later][last] =
                        simd.scalar_mul_sub(overlap, shared[current][last], shared[later][last]);
                }
            }
        });
        deviance.add_sums(squares, if are_positive { product } else { f64::NAN });
    }

    /// Multiplies by L⁻¹.
    #[inline(always)]
    fn whiten<S: Vector>(&self, simd: S, column: &mut [S::Lanes; BATCH]) {
        unrolled!(current, {
            for later in current + 1..BATCH {
                let overlap = simd.splat(self.lower[current][later]);
                column[later] = simd.mul_sub(overlap, column[current], column[later]);
            }
        });
    }

    /// Multiplies by −Δ⁻¹, and returns v′ times that.
    #[inline(always)]
    fn weigh<S: Vector>(&self, simd: S, column: &mut [S::Lanes; BATCH]) -> S::Lanes {
        let mut weighted = S::Lanes::zeroed();
        for current in 0..BATCH {
            let Innovation { error, precision } = self.innovations[current];
            column[current] = simd.mul(simd.splat(-precision), column[current]);
            weighted = simd.mul_add(simd.splat(error), column[current], weighted);
        }
        weighted
    }

    /// Multiplies by L′⁻¹.
    #[inline(always)]
    fn solve_back<S: Vector>(&self, simd: S, column: &mut [S::Lanes; BATCH]) {
        unrolled!(step, {
            let current = BATCH - 1 - step;
            for earlier in 0..current {
                let overlap = simd.splat(self.lower[earlier][current]);
                column[earlier] = simd.mul_sub(overlap, column[current], column[earlier]);
            }
        });
    }

    /// Fills `Record::inverse`, by the same steps on the identity.
    #[inline(always)]
    fn keep_inverse<S: Vector>(&self, simd: S, inverse: &mut [f64]) {
        const UNIT: [f64; 2 * BATCH] = {
            let mut unit = [0.0; 2 * BATCH];
            unit[BATCH] = 1.0;
            unit
        };
        let width = BATCH / S::LANES;
        let inverse = &mut cast_slice_mut::<_, S::Lanes>(inverse)[..(BATCH + 1) * width];
        for vector in 0..width {
            let mut column = [S::Lanes::zeroed(); BATCH];
            for current in 0..BATCH {
                let unit = &UNIT[BATCH - current + vector * S::LANES..][..S::LANES];
                column[current] = pod_read_unaligned(cast_slice(unit));
            }
            self.whiten(simd, &mut column);
            inverse[BATCH * width + vector] = self.weigh(simd, &mut column);
            self.solve_back(simd, &mut column);
            for current in 0..BATCH {
                inverse[current * width + vector] = column[current];
            }
        }
    }
}
