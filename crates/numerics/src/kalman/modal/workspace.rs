//! The memory of the sweeps, allocated once for a fit.
//!
//! A *wide* row holds the modes, then P, and a *narrow* one the modes alone. A *state* is the rows
//! of D, a row of zeros for padding, and the mean a. The adjoint has Λ = rr′ − N and r in the same
//! shape.

use super::plan::{BATCH, Batch, EPOCH_CELLS, Plan};
use crate::kalman::blocks::prefetch;
use crate::kalman::dispatch::SimdPath;
use crate::kalman::kernel::{Bounce, Innovation};
use crate::kalman::rows::Rows;

#[derive(Clone, Copy)]
pub(super) struct Shape {
    /// The number of modes: d, or zero for a system without an F.
    pub modes: usize,
    pub series: usize,
}

impl Shape {
    /// The number of elements in a wide row.
    #[inline(always)]
    pub fn size(self) -> usize {
        self.modes + self.series
    }

    #[inline(always)]
    pub fn state_rows(self) -> usize {
        self.size() + 2
    }

    /// The row of a series' P, or of zeros for padding.
    #[inline(always)]
    pub fn level(self, series: u16) -> usize {
        self.modes + usize::from(series)
    }

    #[inline(always)]
    pub fn mean(self) -> usize {
        self.size() + 1
    }
}

/// What both sweeps read of a system.
pub(super) struct Inputs {
    /// The design vector z for each offset and series.
    pub designs: Rows,
    /// Two rows for each usual gap and for one other: what `Power::weights` gives for B to that
    /// power, and then the identity.
    pub moves: Rows,
}

/// The gaps below this have rows of their own in `Inputs::moves`.
pub(super) const USUAL_GAPS: usize = 2 * EPOCH_CELLS;

pub(super) struct Forward {
    /// μ, the part of a price's covariance with the state that is not in D, for each offset and series.
    pub moments: Rows,
    /// Σ in P's block of a state.
    pub covariance: Rows,
    /// The diagonal of H, and 1 for padding.
    pub noise: Vec<f64>,
    pub state: Rows,
    /// Three batches of wide rows.
    pub scratch: Rows,
    pub innovations: Vec<[Innovation; BATCH]>,
}

pub(super) struct Backward {
    pub adjoint: Rows,
    /// For each price of one epoch: the derivative s with respect to its m, and its `Weights`.
    pub changes: Rows,
    pub weights: Vec<Weights>,
    /// The derivatives with respect to the tables. Those for the designs are narrow.
    pub by_designs: Rows,
    pub by_moments: Rows,
    /// Twice the derivative with respect to `Forward::covariance`.
    pub by_covariance: Rows,
    /// The derivative with respect to X in (I + X)B: each mode's own element, and its partner's.
    pub by_transition: [Vec<f64>; 2],
    pub by_noise: Vec<f64>,
    /// A batch of wide rows.
    pub designs: Rows,
    /// A state and a batch, in narrow rows.
    pub replay: Rows,
}

/// The derivatives with respect to one batch's own covariance S and errors.
#[derive(Clone, Copy)]
pub(super) struct Weights {
    /// The derivative with respect to the element of S for the row's price and a column's that is no earlier.
    pub curvature: [[f64; BATCH]; BATCH],
    /// The smoothing errors u.
    pub smoothed: [f64; BATCH],
}

/// What the filter leaves for the backward sweep, of the whole day or of one epoch.
pub(super) struct History {
    /// For each batch, a `Record`.
    pub records: Rows,
    /// For each epoch, the narrow state at its start.
    pub starts: Rows,
}

/// One batch's part of the history. M has each price's m = Dz + μ as it was before the batch.
pub(super) struct Record<Numbers> {
    /// −G = −S⁻¹M, in wide rows.
    pub gains: Numbers,
    /// M, in narrow rows.
    pub covariances: Numbers,
    /// −S⁻¹, and then −α, which is that times the errors.
    pub inverse: Numbers,
}

/// The length of `Record::inverse`, padded for any vector.
const INVERSE: usize = (BATCH + 2) * BATCH;

impl History {
    /// Its `covariances` are empty if there are no modes.
    #[inline(always)]
    pub fn record(&self, batch: usize, wide: usize) -> Record<&[f64]> {
        let length = self.records.stride();
        let (inverse, rest) = self.records.view()[batch * length..][..length].split_at(INVERSE);
        let (gains, covariances) = rest.split_at(BATCH * wide);
        Record { gains, covariances, inverse }
    }

    #[inline(always)]
    pub fn record_mut(&mut self, batch: usize, wide: usize) -> Record<&mut [f64]> {
        let (inverse, rest) = self.records.row_mut(batch).split_at_mut(INVERSE);
        let (gains, covariances) = rest.split_at_mut(BATCH * wide);
        Record { gains, covariances, inverse }
    }

    /// Prefetches an epoch's start, which need not exist. A dense day has one for every few batches.
    #[inline(always)]
    pub fn fetch_start(&self, epoch: usize) {
        let bytes = self.starts.stride() * size_of::<f64>();
        let first = self.starts.view::<u8>().as_ptr().wrapping_add(epoch * bytes);
        (0..bytes).step_by(64).for_each(|line| prefetch(first.wrapping_add(line)));
    }

    /// The records from `batch` on, to be prefetched. There may be none.
    #[inline(always)]
    pub fn from(&self, batch: usize) -> &[f64] {
        let records = self.records.view();
        &records[records.len().min(batch * self.records.stride())..]
    }
}

pub(super) struct Workspace {
    pub inputs: Inputs,
    pub forward: Forward,
    pub history: History,
    pub backward: Backward,
    pub bounce: Bounce,
}

/// The lengths of a wide and a narrow row.
pub(super) fn strides(shape: Shape, path: SimdPath) -> [usize; 2] {
    [shape.size(), shape.modes].map(|size| size.next_multiple_of(path.lanes()))
}

/// The length of the history for one batch and for one epoch.
pub(super) fn history_lengths(shape: Shape, [wide, narrow]: [usize; 2]) -> [usize; 2] {
    [BATCH * (wide + narrow) + INVERSE, shape.state_rows() * narrow]
}

impl Workspace {
    /// With `whole_day` the history is kept for every epoch. Large blocks take no memory until they
    /// are used.
    pub fn new(plan: &Plan, shape: Shape, path: SimdPath, whole_day: bool) -> Self {
        let longest = plan.longest();
        let batches = plan.batches.len();
        let entries = EPOCH_CELLS * (shape.series + 1);
        let strides = strides(shape, path);
        let wide = |rows| Rows::new(rows, strides[0]);
        let narrow = |rows| Rows::new(rows, strides[1]);

        let inputs = Inputs { designs: wide(entries), moves: wide(2 * (USUAL_GAPS + 1)) };
        let forward = Forward {
            moments: wide(entries),
            covariance: wide(shape.size()),
            noise: vec![1.0; shape.series + 1],
            state: wide(shape.state_rows()),
            scratch: wide(3 * BATCH),
            innovations: vec![Default::default(); batches],
        };
        let [record, start] = history_lengths(shape, strides);
        let history = History {
            records: Rows::new(if whole_day { batches } else { longest }, record),
            starts: Rows::new(if whole_day { plan.epochs.len() } else { 1 }, start),
        };
        let zeros = [0.0; BATCH];
        let backward = Backward {
            adjoint: wide(shape.state_rows()),
            changes: wide(longest * BATCH),
            weights: vec![Weights { curvature: [zeros; BATCH], smoothed: zeros }; longest],
            by_designs: narrow(entries),
            by_moments: wide(entries),
            by_covariance: wide(shape.size()),
            by_transition: [(); 2].map(|()| vec![0.0; shape.modes]),
            by_noise: vec![0.0; shape.series + 1],
            designs: wide(BATCH),
            replay: narrow(shape.state_rows() + BATCH),
        };
        Self { inputs, forward, history, backward, bounce: Bounce::new(shape.series) }
    }
}

impl Backward {
    pub fn clear(&mut self) {
        self.adjoint.clear();
        self.by_designs.clear();
        self.by_moments.clear();
        self.by_covariance.clear();
        self.by_transition.iter_mut().for_each(|sums| sums.fill(0.0));
        self.by_noise.fill(0.0);
    }
}

/// One epoch, and where its results are kept.
#[derive(Clone, Copy)]
pub(super) struct EpochView<'a> {
    pub shape: Shape,
    pub gap: u32,
    pub batches: &'a [Batch],
    /// The index of its first batch in the day.
    pub number: usize,
    /// Its indices in `History::records` and `History::starts`.
    pub record: usize,
    pub start: usize,
}
