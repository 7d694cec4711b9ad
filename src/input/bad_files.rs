//! Input files that will never be good, and that an operator has acknowledged.

use std::collections::BTreeSet;

use leadlag_core::error::{Error, Result};
use leadlag_core::text::{listed, suggestion};
use leadlag_ingest::find::index::Index;
use leadlag_ingest::{Reader, TickFile};
use leadlag_storage::Object;
use serde::{Deserialize, Serialize};

pub const BAD_FILES: &str = "_state/acknowledged.json";

/// It is passed over for as long as its content stays, wherever the archive moves.
#[derive(Clone, Deserialize, Serialize)]
pub struct BadFile {
    file_name: String,
    size: u64,
    stamp: String,
    /// `None` if not even its bytes could be read.
    digest: Option<String>,
    /// Those that it was known to hold, counted from 1970.
    pub days: BTreeSet<i32>,
    pub reason: String,
}

impl BadFile {
    /// `None` if the file can be read.
    pub fn of(object: &Object, reader: &Reader<'_>, earlier: &Index) -> Result<Option<Self>> {
        let index = Index::build(std::slice::from_ref(object), reader, earlier)?;
        let entry = &index.files[&object.name];
        let read_through = || TickFile::open(object, reader).and_then(|file| file.read_through());
        if entry.other.is_some() {
            return Ok(None);
        }
        let reason = entry.error.clone().or_else(|| Some(read_through().err()?.to_string()));
        Ok(reason.map(|reason| Self {
            file_name: object.file_name().to_owned(),
            size: object.size,
            stamp: object.stamp(),
            digest: object.digest().ok(),
            days: entry.days(),
            reason,
        }))
    }

    pub fn is(&self, object: &Object) -> bool {
        (&*self.file_name, self.size) == (object.file_name(), object.size)
            && (self.stamp == object.stamp()
                || self.digest.is_some() && self.digest == object.digest().ok())
    }
}

/// The input file that a path or a bare name stands for.
pub fn named<'a>(objects: &'a [Object], name: &str) -> Result<&'a Object> {
    let path = std::fs::canonicalize(name).ok();
    let is_at_path = |object: &&Object| {
        object.name == name || path.is_some() && std::fs::canonicalize(&object.name).ok() == path
    };
    let by_name: Vec<_> = objects.iter().filter(|object| object.file_name() == name).collect();
    match (objects.iter().find(is_at_path), &by_name[..]) {
        (Some(object), _) | (None, &[object]) => Ok(object),
        (None, []) => Err(Error::usage(format!(
            "--acknowledge {name}: that is neither a file of the input nor a date, as YYYY-MM-DD{}",
            suggestion(name, objects.iter().map(|object| object.name.as_str()))
        ))),
        (None, several) => Err(Error::usage(format!(
            "--acknowledge {name}: give the path of one of {}",
            listed(several.iter().map(|object| &object.name), 3)
        ))),
    }
}
