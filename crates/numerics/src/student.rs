//! Student's t distribution and sample quantiles, for the tests across days.

use statrs::distribution::{ContinuousCDF, StudentsT};

/// The quantile of sorted values, interpolated linearly.
pub fn quantile(sorted: &[f64], probability: f64) -> f64 {
    let position = probability * (sorted.len() - 1) as f64;
    let below = sorted[position.floor() as usize];
    let above = sorted[position.ceil() as usize];
    below + position.fract() * (above - below)
}

/// P(|t| > |statistic|).
pub fn student_tails(statistic: f64, degrees: f64) -> f64 {
    match StudentsT::new(0.0, 1.0, degrees) {
        Ok(distribution) if statistic.is_finite() => 2.0 * distribution.sf(statistic.abs()),
        _ => f64::NAN,
    }
}

/// The half-width of a 95% interval, in standard errors.
pub fn student_critical(degrees: f64) -> f64 {
    StudentsT::new(0.0, 1.0, degrees).map_or(f64::NAN, |student| student.inverse_cdf(0.975))
}

#[cfg(test)]
mod tests {
    use leadlag_testing::assert_close;

    use super::*;

    #[test]
    fn values_match_printed_tables() {
        assert_eq!(quantile(&[0.0, 10.0, 30.0], 0.75), 20.0);
        assert_close(student_tails(-2.228, 10.0), 0.05, 1e-4);
        assert_close(student_critical(10.0), 2.228, 1e-3);
        assert!(student_critical(0.0).is_nan());
    }
}
