//! Products and eigenvalues of matrices with up to thousands of columns, by faer.
//!
//! Work is shared among threads in pieces that depend on the matrix alone, so the bits do not
//! depend on the threads.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par, Side};
use nalgebra::{DMatrix, DVector};

use crate::checkpoint::checkpoint;
use crate::parallel;

/// The columns of a product that one thread computes at a time.
const PANEL: usize = 128;

pub(crate) fn view(matrix: &DMatrix<f64>) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(matrix.as_slice(), matrix.nrows(), matrix.ncols())
}

pub(crate) fn view_mut(matrix: &mut DMatrix<f64>) -> MatMut<'_, f64> {
    let (rows, columns) = matrix.shape();
    MatMut::from_column_major_slice_mut(matrix.as_mut_slice(), rows, columns)
}

/// X′X, which is symmetric to the last bit.
pub fn gram(matrix: &DMatrix<f64>) -> DMatrix<f64> {
    let size = matrix.ncols();
    let columns = view(matrix);
    let mut product = DMatrix::zeros(size, size);
    let panels = product.as_mut_slice().chunks_mut(PANEL * size.max(1));
    parallel::for_each(panels.enumerate(), |(number, panel)| {
        checkpoint();
        let (start, width) = (number * PANEL, panel.len() / size);
        let lower = MatMut::from_column_major_slice_mut(panel, size, width)
            .subrows_mut(start, size - start);
        let left = columns.subcols(start, size - start).transpose();
        matmul(lower, Accum::Replace, left, columns.subcols(start, width), 1.0, Par::Seq);
    });
    product.fill_upper_triangle_with_lower_triangle();
    product
}

/// A symmetric matrix's eigenvalues, in ascending order, and its eigenvectors.
pub struct Eigen {
    pub values: DVector<f64>,
    pub vectors: DMatrix<f64>,
}

impl Eigen {
    /// Returns `None` if an element is not finite.
    pub fn of(matrix: &DMatrix<f64>) -> Option<Self> {
        checkpoint();
        let size = matrix.sum().is_finite().then_some(matrix.nrows())?;
        let eigen = view(matrix).self_adjoint_eigen(Side::Lower).ok()?;
        Some(Self {
            values: DVector::from_fn(size, |index, _| eigen.S()[index]),
            vectors: DMatrix::from_fn(size, size, |row, column| eigen.U()[(row, column)]),
        })
    }
}

/// The smallest eigenvalue of a symmetric matrix; NaN if an element is not finite.
pub fn least_eigenvalue(matrix: &DMatrix<f64>) -> f64 {
    let values =
        matrix.sum().is_finite().then(|| view(matrix).self_adjoint_eigenvalues(Side::Lower));
    values.and_then(|values| values.ok()?.first().copied()).unwrap_or(f64::NAN)
}

#[cfg(test)]
mod tests {
    use leadlag_testing::{assert_close, on_threads, square};

    use super::*;
    use crate::Random;

    #[test]
    fn panels_and_eigenvalues_agree_with_the_plain_ones() {
        let mut random = Random::new(1, 0);
        for size in [1, 7, PANEL, 2 * PANEL + 5] {
            let factor = DMatrix::from_fn(size + 9, size, |_, _| random.normal());
            let matrix = gram(&factor);
            assert_close((&matrix - factor.transpose() * &factor).amax(), 0.0, 1e-10);
            assert_eq!(matrix, matrix.transpose());
            assert_eq!(on_threads(1, || gram(&factor)), on_threads(3, || gram(&factor)));
            assert_close(least_eigenvalue(&matrix), matrix.symmetric_eigenvalues().min(), 1e-9);
            let Eigen { values, vectors } = Eigen::of(&matrix).unwrap();
            let product = &vectors * DMatrix::from_diagonal(&values) * vectors.transpose();
            assert_close((product - &matrix).amax(), 0.0, 1e-9);
        }
        assert!(least_eigenvalue(&square(&[f64::NAN])).is_nan());
        assert!(Eigen::of(&square(&[f64::NAN])).is_none());
    }
}
