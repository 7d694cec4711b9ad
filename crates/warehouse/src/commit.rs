//! Changes one day's files together, so that a crash at any moment loses nothing.
//!
//! Under the day's lock, a commit stages its new files, keeps a copy of those that they replace, and
//! writes the new manifest as a *pending* record. From then on readers see the new day, and any run can
//! finish the commit: it moves the staged files into place, and then the record over the old manifest.

use std::ops::Range;
use std::sync::{PoisonError, RwLock};
use std::time::{Duration, Instant, SystemTime};

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use chrono::{Datelike, NaiveDate};
use leadlag_core::error::{Error, Result};
use leadlag_storage::{Lock, fingerprint};

use crate::manifest::Manifest;
use crate::records::Owner;
use crate::state::{Pending, Warehouse};
use crate::tables::{self, Table};
use crate::{keys, replaced, rows};

/// A long run removes the expired replaced files this often.
const CLEANUP_INTERVAL: Duration = Duration::from_secs(60);

/// Days share this many locks.
const LOCKS: i32 = 16;

static COMMITS: RwLock<()> = RwLock::new(());

/// Waits for the commits under way, and holds off new ones while the result lives.
pub fn pause_commits() -> impl Sized {
    COMMITS.write().unwrap_or_else(PoisonError::into_inner)
}

/// A change to one day that is not committed yet.
pub struct DayUpdate<'a> {
    warehouse: &'a Warehouse,
    lock: Box<dyn Lock>,
    /// The tables whose files are replaced or removed.
    changed: Vec<&'static Table>,
    pub manifest: Manifest,
}

/// Adjacent rows with one owner. A whole market's matrix is millions of rows, but one range.
struct RowRange<'a> {
    owner: Owner<'a>,
    batch: &'a RecordBatch,
    rows: Range<usize>,
}

impl<'a> RowRange<'a> {
    fn all(batch: &'a RecordBatch) -> Vec<Self> {
        let mut ranges: Vec<Self> = Vec::new();
        for (row, owner) in Owner::read(batch).enumerate() {
            match ranges.last_mut() {
                Some(last) if last.owner == owner => last.rows.end += 1,
                _ => ranges.push(Self { owner, batch, rows: row..row + 1 }),
            }
        }
        ranges
    }
}

impl Warehouse {
    /// Takes a day's lock, and finishes the commit that an earlier holder left pending.
    fn lock_day(&self, date: NaiveDate) -> Result<Box<dyn Lock>> {
        let lock = self.store.lock(&format!("days-{}", date.num_days_from_ce() % LOCKS))?;
        let key = keys::pending(date);
        match self.store.read(&key)?.map(|bytes| serde_json::from_slice(&bytes)) {
            Some(Ok(pending)) => self.finish(&pending, &*lock)?,
            // The record is damaged. The audit will find whatever its commit had moved.
            Some(Err(_)) => self.store.remove(&key)?,
            None => {}
        }
        Ok(lock)
    }

    /// Makes the warehouse if it is new, finishes the commits that a dead run left pending, and
    /// removes the replaced files that have expired.
    pub fn prepare(&self) -> Result<()> {
        self.create()?;
        for date in self.store.list(keys::PENDING)?.iter().filter_map(keys::date_of) {
            self.lock_day(date)?;
        }
        self.clean_up_if_due()
    }

    fn clean_up_if_due(&self) -> Result<()> {
        let mut last = self.last_cleanup.lock().unwrap_or_else(PoisonError::into_inner);
        if last.is_some_and(|last| last.elapsed() < CLEANUP_INTERVAL) {
            return Ok(());
        }
        *last = Some(Instant::now());
        drop(last);
        replaced::remove_expired(&*self.store, SystemTime::now())
    }

    fn finish(&self, Pending { changed, manifest }: &Pending, lock: &dyn Lock) -> Result<()> {
        let date = manifest.date;
        let is_present = |table: &Table| manifest.tables.contains_key(table.name);
        let mut tables: Vec<_> = tables::by_day().collect();
        tables.retain(|table| changed.iter().any(|name| name == table.name));
        // Other engines take a day in `fits` to be whole, so that file comes last and goes first.
        tables.sort_by_key(|table| match table.name == tables::FITS.name {
            true if is_present(table) => 1,
            true => -1,
            false => 0,
        });
        for table in tables {
            lock.check()?;
            if is_present(table) {
                self.store.rename(&keys::staged(table, date), &table.day_key(date))?;
            } else {
                self.store.remove(&table.day_key(date))?;
            }
        }
        lock.check()?;
        if manifest.is_void() {
            self.store.remove(&keys::manifest(date))?;
            return self.store.remove(&keys::pending(date));
        }
        self.store.rename(&keys::pending(date), &keys::manifest(date))
    }

    /// Lets `edit` change a day, and then commits the change.
    pub fn update_day(
        &self,
        date: NaiveDate,
        edit: impl FnOnce(&mut DayUpdate<'_>) -> Result<()>,
    ) -> Result<()> {
        self.clean_up_if_due()?;
        let _running = COMMITS.read().unwrap_or_else(PoisonError::into_inner);
        let run = *self.run.lock().unwrap_or_else(PoisonError::into_inner);
        let lock = self.lock_day(date)?;
        let mut manifest =
            self.finished_manifest(date)?.unwrap_or(Manifest { date, ..Manifest::default() });
        manifest.run = manifest.run.max(run.unwrap_or(0));
        let old_checksums = manifest.tables.clone();
        let mut update = DayUpdate { warehouse: self, lock, changed: Vec::new(), manifest };
        edit(&mut update)?;
        let DayUpdate { lock, changed, manifest, .. } = update;
        for table in &changed {
            let new = manifest.tables.get(table.name);
            if let Some(old) = old_checksums.get(table.name).filter(|old| Some(*old) != new) {
                self.store.copy(&table.day_key(date), &keys::replaced(table, date, old))?;
            }
        }
        let changed = changed.iter().map(|table| table.name.to_owned()).collect();
        let pending = Pending { changed, manifest };
        lock.check()?;
        self.write_json(&keys::pending(date), &pending)?;
        self.finish(&pending, &*lock)
    }
}

impl DayUpdate<'_> {
    /// A table's rows before this change. It must not have been replaced yet.
    pub fn read(&self, table: &Table) -> Result<RecordBatch> {
        self.warehouse.read_day(table, self.manifest.date, &self.manifest.tables)
    }

    /// Removes a table's file unread. Every unit may have lost rows with it.
    pub fn discard(&mut self, table: &'static Table) {
        self.changed.push(table);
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
        let kept = |range: &RowRange<'_>| keep.is_some_and(|keep| keep(range.owner));
        let mut ranges = old.as_ref().map(RowRange::all).unwrap_or_default();
        if !ranges.is_empty()
            && ranges.iter().all(kept)
            && new.iter().all(|new| new.num_rows() == 0)
        {
            return Ok(());
        }
        ranges.retain(kept);
        ranges.extend(new.iter().flat_map(RowRange::all));
        let by_fit = table.is_by_fit();
        ranges.sort_by_key(|RowRange { owner, .. }| {
            (owner.basket, owner.fit, if by_fit { "" } else { owner.symbol })
        });

        if ranges.is_empty() {
            self.changed.extend(self.manifest.tables.remove(table.name).map(|_| table));
            return Ok(());
        }
        let are_adjacent = |a: &RowRange<'_>, b: &RowRange<'_>| {
            std::ptr::eq(a.batch, b.batch) && a.rows.end == b.rows.start
        };
        let slice = |ranges: &[RowRange<'_>]| {
            ranges[0]
                .batch
                .slice(ranges[0].rows.start, ranges.iter().map(|range| range.rows.len()).sum())
        };
        let slices: Vec<_> = ranges.chunk_by(are_adjacent).map(slice).collect();
        let bytes =
            rows::encode(&concat_batches(&table.schema(), &slices).map_err(Error::internal)?)?;
        self.manifest.tables.insert(table.name.to_owned(), fingerprint(&bytes));
        self.changed.push(table);
        self.lock.check()?;
        self.warehouse.store.write(&keys::staged(table, date), bytes)
    }
}
