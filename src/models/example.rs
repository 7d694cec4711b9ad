//! A model that only tests have. It shows all that a new one needs: this file, and its line.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::estimates::{Estimates, Unfit, elements};
use super::model::{Model, Request, Topic, Traits};
use crate::grid::Grid;

/// Takes each symbol to lead the later ones by `lead`, and to vary by its squared returns.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Example {
    /// The `net_lead`.
    pub lead: f64,
}

impl Model for Example {
    fn traits(&self) -> Traits {
        Traits::new("assumed", 10).giving(&[Topic::Covariance, Topic::NetLead])
    }

    fn fit(&self, grid: &Grid, _request: Request) -> Result<Estimates, Unfit> {
        let mut estimates = Estimates::new(grid);
        let mut covariance = DMatrix::zeros(grid.size(), grid.size());
        for (row, column) in elements(grid.size()) {
            if row == column {
                let returns = grid.series[row].previous_tick_returns(grid.cells);
                covariance[(row, row)] = returns.iter().map(|value| value * value).sum();
            } else {
                let lead = if column < row { self.lead } else { -self.lead };
                estimates.add("net_lead", Some((row, column)), lead);
            }
        }
        estimates.set_covariance(covariance);
        Ok(estimates)
    }
}
