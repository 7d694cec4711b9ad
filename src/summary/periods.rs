//! The daily values of quantities, and the periods that they are summarised over.

use std::collections::BTreeMap;

use arrow::array::RecordBatch;
use chrono::{Datelike, NaiveDate};
use leadlag_core::error::Result;
use leadlag_core::time::zone::date_of;
use leadlag_warehouse::records::values;

use super::tested::Quantity;

/// The period of all days.
pub const ALL: &str = "all";

/// For each period, each group's result.
pub type ByPeriod<Group, T> = BTreeMap<String, BTreeMap<Group, T>>;

/// One quantity's values, in the order of their dates.
#[derive(Default)]
pub struct Days {
    pub dates: Vec<NaiveDate>,
    pub values: Vec<f64>,
}

/// The daily values of many quantities.
#[derive(Default)]
pub struct History(pub BTreeMap<Quantity, Days>);

impl History {
    /// A query for the lists that `add` reads. `source` has the columns `date`, `value` and `keys`.
    pub fn query(keys: &str, source: &str) -> String {
        format!(
            "SELECT {keys}, array_agg(value) AS days, array_agg(CAST(CAST(date AS INT) AS DOUBLE)) AS dates\nFROM {source}\nWHERE value IS NOT NULL GROUP BY {keys}"
        )
    }

    /// Each row of such a query, with its values in the order of their dates.
    pub fn read(batch: &RecordBatch) -> Result<impl Iterator<Item = (Quantity, Days)>> {
        let lists =
            values::<&[f64]>(batch, "dates")?.into_iter().zip(values::<&[f64]>(batch, "days")?);
        Ok(Quantity::read(batch).zip(lists).map(|(of, (dates, values))| {
            let dates = dates.iter().map(|day| date_of(*day as i32));
            let mut days = Vec::from_iter(dates.zip(values.iter().copied()));
            days.sort_by_key(|day| day.0);
            let (dates, values) = days.into_iter().unzip();
            (of, Days { dates, values })
        }))
    }

    /// Adds days that come after those that it has.
    pub fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        for (of, later) in Self::read(batch)? {
            let days = self.0.entry(of).or_default();
            days.dates.extend(later.dates);
            days.values.extend(later.values);
        }
        Ok(())
    }

    pub fn push(&mut self, of: Quantity, date: NaiveDate, value: f64) {
        let days = self.0.entry(of).or_default();
        days.dates.push(date);
        days.values.push(value);
    }

    /// What `summarise` makes of each quantity's values over all days, each year and each month.
    pub fn by_period<T>(&self, summarise: impl Fn(&[f64]) -> T) -> ByPeriod<Quantity, T> {
        let mut periods = ByPeriod::new();
        for (of, Days { dates, values }) in &self.0 {
            let mut add = |period: String, values| {
                periods.entry(period).or_default().insert(of.clone(), summarise(values));
            };
            add(ALL.to_owned(), values);
            // The months of every pair of a pairwise fit would be millions of rows.
            for has_month in [false, true].into_iter().take(if of.is_of_pair() { 1 } else { 2 }) {
                let period = |date: &NaiveDate| (date.year(), has_month.then(|| date.month()));
                let mut first = 0;
                for dates in dates.chunk_by(|a, b| period(a) == period(b)) {
                    let name = match period(&dates[0]) {
                        (year, Some(month)) => format!("{year}-{month:02}"),
                        (year, None) => year.to_string(),
                    };
                    add(name, &values[first..first + dates.len()]);
                    first += dates.len();
                }
            }
        }
        periods
    }
}
