//! One symbol's quotes on one day, shared out to its series.

use std::collections::BTreeMap;
use std::ops::Range;

use super::mids::{Mids, Options};
use super::quote::{Feed, Quote, QuoteRule, State};
use super::standing::Standing;
use super::tape::Tape;

/// What is asked of a symbol's quotes.
#[derive(Clone)]
pub struct Request<'a> {
    pub options: Options,
    /// The session's instants; `None` if the market is closed.
    pub session: Option<Range<i64>>,
    /// Whether each venue is a series too.
    pub by_venue: bool,
    /// The times of its trades after the open, increasing.
    pub trade_times: &'a [i64],
    /// Whether to note the quote that stands at each.
    pub meets_trades: bool,
}

/// A feed's whole market, or one venue.
type Key = (usize, Option<u16>);

pub struct SymbolQuotes<'a> {
    request: Request<'a>,
    wholes: [Option<Box<Tape<'a>>>; Feed::ALL.len()],
    venues: BTreeMap<u16, Tape<'a>>,
    /// Each series' limit on spreads, if an earlier pass over the day has found it.
    limits: BTreeMap<Key, f64>,
    /// The latest row's time after the open.
    latest: i64,
    /// While it is halted, the time of its next trade.
    halted_until: Option<i64>,
    /// Whether a row has come out of time order, so that the rows all have to be sorted and given again.
    pub is_out_of_order: bool,
}

/// One symbol's cleaned quotes.
#[derive(Default)]
pub struct Quoted {
    pub whole: Mids,
    pub venues: BTreeMap<u16, Mids>,
    /// The standing quote at each of the trades' times; empty if no quote was sound.
    pub standing: Vec<Standing>,
}

impl<'a> SymbolQuotes<'a> {
    pub fn new(request: Request<'a>) -> Self {
        Self {
            request,
            wholes: Default::default(),
            venues: BTreeMap::new(),
            limits: BTreeMap::new(),
            latest: i64::MIN,
            halted_until: None,
            is_out_of_order: false,
        }
    }

    fn tapes(&mut self) -> impl Iterator<Item = (Key, &mut Tape<'a>)> {
        let wholes = self.wholes.iter_mut().enumerate();
        let venues = self.venues.iter_mut();
        wholes
            .filter_map(|(feed, tape)| Some(((feed, None), tape.as_deref_mut()?)))
            .chain(venues.map(|(venue, tape)| ((Feed::ByVenue as usize, Some(*venue)), tape)))
    }

    /// Runs `work` on each tape that a quote belongs to.
    #[inline]
    fn on_tapes(&mut self, quote: &Quote, work: impl Fn(&mut Tape<'a>)) {
        let Request { options, by_venue, trade_times, meets_trades, .. } = self.request;
        let feed = quote.feed as usize;
        let new = |venue: Option<u16>| {
            let times = if meets_trades && venue.is_none() { trade_times } else { &[] };
            Tape::new(options, self.limits.get(&(feed, venue)).copied(), times)
        };
        work(self.wholes[feed].get_or_insert_with(|| Box::new(new(None))));
        if by_venue && quote.venue != 0 {
            work(self.venues.entry(quote.venue).or_insert_with(|| new(Some(quote.venue))));
        }
    }

    /// As `push` for each, but quicker.
    pub fn extend(&mut self, mut quotes: &[Quote]) {
        while let Some((first, rest)) = quotes.split_first() {
            self.push(first);
            quotes = rest;
            let is_ordinary = !self.request.by_venue && self.halted_until.is_none();
            let Some(session) = self.request.session.as_ref().filter(|_| is_ordinary) else {
                continue;
            };
            let next = rest.first().filter(|next| next.time - session.start >= self.latest);
            if let Some(tape) = next.and_then(|next| self.wholes[next.feed as usize].as_mut()) {
                let done;
                (done, quotes) = rest.split_at(tape.push_ordinary(rest, session));
                self.latest = done.last().map_or(self.latest, |last| last.time - session.start);
            }
        }
    }

    fn push(&mut self, quote: &Quote) {
        let time = match (&self.request.session, quote.state) {
            (_, State::Broken(QuoteRule::Unreadable)) => Err(QuoteRule::Unreadable),
            (None, _) => Err(QuoteRule::Calendar),
            (Some(session), _) if quote.time >= session.end => Err(QuoteRule::Hours),
            (Some(session), State::Broken(QuoteRule::Venue)) => {
                Err(if quote.time < session.start { QuoteRule::Hours } else { QuoteRule::Venue })
            }
            (Some(session), _) => Ok(quote.time - session.start),
        };
        let time = match time {
            Ok(time) => time,
            Err(rule) => return self.on_tapes(quote, |tape| tape.count(rule)),
        };
        if time < self.latest {
            self.is_out_of_order = true;
            return;
        }
        self.latest = time;
        let broken = match quote.state {
            State::Broken(rule) => Some(rule),
            State::Halts => Some(self.halt(time)),
            State::Firm if self.halted_until.is_some_and(|end| time < end) => Some(QuoteRule::Halt),
            State::Firm | State::Resumes => {
                self.halted_until = None;
                None
            }
        };
        self.on_tapes(quote, |tape| tape.push(time, quote, broken));
    }

    #[cold]
    fn halt(&mut self, time: i64) -> QuoteRule {
        let trades = self.request.trade_times;
        let next = trades.get(trades.partition_point(|trade| *trade <= time));
        self.halted_until = Some(next.copied().unwrap_or(i64::MAX));
        self.tapes().for_each(|(_, tape)| tape.halt(time));
        QuoteRule::Halt
    }

    /// Ends the pass. Returns whether the rows have to be given `again`, since a limit was guessed wrong.
    pub fn close(&mut self) -> bool {
        self.tapes().for_each(|(_, tape)| tape.close());
        self.tapes().any(|(_, tape)| tape.has_guessed_wrong())
    }

    /// After `close`, starts a second pass that knows each series' limit.
    pub fn again(&mut self) {
        let limits = self.tapes().map(|(key, tape)| (key, tape.limit())).collect();
        *self = Self { limits, ..Self::new(self.request.clone()) };
    }

    /// After `close`, gives the cleaned quotes.
    pub fn finish(self) -> Quoted {
        let mut feeds: Vec<_> = self.wholes.into_iter().flatten().map(|x| x.finish()).collect();
        if feeds.is_empty() {
            return Quoted::default();
        }
        let chosen = feeds.iter().position(|(mids, _)| mids.kept > 0).unwrap_or(0);
        let (mut whole, standing) = feeds.remove(chosen);
        for (other, _) in feeds {
            whole.dropped.iter_mut().zip(other.dropped).for_each(|(sum, count)| *sum += count);
            whole.dropped[QuoteRule::Duplicate as usize] += other.kept;
        }
        let venues = self.venues.into_iter().map(|(venue, tape)| (venue, tape.finish().0));
        Quoted {
            standing: if whole.median_spread.is_some() { standing } else { Vec::new() },
            venues: venues.collect(),
            whole,
        }
    }
}
