//! The kernel in F's eigenvectors, where a price costs d² and time costs almost nothing.
//!
//! The state is (W, P), with Z = VW. Its covariance is kept as D + Π, where Π is what its
//! blocks with W tend to when nothing is observed. Time then only scales D and adds Σ to P's
//! block. Within an *epoch* of up to a few dozen cells even that is left undone, and each price's
//! design vector is scaled instead. What remains, for a batch of prices, is one product to
//! read D and one to update it. A system without an F has no W.

mod backward;
mod basis;
mod forward;
mod moves;
mod plan;
mod tables;
mod workspace;

pub(super) use self::basis::Basis;
use self::plan::Plan;
use self::tables::Tables;
use self::workspace::{EpochView, Shape, USUAL_GAPS, Workspace, history_lengths, strides};
use super::blocks::Blocks;
use super::dispatch::SimdPath;
use super::kernel::{Innovation, Kernel, SequentialKernel};
use super::rows::Rows;
use super::schedule::Schedule;
use super::system::System;
use super::vector::Vector;
use super::widths::{self, Sweep};

/// The memory limit for a day's history. Above it, the backward sweep filters each epoch again from
/// checkpoints, which have the same limit.
const MAX_BYTES: usize = 256 << 20;
/// The sweeps are specialised for rows up to this length: twelve series with their modes.
const LONGEST_SPECIALISED: usize = 24;

pub(super) struct Modal {
    path: SimdPath,
    shape: Shape,
    plan: Plan,
    /// The state before each epoch, if the history holds only one.
    checkpoints: Option<Rows>,
    /// The tables of the system that was loaded last.
    tables: Option<Tables>,
    work: Workspace,
}

impl Modal {
    /// Returns `None` if it would take too much memory. A kernel that is `seldom` run is not worth a
    /// whole history.
    pub fn new(schedule: &Schedule, lagged: bool, path: SimdPath, seldom: bool) -> Option<Self> {
        let shape =
            Shape { modes: if lagged { schedule.series } else { 0 }, series: schedule.series };
        let plan = Plan::new(schedule);
        let (batches, epochs) = (plan.batches.len(), plan.epochs.len());
        let fits = |numbers: usize| numbers * size_of::<f64>() <= MAX_BYTES;
        let [record, start] = history_lengths(shape, strides(shape, path));
        let whole_day = !seldom && fits(batches * record + epochs * start);
        let state = shape.state_rows() * strides(shape, path)[0];
        (whole_day || fits(epochs * state)).then(|| {
            let work = Workspace::new(&plan, shape, path, whole_day);
            let checkpoints = (!whole_day).then(|| Rows::new(epochs, state));
            Self { path, shape, plan, checkpoints, tables: None, work }
        })
    }

    /// Takes the system that the next sweeps are for, with the basis of its F if it has one.
    pub fn load(&mut self, system: &System, basis: Option<Basis>) -> Option<()> {
        self.tables = Some(Tables::new(system, basis, &mut self.work)?);
        Some(())
    }

    fn job(&mut self, tables: &Tables, epoch: usize) -> Job<'_> {
        let gap = self.plan.epochs[epoch].gap;
        if gap as usize >= USUAL_GAPS {
            tables.load_move(gap, &mut self.work);
        }
        let range = self.plan.epochs[epoch].batches.clone();
        let number = range.start;
        let (record, start) = if self.checkpoints.is_some() { (0, 0) } else { (number, epoch) };
        let batches = &self.plan.batches[range];
        let epoch = EpochView { shape: self.shape, gap, batches, number, record, start };
        Job { epoch, work: &mut self.work }
    }
}

impl Kernel for Modal {
    fn deviance(&mut self) -> f64 {
        let Some(tables) = self.tables.take() else { return f64::NAN };
        tables.start(&mut self.work.forward.state);
        let mut deviance = 0.0;
        for epoch in 0..self.plan.epochs.len() {
            if let Some(checkpoints) = &mut self.checkpoints {
                checkpoints.row_mut(epoch).copy_from_slice(self.work.forward.state.view());
            }
            deviance +=
                widths::run(self.path, self.shape.size(), Forward(self.job(&tables, epoch)));
        }
        self.tables = Some(tables);
        deviance
    }

    fn gradient(&mut self, system: &System) -> Option<System> {
        let tables = self.tables.take()?;
        self.work.backward.clear();
        for epoch in (0..self.plan.epochs.len()).rev() {
            if let Some(checkpoints) = &mut self.checkpoints {
                self.work.forward.state.view_mut().copy_from_slice(checkpoints.row_mut(epoch));
                widths::run(self.path, self.shape.size(), Forward(self.job(&tables, epoch)));
            }
            widths::run(self.path, self.shape.size(), Backward(self.job(&tables, epoch)));
        }
        tables.pull_back(system, &self.work)
    }
}

impl SequentialKernel for Modal {
    fn innovations(&self) -> Vec<Innovation> {
        let series = self.plan.batches.iter().flat_map(|batch| batch.series);
        let all = series.zip(self.work.forward.innovations.as_flattened());
        all.filter(|(series, _)| usize::from(*series) < self.shape.series).map(|x| *x.1).collect()
    }
}

/// One epoch, to be swept either way.
struct Job<'a> {
    epoch: EpochView<'a>,
    work: &'a mut Workspace,
}

struct Forward<'a>(Job<'a>);
struct Backward<'a>(Job<'a>);

impl Sweep for Forward<'_> {
    const LONGEST: usize = LONGEST_SPECIALISED;

    #[inline(always)]
    fn sweep<S: Vector>(self, wide: Blocks<S>) -> f64 {
        forward::sweep(wide, self.0.epoch, self.0.work)
    }
}

impl Sweep for Backward<'_> {
    const LONGEST: usize = LONGEST_SPECIALISED;

    #[inline(always)]
    fn sweep<S: Vector>(self, wide: Blocks<S>) -> f64 {
        backward::sweep(wide, self.0.epoch, self.0.work);
        0.0
    }
}
