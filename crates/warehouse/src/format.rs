//! The version of a warehouse's format.

use leadlag_core::error::{Error, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::state::Warehouse;

/// Raise this only together with a migration from the version before.
const FORMAT_VERSION: u32 = 2;
pub(super) const FORMAT: &str = "_state/format.json";

#[derive(Deserialize, Serialize)]
struct Format {
    format_version: u32,
    /// Whether some days may still be in the format before.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    migrating: bool,
}

impl Warehouse {
    pub(super) fn exists(&self) -> Result<bool> {
        match self.read_json::<Format>(FORMAT)? {
            Some(Format { format_version, .. }) if format_version > FORMAT_VERSION => {
                Err(Error::usage(format!(
                    "{} has format version {format_version}, from a newer leadlag; this one reads up to {FORMAT_VERSION}, so upgrade it",
                    self.name()
                )))
            }
            format => Ok(format.is_some()),
        }
    }

    /// Makes the warehouse if it is new.
    pub(super) fn create(&self) -> Result<()> {
        if self.exists()? {
            return Ok(());
        }
        self.set_migrating(false)
    }

    /// Whether it has an older format, or its migration was interrupted.
    pub fn needs_migration(&self) -> Result<bool> {
        let format = self.read_json::<Format>(FORMAT)?;
        Ok(format.is_some_and(|format| format.migrating || format.format_version < FORMAT_VERSION))
    }

    /// Records the current format, which older releases then refuse to write.
    pub fn set_migrating(&self, migrating: bool) -> Result<()> {
        self.write_json(FORMAT, &Format { format_version: FORMAT_VERSION, migrating })
    }

    fn read_json<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        let parsed = self.store.read(key)?.map(|bytes| serde_json::from_slice(&bytes)).transpose();
        parsed.map_err(|cause| {
            Error::storage(
                self.store.name(key),
                format!("the file is damaged ({cause}); restore it from a copy, or from any other warehouse of the same release"),
            )
        })
    }
}
