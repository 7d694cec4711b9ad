//! The tables that describe a day's prices, and what is remembered of those prices.

use std::collections::BTreeMap;
use std::hash::Hasher;

use arrow::array::RecordBatch;
use leadlag_core::error::Result;
use leadlag_core::grid::{SECOND, Trade};
use leadlag_numerics::parallel;
use leadlag_warehouse::manifest::Sample;
use leadlag_warehouse::tables::{self, DayFlagRow, Table};
use twox_hash::XxHash64;

use crate::config::fit::Price;
use crate::day::coverage;
use crate::day::prices::Day;
use crate::plan::job::Job;

/// A manifest keeps this many prices of each of this many series.
const SAMPLES: usize = 4;

/// `cleaning`, `coverage`, `day_flags` and the other tables that belong to no fit.
pub struct PriceTables(BTreeMap<&'static str, RecordBatch>);

impl PriceTables {
    pub fn of(day: &Day<'_>) -> Result<Self> {
        let mut rows = coverage::rows(day);
        let take = |table: &'static Table| {
            Ok((table.name, rows.take(table)?.unwrap_or_else(|| table.no_rows())))
        };
        Self::tables().map(take).collect::<Result<_>>().map(Self)
    }

    pub fn tables() -> impl Iterator<Item = &'static Table> {
        [
            &tables::CLEANING,
            &tables::COVERAGE,
            &tables::GRID,
            &tables::QUOTE_COVERAGE,
            &tables::QUOTE_GRID,
            &tables::DAY_FLAGS,
            &tables::ENDS,
        ]
        .into_iter()
    }

    pub fn get(&self, table: &Table) -> &RecordBatch {
        &self.0[table.name]
    }

    /// A checksum of all that a daily fit takes from the day's files.
    pub fn checksum(&self, day: &Day<'_>, job: &Job<'_>) -> Result<String> {
        let mut hasher = XxHash64::with_seed(0);
        let reference = job.fit.and_then(|fit| fit.reference());
        let price = job.fit.map_or(job.price, |fit| day.price_for(job.basket, fit));
        let of_series = |name: &str| {
            let words = |trade: &Trade| {
                let stamp = trade.time() << 2 | i64::from(trade.side() + 1);
                [stamp.to_le_bytes(), trade.price.to_le_bytes()]
            };
            let bytes = Vec::from_iter(day.prices_of(name, price).iter().map(words));
            format!("{name}:{};", XxHash64::oneshot(0, bytes.as_flattened().as_flattened()))
        };
        let names = day.series_of(job.basket, price).into_iter().chain(reference);
        hasher.write(parallel::map(names, of_series).concat().as_bytes());
        let flags = DayFlagRow::read(self.get(&tables::DAY_FLAGS))?
            .filter(|row| row.basket == job.basket.name);
        let flags: Vec<_> = flags.map(|row| (row.symbol, row.flag)).collect();
        hasher.write(serde_json::json!((flags, &day.notes)).to_string().as_bytes());
        Ok(format!("{:016x}", hasher.finish()))
    }
}

/// A series' one-second prices, by the second since 1970: its trades', or else its mid-quotes.
pub fn seconds(day: &Day<'_>, symbol: &str) -> Vec<(i64, f64)> {
    let instant =
        |second| day.session.map_or(0, |session| session.instant(second * SECOND) / SECOND);
    let traded = day.seconds_of(symbol, Price::Trade);
    let prices = if traded.is_empty() { day.seconds_of(symbol, Price::Mid) } else { traded };
    prices.into_iter().map(|(second, price)| (instant(second), price)).collect()
}

/// Evenly spaced prices of the busiest series.
pub fn samples(day: &Day<'_>) -> Vec<Sample> {
    let Ok(trades) = day.trades else { return Vec::new() };
    let traded = trades.series.iter().map(|(symbol, series)| (series.trades.len(), symbol));
    let mut busiest: Vec<_> = traded
        .chain(trades.mids.iter().map(|(symbol, mids)| (mids.prices.len(), symbol)))
        .collect();
    busiest.sort_unstable_by(|a, b| b.cmp(a));
    let mut samples = Vec::new();
    for (_, symbol) in busiest.into_iter().take(SAMPLES) {
        let prices = seconds(day, symbol);
        let chosen = (0..SAMPLES)
            .filter_map(|part| prices.get((2 * part + 1) * prices.len() / (2 * SAMPLES)));
        samples.extend(chosen.map(|&(second, price)| Sample {
            symbol: symbol.clone(),
            second,
            price,
        }));
    }
    samples
}
