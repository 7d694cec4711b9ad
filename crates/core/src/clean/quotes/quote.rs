//! One quote, and the rules that it can break.

/// Why a quote was dropped. It counts under the first rule that it breaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QuoteRule {
    Unreadable,
    Calendar,
    Hours,
    Venue,
    Condition,
    Halt,
    Price,
    OneSided,
    Crossed,
    Locked,
    Spread,
    Spike,
    Duplicate,
}

impl QuoteRule {
    pub const ALL: [(Self, &'static str); 13] = [
        (Self::Unreadable, "quote_unreadable"),
        (Self::Calendar, "quote_calendar"),
        (Self::Hours, "quote_hours"),
        (Self::Venue, "quote_venue"),
        (Self::Condition, "quote_condition"),
        (Self::Halt, "quote_halt"),
        (Self::Price, "quote_price"),
        (Self::OneSided, "quote_one_sided"),
        (Self::Crossed, "quote_crossed"),
        (Self::Locked, "quote_locked"),
        (Self::Spread, "quote_spread"),
        (Self::Spike, "quote_spike"),
        (Self::Duplicate, "quote_duplicate"),
    ];
}

/// Quotes dropped by each rule, in the order of [`QuoteRule::ALL`].
pub type QuotesDropped = [u64; QuoteRule::ALL.len()];

/// How a file covers a symbol's market. A series takes the first of these that gives it prices.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Feed {
    /// The best bid and offer.
    #[default]
    Best,
    ByVenue,
    /// The best bid and offer, but perhaps only at some of its changes.
    Extract,
    /// Each venue's quote, or the best, at the end of each second.
    Seconds,
    /// The quote that stood at each trade. Other venues' last quotes are stale by then, so each row
    /// stands for the whole market.
    AtTrades,
    /// As `Seconds`, for each minute.
    Minutes,
}

impl Feed {
    pub const ALL: [Self; 6] =
        [Self::Best, Self::ByVenue, Self::Extract, Self::Seconds, Self::AtTrades, Self::Minutes];
}

/// The state of the market that a row's condition and status codes give.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum State {
    Firm,
    /// Trading stops, until it `Resumes` or there is a trade.
    Halts,
    Resumes,
    Broken(QuoteRule),
}

/// The price of a side that a row leaves as it was.
pub const UNCHANGED: f64 = f64::NAN;

#[derive(Clone, Copy, Debug)]
pub struct Quote {
    /// An instant, in nanoseconds.
    pub time: i64,
    /// The bid and the ask are positive and finite, 0 for none, or `UNCHANGED`.
    pub bid: f64,
    pub ask: f64,
    /// The symbol and the venue are numbers that stand for their names.
    pub symbol: u32,
    pub venue: u16,
    pub feed: Feed,
    pub state: State,
}

/// An offer of this many times the bid is a stub, however wide the day's other quotes are.
const STUB: f64 = 10.0;

/// A bid, 0 if there is none, and an ask, infinite if there is none.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Best {
    pub bid: f64,
    pub ask: f64,
}

impl Best {
    pub const NONE: Self = Self { bid: 0.0, ask: f64::INFINITY };

    pub fn spread(self) -> f64 {
        self.ask - self.bid
    }

    #[inline]
    pub fn is_sound(self) -> bool {
        self.bid < self.ask && self.ask <= STUB * self.bid
    }

    /// The rule that the quote breaks, of those that do not depend on the rest of the day.
    #[inline]
    pub fn fault(self) -> Option<QuoteRule> {
        if self.is_sound() {
            None
        } else if self.bid <= 0.0 || self.ask == f64::INFINITY {
            Some(QuoteRule::OneSided)
        } else if self.bid > self.ask {
            Some(QuoteRule::Crossed)
        } else if self.bid == self.ask {
            Some(QuoteRule::Locked)
        } else {
            Some(QuoteRule::Spread)
        }
    }
}
