//! The network of pairs in a large or a pairwise basket.

use leadlag_core::error::Result;
use leadlag_numerics::student::student_tails;
use leadlag_warehouse::records::{record, values};

use super::across_days::{Leads, usable};
use super::charts::{self, Edge};
use super::page::Section;
use super::queries::{Mean, Queries, any_of, mean_columns};
use super::verdicts::{MOST_DRAWN, measured};
use crate::summary::mean_test::{LEVEL, q_values};
use leadlag_warehouse::sql::literal;

/// Up to this many symbols, the other figures show every pair.
const MOST_WITHOUT_NETWORK: usize = 10;
const MOST_EDGES: usize = 40;

record! { struct Pair<'a> { ahead: &'a str, behind: &'a str } }

pub fn add(section: &mut Section, queries: &Queries<'_>, leads: &Leads) -> Result<()> {
    let shown = measured(&leads.verdicts.1, MOST_DRAWN);
    let is_large = leads.verdicts.1.len() > MOST_WITHOUT_NETWORK;
    let whole = queries.lead_fits().filter(|fit| is_large && !queries.against.contains(fit));
    let Some(fit) = whole.chain(queries.pairwise.iter().copied()).find(|fit| leads.has_delays(fit))
    else {
        return Ok(());
    };
    let symbols = any_of(shown.iter().map(|row| &*row.symbol));
    if shown.len() < 3 {
        return Ok(());
    }
    let (sql, batch) = queries.run(format!(
        "SELECT column_symbol AS ahead, row_symbol AS behind, {}\n{}\n  AND fit = {} AND parameter = 'delay_seconds' AND row_symbol IN {symbols} AND column_symbol IN {symbols}\nGROUP BY 1, 2 HAVING avg(estimate) > 0 ORDER BY mean DESC, 1, 2",
        mean_columns("estimate"),
        usable(queries, "parameters"),
        literal(fit)
    ))?;
    let p_value = |mean: Mean| student_tails(mean.mean / mean.std_error, mean.days as f64 - 1.0);
    let q_values = q_values(&Vec::from_iter(Mean::read(&batch)?.map(p_value)));
    let is_tested = queries.days > 1;
    let node = |symbol: &str| shown.iter().position(|row| row.symbol == symbol);
    let pairs = Pair::read(&batch)?.zip(values::<f64>(&batch, "mean")?).zip(q_values);
    let edges = pairs.filter(|(_, q_value)| !is_tested || *q_value <= LEVEL).filter_map(
        |((pair, seconds), _)| {
            Some(Edge { ahead: node(pair.ahead)?, behind: node(pair.behind)?, seconds })
        },
    );
    let edges = Vec::from_iter(edges.take(MOST_EDGES));
    let nodes = Vec::from_iter(shown.iter().map(|row| (&*row.symbol, row.seconds_ahead)));
    let note = format!(
        "An arrow points from the earlier symbol of a pair to the later, and is darker for a longer delay. These are the longest {MOST_EDGES} at most{}. Only the verdicts allow for unequal trading.",
        if is_tested { ", of those that are beyond chance" } else { ", on one day and untested" }
    );
    section.figure(format!("Pairs ({fit})"), note, sql).add_chart(
        "",
        charts::network(&nodes, &edges)?,
        &[],
    );
    Ok(())
}
