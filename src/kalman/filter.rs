//! The likelihood of one schedule, at any number of parameter values.

use std::f64::consts::TAU;

use nalgebra::DMatrix;

use super::dense::Dense;
use super::dispatch::SimdPath;
use super::kernel::Kernel;
use super::modal::{Basis, Modal};
use super::schedule::Schedule;
use super::system::{Score, System};

pub struct Filter<'a> {
    schedule: &'a Schedule,
    lagged: bool,
    /// The prices that are not their series' first.
    terms: usize,
    /// `None` where it would not pay.
    modal: Option<Modal>,
    /// Made when it is first needed.
    dense: Option<Dense<'a>>,
}

impl<'a> Filter<'a> {
    /// A filter for systems with an F (`lagged`) or without.
    pub fn new(schedule: &'a Schedule, lagged: bool) -> Self {
        let modal = lagged.then(|| Modal::where_it_pays(schedule, SimdPath::chosen())).flatten();
        let terms = schedule.observations.iter().filter(|price| !price.first).count();
        Self { schedule, lagged, terms, modal, dense: None }
    }

    /// Every way to run the kernels on this processor: each path, with its results kept and
    /// with them made again. The modal ones come last.
    #[cfg(test)]
    pub(super) fn every_way(schedule: &'a Schedule, lagged: bool) -> Vec<Self> {
        let paths = SimdPath::available().into_iter();
        let dense = paths.clone().flat_map(|path| {
            [schedule.steps.len(), 7]
                .map(|steps| (None, Some(Dense::new(schedule, lagged, path, steps))))
        });
        let modal = (paths.filter(|_| lagged && schedule.series >= super::modal::FEWEST_SERIES))
            .flat_map(|path| Modal::both_ways(schedule, path).map(|modal| (Some(modal), None)));
        dense
            .chain(modal)
            .map(|(modal, dense)| Self { modal, dense, ..Self::new(schedule, lagged) })
            .collect()
    }

    /// Whether the modal kernel has done all the work so far.
    #[cfg(test)]
    pub(super) fn is_modal(&self) -> bool {
        self.dense.is_none()
    }

    /// The log-likelihood and its gradient; `None` if F is unstable or a variance is zero.
    pub fn score(&mut self, system: &System) -> Option<Score> {
        let (log_likelihood, gradient) = self.score_above(system, f64::NEG_INFINITY)?;
        Some(Score { log_likelihood, gradient: gradient? })
    }

    /// The same, but with the gradient only if the log-likelihood is above `bar`.
    pub fn score_above(&mut self, system: &System, bar: f64) -> Option<(f64, Option<System>)> {
        let (log_likelihood, kernel) = self.forward(system)?;
        if log_likelihood <= bar {
            return Some((log_likelihood, None));
        }
        let gradient = kernel.gradient(system)?;
        let total = gradient.efficient_covariance.sum()
            + gradient.noise_variance.sum()
            + gradient.lead_lag.as_ref().map_or(0.0, DMatrix::sum);
        total.is_finite().then_some((log_likelihood, Some(gradient)))
    }

    /// The log-likelihood alone, for a third of the work.
    pub fn log_likelihood(&mut self, system: &System) -> Option<f64> {
        Some(self.forward(system)?.0)
    }

    /// Each series' prediction errors, divided by their standard deviations.
    pub fn standardised_errors(&mut self, system: &System) -> Option<Vec<Vec<f64>>> {
        let innovations = self.forward(system)?.1.innovations();
        let mut errors = vec![Vec::new(); self.schedule.series];
        for (observation, innovation) in self.schedule.observations.iter().zip(innovations) {
            if !observation.first {
                errors[usize::from(observation.series)]
                    .push(innovation.error * innovation.precision.sqrt());
            }
        }
        Some(errors)
    }

    /// The log-likelihood, and the kernel that found it.
    fn forward(&mut self, system: &System) -> Option<(f64, &mut dyn Kernel)> {
        crate::stop::checkpoint();
        let terms = self.terms;
        let kernel = self.load(system)?;
        let deviance = terms as f64 * TAU.ln() + kernel.deviance();
        deviance.is_finite().then_some((-0.5 * deviance, kernel))
    }

    fn load(&mut self, system: &System) -> Option<&mut dyn Kernel> {
        assert_eq!(system.lead_lag.is_some(), self.lagged, "the filter is for another model");
        let is_fallback = self.modal.is_some();
        if let Some(modal) = &mut self.modal
            && let Some(basis) = system.lead_lag.as_ref().and_then(Basis::new)
        {
            modal.load(system, basis)?;
            return Some(modal);
        }
        let dense = self.dense.get_or_insert_with(|| {
            let segment_steps = Dense::segment_steps(self.schedule, self.lagged, is_fallback);
            Dense::new(self.schedule, self.lagged, SimdPath::chosen(), segment_steps)
        });
        dense.load(system)?;
        Some(dense)
    }
}
