//! A fit's results as rows of the daily tables.

use std::collections::BTreeMap;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::grid::SECOND;
use leadlag_core::models::estimates::FitError;
use leadlag_core::models::{Estimates, Status};
use leadlag_core::time::market::Session;
use leadlag_core::time::zone::Zone;
use leadlag_warehouse::columns::{Row, Timestamp};
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::tables::{
    BiasRow, CorrelogramRow, DiagnosticRow, FitRow, IntradayRow, LeadCurveRow, MeasureRow,
    ParameterRow, PredictionMomentRow, PriceRow, SignatureRow, Table, TestRow,
};

use crate::day::matrices;

/// New rows for some of one day's tables.
#[derive(Default)]
pub struct DayRows(BTreeMap<&'static str, Vec<Rows>>);

/// The fit that some rows belong to, and the clock of its grid.
pub struct Label<'a> {
    pub date: NaiveDate,
    pub basket: &'a str,
    pub fit: &'a str,
    pub model: &'static str,
    pub method: &'static str,
    pub zone: Zone,
    /// `None` for a fit over all days.
    pub session: Option<Session>,
    /// The start of the first cell, in nanoseconds of trading time.
    pub start: i64,
    /// A cell's length in nanoseconds.
    pub step: i64,
    /// Whether its covariance matrix is written.
    pub has_covariances: bool,
}

impl DayRows {
    pub fn push<'a>(&mut self, row: impl Row<'a>) {
        self.extend([row]);
    }

    pub fn extend<'a, R: Row<'a>>(&mut self, rows: impl IntoIterator<Item = R>) {
        let table = R::table();
        let own = &mut self.0.entry(table.name).or_insert_with(|| vec![Rows::new(table)])[0];
        rows.into_iter().for_each(|row| own.push(row));
    }

    pub fn append(&mut self, other: Self) {
        other.0.into_iter().for_each(|(name, rows)| self.0.entry(name).or_default().extend(rows));
    }

    pub fn take(&mut self, table: &'static Table) -> Result<Option<RecordBatch>> {
        let Some(parts) = self.0.remove(table.name) else { return Ok(None) };
        let batches: Vec<_> = parts.into_iter().map(Rows::finish).collect::<Result<_>>()?;
        concat_batches(&table.schema(), &batches).map(Some).map_err(Error::internal)
    }

    /// Adds a fit's row of `fits` and the rows of its estimates. Returns its status and message.
    pub fn add_fit(
        &mut self,
        label: &Label<'_>,
        result: &Result<Estimates, FitError>,
        notes: &[String],
        symbols: usize,
    ) -> (Status, String) {
        let (status, remarks) = match result {
            Ok(estimates) => (estimates.status, estimates.notes.clone()),
            Err(FitError::Skipped(reason)) => (Status::Skipped, vec![reason.clone()]),
            Err(FitError::Failed(reason)) => (Status::Failed, vec![reason.clone()]),
            Err(FitError::Diverged(cell)) => (
                Status::Failed,
                vec![format!(
                    "the filter diverged at {}",
                    label.zone.show(label.time(*cell).0, "%T")
                )],
            ),
        };
        let message = [&remarks, notes].concat().join("; ");
        let estimates = result.as_ref().ok();
        let Label { date, basket, fit, model, method, .. } = *label;
        self.push(FitRow {
            date,
            basket,
            fit,
            model,
            method,
            status: status.name(),
            message: Some(&*message).filter(|message| !message.is_empty()),
            symbols,
            observations: estimates.map(|estimates| estimates.observations),
            log_likelihood: estimates
                .and_then(|estimates| estimates.log_likelihood)
                .unwrap_or(f64::NAN),
            parameter_count: estimates.and_then(|estimates| estimates.parameter_count),
            aic: estimates.and_then(Estimates::aic).unwrap_or(f64::NAN),
            passes: estimates.and_then(|estimates| estimates.passes),
        });
        if let Some(estimates) = estimates {
            self.add_parameters(label, estimates);
            self.add_leads(label, estimates);
            if label.has_covariances {
                matrices::add_covariances(self, label, estimates);
            }
            self.add_measures(label, estimates);
            self.add_paths(label, estimates);
        }
        (status, message)
    }

    fn add_parameters(&mut self, label: &Label<'_>, estimates: &Estimates) {
        let Label { date, basket, fit, .. } = *label;
        let name = |symbol: usize| estimates.symbols[symbol].as_str();
        self.extend(estimates.parameters.iter().map(|row| ParameterRow {
            date,
            basket,
            fit,
            parameter: row.name,
            row_symbol: row.row.map(name),
            column_symbol: row.column.map(name),
            estimate: row.estimate,
            std_error: row.std_error,
        }));
        self.extend(estimates.biases.iter().map(|row| BiasRow {
            date,
            basket,
            fit,
            parameter: row.name,
            row_symbol: row.row.map(name),
            column_symbol: row.column.map(name),
            error: row.estimate,
        }));
        self.extend(estimates.correlogram.iter().map(|row| CorrelogramRow {
            date,
            basket,
            fit,
            leader: name(row.leader),
            follower: name(row.follower),
            lag_seconds: (row.lag as i64 * label.step) as f64 / SECOND as f64,
            correlation: row.correlation,
            std_error: row.std_error,
        }));
    }

    fn add_leads(&mut self, label: &Label<'_>, estimates: &Estimates) {
        let Label { date, basket, fit, .. } = *label;
        self.extend(estimates.lead_curves.iter().map(|row| LeadCurveRow {
            date,
            basket,
            fit,
            symbol: &estimates.symbols[row.symbol],
            horizon_seconds: row.horizon_seconds,
            seconds_ahead: row.seconds_ahead,
            std_error: row.std_error,
            coherence: row.coherence,
        }));
        for (symbol, moments) in estimates.symbols.iter().zip(&estimates.prediction_moments) {
            self.extend(moments.iter().map(|&value| PredictionMomentRow {
                date,
                basket,
                fit,
                symbol,
                value,
            }));
        }
    }

    fn add_measures(&mut self, label: &Label<'_>, estimates: &Estimates) {
        let Label { date, basket, fit, .. } = *label;
        let name = |symbol: usize| estimates.symbols[symbol].as_str();
        self.extend(estimates.signatures.iter().map(|row| SignatureRow {
            date,
            basket,
            fit,
            horizon_seconds: row.horizon_seconds,
            mean_correlation: row.mean_correlation,
            mean_variance: row.mean_variance,
            portfolio_variance: row.portfolio_variance,
        }));
        self.extend(estimates.measures.iter().map(|row| MeasureRow {
            date,
            basket,
            fit,
            symbol: name(row.symbol),
            measure: row.name,
            value: row.value,
        }));
        self.extend(estimates.tests.iter().map(|row| TestRow {
            date,
            basket,
            fit,
            test: row.name,
            leader: row.pair.map(|(leader, _)| name(leader)),
            follower: row.pair.map(|(_, follower)| name(follower)),
            statistic: row.statistic,
            degrees_of_freedom: row.degrees_of_freedom,
            p_value: row.p_value,
        }));
        self.extend(estimates.diagnostics.iter().map(|row| DiagnosticRow {
            date,
            basket,
            fit,
            diagnostic: row.name,
            symbol: row.symbol.map(name),
            value: row.value,
        }));
    }

    fn add_paths(&mut self, label: &Label<'_>, estimates: &Estimates) {
        let Label { date, basket, fit, .. } = *label;
        let name = |symbol: usize| estimates.symbols[symbol].as_str();
        self.extend(estimates.intraday.iter().map(|row| IntradayRow {
            date,
            basket,
            fit,
            timestamp: label.time(row.cell),
            quantity: row.quantity,
            symbol_a: row.first.map(name),
            symbol_b: row.second.map(name),
            value: row.value,
        }));
        for path in &estimates.prices {
            let cells = (0..path.filtered.len()).filter(|&cell| !path.filtered[cell].is_nan());
            self.extend(cells.map(|cell| PriceRow {
                date,
                basket,
                fit,
                timestamp: label.time(cell),
                symbol: name(path.symbol),
                kind: path.kind,
                filtered: path.filtered[cell],
                smoothed: path.smoothed[cell],
                std_error: path.std_error[cell],
            }));
        }
    }
}

impl Label<'_> {
    fn time(&self, cell: usize) -> Timestamp {
        let elapsed = self.start + cell as i64 * self.step;
        Timestamp(self.session.map_or(elapsed, |session| session.instant(elapsed)))
    }
}
