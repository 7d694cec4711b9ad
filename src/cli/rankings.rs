//! The rankings that are printed at the end of a run.

use std::fmt::Write;

use leadlag_core::error::Result;
use leadlag_core::text::counted;
use leadlag_warehouse::records::values;
use leadlag_warehouse::{Warehouse, tables};

use crate::output;
use crate::summary::ranking::{ends, verdict};
use crate::summary::tested::Tested;
use crate::terminal::printable;

const MOST_RANKINGS: usize = 8;
/// The most symbols shown of one ranking, from its two ends.
const MOST_SYMBOLS: usize = 10;

/// Who leads in each basket and fit, over all days. The pairs of a pairwise fit are left out.
pub(super) fn rankings(location: &str) -> Result<String> {
    let warehouse = Warehouse::open(location)?;
    let read = |table| -> Result<Vec<Tested>> {
        let batch = warehouse.read_summary(table)?;
        let rows = Tested::read(&batch)?.into_iter().zip(values::<&str>(&batch, "period")?);
        let shown = rows.filter(|(row, period)| *period == "all" && !row.of.basket.contains('/'));
        Ok(shown.map(|(row, _)| row).collect())
    };
    let (leaders, delays) = (read(&tables::LEADERS)?, read(&tables::DELAYS)?);
    let mut text = String::new();
    for ranking in leaders.chunk_by(|_, next| next.rank > 1).take(MOST_RANKINGS) {
        let first = &ranking[0];
        let verdict = verdict(first.of.symbol(), &first.test, first.find_in(&delays));
        let heading = format!("{} ({}): {verdict}", first.of.basket, first.of.fit);
        // Writing to a string cannot fail.
        let _ = writeln!(text, "\n{}", printable(&heading));
        let shown = ends(ranking.iter().collect(), MOST_SYMBOLS);
        let means = output::aligned(shown.iter().map(|row| row.test.mean), 3);
        let seconds = |row: &&Tested| row.find_in(&delays).map_or(f64::NAN, |delay| delay.mean);
        let seconds = output::aligned(shown.iter().map(seconds), 2);
        for ((row, mean), seconds) in shown.iter().zip(means).zip(seconds) {
            let statistic = Some(row.test.t_statistic)
                .filter(|value| value.is_finite())
                .map_or(String::new(), |value| format!("t = {value:5.1}"));
            let unit = if seconds.is_empty() { " " } else { "s" };
            let days = counted(row.test.days, "day");
            let line = format!(
                "  {:>2}  {:<10} {days:>9} {mean:>9} {seconds:>7} {unit}  {statistic} {}",
                row.rank,
                row.of.symbol(),
                row.test.stars
            );
            let _ = writeln!(text, "{}", printable(line.trim_end()));
        }
    }
    Ok(text)
}
