//! The curvature in F that the Fisher information leaves out, estimated as the search goes.
//!
//! Real prices are not quite the model's. Where F is weakly identified, the observed information is
//! then up to twenty times the expected one, and steps overshoot. Most of the excess has the shape of
//! the information in a regression of each series' returns on all lagged returns. So one weight of that
//! matrix is fitted to the latest steps, as in structured quasi-Newton methods. It stays near zero for
//! prices that follow the model.

use leadlag_numerics::optimise::{Preconditioner, Secant};
use nalgebra::{DMatrix, DVector};

/// The weight's upper bound. It starts there, since the first steps are the longest.
const MAX_WEIGHT: f64 = 0.03;
/// This share of each variance is added to Σ, which can be singular.
const RIDGE: f64 = 0.05;

pub struct Damping {
    weight: f64,
    /// The (row, column) of each free element of F, in the order of the rows.
    free: Vec<(usize, usize)>,
    /// Each series' number of prices.
    counts: Vec<usize>,
    /// The matrix's nonzero elements, as (row, column, value), without the weight.
    elements: Vec<(usize, usize, f64)>,
}

impl Damping {
    pub fn new(free: &[(usize, usize)], counts: Vec<usize>) -> Self {
        Self { weight: MAX_WEIGHT, free: free.to_vec(), counts, elements: Vec::new() }
    }

    /// Takes the matrix at this Σ.
    pub fn move_to(&mut self, covariance: &DMatrix<f64>) {
        let covariance = covariance + DMatrix::from_diagonal(&(covariance.diagonal() * RIDGE));
        self.elements.clear();
        let mut first = 0;
        for row in self.free.chunk_by(|a, b| a.0 == b.0) {
            let series = row[0].0;
            let scale = self.counts[series] as f64 / covariance[(series, series)];
            for (index, (_, leader)) in (first..).zip(row) {
                let element = |(other, (_, second)): (usize, &(usize, usize))| {
                    (index, other, scale * covariance[(*leader, *second)])
                };
                self.elements.extend((first..).zip(row).map(element));
            }
            first += row.len();
        }
    }

    pub fn add_to(&self, matrix: &mut DMatrix<f64>) {
        for &(row, column, value) in &self.elements {
            matrix[(row, column)] += self.weight * value;
        }
    }

    fn times(&self, step: &DVector<f64>) -> DVector<f64> {
        let mut product = DVector::zeros(step.len());
        self.elements.iter().for_each(|&(row, column, value)| product[row] += value * step[column]);
        product
    }

    /// Changes the weight so that `preconditioner`, which holds the present one, would best have
    /// predicted the secants. This is least squares in the norm of the preconditioner's inverse.
    pub fn fit(&mut self, preconditioner: &Preconditioner, secants: &[Secant]) {
        if secants.is_empty() {
            return;
        }
        let products = Vec::from_iter(secants.iter().map(|secant| self.times(&secant.step)));
        let solved = preconditioner.solve(DMatrix::from_columns(&products));
        let (mut excess, mut norm) = (0.0, 0.0);
        for ((secant, product), solved) in secants.iter().zip(&products).zip(solved.column_iter()) {
            excess += (solved.dot(&secant.gradient_change) - product.dot(&secant.step))
                / secant.curvature;
            norm += solved.dot(product) / secant.curvature;
        }
        if (excess / norm).is_finite() {
            self.weight = (self.weight + excess / norm).clamp(0.0, MAX_WEIGHT);
        }
    }
}

#[cfg(test)]
mod tests {
    use leadlag_numerics::Random;
    use leadlag_numerics::linear::{Cholesky, equicorrelation};
    use leadlag_testing::assert_close;

    use super::*;
    use crate::models::state_space::Restriction;

    #[test]
    fn the_weight_is_found_from_the_steps_of_a_quadratic() {
        let mut random = Random::new(0, 0);
        let free = Restriction::new(3, |row, column| column != 1 || row == 1).free;
        for (truth, expected) in [(0.02, 0.02), (0.0, 0.0), (1.0, MAX_WEIGHT)] {
            let mut damping = Damping::new(&free, vec![900, 300, 500]);
            damping.move_to(&equicorrelation(3, 0.5));
            let [mut assumed, mut hessian] = [(); 2].map(|()| equicorrelation(10, 0.3));
            damping.weight = 0.005;
            damping.add_to(&mut assumed);
            damping.weight = truth;
            damping.add_to(&mut hessian);
            damping.weight = 0.005;
            let secants = [(); 3].map(|()| {
                let step = DVector::from_fn(10, |_, _| random.normal());
                let gradient_change = &hessian * &step;
                Secant { curvature: step.dot(&gradient_change), step, gradient_change }
            });
            damping.fit(&Preconditioner::Dense(Cholesky::new(assumed).unwrap()), &secants);
            assert_close(damping.weight, expected, 1e-10);
        }
    }
}
