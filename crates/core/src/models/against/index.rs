//! For each series, an index of all the others.
//!
//! A mean of the latest prices would be as stale as they are, and every symbol would seem to lead
//! it. This is a repeat-sales index: a new price says that the index has moved, since that symbol's
//! last price, by its return. Each cell takes the mean of what its prices say.

use leadlag_numerics::statistics::{mean, median};

use crate::grid::{Grid, SECOND, Series, Trade};

/// The index's name.
pub const INDEX: &str = "*";
/// A return over more than this many typical gaps is mostly idiosyncratic, and is left out.
const LONGEST_GAPS: f64 = 12.0;

/// What the returns that end in one cell add up to.
#[derive(Clone, Default)]
struct Ending {
    sum: f64,
    /// The cells in which some of them start, and how many do.
    starts: Vec<(u32, u32)>,
}

/// A return's first cell, last cell and value.
type Return = (u32, u32, f64);

pub struct Indices {
    /// One over each series' realized volatility, so that none can outweigh the rest.
    weights: Vec<f64>,
    /// Each series' returns that are short enough, times its weight.
    returns: Vec<Vec<Return>>,
    endings: Vec<Ending>,
    /// For a model of ticks: how far into its second each of the index's prices stands, in nanoseconds.
    tick_offset: Option<i64>,
}

fn returns(series: &Series) -> impl Iterator<Item = Return> {
    let pairs = series.observed().zip(series.observed().skip(1));
    pairs.map(|((start, before), (end, after))| (start, end, after - before))
}

/// Takes out the part of each return that the change of side explains, as `spread = "side"` does.
fn remove_bounce(Series { log_prices, sides, .. }: &mut Series) {
    let (mut product, mut square) = (0.0, f64::MIN_POSITIVE);
    for (prices, sides) in log_prices.windows(2).zip(sides.windows(2)) {
        product += (prices[1] - prices[0]) * (sides[1] - sides[0]);
        square += (sides[1] - sides[0]).powi(2);
    }
    log_prices.iter_mut().zip(sides).for_each(|(price, side)| *price -= product / square * *side);
}

impl Indices {
    /// The grid must have at least one series. With `uses_sides`, the index is of prices without their
    /// bounce, as the symbols' are. A bounce that follows the move would put it ahead of them all.
    pub fn new(grid: &Grid, uses_sides: bool) -> Self {
        let ticks = || grid.series.iter().flat_map(|series| &series.ticks);
        let tick_offset =
            ticks().map(|tick| tick.0 % SECOND).sum::<i64>().checked_div(ticks().count() as i64);
        let length = grid.step * grid.cells as i64;
        let in_cells = |series: &Series| {
            let mut series = match tick_offset {
                Some(_) => {
                    let trades =
                        series.ticks.iter().map(|&(time, price)| Trade::new(time, price.exp(), 0));
                    Series::from_trades(&series.name, &Vec::from_iter(trades), 0..length, SECOND)
                }
                None => series.clone(),
            };
            if uses_sides {
                remove_bounce(&mut series);
            }
            series
        };
        let step = if tick_offset.is_some() { SECOND } else { grid.step };
        let series = grid.series.iter().map(in_cells).collect();
        let grid = &Grid { step, cells: (length / step) as usize, series };
        let weight = |series| {
            let squares: f64 = returns(series).map(|(.., value)| value * value).sum();
            if squares > 0.0 { squares.sqrt().recip() } else { 0.0 }
        };
        let gap = |series: &Series| grid.cells as f64 / series.cells.len().max(1) as f64;
        let longest = LONGEST_GAPS * median(&mut Vec::from_iter(grid.series.iter().map(gap)));
        let weights: Vec<f64> = grid.series.iter().map(weight).collect();
        let counted = |(series, weight): (&Series, &f64)| {
            let short = returns(series).filter(|(start, end, _)| f64::from(end - start) <= longest);
            short.map(|(start, end, value)| (start, end, value * weight)).collect()
        };
        let returns: Vec<Vec<Return>> = grid.series.iter().zip(&weights).map(counted).collect();
        let mut endings = vec![Ending::default(); grid.cells];
        for &(start, end, value) in returns.iter().flatten() {
            let Ending { sum, starts } = &mut endings[end as usize];
            *sum += value;
            match starts.binary_search_by_key(&start, |known| known.0) {
                Ok(index) => starts[index].1 += 1,
                Err(index) => starts.insert(index, (start, 1)),
            }
        }
        Self { weights, returns, endings, tick_offset }
    }

    /// The index of every series but one. It has a price where one of them has.
    pub fn without(&self, series: usize) -> Series {
        let scale = mean(&[&self.weights[..series], &self.weights[series + 1..]].concat()).recip();
        let mut own = self.returns[series].iter().copied().peekable();
        let mut levels: Vec<f64> = Vec::with_capacity(self.endings.len());
        let mut index = Series::new(INDEX, []);
        for (cell, Ending { sum, starts }) in (0..).zip(&self.endings) {
            let last = levels.last().copied().unwrap_or(0.0);
            let own = own.next_if(|(_, end, _)| *end == cell);
            let mut surprise = sum - own.map_or(0.0, |(.., value)| value);
            let mut count = 0;
            for &(start, all) in starts {
                let others = all - u32::from(own.is_some_and(|own| own.0 == start));
                surprise -= f64::from(others) * (last - levels[start as usize]);
                count += others;
            }
            if count == 0 {
                levels.push(last);
                continue;
            }
            // The last level counts as one more price, or symbols that never trade together would drift apart.
            let level = last + surprise / f64::from(count + 1);
            levels.push(level);
            index.cells.push(cell);
            index.log_prices.push(level * scale);
        }
        let Some(offset) = self.tick_offset else { return index };
        let ticks =
            index.observed().map(|(cell, price)| (i64::from(cell) * SECOND + offset, price));
        Series { ticks: ticks.collect(), ..Series::new(INDEX, []) }
    }
}
