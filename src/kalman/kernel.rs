//! What the two kernels have in common.

use super::system::System;

/// One observation's prediction error v and 1/Var v, which is 0 for a first price.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Innovation {
    pub error: f64,
    pub precision: f64,
}

/// The sweeps over one schedule, for the system that was loaded last.
pub(super) trait Kernel {
    /// Filters, and returns Σ (log f + v²/f), or NaN if a variance f is not positive.
    fn deviance(&mut self) -> f64;

    /// After `deviance`: the log-likelihood's derivatives.
    fn gradient(&mut self, system: &System) -> Option<System>;

    /// After `deviance`: one for each observation.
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
        self.sum += error * error * precision;
        self.product *= variance; // A negative one leaves the range and gives NaN.
        if !(1e-100..1e100).contains(&self.product) {
            *self = Self { sum: self.total(), product: 1.0 };
        }
        Innovation { error, precision }
    }

    #[inline(always)]
    pub fn total(&self) -> f64 {
        self.sum + self.product.ln()
    }
}
