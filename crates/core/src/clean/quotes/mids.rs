//! Sound quotes become mid-quotes, a second at a time.
//!
//! The limit on spreads depends on the day's median, which is known only at the close. So a second
//! is priced at once if its spreads are far below the likely limit, and held otherwise. If the
//! guess was wrong the day is read again, and the result is the same either way.

use leadlag_numerics::statistics::finite_median;

use super::quote::{Best, QuoteRule, QuotesDropped};
use super::spreads::Spreads;
use crate::clean::spikes;
use crate::grid::{Medians, SECOND, Trade};

/// The number of quotes that are held back before the first guess, and the most that are held in all.
const FIRST_HELD: u64 = 1 << 10;
const MOST_HELD: usize = 1 << 14;
/// The guess stays this many times below the limit that the quotes so far would give.
const CAUTION: f64 = 4.0;
/// The median spread counts as at least this share of the price. Where the tick is tiny, the
/// median is one tick, and a sound spread of two basis points is hundreds of them.
const LEAST_MEDIAN: f64 = 2e-5;

/// One series' quotes on one day, cleaned.
#[derive(Clone, Debug, Default)]
pub struct Mids {
    /// In time order: the mid-quote of each timestamp if those were asked for, and otherwise of
    /// each second, at its start.
    pub prices: Vec<Trade>,
    /// The seconds that the spike filter dropped.
    pub spikes: Vec<Trade>,
    pub seconds_observed: usize,
    pub kept: u64,
    pub dropped: QuotesDropped,
    pub median_spread: Option<f64>,
    /// The widest spread that was allowed.
    pub limit: f64,
}

impl Mids {
    pub fn quotes_read(&self) -> u64 {
        self.kept + self.dropped.iter().sum::<u64>()
    }

    /// The one-second medians that were kept, as (second after the open, price).
    pub fn seconds(&self) -> impl Iterator<Item = (i64, f64)> + use<> {
        let Medians { cells, prices, .. } = Medians::of(&self.prices, SECOND);
        cells.into_iter().zip(prices)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub max_spread: f64,
    pub spike_threshold: f64,
    pub keeps_ticks: bool,
}

/// A sound quote, and the rows of the file that it stands for.
#[derive(Clone, Copy)]
pub(super) struct Sound {
    pub time: i64,
    pub quote: Best,
    pub rows: u64,
}

#[derive(Clone, Copy)]
struct Second {
    number: u32,
    rows: u32,
    mid: f64,
}

/// Turns one series' sound quotes into mid-quotes.
pub(super) struct Pricer {
    options: Options,
    /// The limit on spreads, if an earlier pass over the day has found it.
    known_limit: Option<f64>,
    spreads: Spreads,
    /// The first bid, as a measure of the price.
    level: Option<f64>,
    guess: f64,
    /// The quotes so far, and the count at which to guess again.
    count: u64,
    next_guess: u64,
    /// The widest spread that has been priced on a guess.
    widest: f64,
    held: Vec<Sound>,
    seconds: Vec<Second>,
    ticks: Vec<Trade>,
    too_wide: u64,
    scratch: [Vec<f64>; 2],
}

impl Pricer {
    pub fn new(options: Options, known_limit: Option<f64>) -> Self {
        Self {
            options,
            known_limit: known_limit.or((options.max_spread == 0.0).then_some(f64::INFINITY)),
            spreads: Spreads::default(),
            level: None,
            guess: 0.0,
            count: 0,
            next_guess: FIRST_HELD,
            widest: 0.0,
            held: Vec::new(),
            seconds: Vec::new(),
            ticks: Vec::new(),
            too_wide: 0,
            scratch: Default::default(),
        }
    }

    /// The widest spread to keep, by the quotes so far.
    pub fn limit(&self) -> f64 {
        let median = || Some(self.spreads.median()?.max(LEAST_MEDIAN * self.level?));
        let by_median = || Some(self.options.max_spread * median()? * (1.0 + 1e-7));
        self.known_limit.or_else(by_median).unwrap_or(f64::INFINITY)
    }

    pub fn has_guessed_wrong(&self) -> bool {
        self.widest > self.limit()
    }

    /// Takes the quotes of one second.
    pub fn add(&mut self, second: &mut Vec<Sound>) {
        // Seconds differ in their number of quotes, so each loop over one ends in a branch
        // misprediction. This one loop gathers all that an ordinary second needs.
        let (mut widest, mut rows, mut last, mut has_ties) = (0.0, 0, i64::MIN, false);
        let [mids, _] = &mut self.scratch;
        mids.clear();
        mids.extend(second.iter().map(|sound| {
            let spread = sound.quote.spread();
            self.spreads.add(spread, sound.rows);
            widest = if spread > widest { spread } else { widest };
            rows += sound.rows as u32;
            has_ties |= std::mem::replace(&mut last, sound.time) == sound.time;
            (sound.quote.bid + sound.quote.ask) / 2.0
        }));
        if self.known_limit.is_none() {
            self.level = self.level.or(second.first().map(|sound| sound.quote.bid));
            self.count += second.len() as u64;
            if self.count >= self.next_guess {
                self.guess = self.limit() / CAUTION;
                self.next_guess = self.count * 3 / 2;
            }
            if widest > self.guess && self.held.len() < MOST_HELD {
                return self.held.append(second);
            }
            self.widest = self.widest.max(widest);
        }
        let limit = self.known_limit.unwrap_or(f64::INFINITY);
        if has_ties || widest > limit || self.options.keeps_ticks || second.is_empty() {
            return self.price(second, limit);
        }
        let mid = finite_median(&mut self.scratch[0]);
        self.seconds.push(Second { number: (last / SECOND) as u32, rows, mid });
        second.clear();
    }

    /// A timestamp takes its median bid and median ask, and the second its timestamps' median.
    fn price(&mut self, second: &mut Vec<Sound>, limit: f64) {
        if limit.is_finite() {
            let wide = second.extract_if(.., |sound| sound.quote.spread() > limit);
            self.too_wide += wide.map(|sound| sound.rows).sum::<u64>();
        }
        let Some(first) = second.first() else { return };
        let [mids, sides] = &mut self.scratch;
        mids.clear();
        let mut rest = &second[..];
        while let [first, others @ ..] = rest {
            let count = 1 + others.iter().take_while(|other| other.time == first.time).count();
            let mut side = |of: fn(Best) -> f64| {
                sides.clear();
                sides.extend(rest[..count].iter().map(|sound| of(sound.quote)));
                finite_median(sides)
            };
            let sum = match count {
                1 => first.quote.bid + first.quote.ask,
                _ => side(|quote| quote.bid) + side(|quote| quote.ask),
            };
            mids.push(sum / 2.0);
            if self.options.keeps_ticks {
                self.ticks.push(Trade::new(first.time, sum / 2.0, 0));
            }
            rest = &rest[count..];
        }
        self.seconds.push(Second {
            number: (first.time / SECOND) as u32,
            rows: second.iter().map(|sound| sound.rows as u32).sum(),
            mid: finite_median(mids),
        });
        second.clear();
    }

    pub fn finish(mut self, mut dropped: QuotesDropped) -> Mids {
        let limit = self.limit();
        let held = std::mem::take(&mut self.held);
        for second in held.chunk_by(|a, b| a.time / SECOND == b.time / SECOND) {
            self.price(&mut second.to_vec(), limit);
        }
        let Self { mut seconds, mut ticks, options, .. } = self;
        seconds.sort_by_key(|second| second.number);
        let mids: Vec<f64> = seconds.iter().map(|second| second.mid).collect();
        let mut is_spike = spikes::among_mids(&mids, options.spike_threshold).into_iter();
        let spikes: Vec<Second> =
            seconds.extract_if(.., |_| is_spike.next() == Some(true)).collect();

        let rows = |seconds: &[Second]| seconds.iter().map(|second| u64::from(second.rows)).sum();
        let start = |second: &Second| Trade::new(i64::from(second.number) * SECOND, second.mid, 0);
        dropped[QuoteRule::Spread as usize] += self.too_wide;
        dropped[QuoteRule::Spike as usize] = rows(&spikes);
        ticks.sort_by_key(|tick| tick.time());
        ticks.retain(|tick| {
            spikes.binary_search_by_key(&(tick.time() / SECOND), |x| x.number.into()).is_err()
        });
        Mids {
            prices: if options.keeps_ticks { ticks } else { seconds.iter().map(start).collect() },
            spikes: spikes.iter().map(start).collect(),
            seconds_observed: seconds.len(),
            kept: rows(&seconds),
            dropped,
            median_spread: self.spreads.median(),
            limit,
        }
    }
}
