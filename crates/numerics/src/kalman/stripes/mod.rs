//! The kernel for two to four series, which filters several stripes of the day at once.
//!
//! So few series leave a vector's lanes empty, and each price waits for the one before. But a
//! filter forgets its initial state: after a burn-in, a stripe's state is that with which the stripe
//! before it ends. Every pass checks this, and doubles the burn-in until it holds.
//!
//! Its cost depends on the cells and not on the prices, so it gains most against an index, which has
//! a price in nearly every cell: a whole market's fits are almost three times as fast.

mod cell;
mod layout;
mod sweeps;

use nalgebra::DMatrix;

use self::cell::record_vectors;
use self::layout::{CHUNK, Layout};
use self::sweeps::{Backward, Day, Derivatives, Forward};
use super::dispatch::SimdPath;
use super::jumps::{self, Jump};
use super::kernel::Kernel;
use super::rows::Rows;
use super::schedule::Schedule;
use super::system::System;

const SERIES: std::ops::RangeInclusive<usize> = 2..=4;
/// The shortest and the longest burn-in, in cells.
const BURN_INS: [usize; 2] = [8 * CHUNK, 128 * CHUNK];
/// A filter usually forgets within this many prices of its thinnest series. A longer burn-in than the
/// second number is not taken until a shorter has failed.
const FIRST_BURN_IN: [usize; 2] = [50, 32 * CHUNK];
/// The most by which two stripes' states may differ where they meet, in standard deviations. The
/// log-likelihood is then off by about as much.
const MAX_MISMATCH: f64 = 1e-9;
/// After this many failures in a row, the day is left to the dense kernel.
const MAX_FAILURES: usize = 2;
/// What a price costs in the dense kernel, where one vector of cells costs d³ here.
const PRICE_COST: usize = 10;
/// A day's history is kept up to this size, which is a pair's at one second. Filtering each chunk again
/// is quicker than fetching a larger one from memory.
const MAX_HISTORY_BYTES: usize = 6 << 20;

pub(super) struct Stripes<'a> {
    schedule: &'a Schedule,
    path: SimdPath,
    layout: Layout,
    checkpoints: Rows,
    /// What the backward sweep needs of each cell: of the whole day, or of one chunk.
    history: Rows,
    keeps_whole_day: bool,
    /// The number of systems in a row for which even the longest burn-in was too short.
    failures: usize,
    /// The jumps and the deviance of the system that was loaded last.
    jumps: Vec<Jump>,
    deviance: f64,
}

/// Runs a sweep that is compiled for the size of the state.
macro_rules! sweep {
    ($sweep:ident, $stripes:expr, $system:expr) => {{
        let (stripes, system) = ($stripes, $system);
        let path = stripes.path;
        match (stripes.schedule.series, system.lead_lag.is_some()) {
            (2, false) => path.run($sweep::<2, 2>(stripes.day(system))),
            (2, true) => path.run($sweep::<2, 4>(stripes.day(system))),
            (3, false) => path.run($sweep::<3, 3>(stripes.day(system))),
            (3, true) => path.run($sweep::<3, 6>(stripes.day(system))),
            (_, false) => path.run($sweep::<4, 4>(stripes.day(system))),
            (_, true) => path.run($sweep::<4, 8>(stripes.day(system))),
        }
    }};
}

impl<'a> Stripes<'a> {
    /// Returns `None` where the dense kernel would be as fast.
    pub fn if_faster(schedule: &'a Schedule, path: SimdPath) -> Option<Self> {
        let size = schedule.series;
        let cost = size.pow(3) * schedule.span() / path.lanes();
        let pays = SERIES.contains(&size) && cost < PRICE_COST * schedule.observations.len();
        if !pays || schedule.is_continuous() {
            return None;
        }
        let [prices, longest] = FIRST_BURN_IN;
        let cells = (prices * schedule.span()).checked_div(schedule.counts().into_iter().min()?)?;
        Self::new(schedule, path, cells.next_power_of_two().clamp(BURN_INS[0], longest))
    }

    /// Builds the kernel whether or not it is faster. With `replays` it uses no whole day's history.
    #[cfg(test)]
    pub fn forced(schedule: &'a Schedule, path: SimdPath, replays: bool) -> Option<Self> {
        let stripes = Self::new(schedule, path, BURN_INS[0])?;
        Some(Self { keeps_whole_day: stripes.keeps_whole_day && !replays, ..stripes })
    }

    /// Builds the kernel with a burn-in of at least `burn_in` cells.
    fn new(schedule: &'a Schedule, path: SimdPath, burn_in: usize) -> Option<Self> {
        let lanes = path.lanes();
        let burn_ins = std::iter::successors(Some(burn_in), |cells| Some(2 * cells));
        let mut burn_ins = burn_ins.take_while(|cells| *cells <= BURN_INS[1]);
        let layout = burn_ins.find_map(|cells| Layout::new(schedule, lanes, cells))?;
        let size = 2 * schedule.series;
        let checkpoints = Rows::new(layout.cells / CHUNK + 1, (size + 1) * size * lanes);
        let (chunks, records) =
            (layout.cells / CHUNK, CHUNK * record_vectors(schedule.series) * lanes);
        let keeps_whole_day = chunks * records * size_of::<f64>() <= MAX_HISTORY_BYTES;
        Some(Self {
            history: Rows::new(if keeps_whole_day { chunks } else { 1 }, records),
            keeps_whole_day,
            schedule,
            path,
            layout,
            checkpoints,
            failures: 0,
            jumps: Vec::new(),
            deviance: f64::NAN,
        })
    }

    /// Filters `system`, since only that shows whether this kernel can take it. Returns `None` if it
    /// has no likelihood, or forgets its initial state too slowly.
    pub fn load(&mut self, system: &System) -> Option<()> {
        let size = self.schedule.series;
        let lead_lag = system.lead_lag.clone().unwrap_or_else(|| DMatrix::zeros(size, size));
        while self.failures < MAX_FAILURES {
            self.jumps = jumps::table(&lead_lag, &system.efficient_covariance, 2)?;
            self.deviance =
                Some(sweep!(Forward, &mut *self, system)).filter(|sum| sum.is_finite())?;
            if (1..self.layout.inherited.len()).all(|stripe| self.joins(stripe, system)) {
                self.failures = 0;
                return Some(());
            }
            self.failures += 1;
            *self = Self::new(self.schedule, self.path, 2 * self.layout.burn_in)?;
        }
        None
    }

    fn day<'b, const D: usize, const N: usize>(&'b mut self, system: &'b System) -> Day<'b, D, N> {
        let Self { layout, checkpoints, history, keeps_whole_day, jumps, .. } = self;
        Day { layout, system, jumps, checkpoints, history, keeps_whole_day: *keeps_whole_day }
    }

    /// Whether a stripe's burn-in has led to the state with which the one before it ends.
    fn joins(&self, stripe: usize, system: &System) -> bool {
        let Layout { burn_in, cells, inherited, .. } = &self.layout;
        let size = self.schedule.series;
        let found = &self.checkpoints.row(burn_in / CHUNK)[stripe..];
        let wanted = &self.checkpoints.row(cells / CHUNK)[stripe - 1..];
        let length = if system.lead_lag.is_some() { 2 * size } else { size };
        let gap = |row: usize, column: usize| {
            let index = (row * length + column) * inherited.len();
            (found[index] - wanted[index]).abs()
        };
        // A price's error varies by about this at least.
        let deviation = |index: usize| {
            let series = index % size;
            (system.efficient_covariance[(series, series)] + system.noise_variance[series]).sqrt()
        };
        let needed = || inherited[stripe].iter().copied().chain(size..length);
        needed().all(|row| {
            let most = MAX_MISMATCH * deviation(row);
            let mut columns = needed().filter(|column| *column <= row);
            gap(0, row) <= most
                && columns.all(|column| gap(1 + row, column) <= most * deviation(column))
        })
    }
}

impl Kernel for Stripes<'_> {
    fn deviance(&mut self) -> f64 {
        self.deviance
    }

    fn gradient(&mut self, system: &System) -> Option<System> {
        let Derivatives { jumps, mut covariance, noise, bounce } =
            sweep!(Backward, &mut *self, system);
        let mut lead_lag = None;
        if let Some(jumps) = jumps {
            let (by_lead_lag, through_error) =
                jumps::pull_back(&self.jumps, &system.efficient_covariance, jumps)?;
            covariance += through_error;
            lead_lag = Some(by_lead_lag);
        }
        Some(System {
            lead_lag,
            efficient_covariance: covariance.symmetric_part(),
            noise_variance: noise,
            bounce: system.bounce.as_ref().map(|_| bounce),
        })
    }
}
