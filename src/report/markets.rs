//! Portfolios, and a thin market's valuations.

use super::charts::{self, Axes, Line};
use super::page::Section;
use super::queries::{Queries, any_of};
use crate::error::Result;
use crate::trades::zone::day_number;
use crate::warehouse::rows::{Cell, Row, rows_of};
use crate::warehouse::sql::literal;

/// Stocks whose valuations are drawn.
const MOST_VALUED: usize = 6;

/// A heat map of a query's three columns, unless it has no rows.
pub fn add_map(
    section: &mut Section,
    queries: &Queries<'_>,
    [title, note, unit]: [&str; 3],
    query: String,
) -> Result<()> {
    let (sql, batch) = queries.run(query)?;
    let squares: Vec<_> =
        rows_of(&batch).map(|row| (row.text(0), row.text(1), row.number(2), "")).collect();
    if !squares.is_empty() {
        section.figure(title, note, sql).add_chart(
            "",
            charts::heat_map(&squares, ["symbol", "symbol", unit])?,
            &[],
        );
    }
    Ok(())
}

pub fn add_portfolios(section: &mut Section, queries: &Queries<'_>) -> Result<()> {
    let own = queries.filter(&[&format!("basket = {}", literal(queries.basket))]);
    let own = own.trim_end();
    let query = format!(
        "SELECT fit, count(*) AS days, avg(realized_variance) AS mean_realized_variance,\n  count(*) FILTER (WHERE mcs_p_value >= 0.1) AS days_in_confidence_set, avg(mcs_p_value) AS mean_p_value\n\
        FROM portfolios\n{own}\n  AND date NOT IN (SELECT date FROM portfolios {own} AND realized_variance IS NULL)\nGROUP BY fit ORDER BY mean_realized_variance"
    );
    section.table("Minimum-variance portfolios", "Each is built on the day before's fit. Variances are squared log returns a day; lower is better.", queries.run(query)?);
    Ok(())
}

pub fn add_thin_market(section: &mut Section, queries: &Queries<'_>) -> Result<()> {
    let Some(fit) = queries.fits_of(&["thin_trading"]).next() else { return Ok(()) };
    let note = "The darker a pair, the better the data tell its correlation. Below 2, its standard error is above 0.1.";
    let query = format!(
        "SELECT row_symbol, column_symbol, log10(1 + estimate) AS information\nFROM parameters\nWHERE {} AND parameter = 'correlation_information'",
        queries.of_fit(fit)
    );
    add_map(
        section,
        queries,
        ["Information on each pair", note, "log₁₀ (1 + information)"],
        query,
    )?;

    let own = queries.filter(&[&queries.of_fit(fit)]);
    let own = own.trim_end();
    let (sql, latest) = queries.run(format!(
        "SELECT symbol, date, value, std_error, seconds_since_trade / 86400 AS days_since_trade\nFROM valuations\n\
        {own} AND date = (SELECT max(date) FROM valuations {own})\nORDER BY days_since_trade DESC, symbol"
    ))?;
    let stalest: Vec<&str> = rows_of(&latest).take(MOST_VALUED).map(|row| row.text(0)).collect();
    if stalest.is_empty() {
        return Ok(());
    }
    let (query, paths) = queries.run(format!("SELECT symbol, date, value, std_error\nFROM valuations\n{own} AND symbol IN {}\nORDER BY date", any_of(stalest.iter().copied())))?;
    let figure = section.figure("Valuations", "The value at each close, with its 95% band, for the stocks that have gone longest without a trade.", query);
    for symbol in stalest {
        let point =
            |row: Row<'_>| match (row.cell(1), row.number(2), 1.96 * row.number(3) / row.number(2))
            {
                (Cell::Date(date), value, margin) if row.text(0) == symbol => Some([
                    f64::from(day_number(date)),
                    value,
                    value * (-margin).exp(),
                    value * margin.exp(),
                ]),
                _ => None,
            };
        let line = Line {
            name: symbol.to_owned(),
            style: 0,
            points: rows_of(&paths).filter_map(point).collect(),
        };
        figure.add_chart(
            symbol,
            charts::lines(&[line], Axes { x: "date", y: "price", wide: false, sides: None })?,
            &[],
        );
    }
    section.table(
        "Values at the last close",
        "Prices, in the currency of the trades.",
        (sql, latest),
    );
    Ok(())
}
