//! The t-test of a mean across days, and the false discovery rate of many.

use leadlag_numerics::statistics::median;
use leadlag_numerics::student::student_tails;
use leadlag_warehouse::tables::MeanColumns;

use crate::config::pipeline::Errors;

/// The q-value up to which a test is significant, and gets a star.
pub const LEVEL: f64 = 0.05;
/// No standard error is smaller than that of this many independent days. Daily estimators are
/// biased by a few hundredths of their standard deviation, which enough days would always detect.
const MOST_EFFECTIVE_DAYS: f64 = 250.0;
/// In a ranking, a day counts for at most this many times the median absolute daily value.
const WINSOR_LIMIT: f64 = 3.0;
/// The most lags of a Newey-West error, which their rule reaches at about 14,000 days.
const MOST_LAGS: usize = 12;

/// A mean across days, with what its test needs.
#[derive(Clone, Copy, Debug)]
pub struct MeanTest {
    pub days: usize,
    pub mean: f64,
    /// The standard deviation of the daily values.
    pub deviation: f64,
    pub std_error: f64,
    /// The lowest and the highest bias that the mean may have, with zero between them.
    pub bias: [f64; 2],
}

impl MeanTest {
    pub fn plain(days: &[f64], errors: Errors) -> Self {
        let mut mean = RunningMean::default();
        days.iter().for_each(|day| mean.add(*day));
        mean.test(errors)
    }

    /// Huber's score test: every day counts, but is clipped to a range around zero, so that an
    /// outlier cannot decide. The range does not depend on the days' signs. The test therefore keeps
    /// its size if the values are symmetric about zero, however heavy their tails. Clipping or
    /// trimming around their own median would not.
    pub fn winsorised(days: &[f64], errors: Errors) -> Self {
        let mut sizes = Vec::from_iter(days.iter().map(|day| day.abs()).filter(|size| *size > 0.0));
        let limit = if sizes.is_empty() { 0.0 } else { WINSOR_LIMIT * median(&mut sizes) };
        Self::plain(&Vec::from_iter(days.iter().map(|day| day.clamp(-limit, limit))), errors)
    }

    /// The t-statistic of the part of the mean that bias cannot explain. NaN if it could explain any.
    fn t_statistic(&self) -> f64 {
        let [low, high] = self.bias;
        let excess = self.mean - self.mean.max(low).min(high);
        if high.is_finite() { excess / self.std_error } else { f64::NAN }
    }

    pub fn p_value(&self) -> f64 {
        student_tails(self.t_statistic(), self.days as f64 - 1.0)
    }

    /// The test as a table holds it. `critical` is Student's 97.5% quantile for its days.
    pub fn columns(&self, critical: f64, p_value: f64, q_value: f64) -> MeanColumns<'static> {
        let Self { days, mean, std_error, bias: [low, high], .. } = *self;
        MeanColumns {
            days,
            mean,
            std_error,
            ci_low: mean - high - critical * std_error,
            ci_high: mean - low + critical * std_error,
            t_statistic: self.t_statistic(),
            p_value,
            q_value,
            stars: stars(q_value),
        }
    }
}

/// Running sums of daily values. The first value is subtracted from each, to limit cancellation.
#[derive(Clone, Default)]
pub struct RunningMean {
    count: usize,
    origin: f64,
    sum: f64,
    /// Σ xₜ xₜ₋ₖ for each lag k.
    products: [f64; MOST_LAGS + 1],
    /// The earliest values, in order.
    first: [f64; MOST_LAGS + 1],
    /// The latest values, in reverse order.
    last: [f64; MOST_LAGS + 1],
}

impl RunningMean {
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

    pub fn test(&self, errors: Errors) -> MeanTest {
        let count = self.count as f64;
        let deviation = self.std_error(Errors::Independent) * count.sqrt();
        let (std_error, floor) = (self.std_error(errors), deviation / MOST_EFFECTIVE_DAYS.sqrt());
        MeanTest {
            days: self.count,
            mean: self.origin + self.sum / count,
            deviation,
            std_error: if count > MOST_EFFECTIVE_DAYS { std_error.max(floor) } else { std_error },
            bias: [0.0; 2],
        }
    }

    /// The sampling error of the mean; NaN for fewer than two values.
    fn std_error(&self, errors: Errors) -> f64 {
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

/// Up to four stars, at the levels of Buccheri, Corsi and Peluso's tables.
pub fn stars(q_value: f64) -> &'static str {
    &"****"[..[LEVEL, 0.01, 0.001, 0.0001].iter().filter(|level| q_value <= **level).count()]
}

/// Benjamini and Hochberg's adjusted p-values. A NaN stays NaN, and is not counted.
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
        let test = MeanTest::plain(&values, Errors::Independent);
        assert_close(test.mean, mean(&values), 1e-10);
        assert_close(test.std_error, (variance(&values) / 250.0).sqrt(), 1e-12);
        let lagged =
            |lag: usize| (1.0 - lag as f64 / 5.0) * autocovariance(&values, mean(&values), lag);
        let long_run = lagged(0) + 2.0 * (1..5).map(lagged).sum::<f64>();
        let test = MeanTest::plain(&values, Errors::NeweyWest);
        assert_close(test.std_error, (long_run / 249.0).sqrt(), 1e-12);
    }

    #[test]
    fn more_days_do_not_turn_a_small_bias_into_an_effect() {
        let mut random = Random::new(4, 0);
        let mut p_value = |bias: f64| {
            let days = Vec::from_iter((0..10_000).map(|_| bias + random.normal()));
            MeanTest::plain(&days, Errors::Independent).p_value()
        };
        assert!(p_value(0.06) > LEVEL && p_value(0.25) < 0.001);
    }

    #[test]
    fn a_day_with_the_other_sign_is_not_dropped() {
        let test = MeanTest::winsorised(&[-2.4, 1.7, 1.9, 1.7, 1.2], Errors::Independent);
        assert_eq!(test.days, 5);
        assert_close(test.mean, 0.82, 1e-12);
        // SciPy's `ttest_1samp` gives 0.3704.
        assert_close(test.p_value(), 0.3704, 1e-4);
    }

    #[test]
    fn the_winsorised_test_keeps_its_size_and_survives_an_outlier() {
        const TRIALS: usize = 4000;
        let mut random = Random::new(5, 0);
        let is_rejected =
            |days: &[f64]| MeanTest::winsorised(days, Errors::Independent).p_value() <= LEVEL;
        for (count, is_cauchy) in [(5, false), (5, true), (20, false), (20, true), (100, true)] {
            let mut draw = || random.normal() / if is_cauchy { random.normal() } else { 1.0 };
            let trial = |_: &usize| is_rejected(&Vec::from_iter((0..count).map(|_| draw())));
            let size = (0..TRIALS).filter(trial).count() as f64 / TRIALS as f64;
            // The Monte Carlo standard error is 0.0034.
            assert!(size < LEVEL + 0.01, "{size} with {count} days");
        }
        let mut days = Vec::from_iter((0..20).map(|_| 1.0 + 0.3 * random.normal()));
        days[7] = -1000.0;
        assert!(is_rejected(&days));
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
