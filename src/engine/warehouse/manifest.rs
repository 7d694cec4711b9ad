//! What a day's rows were made from.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use crate::models::Status;

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(default)]
pub struct Manifest {
    pub date: NaiveDate,
    /// The session's first and last instant, in nanoseconds; `None` if the market was closed.
    pub session: Option<(i64, i64)>,
    /// The first of the input files, with their sizes and versions.
    pub files: Vec<String>,
    /// What `cleaning`, `coverage` and `grid` were made from.
    pub cleaning: Origin,
    /// Why the day could not be read.
    pub error: Option<String>,
    /// Unreadable files of unknown dates, which may hold some of this day.
    #[serde(rename = "doubts")]
    pub undated_failures: Vec<String>,
    pub units: Vec<Unit>,
    /// A fingerprint of each table's file.
    pub tables: BTreeMap<String, String>,
    /// A fingerprint of what the day's portfolios were made from.
    pub portfolios: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct Origin {
    /// A fingerprint of all the input files.
    pub inputs: String,
    /// The settings that are not defaults, as a JSON object.
    pub settings: String,
    /// The version of the code's results.
    pub version: u32,
}

/// One basket and fit.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Unit {
    pub basket: String,
    pub fit: String,
    pub role: Role,
    pub origin: Origin,
    /// For a pairwise fit, the worst of its pairs'.
    pub status: Status,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// Fitted to this day.
    Daily,
    /// Only prices, kept for the summarise stage.
    Kept,
    /// Fitted over all days and recorded under this one.
    Spanning,
}

impl Manifest {
    /// The units that have a row in `fits`.
    pub fn fits(&self) -> impl Iterator<Item = &Unit> {
        self.units.iter().filter(|unit| unit.role != Role::Kept)
    }
}

impl Unit {
    /// Whether a row with this basket and fit is this unit's; a pair's basket has a suffix.
    pub fn owns(&self, basket: &str, fit: &str) -> bool {
        fit == self.fit && basket.split('/').next() == Some(&self.basket)
    }
}
