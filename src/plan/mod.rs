//! The planner: which results a run has to compute, and why.
//!
//! Every result is stored with a key of its version, its settings and a checksum of its input. The
//! planner works out the key that the pipeline wants, and `Key::staleness` compares the two.
//! `daily` does so for results of raw files, and `stage` for results of stored tables.

pub mod daily;
pub mod exclusions;
pub mod job;
pub mod provenance;
pub mod selection;
pub mod stage;
pub mod stored;

/// JSON with its keys in order. Without this, a program that turns on serde_json's `preserve_order`
/// would get other checksums than the command for the same settings.
fn sorted_json(mut value: serde_json::Value) -> String {
    value.sort_all_objects();
    value.to_string()
}
