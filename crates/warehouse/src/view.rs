//! A warehouse as SQL sees it: every day in one version, and every file checked.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use bytes::Bytes;
use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::text::listed;
use leadlag_storage::fingerprint;
use serde::Deserialize;

use crate::fault::Fault;
use crate::keys;
use crate::manifest::Checksums;
use crate::rows::{self, Rows};
use crate::scan::{Files, PART_ROWS};
use crate::sql::Sql;
use crate::state::{Snapshot, Warehouse};
use crate::tables::{self, Layout, Table};

/// The most times that work is started, if it outlasts the replaced files that it needs.
const ATTEMPTS: usize = 5;

crate::table! {
    CHECKSUMS = Transient "checksums", ChecksumRow {
        date: Option<NaiveDate>,
        table_name: &'a str,
        checksum: &'a str,
    }
}

/// A value that is read when a query first needs it, and is the same from then on.
type Pinned<T> = OnceLock<Result<T>>;

struct View {
    warehouse: Warehouse,
    snapshot: Snapshot,
    checksums: BTreeMap<NaiveDate, Pinned<Checksums>>,
    /// The file of each summary table, if it has one.
    summaries: BTreeMap<&'static str, Pinned<Option<Bytes>>>,
    /// The daily tables that have been read.
    tables_read: Mutex<BTreeMap<&'static str, &'static Table>>,
    /// The days of which a file could not be found.
    failed_days: Mutex<BTreeSet<NaiveDate>>,
}

impl View {
    fn new(warehouse: &Warehouse) -> Result<Self> {
        let snapshot = warehouse.snapshot()?;
        Ok(Self {
            warehouse: warehouse.clone(),
            checksums: snapshot.days.keys().map(|date| (*date, Pinned::new())).collect(),
            snapshot,
            summaries: tables::summaries().map(|table| (table.name, Pinned::new())).collect(),
            tables_read: Mutex::default(),
            failed_days: Mutex::default(),
        })
    }

    fn checksums(&self, date: NaiveDate) -> Result<&Checksums> {
        /// The part of a manifest that a query needs, which is much quicker to parse.
        #[derive(Deserialize)]
        struct Tables {
            tables: Checksums,
        }
        if let Some(checksums) = self.snapshot.pending_checksums.get(&date) {
            return Ok(checksums);
        }
        let read = || {
            let key = keys::manifest(date);
            // A run may have removed the day since the snapshot.
            let Some(bytes) = self.warehouse.store.read(&key)? else { return Ok(Checksums::new()) };
            let parsed = serde_json::from_slice(&bytes).map(|found: Tables| found.tables);
            parsed.map_err(|_| self.warehouse.damaged(&key, Fault::Changed))
        };
        self.checksums[&date].get_or_init(read).as_ref().map_err(Error::clone)
    }

    fn summary(&self, table: &Table) -> Result<Option<Bytes>> {
        let read = || self.warehouse.read_summary_file(table);
        self.summaries[table.name].get_or_init(read).clone()
    }

    fn day(&self, table: &'static Table, date: NaiveDate) -> Result<Option<Bytes>> {
        self.tables_read.lock().unwrap_or_else(PoisonError::into_inner).insert(table.name, table);
        self.warehouse.read_file(table, date, self.checksums(date)?).inspect_err(|_| {
            self.failed_days.lock().unwrap_or_else(PoisonError::into_inner).insert(date);
        })
    }

    fn rows(
        &self,
        table: &'static Table,
        date: Option<NaiveDate>,
        schema: &SchemaRef,
    ) -> Result<rows::Parts> {
        let (key, bytes) = match date {
            Some(date) => (table.day_key(date), self.day(table, date)?),
            None => (table.summary_key(), self.summary(table)?),
        };
        let Some(bytes) = bytes else { return Ok(Box::new(std::iter::empty())) };
        rows::decode_parts(&self.warehouse.store.name(&key), bytes, schema, PART_ROWS)
    }

    /// The sizes only guide the planner, so a failure of the storage is left for the scan to report.
    fn file_sizes(&self, table: &Table) -> BTreeMap<Option<NaiveDate>, u64> {
        let files = self.warehouse.files_of(table).unwrap_or_default();
        files.into_iter().map(|(date, file)| (date, file.size)).collect()
    }

    /// The rows of `checksums()` for a day, or for the summary tables.
    fn checksum_rows(&self, date: Option<NaiveDate>) -> Result<RecordBatch> {
        let mut rows = Rows::new(&CHECKSUMS);
        for table in tables::public() {
            let checksum = match (date, table.layout) {
                (Some(date), Layout::Daily) => self.checksums(date)?.get(table.name).cloned(),
                (None, Layout::Summary) => self.summary(table)?.map(fingerprint),
                _ => None,
            };
            if let Some(checksum) = &checksum {
                rows.push(ChecksumRow { date, table_name: table.name, checksum });
            }
        }
        rows.finish()
    }

    fn session(self: &Arc<Self>) -> Result<Sql> {
        let sql = Sql::new()?;
        let days = || self.snapshot.days.keys().copied().map(Some);
        for table in tables::public() {
            let view = self.clone();
            let dates = if table.layout == Layout::Daily { days().collect() } else { vec![None] };
            let read = move |date, schema: &SchemaRef| view.rows(table, date, schema);
            let (view, sizes) = (self.clone(), OnceLock::<BTreeMap<_, _>>::new());
            let size = move |date: Option<NaiveDate>| -> u64 {
                sizes.get_or_init(|| view.file_sizes(table)).get(&date).copied().unwrap_or(0)
            };
            let files = Files { dates, read: Arc::new(read), size: Some(Arc::new(size)) };
            sql.register_files(table.name, table.schema(), files)?;
        }
        let view = self.clone();
        let dates = days().chain([None]).collect();
        let read = move |date, schema: &SchemaRef| {
            rows::project(&view.checksum_rows(date)?, schema).map(rows::one_part)
        };
        sql.register_function(CHECKSUMS.name, CHECKSUMS.schema(), dates, Arc::new(read));
        for view in tables::VIEWS {
            sql.register_view(view.name, (view.query)(&|name| format!("\"{name}\"")))?;
        }
        Ok(sql)
    }

    /// Whether a file may have been missed because a run replaced it, rather than because of damage.
    fn has_expired(&self) -> Result<bool> {
        let failed = self.failed_days.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let later = self.warehouse.snapshot()?;
        Ok(failed.iter().any(|date| self.snapshot.days.get(date) != later.days.get(date)))
    }

    /// Warns of the days that have a file in a table that was read, but have lost their manifest.
    fn warn_of_lost_manifests(&self) -> Result<()> {
        let tables = self.tables_read.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let mut lost = BTreeSet::new();
        for table in tables.into_values() {
            lost.extend(self.warehouse.files_of(table)?.into_iter().filter_map(|(date, _)| date));
        }
        lost.retain(|date| !self.snapshot.days.contains_key(date));
        if !lost.is_empty() {
            let later = self.warehouse.snapshot()?;
            lost.retain(|date| self.snapshot.day_holds_in(&later, *date));
        }
        if !lost.is_empty() {
            let days = listed(&lost, 5);
            tracing::warn!("{days} left out, whose manifest is missing; see `leadlag verify`");
        }
        Ok(())
    }
}

/// Runs `work` on a session in which every day is as it was before a run's change to it, or after.
///
/// If `work` outlasts a replaced file that it needs, it is run again on a new session.
pub fn consistently<T>(
    warehouse: &Warehouse,
    mut work: impl FnMut(&Sql) -> Result<T>,
) -> Result<T> {
    for _ in 0..ATTEMPTS {
        let view = Arc::new(View::new(warehouse)?);
        match work(&view.session()?) {
            Err(Error::Damaged { .. }) if view.has_expired()? => {}
            result => {
                return result.and_then(|value| view.warn_of_lost_manifests().map(|()| value));
            }
        }
    }
    Err(Error::storage(
        warehouse.name(),
        "runs keep rewriting days that the query has yet to read; try again when they have finished",
    ))
}
