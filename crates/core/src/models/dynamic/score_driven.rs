//! `score_driven`: Buccheri, Bormetti, Corsi and Lillo's local level with moving covariances.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::score::{Correlation, Dynamics, Scaling, Specification};
use super::tracker;
use crate::grid::Grid;
use crate::models::estimates::{Estimates, FitError};
use crate::models::model::{BadKey, Capabilities, Model, Request, Topic, version_after};
use crate::span::Span;

/// The local level with variances and correlations that move through the day.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ScoreDriven {
    /// How the correlations are parameterised.
    pub correlation: Correlation,
    /// How the time-varying parameters evolve.
    pub dynamics: Dynamics,
    /// What the score is divided by.
    pub scaling: Scaling,
    /// The interval at which the filtered values are recorded.
    pub every: Span,
}

impl Default for ScoreDriven {
    fn default() -> Self {
        let (correlation, dynamics, scaling) = Default::default();
        Self { correlation, dynamics, scaling, every: Span::MINUTE }
    }
}

impl ScoreDriven {
    #[doc(hidden)]
    pub fn specification(&self) -> Specification {
        Specification {
            noisy: true,
            correlation: self.correlation,
            dynamics: self.dynamics,
            scaling: self.scaling,
        }
    }
}

/// The capabilities of a score-driven model, whose work grows with the fifth power of a
/// hyperspherical basket's size, and the fourth of an equicorrelated one's.
pub(super) fn capabilities(specification: Specification) -> Capabilities {
    let capabilities = |most_symbols| Capabilities {
        forecasts: true,
        version: version_after(&[
            true,
            !specification.noisy || specification.scaling != Scaling::Smoothed,
            true,
        ]),
        ..Capabilities::new("ml", most_symbols).giving(&[Topic::Covariance, Topic::Intraday])
    };
    match (specification.scaling, specification.correlation) {
        (Scaling::Fisher, _) => {
            Capabilities { when_too_large: "set `scaling = \"smoothed\"`", ..capabilities(20) }
        }
        (_, Correlation::Hyperspherical) => Capabilities {
            when_too_large: "set `correlation = \"equicorrelation\"`",
            ..capabilities(30)
        },
        (_, Correlation::Equicorrelation) => capabilities(100),
    }
}

impl Model for ScoreDriven {
    fn capabilities(&self) -> Capabilities {
        capabilities(self.specification())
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
