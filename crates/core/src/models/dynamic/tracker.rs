//! Runs a filter of time-varying covariances over a day.

use leadlag_numerics::linear::correlations;
use nalgebra::{DMatrix, DVector};

use crate::grid::{Grid, SECOND};
use crate::models::estimates::{Estimates, FitError, IntradayValue, Status, pairs};
use crate::models::model::{BadKey, require};
use crate::models::state_space::{BASIS_POINTS, in_log_prices};
use crate::span::Span;

const EIGENVALUES: [&str; 5] =
    ["eigenvalue_1", "eigenvalue_2", "eigenvalue_3", "eigenvalue_4", "eigenvalue_5"];

/// A filter that is at the start of a cell, and knows only the cells before.
pub trait Tracker {
    /// Takes the next cell in and returns its log-likelihood; `None` if the filter diverged.
    fn advance(&mut self) -> Option<f64>;

    /// The covariance of one step's returns.
    fn covariance(&self) -> DMatrix<f64>;

    fn noise_variance(&self) -> Option<DVector<f64>> {
        None
    }
}

/// Each cell's log-likelihood.
pub fn terms(mut tracker: impl Tracker, cells: usize) -> Result<Vec<f64>, FitError> {
    leadlag_numerics::checkpoint::checkpoint();
    (0..cells).map(|cell| tracker.advance().ok_or(FitError::Diverged(cell))).collect()
}

/// The covariance at the start of each of `cells`, which do not decrease.
pub fn forecast(mut tracker: impl Tracker, cells: &[usize]) -> Result<Vec<DMatrix<f64>>, FitError> {
    let mut reached = 0;
    let at = |&wanted: &usize| {
        for cell in std::mem::replace(&mut reached, wanted)..wanted {
            tracker.advance().ok_or(FitError::Diverged(cell))?;
        }
        Ok(tracker.covariance())
    };
    cells.iter().map(at).collect()
}

/// The path, the integrated covariance, and the log-likelihood of `returns` returns.
pub fn report(
    tracker: &mut impl Tracker,
    grid: &Grid,
    every: Span,
    returns: usize,
) -> Result<Estimates, FitError> {
    let stride = (every.0 / grid.step).max(1) as usize;
    let mut estimates = Estimates::new(grid);
    let mut integrated = DMatrix::zeros(grid.size(), grid.size());
    let mut log_likelihood = 0.0;
    for cell in 0..grid.cells {
        let covariance = tracker.covariance() / BASIS_POINTS.powi(2);
        if cell % stride == 0 {
            record(&mut estimates.intraday, cell, &covariance, tracker.noise_variance())?;
        }
        integrated += covariance;
        log_likelihood += tracker.advance().ok_or(FitError::Diverged(cell))?;
    }
    estimates.set_covariance(integrated);
    estimates.log_likelihood = Some(in_log_prices(log_likelihood, returns));
    Ok(estimates)
}

fn record(
    rows: &mut Vec<IntradayValue>,
    cell: usize,
    covariance: &DMatrix<f64>,
    noise: Option<DVector<f64>>,
) -> Result<(), FitError> {
    let correlations = correlations(covariance);
    if !correlations.sum().is_finite() {
        return Err(FitError::Diverged(cell));
    }
    let mut add = |quantity, first, second, value| {
        rows.push(IntradayValue { cell, quantity, first, second, value })
    };
    for (series, variance) in covariance.diagonal().iter().enumerate() {
        add("variance", Some(series), None, *variance);
    }
    for (series, variance) in noise.iter().flatten().enumerate() {
        add("noise_variance", Some(series), None, variance / BASIS_POINTS.powi(2));
    }
    for (first, second) in pairs(covariance.nrows()) {
        add("correlation", Some(first), Some(second), correlations[(first, second)]);
    }
    let mut eigenvalues: Vec<f64> = correlations.symmetric_eigenvalues().data.into();
    eigenvalues.sort_by(|a, b| b.total_cmp(a));
    EIGENVALUES.into_iter().zip(eigenvalues).for_each(|(name, value)| add(name, None, None, value));
    Ok(())
}

/// Records how the search for the static parameters went.
pub fn conclude(estimates: &mut Estimates, converged: bool, passes: usize, parameter_count: usize) {
    estimates.status = Status::of(converged);
    estimates.passes = Some(passes);
    estimates.parameter_count = Some(parameter_count);
    if !converged {
        estimates
            .notes
            .push("the search for the static parameters stopped short of a maximum".to_owned());
    }
}

pub fn check_every(every: Span, step: i64) -> Result<(), BadKey> {
    require(every.0 % step == 0 || every.0 < step, "every", "a multiple of `step`")
}

/// The number of cells from which the initial state is estimated: 15 minutes, and more until each
/// series has moved often enough. It is at least `fewest`.
pub fn opening_cells(grid: &Grid, fewest: usize) -> usize {
    const MOVES: usize = 20;
    let enough = grid.series.iter().map(|series| {
        let mut moves = (1..series.cells.len())
            .filter(|&index| series.log_prices[index] != series.log_prices[index - 1]);
        moves.nth(MOVES - 1).map_or(grid.cells, |index| series.cells[index] as usize + 1)
    });
    enough.fold(fewest.max((900 * SECOND / grid.step) as usize), usize::max).min(grid.cells)
}
