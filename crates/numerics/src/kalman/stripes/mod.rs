//! The kernel for two to four series, which filters several stripes of the day at once.
//!
//! So few series leave a vector's lanes empty, and each price waits for the one before. But a
//! filter forgets where it began: after a run-up, a stripe's state is that with which the stripe
//! before it ends. Every pass checks that it is, and the run-up grows until it is.

mod cell;
mod layout;
mod sweeps;

use nalgebra::DMatrix;

use self::layout::{CHUNK, Layout};
use self::sweeps::{Backward, Day, Derivatives, Forward};
use super::dispatch::{Precision, SimdPath};
use super::jumps::{self, Jump};
use super::rows::Rows;
use super::schedule::Schedule;
use super::system::System;

const SERIES: std::ops::RangeInclusive<usize> = 2..=4;
/// In cells: the first, and the longest.
const RUN_UPS: [usize; 2] = [8 * CHUNK, 128 * CHUNK];
/// The most by which two stripes' states may differ where they meet, in standard deviations. The
/// log-likelihood is then off by about as many nats.
const MOST_MISMATCH: f64 = 1e-9;
/// What a price costs in the dense kernel, where one vector of cells costs d³ here.
const PRICE_COST: usize = 10;

pub(super) struct Stripes<'a> {
    schedule: &'a Schedule,
    path: SimdPath,
    layout: Layout,
    checkpoints: Rows,
    /// Whether a longer run-up is out of the question.
    is_longest: bool,
    /// Of the last system.
    jumps: Vec<Jump>,
}

/// Runs a sweep that is compiled for the number of series.
macro_rules! sweep {
    ($sweep:ident, $stripes:expr, $system:expr) => {{
        let Stripes { schedule, path, layout, checkpoints, jumps, .. } = $stripes;
        let system = $system;
        match schedule.series {
            2 => f64::run(*path, $sweep::<2, 4>(Day { layout, system, jumps, checkpoints })),
            3 => f64::run(*path, $sweep::<3, 6>(Day { layout, system, jumps, checkpoints })),
            _ => f64::run(*path, $sweep::<4, 8>(Day { layout, system, jumps, checkpoints })),
        }
    }};
}

impl<'a> Stripes<'a> {
    pub fn where_it_pays(schedule: &'a Schedule, path: SimdPath) -> Option<Self> {
        let size = schedule.series;
        let cost = size.pow(3) * schedule.span() / path.lanes::<f64>();
        let pays = SERIES.contains(&size) && cost < PRICE_COST * schedule.observations.len();
        (pays && !schedule.is_continuous()).then(|| Self::new(schedule, path, RUN_UPS[0]))?
    }

    /// For tests, whether or not it pays.
    #[cfg(test)]
    pub fn anyway(schedule: &'a Schedule, path: SimdPath) -> Option<Self> {
        Self::new(schedule, path, RUN_UPS[0])
    }

    /// With a run-up of at least `run_up`.
    fn new(schedule: &'a Schedule, path: SimdPath, run_up: usize) -> Option<Self> {
        let lanes = path.lanes::<f64>();
        let run_ups = std::iter::successors(Some(run_up), |cells| Some(2 * cells));
        let mut run_ups = run_ups.take_while(|cells| *cells <= RUN_UPS[1]);
        let layout = run_ups.find_map(|cells| Layout::new(schedule, lanes, cells))?;
        let size = 2 * schedule.series;
        let checkpoints = Rows::new(layout.cells / CHUNK + 1, (size + 1) * size * lanes);
        Some(Self { schedule, path, layout, checkpoints, is_longest: false, jumps: Vec::new() })
    }

    /// Σ (log f + v²/f); `None` if the system has none, or forgets too slowly for this kernel.
    pub fn deviance(&mut self, system: &System) -> Option<f64> {
        let size = self.schedule.series;
        let lead_lag = system.lead_lag.clone().unwrap_or_else(|| DMatrix::zeros(size, size));
        loop {
            self.jumps = jumps::table(&lead_lag, &system.efficient_covariance, 2)?;
            let deviance =
                Some(sweep!(Forward, &mut *self, system)).filter(|sum| sum.is_finite())?;
            if (1..self.layout.inherited.len()).all(|stripe| self.joins(stripe, system)) {
                return Some(deviance);
            }
            if std::mem::replace(&mut self.is_longest, true) {
                return None;
            }
            *self = Self::new(self.schedule, self.path, 2 * self.layout.run_up)?;
        }
    }

    /// Whether a stripe's run-up has led to the state with which the one before it ends.
    fn joins(&self, stripe: usize, system: &System) -> bool {
        let Layout { run_up, cells, inherited, .. } = &self.layout;
        let size = self.schedule.series;
        let found = &self.checkpoints.row(run_up / CHUNK)[stripe..];
        let wanted = &self.checkpoints.row(cells / CHUNK)[stripe - 1..];
        let gap = |row: usize, column: usize| {
            let place = (row * 2 * size + column) * inherited.len();
            (found[place] - wanted[place]).abs()
        };
        // A price's error varies by about this at least.
        let deviation = |index: usize| {
            let series = index % size;
            (system.efficient_covariance[(series, series)] + system.noise_variance[series]).sqrt()
        };
        let needed = || inherited[stripe].iter().copied().chain(size..2 * size);
        needed().all(|row| {
            let most = MOST_MISMATCH * deviation(row);
            let mut columns = needed().filter(|column| *column <= row);
            gap(0, row) <= most
                && columns.all(|column| gap(1 + row, column) <= most * deviation(column))
        })
    }

    /// After `deviance`: the log-likelihood's derivatives.
    pub fn gradient(&mut self, system: &System) -> Option<System> {
        let Derivatives { jumps, covariance, noise, bounce } = sweep!(Backward, &mut *self, system);
        let (by_lead_lag, through_error) =
            jumps::pull_back(&self.jumps, &system.efficient_covariance, jumps)?;
        Some(System {
            lead_lag: system.lead_lag.as_ref().map(|_| by_lead_lag),
            efficient_covariance: (covariance + through_error).symmetric_part(),
            noise_variance: noise,
            bounce: system.bounce.as_ref().map(|_| bounce),
        })
    }
}
