//! The kernel for any system: a d³ move through time, then the cell's prices one by one.

mod backward;
mod forward;
mod workspace;

use nalgebra::DVector;

use self::workspace::{Workspace, derivative_rows, jump_rows, stack_rows};
use super::blocks::Blocks;
use super::dispatch::SimdPath;
use super::jumps::{self, Jump};
use super::kernel::{Bounce, Innovation, Kernel, SequentialKernel};
use super::rows::Rows;
use super::schedule::{Observation, Schedule, Step};
use super::system::System;
use super::vector::Vector;
use super::widths::{self, Sweep};

/// Beyond this much history the day is cut into segments, which are filtered a second time
/// during the backward sweep, each from its checkpoint.
const HISTORY_BYTES: usize = 96 << 20;
/// A segment of this size is still in the cache when the backward sweep wants it.
const SEGMENT_BYTES: usize = 256 << 10;

pub(super) struct Dense<'a> {
    schedule: &'a Schedule,
    path: SimdPath,
    lagged: bool,
    segments: Vec<&'a [Step]>,
    /// The level block and the stack at the start of each segment.
    checkpoints: Vec<(Vec<f64>, Vec<f64>)>,
    /// The number of elements in a stack.
    stack_length: usize,
    /// The number of entries of the jump table that the schedule uses.
    entries: usize,
    table: Vec<Jump>,
    work: Workspace,
}

/// The number of rows in a stack, and in an observation's gain.
fn shapes(size: usize, lagged: bool) -> (usize, usize) {
    if lagged { (stack_rows(size), 2) } else { (0, 1) }
}

impl<'a> Dense<'a> {
    /// The number of steps in a segment. A kernel that is `seldom` run is not worth a whole history.
    pub fn segment_steps(schedule: &Schedule, lagged: bool, seldom: bool) -> usize {
        let size = schedule.series;
        let steps = schedule.steps.len();
        let (stack, parts) = shapes(size, lagged);
        let stride = size.next_multiple_of(SimdPath::chosen().for_rows(size).lanes());
        let bytes = 8 * stride * (steps * stack + schedule.observations.len() * parts);
        if bytes <= if seldom { SEGMENT_BYTES } else { HISTORY_BYTES } {
            return steps;
        }
        (steps / bytes.div_ceil(SEGMENT_BYTES)).max(steps.isqrt())
    }

    pub fn new(schedule: &'a Schedule, lagged: bool, path: SimdPath, segment_steps: usize) -> Self {
        let size = schedule.series;
        let path = path.for_rows(size);
        let stride = size.next_multiple_of(path.lanes());
        let (stack, parts) = shapes(size, lagged);
        let segments: Vec<_> = schedule.steps.chunks(segment_steps.max(1)).collect();
        let observed = |steps: &&[Step]| (steps[steps.len() - 1].end - steps[0].start) as usize;
        let most_observations = segments.iter().map(observed).max().unwrap_or(0);
        let entries = schedule.steps.iter().map(|step| step.jump + 1).max().unwrap_or(1);

        let rows = |count| Rows::new(count, stride);
        let per_jump = |count| rows(if lagged { entries * count } else { 0 });
        let work = Workspace {
            covariance: rows(size),
            noise: vec![0.0; size],
            bounce: Bounce::new(size),
            extra_variances: schedule.extra_variances.clone(),
            jumps: per_jump(jump_rows(size)),
            level: rows(size + 1),
            history: rows((segment_steps + 1) * stack),
            gains: rows(most_observations * parts),
            innovations: vec![Innovation::default(); schedule.observations.len()],
            adjoint_level: rows(size + 1),
            adjoint_stack: rows(stack),
            by_jump: per_jump(derivative_rows(size)),
            by_covariance: rows(size),
            by_noise: vec![0.0; size],
            scratch: rows(2 + size + stack),
        };
        let stack_length = stack * stride;
        let checkpoint = (vec![0.0; (size + 1) * stride], vec![0.0; stack_length]);
        let checkpoints = vec![checkpoint; segments.len()];
        Self {
            schedule,
            path,
            lagged,
            segments,
            checkpoints,
            stack_length,
            entries,
            table: Vec::new(),
            work,
        }
    }

    /// Takes the system that the next sweeps are for; `None` if F is unstable.
    pub fn load(&mut self, system: &System) -> Option<()> {
        let size = self.schedule.series;
        self.work.bounce.load(system);
        self.work.covariance.write(0, &system.efficient_covariance);
        self.work.noise.copy_from_slice(system.noise_variance.as_slice());
        let Some(lead_lag) = &system.lead_lag else { return Some(()) };
        self.table = jumps::table(lead_lag, &system.efficient_covariance, self.entries)?;
        for (index, jump) in self.table.iter().take(self.entries).enumerate() {
            let first = index * jump_rows(size);
            self.work.jumps.write(first, &jump.transition);
            self.work.jumps.write(first + size, &jump.transition.transpose());
            self.work.jumps.write(first + 2 * size + 1, &jump.cross);
            self.work.jumps.write(first + 3 * size + 1, &jump.error);
        }
        Some(())
    }

    fn sweep(&mut self, direction: Direction, segment: usize) -> f64 {
        if let Direction::Forward = direction {
            let (level, stack) = &self.checkpoints[segment];
            self.work.level.view_mut().copy_from_slice(level);
            self.work.history.view_mut()[..self.stack_length].copy_from_slice(stack);
        }
        widths::run(
            self.path,
            self.schedule.series,
            Job {
                direction,
                lagged: self.lagged,
                steps: self.segments[segment],
                observations: &self.schedule.observations,
                work: &mut self.work,
            },
        )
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
}

impl Kernel for Dense<'_> {
    fn deviance(&mut self) -> f64 {
        let mut deviance = 0.0;
        for segment in 0..self.segments.len() {
            deviance += self.sweep(Direction::Forward, segment);
            if let Some((level, stack)) = self.checkpoints.get_mut(segment + 1) {
                let last = self.segments[segment].len() * self.stack_length;
                level.copy_from_slice(self.work.level.view());
                stack.copy_from_slice(&self.work.history.view()[last..][..self.stack_length]);
            }
        }
        deviance
    }

    fn gradient(&mut self, system: &System) -> Option<System> {
        self.backward();
        let size = self.schedule.series;
        let mut by_covariance = self.work.by_covariance.read(0, size) * 0.5;
        let mut lead_lag = None;
        if self.lagged {
            let derivatives = (0..self.entries).map(|index| {
                let read = |row| self.work.by_jump.read(index * derivative_rows(size) + row, size);
                Jump {
                    transition: read(0),
                    cross: read(size + 1),
                    error: read(2 * size + 1).symmetric_part() * 0.5,
                }
            });
            let (by_lead_lag, through_error) =
                jumps::pull_back(&self.table, &system.efficient_covariance, derivatives.collect())?;
            by_covariance += through_error;
            lead_lag = Some(by_lead_lag);
        }
        Some(System {
            lead_lag,
            efficient_covariance: by_covariance.symmetric_part(),
            noise_variance: DVector::from_column_slice(&self.work.by_noise),
            bounce: self.work.bounce.derivatives(system),
        })
    }
}

impl SequentialKernel for Dense<'_> {
    fn innovations(&self) -> Vec<Innovation> {
        self.work.innovations.clone()
    }
}

#[derive(Clone, Copy)]
enum Direction {
    Forward,
    Backward,
}

/// One sweep over one segment.
struct Job<'a> {
    direction: Direction,
    lagged: bool,
    steps: &'a [Step],
    observations: &'a [Observation],
    work: &'a mut Workspace,
}

impl Sweep for Job<'_> {
    /// Longer rows seldom come here, and are not slowed much by the loops.
    const LONGEST: usize = 4;

    #[inline(always)]
    fn sweep<S: Vector>(self, blocks: Blocks<S>) -> f64 {
        let Self { direction, lagged, steps, observations, work } = self;
        match (direction, lagged) {
            (Direction::Forward, true) => {
                return forward::sweep::<S, true>(blocks, steps, observations, work);
            }
            (Direction::Forward, false) => {
                return forward::sweep::<S, false>(blocks, steps, observations, work);
            }
            (_, true) => backward::sweep::<S, true>(blocks, steps, observations, work),
            (_, false) => backward::sweep::<S, false>(blocks, steps, observations, work),
        }
        0.0
    }
}
