//! The `aliases` key: the names under which the files' symbols are known.

use std::collections::{BTreeMap, BTreeSet};

use chrono::NaiveDate;
use leadlag_core::grid::split_venue;
use serde::{Deserialize, Serialize};

use crate::reading::Reading;
use crate::symbols::folded;
use crate::vendor::known::LAYOUTS;

/// What one of the files' symbols is read as.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(untagged, try_from = "Written")]
pub enum Alias {
    Always(String),
    /// Periods that do not overlap. On other dates the symbol keeps its name.
    Dated(Vec<Period>),
}

/// A name from one date to another, both included.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Period {
    name: String,
    #[serde(default, deserialize_with = "date")]
    from: Option<NaiveDate>,
    #[serde(default, deserialize_with = "date")]
    to: Option<NaiveDate>,
}

/// Reads a date in quotes, or one of TOML's own, which arrives as a table with one entry.
fn date<'a, D: serde::Deserializer<'a>>(source: D) -> Result<Option<NaiveDate>, D::Error> {
    let value = serde_json::Value::deserialize(source)?;
    let value = value.as_object().and_then(|table| table.values().next()).unwrap_or(&value);
    serde_json::from_value(value.clone()).map_err(serde::de::Error::custom)
}

#[derive(Deserialize)]
#[serde(
    untagged,
    expecting = "expected a symbol in quotes, or { name = \"META\", from = \"YYYY-MM-DD\", to = \"YYYY-MM-DD\" }, or a list of those"
)]
enum Written {
    Name(String),
    Several(Vec<Period>),
    One(Period),
}

impl TryFrom<Written> for Alias {
    type Error = &'static str;

    fn try_from(written: Written) -> Result<Self, Self::Error> {
        let mut periods = match written {
            Written::Name(name) => return Ok(Self::Always(name)),
            Written::One(period) => vec![period],
            Written::Several(periods) => periods,
        };
        periods.sort_by_key(|period| period.from);
        if periods.iter().any(|period| period.dates().is_empty()) {
            Err("an alias's `to` comes before its `from`")
        } else if !periods.is_sorted_by(|a, b| a.dates().end() < b.dates().start()) {
            Err(
                "a symbol has two aliases on one date; end the first with `to` before the second starts",
            )
        } else {
            Ok(Self::Dated(periods))
        }
    }
}

impl Period {
    fn dates(&self) -> std::ops::RangeInclusive<NaiveDate> {
        self.from.unwrap_or(NaiveDate::MIN)..=self.to.unwrap_or(NaiveDate::MAX)
    }
}

impl Alias {
    /// The symbol's name on a date, unless it keeps its own.
    pub fn on(&self, date: NaiveDate) -> Option<&str> {
        match self {
            Self::Always(name) => Some(name),
            Self::Dated(periods) => {
                periods.iter().find(|period| period.dates().contains(&date)).map(|x| &*x.name)
            }
        }
    }

    /// Every name that the symbol, which is called `own`, can have.
    pub(crate) fn names<'a>(&'a self, own: &'a str) -> Vec<&'a str> {
        match self {
            Self::Always(name) => vec![name],
            Self::Dated(periods) => periods.iter().map(|x| &*x.name).chain([own]).collect(),
        }
    }
}

impl Reading {
    /// The entries of `aliases` that can change the trades of `series` on a date, without their dates.
    /// The series are named as in a basket.
    pub fn aliases_of(&self, series: &[&str], date: NaiveDate) -> BTreeMap<String, Alias> {
        let symbols: BTreeSet<_> =
            series.iter().flat_map(|name| [*name, split_venue(name).0]).map(folded).collect();
        let is_target = |name: &str| symbols.contains("*") || symbols.contains(&folded(name));
        let aliases = || self.aliases.iter().filter_map(|(source, x)| Some((source, x.on(date)?)));
        // An alias takes rows from any name that its source could otherwise have been read as.
        let mut names = symbols.clone();
        names.extend(aliases().filter(|alias| is_target(alias.1)).map(|alias| folded(alias.0)));
        let takes_rows = |source: &str| {
            names.contains(&folded(source))
                || LAYOUTS.iter().any(|layout| {
                    let (spelled, _) = layout.symbol(source);
                    let joined = layout.with_fifth_letter(&spelled).map(|joined| joined.0);
                    joined.into_iter().chain([spelled]).any(|name| names.contains(&folded(&name)))
                })
        };
        let kept = aliases().filter(|alias| takes_rows(alias.0));
        kept.map(|(source, name)| (source.clone(), Alias::Always(name.to_owned()))).collect()
    }
}
