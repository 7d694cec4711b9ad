//! Linear algebra that nalgebra lacks, or does slowly at our sizes.

use faer::Par;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use nalgebra::{DMatrix, DVector};

use super::large::{least_eigenvalue, view, view_mut};

/// The Cholesky factor of a positive definite matrix.
#[derive(Clone)]
pub struct Cholesky {
    /// Only the lower triangle is meaningful.
    lower: DMatrix<f64>,
}

impl Cholesky {
    /// Factors `matrix` in place, reading its lower triangle only. Returns `None` if it is not
    /// positive definite.
    pub fn new(mut matrix: DMatrix<f64>) -> Option<Self> {
        let scratch =
            cholesky_in_place_scratch::<f64>(matrix.nrows(), Par::Seq, Default::default());
        let mut scratch = MemBuffer::new(scratch);
        let (lower, stack) = (view_mut(&mut matrix), MemStack::new(&mut scratch));
        cholesky_in_place(lower, Default::default(), Par::Seq, stack, Default::default()).ok()?;
        Some(Self { lower: matrix })
    }

    pub fn solve(&self, right: &DVector<f64>) -> DVector<f64> {
        let mut solution = right.clone();
        self.lower.solve_lower_triangular_unchecked_mut(&mut solution);
        self.lower.tr_solve_lower_triangular_unchecked_mut(&mut solution);
        solution
    }

    pub fn solve_all(&self, mut right: DMatrix<f64>) -> DMatrix<f64> {
        let lower = view(&self.lower);
        solve_lower_triangular_in_place(lower, view_mut(&mut right), Par::Seq);
        solve_upper_triangular_in_place(lower.transpose(), view_mut(&mut right), Par::Seq);
        right
    }

    /// Gives up its allocation, which another matrix of the same size can reuse.
    pub fn into_buffer(self) -> DMatrix<f64> {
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

/// The largest modulus of an eigenvalue; NaN if an element is not finite.
pub fn spectral_radius(matrix: &DMatrix<f64>) -> f64 {
    let values = matrix.norm().is_finite().then(|| view(matrix).eigenvalues().ok()).flatten();
    values.map_or(f64::NAN, |values| values.iter().map(|value| value.norm()).fold(0.0, f64::max))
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

/// The standard deviations: the square roots of the diagonal; NaN where it is not positive.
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
        for size in [1, 5, 24, 25, 70, 300] {
            let factor = DMatrix::from_fn(size, 2 * size, |_, _| random.normal());
            let matrix = &factor * factor.transpose();
            let right = DVector::from_fn(size, |_, _| random.normal());
            let mut lower = matrix.clone();
            lower.fill_upper_triangle(f64::NAN, 1);
            let ours = Cholesky::new(lower).unwrap();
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
        assert_eq!(spectral_radius(&DMatrix::zeros(5, 5)), 0.0);
        assert_eq!(spectral_radius(&square(&[-0.7])), 0.7);
        assert!(spectral_radius(&square(&[0.0, f64::NAN, 0.0, 0.0])).is_nan());
        // A cyclic permutation is the classic case in which QR iteration stalls.
        let cycle = DMatrix::from_fn(6, 6, |row, column| 0.9 * f64::from((row + 1) % 6 == column));
        assert_close(spectral_radius(&cycle), 0.9, 1e-12);
        assert_close(lyapunov(&square(&[0.5]), &square(&[3.0])).unwrap()[0], 4.0, 1e-12);
        assert!(lyapunov(&square(&[1.0]), &square(&[3.0])).is_none());
    }
}
