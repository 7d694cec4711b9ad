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
use self::plan::{LONGEST_REACH, Plan, REACHES};
use self::tables::Tables;
use self::workspace::{Place, Shape, USUAL_GAPS, Workspace, history_lengths, strides};
use super::blocks::Blocks;
use super::dispatch::{Precision, SimdPath};
use super::kernel::{Innovation, Kernel};
use super::rows::Rows;
use super::schedule::Schedule;
use super::system::System;
use super::vector::{Real, Vector};
use super::widths::{self, Sweep};

/// The most memory for a day's history. Without one, each epoch is filtered once more on the way
/// back, from checkpoints that get as much.
const MOST_BYTES: usize = 256 << 20;
/// In single precision, the least that a mode may shrink to within an epoch. That leaves ten orders
/// of magnitude for the prices' own scale.
const SINGLE_RANGE: f64 = 1e-28;
/// The same for the change of basis: the most by which it may magnify rounding errors.
const SINGLE_MAGNIFICATION: f64 = 1e5;
/// Short epochs fill a sparse day's batches with blanks. Single precision gains less than this.
const MOST_DILUTION: f64 = 1.3;

/// The likelihood is always exact, and its gradient is worked out in `T`.
pub(super) struct Modal<T> {
    path: SimdPath,
    shape: Shape,
    /// By falling reach.
    plans: Vec<Plan>,
    /// The state before each epoch, if the history holds only one.
    checkpoints: Option<Rows>,
    /// The plan and the tables of the system that was loaded last.
    loaded: Option<(usize, Tables)>,
    work: Workspace<T>,
}

fn shape(schedule: &Schedule, lagged: bool) -> Shape {
    Shape { modes: if lagged { schedule.series } else { 0 }, series: schedule.series }
}

fn history_fits<T: Precision>(plan: &Plan, shape: Shape, path: SimdPath) -> bool {
    let [record, start] = history_lengths(shape, strides::<T>(shape, path));
    (plan.batches.len() * record + plan.epochs.len() * start) * size_of::<T>() <= MOST_BYTES
}

impl Modal<f64> {
    /// `None` if it would take too much memory. A kernel that is `seldom` run is not worth a whole
    /// history.
    pub fn exact(schedule: &Schedule, lagged: bool, path: SimdPath, seldom: bool) -> Option<Self> {
        let shape = shape(schedule, lagged);
        let plan = Plan::new(schedule, LONGEST_REACH);
        let whole_day = !seldom && history_fits::<f64>(&plan, shape, path);
        let checkpoint = 8 * shape.state_rows() * strides::<f64>(shape, path)[0];
        (whole_day || plan.epochs.len() * checkpoint <= MOST_BYTES)
            .then(|| Self::new(vec![plan], shape, path, whole_day))
    }

    /// Takes the system that the next sweeps are for, with the basis of its F if it has one.
    pub fn load(&mut self, system: &System, basis: Option<Basis>) -> Option<()> {
        self.load_for(0, system, basis)
    }
}

impl Modal<f32> {
    /// `None` where it would be no faster, or would take too much memory.
    pub fn rough(schedule: &Schedule, lagged: bool, path: SimdPath) -> Option<Self> {
        let shape = shape(schedule, lagged);
        if shape.size() <= path.lanes::<f64>() {
            return None;
        }
        let reaches = &REACHES[..if lagged { REACHES.len() } else { 1 }];
        let mut plans: Vec<Plan> =
            reaches.iter().map(|reach| Plan::new(schedule, *reach)).collect();
        let most_batches = MOST_DILUTION * plans[0].batches.len() as f64;
        plans.retain(|plan| {
            plan.batches.len() as f64 <= most_batches && history_fits::<f32>(plan, shape, path)
        });
        (!plans.is_empty()).then(|| Self::new(plans, shape, path, true))
    }

    /// The plan for an F with this basis; `None` if single precision will not do for it.
    pub fn plan_for(&self, basis: Option<&Basis>) -> Option<usize> {
        let Some(basis) = basis else { return Some(0) };
        let is_in_range = |plan: &Plan| basis.fastest().powi(plan.reach as i32) >= SINGLE_RANGE;
        self.plans
            .iter()
            .position(is_in_range)
            .filter(|_| basis.magnification < SINGLE_MAGNIFICATION)
    }
}

impl<T: Precision> Modal<T> {
    fn new(plans: Vec<Plan>, shape: Shape, path: SimdPath, whole_day: bool) -> Self {
        let work = Workspace::new(&plans, shape, path, whole_day);
        let length = work.forward.state.view::<f64>().len();
        let checkpoints = (!whole_day).then(|| Rows::new(plans[0].epochs.len(), length));
        Self { path, shape, plans, checkpoints, loaded: None, work }
    }

    pub fn load_for(&mut self, plan: usize, system: &System, basis: Option<Basis>) -> Option<()> {
        let tables = Tables::new(system, basis, self.plans[plan].reach, &mut self.work)?;
        self.loaded = Some((plan, tables));
        Some(())
    }

    fn job(&mut self, (plan, tables): &(usize, Tables), epoch: usize) -> Job<'_, T> {
        let plan = &self.plans[*plan];
        let gap = plan.epochs[epoch].gap;
        if gap as usize >= USUAL_GAPS {
            tables.load_move(gap, &mut self.work);
        }
        let range = plan.epochs[epoch].batches.clone();
        let number = range.start;
        let (record, start) = if self.checkpoints.is_some() { (0, 0) } else { (number, epoch) };
        let batches = &plan.batches[range];
        let place = Place { shape: self.shape, gap, batches, number, record, start };
        Job { place, work: &mut self.work }
    }
}

impl<T: Precision> Kernel for Modal<T> {
    fn deviance(&mut self) -> f64 {
        let Some(loaded) = self.loaded.take() else { return f64::NAN };
        loaded.1.start(&mut self.work.forward.state);
        let mut deviance = 0.0;
        for epoch in 0..self.plans[loaded.0].epochs.len() {
            if let Some(checkpoints) = &mut self.checkpoints {
                checkpoints.row_mut(epoch).copy_from_slice(self.work.forward.state.view());
            }
            deviance +=
                widths::run(self.path, self.shape.size(), Forward(self.job(&loaded, epoch)));
        }
        self.loaded = Some(loaded);
        deviance
    }

    fn gradient(&mut self, system: &System) -> Option<System> {
        let loaded = self.loaded.take()?;
        self.work.backward.clear();
        for epoch in (0..self.plans[loaded.0].epochs.len()).rev() {
            if let Some(checkpoints) = &mut self.checkpoints {
                self.work.forward.state.view_mut().copy_from_slice(checkpoints.row_mut(epoch));
                widths::run(self.path, self.shape.size(), Forward(self.job(&loaded, epoch)));
            }
            widths::run(self.path, self.shape.size(), Backward(self.job(&loaded, epoch)));
        }
        loaded.1.pull_back(system, &self.work)
    }

    fn is_rough(&self) -> bool {
        size_of::<T>() < size_of::<f64>()
    }

    fn innovations(&self) -> Vec<Innovation> {
        let batches = self.loaded.iter().flat_map(|(plan, _)| &self.plans[*plan].batches);
        let series = batches.flat_map(|batch| batch.series);
        let all = series.zip(self.work.forward.innovations.as_flattened());
        all.filter(|(series, _)| usize::from(*series) < self.shape.series).map(|x| *x.1).collect()
    }
}

/// One epoch, to be swept either way.
struct Job<'a, T> {
    place: Place<'a>,
    work: &'a mut Workspace<T>,
}

struct Forward<'a, T>(Job<'a, T>);
struct Backward<'a, T>(Job<'a, T>);

/// Rough passes are most of a fit, so they have code for up to twelve series with their modes.
const fn longest_specialised<T>() -> usize {
    if size_of::<T>() < size_of::<f64>() { 24 } else { 0 }
}

impl<T: Real> Sweep<f64> for Forward<'_, T> {
    const LONGEST: usize = longest_specialised::<T>();

    #[inline(always)]
    fn sweep<S: Vector<f64>>(self, wide: Blocks<S>) -> f64 {
        forward::sweep(wide, self.0.place, self.0.work)
    }
}

impl<T: Real> Sweep<T> for Backward<'_, T> {
    const LONGEST: usize = longest_specialised::<T>();

    #[inline(always)]
    fn sweep<S: Vector<T>>(self, wide: Blocks<S, T>) -> f64 {
        backward::sweep(wide, self.0.place, self.0.work);
        0.0
    }
}
