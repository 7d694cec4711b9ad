//! `local_level`: a random walk observed with noise and missing prices (the KEM or QMLE estimator).

use serde::{Deserialize, Serialize};

use super::estimates::{Estimates, FitError};
use super::model::{BadKey, Capabilities, Model, Request, version_after};
use super::state_space::{
    Bounce, Method, Procedure, Restriction, StandardErrors, level_parameters,
};
use crate::grid::Grid;

/// The local level model: a random walk observed with noise and missing prices.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LocalLevel {
    /// How the likelihood is maximised.
    pub method: Method,
    /// The search stops when the predicted rise in log-likelihood is below this. With
    /// [`Method::Em`], it stops when a step's relative rise is.
    pub tolerance: Option<f64>,
    /// The limit on the passes over the data, after which a fit ends as not converged.
    pub max_passes: Option<usize>,
    /// Whether and how standard errors and tests are computed.
    pub standard_errors: StandardErrors,
    /// The number of bootstrap replications, 199 by default.
    pub replications: Option<usize>,
    /// Whether the bid-ask bounce is estimated and removed.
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
            needs_sides: self.spread == Bounce::Side,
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
