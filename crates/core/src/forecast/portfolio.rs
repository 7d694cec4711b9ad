//! A portfolio's risk under a forecast.

use nalgebra::DVector;
use statrs::distribution::{Continuous, ContinuousCDF, StudentsT};

use crate::factored::Factored;

/// The degrees of freedom of a portfolio's return over its forecast volatility.
const DEGREES: f64 = 6.0;

/// The losses at one confidence level, in units of the volatility.
#[derive(Clone, Copy, Debug)]
pub struct Tail {
    pub value_at_risk: f64,
    pub expected_shortfall: f64,
}

impl Tail {
    /// The tail of Student's t, scaled to unit variance. `level` lies between 0 and 1.
    pub fn at(level: f64) -> Self {
        let student = StudentsT::new(0.0, 1.0, DEGREES).expect("the degrees are positive");
        let scale = ((DEGREES - 2.0) / DEGREES).sqrt();
        let quantile = student.inverse_cdf(level);
        let beyond = (DEGREES + quantile * quantile) / (DEGREES - 1.0) * student.pdf(quantile);
        Self { value_at_risk: scale * quantile, expected_shortfall: scale * beyond / (1.0 - level) }
    }
}

/// Σ⁻¹ι / ι′Σ⁻¹ι; `None` if the matrix is not positive definite.
pub fn minimum_variance_weights(forecast: &Factored) -> Option<DVector<f64>> {
    let solved = forecast.solve(&DVector::repeat(forecast.size(), 1.0))?;
    Some(&solved / solved.sum()).filter(|weights| weights.sum().is_finite())
}

pub fn equal_weights(size: usize) -> DVector<f64> {
    DVector::repeat(size, (size as f64).recip())
}

/// A portfolio's volatility, and each symbol's Euler contribution to it. Some weight is not zero.
pub fn contributions(forecast: &Factored, weights: &DVector<f64>) -> (f64, DVector<f64>) {
    let parts = forecast.times(weights).component_mul(weights);
    let volatility = parts.sum().sqrt();
    (volatility, parts / volatility)
}

/// Each symbol's beta to the equal-weight portfolio.
pub fn betas(forecast: &Factored) -> DVector<f64> {
    let covariances = forecast.times(&equal_weights(forecast.size()));
    &covariances / covariances.mean()
}
