//! Who leads: the rankings, the mean F and leadership over time.

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::models::model::Topic;
use leadlag_core::time::zone::day_number;
use leadlag_warehouse::records::record;

use super::charts::{self, Axes, Line};
use super::page::Section;
use super::queries::{Queries, any_of};
use super::rankings::Ranking;
use super::{across_days, correlograms};
use crate::summary::ranking::ends;

/// Adds a basket's figures on who leads, and returns its rankings.
pub fn add(
    section: &mut Section,
    queries: &Queries<'_>,
    most_pairs: usize,
) -> Result<Vec<Ranking>> {
    let mut rankings: Vec<Ranking> = Vec::new();
    for (topic, parameter) in [(Topic::NetLead, "net_lead"), (Topic::VenueSpeed, "relative_speed")]
    {
        let read = |fit| {
            Ranking::read(queries, fit, parameter)
                .map(|ranking| ranking.map(|ranking| (fit, ranking)))
                .transpose()
        };
        let Some((fit, ranking)) = queries.fits_of(topic).find_map(read).transpose()? else {
            continue;
        };
        ranking.add_to(section)?;
        if rankings.is_empty() {
            add_lead_lag(section, queries)?;
            add_history(section, queries, (fit, parameter), &ranking.symbols())?;
        }
        rankings.push(ranking);
    }
    correlograms::add(
        section,
        queries,
        rankings.first().map(Ranking::symbols).unwrap_or_default(),
        most_pairs,
    )?;
    Ok(rankings)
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
    (fit, parameter): (&str, &str),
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
        "SELECT {symbol} AS symbol, CAST(date_trunc('{unit}', date) AS DATE) AS start, avg({lead}) AS mean\n{}\n  AND parameter = '{parameter}' AND {symbol} IN {}\nGROUP BY symbol, start ORDER BY start",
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
    let svg = charts::lines(
        &lines,
        Axes {
            x: "date",
            y: &format!("{} (no unit)", parameter.replace('_', " ")),
            wide: true,
            sides: None,
        },
    )?;
    let note = format!(
        "The mean for each {unit}{}. Above zero, the symbol leads.",
        if symbols.len() < ranked.len() { ", for the first and the last three" } else { "" }
    );
    section.figure("Leadership over time", note, sql).add_chart("", svg, &lines);
    Ok(())
}
