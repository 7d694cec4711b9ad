//! How the summarise stage knows that a stored result is current.

use leadlag_core::error::{Error, Result};
use leadlag_storage::fingerprint;
use serde::Serialize;

/// Raise this when the summaries give other results.
const VERSION: u32 = 2;

/// A fingerprint of anything that a result depends on.
pub fn origin_of(parts: &impl Serialize) -> Result<String> {
    Ok(fingerprint(serde_json::to_vec(&(VERSION, parts)).map_err(Error::internal)?))
}
