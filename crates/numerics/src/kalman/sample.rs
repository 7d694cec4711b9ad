//! Simulation from the state-space model.

use nalgebra::{DMatrix, DVector};

use super::schedule::Schedule;
use super::system::System;
use crate::Random;
use crate::linear::principal_root;

/// The latent prices, moved on one cell at a time.
pub struct Latent {
    lead_lag: Option<DMatrix<f64>>,
    /// The efficient prices P.
    pub efficient: DVector<f64>,
    /// The pricing errors Z = X − P.
    error: DVector<f64>,
    scratch: DVector<f64>,
}

impl Latent {
    pub fn new(size: usize, lead_lag: Option<DMatrix<f64>>) -> Self {
        let zeros = DVector::zeros(size);
        Self { lead_lag, efficient: zeros.clone(), error: zeros.clone(), scratch: zeros }
    }

    /// Moves P by `shock`, and lets X follow.
    pub fn advance(&mut self, shock: &DVector<f64>) {
        self.efficient += shock;
        if let Some(lead_lag) = &self.lead_lag {
            self.error -= shock;
            lead_lag.mul_to(&self.error, &mut self.scratch);
            std::mem::swap(&mut self.error, &mut self.scratch);
        }
    }

    /// One series' adjusted price X.
    pub fn adjusted(&self, series: usize) -> f64 {
        self.efficient[series] + self.error[series]
    }
}

/// New prices from `system` in the cells that `schedule` observes.
pub fn resample(schedule: &Schedule, system: &System, random: &mut Random) -> Schedule {
    /// The number of cells in which Z, which starts at zero, reaches its stationary distribution.
    const BURN_IN: i64 = 50;
    let size = schedule.series();
    let root = principal_root(&system.efficient_covariance, 0.0);
    let mut latent = Latent::new(size, system.lead_lag.clone());
    let mut normals = DVector::zeros(size);
    let mut shock = DVector::zeros(size);
    let mut resampled = schedule.clone();
    let mut cell = -BURN_IN;
    for observation in &mut resampled.observations {
        while cell < i64::from(observation.cell) {
            normals.apply(|normal| *normal = random.normal());
            root.mul_to(&normals, &mut shock);
            latent.advance(&shock);
            cell += 1;
        }
        let series = usize::from(observation.series);
        observation.value =
            latent.adjusted(series) + system.noise_variance[series].sqrt() * random.normal();
        observation.value +=
            system.bounce.as_ref().map_or(0.0, |bounce| bounce[series]) * observation.side();
    }
    resampled
}
