//! The correlograms of a fit's mean F and Σ, which keep their level on sparse days.

use std::collections::{BTreeMap, BTreeSet};

use leadlag_core::error::Result;
use leadlag_core::models::mean_model::{correlogram, jackknife};
use leadlag_numerics::student::student_critical;
use leadlag_warehouse::records::record;
use nalgebra::{DMatrix, DVector};

use super::queries::Queries;

/// The days are dealt into this many groups for the jackknife. It shares no factor with a week.
const GROUPS: usize = 20;
/// With fewer groups, the mean F is nearly as noisy as one day's.
const FEWEST_GROUPS: usize = 5;

pub struct MeanModel {
    pub sql: String,
    symbols: Vec<String>,
    /// Each lag's matrix by columns, from lag 0 on, and the half widths of their 95% intervals.
    correlations: DVector<f64>,
    margins: DVector<f64>,
}

record! {
    struct Element<'a> {
        part: i64, parameter: &'a str, row_symbol: &'a str, column_symbol: &'a str, days: i64, mean: f64
    }
}

impl MeanModel {
    /// `None` if the fit has too few days, or its mean F is not stable.
    pub fn read(queries: &Queries<'_>, fit: &str, max_lag: usize) -> Result<Option<Self>> {
        let (sql, batch) = queries.run(format!(
            "SELECT to_unixtime(date) / 86400 % {GROUPS} AS part, parameter, row_symbol, column_symbol, count(*) AS days, avg(estimate) AS mean\n\
            {}\n  AND parameter IN ('lead_lag', 'efficient_covariance') AND estimate IS NOT NULL\nGROUP BY 1, 2, 3, 4 ORDER BY 1, 2, 3, 4",
            queries.converged("parameters", fit)
        ))?;
        let elements = Element::read(&batch)?;
        let symbols = Vec::from_iter(BTreeSet::from_iter(elements.clone().map(|x| x.row_symbol)));
        let size = symbols.len();
        // F and then Σ, by columns.
        let position = |element: &Element<'_>| {
            let [row, column] = [element.row_symbol, element.column_symbol]
                .map(|name| symbols.partition_point(|other| *other < name));
            (usize::from(element.parameter != "lead_lag") * size + column) * size + row
        };
        let zeros = || DVector::zeros(2 * size * size);
        let (mut sums, mut counts) = (zeros(), zeros());
        let mut sizes = BTreeMap::<i64, f64>::new();
        for element in elements.clone() {
            let days = element.days as f64;
            sums[position(&element)] += days * element.mean;
            counts[position(&element)] += days;
            sizes.entry(element.part).and_modify(|size| *size = size.max(days)).or_insert(days);
        }
        if sizes.len() < FEWEST_GROUPS {
            return Ok(None);
        }
        // On the days that lack a symbol, its elements count as their mean over the others.
        let means = sums.zip_map(&counts, |sum: f64, count: f64| sum / count.max(1.0));
        let mut groups: BTreeMap<_, _> =
            sizes.iter().map(|(part, days)| (*part, (*days, means.clone()))).collect();
        let all_days: f64 = sizes.values().sum();
        for element in elements {
            let at = position(&element);
            groups.entry(element.part).and_modify(|(days, mean)| {
                let weight = element.days as f64 / *days * all_days / counts[at];
                mean[at] += weight * (element.mean - means[at]);
            });
        }
        let lags = |mean: &DVector<f64>| {
            let (lead_lag, covariance) = mean.as_slice().split_at(size * size);
            let [lead_lag, covariance] =
                [lead_lag, covariance].map(|values| DMatrix::from_column_slice(size, size, values));
            let lags = correlogram(&lead_lag, &covariance, max_lag)?;
            Some(DVector::from_vec(lags.iter().flatten().copied().collect()))
        };
        let critical = student_critical(sizes.len() as f64 - 1.0);
        Ok(jackknife(&Vec::from_iter(groups.into_values()), lags).map(|(correlations, errors)| {
            Self {
                sql,
                symbols: symbols.iter().map(ToString::to_string).collect(),
                correlations,
                margins: errors * critical,
            }
        }))
    }

    /// A pair's correlation and its 95% interval at a lag in steps. `first` leads at a positive one.
    pub fn at(&self, [first, second]: [&str; 2], lag: f64) -> Option<[f64; 3]> {
        let index = |name: &str| self.symbols.iter().position(|symbol| symbol == name);
        let [leader, follower] = if lag < 0.0 { [second, first] } else { [first, second] };
        let size = self.symbols.len();
        let at = (lag.abs().round() as usize * size + index(leader)?) * size + index(follower)?;
        let (value, margin) = (*self.correlations.get(at)?, self.margins[at]);
        Some([value, value - margin, value + margin])
    }
}
