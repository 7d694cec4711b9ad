//! Measures of one symbol's variation, from its returns at one horizon.

use std::f64::consts::{FRAC_PI_2, PI};

use super::horizon::Horizon;

/// A symbol's returns over a window.
pub struct Returns {
    values: Vec<f64>,
    /// Each return's length over the horizon: less than one where an end of the window cuts it.
    lengths: Vec<f64>,
    /// The distance in `values` from a return to the one that starts where it ends.
    stride: usize,
    /// How many returns the window holds end to end.
    pub count: f64,
}

impl Returns {
    pub fn new(horizon: Horizon, prices: &[f64]) -> Self {
        let lengths = horizon.spans().map(|span| span.len() as f64 / horizon.length() as f64);
        Self {
            values: horizon.returns(prices).collect(),
            lengths: lengths.collect(),
            stride: horizon.stride(),
            count: horizon.count(),
        }
    }

    pub fn end_to_end(values: Vec<f64>) -> Self {
        Self { count: values.len() as f64, stride: 1, lengths: vec![1.0; values.len()], values }
    }

    /// `count` times the mean of `term` over every run of `N` adjacent returns; NaN without one.
    /// `term` has the degree `power`, from which follows how much of a run a cut one stands for.
    fn total<const N: usize>(&self, power: f64, term: impl Fn([f64; N]) -> f64) -> f64 {
        let starts = 0..self.values.len().saturating_sub((N - 1) * self.stride);
        let run = |of: &[f64], start: usize| -> [f64; N] {
            std::array::from_fn(|index| of[start + index * self.stride])
        };
        let weight = |start| match run(&self.lengths, start).iter().product::<f64>() {
            1.0 => 1.0,
            product => product.powf(power / (2 * N) as f64),
        };
        let runs: f64 = starts.clone().map(weight).sum();
        self.count * starts.map(|start| term(run(&self.values, start))).sum::<f64>() / runs
    }

    pub fn variance(&self) -> f64 {
        self.total(2.0, |[value]| value * value)
    }

    pub fn semivariance_down(&self) -> f64 {
        self.total(2.0, |[value]| value.min(0.0).powi(2))
    }

    pub fn semivariance_up(&self) -> f64 {
        self.total(2.0, |[value]| value.max(0.0).powi(2))
    }

    /// Barndorff-Nielsen and Shephard's BV.
    pub fn bipower_variation(&self) -> f64 {
        FRAC_PI_2 * self.total(2.0, |[first, second]| (first * second).abs())
    }

    /// Andersen, Dobrev and Schaumburg's MedRV.
    pub fn median_variation(&self) -> f64 {
        let squared_median = |run: [f64; 3]| {
            let [first, second, third] = run.map(|value| value * value);
            first.min(second).max(first.max(second).min(third))
        };
        PI / (6.0 - 4.0 * 3f64.sqrt() + PI) * self.total(2.0, squared_median)
    }

    /// RQ, which estimates the integral of the squared variance.
    pub fn quarticity(&self) -> f64 {
        self.count / 3.0 * self.total(4.0, |[value]| value.powi(4))
    }

    /// TQ, which estimates the same integral and is robust to jumps.
    pub fn tripower_quarticity(&self) -> f64 {
        /// E |z|^(4/3) for a standard normal z.
        const MOMENT: f64 = 0.830_860_925_029_559;
        let product = |run: [f64; 3]| run.iter().product::<f64>().abs().powf(4.0 / 3.0);
        self.count / MOMENT.powi(3) * self.total(4.0, product)
    }
}
