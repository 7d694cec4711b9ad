//! `intraday_patterns`: the mean intraday profile, with its quantiles over days and over symbols.

use std::collections::{BTreeMap, HashMap};

use arrow::array::RecordBatch;
use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::grid::SECOND;
use leadlag_core::time::market::Session;
use leadlag_numerics::statistics::mean;
use leadlag_numerics::student::quantile;
use leadlag_warehouse::records::{record, values};
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::table;
use leadlag_warehouse::tables::{self, IntradayPatternRow, IntradayRow};

use super::quarters::{Quarters, Shows, View};

table! {
    SPOTS = Transient "spots", SpotRow {
        date: NaiveDate,
        basket: &'a str,
        fit: &'a str,
        seconds: f64,
        quantity: &'a str,
        symbol_a: Option<&'a str>,
        symbol_b: Option<&'a str>,
        value: f64,
    }
}

const OVER_DAYS: &str = "SELECT basket, fit, quantity, seconds, array_agg(value) AS days
    FROM (SELECT date, basket, fit, quantity, seconds, avg(value) AS value FROM spots GROUP BY date, basket, fit, quantity, seconds)
    WHERE value IS NOT NULL GROUP BY basket, fit, quantity, seconds";

const OVER_SYMBOLS: &str = "SELECT basket, fit, quantity, seconds, symbol_a, symbol_b, sum(value) AS total, count(value) AS days
    FROM spots WHERE symbol_a IS NOT NULL AND value IS NOT NULL GROUP BY basket, fit, quantity, seconds, symbol_a, symbol_b";

/// A day's `intraday` rows as spot volatilities and signal-to-noise ratios, by seconds after the open.
fn spots(intraday: RecordBatch, session: Option<Session>) -> Result<RecordBatch> {
    let mut rows = Rows::new(&SPOTS);
    let mut variances = HashMap::new();
    for row in IntradayRow::read(&intraday)? {
        let seconds =
            session.map_or(0, |session| session.elapsed(row.timestamp.0)) as f64 / SECOND as f64;
        let mut add = |quantity: &str, value: f64| {
            let IntradayRow { date, basket, fit, symbol_a, symbol_b, .. } = row;
            rows.push(SpotRow { date, basket, fit, seconds, quantity, symbol_a, symbol_b, value });
        };
        // At each time, a symbol's variance comes before its noise.
        match (row.quantity, row.symbol_a) {
            ("variance", Some(symbol)) => {
                variances.insert(symbol, row.value);
                add("volatility", row.value.sqrt());
            }
            ("noise_variance", Some(symbol)) => {
                add("noise_volatility", row.value.sqrt());
                add(
                    "signal_to_noise",
                    variances.get(symbol).map_or(f64::NAN, |variance| variance / row.value),
                );
            }
            (quantity, _) => add(quantity, row.value),
        }
    }
    rows.finish()
}

/// The mean, and the 10% and 90% quantiles.
fn mean_and_deciles(mut values: Vec<f64>) -> [f64; 3] {
    values.sort_by(f64::total_cmp);
    [mean(&values), quantile(&values, 0.1), quantile(&values, 0.9)]
}

/// One quantity of one fit at one time of day.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Point {
    basket: String,
    fit: String,
    quantity: String,
    /// The seconds after the open as `f64::to_bits`, which keeps the order of non-negative numbers.
    seconds: u64,
}

fn points(batch: &RecordBatch) -> Result<impl Iterator<Item = Point>> {
    record! { struct PointRow<'a> { basket: &'a str, fit: &'a str, quantity: &'a str, seconds: f64 } }
    Ok(PointRow::read(batch)?.map(|row| Point {
        basket: row.basket.to_owned(),
        fit: row.fit.to_owned(),
        quantity: row.quantity.to_owned(),
        seconds: row.seconds.to_bits(),
    }))
}

pub fn rows(quarters: &Quarters<'_>) -> Result<Rows> {
    record! { struct Sum<'a> { symbol_a: &'a str, symbol_b: &'a str, total: f64, days: f64 } }
    let views =
        [View { table: &SPOTS, source: &tables::INTRADAY, make: spots, shows: Shows::Converged }];
    let over_days = quarters.fold(
        ("over_days", OVER_DAYS, &views),
        |batch| {
            Ok(points(batch)?
                .zip(values(batch, "days")?.into_iter().map(<[f64]>::to_vec))
                .collect())
        },
        |all: &mut Vec<f64>, days| all.extend(days),
        mean_and_deciles,
    )?;
    let by_symbols = |(point, sum): (Point, Sum<'_>)| {
        ((point, [sum.symbol_a, sum.symbol_b].map(str::to_owned)), (sum.total, sum.days))
    };
    let over_symbols = quarters.fold(
        ("over_symbols", OVER_SYMBOLS, &views),
        |batch| Ok(points(batch)?.zip(Sum::read(batch)?).map(by_symbols).collect()),
        |sums: &mut (f64, f64), (total, days)| *sums = (sums.0 + total, sums.1 + days),
        |(total, days)| total / days,
    )?;

    let mut rows = Rows::new(&tables::INTRADAY_PATTERNS);
    let mut push = |period: &str, over: &str, point: &Point, [mean, p10, p90]: [f64; 3]| {
        rows.push(IntradayPatternRow {
            basket: &point.basket,
            fit: &point.fit,
            period,
            seconds_after_open: f64::from_bits(point.seconds),
            quantity: &point.quantity,
            over,
            mean,
            p10,
            p90,
        });
    };
    for (period, groups) in &over_days {
        groups.iter().for_each(|(point, statistics)| push(period, "days", point, *statistics));
        let mut means: BTreeMap<&Point, Vec<f64>> = BTreeMap::new();
        for ((point, _), mean) in over_symbols.get(period).into_iter().flatten() {
            means.entry(point).or_default().push(*mean);
        }
        means
            .into_iter()
            .for_each(|(point, means)| push(period, "symbols", point, mean_and_deciles(means)));
    }
    Ok(rows)
}
