//! Forecasts from arrays in memory.

use leadlag_numerics::linear::{Cholesky, correlations};
use nalgebra::{DMatrix, DVector};

use super::{Day, Forecaster, Timing, gain};
use crate::error::{Error, Result};
use crate::factored::Factored;

/// How far a correlation matrix may be from symmetric and positive semidefinite, as after rounding.
const TOLERANCE: f64 = 1e-5;
/// The half-life of the matrices' level over their forecasts', and the days that its prior is worth.
const LEVEL_MEMORY: (f64, usize) = (120.0, 20);

/// Forecasts each next day's covariance from daily matrices, as a pipeline does.
///
/// `covariances` holds T matrices of `symbols` × `symbols` numbers, one after another, and `returns`
/// T rows of close-to-close log returns. Matrix t of the result is the forecast for day t + 1, and
/// uses nothing after day t. With `returns` it is for those returns, night included. Without them
/// it is for the next matrix itself.
///
/// NaN marks a missing return, and a NaN variance a symbol that a day's matrix lacks. The forecasts
/// are NaN until the first day that has a matrix, and positive definite from then on.
///
/// # Errors
///
/// If the lengths do not fit, or a matrix is not symmetric and positive semidefinite.
pub fn forecast(symbols: usize, covariances: &[f64], returns: Option<&[f64]>) -> Result<Vec<f64>> {
    let elements = symbols.saturating_mul(symbols);
    if symbols == 0 || !covariances.len().is_multiple_of(elements) {
        let count = covariances.len();
        return Err(Error::usage(format!("{count} numbers are not matrices of {symbols} symbols")));
    }
    let days = covariances.len() / elements;
    if returns.is_some_and(|returns| returns.len() != days * symbols) {
        return Err(Error::usage(format!("the returns must be {days} rows of {symbols}")));
    }
    let missing = vec![f64::NAN; symbols];
    let closed_share = if returns.is_some() { Timing::REGULAR.closed_share } else { 0.0 };
    let mut forecaster = Forecaster::default();
    let mut forecasts = Vec::with_capacity(covariances.len());
    let mut level = Level { ratio: 1.0, days: 0, expected: missing.clone() };
    for (index, matrix) in covariances.chunks(elements).enumerate() {
        let row = returns.map_or(&missing[..], |returns| &returns[index * symbols..][..symbols]);
        let matrix = DMatrix::from_column_slice(symbols, symbols, matrix);
        let present: Vec<usize> = (0..symbols).filter(|&row| matrix[(row, row)] > 0.0).collect();
        let covariance = matrix.select_rows(&present).select_columns(&present);
        check(row, &matrix.diagonal(), &covariance)
            .map_err(|problem| Error::input(format!("day {index}, from 0: {problem}")))?;
        let day = Day {
            symbols: (0..symbols).map(|symbol| symbol.to_string()).collect(),
            covariance: Factored::whole(covariance),
            rows: (0..symbols).map(|symbol| present.binary_search(&symbol).ok()).collect(),
            close_to_close: row.to_vec(),
            overnight: missing.clone(),
            timing: Timing { closed_share, ..Timing::REGULAR },
        };
        let Some(forecast) = forecaster.update(&day)? else {
            forecasts.resize(forecasts.len() + elements, f64::NAN);
            continue;
        };
        let mut forecast = forecast.covariance.dense();
        if returns.is_none() {
            level.correct(&matrix, &mut forecast);
        }
        forecasts.extend(&forecast);
    }
    Ok(forecasts)
}

/// Forecasts of log variances are too low on average. Returns correct that, and without them this does.
struct Level {
    ratio: f64,
    days: usize,
    /// The last forecast's variances, before the correction.
    expected: Vec<f64>,
}

impl Level {
    fn correct(&mut self, today: &DMatrix<f64>, forecast: &mut DMatrix<f64>) {
        let ratios = self.expected.iter().enumerate().map(|(i, expected)| today[(i, i)] / expected);
        let ratios: Vec<f64> = ratios.filter(|ratio| *ratio > 0.0).collect();
        if !ratios.is_empty() {
            let shown =
                ratios.iter().map(|ratio| ratio.min(16.0)).sum::<f64>() / ratios.len() as f64;
            self.days += 1;
            self.ratio += gain(LEVEL_MEMORY.0, self.days + LEVEL_MEMORY.1) * (shown - self.ratio);
        }
        self.expected = forecast.diagonal().as_slice().to_vec();
        *forecast *= self.ratio;
    }
}

/// `matrix` is the day's, without the symbols that have no variance.
fn check(
    returns: &[f64],
    variances: &DVector<f64>,
    matrix: &DMatrix<f64>,
) -> Result<(), &'static str> {
    if returns.iter().any(|value| value.is_infinite()) {
        return Err("a return is infinite; write NaN for a missing one");
    } else if variances.iter().any(|variance| *variance < 0.0) {
        return Err("a variance is negative; write NaN for a missing one");
    }
    if !matrix.sum().is_finite() {
        return Err("a covariance is not finite; to leave a symbol out, make its variance NaN");
    }
    let mut matrix = correlations(matrix);
    if (&matrix - matrix.transpose()).iter().any(|difference| difference.abs() > TOLERANCE) {
        return Err("the matrix is not symmetric; give both triangles");
    }
    matrix.fill_diagonal(1.0 + TOLERANCE);
    match matrix.is_empty() || Cholesky::new(matrix).is_some() {
        true => Ok(()),
        false => {
            Err("the matrix is not positive semidefinite; clip its negative eigenvalues first")
        }
    }
}
