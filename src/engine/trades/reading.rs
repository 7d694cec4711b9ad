//! The settings for reading, and what every open file shares.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde::{Deserialize, Serialize};

use super::parse::{DateOrder, DecimalMark, TimeUnit};
use super::time::market::Market;
use super::time::zone::Zone;
use super::vendor::layout::Role;
use crate::clean::Rules;
use crate::grid::split_venue;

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
}

/// The series that some basket needs.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Wanted {
    /// Every symbol, whole.
    pub all: bool,
    /// As baskets name them: SYMBOL, SYMBOL@VENUE or SYMBOL@*.
    pub series: BTreeSet<String>,
}

impl Wanted {
    pub fn everything() -> Self {
        Self { all: true, series: BTreeSet::new() }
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
    pub symbols: Names,
    pub venues: Names,
}

impl<'a> Reader<'a> {
    pub fn new(reading: &'a Reading, market: &'a Market, rules: &'a Rules, wanted: Wanted) -> Self {
        Self { reading, market, rules, wanted, symbols: Names::new(), venues: Names::new() }
    }

    /// Whether a stretch of a file whose symbols run from `least` to `most` can be needed.
    pub fn may_want(&self, least: &str, most: &str) -> bool {
        let renamed = self.reading.aliases.keys().map(String::as_str);
        // Files spell share classes in many ways, but all begin with the root.
        let within = |symbol: &str| {
            let root = symbol.split('.').next().unwrap_or(symbol);
            most >= root && (least <= root || least.starts_with(root))
        };
        self.wanted.all
            || !least.starts_with(|letter: char| letter.is_alphanumeric())
            || self.wanted.symbols().chain(renamed).any(within)
    }
}
