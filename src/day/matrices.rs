//! A covariance matrix as rows: element by element, by its exposures, or as numbers for a later stage.

use leadlag_core::factored::Factored;
use leadlag_core::models::Estimates;
use leadlag_core::models::estimates::elements;
use leadlag_numerics::linear::correlations;
use leadlag_warehouse::tables::{
    CovarianceRow, DailyExposureRow, DailyVarianceRow, ForecastInputRow,
};
use nalgebra::{DMatrix, DVector};

use crate::day::fit_rows::{DayRows, Label};

/// The start of the names of the factors that all symbols share.
pub const COMMON: &str = "common";

/// Calls `add` with the symbol's row, the factor's name and the value of each exposure in B, for the
/// form BB′ + diag(specific variances), and returns those. Every element of `matrix` is finite.
pub fn exposures(matrix: &Factored, mut add: impl FnMut(usize, &str, f64)) -> DVector<f64> {
    let (of_blocks, specific) = matrix.split().expect("the matrix is finite");
    let mut add_all = |prefix: &str, members: &[usize], exposures: &DMatrix<f64>| {
        for (number, column) in (1..).zip(exposures.column_iter()) {
            let factor = format!("{prefix}_{number:02}");
            members.iter().zip(&column).for_each(|(&member, &value)| add(member, &factor, value));
        }
    };
    add_all(COMMON, &Vec::from_iter(0..matrix.size()), &matrix.common);
    let groups = matrix.blocks.iter().zip(&of_blocks).filter(|(block, _)| block.members.len() > 1);
    for (number, (block, exposures)) in (1..).zip(groups) {
        add_all(&format!("group_{number:04}"), &block.members, exposures);
    }
    specific
}

/// Adds a fit's matrix, if it has one.
pub fn add_covariances(rows: &mut DayRows, label: &Label<'_>, estimates: &Estimates) {
    let Label { date, basket, fit, .. } = *label;
    let name = |symbol: usize| estimates.symbols[symbol].as_str();
    if let Some((symbols, covariance)) = &estimates.covariance {
        let correlations = correlations(covariance);
        rows.extend(elements(symbols.len()).map(|(a, b)| {
            // One triangle serves both, so the matrix is symmetric to the last bit.
            let element = (a.max(b), a.min(b));
            CovarianceRow {
                date,
                basket,
                fit,
                symbol_a: name(symbols[a]),
                symbol_b: name(symbols[b]),
                covariance: covariance[element],
                correlation: correlations[element],
            }
        }));
    } else if let Some(matrix) = &estimates.factored {
        let specific = exposures(matrix, |row, factor, exposure| {
            rows.push(DailyExposureRow { date, basket, fit, symbol: name(row), factor, exposure });
        });
        let variances = matrix.variances();
        rows.extend((0..matrix.size()).map(|row| DailyVarianceRow {
            date,
            basket,
            fit,
            symbol: name(row),
            variance: variances[row],
            specific_variance: specific[row],
        }));
    }
}

/// Keeps the matrix that the forecasts take from a fit, if it has one.
pub fn add_forecast_input(rows: &mut DayRows, label: &Label<'_>, estimates: &Estimates) {
    let Some(matrix) = &estimates.for_forecasts else { return };
    let Label { date, basket, fit, .. } = *label;
    let row = |symbol, value| ForecastInputRow { date, basket, fit, symbol, value };
    let mut numbers = Vec::new();
    matrix.write(&mut numbers);
    rows.extend(estimates.symbols.iter().map(|symbol| row(Some(symbol.as_str()), f64::NAN)));
    rows.extend(numbers.into_iter().map(|value| row(None, value)));
}
