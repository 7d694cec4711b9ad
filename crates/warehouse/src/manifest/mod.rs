//! A day's manifest: its files' checksums, and what each of its results was computed from.

pub mod format_1;
mod key;

use std::collections::{BTreeMap, BTreeSet};

use chrono::NaiveDate;
pub use key::{Hours, Input, Key, Options, Output, Settings, Staleness, Step, Version};
use leadlag_core::models::Status;
use leadlag_core::time::market::{MOST_BREAKS, Session};
use leadlag_core::time::zone::Zone;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(remote = "Self")]
pub struct Manifest {
    pub date: NaiveDate,
    /// The session's first and last instant, in nanoseconds; `None` if the market was closed.
    pub session: Option<(i64, i64)>,
    /// The instants at which the session's breaks start and end.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub breaks: Vec<[i64; 2]>,
    /// The files that the day was last read from; `None` if it never was.
    pub delivery: Option<Delivery>,
    /// The key of the tables that describe the prices, such as `cleaning`, `coverage` and `grid`.
    pub prices_key: Key,
    /// The stamp of files that are too little of the day to replace its results.
    pub remnant: Option<String>,
    /// The fits whose latest attempt failed.
    pub failures: Vec<Failure>,
    /// Why the latest attempt could not read the day, or refused its input. Earlier results stay.
    pub error: Option<String>,
    /// Unreadable files of unknown dates, which may hold some of this day.
    pub undated_failures: Vec<String>,
    pub units: Vec<Unit>,
    /// The key of each stage that has written rows for this day from stored tables.
    pub stages: BTreeMap<String, Key>,
    /// The last run that changed the day.
    pub run: u64,
    pub tables: Checksums,
}

/// The checksum of each table's file.
pub type Checksums = BTreeMap<String, String>;

/// A day's input files, together.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct Delivery {
    /// A checksum of their sizes and times, which saves reading them.
    pub stamp: String,
    /// A checksum of their bytes.
    pub content: String,
    pub size: DeliverySize,
    /// The names and sizes of the first few.
    pub listed: Vec<(String, u64)>,
    /// The folders that hold the first few.
    pub folders: BTreeSet<String>,
    /// A few of its prices, which tell a correction of this day from another market's day.
    pub samples: Vec<Sample>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct DeliverySize {
    pub files: usize,
    pub bytes: u64,
}

/// A series' price in one second.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Sample {
    pub symbol: String,
    /// The second, counted from 1970.
    pub second: i64,
    pub price: f64,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Failure {
    pub basket: String,
    pub fit: String,
    pub key: Key,
    pub message: String,
    /// Whether an operator has accepted it, so that this key is not tried again.
    pub acknowledged: bool,
}

/// The result of one basket and fit.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Unit {
    pub basket: String,
    pub fit: String,
    pub role: Role,
    pub key: Key,
    /// For a pairwise fit, the worst of its pairs'.
    pub status: Status,
    pub message: String,
    /// The run that made it.
    pub run: u64,
    /// The market's usual hours, which unlike the key's are the same on every date.
    pub market: Option<MarketHours>,
    /// Whether its basket's members are dated.
    pub dated: bool,
    /// The checksum of the cleaned prices that it was fitted to.
    pub prices: Option<String>,
    /// The size of the input that it was fitted to.
    pub delivery: DeliverySize,
}

/// A market's hours as the pipeline file spells them.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct MarketHours {
    pub timezone: Zone,
    pub open: String,
    pub close: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// A fit of this day.
    Daily,
    /// Prices that are kept for a fit over all days.
    Kept,
    /// A basket's prices, kept for its portfolios. They belong to no fit.
    PortfolioPrices,
    /// A fit over all days, recorded under the last.
    Spanning,
}

impl Serialize for Manifest {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, out)
    }
}

/// A warehouse of format 1 can be queried as it is, so both formats are read.
impl<'de> Deserialize<'de> for Manifest {
    fn deserialize<D: Deserializer<'de>>(text: D) -> Result<Self, D::Error> {
        let value = serde_json::Value::deserialize(text)?;
        let is_current = value.get("prices_key").is_some();
        if is_current { Self::deserialize(value) } else { format_1::manifest(value) }
            .map_err(de::Error::custom)
    }
}

impl Manifest {
    /// The session with its breaks.
    pub fn hours(&self) -> Option<Session> {
        let breaks = self.breaks.iter().take(2 * MOST_BREAKS).copied().collect();
        self.session.and_then(|(open, close)| Session::new(open, close, breaks))
    }

    pub fn set_hours(&mut self, session: Option<Session>) {
        self.session = session.map(|session| (session.open, session.close));
        self.breaks = session.map_or(Vec::new(), |session| session.breaks().to_vec());
    }

    /// Notes that every result may have lost rows.
    pub fn mark_incomplete(&mut self) {
        for unit in self.units.iter_mut().filter(|unit| !unit.is_unread()) {
            unit.key.input = Input::Incomplete;
        }
        self.stages.clear();
    }

    /// Whether nothing is left to record.
    pub fn is_void(&self) -> bool {
        self.tables.is_empty() && self.error.is_none()
    }

    /// The units that have a row in `fits`.
    pub fn fits(&self) -> impl Iterator<Item = &Unit> {
        self.units.iter().filter(|unit| !unit.role.has_only_prices())
    }
}

impl Role {
    pub fn has_only_prices(self) -> bool {
        matches!(self, Self::Kept | Self::PortfolioPrices)
    }
}

/// The basket that a pair's belongs to.
pub fn whole_basket(basket: &str) -> &str {
    basket.split('/').next().unwrap_or(basket)
}

pub fn has_estimates(status: Status) -> bool {
    matches!(status, Status::Converged | Status::NotConverged)
}

impl Unit {
    pub fn label(&self) -> String {
        let fit = if self.role == Role::PortfolioPrices { "portfolios" } else { &self.fit };
        format!("{}/{fit}", self.basket)
    }

    /// Whether a row with this basket and fit is this unit's; a pair's basket has a suffix.
    pub fn owns(&self, basket: &str, fit: &str) -> bool {
        fit == self.fit && whole_basket(basket) == self.basket
    }

    /// Whether it only records that the day could not be read.
    pub fn is_unread(&self) -> bool {
        self.key.input == Input::Unread
    }

    pub fn is_pairwise(&self) -> bool {
        self.key.settings.options.0.contains_key("pairwise")
    }

    /// Whether it holds estimates or prices, which a replacement could lose.
    pub fn has_results(&self) -> bool {
        // A pairwise fit has the status of its worst pair, and the others may have estimates.
        !self.is_unread() && (has_estimates(self.status) || self.is_pairwise())
    }
}
