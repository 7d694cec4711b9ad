//! Portfolios, and a thin market's valuations.

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::models::model::Topic;
use leadlag_core::time::zone::day_number;
use leadlag_warehouse::records::{record, values};
use leadlag_warehouse::sql::literal;

use super::charts::{self, Axes, Line};
use super::page::Section;
use super::queries::{Queries, any_of};

/// The most stocks whose valuations are drawn.
const MOST_VALUED: usize = 6;

/// Adds a heat map of a query's `symbol_a`, `symbol_b` and `column`, unless it has no rows.
pub fn add_map(
    section: &mut Section,
    queries: &Queries<'_>,
    [title, note, unit]: [&str; 3],
    query: String,
    column: &str,
) -> Result<()> {
    let (sql, batch) = queries.run(query)?;
    record! { struct Pair<'a> { symbol_a: &'a str, symbol_b: &'a str } }
    let squares: Vec<_> = Pair::read(&batch)?
        .zip(values(&batch, column)?)
        .map(|(pair, value)| (pair.symbol_a, pair.symbol_b, value, ""))
        .collect();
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
    // DataFusion cannot plan this under NOT IN if the join is written with USING.
    let stale = format!(
        "SELECT p.date FROM portfolios p JOIN days_left_out d ON d.date = p.date AND d.basket = p.basket AND d.fit = p.fit WHERE p.basket = {}",
        literal(queries.basket)
    );
    let current =
        if queries.leaves_out { format!("\n  AND date NOT IN ({stale})") } else { String::new() };
    let filter = queries.filter(&[&queries.of_basket()]);
    let filter = filter.trim_end();
    let query = format!(
        "SELECT fit, count(*) AS days, avg(realized_variance) AS mean_realized_variance,\n  count(*) FILTER (WHERE mcs_p_value >= 0.1) AS days_in_confidence_set, avg(mcs_p_value) AS mean_p_value\n\
        FROM portfolios\n{filter}\n  AND date NOT IN (SELECT date FROM portfolios {filter} AND realized_variance IS NULL){current}\nGROUP BY fit ORDER BY mean_realized_variance"
    );
    section.table("Minimum-variance portfolios", "Each is built from the previous day's fit. Variances are squared log returns a day; lower is better.", queries.run(query)?);
    Ok(())
}

pub fn add_thin_market(section: &mut Section, queries: &Queries<'_>) -> Result<()> {
    let Some(fit) = queries.fits_of(Topic::Valuation).next() else { return Ok(()) };
    let note = "The darker a pair, the more precisely its correlation is estimated. Below 2, its standard error is above 0.1.";
    let query = format!(
        "SELECT row_symbol AS symbol_a, column_symbol AS symbol_b, log10(1 + estimate) AS information\nFROM parameters\nWHERE {} AND parameter = 'correlation_information'",
        queries.of_fit(fit)
    );
    add_map(
        section,
        queries,
        ["Information on each pair", note, "log₁₀ (1 + information)"],
        query,
        "information",
    )?;

    let filter = queries.filter(&[&queries.of_fit(fit)]);
    let filter = filter.trim_end();
    let (sql, latest) = queries.run(format!(
        "SELECT symbol, date, value, std_error, seconds_since_trade / 86400 AS days_since_trade\nFROM valuations\n\
        {filter} AND date = (SELECT max(date) FROM valuations {filter})\nORDER BY days_since_trade DESC, symbol"
    ))?;
    let stalest: Vec<&str> = values(&latest, "symbol")?.into_iter().take(MOST_VALUED).collect();
    if stalest.is_empty() {
        return Ok(());
    }
    let (query, paths) = queries.run(format!("SELECT symbol, date, value, std_error\nFROM valuations\n{filter} AND symbol IN {}\nORDER BY date", any_of(stalest.iter().copied())))?;
    let figure = section.figure("Valuations", "The value at each close, with its 95% band, for the stocks that have gone longest without a trade.", query);
    record! { struct Valuation<'a> { symbol: &'a str, date: NaiveDate, value: f64, std_error: f64 } }
    let point = |row: Valuation<'_>| {
        let margin = 1.96 * row.std_error / row.value;
        let band = [-margin, margin].map(|margin| row.value * margin.exp());
        [f64::from(day_number(row.date)), row.value, band[0], band[1]]
    };
    for symbol in stalest {
        let points =
            Valuation::read(&paths)?.filter(|row| row.symbol == symbol).map(point).collect();
        let line = Line { name: symbol.to_owned(), style: 0, points };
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
