//! `mla`: Buccheri, Corsi and Peluso's multi-asset lagged adjustment model.

use leadlag_numerics::kalman::System;
use serde::{Deserialize, Serialize};

use super::estimates::{Estimates, FitError};
use super::model::{BadKey, Capabilities, MaxLag, Model, Request, Topic, version_after};
use super::state_space::{
    Bounce, Method, Noise, Procedure, Restriction, StandardErrors, Start, adjusted_dynamics,
    level_parameters, scale_by_efficient_returns,
};
use crate::grid::Grid;

/// A second starting value for F's diagonal. At zero an own lag cannot be told from less noise, and the
/// likelihood has maxima on both sides, so a search from there is slow and often takes the lower.
const OWN_LAG: f64 = 0.15;

/// Which elements of F are free.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Structure {
    /// Every element is free.
    #[default]
    Full,
    /// Only the diagonal is free, so no symbol acts on another.
    Diagonal,
}

/// What a correlogram's covariances are divided by.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Scale {
    /// The standard deviations of the adjusted returns, as in the paper. Sparse data overstate them.
    #[default]
    Adjusted,
    /// The standard deviations of the efficient returns.
    Efficient,
}

/// Buccheri, Corsi and Peluso's multi-asset lagged adjustment model: who leads whom.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Mla {
    /// How the likelihood is maximised.
    pub method: Method,
    /// Which elements of F are free.
    pub structure: Structure,
    /// The standard deviation of a zero-mean normal prior on each element of F.
    pub shrinkage: Option<f64>,
    /// The correlogram's last lag, in steps.
    pub max_lag: MaxLag,
    /// The search stops when the predicted rise in log-likelihood is below this. With
    /// [`Method::Em`], it stops when a step's relative rise is.
    pub tolerance: Option<f64>,
    /// The limit on the passes over the data, after which a fit ends as not converged. Without it, the
    /// search has a limit of its own, and leaves out the elements of F that a thin symbol cannot identify.
    pub max_passes: Option<usize>,
    /// Whether and how standard errors and tests are computed.
    pub standard_errors: StandardErrors,
    /// The number of bootstrap replications, 199 by default.
    pub replications: Option<usize>,
    /// Whether the bid-ask bounce is estimated and removed.
    pub spread: Bounce,
    /// The number of starting values. The fit with the highest likelihood is kept.
    pub starts: Option<usize>,
    /// The starting values for [`Method::Em`].
    pub start: Start,
    /// Whether observed prices have measurement noise.
    pub noise: Noise,
    /// Whether each element of F and of Σ gets a 95% interval from its profile likelihood.
    pub intervals: bool,
    /// What the correlogram's covariances are divided by.
    pub scale: Scale,
}

impl Mla {
    /// Whether the search chooses its own limit. With `max_passes`, it tries to estimate all of F.
    fn limits_passes(&self) -> bool {
        self.method == Method::Ml && self.structure == Structure::Full && self.max_passes.is_none()
    }

    fn procedure(&self) -> Procedure {
        let Self {
            method, tolerance, max_passes, shrinkage, standard_errors, replications, ..
        } = *self;
        Procedure {
            method,
            tolerance,
            max_passes,
            limits_passes: self.limits_passes(),
            shrinkage,
            standard_errors,
            replications,
            spread: self.spread,
            starts: self.starts,
            start: self.start,
            own_lag: if self.noise == Noise::White { OWN_LAG } else { 0.0 },
            intervals: self.intervals,
            tests: true,
            ..Procedure::default()
        }
    }
}

impl Model for Mla {
    fn capabilities(&self) -> Capabilities {
        let is_bootstrapped = self.standard_errors == StandardErrors::Bootstrap;
        let capabilities = Capabilities {
            forecasts: true,
            has_prices: true,
            uses_sides: self.spread == Bounce::Side,
            needs_sides: self.spread == Bounce::Side,
            calibrates: true,
            version: version_after(&[
                true,
                is_bootstrapped,
                self.intervals,
                self.limits_passes(),
                self.limits_passes() && self.procedure().has_default_search(),
                self.method == Method::Ml,
            ]),
            ..Capabilities::new(self.method.name(), 50).giving(&[
                Topic::Covariance,
                Topic::NetLead,
                Topic::LeadLag,
                Topic::Correlogram,
            ])
        };
        if !self.intervals {
            return capabilities;
        }
        // The work for the intervals grows with the fifth power of the basket.
        Capabilities {
            most_symbols: 12,
            when_too_large: "split the basket, or drop `intervals`",
            ..capabilities
        }
    }

    fn check(&self, _step: i64) -> Result<(), BadKey> {
        self.procedure().check()
    }

    fn correlogram_lags(&self) -> usize {
        self.max_lag.steps() + 1
    }

    fn fit(&self, grid: &Grid, request: Request) -> Result<Estimates, FitError> {
        let mut restriction = Restriction::new(grid.size(), |row, column| {
            self.structure == Structure::Full || row == column
        });
        restriction.noiseless = self.noise == Noise::None;
        let describe = |system: &System| {
            let mut estimates = level_parameters(grid, system);
            let lagged = adjusted_dynamics(&mut estimates, grid, system, self.max_lag.steps())?;
            let covariance = estimates.matrix("efficient_covariance", grid.size());
            estimates.add_net_lead(&lagged, &covariance);
            if self.scale == Scale::Efficient {
                scale_by_efficient_returns(&mut estimates, system)?;
            }
            Some(estimates)
        };
        self.procedure().estimate(grid, &restriction, &describe, request)
    }
}
