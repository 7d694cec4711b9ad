//! What a run did, and what it has told the user.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fmt;

use chrono::NaiveDate;
use leadlag_core::models::Status;
use leadlag_warehouse::tables::DayFlagRow;
use serde::Serialize;
use tracing::{error, warn};

use crate::day::gaps::Gaps;

/// The most messages that are logged for one basket and fit. The rest are in `fits`.
const MOST_REMARKS: usize = 3;
/// The most flags that are logged as warnings. The rest are in `day_flags`.
const MOST_FLAGS: usize = 10;

/// A row of the table `day_flags`: a fault of a day's prices that cleaning could not mend.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[non_exhaustive]
pub struct DayFlag {
    /// The trading day.
    pub date: NaiveDate,
    /// The basket's name.
    pub basket: String,
    /// The flagged symbol, or `None` if the whole basket is flagged.
    pub symbol: Option<String>,
    /// `cut_off`, `late_start`, `outage`, `frozen`, `price_unit`, `price_shift`, `mixed_instruments` or
    /// `negative_price`.
    pub flag: String,
    /// What was found, and when.
    pub detail: String,
}

impl From<DayFlagRow<'_>> for DayFlag {
    fn from(row: DayFlagRow<'_>) -> Self {
        Self {
            date: row.date,
            basket: row.basket.to_owned(),
            symbol: row.symbol.map(str::to_owned),
            flag: row.flag.to_owned(),
            detail: row.detail.to_owned(),
        }
    }
}

impl fmt::Display for DayFlag {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { date, basket, symbol, flag, detail } = self;
        let subject = symbol.as_deref().unwrap_or("the day");
        write!(out, "{date} {basket}: {subject} is flagged {flag}: {detail}")
    }
}

/// What a run did, or in a dry run would do. It serialises as `leadlag run --format json` prints.
#[derive(Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// Who leads in each basket over all its days, in a few sentences. It is empty if the run did not summarise.
    pub verdicts: BTreeMap<String, String>,
    /// The days that were fitted and written.
    pub days_run: usize,
    /// The days that needed nothing.
    pub days_up_to_date: usize,
    /// The fits that were tried, by status.
    pub fits: BTreeMap<&'static str, usize>,
    /// The files and fits that failed, which the next run tries again, and the days that this run
    /// was the first to flag.
    pub errors: Vec<String>,
    /// The flags of the days that were run.
    pub flags: BTreeSet<DayFlag>,
    /// For a dry run: each day's reasons, with what they apply to.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub planned: BTreeMap<NaiveDate, BTreeMap<String, Vec<String>>>,
    /// For a dry run: the days that need no fit, but whose records a run would bring up to date.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub to_tidy: Vec<NaiveDate>,
    /// The days on which the summaries leave a fit out, since it is flagged or not current.
    pub days_left_out: usize,
    /// The warnings, in the order in which they were logged.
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
    /// The number of days that could not be written.
    #[serde(skip)]
    pub(crate) write_errors: usize,
    /// The number of `errors` that are flags.
    #[serde(skip)]
    pub(crate) flag_errors: usize,
    #[serde(skip)]
    pub(crate) gaps: Gaps,
    /// The keys of the messages that are logged only once.
    #[serde(skip)]
    logged: HashSet<String>,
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
        if self.logged.insert(message.clone()) {
            error!("{message}");
            self.errors.push(message);
        }
    }

    /// As `fail`, but once for each damaged day.
    pub(crate) fn fail_for_damage(&mut self, date: NaiveDate, message: String) {
        if self.logged.insert(format!("damage {date}")) {
            self.fail(message);
        }
    }

    /// As `fail`, for a day that is newly flagged.
    pub(crate) fn fail_for_flag(&mut self, message: String) {
        self.flag_errors += 1;
        self.fail(message);
    }

    pub(crate) fn warn_of_flag(&mut self, flag: &DayFlag) {
        self.warn_a_few("flags", MOST_FLAGS, format!("{flag}; it is left out"));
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
        if self.logged.insert(key) {
            self.warn(message.to_owned());
        }
    }

    /// Counts a row of `fits`, and logs its message if it has one.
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
