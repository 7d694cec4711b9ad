//! Tests of a basket's leads: one fit against another, within each day, and under conditions.

use leadlag_core::error::Result;
use leadlag_core::models::model::Topic;
use leadlag_warehouse::sql::literal;

use super::page::Section;
use super::queries::{Queries, mean_columns};

const MOST_ROWS: usize = 60;

pub fn add(section: &mut Section, queries: &Queries<'_>) -> Result<()> {
    let is_small = |fit: &&str| queries.is_small(fit);
    add_comparisons(section, queries)?;
    for fit in queries.fits_of(Topic::NetLead).filter(is_small) {
        section.table(
            &format!("Tests within a day ({fit})"),
            &format!("Chance alone rejects on 5% of the days. The most often first, and at most {MOST_ROWS}."),
            queries.run(format!(
                "SELECT test, leader, follower, max(degrees_of_freedom) AS degrees_of_freedom, count(*) AS days,\n  \
                count(*) FILTER (WHERE p_value <= 0.05) AS days_rejected\n{} AND p_value IS NOT NULL\n\
                GROUP BY 1, 2, 3 ORDER BY 6 DESC, 1, 2, 3 LIMIT {MOST_ROWS}",
                queries.converged("tests", fit)
            ))?,
        );
    }
    for fit in queries.fits_of(Topic::Conditions).filter(is_small) {
        section.table(
            &format!("When leads and covariances differ ({fit})"),
            &format!("How much larger each is while its condition holds; the column is the earlier symbol. The largest first, and at most {MOST_ROWS}."),
            queries.run(format!(
                "SELECT parameter, column_symbol, row_symbol, {}\n{} AND strpos(parameter, '_if_') > 0 AND column_symbol < row_symbol\n\
                GROUP BY 1, 2, 3 HAVING count(estimate) > 0 ORDER BY abs(avg(estimate)) DESC, 1, 2, 3 LIMIT {MOST_ROWS}",
                mean_columns("estimate"),
                queries.converged("parameters", fit)
            ))?,
        );
    }
    Ok(())
}

/// Adds the paired tests of Table 2 in the supplement to "Hidden leaders". Only the summaries have these tests.
fn add_comparisons(section: &mut Section, queries: &Queries<'_>) -> Result<()> {
    if !queries.from_summaries {
        return Ok(());
    }
    section.table(
        "One fit against another",
        "Paired tests across days that an element is the same in both. Chance alone rejects 5% of them; the last column allows for their number.",
        queries.run(format!(
            "SELECT fit, other_fit, parameter, count(*) AS elements, count(*) FILTER (WHERE p_value <= 0.05) AS rejected,\n  \
            avg(p_value) AS mean_p_value, count(*) FILTER (WHERE q_value <= 0.05) AS rejected_by_q_value\nFROM comparisons\n\
            WHERE split_part(basket, '/', 1) = {} AND period = 'all' AND p_value IS NOT NULL{}\n  \
            AND (parameter = 'lead_lag' OR parameter IN ('net_lead', 'delay_seconds') AND column_symbol < row_symbol)\n\
            GROUP BY 1, 2, 3 ORDER BY 2, 1, 3",
            literal(queries.basket),
            queries.and_chosen_fits()
        ))?,
    );
    Ok(())
}
