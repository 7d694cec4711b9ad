//! A key as the table `provenance` shows it, and back.

use std::time::{SystemTime, UNIX_EPOCH};

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::grid::SECOND;
use leadlag_core::span::Span;
use leadlag_core::time::market::Market;
use leadlag_ingest::Reading;
use leadlag_warehouse::Warehouse;
use leadlag_warehouse::columns::Timestamp;
use leadlag_warehouse::manifest::{Hours, Key, MarketHours, Options, Settings, Step};
use leadlag_warehouse::tables::ProvenanceRow;
use serde_json::{from_value, json};

use super::job::{CALENDAR, hours};
use crate::config::source::TimeOfDay;

/// The setting that says that `step` was chosen for the day.
const AUTO_STEP: &str = "auto_step";
/// The setting that keeps the pipeline's `step` where the bars are longer than that.
const GIVEN_STEP: &str = "given_step";

/// The run that is writing.
#[derive(Clone, Copy)]
pub struct Writer {
    pub run: u64,
    pub time: Timestamp,
}

pub fn usual_hours(market: &Market) -> MarketHours {
    let [open, close] = [market.open, market.close].map(|second| TimeOfDay::at(second).to_string());
    MarketHours { timezone: market.zone, open, close }
}

/// A day's stored hours as a pipeline file would give them.
pub fn market_hours(stored: Hours, market: &Market, date: NaiveDate) -> MarketHours {
    let Hours(timezone, session, _) = stored;
    match session.filter(|_| stored != hours(market, date)) {
        Some(session) => {
            let [open, close] = session.map(|second| timezone.show(second * SECOND, "%H:%M"));
            MarketHours { timezone, open, close }
        }
        None => MarketHours { timezone, ..usual_hours(market) },
    }
}

/// The column `settings`. `step` is the one that the fit used.
pub fn settings_text(key: &Key, market: &MarketHours, step: Option<Span>) -> String {
    let mut shown = key.settings.by_name();
    shown.0.extend(key.reading.0.clone());
    shown.0.remove("hours");
    shown.0.remove(CALENDAR);
    shown.insert("market", market);
    if let Some(window) = key.settings.window {
        shown.insert("window", window.map(|second| TimeOfDay::at(second).to_string()));
    }
    if let (Some(Step::Auto), Some(step)) = (key.settings.step, step) {
        shown.insert("step", step);
        shown.insert(AUTO_STEP, true);
    } else if let (Some(Step::Fixed(given)), Some(step)) = (key.settings.step, step)
        && step.0 > given.0
    {
        shown.insert("step", step);
        shown.insert(GIVEN_STEP, given);
    }
    if let Some(Hours(zone, _, breaks)) = key.settings.hours.as_ref().filter(|x| !x.2.is_empty()) {
        let clocks = |pause: &[i64; 2]| pause.map(|second| zone.show(second * SECOND, "%H:%M"));
        shown.insert("breaks", Vec::from_iter(breaks.iter().map(clocks)));
    }
    super::sorted_json(json!(shown))
}

/// The settings and the market's hours that a row shows; `None` if its text is not ours.
pub fn recorded_settings(
    row: &ProvenanceRow<'_>,
    market: &Market,
) -> Option<(Settings, MarketHours)> {
    let mut shown: Options = serde_json::from_str(row.settings).ok()?;
    let recorded: MarketHours = from_value(shown.0.remove("market")?).ok()?;
    let window: Option<[TimeOfDay; 2]> =
        shown.0.remove("window").map(from_value).transpose().ok()?;
    let is_auto = shown.0.remove(AUTO_STEP).is_some();
    if let Some(given) = shown.0.remove(GIVEN_STEP) {
        shown.insert("step", given);
    }
    // The hours hold the breaks.
    shown.0.remove("breaks");
    let reading = json!(Reading::default());
    shown.0.retain(|key, _| reading.get(key).is_none());

    let mut settings = Settings::from_names(shown).ok()?;
    settings.window = window.map(|window| market.seconds_of(window.map(|time| time.0)));
    settings.step = if is_auto { Some(Step::Auto) } else { settings.step };
    let is_usual = recorded == usual_hours(market);
    settings.hours = Some(if is_usual {
        hours(market, row.date)
    } else {
        Hours(recorded.timezone, None, Vec::new())
    });
    Some((settings, recorded))
}

impl Writer {
    pub fn now(warehouse: &Warehouse) -> Result<Self> {
        let time = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Ok(Self { run: warehouse.run_number()?, time: Timestamp(time.as_nanos() as i64) })
    }

    /// The row of `provenance` that goes with a row of `fits`.
    pub fn row<'a>(
        self,
        (date, basket, fit): (NaiveDate, &'a str, &'a str),
        settings: &'a str,
        key: &Key,
    ) -> ProvenanceRow<'a> {
        ProvenanceRow {
            date,
            basket,
            fit,
            settings,
            model_version: key.version.method.into(),
            release: Some(env!("CARGO_PKG_VERSION")),
            run: self.run,
            written_at: Some(self.time),
        }
    }
}
