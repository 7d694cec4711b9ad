//! The choices and the static parameters of a score-driven model.

use serde::{Deserialize, Serialize};

/// How the moving correlations are parameterised.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Correlation {
    /// Each pair has its own.
    #[default]
    Hyperspherical,
    /// All pairs share one.
    Equicorrelation,
}

/// How the moving parameters move.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Dynamics {
    /// They have no mean.
    #[default]
    RandomWalk,
    /// They are pulled towards a fitted mean.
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
    /// ω
    pub intercepts: [f64; 3],
    /// A
    pub loadings: [f64; 3],
    /// B
    pub persistence: [f64; 3],
    /// ν, for Student returns without noise; `None` for the local level.
    pub degrees_of_freedom: Option<f64>,
}

impl Constants {
    pub fn random_walk(loadings: [f64; 3], degrees_of_freedom: Option<f64>) -> Self {
        Self { intercepts: [0.0; 3], loadings, persistence: [1.0; 3], degrees_of_freedom }
    }
}
