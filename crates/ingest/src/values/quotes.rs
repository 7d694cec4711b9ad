//! Raw columns become quotes.

use leadlag_core::clean::quotes::quote::{Feed, Quote, QuoteRule, State, UNCHANGED};

use super::decode::{Decoder, Identity, Keys, kind_roles};
use crate::format::columns::{NOT_A_NUMBER, RawBatch};
use crate::vendor::kinds::{Kind, Record};
use crate::vendor::layout::{Vendor, is_one_of};
use crate::vendor::role::Role;

/// What a `status` column says of a row during which there is no continuous trading.
const HALTED: [&str; 10] =
    ["halt", "halted", "h", "pause", "paused", "suspended", "luld", "auction", "preopen", "closed"];

/// A bid or an ask as `Quote` has it, where zero is an empty side.
#[inline]
fn side(price: f64) -> f64 {
    if price < 0.0 { 0.0 } else { price }
}

/// Each row's bid and ask, with `UNCHANGED` and zero as in `Quote`, and whether it is a quote.
struct Sides {
    bids: Vec<f64>,
    asks: Vec<f64>,
    are_quotes: Vec<bool>,
}

impl Decoder<'_> {
    /// The role of the quotes' condition. In a file with trades, `Condition` is the trades', but
    /// LSEG's qualifiers are each row's own.
    fn mode_role(&self) -> Role {
        let is_shared = self.mapping.has(Role::Price) && self.mapping.layout.vendor != Vendor::Lseg;
        if is_shared || self.mapping.has(Role::Mode) { Role::Mode } else { Role::Condition }
    }

    /// The roles that `quotes` needs.
    pub fn quote_roles(&self) -> Vec<Role> {
        use Role::{Ask, Bid, Date, Nanos, Price, Status, Suffix, Symbol, Timestamp, Venue};
        let mut roles = vec![
            Timestamp,
            Date,
            Nanos,
            Symbol,
            Suffix,
            Venue,
            Price,
            Bid,
            Ask,
            Status,
            self.mode_role(),
        ];
        roles.extend(
            kind_roles(self.mapping, self.contents).into_iter().filter(|role| *role != Price),
        );
        roles.extend(Role::OF_INSTRUMENT);
        roles
    }

    fn states(&self, batch: &RawBatch) -> Result<Vec<State>, String> {
        let is_flag = self.mapping.is_called(Role::Status, &["halted", "halt"]);
        self.codes(batch, Role::Status, |text| match self.mapping.layout.halts {
            Some([starts, _]) if is_one_of(text, starts) => State::Halts,
            Some([_, ends]) if is_one_of(text, ends) => State::Resumes,
            Some(_)
                if is_one_of(text, self.mapping.layout.venue_halts)
                    && self.mapping.has(Role::Venue) =>
            {
                State::Broken(QuoteRule::Halt)
            }
            None if is_one_of(text, &HALTED)
                || is_flag && is_one_of(text, &["true", "1", "y", "yes"]) =>
            {
                State::Broken(QuoteRule::Halt)
            }
            _ => State::Firm,
        })
    }

    fn bids_and_asks(&self, batch: &RawBatch, kinds: &[Kind]) -> Result<Sides, String> {
        let [mut bids, mut asks] = [self.prices(batch, Role::Bid)?, self.prices(batch, Role::Ask)?];
        let has_columns = !bids.is_empty();
        if self.contents.zero_is_unchanged {
            for (bid, ask) in
                bids.iter_mut().zip(&mut asks).filter(|(bid, ask)| (**bid == 0.0) != (**ask == 0.0))
            {
                *(if *bid == 0.0 { bid } else { ask }) = f64::NAN;
            }
        }
        let blank = if self.contents.blank_is_unchanged || self.contents.zero_is_unchanged {
            UNCHANGED
        } else {
            0.0
        };
        let or = |price: f64, blank: f64| if price.is_nan() { blank } else { price };
        let mut are_quotes = vec![true; batch.rows];
        if has_columns && kinds.iter().all(|kind| *kind == Kind::Quote) {
            bids.iter_mut().for_each(|bid| *bid = or(*bid, blank));
            asks.iter_mut().for_each(|ask| *ask = or(*ask, blank));
            return Ok(Sides { bids, asks, are_quotes });
        }
        let mut prices = self.prices(batch, Role::Price)?;
        for column in [&mut prices, &mut bids, &mut asks] {
            column.resize(batch.rows, UNCHANGED);
        }
        for (row, (bid, ask)) in bids.iter_mut().zip(&mut asks).enumerate() {
            let is_filled = !(bid.is_nan() && ask.is_nan());
            match kinds[row] {
                Kind::Quote if has_columns => (*bid, *ask) = (or(*bid, blank), or(*ask, blank)),
                Kind::Trade if is_filled => (*bid, *ask) = (or(*bid, blank), or(*ask, blank)),
                Kind::Bid if !is_filled => *bid = or(prices[row], 0.0),
                Kind::Ask if !is_filled => *ask = or(prices[row], 0.0),
                Kind::Bid | Kind::Ask | Kind::Halt | Kind::Resume => {}
                _ => are_quotes[row] = false,
            }
        }
        Ok(Sides { bids, asks, are_quotes })
    }

    /// Gives each quote its venue, where the file or the symbol has one.
    fn assign_venues(
        &self,
        batch: &RawBatch,
        identities: &[Identity],
        quotes: &mut [Quote],
    ) -> Result<(), String> {
        let layout = self.mapping.layout;
        let feed = layout.feed.unwrap_or(Feed::ByVenue);
        if !layout.venue_endings.is_empty() {
            for (quote, identity) in
                quotes.iter_mut().zip(identities).filter(|row| row.1.venue != 0)
            {
                (quote.venue, quote.feed) = (identity.venue, feed);
            }
        // The venue beside a quote in a file of trades is the trade's.
        } else if layout.vendor == Vendor::Databento || !self.contents.tells_by_price(self.mapping)
        {
            for (quote, venue) in quotes.iter_mut().zip(self.venues(batch)?) {
                (quote.venue, quote.feed) = (venue, feed);
            }
        }
        for (quote, record) in quotes.iter_mut().zip(self.codes(batch, Role::Record, Record::of)?) {
            if record.is_consolidated {
                (quote.venue, quote.feed) = (0, Feed::Best);
            }
            quote.feed = record.sample.unwrap_or(quote.feed);
        }
        if self.contents.quotes_only_at_trades {
            quotes.iter_mut().for_each(|quote| quote.feed = Feed::AtTrades);
        }
        Ok(())
    }

    /// Marks the halts, and the quotes whose venue or condition is not kept.
    fn screen(
        &mut self,
        batch: &RawBatch,
        kinds: &[Kind],
        identities: &[Identity],
        quotes: &mut [Quote],
    ) -> Result<(), String> {
        quotes.iter_mut().zip(self.states(batch)?).for_each(|(quote, state)| quote.state = state);
        if self.mapping.has(Role::Kind) {
            for (quote, kind) in quotes.iter_mut().zip(kinds) {
                match kind {
                    Kind::Halt => quote.state = State::Halts,
                    Kind::Resume => quote.state = State::Resumes,
                    _ => {}
                }
            }
        }
        let refuse = |quote: &mut Quote, rule| match quote.state {
            // A halt counts even on a row whose prices are dropped.
            State::Halts | State::Resumes => (quote.bid, quote.ask) = (0.0, 0.0),
            _ => quote.state = State::Broken(rule),
        };
        let listed = self.reader.rules.quote_conditions.as_ref();
        let layout = self.mapping.layout;
        let are_firm = self.codes(batch, self.mode_role(), |text| {
            [false, true].map(|is_american| layout.is_firm(text, listed, is_american))
        })?;
        let not_firm = are_firm
            .iter()
            .zip(identities)
            .map(|(is_firm, identity)| !is_firm[usize::from(identity.has_sale_conditions)]);
        let not_firm: Vec<bool> = not_firm.collect();
        self.note_refused(batch, self.mode_role(), &not_firm);
        // In WRDS's files of the best quotes, this is the condition of the venue that caused the row.
        let is_one_venue_s =
            layout.feed == Some(Feed::Extract) && self.mapping.is_called(Role::Mode, &["qucond"]);
        for (quote, _) in quotes.iter_mut().zip(not_firm).filter(|row| row.1) {
            if is_one_venue_s {
                (quote.bid, quote.ask) = (UNCHANGED, UNCHANGED);
            }
            refuse(quote, QuoteRule::Condition);
        }
        let after_gaps = self.flagged(batch, dbn::flags::MAYBE_BAD_BOOK)?;
        for (quote, _) in quotes.iter_mut().zip(after_gaps).filter(|row| row.1) {
            refuse(quote, QuoteRule::Condition);
        }
        if let Some(kept) = self.reader.kept_venues() {
            let is_elsewhere = |quote: &&mut Quote| {
                (quote.feed == Feed::ByVenue || quote.venue != 0) && !kept.contains(&quote.venue)
            };
            quotes
                .iter_mut()
                .filter(is_elsewhere)
                .for_each(|quote| refuse(quote, QuoteRule::Venue));
        }
        Ok(())
    }

    /// The batch's quotes in the symbols that are wanted. It goes a column at a time, so that
    /// those that a file lacks cost nothing.
    pub fn quotes(
        &mut self,
        batch: &RawBatch,
        Keys { times, identities }: Keys,
    ) -> Result<Vec<Quote>, String> {
        let kinds = self.kinds(batch)?;
        let Sides { bids, asks, are_quotes } = self.bids_and_asks(batch, &kinds)?;

        let feed = self.mapping.layout.feed.unwrap_or_default();
        let mut last = self.last_time.unwrap_or(i64::MIN);
        let mut are_readable = true;
        let mut are_wanted = true;
        let mut has_negative = false;
        let rows = times.iter().zip(&identities).zip(bids.iter().zip(&asks));
        let quote =
            |((time, identity), (&bid, &ask)): ((&Option<i64>, &Identity), (&f64, &f64))| {
                last = time.unwrap_or(last);
                are_readable &= time.is_some()
                    & (identity.symbol != 0)
                    & (bid != NOT_A_NUMBER)
                    & (ask != NOT_A_NUMBER);
                are_wanted &= identity.wanted;
                has_negative |= bid < 0.0;
                Quote {
                    time: last,
                    bid: side(bid),
                    ask: side(ask),
                    symbol: identity.symbol,
                    venue: 0,
                    feed,
                    state: State::Firm,
                }
            };
        let mut quotes: Vec<Quote> = rows.map(quote).collect();
        self.last_time = self.last_time.and(Some(last));
        self.assign_venues(batch, &identities, &mut quotes)?;
        self.screen(batch, &kinds, &identities, &mut quotes)?;
        let kept = (0..batch.rows).filter(|row| are_quotes[*row] && identities[*row].wanted);
        let kept =
            kept.filter_map(|row| Some((row, quotes[row].symbol, quotes[row].venue, times[row]?)));
        self.note_labels(batch, kept.clone())?;
        if has_negative {
            // Both sides must be negative, since some feeds write −1 for an empty one.
            let is_sound = |bid: f64, ask: f64| bid < 0.0 && bid < ask && ask < 0.0;
            self.note_negative_quotes(
                kept.filter(|row| {
                    bids[row.0] != NOT_A_NUMBER && is_sound(bids[row.0], asks[row.0])
                }),
            );
        }
        for row in (0..if are_readable { 0 } else { batch.rows }).filter(|row| are_quotes[*row]) {
            let role = match () {
                () if times[row].is_none() => Role::Timestamp,
                () if identities[row].symbol == 0 => Role::Symbol,
                () if bids[row] != NOT_A_NUMBER && asks[row] != NOT_A_NUMBER => continue,
                () if !self.mapping.has_both_sides() => Role::Price,
                () if bids[row] == NOT_A_NUMBER => Role::Bid,
                () => Role::Ask,
            };
            self.note_unreadable(batch, row, role);
            quotes[row].state = State::Broken(QuoteRule::Unreadable);
        }
        if self.last_time.is_none() {
            quotes.clear();
        } else if !are_wanted || are_quotes.contains(&false) {
            let mut kept = identities
                .iter()
                .zip(are_quotes)
                .map(|(identity, is_quote)| identity.wanted && is_quote);
            quotes.retain(|_| kept.next() == Some(true));
        }
        Ok(quotes)
    }
}
