//! The likelihood of one schedule, at any number of parameter values.

use std::f64::consts::TAU;

use super::dense::Dense;
use super::dispatch::SimdPath;
use super::kernel::Kernel;
use super::modal::{Basis, Modal};
use super::schedule::Schedule;
use super::stripes::Stripes;
use super::system::{Score, System};

/// With fewer series the dense kernel is as fast as the modal one, and faster on short or sparse days.
const FEWEST_MODAL: usize = 5;

pub struct Filter<'a> {
    schedule: &'a Schedule,
    lagged: bool,
    path: SimdPath,
    /// The prices that are not their series' first.
    terms: usize,
    /// `None` until it is first needed, and within that where it would not pay.
    stripes: Option<Option<Stripes<'a>>>,
    /// The modal kernel with a gradient in single precision, until `sharpen`.
    rough: Option<Modal<f32>>,
    /// Whether an exact kernel will run only a few times, as it does after a rough one.
    is_seldom: bool,
    was_rough: bool,
    /// The other two are made when they are first needed. There is no modal one for few series, in
    /// continuous time, or where it would take too much memory.
    modal: Option<Option<Modal<f64>>>,
    dense: Option<Dense<'a>>,
}

impl<'a> Filter<'a> {
    /// A filter for systems with an F (`lagged`) or without.
    pub fn new(schedule: &'a Schedule, lagged: bool) -> Self {
        Self {
            schedule,
            lagged,
            path: SimdPath::chosen(),
            terms: schedule.observations.iter().filter(|price| !price.first).count(),
            stripes: None,
            rough: None,
            is_seldom: false,
            was_rough: false,
            modal: (schedule.series < FEWEST_MODAL || schedule.is_continuous()).then_some(None),
            dense: None,
        }
    }

    /// The same, but its gradients may be good to a few digits only, which is faster. Its likelihoods
    /// are as exact.
    pub fn roughened(self) -> Self {
        if !self.has_modal() {
            return self;
        }
        let rough = Modal::rough(self.schedule, self.lagged, self.path);
        Self { is_seldom: rough.is_some(), rough, ..self }
    }

    /// Whether the last gradient was rough.
    pub fn was_rough(&self) -> bool {
        self.was_rough
    }

    /// Makes all gradients exact from now on, and says whether the last one was not.
    pub fn sharpen(&mut self) -> bool {
        self.rough = None;
        std::mem::take(&mut self.was_rough)
    }

    /// Every way to run the exact kernels on this processor: each path, with its results kept and
    /// with them made again. The modal ones come last.
    #[cfg(test)]
    pub(super) fn every_way(schedule: &'a Schedule, lagged: bool) -> Vec<Self> {
        let paths = SimdPath::available().into_iter();
        let dense = paths.clone().flat_map(|path| {
            [schedule.steps.len(), 7]
                .map(|steps| (None, Some(Dense::new(schedule, lagged, path, steps))))
        });
        let modal = paths.flat_map(|path| {
            [false, true].map(|seldom| (Modal::exact(schedule, lagged, path, seldom), None))
        });
        dense
            .chain(modal)
            .map(|(modal, dense)| Self {
                stripes: Some(None),
                modal: Some(modal),
                dense,
                ..Self::new(schedule, lagged)
            })
            .collect()
    }

    /// A rough filter on each path.
    #[cfg(test)]
    pub(super) fn every_rough_way(schedule: &'a Schedule, lagged: bool) -> Vec<Self> {
        let on = |path| Self { path, ..Self::new(schedule, lagged) }.roughened();
        SimdPath::available().into_iter().map(on).collect()
    }

    /// A filter by stripes on each path, if the day is long enough for them.
    #[cfg(test)]
    pub(super) fn every_striped_way(schedule: &'a Schedule, lagged: bool) -> Vec<Self> {
        let on = |path| Self {
            stripes: Some(Stripes::anyway(schedule, path)),
            ..Self::new(schedule, lagged)
        };
        SimdPath::available().into_iter().map(on).collect()
    }

    /// Whether the faster kernels have done all the work so far.
    #[cfg(test)]
    pub(super) fn has_spared_dense(&self) -> bool {
        self.dense.is_none()
    }

    /// The log-likelihood and its gradient; `None` if F is unstable or a variance is zero.
    pub fn score(&mut self, system: &System) -> Option<Score> {
        let (log_likelihood, gradient) = self.score_above(system, f64::NEG_INFINITY)?;
        Some(Score { log_likelihood, gradient: gradient? })
    }

    /// The same, but with the gradient only if the log-likelihood is above `bar`.
    pub fn score_above(&mut self, system: &System, bar: f64) -> Option<(f64, Option<System>)> {
        crate::checkpoint::checkpoint();
        let constant = self.terms as f64 * TAU.ln();
        let of_deviance =
            |deviance: f64| Some(-0.5 * (constant + deviance)).filter(|sum| sum.is_finite());
        let (log_likelihood, gradient, is_rough) = if let Some(stripes) = self.stripes()
            && let Some(deviance) = stripes.deviance(system)
        {
            let log_likelihood = of_deviance(deviance)?;
            (log_likelihood, (log_likelihood > bar).then(|| stripes.gradient(system)), false)
        } else {
            let kernel = self.load(system)?;
            let log_likelihood = of_deviance(kernel.deviance())?;
            (
                log_likelihood,
                (log_likelihood > bar).then(|| kernel.gradient(system)),
                kernel.is_rough(),
            )
        };
        let Some(gradient) = gradient else { return Some((log_likelihood, None)) };
        let gradient = gradient.filter(System::is_finite);
        if gradient.is_none() && is_rough {
            // The prices' scale is beyond single precision.
            self.rough = None;
            return self.score_above(system, bar);
        }
        self.was_rough = is_rough;
        Some((log_likelihood, Some(gradient?)))
    }

    /// The log-likelihood alone, for a third of the work.
    pub fn log_likelihood(&mut self, system: &System) -> Option<f64> {
        Some(self.score_above(system, f64::INFINITY)?.0)
    }

    /// Each series' prediction errors, divided by their standard deviations.
    pub fn standardised_errors(&mut self, system: &System) -> Option<Vec<Vec<f64>>> {
        self.is_seldom = true;
        let kernel = self.load(system)?;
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

    fn has_modal(&self) -> bool {
        !matches!(self.modal, Some(None))
    }

    fn stripes(&mut self) -> Option<&mut Stripes<'a>> {
        self.stripes
            .get_or_insert_with(|| Stripes::where_it_pays(self.schedule, self.path))
            .as_mut()
    }

    /// The modal or the dense kernel, ready for `system`.
    fn load(&mut self, system: &System) -> Option<&mut dyn Kernel> {
        assert_eq!(system.lead_lag.is_some(), self.lagged, "the filter is for another model");
        let Self { schedule, lagged, path, is_seldom, .. } = *self;
        let has_modal = self.has_modal();
        let basis = system.lead_lag.as_ref().filter(|_| has_modal).and_then(Basis::new);
        if basis.is_some() || !lagged {
            if let Some(rough) = &mut self.rough
                && let Some(plan) = rough.plan_for(basis.as_ref())
            {
                rough.load_for(plan, system, basis)?;
                return Some(rough);
            }
            let exact = || Modal::exact(schedule, lagged, path, is_seldom);
            if let Some(modal) = self.modal.get_or_insert_with(exact) {
                modal.load(system, basis)?;
                return Some(modal);
            }
        }
        let dense = self.dense.get_or_insert_with(|| {
            Dense::new(
                schedule,
                lagged,
                path,
                Dense::segment_steps(schedule, lagged, has_modal || is_seldom),
            )
        });
        dense.load(system)?;
        Some(dense)
    }
}
