//! Placebos on real prices: changes whose effect on who leads is known.

use leadlag_core::grid::{Grid, SECOND, Series};
use leadlag_core::models::model::{Topic, screen};
use leadlag_core::models::{Estimates, Request, Status};
use leadlag_numerics::Random;
use leadlag_numerics::linear::correlations;
use leadlag_studies::leaders::ahead;
use leadlag_studies::measure::Replication;

use crate::config::fit::FitSettings;

/// A placebo takes a basket's busiest symbols, and changes the first.
const MOST_SYMBOLS: usize = 10;
/// The seconds by which the first symbol is delayed.
const DELAY: u32 = 2;

/// Whether the placebos apply to a fit: it estimates leads, at a step of a second or more.
pub fn can_judge(fit: &FitSettings) -> bool {
    fit.model.get().capabilities().tells_leads() && fit.step.0 >= SECOND
}

fn has_net_lead(fit: &FitSettings) -> bool {
    fit.model.get().capabilities().topics.contains(&Topic::NetLead)
}

/// The `most` symbols with the most one-second prices, the busiest first.
pub fn busiest(seconds: &Grid, most: usize) -> Grid {
    let mut series = seconds.series.clone();
    series.sort_by_key(|series| std::cmp::Reverse(series.cells.len()));
    series.truncate(most);
    seconds.with(series)
}

/// The fit at `step`, if it converges with the first symbol in it.
fn estimate(fit: &FitSettings, seconds: &Grid, step: i64) -> Option<Estimates> {
    let model = fit.model.get();
    let mut grid = match model.capabilities().uses_ticks {
        true => Grid { step, ..seconds.with_cells_as_ticks() },
        false => seconds.coarsened((step / SECOND) as usize),
    };
    // The thinned symbol has a quarter of its prices.
    let fewest = fit.fewest_prices(grid.cells, step) / 2;
    screen(&mut grid, fewest);
    let has_first = grid.size() > 1 && grid.series[0].name == seconds.series[0].name;
    let request = Request { is_thin: fit.is_thin(&grid), ..Request::default() };
    let estimates = has_first.then(|| model.fit(&grid, request).ok())??;
    (estimates.status == Status::Converged).then_some(estimates)
}

/// The mean change of a parameter, over the pairs that both fits have with the first symbol as leader.
fn change(before: &Estimates, after: &Estimates, parameter: &str) -> f64 {
    let mut changes = after.clone();
    let earlier = before.matrix(parameter, before.symbols.len());
    for row in changes.parameters.iter_mut().filter(|row| row.name == parameter) {
        row.estimate -= row.row.zip(row.column).and_then(|at| earlier.get(at)).unwrap_or(&f64::NAN);
    }
    ahead(&changes, parameter, 0)
}

/// Measures two placebos on the busiest symbol: thinning, which must not move its lead, and a known delay.
pub fn thin_and_delay(
    replication: &mut Replication,
    fit: &FitSettings,
    seconds: &Grid,
    day: usize,
) {
    let seconds = busiest(seconds, MOST_SYMBOLS);
    let step = fit.step_for(&seconds);
    let Some(plain) = estimate(fit, &seconds, step) else { return };
    let mut random = Random::new(day as u64, 0);
    let first = &seconds.series[0];
    let placebos = [
        ("thinned to a quarter", first.only(|_| random.uniform() < 0.25), 0.0),
        ("made 2 s late", first.delayed(DELAY, seconds.cells), f64::from(DELAY)),
    ];
    for (name, changed, truth) in placebos {
        let mut grid = seconds.clone();
        grid.series[0] = changed;
        let Some(changed) = estimate(fit, &grid, step) else { continue };
        replication
            .note(
                &fit.name,
                format!("a symbol {name}: seconds later"),
                -change(&plain, &changed, "delay_seconds"),
            )
            .truth(truth);
        if has_net_lead(fit) {
            let quantity = format!("a symbol {name}: change of net lead");
            let lead = replication.note(&fit.name, quantity, change(&plain, &changed, "net_lead"));
            lead.truth(if truth == 0.0 { 0.0 } else { f64::NAN });
        }
    }
}

/// The series with the two halves of its day exchanged, and joined without a jump.
fn swapped(series: &Series, cells: usize) -> Series {
    let half = (cells / 2) as u32;
    let split = series.cells.partition_point(|cell| *cell < half);
    let whole_move = series
        .log_prices
        .last()
        .zip(series.log_prices.first())
        .map_or(0.0, |(last, first)| last - first);
    let mut swapped = series.clone();
    for (cell, price) in swapped.cells.iter_mut().zip(&mut swapped.log_prices) {
        (*cell, *price) = if *cell < half {
            (*cell + cells as u32 - half, *price + whole_move)
        } else {
            (*cell - half, *price)
        };
    }
    swapped.cells.rotate_left(split);
    swapped.log_prices.rotate_left(split);
    swapped.sides.rotate_left(split.min(series.sides.len()));
    swapped
}

/// Fits two unrelated series: a day's busiest symbol, and the second busiest of `another` day.
/// Without another day, the second symbol's own morning and afternoon are exchanged.
pub fn pair_apart(
    replication: &mut Replication,
    fit: &FitSettings,
    seconds: &Grid,
    another: Option<&Grid>,
) {
    let Some(second) = another.unwrap_or(seconds).series.get(1).filter(|_| seconds.size() > 0)
    else {
        return;
    };
    let second = if another.is_some() {
        second.delayed(0, seconds.cells)
    } else {
        swapped(second, seconds.cells)
    };
    let pair = seconds.with(vec![seconds.series[0].clone(), second]);
    let Some(estimates) = estimate(fit, &pair, fit.step_for(&pair)) else { return };
    let name = if another.is_some() {
        "symbols from different days"
    } else {
        "symbols from different hours"
    };
    let correlation = estimates
        .covariance
        .as_ref()
        .map_or(f64::NAN, |(_, covariance)| correlations(covariance)[1]);
    let has_delay = ahead(&estimates, "delay_seconds", 0).is_finite();
    let sizes = [("correlation", correlation), ("net lead", ahead(&estimates, "net_lead", 0))];
    let sizes = sizes.into_iter().filter(|_| has_net_lead(fit));
    for (quantity, value) in sizes.chain([("share given a delay", f64::from(has_delay))]) {
        replication.note(&fit.name, format!("{name}: {quantity}"), value).truth(0.0);
    }
}
