//! The tables of one file, each with its checksum.

use arrow::array::{BooleanArray, RecordBatch};
use arrow::compute::{concat_batches, filter_record_batch};
use bytes::Bytes;
use leadlag_core::error::{Error, Result};
use leadlag_storage::fingerprint;

use super::fault::Fault;
use super::manifest::format_1::{SUMMARY_STATE, SummaryState};
use super::records::Owner;
use super::rows;
use super::state::Warehouse;
use super::tables::Table;

/// The checksums that a table's file may have, the newest last; `None` for no file. There are
/// several only while it is being replaced, and none before it is first written.
type Accepted = Vec<Option<String>>;

fn record_key(table: &Table) -> String {
    format!("_state/summaries/{}.json", table.name)
}

impl Warehouse {
    /// A summary table's file, if it has one, and its fault, if it has one.
    pub(super) fn examine_summary(&self, table: &Table) -> Result<(Option<Bytes>, Option<Fault>)> {
        let mut accepted: Accepted = self.read_cache(&record_key(table))?;
        loop {
            let bytes = self.store.read(&table.summary_key())?;
            let found = bytes.as_ref().map(fingerprint);
            if accepted.contains(&found) {
                return Ok((bytes, None));
            }
            // A run may be replacing it.
            let later: Accepted = self.read_cache(&record_key(table))?;
            if later != accepted {
                accepted = later;
                continue;
            }
            let fault = match (accepted.pop(), &bytes) {
                (Some(expected), _) => Fault::of(found, expected),
                (None, Some(bytes)) => {
                    rows::decode("", bytes.clone(), None).err().map(|_| Fault::Changed)
                }
                (None, None) => {
                    let format_1: SummaryState = self.read_cache(SUMMARY_STATE)?;
                    format_1.tables.contains(table.name).then_some(Fault::Missing)
                }
            };
            return Ok((bytes, fault));
        }
    }

    /// Whether a summary table has a checksum, and matches it.
    pub fn checksum_matches(&self, table: &Table) -> Result<bool> {
        let accepted: Accepted = self.read_cache(&record_key(table))?;
        Ok(accepted.len() == 1 && self.examine_summary(table)?.1.is_none())
    }

    /// A summary table's file, once it has matched its checksum.
    pub(super) fn read_summary_file(&self, table: &Table) -> Result<Option<Bytes>> {
        match self.examine_summary(table)? {
            (_, Some(fault)) => Err(self.damaged(&table.summary_key(), fault)),
            (bytes, None) => Ok(bytes),
        }
    }

    pub fn read_summary(&self, table: &Table) -> Result<RecordBatch> {
        self.decode(&table.summary_key(), self.read_summary_file(table)?, &table.schema())
    }

    /// Sets a summary table to `new` and the old rows that `keep` holds for, unless those are damaged.
    pub fn amend_summary(
        &self,
        table: &Table,
        keep: &dyn Fn(Owner<'_>) -> bool,
        new: &RecordBatch,
    ) -> Result<()> {
        let old = match self.read_summary(table) {
            Err(Error::Damaged { file, problem, .. }) => {
                tracing::warn!("{file} {problem}; it is written anew");
                return self.write_summary(table, new);
            }
            old => old?,
        };
        let mask: BooleanArray = Owner::read(&old).map(|row| Some(keep(row))).collect();
        if mask.false_count() + new.num_rows() == 0 && self.checksum_matches(table)? {
            return Ok(());
        }
        let joined = filter_record_batch(&old, &mask)
            .and_then(|kept| concat_batches(&table.schema(), [&kept, new]));
        self.write_summary(table, &joined.map_err(Error::internal)?)
    }

    /// Replaces a summary table; one without rows has no file.
    pub fn write_summary(&self, table: &Table, batch: &RecordBatch) -> Result<()> {
        let bytes = (batch.num_rows() > 0).then(|| rows::encode(batch)).transpose()?;
        let checksum = bytes.as_ref().map(fingerprint);
        let mut accepted: Accepted = self.read_cache(&record_key(table))?;
        if accepted == [checksum.clone()] && self.checksum_matches(table)? {
            return Ok(());
        }
        if !accepted.is_empty() {
            accepted.push(checksum.clone());
            self.write_json(&record_key(table), &accepted)?;
        }
        match bytes {
            None => self.store.remove(&table.summary_key())?,
            Some(bytes) => self.store.write(&table.summary_key(), bytes)?,
        }
        self.write_json(&record_key(table), &[checksum])
    }
}
