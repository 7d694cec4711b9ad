//! What `benches/` times. This is no part of the public interface, and may change at any time.

use crate::error::{Error, Result};
use crate::grid::{Grid, Series};
use crate::kalman::{Filter, SimdPath, System};
use crate::models::estimates::pairs;
use crate::models::{AnyModel, Request, Status, state_space};
use crate::numeric::Random;
use crate::pipeline::source::Source;
use crate::simulate::{Pattern, Scenario};

pub fn simd_path() -> &'static str {
    SimdPath::chosen().name()
}

/// F for the benchmarks: the first symbol leads.
fn lead_lag(size: usize) -> nalgebra::DMatrix<f64> {
    nalgebra::DMatrix::from_fn(size, size, |row, column| {
        0.1 * f64::from(row == column) + 0.1 * f64::from(column == 0)
    })
}

/// A day of 23,400 seconds with 86% missing and the usual intraday pattern.
pub fn day(size: usize, seed: u64) -> Option<Grid> {
    let scenario = Scenario { pattern: Pattern::TradingDay, ..Scenario::of_size(size) }
        .with_lead_lag(&lead_lag(size));
    Some(scenario.day(23_400, &mut Random::new(seed, 0))?.grid)
}

/// Each series' (cell, log price).
pub fn prices(grid: &Grid) -> Vec<Vec<(u32, f64)>> {
    grid.series.iter().map(|series: &Series| series.observed().collect()).collect()
}

/// Hands `time` a function that makes one pass for the likelihood and its gradient. F is the
/// true one with `noise`, as a day's estimate has. Without noise its eigenvalues repeat.
pub fn with_pass<T>(grid: &Grid, noise: f64, time: impl FnOnce(&mut dyn FnMut()) -> T) -> T {
    let (schedule, size) = (state_space::schedule(grid), grid.size());
    let (mut random, deviation) = (Random::new(1, 1), noise / (size as f64).sqrt());
    let efficient_covariance = crate::numeric::linear::equicorrelation(size, 0.6);
    let system = System {
        lead_lag: Some(lead_lag(size).map(|element| element + deviation * random.normal())),
        efficient_covariance,
        noise_variance: nalgebra::DVector::repeat(size, 1.0),
    };
    let mut filter = Filter::new(&schedule, true);
    time(&mut || assert!(filter.score(&system).is_some()))
}

/// Fits a model, with its keys as TOML, to the grid or to each pair in it. Returns whether
/// every fit converged, and the passes of the last.
pub fn fit(grid: &Grid, model: &str, keys: &str, pairwise: bool) -> Result<(bool, usize)> {
    let source = Source::new("the keys", keys.to_owned());
    let model = AnyModel::read(model, source.root()?.rest())
        .ok_or_else(|| Error::usage("unknown model"))?
        .map_err(Error::usage)?;
    let pair =
        |(a, b): (usize, usize)| grid.with(vec![grid.series[a].clone(), grid.series[b].clone()]);
    let grids = if pairwise { pairs(grid.size()).map(pair).collect() } else { vec![grid.clone()] };
    grids.iter().try_fold((true, 0), |(converged, _), grid| {
        let estimates = model
            .fit(grid, Request::default())
            .map_err(|unfit| Error::input(format!("{unfit:?}")))?;
        Ok((converged && estimates.status == Status::Converged, estimates.passes.unwrap_or(0)))
    })
}
