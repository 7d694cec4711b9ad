//! A unit's settings as people read them, and its rows in `provenance`.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{SystemTime, UNIX_EPOCH};

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::grid::SECOND;
use leadlag_core::span::Span;
use leadlag_core::time::market::Market;
use leadlag_core::time::zone::Zone;
use leadlag_storage::fingerprint;
use leadlag_warehouse::Warehouse;
use leadlag_warehouse::columns::Timestamp;
use leadlag_warehouse::manifest::Origin;
use leadlag_warehouse::tables::ProvenanceRow;
use serde_json::{Value, json};

use crate::config::fit::AUTO;
use crate::config::source::Clock;
use crate::day::fit_rows::DayRows;

/// Keys that add a table and change no estimate.
const OUTPUT_KEYS: [&str; 3] = ["prices", "portfolios", "calibrate"];
/// In `provenance`, the key that says that `step` was chosen for the day.
pub const AUTO_STEP: &str = "auto_step";
/// The key that names a fit's reference.
pub const AGAINST: &str = "against";
/// An origin's version is this many times the cleaning's, plus the model's.
pub const VERSIONS_PER_MODEL: u32 = 1000;

#[derive(Clone, Default)]
pub struct Settings(pub BTreeMap<String, Value>);

/// The run that is writing.
#[derive(Clone, Copy)]
pub struct Writer {
    pub run: u64,
    /// In nanoseconds since 1970.
    pub time: i64,
}

/// A day's hours as an origin records them.
pub fn hours(market: &Market, date: NaiveDate) -> Value {
    let session =
        market.session(date).map(|session| [session.open / SECOND, session.close / SECOND]);
    json!((market.zone, session))
}

impl Settings {
    pub fn of(origin: &Origin) -> Self {
        Self(serde_json::from_str(&origin.settings).unwrap_or_default())
    }

    /// Only those that bear on the estimates.
    pub fn of_estimates(origin: &Origin) -> Self {
        let mut settings = Self::of(origin);
        settings.0.retain(|key, _| !OUTPUT_KEYS.contains(&key.as_str()));
        settings
    }

    /// With the hours as the pipeline file gives them, so that every date's read the same.
    pub fn shown(origin: &Origin, market: &Market, date: NaiveDate) -> Self {
        let Self(mut settings) = Self::of_estimates(origin);
        let Some(stored) = settings.remove("hours") else { return Self(settings) };
        let is_usual = stored == hours(market, date);
        let (zone, session): (Zone, Option<[i64; 2]>) =
            serde_json::from_value(stored).unwrap_or((market.zone, None));
        let [open, close] = match session.filter(|_| !is_usual) {
            Some(session) => session.map(|second| zone.show(second * SECOND, "%H:%M")),
            None => [market.open, market.close].map(|second| Clock::at(second).to_string()),
        };
        settings
            .insert("market".to_owned(), json!({ "timezone": zone, "open": open, "close": close }));
        settings.entry("step".to_owned()).or_insert("1s".into());
        if let Some(window) = settings.get_mut("window")
            && let Ok(ends) = serde_json::from_value::<[i32; 2]>(window.clone())
        {
            *window = json!(ends.map(|second| Clock::at(second).to_string()));
        }
        Self(settings)
    }

    pub fn has_auto_step(&self) -> bool {
        self.0.get("step").is_some_and(|step| step == AUTO)
    }

    /// With the `step` that "auto" came to.
    pub fn at_step(mut self, step: Span) -> Self {
        if self.has_auto_step() {
            self.0.insert("step".to_owned(), json!(step));
            self.0.insert(AUTO_STEP.to_owned(), true.into());
        }
        self
    }

    /// The settings that `at_step` was given, from the text of those that it gave.
    pub fn as_given(text: &str) -> Self {
        let mut settings = Self(serde_json::from_str(text).unwrap_or_default());
        if settings.0.remove(AUTO_STEP).is_some() {
            settings.0.insert("step".to_owned(), AUTO.into());
        }
        settings
    }

    /// The keys whose values differ in `other`.
    pub fn differences(&self, other: &Self) -> Vec<String> {
        let keys: BTreeSet<&String> = self.0.keys().chain(other.0.keys()).collect();
        keys.into_iter().filter(|key| self.0.get(*key) != other.0.get(*key)).cloned().collect()
    }

    pub fn recipe(&self) -> String {
        let mut settings = self.clone();
        settings.0.remove("symbols");
        fingerprint(settings.text())
    }

    pub fn text(&self) -> String {
        json!(self.0).to_string()
    }
}

impl Writer {
    pub fn now(warehouse: &Warehouse) -> Result<Self> {
        let time =
            SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as i64;
        Ok(Self { run: warehouse.run_number()?, time })
    }

    /// Adds the row of `provenance` for a row of `fits`.
    pub fn sign(
        self,
        rows: &mut DayRows,
        (date, basket, fit): (NaiveDate, &str, &str),
        settings: &Settings,
        origin: &Origin,
    ) {
        let version = u64::from(origin.version % VERSIONS_PER_MODEL);
        rows.push(ProvenanceRow {
            date,
            basket,
            fit,
            settings: &settings.text(),
            model_version: version,
            release: Some(env!("CARGO_PKG_VERSION")),
            run: self.run,
            written_at: Some(Timestamp(self.time)),
        });
    }
}
