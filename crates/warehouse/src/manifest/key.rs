//! What a result was computed from. A stored result is current when its key is the one wanted.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use leadlag_core::span::Span;
use leadlag_core::time::zone::Zone;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default)]
pub struct Key {
    pub version: Version,
    pub settings: Settings,
    /// The keys of `[input]`, and the kind of calendar. They say how to read the files and not what
    /// an estimate means, so days that differ in them are still pooled.
    #[serde(skip_serializing_if = "Options::is_empty")]
    pub reading: Options,
    /// The optional tables that go with the result. They change no estimate.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub outputs: BTreeSet<Output>,
    pub input: Input,
}

/// The versions of the code that gave a result. Each rises when that code gives other results.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct Version {
    /// The version of cleaning and gridding; 0 for a result that is computed from stored tables.
    pub cleaning: u32,
    /// The version of the model, or of the stage.
    pub method: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Input {
    /// The day's files could not be read, and the result only says so.
    #[default]
    Unread,
    /// The result has lost rows to damage, so no input leaves it current.
    Incomplete,
    /// The checksum of the day's raw files.
    Files(String),
    /// The checksum of the stored tables that a stage declares.
    Tables(String),
}

/// The settings that decide what an estimate means. Days are pooled only if they agree in them.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default)]
pub struct Settings {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hours: Option<Hours>,
    /// The basket's members on that day; `None` for every symbol.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub symbols: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub model: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step: Option<Step>,
    /// The fit's window, in seconds after midnight.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub window: Option<[i32; 2]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub against: Option<String>,
    /// The keys of `[clean]`, and the other keys of the fit or the stage.
    #[serde(skip_serializing_if = "Options::is_empty")]
    pub options: Options,
}

/// The market's zone, a day's open and close (`None` if it was closed), and the start and end of
/// each break, in seconds since 1970.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Hours(
    pub Zone,
    pub Option<[i64; 2]>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")] pub Vec<[i64; 2]>,
);

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Step {
    /// The step is chosen for each day.
    Auto,
    #[serde(untagged)]
    Fixed(Span),
}

/// A table that is added or skipped, under the name of the key that asks for that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Output {
    Calibrate,
    Grid,
    Portfolios,
    Prices,
    QuoteGrid,
    #[serde(rename = "skip")]
    SkipCovariances,
    Weights,
}

/// Keys of the pipeline file that are only compared and shown. Those at their defaults are not
/// among them, so a key that a later release adds leaves stored results current.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Options(pub BTreeMap<String, Value>);

/// Why a stored result is not current.
#[derive(Clone, Debug, PartialEq)]
pub enum Staleness {
    LostRows,
    InputChanged,
    /// The names of the keys that differ.
    SettingsChanged(Vec<String>),
    NewVersion,
}

impl Options {
    /// The fields of `given` whose values differ from those of `default`.
    pub fn changed(given: &impl Serialize, default: &impl Serialize) -> Self {
        let (Value::Object(given), default) = (json!(given), json!(default)) else {
            return Self::default();
        };
        Self(given.into_iter().filter(|(key, value)| default.get(key) != Some(value)).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn insert(&mut self, key: &str, value: impl Serialize) {
        self.0.insert(key.to_owned(), json!(value));
    }

    /// The keys whose values differ in `other`.
    pub fn differences(&self, other: &Self) -> Vec<String> {
        let agree = |key: &&String| match (self.0.get(*key), other.0.get(*key)) {
            // A decimal of 17 digits can come back from JSON with another last bit.
            (Some(a), Some(b)) if a.is_f64() && b.is_f64() => {
                a.as_f64().zip(b.as_f64()).is_some_and(|(a, b)| (a - b).abs() <= 1e-15 * a.abs())
            }
            (a, b) => a == b,
        };
        let keys: BTreeSet<&String> = self.0.keys().chain(other.0.keys()).collect();
        keys.into_iter().filter(|key| !agree(key)).cloned().collect()
    }
}

impl PartialEq for Options {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0 || self.differences(other).is_empty()
    }
}

impl Settings {
    /// Every setting under the name of its key.
    pub fn by_name(&self) -> Options {
        let mut all = Options::changed(&Self { options: Options::default(), ..self.clone() }, &());
        all.0.extend(self.options.0.clone());
        all
    }

    /// The inverse of `by_name`.
    pub fn from_names(mut all: Options) -> serde_json::Result<Self> {
        let mut settings: Self = serde_json::from_value(json!(all))?;
        let typed = settings.by_name();
        all.0.retain(|key, _| !typed.0.contains_key(key));
        settings.options = all;
        Ok(settings)
    }

    /// The names of the settings that differ in `other`.
    pub fn differences(&self, other: &Self) -> Vec<String> {
        if self == other { Vec::new() } else { self.by_name().differences(&other.by_name()) }
    }
}

impl Key {
    /// Why a result with this key does not stand for one with the key `wanted`.
    pub fn staleness(&self, wanted: &Self) -> Option<Staleness> {
        if self.input == Input::Incomplete {
            return Some(Staleness::LostRows);
        } else if self.input != wanted.input {
            return Some(Staleness::InputChanged);
        }
        let mut keys = self.settings.differences(&wanted.settings);
        keys.extend(self.reading.differences(&wanted.reading));
        let outputs = self.outputs.symmetric_difference(&wanted.outputs);
        keys.extend(outputs.filter_map(|output| Some(json!(output).as_str()?.to_owned())));
        keys.sort();
        if !keys.is_empty() {
            return Some(Staleness::SettingsChanged(keys));
        }
        (self.version != wanted.version).then_some(Staleness::NewVersion)
    }

    /// Whether the same prices would give the same rows under `other`.
    pub fn has_method_of(&self, other: &Self) -> bool {
        (self.version, &self.settings, &self.outputs)
            == (other.version, &other.settings, &other.outputs)
    }
}

impl fmt::Display for Staleness {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::LostRows => out.write_str("it lost rows to damage"),
            Self::InputChanged => out.write_str("the input files changed"),
            Self::SettingsChanged(keys) => write!(out, "settings changed: {}", keys.join(", ")),
            Self::NewVersion => out.write_str("this release gives other results"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_current_after_it_has_been_stored() {
        for number in 1..2000 {
            let mut key = Key::default();
            key.settings.step =
                Some(if number % 2 == 0 { Step::Auto } else { Step::Fixed(Span::MINUTE) });
            key.settings.options.insert("shrinkage", 1.0 / f64::from(number));
            let stored: Key = serde_json::from_str(&json!(key).to_string()).unwrap();
            assert_eq!(stored.staleness(&key), None);
            assert_eq!(Settings::from_names(key.settings.by_name()).unwrap(), key.settings);

            key.settings.options.insert("shrinkage", 1.000_000_001 / f64::from(number));
            key.outputs.insert(Output::Prices);
            let keys = ["prices", "shrinkage"].map(str::to_owned).to_vec();
            assert_eq!(stored.staleness(&key), Some(Staleness::SettingsChanged(keys)));
        }
    }
}
