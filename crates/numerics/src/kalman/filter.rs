//! The likelihood of one schedule, at any number of parameter values.

use std::f64::consts::TAU;

use super::dense::Dense;
use super::dispatch::SimdPath;
use super::kernel::{Kernel, SequentialKernel};
use super::modal::{Basis, Modal};
use super::schedule::Schedule;
use super::stripes::Stripes;
use super::system::{Score, System};

/// With fewer series the dense kernel is as fast as the modal one, and faster on short or sparse days.
const MIN_MODAL_SERIES: usize = 5;

pub struct Filter<'a> {
    schedule: &'a Schedule,
    /// Whether the modal and the dense kernel are for systems with an F.
    lagged: bool,
    /// The number of terms in the likelihood: all prices but each series' first.
    terms: usize,
    /// Each kernel is built when it is first needed. The inner `None` means that it does not apply.
    stripes: Option<Option<Stripes<'a>>>,
    modal: Option<Option<Modal>>,
    dense: Option<Dense<'a>>,
}

impl<'a> Filter<'a> {
    pub fn new(schedule: &'a Schedule) -> Self {
        Self {
            schedule,
            lagged: false,
            terms: schedule.observations.iter().filter(|price| !price.first).count(),
            stripes: None,
            modal: None,
            dense: None,
        }
    }

    pub fn schedule(&self) -> &'a Schedule {
        self.schedule
    }

    /// The dense and then the modal kernel, on each SIMD path of this processor, with a whole history
    /// and with checkpoints.
    #[cfg(test)]
    pub(super) fn variants(schedule: &'a Schedule, lagged: bool) -> Vec<Self> {
        let paths = SimdPath::available().into_iter();
        let dense = paths.clone().flat_map(|path| {
            [schedule.steps.len(), 7]
                .map(|steps| (None, Some(Dense::new(schedule, lagged, path, steps))))
        });
        let modal = paths.flat_map(|path| {
            [false, true].map(|seldom| (Modal::new(schedule, lagged, path, seldom), None))
        });
        dense
            .chain(modal)
            .map(|(modal, dense)| Self {
                stripes: Some(None),
                modal: Some(modal),
                dense,
                lagged,
                ..Self::new(schedule)
            })
            .collect()
    }

    /// A striped filter on each path, with a whole history and with checkpoints, if the day is long
    /// enough for one.
    #[cfg(test)]
    pub(super) fn striped_variants(schedule: &'a Schedule) -> Vec<Self> {
        let on = |path| {
            [false, true].map(|replays| Self {
                stripes: Some(Stripes::forced(schedule, path, replays)),
                ..Self::new(schedule)
            })
        };
        SimdPath::available().into_iter().flat_map(on).collect()
    }

    /// Whether the faster kernels have done all the work so far.
    #[cfg(test)]
    pub(super) fn has_avoided_dense(&self) -> bool {
        self.dense.is_none()
    }

    /// The log-likelihood and its gradient; `None` if F is unstable or a variance is zero.
    pub fn score(&mut self, system: &System) -> Option<Score> {
        let (log_likelihood, gradient) = self.score_above(system, f64::NEG_INFINITY)?;
        Some(Score { log_likelihood, gradient: gradient? })
    }

    /// The log-likelihood, with its gradient only if it is above `threshold`.
    pub fn score_above(
        &mut self,
        system: &System,
        threshold: f64,
    ) -> Option<(f64, Option<System>)> {
        crate::checkpoint::checkpoint();
        let constant = self.terms as f64 * TAU.ln();
        let is_striped = self.stripes().is_some_and(|stripes| stripes.load(system).is_some());
        let kernel: &mut dyn Kernel =
            if is_striped { self.stripes()? } else { self.load(system, false)? };
        let log_likelihood =
            Some(-0.5 * (constant + kernel.deviance())).filter(|sum| sum.is_finite())?;
        if log_likelihood > threshold {
            Some((log_likelihood, Some(kernel.gradient(system).filter(System::is_finite)?)))
        } else {
            Some((log_likelihood, None))
        }
    }

    /// The log-likelihood alone, for a third of the work.
    pub fn log_likelihood(&mut self, system: &System) -> Option<f64> {
        Some(self.score_above(system, f64::INFINITY)?.0)
    }

    /// Each series' prediction errors, divided by their standard deviations.
    pub fn standardised_errors(&mut self, system: &System) -> Option<Vec<Vec<f64>>> {
        let kernel = self.load(system, true)?;
        let innovations = kernel.deviance().is_finite().then(|| kernel.innovations())?;
        let mut errors = vec![Vec::new(); self.schedule.series];
        for (observation, innovation) in self.schedule.observations.iter().zip(innovations) {
            if !observation.first {
                errors[usize::from(observation.series)]
                    .push(innovation.error * innovation.precision.sqrt());
            }
        }
        Some(errors)
    }

    fn stripes(&mut self) -> Option<&mut Stripes<'a>> {
        let build = || Stripes::if_faster(self.schedule, SimdPath::chosen());
        self.stripes.get_or_insert_with(build).as_mut()
    }

    /// Chooses the modal or the dense kernel, and loads `system` into it. A kernel that is built for a
    /// `seldom` use keeps checkpoints instead of a whole history.
    fn load(&mut self, system: &System, seldom: bool) -> Option<&mut dyn SequentialKernel> {
        let (schedule, lagged) = (self.schedule, system.lead_lag.is_some());
        if std::mem::replace(&mut self.lagged, lagged) != lagged {
            (self.modal, self.dense) = (None, None);
        }
        if schedule.series < MIN_MODAL_SERIES || schedule.is_continuous() {
            self.modal = Some(None);
        }
        let path = SimdPath::chosen();
        let has_modal = !matches!(self.modal, Some(None));
        let basis = system.lead_lag.as_ref().filter(|_| has_modal).and_then(Basis::new);
        let build = || Modal::new(schedule, lagged, path, seldom);
        if (basis.is_some() || !lagged)
            && let Some(modal) = self.modal.get_or_insert_with(build)
        {
            modal.load(system, basis)?;
            return Some(modal);
        }
        let dense = self.dense.get_or_insert_with(|| {
            let steps = Dense::segment_steps(schedule, lagged, has_modal || seldom);
            Dense::new(schedule, lagged, path, steps)
        });
        dense.load(system)?;
        Some(dense)
    }
}
