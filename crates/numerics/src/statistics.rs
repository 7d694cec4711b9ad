//! Descriptive statistics and tail probabilities.

use nalgebra::DVector;
use statrs::distribution::{ChiSquared, ContinuousCDF};

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The sample variance; NaN for fewer than two values.
pub fn variance(values: &[f64]) -> f64 {
    let centre = mean(values);
    let squares: f64 = values.iter().map(|value| (value - centre).powi(2)).sum();
    if values.len() < 2 { f64::NAN } else { squares / (values.len() - 1) as f64 }
}

/// The fourth moment over the squared second: 3 for a normal distribution.
pub fn kurtosis(values: &[f64]) -> f64 {
    let centre = mean(values);
    let moment = |power| values.iter().map(|value| (value - centre).powi(power)).sum::<f64>();
    values.len() as f64 * moment(4) / moment(2).powi(2)
}

/// The middle value, or the mean of the middle two. Reorders `values`, which is not empty.
pub fn median(values: &mut [f64]) -> f64 {
    match *values {
        [only] => only,
        [first, second] => first.midpoint(second),
        _ => {
            let odd = values.len() % 2 == 1;
            let (below, &mut middle, _) =
                values.select_nth_unstable_by(values.len() / 2, f64::total_cmp);
            if odd {
                middle
            } else {
                below.iter().copied().fold(f64::MIN, f64::max).midpoint(middle)
            }
        }
    }
}

/// The median of values that are all finite. For the few prices of one second, it takes no branch
/// that depends on them.
#[inline]
pub fn finite_median(values: &mut [f64]) -> f64 {
    /// Keeps the `KEPT` smallest values in order, which must be over half of them.
    fn of_few<const KEPT: usize>(values: &[f64]) -> f64 {
        let mut least = [f64::INFINITY; KEPT];
        for &value in values {
            least = std::array::from_fn(|index| {
                let low = if value < least[index] { value } else { least[index] };
                if index > 0 && least[index - 1] > low { least[index - 1] } else { low }
            });
        }
        least[(values.len() - 1) / 2].midpoint(least[values.len() / 2])
    }
    match values.len() {
        0..8 => of_few::<4>(values),
        8..16 => of_few::<8>(values),
        16..32 => of_few::<16>(values),
        _ => median(values),
    }
}

/// Isotonic regression: the non-decreasing least-squares fit, by pooling adjacent violators.
pub fn isotonic(values: &[f64]) -> Vec<f64> {
    let mut pools: Vec<(f64, usize)> = Vec::new();
    for &value in values {
        let (mut sum, mut count) = (value, 1);
        while let Some(last) = pools.pop_if(|last| last.0 / last.1 as f64 > sum / count as f64) {
            (sum, count) = (sum + last.0, count + last.1);
        }
        pools.push((sum, count));
    }
    pools.into_iter().flat_map(|(sum, count)| vec![sum / count as f64; count]).collect()
}

/// P(χ² > statistic).
pub fn chi_squared_tail(statistic: f64, degrees: usize) -> f64 {
    match ChiSquared::new(degrees as f64) {
        Ok(distribution) if statistic.is_finite() => distribution.sf(statistic.max(0.0)),
        _ => f64::NAN,
    }
}

/// P(z > statistic) for a standard normal z.
pub fn normal_tail(statistic: f64) -> f64 {
    0.5 * statrs::function::erf::erfc(statistic / std::f64::consts::SQRT_2)
}

/// The autocovariance at `lag` about `centre`, divided by the number of values.
pub fn autocovariance(values: &[f64], centre: f64, lag: usize) -> f64 {
    let pairs = values.iter().zip(values.iter().skip(lag));
    pairs.map(|(early, late)| (early - centre) * (late - centre)).sum::<f64>() / values.len() as f64
}

/// Ljung and Box's statistic over the first `lags` autocorrelations.
pub fn ljung_box(values: &[f64], lags: usize) -> f64 {
    let count = values.len() as f64;
    let centred = DVector::from_column_slice(values).add_scalar(-mean(values));
    let products = |lag: usize| {
        let length = values.len().saturating_sub(lag);
        centred.rows(0, length).dot(&centred.rows(values.len() - length, length))
    };
    let squares = products(0);
    let term = |lag| (products(lag) / squares).powi(2) / (count - lag as f64);
    count * (count + 2.0) * (1..=lags).map(term).sum::<f64>()
}

#[cfg(test)]
mod tests {
    use leadlag_testing::assert_close;

    use super::*;

    #[test]
    fn small_samples_by_hand() {
        assert_eq!(median(&mut [3.0, 1.0, 2.0]), 2.0);
        assert_eq!(median(&mut [4.0, 1.0, 9.0, 2.0]), 3.0);
        assert_eq!(variance(&[1.0, 2.0, 6.0]), 7.0);
        assert_eq!(isotonic(&[1.0, 5.0, 6.0, 1.0, 7.0]), [1.0, 4.0, 4.0, 4.0, 7.0]);
        assert_eq!(kurtosis(&[1.0, -1.0]), 1.0);
        assert_close(ljung_box(&[1.0, -1.0, 1.0, -1.0], 1), 4.5, 1e-12);
    }

    #[test]
    fn tails_match_printed_tables() {
        assert_close(chi_squared_tail(18.307, 10), 0.05, 1e-5);
        assert_close(normal_tail(1.645), 0.05, 1e-4);
    }
}
