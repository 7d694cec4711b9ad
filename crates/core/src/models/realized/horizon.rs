//! Previous-tick returns over one horizon, and their covariances.
//!
//! A return that overlaps an end of the window is cut there and counts like the rest. Each step
//! then lies in the same number of returns, so the open and the close have their full weight.

use std::ops::Range;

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

    /// The same horizon with returns that do not overlap, from the window's start.
    pub fn end_to_end(self) -> Self {
        Self { overlapping: false, ..self }
    }

    pub fn length(self) -> usize {
        self.length
    }

    /// How many returns the window holds end to end.
    pub fn count(self) -> f64 {
        self.cells as f64 / self.length as f64
    }

    /// How many returns cover each step, which is also the distance between adjacent ones.
    pub fn stride(self) -> usize {
        if self.overlapping { self.length } else { 1 }
    }

    /// The steps that each return spans.
    pub fn spans(self) -> impl Iterator<Item = Range<usize>> {
        let ends = self.length / self.stride()..self.cells + self.length;
        let span = move |end: usize| end.saturating_sub(self.length)..end.min(self.cells);
        ends.step_by(self.length / self.stride()).map(span)
    }

    /// The returns of `prices`, which are as `filled` gives them.
    pub fn returns(self, prices: &[f64]) -> impl Iterator<Item = f64> {
        self.spans().map(|span| prices[span.end] - prices[span.start])
    }

    pub fn variance(self, prices: &[f64]) -> f64 {
        let square = |value: f64| value * value;
        if !self.overlapping {
            return self.returns(prices).map(square).sum();
        }
        // These are the returns of `spans` in their order, without its tests at every cell.
        let Self { cells, length, .. } = self;
        let at_start = prices[1..length].iter().map(|end| end - prices[0]);
        let whole = prices[length..=cells].iter().zip(prices).map(|(end, start)| end - start);
        let at_end = prices[cells + 1 - length..cells].iter().map(|start| prices[cells] - start);
        at_start.chain(whole).chain(at_end).map(square).sum::<f64>() / length as f64
    }

    pub fn covariance(self, grid: &Grid) -> DMatrix<f64> {
        let rows = self.spans().count();
        let mut returns = DMatrix::zeros(rows, grid.size());
        let columns = returns.as_mut_slice().chunks_mut(rows);
        parallel::for_each(columns.zip(&grid.series), |(column, series)| {
            let prices = filled(series, grid.cells);
            column.iter_mut().zip(self.returns(&prices)).for_each(|(row, value)| *row = value);
        });
        gram(&returns) / self.stride() as f64
    }
}

/// The log return since the series' first price, at the window's start and at each cell's end.
pub fn filled(series: &Series, cells: usize) -> Vec<f64> {
    let first = series.path().next().map_or(0.0, |(_, price)| price);
    // Each cell's index in `values`, or 0 if it has no price. A running maximum then fills the gaps
    // without a branch.
    let (mut values, mut indices) = (vec![0.0], vec![0; cells + 1]);
    for (time, price) in series.path().filter(|(time, _)| *time as usize <= cells) {
        indices[time as usize] = values.len() as u32;
        values.push(price - first);
    }
    let mut latest = 0;
    let value = |index: u32| {
        latest = index.max(latest);
        values[latest as usize]
    };
    indices.into_iter().map(value).collect()
}

/// The summary of the covariance matrix at each of `horizons`. It never forms a matrix, so its cost
/// is linear in the basket.
pub fn signatures(grid: &Grid, horizons: &[Horizon]) -> Vec<Signature> {
    let mut portfolio = vec![0.0; grid.cells + 1];
    // For each horizon, the sum of the standardised prices, and the variances.
    let mut sums = vec![(portfolio.clone(), Vec::new()); horizons.len()];
    for series in &grid.series {
        let prices = filled(series, grid.cells);
        portfolio.iter_mut().zip(&prices).for_each(|(sum, price)| *sum += price);
        for (horizon, (standardised, variances)) in horizons.iter().zip(&mut sums) {
            let variance = horizon.variance(&prices);
            let scale = if variance > 0.0 { variance.sqrt().recip() } else { 0.0 };
            standardised.iter_mut().zip(&prices).for_each(|(sum, price)| *sum += scale * price);
            variances.push(variance);
        }
    }
    let all = horizons.iter().zip(&sums);
    all.map(|(horizon, (standardised, variances))| {
        summary(grid, *horizon, [&portfolio, standardised, variances])
    })
    .collect()
}

pub fn signature(grid: &Grid, horizon: Horizon) -> Signature {
    signatures(grid, &[horizon]).remove(0)
}

fn summary(
    grid: &Grid,
    horizon: Horizon,
    [portfolio, standardised, variances]: [&[f64]; 3],
) -> Signature {
    let moving = variances.iter().filter(|variance| **variance > 0.0).count() as f64;
    let correlation_sum = horizon.variance(standardised) - moving;
    Signature {
        horizon_seconds: (horizon.length as i64 * grid.step) as f64 / SECOND as f64,
        mean_correlation: if moving > 1.0 {
            correlation_sum / (moving * (moving - 1.0))
        } else {
            f64::NAN
        },
        mean_variance: mean(variances),
        portfolio_variance: horizon.variance(portfolio) / (grid.size() as f64).powi(2),
    }
}
