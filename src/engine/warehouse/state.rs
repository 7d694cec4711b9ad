//! A warehouse: its format, its state files, and which of its days can be read.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::array::{BooleanArray, RecordBatch};
use arrow::compute::{concat_batches, filter_record_batch};
use chrono::NaiveDate;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::manifest::Manifest;
use super::records::Owner;
use super::rows;
use super::tables::Table;
use crate::engine::storage::{Object, Store};
use crate::engine::text::listed;
use crate::error::{Error, Result};

/// Raise this only together with a migration from the version before.
const FORMAT_VERSION: u32 = 1;
const FORMAT: &str = "_state/format.json";
pub(super) const DAYS: &str = "_state/days";
pub(super) const PENDING: &str = "_state/pending";

#[derive(Deserialize, Serialize)]
struct Format {
    format_version: u32,
}

/// The tables that runs have written, in a folder or on S3.
#[derive(Clone)]
pub struct Warehouse {
    pub(crate) store: Arc<dyn Store>,
}

/// The days that are whole, each with its manifest's version, and those being written.
#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    pub days: BTreeMap<NaiveDate, String>,
    pub pending: BTreeSet<NaiveDate>,
}

/// The date that a file is named for.
pub(super) fn date_of_file(object: &Object) -> Option<NaiveDate> {
    object.file_name().split_once('.')?.0.parse().ok()
}

impl Warehouse {
    /// A warehouse, or a place where one can be made. Nothing is written.
    pub(crate) fn at(store: Arc<dyn Store>) -> Result<Self> {
        let warehouse = Self { store };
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

    /// A warehouse that exists.
    pub(crate) fn existing(store: Arc<dyn Store>) -> Result<Self> {
        let warehouse = Self { store };
        if warehouse.exists()? {
            return Ok(warehouse);
        }
        let place = warehouse.name();
        Err(Error::usage(format!(
            "{place} is not a leadlag warehouse: it has no {FORMAT}; `leadlag run` makes one"
        )))
    }

    pub(crate) fn name(&self) -> String {
        self.store.name("")
    }

    fn exists(&self) -> Result<bool> {
        match self.read_json::<Format>(FORMAT)? {
            Some(Format { format_version }) if format_version > FORMAT_VERSION => {
                Err(Error::usage(format!(
                    "{} has format version {format_version}, from a newer leadlag; this one reads up to {FORMAT_VERSION}, so upgrade it",
                    self.name()
                )))
            }
            format => Ok(format.is_some()),
        }
    }

    /// Makes the warehouse if it is new, and finishes the days that a dead run left pending.
    pub(crate) fn prepare(&self) -> Result<()> {
        if !self.exists()? {
            self.write_json(FORMAT, &Format { format_version: FORMAT_VERSION })?;
        }
        self.store
            .list(PENDING)?
            .iter()
            .filter_map(date_of_file)
            .try_for_each(|date| self.recover(date))
    }

    pub(crate) fn read_json<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        let parsed = self.store.read(key)?.map(|bytes| serde_json::from_slice(&bytes)).transpose();
        parsed.map_err(|cause| {
            Error::storage(
                self.store.name(key),
                format!("the file is damaged ({cause}); delete it and run again"),
            )
        })
    }

    /// A state file that only saves work, so one that cannot be parsed counts as absent.
    pub(crate) fn read_cache<T: DeserializeOwned + Default>(&self, key: &str) -> Result<T> {
        Ok(self
            .store
            .read(key)?
            .and_then(|bytes| serde_json::from_slice(&bytes).ok())
            .unwrap_or_default())
    }

    pub(crate) fn write_json(&self, key: &str, value: &impl Serialize) -> Result<()> {
        self.store.write(key, serde_json::to_vec(value).map_err(Error::internal)?.into())
    }

    pub(crate) fn manifest(&self, date: NaiveDate) -> Result<Option<Manifest>> {
        self.read_json(&format!("{DAYS}/{date}.json"))
    }

    pub(crate) fn snapshot(&self) -> Result<Snapshot> {
        // A day is pending before its files change, and has a new manifest after.
        let pending: BTreeSet<_> =
            self.store.list(PENDING)?.iter().filter_map(date_of_file).collect();
        let manifests = self.store.list(DAYS)?;
        let days = manifests
            .into_iter()
            .filter_map(|object| Some((date_of_file(&object)?, object.version)));
        Ok(Snapshot { days: days.filter(|(date, _)| !pending.contains(date)).collect(), pending })
    }

    /// The days for which a table has a file.
    pub(crate) fn days_of(&self, table: &Table) -> Result<BTreeSet<NaiveDate>> {
        Ok(self.store.list(&table.folder())?.iter().filter_map(date_of_file).collect())
    }

    /// A table's file, or no rows if there is none.
    pub(crate) fn read_table(&self, table: &Table, key: &str) -> Result<RecordBatch> {
        let schema = table.schema();
        let bytes = self.store.read(key)?;
        bytes.map_or(Ok(RecordBatch::new_empty(schema.clone())), |bytes| {
            rows::decode(&self.store.name(key), bytes, Some(&schema))
        })
    }

    pub(crate) fn read_day(&self, table: &Table, date: NaiveDate) -> Result<RecordBatch> {
        self.read_table(table, &table.day_key(date))
    }

    /// Sets a summary table to `new` and the old rows that `keep` holds for.
    pub(crate) fn amend_summary(
        &self,
        table: &Table,
        keep: &dyn Fn(Owner<'_>) -> bool,
        new: &RecordBatch,
    ) -> Result<()> {
        let old = self.read_table(table, &table.summary_key())?;
        let mask: BooleanArray = Owner::read(&old).map(|row| Some(keep(row))).collect();
        if mask.false_count() + new.num_rows() == 0 {
            return Ok(());
        }
        let joined = filter_record_batch(&old, &mask)
            .and_then(|kept| concat_batches(&table.schema(), [&kept, new]));
        self.write_summary(table, &joined.map_err(Error::internal)?)
    }

    /// Replaces a summary table; one without rows has no file.
    pub(crate) fn write_summary(&self, table: &Table, batch: &RecordBatch) -> Result<()> {
        match batch.num_rows() {
            0 => self.store.remove(&table.summary_key()),
            _ => self.store.write(&table.summary_key(), rows::encode(batch)?),
        }
    }
}

impl Snapshot {
    /// Whether every day that was whole then is still the same in `later`.
    pub(crate) fn holds_in(&self, later: &Self) -> bool {
        self.days.iter().all(|(date, version)| later.days.get(date) == Some(version))
    }
}
