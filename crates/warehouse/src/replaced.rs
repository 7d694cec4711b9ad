//! Keeps the files that commits replace for a short time, so that a query under way can still read them.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use leadlag_core::error::Result;
use leadlag_storage::Store;

use crate::keys;

/// A query that still needs an older file starts again on the new ones.
const RETENTION: Duration = Duration::from_secs(15 * 60);
/// The most versions of one day's table that are kept, however often runs replace it.
pub const MAX_VERSIONS: usize = 8;

/// Removes the replaced files that are too old at `now`, or too many.
pub fn remove_expired(store: &dyn Store, now: SystemTime) -> Result<()> {
    let mut files = store.list(keys::REPLACED)?;
    files.sort_by_key(|file| Reverse(file.changed_at));
    let mut versions = HashMap::new();
    for file in &files {
        let day_and_table = file.key.rsplit_once('.').map(|(name, _checksum)| name);
        let count = versions.entry(day_and_table).or_insert(0);
        *count += 1;
        if *count > MAX_VERSIONS || file.changed_at + RETENTION < now {
            store.remove(&format!("{}/{}", keys::REPLACED, file.key))?;
        }
    }
    Ok(())
}
