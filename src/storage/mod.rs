//! Local folders and S3 behind one small, blocking interface.

mod blob;
mod lease;
mod local;
mod s3;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;

pub use blob::Object;
pub use local::{describe, walk};

use crate::error::{Error, Result};

/// A path or an `s3://` URL.
#[derive(Clone, Debug)]
pub enum Location {
    Local(PathBuf),
    S3 { bucket: String, prefix: String },
}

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

impl Location {
    /// A relative path starts at `base`.
    pub fn parse(text: &str, base: &Path) -> Result<Self> {
        match text.split_once("://") {
            Some(("s3" | "s3a", rest)) => {
                let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
                if rest.contains('@') && bucket.contains([':', '@']) {
                    return Err(Error::usage(
                        "an s3:// URL must not hold credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
                    ));
                }
                Ok(Self::S3 {
                    bucket: bucket.to_owned(),
                    prefix: prefix.trim_matches('/').to_owned(),
                })
            }
            Some(("file", path)) => Ok(Self::Local(path.into())),
            Some((scheme, _)) => Err(Error::usage(format!(
                "{scheme}:// is not supported; give a path or an s3:// URL"
            ))),
            None => match text.strip_prefix("~/").zip(std::env::home_dir()) {
                Some((rest, home)) => Ok(Self::Local(home.join(rest))),
                None => Ok(Self::Local(base.join(text))),
            },
        }
    }

    pub fn store(&self) -> Result<Arc<dyn Store>> {
        Ok(match self {
            Self::Local(root) => Arc::new(local::Folder(root.clone())),
            Self::S3 { bucket, prefix } => Arc::new(s3::Bucket::connect(bucket, prefix)?),
        })
    }

    /// The single S3 object at this location, if there is one.
    pub fn object(&self) -> Result<Option<Object>> {
        match self {
            Self::S3 { bucket, prefix } if !prefix.is_empty() => {
                s3::Bucket::connect(bucket, "")?.head(prefix)
            }
            _ => Ok(None),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Local(path) => path.display().fmt(out),
            Self::S3 { bucket, prefix } => write!(out, "s3://{bucket}/{prefix}"),
        }
    }
}

/// A short hash that is the same on every machine and in every release.
pub fn fingerprint(bytes: impl AsRef<[u8]>) -> String {
    format!("{:016x}", twox_hash::XxHash64::oneshot(0, bytes.as_ref()))
}
