//! Every series' returns on one clock, each placed in the middle of the gap that it spans.
//!
//! A stretch in which nothing trades (a lunch break, the afternoon of a half day) is cut from
//! the clock. Where one series alone is silent, it is taken to have moved with the others.

use std::collections::BTreeMap;
use std::ops::Range;

use leadlag_numerics::parallel;
use nalgebra::DMatrix;

use crate::grid::{Grid, SECOND, Series};

/// A gap is a silence once it is this many times the series' mean gap, which chance would
/// hardly give, and `SHORTEST_SILENCE` seconds too.
const SILENT_GAPS: f64 = 20.0;
const SHORTEST_SILENCE: f64 = 300.0;
/// The seconds in a return from which a silent series' beta is measured.
const BETA_HORIZON: f64 = 180.0;

/// The grid without the stretches in which nothing trades, in cells of a second or more.
pub fn on_trading_clock(grid: &Grid) -> Grid {
    if grid.step < SECOND {
        return on_trading_clock(&grid.coarsened((SECOND / grid.step) as usize));
    }
    let mut traded = vec![false; grid.cells];
    grid.series
        .iter()
        .flat_map(|series| &series.cells)
        .for_each(|&cell| traded[cell as usize] = true);
    let busy: Vec<usize> = (0..grid.cells).filter(|&cell| traded[cell]).collect();
    let length = busy.last().zip(busy.first()).map_or(0, |(last, first)| last - first);
    let longest = longest_gap(length, busy.len(), grid.seconds_per_step());
    let mut clock = vec![0; grid.cells];
    for pair in busy.windows(2) {
        let gap = pair[1] - pair[0];
        clock[pair[1]] = clock[pair[0]] + if gap > longest { 1 } else { gap as u32 };
    }
    let moved = |series: &Series| {
        Series::new(
            &series.name,
            series.observed().map(|(cell, price)| (clock[cell as usize], price)),
        )
    };
    Grid {
        step: grid.step,
        cells: busy.last().map_or(0, |&last| clock[last] as usize + 1),
        series: parallel::map(&grid.series, moved),
    }
}

/// The longest gap, in cells, that is no silence among `prices` prices over `length` cells.
fn longest_gap(length: usize, prices: usize, step: f64) -> usize {
    (SILENT_GAPS * length as f64 / prices as f64).max(SHORTEST_SILENCE / step) as usize
}

/// When one series trades, in cells.
pub struct Trading {
    /// How often each length of gap occurs, silences apart.
    gaps: BTreeMap<usize, usize>,
    /// The returns that a halt hides: a price on each side tells their sum.
    halts: Vec<Range<usize>>,
    /// The returns before a late start and after an early stop.
    absences: Vec<Range<usize>>,
}

impl Trading {
    pub fn of(series: &Series, grid: &Grid) -> Self {
        let step = grid.seconds_per_step();
        let first = series.cells.first().map_or(0, |&cell| cell as usize);
        let last = series.cells.last().map_or(0, |&cell| cell as usize);
        let longest = longest_gap(last - first, series.cells.len(), step);
        let mut gaps = BTreeMap::new();
        let mut halts = Vec::new();
        for span in series.cells.windows(2).map(returns_between) {
            if span.len() > longest {
                halts.push(span);
            } else {
                *gaps.entry(span.len()).or_default() += 1;
            }
        }
        let absences = [1..first + 1, last + 1..grid.cells]
            .into_iter()
            .filter(|span| span.len() as f64 * step > SHORTEST_SILENCE)
            .collect();
        Self { gaps, halts, absences }
    }

    fn silences(&self) -> impl Iterator<Item = &Range<usize>> {
        self.halts.iter().chain(&self.absences)
    }

    /// The share of `cells` cells outside its silences.
    pub fn active_share(&self, cells: usize) -> f64 {
        1.0 - self.silences().map(Range::len).sum::<usize>() as f64 / cells as f64
    }

    /// The share of `cells` cells outside the silences of both series.
    pub fn overlap(&self, other: &Self, cells: usize) -> f64 {
        let shared = |one: &Range<usize>| -> usize {
            let common =
                |span: &Range<usize>| (one.start.max(span.start)..one.end.min(span.end)).len();
            other.silences().map(common).sum()
        };
        let both_silent = self.silences().map(shared).sum::<usize>() as f64 / cells as f64;
        self.active_share(cells) + other.active_share(cells) + both_silent - 1.0
    }

    /// The mean of `value` of the gap in which a random moment falls.
    fn over_time(&self, value: impl Fn(f64) -> f64) -> f64 {
        let weighted =
            self.gaps.iter().map(|(&length, &count)| (length * count, value(length as f64)));
        let (time, sum) = weighted.fold((0, 0.0), |(total, sum), (time, value)| {
            (total + time, sum + time as f64 * value)
        });
        sum / time.max(1) as f64
    }

    /// The mean age of the latest price, in cells.
    pub fn staleness(&self) -> f64 {
        self.over_time(|length| length / 2.0)
    }

    /// The share of a common wave of `frequency` radians a cell that the placed returns keep.
    pub fn coherence(&self, frequency: f64) -> f64 {
        let half = frequency / 2.0;
        self.over_time(|length| (half * length).sin() / (length * half.sin()))
    }
}

/// The cells whose returns lie between two prices.
fn returns_between(cells: &[u32]) -> Range<usize> {
    cells[0] as usize + 1..cells[1] as usize + 1
}

fn middle(span: &Range<usize>) -> usize {
    (span.start + span.end - 1) / 2
}

pub struct Placed {
    /// A row for each cell and a column for each series.
    pub returns: DMatrix<f64>,
    /// The share of each series' variance that `returns` holds; an absence hides the rest.
    pub seen_shares: Vec<f64>,
}

pub fn place(grid: &Grid, trading: &[Trading]) -> Placed {
    let mut returns = DMatrix::zeros(grid.cells, grid.size());
    for (series, mut column) in grid.series.iter().zip(returns.column_iter_mut()) {
        for (cells, prices) in series.cells.windows(2).zip(series.log_prices.windows(2)) {
            column[middle(&returns_between(cells))] = prices[1] - prices[0];
        }
    }
    let mut seen_shares = vec![1.0; grid.size()];
    if trading.iter().any(|trading| trading.silences().next().is_some()) {
        let horizon = (BETA_HORIZON / grid.seconds_per_step()).ceil() as usize;
        let basket = Index::new(&returns, trading, horizon);
        let columns = returns.as_mut_slice().chunks_mut(grid.cells);
        parallel::for_each(
            columns.zip(&mut seen_shares).enumerate(),
            |(series, (column, seen_share))| {
                if trading[series].silences().next().is_some() {
                    *seen_share = basket.bridge(series, column, &trading[series]);
                }
            },
        );
    }
    Placed { returns, seen_shares }
}

/// The standardised returns of the series that are trading, summed in each cell.
struct Index {
    sums: Vec<f64>,
    counts: Vec<f64>,
    weights: Vec<f64>,
    horizon: usize,
}

/// `values`, with zero in the silences.
fn while_active(values: &[f64], trading: &Trading) -> Vec<f64> {
    let mut values = values.to_vec();
    trading.silences().for_each(|span| values[span.clone()].fill(0.0));
    values
}

/// The sum of the last `horizon` values, at each cell.
fn moving_sums(values: &[f64], horizon: usize) -> Vec<f64> {
    let next = |sum: &mut f64, cell: usize| {
        *sum += values[cell] - cell.checked_sub(horizon).map_or(0.0, |old| values[old]);
        Some(*sum)
    };
    (0..values.len()).scan(0.0, next).collect()
}

fn dot(first: &[f64], second: &[f64]) -> f64 {
    first.iter().zip(second).map(|(first, second)| first * second).sum()
}

/// `top / bottom`, and zero where there is nothing to divide by.
fn ratio(top: f64, bottom: f64) -> f64 {
    if bottom > 0.0 { top / bottom } else { 0.0 }
}

impl Index {
    fn new(returns: &DMatrix<f64>, trading: &[Trading], horizon: usize) -> Self {
        let cells = returns.nrows();
        let sums = vec![0.0; cells];
        let counts = vec![0.0; cells];
        let mut basket = Self { sums, counts, weights: Vec::new(), horizon };
        for (column, trading) in returns.as_slice().chunks(cells).zip(trading) {
            let returns = while_active(column, trading);
            let moves = moving_sums(&returns, horizon);
            let weight = ratio(trading.active_share(cells), dot(&moves, &moves)).sqrt();
            for (cell, active) in while_active(&vec![1.0; cells], trading).into_iter().enumerate() {
                basket.sums[cell] += weight * returns[cell];
                basket.counts[cell] += active;
            }
            basket.weights.push(weight);
        }
        basket
    }

    /// Fills a series' silences with its beta times the others' mean return, and gives the
    /// share of its variance that it then holds.
    fn bridge(&self, series: usize, column: &mut [f64], trading: &Trading) -> f64 {
        let cells = column.len();
        let returns = while_active(column, trading);
        let active = while_active(&vec![1.0; cells], trading);
        let mean_of_others = |cell: usize| {
            let sum = self.sums[cell] - self.weights[series] * returns[cell];
            ratio(sum, self.counts[cell] - active[cell])
        };
        let others: Vec<f64> = (0..cells).map(mean_of_others).collect();
        let horizon = self.horizon.max((4.0 * trading.staleness()) as usize);
        let moves = moving_sums(&returns, horizon);
        let common = moving_sums(&while_active(&others, trading), horizon);
        let beta = ratio(dot(&moves, &common), dot(&common, &common));
        let explained = ratio(beta * dot(&moves, &common), dot(&moves, &moves));
        for span in trading.silences() {
            span.clone().for_each(|cell| column[cell] += beta * others[cell]);
        }
        for span in &trading.halts {
            column[middle(span)] -= beta * others[span.clone()].iter().sum::<f64>();
        }

        // Time is weighed half by the clock and half by the others' variance, so that a missed
        // open counts for more than a missed noon, and one noisy neighbour cannot decide.
        let all = moving_sums(&others, horizon);
        let weight = |span: &Range<usize>| {
            let by_variance = ratio(dot(&all[span.clone()], &all[span.clone()]), dot(&all, &all));
            by_variance.midpoint(span.len() as f64 / cells as f64)
        };
        1.0 - (1.0 - explained) * trading.absences.iter().map(weight).sum::<f64>()
    }
}
