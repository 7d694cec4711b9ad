//! The choices and the static parameters of a score-driven model.

use serde::{Deserialize, Serialize};

/// How the time-varying correlations are parameterised.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Correlation {
    /// Each pair has its own correlation, through hyperspherical coordinates.
    #[default]
    Hyperspherical,
    /// All pairs share one correlation.
    Equicorrelation,
}

/// How the time-varying parameters evolve.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Dynamics {
    /// They follow a random walk: ω = 0 and B = 1.
    #[default]
    RandomWalk,
    /// They revert to a fitted mean: ω and B are estimated.
    MeanReverting,
}

/// What the score is divided by.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Scaling {
    /// A running mean of the Fisher matrix's diagonal.
    #[default]
    Smoothed,
    /// The paper's inverse Fisher matrix.
    Fisher,
}

/// The static parameters. Each array is for noise, variances and correlations in turn.
#[derive(Clone, Copy, Debug)]
pub struct Constants {
    /// The intercepts ω.
    pub intercepts: [f64; 3],
    /// The loadings A on the scaled score.
    pub loadings: [f64; 3],
    /// The autoregressive coefficients B.
    pub persistence: [f64; 3],
    /// The degrees of freedom ν, for Student returns without noise; `None` for the local level.
    pub degrees_of_freedom: Option<f64>,
}

impl Constants {
    pub fn random_walk(loadings: [f64; 3], degrees_of_freedom: Option<f64>) -> Self {
        Self { intercepts: [0.0; 3], loadings, persistence: [1.0; 3], degrees_of_freedom }
    }
}
