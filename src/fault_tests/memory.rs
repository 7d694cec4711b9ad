//! A store in memory that fails on demand, for tests.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use leadlag_core::error::{Error, Result};
use leadlag_storage::{Lock, Object, Source, Store};

/// Clones share their files. It has no real locks, so one run uses it at a time.
#[derive(Clone, Default)]
pub struct Memory(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    /// Each with its version.
    files: BTreeMap<String, (Bytes, usize)>,
    versions: usize,
    faults: Faults,
    reads: usize,
    changes: usize,
}

/// Which reads and changes fail, counted from when these are set. A run that is killed makes
/// no more changes, so a kill is a range of them without an end.
#[derive(Clone, Debug, Default)]
pub struct Faults {
    pub reads: Range<usize>,
    pub changes: Range<usize>,
    /// Whether a change that fails is made all the same, as when only its answer is lost.
    pub lands: bool,
}

impl Memory {
    pub fn fail(&self, faults: Faults) {
        let state = &mut *self.0.lock().unwrap();
        (state.faults, state.reads, state.changes) = (faults, 0, 0);
    }

    /// The changes that were asked for since the faults were set.
    pub fn changes(&self) -> usize {
        self.0.lock().unwrap().changes
    }

    pub fn files(&self) -> BTreeMap<String, Bytes> {
        self.0
            .lock()
            .unwrap()
            .files
            .iter()
            .map(|(key, (bytes, _))| (key.clone(), bytes.clone()))
            .collect()
    }

    /// Flips a bit, and leaves the file's size and version as they are.
    pub fn rot(&self, key: &str, index: usize) {
        let state = &mut *self.0.lock().unwrap();
        let (bytes, _) = state.files.get_mut(key).unwrap();
        let mut rotten = bytes.to_vec();
        rotten[index % bytes.len()] ^= 4;
        *bytes = rotten.into();
    }

    fn look<T>(&self, look: impl FnOnce(&State) -> T) -> Result<T> {
        let state = &mut *self.0.lock().unwrap();
        state.reads += 1;
        match state.faults.reads.contains(&(state.reads - 1)) {
            true => Err(Error::storage("the store", "no answer")),
            false => Ok(look(state)),
        }
    }

    fn change(&self, change: impl FnOnce(&mut State)) -> Result<()> {
        let state = &mut *self.0.lock().unwrap();
        let fails = state.faults.changes.contains(&state.changes);
        if !fails || state.faults.lands && state.changes == state.faults.changes.start {
            state.versions += 1;
            change(state);
        }
        state.changes += 1;
        if fails { Err(Error::storage("the store", "no space left")) } else { Ok(()) }
    }
}

impl Store for Memory {
    fn name(&self, key: &str) -> String {
        key.to_owned()
    }

    fn list(&self, folder: &str) -> Result<Vec<Object>> {
        let describe = |(key, (bytes, version)): (&String, &(Bytes, usize))| {
            let inner = key.strip_prefix(folder)?.strip_prefix('/')?.to_owned();
            let (store, content) = (self.clone(), bytes.clone());
            let fetch = move |range: Range<u64>| {
                store.look(|_| content.slice(range.start as usize..range.end as usize))
            };
            let source = Source::Remote(Arc::new(fetch));
            Some(Object::new(key.clone(), inner, bytes.len() as u64, version.to_string(), source))
        };
        self.look(|state| state.files.iter().filter_map(describe).collect())
    }

    fn children(&self) -> Result<Vec<String>> {
        self.look(|state| {
            state.files.keys().filter_map(|key| Some(key.split('/').next()?.to_owned())).collect()
        })
    }

    fn read(&self, key: &str) -> Result<Option<Bytes>> {
        self.look(|state| state.files.get(key).map(|(bytes, _)| bytes.clone()))
    }

    fn write(&self, key: &str, bytes: Bytes) -> Result<()> {
        self.change(|state| drop(state.files.insert(key.to_owned(), (bytes, state.versions))))
    }

    fn rename(&self, from: &str, to: &str) -> Result<()> {
        self.change(|state| {
            let moved = state.files.remove(from);
            state.files.extend(moved.map(|file| (to.to_owned(), file)));
        })
    }

    fn remove(&self, key: &str) -> Result<()> {
        self.change(|state| drop(state.files.remove(key)))
    }

    fn lock(&self, _: &str) -> Result<Box<dyn Lock>> {
        Ok(Box::new(self.clone()))
    }
}

impl Lock for Memory {
    fn check(&self) -> Result<()> {
        Ok(())
    }
}
