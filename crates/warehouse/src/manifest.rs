//! What a day's rows were made from.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use leadlag_core::models::Status;
use serde::{Deserialize, Serialize};

use super::tables::COVERAGE;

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
    /// The input that it was last read from; `None` if it never was, or by an early release.
    pub input: Option<Input>,
    /// The stamp of files that are too little of the day to stand for it.
    pub remnant: Option<String>,
    /// The fits whose latest attempt failed.
    pub failures: Vec<Failure>,
    /// Why the latest attempt could not read the day. Earlier results stay.
    pub error: Option<String>,
    /// Unreadable files of unknown dates, which may hold some of this day.
    #[serde(rename = "doubts")]
    pub undated_failures: Vec<String>,
    pub units: Vec<Unit>,
    /// The last run that changed the day.
    pub run: u64,
    pub tables: Checksums,
    /// A fingerprint of what the day's portfolios were made from.
    pub portfolios: Option<String>,
}

/// The fingerprint of each table's file.
pub type Checksums = BTreeMap<String, String>;

/// A day's input files, together.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Input {
    /// A fingerprint of their sizes and times, which saves reading them.
    pub stamp: String,
    /// A fingerprint of their bytes.
    pub content: String,
    pub files: usize,
    pub bytes: u64,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Failure {
    pub basket: String,
    pub fit: String,
    pub origin: Origin,
    pub message: String,
    /// Whether an operator has accepted it, so that this origin is not tried again.
    pub acknowledged: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct Origin {
    /// A fingerprint of all the input files, or `UNREAD` or `INCOMPLETE`.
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
    /// The run that made it; 0 if it is older than `provenance`.
    #[serde(default)]
    pub run: u64,
    /// A fingerprint of its settings that is the same on every date, and so leaves out its symbols.
    #[serde(default)]
    pub recipe: String,
    /// Whether its basket's members are dated.
    #[serde(default)]
    pub dated: bool,
    /// The long stretches in which none of its symbols had a price.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub holes: Option<String>,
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

impl Origin {
    /// For a unit that only records that the day could not be read.
    pub const UNREAD: &str = "";
    /// For one that has lost rows to damage, so that no input leaves it current.
    pub const INCOMPLETE: &str = "incomplete";
}

impl Manifest {
    /// How many files the day was last read from.
    pub fn file_count(&self) -> usize {
        self.input.as_ref().map_or(self.files.len(), |input| input.files)
    }

    /// Whether a unit only records that the day could not be read.
    pub fn is_unread(&self, unit: &Unit) -> bool {
        // Early releases gave such units an origin, and kept nothing else of the day.
        unit.origin.inputs == Origin::UNREAD
            || self.error.is_some()
                && self.input.is_none()
                && !self.tables.contains_key(COVERAGE.name)
    }

    /// Notes that every unit may have lost rows.
    pub fn mark_incomplete(&mut self) {
        let origins = self.units.iter_mut().map(|unit| &mut unit.origin);
        for origin in origins.filter(|origin| origin.inputs != Origin::UNREAD) {
            origin.inputs = Origin::INCOMPLETE.to_owned();
        }
    }

    /// Whether nothing is left to record.
    pub fn is_void(&self) -> bool {
        self.tables.is_empty() && self.error.is_none()
    }

    /// The units that have a row in `fits`.
    pub fn fits(&self) -> impl Iterator<Item = &Unit> {
        self.units.iter().filter(|unit| unit.role != Role::Kept)
    }
}

/// The basket that a pair's belongs to.
pub fn whole_basket(basket: &str) -> &str {
    basket.split('/').next().unwrap_or(basket)
}

pub fn has_estimates(status: Status) -> bool {
    matches!(status, Status::Converged | Status::NotConverged)
}

impl Unit {
    pub fn label(&self) -> String {
        format!("{}/{}", self.basket, self.fit)
    }

    /// Whether a row with this basket and fit is this unit's; a pair's basket has a suffix.
    pub fn owns(&self, basket: &str, fit: &str) -> bool {
        fit == self.fit && whole_basket(basket) == self.basket
    }
}
