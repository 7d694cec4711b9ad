//! The filter's adjoint over one epoch.
//!
//! For one batch, with G = S⁻¹M, α = S⁻¹(y − Za), and C above the diagonal and half on it:
//!
//! ```text
//! u = α − Gr        C = uu′ − Grr′G′ + GΛG′ − S⁻¹        s = αr′ − GΛ + CZ
//! r += Z′u          Λ += Z′s + s′Z
//! ∂ℓ/∂μ = s         ∂ℓ/∂H = diag C        ∂ℓ/∂Z = sD + C′M + ua′
//! ```
//!
//! The last needs D at each batch, so the epoch is replayed forward, and no D is stored.
#![allow(clippy::needless_range_loop, reason = "counted loops unroll reliably")]

use bytemuck::{Zeroable, cast_slice};

use super::moves;
use super::plan::BATCH;
use super::workspace::{Backward, EpochView, History, Inputs, Weights, Workspace};
use crate::kalman::blocks::{Blocks, Onto, unrolled};
use crate::kalman::kernel::Bounce;
use crate::kalman::vector::Vector;

/// Takes the adjoint back through the epoch, and on to the end of the one before.
#[inline(always)]
pub(super) fn sweep<S: Vector>(wide: Blocks<S>, epoch: EpochView<'_>, work: &mut Workspace) {
    let Workspace { inputs, history, backward, bounce, .. } = work;
    history.fetch_start(epoch.start);
    absorb(wide, epoch, inputs, history, backward, bounce);
    moves::backward_by_covariance(wide, epoch, backward);
    if epoch.shape.modes == 0 {
        return;
    }
    let narrow = Blocks::new(wide.simd, epoch.shape.modes).of_width(wide.width.div_ceil(2));
    let length = epoch.shape.state_rows() * narrow.width;
    let start = &history.starts.view()[epoch.start * length..][..length];
    replay([wide, narrow], epoch, start, history, backward);
    moves::backward_by_modes([wide, narrow], epoch, start, inputs, backward);
}

/// Takes the epoch's prices into the adjoint, last first.
#[inline(always)]
fn absorb<S: Vector>(
    wide: Blocks<S>,
    epoch: EpochView<'_>,
    inputs: &Inputs,
    history: &History,
    work: &mut Backward,
    bounce: &mut Bounce,
) {
    let shape = epoch.shape;
    let simd = wide.simd;
    let adjoint = wide.rows_mut(work.adjoint.view_mut(), 0, shape.state_rows());
    let (adjoint, mean) = adjoint.split_at_mut(shape.mean() * wide.width);
    let mean = wide.rows_mut(mean, 0, 1);
    let all_designs = inputs.designs.view();
    let all_changes = work.changes.view_mut();
    let designs = wide.rows_mut(work.designs.view_mut(), 0, BATCH);
    let by_moments = work.by_moments.view_mut();

    for (index, batch) in epoch.batches.iter().enumerate().rev() {
        let record = history.record(epoch.record + index, wide.stride());
        let gains = wide.rows(cast_slice(record.gains), 0, BATCH);
        let inverse: &[[f64; BATCH]] = &record.inverse.as_chunks().0[..=BATCH];
        let changes = wide.rows_mut(all_changes, index * BATCH, BATCH);

        for current in 0..BATCH {
            wide.fetch_row(by_moments, batch.entries[current] as usize);
            let design = wide.rows(all_designs, batch.entries[current] as usize, 1);
            for vector in 0..wide.width {
                designs[current * wide.width + vector] = design[vector];
            }
        }
        wide.multiply_eight(changes, Onto::Zero, shape.size(), wide.plain(gains), adjoint);

        let weights = &mut work.weights[index];
        weights.set(simd, wide.later_dots(changes, gains), wide.dots(mean, gains), inverse);
        for vector in 0..wide.width {
            let carried = mean[vector];
            let mut column = [S::Lanes::zeroed(); BATCH];
            let mut gained = S::Lanes::zeroed();
            for current in 0..BATCH {
                column[current] = designs[current * wide.width + vector];
                gained =
                    simd.mul_add(simd.splat(weights.smoothed[current]), column[current], gained);
            }
            mean[vector] = simd.add(carried, gained);
            unrolled!(current, {
                let target = &mut changes[current * wide.width + vector];
                let mut change =
                    simd.mul_sub(simd.splat(inverse[BATCH][current]), carried, *target);
                for later in current..BATCH {
                    let weight = simd.splat(weights.curvature[current][later]);
                    change = simd.mul_add(weight, column[later], change);
                }
                *target = change;
            });
        }
        for current in 0..BATCH {
            let series = batch.series[current];
            let change = wide.rows(changes, current, 1);
            wide.add(wide.rows_mut(by_moments, batch.entries[current] as usize, 1), change);
            wide.add(wide.rows_mut(adjoint, shape.level(series), 1), change);
            work.by_noise[usize::from(series)] += weights.curvature[current][current];
            bounce.accumulate(
                usize::from(series),
                batch.twice_sides[current],
                weights.smoothed[current],
            );
        }
        for entry in epoch.batches[index.saturating_sub(1)].entries {
            wide.fetch_row(all_designs, entry as usize);
        }
        batch.fetch_other(-3);
        wide.add_rank_eight(adjoint, shape.modes, wide.transposed(designs), changes);
        let fetching = wide.fetching(history.from((epoch.record + index).saturating_sub(3)));
        fetching.add_rank_eight(adjoint, shape.size(), wide.transposed(changes), designs);
    }
}

impl Weights {
    /// Computes the weights from GΛG′, −Gr and `Record::inverse`.
    #[inline(always)]
    fn set<S: Vector>(
        &mut self,
        simd: S,
        quadratic: [[f64; BATCH]; BATCH],
        carried: [f64; BATCH],
        inverse: &[[f64; BATCH]],
    ) {
        self.smoothed = simd.add_scaled_sums(-1.0, inverse[BATCH], carried);
        unrolled!(current, {
            let row = simd.add_scaled_sums(1.0, inverse[current], quadratic[current]);
            let row = simd.add_scaled_sums(self.smoothed[current], self.smoothed, row);
            self.curvature[current] = simd.add_scaled_sums(-carried[current], carried, row);
        });
        // From memory, each number is one load. From the registers it would be shuffles.
        let curvature = &mut std::hint::black_box(self).curvature;
        unrolled!(current, { curvature[current][current] *= 0.5 });
    }
}

/// Replays the modes' columns of the state, for the derivatives with respect to z. `absorb` must have run.
#[inline(always)]
fn replay<S: Vector>(
    [wide, narrow]: [Blocks<S>; 2],
    epoch: EpochView<'_>,
    start: &[S::Lanes],
    history: &History,
    work: &mut Backward,
) {
    let shape = epoch.shape;
    let simd = wide.simd;
    let (state, derivatives) = work.replay.view_mut().split_at_mut(start.len());
    state.copy_from_slice(start);
    let (state, mean) = state.split_at_mut(shape.mean() * narrow.width);
    let derivatives = narrow.rows_mut(derivatives, 0, BATCH);
    let by_designs = work.by_designs.view_mut::<S::Lanes>();
    let all_changes = work.changes.view();

    for (index, batch) in epoch.batches.iter().enumerate() {
        let record = history.record(epoch.record + index, wide.stride());
        let covariances = narrow.rows(cast_slice(record.covariances), 0, BATCH);
        let negated_errors = &record.inverse[BATCH * BATCH..][..BATCH];
        let weights = &work.weights[index];
        let changes = wide.plain(wide.rows(all_changes, index * BATCH, BATCH));
        narrow.multiply_eight(derivatives, Onto::Zero, shape.size(), changes, state);
        for vector in 0..narrow.width {
            let before = mean[vector];
            let mut column = [S::Lanes::zeroed(); BATCH];
            let mut after = before;
            unrolled!(current, {
                column[current] = covariances[current * narrow.width + vector];
                after = simd.mul_sub(simd.splat(negated_errors[current]), column[current], after);
                let mut derivative = derivatives[current * narrow.width + vector];
                derivative =
                    simd.mul_add(simd.splat(weights.smoothed[current]), before, derivative);
                for earlier in 0..current + 1 {
                    let weight = simd.splat(weights.curvature[earlier][current]);
                    derivative = simd.mul_add(weight, column[earlier], derivative);
                }
                let total =
                    &mut by_designs[batch.entries[current] as usize * narrow.width + vector];
                *total = simd.add(*total, derivative);
            });
            mean[vector] = after;
        }
        if index + 1 < epoch.batches.len() {
            let gains = wide.transposed(cast_slice(record.gains));
            narrow.add_rank_eight(state, shape.size(), gains, covariances);
        }
    }
}
