//! Each symbol fitted alone against one reference, at a cost that is linear in the basket.

mod index;
#[cfg(test)]
mod tests;

use std::sync::LazyLock;

pub use index::{INDEX, Indices};
use leadlag_numerics::parallel;

use super::estimates::{
    DELAY, Diagnostic, Estimates, FitError, LaggedCorrelation, Parameter, PricePath, Status, Test,
};
use super::model::{Model, Request, screen};
use crate::grid::{Grid, Series};

/// A pair's grid has the symbol, and then its reference.
const SYMBOL: usize = 0;
const REFERENCE: usize = 1;
/// The largest number of further fits that a long delay may take.
const MAX_SHIFTS: usize = 3;

/// The symbols that have no estimates, each with the reason.
pub type Unfitted = Vec<(String, String)>;

/// The estimates, whose last symbol is the reference. Without one, each series has an index of the others.
pub fn fit(
    model: &dyn Model,
    grid: &Grid,
    reference: Option<&Series>,
    request: Request,
) -> (Result<Estimates, FitError>, Unfitted) {
    let indices = LazyLock::new(|| Indices::new(grid, model.capabilities().uses_sides));
    let reference = |index| reference.cloned().unwrap_or_else(|| indices.without(index));
    let of_symbol = |(index, series): (usize, &Series)| {
        fit_pair(model, grid.with(vec![series.clone(), reference(index)]), request)
    };
    let outcomes = parallel::map(grid.series.iter().enumerate(), of_symbol);
    let mut fitted = Vec::new();
    let mut left_out = Vec::new();
    let mut none = Err(FitError::Skipped("too little data".to_owned()));
    for (series, outcome) in grid.series.iter().zip(outcomes) {
        let reason = match outcome {
            Ok(estimates) if estimates.status == Status::Converged => {
                fitted.push(estimates);
                continue;
            }
            Ok(estimates) => {
                none = Ok(Estimates { status: Status::NotConverged, ..Estimates::default() });
                [vec!["its fit did not converge".to_owned()], estimates.notes].concat().join(": ")
            }
            Err(FitError::Skipped(reason)) => reason,
            Err(error) => {
                none = none.or(Err(FitError::Failed("no symbol could be fitted".to_owned())));
                crate::Error::from(error).to_string()
            }
        };
        left_out.push((series.name.clone(), reason));
    }
    (if fitted.is_empty() { none } else { Ok(joined(fitted)) }, left_out)
}

fn fit_screened(
    model: &dyn Model,
    mut pair: Grid,
    request: Request,
) -> Result<Estimates, FitError> {
    match screen(&mut pair, 0).first() {
        Some(flawed) => Err(FitError::Skipped(format!("{}: {}", flawed.symbol, flawed.flaw))),
        None => model.fit(&pair, request),
    }
}

fn fit_pair(model: &dyn Model, pair: Grid, request: Request) -> Result<Estimates, FitError> {
    let mut estimates = fit_screened(model, pair.clone(), request)?;
    // Hayashi and Yoshida's sums move with a shift as it is.
    if estimates.status == Status::Converged && !model.capabilities().uses_ticks {
        let plain = Request { prices: false, calibrates: false, ..request };
        let shifted = |steps: i32| {
            let mut pair = pair.clone();
            let early = &mut pair.series[if steps > 0 { REFERENCE } else { SYMBOL }];
            *early = early.delayed(steps.unsigned_abs(), pair.cells);
            let mut estimates = fit_screened(model, pair, plain).ok()?;
            let is_converged = estimates.status == Status::Converged;
            Some(delay(&mut estimates)?.estimate).filter(|delay| is_converged && delay.is_finite())
        };
        if let Some(delay) = delay(&mut estimates) {
            let step = pair.seconds_per_step();
            delay.estimate =
                step * aligned(delay.estimate / step, |steps| Some(shifted(steps)? / step));
        }
    }
    Ok(estimates)
}

fn delay(estimates: &mut Estimates) -> Option<&mut Parameter> {
    let element = (DELAY, Some(SYMBOL), Some(REFERENCE));
    estimates.parameters.iter_mut().find(|row| (row.name, row.row, row.column) == element)
}

/// The shift, in steps, that leaves no delay. `first` is the delay as fitted, and `left_after`
/// gives what a whole shift leaves of it. NaN if no shift is found that removes it.
///
/// A model's lags stand for a delay well only while it is short. Beyond a step they make it too
/// long for some symbols and too short for others, as where the tick is large.
fn aligned(first: f64, left_after: impl Fn(i32) -> Option<f64>) -> f64 {
    let (mut shift, mut left) = (0, first);
    for _ in 0..MAX_SHIFTS {
        if left.is_nan() || left.abs() < 1.0 {
            break;
        }
        let next = shift + left.round().clamp(-1e6, 1e6) as i32;
        let Some(then) = left_after(next) else { return f64::from(shift) + left };
        if then.abs() >= 1.0 && then * left < 0.0 {
            return f64::from(shift) + f64::from(next - shift) * left / (left - then);
        }
        (shift, left) = (next, then);
    }
    if left.abs() < 1.0 { f64::from(shift) + left } else { f64::NAN }
}

/// Merges the rows of one or more pairs. Rows of the reference alone differ from pair to pair, and are
/// dropped.
fn joined(pairs: Vec<Estimates>) -> Estimates {
    let mut all = Estimates::default();
    let reference = pairs.len();
    let name = pairs[0].symbols[REFERENCE].clone();
    for (symbol, pair) in pairs.into_iter().enumerate() {
        let renumber = |within: usize| if within == SYMBOL { symbol } else { reference };
        let own = |rows: Vec<Parameter>| {
            let rows = rows.into_iter().filter(|row| row.row != Some(REFERENCE));
            rows.map(|row| Parameter { row: Some(symbol), column: row.column.map(renumber), ..row })
        };
        all.parameters.extend(own(pair.parameters));
        all.biases.extend(own(pair.biases));
        let across = pair.correlogram.into_iter().filter(|row| row.leader != row.follower);
        all.correlogram.extend(across.map(|row| LaggedCorrelation {
            leader: renumber(row.leader),
            follower: renumber(row.follower),
            ..row
        }));
        all.tests.extend(pair.tests.into_iter().map(|row| {
            let (leader, follower) = row.pair.unwrap_or((REFERENCE, SYMBOL));
            Test { pair: Some((renumber(leader), renumber(follower))), ..row }
        }));
        let diagnostics = pair.diagnostics.into_iter().filter(|row| row.symbol != Some(REFERENCE));
        all.diagnostics.extend(diagnostics.map(|row| Diagnostic { symbol: Some(symbol), ..row }));
        let prices = pair.prices.into_iter().filter(|path| path.symbol == SYMBOL);
        all.prices.extend(prices.map(|path| PricePath { symbol, ..path }));
        let name = &pair.symbols[SYMBOL];
        all.notes.extend(pair.notes.iter().map(|note| format!("{name}: {note}")));
        all.symbols.push(name.clone());
        all.observations += pair.observations;
        all.passes = pair.passes.map(|passes| passes + all.passes.unwrap_or(0));
    }
    all.symbols.push(name);
    all
}
