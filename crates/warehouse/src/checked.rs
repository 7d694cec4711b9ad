//! Reads a day's files, each checked against its manifest.

use std::collections::BTreeMap;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use bytes::Bytes;
use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_storage::fingerprint;
use serde::Serialize;

use super::manifest::Checksums;
use super::rows;
use super::state::Warehouse;
use super::tables::Table;

/// For each day that was found sound, a fingerprint of its files' sizes and times then.
pub(super) type Seals = BTreeMap<NaiveDate, String>;
pub(super) const SEALS: &str = "_state/checked.json";

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Fault {
    Missing,
    Changed,
    /// It has the name of a table's file, but no manifest lists it.
    Unlisted,
    /// It has another name. Other engines would read it with the table.
    Foreign,
    /// The storage failed, so nothing is known of it.
    Unreadable,
}

impl Fault {
    pub fn phrase(self) -> &'static str {
        match self {
            Self::Missing => "is missing",
            Self::Changed => "is damaged: it is not what was written",
            Self::Unlisted => "is in no manifest",
            Self::Foreign => "is not one of leadlag's files; move it out of the table's folder",
            Self::Unreadable => "cannot be read",
        }
    }

    /// What is wrong with a file that was `found` where one was `expected`.
    pub(super) fn of<T: PartialEq>(found: Option<T>, expected: Option<T>) -> Option<Self> {
        match (found, expected) {
            (None, Some(_)) => Some(Self::Missing),
            (Some(_), None) => Some(Self::Unlisted),
            (found, expected) => (found != expected).then_some(Self::Changed),
        }
    }
}

impl Warehouse {
    pub(super) fn damaged(&self, key: &str, fault: Fault) -> Error {
        Error::Damaged { file: self.store.name(key), problem: fault.phrase().to_owned() }
    }

    pub(super) fn decode(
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

    /// A day's file of a table, once it has matched its checksum; `None` if the manifest lists none.
    fn checked(
        &self,
        table: &Table,
        date: NaiveDate,
        checksums: &Checksums,
    ) -> Result<Option<Bytes>> {
        let Some(checksum) = checksums.get(table.name) else { return Ok(None) };
        let key = table.day_key(date);
        let bytes = self.store.read(&key)?;
        match Fault::of(bytes.as_ref().map(fingerprint).as_ref(), Some(checksum)) {
            Some(fault) => Err(self.damaged(&key, fault)),
            None => Ok(bytes),
        }
    }

    /// Some columns of a day's table. It has no rows only if the manifest lists no file.
    pub fn read_columns(
        &self,
        table: &Table,
        date: NaiveDate,
        checksums: &Checksums,
        schema: &SchemaRef,
    ) -> Result<RecordBatch> {
        self.decode(&table.day_key(date), self.checked(table, date, checksums)?, schema)
    }

    /// The same, `part_rows` at a time.
    pub(super) fn read_parts(
        &self,
        (table, date): (&Table, NaiveDate),
        checksums: &Checksums,
        schema: &SchemaRef,
        part_rows: usize,
    ) -> Result<rows::Parts> {
        match self.checked(table, date, checksums)? {
            Some(bytes) => {
                rows::decode_parts(&self.store.name(&table.day_key(date)), bytes, schema, part_rows)
            }
            None => Ok(Box::new(std::iter::empty())),
        }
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
            self.unseal([date])?;
        }
        outcome
    }

    /// Makes the next audit read these days, however their files look.
    pub(super) fn unseal(&self, dates: impl IntoIterator<Item = NaiveDate>) -> Result<()> {
        let mut seals: Seals = self.read_cache(SEALS)?;
        match dates.into_iter().filter_map(|date| seals.remove(&date)).count() {
            0 => Ok(()),
            _ => self.write_json(SEALS, &seals),
        }
    }
}
