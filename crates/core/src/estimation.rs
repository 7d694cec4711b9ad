//! The one path from a grid to a model's estimates, which the library and the engine both take.

use crate::grid::Grid;
use crate::models::estimates::FitError;
use crate::models::misfit::{self, Gap};
use crate::models::model::{LeftOut, screen};
use crate::models::{Estimates, Model, Request};

/// A model with the series of a grid that it can use.
pub struct Estimation<'a> {
    model: &'a dyn Model,
    pub grid: Grid,
    /// The series that were taken out of the grid.
    pub left_out: Vec<LeftOut>,
}

impl<'a> Estimation<'a> {
    pub fn new(model: &'a dyn Model, mut grid: Grid, min_observations: usize) -> Self {
        if !model.capabilities().uses_ticks {
            // A model of cells never sees the ticks, so they must not count as its prices.
            grid.series.iter_mut().for_each(|series| series.ticks.clear());
        }
        let mut left_out = screen(&mut grid, min_observations);
        left_out.extend(model.leave_out(&mut grid));
        Self { model, grid, left_out }
    }

    /// The estimates with their diagnostics, and the gap between their correlations and the realized
    /// ones. Those come from `seconds`, the window's one-second grid, or else from the grid itself.
    pub fn fit(
        &self,
        request: Request,
        seconds: Option<&Grid>,
    ) -> Result<(Estimates, Option<Gap>), FitError> {
        let mut estimates = self.model.fit(&self.grid, request)?;
        let gap = misfit::diagnose(&mut estimates, seconds.or(Some(&self.grid)));
        Ok((estimates, gap))
    }
}
