//! De Jong and Nijman's regression of products of returns on overlap counts.
//!
//! Row (i, j) is the product of the first series' ith return and the second's jth. Its
//! regressor for lag k counts the cells that the two share once the second is moved k
//! later. Rows are computed when they are needed and never stored.
//!
//! Over the lags that count is a trapezoid, which is a constant and four ramps. Sums are taken
//! in those *terms*, so a row costs the same however wide it is, and become lags at the end.

use std::ops::Range;

use leadlag_numerics::linear::{Cholesky, correlations};
use nalgebra::{DMatrix, DVector};

use super::shifted::Return;

/// Two series' returns, in cells.
pub struct Regression<'a> {
    pub first: &'a [Return],
    pub second: &'a [Return],
    pub max_lag: usize,
    /// What multiplies δ², the squared half-spread, in the last column.
    pub bounce: Bounce<'a>,
}

/// The regressor for the spread; it applies to a series with itself.
#[derive(Clone, Copy)]
pub enum Bounce<'a> {
    None,
    Roll,
    /// The change of side over each return.
    Sides(&'a [f64]),
}

/// X′X and X′y. Columns are lags −K to K, then the spread.
#[derive(Clone)]
pub struct NormalEquations {
    pub gram: DMatrix<f64>,
    pub moments: DVector<f64>,
    /// The plain sum of y, and the cells that its rows share at lag 0.
    pub products: f64,
    pub shared_cells: f64,
}

impl NormalEquations {
    pub fn zeros(max_lag: usize) -> Self {
        Self {
            gram: DMatrix::zeros(2 * max_lag + 2, 2 * max_lag + 2),
            moments: DVector::zeros(2 * max_lag + 2),
            products: 0.0,
            shared_cells: 0.0,
        }
    }

    /// The sum of the covariances at all lags, for one cell.
    ///
    /// The sum of the coefficients would take a return's variance to grow with its gap. Real
    /// trades come when the price moves, so long gaps are quiet, and least squares weights
    /// them most. Here every row counts once, and each lag is covered once whatever the gaps.
    pub fn long_run_covariance(&self) -> f64 {
        self.products / self.shared_cells
    }
}

/// The inverse of an X′X; `None` if its columns are not identified.
pub fn identified_inverse(gram: DMatrix<f64>) -> Option<DMatrix<f64>> {
    let scaled = correlations(&gram);
    let identified = scaled.sum().is_finite() && scaled.symmetric_eigenvalues().min() > 1e-12;
    identified.then(|| Some(gram.cholesky()?.inverse()))?
}

/// Wald's statistic that some coefficients are all zero; NaN if their covariance is not positive definite.
pub fn wald(coefficients: &DVector<f64>, covariance: &DMatrix<f64>, tested: Range<usize>) -> f64 {
    let values: DVector<f64> = coefficients.rows_range(tested.clone()).into();
    let factor = Cholesky::new(covariance.view_range(tested.clone(), tested).into());
    factor.map_or(f64::NAN, |factor| factor.solve(&values).dot(&values))
}

/// For each of `these`, the returns of `other` that overlap it at some lag up to `reach`.
pub fn neighbours(these: &[Return], other: &[Return], reach: usize) -> Vec<Range<usize>> {
    let reach = reach as i64;
    let mut range = 0..0;
    let near = |one: &Return| {
        range.start +=
            other[range.start..].iter().take_while(|other| other.end + reach <= one.start).count();
        range.end +=
            other[range.end..].iter().take_while(|other| other.start - reach < one.end).count();
        range.clone()
    };
    these.iter().map(near).collect()
}

/// One row's regressors, as (term, factor): the constant, four ramps and the spread's.
struct Regressors([(usize, f64); 6]);

impl Regressors {
    /// `target += scale · x`
    #[inline(always)]
    fn add_to(&self, target: &mut [f64], scale: f64) {
        self.0.iter().for_each(|&(term, factor)| target[term] += scale * factor);
    }

    /// Each of `matrix`'s columns in which x has a term, with the factor.
    #[inline(always)]
    fn for_columns(&self, matrix: &mut DMatrix<f64>, mut add: impl FnMut(&mut [f64], f64)) {
        let length = matrix.nrows();
        for &(term, factor) in self.0.iter().filter(|term| term.1 != 0.0) {
            add(&mut matrix.as_mut_slice()[term * length..][..length], factor);
        }
    }
}

/// Coefficients, as the weights of the terms.
pub struct Weights(DVector<f64>);

impl Regression<'_> {
    /// Terms 0 to 2K are the ramps that start at those columns; then come 1 and the spread.
    #[inline(always)]
    fn row(&self, first: usize, second: usize) -> Regressors {
        let one = self.first[first];
        let other = self.second[second];
        let max_lag = self.max_lag as i64;
        let rise = one.start - other.end + max_lag;
        let fall = one.end - other.start + max_lag;
        let height = (one.end - one.start).min(other.end - other.start);
        let bounce = match self.bounce {
            Bounce::None => 0.0,
            Bounce::Roll => [2.0, -1.0, 0.0][first.abs_diff(second).min(2)],
            Bounce::Sides(changes) => changes[first] * changes[second],
        };
        let ramp = |start: i64, sign| (start.max(0).min(2 * max_lag) as usize, sign);
        Regressors([
            (2 * self.max_lag + 1, (-rise).min(fall).min(height).max(0) as f64),
            ramp(rise, 1.0),
            ramp(rise + height, -1.0),
            ramp(fall - height, -1.0),
            ramp(fall, 1.0),
            (2 * self.max_lag + 2, bounce),
        ])
    }

    /// Each term's regressors, as a column.
    fn terms(&self) -> DMatrix<f64> {
        let spread = 2 * self.max_lag + 1;
        DMatrix::from_fn(spread + 1, spread + 2, |column, term| match term {
            _ if column == spread => f64::from(term > spread),
            _ if term == spread => 1.0,
            _ => column.saturating_sub(term) as f64,
        })
    }

    pub fn weights(&self, coefficients: &[f64]) -> Weights {
        Weights(self.terms().tr_mul(&DVector::from_column_slice(coefficients)))
    }

    /// The rows in use. Neighbouring returns always are, since they tell the spread.
    pub fn band(&self) -> Vec<Range<usize>> {
        let reach =
            if matches!(self.bounce, Bounce::None) { self.max_lag } else { self.max_lag.max(1) };
        neighbours(self.first, self.second, reach)
    }

    /// The expected product of two returns.
    pub fn expected(&self, first: usize, second: usize, weights: &Weights) -> f64 {
        self.row(first, second).0.iter().map(|&(term, factor)| factor * weights.0[term]).sum()
    }

    /// Adds these returns to the normal equations, in one merge.
    pub fn accumulate(&self, normal: &mut NormalEquations) {
        self.accumulate_where(normal, |_, _| true);
    }

    /// Adds the rows (i, j) for which `keep` holds.
    pub fn accumulate_where(
        &self,
        normal: &mut NormalEquations,
        keep: impl Fn(usize, usize) -> bool,
    ) {
        let terms = self.terms();
        let count = terms.ncols();
        let mut gram = DMatrix::zeros(count, count);
        let mut moments = DVector::zeros(count);
        for (first, near) in self.band().into_iter().enumerate() {
            for second in near.filter(|second| keep(first, *second)) {
                let row = self.row(first, second);
                let one = self.first[first];
                let other = self.second[second];
                row.add_to(moments.as_mut_slice(), one.value * other.value);
                normal.products += one.value * other.value;
                normal.shared_cells +=
                    (one.end.min(other.end) - one.start.max(other.start)).max(0) as f64;
                row.for_columns(&mut gram, |column, factor| row.add_to(column, factor));
            }
        }
        normal.moments += &terms * moments;
        normal.gram += &terms * gram * terms.transpose();
    }

    /// Adds Σ x x̃′ w to `sum`, over the pairs of rows whose errors can be correlated when
    /// returns are at most `window` lags apart. `weight` gives w from both rows' (i, j, row index).
    pub fn accumulate_errors(
        &self,
        window: usize,
        sum: &mut DMatrix<f64>,
        weight: impl Fn([usize; 3], [usize; 3]) -> f64,
    ) {
        let band = self.band();
        let terms = self.terms();
        let starts: Vec<usize> = band
            .iter()
            .scan(0, |next, near| Some(std::mem::replace(next, *next + near.len())))
            .collect();
        let near = |these, other| neighbours(these, other, window);
        let firsts = near(self.first, self.first);
        let seconds = near(self.second, self.second);
        let across = near(self.first, self.second);
        let back = near(self.second, self.first);
        let locate = |first: usize, second: usize| {
            [first, second, starts[first] + second - band[first].start]
        };
        let mut total = vec![0.0; terms.ncols()];
        let mut in_terms = DMatrix::zeros(terms.ncols(), terms.ncols());
        for (first, second) in band
            .iter()
            .enumerate()
            .flat_map(|(first, near)| near.clone().map(move |second| (first, second)))
        {
            let straight = (&firsts[first], &seconds[second]);
            let crossed = (&back[second], &across[first]);
            for (is_crossed, (others, other_seconds)) in [(false, straight), (true, crossed)] {
                for other in others.clone() {
                    for other_second in other_seconds.start.max(band[other].start)
                        ..other_seconds.end.min(band[other].end)
                    {
                        if !(is_crossed
                            && straight.0.contains(&other)
                            && straight.1.contains(&other_second))
                        {
                            let weight = weight(locate(first, second), locate(other, other_second));
                            self.row(other, other_second).add_to(&mut total, weight);
                        }
                    }
                }
            }
            self.row(first, second).for_columns(&mut in_terms, |column, factor| {
                column.iter_mut().zip(&total).for_each(|(sum, term)| *sum += factor * term);
            });
            total.fill(0.0);
        }
        *sum += &terms * in_terms * terms.transpose();
    }

    /// Each row's residual, in the order of the rows.
    pub fn residuals(&self, coefficients: &[f64]) -> Vec<f64> {
        let weights = self.weights(coefficients);
        let residual = |first: usize, second: usize| {
            self.first[first].value * self.second[second].value
                - self.expected(first, second, &weights)
        };
        self.band()
            .into_iter()
            .enumerate()
            .flat_map(|(first, near)| near.map(move |second| residual(first, second)))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use leadlag_numerics::Random;
    use leadlag_testing::{assert_close, seeded};
    use proptest::prelude::*;

    use super::*;
    use crate::models::model_free::shifted::returns;

    fn series(random: &mut Random, missing: f64) -> Vec<Return> {
        let prices: Vec<_> =
            (0..40).map(|cell| (cell, random.normal(), random.uniform())).collect();
        returns(prices.iter().filter(|price| price.2 > missing).map(|price| (price.0, price.1)))
    }

    /// The paper's (4), counted cell by cell.
    fn count(a: Return, b: Return, lag: i64) -> f64 {
        (a.start + 1..=a.end).filter(|cell| (b.start + 1..=b.end).contains(&(cell - lag))).count()
            as f64
    }

    proptest! {
        #![proptest_config(seeded(32))]

        #[test]
        fn one_merge_equals_the_whole_design_matrix(
            seed in any::<u64>(), missing in 0.0..0.8, max_lag in 0i64..6, window in 0i64..3, with_itself in any::<bool>(),
        ) {
            let mut random = Random::new(seed, 0);
            let first = series(&mut random, missing);
            let second = if with_itself { first.clone() } else { series(&mut random, missing) };
            let bounce = if with_itself { Bounce::Roll } else { Bounce::None };
            let regression = Regression { first: &first, second: &second, max_lag: max_lag as usize, bounce };
            let rows: Vec<_> = (0..first.len()).flat_map(|i| (0..second.len()).map(move |j| (i, j))).collect();
            let width = 2 * max_lag as usize + 2;
            let design = DMatrix::from_fn(rows.len(), width, |row, column| match rows[row] {
                (i, j) if column + 1 < width => count(first[i], second[j], column as i64 - max_lag),
                (i, j) => f64::from(with_itself) * (2.0 * f64::from(i == j) - f64::from(i.abs_diff(j) == 1)),
            });
            let products = DVector::from_fn(rows.len(), |row, _| first[rows[row].0].value * second[rows[row].1].value);
            let mut normal = NormalEquations::zeros(max_lag as usize);
            regression.accumulate(&mut normal);
            assert_close((normal.gram - design.tr_mul(&design)).amax(), 0.0, 1e-9);
            assert_close((normal.moments - design.tr_mul(&products)).amax(), 0.0, 1e-9);

            let coefficients = DVector::from_fn(width, |_, _| random.normal());
            let errors = products - &design * &coefficients;
            let near = |a, b| (-window..=window).any(|lag| count(a, b, lag) > 0.0);
            let used: Vec<usize> = (0..rows.len()).filter(|&row| design.row(row).amax() > 0.0).collect();
            let mut expected = DMatrix::zeros(width, width);
            for (&row, &other) in used.iter().flat_map(|row| used.iter().map(move |other| (row, other))) {
                let [p, q, g, h] = [first[rows[row].0], second[rows[row].1], first[rows[other].0], second[rows[other].1]];
                if (near(p, g) && near(q, h)) || (near(p, h) && near(q, g)) {
                    expected += design.row(row).tr_mul(&design.row(other)) * (errors[row] * errors[other]);
                }
            }
            let residuals = regression.residuals(coefficients.as_slice());
            let mut found = DMatrix::zeros(width, width);
            regression.accumulate_errors(window as usize, &mut found, |a, b| residuals[a[2]] * residuals[b[2]]);
            assert_close((found - &expected).amax(), 0.0, 1e-9 * (1.0 + expected.amax()));
        }
    }
}
