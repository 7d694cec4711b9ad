//! A model that only tests have. It shows all that a new one needs: this file, and its line.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::estimates::{Estimates, FitError, elements};
use super::model::{Capabilities, Model, Request, Topic};
use crate::grid::Grid;

/// Takes each symbol to lead the later ones by `lead`, and to vary by its squared returns.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Example {
    /// The `net_lead`.
    pub lead: f64,
}

impl Model for Example {
    fn capabilities(&self) -> Capabilities {
        Capabilities::new("assumed", 10).giving(&[Topic::Covariance, Topic::NetLead])
    }

    fn fit(&self, grid: &Grid, _request: Request) -> Result<Estimates, FitError> {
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

#[test]
fn its_line_makes_it_a_model() {
    let keys = toml::Table::from_iter([("lead".to_owned(), 0.25.into())]);
    let model = super::AnyModel::read("example", keys).unwrap().unwrap();
    let prices = [Some(1.0), Some(2.0), Some(1.5)];
    let grid = Grid::from_prices([("A", &prices[..2]), ("B", &prices[1..])]);
    let fit = crate::Fit::new(model, &grid.unwrap()).unwrap();
    assert_eq!(fit.parameter("net_lead", "B", "A"), Some(0.25));
}
