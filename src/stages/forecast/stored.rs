//! Forecasts and forecasters as rows of their tables, and back.

use std::collections::BTreeMap;

use arrow::array::RecordBatch;
use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::forecast::portfolio::betas;
use leadlag_core::forecast::{Factors, Forecast, Forecaster, Group};
use leadlag_warehouse::tables::{ForecastExposureRow, ForecastVarianceRow, ForecasterRow};
use nalgebra::{DMatrix, DVector};

use crate::day::fit_rows::DayRows;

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
            Ok((name, Self::assemble(members, factors.into_values())?))
        };
        members.into_iter().map(assemble).collect()
    }

    fn assemble(
        mut rows: Vec<ForecastVarianceRow<'a>>,
        factors: impl Iterator<Item = Vec<(&'a str, f64)>>,
    ) -> Result<Self> {
        rows.sort_by_key(|row| row.symbol);
        let symbols: Vec<&str> = rows.iter().map(|row| row.symbol).collect();
        let (mut common, mut groups) = (Vec::new(), Vec::new());
        for mut factor in factors {
            factor.sort_by_key(|exposure| exposure.0);
            let (names, exposures): (Vec<&str>, Vec<f64>) = factor.into_iter().unzip();
            if names == symbols {
                common.extend(exposures);
                continue;
            }
            let members = names.iter().map(|name| symbols.binary_search(name).ok());
            let members = (members.collect::<Option<_>>())
                .ok_or_else(|| Error::internal("a symbol has an exposure and no variance"))?;
            groups.push(Group { members, exposures: DMatrix::from_vec(names.len(), 1, exposures) });
        }
        let factors = Factors {
            common: DMatrix::from_vec(rows.len(), common.len() / rows.len(), common),
            groups,
            specific: DVector::from_fn(rows.len(), |place, _| rows[place].specific_variance),
        };
        let (days, stale_days) = rows.iter().map(|row| (row.days, row.stale_days)).unzip();
        Ok(Self { symbols, forecast: Forecast { factors, days, stale_days } })
    }

    pub fn place(&self, symbol: &str) -> Option<usize> {
        self.symbols.binary_search(&symbol).ok()
    }
}

pub fn add_forecast(
    rows: &mut DayRows,
    (date, [basket, fit]): (NaiveDate, Name<'_>),
    symbols: &[String],
    Forecast { factors, days, stale_days }: &Forecast,
) {
    let (variances, betas) = (factors.variances(), betas(factors));
    rows.extend(symbols.iter().enumerate().map(|(place, symbol)| ForecastVarianceRow {
        date,
        basket,
        fit,
        symbol,
        variance: variances[place],
        specific_variance: factors.specific[place],
        beta: betas[place],
        days: days[place],
        stale_days: stale_days[place],
    }));
    let mut add = |prefix: &str, members: &[usize], exposures: &DMatrix<f64>| {
        for (number, column) in (1..).zip(exposures.column_iter()) {
            let factor = &format!("{prefix}_{number:02}");
            rows.extend(members.iter().zip(column.iter()).map(|(&member, &exposure)| {
                ForecastExposureRow {
                    date,
                    basket,
                    fit,
                    symbol: &symbols[member],
                    factor,
                    exposure,
                }
            }));
        }
    };
    add("common", &Vec::from_iter(0..symbols.len()), &factors.common);
    for (number, group) in (1..).zip(&factors.groups) {
        add(&format!("group_{number:04}"), &group.members, &group.exposures);
    }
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
    let mut parts: BTreeMap<Name<'_>, (Vec<String>, Vec<f64>)> = BTreeMap::new();
    for row in ForecasterRow::read(batch)? {
        let (symbols, numbers) = parts.entry([row.basket, row.fit]).or_default();
        match row.symbol {
            Some(symbol) => symbols.push(symbol.to_owned()),
            None => numbers.push(row.value),
        }
    }
    let restore = |(name, (symbols, numbers)): (_, (_, Vec<f64>))| {
        let forecaster = Forecaster::from_numbers(symbols, &numbers);
        Ok((name, forecaster.ok_or_else(|| Error::internal("a forecaster's state is cut short"))?))
    };
    parts.into_iter().map(restore).collect()
}
