//! The forward sweep: the filter and the log-likelihood.

use super::workspace::{Workspace, jump_rows, stack_rows};
use crate::kalman::blocks::Blocks;
use crate::kalman::kernel::{Deviance, Innovation};
use crate::kalman::schedule::{Observation, Step};
use crate::kalman::vector::Vector;

/// Filters one segment and returns Σ (log f + v²/f), or NaN if a variance f is not positive.
#[inline(always)]
pub(super) fn sweep<S: Vector, const LAGGED: bool>(
    blocks: Blocks<S>,
    steps: &[Step],
    observations: &[Observation],
    work: &mut Workspace,
) -> f64 {
    let size = blocks.size;
    let stack = if LAGGED { stack_rows(size) } else { 0 };
    let parts = 1 + usize::from(LAGGED);
    let covariance = blocks.rows(work.covariance.view(), 0, size);
    let table = work.jumps.view();
    let level = blocks.rows_mut(work.level.view_mut(), 0, size + 1);
    let history = work.history.view_mut::<S::Lanes>();
    let gains = work.gains.view_mut();
    let (moments, half) = work.scratch.view_mut().split_at_mut(2 * blocks.width);
    let offset = steps.first().map_or(0, |step| step.start as usize);

    let mut deviance = Deviance::ZERO;
    for (index, step) in steps.iter().enumerate() {
        let fetching =
            blocks.fetching(blocks.rows(history, (index + 2).min(steps.len()) * stack, stack));
        let (before, after) =
            blocks.rows_mut(history, index * stack, 2 * stack).split_at_mut(stack * blocks.width);
        if LAGGED {
            let jump = blocks.rows(table, step.jump * jump_rows(size), jump_rows(size));
            let added = blocks.rows(jump, 2 * size, stack);
            fetching.propagate(after, Some(added), before, blocks.rows(jump, size, size), half);
        }
        blocks.add_scaled(blocks.rows_mut(level, 1, size), step.span, covariance);

        let numbers = step.start as usize..step.end as usize;
        for (number, &observation) in numbers.clone().zip(&observations[numbers]) {
            let value =
                observation.value - work.bounce.of(observation.series, observation.twice_side);
            let observation = Observation { value, ..observation };
            let noise = work.noise[usize::from(observation.series)];
            if !LAGGED && let Some(extra) = work.extra_variances.get(number) {
                let series = usize::from(observation.series);
                blocks.add_to_element(blocks.rows_mut(level, 1 + series, 1), series, *extra);
            }
            let gain = blocks.rows_mut(gains, (number - offset) * parts, parts);
            work.innovations[number] = if observation.first {
                set_level::<S, LAGGED>(blocks, observation, noise, level, after, gain);
                Innovation::default()
            } else {
                let (error, variance) =
                    update::<S, LAGGED>(blocks, observation, noise, level, after, gain, moments);
                deviance.add(error, variance)
            };
        }
    }
    deviance.total()
}

/// Conditions on one price; returns its prediction error and that error's variance.
#[inline(always)]
fn update<S: Vector, const LAGGED: bool>(
    blocks: Blocks<S>,
    observation: Observation,
    noise: f64,
    level: &mut [S::Lanes],
    stack: &mut [S::Lanes],
    gain: &mut [S::Lanes],
    moments: &mut [S::Lanes],
) -> (f64, f64) {
    let size = blocks.size;
    let series = usize::from(observation.series).min(size - 1);
    let (with_level, with_error) = moments.split_at_mut(blocks.width);
    let (level_gain, error_gain) = gain.split_at_mut(blocks.width);

    let mut error = observation.value - blocks.at(level, 0, series);
    let mut variance = noise + blocks.at(level, 1 + series, series);
    if LAGGED {
        for row in 0..size {
            *blocks.at_mut(with_level, 0, row) =
                blocks.at(level, 1 + series, row) + blocks.at(stack, 1 + row, series);
        }
        with_error.copy_from_slice(blocks.rows(stack, 1 + series, 1));
        blocks.add(with_error, blocks.rows(stack, 1 + size + series, 1));
        error -= blocks.at(stack, 0, series);
        variance += 2.0 * blocks.at(stack, 1 + series, series)
            + blocks.at(stack, 1 + size + series, series);
    } else {
        with_level.copy_from_slice(blocks.rows(level, 1 + series, 1));
    }
    let precision = 1.0 / variance;

    if LAGGED {
        blocks.set_scaled(error_gain, precision, with_error);
        blocks.add_scaled(blocks.rows_mut(stack, 0, 1), error, error_gain);
        blocks.subtract_outer(blocks.rows_mut(stack, 1 + size, size), with_error, error_gain);
        blocks.subtract_outer(blocks.rows_mut(stack, 1, size), with_level, error_gain);
    }
    blocks.set_scaled(level_gain, precision, with_level);
    blocks.add_scaled(blocks.rows_mut(level, 0, 1), error, level_gain);
    blocks.subtract_outer(blocks.rows_mut(level, 1, size), with_level, level_gain);
    (error, variance)
}

/// The exact diffuse update: a series' first price says only that P = Y − Z − ε.
#[inline(always)]
fn set_level<S: Vector, const LAGGED: bool>(
    blocks: Blocks<S>,
    observation: Observation,
    noise: f64,
    level: &mut [S::Lanes],
    stack: &mut [S::Lanes],
    gain: &mut [S::Lanes],
) {
    let size = blocks.size;
    let series = usize::from(observation.series);
    gain.fill(blocks.simd.splat(0.0));
    *blocks.at_mut(gain, 0, series) = 1.0;
    if LAGGED {
        for other in 0..size {
            *blocks.at_mut(stack, 1 + series, other) = -blocks.at(stack, 1 + size + series, other);
        }
    }
    for other in 0..size {
        let shared = if LAGGED { -blocks.at(stack, 1 + other, series) } else { 0.0 };
        *blocks.at_mut(level, 1 + series, other) = shared;
        *blocks.at_mut(level, 1 + other, series) = shared;
    }
    *blocks.at_mut(level, 1 + series, series) += noise;
    let expected_error = if LAGGED { blocks.at(stack, 0, series) } else { 0.0 };
    *blocks.at_mut(level, 0, series) = observation.value - expected_error;
}
