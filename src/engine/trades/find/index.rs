//! Which days each file holds. It is kept between runs, so a nightly run opens only new files.

use std::collections::{BTreeMap, BTreeSet};

use chrono::NaiveDate;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::engine::storage::{Object, fingerprint};
use crate::engine::trades::file::TradeFile;
use crate::engine::trades::reading::Reader;
use crate::engine::trades::time::zone::date_of;
use crate::engine::trades::vendor::mapping::date_in_path;
use crate::error::{Error, Result};

/// Only the busiest symbols of a file are remembered: more than any model takes.
const MOST_SYMBOLS: usize = 250;

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct Entry {
    size: u64,
    version: String,
    /// The days in each part, counted from 1970.
    pub parts: Vec<BTreeSet<i32>>,
    pub has_venues: bool,
    /// The rows of each symbol, if they were asked for.
    symbols: Option<BTreeMap<String, u64>>,
    /// Why the file cannot be read. It is tried again on every run.
    pub error: Option<String>,
    /// Whether an unreadable file may hold days besides those in `parts`.
    pub undated: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct Index {
    /// A fingerprint of the settings that the entries depend on.
    settings: String,
    pub files: BTreeMap<String, Entry>,
    /// Basket symbols that some file has held.
    pub seen: BTreeSet<String>,
}

impl Entry {
    fn new(object: &Object, reader: &Reader<'_>, earlier: Option<&Self>) -> Self {
        let is_current = |entry: &&Self| {
            (entry.size, &entry.version) == (object.size, &object.version) && entry.error.is_none()
        };
        if let Some(entry) =
            earlier.filter(is_current).filter(|entry| entry.symbols.is_some() || !reader.wanted.all)
        {
            return entry.clone();
        }
        let mut entry =
            Self { size: object.size, version: object.version.clone(), ..Self::default() };
        if let Err(error) = entry.fill(object, reader) {
            let named = date_in_path(object);
            entry.parts.extend(earlier.into_iter().flat_map(|earlier| earlier.parts.clone()));
            entry.parts = vec![entry.parts.iter().flatten().copied().chain(named).collect()];
            (entry.error, entry.undated) = (Some(error.to_string()), named.is_none());
        }
        entry
    }

    fn fill(&mut self, object: &Object, reader: &Reader<'_>) -> Result<()> {
        let file = TradeFile::open(object, reader)?;
        self.has_venues = file.has_venues();
        file.find_days(&mut self.parts)?;
        if reader.wanted.all {
            self.symbols = Some(
                busiest(file.count_symbols(|_| false)?).into_iter().take(MOST_SYMBOLS).collect(),
            );
        }
        Ok(())
    }
}

/// Symbols by their rows, the most first.
pub fn busiest(counts: BTreeMap<String, u64>) -> Vec<(String, u64)> {
    let mut counts: Vec<_> = counts.into_iter().collect();
    counts.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    counts
}

impl Index {
    /// The index of `objects`, reusing what `earlier` knows of files that have not changed.
    pub fn build(objects: &[Object], reader: &Reader<'_>, earlier: &Self) -> Result<Self> {
        let settings = (reader.reading, reader.market.zone, reader.rules.venues.is_some());
        let settings = fingerprint(serde_json::to_vec(&settings).map_err(Error::internal)?);
        let earlier = Some(earlier).filter(|earlier| earlier.settings == settings);
        let entry = |object: &Object| {
            (
                object.name.clone(),
                Entry::new(
                    object,
                    reader,
                    earlier.and_then(|earlier| earlier.files.get(&object.name)),
                ),
            )
        };
        let seen = earlier.map(|earlier| earlier.seen.clone()).unwrap_or_default();
        Ok(Self { settings, files: objects.par_iter().map(entry).collect(), seen })
    }

    /// Each date's files, as places in `objects`.
    pub fn days(&self, objects: &[Object]) -> BTreeMap<NaiveDate, Vec<usize>> {
        let mut days: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (place, object) in objects.iter().enumerate() {
            for day in self.files[&object.name].parts.iter().flatten().collect::<BTreeSet<_>>() {
                days.entry(date_of(*day)).or_default().push(place);
            }
        }
        days
    }

    pub fn errors(&self) -> impl Iterator<Item = &String> {
        self.files.values().filter_map(|entry| entry.error.as_ref())
    }

    /// Every symbol and its rows, the most first, if all symbols were wanted.
    pub fn symbols(&self) -> Vec<(String, u64)> {
        let mut counts = BTreeMap::new();
        for (symbol, count) in
            self.files.values().filter_map(|entry| entry.symbols.as_ref()).flatten()
        {
            *counts.entry(symbol.clone()).or_default() += count;
        }
        busiest(counts)
    }
}
