//! Local folders and S3 behind one small, blocking interface.

mod blob;
mod local;
mod s3;
mod store;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use blob::{Batches, Blob, Object, Source};
use leadlag_core::error::{Error, Result};
pub use local::{describe, walk};
pub use store::{Lock, Store};

/// A path or an `s3://` URL.
#[derive(Clone, Debug)]
pub enum Location {
    Local(PathBuf),
    S3 { bucket: String, prefix: String },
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
