//! `realized`: covariances by horizon, which are the yardstick for every other model, and each
//! symbol's daily measures.

pub mod horizon;
mod jumps;
mod kernel;
mod variation;

#[cfg(test)]
mod tests;

use horizon::{Horizon, filled, signatures};
use leadlag_numerics::parallel;
use serde::{Deserialize, Serialize};
use variation::Returns;

use super::estimates::{Estimates, FitError, Measure};
use super::model::{BadKey, Capabilities, Model, Request, Topic, require};
use crate::grid::{Grid, SECOND};
use crate::span::Span;

/// The horizons of `signatures`.
const SIGNATURE_SECONDS: [i64; 13] = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1200, 1800];
/// A symbol without a price for more of the window than this, at a stretch, is named.
const LONGEST_SILENCE: f64 = 0.1;

/// Realized covariances by horizon, and each symbol's daily measures.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Realized {
    /// The length of the returns in `covariances` and `measures`.
    pub horizon: Span,
    /// Whether to average over every offset.
    pub subsample: bool,
}

impl Default for Realized {
    fn default() -> Self {
        Self { horizon: Span(300 * SECOND), subsample: true }
    }
}

impl Model for Realized {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            version: 2,
            forecasts: true,
            ..Capabilities::of_whole_market("moments")
                .giving(&[Topic::Covariance, Topic::Signature])
        }
    }

    fn check(&self, step: i64) -> Result<(), BadKey> {
        require(self.horizon.0 % step == 0, "horizon", "a whole number of steps")
    }

    fn fit(&self, grid: &Grid, _request: Request) -> Result<Estimates, FitError> {
        let horizon = Horizon::of(grid, self.horizon.0).ok_or_else(|| {
            FitError::Skipped(format!(
                "the window does not hold two returns of {}; take a shorter `horizon`",
                self.horizon
            ))
        })?;
        let horizon = if self.subsample { horizon } else { horizon.end_to_end() };
        let mut estimates = Estimates::new(grid);
        let horizons =
            SIGNATURE_SECONDS.iter().filter_map(|seconds| Horizon::of(grid, seconds * SECOND));
        // Each thread fills the prices once for all its horizons.
        let horizons = Vec::from_iter(horizons);
        let shares =
            horizons.chunks(SIGNATURE_SECONDS.len().div_ceil(rayon::current_num_threads()));
        estimates.signatures =
            parallel::map(shares, |share| signatures(grid, share)).into_iter().flatten().collect();
        let measure = |symbol| measured(grid, symbol, horizon);
        for part in parallel::map(0..grid.size(), measure) {
            estimates.measures.extend(part.measures);
            estimates.diagnostics.extend(part.diagnostics);
            estimates.notes.extend(part.notes);
        }
        note_silences(&mut estimates, grid);
        let covariance = horizon.covariance(grid);
        estimates.forecast_state = covariance.as_slice().to_vec();
        estimates.set_checked_covariance(covariance);
        Ok(estimates)
    }
}

/// One symbol's rows and notes.
fn measured(grid: &Grid, symbol: usize, horizon: Horizon) -> Estimates {
    let mut estimates = Estimates::default();
    let series = &grid.series[symbol];
    let returns = Returns::new(horizon, &filled(series, grid.cells));
    let kernel = kernel::estimate(grid, series, horizon);
    let jump_p_value = jumps::p_value(series, horizon.length()).unwrap_or_else(|reason| {
        estimates.notes.push(format!("no jump test for {}: {reason}", series.name));
        f64::NAN
    });
    let measures = [
        ("realized_variance", returns.variance()),
        ("realized_kernel", kernel.variance),
        ("bipower_variation", returns.bipower_variation()),
        ("median_variation", returns.median_variation()),
        ("semivariance_down", returns.semivariance_down()),
        ("semivariance_up", returns.semivariance_up()),
        ("quarticity", returns.quarticity()),
        ("jump_p_value", jump_p_value),
        ("open", price(series.open.unwrap_or(series.log_prices[0]))),
        ("close", price(series.log_prices[series.log_prices.len() - 1])),
    ];
    estimates.measures.extend(measures.map(|(name, value)| Measure { name, symbol, value }));
    estimates.diagnose("kernel_bandwidth", Some(symbol), kernel.bandwidth as f64);
    estimates
}

/// The price to twelve digits, which drops the rounding error of its logarithm.
fn price(log_price: f64) -> f64 {
    format!("{:.11e}", log_price.exp()).parse().unwrap_or(f64::NAN)
}

/// A stale price adds nothing, so such a symbol's covariances are too small.
fn note_silences(estimates: &mut Estimates, grid: &Grid) {
    for series in &grid.series {
        let ends = series.cells.iter().copied().chain([grid.cells as u32]);
        let starts = [0].into_iter().chain(series.cells.iter().copied());
        let longest = ends.zip(starts).map(|(end, start)| end - start).max().unwrap_or(0);
        let share = f64::from(longest) / grid.cells as f64;
        if share > LONGEST_SILENCE {
            estimates.notes.push(format!(
                "{} has no price for {:.0}% of the window, which its covariances lack",
                series.name,
                100.0 * share
            ));
        }
    }
}
