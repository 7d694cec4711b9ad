//! The verdicts on who leads, and the evidence for them: the curves over the horizons and each fit's delays.

use leadlag_core::error::Result;
use leadlag_warehouse::tables::MeanColumns;

use super::across_days::Leads;
use super::charts::{self, Line};
use super::page::Section;
use super::table::Column;
use crate::summary::leads::{LAGS, LEADS, Verdict, established, headline};
use crate::summary::mean_test::LEVEL;
use crate::summary::ranking::ends;
use crate::summary::tested::Tested;

/// The most symbols in a chart, from both ends of a longer ranking.
pub const MOST_DRAWN: usize = 24;
/// A horizon whose interval is this many times the narrowest would flatten the rest of its curve.
const WIDEST_BAND: f64 = 20.0;
/// The most symbols in a table.
const MOST_LISTED: usize = 50;

/// At most `most` of the established symbols, from the two ends.
pub fn measured(verdicts: &[Verdict], most: usize) -> Vec<&Verdict> {
    ends(established(verdicts), most)
}

fn with_interval(row: &Verdict) -> [f64; 3] {
    [row.seconds_ahead, row.ci_low, row.ci_high]
}

/// Adds the sentences, the table of verdicts and its chart.
pub fn add(section: &mut Section, leads: &Leads) -> Result<()> {
    let (sql, verdicts) = &leads.verdicts;
    if verdicts.is_empty() {
        return Ok(());
    }
    section.verdicts.push(headline(verdicts));
    let listed = ends(verdicts.iter().collect(), MOST_LISTED);
    let rows = listed.iter().copied();
    let mut columns = vec![
        Column::text("symbol", rows.clone().map(|row| &row.symbol)),
        Column::text("verdict", rows.clone().map(|row| &row.verdict)),
    ];
    columns.extend(Column::with_interval("seconds ahead", rows.clone().map(with_interval)));
    columns.push(Column::text("reason", rows.map(|row| &row.reason)));
    let mut note = "A lead counts only if it is beyond chance, beyond what unequal trading or coarse clocks could produce, and not contradicted by another horizon or fit.".to_owned();
    if verdicts.len() > listed.len() {
        note += &format!(" Of {} symbols, these are the two ends.", verdicts.len());
    }
    section.figure("Verdicts", note, sql.clone()).set_columns(columns);

    let drawn =
        measured(verdicts, MOST_DRAWN).into_iter().map(|row| (&*row.symbol, with_interval(row)));
    if let drawn @ [_, _, ..] = &Vec::from_iter(drawn)[..] {
        let note = "When common news reaches each symbol, in seconds ahead of the others, with the verdicts' 95% intervals.";
        section.figure("Who leads whom", note, sql.clone()).add_chart(
            "",
            charts::timeline(drawn)?,
            &[],
        );
    }
    Ok(())
}

/// Adds a chart for each symbol, with a line for each fit that has curves.
pub fn add_curves(section: &mut Section, leads: &Leads) -> Result<()> {
    let (sql, curves) = &leads.curves;
    if curves.is_empty() {
        return Ok(());
    }
    let note = "How far each symbol is ahead of the others at each horizon, as a mean over the days with a 95% band. A curve that crosses zero is ahead in some moves and behind in others. Horizons that are far less certain than the rest are left out.";
    let figure = section.figure("Leads by horizon", note, sql.clone());
    for Verdict { symbol, .. } in measured(&leads.verdicts.1, MOST_DRAWN / 2) {
        let line = |(style, rows): (usize, &[Tested])| {
            let point = |row: &Tested| {
                [row.of.lag_seconds(), row.test.mean, row.test.ci_low, row.test.ci_high]
            };
            let own = rows.iter().filter(|row| row.of.symbol() == symbol);
            let width = |row: &Tested| row.test.ci_high - row.test.ci_low;
            let widest = WIDEST_BAND * own.clone().map(width).fold(f64::INFINITY, f64::min);
            let is_telling = |row: &&Tested| {
                widest.is_infinite() || width(row) <= widest || row.test.q_value <= LEVEL
            };
            let points = own.filter(is_telling).map(point).collect();
            Line { name: rows[0].of.fit.clone(), style, points }
        };
        let lines = (0..charts::STYLES).zip(by_fit(curves)).map(line);
        let lines = Vec::from_iter(lines.filter(|line| !line.points.is_empty()));
        if !lines.is_empty() {
            figure.add_chart(symbol, charts::by_horizon(&lines, "seconds ahead")?, &lines);
        }
    }
    Ok(())
}

fn by_fit(rows: &[Tested]) -> impl Iterator<Item = &[Tested]> + Clone {
    rows.chunk_by(|a, b| a.of.fit == b.of.fit)
}

/// Adds the table of every fit's delays, if there are several.
pub fn add_agreement(section: &mut Section, leads: &Leads) {
    let (sql, delays) = &leads.delays;
    let symbols = measured(&leads.verdicts.1, MOST_LISTED);
    if by_fit(delays).count() < 2 || symbols.is_empty() {
        return;
    }
    let test_of = |rows: &[Tested], symbol: &str| {
        rows.iter().find(|row| row.of.symbol() == symbol).map(|row| row.test)
    };
    let mut columns = vec![Column::text("symbol", symbols.iter().map(|row| &row.symbol))];
    for rows in by_fit(delays) {
        let (fit, tests) = (&rows[0].of.fit, symbols.iter().map(|row| test_of(rows, &row.symbol)));
        let means = tests.clone().map(|test| test.map_or(f64::NAN, |test| test.mean));
        columns.push(Column::numbers(fit, means, 2).named(format!("seconds_in_{fit}")));
        columns.push(
            Column::stars(tests.map(|test| test.map_or("", |test| test.stars)))
                .named(format!("stars_in_{fit}")),
        );
    }
    let agreement = |row: &&Verdict| {
        let tests = Vec::from_iter(by_fit(delays).filter_map(|rows| test_of(rows, &row.symbol)));
        let count = |side: f64| {
            tests.iter().filter(|test: &&MeanColumns<'_>| test.mean * side > 0.0).count()
        };
        format!("{} ahead, {} behind", count(1.0), count(-1.0))
    };
    columns.push(Column::text("all fits", symbols.iter().map(agreement)));
    let note = "Each symbol's seconds ahead in each fit, with the stars of that fit alone. A fit that is against a symbol measures from that symbol.";
    section.figure("Which fits agree", note, sql.clone()).set_columns(columns);
}

/// The table with which the report opens; `None` if no basket has verdicts.
pub fn overview(baskets: &[Leads]) -> Option<Section> {
    let judged = baskets.iter().map(|leads| &leads.verdicts).filter(|(_, rows)| !rows.is_empty());
    let with = |heading: &str, verdict: &str| {
        let symbols = |(_, rows): &(String, Vec<Verdict>)| {
            let symbols = rows.iter().filter(|row| row.verdict == verdict).map(|row| &row.symbol);
            Some(leadlag_core::text::listed(symbols, 5)).filter(|text| !text.is_empty())
        };
        Column::text(
            heading,
            judged.clone().map(|rows| symbols(rows).unwrap_or("none is clear".to_owned())),
        )
    };
    let columns = [
        Column::text("basket", judged.clone().map(|(_, rows)| &rows[0].basket)),
        Column::counts(
            "days",
            judged.clone().map(|(_, rows)| rows.iter().map(|row| row.days).fold(0, usize::max)),
        ),
        with("leaders", LEADS),
        with("followers", LAGS),
    ];
    let mut section = Section::new("All baskets");
    let note = "The symbols with a clear verdict in each basket. The query is the first basket's.";
    section.figure("Leaders", note, judged.clone().next()?.0.clone()).set_columns(columns);
    Some(section)
}
