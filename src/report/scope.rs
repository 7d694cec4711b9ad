//! Which part of a warehouse a report shows.

use chrono::NaiveDate;

/// What a report covers; by default, everything.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReportScope {
    /// The first day.
    pub from: Option<NaiveDate>,
    /// The last day, which is included.
    pub to: Option<NaiveDate>,
    /// The baskets to show; all if empty.
    pub baskets: Vec<String>,
    /// The fits to show; all if empty.
    pub fits: Vec<String>,
    /// A day to show beside the average day.
    pub day: Option<NaiveDate>,
}
