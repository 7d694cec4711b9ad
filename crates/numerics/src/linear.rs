//! Linear algebra that nalgebra lacks, or does slowly at our sizes.

use nalgebra::{DMatrix, DVector};

use super::large::{factor_in_place, least_eigenvalue, solve_in_place};

/// The Cholesky factor of a positive definite matrix.
#[derive(Clone)]
pub struct Cholesky {
    /// Only the lower triangle is meaningful.
    lower: DMatrix<f64>,
}

impl Cholesky {
    /// Factors from the lower triangle.
    pub fn new(mut matrix: DMatrix<f64>) -> Option<Self> {
        factor_in_place(&mut matrix).then_some(Self { lower: matrix })
    }

    pub fn solve(&self, right: &DVector<f64>) -> DVector<f64> {
        let mut solution = right.clone();
        self.lower.solve_lower_triangular_unchecked_mut(&mut solution);
        self.lower.tr_solve_lower_triangular_unchecked_mut(&mut solution);
        solution
    }

    pub fn solve_all(&self, mut right: DMatrix<f64>) -> DMatrix<f64> {
        solve_in_place(&self.lower, &mut right);
        right
    }

    /// Its memory, for another matrix of the same size.
    pub fn into_memory(self) -> DMatrix<f64> {
        self.lower
    }

    /// A matrix B with BB′ equal to the inverse.
    pub fn inverse_root(&self) -> DMatrix<f64> {
        let mut root = DMatrix::identity(self.lower.nrows(), self.lower.nrows());
        self.lower.tr_solve_lower_triangular_unchecked_mut(&mut root);
        root
    }
}

/// Solves S = A S A′ + Q by doubling; `None` if A is not stable.
pub fn lyapunov(transition: &DMatrix<f64>, added: &DMatrix<f64>) -> Option<DMatrix<f64>> {
    let mut power = transition.clone();
    let mut sum = added.clone();
    for _ in 0..40 {
        if power.norm() < 1e-9 {
            return Some(sum.symmetric_part());
        }
        sum += &power * &sum * power.transpose();
        power = &power * &power;
    }
    None
}

/// The largest modulus of an eigenvalue, by Gelfand's formula, which cannot fail to converge.
pub fn spectral_radius(matrix: &DMatrix<f64>) -> f64 {
    let mut power = matrix.clone();
    let mut log_radius = 0.0;
    let mut weight = 1.0;
    for _ in 0..50 {
        let norm = power.norm();
        if norm == 0.0 {
            return 0.0;
        }
        log_radius += weight * norm.ln();
        weight /= 2.0;
        power /= norm;
        power = &power * &power;
    }
    log_radius.exp()
}

/// The correlations of a covariance matrix; NaN where a variance is not positive.
pub fn correlations(covariance: &DMatrix<f64>) -> DMatrix<f64> {
    let deviations = deviations(covariance);
    covariance.map_with_location(|row, column, value| {
        if row == column && value > 0.0 {
            1.0
        } else {
            value / (deviations[row] * deviations[column])
        }
    })
}

/// The mean of the correlations off the diagonal; NaN if there are none, or one is unknown.
pub fn mean_correlation(covariance: &DMatrix<f64>) -> f64 {
    let size = covariance.nrows() as f64;
    (correlations(covariance).sum() - size) / (size * (size - 1.0))
}

/// The smallest eigenvalue of the correlations; NaN if one of them is unknown.
pub fn smallest_eigenvalue(covariance: &DMatrix<f64>) -> f64 {
    least_eigenvalue(&correlations(covariance))
}

/// The square roots of the diagonal; NaN where it is not positive.
pub fn deviations(covariance: &DMatrix<f64>) -> DVector<f64> {
    covariance.map_diagonal(|variance| if variance > 0.0 { variance.sqrt() } else { f64::NAN })
}

/// D M D, for the diagonal matrix D of `scales`.
pub fn rescaled(matrix: &DMatrix<f64>, scales: &DVector<f64>) -> DMatrix<f64> {
    matrix.map_with_location(|row, column, value| value * scales[row] * scales[column])
}

/// A matrix B with BB′ = `covariance`, its columns the principal components of the
/// correlations, largest first. Their variances are raised to `floor`.
pub fn principal_root(covariance: &DMatrix<f64>, floor: f64) -> DMatrix<f64> {
    let scales = covariance.map_diagonal(|variance| variance.max(f64::MIN_POSITIVE).sqrt());
    let eigen = rescaled(covariance, &scales.map(f64::recip)).symmetric_eigen();
    let mut order: Vec<usize> = (0..covariance.nrows()).collect();
    order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    covariance.map_with_location(|row, column, _| {
        let variance = eigen.eigenvalues[order[column]].max(floor);
        scales[row] * eigen.eigenvectors[(row, order[column])] * variance.sqrt()
    })
}

/// The matrix with ones on the diagonal and `correlation` elsewhere.
pub fn equicorrelation(size: usize, correlation: f64) -> DMatrix<f64> {
    DMatrix::from_fn(size, size, |row, column| if row == column { 1.0 } else { correlation })
}

#[cfg(test)]
mod tests {
    use leadlag_testing::{assert_close, square};

    use super::*;
    use crate::Random;

    #[test]
    fn the_factor_agrees_with_the_plain_factorisation() {
        let mut random = Random::new(1, 0);
        for size in [1, 5, 24, 25, 70] {
            let factor = DMatrix::from_fn(size, 2 * size, |_, _| random.normal());
            let matrix = &factor * factor.transpose();
            let right = DVector::from_fn(size, |_, _| random.normal());
            let ours = Cholesky::new(matrix.clone()).unwrap();
            let plain = matrix.clone().cholesky().unwrap();
            assert_close((ours.solve(&right) - plain.solve(&right)).amax(), 0.0, 1e-10);
            assert_close(
                (ours.solve_all(factor.clone()) - plain.solve(&factor)).amax(),
                0.0,
                1e-10,
            );
            let root = ours.inverse_root();
            assert_close((&root * root.transpose() - plain.inverse()).amax(), 0.0, 1e-10);
            let root = principal_root(&matrix, 0.0);
            assert_close((&root * root.transpose() - &matrix).amax(), 0.0, 1e-7);
        }
        assert!(Cholesky::new(square(&[1.0, 2.0, 2.0, 1.0])).is_none());
        assert!(Cholesky::new(square(&[f64::NAN])).is_none());
    }

    #[test]
    fn known_radii_and_stationary_variances() {
        assert_close(spectral_radius(&square(&[0.0, -0.5, 0.5, 0.0])), 0.5, 1e-12);
        assert_close(spectral_radius(&square(&[0.3, 9.0, 0.0, 0.3])), 0.3, 1e-12);
        assert_eq!(spectral_radius(&square(&[0.0, 1.0, 0.0, 0.0])), 0.0);
        assert_close(lyapunov(&square(&[0.5]), &square(&[3.0])).unwrap()[0], 4.0, 1e-12);
        assert!(lyapunov(&square(&[1.0]), &square(&[3.0])).is_none());
    }
}
