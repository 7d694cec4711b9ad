//! Data quality: coverage, what cleaning dropped, and the fits that went wrong.

use super::page::Section;
use super::queries::{Queries, any_of};
use crate::error::Result;

const MOST_ROWS: usize = 100;

pub fn section(queries: &Queries<'_>) -> Result<Section> {
    let (dates, baskets) = (queries.dates(), &queries.scope.baskets);
    let (mut of_fits, mut of_symbols) = (dates.clone(), dates.clone());
    if !baskets.is_empty() {
        of_fits = format!("{dates} AND basket IN {}", any_of(baskets.iter().map(String::as_str)));
        of_symbols = format!(
            "{dates} AND symbol IN (SELECT symbol FROM diagnostics WHERE {of_fits} UNION SELECT symbol_a FROM covariances WHERE {of_fits})"
        );
    }
    let run = |query: String| {
        queries.run(query.replace("WHERE true AND ", "WHERE ").replace("WHERE true\n", ""))
    };
    let mut section = Section { title: "Data quality".to_owned(), ..Section::default() };
    section.table(
        "Fits",
        "Only converged fits enter the means above.",
        run(format!("SELECT fit, status, count(*) AS fits\nFROM fits\nWHERE {of_fits}\nGROUP BY fit, status ORDER BY fit, status"))?,
    );
    section.table(
        "Days that failed or were skipped",
        &format!("Failures first, and at most {MOST_ROWS}; `leadlag status` lists all."),
        run(format!("SELECT date, basket, fit, status, message\nFROM fits\nWHERE {of_fits} AND status <> 'converged'\nORDER BY status, date DESC, basket, fit LIMIT {MOST_ROWS}"))?,
    );
    section.table(
        "Coverage",
        &format!("The sparsest first, and at most {MOST_ROWS}. Trades, spikes and jumps are totals."),
        run(format!(
            "SELECT symbol, count(*) AS days, sum(trades_read) AS trades_read, sum(trades_kept) AS trades_kept,\n  100 * avg(missing_share) AS percent_of_seconds_missing, \
            sum(spikes) AS spikes, sum(jumps) AS jumps\nFROM coverage\nWHERE {of_symbols}\nGROUP BY symbol ORDER BY 5 DESC, symbol LIMIT {MOST_ROWS}"
        ))?,
    );
    section.table(
        "What cleaning dropped",
        "A trade counts under the first rule that it breaks.",
        run(format!("SELECT rule, sum(dropped) AS trades\nFROM cleaning\nWHERE {of_symbols}\nGROUP BY rule ORDER BY trades DESC, rule"))?,
    );
    Ok(section)
}
