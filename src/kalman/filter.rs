//! Runs the sweeps for one schedule, at any number of parameter values.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};

use super::dispatch::{Direction, Job, SimdPath};
use super::jumps::{self, Jump};
use super::schedule::{Schedule, Step};
use super::workspace::{Innovation, Rows, Workspace, jump_rows, slope_rows, stack_rows};
use super::{Score, System};

/// Beyond this much history the day is cut into segments, which are filtered a second time
/// on the way back from a checkpoint each.
const HISTORY_BYTES: usize = 96 << 20;
/// A segment of this size is still in the cache when the backward sweep wants it.
const SEGMENT_BYTES: usize = 4 << 20;

pub struct Filter<'a> {
    schedule: &'a Schedule,
    path: SimdPath,
    lagged: bool,
    segments: Vec<&'a [Step]>,
    /// The level block and the stack at the start of each segment.
    checkpoints: Vec<(Vec<f64>, Vec<f64>)>,
    /// Numbers in a stack.
    stack_length: usize,
    /// Entries of the jump table that the schedule uses.
    entries: usize,
    work: Workspace,
}

impl<'a> Filter<'a> {
    /// A filter for systems with an F (`lagged`) or without.
    pub fn new(schedule: &'a Schedule, lagged: bool) -> Self {
        Self::with(schedule, lagged, SimdPath::chosen(), None)
    }

    pub(super) fn with(
        schedule: &'a Schedule,
        lagged: bool,
        path: SimdPath,
        segment_steps: Option<usize>,
    ) -> Self {
        let (size, steps) = (schedule.series, schedule.steps.len());
        let stride = size.next_multiple_of(path.lanes(size));
        let (stack, parts) = if lagged { (stack_rows(size), 2) } else { (0, 1) };
        let bytes = 8 * stride * (steps * stack + schedule.observations.len() * parts);
        let segment_steps = segment_steps.unwrap_or(if bytes <= HISTORY_BYTES {
            steps
        } else {
            (steps / bytes.div_ceil(SEGMENT_BYTES)).max(steps.isqrt())
        });
        let segments: Vec<_> = schedule.steps.chunks(segment_steps.max(1)).collect();
        let observed = |steps: &&[Step]| (steps[steps.len() - 1].end - steps[0].start) as usize;
        let most_observations = segments.iter().map(observed).max().unwrap_or(0);
        let entries = schedule.steps.iter().map(|step| step.jump + 1).max().unwrap_or(1);

        let rows = |count| Rows::new(count, stride);
        let per_jump = |count| rows(if lagged { entries * count } else { 0 });
        let work = Workspace {
            covariance: rows(size),
            noise: vec![0.0; size],
            extra_variances: schedule.extra_variances.clone(),
            jumps: per_jump(jump_rows(size)),
            level: rows(size + 1),
            history: rows((segment_steps + 1) * stack),
            gains: rows(most_observations * parts),
            innovations: vec![Innovation::default(); schedule.observations.len()],
            adjoint_level: rows(size + 1),
            adjoint_stack: rows(stack),
            by_jump: per_jump(slope_rows(size)),
            by_covariance: rows(size),
            by_noise: vec![0.0; size],
            scratch: rows(2 + size + stack),
        };
        let stack_length = stack * stride;
        let checkpoint = (vec![0.0; (size + 1) * stride], vec![0.0; stack_length]);
        let checkpoints = vec![checkpoint; segments.len()];
        Self { schedule, path, lagged, segments, checkpoints, stack_length, entries, work }
    }

    /// The log-likelihood and its gradient; `None` if F is unstable or a variance is zero.
    pub fn score(&mut self, system: &System) -> Option<Score> {
        let table = self.load(system)?;
        let log_likelihood = self.forward()?;
        self.backward();
        let gradient = self.gradient(system, &table)?;
        let total = gradient.efficient_covariance.sum()
            + gradient.noise_variance.sum()
            + gradient.lead_lag.as_ref().map_or(0.0, DMatrix::sum);
        total.is_finite().then_some(Score { log_likelihood, gradient })
    }

    /// The log-likelihood alone, for a third of the work.
    pub fn log_likelihood(&mut self, system: &System) -> Option<f64> {
        self.load(system)?;
        self.forward()
    }

    /// Each series' prediction errors, divided by their standard deviations.
    pub fn standardised_errors(&mut self, system: &System) -> Option<Vec<Vec<f64>>> {
        self.log_likelihood(system)?;
        let mut errors = vec![Vec::new(); self.schedule.series];
        for (observation, innovation) in
            self.schedule.observations.iter().zip(&self.work.innovations)
        {
            if !observation.first {
                errors[usize::from(observation.series)]
                    .push(innovation.error * innovation.precision.sqrt());
            }
        }
        Some(errors)
    }

    fn load(&mut self, system: &System) -> Option<Vec<Jump>> {
        assert_eq!(system.lead_lag.is_some(), self.lagged, "the filter is for another model");
        let size = self.schedule.series;
        self.work.covariance.write(0, &system.efficient_covariance);
        self.work.noise.copy_from_slice(system.noise_variance.as_slice());
        let Some(lead_lag) = &system.lead_lag else { return Some(Vec::new()) };
        let table = jumps::table(lead_lag, &system.efficient_covariance, self.entries)?;
        for (index, jump) in table.iter().take(self.entries).enumerate() {
            let first = index * jump_rows(size);
            self.work.jumps.write(first, &jump.transition);
            self.work.jumps.write(first + size, &jump.transition.transpose());
            self.work.jumps.write(first + 2 * size + 1, &jump.cross);
            self.work.jumps.write(first + 3 * size + 1, &jump.error);
        }
        Some(table)
    }

    fn sweep(&mut self, direction: Direction, segment: usize) -> f64 {
        if let Direction::Forward = direction {
            let (level, stack) = &self.checkpoints[segment];
            self.work.level.view_mut().copy_from_slice(level);
            self.work.history.view_mut()[..self.stack_length].copy_from_slice(stack);
        }
        self.path.run(Job {
            direction,
            lagged: self.lagged,
            size: self.schedule.series,
            steps: self.segments[segment],
            observations: &self.schedule.observations,
            work: &mut self.work,
        })
    }

    fn forward(&mut self) -> Option<f64> {
        let terms = self.schedule.observations.iter().filter(|price| !price.first).count();
        let mut deviance = terms as f64 * TAU.ln();
        for segment in 0..self.segments.len() {
            deviance += self.sweep(Direction::Forward, segment);
            if let Some((level, stack)) = self.checkpoints.get_mut(segment + 1) {
                let last = self.segments[segment].len() * self.stack_length;
                level.copy_from_slice(self.work.level.view());
                stack.copy_from_slice(&self.work.history.view()[last..][..self.stack_length]);
            }
        }
        deviance.is_finite().then_some(-0.5 * deviance)
    }

    fn backward(&mut self) {
        self.work.adjoint_level.clear();
        self.work.adjoint_stack.clear();
        self.work.by_jump.clear();
        self.work.by_covariance.clear();
        self.work.by_noise.fill(0.0);
        for segment in (0..self.segments.len()).rev() {
            if segment + 1 < self.segments.len() {
                self.sweep(Direction::Forward, segment);
            }
            self.sweep(Direction::Backward, segment);
        }
    }

    fn gradient(&self, system: &System, table: &[Jump]) -> Option<System> {
        let size = self.schedule.series;
        let mut by_covariance = self.work.by_covariance.read(0, size) * 0.5;
        let mut lead_lag = None;
        if self.lagged {
            let slopes = (0..self.entries).map(|index| {
                let read = |row| self.work.by_jump.read(index * slope_rows(size) + row, size);
                Jump {
                    transition: read(0),
                    cross: read(size + 1),
                    error: read(2 * size + 1).symmetric_part() * 0.5,
                }
            });
            let (by_lead_lag, through_error) =
                jumps::pull_back(table, &system.efficient_covariance, slopes.collect())?;
            by_covariance += through_error;
            lead_lag = Some(by_lead_lag);
        }
        Some(System {
            lead_lag,
            efficient_covariance: by_covariance.symmetric_part(),
            noise_variance: DVector::from_column_slice(&self.work.by_noise),
        })
    }
}
