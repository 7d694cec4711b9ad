//! Opens a warehouse, and reads its days while runs change them.
//!
//! A reader takes a day's checksums from one manifest, and then finds each file by its checksum: in the
//! table's folder, among the staged files, or among the replaced ones. So it needs no lock and writes nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use bytes::Bytes;
use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::text::listed;
use leadlag_storage::{Location, Store, fingerprint};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::fault::Fault;
use crate::format::FORMAT;
use crate::manifest::{Checksums, Manifest};
use crate::tables::{self, Table};
use crate::{keys, rows};

/// The tables that runs have written, in a folder or on S3.
#[derive(Clone)]
pub struct Warehouse {
    pub store: Arc<dyn Store>,
    /// The number of the run that opened the warehouse, once that run has written.
    pub(crate) run: Arc<Mutex<Option<u64>>>,
    /// When this run last removed the expired replaced files.
    pub(crate) last_cleanup: Arc<Mutex<Option<Instant>>>,
}

/// The days that a warehouse held at one time.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Snapshot {
    /// Every day, with a stamp that changes whenever its manifest does.
    pub days: BTreeMap<NaiveDate, String>,
    /// The days whose commit is under way or was interrupted. They can be read like any other.
    pub pending: BTreeSet<NaiveDate>,
    /// The checksums that the pending days are about to have.
    pub(crate) pending_checksums: BTreeMap<NaiveDate, Checksums>,
}

/// A day's new manifest, with the tables whose files have to be moved into place.
#[derive(Deserialize, Serialize)]
pub(crate) struct Pending {
    pub changed: Vec<String>,
    #[serde(flatten)]
    pub manifest: Manifest,
}

/// For each day that was found sound, a fingerprint of the sizes and times that its files had then.
pub(crate) type Verified = BTreeMap<NaiveDate, String>;

/// Whether a local path is the folder of a warehouse's table or of its state, or would become one.
pub fn is_reserved_folder(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default();
    let mut reserved = tables::public().map(|table| table.name).chain(["_state"]);
    // Some file systems ignore case.
    reserved.any(|reserved| name.eq_ignore_ascii_case(reserved))
        && path.with_file_name(FORMAT).exists()
}

impl Warehouse {
    fn new(store: Arc<dyn Store>) -> Self {
        Self { store, run: Arc::default(), last_cleanup: Arc::default() }
    }

    /// A warehouse, or a location where one can be made. Nothing is written.
    pub fn at(store: Arc<dyn Store>) -> Result<Self> {
        let warehouse = Self::new(store);
        // The folder is listed first, in case another run is making the warehouse just now.
        let mut others = warehouse.store.children()?;
        others.retain(|name| {
            !name.starts_with('.') && !["_state", "lost+found"].contains(&name.as_str())
        });
        if !warehouse.exists()? && !others.is_empty() {
            others.sort();
            let location = warehouse.name();
            let others = listed(others, 3);
            return Err(Error::usage(format!(
                "{location} is not a leadlag warehouse, and holds other things ({others}); choose an empty or a new folder"
            )));
        }
        Ok(warehouse)
    }

    /// The warehouse in a folder or at an `s3://` URL, or in its subfolder `warehouse`.
    pub fn open(location: &str) -> Result<Self> {
        let open =
            |location: &str| Self::existing(Location::parse(location, Path::new(""))?.store()?);
        let has_inner = Path::new(location).join("warehouse/_state").exists()
            && !Path::new(location).join("_state").exists();
        if has_inner { open(&format!("{location}/warehouse")) } else { open(location) }
    }

    /// A warehouse that exists.
    pub fn existing(store: Arc<dyn Store>) -> Result<Self> {
        let warehouse = Self::new(store);
        if warehouse.exists()? {
            return Ok(warehouse);
        }
        let location = warehouse.name();
        Err(Error::usage(format!(
            "{location} is not a leadlag warehouse: it has no {FORMAT}; `leadlag run` makes one"
        )))
    }

    pub fn name(&self) -> String {
        self.store.name("")
    }

    /// Reads a state file that can be made again, so that one which cannot be parsed counts as absent.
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

    /// A day's pending record, unless it is absent or damaged.
    pub(crate) fn pending(&self, date: NaiveDate) -> Result<Option<Pending>> {
        let pending: Option<Pending> = self.read_cache(&keys::pending(date))?;
        Ok(pending.filter(|pending| pending.manifest.date == date))
    }

    /// The manifest of a day's last finished commit, unless it is absent or damaged.
    pub(crate) fn finished_manifest(&self, date: NaiveDate) -> Result<Option<Manifest>> {
        let manifest: Option<Manifest> = self.read_cache(&keys::manifest(date))?;
        Ok(manifest.filter(|manifest| manifest.date == date))
    }

    /// A day's manifest, from before or after any commit that is under way. It is `None` if there
    /// is none, or if it is damaged; an audit tells which.
    pub fn manifest(&self, date: NaiveDate) -> Result<Option<Manifest>> {
        if let Some(manifest) = self.finished_manifest(date)? {
            return Ok(Some(manifest));
        }
        match self.pending(date)? {
            Some(Pending { manifest, .. }) => Ok(Some(manifest).filter(|new| !new.is_void())),
            // A new day's commit may have finished between the two reads.
            None => self.finished_manifest(date),
        }
    }

    /// A number above that of every earlier run. It is taken before any day's lock.
    pub fn run_number(&self) -> Result<u64> {
        let mut run = self.run.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(number) = *run {
            return Ok(number);
        }
        let lock = self.store.lock("runs")?;
        let mut last: u64 = self.read_cache(keys::RUNS)?;
        if last == 0 {
            for date in self.store.list(keys::DAYS)?.iter().filter_map(keys::date_of) {
                last = last.max(self.manifest(date)?.map_or(0, |manifest| manifest.run));
            }
        }
        lock.check()?;
        self.write_json(keys::RUNS, &(last + 1))?;
        Ok(*run.insert(last + 1))
    }

    pub fn snapshot(&self) -> Result<Snapshot> {
        let mut snapshot = Snapshot::default();
        let mut changes = BTreeMap::new();
        // A pending record becomes the manifest, so in this order a day is in at least one listing.
        for record in self.store.list(keys::PENDING)? {
            let Some(date) = keys::date_of(&record) else { continue };
            snapshot.pending.insert(date);
            if let Some(Pending { manifest, .. }) = self.pending(date)? {
                changes.insert(date, (!manifest.is_void()).then(|| record.stamp()));
                snapshot.pending_checksums.insert(date, manifest.tables);
            }
        }
        for record in self.store.list(keys::DAYS)? {
            snapshot.days.extend(keys::date_of(&record).map(|date| (date, record.stamp())));
        }
        for (date, stamp) in changes {
            match stamp {
                Some(stamp) => snapshot.days.insert(date, stamp),
                None => snapshot.days.remove(&date),
            };
        }
        Ok(snapshot)
    }

    pub(crate) fn damaged(&self, key: &str, fault: Fault) -> Error {
        fault.in_file(self.store.name(key))
    }

    /// The day's file of a table that matches `checksums`, or `None` if they list no such file.
    pub(crate) fn read_file(
        &self,
        table: &Table,
        date: NaiveDate,
        checksums: &Checksums,
    ) -> Result<Option<Bytes>> {
        let Some(checksum) = checksums.get(table.name) else { return Ok(None) };
        let in_table = table.day_key(date);
        let (staged, replaced) = (keys::staged(table, date), keys::replaced(table, date, checksum));
        let mut fault = Fault::Missing;
        // After the likeliest place, the search follows the way that a file moves, so it cannot miss one.
        for key in [&in_table, &staged, &in_table, &replaced] {
            match self.store.read(key)? {
                Some(bytes) if fingerprint(&bytes) == *checksum => return Ok(Some(bytes)),
                Some(_) if *key == in_table => fault = Fault::Changed,
                _ => {}
            }
        }
        Err(self.damaged(&in_table, fault))
    }

    /// The rows of a file with the columns of `schema`. No file gives no rows.
    pub(crate) fn decode(
        &self,
        key: &str,
        bytes: Option<Bytes>,
        schema: &SchemaRef,
    ) -> Result<RecordBatch> {
        bytes.map_or_else(
            || Ok(RecordBatch::new_empty(schema.clone())),
            |bytes| rows::decode(&self.store.name(key), bytes, Some(schema)),
        )
    }

    /// Some columns of a day's table. It has no rows only if `checksums` lists no file.
    pub fn read_columns(
        &self,
        table: &Table,
        date: NaiveDate,
        checksums: &Checksums,
        schema: &SchemaRef,
    ) -> Result<RecordBatch> {
        self.decode(&table.day_key(date), self.read_file(table, date, checksums)?, schema)
    }

    /// A day's table, for a run. Damage that it meets is noted for the next audit.
    pub fn read_day(
        &self,
        table: &Table,
        date: NaiveDate,
        checksums: &Checksums,
    ) -> Result<RecordBatch> {
        let outcome = self.read_columns(table, date, checksums, &table.schema());
        if let Err(Error::Damaged { .. }) = outcome {
            self.forget_verified([date])?;
        }
        outcome
    }

    /// Makes the next audit read these days, even if their files' sizes and times are unchanged.
    pub(crate) fn forget_verified(&self, dates: impl IntoIterator<Item = NaiveDate>) -> Result<()> {
        let mut verified: Verified = self.read_cache(keys::VERIFIED)?;
        match dates.into_iter().filter_map(|date| verified.remove(&date)).count() {
            0 => Ok(()),
            _ => self.write_json(keys::VERIFIED, &verified),
        }
    }
}

impl Snapshot {
    /// Whether no run has touched a day between this snapshot and `later`.
    pub fn day_holds_in(&self, later: &Self, date: NaiveDate) -> bool {
        !self.pending.contains(&date)
            && !later.pending.contains(&date)
            && self.days.get(&date) == later.days.get(&date)
    }
}
