//! Changes one day's files together, so that a crash at any moment loses nothing.
//!
//! Under the day's lock, new files are staged, then the new manifest is written as
//! *pending*. From then on the change can be finished by anyone: move the staged files into
//! place, and move the manifest last. Readers pass over a pending day.

use std::sync::{PoisonError, RwLock};

use arrow::array::{RecordBatch, UInt32Array};
use arrow::compute::{concat_batches, take_record_batch};
use chrono::{Datelike, NaiveDate};

use super::manifest::Manifest;
use super::records::Owner;
use super::rows;
use super::state::{DAYS, PENDING, Warehouse};
use super::tables::{self, Table};
use crate::engine::storage::{Lock, fingerprint};
use crate::error::{Error, Result};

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
        if let Some(pending) = self.read_json(&format!("{PENDING}/{date}.json"))? {
            self.finish(&pending, &*lock)?;
        }
        Ok(lock)
    }

    pub(super) fn recover(&self, date: NaiveDate) -> Result<()> {
        self.lock_day(date).map(drop)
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
        self.store.rename(&format!("{PENDING}/{date}.json"), &format!("{DAYS}/{date}.json"))
    }

    /// Lets `edit` change a day, and then publishes the change.
    pub(crate) fn update_day(
        &self,
        date: NaiveDate,
        edit: impl FnOnce(&mut DayUpdate<'_>) -> Result<()>,
    ) -> Result<()> {
        let _running = COMMITS.read().unwrap_or_else(PoisonError::into_inner);
        let lock = self.lock_day(date)?;
        let manifest = self.manifest(date)?.unwrap_or(Manifest { date, ..Manifest::default() });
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
        let old = keep.filter(|_| had).map(|_| self.warehouse.read_day(table, date)).transpose()?;
        let kept = old.as_ref().map_or(0, RecordBatch::num_rows);
        let all =
            concat_batches(&table.schema(), old.iter().chain(&new)).map_err(Error::internal)?;
        let rows: Vec<Owner<'_>> = Owner::read(&all).collect();
        let mut order: Vec<u32> = (0..rows.len() as u32)
            .filter(|&row| {
                row as usize >= kept || keep.is_some_and(|keep| keep(rows[row as usize]))
            })
            .collect();
        if old.is_some() && order.len() == kept && kept == rows.len() && kept > 0 {
            return Ok(());
        }
        let by_fit = table.is_by_fit();
        order.sort_by_key(|&row| {
            let owner = rows[row as usize];
            (owner.basket, owner.fit, if by_fit { "" } else { owner.symbol })
        });

        if order.is_empty() {
            self.staged.extend(self.manifest.tables.remove(table.name).map(|_| table.name));
            return Ok(());
        }
        let bytes = rows::encode(
            &take_record_batch(&all, &UInt32Array::from(order)).map_err(Error::internal)?,
        )?;
        self.manifest.tables.insert(table.name.to_owned(), fingerprint(&bytes));
        self.staged.push(table.name);
        self.lock.check()?;
        self.warehouse.store.write(&staging_key(date, table), bytes)
    }
}
