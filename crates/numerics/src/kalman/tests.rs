use std::cmp::Ordering;
use std::ops::Range;

use leadlag_testing::{assert_close, seeded, vector};
use nalgebra::{DMatrix, DVector};
use proptest::prelude::*;

use super::{Filter, Schedule, Score, System, reference};
use crate::Random;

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
        bounce: (!seed.is_multiple_of(3))
            .then(|| DVector::from_fn(size, |series, _| 0.5 + 0.1 * series as f64)),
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
    let schedule = Schedule::new(series);
    let sides: Vec<f64> = (0..150 + size).map(|_| random.below(5) as f64 / 2.0 - 1.0).collect();
    (schedule.with_sides((0..size).map(|series| &sides[series..])), system)
}

fn check_likelihood(schedule: &Schedule, system: &System) {
    let expected = reference::log_likelihood(schedule, system);
    for mut filter in Filter::variants(schedule, system.lead_lag.is_some()) {
        // The second pass shows that the first leaves nothing behind.
        let both =
            [filter.score(system).unwrap().log_likelihood, filter.log_likelihood(system).unwrap()];
        for found in both {
            assert!((found - expected).abs() <= 1e-9 * expected.abs(), "{found} != {expected}");
        }
    }
}

/// Compares the gradient with differences of the plain filter, along F, Σ, δ and H in turn.
fn check_gradient(schedule: &Schedule, system: &System, seed: u64) {
    let size = schedule.series();
    let mut random = Random::new(seed, 1);
    let direction = DMatrix::from_fn(size, size, |_, _| random.normal() / size as f64);
    let moved = |matrix: usize, by: f64| {
        let mut moved = system.clone();
        match matrix {
            0 => moved.lead_lag = moved.lead_lag.map(|lead_lag| lead_lag + &direction * by),
            1 => moved.efficient_covariance += direction.symmetric_part() * by,
            2 => moved.bounce = moved.bounce.map(|bounce| bounce + direction.diagonal() * by),
            _ => moved.noise_variance += direction.diagonal() * by,
        }
        reference::log_likelihood(schedule, &moved)
    };
    let expected = [0, 1, 2, 3].map(|matrix| {
        let difference = |by| moved(matrix, by) - moved(matrix, -by);
        (8.0 * difference(1e-6) - difference(2e-6)) / 12e-6
    });
    for mut filter in Filter::variants(schedule, system.lead_lag.is_some()) {
        filter.score(system);
        let gradient = filter.score(system).unwrap().gradient;
        let found = [
            gradient.lead_lag.map_or(0.0, |derivative| derivative.dot(&direction)),
            gradient.efficient_covariance.dot(&direction),
            gradient.bounce.map_or(0.0, |derivative| derivative.dot(&direction.diagonal())),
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
    for size in (1..=13).chain([16, 17, 25, 33]) {
        for lagged in [false, true] {
            let (schedule, system) = case(size as u64, size, 0.8, lagged);
            check_likelihood(&schedule, &system);
            check_gradient(&schedule, &system, 0);
            let mut filter = Filter::new(&schedule);
            filter.score(&system);
            assert!(filter.has_avoided_dense() || size < 5, "{size}");
        }
    }
}

/// Series with halts of up to 700 cells, of which the sixth opens late.
fn long_day(size: u32) -> Schedule {
    let mut random = Random::new(5, 0);
    Schedule::new((0..size).map(|series| {
        let mut level = 0.0;
        let mut prices = Vec::new();
        for cell in (u32::from(series == 5) * 900..1500).chain(1570..2300).chain(3000..4000) {
            level += random.normal();
            if random.uniform() < if cell < 3500 { 0.2 } else { 0.01 } {
                prices.push((cell, level + random.normal()));
            }
        }
        prices
    }))
}

#[test]
fn the_modal_kernel_equals_the_dense_one_or_declines() {
    let schedule = long_day(6);
    let (_, mut system) = case(1, 6, 0.5, true);
    let mut random = Random::new(6, 0);
    let mixing =
        DMatrix::from_fn(6, 6, |row, column| f64::from(row == column) + 0.3 * random.normal());
    let mixed = |blocks: DMatrix<f64>| &mixing * blocks * mixing.clone().try_inverse().unwrap();
    let diagonal =
        |first, second| DMatrix::from_diagonal(&vector(&[first, second, 0.5, -0.3, 0.1, 0.7]));
    let with = |first, second, above, below| {
        let mut blocks = diagonal(first, second);
        (blocks[(0, 1)], blocks[(1, 0)]) = (above, below);
        mixed(blocks)
    };
    let cases = [
        ("diagonal", diagonal(0.2, 0.3), true),
        ("a fast rotation", with(0.1, 0.1, 0.9, -0.9), true),
        ("a small pair", with(1e-4, 1e-4, 2e-4, -2e-4), true),
        ("almost singular", with(2e-4, 0.3, 0.0, 0.0), true),
        ("almost unstable", with(0.975, -0.999, 0.0, 0.0), true),
        ("almost a random walk", with(0.99, 0.3, 0.0, 0.0), false),
        ("close", with(0.3, 0.30001, 0.0, 0.0), true),
        ("almost defective", with(0.3, 0.3, 1.0, -1e-3), true),
        ("defective", with(0.3, 0.3, 1.0, 0.0), false),
        ("repeated", with(0.3, 0.3, 0.0, 0.0), false),
        ("singular", with(0.0, 0.3, 0.0, 0.0), false),
        ("at the edge", with(-0.99995, 0.3, 0.0, 0.0), false),
        ("zero", DMatrix::zeros(6, 6), true),
    ];
    let mut dense = Filter::variants(&schedule, true).remove(0);
    for (name, lead_lag, is_modal) in cases {
        system.lead_lag = Some(lead_lag);
        let mut filter = Filter::new(&schedule);
        assert_agree(&mut filter, &mut dense, &system, 1e-7, name);
        let [found, expected] = [&mut filter, &mut dense]
            .map(|filter| DVector::from_vec(filter.standardised_errors(&system).unwrap().concat()));
        assert!((found - &expected).amax() < 1e-7 * expected.amax(), "{name}");
        assert_eq!(filter.has_avoided_dense(), is_modal, "{name}");
    }
}

/// The likelihoods are equal but for rounding, and the gradients within `tolerance`.
fn assert_agree<'a>(
    found: &mut Filter<'a>,
    expected: &mut Filter<'a>,
    system: &System,
    tolerance: f64,
    name: &str,
) {
    let [found, expected] = [found, expected].map(|filter| {
        let Score { log_likelihood, gradient } = filter.score(system).unwrap();
        let parts = [
            Some(vec![log_likelihood]),
            gradient.lead_lag.map(|derivative| derivative.data.into()),
            Some(gradient.efficient_covariance.data.into()),
            Some(gradient.noise_variance.data.into()),
            gradient.bounce.map(|derivative| derivative.data.into()),
        ];
        Vec::from_iter(parts.into_iter().flatten().map(DVector::from_vec))
    });
    assert_eq!(found.len(), expected.len());
    for (part, (found, expected)) in found.iter().zip(&expected).enumerate() {
        let error = (found - expected).amax();
        let most = expected.amax() * if part == 0 { 1e-10 } else { tolerance };
        assert!(error <= most, "{name}, part {part}: {error:e} is over {most:e}");
    }
}

/// Random walks with sides, each seen in `share` of the cells of its range.
fn walks(ranges: &[Range<u32>], share: f64) -> Schedule {
    let mut random = Random::new(8, 0);
    let schedule = Schedule::new(ranges.iter().map(|cells| {
        let mut level = 0.0;
        let price = |cell| {
            level += random.normal();
            (random.uniform() < share).then(|| (cell, level + random.normal()))
        };
        Vec::from_iter(cells.clone().filter_map(price))
    }));
    let sides: Vec<f64> = (0..9000).map(|_| random.below(3) as f64 - 1.0).collect();
    schedule.with_sides(ranges.iter().map(|_| &sides[..]))
}

#[test]
fn the_modal_kernel_takes_modes_that_decay_fast_at_every_width() {
    for size in [5, 8, 9, 12, 13, 17, 26] {
        let schedule = walks(&vec![0..400; size], 0.7);
        let (_, mut system) = case(1, size, 0.5, true);
        for fastest in [None, Some(0.2), Some(0.03), Some(0.001)] {
            system.lead_lag = fastest.map(|fastest| {
                DMatrix::from_fn(size, size, |row, column| match row.cmp(&column) {
                    Ordering::Equal if row == 0 => fastest,
                    Ordering::Equal => (0.25 + 0.02 * row as f64) * (-1f64).powi(row as i32),
                    Ordering::Less => 0.0,
                    Ordering::Greater => 0.01,
                })
            });
            let name = format!("{size} series, {fastest:?}");
            let mut dense = Filter::variants(&schedule, fastest.is_some()).remove(0);
            let mut filter = Filter::new(&schedule);
            assert_agree(&mut filter, &mut dense, &system, 1e-7, &name);
            assert!(filter.has_avoided_dense(), "{name}");
        }
    }
}

#[test]
fn stripes_equal_the_plain_filter_and_the_dense_kernel() {
    let whole = 0..8000;
    let days = [
        vec![whole.clone(); 2],
        vec![whole.clone(); 3],
        vec![whole.clone(); 4],
        vec![whole.clone(), 3456..8000],
        vec![0..2345, 100..8000, 5000..6000],
    ];
    for (ranges, lagged) in days.iter().flat_map(|ranges| [(ranges, false), (ranges, true)]) {
        let schedule = walks(ranges, 0.4);
        let (_, mut system) = case(1, ranges.len(), 0.5, lagged);
        // A Σ that is nearly singular has a long memory.
        system.efficient_covariance += DMatrix::identity(ranges.len(), ranges.len());
        let expected = reference::log_likelihood(&schedule, &system);
        let mut dense = Filter::variants(&schedule, lagged).remove(0);
        for mut filter in Filter::striped_variants(&schedule) {
            assert_agree(&mut filter, &mut dense, &system, 1e-7, &format!("{ranges:?}"));
            assert_close(filter.log_likelihood(&system).unwrap(), expected, 1e-6);
            assert!(filter.has_avoided_dense(), "{ranges:?}");
        }
    }
}

#[test]
fn one_filter_takes_systems_with_and_without_an_f_in_turn() {
    // These go to the dense, the striped and the modal kernel.
    for (size, share) in [(2, 0.02), (2, 0.6), (6, 0.4)] {
        let schedule = walks(&vec![0..4000; size], share);
        let mut filter = Filter::new(&schedule);
        for lagged in [false, true, false] {
            let (_, mut system) = case(1, size, 0.5, lagged);
            system.efficient_covariance += DMatrix::identity(size, size);
            let mut dense = Filter::variants(&schedule, lagged).remove(0);
            assert_agree(&mut filter, &mut dense, &system, 1e-7, &format!("{size}, {lagged}"));
            assert_eq!(filter.has_avoided_dense(), share > 0.1);
        }
    }
}

#[test]
fn stripes_lengthen_their_burn_in_or_decline_a_filter_with_a_long_memory() {
    let schedule = walks(&[0..8000, 0..8000], 0.4);
    let mut dense = Filter::variants(&schedule, true).remove(0);
    for (noise, is_striped) in [(100.0, true), (1e6, false)] {
        let (_, mut system) = case(1, 2, 0.5, true);
        system.efficient_covariance = DMatrix::identity(2, 2);
        system.noise_variance.fill(noise);
        for mut filter in Filter::striped_variants(&schedule) {
            assert_agree(&mut filter, &mut dense, &system, 1e-7, &format!("noise of {noise}"));
            assert_eq!(filter.has_avoided_dense(), is_striped, "{noise}");
        }
    }
    // Halts may outlast any burn-in.
    let halted = long_day(3);
    let (_, system) = case(3, 3, 0.5, true);
    let mut dense = Filter::variants(&halted, true).remove(0);
    for mut filter in Filter::striped_variants(&halted) {
        assert_agree(&mut filter, &mut dense, &system, 1e-7, "halts");
    }
}

#[test]
fn an_unstable_or_singular_system_has_no_likelihood() {
    for size in [3, 6] {
        let (schedule, stable) = case(1, size, 0.5, true);
        let mut filter = Filter::new(&schedule);
        for scale in [50.0, f64::INFINITY, f64::NAN] {
            let lead_lag = stable.lead_lag.as_ref().map(|lead_lag| lead_lag * scale);
            assert!(filter.score(&System { lead_lag, ..stable.clone() }).is_none());
        }
        let mut system =
            System { lead_lag: Some(-DMatrix::identity(size, size)), ..stable.clone() };
        assert!(filter.score(&system).is_none());
        system.lead_lag = Some(DMatrix::zeros(size, size));
        system.efficient_covariance.fill(0.0);
        system.noise_variance.fill(0.0);
        assert!(filter.score(&system).is_none());
        system.lead_lag.clone_from(&stable.lead_lag);
        assert!(filter.score(&system).is_none());
        // A failed pass leaves nothing behind.
        let expected = reference::log_likelihood(&schedule, &stable);
        assert_close(
            filter.score(&stable).unwrap().log_likelihood,
            expected,
            1e-9 * expected.abs(),
        );
    }
}
