//! A warehouse: its state files, and which of its days can be read.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::text::listed;
use leadlag_storage::{Location, Object, Store};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::format::FORMAT;
use super::manifest::Manifest;

const RUNS: &str = "_state/runs.json";
pub(super) const DAYS: &str = "_state/days";
pub(super) const PENDING: &str = "_state/pending";

/// The tables that runs have written, in a folder or on S3.
#[derive(Clone)]
pub struct Warehouse {
    pub store: Arc<dyn Store>,
    /// The number of the run that opened it, once that has written.
    pub(super) run: Arc<Mutex<Option<u64>>>,
}

/// The days that are whole, each with its manifest's version, and those being written.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Snapshot {
    pub days: BTreeMap<NaiveDate, String>,
    pub pending: BTreeSet<NaiveDate>,
}

pub(super) fn manifest_key(date: NaiveDate) -> String {
    format!("{DAYS}/{date}.json")
}

/// The date that a manifest is named for.
pub(super) fn date_of_file(object: &Object) -> Option<NaiveDate> {
    object.file_name().strip_suffix(".json")?.parse().ok()
}

impl Warehouse {
    /// A warehouse, or a place where one can be made. Nothing is written.
    pub fn at(store: Arc<dyn Store>) -> Result<Self> {
        let warehouse = Self { store, run: Arc::default() };
        // Listed first, in case another run is making the warehouse just now.
        let mut others = warehouse.store.children()?;
        others.retain(|name| {
            !name.starts_with('.') && !["_state", "lost+found"].contains(&name.as_str())
        });
        if !warehouse.exists()? && !others.is_empty() {
            others.sort();
            let place = warehouse.name();
            let others = listed(others, 3);
            return Err(Error::usage(format!(
                "{place} is not a leadlag warehouse, and holds other things ({others}); choose an empty or a new folder"
            )));
        }
        Ok(warehouse)
    }

    /// The warehouse in a folder or at an `s3://` URL, or in its subfolder `warehouse`.
    pub fn open(place: &str) -> Result<Self> {
        let open = |place: &str| Self::existing(Location::parse(place, Path::new(""))?.store()?);
        let has_inner = Path::new(place).join("warehouse/_state").exists()
            && !Path::new(place).join("_state").exists();
        if has_inner { open(&format!("{place}/warehouse")) } else { open(place) }
    }

    /// A warehouse that exists.
    pub fn existing(store: Arc<dyn Store>) -> Result<Self> {
        let warehouse = Self { store, run: Arc::default() };
        if warehouse.exists()? {
            return Ok(warehouse);
        }
        let place = warehouse.name();
        Err(Error::usage(format!(
            "{place} is not a leadlag warehouse: it has no {FORMAT}; `leadlag run` makes one"
        )))
    }

    pub fn name(&self) -> String {
        self.store.name("")
    }

    /// A state file that can be made again, so one that cannot be parsed counts as absent.
    pub fn read_cache<T: DeserializeOwned + Default>(&self, key: &str) -> Result<T> {
        Ok(self
            .store
            .read(key)?
            .and_then(|bytes| serde_json::from_slice(&bytes).ok())
            .unwrap_or_default())
    }

    pub fn write_json(&self, key: &str, value: &impl Serialize) -> Result<()> {
        self.store.write(key, serde_json::to_vec(value).map_err(Error::internal)?.into())
    }

    /// `None` if there is none, or it is damaged; an audit tells which.
    pub fn manifest(&self, date: NaiveDate) -> Result<Option<Manifest>> {
        let manifest: Option<Manifest> = self.read_cache(&manifest_key(date))?;
        Ok(manifest.filter(|manifest| manifest.date == date))
    }

    /// A number above that of every earlier run. It is taken before any day's lock.
    pub fn run_number(&self) -> Result<u64> {
        let mut run = self.run.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(number) = *run {
            return Ok(number);
        }
        let lock = self.store.lock("runs")?;
        let mut last: u64 = self.read_cache(RUNS)?;
        if last == 0 {
            for date in self.store.list(DAYS)?.iter().filter_map(date_of_file) {
                last = last.max(self.manifest(date)?.map_or(0, |manifest| manifest.run));
            }
        }
        lock.check()?;
        self.write_json(RUNS, &(last + 1))?;
        Ok(*run.insert(last + 1))
    }

    pub fn snapshot(&self) -> Result<Snapshot> {
        // A day is pending before its files change, and has a new manifest after.
        let pending: BTreeSet<_> =
            self.store.list(PENDING)?.iter().filter_map(date_of_file).collect();
        let manifests = self.store.list(DAYS)?;
        let days = manifests
            .into_iter()
            .filter_map(|object| Some((date_of_file(&object)?, object.stamp())));
        Ok(Snapshot { days: days.filter(|(date, _)| !pending.contains(date)).collect(), pending })
    }
}

impl Snapshot {
    /// Whether every day that was whole then is still the same in `later`.
    pub fn holds_in(&self, later: &Self) -> bool {
        self.days.keys().all(|date| self.day_holds_in(later, *date))
    }

    /// Whether no run has touched a day from then until `later`.
    pub fn day_holds_in(&self, later: &Self, date: NaiveDate) -> bool {
        !self.pending.contains(&date)
            && !later.pending.contains(&date)
            && self.days.get(&date) == later.days.get(&date)
    }
}
