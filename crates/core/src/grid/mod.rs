//! The masked grid of log prices. A cell without a trade is absent, never filled.

mod step;
mod trade;

use std::ops::Range;

pub use trade::{Medians, SECOND, Trade, within};

use crate::error::{Error, Result};

/// Log prices of several series on one regular clock.
#[derive(Clone, Debug)]
pub struct Grid {
    /// A cell's length in nanoseconds.
    #[doc(hidden)]
    pub step: i64,
    #[doc(hidden)]
    pub cells: usize,
    #[doc(hidden)]
    pub series: Vec<Series>,
}

/// One symbol's observed cells.
#[derive(Clone, Debug, Default)]
pub struct Series {
    pub name: String,
    /// Increasing.
    pub cells: Vec<u32>,
    pub log_prices: Vec<f64>,
    /// The log price at the start of the first observed cell, if that cell holds a later one too.
    /// A cell's own price stands at its end, so the move within the first would otherwise be lost.
    pub open: Option<f64>,
    /// Each cell's median side: 1 where buyers initiated, −1 sellers, 0 unknown.
    pub sides: Vec<f64>,
    /// For models that use the trades' own times: each timestamp and its median log price.
    pub ticks: Vec<(i64, f64)>,
    /// Each tick's median side.
    pub tick_sides: Vec<f64>,
}

impl Grid {
    /// A grid from one column of prices for each symbol, a row a second, with `None` where
    /// the symbol did not trade.
    ///
    /// # Errors
    ///
    /// If the columns differ in length, or a price is not positive and finite.
    pub fn from_prices<'a>(
        columns: impl IntoIterator<Item = (&'a str, &'a [Option<f64>])>,
    ) -> Result<Self> {
        let mut grid = Self { step: SECOND, cells: 0, series: Vec::new() };
        for (name, prices) in columns {
            if !grid.series.is_empty() && prices.len() != grid.cells {
                let found = prices.len();
                let wanted = grid.cells;
                return Err(Error::input(format!(
                    "{name} has {found} rows, not {wanted}; pad it with None"
                )));
            }
            grid.cells = prices.len();
            check_prices(name, prices.iter().copied())?;
            let observed =
                (0..).zip(prices).filter_map(|(cell, price)| Some((cell, price.as_ref()?.ln())));
            grid.series.push(Series::new(name, observed));
        }
        Ok(grid)
    }

    /// Each series' name, and the rows in which it has a price with the logs of those prices.
    pub fn log_prices(&self) -> impl Iterator<Item = (&str, &[u32], &[f64])> {
        self.series
            .iter()
            .map(|series| (series.name.as_str(), &series.cells[..], &series.log_prices[..]))
    }

    #[doc(hidden)]
    pub fn size(&self) -> usize {
        self.series.len()
    }

    #[doc(hidden)]
    pub fn seconds_per_step(&self) -> f64 {
        self.step as f64 / SECOND as f64
    }

    #[doc(hidden)]
    pub fn observations(&self) -> usize {
        self.series.iter().map(|series| series.cells.len()).sum()
    }

    /// The same clock with other series.
    #[doc(hidden)]
    pub fn with(&self, series: Vec<Series>) -> Self {
        Self { step: self.step, cells: self.cells, series }
    }

    /// The grid with each series' cells as its ticks too, at their starts.
    #[doc(hidden)]
    pub fn with_cells_as_ticks(&self) -> Self {
        let ticked = |series: &Series| Series {
            ticks: series
                .observed()
                .map(|(cell, price)| (i64::from(cell) * self.step, price))
                .collect(),
            tick_sides: series.sides.clone(),
            ..series.clone()
        };
        self.with(self.series.iter().map(ticked).collect())
    }

    /// Cells `factor` times as long, each with its last price.
    #[doc(hidden)]
    pub fn coarsened(&self, factor: usize) -> Self {
        let cells = self.cells / factor;
        let coarse = |series: &Series| {
            let cell = |index: usize| series.cells.get(index).map(|cell| cell / factor as u32);
            let is_last =
                |index| cell(index) != cell(index + 1) && cell(index) < Some(cells as u32);
            let mut coarse = series.only(is_last);
            coarse.open = series.open_before(&coarse);
            coarse.cells.iter_mut().for_each(|cell| *cell /= factor as u32);
            coarse
        };
        Self {
            step: self.step * factor as i64,
            cells,
            series: self.series.iter().map(coarse).collect(),
        }
    }

    /// The first `cells` cells.
    #[doc(hidden)]
    pub fn truncated(&self, cells: usize) -> Self {
        let early = |series: &Series| {
            Series::new(
                &series.name,
                series.observed().take_while(|&(cell, _)| (cell as usize) < cells),
            )
        };
        Self { step: self.step, cells, series: self.series.iter().map(early).collect() }
    }
}

impl Series {
    pub fn new(name: &str, observed: impl IntoIterator<Item = (u32, f64)>) -> Self {
        let (cells, log_prices) = observed.into_iter().unzip();
        Self { name: name.to_owned(), cells, log_prices, ..Self::default() }
    }

    /// The series of `trades`, which are in time order, in cells of `step` over `window`.
    ///
    /// A cell of a second or less takes its trades' median, and a longer one its last
    /// one-second median. What is left over after the last whole cell is not used.
    pub fn from_trades(name: &str, trades: &[Trade], window: Range<i64>, step: i64) -> Self {
        let whole = (window.end - window.start) / step * step;
        let trades = within(trades, window.start..window.start + whole);
        Self::from_medians(name, Medians::of(trades, step.min(SECOND)), window.start, step)
    }

    /// The same from the medians of those trades, for a window that begins at `start`.
    pub fn from_medians(name: &str, medians: Medians, start: i64, step: i64) -> Self {
        let fine = step.min(SECOND);
        let Medians { cells, mut prices, sides } = medians;
        let first = start.div_euclid(fine);
        let cell = |fine_cell: i64| {
            (if step == fine { fine_cell - first } else { (fine_cell * fine - start) / step })
                as u32
        };
        prices.iter_mut().for_each(|price| *price = price.ln());
        let cells = cells.into_iter().map(cell).collect();
        let series = Self { cells, log_prices: prices, sides, ..Self::new(name, []) };
        if step == fine {
            return series;
        }
        let coarse = series.only(|index| series.cells.get(index + 1) != Some(&series.cells[index]));
        let shares_first_cell = series.cells.len() > 1 && series.cells[0] == series.cells[1];
        Self { open: shares_first_cell.then(|| series.log_prices[0]), ..coarse }
    }

    /// The `open` of `kept`, which holds some of these prices in the same cells.
    fn open_before(&self, kept: &Self) -> Option<f64> {
        let lost_first = kept.cells.first()? != &self.cells[0];
        self.open.or(lost_first.then_some(self.log_prices[0]))
    }

    /// Each price, `open` included, with the time at which it stands: steps from the window's start.
    pub fn path(&self) -> impl Iterator<Item = (u32, f64)> + '_ {
        let open = self.cells.first().copied().zip(self.open);
        open.into_iter().chain(self.observed().map(|(cell, price)| (cell + 1, price)))
    }

    /// Adds `ticks`, with times from the window's start.
    pub fn with_ticks(mut self, trades: &[Trade], window: Range<i64>) -> Self {
        let medians = Medians::of(within(trades, window.clone()), 1);
        let tick = |(time, price): (i64, f64)| (time - window.start, price.ln());
        self.ticks = medians.cells.into_iter().zip(medians.prices).map(tick).collect();
        self.tick_sides = medians.sides;
        self
    }

    /// The prices for whose indices `keep` holds.
    pub fn only(&self, mut keep: impl FnMut(usize) -> bool) -> Self {
        let indices: Vec<usize> = (0..self.cells.len()).filter(|index| keep(*index)).collect();
        Self {
            open: self.open.filter(|_| indices.first() == Some(&0)),
            sides: indices.iter().filter_map(|index| self.sides.get(*index)).copied().collect(),
            ..Self::new(
                &self.name,
                indices.iter().map(|index| (self.cells[*index], self.log_prices[*index])),
            )
        }
    }

    /// Whether the two have the same returns in the same cells.
    pub fn moves_as(&self, other: &Self) -> bool {
        let mut ratios = self.log_prices.iter().zip(&other.log_prices).map(|(a, b)| a - b);
        self.cells == other.cells
            && ratios.next().is_some_and(|start| ratios.all(|ratio| (ratio - start).abs() < 1e-12))
    }

    /// The same prices `delay` cells later, on a clock of `cells`.
    pub fn delayed(&self, delay: u32, cells: usize) -> Self {
        let mut late = self.only(|index| ((self.cells[index] + delay) as usize) < cells);
        late.cells.iter_mut().for_each(|cell| *cell += delay);
        late
    }

    pub fn observed(&self) -> impl Iterator<Item = (u32, f64)> + '_ {
        self.cells.iter().copied().zip(self.log_prices.iter().copied())
    }

    /// The latest log price at each of `cells` cells; NaN before the first.
    pub fn previous_tick(&self, cells: usize) -> Vec<f64> {
        let mut filled = Vec::with_capacity(cells);
        let mut last = f64::NAN;
        for (cell, price) in self.observed() {
            filled.resize(cell as usize, last);
            last = price;
        }
        filled.resize(cells, last);
        filled
    }

    /// The change in `previous_tick` over each cell; 0 until there is one.
    pub fn previous_tick_returns(&self, cells: usize) -> Vec<f64> {
        let mut returns = vec![0.0; cells];
        for (&cell, prices) in self.cells.iter().skip(1).zip(self.log_prices.windows(2)) {
            returns[cell as usize] = prices[1] - prices[0];
        }
        returns
    }
}

/// An error for the first price that is not positive and finite.
pub fn check_prices(name: &str, prices: impl Iterator<Item = Option<f64>>) -> Result<()> {
    let mut known = prices.enumerate().filter_map(|(row, price)| Some((row, price?)));
    known.find(|(_, price)| !(price.is_finite() && *price > 0.0)).map_or(Ok(()), |(row, price)| {
        Err(Error::input(format!("{name}, row {row}: {price} is not a price; leave it out")))
    })
}

/// Splits `SYMBOL@VENUE`.
pub fn split_venue(name: &str) -> (&str, Option<&str>) {
    match name.rsplit_once('@') {
        Some((symbol, venue)) if !symbol.is_empty() && !venue.is_empty() => (symbol, Some(venue)),
        _ => (name, None),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn series(window: Range<i64>, step: i64) -> Vec<(u32, f64)> {
        let trades = [(0, 4.0), (400, 1.0), (999, 2.0), (1000, 3.0), (1999, 6.0), (5000, 7.0)];
        let trades = trades.map(|(millis, price)| Trade::new(millis * 1_000_000, price, 0));
        let series = Series::from_trades("A", &trades, window, step);
        series.observed().map(|(cell, log)| (cell, (log.exp() * 1e9).round() / 1e9)).collect()
    }

    #[test]
    fn cells_take_medians_and_gaps_stay_empty() {
        assert_eq!(series(0..6 * SECOND, SECOND), [(0, 2.0), (1, 4.5), (5, 7.0)]);
        assert_eq!(series(0..2 * SECOND, SECOND / 2), [(0, 2.5), (1, 2.0), (2, 3.0), (3, 6.0)]);
        assert_eq!(series(0..6 * SECOND, 2 * SECOND), [(0, 4.5), (2, 7.0)]);
        assert_eq!(series(SECOND..5 * SECOND, SECOND), [(0, 4.5)]);
    }

    #[test]
    fn a_long_first_cell_keeps_its_first_price_as_the_open() {
        let trades = [(2, 4.0), (3, 5.0), (7, 6.0)];
        let trades = trades.map(|(second, price)| Trade::new(second * SECOND, price, 0));
        let at = |step: i64| Series::from_trades("A", &trades, 0..12 * SECOND, step * SECOND);
        let [first, second, third] = trades.map(|trade| trade.price.ln());
        assert_eq!(Vec::from_iter(at(2).path()), [(1, first), (2, second), (4, third)]);
        assert_eq!([at(1).open, at(3).open], [None; 2]);
        let seconds = Grid { step: SECOND, cells: 12, series: vec![at(1)] };
        for step in [2, 3, 4] {
            assert!(seconds.coarsened(step).series[0].path().eq(at(step as i64).path()));
        }
    }

    #[test]
    fn previous_tick_fills_forward_only() {
        let series = Series::new("A", [(1, 2.0), (3, 5.0)]);
        assert!(series.previous_tick(5)[0].is_nan());
        assert_eq!(series.previous_tick(5)[1..], [2.0, 2.0, 5.0, 5.0]);
        assert_eq!(series.previous_tick_returns(5), [0.0, 0.0, 0.0, 3.0, 0.0]);
    }

    #[test]
    fn bad_arrays_are_named() {
        let message = |b: &[Option<f64>]| {
            Grid::from_prices([("A", &[None][..]), ("B", b)]).unwrap_err().to_string()
        };
        assert!(message(&[None, None]).contains("B has 2 rows, not 1"));
        assert!(message(&[Some(-1.0)]).contains("B, row 0"));
    }
}
