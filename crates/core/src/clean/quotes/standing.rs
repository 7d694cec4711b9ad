//! The quote that stood when each trade was made.

use super::quote::Best;

#[derive(Clone, Copy, Debug)]
pub struct Standing {
    /// The last quote before the trade's timestamp; `Best::NONE` if that was not sound.
    pub quote: Best,
    /// The band, from a spread below the bid to a spread above the ask. A quote with the trade's own timestamp
    /// may have come first, so it widens the band.
    pub low: f64,
    pub high: f64,
}

impl Standing {
    fn of(quote: Best) -> Self {
        Self { quote, low: quote.bid - quote.spread(), high: quote.ask + quote.spread() }
    }

    /// Whether a price is within the band, ends included.
    pub fn allows(&self, price: f64) -> bool {
        let slack = 1e-12 * price;
        self.low - slack <= price && price <= self.high + slack
    }
}

/// Records the standing quote at each of a symbol's trade times, as its quotes stream past.
pub struct StandingQuotes<'a> {
    /// The trades' times, increasing.
    times: &'a [i64],
    /// The quote at each of the times that have passed.
    pub found: Vec<Standing>,
}

impl<'a> StandingQuotes<'a> {
    pub fn new(times: &'a [i64]) -> Self {
        Self { times, found: Vec::new() }
    }

    /// The first trade time from `time` on, after a call of `stood_until` with it.
    #[inline]
    pub fn next_from(&self, time: i64) -> i64 {
        let (passed, coming) = self.times.split_at(self.found.len());
        passed.last().filter(|last| **last == time).or(coming.first()).copied().unwrap_or(i64::MAX)
    }

    /// Records that `quote` has stood since the last call, and the next one comes at `time`.
    #[inline]
    pub fn stood_until(&mut self, time: i64, quote: Best) {
        while self.times.get(self.found.len()).is_some_and(|next| *next <= time) {
            self.found.push(Standing::of(if quote.fault().is_none() { quote } else { Best::NONE }));
        }
    }

    /// Widens the band of a trade at `time` by a sound quote with the same timestamp.
    #[inline]
    pub fn came_at(&mut self, time: i64, quote: Best) {
        if let Some(last) = self.found.len().checked_sub(1).filter(|last| self.times[*last] == time)
        {
            let other = Standing::of(quote);
            let standing = &mut self.found[last];
            standing.low = standing.low.min(other.low);
            standing.high = standing.high.max(other.high);
        }
    }
}
