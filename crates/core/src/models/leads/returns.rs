//! Each series' returns from one price to the next, on the basket's time axis.

use leadlag_numerics::statistics::finite_median;

use super::axis::TimeAxis;
use super::bounce::half_spread;
use crate::grid::{SECOND, Series};

/// Volatility is measured over this many returns on either side of each.
const NEIGHBOURS: usize = 50;
/// This share of the day's variance is added to the local one, which is zero where a price stands still.
const VARIANCE_FLOOR: f64 = 0.05;
/// Returns are clipped at this many standard deviations.
const CLIP: f64 = 3.0;

#[derive(Clone, Copy, Debug)]
pub struct Return {
    /// The cells of the two prices.
    pub start: usize,
    pub end: usize,
    /// The clipped return in units of the day's standard deviation.
    pub plain: f64,
    /// The clipped return in units of the local standard deviation, times `weight`. The squares add up to 1.
    pub weighted: f64,
    /// It falls with the return's length, since a long return says little about when the price moved.
    pub weight: f64,
}

/// The returns of a series. With `uses_sides`, the bounce between bid and ask is taken out first.
pub fn of(series: &Series, axis: &TimeAxis, uses_sides: bool) -> Vec<Return> {
    let (cells, prices) = prices(series, axis, uses_sides);
    let changes = Vec::from_iter(prices.windows(2).map(|pair| pair[1] - pair[0]));
    let mut squares = vec![0.0];
    for (index, change) in changes.iter().enumerate() {
        squares.push(squares[index] + change * change);
    }
    let count = changes.len();
    let daily = squares[count] / count as f64;
    if daily.is_nan() || daily == 0.0 {
        return Vec::new();
    }
    let mean_gap = (cells[count] - cells[0]) as f64 / count as f64;
    let standardise = |(index, change): (usize, &f64)| {
        let (first, last) = (index.saturating_sub(NEIGHBOURS), count.min(index + NEIGHBOURS + 1));
        let near = (last - first) as f64;
        let local = (squares[last] - squares[first]) / near + VARIANCE_FLOOR * daily;
        let (start, end) = (cells[index], cells[index + 1]);
        let gap = (end - start) as f64;
        // Half of a usual return's variance is taken for noise, and half to grow with its length.
        let limit = CLIP * (0.5 + 0.5 * gap * near / (cells[last] - cells[first]) as f64).sqrt();
        let [plain, local] =
            [daily, local].map(|variance| (change / variance.sqrt()).clamp(-limit, limit));
        let weight = (1.0 + gap / mean_gap).sqrt().recip();
        Return { start, end, plain, weighted: local * weight, weight }
    };
    let mut returns = Vec::from_iter(changes.iter().enumerate().map(standardise));
    let norm = returns.iter().map(|one| one.weighted * one.weighted).sum::<f64>().sqrt();
    returns.iter_mut().for_each(|one| one.weighted /= norm);
    returns
}

/// The cells that have a price, and each one's median log price.
fn prices(series: &Series, axis: &TimeAxis, uses_sides: bool) -> (Vec<usize>, Vec<f64>) {
    let (cells, mut prices, sides): (Vec<usize>, Vec<f64>, _) = if series.ticks.is_empty() {
        let cells = series.cells.iter().map(|cell| *cell as usize);
        (cells.collect(), series.log_prices.clone(), &series.sides)
    } else {
        let cell = |time: i64| (time / axis.cell) as usize;
        let (cells, prices) = series.ticks.iter().map(|tick| (cell(tick.0), tick.1)).unzip();
        (cells, prices, &series.tick_sides)
    };
    if uses_sides && sides.iter().any(|side| *side != 0.0) {
        // One order often makes several trades, so only the last of each second counts.
        let second = |index: usize| cells.get(index).map(|cell| *cell as i64 * axis.cell / SECOND);
        let last = (0..cells.len()).filter(|index| second(*index) != second(index + 1));
        let half_spread = half_spread(last.map(|index| (prices[index], sides[index])).collect());
        prices.iter_mut().zip(sides).for_each(|(price, side)| *price -= half_spread * side);
    }
    let mut first = 0;
    let median = |cell: &[usize]| {
        first += cell.len();
        (cell[0], finite_median(&mut prices[first - cell.len()..first]))
    };
    // Ticks can lie in the part of the window that is left over after the last whole step.
    cells.chunk_by(|a, b| a == b).map(median).take_while(|(cell, _)| *cell < axis.cells).unzip()
}

/// Adds the slope of the line that joins a series' prices to each cell of `slopes`.
pub fn add_slopes(returns: &[Return], slopes: &mut [f64]) {
    for one in returns {
        let slope = one.weighted / (one.end - one.start) as f64;
        slopes[one.start + 1..=one.end].iter_mut().for_each(|cell| *cell += slope);
    }
}

/// Running sums of values that stand in cells.
pub struct Cumulative(Vec<f64>);

impl Cumulative {
    pub fn new(cells: usize, values: impl IntoIterator<Item = (usize, f64)>) -> Self {
        let mut sums = vec![0.0; cells + 1];
        values.into_iter().for_each(|(cell, value)| sums[cell + 1] += value);
        let mut total = 0.0;
        for sum in &mut sums {
            total += *sum;
            *sum = total;
        }
        Self(sums)
    }

    /// The sum over the `length` cells that come before `cell`.
    pub fn before(&self, cell: usize, length: usize) -> f64 {
        let last = self.0.len() - 1;
        self.0[cell.min(last)] - self.0[cell.saturating_sub(length).min(last)]
    }
}
