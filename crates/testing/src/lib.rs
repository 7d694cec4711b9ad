//! What the unit tests share.

use nalgebra::{DMatrix, DVector};
use proptest::test_runner::{Config, RngSeed};

/// Property tests that try the same cases on every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(2014), failure_persistence: None, ..Config::default() }
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found - expected).abs() <= tolerance,
        "{found} is not within {tolerance} of {expected}"
    );
}

pub fn on_threads<T: Send>(count: usize, work: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(count).build().unwrap().install(work)
}

pub fn vector(values: &[f64]) -> DVector<f64> {
    DVector::from_column_slice(values)
}

/// A square matrix from its rows.
pub fn square(values: &[f64]) -> DMatrix<f64> {
    DMatrix::from_row_slice(values.len().isqrt(), values.len().isqrt(), values)
}

/// Asserts that the share of `events` that happened is within three standard errors of `nominal`.
#[track_caller]
pub fn assert_rate(events: &[bool], nominal: f64) {
    let count = events.len() as f64;
    let rate = events.iter().filter(|happened| **happened).count() as f64 / count;
    assert_close(rate, nominal, 3.0 * (nominal * (1.0 - nominal) / count).sqrt());
}
