//! Sorts one day's prints into series, and applies the trade rules.

use std::collections::{BTreeMap, HashSet};
use std::sync::{Mutex, PoisonError};

use leadlag_core::clean::Screened;
use leadlag_core::clean::rules::{Duplicates, Rule};
use leadlag_core::error::{Error, Result};
use leadlag_core::grid::{SECOND, Trade};
use leadlag_core::time::market::Session;
use leadlag_numerics::parallel;

use super::auctions::{Auction, Auctions};
use super::bars::{Bars, Position};
use super::defects::{self, Defect, Negative};
pub use super::duplicates::SourceFile;
use super::duplicates::{self, Piece};
use super::limits::{MOST_SYMBOLS, too_many_symbols};
use super::reading::{Reader, Wanted};
use super::values::decode::Formats;
use super::values::prints::{NO_RULE_BROKEN, Print, Purpose};

/// One day's trades, with the rules up to `duplicate` applied.
#[derive(Default)]
pub struct Collected {
    /// Each series with its symbol's number. Its trades are in the order of the files.
    pub series: BTreeMap<String, (u32, Screened)>,
    pub auctions: BTreeMap<String, Auctions>,
    /// Unreadable rows whose symbol is not known.
    pub nameless: u64,
    /// A warning, if two files hold the same trades.
    pub repeated: Option<String>,
    pub defects: BTreeMap<String, Defect>,
}

#[derive(Default)]
struct Slot {
    whole: Option<Piece>,
    by_venue: Option<BTreeMap<u16, Piece>>,
}

/// The symbols of one day, which all its files and threads count together.
pub struct DaySymbols {
    pub date: chrono::NaiveDate,
    seen: Mutex<HashSet<u32>>,
}

impl DaySymbols {
    pub fn new(date: chrono::NaiveDate) -> Self {
        Self { date, seen: Mutex::default() }
    }

    /// Counts symbols. It is an error if the day then has too many.
    pub fn admit(&self, symbols: impl IntoIterator<Item = u32>) -> Result<()> {
        let mut seen = self.seen.lock().unwrap_or_else(PoisonError::into_inner);
        seen.extend(symbols);
        if seen.len() > MOST_SYMBOLS {
            return Err(Error::input(format!(
                "the input of {}: {}",
                self.date,
                too_many_symbols()
            )));
        }
        Ok(())
    }
}

/// What becomes of one print.
#[derive(Clone, Copy)]
enum Outcome {
    Kept(Trade),
    /// It is kept if its series has no earlier open.
    Open(Trade),
    Auction(Auction),
    /// The number of the rule that drops it.
    Dropped(u8),
}

pub struct Collector<'a> {
    symbols: &'a DaySymbols,
    reader: &'a Reader<'a>,
    wanted: &'a Wanted,
    /// The instants of the date.
    day: std::ops::Range<i64>,
    session: Option<Session>,
    bars: Option<Bars>,
    /// Four slots for each symbol's number. Rows from a secondary feed add 1 to the index, and those
    /// without a size 2.
    slots: Vec<Option<Box<Slot>>>,
    nameless: u64,
}

impl<'a> Collector<'a> {
    pub fn new(
        reader: &'a Reader<'a>,
        symbols: &'a DaySymbols,
        bars: Option<Bars>,
        wanted: &'a Wanted,
    ) -> Self {
        Self {
            symbols,
            bars,
            reader,
            wanted,
            day: reader.market.day(symbols.date),
            session: reader.market.session(symbols.date),
            slots: Vec::new(),
            nameless: 0,
        }
    }

    /// A print's time in the session, as an outcome that the rules have yet to confirm.
    #[inline]
    fn timed(&self, print: &Print, session: &Session, dates_only: bool) -> Option<Outcome> {
        let at = |time| Trade::new(time, print.price, print.side);
        if let Purpose::Auction(auction) = print.purpose {
            return auction.is_in_time(print.time, session).then_some(Outcome::Auction(auction));
        }
        let Some(bars) = &self.bars else {
            let time = if dates_only { session.close - SECOND } else { print.time };
            return session.contains(time).then(|| Outcome::Kept(at(session.elapsed(time))));
        };
        match (bars.position(print.time, session), print.purpose == Purpose::BarOpen) {
            (Position::Inside(_, end), false) => Some(Outcome::Kept(at(end - 1))),
            // In a bar of one second, the open would mix with the close.
            (Position::Inside(start, end), true) if end - start > SECOND => {
                Some(Outcome::Open(at(start)))
            }
            (Position::OpeningAuction, false) => Some(Outcome::Open(at(-1))),
            _ => None,
        }
    }

    /// Takes the prints of this day. Those without a time of day count in its last second.
    pub fn add(&mut self, prints: &[Print], formats: &Formats) -> Result<()> {
        let mut new_symbols = Vec::new();
        let Formats { dates_only, has_running_volume: has_snapshots, .. } = *formats;
        let keeps_digests = has_snapshots || self.reader.rules.duplicates == Duplicates::Drop;
        let open = self.session.map_or(i64::MIN, |session| session.open);
        // The instants at which a sound trade needs no more than to be appended to its series.
        let plain = self.session.filter(|session| {
            session.breaks().is_empty() && self.bars.is_none() && !dates_only && !keeps_digests
        });
        let plain = plain.map_or(0..0, |session| session.open..session.close);
        for print in prints.iter().filter(|print| self.day.contains(&print.time)) {
            let index = 4 * print.symbol as usize
                + 2 * usize::from(print.is_sizeless)
                + usize::from(print.is_secondary);
            if plain.contains(&print.time)
                && print.broken == NO_RULE_BROKEN
                && matches!(print.purpose, Purpose::Price)
                && print.price > 0.0
                && print.price.is_finite()
                && let Some(Some(slot)) = self.slots.get_mut(index)
                && let Slot { whole: Some(piece), by_venue: None } = &mut **slot
            {
                piece.push(Trade::new(print.time - open, print.price, print.side), print.venue);
                continue;
            }
            let timed = |session| self.timed(print, session, dates_only);
            let outcome = match self.session.as_ref().map(timed) {
                _ if print.broken == Rule::Unreadable as u8 => Outcome::Dropped(print.broken),
                None => Outcome::Dropped(Rule::Calendar as u8),
                Some(None) => Outcome::Dropped(Rule::Hours as u8),
                _ if !(print.price > 0.0 && print.price.is_finite()) => {
                    Outcome::Dropped(Rule::Price as u8)
                }
                _ if print.broken != NO_RULE_BROKEN => Outcome::Dropped(print.broken),
                Some(Some(outcome)) => outcome,
            };
            let record = |piece: &mut Piece| match outcome {
                Outcome::Open(open) => piece.open = earliest(piece.open.into_iter().chain([open])),
                Outcome::Kept(trade) => {
                    piece.push(trade, print.venue);
                    if keeps_digests {
                        piece.digests.push(print.digest);
                        piece.has_snapshots = has_snapshots;
                    }
                }
                Outcome::Auction(auction) => piece.auctions.add(auction, print.digest, print.price),
                // A row is counted only once.
                Outcome::Dropped(_) if print.purpose != Purpose::Price => {}
                Outcome::Dropped(rule) => {
                    piece.series.dropped[usize::from(rule)] += 1;
                    if rule == Rule::Price as u8
                        && print.price < 0.0
                        && print.broken == NO_RULE_BROKEN
                    {
                        piece.negative = piece.negative.merged(Negative::of(print.price));
                    } else if has_snapshots && print.time < open {
                        piece.has_snapshots = true;
                        piece.before_open = piece.before_open.max(Some((print.time, print.digest)));
                    }
                }
            };
            if print.symbol == 0 {
                self.nameless += 1;
                continue;
            } else if index >= self.slots.len() {
                self.slots.resize_with(index + 1, || None);
            }
            let slot = self.slots[index].get_or_insert_with(|| {
                let name = self.reader.symbols.name(print.symbol);
                let wanted = self.wanted;
                new_symbols.push(print.symbol);
                Box::new(Slot {
                    whole: wanted.whole(&name).then(Piece::default),
                    by_venue: wanted.by_venue(&name).then(BTreeMap::new),
                })
            });
            if let Some(whole) = &mut slot.whole {
                record(whole);
            }
            if let Some(venues) = &mut slot.by_venue {
                record(venues.entry(print.venue).or_default());
            }
        }
        self.symbols.admit(new_symbols)
    }

    /// The series by name, each with its symbol's number.
    fn into_series(self, merged: &BTreeMap<u32, u32>) -> Vec<(String, u32, Piece)> {
        let Self { reader, wanted, .. } = self;
        let mut series = Vec::new();
        for (index, slot) in (0..).zip(self.slots).filter_map(|(index, slot)| Some((index, *slot?)))
        {
            let number = *merged.get(&(index / 4)).unwrap_or(&(index / 4));
            let symbol = reader.symbols.name(number);
            let venues = slot.by_venue.into_iter().flatten().filter(|(venue, _)| *venue != 0);
            let venues = venues.filter_map(|(venue, piece)| {
                Some((wanted.venue_series(&symbol, &reader.venues.name(venue.into()))?, piece))
            });
            for (name, piece) in venues.chain(slot.whole.map(|piece| (symbol.clone(), piece))) {
                series.push((
                    name,
                    number,
                    Piece { is_secondary: index & 1 != 0, is_sizeless: index & 2 != 0, ..piece },
                ));
            }
        }
        series
    }
}

fn earliest(trades: impl Iterator<Item = Trade>) -> Option<Trade> {
    trades.min_by_key(|trade| trade.time())
}

/// Joins what was collected from each part of each file. `merged` maps symbols to their main spellings.
pub fn join(
    parts: Vec<(SourceFile<'_>, Collector<'_>)>,
    merged: &BTreeMap<u32, u32>,
    reader: &Reader<'_>,
) -> Collected {
    let mut nameless = 0;
    let mut pieces: BTreeMap<String, (u32, Vec<_>)> = BTreeMap::new();
    for (source, collector) in parts {
        nameless += collector.nameless;
        for (name, symbol, piece) in collector.into_series(merged) {
            pieces.entry(name).or_insert((symbol, Vec::new())).1.push((source, piece));
        }
    }
    let defects = parallel::map(pieces.iter_mut(), |(name, (_, pieces))| {
        duplicates::drop_empty(pieces);
        duplicates::drop_duplicates(pieces, reader.rules.duplicates);
        let defect =
            defects::below_zero(pieces).or_else(|| defects::at_two_levels(reader, name, pieces));
        Some((name.clone(), defect?))
    });
    let defects = defects.into_iter().flatten().collect();
    let repeated = pieces
        .iter()
        .take(20)
        .find_map(|(name, (_, pieces))| duplicates::in_two_files(name, pieces));
    let join = |pieces: Vec<(SourceFile<'_>, Piece)>| {
        let open = earliest(pieces.iter().filter_map(|piece| piece.1.open));
        let total: usize = pieces.iter().map(|piece| piece.1.series.trades.len()).sum();
        let whole = pieces.into_iter().map(|piece| piece.1.series).reduce(|mut whole, piece| {
            whole.trades.reserve_exact(total - whole.trades.len());
            whole.trades.extend(piece.trades);
            whole.dropped.iter_mut().zip(piece.dropped).for_each(|(sum, count)| *sum += count);
            whole
        });
        let mut whole = whole.unwrap_or_default();
        whole.trades.extend(open.map(|open| Trade::new(open.time().max(0), open.price, 0)));
        whole
    };
    let best = |pieces: &[(SourceFile<'_>, Piece)]| {
        pieces.iter().map(|piece| piece.1.auctions).fold(Auctions::default(), Auctions::merged)
    };
    let auctions = pieces.iter().map(|(name, (_, pieces))| (name.clone(), best(pieces))).collect();
    let series = parallel::map(pieces, |(name, (symbol, pieces))| (name, (symbol, join(pieces))));
    Collected { series: series.into_iter().collect(), auctions, nameless, repeated, defects }
}
