//! How a friction bends a variance across frequencies, and the weighing of rival curves.

use nalgebra::{DMatrix, DVector};
use statrs::function::gamma::digamma;

/// How much of a friction that fades over `seconds` is felt at each frequency: none at zero,
/// and all of it in the fastest waves.
pub fn onset(frequencies: &DVector<f64>, seconds: f64) -> DVector<f64> {
    frequencies.map(|frequency| {
        let square = (frequency * seconds).powi(2);
        square / (1.0 + square)
    })
}

/// `count` values from `low` to `high` with equal ratios.
pub fn geometric(low: f64, high: f64, count: usize) -> Vec<f64> {
    (0..count).map(|place| low * (high / low).powf(place as f64 / (count - 1) as f64)).collect()
}

/// The covariance of a curve that frictions with any of these times bend by one unit in all.
pub fn drift(frequencies: &DVector<f64>, times: &[f64]) -> DMatrix<f64> {
    let onsets: Vec<_> = times.iter().map(|&seconds| onset(frequencies, seconds)).collect();
    let onsets = DMatrix::from_columns(&onsets);
    &onsets * onsets.transpose() / times.len() as f64
}

/// The same for the bounce and stale prices, which every market has.
pub fn fast_drift(frequencies: &DVector<f64>, staleness: f64) -> DMatrix<f64> {
    let first = onset(frequencies, fast_seconds(staleness));
    let second = first.component_mul(&first);
    &first * first.transpose() + &second * second.transpose()
}

/// How long the bounce and stale prices last: no less than a lag or two of adjustment.
pub fn fast_seconds(staleness: f64) -> f64 {
    (0.7 * staleness).hypot(2.0)
}

/// The mean of the log of a variance estimated on `degrees` degrees of freedom, less the true log.
pub fn log_bias(degrees: f64) -> f64 {
    digamma(degrees / 2.0) - (degrees / 2.0).ln()
}

/// That log's variance: the trigamma function of half the degrees, by its series.
pub fn log_variance(degrees: f64) -> f64 {
    let half = degrees / 2.0;
    let next = half + 1.0;
    half.powi(-2) + next.recip() + 0.5 * next.powi(-2) + next.powi(-3) / 6.0
}

/// A normal distribution with mean zero.
pub struct Normal {
    pub precision: DMatrix<f64>,
    /// The log density at zero, without its constant.
    pub log_peak: f64,
}

impl Normal {
    pub fn new(covariance: DMatrix<f64>) -> Option<Self> {
        let factor = covariance.cholesky()?;
        Some(Self { log_peak: -0.5 * factor.ln_determinant(), precision: factor.inverse() })
    }

    /// The log density of each column.
    pub fn log_densities(&self, values: &DMatrix<f64>) -> Vec<f64> {
        let squares = (&self.precision * values).component_mul(values).row_sum();
        squares.iter().map(|square| self.log_peak - 0.5 * square).collect()
    }
}

/// Turns log weights into shares, and gives the log of their total.
pub fn normalise(weights: &mut [f64]) -> f64 {
    let largest = weights.iter().copied().fold(f64::MIN, f64::max);
    weights.iter_mut().for_each(|weight| *weight = (*weight - largest).exp());
    let total: f64 = weights.iter().sum();
    weights.iter_mut().for_each(|weight| *weight /= total);
    largest + total.ln()
}

/// The mean of rival estimates, each with its log weight, and the log of the total weight.
pub fn average(rivals: Vec<(f64, DVector<f64>)>) -> (DVector<f64>, f64) {
    let (mut weights, estimates): (Vec<_>, Vec<_>) = rivals.into_iter().unzip();
    let log_total = normalise(&mut weights);
    (DMatrix::from_columns(&estimates) * DVector::from_vec(weights), log_total)
}
