//! What a lead is worth: regressions of each symbol's next return on earlier returns.
//!
//! A day is kept as its sums of products, so that one day's coefficients can be scored on the next
//! day without its prices.

use leadlag_numerics::parallel;
use nalgebra::{Matrix3, SMatrix, SVector};

use super::basket::Basket;
use super::returns::{Cumulative, Return};

/// The regressors are returns over this many seconds, or bars, before the return that is predicted.
const WINDOWS: [f64; 3] = [1.0, 5.0, 30.0];
/// The terms are the symbol's own past returns, the others' past returns, and its next return.
const TERMS: usize = 7;
const OWN: usize = 0;
const OTHERS: usize = 3;
const TARGET: usize = 6;

type Coefficients = SVector<f64, TERMS>;

/// The sums of the products of every two terms.
#[derive(Clone, Debug)]
pub struct Moments(SMatrix<f64, TERMS, TERMS>);

/// The share of the squared prediction error that yesterday's lead saves today.
#[derive(Clone, Copy, Debug)]
pub struct Score {
    /// Against predicting no change.
    pub over_no_lead: f64,
    /// Against predicting from the symbol's own lags.
    pub over_own_lags: f64,
}

/// Each member's moments.
pub fn moments(basket: &Basket) -> Vec<Moments> {
    let axis = &basket.axis;
    let windows = WINDOWS.map(|window| (window / axis.seconds().min(1.0)).round() as usize);
    let levels = |series: &[Vec<Return>]| {
        Cumulative::new(axis.cells, series.iter().flatten().map(|one| (one.end, one.plain)))
    };
    let all = levels(basket.pool());
    parallel::map(&basket.members, |returns| {
        let own = levels(std::slice::from_ref(returns));
        let mut sums = SMatrix::<f64, TERMS, TERMS>::zeros();
        for one in returns {
            let mut terms = SVector::<f64, TERMS>::repeat(one.plain);
            for (index, window) in windows.into_iter().enumerate() {
                terms[OWN + index] = own.before(one.start + 1, window);
                // Another's price in the same cell may be the later one, and would give the answer away.
                terms[OTHERS + index] =
                    basket.others(all.before(one.start, window), own.before(one.start, window));
            }
            sums += terms * terms.transpose();
        }
        Moments(sums)
    })
}

impl Moments {
    /// The number of values that are stored.
    pub const COUNT: usize = TERMS * (TERMS + 1) / 2;

    /// The lower triangle, by rows.
    pub fn values(&self) -> impl Iterator<Item = f64> {
        (0..TERMS).flat_map(move |row| (0..=row).map(move |column| self.0[(row, column)]))
    }

    /// The moments whose [`Moments::values`] these are.
    pub fn from_values(values: &[f64; Self::COUNT]) -> Self {
        Self(SMatrix::from_fn(|a, b| values[a.max(b) * (a.max(b) + 1) / 2 + a.min(b)]))
    }

    /// `known` coefficients, with those of three more terms fitted to what they leave.
    /// They are shrunk toward zero, since one day's least squares cost more than a small lead is worth.
    fn fitted(&self, first: usize, known: Coefficients) -> Option<Coefficients> {
        let products = self.0.fixed_view::<3, 3>(first, first).into_owned();
        let targets = (self.0.column(TARGET) - self.0 * known).fixed_rows::<3>(first).into_owned();
        // The windows of a symbol that seldom trades hold the same returns, so a ridge keeps them apart.
        let ridge = Matrix3::from_diagonal(&products.diagonal()) * 1e-6;
        let estimates = (products + ridge).cholesky()?.solve(&targets);
        // The target has about unit variance, so by chance each term explains about 1 of its sum of squares.
        let shrinkage = (1.0 - 3.0 / estimates.dot(&targets)).max(0.0);
        let mut all = known;
        all.fixed_rows_mut::<3>(first).copy_from(&(estimates * shrinkage));
        Some(all)
    }

    fn squared_error(&self, mut coefficients: Coefficients) -> f64 {
        coefficients[TARGET] = -1.0;
        coefficients.dot(&(self.0 * coefficients))
    }

    /// Scores an earlier day's coefficients on this day.
    ///
    /// The others' returns are fitted alone, and the own lags to what they leave. In one regression the
    /// others would help to tell a symbol's noise from its news, and so score well without any lead.
    pub fn score(&self, earlier: &Self) -> Option<Score> {
        let none = Coefficients::zeros();
        if self.squared_error(none) == 0.0 {
            return None;
        }
        let (own, lead) = (earlier.fitted(OWN, none)?, earlier.fitted(OTHERS, none)?);
        let saving = |with, without| 1.0 - self.squared_error(with) / self.squared_error(without);
        Some(Score {
            over_no_lead: saving(lead, none),
            over_own_lags: saving(earlier.fitted(OWN, lead)?, own),
        })
    }
}
