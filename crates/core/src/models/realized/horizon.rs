//! Previous-tick returns over one horizon, and their covariances.

use leadlag_numerics::large::gram;
use leadlag_numerics::parallel;
use leadlag_numerics::statistics::mean;
use nalgebra::DMatrix;

use crate::grid::{Grid, SECOND, Series};
use crate::models::estimates::Signature;

/// How a window of `cells` cells is cut into returns.
#[derive(Clone, Copy, Debug)]
pub struct Horizon {
    cells: usize,
    /// A return's length, in cells.
    length: usize,
    /// Whether a return starts at every cell, or only where the last one ended.
    overlapping: bool,
}

impl Horizon {
    /// Returns of `nanoseconds` from every cell. `None` unless that is a whole number of steps,
    /// and the window holds two of them.
    pub fn of(grid: &Grid, nanoseconds: i64) -> Option<Self> {
        let length = (nanoseconds / grid.step) as usize;
        let fits = nanoseconds % grid.step == 0 && 2 * length <= grid.cells;
        fits.then_some(Self { cells: grid.cells, length, overlapping: true })
    }

    /// One run of returns, from the first price.
    pub fn end_to_end(self) -> Self {
        Self { overlapping: false, ..self }
    }

    pub fn length(self) -> usize {
        self.length
    }

    /// How many returns the window holds end to end. This times a mean square is a variance.
    pub fn count(self) -> f64 {
        self.cells as f64 / self.length as f64
    }

    /// How far along `returns` lies the one that starts where a return ends.
    pub fn stride(self) -> usize {
        if self.overlapping { self.length } else { 1 }
    }

    /// `prices` has one for each cell.
    pub fn returns(self, prices: &[f64]) -> Vec<f64> {
        if self.overlapping {
            return prices[self.length..]
                .iter()
                .zip(prices)
                .map(|(end, start)| end - start)
                .collect();
        }
        let ends = prices[self.length - 1..].iter().step_by(self.length);
        let starts = prices[..1].iter().chain(ends.clone());
        ends.zip(starts).map(|(end, start)| end - start).collect()
    }

    pub fn variance(self, prices: &[f64]) -> f64 {
        let returns = self.returns(prices);
        self.count() * returns.iter().map(|value| value * value).sum::<f64>() / returns.len() as f64
    }

    pub fn covariance(self, grid: &Grid) -> DMatrix<f64> {
        let rows = self.returns(&vec![0.0; grid.cells]).len();
        let mut returns = DMatrix::zeros(rows, grid.size());
        let columns = returns.as_mut_slice().chunks_mut(rows);
        parallel::for_each(columns.zip(&grid.series), |(column, series)| {
            column.copy_from_slice(&self.returns(&filled(series, grid.cells)));
        });
        gram(&returns) * (self.count() / rows as f64)
    }
}

/// The latest log price at each cell, less the first. Before the first it is zero.
pub fn filled(series: &Series, cells: usize) -> Vec<f64> {
    let first = series.log_prices.first().copied().unwrap_or(0.0);
    let mut prices = series.previous_tick(cells);
    prices.iter_mut().for_each(|price| *price = if price.is_nan() { 0.0 } else { *price - first });
    prices
}

/// The summary of the covariance matrix at `horizon`. It never forms the matrix, so its cost is
/// linear in the basket.
pub fn signature(grid: &Grid, horizon: Horizon) -> Signature {
    let mut portfolio = vec![0.0; grid.cells];
    let mut standardised = vec![0.0; grid.cells];
    let mut variances = Vec::new();
    for series in &grid.series {
        let prices = filled(series, grid.cells);
        let variance = horizon.variance(&prices);
        let scale = if variance > 0.0 { variance.sqrt().recip() } else { 0.0 };
        for (cell, price) in prices.into_iter().enumerate() {
            portfolio[cell] += price;
            standardised[cell] += scale * price;
        }
        variances.push(variance);
    }
    let moving = variances.iter().filter(|variance| **variance > 0.0).count() as f64;
    let correlation_sum = horizon.variance(&standardised) - moving;
    Signature {
        horizon_seconds: (horizon.length as i64 * grid.step) as f64 / SECOND as f64,
        mean_correlation: if moving > 1.0 {
            correlation_sum / (moving * (moving - 1.0))
        } else {
            f64::NAN
        },
        mean_variance: mean(&variances),
        portfolio_variance: horizon.variance(&portfolio) / (grid.size() as f64).powi(2),
    }
}
