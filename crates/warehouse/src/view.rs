//! A warehouse as SQL sees it: whole days only, and every file checked.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::text::listed;
use leadlag_storage::fingerprint;
use serde::Deserialize;

use super::checked::Fault;
use super::manifest::Checksums;
use super::rows::{self, Rows};
use super::scan::PART_ROWS;
use super::sql::Sql;
use super::state::{Snapshot, Warehouse, manifest_key};
use super::tables::{self, Layout, Table};

/// Times that a query is run while a run keeps changing its days.
const ATTEMPTS: usize = 20;

crate::table! {
    CHECKSUMS = Transient "checksums", ChecksumRow {
        date: Option<NaiveDate>,
        table_name: Option<&'a str>,
        checksum: Option<&'a str>,
    }
}

struct View {
    warehouse: Warehouse,
    /// Each whole day's, once a query has needed them.
    checksums: BTreeMap<NaiveDate, OnceLock<Result<Checksums>>>,
    /// The daily tables that have been read.
    read: Mutex<BTreeMap<&'static str, &'static Table>>,
}

impl View {
    fn checksums(&self, date: NaiveDate) -> Result<&Checksums> {
        #[derive(Deserialize)]
        struct Tables {
            tables: Checksums,
        }
        let read = || {
            let key = manifest_key(date);
            let found: Option<Tables> = self.warehouse.read_cache(&key)?;
            found
                .map(|found| found.tables)
                .ok_or_else(|| self.warehouse.damaged(&key, Fault::Changed))
        };
        self.checksums[&date].get_or_init(read).as_ref().map_err(Error::clone)
    }

    fn rows(
        &self,
        table: &'static Table,
        date: Option<NaiveDate>,
        schema: &SchemaRef,
    ) -> Result<rows::Parts> {
        let Some(date) = date else {
            return self.warehouse.read_summary_columns(table, schema).map(rows::one_part);
        };
        self.read.lock().unwrap_or_else(PoisonError::into_inner).insert(table.name, table);
        self.warehouse.read_parts((table, date), self.checksums(date)?, schema, PART_ROWS)
    }

    /// The rows of `checksums()` for a day, or for the summary tables. A day that is being
    /// written has one row of NULLs.
    fn checksum_rows(&self, date: Option<NaiveDate>) -> Result<RecordBatch> {
        let mut rows = Rows::new(&CHECKSUMS);
        match date {
            Some(date) if self.checksums.contains_key(&date) => {
                let checksums = self.checksums(date)?;
                for table in tables::public().filter(|table| checksums.contains_key(table.name)) {
                    let checksum = checksums.get(table.name).map(String::as_str);
                    rows.push(ChecksumRow {
                        date: Some(date),
                        table_name: Some(table.name),
                        checksum,
                    });
                }
            }
            Some(_) => rows.push(ChecksumRow { date, table_name: None, checksum: None }),
            None => {
                for table in tables::summaries() {
                    let (bytes, fault) = self.warehouse.examine_summary(table)?;
                    fault.map_or(Ok(()), |fault| {
                        Err(self.warehouse.damaged(&table.summary_key(), fault))
                    })?;
                    if let Some(checksum) = bytes.map(fingerprint) {
                        rows.push(ChecksumRow {
                            date,
                            table_name: Some(table.name),
                            checksum: Some(&checksum),
                        });
                    }
                }
            }
        }
        rows.finish()
    }

    fn session(self: &Arc<Self>, snapshot: &Snapshot) -> Result<Sql> {
        let sql = Sql::new()?;
        let days = || snapshot.days.keys().copied().map(Some);
        for table in tables::public() {
            let view = self.clone();
            let dates = if table.layout == Layout::Daily { days().collect() } else { vec![None] };
            let read = move |date, schema: &SchemaRef| view.rows(table, date, schema);
            sql.register(table.name, table.schema(), dates, Arc::new(read))?;
        }
        let view = self.clone();
        let dates =
            days().chain(snapshot.pending.iter().copied().map(Some)).chain([None]).collect();
        let read = move |date, schema: &SchemaRef| {
            rows::project(&view.checksum_rows(date)?, schema).map(rows::one_part)
        };
        sql.register_function(CHECKSUMS.name, CHECKSUMS.schema(), dates, Arc::new(read));
        let query = tables::usable_covariances(|name| format!("\"{name}\""));
        sql.register_view(tables::USABLE_COVARIANCES, query)?;
        Ok(sql)
    }

    /// The days that have a file in a table that was read.
    fn days_with_files(&self) -> Result<BTreeSet<NaiveDate>> {
        let read = self.read.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let mut days = BTreeSet::new();
        for table in read.into_values() {
            days.extend(self.warehouse.files_of(table)?.into_iter().filter_map(|(date, _)| date));
        }
        Ok(days)
    }
}

/// Runs `work` on the whole days, and again if a run rewrote one meanwhile.
pub fn consistently<T>(
    warehouse: &Warehouse,
    mut work: impl FnMut(&Sql) -> Result<T>,
) -> Result<T> {
    let mut before = warehouse.snapshot()?;
    for _ in 0..ATTEMPTS {
        let checksums = before.days.keys().map(|date| (*date, OnceLock::new())).collect();
        let view =
            Arc::new(View { warehouse: warehouse.clone(), checksums, read: Mutex::default() });
        let result = work(&view.session(&before)?);
        let mut unlisted = view.days_with_files()?;
        let after = warehouse.snapshot()?;
        if !before.holds_in(&after) {
            before = after;
            continue;
        }
        if !before.pending.is_empty() {
            tracing::warn!(
                "{} left out, being written or interrupted; the next run finishes the write",
                listed(&before.pending, 5)
            );
        }
        unlisted
            .retain(|date| !after.days.contains_key(date) && before.day_holds_in(&after, *date));
        if !unlisted.is_empty() {
            tracing::warn!(
                "{} left out, whose manifest is missing; see `leadlag verify`",
                listed(&unlisted, 5)
            );
        }
        return result;
    }
    Err(Error::storage(
        warehouse.name(),
        "a run keeps rewriting days under the query; try again when it has finished",
    ))
}
