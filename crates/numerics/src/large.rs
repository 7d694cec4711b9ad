//! Products, factors and eigenvalues of matrices with up to thousands of columns, by faer.
//!
//! Work is shared among threads in pieces that depend on the matrix alone, so the bits do not
//! depend on the threads.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Accum, MatMut, MatRef, Par, Side};
use nalgebra::{DMatrix, DVector};

use crate::checkpoint::checkpoint;
use crate::parallel;

/// The columns of a product that one thread works out at a time.
const PANEL: usize = 128;
/// The columns of a Cholesky factor that are worked out together, and their rows that go to one thread.
const FACTOR_PANEL: usize = 192;
const FACTOR_TILE: usize = 384;

fn view(matrix: &DMatrix<f64>) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(matrix.as_slice(), matrix.nrows(), matrix.ncols())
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

/// A symmetric matrix's eigenvalues, from the least, and their vectors.
pub struct Eigen {
    pub values: DVector<f64>,
    pub vectors: DMatrix<f64>,
}

impl Eigen {
    /// `None` if an element is not finite.
    pub fn of(matrix: &DMatrix<f64>) -> Option<Self> {
        checkpoint();
        let size = matrix.sum().is_finite().then_some(matrix.nrows())?;
        let eigen = view(matrix).self_adjoint_eigen(Side::Lower).ok()?;
        Some(Self {
            values: DVector::from_fn(size, |place, _| eigen.S()[place]),
            vectors: DMatrix::from_fn(size, size, |row, column| eigen.U()[(row, column)]),
        })
    }

    /// The matrix again. A negative value counts as zero.
    pub fn recompose(mut self) -> DMatrix<f64> {
        for (mut vector, value) in self.vectors.column_iter_mut().zip(&self.values) {
            vector *= value.max(0.0).sqrt();
        }
        self.vectors.transpose_mut();
        gram(&self.vectors)
    }
}

/// Of a symmetric matrix; NaN if an element is not finite.
pub fn least_eigenvalue(matrix: &DMatrix<f64>) -> f64 {
    let values =
        matrix.sum().is_finite().then(|| view(matrix).self_adjoint_eigenvalues(Side::Lower));
    values.and_then(|values| values.ok()?.first().copied()).unwrap_or(f64::NAN)
}

/// Turns the lower triangle into its Cholesky factor, if the matrix is positive definite. The upper one
/// then has no meaning.
pub fn factor_in_place(matrix: &mut DMatrix<f64>) -> bool {
    let size = matrix.nrows();
    let mut whole = MatMut::from_column_major_slice_mut(matrix.as_mut_slice(), size, size);
    (0..size).step_by(FACTOR_PANEL).all(|start| {
        let (done, rest) = whole.as_mut().subrows_mut(start, size - start).split_at_col_mut(start);
        factor_panel(done.as_ref(), rest.subcols_mut(0, FACTOR_PANEL.min(size - start)))
    })
}

/// Factors some columns from the diagonal down, given the same rows of the columns that are `done`.
fn factor_panel(done: MatRef<'_, f64>, panel: MatMut<'_, f64>) -> bool {
    let width = panel.ncols();
    let take_off_done = |tile: MatMut<'_, f64>, top: usize| {
        let left = done.subrows(top, tile.nrows());
        matmul(tile, Accum::Add, left, done.subrows(0, width).transpose(), -1.0, Par::Seq);
    };
    let (mut corner, mut below) = panel.split_at_row_mut(width);
    take_off_done(corner.as_mut(), 0);
    let mut memory =
        MemBuffer::new(cholesky_in_place_scratch::<f64>(width, Par::Seq, Default::default()));
    let stack = MemStack::new(&mut memory);
    if cholesky_in_place(corner.as_mut(), Default::default(), Par::Seq, stack, Default::default())
        .is_err()
    {
        return false;
    }
    let mut tiles = Vec::new();
    for top in (width..done.nrows()).step_by(FACTOR_TILE) {
        let tile;
        (tile, below) = below.split_at_row_mut(FACTOR_TILE.min(done.nrows() - top));
        tiles.push((tile, top));
    }
    parallel::for_each(tiles, |(mut tile, top)| {
        take_off_done(tile.as_mut(), top);
        solve_lower_triangular_in_place(corner.as_ref(), tile.transpose_mut(), Par::Seq);
    });
    true
}

/// Multiplies `right` by the inverse of the matrix whose Cholesky factor is `lower`.
pub fn solve_in_place(lower: &DMatrix<f64>, right: &mut DMatrix<f64>) {
    let (rows, columns) = right.shape();
    let mut right = MatMut::from_column_major_slice_mut(right.as_mut_slice(), rows, columns);
    solve_lower_triangular_in_place(view(lower), right.as_mut(), Par::Seq);
    solve_upper_triangular_in_place(view(lower).transpose(), right, Par::Seq);
}

#[cfg(test)]
mod tests {
    use leadlag_testing::{assert_close, on_threads, square};

    use super::*;
    use crate::Random;

    #[test]
    fn a_factor_by_panels_is_the_plain_one_on_any_threads() {
        let mut random = Random::new(2, 0);
        for size in [FACTOR_PANEL, FACTOR_PANEL + 1, FACTOR_PANEL + FACTOR_TILE + 9] {
            let mut matrix = gram(&DMatrix::from_fn(size + 50, size, |_, _| random.normal()));
            let plain = matrix.clone().cholesky().unwrap().unpack();
            matrix.fill_upper_triangle(f64::NAN, 1);
            let [alone, shared] = [1, 3].map(|threads| {
                let mut factor = matrix.clone();
                assert!(on_threads(threads, || factor_in_place(&mut factor)));
                factor.lower_triangle()
            });
            assert_eq!(alone, shared);
            assert!((alone - &plain).iter().all(|error| error.abs() < 1e-10));

            matrix[(size - 1, size - 1)] -= 1.01 * plain[(size - 1, size - 1)].powi(2);
            assert!(!factor_in_place(&mut matrix));
        }
    }

    #[test]
    fn panels_and_eigenvalues_agree_with_the_plain_ones() {
        let mut random = Random::new(1, 0);
        for size in [1, 7, PANEL, 2 * PANEL + 5] {
            let factor = DMatrix::from_fn(size + 9, size, |_, _| random.normal());
            let matrix = gram(&factor);
            assert_close((&matrix - factor.transpose() * &factor).amax(), 0.0, 1e-10);
            assert_eq!(matrix, matrix.transpose());
            assert_close(least_eigenvalue(&matrix), matrix.symmetric_eigenvalues().min(), 1e-9);
            assert_close((Eigen::of(&matrix).unwrap().recompose() - &matrix).amax(), 0.0, 1e-9);
        }
        assert!(least_eigenvalue(&square(&[f64::NAN])).is_nan());
        assert!(Eigen::of(&square(&[f64::NAN])).is_none());
    }
}
