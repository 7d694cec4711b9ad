//! The library's public face: a model fitted to arrays.

use nalgebra::DMatrix;

use crate::error::{Error, Result};
use crate::grid::Grid;
use crate::models::local_level::LocalLevel;
use crate::models::mla::Mla;
use crate::models::model::screen;
use crate::models::{Estimates, Model, Request, Status, Unfit};

/// A model fitted to one [`Grid`]. Symbols are named as the grid names them.
#[derive(Clone, Debug)]
pub struct Fit(Estimates);

impl Fit {
    /// Fits the multi-asset lagged adjustment model by maximum likelihood.
    ///
    /// # Errors
    ///
    /// If there are more than 50 symbols or too few prices, or a series is flat or repeats another.
    pub fn mla(grid: &Grid) -> Result<Self> {
        Self::new(&Mla::default(), grid)
    }

    /// Fits the local level model, which has no leads or lags, by maximum likelihood.
    ///
    /// # Errors
    ///
    /// As for [`Fit::mla`], but it takes up to 200 symbols.
    pub fn local_level(grid: &Grid) -> Result<Self> {
        Self::new(&LocalLevel::default(), grid)
    }

    fn new(model: &dyn Model, grid: &Grid) -> Result<Self> {
        let most = model.traits().most_symbols;
        if !(1..=most).contains(&grid.size()) {
            return Err(Error::input(format!(
                "the model takes 1 to {most} symbols, not {}",
                grid.size()
            )));
        }
        if let Some(problem) = screen(&mut grid.clone(), 0).first() {
            return Err(Error::input(problem.replace(" left out", " cannot be fitted")));
        }
        model.fit(grid, Request::default()).map(Self).map_err(|unfit| match unfit {
            Unfit::Skipped(reason) | Unfit::Failed(reason) => Error::input(reason),
            Unfit::Diverged(row) => Error::input(format!("the filter diverged at row {row}")),
        })
    }

    fn place(&self, symbol: &str) -> Option<usize> {
        self.0.symbols.iter().position(|own| own == symbol)
    }

    fn element(&self, matrix: &DMatrix<f64>, row: &str, column: &str) -> Option<f64> {
        Some(matrix[(self.place(row)?, self.place(column)?)]).filter(|value| value.is_finite())
    }

    /// Whether the top of the likelihood was reached.
    pub fn converged(&self) -> bool {
        self.0.status == Status::Converged
    }

    /// The log-likelihood of the log prices, with its constants.
    pub fn log_likelihood(&self) -> Option<f64> {
        self.0.log_likelihood
    }

    /// One element of a parameter, by its name in the `parameters` table, such as `lead_lag`
    /// or `net_lead`. The column symbol acts on the row symbol, and variances are per step.
    pub fn parameter(&self, name: &str, row: &str, column: &str) -> Option<f64> {
        self.element(&self.0.matrix(name, self.0.symbols.len()), row, column)
    }

    /// The covariance of two symbols' efficient log returns over the whole grid.
    pub fn covariance(&self, first: &str, second: &str) -> Option<f64> {
        self.element(&self.0.covariance.as_ref()?.1, first, second)
    }

    /// The correlation of the follower's return with the leader's `lag` steps earlier, up to 10.
    pub fn lagged_correlation(&self, leader: &str, follower: &str, lag: usize) -> Option<f64> {
        Some(self.0.correlation(self.place(leader)?, self.place(follower)?, lag))
            .filter(|value| value.is_finite())
    }
}
