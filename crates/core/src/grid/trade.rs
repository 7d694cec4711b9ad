//! One trade, and the medians of many.

use std::ops::Range;

use leadlag_numerics::statistics::finite_median;

/// One second, in the nanoseconds that all times are counted in.
pub const SECOND: i64 = 1_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Trade {
    /// The time, with the side in its two lowest bits: a day can hold 10⁸ of these.
    stamp: i64,
    pub price: f64,
}

impl Trade {
    /// `time` is in nanoseconds after the open; `side` is 1, −1 or 0 for unknown.
    pub fn new(time: i64, price: f64, side: i8) -> Self {
        Self { stamp: time << 2 | i64::from(side + 1), price }
    }

    pub fn time(self) -> i64 {
        self.stamp >> 2
    }

    pub fn side(self) -> i8 {
        (self.stamp & 3) as i8 - 1
    }
}

/// The part of `trades`, which are in time order, inside `window`.
pub fn within(trades: &[Trade], window: Range<i64>) -> &[Trade] {
    let before = |time| trades.partition_point(|trade| trade.time() < time);
    &trades[before(window.start)..before(window.end.max(window.start))]
}

/// The median price and side of each cell that has a trade.
#[derive(Clone, Debug, Default)]
pub struct Medians {
    pub cells: Vec<i64>,
    pub prices: Vec<f64>,
    pub sides: Vec<f64>,
}

impl Medians {
    /// The medians of `trades`, which are in time order, in cells of `step` nanoseconds.
    pub fn of(trades: &[Trade], step: i64) -> Self {
        // The compiler turns a division by a constant into a far quicker multiplication.
        if step == SECOND { Self::at(trades, SECOND) } else { Self::at(trades, step) }
    }

    #[inline(always)]
    fn at(mut trades: &[Trade], step: i64) -> Self {
        let span =
            trades.first().zip(trades.last()).map_or(0, |(first, last)| last.time() - first.time());
        let most = trades.len().min((span / step) as usize + 2);
        let mut medians = Self {
            cells: Vec::with_capacity(most),
            prices: Vec::with_capacity(most),
            sides: Vec::with_capacity(most),
        };
        let mut scratch = Vec::new();
        while let Some(first) = trades.first() {
            let cell = first.time() / step;
            let end = (cell + 1) * step;
            let (group, rest) =
                trades.split_at(trades.iter().take_while(|trade| trade.time() < end).count());
            let mut median_of = |value: fn(&Trade) -> f64| {
                if group.iter().all(|trade| value(trade) == value(first)) {
                    return value(first);
                }
                scratch.clear();
                scratch.extend(group.iter().map(value));
                finite_median(&mut scratch)
            };
            medians.cells.push(cell);
            medians.prices.push(median_of(|trade| trade.price));
            medians.sides.push(median_of(|trade| f64::from(trade.side())));
            trades = rest;
        }
        medians
    }
}
