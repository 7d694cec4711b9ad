//! What a run did, and what it has told the user.

use std::cmp::Ordering;
use std::collections::{BTreeMap, HashSet};

use chrono::NaiveDate;
use leadlag_core::models::Status;
use serde::Serialize;
use tracing::{error, warn};

use crate::day::gaps::Gaps;

/// The messages of one basket and fit's finished days that are logged. The rest are in `fits`.
const MOST_REMARKS: usize = 3;

/// What a run did, or in a dry run would do. It serialises as `leadlag run --format json` prints.
#[derive(Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// The days that were fitted and written.
    pub days_run: usize,
    /// The days that needed nothing.
    pub days_up_to_date: usize,
    /// The fits that were tried, by status.
    pub fits: BTreeMap<&'static str, usize>,
    /// The files and fits that failed. The next run tries them again.
    pub errors: Vec<String>,
    /// For a dry run: each day's reasons, with what they apply to.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub planned: BTreeMap<NaiveDate, BTreeMap<String, Vec<String>>>,
    /// For a dry run: the days that need no fit, but whose records a run would bring up to date.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub to_tidy: Vec<NaiveDate>,
    /// The days on which the summaries leave a fit out, since it is not current.
    pub days_left_out: usize,
    /// What needs a look, in the order in which it was logged.
    #[serde(skip)]
    pub warnings: Vec<String>,
    /// The folder or URL that was written; empty for a dry run.
    #[serde(skip)]
    pub warehouse: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) finished: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) seconds: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) simd: Option<&'static str>,
    #[serde(skip)]
    pub(crate) write_errors: usize,
    #[serde(skip)]
    pub(crate) gaps: Gaps,
    #[serde(skip)]
    said: HashSet<String>,
    /// How many warnings of each kind there have been.
    #[serde(skip)]
    counts: BTreeMap<&'static str, usize>,
    /// The different messages of each basket and fit, up to one more than are logged.
    #[serde(skip)]
    remarks: BTreeMap<String, HashSet<String>>,
}

impl Outcome {
    /// Logs and records an error, once.
    pub(crate) fn fail(&mut self, message: String) {
        if self.said.insert(message.clone()) {
            error!("{message}");
            self.errors.push(message);
        }
    }

    /// As `fail`, but once for each damaged day.
    pub(crate) fn fail_for_damage(&mut self, date: NaiveDate, message: String) {
        if self.said.insert(format!("damage {date}")) {
            self.fail(message);
        }
    }

    /// Logs only the first `most` warnings of a kind.
    pub(crate) fn warn_a_few(&mut self, kind: &'static str, most: usize, message: String) {
        let count = self.counts.entry(kind).or_default();
        *count += 1;
        match (*count).cmp(&most) {
            Ordering::Less => self.warn(message),
            Ordering::Equal => self.warn(message + " (no more of this kind are logged)"),
            Ordering::Greater => {}
        }
    }

    pub(crate) fn count(&mut self, status: Status) {
        *self.fits.entry(status.name()).or_default() += 1;
    }

    pub(crate) fn warn(&mut self, message: String) {
        warn!("{message}");
        self.warnings.push(message);
    }

    /// Logs a warning, unless one with this key has been given.
    pub(crate) fn warn_once(&mut self, key: String, message: &str) {
        if self.said.insert(key) {
            self.warn(message.to_owned());
        }
    }

    /// Counts a row of `fits`, and reports it if it needs a look.
    pub(crate) fn record(&mut self, date: NaiveDate, label: &str, status: Status, message: &str) {
        self.count(status);
        let line = format!("{date} {label}: {}: {message}", status.name());
        match status {
            Status::Failed => self.fail(line),
            Status::NotConverged => self.warn(line),
            _ if message.is_empty() => {}
            _ => {
                let remarks = self.remarks.entry(label.to_owned()).or_default();
                if remarks.len() <= MOST_REMARKS && remarks.insert(message.to_owned()) {
                    let rest = format!("{label} has more messages; they are in the table `fits`");
                    let is_last = remarks.len() > MOST_REMARKS;
                    self.warn(if is_last { rest } else { line });
                }
            }
        }
    }
}
