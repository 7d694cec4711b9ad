//! Fails each write of a run in turn; the next run must end with the same tables.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;

use super::summarise;
use crate::engine::pipeline::source::Source;
use crate::engine::pipeline::{self, Overrides, Pipeline, Selection};
use crate::engine::simulation::Simulation;
use crate::engine::storage::{Location, Lock, Object, Store};
use crate::engine::warehouse::{Warehouse, tables};
use crate::error::{Error, Result};

/// A store whose changes fail from one on: for good, as on a full disk, or only that once.
struct Failing {
    inner: Arc<dyn Store>,
    changes: AtomicUsize,
    failing: std::ops::Range<usize>,
}

impl Failing {
    fn change(&self) -> Result<()> {
        let fails = self.failing.contains(&self.changes.fetch_add(1, Ordering::Relaxed));
        if fails { Err(Error::storage("the disk", "no space left")) } else { Ok(()) }
    }
}

impl Store for Failing {
    fn name(&self, key: &str) -> String {
        self.inner.name(key)
    }
    fn list(&self, folder: &str) -> Result<Vec<Object>> {
        self.inner.list(folder)
    }
    fn children(&self) -> Result<Vec<String>> {
        self.inner.children()
    }
    fn read(&self, key: &str) -> Result<Option<Bytes>> {
        self.inner.read(key)
    }
    fn write(&self, key: &str, bytes: Bytes) -> Result<()> {
        self.change().and_then(|()| self.inner.write(key, bytes))
    }
    fn rename(&self, from: &str, to: &str) -> Result<()> {
        self.change().and_then(|()| self.inner.rename(from, to))
    }
    fn remove(&self, key: &str) -> Result<()> {
        self.change().and_then(|()| self.inner.remove(key))
    }
    fn lock(&self, name: &str) -> Result<Box<dyn Lock>> {
        self.inner.lock(name)
    }
}

/// Whether a whole run went well.
fn run(pipeline: &Pipeline, store: Arc<dyn Store>) -> bool {
    let attempt = || {
        let warehouse = Warehouse::at(store)?;
        let mut outcome = pipeline::run(pipeline, &warehouse, &Selection::default())?;
        summarise(pipeline, &warehouse, false, &mut outcome).map(|()| outcome.errors.is_empty())
    };
    attempt().unwrap_or(false)
}

fn files(store: &dyn Store) -> BTreeMap<String, Bytes> {
    let keys = store
        .list("")
        .unwrap()
        .into_iter()
        .map(|file| file.key)
        .filter(|key| key.ends_with(".parquet"));
    keys.map(|key| (key.clone(), store.read(&key).unwrap().unwrap())).collect()
}

fn pipeline(folder: &Path, fits: &str) -> Pipeline {
    let text = format!(
        "[input]\npaths = 'trades'\n[market]\nclose = '09:40'\n[[fit]]\nmodel = 'local_level'\n{fits}"
    );
    std::fs::write(folder.join("short.toml"), text).unwrap();
    Pipeline::load(Some(&folder.join("short.toml")), &Overrides::default()).unwrap()
}

#[test]
fn every_failed_write_is_recovered_from() {
    let folder = tempfile::tempdir().unwrap();
    let scenario = "days = 2\nsymbols = ['A', 'B']\nmissing = 0.75";
    Simulation::read(&Source::new("scenario", scenario.to_owned()))
        .unwrap()
        .write(folder.path(), None)
        .unwrap();
    let first = pipeline(folder.path(), "");
    let second = pipeline(
        folder.path(),
        "[[fit]]\nmodel = 'de_jong_nijman'\npool = true\n[portfolios]\nfits = ['local_level']",
    );
    let store = |name: String| Location::Local(folder.path().join(name)).store().unwrap();
    let undisturbed = store("undisturbed".to_owned());
    assert!(run(&second, undisturbed.clone()));

    // One run makes the warehouse, and the next rewrites its days.
    for point in 0.. {
        let inner = store(format!("warehouse-{point}"));
        let failing = Arc::new(Failing {
            inner: inner.clone(),
            changes: AtomicUsize::new(0),
            failing: point..if point % 2 == 0 { usize::MAX } else { point + 1 },
        });
        let went_well = run(&first, failing.clone()) && run(&second, failing.clone());
        if failing.changes.load(Ordering::Relaxed) <= point {
            assert!(went_well && point > 100, "{point} writes");
            break;
        }
        assert!(!went_well, "the failure of write {point} was not reported");
        let warehouse = Warehouse::at(inner.clone()).unwrap();
        for date in warehouse.snapshot().unwrap().days.into_keys() {
            let manifest = warehouse.manifest(date).unwrap().unwrap();
            for table in tables::by_day() {
                let found = inner
                    .read(&table.day_key(date))
                    .unwrap()
                    .map(crate::engine::storage::fingerprint);
                assert_eq!(
                    found.as_ref(),
                    manifest.tables.get(table.name),
                    "{date} shows in part after write {point}"
                );
            }
        }
        assert!(run(&second, inner.clone()));
        assert!(files(&*inner) == files(&*undisturbed), "other tables after write {point} failed");
    }
}
