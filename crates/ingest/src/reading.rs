//! The settings for reading, and what every open file shares.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Mutex, MutexGuard, PoisonError};

use leadlag_core::clean::codes::Code;
use leadlag_core::clean::rules::Rules;
use leadlag_core::grid::split_venue;
use leadlag_core::time::market::Market;
use leadlag_core::time::zone::Zone;
use serde::{Deserialize, Serialize};

use super::aliases::Alias;
use super::bars::Stamp;
use super::kept::Kept;
use super::parse::{DateOrder, DecimalMark, EpochClock, TimePattern, TimeUnit};
use super::symbols::{Spellings, is_printable, is_test_symbol};
use super::vendor::layout::{Layout, Vendor};
use super::vendor::pattern::NamePattern;
use super::vendor::role::Role;

/// The `[input]` section, without `paths`.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Reading {
    pub timezone: Option<Zone>,
    pub columns: BTreeMap<Role, String>,
    pub symbol: Option<String>,
    pub aliases: BTreeMap<String, Alias>,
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
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bars: Option<Stamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_format: Option<TimePattern>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub epoch_clock: Option<EpochClock>,
}

/// What the fits ask of quotes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct QuoteUse {
    pub mids: bool,
    /// Whether they need the mid-quote of every timestamp, and not only of every second.
    pub ticks: bool,
    pub sides: bool,
    /// Whether every fit that takes mid-quotes takes trades where there are none.
    pub are_optional: bool,
}

/// The series that some basket needs.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Wanted {
    /// Whether every symbol is needed.
    pub all: bool,
    /// The series as baskets name them: SYMBOL, SYMBOL@VENUE or SYMBOL@*.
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

    /// Whether a symbol is wanted venue by venue.
    pub fn by_venue(&self, symbol: &str) -> bool {
        let prefix = format!("{symbol}@");
        self.series.range(prefix.clone()..).next().is_some_and(|name| name.starts_with(&prefix))
    }

    /// Whether some basket names a symbol, whole or on a venue.
    pub fn lists(&self, symbol: &str) -> bool {
        self.series.contains(symbol) || self.by_venue(symbol)
    }

    /// Whether a symbol is wanted with all its venues in one series.
    pub fn whole(&self, symbol: &str) -> bool {
        self.all && !is_test_symbol(symbol) || self.series.contains(symbol)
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

/// Interned names, of which 0 is "". The numbers depend on the threads' timing, so results are
/// ordered by the names.
pub struct Names(Mutex<(Vec<String>, HashMap<String, u32>)>);

impl Names {
    fn new() -> Self {
        Self(Mutex::new((vec![String::new()], HashMap::from([(String::new(), 0)]))))
    }

    fn lock(&self) -> MutexGuard<'_, (Vec<String>, HashMap<String, u32>)> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn number(&self, name: &str) -> u32 {
        self.number_up_to(name, u32::MAX)
    }

    /// A name's number, or 0 if it is new and the numbers up to `most` are taken.
    fn number_up_to(&self, name: &str, most: u32) -> u32 {
        let (names, numbers) = &mut *self.lock();
        numbers.get(name).copied().unwrap_or_else(|| {
            if names.len() > most as usize {
                return 0;
            }
            names.push(name.to_owned());
            *numbers.entry(name.to_owned()).or_insert(names.len() as u32 - 1)
        })
    }

    pub fn has(&self, name: &str) -> bool {
        self.lock().1.contains_key(name)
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
    /// The values of the columns that tell instruments apart.
    pub(crate) labels: Names,
    pub(crate) kept: Kept,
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
            labels: Names::new(),
            kept: Kept::default(),
        }
    }

    /// Whether the quote that stood at each trade is needed.
    pub fn joins_quotes(&self) -> bool {
        self.rules.quote_band || self.wanted.quotes.sides
    }

    pub fn needs_quotes(&self) -> bool {
        self.joins_quotes() || self.wanted.quotes.mids
    }

    /// Our spelling of a file's symbol before any alias, and the venue that its ending names; `None`
    /// if the text cannot be a symbol.
    pub(crate) fn symbol(&self, layout: &Layout, text: &str) -> Option<(String, &'static str)> {
        let aliases = &self.reading.aliases;
        let (spelled, venue) = layout.symbol(Some(text).filter(|text| is_printable(text))?);
        let spelled = match layout.with_fifth_letter(&spelled) {
            Some((joined, is_right))
                if !self.spellings.has(&spelled) && (is_right || self.spellings.has(&joined)) =>
            {
                joined
            }
            _ => spelled,
        };
        // A name that the pipeline file spells as the file does stays as it is.
        let name = if self.wanted.series.contains(text) || aliases.contains_key(text) {
            text.into()
        } else {
            self.spellings.name(&spelled, layout.vendor == Vendor::Polygon)
        };
        (!name.is_empty()).then(|| (name.into_owned(), venue))
    }

    /// The names that a file's symbol has on some date.
    pub(crate) fn names(&self, layout: &Layout, text: &str) -> Vec<String> {
        let Some((own, _)) = self.symbol(layout, text) else { return Vec::new() };
        match self.reading.aliases.get(&own) {
            Some(alias) => alias.names(&own).into_iter().map(str::to_owned).collect(),
            None => vec![own],
        }
    }

    /// A venue's number, or 0 if it is unknown. Nasdaq is T on the tapes of some stocks and Q on
    /// the others'.
    pub fn venue(&self, name: &str) -> u16 {
        let name = if name == "Q" && self.market.is_in_new_york() { "T" } else { name };
        if is_printable(name) { self.venues.number_up_to(name, u16::MAX.into()) as u16 } else { 0 }
    }

    /// The numbers of the venues that `[clean]` keeps; `None` for all.
    pub fn kept_venues(&self) -> Option<Vec<u16>> {
        let names = self.rules.venues.as_ref()?.iter();
        let names = names.flat_map(|name| [name.clone(), name.to_uppercase(), name.to_lowercase()]);
        Some(names.map(|name| self.venue(&name)).collect())
    }

    /// Whether a part of a file whose symbols run from `least` to `most` can be needed.
    pub fn may_want(&self, least: &str, most: &str) -> bool {
        self.wanted.all
            || !least.starts_with(|letter: char| letter.is_alphanumeric())
            || self.spellings.may_lie_between(least, most)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vendor::known::LAYOUTS;

    #[test]
    fn the_aliases_left_out_change_none_of_a_basket_s_rows() {
        let aliases = [
            ("FB", "META"),
            ("fb", "OTHER"),
            ("abc", "X"),
            ("BRK B", "Y"),
            ("ABC.N", "Z"),
            ("TWTR", "X"),
        ];
        let aliases =
            aliases.map(|(old, new)| (old.to_owned(), Alias::Always(new.to_owned()))).into();
        let reading = Reading { aliases, ..Reading::default() };
        let texts =
            ["FB", "fb", "Fb", "META", "abc", "ABC", "ABC.N", "BRK B", "BRK.B", "TWTR", "C"];
        let (market, rules) = (Market::default(), Rules::default());
        for (series, expected) in [
            ("META@N", &["FB", "fb"][..]),
            ("ABC", &["ABC.N", "abc"]),
            ("BRK.B", &["BRK B"]),
            ("C", &[]),
        ] {
            let fewer = Reading {
                aliases: reading.aliases_of(&[series], Default::default()),
                ..Reading::default()
            };
            assert!(fewer.aliases.keys().eq(expected), "{series}");
            let wanted = Wanted { series: [series.to_owned()].into(), ..Wanted::default() };
            let readers =
                [&reading, &fewer].map(|x| Reader::new(x, &market, &rules, wanted.clone()));
            for (layout, text) in LAYOUTS.iter().flat_map(|layout| texts.map(|x| (layout, x))) {
                let [all, fewer] =
                    readers.each_ref().map(|reader| wanted.lists(&reader.names(layout, text)[0]));
                assert_eq!(all, fewer, "{series}, {text}, {}", layout.name);
            }
        }
        assert_eq!(reading.aliases_of(&["*"], Default::default()), reading.aliases);
    }
}
