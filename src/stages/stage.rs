//! The interface of a stage across days.

use arrow::array::RecordBatch;
use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_warehouse::manifest::Unit;
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::tables::Table;

use crate::day::fit_rows::DayRows;
use crate::plan::stage::{Declaration, Inputs};

/// Computes tables from stored tables. The planner decides when, and the runner stores the result.
pub trait Stage: Sync {
    fn declaration(&self) -> Declaration;

    fn compute(&self, request: &Request<'_>) -> Result<Computed>;

    /// The errors to report in every run, once its results are current. `days` has all sessions.
    fn check(&self, _days: &Inputs<'_>) -> Result<Vec<String>> {
        Ok(Vec::new())
    }
}

pub struct Request<'a> {
    /// The day under which the result is stored; `None` for summary tables.
    pub date: Option<NaiveDate>,
    pub inputs: Inputs<'a>,
    /// For a stage with a state, that table of the result before; `None` for its first.
    pub state: Option<&'a RecordBatch>,
    pub warehouse: &'a leadlag_warehouse::Warehouse,
    /// Whether a stage that keeps partial results must not use them.
    pub force: bool,
}

#[derive(Default)]
pub struct Computed {
    pub rows: DayRows,
    /// Whole tables, for a stage that builds them one by one.
    pub tables: Vec<Rows>,
    /// The record of a fit over all days.
    pub unit: Option<Unit>,
    pub warnings: Vec<String>,
    /// What a day's result lacks. Its rows are stored, the run fails, and the next one tries again.
    pub errors: Vec<String>,
}

impl Computed {
    pub fn take(&mut self, table: &'static Table) -> Result<Option<RecordBatch>> {
        match self.tables.extract_if(.., |rows| rows.table.name == table.name).next() {
            Some(rows) => rows.finish().map(Some),
            None => self.rows.take(table),
        }
    }
}
