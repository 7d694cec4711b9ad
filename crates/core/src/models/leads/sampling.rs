//! How much of a lead the times of the trades could explain. Any model of leads gets these diagnostics.
//!
//! Every estimator has to guess when, between two trades, a price moved. If trades follow the moves,
//! it guesses wrong, by less than the time between trades. But however trades are timed, prices that
//! lag nothing have no covariance between returns that do not overlap, and a bounce that follows the
//! move only makes it negative. A positive covariance is therefore evidence that needs no guess.

use leadlag_numerics::parallel;
use leadlag_numerics::statistics::median;

use super::basket::Basket;
use super::returns::{Cumulative, Return};
use crate::grid::SECOND;
use crate::models::Estimates;

/// The diagnostic that bounds the error from the trades' timing, in seconds.
pub const SAMPLING_BOUND: &str = "sampling_bound";
/// The diagnostic that bounds the error from coarse timestamps, in seconds.
pub const CLOCK_BOUND: &str = "clock_bound";
/// The covariance of a symbol's standardised returns with the others' that start as they end.
pub const PREDICTS_OTHERS: &str = "predicts_others";
/// The same with the others' returns first.
pub const PREDICTED_BY_OTHERS: &str = "predicted_by_others";
pub const DIAGNOSTICS: [&str; 4] =
    [SAMPLING_BOUND, CLOCK_BOUND, PREDICTS_OTHERS, PREDICTED_BY_OTHERS];

/// One return starts as another ends if they are within this share of the usual gap. Most of a short
/// lead's covariance lies there, and a longer reach only adds noise.
const REACH: f64 = 0.25;

/// Adds each member's diagnostics. `symbols` has the members' indices in `estimates`, for those that it has.
pub fn diagnose(estimates: &mut Estimates, basket: &Basket, symbols: &[Option<usize>]) {
    let axis = &basket.axis;
    let [total_gap, total_age] =
        [mean_gap, mean_age].map(|of| basket.pool().iter().map(|returns| of(returns)).sum::<f64>());
    let mut gaps = Vec::from_iter(basket.members.iter().map(|returns| mean_gap(returns)));
    let reach = (REACH * median(&mut gaps)).round().max(1.0) as usize;
    let value = |one: &Return| one.weighted * one.weight;
    let sums = |series: &[Vec<Return>]| {
        let at = |cell: fn(&Return) -> usize| {
            Cumulative::new(axis.cells, series.iter().flatten().map(|one| (cell(one), value(one))))
        };
        (at(|one| one.start), at(|one| one.end))
    };
    let (starts, ends) = sums(basket.pool());
    let of_member = |returns: &Vec<Return>| {
        let (own_starts, own_ends) = sums(std::slice::from_ref(returns));
        let covariance = |all: &Cumulative, own: &Cumulative, until: &dyn Fn(&Return) -> usize| {
            let others = |cell| basket.others(all.before(cell, reach), own.before(cell, reach));
            returns.iter().map(|one| value(one) * others(until(one))).sum::<f64>()
        };
        let (gap, age) = (mean_gap(returns), mean_age(returns));
        // A bar's close can be of any age, and clocks that differ may round either way.
        let is_unknown = axis.is_mixed || axis.resolution.0 > SECOND;
        let share = if is_unknown { 0.5 } else { (age - basket.others(total_age, age)).abs() };
        [
            (SAMPLING_BOUND, gap.max(basket.others(total_gap, gap)) * axis.seconds()),
            (CLOCK_BOUND, share * axis.resolution.0 as f64 / SECOND as f64),
            (PREDICTS_OTHERS, covariance(&starts, &own_starts, &|one| one.end + reach)),
            (PREDICTED_BY_OTHERS, covariance(&ends, &own_ends, &|one| one.start + 1)),
        ]
    };
    for (symbol, rows) in symbols.iter().zip(parallel::map(&basket.members, of_member)) {
        for (name, value) in rows.into_iter().filter(|_| symbol.is_some()) {
            estimates.diagnose(name, *symbol, value);
        }
    }
}

/// The mean number of cells between prices.
fn mean_gap(returns: &[Return]) -> f64 {
    let ends = returns.first().zip(returns.last());
    ends.map_or(1.0, |(first, last)| (last.end - first.start) as f64 / returns.len() as f64)
}

/// The mean age, in cells, of a cell's last trade if trades come at random. A feed that reports only
/// that trade makes the busier symbol look ahead by the difference.
fn mean_age(returns: &[Return]) -> f64 {
    let gap = mean_gap(returns);
    let rate = -(-gap.recip()).ln_1p();
    rate.recip() - (gap - 1.0)
}
