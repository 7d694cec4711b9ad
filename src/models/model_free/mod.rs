//! Covariances at leads and lags that assume no model of the prices.

pub mod de_jong_nijman;
pub mod hayashi_yoshida;
mod overlap_regression;
pub mod previous_tick;
mod shifted;

use nalgebra::DMatrix;

use super::estimates::{Estimates, Unfit, pairs};
use crate::numeric::linear::correlations;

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

    /// Adds `net_lead`, and returns the sum over all leads and lags.
    fn add_net_lead(&self, estimates: &mut Estimates) -> DMatrix<f64> {
        let size = self.0[0].nrows();
        let lagged =
            self.0[1..].iter().fold(DMatrix::zeros(size, size), |sum, matrix| sum + matrix);
        let long_run = &self.0[0] + (&lagged + lagged.transpose());
        estimates.add_net_lead(&lagged, &long_run);
        long_run
    }
}

/// Which pairs trade over a common stretch, given each series' first and last time.
/// The others are named; if that is all of them, there is nothing to fit.
fn overlapping(
    estimates: &mut Estimates,
    lives: &[(i64, i64)],
) -> Result<Vec<(usize, usize)>, Unfit> {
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
        return Err(Unfit::Skipped(estimates.notes.join("; ")));
    }
    together.extend((0..lives.len()).map(|series| (series, series)));
    Ok(together)
}

/// Sets the covariance, and flags it if a risk system could not use it.
fn set_checked_covariance(estimates: &mut Estimates, covariance: DMatrix<f64>) {
    for (name, _) in estimates
        .symbols
        .iter()
        .zip(&covariance.diagonal())
        .filter(|(_, variance)| **variance <= 0.0)
    {
        estimates
            .notes
            .push(format!("the variance of {name} is not positive, so it has no correlations"));
    }
    let correlations = correlations(&covariance);
    let smallest = if correlations.sum().is_finite() {
        correlations.symmetric_eigenvalues().min()
    } else {
        f64::NAN
    };
    if smallest < -1e-12 || covariance.diagonal().min() < 0.0 {
        estimates.notes.push("the covariance matrix is not positive semi-definite".to_owned());
    }
    estimates.diagnose("smallest_eigenvalue", None, smallest);
    estimates.set_covariance(covariance);
}
