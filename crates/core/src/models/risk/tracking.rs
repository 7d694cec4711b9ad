//! Series that track a portfolio of others: share classes, leveraged funds, and funds whose members
//! are in the basket.
//!
//! Shrinkage would blur the small variance of such a spread. So the tracker's row of the matrix
//! becomes that of its portfolio, plus the spread's variance as measured.

use std::collections::VecDeque;

use leadlag_numerics::large::gram;
use leadlag_numerics::parallel;
use nalgebra::{DMatrix, DVector};

/// A series is a tracker if its portfolio leaves less than this share of its variance, after the
/// penalty for the search.
const MAX_UNEXPLAINED: f64 = 0.2;
/// The least share of a variance that a spread has, which keeps the matrix positive definite.
const MIN_UNEXPLAINED: f64 = 1e-6;
/// The search for members ends once its criterion is this far above the best so far.
const PATIENCE: f64 = 30.0;
/// A spread is measured on this many coefficients: about a day's 15-minute returns.
const SPREAD_COEFFICIENTS: usize = 25;

pub struct Tracker {
    pub series: usize,
    members: Vec<usize>,
    weights: DVector<f64>,
    spread_variance: f64,
}

/// The members that best explain one series, with their criterion.
struct Selection {
    members: Vec<usize>,
    /// The share of the variance that they leave, times the penalty for choosing them.
    unexplained: f64,
}

/// The trackers among the columns of `coefficients`. Each comes after any that are its members.
pub fn find(coefficients: &DMatrix<f64>, may_track: impl Fn(usize) -> bool) -> Vec<Tracker> {
    let (count, size) = coefficients.shape();
    let products = gram(coefficients);
    let mut is_free = vec![true; size];
    let mut candidates = parallel::map((0..size).filter(|series| may_track(*series)), |series| {
        (series, select(&products, count, series, &is_free))
    });
    candidates.retain(|(_, selection)| selection.unexplained < MAX_UNEXPLAINED);
    candidates.sort_by(|first, second| first.1.unexplained.total_cmp(&second.1.unexplained));
    let mut trackers = Vec::new();
    let mut is_member = vec![false; size];
    let mut queue: VecDeque<_> = candidates.into_iter().map(|one| (one, false)).collect();
    while let Some(((series, mut selection), has_waited)) = queue.pop_front() {
        // A member waits until the end, so that all its twins can refer to it directly.
        if is_member[series] && !has_waited {
            queue.push_back(((series, selection), true));
            continue;
        }
        // A tracker is no member of a later one, or the two could define each other.
        if selection.members.iter().any(|member| !is_free[*member]) {
            selection = select(&products, count, series, &is_free);
        }
        if selection.unexplained < MAX_UNEXPLAINED {
            is_free[series] = false;
            selection.members.iter().for_each(|member| is_member[*member] = true);
            trackers.extend(Tracker::fit(coefficients, series, selection.members));
        }
    }
    trackers.reverse();
    trackers
}

/// Forward stepwise regression of `series` on the free ones, by the extended BIC. `products` is the
/// Gram matrix of `count` coefficients, of which each step takes one column of a Cholesky factor.
fn select(products: &DMatrix<f64>, count: usize, series: usize, is_free: &[bool]) -> Selection {
    let penalty = (count as f64).ln() + 2.0 * (is_free.len() as f64).ln();
    let totals = products.diagonal();
    // What the members so far leave of each series' squares, and of its products with `series`.
    let mut squares = totals.clone();
    let mut with_series = products.column(series).into_owned();
    let mut factor: Vec<DVector<f64>> = Vec::new();
    let mut members = Vec::new();
    let (mut criterion, mut best, mut best_length) = (0.0, 0.0, 0);
    let is_left =
        |squares: &DVector<f64>, other: usize| squares[other] > MIN_UNEXPLAINED * totals[other];
    while members.len() < count / 4 && criterion < best + PATIENCE && is_left(&squares, series) {
        let gain = |other: usize| with_series[other].powi(2) / squares[other];
        let eligible = (0..is_free.len())
            .filter(|&other| is_free[other] && other != series && is_left(&squares, other));
        let gains = eligible.map(|other| (other, gain(other)));
        let Some((member, gain)) = gains.max_by(|a, b| a.1.total_cmp(&b.1)) else { break };
        let left = (1.0 - gain / squares[series]).max(MIN_UNEXPLAINED);
        criterion += (count - members.len()) as f64 * left.ln() + penalty;
        let mut column = products.column(member).into_owned();
        factor.iter().for_each(|earlier| column.axpy(-earlier[member], earlier, 1.0));
        column /= squares[member].sqrt();
        with_series.axpy(-column[series], &column, 1.0);
        squares.zip_apply(&column, |square, value| *square -= value * value);
        factor.push(column);
        members.push(member);
        if criterion < best {
            (best, best_length) = (criterion, members.len());
        }
    }
    members.truncate(best_length);
    Selection { members, unexplained: (best / count as f64).exp() }
}

impl Tracker {
    fn fit(coefficients: &DMatrix<f64>, series: usize, members: Vec<usize>) -> Option<Self> {
        let (own, design) = (coefficients.column(series), coefficients.select_columns(&members));
        let weights = design.tr_mul(&design).cholesky()?.solve(&design.tr_mul(&own));
        // Noise in the members' prices biases the weights toward zero, so their scale and the
        // spread are measured at the lowest frequencies alone.
        let count = own.len().min(SPREAD_COEFFICIENTS);
        let (slowest, portfolio) = (own.rows(0, count), design.rows(0, count) * &weights);
        let scale = slowest.dot(&portfolio) / portfolio.norm_squared();
        let degrees = (count - 1) as f64 * (1.0 - (members.len() - 1) as f64 / own.len() as f64);
        let spread_variance = (slowest - portfolio * scale).norm_squared() / degrees;
        scale.is_finite().then(|| Self {
            series,
            members,
            weights: weights * scale,
            spread_variance,
        })
    }

    /// Gives the series its portfolio's exposures. `exposures` has a row for each series.
    pub fn replace_exposures(&self, exposures: &mut DMatrix<f64>) {
        let portfolio = self.weights.tr_mul(&exposures.select_rows(&self.members));
        exposures.set_row(self.series, &portfolio);
    }

    /// Gives the series its portfolio's covariances, and returns the spread's share of its variance.
    pub fn replace_row(&self, covariance: &mut DMatrix<f64>) -> f64 {
        let mut column = covariance.select_columns(&self.members) * &self.weights;
        let portfolio = column.select_rows(&self.members).dot(&self.weights);
        let spread = self.spread_variance.max(MIN_UNEXPLAINED * portfolio);
        column[self.series] = portfolio + spread;
        covariance.set_column(self.series, &column);
        covariance.set_row(self.series, &column.transpose());
        spread / (portfolio + spread)
    }
}
