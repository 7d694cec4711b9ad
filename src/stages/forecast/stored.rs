//! Forecasts and forecasters as rows of their tables, and back.

use std::collections::{BTreeMap, BTreeSet};

use arrow::array::RecordBatch;
use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::factored::{Block, Factored, Numbers};
use leadlag_core::forecast::portfolio::betas;
use leadlag_core::forecast::{Forecast, Forecaster};
use leadlag_warehouse::tables::{
    ForecastExposureRow, ForecastInputRow, ForecastVarianceRow, ForecasterRow,
};
use nalgebra::{DMatrix, DVector};

use crate::day::fit_rows::DayRows;
use crate::day::matrices::{COMMON, exposures};

/// A basket's name and a fit's.
pub type Name<'a> = [&'a str; 2];

/// One basket and fit's forecast, as its tables hold it.
pub struct StoredForecast<'a> {
    /// They are sorted.
    pub symbols: Vec<&'a str>,
    pub forecast: Forecast,
}

impl<'a> StoredForecast<'a> {
    /// The forecasts in one date's rows of `forecast_variances` and `forecast_exposures`.
    pub fn read(
        variances: &'a RecordBatch,
        exposures: &'a RecordBatch,
    ) -> Result<BTreeMap<Name<'a>, Self>> {
        let mut members: BTreeMap<Name<'a>, Vec<_>> = BTreeMap::new();
        for row in ForecastVarianceRow::read(variances)? {
            members.entry([row.basket, row.fit]).or_default().push(row);
        }
        let mut factors: BTreeMap<Name<'a>, BTreeMap<&str, Vec<_>>> = BTreeMap::new();
        for row in ForecastExposureRow::read(exposures)? {
            let own = factors.entry([row.basket, row.fit]).or_default();
            own.entry(row.factor).or_default().push((row.symbol, row.exposure));
        }
        let assemble = |(name, members)| {
            let factors = factors.remove(&name).unwrap_or_default();
            Ok((name, Self::assemble(members, factors)?))
        };
        members.into_iter().map(assemble).collect()
    }

    fn assemble(
        mut rows: Vec<ForecastVarianceRow<'a>>,
        factors: BTreeMap<&str, Vec<(&str, f64)>>,
    ) -> Result<Self> {
        rows.sort_by_key(|row| row.symbol);
        let symbols: Vec<&str> = rows.iter().map(|row| row.symbol).collect();
        let (mut common, mut groups) = (Vec::new(), BTreeMap::<_, Block>::new());
        for (name, mut factor) in factors {
            factor.sort_by_key(|exposure| exposure.0);
            let index = |(symbol, _): &(&str, f64)| symbols.binary_search(symbol).ok();
            let members: Vec<usize> = (factor.iter().map(index).collect::<Option<_>>())
                .ok_or_else(|| Error::internal("a symbol has an exposure and no variance"))?;
            let (size, values) = (members.len(), factor.into_iter().map(|exposure| exposure.1));
            match name.rsplit_once('_') {
                Some((COMMON, _)) | None => common.extend(values),
                Some((group, _)) => {
                    let zeros = || Block { members, covariance: DMatrix::zeros(size, size) };
                    let values = DVector::from_iterator(size, values);
                    groups
                        .entry(group)
                        .or_insert_with(zeros)
                        .covariance
                        .ger(1.0, &values, &values, 1.0);
                }
            }
        }
        let mut blocks: Vec<Block> = groups.into_values().collect();
        let grouped: BTreeSet<usize> = blocks.iter().flat_map(|x| &x.members).copied().collect();
        let alone = (0..rows.len()).filter(|member| !grouped.contains(member));
        blocks.extend(alone.map(|member| Block::single(member, 0.0)));
        for Block { members, covariance } in &mut blocks {
            for (index, &member) in members.iter().enumerate() {
                covariance[(index, index)] += rows[member].specific_variance;
            }
        }
        let common = DMatrix::from_vec(rows.len(), common.len() / rows.len(), common);
        let covariance = Factored { common, blocks };
        let (days, stale_days) = rows.iter().map(|row| (row.days, row.stale_days)).unzip();
        Ok(Self { symbols, forecast: Forecast { covariance, days, stale_days } })
    }

    pub fn index_of(&self, symbol: &str) -> Option<usize> {
        self.symbols.binary_search(&symbol).ok()
    }
}

pub fn add_forecast(
    rows: &mut DayRows,
    (date, [basket, fit]): (NaiveDate, Name<'_>),
    symbols: &[String],
    Forecast { covariance, days, stale_days }: &Forecast,
) {
    let specific = exposures(covariance, |row, factor, exposure| {
        rows.push(ForecastExposureRow {
            date,
            basket,
            fit,
            symbol: &symbols[row],
            factor,
            exposure,
        });
    });
    let (variances, betas) = (covariance.variances(), betas(covariance));
    rows.extend(symbols.iter().enumerate().map(|(index, symbol)| ForecastVarianceRow {
        date,
        basket,
        fit,
        symbol,
        variance: variances[index],
        specific_variance: specific[index],
        beta: betas[index],
        days: days[index],
        stale_days: stale_days[index],
    }));
}

pub fn add_forecaster(
    rows: &mut DayRows,
    (date, [basket, fit]): (NaiveDate, Name<'_>),
    forecaster: &Forecaster,
) {
    let blank = ForecasterRow { date, basket, fit, symbol: None, value: f64::NAN };
    let symbols = forecaster.symbols().iter();
    rows.extend(symbols.map(|symbol| ForecasterRow { symbol: Some(symbol), ..blank }));
    rows.extend(forecaster.to_numbers().into_iter().map(|value| ForecasterRow { value, ..blank }));
}

pub fn read_forecasters(batch: &RecordBatch) -> Result<BTreeMap<Name<'_>, Forecaster>> {
    let rows = ForecasterRow::read(batch)?.map(|x| ([x.basket, x.fit], x.symbol, x.value));
    restore(rows, Forecaster::from_numbers)
}

/// One fit's daily matrix, as the forecasts take it in.
#[derive(Default)]
pub struct Input {
    pub symbols: Vec<String>,
    pub covariance: Factored,
}

pub fn read_inputs(batch: &RecordBatch) -> Result<BTreeMap<Name<'_>, Input>> {
    let rows = ForecastInputRow::read(batch)?.map(|x| ([x.basket, x.fit], x.symbol, x.value));
    restore(rows, |symbols, numbers| {
        Some(Input { covariance: Numbers(numbers).factored(symbols.len())?, symbols })
    })
}

/// Reads a table in which each fit has its symbols, and then its numbers.
fn restore<'a, T>(
    rows: impl Iterator<Item = (Name<'a>, Option<&'a str>, f64)>,
    build: impl Fn(Vec<String>, &[f64]) -> Option<T>,
) -> Result<BTreeMap<Name<'a>, T>> {
    let mut parts: BTreeMap<Name<'a>, (Vec<String>, Vec<f64>)> = BTreeMap::new();
    for (name, symbol, value) in rows {
        let (symbols, numbers) = parts.entry(name).or_default();
        match symbol {
            Some(symbol) => symbols.push(symbol.to_owned()),
            None => numbers.push(value),
        }
    }
    let built =
        parts.into_iter().map(|(name, (symbols, numbers))| Some((name, build(symbols, &numbers)?)));
    built.collect::<Option<_>>().ok_or_else(|| Error::internal("a stored matrix is cut short"))
}
