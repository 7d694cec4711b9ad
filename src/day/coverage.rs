//! A day's rows of `cleaning`, `coverage`, `quote_coverage`, `day_flags` and the grids.

use leadlag_core::clean::Cleaned;
use leadlag_core::clean::quotes::mids::Mids;
use leadlag_core::clean::quotes::quote::QuoteRule;
use leadlag_core::clean::rules::Rule;
use leadlag_core::grid::SECOND;
use leadlag_warehouse::columns::Timestamp;
use leadlag_warehouse::tables::{
    CleaningRow, CoverageRow, GridRow, QuoteCoverageRow, QuoteGridRow,
};

use crate::config::fit::Price;
use crate::config::pipeline::Extra;
use crate::day::fit_rows::DayRows;
use crate::day::prices::Day;
use crate::day::{ends, flags};

pub fn rows(day: &Day<'_>) -> DayRows {
    let mut rows = DayRows::default();
    let Ok(trades) = day.trades else { return rows };
    let date = day.date;
    rows.extend(flags::rows(day));
    rows.extend(ends::rows(day));
    for (rule, dropped) in
        [("unreadable", trades.nameless), ("quote_unreadable", trades.nameless_quotes)]
    {
        rows.extend((dropped > 0).then_some(CleaningRow { date, symbol: None, rule, dropped }));
    }
    let has_grid = |price| day.pipeline.wants(Extra::Grid) && day.pipeline.grid_price() == price;
    for (symbol, series) in &trades.series {
        add_trades(&mut rows, day, symbol, series);
        if has_grid(Price::Trade) {
            let cells = with_timestamps(day, series.seconds());
            rows.extend(cells.map(|(timestamp, price)| GridRow { date, symbol, timestamp, price }));
        }
    }
    for (symbol, mids) in &trades.mids {
        add_quotes(&mut rows, day, symbol, mids);
        let cells = || with_timestamps(day, mids.seconds());
        if has_grid(Price::Mid) {
            rows.extend(cells().map(|(timestamp, price)| GridRow {
                date,
                symbol,
                timestamp,
                price,
            }));
        }
        if day.pipeline.wants(Extra::QuoteGrid) {
            rows.extend(cells().map(|(timestamp, price)| QuoteGridRow {
                date,
                symbol,
                timestamp,
                price,
            }));
        }
    }
    rows
}

fn add_trades(rows: &mut DayRows, day: &Day<'_>, symbol: &str, series: &Cleaned) {
    let date = day.date;
    for ((rule, name), dropped) in Rule::ALL.into_iter().zip(series.dropped) {
        if dropped > 0 || day.pipeline.rules.is_on(rule) {
            rows.push(CleaningRow { date, symbol: Some(symbol), rule: name, dropped });
        }
    }
    let observed = series.seconds().count();
    let length = day.session.map(|session| (session.length() / SECOND) as f64);
    let span = series
        .seconds()
        .next()
        .zip(series.seconds().next_back())
        .map(|(first, last)| (last.0 - first.0) as f64);
    rows.push(CoverageRow {
        date,
        symbol,
        trades_read: series.trades_read(),
        trades_kept: series.trades.len(),
        seconds_observed: observed,
        missing_share: length.map_or(f64::NAN, |length| 1.0 - observed as f64 / length),
        mean_duration: span.map_or(f64::NAN, |span| span / (observed - 1) as f64),
        spikes: series.is_spike.len() - observed,
        jumps: series.jumps,
    });
}

fn add_quotes(rows: &mut DayRows, day: &Day<'_>, symbol: &str, mids: &Mids) {
    let date = day.date;
    for ((_, rule), dropped) in QuoteRule::ALL.into_iter().zip(mids.dropped) {
        rows.push(CleaningRow { date, symbol: Some(symbol), rule, dropped });
    }
    rows.push(QuoteCoverageRow {
        date,
        symbol,
        quotes_read: mids.quotes_read(),
        quotes_kept: mids.kept,
        seconds_observed: mids.seconds_observed,
        median_spread: mids.median_spread.unwrap_or(f64::NAN),
    });
}

/// Stamps each one-second price with the start of its cell.
fn with_timestamps(
    day: &Day<'_>,
    seconds: impl Iterator<Item = (i64, f64)>,
) -> impl Iterator<Item = (Timestamp, f64)> {
    let session = day.session;
    seconds.map_while(move |(second, price)| {
        Some((Timestamp(session?.instant(second * SECOND)), price))
    })
}
