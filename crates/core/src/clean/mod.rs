//! Cleaning: the rules for trades and for quotes, one-second medians, the spike filter, and flags for
//! what those cannot mend.

pub mod clock;
pub mod codes;
pub mod flags;
pub mod levels;
pub mod quotes;
pub mod rules;
pub mod sides;
pub mod spikes;

use std::ops::Range;

use leadlag_numerics::statistics::median;

use self::rules::{Dropped, Rule};
use crate::grid::{Medians, SECOND, Series, Trade};

/// A trade is a bad print if it is more than this factor from the median of its own second.
const WIDEST_IN_A_SECOND: f64 = 2.0;

/// One series' trades on one day, with the rules before `spike` applied.
#[derive(Clone, Debug, Default)]
pub struct Screened {
    pub trades: Vec<Trade>,
    pub dropped: Dropped,
}

/// One series on one day, cleaned.
#[derive(Clone, Debug, Default)]
pub struct Cleaned {
    /// The trades kept, in time order.
    pub trades: Vec<Trade>,
    pub dropped: Dropped,
    /// The one-second medians, those of spikes included.
    pub medians: Medians,
    /// Whether each of those is a spike.
    pub is_spike: Vec<bool>,
    /// The number of large returns that were kept.
    pub jumps: usize,
}

impl Screened {
    /// Drops the trades for which `keep` does not hold, under `rule`.
    pub fn retain(&mut self, rule: Rule, keep: impl FnMut(&Trade) -> bool) {
        let before = self.trades.len();
        self.trades.retain(keep);
        self.dropped[rule as usize] += (before - self.trades.len()) as u64;
    }

    /// Drops the bad prints that their second's median hides from the spike filter, but not from a
    /// model that takes every trade. The trades are in time order.
    fn drop_strays(&mut self) {
        let (low, high) = (self.trades.iter())
            .fold((f64::INFINITY, 0.0_f64), |(low, high), x| (low.min(x.price), high.max(x.price)));
        if high <= WIDEST_IN_A_SECOND * low {
            return;
        }
        let mut keep = Vec::with_capacity(self.trades.len());
        for second in self.trades.chunk_by(|a, b| a.time() / SECOND == b.time() / SECOND) {
            let middle = median(&mut Vec::from_iter(second.iter().map(|trade| trade.price)));
            let sound = middle / WIDEST_IN_A_SECOND..=middle * WIDEST_IN_A_SECOND;
            let is_sound = |trade: &Trade| sound.contains(&trade.price);
            let has_majority = 2 * second.iter().filter(|x| is_sound(x)).count() > second.len();
            keep.extend(second.iter().map(|trade| is_sound(trade) || !has_majority));
        }
        let mut keep = keep.into_iter();
        self.retain(Rule::Spike, |_| keep.next() == Some(true));
    }

    /// Sorts the trades, and applies the spike filter.
    pub fn clean(mut self, spike_threshold: f64) -> Cleaned {
        self.trades.sort_unstable_by_key(|trade| trade.time());
        if spike_threshold > 0.0 {
            self.drop_strays();
        }
        let Self { mut trades, mut dropped } = self;
        let medians = Medians::of(&trades, SECOND);
        let (is_spike, jumps) = spikes::find(&medians.prices, spike_threshold);
        let spiked: Vec<i64> = medians
            .cells
            .iter()
            .zip(&is_spike)
            .filter(|(_, spike)| **spike)
            .map(|(cell, _)| *cell)
            .collect();
        let before = trades.len();
        if !spiked.is_empty() {
            trades.retain(|trade| spiked.binary_search(&(trade.time() / SECOND)).is_err());
        }
        dropped[Rule::Spike as usize] += (before - trades.len()) as u64;
        Cleaned { trades, dropped, medians, is_spike, jumps }
    }
}

impl Cleaned {
    pub fn trades_read(&self) -> u64 {
        self.trades.len() as u64 + self.dropped.iter().sum::<u64>()
    }

    /// What [`Series::from_trades`] makes of the trades. Cells of whole seconds need no new medians.
    pub fn series(&self, name: &str, window: Range<i64>, step: i64) -> Series {
        if step % SECOND != 0 || window.start % SECOND != 0 {
            return Series::from_trades(name, &self.trades, window, step);
        }
        let Medians { cells, prices, sides } = &self.medians;
        let end = window.end - (window.end - window.start) % step;
        let before = |time: i64| cells.partition_point(|cell| cell * SECOND < time);
        let inside = before(window.start)..before(end.max(window.start));
        let kept = Vec::from_iter(inside.filter(|index| !self.is_spike[*index]));
        let medians = Medians {
            cells: kept.iter().map(|index| cells[*index]).collect(),
            prices: kept.iter().map(|index| prices[*index]).collect(),
            sides: kept.iter().map(|index| sides[*index]).collect(),
        };
        Series::from_medians(name, medians, window.start, step)
    }

    /// The one-second medians that were kept, as (second after the open, price).
    pub fn seconds(&self) -> impl DoubleEndedIterator<Item = (i64, f64)> + '_ {
        let all = self.medians.cells.iter().zip(&self.medians.prices).zip(&self.is_spike);
        all.filter(|(_, spike)| !**spike).map(|((cell, price), _)| (*cell, *price))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spike_takes_its_whole_second_and_is_counted() {
        let price =
            |second: i64| if second == 70 { 110.0 } else { 100.0 + (second % 3) as f64 / 100.0 };
        let trades = (0..400).rev().map(|half| Trade::new(half * SECOND / 2, price(half / 2), 0));
        let cleaned = Screened { trades: trades.collect(), ..Screened::default() }.clean(6.0);
        assert_eq!((cleaned.trades_read(), cleaned.trades.len()), (400, 398));
        assert!(
            cleaned.seconds().map(|(second, _)| second).eq((0..200).filter(|second| *second != 70))
        );
    }

    #[test]
    fn the_stored_medians_give_the_series_that_the_trades_give() {
        let mut random = leadlag_numerics::Random::new(0, 0);
        let trade = |_| {
            let time = (random.uniform() * 600e9) as i64;
            let spike = if time / SECOND % 97 == 50 { 10.0 } else { 0.0 };
            Trade::new(time, 100.0 + spike + random.uniform() / 10.0, random.below(3) as i8 - 1)
        };
        let trades = (0..1500).map(trade).collect();
        let cleaned = Screened { trades, ..Screened::default() }.clean(6.0);
        assert!(cleaned.is_spike.contains(&true));
        for [start, end, step] in
            [[0, 600_000, 1000], [50_000, 444_500, 7000], [500, 90_000, 1000], [0, 9000, 1500]]
                .map(|times| times.map(|milliseconds| milliseconds * SECOND / 1000))
        {
            let plain = Series::from_trades("A", &cleaned.trades, start..end, step);
            assert_eq!(
                format!("{:?}", cleaned.series("A", start..end, step)),
                format!("{plain:?}")
            );
        }
    }

    #[test]
    fn a_bad_print_among_sound_ones_goes_alone() {
        let trades =
            (0..).zip([100.0, 10.0, 100.1]).map(|(time, price)| Trade::new(time, price, 0));
        let cleaned = Screened { trades: trades.collect(), ..Screened::default() }.clean(6.0);
        assert!(cleaned.trades.iter().map(|trade| trade.price).eq([100.0, 100.1]));
        assert_eq!(cleaned.dropped[Rule::Spike as usize], 1);
    }
}
