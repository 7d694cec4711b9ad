//! `local_level`: a random walk seen with noise and gaps (the KEM or QMLE estimator).

use serde::{Deserialize, Serialize};

use super::estimates::{Estimates, FitError};
use super::model::{BadKey, Capabilities, Model, Request, version_after};
use super::state_space::{
    Bounce, Method, Procedure, Restriction, StandardErrors, level_parameters,
};
use crate::grid::Grid;

/// A random walk seen with noise and gaps.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LocalLevel {
    /// The search.
    pub method: Method,
    /// For `Ml` the gain still expected, in nats; for `Em` a step's relative gain.
    pub tolerance: Option<f64>,
    /// Passes over the data before a fit ends unconverged.
    pub max_passes: Option<usize>,
    /// Whether and how standard errors and tests are made.
    pub standard_errors: StandardErrors,
    /// Of the bootstrap.
    pub replications: Option<usize>,
    /// Whether the bounce between the bid and the ask is taken out.
    pub spread: Bounce,
}

impl LocalLevel {
    fn procedure(&self) -> Procedure {
        let Self { method, tolerance, max_passes, standard_errors, replications, spread } = *self;
        Procedure {
            method,
            tolerance,
            max_passes,
            standard_errors,
            replications,
            spread,
            ..Procedure::default()
        }
    }
}

impl Model for LocalLevel {
    fn capabilities(&self) -> Capabilities {
        let capabilities = Capabilities {
            forecasts: true,
            has_prices: true,
            uses_sides: self.spread == Bounce::Side,
            version: version_after(&[self.standard_errors == StandardErrors::Bootstrap]),
            ..Capabilities::new(self.method.name(), 200)
        };
        match self.standard_errors {
            StandardErrors::None => capabilities,
            _ => Capabilities {
                most_symbols: 50,
                when_too_large: "split the basket, or drop `standard_errors`",
                ..capabilities
            },
        }
    }

    fn check(&self, _step: i64) -> Result<(), BadKey> {
        self.procedure().check()
    }

    fn fit(&self, grid: &Grid, request: Request) -> Result<Estimates, FitError> {
        let restriction = Restriction::new(grid.size(), |_, _| false);
        self.procedure().estimate(
            grid,
            &restriction,
            &|system| Some(level_parameters(grid, system)),
            request,
        )
    }
}
