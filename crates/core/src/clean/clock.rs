//! How finely a series is stamped, and how to put series with different clocks on one.
//!
//! A time that is cut to the whole second is half a second early on average, and a sample that is
//! taken at the end of each second is newer than the second's median. Beside a series with a finer
//! clock, either would seem to lead.

use crate::grid::{SECOND, Trade};

/// The coarsest and the finest resolution that is looked for.
const COARSEST: i64 = 300 * SECOND;
const FINEST: i64 = SECOND / 1000;
/// With fewer timestamps, they could all be round by chance.
const FEWEST_STAMPS: usize = 20;
/// The most prices of a series that are looked at.
const SAMPLE: usize = 128;

/// Of two clocks, the coarser one is the greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Clock {
    /// The nanoseconds between possible timestamps. It is 1 for any clock finer than a millisecond.
    pub resolution: i64,
    /// Whether each price is the last of its interval, and is stamped in the interval's last nanosecond.
    pub is_sampled: bool,
}

pub fn gcd(a: i64, b: i64) -> i64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

impl Clock {
    const FINE: Self = Self { resolution: 1, is_sampled: false };

    /// The clock of prices in time order; `None` if there are too few to tell.
    pub fn of(prices: &[Trade]) -> Option<Self> {
        // The next timestamp is taken too, or a regular series would seem as coarse as the sample.
        let with_next = |index: usize| {
            let time = prices[index].time();
            let next = prices[index..].iter().map(|price| price.time()).find(|next| *next > time);
            [time, next.unwrap_or(time)]
        };
        let sampled = (0..prices.len()).step_by(prices.len() / SAMPLE + 1);
        let mut times: Vec<i64> = sampled.flat_map(with_next).collect();
        times.sort_unstable();
        times.dedup();
        let clock = |is_sampled: bool| {
            let resolution = times.iter().try_fold(COARSEST, |divisor, time| {
                Some(gcd(time + i64::from(is_sampled), divisor))
                    .filter(|divisor| divisor % FINEST == 0)
            });
            resolution.map(|resolution| Self { resolution, is_sampled })
        };
        (times.len() >= FEWEST_STAMPS).then(|| clock(false).or(clock(true)).unwrap_or(Self::FINE))
    }

    /// The coarsest of `clocks`, if they are not all the same.
    pub fn coarsest(clocks: impl Iterator<Item = Self> + Clone) -> Option<Self> {
        clocks.clone().max().filter(|coarsest| Some(*coarsest) != clocks.min())
    }

    /// Whether this clock changes what cells of `step` nanoseconds hold.
    pub fn shows_in(self, step: i64) -> bool {
        self.is_sampled || step % self.resolution != 0
    }

    /// Prices in time order, as this clock would have recorded them.
    pub fn record(self, prices: &[Trade]) -> Vec<Trade> {
        let start = |price: &Trade| price.time() / self.resolution * self.resolution;
        let at = |time, price: &Trade| Trade::new(time, price.price, price.side());
        if !self.is_sampled {
            return prices.iter().map(|price| at(start(price), price)).collect();
        }
        let lasts = prices.chunk_by(|a, b| start(a) == start(b)).filter_map(<[Trade]>::last);
        lasts.map(|last| at(start(last) + self.resolution - 1, last)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clock_is_found_again_in_what_it_records() {
        let prices: Vec<_> =
            (0..5000).map(|row| Trade::new(row * 987_654_321, row as f64, 0)).collect();
        assert_eq!((Clock::of(&prices), Clock::of(&prices[..5])), (Some(Clock::FINE), None));
        for resolution in [FINEST, SECOND / 2, SECOND, 3 * SECOND, 60 * SECOND] {
            for is_sampled in [false, true] {
                let clock = Clock { resolution, is_sampled };
                assert_eq!(Clock::of(&clock.record(&prices)), Some(clock));
            }
        }
        let sampled = Clock { resolution: 3 * SECOND, is_sampled: true }.record(&prices);
        assert_eq!(sampled[1], Trade::new(6 * SECOND - 1, 6.0, 0));
    }
}
