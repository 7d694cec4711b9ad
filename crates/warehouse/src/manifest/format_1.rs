//! Reads the manifests of format 1, whose keys were JSON text and whose versions were packed.

use std::collections::BTreeSet;

use chrono::NaiveDate;
use leadlag_core::models::Status;
use leadlag_core::span::Span;
use serde::Deserialize;
use serde_json::{Result, Value};

use super::{
    Checksums, Delivery, DeliverySize, Input, Key, Options, Output, Role, Settings, Step, Version,
};

/// The keys that `[input]` had.
const READING: [&str; 14] = [
    "aliases",
    "columns",
    "date_order",
    "decimal",
    "encoding",
    "header",
    "layout",
    "name_pattern",
    "price_scale",
    "require_trailer",
    "symbol",
    "time_unit",
    "timezone",
    "trade_kinds",
];

/// The option under which a fit over all days keeps the checksum that stood for its settings.
pub const SETTINGS_CHECKSUM: &str = "format_1_checksum";

/// The record of what the summaries were made from.
pub const SUMMARY_STATE: &str = "_state/summary.json";

/// Its first writers listed the summary tables there, and kept no checksums of them.
#[derive(Default, Deserialize)]
pub struct SummaryState {
    pub tables: BTreeSet<String>,
}

#[derive(Deserialize)]
struct Manifest {
    date: NaiveDate,
    session: Option<(i64, i64)>,
    files: Vec<String>,
    cleaning: Origin,
    /// The first writers knew files by their names, sizes and times alone.
    input: Option<Files>,
    remnant: Option<String>,
    #[serde(default)]
    failures: Vec<Failure>,
    error: Option<String>,
    doubts: Vec<String>,
    units: Vec<Unit>,
    #[serde(default)]
    run: u64,
    tables: Checksums,
}

#[derive(Deserialize)]
struct Files {
    stamp: String,
    content: String,
    files: usize,
    bytes: u64,
}

#[derive(Deserialize)]
struct Origin {
    inputs: String,
    settings: String,
    /// A thousand times the cleaning's version, plus the model's.
    version: u32,
}

#[derive(Deserialize)]
struct Failure {
    basket: String,
    fit: String,
    origin: Origin,
    message: String,
    acknowledged: bool,
}

#[derive(Deserialize)]
struct Unit {
    basket: String,
    fit: String,
    role: Role,
    origin: Origin,
    status: Status,
    message: String,
    #[serde(default)]
    run: u64,
    #[serde(default)]
    dated: bool,
}

impl Origin {
    fn key(self) -> Result<Key> {
        let mut key = Key {
            version: Version { cleaning: self.version / 1000, method: self.version % 1000 },
            ..Key::default()
        };
        key.input = match &*self.inputs {
            "" => Input::Unread,
            "incomplete" => Input::Incomplete,
            _ if self.settings.starts_with('{') => Input::Files(self.inputs),
            _ => Input::Tables(self.inputs),
        };
        let Ok(mut all) = serde_json::from_str::<Options>(&self.settings) else {
            key.settings.options.insert(SETTINGS_CHECKSUM, self.settings);
            return Ok(key);
        };
        key.reading.0.extend(READING.iter().filter_map(|name| all.0.remove_entry(*name)));
        for (name, output) in [
            ("calibrate", Output::Calibrate),
            ("grid", Output::Grid),
            ("portfolios", Output::Portfolios),
            ("prices", Output::Prices),
        ] {
            key.outputs.extend((all.0.remove(name) == Some(true.into())).then_some(output));
        }
        // A manifest that was rebuilt from `provenance` has the hours and the window as that shows
        // them. The migration reads them from there again.
        if all.0.remove("market").is_some() {
            all.0.remove("window");
        }
        all.0.retain(|_, value| !value.is_null());
        key.settings = Settings::from_names(all)?;
        if key.settings.model.is_some() {
            key.settings.step.get_or_insert(Step::Fixed(Span(1_000_000_000)));
        }
        Ok(key)
    }

    /// The key of the tables that describe the prices.
    fn prices_key(self) -> Result<Key> {
        let version = Version { cleaning: self.version, method: 0 };
        if self.settings.is_empty() {
            return Ok(Key::default());
        }
        let mut key = Key { version, ..self.key()? };
        if let Some(Value::Array(quotes)) = key.settings.options.0.get_mut("quotes") {
            key.outputs.extend((quotes.pop() == Some(true.into())).then_some(Output::QuoteGrid));
        }
        Ok(key)
    }
}

/// The name and size in "name (12 bytes, version v)".
fn name_and_size(label: &str) -> Option<(String, u64)> {
    let (name, size) = label.rsplit_once(" bytes, version ")?.0.rsplit_once(" (")?;
    Some((name.to_owned(), size.parse().ok()?))
}

pub(super) fn manifest(value: Value) -> Result<super::Manifest> {
    let old = Manifest::deserialize(value)?;
    let listed: Vec<_> = old.files.iter().filter_map(|label| name_and_size(label)).collect();
    // The first writers gave the units of an unreadable day an origin like any other.
    let is_unread =
        old.error.is_some() && old.input.is_none() && !old.tables.contains_key("coverage");
    let Files { stamp, content, files, bytes } = old.input.unwrap_or_else(|| Files {
        stamp: String::new(),
        content: String::new(),
        files: listed.len(),
        bytes: listed.iter().map(|(_, size)| size).sum(),
    });
    let size = DeliverySize { files, bytes };
    let unit = |Unit { basket, fit, role, origin, status, message, run, dated }| {
        let mut key = origin.key()?;
        if is_unread {
            key.input = Input::Unread;
        }
        let role = if fit.is_empty() { Role::PortfolioPrices } else { role };
        if role.has_only_prices() {
            key.version.method = 0;
        }
        Ok(super::Unit {
            basket,
            fit,
            role,
            key,
            status,
            message,
            run,
            market: None,
            dated,
            prices: None,
            delivery: size,
        })
    };
    let failure = |Failure { basket, fit, origin, message, acknowledged }| {
        Ok(super::Failure { basket, fit, key: origin.key()?, message, acknowledged })
    };
    Ok(super::Manifest {
        date: old.date,
        session: old.session,
        breaks: Vec::new(),
        delivery: (files > 0 && !is_unread).then_some(Delivery {
            stamp,
            content,
            size,
            listed,
            ..Delivery::default()
        }),
        prices_key: old.cleaning.prices_key()?,
        remnant: old.remnant,
        failures: old.failures.into_iter().map(failure).collect::<Result<_>>()?,
        error: old.error,
        undated_failures: old.doubts,
        units: old.units.into_iter().map(unit).collect::<Result<_>>()?,
        stages: Default::default(),
        run: old.run,
        tables: old.tables,
    })
}
