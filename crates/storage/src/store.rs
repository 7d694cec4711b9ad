//! What a folder and a bucket both offer.

use bytes::Bytes;
use leadlag_core::error::Result;

use super::blob::Object;

/// A tree of files with keys such as `fits/year=2014/2014-09-17.parquet`.
pub trait Store: Send + Sync {
    /// A key as messages show it.
    fn name(&self, key: &str) -> String;

    /// Every file under a folder, in the order of the keys.
    fn list(&self, folder: &str) -> Result<Vec<Object>>;

    /// The names at the top.
    fn children(&self) -> Result<Vec<String>>;

    fn read(&self, key: &str) -> Result<Option<Bytes>>;

    /// Replaces a file at once, and durably.
    fn write(&self, key: &str, bytes: Bytes) -> Result<()>;

    /// Moves a file over another. A source that has gone is no error, so this can be repeated.
    fn rename(&self, from: &str, to: &str) -> Result<()>;

    fn remove(&self, key: &str) -> Result<()>;

    /// Waits for a lock, which ends with its holder.
    fn lock(&self, name: &str) -> Result<Box<dyn Lock>>;
}

pub trait Lock: Send {
    /// An error if another process may have taken the lock over.
    fn check(&self) -> Result<()>;
}
