//! The tables of t-tests across days.

use std::collections::HashMap;

use arrow::array::RecordBatch;
use arrow::compute::filter_record_batch;
use leadlag_core::error::{Error, Result};
use leadlag_core::models::{AnyModel, Method};
use leadlag_core::time::market::Session;
use leadlag_warehouse::records::Owner;
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::sql::literal;
use leadlag_warehouse::tables::{
    self, ComparisonRow, CorrelogramTestRow, MeanColumns, ParameterTestRow, Table,
};

use super::bias::{self, Moments, OWN_LAG_BIAS};
use super::mean_test::{MeanTest, RunningMean};
use super::periods::ByPeriod;
use super::quarters::{Quarters, View};
use super::tested::{Quantity, Tested};
use crate::config::pipeline::{Errors, Pipeline};

/// The parameter that is 1 where nobody leads. Its logarithm is tested.
const RATIO: &str = "lead_lag_ratio";
/// The most parameters of one fit that are tested, which are the pairs of 632 symbols. Each takes 2 kB of memory.
const MOST_PARAMETERS: usize = 400_000;
const ELEMENTS: &str = "basket, fit, parameter, row_symbol, column_symbol";

/// One table of tests.
pub struct Family {
    table: &'static Table,
    /// The daily tables that it is made from.
    sources: Vec<&'static Table>,
    /// The columns that identify a quantity.
    keys: &'static str,
    /// A subquery with each day's `value` of each quantity.
    values: String,
    kind: Kind,
    /// Adds a period's test to the table.
    push: fn(&mut Rows, &str, &Tested),
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Parameters,
    Correlograms,
    Comparisons,
}

pub fn families(pipeline: &Pipeline) -> [Family; 3] {
    [parameters(), correlograms(), comparisons(&pipeline.comparisons)]
}

fn parameters() -> Family {
    Family {
        table: &tables::PARAMETER_TESTS,
        sources: vec![&tables::PARAMETERS],
        keys: ELEMENTS,
        values: format!(
            "(SELECT date, {ELEMENTS}, CASE WHEN parameter <> '{RATIO}' THEN estimate WHEN estimate > 0 THEN ln(estimate) END AS value FROM parameters)"
        ),
        kind: Kind::Parameters,
        push: |rows, period, &Tested { ref of, test, .. }| {
            rows.push(ParameterTestRow {
                basket: &of.basket,
                fit: &of.fit,
                period,
                parameter: &of.parameter,
                row_symbol: of.row.as_deref(),
                column_symbol: of.column.as_deref(),
                test: if of.parameter == RATIO { exponentiated(test) } else { test },
            });
        },
    }
}

/// The test of a logarithm on the original scale, with the standard error by the delta method.
fn exponentiated(test: MeanColumns<'_>) -> MeanColumns<'_> {
    let [mean, ci_low, ci_high] = [test.mean, test.ci_low, test.ci_high].map(f64::exp);
    MeanColumns { mean, std_error: mean * test.std_error, ci_low, ci_high, ..test }
}

fn correlograms() -> Family {
    Family {
        table: &tables::CORRELOGRAM_TESTS,
        sources: vec![&tables::CORRELOGRAMS],
        keys: "basket, fit, leader, follower, lag_seconds",
        values: "(SELECT *, correlation AS value FROM correlograms)".to_owned(),
        kind: Kind::Correlograms,
        push: |rows, period, &Tested { ref of, test, .. }| {
            rows.push(CorrelogramTestRow {
                basket: &of.basket,
                fit: &of.fit,
                period,
                leader: of.symbol(),
                follower: of.row_symbol(),
                lag_seconds: of.lag_seconds(),
                test,
            });
        },
    }
}

fn comparisons(pairs: &[[String; 2]]) -> Family {
    let sources = [&tables::PARAMETERS, &tables::CORRELOGRAMS];
    Family {
        table: &tables::COMPARISONS,
        // Without sources there are no days, so the empty query is never run.
        sources: if pairs.is_empty() { Vec::new() } else { sources.into() },
        keys: "basket, fit, other_fit, parameter, row_symbol, column_symbol, lag_seconds",
        values: format!("({})", Vec::from_iter(pairs.iter().map(differences)).join(" UNION ALL ")),
        kind: Kind::Comparisons,
        push: |rows, period, &Tested { ref of, test, .. }| {
            rows.push(ComparisonRow {
                basket: &of.basket,
                fit: &of.fit,
                period,
                other_fit: &of.other_fit,
                parameter: &of.parameter,
                row_symbol: of.row.as_deref(),
                column_symbol: of.column.as_deref(),
                lag_seconds: of.lag_seconds(),
                test,
            });
        },
    }
}

/// A query for the first fit's values less the second's, day by day. A pair's basket matches the whole.
fn differences([first, second]: &[String; 2]) -> String {
    let values = |fit: &str| {
        format!(
            "(SELECT date, basket, split_part(basket, '/', 1) AS whole, parameter, row_symbol, column_symbol, CAST(NULL AS DOUBLE) AS lag_seconds, estimate
                FROM parameters WHERE fit = {0}
            UNION ALL SELECT date, basket, split_part(basket, '/', 1), 'correlogram', follower, leader, lag_seconds, correlation
                FROM correlograms WHERE fit = {0})",
            literal(fit)
        )
    };
    format!(
        "(SELECT a.date, CASE WHEN a.basket = a.whole THEN b.basket ELSE a.basket END AS basket, {} AS fit, {} AS other_fit,
            a.parameter, a.row_symbol, a.column_symbol, a.lag_seconds, a.estimate - b.estimate AS value
        FROM {} a JOIN {} b ON a.date = b.date AND a.whole = b.whole AND a.parameter = b.parameter
            AND coalesce(a.row_symbol, '') = coalesce(b.row_symbol, '') AND coalesce(a.column_symbol, '') = coalesce(b.column_symbol, '')
            AND coalesce(a.lag_seconds, -1) = coalesce(b.lag_seconds, -1)
        WHERE a.basket = b.basket OR a.basket = a.whole OR b.basket = b.whole)",
        literal(first),
        literal(second),
        values(first),
        values(second)
    )
}

/// A day's rows without those of any fit that has too many to test.
fn testable(batch: RecordBatch, _: Option<Session>) -> Result<RecordBatch> {
    if batch.num_rows() <= MOST_PARAMETERS || batch.column_by_name("parameter").is_none() {
        return Ok(batch);
    }
    let mut counts: HashMap<_, usize> = HashMap::new();
    Owner::read(&batch).for_each(|row| *counts.entry((row.basket, row.fit)).or_default() += 1);
    let is_few = |row: Owner<'_>| Some(counts[&(row.basket, row.fit)] <= MOST_PARAMETERS);
    filter_record_batch(&batch, &Owner::read(&batch).map(is_few).collect()).map_err(Error::internal)
}

/// The errors on the simulated copies that `calibrate` stores. They have no table of their own.
fn copy_errors() -> Family {
    let values = "(SELECT *, error AS value FROM biases)".to_owned();
    Family { table: &tables::BIASES, sources: vec![&tables::BIASES], values, ..parameters() }
}

impl Family {
    fn views(&self) -> Vec<View> {
        self.sources.iter().map(|table| View { make: testable, ..View::converged(table) }).collect()
    }

    fn means(
        &self,
        quarters: &Quarters<'_>,
        errors: Errors,
    ) -> Result<ByPeriod<Quantity, MeanTest>> {
        let Self { keys, values, .. } = self;
        // The days are read in order, which the lists keep and Newey-West errors rely on.
        let query = format!(
            "SELECT {keys}, array_agg(value) AS days FROM {values} WHERE value IS NOT NULL GROUP BY {keys}"
        );
        let source = (self.table.name, query.as_str(), &self.views()[..]);
        let add = |mean: &mut RunningMean, days: &Vec<f64>| days.iter().for_each(|x| mean.add(*x));
        quarters.fold(source, Quantity::read_days, add, |mean| mean.test(errors))
    }

    fn moments(
        &self,
        quarters: &Quarters<'_>,
        owners: &[&str],
    ) -> Result<ByPeriod<Quantity, Moments>> {
        let name = format!("{}_moments", self.table.name);
        let query = Moments::query(owners, &self.values);
        quarters
            .fold((&name, &query, &self.views()), Moments::by_element, Moments::add, |sums| sums)
    }

    /// Gives the tests of F, and of the autocorrelations that F implies, the range of their bias.
    fn allow_for_bias(
        &self,
        periods: &mut ByPeriod<Quantity, MeanTest>,
        quarters: &Quarters<'_>,
        pipeline: &Pipeline,
    ) -> Result<()> {
        let fits = |is_wanted: fn(&AnyModel) -> bool| -> Vec<&str> {
            let fits = pipeline.fits.iter().filter(|fit| is_wanted(&fit.model));
            fits.map(|fit| fit.name.as_str()).collect()
        };
        let with_f = fits(|model| model.get().capabilities().calibrates);
        let shrunk = fits(
            |model| matches!(model, AnyModel::Mla(mla) if mla.method == Method::Em || mla.shrinkage.is_some()),
        );
        for (of, test) in periods.values_mut().flatten() {
            if of.lag_seconds() > 0.0 && of.row == of.column && with_f.contains(&of.fit.as_str()) {
                test.bias = [-1.0, 1.0].map(|sign| sign * OWN_LAG_BIAS * test.deviation);
            }
        }
        let (moments, copies) = match self.kind {
            Kind::Parameters => (
                self.moments(quarters, &["basket", "fit"])?,
                copy_errors().means(quarters, Errors::Independent)?,
            ),
            Kind::Comparisons => {
                (self.moments(quarters, &["basket", "fit", "other_fit"])?, ByPeriod::new())
            }
            Kind::Correlograms => return Ok(()),
        };
        for (period, tests) in periods {
            moments.get(period).inspect(|moments| bias::allow_for_ridge(tests, moments));
            bias::withhold(tests, |fit| self.kind == Kind::Parameters && shrunk.contains(&fit));
            copies.get(period).inspect(|errors| bias::allow_for_copies(tests, errors));
        }
        Ok(())
    }

    /// The table's rows, for all days and for each year.
    pub fn rows(&self, quarters: &Quarters<'_>, pipeline: &Pipeline) -> Result<Rows> {
        let mut periods = self.means(quarters, pipeline.errors)?;
        self.allow_for_bias(&mut periods, quarters, pipeline)?;
        let mut rows = Rows::new(self.table);
        for (period, tests) in periods {
            for tested in Tested::jointly(tests, false) {
                (self.push)(&mut rows, &period, &tested);
            }
        }
        Ok(rows)
    }
}
