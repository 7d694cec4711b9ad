//! The names of the files under `_state/` that commits write and readers look for.

use chrono::NaiveDate;
use leadlag_storage::Object;

use crate::tables::Table;

/// The number of the latest run.
pub const RUNS: &str = "_state/runs.json";
/// The days that an audit has found sound.
pub const VERIFIED: &str = "_state/checked.json";
/// A manifest for each day.
pub const DAYS: &str = "_state/days";
/// A record for each day whose commit is not finished.
pub const PENDING: &str = "_state/pending";
/// The files that commits have replaced, kept for the queries that were under way.
pub const REPLACED: &str = "_state/replaced";

pub fn manifest(date: NaiveDate) -> String {
    format!("{DAYS}/{date}.json")
}

pub fn pending(date: NaiveDate) -> String {
    format!("{PENDING}/{date}.json")
}

/// The date that a manifest or a pending record is named for.
pub fn date_of(record: &Object) -> Option<NaiveDate> {
    record.file_name().strip_suffix(".json")?.parse().ok()
}

/// A day's new file, before it is moved into the table's folder.
pub fn staged(table: &Table, date: NaiveDate) -> String {
    format!("_state/staging/{date}.{}", table.name)
}

pub fn replaced(table: &Table, date: NaiveDate, checksum: &str) -> String {
    format!("{REPLACED}/{date}.{}.{checksum}", table.name)
}
