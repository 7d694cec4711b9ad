//! Stalls: stretches without a price change that are far too long to be chance.

use std::ops::Range;

use super::Flag;

/// With fewer prices, or fewer price changes, a day's pace is not known.
const FEWEST_PRICES: usize = 50;
const FEWEST_MOVES: usize = 10;
/// The day's ordinary long wait for a price change is the next longest after this many.
const MOST_STALLS: usize = 4;
/// A stall is this many times as long as that wait,
const TIMES_ORDINARY: i64 = 10;
/// and would have held this many price changes at the pace of the rest of the day.
const FEWEST_MISSED_MOVES: i64 = 50;
/// A price limit lies at least this factor from the other end of the day's range.
const NARROWEST_LIMIT: f64 = 1.03;

const MINUTE: i64 = 60;
const HOUR: i64 = 3600;

/// What the rules need to know of a session.
#[derive(Clone, Copy, Debug)]
pub struct Hours {
    /// The minutes in a bar, or 1 for trades and quotes. A longer bar stands for that many prices.
    pub bar_minutes: i64,
    /// The time of day of the open, in seconds after midnight on the market's clock.
    pub open: i64,
    /// The session's length in seconds.
    pub length: i64,
    /// False for a market that is known to trade through lunch.
    pub may_have_lunch: bool,
}

impl Hours {
    /// Whether a stall looks like a scheduled break: it runs from one quarter of an hour to another,
    /// at lunchtime or in a session that lasts most of the day. `wait` is the ordinary long wait.
    fn is_break(self, stall: &Range<i64>, wait: i64) -> bool {
        let slack = MINUTE + 2 * wait;
        let quarter_hour = |second: i64, before: i64, after: i64| {
            let time = self.open + second + after;
            let past = time.rem_euclid(15 * MINUTE);
            (past <= before + after).then_some(time - past)
        };
        // An auction can reopen the market a few minutes early.
        let ends = quarter_hour(stall.start, MINUTE, slack).zip(quarter_hour(
            stall.end,
            slack,
            5 * MINUTE,
        ));
        ends.is_some_and(|(start, end)| {
            let is_lunch = (11 * HOUR..=13 * HOUR).contains(&start) && end - start <= 165 * MINUTE;
            is_lunch && self.may_have_lunch || self.length > 12 * HOUR
        })
    }
}

#[derive(Clone, Debug)]
pub struct Stall {
    pub flag: Flag,
    /// Seconds after the open.
    pub seconds: Range<i64>,
    /// The price changes that it would have held at the pace of the rest of the day.
    pub missed_moves: i64,
    /// Whether it is a scheduled break or trading at a price limit, and so no fault.
    pub is_expected: bool,
}

impl Stall {
    /// How many of its seconds lie in `window` and in none of `others`, which are disjoint.
    pub fn seconds_in(&self, window: &Range<i64>, others: &[Self]) -> i64 {
        let (start, end) = (self.seconds.start.max(window.start), self.seconds.end.min(window.end));
        let overlap =
            |other: &Self| (end.min(other.seconds.end) - start.max(other.seconds.start)).max(0);
        (end - start).max(0) - others.iter().map(overlap).sum::<i64>()
    }
}

/// What happens in a second.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Tick {
    None,
    Repeat,
    Move,
}

/// When one series has prices and price changes, or any of several does.
#[derive(Default)]
pub struct Activity {
    /// By second after the open, up to the last price.
    ticks: Vec<Tick>,
    /// The number of prices and of price changes, summed over the series.
    prices: usize,
    moves: usize,
}

impl Activity {
    /// `prices` are (second after the open, price), in time order. The first counts as a change.
    pub fn of(prices: &[(i64, f64)]) -> Self {
        let mut ticks = vec![Tick::None; prices.last().map_or(0, |last| last.0 as usize + 1)];
        let (mut last, mut moves) = (f64::NAN, 0);
        for &(second, price) in prices {
            ticks[second as usize] = if price == last { Tick::Repeat } else { Tick::Move };
            moves += usize::from(price != last);
            last = price;
        }
        Self { ticks, prices: prices.len(), moves }
    }

    pub fn merge(&mut self, other: &Self) {
        self.ticks.resize(self.ticks.len().max(other.ticks.len()), Tick::None);
        self.ticks.iter_mut().zip(&other.ticks).for_each(|(own, other)| *own = *other.max(own));
        self.prices += other.prices;
        self.moves += other.moves;
    }

    pub fn can_be_judged(&self, hours: Hours) -> bool {
        self.prices * hours.bar_minutes as usize >= FEWEST_PRICES && self.moves >= FEWEST_MOVES
    }

    /// The longest runs of `seconds` in which less than `tick` happens, in order.
    fn waits(&self, seconds: Range<i64>, tick: Tick) -> impl Iterator<Item = Range<i64>> {
        let Range { mut start, end } = seconds;
        let events = (start..end.min(self.ticks.len() as i64))
            .filter(move |second| self.ticks[*second as usize] >= tick);
        let waits =
            events.chain([end]).map(move |event| std::mem::replace(&mut start, event + 1)..event);
        waits.filter(|wait| !wait.is_empty())
    }

    /// The stalls, in order. `is_locked` tells whether prices are at a limit in a second.
    pub fn stalls(&self, hours: Hours, is_locked: impl Fn(i64) -> bool) -> Vec<Stall> {
        if !self.can_be_judged(hours) {
            return Vec::new();
        }
        let size = |wait: &Range<i64>| wait.end - wait.start;
        let mut waits: Vec<_> = self.waits(0..hours.length, Tick::Move).collect();
        let mut sizes: Vec<i64> = waits.iter().map(size).collect();
        sizes.extend([1; MOST_STALLS + 1]);
        let ordinary = *sizes.select_nth_unstable_by(MOST_STALLS, |a, b| b.cmp(a)).1;
        waits.retain(|wait| size(wait) > TIMES_ORDINARY * ordinary);
        let live = hours.length - waits.iter().map(size).sum::<i64>();

        let stall = |seconds: Range<i64>| {
            // A stray price at the very open or close, such as an auction's, does not make an outage.
            let margin = hours.length / 100;
            let starts_late = seconds.start <= margin;
            let ends_early = seconds.end >= hours.length - margin;
            let silence = self.waits(seconds.clone(), Tick::Repeat).map(|wait| size(&wait)).max();
            let flag = if 2 * silence.unwrap_or(0) < size(&seconds) {
                Flag::Frozen
            } else if ends_early {
                Flag::CutOff
            } else if starts_late {
                Flag::LateStart
            } else {
                Flag::Outage
            };
            let is_expected = !starts_late && !ends_early && hours.is_break(&seconds, ordinary)
                || flag == Flag::Frozen && is_locked(seconds.start);
            // Bars can repeat their close while the price moves within them, so only absent ones count more.
            let weight = if flag == Flag::Frozen { 1 } else { hours.bar_minutes };
            let missed_moves = weight * size(&seconds) * self.moves as i64 / live.max(1);
            Stall { flag, seconds, missed_moves, is_expected }
        };
        let stalls = waits.into_iter().map(stall);
        stalls.filter(|stall| stall.missed_moves >= FEWEST_MISSED_MOVES).collect()
    }
}

/// Whether the price that stands in `second` is the high or the low of a day with a wide range,
/// as that of a stock at its price limit is, or of the target of a cash offer.
pub fn is_at_price_limit(prices: &[(i64, f64)], second: i64) -> bool {
    let earlier = &prices[..prices.partition_point(|price| price.0 <= second)];
    let (low, high) = (prices.iter())
        .fold((f64::INFINITY, 0.0_f64), |(low, high), price| (low.min(price.1), high.max(price.1)));
    high > NARROWEST_LIMIT * low && earlier.last().is_some_and(|last| [low, high].contains(&last.1))
}
