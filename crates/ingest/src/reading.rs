//! The settings for reading, and what every open file shares.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Mutex, MutexGuard, PoisonError};

use leadlag_core::clean::codes::Code;
use leadlag_core::clean::rules::Rules;
use leadlag_core::grid::split_venue;
use leadlag_core::time::market::Market;
use leadlag_core::time::zone::Zone;
use serde::{Deserialize, Serialize};

use super::parse::{DateOrder, DecimalMark, TimeUnit};
use super::symbols::Spellings;
use super::vendor::layout::Vendor;
use super::vendor::pattern::NamePattern;
use super::vendor::role::Role;

/// The `[input]` section, but for `paths`.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Reading {
    pub timezone: Option<Zone>,
    pub columns: BTreeMap<Role, String>,
    pub symbol: Option<String>,
    pub aliases: BTreeMap<String, String>,
    pub date_order: Option<DateOrder>,
    pub time_unit: Option<TimeUnit>,
    pub decimal: Option<DecimalMark>,
    pub encoding: Option<String>,
    pub require_trailer: Option<bool>,
    pub layout: Option<Vendor>,
    pub header: Option<Vec<String>>,
    pub price_scale: Option<f64>,
    pub name_pattern: Option<NamePattern>,
    pub trade_kinds: Option<Vec<Code>>,
}

/// What the fits ask of quotes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct QuoteUse {
    pub mids: bool,
    /// The mid-quote of every timestamp, and not only of every second.
    pub ticks: bool,
    pub sides: bool,
}

/// The series that some basket needs.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Wanted {
    /// Every symbol, whole.
    pub all: bool,
    /// As baskets name them: SYMBOL, SYMBOL@VENUE or SYMBOL@*.
    pub series: BTreeSet<String>,
    pub quotes: QuoteUse,
}

impl Wanted {
    pub fn everything() -> Self {
        Self {
            all: true,
            series: BTreeSet::new(),
            quotes: QuoteUse { mids: true, ..QuoteUse::default() },
        }
    }

    pub fn symbols(&self) -> impl Iterator<Item = &str> {
        self.series.iter().map(|name| split_venue(name).0)
    }

    pub fn by_venue(&self, symbol: &str) -> bool {
        let prefix = format!("{symbol}@");
        self.series.range(prefix.clone()..).next().is_some_and(|name| name.starts_with(&prefix))
    }

    pub fn whole(&self, symbol: &str) -> bool {
        self.all || self.series.contains(symbol)
    }

    /// The name of a symbol's series on a venue, if that is wanted. Nasdaq's may go by Q.
    pub fn venue_series(&self, symbol: &str, venue: &str) -> Option<String> {
        let names = [venue, if venue == "T" { "Q" } else { venue }];
        names.into_iter().map(|venue| format!("{symbol}@{venue}")).find(|name| self.covers(name))
    }

    /// Whether a series of this name is wanted.
    pub fn covers(&self, name: &str) -> bool {
        match split_venue(name) {
            (symbol, Some(_)) => {
                self.series.contains(name) || self.series.contains(&format!("{symbol}@*"))
            }
            (symbol, None) => self.whole(symbol),
        }
    }
}

/// Numbers for names. They depend on timing, so results are ordered by the names. 0 is "".
pub struct Names(Mutex<(Vec<String>, HashMap<String, u32>)>);

impl Names {
    fn new() -> Self {
        Self(Mutex::new((vec![String::new()], HashMap::from([(String::new(), 0)]))))
    }

    fn lock(&self) -> MutexGuard<'_, (Vec<String>, HashMap<String, u32>)> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn number(&self, name: &str) -> u32 {
        let (names, numbers) = &mut *self.lock();
        numbers.get(name).copied().unwrap_or_else(|| {
            names.push(name.to_owned());
            *numbers.entry(name.to_owned()).or_insert(names.len() as u32 - 1)
        })
    }

    pub fn name(&self, number: u32) -> String {
        self.lock().0[number as usize].clone()
    }
}

/// Everything that decides how a file's rows become a day's trades.
pub struct Reader<'a> {
    pub reading: &'a Reading,
    pub market: &'a Market,
    pub rules: &'a Rules,
    pub wanted: Wanted,
    pub spellings: Spellings,
    pub symbols: Names,
    pub venues: Names,
}

impl<'a> Reader<'a> {
    pub fn new(reading: &'a Reading, market: &'a Market, rules: &'a Rules, wanted: Wanted) -> Self {
        let spellings =
            Spellings::new(wanted.symbols().chain(reading.aliases.keys().map(String::as_str)));
        Self {
            reading,
            market,
            rules,
            wanted,
            spellings,
            symbols: Names::new(),
            venues: Names::new(),
        }
    }

    /// Whether the quote that stood at each trade is needed.
    pub fn meets_quotes(&self) -> bool {
        self.rules.quote_band || self.wanted.quotes.sides
    }

    pub fn needs_quotes(&self) -> bool {
        self.meets_quotes() || self.wanted.quotes.mids
    }

    /// A venue's number. Nasdaq is T on the tapes of some stocks and Q on the others'.
    pub fn venue(&self, name: &str) -> u16 {
        let name = if name == "Q" && self.market.is_in_new_york() { "T" } else { name };
        u16::try_from(self.venues.number(name)).unwrap_or(0)
    }

    /// The numbers of the venues that `[clean]` keeps; `None` for all.
    pub fn kept_venues(&self) -> Option<Vec<u16>> {
        let names = self.rules.venues.as_ref()?.iter();
        let names = names.flat_map(|name| [name.clone(), name.to_uppercase(), name.to_lowercase()]);
        Some(names.map(|name| self.venue(&name)).collect())
    }

    /// Whether a stretch of a file whose symbols run from `least` to `most` can be needed.
    pub fn may_want(&self, least: &str, most: &str) -> bool {
        self.wanted.all
            || !least.starts_with(|letter: char| letter.is_alphanumeric())
            || self.spellings.may_lie_between(least, most)
    }
}
