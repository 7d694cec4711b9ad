//! Cleaning: the rules for trades and for quotes, one-second medians and the spike filter.

pub mod codes;
pub mod quotes;
pub mod rules;
pub mod sides;
pub mod spikes;

use self::rules::{Dropped, Rule};
use crate::grid::{Medians, SECOND, Trade};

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
    pub jumps: usize,
}

impl Screened {
    /// Drops the trades for which `keep` does not hold, under `rule`.
    pub fn retain(&mut self, rule: Rule, keep: impl FnMut(&Trade) -> bool) {
        let before = self.trades.len();
        self.trades.retain(keep);
        self.dropped[rule as usize] += (before - self.trades.len()) as u64;
    }

    pub fn clean(self, spike_threshold: f64) -> Cleaned {
        let Self { mut trades, mut dropped } = self;
        trades.sort_unstable_by_key(|trade| trade.time());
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
}
