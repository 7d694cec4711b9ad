//! The memory of the sweeps, allocated once for a fit.
//!
//! A *wide* row holds the modes, then P, and a *narrow* one the modes alone. A *state* is the rows
//! of D, a row of zeros for blanks, and the mean a. The adjoint has Λ = rr′ − N and r in the same
//! shape. The filter works in double precision, and the way back in `T`.

use super::plan::{BATCH, Batch, LONGEST_REACH, Plan};
use crate::kalman::blocks::prefetch;
use crate::kalman::dispatch::{Precision, SimdPath};
use crate::kalman::kernel::{Bounce, Innovation};
use crate::kalman::rows::Rows;
use crate::kalman::vector::Real;

#[derive(Clone, Copy)]
pub(super) struct Shape {
    /// d, or none for a system without an F.
    pub modes: usize,
    pub series: usize,
}

impl Shape {
    /// Numbers in a wide row.
    #[inline(always)]
    pub fn size(self) -> usize {
        self.modes + self.series
    }

    #[inline(always)]
    pub fn state_rows(self) -> usize {
        self.size() + 2
    }

    /// The row of a series' P, or of zeros for a blank.
    #[inline(always)]
    pub fn level(self, series: u16) -> usize {
        self.modes + usize::from(series)
    }

    #[inline(always)]
    pub fn mean(self) -> usize {
        self.size() + 1
    }
}

/// What one sweep reads of a system, in its own precision.
pub(super) struct Inputs<T> {
    /// z, for each offset and series.
    pub designs: Rows<T>,
    /// Two rows for each usual gap and for one other: what `Power::weights` gives for B to that
    /// power, and then the identity.
    pub moves: Rows<T>,
}

/// The gaps below this have rows of their own in `Inputs::moves`.
pub(super) const USUAL_GAPS: usize = 2 * LONGEST_REACH;

pub(super) struct Forward {
    pub inputs: Inputs<f64>,
    /// μ, for each offset and series.
    pub moments: Rows,
    /// Σ in P's block of a state.
    pub covariance: Rows,
    /// The diagonal of H, and 1 for blanks.
    pub noise: Vec<f64>,
    pub state: Rows,
    /// Three batches of wide rows.
    pub scratch: Rows,
    pub innovations: Vec<[Innovation; BATCH]>,
}

pub(super) struct Backward<T> {
    pub inputs: Inputs<T>,
    pub adjoint: Rows<T>,
    /// For each price of one epoch: the derivative s by its m, and its `Weights`.
    pub changes: Rows<T>,
    pub weights: Vec<Weights<T>>,
    /// The derivatives by the tables. Those by the designs are narrow.
    pub by_designs: Rows<T>,
    pub by_moments: Rows<T>,
    /// Twice the derivative by `Forward::covariance`.
    pub by_covariance: Rows<T>,
    /// The derivative by X in (I + X)B: for each mode, by its own element and by its partner's.
    pub by_transition: [Vec<f64>; 2],
    pub by_noise: Vec<f64>,
    /// A batch of wide rows.
    pub designs: Rows<T>,
    /// Narrow: a state, and a batch.
    pub replay: Rows<T>,
}

/// The derivatives by one batch's own covariance S and errors.
#[derive(Clone, Copy)]
pub(super) struct Weights<T> {
    /// By the element of S for the row's price and a column's that is no earlier.
    pub curvature: [[T; BATCH]; BATCH],
    /// u
    pub smoothed: [T; BATCH],
}

/// What the filter leaves for the way back, of the whole day or of one epoch.
pub(super) struct History<T> {
    /// For each batch, a `Record`.
    pub records: Rows<T>,
    /// For each epoch, the narrow state at its start.
    pub starts: Rows<T>,
}

/// One batch's part of the history. M has each price's m = Dz + μ as it was before the batch.
pub(super) struct Record<Numbers> {
    /// Wide: −G = −S⁻¹M.
    pub gains: Numbers,
    /// Narrow: M.
    pub covariances: Numbers,
    /// −S⁻¹, and then −α, which is that times the errors.
    pub inverse: Numbers,
}

/// `Record::inverse`, padded for any vector.
const INVERSE: usize = (BATCH + 2) * BATCH;

/// The numbers in a wide row and in a narrow one of the history, for wide rows of `width` vectors of
/// so many `lanes`. Constants stay constant through it.
#[inline(always)]
pub(super) fn record_strides(width: usize, lanes: usize) -> [usize; 2] {
    [width * lanes, width.div_ceil(2) * lanes]
}

impl<T: Real> History<T> {
    /// Its `covariances` are empty if there are no modes.
    #[inline(always)]
    pub fn record(&self, batch: usize, wide: usize) -> Record<&[T]> {
        let length = self.records.stride();
        let (inverse, rest) = self.records.view()[batch * length..][..length].split_at(INVERSE);
        let (gains, covariances) = rest.split_at(BATCH * wide);
        Record { gains, covariances, inverse }
    }

    #[inline(always)]
    pub fn record_mut(&mut self, batch: usize, wide: usize) -> Record<&mut [T]> {
        let (inverse, rest) = self.records.row_mut(batch).split_at_mut(INVERSE);
        let (gains, covariances) = rest.split_at_mut(BATCH * wide);
        Record { gains, covariances, inverse }
    }

    /// Asks for an epoch's start, which need not exist. A dense day has one for every few batches.
    #[inline(always)]
    pub fn fetch_start(&self, epoch: usize) {
        let bytes = self.starts.stride() * size_of::<T>();
        let first = self.starts.view::<u8>().as_ptr().wrapping_add(epoch * bytes);
        (0..bytes).step_by(64).for_each(|line| prefetch(first.wrapping_add(line)));
    }

    /// The records from `batch` on, to be fetched. There may be none.
    #[inline(always)]
    pub fn from(&self, batch: usize) -> &[T] {
        let records = self.records.view();
        &records[records.len().min(batch * self.records.stride())..]
    }
}

pub(super) struct Workspace<T> {
    pub forward: Forward,
    pub history: History<T>,
    pub backward: Backward<T>,
    pub bounce: Bounce,
}

/// The numbers in a wide row and in a narrow one.
pub(super) fn strides<T: Precision>(shape: Shape, path: SimdPath) -> [usize; 2] {
    [shape.size(), shape.modes].map(|size| size.next_multiple_of(path.lanes::<T>()))
}

/// The numbers of the history for one batch and for one epoch.
pub(super) fn history_lengths(shape: Shape, [wide, narrow]: [usize; 2]) -> [usize; 2] {
    [BATCH * (wide + narrow) + INVERSE, shape.state_rows() * narrow]
}

impl<T: Precision> Workspace<T> {
    /// Room for any of `plans`. With `whole_day` the history is kept for every epoch. Large blocks
    /// take no memory until they are used.
    pub fn new(plans: &[Plan], shape: Shape, path: SimdPath, whole_day: bool) -> Self {
        let most = |count: fn(&Plan) -> usize| plans.iter().map(count).max().unwrap_or(0);
        let longest = most(Plan::longest);
        let batches = most(|plan| plan.batches.len());
        let entries = most(|plan| plan.reach) * (shape.series + 1);
        let moves = 2 * (USUAL_GAPS + 1);

        let [double, _] = strides::<f64>(shape, path);
        let double = |rows| Rows::new(rows, double);
        let forward = Forward {
            inputs: Inputs { designs: double(entries), moves: double(moves) },
            moments: double(entries),
            covariance: double(shape.size()),
            noise: vec![1.0; shape.series + 1],
            state: double(shape.state_rows()),
            scratch: double(3 * BATCH),
            innovations: vec![Default::default(); batches],
        };

        let strides = strides::<T>(shape, path);
        let [record, start] = history_lengths(shape, strides);
        let history = History {
            records: Rows::new(if whole_day { batches } else { longest }, record),
            starts: Rows::new(if whole_day { most(|plan| plan.epochs.len()) } else { 1 }, start),
        };
        let wide = |rows| Rows::new(rows, strides[0]);
        let narrow = |rows| Rows::new(rows, strides[1]);
        let zeros = [T::zeroed(); BATCH];
        let backward = Backward {
            inputs: Inputs { designs: wide(entries), moves: wide(moves) },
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
        Self { forward, history, backward, bounce: Bounce::new(shape.series) }
    }
}

impl<T: Real> Backward<T> {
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
pub(super) struct Place<'a> {
    pub shape: Shape,
    pub gap: u32,
    pub batches: &'a [Batch],
    /// Its first batch's number in the day.
    pub number: usize,
    /// Its places in `History::records` and `History::starts`.
    pub record: usize,
    pub start: usize,
}
