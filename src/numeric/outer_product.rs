//! Maximum likelihood for a few parameters without an analytic gradient.
//!
//! One forward difference a parameter gives the score of every term, and so both the
//! gradient and Berndt, Hall, Hall and Hausman's estimate of the curvature.

use nalgebra::{DMatrix, DVector};

use super::linear::Cholesky;
use super::optimise::{self, Metric, Objective, Settings, Summit};

const STEP: f64 = 1e-6;

struct Differences<F> {
    terms: F,
    /// The scores' outer product and their sum, at the position evaluated last.
    curvature: DMatrix<f64>,
    gradient: DVector<f64>,
    passes: usize,
}

/// Maximises the sum of `terms`, which are log-likelihoods of successive stretches of data.
/// The coordinates should be of order one. `Summit::evaluations` counts the calls.
pub fn maximise(terms: impl Fn(&[f64]) -> Option<Vec<f64>>, start: &[f64]) -> Option<Summit> {
    let mut objective = Differences {
        terms,
        curvature: DMatrix::zeros(0, 0),
        gradient: DVector::zeros(0),
        passes: 0,
    };
    let settings = Settings { tolerance: 5e-3, max_evaluations: 150, refresh: 1, memory: 6 };
    let summit = optimise::maximise(&mut objective, DVector::from_column_slice(start), settings)?;
    Some(Summit { evaluations: objective.passes, ..summit })
}

impl<F: Fn(&[f64]) -> Option<Vec<f64>>> Objective for Differences<F> {
    fn evaluate(&mut self, position: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        let mut terms = |position: &DVector<f64>| {
            self.passes += 1;
            (self.terms)(position.as_slice())
                .map(DVector::from_vec)
                .filter(|terms| terms.sum().is_finite())
        };
        let centre = terms(position)?;
        let mut scores = DMatrix::zeros(centre.len(), position.len());
        for index in 0..position.len() {
            let mut moved = position.clone();
            moved[index] += STEP;
            scores.set_column(index, &((terms(&moved)? - &centre) / STEP));
        }
        (self.curvature, self.gradient) = (scores.tr_mul(&scores), scores.row_sum_tr());
        Some((centre.sum(), self.gradient.clone()))
    }

    fn metric(&mut self, _position: &DVector<f64>) -> Metric {
        // With the gradient added, no step goes much beyond one unit.
        let damping = self.gradient.abs().add_scalar(1e-2);
        match Cholesky::new(&self.curvature + DMatrix::from_diagonal(&damping)) {
            Some(factor) => Metric::Dense(factor),
            None => Metric::Diagonal(self.curvature.diagonal() + damping),
        }
    }
}

/// Maps the real line onto (0, 1).
pub fn logistic(value: f64) -> f64 {
    1.0 / (1.0 + (-value).exp())
}
