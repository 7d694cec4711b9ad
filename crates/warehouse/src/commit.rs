//! Changes one day's files together, so that a crash at any moment loses nothing.
//!
//! Under the day's lock, new files are staged, then the new manifest is written as
//! *pending*. From then on the change can be finished by anyone: move the staged files into
//! place, and move the manifest last. Readers pass over a pending day.

use std::ops::Range;
use std::sync::{PoisonError, RwLock};

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use chrono::{Datelike, NaiveDate};
use leadlag_core::error::{Error, Result};
use leadlag_storage::{Lock, fingerprint};

use super::manifest::Manifest;
use super::records::Owner;
use super::rows;
use super::state::{PENDING, Warehouse, date_of_file, manifest_key};
use super::tables::{self, Table};

/// Days share this many locks.
const LOCKS: i32 = 16;

static COMMITS: RwLock<()> = RwLock::new(());

/// Waits for the commits under way, and holds off new ones while the result lives.
pub fn pause_commits() -> impl Sized {
    COMMITS.write().unwrap_or_else(PoisonError::into_inner)
}

/// A change to one day, in the making.
pub struct DayUpdate<'a> {
    warehouse: &'a Warehouse,
    lock: Box<dyn Lock>,
    /// What was staged.
    staged: Vec<&'static str>,
    pub manifest: Manifest,
}

/// Neighbouring rows with one owner. A whole market's matrix is millions of rows, and one run.
struct Run<'a> {
    owner: Owner<'a>,
    batch: &'a RecordBatch,
    rows: Range<usize>,
}

impl<'a> Run<'a> {
    fn all(batch: &'a RecordBatch) -> Vec<Self> {
        let mut runs: Vec<Self> = Vec::new();
        for (row, owner) in Owner::read(batch).enumerate() {
            match runs.last_mut() {
                Some(last) if last.owner == owner => last.rows.end += 1,
                _ => runs.push(Self { owner, batch, rows: row..row + 1 }),
            }
        }
        runs
    }
}

fn staging_key(date: NaiveDate, table: &Table) -> String {
    format!("_state/staging/{date}.{}", table.name)
}

/// A manifest with the tables that have to be moved into place.
#[derive(serde::Deserialize, serde::Serialize)]
struct Pending {
    changed: Vec<String>,
    #[serde(flatten)]
    manifest: Manifest,
}

impl Warehouse {
    fn lock_day(&self, date: NaiveDate) -> Result<Box<dyn Lock>> {
        let lock = self.store.lock(&format!("days-{}", date.num_days_from_ce() % LOCKS))?;
        let key = format!("{PENDING}/{date}.json");
        match self.store.read(&key)?.map(|bytes| serde_json::from_slice(&bytes)) {
            Some(Ok(pending)) => self.finish(&pending, &*lock)?,
            // The audit will find whatever it had moved.
            Some(Err(_)) => self.store.remove(&key)?,
            None => {}
        }
        Ok(lock)
    }

    /// Makes the warehouse if it is new, and finishes the days that a dead run left pending.
    pub fn prepare(&self) -> Result<()> {
        self.create()?;
        let pending = self.store.list(PENDING)?;
        pending.iter().filter_map(date_of_file).try_for_each(|date| self.lock_day(date).map(drop))
    }

    fn finish(&self, pending: &Pending, lock: &dyn Lock) -> Result<()> {
        let date = pending.manifest.date;
        for table in
            tables::by_day().filter(|table| pending.changed.iter().any(|name| name == table.name))
        {
            lock.check()?;
            if pending.manifest.tables.contains_key(table.name) {
                self.store.rename(&staging_key(date, table), &table.day_key(date))?;
            } else {
                self.store.remove(&table.day_key(date))?;
            }
        }
        lock.check()?;
        let key = format!("{PENDING}/{date}.json");
        if pending.manifest.is_void() {
            return self.store.remove(&manifest_key(date)).and_then(|()| self.store.remove(&key));
        }
        self.store.rename(&key, &manifest_key(date))
    }

    /// Lets `edit` change a day, and then publishes the change.
    pub fn update_day(
        &self,
        date: NaiveDate,
        edit: impl FnOnce(&mut DayUpdate<'_>) -> Result<()>,
    ) -> Result<()> {
        let _running = COMMITS.read().unwrap_or_else(PoisonError::into_inner);
        let run = *self.run.lock().unwrap_or_else(PoisonError::into_inner);
        let lock = self.lock_day(date)?;
        let mut manifest = self.manifest(date)?.unwrap_or(Manifest { date, ..Manifest::default() });
        manifest.run = manifest.run.max(run.unwrap_or(0));
        let mut update = DayUpdate { warehouse: self, lock, staged: Vec::new(), manifest };
        edit(&mut update)?;
        let pending = Pending {
            changed: update.staged.into_iter().map(str::to_owned).collect(),
            manifest: update.manifest,
        };
        update.lock.check()?;
        self.write_json(&format!("{PENDING}/{date}.json"), &pending)?;
        self.finish(&pending, &*update.lock)
    }
}

impl DayUpdate<'_> {
    /// A table's rows before this change. It must not have been replaced yet.
    pub fn read(&self, table: &Table) -> Result<RecordBatch> {
        self.warehouse.read_day(table, self.manifest.date, &self.manifest.tables)
    }

    /// Removes a table's file unread. Every unit may have lost rows with it.
    pub fn discard(&mut self, table: &'static Table) {
        self.staged.push(table.name);
        if self.manifest.tables.remove(table.name).is_some() {
            self.manifest.mark_incomplete();
        }
    }

    /// Sets a table, once, to `new` and the old rows that `keep` holds for. Rows are ordered
    /// by basket and fit, or by symbol, so a day built in steps equals one built at once.
    pub fn replace(
        &mut self,
        table: &'static Table,
        new: Option<RecordBatch>,
        keep: Option<&dyn Fn(Owner<'_>) -> bool>,
    ) -> Result<()> {
        let date = self.manifest.date;
        let had = self.manifest.tables.contains_key(table.name);
        let old = keep.filter(|_| had).map(|_| self.read(table)).transpose()?;
        let kept = |run: &Run<'_>| keep.is_some_and(|keep| keep(run.owner));
        let mut runs = old.as_ref().map(Run::all).unwrap_or_default();
        if !runs.is_empty() && runs.iter().all(kept) && new.iter().all(|new| new.num_rows() == 0) {
            return Ok(());
        }
        runs.retain(kept);
        runs.extend(new.iter().flat_map(Run::all));
        let by_fit = table.is_by_fit();
        runs.sort_by_key(|Run { owner, .. }| {
            (owner.basket, owner.fit, if by_fit { "" } else { owner.symbol })
        });

        if runs.is_empty() {
            self.staged.extend(self.manifest.tables.remove(table.name).map(|_| table.name));
            return Ok(());
        }
        let follow =
            |a: &Run<'_>, b: &Run<'_>| std::ptr::eq(a.batch, b.batch) && a.rows.end == b.rows.start;
        let slice = |runs: &[Run<'_>]| {
            runs[0].batch.slice(runs[0].rows.start, runs.iter().map(|run| run.rows.len()).sum())
        };
        let slices: Vec<_> = runs.chunk_by(follow).map(slice).collect();
        let bytes =
            rows::encode(&concat_batches(&table.schema(), &slices).map_err(Error::internal)?)?;
        self.manifest.tables.insert(table.name.to_owned(), fingerprint(&bytes));
        self.staged.push(table.name);
        self.lock.check()?;
        self.warehouse.store.write(&staging_key(date, table), bytes)
    }
}
