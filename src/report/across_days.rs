//! The report's tests. They come from the summary tables or, for a range of dates, from the daily
//! tables by the same code, so that a star means the same in both.

use std::collections::BTreeMap;

use leadlag_core::error::Result;
use leadlag_warehouse::manifest::whole_basket;
use leadlag_warehouse::sql::literal;

use super::queries::Queries;
use crate::config::pipeline::Errors;
use crate::summary::bias::{self, Moments};
use crate::summary::mean_test::MeanTest;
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

/// FROM and WHERE for a fit's converged rows of one parameter. For one pair of a pairwise fit they
/// take in the other pairs too, since all share their q-values.
fn daily(queries: &Queries<'_>, table: &str, fit: &str, parameter: &str) -> String {
    let whole = literal(whole_basket(queries.basket));
    let of_fit = format!("split_part(basket, '/', 1) = {whole} AND fit = {}", literal(fit));
    let filter = queries.filter(&[&of_fit]);
    format!(
        "FROM {table}\n{filter}  AND concat(date, basket) IN (SELECT concat(date, basket) FROM fits {} AND status = 'converged'){}\n  AND parameter = '{parameter}'",
        filter.trim_end(),
        queries.and_usable()
    )
}

/// The query for the daily `value`s in `source` by `keys`, and the `test` of each list of them.
fn means(
    queries: &Queries<'_>,
    keys: &str,
    source: &str,
    test: fn(&[f64], Errors) -> MeanTest,
) -> Result<(String, BTreeMap<Quantity, MeanTest>)> {
    let (sql, batch) = queries.run(format!(
        "SELECT {keys}, array_agg(value ORDER BY date) AS days\nFROM {source}\nWHERE value IS NOT NULL GROUP BY {keys}"
    ))?;
    let days = Quantity::read_days(&batch)?.into_iter();
    Ok((sql, days.map(|(of, days)| (of, test(&days, Errors::Independent))).collect()))
}

fn of_basket(queries: &Queries<'_>, mut rows: Vec<Tested>) -> Vec<Tested> {
    rows.retain(|row| row.of.basket == queries.basket);
    rows
}

/// The symbols, in order within each security, by the `parameter` that `table` ranks them by.
pub fn ranking(queries: &Queries<'_>, fit: &str, table: &str, parameter: &str) -> Result<Tests> {
    if queries.from_summaries {
        return stored(queries, table, fit, "\nORDER BY rank");
    }
    let security = if parameter == "relative_speed" { "row_symbol" } else { "''" };
    let [symbol, lead] = queries.lead_columns(fit);
    let source = format!(
        "(SELECT date, basket, fit, {security} AS security, {symbol} AS symbol, avg({lead}) AS value\n{}\nGROUP BY 1, 2, 3, 4, 5)",
        daily(queries, "parameters", fit, parameter)
    );
    let keys = "basket, fit, security, symbol";
    let (sql, tests) = means(queries, keys, &source, MeanTest::winsorised)?;
    Ok((sql, of_basket(queries, Tested::jointly(tests, true))))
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
            "(SELECT date, {keys}, {value} AS value {})",
            daily(queries, table, fit, "lead_lag")
        )
    };
    let estimates = source("parameters", "estimate");
    let (sql, mut tests) = means(queries, keys, &estimates, MeanTest::plain)?;
    let (_, errors) = means(queries, keys, &source("biases", "error"), MeanTest::plain)?;
    let moments = queries.sql.query(&Moments::query(&["basket", "fit"], &estimates))?;
    bias::allow_for_ridge(&mut tests, &Moments::by_element(&moments)?.into_iter().collect());
    // The report has no pipeline file, so the summary tells it whether the fit's tests are withheld.
    let is_withheld = |row: &Tested| row.test.std_error > 0.0 && row.test.p_value.is_nan();
    let is_shrunk = all_days.1.iter().any(is_withheld);
    bias::withhold(&mut tests, |_| is_shrunk);
    bias::allow_for_copies(&mut tests, &errors);
    Ok((sql, of_basket(queries, Tested::jointly(tests, false))))
}
