//! `mla`: Buccheri, Corsi and Peluso's multi-asset lagged adjustment model.

use serde::{Deserialize, Serialize};

use super::estimates::{Estimates, Unfit};
use super::model::{BadKey, MaxLag, Model, Request, Topic, Traits};
use super::state_space::{
    Method, Procedure, Restriction, StandardErrors, adjusted_dynamics, level_parameters,
};
use crate::grid::Grid;
use crate::kalman::System;

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Structure {
    #[default]
    Full,
    Diagonal,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Mla {
    pub method: Method,
    pub structure: Structure,
    pub shrinkage: Option<f64>,
    pub max_lag: MaxLag,
    pub tolerance: Option<f64>,
    pub max_passes: Option<usize>,
    pub standard_errors: StandardErrors,
    pub replications: Option<usize>,
}

impl Mla {
    fn procedure(&self) -> Procedure {
        let Self {
            method, tolerance, max_passes, shrinkage, standard_errors, replications, ..
        } = *self;
        Procedure {
            method,
            tolerance,
            max_passes,
            shrinkage,
            standard_errors,
            replications,
            tests: true,
        }
    }
}

impl Model for Mla {
    fn traits(&self) -> Traits {
        Traits {
            forecasts: true,
            has_prices: true,
            ..Traits::new(self.method.name(), 50).giving(&[
                Topic::Covariance,
                Topic::NetLead,
                Topic::LeadLag,
                Topic::Correlogram,
            ])
        }
    }

    fn check(&self, _step: i64) -> Result<(), BadKey> {
        self.procedure().check()
    }

    fn fit(&self, grid: &Grid, request: Request) -> Result<Estimates, Unfit> {
        let restriction = Restriction::new(grid.size(), |row, column| {
            self.structure == Structure::Full || row == column
        });
        let describe = |system: &System| {
            let mut estimates = level_parameters(grid, system);
            let lagged = adjusted_dynamics(&mut estimates, system, self.max_lag.steps())?;
            estimates.add_net_lead(&lagged, &estimates.matrix("efficient_covariance", grid.size()));
            Some(estimates)
        };
        self.procedure().estimate(grid, &restriction, &describe, request)
    }
}
