//! One series' quotes, in time order, judged a timestamp at a time.

use std::ops::Range;

use super::book::Book;
use super::mids::{Mids, Options, Pricer, Sound};
use super::quote::{Best, Feed, Quote, QuoteRule, QuotesDropped, State};
use super::standing::{Standing, StandingQuotes};
use crate::grid::SECOND;

pub struct Tape<'a> {
    book: Book,
    /// The current timestamp in nanoseconds after the open, and so negative before it.
    time: i64,
    /// The best bid and offer at the end of the previous timestamp.
    best: Best,
    /// The number of this timestamp's rows that are kept or dropped by the book at its end.
    unjudged: u64,
    /// The quotes of this second, and when it ends.
    second: Vec<Sound>,
    second_end: i64,
    dropped: QuotesDropped,
    pricer: Pricer,
    standing: StandingQuotes<'a>,
}

/// What is wrong with a row, whatever else stands in the book.
#[inline]
fn fault_of(Quote { bid, ask, .. }: &Quote) -> Option<QuoteRule> {
    if !(*bid > 0.0 || *ask > 0.0) {
        (*bid == 0.0 || *ask == 0.0).then_some(QuoteRule::Price)
    } else if *ask > 0.0 && bid >= ask {
        Some(if bid > ask { QuoteRule::Crossed } else { QuoteRule::Locked })
    } else {
        None
    }
}

impl<'a> Tape<'a> {
    /// A tape that records the standing quote at each of `times`.
    pub fn new(options: Options, known_limit: Option<f64>, times: &'a [i64]) -> Self {
        Self {
            book: Book::default(),
            time: i64::MIN,
            best: Best::NONE,
            unjudged: 0,
            second: Vec::new(),
            second_end: 0,
            dropped: QuotesDropped::default(),
            pricer: Pricer::new(options, known_limit),
            standing: StandingQuotes::new(times),
        }
    }

    /// Counts a dropped row that does not change the book.
    pub fn count(&mut self, rule: QuoteRule) {
        self.dropped[rule as usize] += 1;
    }

    /// Takes a row at `time` after the open. One that is `broken` withdraws the sides that it gives.
    pub fn push(&mut self, time: i64, quote: &Quote, broken: Option<QuoteRule>) {
        self.advance(time);
        let fault = broken.or_else(|| fault_of(quote));
        let side = |price: f64| if fault.is_some() { 0.0 * price } else { price };
        let venue = if quote.feed == Feed::AtTrades { 0 } else { quote.venue };
        self.book.set(venue, time, side(quote.bid), side(quote.ask));
        let is_whole = !quote.bid.is_nan() && !quote.ask.is_nan();
        match fault {
            _ if time < 0 => self.count(QuoteRule::Hours),
            Some(rule) => self.count(rule),
            None if is_whole && self.book.venues() == 1 && self.unjudged == 0 => {
                self.judge(self.book.quote(0), 1);
            }
            None => self.unjudged += 1,
        }
    }

    /// As `push`, for as many of `quotes` as are ordinary: in order, in the `session`, firm, sound,
    /// and of the first one's feed and a known venue. Returns how many those were.
    pub fn push_ordinary(&mut self, quotes: &[Quote], session: &Range<i64>) -> usize {
        let Some(feed) = quotes.first().map(|first| first.feed) else { return 0 };
        let is_alone = self.book.venues() == 1;
        if is_alone && self.unjudged > 0 {
            return 0;
        }
        let Range { start, end } = *session;
        let mut latest = start + self.time.max(0);
        let ordinary = quotes.iter().map_while(move |quote| {
            let best = Best { bid: quote.bid, ask: quote.ask };
            let is_ordinary = (latest..end).contains(&quote.time)
                && matches!(quote.state, State::Firm)
                && quote.feed == feed
                && best.is_sound();
            latest = quote.time;
            is_ordinary.then_some((quote.time - start, quote.venue, best))
        });
        if is_alone { self.push_alone(ordinary) } else { self.push_among_venues(ordinary) }
    }

    /// The time up to which a new timestamp ends no second and passes no trade, and so takes the fast path.
    #[inline(always)]
    fn fast_until(&self) -> i64 {
        self.second_end.min(self.standing.next_from(self.time))
    }

    #[inline(never)]
    fn push_alone(&mut self, quotes: impl Iterator<Item = (i64, u16, Best)>) -> usize {
        let (mut count, mut fast_until) = (0, self.fast_until());
        let (mut now, mut last, mut before) = (self.time, self.book.quote(0), self.best);
        for (time, venue, quote) in quotes {
            if self.book.index(venue).is_none() {
                break;
            }
            before = if time == now { before } else { last };
            if time < fast_until {
                self.second.push(Sound { time, quote, rows: 1 });
            } else {
                self.move_to(time, before);
                self.take(quote, 1);
                fast_until = self.fast_until();
            }
            (count, now, last) = (count + 1, time, quote);
        }
        if count > 0 {
            (self.time, self.best) = (now, before);
            self.book.replace(0, now, last);
        }
        count
    }

    #[inline(never)]
    fn push_among_venues(&mut self, quotes: impl Iterator<Item = (i64, u16, Best)>) -> usize {
        // The first timestamp may have begun with other rows, so it takes the slow path.
        let (mut count, mut fast_until) = (0, i64::MIN);
        let (mut now, mut rows) = (self.time, self.unjudged);
        for (time, venue, quote) in quotes {
            let Some(index) = self.book.index(venue) else { break };
            if time != now {
                if time < fast_until
                    && let Some(best) = self.book.close_if_sound()
                {
                    self.second.push(Sound { time: now, quote: best, rows });
                    self.best = best;
                } else {
                    (self.time, self.unjudged) = (now, rows);
                    self.advance(time);
                    fast_until = self.fast_until();
                }
                (now, rows) = (time, 0);
            }
            self.book.replace(index, time, quote);
            (count, rows) = (count + 1, rows + 1);
        }
        (self.time, self.unjudged) = (now, rows);
        count
    }

    pub fn halt(&mut self, time: i64) {
        self.advance(time);
        self.book.withdraw_all();
    }

    #[inline(always)]
    fn take(&mut self, quote: Best, rows: u64) {
        self.second.push(Sound { time: self.time, quote, rows });
        self.standing.came_at(self.time, quote);
    }

    #[inline(always)]
    fn judge(&mut self, quote: Best, rows: u64) {
        match quote.fault() {
            Some(rule) => self.dropped[rule as usize] += rows,
            None => self.take(quote, rows),
        }
    }

    /// Between the rows of one timestamp the sides and the venues are out of step, so only the
    /// book that they leave is a quote.
    #[inline(always)]
    fn advance(&mut self, time: i64) {
        if time == self.time {
            return;
        }
        let best = self.book.close(self.time);
        let has_moved = self.book.venues() > 1 && best != self.best && self.time >= 0;
        if self.unjudged > 0 || has_moved {
            let mut rows = std::mem::take(&mut self.unjudged);
            while let Some(sound) = self.second.pop_if(|sound| sound.time == self.time) {
                rows += sound.rows;
            }
            self.judge(best, rows);
        }
        self.move_to(time, best);
    }

    /// Starts the timestamp `time`. `best` is the quote at the end of the previous one.
    #[inline(always)]
    fn move_to(&mut self, time: i64, best: Best) {
        self.best = best;
        self.time = time;
        self.standing.stood_until(time, best);
        if time >= self.second_end {
            self.pricer.add(&mut self.second);
            self.second_end = (time / SECOND * SECOND).saturating_add(SECOND);
        }
    }

    /// Ends the last timestamp, once no more rows will come.
    pub fn close(&mut self) {
        self.advance(i64::MAX);
    }

    pub fn limit(&self) -> f64 {
        self.pricer.limit()
    }

    pub fn has_guessed_wrong(&self) -> bool {
        self.pricer.has_guessed_wrong()
    }

    pub fn finish(self) -> (Mids, Vec<Standing>) {
        (self.pricer.finish(self.dropped), self.standing.found)
    }
}
