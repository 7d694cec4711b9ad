//! The second stage: the Cholesky factor of the correlations, one pair at a time.
//!
//! A pair's likelihood depends on its own correlation alone, so all pairs are searched in
//! parallel, and the paper's recursion then only bounds and shrinks what they found.

use leadlag_numerics::kalman::{Filter, Schedule, System, Timed};
use leadlag_numerics::optimise::{self, Objective, Preconditioner, Settings};
use leadlag_numerics::parallel;
use nalgebra::{DMatrix, DVector};

use crate::models::estimates::{Estimates, pairs};

/// One pair's likelihood, over atanh of its correlation.
struct Profile<'a> {
    filter: Filter<'a>,
    system: System,
    /// The approximate information at zero correlation.
    information: f64,
}

impl Profile<'_> {
    /// The log-likelihood and its derivative at a correlation.
    fn at(&mut self, correlation: f64) -> Option<(f64, f64)> {
        let covariance = &mut self.system.efficient_covariance;
        let scale = (covariance[0] * covariance[3]).sqrt();
        (covariance[1], covariance[2]) = (correlation * scale, correlation * scale);
        let score = self.filter.score(&self.system)?;
        Some((score.log_likelihood, 2.0 * scale * score.gradient.efficient_covariance[1]))
    }
}

impl Objective for Profile<'_> {
    fn evaluate(&mut self, position: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        let correlation = position[0].tanh();
        let (value, derivative) = self.at(correlation)?;
        Some((value, DVector::repeat(1, derivative * (1.0 - correlation * correlation))))
    }

    fn preconditioner(&mut self, _position: &DVector<f64>) -> Preconditioner {
        Preconditioner::Diagonal(DVector::repeat(1, self.information + 1.0))
    }
}

/// The approximate information on a correlation: Σ cov²/(var · var) over the returns that overlap,
/// at correlation 1.
fn approximate_information(prices: [&[Timed]; 2], system: &System) -> f64 {
    let variances = system.efficient_covariance.diagonal();
    let mut total = 0.0;
    let mut at = [1, 1];
    while at[0] < prices[0].len() && at[1] < prices[1].len() {
        let [(from, to), (other_from, other_to)] =
            [0, 1].map(|side| (prices[side][at[side] - 1].time, prices[side][at[side]].time));
        let overlap = to.min(other_to) - from.max(other_from);
        if overlap > 0.0 {
            let share = |side: usize, gap: f64| {
                variances[side] * overlap
                    / (variances[side] * gap
                        + 2.0 * system.noise_variance[side]
                        + prices[side][at[side]].extra_variance)
            };
            total += share(0, to - from) * share(1, other_to - other_from);
        }
        at[usize::from(other_to < to)] += 1;
    }
    total
}

/// A pair's maximum-likelihood correlation, the information on it, and whether the search reached it; `None`
/// if no returns overlap.
fn search(prices: &[Vec<Timed>], system: &System, pair: [usize; 2]) -> Option<(f64, f64, bool)> {
    let system = System {
        lead_lag: None,
        efficient_covariance: system.efficient_covariance.select_rows(&pair).select_columns(&pair),
        noise_variance: system.noise_variance.select_rows(&pair),
        bounce: None,
    };
    let prices = pair.map(|stock| prices[stock].as_slice());
    let information =
        Some(approximate_information(prices, &system)).filter(|information| *information > 0.0)?;
    let schedule = Schedule::continuous(&prices);
    let mut profile = Profile { filter: Filter::new(&schedule), system, information };
    let settings =
        Settings { tolerance: 1e-4, max_evaluations: 100, refresh: usize::MAX, memory: 1 };
    let optimum = optimise::maximise(&mut profile, DVector::zeros(1), settings)?;
    let best = optimum.point.position[0].tanh().clamp(-0.99, 0.99);
    let curvature = (profile.at(best - 1e-4)?.1 - profile.at(best + 1e-4)?.1) / 2e-4;
    // At the boundary the curvature says nothing of the precision.
    Some((
        best,
        if best.abs() < 0.95 && curvature > 0.0 { curvature } else { information },
        optimum.converged || best.abs() == 0.99,
    ))
}

/// The correlations, the pairs' own mean weighted by their information, and whether every search
/// converged. Adds each element of the factor with its pseudo standard error, and each pair's information.
pub fn correlations(
    prices: &[Vec<Timed>],
    system: &System,
    estimates: &mut Estimates,
) -> (DMatrix<f64>, f64, bool) {
    let size = prices.len();
    let mut order: Vec<_> = pairs(size).map(|(column, row)| (row, column)).collect();
    order.sort_unstable();
    let found: Vec<_> =
        parallel::map(&order, |&(row, column)| search(prices, system, [row, column]));

    let mut lower = DMatrix::<f64>::identity(size, size);
    let mut apart = Vec::new();
    for (&(row, column), found) in order.iter().zip(&found) {
        let information = found.map_or(0.0, |found| found.1);
        estimates.add("correlation_information", Some((row, column)), information);
        estimates.add("correlation_information", Some((column, row)), information);
        let Some((correlation, ..)) = found else {
            apart.push(format!("{} and {}", estimates.symbols[column], estimates.symbols[row]));
            continue;
        };
        let left = lower[(row, row)];
        let pivot = lower[(column, column)];
        let variance = 1.0 / (information * pivot * pivot);
        // Once the squares pass 1 − 1/i, the rest of the row stays zero.
        if left * left > 1.0 / (row + 1) as f64 {
            let implied = lower.view_range(row, ..column).dot(&lower.view_range(column, ..column));
            let raw = ((correlation - implied) / pivot).clamp(-0.99 * left, 0.99 * left);
            lower[(row, column)] = raw.powi(3) / (raw * raw + variance);
            lower[(row, row)] = (left * left - lower[(row, column)].powi(2)).sqrt();
        }
        estimates
            .add("correlation_cholesky", Some((row, column)), lower[(row, column)])
            .std_error = variance.sqrt();
    }
    if !apart.is_empty() {
        let count = apart.len();
        let named = apart[..apart.len().min(10)].join(", ");
        estimates.notes.push(format!(
            "{count} pairs never overlap, so their correlations follow from other stocks: {named}"
        ));
    }
    let (sum, weight) = found
        .iter()
        .flatten()
        .fold((0.0, 1.0), |(sum, weight), found| (sum + found.0 * found.1, weight + found.1));
    let short = found.iter().flatten().filter(|found| !found.2).count();
    estimates.notes.extend(
        (short > 0).then(|| format!("the search of stage 2 stopped short for {short} pairs")),
    );
    (&lower * lower.transpose(), sum / weight, short == 0)
}

#[cfg(test)]
mod tests {
    use leadlag_testing::{assert_close, vector};

    use super::*;

    #[test]
    fn a_return_counts_by_the_share_that_it_has_in_common() {
        let every = |days: usize| {
            let trade = |day| Timed { time: day as f64, value: 0.0, extra_variance: 0.0 };
            Vec::from_iter((0..=12).step_by(days).map(trade))
        };
        let system = System {
            lead_lag: None,
            efficient_covariance: DMatrix::identity(2, 2),
            noise_variance: vector(&[0.5, 0.0]),
            bounce: None,
        };
        // Twelve overlaps, each a half of one return's variance and a third of the other's.
        assert_close(approximate_information([&every(1), &every(3)], &system), 2.0, 1e-12);
    }
}
