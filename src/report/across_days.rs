//! The report's tests. They come from the summary tables or, for a range of dates, from the daily
//! tables by the same code, so that a star means the same in both.

use std::collections::BTreeMap;

use leadlag_core::error::Result;
use leadlag_warehouse::manifest::whole_basket;
use leadlag_warehouse::sql::literal;
use leadlag_warehouse::tables::{self, Table, VerdictRow};

use super::queries::{Queries, any_of};
use crate::config::pipeline::Errors;
use crate::summary::bias::{self, Moments};
use crate::summary::leads::{LeadFit, LeadHistory, LeadTests, Verdict};
use crate::summary::mean_test::MeanTest;
use crate::summary::periods::{ALL, Days, History};
use crate::summary::tested::{Quantity, Tested};

/// A basket's tests, and the SQL that shows where they come from.
pub type Tests = (String, Vec<Tested>);

/// The fit's rows of a summary table, over all days. `rest` ends the query.
fn stored(queries: &Queries<'_>, table: &str, fit: &str, rest: &str) -> Result<Tests> {
    let (sql, batch) = queries.run(format!(
        "SELECT *\nFROM {table}\nWHERE {} AND period = 'all'{rest}",
        queries.of_fit(fit)
    ))?;
    Ok((sql, Tested::read(&batch)?))
}

/// FROM and WHERE for the basket's converged rows of a daily table. They take in all the pairs of a
/// pairwise fit, since those share their q-values and rank the whole basket.
pub fn usable(queries: &Queries<'_>, table: &str) -> String {
    let whole = literal(whole_basket(queries.basket));
    let filter = queries.filter(&[&format!("split_part(basket, '/', 1) = {whole}")]);
    format!(
        "FROM {table}\n{filter}  AND concat(date, basket, '/', fit) IN (SELECT concat(date, basket, '/', fit) FROM fits {} AND status = 'converged'){}",
        filter.trim_end(),
        queries.and_usable()
    )
}

/// The query for the daily `value`s in `source` by `keys`, and the test of each list of them.
fn means(
    queries: &Queries<'_>,
    keys: &str,
    source: &str,
) -> Result<(String, BTreeMap<Quantity, MeanTest>)> {
    let (sql, batch) = queries.run(History::query(keys, source))?;
    let test =
        |(of, days): (Quantity, Days)| (of, MeanTest::plain(&days.values, Errors::Independent));
    Ok((sql, History::read(&batch)?.map(test).collect()))
}

fn of_basket(queries: &Queries<'_>, mut rows: Vec<Tested>) -> Vec<Tested> {
    rows.retain(|row| row.of.basket == queries.basket);
    rows
}

/// A basket's tests of who leads, each with its SQL. The verdicts weigh all its fits, and the other
/// tables have the fits that are shown.
pub struct Leads {
    pub basket: String,
    pub verdicts: (String, Vec<Verdict>),
    pub leaders: Tests,
    pub delays: Tests,
    pub curves: Tests,
}

impl Leads {
    /// `fits` has all of the basket's.
    pub fn read(queries: &Queries<'_>, fits: &[LeadFit]) -> Result<Self> {
        let mut leads = if queries.from_summaries {
            Self::stored(queries)
        } else {
            Self::of_dates(queries, fits)
        }?;
        let is_shown = |row: &Tested| {
            let fit = row.of.fit.as_str();
            row.of.basket == queries.basket
                && (queries.fits.iter().any(|shown| shown.fit == fit)
                    || queries.pairwise.contains(&fit))
        };
        for (_, rows) in [&mut leads.leaders, &mut leads.delays, &mut leads.curves] {
            rows.retain(is_shown);
        }
        leads.verdicts.1.retain(|row| row.basket == queries.basket);
        Ok(leads)
    }

    fn stored(queries: &Queries<'_>) -> Result<Self> {
        let read = |table: &str, order: &str| {
            let basket = literal(queries.basket);
            queries.run(format!("SELECT *\nFROM {table}\nWHERE basket = {basket} AND period = 'all'\nORDER BY {order}"))
        };
        let tests = |table, order| -> Result<Tests> {
            let (sql, batch) = read(table, order)?;
            Ok((sql, Tested::read(&batch)?))
        };
        let (sql, batch) = read("verdicts", "seconds_ahead DESC NULLS LAST, symbol")?;
        Ok(Self {
            basket: queries.basket.to_owned(),
            verdicts: (sql, VerdictRow::read(&batch)?.map(Verdict::from).collect()),
            leaders: tests("leaders", "fit, security, rank")?,
            delays: tests("delays", "fit, rank")?,
            curves: tests("lead_curve_tests", "fit, horizon_seconds, symbol")?,
        })
    }

    fn of_dates(queries: &Queries<'_>, fits: &[LeadFit]) -> Result<Self> {
        let against = any_of(queries.against.iter().copied().chain([""]));
        let either = |if_against: &str, otherwise: &str| {
            format!("CASE WHEN fit IN {against} THEN {if_against} ELSE {otherwise} END")
        };
        // A symbol's lead over its reference is the reference's over it, turned round.
        let turned = format!(
            "date, basket, fit, parameter, row_symbol, {} AS column_symbol, {} AS estimate",
            either("row_symbol", "column_symbol"),
            either("-estimate", "estimate")
        );
        let mut shown = BTreeMap::new();
        let history = LeadHistory::read(|source| {
            let columns = if source.table.name == tables::PARAMETERS.name { &turned } else { "*" };
            let (sql, batch) = queries.run(
                source.query(&format!("(SELECT {columns} {})", usable(queries, source.table.name))),
            )?;
            shown.insert(source.name, sql);
            Ok(History(History::read(&batch)?.collect()))
        })?;
        let LeadTests { leaders, delays, curves, verdicts } =
            history.tests(fits, Errors::Independent).remove(ALL).unwrap_or_default();
        let sql = |table: &Table| shown[table.name].clone();
        Ok(Self {
            basket: queries.basket.to_owned(),
            verdicts: (sql(&tables::DELAYS), verdicts),
            leaders: (sql(&tables::LEADERS), leaders),
            delays: (sql(&tables::DELAYS), delays),
            curves: (sql(&tables::LEAD_CURVE_TESTS), curves),
        })
    }

    pub fn has_delays(&self, fit: &str) -> bool {
        self.delays.1.iter().any(|row| row.of.fit == fit)
    }

    /// The symbols, the earliest first.
    pub fn symbols(&self) -> Vec<String> {
        let leaders = &self.leaders.1;
        match &self.verdicts.1[..] {
            // One pair of a pairwise fit has no verdicts of its own.
            [] => leaders
                .iter()
                .take_while(|row| row.of.fit == leaders[0].of.fit)
                .map(|row| row.of.symbol().to_owned())
                .collect(),
            verdicts => verdicts.iter().map(|row| row.symbol.clone()).collect(),
        }
    }
}

/// The elements of F.
pub fn lead_lag(queries: &Queries<'_>, fit: &str) -> Result<Tests> {
    let all_days = stored(queries, "parameter_tests", fit, " AND parameter = 'lead_lag'")?;
    if queries.from_summaries {
        return Ok(all_days);
    }
    let keys = "basket, fit, parameter, row_symbol, column_symbol";
    let source = |table, value| {
        format!(
            "(SELECT date, {keys}, {value} AS value {}\n  AND fit = {} AND parameter = 'lead_lag')",
            usable(queries, table),
            literal(fit)
        )
    };
    let estimates = source("parameters", "estimate");
    let (sql, mut tests) = means(queries, keys, &estimates)?;
    let (_, errors) = means(queries, keys, &source("biases", "error"))?;
    let moments = queries.sql.query(&Moments::query(&["basket", "fit"], &estimates))?;
    bias::allow_for_ridge(&mut tests, &Moments::by_element(&moments)?.into_iter().collect());
    // The report has no pipeline file, so the summary tells it whether the fit's tests are withheld.
    let is_withheld = |row: &Tested| row.test.std_error > 0.0 && row.test.p_value.is_nan();
    let is_shrunk = all_days.1.iter().any(is_withheld);
    bias::withhold(&mut tests, |_| is_shrunk);
    bias::allow_for_copies(&mut tests, &errors);
    Ok((sql, of_basket(queries, Tested::jointly(tests, false))))
}
