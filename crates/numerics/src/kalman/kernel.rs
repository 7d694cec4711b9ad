//! What the kernels have in common.

use nalgebra::DVector;

use super::system::System;

/// One observation's prediction error v and 1/Var v, which is 0 for a first price.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Innovation {
    pub error: f64,
    pub precision: f64,
}

/// The sweeps over one schedule, for the system that was loaded last.
pub(super) trait Kernel {
    /// Returns Σ (log f + v²/f), or NaN if a variance f is not positive.
    fn deviance(&mut self) -> f64;

    /// Returns the log-likelihood's gradient. `deviance` must have been called.
    fn gradient(&mut self, system: &System) -> Option<System>;
}

/// A kernel that takes the prices in time order, and so can keep their prediction errors.
pub(super) trait SequentialKernel: Kernel {
    /// Returns each observation's innovation. `deviance` must have been called.
    fn innovations(&self) -> Vec<Innovation>;
}

/// A running Σ (log f + v²/f), in which one logarithm serves many variances f.
pub(super) struct Deviance {
    sum: f64,
    product: f64,
}

impl Deviance {
    pub const ZERO: Self = Self { sum: 0.0, product: 1.0 };

    #[inline(always)]
    pub fn add(&mut self, error: f64, variance: f64) -> Innovation {
        let precision = 1.0 / variance;
        self.add_sums(error * error * precision, variance);
        Innovation { error, precision }
    }

    /// Adds several prices, given their Σ v²/f and the product of their f.
    #[inline(always)]
    pub fn add_sums(&mut self, squares: f64, product: f64) {
        self.sum += squares;
        self.product *= product; // A negative one leaves the range and gives NaN.
        if !(1e-100..1e100).contains(&self.product) {
            *self = Self { sum: self.total(), product: 1.0 };
        }
    }

    #[inline(always)]
    pub fn total(&self) -> f64 {
        self.sum + self.product.ln()
    }
}

/// The bid-ask bounce δ, and the log-likelihood's derivative with respect to it. Sides come doubled. The
/// padding series, which follows the last, has no bounce.
pub(super) struct Bounce {
    halves: Vec<f64>,
    twice_derivatives: Vec<f64>,
}

impl Bounce {
    pub fn new(size: usize) -> Self {
        Self { halves: vec![0.0; size + 1], twice_derivatives: vec![0.0; size + 1] }
    }

    pub fn load(&mut self, system: &System) {
        self.halves.fill(0.0);
        self.twice_derivatives.fill(0.0);
        self.halves
            .iter_mut()
            .zip(system.bounce.iter().flatten())
            .for_each(|(half, bounce)| *half = 0.5 * bounce);
    }

    #[inline(always)]
    pub fn of(&self, series: u16, twice_side: i8) -> f64 {
        self.halves[usize::from(series)] * f64::from(twice_side)
    }

    /// The derivative with respect to a price is minus its `smoothed` error over H.
    #[inline(always)]
    pub fn accumulate(&mut self, series: usize, twice_side: i8, smoothed: f64) {
        self.twice_derivatives[series] += smoothed * f64::from(twice_side);
    }

    pub fn derivatives(&self, system: &System) -> Option<DVector<f64>> {
        let size = system.bounce.as_ref()?.len();
        Some(DVector::from_column_slice(&self.twice_derivatives[..size]) * 0.5)
    }
}
