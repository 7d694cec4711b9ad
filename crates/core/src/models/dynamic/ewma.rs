//! `ewma`: an exponentially weighted average of previous-tick returns' products.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::returns::{log_density, previous_tick, second_moments};
use super::tracker::{self, Tracker};
use crate::grid::Grid;
use crate::models::estimates::{Estimates, FitError};
use crate::models::model::{BadKey, Capabilities, Model, Request, Topic, require};
use crate::span::Span;

/// This share of the starting variances is always added, or a halt would take them to zero.
const RIDGE: f64 = 1e-4;

/// Exponentially weighted covariances of previous-tick returns.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Ewma {
    /// The decay factor γ: the weight of the old average at each step, between 0 and 1.
    #[serde(alias = "gamma")]
    pub decay: f64,
    /// The interval at which the filtered values are recorded.
    pub every: Span,
}

impl Default for Ewma {
    fn default() -> Self {
        Self { decay: 0.96, every: Span::MINUTE }
    }
}

struct Average {
    returns: DMatrix<f64>,
    cell: usize,
    decay: f64,
    average: DMatrix<f64>,
    ridge: DMatrix<f64>,
}

impl Ewma {
    fn tracker(&self, start: &[f64], grid: &Grid) -> Average {
        let average = DMatrix::from_column_slice(grid.size(), grid.size(), start);
        let ridge = DMatrix::from_diagonal(&average.diagonal()) * RIDGE;
        Average { returns: previous_tick(grid), cell: 0, decay: self.decay, average, ridge }
    }
}

impl Tracker for Average {
    fn advance(&mut self) -> Option<f64> {
        let returns = self.returns.column(self.cell);
        let density = log_density(self.covariance(), returns.into())?;
        self.average.ger(1.0 - self.decay, &returns, &returns, self.decay);
        self.cell += 1;
        Some(density)
    }

    fn covariance(&self) -> DMatrix<f64> {
        &self.average + &self.ridge
    }
}

impl Model for Ewma {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            forecasts: true,
            ..Capabilities::new("fixed", 200).giving(&[Topic::Covariance, Topic::Intraday])
        }
    }

    fn check(&self, step: i64) -> Result<(), BadKey> {
        require(self.decay > 0.0 && self.decay < 1.0, "decay", "between 0 and 1")?;
        tracker::check_every(self.every, step)
    }

    fn fit(&self, grid: &Grid, _request: Request) -> Result<Estimates, FitError> {
        let opening = grid.truncated(tracker::opening_cells(grid, 3 * grid.size()));
        let start: Vec<f64> = second_moments(&previous_tick(&opening)).data.into();
        let mut estimates = tracker::report(
            &mut self.tracker(&start, grid),
            grid,
            self.every,
            grid.cells * grid.size(),
        )?;
        estimates.parameter_count = Some(grid.size() * (grid.size() + 1) / 2);
        estimates.add("decay", None, self.decay);
        estimates.forecast_state = start;
        Ok(estimates)
    }

    fn forecast(
        &self,
        state: &[f64],
        grid: &Grid,
        cells: &[usize],
    ) -> Result<Vec<DMatrix<f64>>, FitError> {
        tracker::forecast(self.tracker(state, grid), cells)
    }
}
