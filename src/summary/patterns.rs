//! `intraday_patterns`: the average day, and its spread over days and over symbols.

use std::collections::{BTreeMap, HashMap};

use arrow::array::RecordBatch;

use super::quarters::{Key, Quarters, View};
use crate::error::Result;
use crate::grid::SECOND;
use crate::numeric::statistics::{mean, quantile};
use crate::trades::market::Session;
use crate::warehouse::rows::{Rows, cells, rows_of};
use crate::warehouse::tables::Type::{Date, Number, Text};
use crate::warehouse::tables::{self, Table};

static SPOTS: Table = Table::passing(
    "spots",
    &[
        &[
            ("date", Date, ""),
            ("basket", Text, ""),
            ("fit", Text, ""),
            ("seconds", Number, ""),
            ("quantity", Text, ""),
        ],
        &[("symbol_a", Text, ""), ("symbol_b", Text, ""), ("value", Number, "")],
    ],
);

const OVER_DAYS: &str = "SELECT basket, fit, quantity, seconds, array_agg(value) AS days
    FROM (SELECT date, basket, fit, quantity, seconds, avg(value) AS value FROM spots GROUP BY date, basket, fit, quantity, seconds)
    WHERE value IS NOT NULL GROUP BY basket, fit, quantity, seconds";

const OVER_SYMBOLS: &str = "SELECT basket, fit, quantity, seconds, symbol_a, symbol_b, sum(value) AS total, count(value) AS days
    FROM spots WHERE symbol_a IS NOT NULL AND value IS NOT NULL GROUP BY basket, fit, quantity, seconds, symbol_a, symbol_b";

/// A day's `intraday` rows as the paper's quantities, by seconds after the open.
fn spots(intraday: RecordBatch, session: Option<Session>) -> Result<RecordBatch> {
    let (mut rows, mut variances) = (Rows::new(&SPOTS), HashMap::new());
    for row in rows_of(&intraday) {
        let seconds =
            (row.integer(3) - session.map_or(0, |session| session.open)) as f64 / SECOND as f64;
        let mut add = |quantity: &str, value: f64| {
            rows.push(
                &[row.cell(0), row.cell(1), row.cell(2)],
                &cells![seconds, quantity, row.cell(5), row.cell(6), value],
            );
        };
        // At each time, a symbol's variance comes before its noise.
        match (row.text(4), row.number(7)) {
            ("variance", variance) => {
                variances.insert(row.text(5), variance);
                add("volatility", variance.sqrt());
            }
            ("noise_variance", noise) => {
                add("noise_volatility", noise.sqrt());
                add(
                    "signal_to_noise",
                    variances.get(row.text(5)).map_or(f64::NAN, |variance| variance / noise),
                );
            }
            (quantity, value) => add(quantity, value),
        }
    }
    rows.finish()
}

/// The mean, and the 10% and 90% quantiles.
fn spread(mut values: Vec<f64>) -> [f64; 3] {
    values.sort_by(f64::total_cmp);
    [mean(&values), quantile(&values, 0.1), quantile(&values, 0.9)]
}

pub fn rows(quarters: &Quarters<'_>) -> Result<Rows> {
    let views =
        [View { table: &SPOTS, source: &tables::INTRADAY, make: spots, converged_only: true }];
    let over_days = quarters.fold(
        ("over_days", OVER_DAYS, &views),
        4,
        |days: &mut Vec<f64>, row| days.extend(row.numbers(4)),
        spread,
    )?;
    let add = |sums: &mut (f64, f64), row: crate::warehouse::rows::Row<'_>| {
        *sums = (sums.0 + row.number(6), sums.1 + row.number(7))
    };
    let over_symbols =
        quarters
            .fold(("over_symbols", OVER_SYMBOLS, &views), 6, add, |(total, days)| total / days)?;

    let mut rows = Rows::new(&tables::INTRADAY_PATTERNS);
    let mut push = |period: &str, over: &str, keys: &[Key], [mean, low, high]: [f64; 3]| {
        rows.push(
            &cells![keys[0].cell(), keys[1].cell(), period, keys[3].cell(), keys[2].cell()],
            &cells![over, mean, low, high],
        );
    };
    for (period, groups) in &over_days {
        groups.iter().for_each(|(keys, spread)| push(period, "days", keys, *spread));
        let mut means: BTreeMap<&[Key], Vec<f64>> = BTreeMap::new();
        over_symbols
            .get(period)
            .into_iter()
            .flatten()
            .for_each(|(keys, mean)| means.entry(&keys[..4]).or_default().push(*mean));
        means.into_iter().for_each(|(keys, means)| push(period, "symbols", keys, spread(means)));
    }
    Ok(rows)
}
