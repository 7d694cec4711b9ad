//! Trades in memory, read, cleaned and fitted as a file would be.

use std::collections::BTreeMap;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use chrono::NaiveDate;
use leadlag_core::Fit;
use leadlag_core::error::{Error, Result};
use leadlag_storage::Object;
use leadlag_warehouse::tables::{self, Layout};

use crate::config::file::Overrides;
use crate::config::pipeline::Pipeline;
use crate::config::source::{Source, unknown};
use crate::day::standalone::{self, FittedDay};

/// Trades as Arrow batches, with the columns that a file would have. They are not copied.
///
/// ```
/// use std::sync::Arc;
///
/// use leadlag::arrow::array::{ArrayRef, Float64Array, RecordBatch, TimestampSecondArray};
///
/// // A trade a second from 09:30 on 2024-01-16. Times without a zone are the market's.
/// let times = TimestampSecondArray::from_iter_values(1_705_397_400..1_705_420_800);
/// let prices = Float64Array::from_iter_values((0..23_400).map(|n| 50.0 + f64::from(n / 90 % 7)));
/// let columns = [("time", Arc::new(times) as ArrayRef), ("price", Arc::new(prices))];
/// let batch = RecordBatch::try_from_iter(columns)?;
///
/// let trades = leadlag::Trades::new(batch.schema(), vec![batch])?;
/// let day = trades.fit("input.symbol = 'XYZ'\n[[fit]]\nmodel = 'realized'")?;
/// assert_eq!(day.fit.symbols(), ["XYZ"]);
/// assert_eq!(day.table("measures")?.num_rows(), 10);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Trades(Object);

/// One fit of one day's trades.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DayFit {
    /// The day, in the market's zone.
    pub date: NaiveDate,
    /// The estimates. Its notes name the symbols that were left out.
    pub fit: Fit,
    /// The day's flags, and other signs of a mistake in the trades or the settings.
    pub warnings: Vec<String>,
    tables: BTreeMap<&'static str, RecordBatch>,
}

impl Trades {
    /// Wraps batches that share one schema.
    ///
    /// # Errors
    ///
    /// If a batch has other columns than `schema`.
    pub fn new(schema: SchemaRef, batches: Vec<RecordBatch>) -> Result<Self> {
        if batches.iter().any(|batch| batch.schema_ref().fields() != schema.fields()) {
            return Err(Error::input("the batches of trades differ in their columns"));
        }
        Ok(Self(Object::in_memory("the data frame", schema, batches)))
    }

    /// Cleans and fits the trades as a run would. `pipeline` is the text of a pipeline file with one `[[fit]]` and
    /// at most one basket; it needs no paths.
    ///
    /// # Errors
    ///
    /// Those of a run that cannot start; [`Error::SeveralDays`]; and [`Error::TooLittleData`] or
    /// [`Error::FitFailed`] where the fit would be skipped or fail.
    pub fn fit(&self, pipeline: &str) -> Result<DayFit> {
        let one_day = |dates: &[NaiveDate]| match dates {
            [first, .., last] => Err(Error::several_days(dates.len(), first, last)),
            _ => Ok(()),
        };
        let day = self.fit_each(pipeline, one_day)?.pop_first();
        day.ok_or_else(|| Error::internal("trades without a day passed the preflight"))?.1
    }

    /// Like [`fit`](Self::fit), for each day of the trades. The days are fitted in parallel, and one that
    /// would be skipped or fail has an error of its own.
    ///
    /// # Errors
    ///
    /// Those of a run that cannot start.
    pub fn fit_days(&self, pipeline: &str) -> Result<BTreeMap<NaiveDate, Result<DayFit>>> {
        self.fit_each(pipeline, |_| Ok(()))
    }

    fn fit_each(
        &self,
        pipeline: &str,
        check_dates: impl FnOnce(&[NaiveDate]) -> Result<()>,
    ) -> Result<BTreeMap<NaiveDate, Result<DayFit>>> {
        let source = Source::without_lines("the options", pipeline.to_owned());
        let pipeline = Pipeline::read(&source, "the options".to_owned(), &Overrides::default())?;
        let days = standalone::fit_days(&pipeline, self.0.clone(), check_dates)?.into_iter();
        Ok(days.map(|(date, day)| (date, day.and_then(|day| DayFit::of(&pipeline, day)))).collect())
    }
}

impl DayFit {
    fn of(pipeline: &Pipeline, mut day: FittedDay) -> Result<Self> {
        let mut stored = BTreeMap::new();
        for table in tables::public().filter(|table| table.layout == Layout::Daily) {
            let rows = day.rows.take(table)?;
            stored
                .insert(table.name, rows.unwrap_or_else(|| RecordBatch::new_empty(table.schema())));
        }
        let fit = Fit::of(&pipeline.fits[0].model, day.estimates);
        Ok(Self { date: day.date, fit, warnings: day.warnings, tables: stored })
    }

    /// The day's rows of a daily table, such as `correlograms` or `cleaning`.
    ///
    /// # Errors
    ///
    /// If there is no daily table of that name.
    pub fn table(&self, name: &str) -> Result<&RecordBatch> {
        let names = || Vec::from_iter(self.tables.keys().copied());
        self.tables.get(name).ok_or_else(|| Error::usage(unknown("table", name, &names())))
    }
}
