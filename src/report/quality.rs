//! Data quality: flags, coverage, what cleaning dropped, and the fits that went wrong.

use leadlag_core::error::Result;

use super::page::Section;
use super::queries::{MOST_MAPPED, Queries, any_of};

const MOST_ROWS: usize = 100;

pub fn section(queries: &Queries<'_>) -> Result<Section> {
    let baskets = &queries.scope.baskets;
    let in_baskets = (!baskets.is_empty())
        .then(|| format!("basket IN {}", any_of(baskets.iter().map(String::as_str))));
    let of_fits = queries.filter(in_baskets.as_deref().as_slice());
    let unconverged =
        queries.filter(&[in_baskets.as_deref().as_slice(), &["status <> 'converged'"]].concat());
    // A whole market has nearly every symbol, and too many rows to look through.
    let are_small = queries.fits.iter().all(|fit| fit.symbols <= MOST_MAPPED);
    let in_fits = (in_baskets.is_some() && are_small).then(|| {
        format!("symbol IN (SELECT symbol FROM diagnostics {of_fits}  UNION SELECT symbol_a FROM covariances {})", of_fits.trim_end())
    });
    let of_symbols = queries.filter(in_fits.as_deref().as_slice());
    let mut section = Section { title: "Data quality".to_owned(), ..Section::default() };
    section.table(
        "Fits",
        "Only converged fits enter the means above.",
        queries.run(format!("SELECT fit, status, count(*) AS fits\nFROM fits\n{of_fits}GROUP BY fit, status ORDER BY fit, status"))?,
    );
    let whole_baskets = baskets.iter().filter_map(|basket| basket.split('/').next());
    let of_wholes = (!baskets.is_empty()).then(|| format!("basket IN {}", any_of(whole_baskets)));
    section.table(
        "Flagged days and symbols",
        &format!("These prices have faults that cleaning could not mend, so the means above do not use them. A row without a symbol is of the whole basket. The latest first, and at most {MOST_ROWS}."),
        queries.run(format!(
            "SELECT date, basket, symbol, flag, detail\nFROM day_flags\n{}ORDER BY date DESC, basket, symbol NULLS FIRST, detail LIMIT {MOST_ROWS}",
            queries.filter(of_wholes.as_deref().as_slice())
        ))?,
    );
    section.table(
        "Days left out",
        "These fits are stored, but are flagged or not current, so the means above do not use them.",
        queries.run(format!(
            "SELECT basket, fit, reason, count(*) AS days, min(date) AS first, max(date) AS last\nFROM days_left_out\n\
            {of_fits}GROUP BY basket, fit, reason ORDER BY basket, fit, first LIMIT {MOST_ROWS}"
        ))?,
    );
    section.table(
        "Days that failed or were skipped",
        &format!("Failures first, and at most {MOST_ROWS}; `leadlag status` lists all."),
        queries.run(format!("SELECT date, basket, fit, status, message\nFROM fits\n{unconverged}ORDER BY status, date DESC, basket, fit LIMIT {MOST_ROWS}"))?,
    );
    section.table(
        "Symbols left out",
        &format!("The most often first, and at most {MOST_ROWS}."),
        queries.run(format!(
            "SELECT symbol, count(DISTINCT date) AS days, min(reason) AS one_reason\nFROM symbols_left_out\n\
            {of_fits}GROUP BY symbol ORDER BY 2 DESC, symbol LIMIT {MOST_ROWS}"
        ))?,
    );
    section.table(
        "Coverage",
        &format!("The sparsest first, and at most {MOST_ROWS}. Trades, spikes and jumps are totals."),
        queries.run(format!(
            "SELECT symbol, count(*) AS days, sum(trades_read) AS trades_read, sum(trades_kept) AS trades_kept,\n  100 * avg(missing_share) AS percent_of_seconds_missing, \
            sum(spikes) AS spikes, sum(jumps) AS jumps\nFROM coverage\n{of_symbols}GROUP BY symbol ORDER BY 5 DESC, symbol LIMIT {MOST_ROWS}"
        ))?,
    );
    section.table(
        "Quotes",
        &format!("The fewest seconds first, and at most {MOST_ROWS}. Quotes are totals; the rest are means over days."),
        queries.run(format!(
            "SELECT symbol, count(*) AS days, sum(quotes_read) AS quotes_read, sum(quotes_kept) AS quotes_kept,\n  avg(seconds_observed) AS seconds_observed, \
            avg(median_spread) AS median_spread\nFROM quote_coverage\n{of_symbols}GROUP BY symbol ORDER BY 5, symbol LIMIT {MOST_ROWS}"
        ))?,
    );
    section.table(
        "What cleaning dropped",
        "A trade or a quote counts under the first rule that it breaks.",
        queries.run(format!("SELECT rule, sum(dropped) AS dropped\nFROM cleaning\n{of_symbols}GROUP BY rule ORDER BY 2 DESC, rule"))?,
    );
    Ok(section)
}
