//! A plain dense filter on the state (X, ΔX), which shares nothing with the kernel.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};

use super::schedule::Schedule;
use super::system::System;

/// The log-likelihood, one cell at a time, with Durbin and Koopman's exact diffuse start.
pub fn log_likelihood(schedule: &Schedule, system: &System) -> f64 {
    let size = schedule.series();
    let identity = DMatrix::<f64>::identity(size, size);
    let lead_lag = system.lead_lag.clone().unwrap_or(DMatrix::zeros(size, size));
    let adjustment = &identity - &lead_lag;
    let innovation = &adjustment * &system.efficient_covariance * adjustment.transpose();
    let blocks = |blocks: [[&DMatrix<f64>; 2]; 2]| {
        DMatrix::from_fn(2 * size, 2 * size, |row, column| {
            blocks[row / size][column / size][(row % size, column % size)]
        })
    };
    let zero = DMatrix::zeros(size, size);
    let transition = blocks([[&identity, &lead_lag], [&zero, &lead_lag]]);
    let added = blocks([[&innovation; 2]; 2]);

    let mut mean = DVector::zeros(2 * size);
    let mut covariance = blocks([[&zero, &zero], [&zero, &identity]]);
    let mut cell = schedule.observations()[0].cell;
    let mut total = 0.0;
    for observation in schedule.observations() {
        for _ in cell..observation.cell {
            mean = &transition * mean;
            covariance = &transition * covariance * transition.transpose() + &added;
        }
        cell = observation.cell;
        let series = usize::from(observation.series);
        let noise = system.noise_variance[series];
        let bounce = system.bounce.as_ref().map_or(0.0, |bounce| bounce[series]);
        let error = observation.value - bounce * observation.side() - mean[series];
        let design = DVector::from_fn(2 * size, |row, _| f64::from(row == series));
        let gain = if observation.first {
            design.clone()
        } else {
            let variance = covariance[(series, series)] + noise;
            total -= 0.5 * ((TAU * variance).ln() + error * error / variance);
            covariance.column(series) / variance
        };
        let keep = DMatrix::identity(2 * size, 2 * size) - &gain * design.transpose();
        mean += &gain * error;
        covariance = &keep * covariance * keep.transpose() + &gain * gain.transpose() * noise;
    }
    total
}
