//! Who leads: the mean F, leadership over time and the correlograms.

use std::collections::BTreeMap;

use arrow::array::RecordBatch;
use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::models::estimates::pairs;
use leadlag_core::models::model::Topic;
use leadlag_core::time::zone::day_number;
use leadlag_warehouse::records::{record, values};

use super::across_days;
use super::charts::{self, Axes, Line, STYLES};
use super::page::Section;
use super::queries::{Mean, Queries, any_of};
use super::rankings::Ranking;
use crate::summary::ranking::ends;

/// The most lags drawn on each side of a correlogram.
const MOST_LAGS: usize = 30;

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
    add_correlograms(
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
        let note = "How much of the column's last return shows in the row's next. One to four stars mark q up to 0.05, 0.01, 0.001 and 0.0001, after allowing for the estimator's bias; a large map has one star for any.";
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

fn add_correlograms(
    section: &mut Section,
    queries: &Queries<'_>,
    mut symbols: Vec<String>,
    most_pairs: usize,
) -> Result<()> {
    let fits: Vec<&str> = queries
        .fits_of(Topic::Correlogram)
        .filter(|fit| queries.has_one_step(fit))
        .take(STYLES)
        .collect();
    if let (true, Some(fit)) = (symbols.is_empty(), fits.first()) {
        let query = format!(
            "SELECT DISTINCT symbol_a {} ORDER BY 1",
            queries.converged("covariances", fit)
        );
        let batch = queries.sql.query(&query)?;
        symbols = values(&batch, "symbol_a")?.into_iter().map(str::to_owned).collect();
    }
    // As many symbols, from both ends of the ranking, as give no more than `most_pairs`.
    let all = symbols.len();
    let count = (2..).take_while(|count| count * (count - 1) / 2 <= most_pairs).last().unwrap_or(2);
    let symbols = ends(symbols, count);
    if symbols.len() < 2 || fits.is_empty() {
        return Ok(());
    }
    let among = any_of(symbols.iter().map(String::as_str));
    let condition = format!("leader IN {among} AND follower IN {among}");
    let query = |fit: &&str| {
        queries.run(queries.means(
            ["correlogram_tests", "correlograms", "correlation"],
            fit,
            "leader, follower, lag_seconds",
            &condition,
        ))
    };
    let results: Vec<_> = fits.iter().map(query).collect::<Result<_>>()?;

    let limit = if all > count {
        format!(" Of {all} symbols, these are the {count} at the ends of the ranking.")
    } else {
        String::new()
    };
    let note = format!(
        "The correlation of one symbol's return with the other's earlier or later one: means across days, with 95% bands.{limit}"
    );
    // A correlation between returns depends on their length, so each step has its own axis.
    let mut by_step: BTreeMap<u64, Vec<usize>> = BTreeMap::new();
    for (index, (_, batch)) in
        results.iter().enumerate().filter(|(_, result)| result.1.num_rows() > 0)
    {
        let lags = values::<f64>(batch, "lag_seconds")?.into_iter().filter(|lag| *lag > 0.0);
        by_step.entry(lags.map(f64::to_bits).min().unwrap_or(0)).or_default().push(index);
    }
    for (step, indices) in &by_step {
        let title = match by_step.len() {
            1 => "Correlograms".to_owned(),
            _ => format!("Correlograms at a step of {} s", f64::from_bits(*step)),
        };
        let sql = indices
            .iter()
            .map(|index| results[*index].0.as_str())
            .collect::<Vec<_>>()
            .join(";\n\n");
        let figure = section.figure(title, &note, sql);
        for (first, second) in
            pairs(symbols.len()).map(|(a, b)| (symbols[a].as_str(), symbols[b].as_str()))
        {
            let mut lines = Vec::new();
            for &style in indices {
                let points = correlogram(&results[style].1, first, second)?;
                lines.extend((!points.is_empty()).then(|| Line {
                    name: fits[style].to_owned(),
                    style,
                    points,
                }));
            }
            let axes = Axes {
                x: "lag (seconds)",
                y: "correlation",
                wide: false,
                sides: Some([second, first]),
            };
            figure.add_chart(format!("{first} and {second}"), charts::lines(&lines, axes)?, &lines);
        }
    }
    Ok(())
}

/// One pair's points, with `first` leading at the positive lags.
fn correlogram(means: &RecordBatch, first: &str, second: &str) -> Result<Vec<[f64; 4]>> {
    record! { struct Lag<'a> { leader: &'a str, follower: &'a str, lag_seconds: f64 } }
    let signed = |(lag, mean): (Lag<'_>, Mean)| match (lag.leader, lag.follower) {
        pair if pair == (first, second) => Some((lag.lag_seconds, mean)),
        pair if pair == (second, first) && lag.lag_seconds > 0.0 => Some((-lag.lag_seconds, mean)),
        _ => None,
    };
    let mut lags: Vec<_> = Lag::read(means)?.zip(Mean::read(means)?).filter_map(signed).collect();
    lags.sort_by(|(early, _), (late, _)| early.total_cmp(late));
    let stride = (lags.len() / 2).div_ceil(MOST_LAGS).max(1);
    let shown = lags.iter().skip(lags.len() / 2 % stride).step_by(stride);
    Ok(shown.map(|(lag, mean)| mean.point(*lag)).collect())
}
