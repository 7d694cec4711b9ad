//! `t_gas`: Creal, Koopman and Lucas's Student model of returns. A return needs prices in
//! two cells in a row, and the score is that of the returns which a cell has.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::score::{Correlation, Dynamics, Scaling, Specification};
use super::{score_driven, tracker};
use crate::grid::Grid;
use crate::models::estimates::{Estimates, FitError};
use crate::models::model::{BadKey, Capabilities, Model, Request};
use crate::span::Span;

/// Student-t returns with variances and correlations that move through the day.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TGas {
    /// How the correlations are parameterised.
    pub correlation: Correlation,
    /// How the time-varying parameters evolve.
    pub dynamics: Dynamics,
    /// The interval at which the filtered values are recorded.
    pub every: Span,
}

impl Default for TGas {
    fn default() -> Self {
        Self {
            correlation: Correlation::default(),
            dynamics: Dynamics::default(),
            every: Span::MINUTE,
        }
    }
}

impl TGas {
    #[doc(hidden)]
    pub fn specification(&self) -> Specification {
        Specification {
            noisy: false,
            correlation: self.correlation,
            dynamics: self.dynamics,
            scaling: Scaling::Smoothed,
        }
    }
}

impl Model for TGas {
    fn capabilities(&self) -> Capabilities {
        score_driven::capabilities(self.specification())
    }

    fn check(&self, step: i64) -> Result<(), BadKey> {
        tracker::check_every(self.every, step)
    }

    fn fit(&self, grid: &Grid, _request: Request) -> Result<Estimates, FitError> {
        self.specification().fit(grid, self.every)
    }

    fn forecast(
        &self,
        state: &[f64],
        grid: &Grid,
        cells: &[usize],
    ) -> Result<Vec<DMatrix<f64>>, FitError> {
        self.specification().forecast(state, grid, cells)
    }
}
