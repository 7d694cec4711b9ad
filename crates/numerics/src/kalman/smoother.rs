//! Filtered and smoothed states at every cell. It runs once a fit, so it is written plainly.

use nalgebra::{DMatrix, DVector};

use super::jumps;
use super::schedule::{Observation, Schedule};
use super::system::System;

/// One price through the cells; NaN before the series' first observation.
#[derive(Clone, Debug)]
pub struct Track {
    pub filtered: Vec<f64>,
    pub smoothed: Vec<f64>,
    pub smoothed_variance: Vec<f64>,
}

#[derive(Clone)]
struct State {
    mean: DVector<f64>,
    covariance: DMatrix<f64>,
}

/// What the backward sweep needs of one observation.
struct Update {
    design: DVector<f64>,
    gain: DVector<f64>,
    error: f64,
    precision: f64,
}

struct Dense<'a> {
    system: &'a System,
    /// The transition matrix. It is absent for the local level, whose state is P alone.
    transition: Option<DMatrix<f64>>,
    added: DMatrix<f64>,
    /// Row i reads Xᵢ from the state.
    design: DMatrix<f64>,
    observations: &'a [Observation],
}

/// Each series' adjusted price X and efficient price P over `cells` cells.
pub fn smooth(schedule: &Schedule, system: &System, cells: usize) -> Option<Vec<[Track; 2]>> {
    let schedule = &schedule.less(system.bounce.as_ref());
    let size = schedule.series();
    let (dense, mut state) = Dense::new(schedule, system)?;
    // Covariances are kept at checkpoints only, and recomputed a block at a time.
    let block = cells.isqrt().max(1);
    let mut checkpoints = Vec::new();
    for cell in 0..cells {
        if cell % block == 0 {
            checkpoints.push(state.clone());
        }
        dense.step(&mut state, cell);
    }

    let unknown = vec![f64::NAN; cells];
    let track =
        Track { filtered: unknown.clone(), smoothed: unknown.clone(), smoothed_variance: unknown };
    let mut tracks = vec![[track.clone(), track]; size];
    let mut starts = vec![usize::MAX; size];
    for observation in schedule.observations().iter().filter(|observation| observation.first) {
        starts[usize::from(observation.series)] = observation.cell as usize;
    }
    let selectors = [dense.design.clone(), DMatrix::identity(size, state.mean.len())];
    // These are Durbin and Koopman's smoothing cumulant r and its variance N.
    let mut cumulant = state.mean * 0.0;
    let mut information = state.covariance * 0.0;
    for (index, mut state) in checkpoints.into_iter().enumerate().rev() {
        let range = index * block..cells.min((index + 1) * block);
        let steps: Vec<_> =
            range.map(|cell| (cell, dense.step(&mut state, cell), state.clone())).collect();
        for (cell, updates, state) in steps.into_iter().rev() {
            for (kind, selector) in selectors.iter().enumerate() {
                let shared = selector * &state.covariance;
                let filtered = selector * &state.mean;
                let moved = &shared * &cumulant;
                let variances =
                    (selector - &shared * &information).component_mul(&shared).column_sum();
                for series in (0..size).filter(|&series| cell >= starts[series]) {
                    let track = &mut tracks[series][kind];
                    track.filtered[cell] = filtered[series];
                    track.smoothed[cell] = filtered[series] + moved[series];
                    track.smoothed_variance[cell] = variances[series].max(0.0);
                }
            }
            for Update { design, gain, error, precision } in updates.into_iter().rev() {
                cumulant.axpy(error * precision - gain.dot(&cumulant), &design, 1.0);
                let carried = &information * &gain;
                sandwich(&mut information, &design, &carried, gain.dot(&carried) + precision);
            }
            if let Some(transition) = &dense.transition {
                cumulant = transition.tr_mul(&cumulant);
                information = transition.transpose() * information * transition;
            }
        }
    }
    Some(tracks)
}

/// `matrix += weight · a a′ − a b′ − b a′`
fn sandwich(matrix: &mut DMatrix<f64>, a: &DVector<f64>, b: &DVector<f64>, weight: f64) {
    matrix.ger(1.0, a, &(a * weight - b), 1.0);
    matrix.ger(-1.0, b, a, 1.0);
}

impl<'a> Dense<'a> {
    fn new(schedule: &'a Schedule, system: &'a System) -> Option<(Self, State)> {
        let size = schedule.series();
        let states = if system.lead_lag.is_some() { 2 * size } else { size };
        let design = DMatrix::from_fn(size, states, |row, column| f64::from(column % size == row));
        let mut loading = DMatrix::identity(states, size);
        let mut covariance = DMatrix::zeros(states, states);
        let mut transition = None;
        if let Some(lead_lag) = &system.lead_lag {
            loading.rows_mut(size, size).copy_from(&-lead_lag);
            let start = jumps::start_loading(lead_lag)?;
            covariance
                .view_mut((size, size), (size, size))
                .copy_from(&(&start * start.transpose()));
            let whole = transition.insert(DMatrix::identity(states, states));
            whole.view_mut((size, size), (size, size)).copy_from(lead_lag);
        }
        let added = &loading * &system.efficient_covariance * loading.transpose();
        let dense =
            Self { system, transition, added, design, observations: schedule.observations() };
        Some((dense, State { mean: DVector::zeros(states), covariance }))
    }

    /// Moves into `cell` and takes its observations.
    fn step(&self, state: &mut State, cell: usize) -> Vec<Update> {
        let first = self.observations.partition_point(|price| (price.cell as usize) < cell);
        // The state starts in the cell of the first price.
        if first > 0 {
            if let Some(transition) = &self.transition {
                state.mean = transition * &state.mean;
                state.covariance = transition * &state.covariance * transition.transpose();
            }
            state.covariance += &self.added;
        }
        let here =
            self.observations[first..].iter().take_while(|price| price.cell as usize == cell);
        here.map(|observation| {
            let series = usize::from(observation.series);
            let design = self.design.row(series).transpose();
            let shared = &state.covariance * &design;
            let variance = shared.dot(&design) + self.system.noise_variance[series];
            let error = observation.value - state.mean.dot(&design);
            let (gain, precision) = if observation.first {
                (DVector::from_fn(design.len(), |row, _| f64::from(row == series)), 0.0)
            } else {
                (&shared / variance, 1.0 / variance)
            };
            state.mean.axpy(error, &gain, 1.0);
            sandwich(&mut state.covariance, &gain, &shared, variance);
            Update { design, gain, error, precision }
        })
        .collect()
    }
}
