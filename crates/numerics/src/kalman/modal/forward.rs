//! The filter over one epoch.
//!
//! A batch with designs Z has M = ZD + μ, and its own covariance S = LΔL′ has zᵢ′mⱼ where i ≥ j:
//!
//! ```text
//! v = L⁻¹(y − Za)        K = Δ⁻¹L⁻¹M        D −= K′L⁻¹M        a += K′v
//! ```
#![allow(clippy::needless_range_loop, reason = "counted loops unroll reliably")]

use bytemuck::{Zeroable, cast_slice, pod_read_unaligned};

use super::moves;
use super::plan::{BATCH, Batch};
use super::workspace::{Forward, Place, Record, Shape, Workspace, record_strides};
use crate::kalman::blocks::{Blocks, Onto, unrolled};
use crate::kalman::kernel::{Deviance, Innovation};
use crate::kalman::vector::{Real, Vector};

/// S = LΔL′, and the errors.
#[derive(Default)]
struct Factors {
    /// L, by columns.
    lower: [[f64; BATCH]; BATCH],
    innovations: [Innovation; BATCH],
}

/// Moves `Forward::state` on to the epoch and through it, and returns the epoch's deviance.
#[inline(always)]
pub(super) fn sweep<S: Vector<f64>, T: Real>(
    wide: Blocks<S>,
    place: Place<'_>,
    work: &mut Workspace<T>,
) -> f64 {
    let Workspace { forward, history, bounce, .. } = work;
    let shape = place.shape;
    moves::forward(wide, place, forward);
    let Forward { inputs, moments, noise, state, scratch, innovations, .. } = forward;
    let state = wide.rows_mut(state.view_mut(), 0, shape.state_rows());
    let packing = size_of::<f64>() / size_of::<T>();
    let strides = record_strides(wide.width.div_ceil(packing), packing * S::LANES);
    if shape.modes > 0 {
        keep_modes(wide, state, history.starts.row_mut(place.start), strides[1]);
        history.fetch_start(place.start + 1);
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
    for (index, batch) in place.batches.iter().enumerate() {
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
        let mut record = history.record_mut(place.record + index, strides[0]);
        if shape.modes > 0 {
            keep_modes(
                wide,
                covariances,
                &mut record.covariances[..BATCH * strides[1]],
                strides[1],
            );
        }
        if batch.is_first {
            let covariance = wide.rows(covariances, 0, 1);
            let [state, mean] = [&mut *state, &mut *mean].map(bytemuck::cast_slice_mut);
            let price = (cast_slice(covariance), shared[0][0], errors[0]);
            set_level(shape, batch, price, [state, mean], &mut record);
            innovations[place.number + index] = Default::default();
            continue;
        }

        // The processor is idle while it divides.
        batch.fetch_other(3);
        for entry in place.batches.get(index + 1).unwrap_or(batch).entries {
            wide.fetch_row(all_designs, entry as usize);
            wide.fetch_row(moments, entry as usize);
        }
        factors.set(wide.simd, shared, errors, &mut deviance);
        innovations[place.number + index] = factors.innovations;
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
                keep::<S, T>(record.gains, current * strides[0], vector, column[current]);
            }
        }
        factors.keep_inverse(wide.simd, record.inverse);
        let fetching = wide.fetching(history.from(place.record + index + 2));
        fetching.add_rank_eight(state, shape.size(), wide.transposed(gains), covariances);
    }
    deviance.total()
}

/// Stores some wide rows as narrow ones, which are `stride` numbers apart.
#[inline(always)]
fn keep_modes<S: Vector<f64>, T: Real>(
    wide: Blocks<S>,
    rows: &[S::Lanes],
    to: &mut [T],
    stride: usize,
) {
    for (row, to) in rows.chunks_exact(wide.width).zip(to.chunks_exact_mut(stride)) {
        for vector in 0..wide.width.min(stride / S::LANES) {
            keep::<S, T>(to, 0, vector, row[vector]);
        }
    }
}

/// Stores one vector of the row that begins at `row`.
#[inline(always)]
fn keep<S: Vector<f64>, T: Real>(to: &mut [T], row: usize, vector: usize, lanes: S::Lanes) {
    let to = &mut to[row + vector * S::LANES..][..S::LANES];
    let lanes = [lanes];
    let numbers: &[f64] = cast_slice(&lanes);
    for lane in 0..S::LANES {
        to[lane] = T::of(numbers[lane]);
    }
}

/// A first price has the gain e, which moves its own level alone and all the way, and no
/// precision. The exact diffuse update is D − e m′ − m e′ + f e e′.
#[cold]
fn set_level<T: Real>(
    shape: Shape,
    batch: &Batch,
    (covariance, variance, error): (&[f64], f64, f64),
    [state, mean]: [&mut [f64]; 2],
    record: &mut Record<&mut [T]>,
) {
    let stride = covariance.len();
    let level = shape.level(batch.series[0]);
    for other in 0..shape.size() {
        state[level * stride + other] -= covariance[other];
        state[other * stride + level] -= covariance[other];
    }
    state[level * stride + level] += variance;
    mean[level] += error;
    record.inverse.fill(T::zeroed());
    record.gains.fill(T::zeroed());
    record.gains[level] = T::of(-1.0);
}

impl Factors {
    /// `shared` has the columns of S, from the diagonal down.
    #[inline(always)]
    fn set<S: Vector<f64>>(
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
                errors[later] = simd.less_product(overlap, errors[current], errors[later]);
                for last in later..BATCH {
                    shared[later][last] =
                        simd.less_product(overlap, shared[current][last], shared[later][last]);
                }
            }
        });
        deviance.add_sums(squares, if are_positive { product } else { f64::NAN });
    }

    /// Multiplies by L⁻¹.
    #[inline(always)]
    fn whiten<S: Vector<f64>>(&self, simd: S, column: &mut [S::Lanes; BATCH]) {
        unrolled!(current, {
            for later in current + 1..BATCH {
                let overlap = simd.splat(self.lower[current][later]);
                column[later] = simd.mul_sub(overlap, column[current], column[later]);
            }
        });
    }

    /// Multiplies by −Δ⁻¹, and returns v′ times that.
    #[inline(always)]
    fn weigh<S: Vector<f64>>(&self, simd: S, column: &mut [S::Lanes; BATCH]) -> S::Lanes {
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
    fn solve_back<S: Vector<f64>>(&self, simd: S, column: &mut [S::Lanes; BATCH]) {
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
    fn keep_inverse<S: Vector<f64>, T: Real>(&self, simd: S, inverse: &mut [T]) {
        const UNIT: [f64; 2 * BATCH] = {
            let mut unit = [0.0; 2 * BATCH];
            unit[BATCH] = 1.0;
            unit
        };
        for vector in 0..BATCH / S::LANES {
            let mut column = [S::Lanes::zeroed(); BATCH];
            for current in 0..BATCH {
                let unit = &UNIT[BATCH - current + vector * S::LANES..][..S::LANES];
                column[current] = pod_read_unaligned(cast_slice(unit));
            }
            self.whiten(simd, &mut column);
            keep::<S, T>(inverse, BATCH * BATCH, vector, self.weigh(simd, &mut column));
            self.solve_back(simd, &mut column);
            for current in 0..BATCH {
                keep::<S, T>(inverse, current * BATCH, vector, column[current]);
            }
        }
    }
}
