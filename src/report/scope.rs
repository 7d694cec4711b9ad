//! Which part of a warehouse a report shows.

use chrono::NaiveDate;

/// What the report covers.
pub struct Scope {
    pub from: Option<NaiveDate>,
    pub to: Option<NaiveDate>,
    /// All if empty.
    pub baskets: Vec<String>,
    /// A day to draw against the average.
    pub day: Option<NaiveDate>,
}
