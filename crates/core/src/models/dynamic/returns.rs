//! Previous-tick returns, which `dcc` and `ewma` take as Gaussian.

use std::f64::consts::TAU;

use leadlag_numerics::linear::principal_root;
use nalgebra::{DMatrix, DVector};

use crate::grid::Grid;
use crate::models::state_space::BASIS_POINTS;

/// A column for each cell, in basis points.
pub fn previous_tick(grid: &Grid) -> DMatrix<f64> {
    let returns = grid.series.iter().flat_map(|series| series.previous_tick_returns(grid.cells));
    DMatrix::from_row_iterator(grid.size(), grid.cells, returns) * BASIS_POINTS
}

/// The mean outer product of the columns, kept away from singular.
pub fn second_moments(returns: &DMatrix<f64>) -> DMatrix<f64> {
    let root = principal_root(&(returns * returns.transpose() / returns.ncols() as f64), 1e-3);
    &root * root.transpose()
}

/// The log density of a zero-mean normal; `None` if `covariance` is not positive definite.
pub fn log_density(covariance: DMatrix<f64>, mut value: DVector<f64>) -> Option<f64> {
    let factor = covariance.cholesky()?;
    factor.l_dirty().solve_lower_triangular_unchecked_mut(&mut value);
    Some(-0.5 * (value.len() as f64 * TAU.ln() + factor.ln_determinant() + value.norm_squared()))
}
