//! Covariances at leads and lags that assume no model of the prices.

pub mod de_jong_nijman;
pub mod hayashi_yoshida;
mod overlap_regression;
pub mod previous_tick;
pub mod regressors;
mod shifted;
#[cfg(test)]
mod tests;

use nalgebra::DMatrix;

use super::estimates::{Estimates, FitError, pairs};

/// Covariances by lag, in which the column leads, filled in one pair at a time.
struct Autocovariances(Vec<DMatrix<f64>>);

impl Autocovariances {
    fn unknown(size: usize, max_lag: usize) -> Self {
        Self(vec![DMatrix::repeat(size, size, f64::NAN); max_lag + 1])
    }

    /// `by_shift` is cov(first now, second k steps earlier) for k from −K to K.
    fn set(&mut self, first: usize, second: usize, by_shift: &[f64]) {
        let middle = by_shift.len() / 2;
        for (lag, matrix) in self.0.iter_mut().enumerate() {
            matrix[(second, first)] = by_shift[middle - lag];
            matrix[(first, second)] = by_shift[middle + lag];
        }
    }

    /// S₁ + 2S₂ + …
    fn weighted(&self) -> DMatrix<f64> {
        (0..)
            .zip(&self.0)
            .fold(self.0[0].map(|_| 0.0), |sum, (lag, matrix)| sum + matrix * f64::from(lag))
    }

    /// The sum over all lags, both ways.
    fn total(&self) -> DMatrix<f64> {
        let lagged = self.lagged();
        &self.0[0] + (&lagged + lagged.transpose())
    }

    /// The sum over the lags from 1 on.
    fn lagged(&self) -> DMatrix<f64> {
        self.0[1..].iter().fold(self.0[0].map(|_| 0.0), |sum, matrix| sum + matrix)
    }
}

/// Which pairs trade over a common stretch, given each series' first and last time.
/// The others are named; if that is all of them, there is nothing to fit.
fn overlapping(
    estimates: &mut Estimates,
    lives: &[(i64, i64)],
) -> Result<Vec<(usize, usize)>, FitError> {
    let overlap =
        |&(a, b): &(usize, usize)| lives[a].0.max(lives[b].0) < lives[a].1.min(lives[b].1);
    let (mut together, apart): (Vec<_>, Vec<_>) = pairs(lives.len()).partition(overlap);
    for &(first, second) in &apart {
        estimates.notes.push(format!(
            "{} and {} never overlap",
            estimates.symbols[first], estimates.symbols[second]
        ));
    }
    if together.is_empty() && !apart.is_empty() {
        return Err(FitError::Skipped(estimates.notes.join("; ")));
    }
    together.extend((0..lives.len()).map(|series| (series, series)));
    Ok(together)
}
