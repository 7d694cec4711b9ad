//! Data quality: flags, coverage, what cleaning dropped, and the fits that went wrong.

use leadlag_core::error::Result;
use leadlag_core::models::model::Topic;

use super::page::Section;
use super::queries::{MOST_MAPPED, Queries, any_of};

const MOST_ROWS: usize = 100;

/// Adds each symbol's trading activity and noise, as in Table 2 of "Hidden leaders".
pub fn add_activity(section: &mut Section, queries: &Queries<'_>) -> Result<()> {
    let Some(fit) = queries.fits_of(Topic::LeadLag).next() else { return Ok(()) };
    section.table(
        &format!("Trading activity and noise ({fit})"),
        "Means over the days of the fit: the share of seconds without a trade, the time between the seconds that have one, \
        their number in a day, and the ratio of the efficient return's variance to the noise's. A day with no measurable noise has no ratio.",
        queries.run(format!(
            "SELECT name AS symbol, count(*) AS days, avg(missing_share) AS missing_share, avg(mean_duration) AS duration_seconds,\n  \
            avg(seconds_observed) AS observations, avg(ratio) AS signal_to_noise, median(ratio) AS median_signal_to_noise\n\
            FROM (SELECT date AS day, row_symbol AS name, estimate AS ratio {} AND parameter = 'signal_to_noise') AS noise\n\
            LEFT JOIN coverage ON date = day AND symbol = name\nGROUP BY name ORDER BY 3, 1",
            queries.converged("parameters", fit)
        ))?,
    );
    Ok(())
}

pub fn section(queries: &Queries<'_>) -> Result<Section> {
    let baskets = &queries.scope.baskets;
    let in_baskets = (!baskets.is_empty())
        .then(|| format!("basket IN {}", any_of(baskets.iter().map(String::as_str))));
    let chosen = queries.chosen_fits();
    let conditions: Vec<&str> = in_baskets.iter().chain(&chosen).map(String::as_str).collect();
    let of_fits = queries.filter(&conditions);
    let unconverged = queries.filter(&[&conditions[..], &["status <> 'converged'"]].concat());
    // A whole market has nearly every symbol, and too many rows to look through.
    let are_small = queries.fits.iter().all(|fit| fit.symbols <= MOST_MAPPED);
    let in_fits = (in_baskets.is_some() && are_small).then(|| {
        let of_baskets = queries.filter(in_baskets.as_deref().as_slice());
        format!("symbol IN (SELECT symbol FROM diagnostics {of_baskets}  UNION SELECT symbol_a FROM covariances {})", of_baskets.trim_end())
    });
    let of_symbols = queries.filter(in_fits.as_deref().as_slice());
    let mut section = Section::new("Data quality");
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
