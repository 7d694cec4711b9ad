//! What readers see at every step of a commit.

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use arrow::array::{RecordBatch, StringArray};
use bytes::Bytes;
use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_storage::{Location, Lock, Object, Store};

use crate::audit::Depth;
use crate::records::values;
use crate::sql::Sql;
use crate::tables::{self, Table};
use crate::{Warehouse, consistently, keys, replaced, rows};

/// `fits` is neither first nor last among them in the list of all tables.
static TABLES: [&Table; 3] = [&tables::COVERAGE, &tables::FITS, &tables::COVARIANCES];
const QUERY: &str = "SELECT symbol AS version FROM coverage \
    UNION ALL SELECT fit FROM fits UNION ALL SELECT fit FROM covariances";

/// A folder that calls `hook` before each read or change, and fails if the hook does.
struct Hooked {
    folder: Arc<dyn Store>,
    hook: Box<dyn Fn(bool) -> Result<()> + Send + Sync>,
}

impl Store for Hooked {
    fn name(&self, key: &str) -> String {
        self.folder.name(key)
    }

    fn list(&self, folder: &str) -> Result<Vec<Object>> {
        (self.hook)(false).and_then(|()| self.folder.list(folder))
    }

    fn children(&self) -> Result<Vec<String>> {
        self.folder.children()
    }

    fn read(&self, key: &str) -> Result<Option<Bytes>> {
        (self.hook)(false).and_then(|()| self.folder.read(key))
    }

    fn write(&self, key: &str, bytes: Bytes) -> Result<()> {
        (self.hook)(true).and_then(|()| self.folder.write(key, bytes))
    }

    fn rename(&self, from: &str, to: &str) -> Result<()> {
        (self.hook)(true).and_then(|()| self.folder.rename(from, to))
    }

    fn copy(&self, from: &str, to: &str) -> Result<()> {
        (self.hook)(true).and_then(|()| self.folder.copy(from, to))
    }

    fn remove(&self, key: &str) -> Result<()> {
        (self.hook)(true).and_then(|()| self.folder.remove(key))
    }

    fn lock(&self, name: &str) -> Result<Box<dyn Lock>> {
        self.folder.lock(name)
    }
}

fn date() -> NaiveDate {
    NaiveDate::from_ymd_opt(2024, 1, 8).unwrap()
}

fn warehouse_in(folder: &Path) -> Warehouse {
    let warehouse = Warehouse::at(Location::Local(folder.into()).store().unwrap()).unwrap();
    warehouse.prepare().unwrap();
    warehouse
}

/// The same warehouse, with a hook that is told whether each call changes a file.
fn hooked(
    warehouse: &Warehouse,
    hook: impl Fn(bool) -> Result<()> + Send + Sync + 'static,
) -> Warehouse {
    let store = Hooked { folder: warehouse.store.clone(), hook: Box::new(hook) };
    Warehouse { store: Arc::new(store), ..warehouse.clone() }
}

/// The same warehouse, for a run that is killed after this many changes.
fn killed_after(warehouse: &Warehouse, changes: usize) -> Warehouse {
    let left = Mutex::new(changes);
    hooked(warehouse, move |is_change| {
        let mut left = left.lock().unwrap();
        *left = left.checked_sub(is_change.into()).ok_or(Error::Stopped)?;
        Ok(())
    })
}

/// Gives each table one row that names `version`, or removes the day.
fn commit(warehouse: &Warehouse, version: Option<&str>) -> Result<()> {
    warehouse.update_day(date(), |update| {
        TABLES.iter().try_for_each(|table| {
            let row = version.map(|version| {
                let column = Arc::new(StringArray::from(vec![version])) as _;
                let name = if table.is_by_fit() { "fit" } else { "symbol" };
                let row = RecordBatch::try_from_iter([(name, column)]).unwrap();
                rows::project(&row, &table.schema()).unwrap()
            });
            update.replace(table, row, None)
        })
    })
}

/// The version of the day that a session sees, which must be the same in all tables.
fn version_in(sql: &Sql) -> Result<Option<String>> {
    let rows = sql.query(QUERY)?;
    let versions: Vec<&str> = values(&rows, "version")?;
    assert!(versions.is_empty() || versions == [versions[0]; 3], "{versions:?}");
    Ok(versions.first().map(ToString::to_string))
}

/// The version that a new session sees. It must not have to start again.
fn version_at_once(warehouse: &Warehouse) -> Option<String> {
    consistently(warehouse, |sql| Ok(version_in(sql).unwrap())).unwrap()
}

#[test]
fn after_a_kill_at_any_write_a_day_is_whole_and_the_next_run_finishes_it() {
    for (old, new) in [(None, Some("new")), (Some("old"), Some("new")), (Some("old"), None)] {
        for changes in 0.. {
            let folder = tempfile::tempdir().unwrap();
            let warehouse = warehouse_in(folder.path());
            commit(&warehouse, old).unwrap();
            let is_finished = commit(&killed_after(&warehouse, changes), new).is_ok();

            let read_only = killed_after(&warehouse, 0);
            let seen = version_at_once(&read_only);
            assert!(seen.as_deref() == new || seen.as_deref() == old && !is_finished);
            let audit = read_only.audit(Depth::Everything, |_| true).unwrap();
            assert!(audit.damage.is_empty());
            assert_eq!(audit.snapshot.days.contains_key(&date()), seen.is_some());
            if seen.is_some() {
                let checksums = read_only.manifest(date()).unwrap().unwrap().tables;
                let rows =
                    |table| read_only.read_day(table, date(), &checksums).unwrap().num_rows();
                assert_eq!(TABLES.map(rows), [1; 3]);
            }
            // Other engines see only the tables' folders.
            let has_file = |table: &Table| folder.path().join(table.day_key(date())).exists();
            assert!(!has_file(&tables::FITS) || TABLES.into_iter().all(has_file));

            warehouse.prepare().unwrap();
            assert!(warehouse.snapshot().unwrap().pending.is_empty());
            assert_eq!(version_at_once(&warehouse), seen);
            if is_finished {
                assert!(changes > 6);
                break;
            }
        }
    }
}

#[test]
fn a_commit_between_any_two_reads_of_a_query_does_not_disturb_it() {
    // The commit either starts during the query, or is pending before it and is finished during it.
    for changes_before in [0, 7, 8] {
        for reads in 0.. {
            let folder = tempfile::tempdir().unwrap();
            let warehouse = warehouse_in(folder.path());
            commit(&warehouse, Some("old")).unwrap();
            commit(&killed_after(&warehouse, changes_before), Some("pending")).unwrap_err();
            assert_eq!(warehouse.snapshot().unwrap().pending.is_empty(), changes_before == 0);
            let (writer, count) = (warehouse.clone(), Mutex::new(0..));
            let reader = hooked(&warehouse, move |_| match count.lock().unwrap().next() {
                Some(read) if read == reads => commit(&writer, Some("new")),
                _ => Ok(()),
            });
            assert!(version_at_once(&reader).is_some());
            if version_at_once(&warehouse).unwrap() != "new" {
                assert!(reads > 5);
                break;
            }
        }
    }
}

#[test]
fn replaced_files_are_bounded_and_a_query_that_outlasts_them_starts_again() {
    let folder = tempfile::tempdir().unwrap();
    let warehouse = warehouse_in(folder.path());
    let kept = || warehouse.store.list(keys::REPLACED).unwrap().len();
    (0..2).for_each(|_| commit(&warehouse, Some("same")).unwrap());
    assert_eq!(kept(), 0);
    (0..12).for_each(|version| commit(&warehouse, Some(&version.to_string())).unwrap());
    warehouse_in(folder.path());
    assert_eq!(kept(), TABLES.len() * replaced::MAX_VERSIONS);

    let mut seen = Vec::new();
    let last = consistently(&warehouse, |sql| {
        seen.extend(version_in(sql)?);
        commit(&warehouse, Some("last"))?;
        seen.extend(version_in(sql)?);
        replaced::remove_expired(&*warehouse.store, SystemTime::now() + Duration::from_secs(3600))?;
        version_in(sql)
    });
    assert_eq!(seen, ["11", "11", "last", "last"]);
    assert_eq!((last.unwrap().unwrap().as_str(), kept()), ("last", 0));
}
