//! The day that `--day` names, beside the mean of the report's days.

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::models::model::Topic;
use leadlag_core::text::listed;
use leadlag_warehouse::manifest::whole_basket;
use leadlag_warehouse::records::{record, values};
use leadlag_warehouse::sql::literal;

use super::markets::add_map;
use super::page::Section;
use super::queries::Queries;

/// A basket's section on the day. It says so where the day has no estimates, or flagged ones.
pub fn section(queries: &Queries<'_>, day: NaiveDate) -> Result<Section> {
    let basket = queries.basket;
    let mut section = Section::new(format!("Basket {basket} on {day}"));
    let (sql, fits) = queries.run(format!(
        "SELECT fit, status, message\nFROM fits\nWHERE {} AND date = '{day}'\nORDER BY fit",
        queries.of_basket()
    ))?;
    record! { struct Status<'a> { fit: &'a str, status: &'a str } }
    let converged = Status::read(&fits)?.filter(|row| row.status == "converged");
    let converged: Vec<&str> = converged.map(|row| row.fit).collect();
    if fits.num_rows() == 0 {
        section.verdicts.push(format!("{day} cannot be shown: {basket} was not fitted that day."));
    } else if converged.is_empty() {
        section.verdicts.push(format!("{day} cannot be shown: no fit of {basket} converged."));
    }
    let flags = queries.sql.query(&format!(
        "SELECT DISTINCT flag FROM day_flags WHERE basket = {} AND date = '{day}' AND symbol IS NULL ORDER BY 1",
        literal(whole_basket(basket))
    ))?;
    if flags.num_rows() > 0 {
        section.verdicts.push(format!(
            "The day is flagged as {}, so its estimates are unreliable and the means leave them out.",
            listed(values::<&str>(&flags, "flag")?, 5)
        ));
    }
    let first_of = |topic| queries.fits_of(topic).find(|fit| converged.contains(fit));
    if let Some(fit) = queries.lead_fits().find(|fit| converged.contains(fit)) {
        add_leads(&mut section, queries, fit, day)?;
    }
    // The basket's own section shows a large matrix, by clusters and for this day.
    if let Some(fit) = first_of(Topic::Covariance).filter(|fit| queries.is_small(fit)) {
        add_covariances(&mut section, queries, fit, day)?;
    }
    let note = "The day's status in each fit. Only a fit that converged is shown.";
    section.table("Fits", note, (sql, fits.clone()));
    Ok(section)
}

/// A query for each symbol's `value` on the day, and its mean and standard deviation over all days.
fn beside_mean(
    queries: &Queries<'_>,
    [table, fit, condition]: [&str; 3],
    [symbol, value, name]: [&str; 3],
    day: NaiveDate,
) -> String {
    format!(
        "SELECT symbol, {name}, mean_of_days, standard_deviation\n\
        FROM (SELECT {symbol} AS symbol, avg({value}) AS {name} FROM {table}\n  \
        WHERE {} AND date = '{day}' AND {condition} GROUP BY 1) AS chosen\n\
        LEFT JOIN (SELECT name, avg(daily) AS mean_of_days, stddev(daily) AS standard_deviation\n  \
        FROM (SELECT date, {symbol} AS name, avg({value}) AS daily {} AND {condition} GROUP BY 1, 2)\n  \
        GROUP BY name) AS usual ON symbol = name\nORDER BY 2 DESC NULLS LAST, 1 LIMIT 50",
        queries.of_fit(fit),
        queries.converged(table, fit)
    )
}

fn add_leads(
    section: &mut Section,
    queries: &Queries<'_>,
    fit: &str,
    day: NaiveDate,
) -> Result<()> {
    let [symbol, lead] = queries.lead_columns(fit);
    let rows = ["parameters", fit, "parameter = 'delay_seconds'"];
    section.table(
        &format!("Seconds ahead ({fit})"),
        "Each symbol's seconds ahead of the others on this day, beside its mean and standard deviation over all days. One day's ranking is mostly chance. At most 50 are shown.",
        queries.run(beside_mean(queries, rows, [symbol, lead, "seconds_ahead"], day))?,
    );
    Ok(())
}

fn add_covariances(
    section: &mut Section,
    queries: &Queries<'_>,
    fit: &str,
    day: NaiveDate,
) -> Result<()> {
    let rows = ["covariances", fit, "symbol_a = symbol_b AND covariance > 0"];
    let volatility = ["symbol_a", "100 * sqrt(covariance)", "volatility_percent"];
    section.table(
        &format!("Volatilities ({fit})"),
        "The standard deviation of each log return over the window on this day, beside its mean and standard deviation over all days.",
        queries.run(beside_mean(queries, rows, volatility, day))?,
    );
    let query = format!(
        "SELECT symbol_a, symbol_b, correlation\nFROM covariances\nWHERE {} AND date = '{day}'",
        queries.of_fit(fit)
    );
    let words = [&format!("Correlations ({fit})"), "The day's correlation matrix.", "correlation"];
    add_map(section, queries, words, query, "correlation")
}
