//! The rankings that are printed at the end of a run.

use std::fmt::Write;

use leadlag_core::error::Result;
use leadlag_core::text::counted;
use leadlag_warehouse::{Warehouse, record, tables};

use crate::output;
use crate::summary::ranking::{ends, head_start, verdict};
use crate::summary::stars;

/// Rankings shown at the end of a run.
const MOST_RANKINGS: usize = 8;

record! {
    /// The columns that `leaders` and `delays` share.
    struct Leader<'a> {
        basket: &'a str, fit: &'a str, period: &'a str, symbol: &'a str, rank: i64, days: i64,
        mean: f64, ci_low: f64, ci_high: f64, t_statistic: f64, q_value: f64,
    }
}

/// Who leads in each basket and fit, over all days.
pub(super) fn rankings(place: &str) -> Result<String> {
    let warehouse = Warehouse::open(place)?;
    let leaders = warehouse.read_summary(&tables::LEADERS)?;
    let delays = warehouse.read_summary(&tables::DELAYS)?;
    let is_shown = |row: &Leader<'_>| row.period == "all" && !row.basket.contains('/');
    let rows: Vec<_> = Leader::read(&leaders)?.filter(is_shown).collect();
    let delays: Vec<_> = Leader::read(&delays)?.filter(is_shown).collect();
    let delay = |row: &Leader<'_>| {
        delays.iter().find(|delay| {
            (delay.basket, delay.fit, delay.symbol) == (row.basket, row.fit, row.symbol)
        })
    };
    let mut text = String::new();
    for ranking in rows.chunk_by(|_, next| next.rank > 1).take(MOST_RANKINGS) {
        let first = ranking[0];
        let verdict = verdict(first.symbol, first.days, first.mean, first.q_value);
        let ahead = delay(&first).map_or(String::new(), |delay| {
            format!(" {}.", head_start(first.symbol, [delay.mean, delay.ci_low, delay.ci_high]))
        });
        // Writing to a string cannot fail.
        let _ = writeln!(text, "\n{} ({}): {verdict}.{ahead}", first.basket, first.fit);
        let shown = ends(ranking.to_vec(), 10);
        let means = output::aligned(shown.iter().map(|row| row.mean), 3);
        let seconds = output::aligned(
            shown.iter().map(|row| delay(row).map_or(f64::NAN, |delay| delay.mean)),
            2,
        );
        for ((row, mean), seconds) in shown.iter().zip(means).zip(seconds) {
            let statistic = Some(row.t_statistic)
                .filter(|value| value.is_finite())
                .map_or(String::new(), |value| format!("t = {value:5.1}"));
            let unit = if seconds.is_empty() { " " } else { "s" };
            let days = counted(row.days as usize, "day");
            let line = format!(
                "  {:>2}  {:<10} {days:>9} {mean:>9} {seconds:>7} {unit}  {statistic} {}",
                row.rank,
                row.symbol,
                stars(row.q_value)
            );
            let _ = writeln!(text, "{}", line.trim_end());
        }
    }
    Ok(text)
}
