//! The filter over one epoch.
#![allow(clippy::needless_range_loop, reason = "counted loops unroll reliably")]

use pulp::Simd;

use super::plan::Slot;
use super::workspace::{Place, Workspace, state_rows};
use crate::kalman::blocks::{Blocks, Onto};
use crate::kalman::kernel::{Deviance, Innovation};

/// Filters from `Workspace::state` on, and returns the epoch's deviance.
#[inline(always)]
pub(super) fn sweep<S: Simd, const BATCH: usize>(
    wide: Blocks<S>,
    place: Place<'_>,
    work: &mut Workspace,
) -> f64 {
    let size = wide.size / 2;
    let state = wide.rows_mut(work.state.view_mut(), 0, state_rows(size));
    let (state, mean) = state.split_at_mut((2 * size + 1) * wide.width);
    let (all_designs, moments) = (work.designs.view(), work.moments.view());
    let designs = wide.rows_mut(work.gathered.view_mut(), 0, BATCH);
    let gains = wide.rows_mut(work.gains.view_mut(), 0, BATCH);
    let all_covariances = work.covariances.view_mut();

    let mut deviance = Deviance::ZERO;
    for (index, batch) in place.slots.as_chunks::<BATCH>().0.iter().enumerate() {
        let kept = place.kept + index * BATCH;
        let covariances = wide.rows_mut(all_covariances, kept, BATCH);
        let overlaps = &mut work.overlaps[kept * BATCH..][..BATCH * BATCH];
        let innovations = &mut work.innovations[place.number + index * BATCH..][..BATCH];

        // Every m as it is before the batch.
        gather(wide, batch, all_designs, designs);
        gather(wide, batch, moments, covariances);
        for (own, slot) in batch.iter().enumerate() {
            let level = wide.rows(state, size + usize::from(slot.series), 1);
            wide.add(wide.rows_mut(covariances, own, 1), level);
        }
        wide.multiply(covariances, Onto::Itself, (BATCH, size), wide.plain(designs), state);

        // The prices' own covariance and its factors, so that each waits only for numbers.
        let mut shared = [[0.0; BATCH]; BATCH];
        let mut errors = [0.0; BATCH];
        for own in 0..BATCH {
            let design = wide.rows(designs, own, 1);
            for earlier in 0..own + 1 {
                shared[own][earlier] = wide.dot(design, wide.rows(covariances, earlier, 1));
            }
            shared[own][own] += work.noise[usize::from(batch[own].series)];
            errors[own] = batch[own].value - wide.dot(design, mean);
        }
        for own in 0..BATCH {
            let innovation = match batch[own].first {
                true => Innovation::default(),
                false => deviance.add(errors[own], shared[own][own]),
            };
            innovations[own] = innovation;
            let (done, rest) = covariances.split_at_mut((own + 1) * wide.width);
            let (covariance, gain) = (wide.rows(done, own, 1), wide.rows_mut(gains, own, 1));
            for later in own + 1..BATCH {
                let overlap = shared[later][own] * innovation.precision;
                overlaps[later * BATCH + own] = overlap;
                errors[later] -= overlap * errors[own];
                for between in own + 1..later + 1 {
                    shared[later][between] -= overlap * shared[between][own];
                }
                wide.add_scaled(wide.rows_mut(rest, later - own - 1, 1), -overlap, covariance);
            }
            negated_gain(wide, batch[own], innovation, covariance, gain);
            wide.add_scaled(mean, -errors[own], gain);
        }
        wide.multiply(state, Onto::Itself, (2 * size, BATCH), wide.transposed(gains), covariances);

        for own in 0..BATCH {
            if batch[own].first {
                // The diffuse update is D − e m′ − m e′ + f e e′, and the first part is made.
                let level = size + usize::from(batch[own].series);
                for row in 0..2 * size {
                    *wide.at_mut(state, row, level) -= wide.at(covariances, own, row);
                }
                *wide.at_mut(state, level, level) += shared[own][own];
            }
        }
    }
    deviance.total()
}

/// Copies a batch's rows of a table.
#[inline(always)]
pub(super) fn gather<S: Simd>(
    wide: Blocks<S>,
    batch: &[Slot],
    table: &[S::f64s],
    to: &mut [S::f64s],
) {
    for (own, slot) in batch.iter().enumerate() {
        wide.rows_mut(to, own, 1).copy_from_slice(wide.rows(table, slot.entry as usize, 1));
    }
}

/// −K. A first price moves its own level e alone, and all the way.
#[inline(always)]
pub(super) fn negated_gain<S: Simd>(
    wide: Blocks<S>,
    slot: Slot,
    innovation: Innovation,
    covariance: &[S::f64s],
    gain: &mut [S::f64s],
) {
    wide.set_scaled(gain, -innovation.precision, covariance);
    if slot.first {
        *wide.at_mut(gain, 0, wide.size / 2 + usize::from(slot.series)) = -1.0;
    }
}
