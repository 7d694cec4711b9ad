//! Matches a day's trades with its quotes, and finishes cleaning both.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use leadlag_core::clean::quotes::mids::{Mids, Options};
use leadlag_core::clean::quotes::quote::Best;
use leadlag_core::clean::quotes::symbol::{Quoted, Request};
use leadlag_core::clean::rules::{Duplicates, Rule};
use leadlag_core::clean::{Cleaned, Screened, sides};
use leadlag_core::grid::split_venue;
use leadlag_core::text::listed;
use leadlag_numerics::parallel;

use super::auctions::Auctions;
use super::bars;
use super::collect::Collected;
use super::defects::{self, Defect};
use super::duplicates::doubled_timestamps;
use super::reading::{Reader, Wanted};
use super::values::instruments::Seen;
use super::vendor::role::Role;

/// Real trades come in pairs too, but not at this many timestamps in a row.
const DOUBLED_IN_A_ROW: usize = 40;

/// One day, cleaned.
#[derive(Default)]
pub struct DayTrades {
    pub series: BTreeMap<String, Cleaned>,
    /// The mid-quotes, which are empty unless quotes are needed.
    pub mids: BTreeMap<String, Mids>,
    /// Unreadable rows whose symbol is not known.
    pub nameless: u64,
    pub nameless_quotes: u64,
    /// Conditions for which many rows were dropped, with their rows.
    pub refused_conditions: BTreeMap<String, u64>,
    pub refused_quote_conditions: BTreeMap<String, u64>,
    /// The length of the bars in nanoseconds, if the prices are bars' closes.
    pub bar_length: Option<i64>,
    /// Whether the zone of some file's times had to be assumed.
    pub has_unzoned_times: bool,
    /// Warnings, each with a key under which it need be said only once a run.
    pub warnings: Vec<(String, String)>,
    pub auctions: BTreeMap<String, Auctions>,
    /// The series whose prices cannot be used.
    pub defects: BTreeMap<String, Defect>,
    /// What the rows showed of each symbol's instruments, by its number, and the columns that did.
    pub(crate) seen: BTreeMap<u32, Seen>,
    pub(crate) label_columns: BTreeMap<Role, String>,
}

impl DayTrades {
    /// A series' opening and closing prices: its auctions' if the input has them, or else its first and
    /// last cleaned one-second medians, of trades or bars if there are any and otherwise of mid-quotes.
    pub fn open_and_close(&self, series: &str) -> Option<[f64; 2]> {
        fn ends(mut seconds: impl Iterator<Item = (i64, f64)>) -> Option<[f64; 2]> {
            let first = seconds.next()?;
            Some([first.1, seconds.last().unwrap_or(first).1])
        }
        let traded = self.series.get(series).and_then(|trades| ends(trades.seconds()));
        let cleaned = traded.or_else(|| ends(self.mids.get(series)?.seconds()))?;
        Some(self.auctions.get(series).copied().unwrap_or_default().or(cleaned))
    }
}

pub struct TradeQuoteJoin<'a> {
    reader: &'a Reader<'a>,
    date: NaiveDate,
    wanted: &'a Wanted,
    collected: Collected,
    /// Each symbol's trade times in increasing order, if the day has quotes.
    times: BTreeMap<u32, Vec<i64>>,
}

impl<'a> TradeQuoteJoin<'a> {
    pub fn new(
        reader: &'a Reader<'a>,
        date: NaiveDate,
        wanted: &'a Wanted,
        collected: Collected,
        has_quotes: bool,
    ) -> Self {
        let mut times: BTreeMap<u32, Vec<i64>> = BTreeMap::new();
        for (symbol, series) in collected.series.values().filter(|_| has_quotes) {
            times
                .entry(*symbol)
                .or_default()
                .extend(series.trades.iter().map(|trade| trade.time()));
        }
        parallel::for_each(times.values_mut(), |times| {
            times.sort_unstable();
            times.dedup();
        });
        Self { reader, date, wanted, collected, times }
    }

    /// What is asked of the quotes of the symbol with this number.
    /// If the day `has_samples`, every quote's time is kept, so that the others can be sampled alike.
    pub fn request(&self, symbol: u32, has_samples: bool) -> Request<'_> {
        let Reader { rules, market, symbols, wanted, .. } = self.reader;
        Request {
            options: Options {
                max_spread: rules.max_spread,
                spike_threshold: rules.spike_threshold,
                keeps_ticks: wanted.quotes.ticks || has_samples,
            },
            session: market.session(self.date).map(|session| session.open..session.close),
            by_venue: wanted.quotes.mids && self.wanted.by_venue(&symbols.name(symbol)),
            trade_times: self.times.get(&symbol).map_or(&[], Vec::as_slice),
            meets_trades: self.reader.joins_quotes(),
        }
    }

    /// Applies the band to a series, and gives its trades sides.
    fn apply(&self, series: &mut Screened, times: &[i64], quoted: &Quoted) {
        let at = |time| &quoted.standing[times.partition_point(|other| *other < time)];
        // The last change of price needs the trades of one timestamp in their order.
        series.trades.sort_by_key(|trade| trade.time());
        if self.reader.rules.quote_band {
            series.retain(Rule::Band, |trade| at(trade.time()).allows(trade.price));
        }
        if self.reader.wanted.quotes.sides {
            let is_sound = |quote: &Best| quote.spread() <= quoted.whole.limit;
            sides::lee_ready(&mut series.trades, |time| {
                Some(at(time).quote).filter(is_sound).unwrap_or(Best::NONE)
            });
        }
    }

    /// Completes `day` with the cleaned trades and with each symbol's cleaned quotes.
    pub fn finish(mut self, quoted: Vec<(u32, Quoted)>, mut day: DayTrades) -> DayTrades {
        let Reader { rules, symbols, venues, spellings, .. } = self.reader;
        let Collected { mut series, auctions, nameless, repeated, defects } =
            std::mem::take(&mut self.collected);
        day.defects = defects;
        if self.reader.wanted.quotes.sides {
            day.warnings
                .extend(self.mend_sides(&mut series).map(|warning| ("sides".to_owned(), warning)));
        }
        let quoted = BTreeMap::from_iter(quoted);
        let clean = if day.bar_length.is_some() { bars::clean } else { Screened::clean };
        let finish = |(name, (symbol, mut series)): (String, (u32, Screened))| {
            if let Some(quoted) = quoted.get(&symbol).filter(|quoted| !quoted.standing.is_empty()) {
                self.apply(&mut series, &self.times[&symbol], quoted);
            }
            (name, clean(series, rules.spike_threshold))
        };
        day.series = parallel::map(series, finish).into_iter().collect();
        day.auctions = auctions;
        day.nameless = nameless;
        for (number, quoted) in quoted {
            let symbol = symbols.name(number);
            for (venue, mids) in quoted.venues {
                let name = self.wanted.venue_series(&symbol, &venues.name(venue.into()));
                day.mids.extend(name.map(|name| (name, mids)));
            }
            if number == 0 {
                day.nameless_quotes = quoted.whole.quotes_read();
            } else if self.wanted.whole(&symbol) {
                day.mids.insert(symbol, quoted.whole);
            }
        }

        self.find_defects(&mut day);

        let doubled = || self.doubled(&day).map(|warning| ("doubled".to_owned(), warning));
        let repeated = repeated.map(|warning| (warning.clone(), warning)).or_else(doubled);
        day.warnings.extend(repeated);
        day.warnings.extend(spellings.near_misses().into_iter().map(|(found, named)| {
            let warning = format!(
                "the input has {found} beside {named}; it may be another security, so it is not used; if they are one, set `aliases = {{ {found:?} = {named:?} }}` under [input]"
            );
            (warning.clone(), warning)
        }));
        day
    }

    /// Swaps the sides of the series that have the resting orders', and returns a warning if any has.
    fn mend_sides(&self, series: &mut BTreeMap<String, (u32, Screened)>) -> Option<String> {
        let reversed = parallel::map(series, |(name, (_, series))| {
            series.trades.iter().find(|trade| trade.side() != 0)?;
            series.trades.sort_by_key(|trade| trade.time());
            sides::mend_reversed(&mut series.trades).then_some(name)
        });
        let names = listed(reversed.into_iter().flatten(), 5);
        (!names.is_empty()).then(|| format!(
        "{}: the sides of {names} look reversed, since their purchases are cheaper than their sales; they are taken for the resting orders' and swapped. A series with few trades cannot be checked, so export the takers' sides if you can",
        self.date
    ))
    }

    /// Adds the defects that the columns and the cleaned prices show. A column's is the most telling.
    fn find_defects(&self, day: &mut DayTrades) {
        let defect = |name: &String| {
            let seen = day.seen.get(&self.reader.symbols.number(split_venue(name).0));
            let in_columns = seen
                .and_then(|seen| defects::in_columns(self.reader, name, seen, &day.label_columns));
            let in_prices = || {
                let of_trades = day
                    .series
                    .get(name)
                    .and_then(|series| defects::in_prices(&series.medians.prices));
                let of_mids = || {
                    defects::in_prices(&Vec::from_iter(
                        day.mids.get(name)?.prices.iter().map(|mid| mid.price),
                    ))
                };
                of_trades.or_else(of_mids)
            };
            Some((
                name.clone(),
                in_columns.or_else(|| day.defects.get(name).cloned()).or_else(in_prices)?,
            ))
        };
        let names =
            day.series.keys().chain(day.mids.keys().filter(|name| !day.series.contains_key(*name)));
        day.defects = parallel::map(names, defect).into_iter().flatten().collect();
        day.defects.retain(|_, defect| !self.reader.rules.ignore_flags.contains(&defect.flag));
    }

    /// A warning if a series' trades are there twice, all of them or a long run.
    fn doubled(&self, day: &DayTrades) -> Option<String> {
        if self.reader.rules.duplicates == Duplicates::Drop {
            return None;
        }
        let runs = parallel::map(&day.series, |(name, series)| {
            (name, doubled_timestamps(&series.trades, DOUBLED_IN_A_ROW))
        });
        let stamps: usize = runs.iter().map(|(_, (run, _))| run).sum();
        let are_all = stamps >= 4 && runs.iter().all(|(_, (_, is_whole))| *is_whole);
        let (name, _) =
            runs.iter().find(|(_, (run, _))| *run >= if are_all { 1 } else { DOUBLED_IN_A_ROW })?;
        Some(format!(
            "{}: trades of {name} are in the input twice, as if rows were duplicated; to count each once, set `duplicates = \"drop\"` under [clean]",
            self.date
        ))
    }
}
