//! Every series' returns on one clock, each placed in the middle of the gap that it spans. Where
//! one series alone is silent, it is taken to have moved with the others.

use std::ops::Range;

use leadlag_numerics::parallel;
use nalgebra::{DMatrix, DVector};

use super::clock::{Activity, Ticks, spans};

/// The horizon of the returns from which a silent series' beta is measured.
const BETA_SECONDS: f64 = 180.0;

fn middle(span: &Range<usize>) -> usize {
    (span.start + span.end - 1) / 2
}

/// The returns, with a row for each tick and a column for each series.
pub fn placed(ticks: &Ticks) -> DMatrix<f64> {
    let mut returns = DMatrix::zeros(ticks.length, ticks.series.len());
    for (series, mut column) in ticks.series.iter().zip(returns.column_iter_mut()) {
        for (span, prices) in spans(&series.cells).zip(series.log_prices.windows(2)) {
            column[middle(&span)] = prices[1] - prices[0];
        }
    }
    returns
}

/// `values`, with zero in the silences.
fn while_active(values: &[f64], activity: &Activity) -> Vec<f64> {
    let mut values = values.to_vec();
    activity.silences().for_each(|span| values[span.clone()].fill(0.0));
    values
}

/// The sum of the last `horizon` values, at each tick.
fn moving_sums(values: &[f64], horizon: usize) -> DVector<f64> {
    let next = |sum: &mut f64, tick: usize| {
        *sum += values[tick] - tick.checked_sub(horizon).map_or(0.0, |old| values[old]);
        Some(*sum)
    };
    DVector::from_iterator(values.len(), (0..values.len()).scan(0.0, next))
}

/// The quotient, or zero where there is nothing to divide by.
fn ratio(numerator: f64, denominator: f64) -> f64 {
    if denominator > 0.0 { numerator / denominator } else { 0.0 }
}

/// Fills each series' silences with its beta times the mean standardised return of the others
/// that trade then. Returns the share of each series' variance that `returns` then holds: a late
/// start or an early stop hides part of its residual variance.
pub fn impute_silences(
    returns: &mut DMatrix<f64>,
    activity: &[Activity],
    tick_seconds: f64,
) -> DVector<f64> {
    if activity.iter().all(|activity| activity.active_share() == 1.0) {
        return DVector::repeat(activity.len(), 1.0);
    }
    let length = returns.nrows();
    let horizon = (BETA_SECONDS / tick_seconds).ceil() as usize;
    let ones = vec![1.0; length];
    let (mut sums, mut counts, mut weights) = (vec![0.0; length], vec![0.0; length], Vec::new());
    for (column, activity) in returns.as_slice().chunks(length).zip(activity) {
        let own = while_active(column, activity);
        let weight =
            ratio(activity.active_share(), moving_sums(&own, horizon).norm_squared()).sqrt();
        for (tick, active) in while_active(&ones, activity).into_iter().enumerate() {
            sums[tick] += weight * own[tick];
            counts[tick] += active;
        }
        weights.push(weight);
    }
    let columns = returns.as_mut_slice().chunks_mut(length).zip(activity).zip(weights);
    let impute_column = |((column, activity), weight): ((&mut [f64], &Activity), f64)| {
        if activity.active_share() == 1.0 {
            return 1.0;
        }
        let [own, active] = [&*column, &ones[..]].map(|values| while_active(values, activity));
        let others =
            |tick: usize| ratio(sums[tick] - weight * own[tick], counts[tick] - active[tick]);
        let horizon = horizon.max((4.0 * activity.staleness()) as usize);
        impute(column, &Vec::from_iter((0..length).map(others)), activity, horizon)
    };
    parallel::map(columns, impute_column).into()
}

/// Fills one series' silences from `others`, and returns the share of its variance that it holds.
fn impute(column: &mut [f64], others: &[f64], activity: &Activity, horizon: usize) -> f64 {
    let [own, common] =
        [&*column, others].map(|values| moving_sums(&while_active(values, activity), horizon));
    let beta = ratio(own.dot(&common), common.norm_squared());
    let explained = ratio(beta * own.dot(&common), own.norm_squared());
    for span in activity.silences() {
        span.clone().for_each(|tick| column[tick] += beta * others[tick]);
    }
    for span in &activity.halts {
        column[middle(span)] -= beta * others[span.clone()].iter().sum::<f64>();
    }

    // Time is weighed half by the clock and half by the others' variance, so that a missed open
    // counts for more than a missed noon, and one noisy neighbour cannot decide.
    let all = moving_sums(others, horizon);
    let weight = |span: &Range<usize>| {
        let by_variance = ratio(all.rows_range(span.clone()).norm_squared(), all.norm_squared());
        by_variance.midpoint(span.len() as f64 / column.len() as f64)
    };
    1.0 - (1.0 - explained) * activity.absences.iter().map(weight).sum::<f64>()
}
