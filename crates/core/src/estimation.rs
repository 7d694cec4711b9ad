//! The one path from a grid to a model's estimates, which the library and the engine both take.

use crate::grid::{Grid, Series};
use crate::models::against::{self, Unfitted};
use crate::models::estimates::{DELAY, FitError};
use crate::models::leads::diagnose_sampling;
use crate::models::misfit::{self, Gap};
use crate::models::model::{LeftOut, Topic, screen};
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
        self.diagnose_sampling(&mut estimates, None);
        Ok((estimates, gap))
    }

    /// Fits each series against `reference`, or without one against an index of the others. It also
    /// gives the series that have no estimates.
    pub fn fit_against(
        &self,
        reference: Option<&Series>,
        request: Request,
    ) -> (Result<Estimates, FitError>, Unfitted) {
        if let Some(result) = self.model.fit_against(&self.grid, reference) {
            return (result, Vec::new());
        }
        let (mut result, unfitted) = against::fit(self.model, &self.grid, reference, request);
        if let Ok(estimates) = &mut result {
            self.diagnose_sampling(estimates, reference);
        }
        (result, unfitted)
    }

    fn diagnose_sampling(&self, estimates: &mut Estimates, reference: Option<&Series>) {
        let has_others = self.grid.size() > 1 || reference.is_some();
        let has_delays = estimates.parameters.iter().any(|row| row.name == DELAY);
        let capabilities = self.model.capabilities();
        // `leads` makes these diagnostics itself, from the returns that it has at hand.
        if has_others && has_delays && !capabilities.topics.contains(&Topic::Horizons) {
            diagnose_sampling(estimates, &self.grid, reference, capabilities.uses_sides);
        }
    }
}
