//! De Jong and Nijman's equation (18): covariances that depend on further regressors.
//!
//! Each regressor is a condition that was settled before either return of a product began, so it
//! is independent of that product's error. Its columns are the overlap counts of the rows in
//! which it holds, and its coefficients say how much larger each lag's covariance is then.

use leadlag_numerics::statistics::{chi_squared_tail, median};
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::overlap_regression::{NormalEquations, Regression, identified_inverse, wald};
use super::shifted::Return;
use crate::grid::{Grid, SECOND};
use crate::models::estimates::{Estimates, Test, elements};

/// How long the open and the close last.
const ENDS: i64 = 1800 * SECOND;
/// How far back the basket's recent returns reach.
const RECENT: i64 = 300 * SECOND;

/// A condition on which covariances may depend.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Regressor {
    /// The window's first 30 minutes.
    Open,
    /// The window's last 30 minutes.
    Close,
    /// The basket's squared returns of the last five minutes are above the day's median.
    Volatile,
    /// The basket has fallen over the last five minutes.
    Falling,
}

impl Regressor {
    /// The names of its effects on the covariance and on the net lead, and of its test.
    fn names(self) -> [&'static str; 3] {
        match self {
            Self::Open => ["covariance_if_open", "net_lead_if_open", "wald_open"],
            Self::Close => ["covariance_if_close", "net_lead_if_close", "wald_close"],
            Self::Volatile => ["covariance_if_volatile", "net_lead_if_volatile", "wald_volatile"],
            Self::Falling => ["covariance_if_falling", "net_lead_if_falling", "wald_falling"],
        }
    }

    /// Whether it holds in each cell.
    fn holds(self, grid: &Grid, returns: &[Vec<Return>]) -> Vec<bool> {
        let cells = 0..grid.cells;
        let ends = (ENDS / grid.step).max(1) as usize;
        match self {
            Self::Open => cells.map(|cell| cell < ends).collect(),
            Self::Close => cells.map(|cell| cell + ends >= grid.cells).collect(),
            Self::Falling => {
                recent(grid, returns, |value| value).iter().map(|sum| *sum < 0.0).collect()
            }
            Self::Volatile => {
                let sums = recent(grid, returns, |value| value * value);
                // A half day may not reach a pooled fit's window.
                let usual = if sums.is_empty() { 0.0 } else { median(&mut sums.clone()) };
                sums.iter().map(|sum| *sum > usual).collect()
            }
        }
    }
}

/// For each cell, the sum of a measure of the returns that ended shortly before it.
fn recent(grid: &Grid, returns: &[Vec<Return>], measure: fn(f64) -> f64) -> Vec<f64> {
    let mut before = vec![0.0; grid.cells + 1];
    for one in returns.iter().flatten() {
        before[one.end as usize + 1] += measure(one.value);
    }
    (1..before.len()).for_each(|cell| before[cell] += before[cell - 1]);
    let reach = (RECENT / grid.step).max(1) as usize;
    (0..grid.cells).map(|cell| before[cell] - before[cell.saturating_sub(reach)]).collect()
}

/// For each regressor, the cells of a day in which it holds.
pub(super) struct Conditions(Vec<Vec<bool>>);

impl Conditions {
    pub fn new(regressors: &[Regressor], grid: &Grid, returns: &[Vec<Return>]) -> Self {
        Self(regressors.iter().map(|regressor| regressor.holds(grid, returns)).collect())
    }

    /// Whether a row enters a block of columns. Block 0 takes all, and then each regressor has one.
    fn hold(&self, block: usize, regression: &Regression<'_>, first: usize, second: usize) -> bool {
        let began = regression.first[first].start.min(regression.second[second].start);
        block == 0 || self.0[block - 1][began as usize]
    }
}

/// One pair's regression, with a block of all lags for each regressor after the usual one.
pub(super) struct Interactions {
    blocks: usize,
    /// The number of lags in a block.
    width: usize,
    gram: DMatrix<f64>,
    moments: DVector<f64>,
    /// (X′X)⁻¹, once it is solved and if it is identified.
    inverse: Option<DMatrix<f64>>,
    /// The middle of the sandwich estimator, X′ E(ee′) X.
    errors: DMatrix<f64>,
}

impl Interactions {
    pub fn new(regressors: usize, max_lag: usize) -> Self {
        let blocks = regressors + 1;
        let width = 2 * max_lag + 1;
        let gram = DMatrix::zeros(blocks * width, blocks * width);
        let moments = DVector::zeros(blocks * width);
        Self { blocks, width, errors: gram.clone(), gram, moments, inverse: None }
    }

    pub fn accumulate(&mut self, regression: &Regression<'_>, conditions: &Conditions) {
        let width = self.width;
        for (row, column) in elements(self.blocks).filter(|(row, column)| row <= column) {
            let mut normal = NormalEquations::zeros(regression.max_lag);
            regression.accumulate_where(&mut normal, |first, second| {
                [row, column].iter().all(|block| conditions.hold(*block, regression, first, second))
            });
            add_block(&mut self.gram, (row, column), width, &normal.gram);
            if row == column {
                let mut moments = self.moments.rows_mut(row * width, width);
                moments += normal.moments.rows(0, width);
            }
        }
    }

    pub fn solve(&mut self) {
        self.inverse = identified_inverse(self.gram.clone());
    }

    /// Adds a day to White's covariance, the paper's equation (14), with returns up to `window` lags apart.
    pub fn add_errors(
        &mut self,
        regression: &Regression<'_>,
        conditions: &Conditions,
        window: usize,
    ) {
        let Some(inverse) = &self.inverse else { return };
        let coefficients = inverse * &self.moments;
        // A pair's spread has a column of zeros.
        let weights = |block: &[f64]| regression.weights(&[block, &[0.0]].concat());
        let weights: Vec<_> = coefficients.as_slice().chunks(self.width).map(weights).collect();
        let mut residuals = vec![Vec::new(); self.blocks];
        for (first, near) in regression.band().into_iter().enumerate() {
            for second in near {
                let holds = |block: usize| conditions.hold(block, regression, first, second);
                let expected = (0..self.blocks)
                    .filter(|block| holds(*block))
                    .map(|block| regression.expected(first, second, &weights[block]));
                let product = regression.first[first].value * regression.second[second].value;
                let residual = product - expected.sum::<f64>();
                for (block, residuals) in residuals.iter_mut().enumerate() {
                    residuals.push(if holds(block) { residual } else { 0.0 });
                }
            }
        }
        for (row, column) in elements(self.blocks).filter(|(row, column)| row <= column) {
            let mut sum = DMatrix::zeros(self.width + 1, self.width + 1);
            regression.accumulate_errors(window, &mut sum, |[.., one], [.., other]| {
                residuals[column][one] * residuals[row][other]
            });
            add_block(&mut self.errors, (row, column), self.width, &sum);
        }
    }

    /// Adds each regressor's effects, over `scale`, and the test that it has none.
    pub fn describe(
        &self,
        estimates: &mut Estimates,
        regressors: &[Regressor],
        (first, second): (usize, usize),
        scale: f64,
    ) {
        let Some(inverse) = &self.inverse else {
            return estimates.notes.push(format!(
                "no effects of the `regressors` for {}/{}: one of them always holds or hardly ever, or prices are too few",
                estimates.symbols[first], estimates.symbols[second]
            ));
        };
        let coefficients = inverse * &self.moments;
        let covariance = (inverse * &self.errors * inverse).symmetric_part();
        for (block, regressor) in (1..).zip(regressors) {
            let [of_covariance, of_lead, of_test] = regressor.names();
            let columns = block * self.width..(block + 1) * self.width;
            let middle = columns.start + self.width / 2;
            let sum = |weight: &dyn Fn(usize) -> f64| {
                let weight =
                    |column, _| if columns.contains(&column) { weight(column) } else { 0.0 };
                let weights = DVector::from_fn(coefficients.len(), weight) / scale;
                (weights.dot(&coefficients), weights.dot(&(&covariance * &weights)).sqrt())
            };
            let (total, total_error) = sum(&|_| 1.0);
            // The second series leads in the columns after the middle.
            let (lead, lead_error) = sum(&|column| f64::from(column.cmp(&middle) as i8));
            for (element, sign) in [((first, second), 1.0), ((second, first), -1.0)] {
                estimates.add(of_covariance, Some(element), total).std_error = total_error;
                estimates.add(of_lead, Some(element), sign * lead).std_error = lead_error;
            }
            let statistic = wald(&coefficients, &covariance, columns);
            estimates.tests.push(Test {
                name: of_test,
                pair: Some((first, second)),
                statistic,
                degrees_of_freedom: self.width,
                p_value: chi_squared_tail(statistic, self.width),
            });
        }
    }
}

/// Adds the first `width` rows and columns of `block` to a symmetric matrix of such blocks.
fn add_block(
    matrix: &mut DMatrix<f64>,
    (row, column): (usize, usize),
    width: usize,
    block: &DMatrix<f64>,
) {
    for (down, across) in elements(width) {
        matrix[(row * width + down, column * width + across)] += block[(down, across)];
        if row != column {
            matrix[(column * width + across, row * width + down)] += block[(down, across)];
        }
    }
}
