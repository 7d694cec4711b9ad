//! The risk view: correlations, volatilities over time, and each fit against the signature plot.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::models::model::Topic;
use leadlag_core::time::zone::day_number;
use leadlag_warehouse::records::{record, values};

use super::charts::{self, Axes, Line, STYLES};
use super::clusters;
use super::markets::add_map;
use super::page::Section;
use super::queries::{Listed, MOST_MAPPED, Queries, any_of};
use super::scope::ReportScope;

/// Each chart's column in the queries, its caption and its unit.
const SIGNATURE_CHARTS: [(&str, &str, &str); 3] = [
    ("correlation", "Mean correlation", "correlation"),
    ("volatility_percent", "Volatility of a symbol", "% over the window"),
    ("portfolio_percent", "Volatility of the equal-weight portfolio", "% over the window"),
];

pub fn add(section: &mut Section, queries: &Queries<'_>) -> Result<()> {
    let Some(fit) = queries.fits_of(Topic::Covariance).next() else { return Ok(()) };
    let matrices: Vec<&str> = queries.fits_of(Topic::Covariance).collect();
    let is_large =
        |listed: &Listed<'_>| listed.symbols > MOST_MAPPED && matrices.contains(&listed.fit);
    if queries.fits.iter().any(is_large) {
        add_one_day(section, queries, fit)?;
    } else {
        add_correlations(section, queries, fit)?;
        add_volatilities(section, queries, fit)?;
        add_signature(section, queries)?;
    }
    add_diagnostics(section, queries)
}

/// Shows one day of a large basket, since its matrices of all days would take too long to read.
fn add_one_day(section: &mut Section, queries: &Queries<'_>, fit: &str) -> Result<()> {
    let dates = queries.sql.query(&format!("SELECT date {}", queries.converged("fits", fit)))?;
    let dates: Vec<NaiveDate> = values(&dates, "date")?;
    let wanted = queries.scope.day.filter(|day| dates.contains(day));
    let Some(day) = wanted.or(dates.into_iter().max()) else { return Ok(()) };
    let scope = ReportScope { from: Some(day), to: Some(day), ..queries.scope.clone() };
    let queries = &Queries { scope: &scope, days: 1, from_summaries: false, ..*queries };
    let any_row = format!("SELECT date {} LIMIT 1", queries.converged("covariances", fit));
    if queries.sql.query(&any_row)?.num_rows() == 0 {
        // The table is skipped, or the matrix is in factor form.
        return Ok(());
    }
    let before = section.figures.len();
    match queries.fits.iter().any(|listed| listed.fit == fit && listed.symbols > MOST_MAPPED) {
        true => clusters::add(section, queries, fit)?,
        false => add_correlations(section, queries, fit)?,
    }
    add_volatilities(section, queries, fit)?;
    add_signature(section, queries)?;
    for figure in &mut section.figures[before..] {
        figure.note += &format!(" On {day}; --day takes another.");
    }
    Ok(())
}

fn add_correlations(section: &mut Section, queries: &Queries<'_>, fit: &str) -> Result<()> {
    let query = format!(
        "SELECT symbol_a, symbol_b, avg(correlation) AS correlation\n{}\nGROUP BY symbol_a, symbol_b",
        queries.converged("covariances", fit)
    );
    let title = format!("Correlations ({fit})");
    let words = [&title, "The mean of the fits' correlations.", "correlation"];
    add_map(section, queries, words, query, "correlation")
}

fn point(x: f64, y: f64) -> [f64; 4] {
    [x, y, f64::NAN, f64::NAN]
}

/// Adds a chart of each symbol's volatility, or a table if there is one day.
fn add_volatilities(section: &mut Section, queries: &Queries<'_>, fit: &str) -> Result<()> {
    const MOST_SYMBOLS: usize = 12;
    let source = format!("{} AND symbol_a = symbol_b", queries.converged("covariances", fit));
    let (ranking, most_volatile) = queries.run(format!(
        "SELECT symbol_a AS symbol, 100 * sqrt(avg(covariance)) AS volatility_percent\n{source} AND covariance > 0\nGROUP BY symbol_a ORDER BY 2 DESC, 1 LIMIT {MOST_SYMBOLS}"
    ))?;
    let title = format!("Volatilities ({fit})");
    let note = format!(
        "The standard deviation of the log return over the window, for the {MOST_SYMBOLS} most volatile symbols at most."
    );
    let symbols: Vec<&str> = values(&most_volatile, "symbol")?;
    if symbols.is_empty() {
        return Ok(());
    }
    let (sql, daily) = queries.run(format!(
        "SELECT symbol_a AS symbol, date, 100 * sqrt(covariance) AS volatility_percent\n{source} AND covariance > 0\n  AND symbol_a IN {}\nORDER BY date",
        any_of(symbols.iter().copied())
    ))?;
    let mut paths = BTreeMap::<&str, Vec<[f64; 4]>>::new();
    record! { struct Volatility<'a> { symbol: &'a str, date: NaiveDate, volatility_percent: f64 } }
    for row in Volatility::read(&daily)? {
        let day = f64::from(day_number(row.date));
        paths.entry(row.symbol).or_default().push(point(day, row.volatility_percent));
    }
    if paths.values().all(|points| points.len() == 1) {
        section.table(&title, &note, (ranking, most_volatile));
        return Ok(());
    }
    let figure = section.figure(title, note, sql);
    for (symbol, points) in paths {
        let line = Line { name: symbol.to_owned(), style: 0, points };
        let axes = Axes { x: "date", y: "% over the window", wide: false, sides: None };
        figure.add_chart(symbol, charts::lines(&[line], axes)?, &[]);
    }
    Ok(())
}

fn add_signature(section: &mut Section, queries: &Queries<'_>) -> Result<()> {
    let Some(realized) = queries.fits_of(Topic::Signature).next() else { return Ok(()) };
    let means = "avg(mean_correlation) AS correlation, 100 * sqrt(avg(mean_variance)) AS volatility_percent,\n  100 * sqrt(avg(portfolio_variance)) AS portfolio_percent";
    let (of_curves, curves) = queries.run(format!(
        "SELECT horizon_seconds, {means}\n{}\nGROUP BY horizon_seconds ORDER BY horizon_seconds",
        queries.converged("signatures", realized)
    ))?;
    let horizons: Vec<f64> = values(&curves, "horizon_seconds")?;
    let [shortest, .., longest] = horizons[..] else { return Ok(()) };
    let fits: Vec<&str> = queries
        .fits_of(Topic::Covariance)
        .filter(|fit| *fit != realized)
        .take(STYLES - 1)
        .collect();
    let (of_levels, levels) = queries.run(format!(
        "SELECT fit, {means}\nFROM (SELECT fit, avg(CASE WHEN symbol_a <> symbol_b THEN correlation END) AS mean_correlation,\n  \
        avg(CASE WHEN symbol_a = symbol_b THEN covariance END) AS mean_variance, avg(covariance) AS portfolio_variance\n  \
        FROM {}\n  GROUP BY fit, date)\nGROUP BY fit",
        converged_in_basket(queries, "covariances")
    ))?;
    let note = "The curve is the realized value from returns of each length, and a flat line is one fit's. \
        Short returns are biased by noise and slow news, so a sound fit lies where the curve levels off.";
    let sql = format!("{of_curves};\n\n{of_levels}");
    let figure = section.figure("Signature plot", note, sql);
    let fitted: Vec<&str> = values(&levels, "fit")?;
    for (column, caption, unit) in SIGNATURE_CHARTS {
        let curve = horizons.iter().zip(values(&curves, column)?);
        let points: Vec<_> = curve.map(|(horizon, value)| point(*horizon, value)).collect();
        let levels: BTreeMap<_, f64> = fitted.iter().zip(values(&levels, column)?).collect();
        if points.iter().all(|point| point[1].is_nan()) {
            continue;
        }
        let mut lines =
            vec![Line { name: format!("{realized}, by horizon"), style: STYLES - 1, points }];
        lines.extend(fits.iter().enumerate().filter_map(|(style, fit)| {
            let level = *levels.get(fit)?;
            let points = vec![point(shortest, level), point(longest, level)];
            Some(Line { name: (*fit).to_owned(), style, points })
        }));
        figure.add_chart(caption, charts::by_horizon(&lines, unit)?, &lines);
    }
    Ok(())
}

/// `table` and the WHERE for its rows of the basket's converged fits.
fn converged_in_basket(queries: &Queries<'_>, table: &str) -> String {
    let basket = queries.of_basket();
    let converged =
        queries.filter(&[&basket, &format!("status = 'converged'{}", queries.and_usable())]);
    format!(
        "{table}\n  JOIN (SELECT date AS day, fit AS name FROM fits {}) AS converged ON date = day AND fit = name\n  {}",
        converged.trim_end(),
        queries.filter(&[&basket]).trim_end()
    )
}

fn add_diagnostics(section: &mut Section, queries: &Queries<'_>) -> Result<()> {
    let of = |diagnostic: &str| format!("CASE WHEN diagnostic = '{diagnostic}' THEN value END");
    let query = format!(
        "SELECT fit, count(DISTINCT date) AS days, avg({}) AS correlation_gap,\n  median({}) AS portfolio_ratio,\n  min({}) AS smallest_eigenvalue\n\
        FROM {}\n  AND diagnostic IN ('correlation_gap', 'portfolio_ratio', 'smallest_eigenvalue')\nGROUP BY fit ORDER BY fit",
        of("correlation_gap"),
        of("portfolio_ratio"),
        of("smallest_eigenvalue"),
        converged_in_basket(queries, "diagnostics")
    );
    let note = "Each fit's mean correlation less the realized one (the mean over days), its equal-weight portfolio's \
        variance over the realized one (the median), and its worst day's smallest eigenvalue. A sound fit is near 0, near 1, and well above 0.";
    section.table("Against 15-minute returns", note, queries.run(query)?);
    Ok(())
}
