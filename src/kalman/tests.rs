use nalgebra::{DMatrix, DVector};
use proptest::prelude::*;

use super::{Filter, Schedule, SimdPath, System, reference};
use crate::numeric::Random;
use crate::testing::seeded;

/// A random system and prices on a mask with long gaps and series that start late.
fn case(seed: u64, size: usize, missing: f64, lagged: bool) -> (Schedule, System) {
    let mut random = Random::new(seed, 0);
    let rank = if seed.is_multiple_of(4) { size.div_ceil(2) } else { size };
    let factor = DMatrix::from_fn(size, rank, |_, _| random.normal());
    let lead_lag = DMatrix::from_fn(size, size, |_, _| random.normal());
    let system = System {
        lead_lag: lagged.then(|| &lead_lag * (0.9 / lead_lag.singular_values().max())),
        efficient_covariance: &factor * factor.transpose() / rank as f64,
        noise_variance: DVector::from_fn(size, |_, _| 0.1 + random.uniform()),
    };
    let series = (0..size).map(|_| {
        let start = (random.uniform().powi(3) * 60.0) as u32;
        let mut prices = Vec::new();
        for cell in (start..70).chain(125..150) {
            if cell == start || random.uniform() >= missing {
                prices.push((cell, 2.0 * random.normal()));
            }
        }
        prices
    });
    (Schedule::new(series), system)
}

/// Every way to run the kernel: each path, whole and in segments.
fn filters(schedule: &Schedule, lagged: bool) -> Vec<Filter<'_>> {
    let ways = |path| [None, Some(7)].map(|segment| Filter::with(schedule, lagged, path, segment));
    SimdPath::available().into_iter().flat_map(ways).collect()
}

fn check_likelihood(schedule: &Schedule, system: &System) {
    let expected = reference::log_likelihood(schedule, system);
    for mut filter in filters(schedule, system.lead_lag.is_some()) {
        // The second pass shows that the first leaves nothing behind.
        let both =
            [filter.score(system).unwrap().log_likelihood, filter.log_likelihood(system).unwrap()];
        for found in both {
            assert!((found - expected).abs() <= 1e-9 * expected.abs(), "{found} != {expected}");
        }
    }
}

/// Compares the gradient with differences of the plain filter, along F, Σ and H in turn.
fn check_gradient(schedule: &Schedule, system: &System, seed: u64) {
    let size = schedule.series();
    let mut random = Random::new(seed, 1);
    let direction = DMatrix::from_fn(size, size, |_, _| random.normal() / size as f64);
    let moved = |matrix: usize, by: f64| {
        let mut moved = system.clone();
        match matrix {
            0 => moved.lead_lag = moved.lead_lag.map(|lead_lag| lead_lag + &direction * by),
            1 => moved.efficient_covariance += direction.symmetric_part() * by,
            _ => moved.noise_variance += direction.diagonal() * by,
        }
        reference::log_likelihood(schedule, &moved)
    };
    let expected = [0, 1, 2].map(|matrix| {
        let difference = |by| moved(matrix, by) - moved(matrix, -by);
        (8.0 * difference(1e-6) - difference(2e-6)) / 12e-6
    });
    for mut filter in filters(schedule, system.lead_lag.is_some()) {
        filter.score(system);
        let gradient = filter.score(system).unwrap().gradient;
        let found = [
            gradient.lead_lag.map_or(0.0, |slope| slope.dot(&direction)),
            gradient.efficient_covariance.dot(&direction),
            gradient.noise_variance.dot(&direction.diagonal()),
        ];
        for (found, expected) in found.into_iter().zip(expected) {
            assert!(
                (found - expected).abs() <= 1e-4 * (1.0 + expected.abs()),
                "{found} != {expected}"
            );
        }
    }
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn kernel_matches_the_dense_filter_and_finite_differences(
        seed in any::<u64>(), size in 1usize..15, missing in 0.0..0.97, lagged in any::<bool>(),
    ) {
        let (schedule, system) = case(seed, size, missing, lagged);
        check_likelihood(&schedule, &system);
        check_gradient(&schedule, &system, seed);
    }
}

#[test]
fn every_specialised_size_and_some_large_ones_match() {
    for size in (1..=13).chain([17, 33]) {
        for lagged in [false, true] {
            let (schedule, system) = case(size as u64, size, 0.8, lagged);
            check_likelihood(&schedule, &system);
            check_gradient(&schedule, &system, 0);
        }
    }
}

#[test]
fn an_unstable_or_singular_system_has_no_likelihood() {
    let (schedule, mut system) = case(1, 3, 0.5, true);
    let mut filter = Filter::new(&schedule, true);
    system.lead_lag = Some(DMatrix::identity(3, 3) * -1.0);
    assert!(filter.score(&system).is_none());
    system.lead_lag = Some(DMatrix::zeros(3, 3));
    system.efficient_covariance.fill(0.0);
    system.noise_variance.fill(0.0);
    assert!(filter.score(&system).is_none());
}
