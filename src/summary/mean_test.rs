//! The t-test of a mean across days, from values that arrive one at a time.

use crate::config::pipeline::Errors;

/// Enough for Newey and West's rule up to 20,000 days.
const MOST_LAGS: usize = 12;

/// Sums of the values less the first, which keeps them small.
#[derive(Clone, Default)]
pub struct MeanTest {
    count: usize,
    origin: f64,
    sum: f64,
    /// Σ xₜ xₜ₋ₖ for each lag k.
    products: [f64; MOST_LAGS + 1],
    first: [f64; MOST_LAGS + 1],
    /// The latest first.
    last: [f64; MOST_LAGS + 1],
}

impl MeanTest {
    pub fn add(&mut self, value: f64) {
        if self.count == 0 {
            self.origin = value;
        }
        let value = value - self.origin;
        self.last.copy_within(..MOST_LAGS, 1);
        self.last[0] = value;
        self.products.iter_mut().zip(&self.last).for_each(|(sum, earlier)| *sum += value * earlier);
        if let Some(slot) = self.first.get_mut(self.count) {
            *slot = value;
        }
        (self.count, self.sum) = (self.count + 1, self.sum + value);
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn mean(&self) -> f64 {
        self.origin + self.sum / self.count as f64
    }

    /// NaN for fewer than two values.
    pub fn std_error(&self, errors: Errors) -> f64 {
        let count = self.count as f64;
        let mean = self.sum / self.count as f64;
        let lags = match errors {
            Errors::Independent => 0,
            Errors::NeweyWest => ((4.0 * (count / 100.0).powf(2.0 / 9.0)) as usize)
                .min(MOST_LAGS)
                .min(self.count.saturating_sub(1)),
        };
        let weighted = |lag: usize| {
            let ends: f64 = self.first[..lag].iter().chain(&self.last[..lag]).sum();
            let centred = self.products[lag] - mean * (2.0 * self.sum - ends)
                + (count - lag as f64) * mean * mean;
            centred * if lag == 0 { 1.0 } else { 2.0 * (1.0 - lag as f64 / (lags + 1) as f64) }
        };
        ((0..=lags).map(weighted).sum::<f64>().max(0.0) / (count * (count - 1.0))).sqrt()
    }
}

/// One to four stars, as in Buccheri, Corsi and Peluso's tables.
pub fn stars(p_value: f64) -> &'static str {
    &"****"[..[0.05, 0.01, 0.001, 0.0001].iter().filter(|level| p_value <= **level).count()]
}

/// Benjamini and Hochberg's adjusted p-values. A NaN stays one, and is not counted.
pub fn q_values(p_values: &[f64]) -> Vec<f64> {
    let mut order: Vec<usize> =
        (0..p_values.len()).filter(|&index| !p_values[index].is_nan()).collect();
    order.sort_by(|&a, &b| p_values[a].total_cmp(&p_values[b]));
    let mut adjusted = p_values.to_vec();
    let mut least = 1.0f64;
    for (rank, &index) in order.iter().enumerate().rev() {
        least = least.min(p_values[index] * order.len() as f64 / (rank + 1) as f64);
        adjusted[index] = least;
    }
    adjusted
}

#[cfg(test)]
mod tests {
    use leadlag_numerics::Random;
    use leadlag_numerics::statistics::{autocovariance, mean, variance};
    use leadlag_testing::assert_close;

    use super::*;

    #[test]
    fn running_sums_equal_the_formulas() {
        let mut random = Random::new(3, 0);
        let values: Vec<f64> = (0..250)
            .scan(0.0, |last, _| Some(1e3 + std::mem::replace(last, 0.6 * *last + random.normal())))
            .collect();
        let mut test = MeanTest::default();
        values.iter().for_each(|value| test.add(*value));
        assert_close(test.mean(), mean(&values), 1e-10);
        assert_close(
            test.std_error(Errors::Independent),
            (variance(&values) / 250.0).sqrt(),
            1e-12,
        );
        let lagged =
            |lag: usize| (1.0 - lag as f64 / 5.0) * autocovariance(&values, mean(&values), lag);
        let long_run = lagged(0) + 2.0 * (1..5).map(lagged).sum::<f64>();
        assert_close(test.std_error(Errors::NeweyWest), (long_run / 249.0).sqrt(), 1e-12);
    }

    #[test]
    fn q_values_by_hand() {
        let found = q_values(&[0.04, f64::NAN, 0.01, 0.03, 0.5]);
        assert!(found[1].is_nan());
        for (index, expected) in [(0, 0.16 / 3.0), (2, 0.04), (3, 0.16 / 3.0), (4, 0.5)] {
            assert_close(found[index], expected, 1e-15);
        }
    }
}
