//! A basket's figures on who leads: the verdicts first, and then what each model found.

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::models::model::Topic;
use leadlag_core::time::zone::day_number;
use leadlag_warehouse::records::record;

use super::across_days::{self, Leads};
use super::charts::{self, Axes, Line};
use super::page::Section;
use super::queries::{Queries, any_of};
use super::{correlograms, network, rankings, verdicts};
use crate::summary::ranking::ends;

const MOST_ROWS: usize = 42;

pub fn add(
    section: &mut Section,
    queries: &Queries<'_>,
    leads: &Leads,
    most_pairs: usize,
) -> Result<()> {
    verdicts::add(section, leads)?;
    verdicts::add_curves(section, leads)?;
    verdicts::add_agreement(section, leads);
    network::add(section, queries, leads)?;
    if queries.from_summaries {
        add_scores(section, queries)?;
        add_events(section, queries)?;
    }
    let symbols = leads.symbols();
    if let Some(fit) = queries.lead_fits().find(|fit| leads.has_delays(fit)) {
        add_history(section, queries, fit, &symbols)?;
    }
    rankings::add(section, queries, leads);
    add_lead_lag(section, queries)?;
    correlograms::add(section, queries, symbols, most_pairs)
}

/// Adds a sentence and a table on what the leads are worth the next day.
fn add_scores(section: &mut Section, queries: &Queries<'_>) -> Result<()> {
    let Some(fit) = queries.fits_of(Topic::Horizons).next() else { return Ok(()) };
    let (sql, batch) = queries.run(format!(
        "SELECT coalesce(symbol, '(mean)') AS predicted, benchmark, days, 100 * mean AS percent_saved, stars\nFROM lead_scores\nWHERE {} AND period = 'all'\nORDER BY symbol IS NOT NULL, max(mean) OVER (PARTITION BY symbol) DESC, symbol, benchmark LIMIT {MOST_ROWS}",
        queries.of_fit(fit)
    ))?;
    record! { struct Score<'a> { percent_saved: f64, stars: &'a str } }
    let change = |Score { percent_saved, stars }: Score<'_>| {
        let direction = if percent_saved > 0.0 { "less" } else { "more" };
        let doubt = if stars.is_empty() { " (within chance)" } else { "" };
        format!("{:.2}% {direction}{doubt}", percent_saved.abs())
    };
    if let [no_lead, own_lags] = &Vec::from_iter(Score::read(&batch)?.take(2).map(change))[..] {
        section.verdicts.push(format!(
            "With the day before's fit, the squared error in the next return is {no_lead} than with no lead, and {own_lags} than with own lags alone."
        ));
    }
    let note = "Each symbol's next return is predicted from the others' earlier returns, with the coefficients of the day before. This is the share of the squared error that they save, before any cost of trading.";
    section.table(&format!("What a lead is worth the next day ({fit})"), note, (sql, batch));
    Ok(())
}

fn add_events(section: &mut Section, queries: &Queries<'_>) -> Result<()> {
    section.table(
        "Events against other days",
        &format!("Each symbol's seconds ahead on an event's days and on days without any. The clearest differences first, and at most {MOST_ROWS}."),
        queries.run(format!(
            "SELECT event, fit, symbol, days, on_event, on_other_days, q_value, stars\nFROM event_comparisons\nWHERE {}\nORDER BY q_value NULLS LAST, 1, 2, 3 LIMIT {MOST_ROWS}",
            queries.of_basket()
        ))?,
    );
    Ok(())
}

fn add_lead_lag(section: &mut Section, queries: &Queries<'_>) -> Result<()> {
    let Some(fit) = queries.fits_of(Topic::LeadLag).find(|fit| queries.has_one_step(fit)) else {
        return Ok(());
    };
    let (sql, elements) = across_days::lead_lag(queries, fit)?;
    let squares: Vec<_> = elements
        .iter()
        .map(|row| (row.of.row_symbol(), row.of.symbol(), row.test.mean, row.test.stars))
        .collect();
    if !squares.is_empty() {
        let note = "The mean over days of how much of the column's last return shows in the row's next. One to four stars mark q up to 0.05, 0.01, 0.001 and 0.0001, after allowing for the estimator's bias; a large map has one star for any.";
        let svg =
            charts::heat_map(&squares, ["follower", "leader", "share of the leader's return"])?;
        section.figure(format!("Mean lead-lag matrix F ({fit})"), note, sql).add_chart(
            "",
            svg,
            &[],
        );
    }
    Ok(())
}

fn add_history(
    section: &mut Section,
    queries: &Queries<'_>,
    fit: &str,
    ranked: &[String],
) -> Result<()> {
    if queries.days < 2 || ranked.is_empty() {
        return Ok(());
    }
    let symbols: Vec<&str> = ends(ranked.iter().map(String::as_str).collect(), 6);
    let unit = ["day", "week", "month", "quarter"]
        [[20, 150, 800].iter().filter(|days| queries.days > **days).count()];
    let [symbol, lead] = queries.lead_columns(fit);
    let (sql, batch) = queries.run(format!(
        "SELECT {symbol} AS symbol, CAST(date_trunc('{unit}', date) AS DATE) AS start, avg({lead}) AS mean\n{}\n  AND parameter = 'delay_seconds' AND {symbol} IN {}\nGROUP BY symbol, start ORDER BY start",
        queries.converged("parameters", fit),
        any_of(symbols.iter().copied())
    ))?;
    record! { struct Lead<'a> { symbol: &'a str, start: NaiveDate, mean: f64 } }
    let leads = Lead::read(&batch)?;
    let line = |(style, symbol): (usize, &&str)| {
        let points = leads.clone().filter(|lead| lead.symbol == *symbol);
        let point =
            |lead: Lead<'_>| [f64::from(day_number(lead.start)), lead.mean, f64::NAN, f64::NAN];
        Line { name: (*symbol).to_owned(), style, points: points.map(point).collect() }
    };
    let lines: Vec<Line> = symbols.iter().enumerate().map(line).collect();
    let svg =
        charts::lines(&lines, Axes { x: "date", y: "seconds ahead", wide: true, sides: None })?;
    let note = format!(
        "The mean for each {unit}{}.",
        if symbols.len() < ranked.len() { ", for the first and the last three" } else { "" }
    );
    section.figure(format!("Leadership over time ({fit})"), note, sql).add_chart("", svg, &lines);
    Ok(())
}
