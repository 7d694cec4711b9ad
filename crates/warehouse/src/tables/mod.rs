//! Every table. Its row struct gives it its schema, its writer and its reader, and `schemas/` is
//! generated from them.

mod daily;
mod forecast;
mod kept;
mod leads;
mod summary;
mod views;

use std::sync::{Arc, LazyLock};

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, Schema, SchemaRef};
use chrono::NaiveDate;
pub use daily::*;
pub use forecast::*;
pub use kept::*;
pub use leads::*;
pub use summary::*;
pub use views::*;

use crate::columns::Column;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Layout {
    /// A file a day.
    Daily,
    /// One file.
    Summary,
    /// A file a day under `_state/`, for later stages.
    Kept,
    /// No file: its rows exist only during a query.
    Transient,
}

#[derive(Debug)]
pub struct Table {
    pub name: &'static str,
    pub layout: Layout,
    pub about: &'static str,
    pub columns: LazyLock<Vec<Column>>,
}

/// Every stored table, in the order of the reference.
pub static ALL: &[&Table] = &[
    &CLEANING,
    &COVERAGE,
    &GRID,
    &QUOTE_COVERAGE,
    &QUOTE_GRID,
    &DAY_FLAGS,
    &RETURNS,
    &FITS,
    &SYMBOLS_LEFT_OUT,
    &PARAMETERS,
    &BIASES,
    &COVARIANCES,
    &DAILY_EXPOSURES,
    &DAILY_VARIANCES,
    &SIGNATURES,
    &MEASURES,
    &CORRELOGRAMS,
    &LEAD_CURVES,
    &TESTS,
    &DIAGNOSTICS,
    &INTRADAY,
    &PRICES,
    &PORTFOLIOS,
    &WEIGHTS,
    &FORECAST_EXPOSURES,
    &FORECAST_VARIANCES,
    &PORTFOLIO_RISK,
    &RISK_CONTRIBUTIONS,
    &PORTFOLIO_RETURNS,
    &PROVENANCE,
    &VERDICTS,
    &LEAD_CURVE_TESTS,
    &LEAD_SCORES,
    &EVENT_COMPARISONS,
    &PARAMETER_TESTS,
    &CORRELOGRAM_TESTS,
    &LEADERS,
    &DELAYS,
    &COMPARISONS,
    &INTRADAY_PATTERNS,
    &PORTFOLIO_SUMMARY,
    &BACKTESTS,
    &VALUATIONS,
    &DAYS_LEFT_OUT,
    &STUDY,
    &ENDS,
    &KEPT_PRICES,
    &FORECAST_STATES,
    &FORECAST_INPUTS,
    &FORECASTERS,
    &PREDICTION_MOMENTS,
];

impl Table {
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    pub fn schema(&self) -> SchemaRef {
        let field = |column: &Column| Field::new(column.name, column.kind.arrow(), true);
        Arc::new(Schema::new(self.columns().iter().map(field).collect::<Vec<_>>()))
    }

    pub fn no_rows(&self) -> RecordBatch {
        RecordBatch::new_empty(self.schema())
    }

    /// Whether rows belong to a basket and a fit, or else to a symbol.
    pub fn is_by_fit(&self) -> bool {
        self.columns().iter().any(|column| column.name == "fit")
    }

    pub fn folder(&self) -> String {
        if self.layout == Layout::Kept {
            format!("_state/{}", self.name)
        } else {
            self.name.to_owned()
        }
    }

    /// The key of one day's file.
    pub fn day_key(&self, date: NaiveDate) -> String {
        format!("{}/{}", self.folder(), date.format("year=%Y/%F.parquet"))
    }

    pub fn summary_key(&self) -> String {
        format!("{}/summary.parquet", self.name)
    }
}

/// The tables with a file a day.
pub fn by_day() -> impl Iterator<Item = &'static Table> {
    ALL.iter().copied().filter(|table| table.layout != Layout::Summary)
}

pub fn summaries() -> impl Iterator<Item = &'static Table> {
    ALL.iter().copied().filter(|table| table.layout == Layout::Summary)
}

/// The tables that SQL sees.
pub fn public() -> impl Iterator<Item = &'static Table> {
    ALL.iter().copied().filter(|table| table.layout != Layout::Kept)
}
