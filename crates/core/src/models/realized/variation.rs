//! Measures of one symbol's variation, from its returns at one horizon.

use std::f64::consts::{FRAC_PI_2, PI};

/// A symbol's returns over a window.
pub struct Returns {
    pub values: Vec<f64>,
    /// How far along `values` lies the one that starts where a return ends.
    pub stride: usize,
    /// How many the window holds end to end.
    pub count: f64,
}

impl Returns {
    pub fn end_to_end(values: Vec<f64>) -> Self {
        Self { count: values.len() as f64, stride: 1, values }
    }

    /// `count` times the mean of `term` over every run of `N` adjacent returns; NaN without one.
    fn total<const N: usize>(&self, term: impl Fn([f64; N]) -> f64) -> f64 {
        let runs = self.values.len().saturating_sub((N - 1) * self.stride);
        let run = |start| std::array::from_fn(|place| self.values[start + place * self.stride]);
        self.count * (0..runs).map(run).map(term).sum::<f64>() / runs as f64
    }

    pub fn variance(&self) -> f64 {
        self.total(|[value]| value * value)
    }

    pub fn semivariance_down(&self) -> f64 {
        self.total(|[value]| value.min(0.0).powi(2))
    }

    pub fn semivariance_up(&self) -> f64 {
        self.total(|[value]| value.max(0.0).powi(2))
    }

    /// Barndorff-Nielsen and Shephard's BV.
    pub fn bipower_variation(&self) -> f64 {
        FRAC_PI_2 * self.total(|[first, second]| (first * second).abs())
    }

    /// Andersen, Dobrev and Schaumburg's MedRV.
    pub fn median_variation(&self) -> f64 {
        let squared_median = |run: [f64; 3]| {
            let [first, second, third] = run.map(|value| value * value);
            first.min(second).max(first.max(second).min(third))
        };
        PI / (6.0 - 4.0 * 3f64.sqrt() + PI) * self.total(squared_median)
    }

    /// RQ, which estimates the integral of the squared variance.
    pub fn quarticity(&self) -> f64 {
        self.count / 3.0 * self.total(|[value]| value.powi(4))
    }

    /// TQ: the same, but a jump does not move it.
    pub fn tripower_quarticity(&self) -> f64 {
        /// E |z|^(4/3) for a standard normal z.
        const MOMENT: f64 = 0.830_860_925_029_559;
        let product = |run: [f64; 3]| run.iter().product::<f64>().abs().powf(4.0 / 3.0);
        self.count / MOMENT.powi(3) * self.total(product)
    }
}
