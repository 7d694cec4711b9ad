//! What a folder and a bucket both offer.

use std::time::Duration;

use bytes::Bytes;
use leadlag_core::error::Result;

use super::blob::Object;

/// A tree of files with keys such as `fits/year=2014/2014-09-17.parquet`.
pub trait Store: Send + Sync {
    /// A key's path or URL, for messages.
    fn name(&self, key: &str) -> String;

    /// Every file under a folder, in the order of the keys.
    fn list(&self, folder: &str) -> Result<Vec<Object>>;

    /// The names of the files and folders at the root.
    fn children(&self) -> Result<Vec<String>>;

    /// A file's bytes, or `None` if there is no such file.
    fn read(&self, key: &str) -> Result<Option<Bytes>>;

    /// Replaces a file atomically and durably.
    fn write(&self, key: &str, bytes: Bytes) -> Result<()>;

    /// Moves a file over another. A source that has gone is no error, so this can be repeated.
    fn rename(&self, from: &str, to: &str) -> Result<()>;

    /// Copies a file over another, atomically. A missing source is no error.
    fn copy(&self, from: &str, to: &str) -> Result<()> {
        self.read(from)?.map_or(Ok(()), |bytes| self.write(to, bytes))
    }

    /// Removes a file. A missing file is no error.
    fn remove(&self, key: &str) -> Result<()>;

    /// Waits for a lock, and logs a long wait. The lock ends with the process that holds it.
    fn lock(&self, name: &str) -> Result<Box<dyn Lock>>;
}

/// A shorter wait for a lock is routine, since days share locks.
pub const ROUTINE_WAIT: Duration = Duration::from_secs(1);

pub fn announce_wait(lock: &str) {
    tracing::info!("waiting for the lock {lock}, which another writer holds");
}

/// A lock that is held until it is dropped.
pub trait Lock: Send {
    /// An error if another process may have taken the lock over.
    fn check(&self) -> Result<()>;
}
