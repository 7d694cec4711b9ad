//! Prices enter in basis points from each series' first, which keeps every matrix near one.

use leadlag_numerics::kalman::Schedule;

use crate::grid::{Grid, Series};

/// Basis points in a unit of log price.
pub const BASIS_POINTS: f64 = 1e4;

/// The grid's prices in basis points from each series' first.
pub fn schedule(grid: &Grid) -> Schedule {
    Schedule::new(grid.series.iter().map(basis_points))
        .with_sides(grid.series.iter().map(|series| &series.sides[..]))
}

fn basis_points(series: &Series) -> impl Iterator<Item = (u32, f64)> {
    series.observed().map(|(cell, price)| (cell, (price - series.log_prices[0]) * BASIS_POINTS))
}

/// Turns a log-likelihood of `terms` prices in basis points into one of log prices.
pub fn in_log_prices(log_likelihood: f64, terms: usize) -> f64 {
    log_likelihood + terms as f64 * BASIS_POINTS.ln()
}
