//! The model that the filter runs.

use nalgebra::{DMatrix, DVector};

/// The model's matrices, per step, in the units of the scheduled prices.
#[derive(Clone, Debug)]
pub struct System {
    /// F, in which the column leads the row. `None` is the local level model.
    pub lead_lag: Option<DMatrix<f64>>,
    /// Σ, which may be singular.
    pub efficient_covariance: DMatrix<f64>,
    /// The diagonal of H.
    pub noise_variance: DVector<f64>,
    /// δ, half of each series' spread: an observed price is δ times its side above X + ε.
    pub bounce: Option<DVector<f64>>,
}

impl System {
    pub(super) fn is_finite(&self) -> bool {
        let lead_lag = self.lead_lag.as_ref().map_or(0.0, DMatrix::sum);
        (self.efficient_covariance.sum() + self.noise_variance.sum() + lead_lag).is_finite()
    }
}

/// A log-likelihood and its derivatives.
#[derive(Clone, Debug)]
pub struct Score {
    pub log_likelihood: f64,
    /// The derivative with respect to each element of each matrix. The one for Σ is symmetric.
    pub gradient: System,
}
