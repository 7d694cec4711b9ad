use std::f64::consts::PI;

use leadlag_numerics::Random;
use leadlag_numerics::linear::{correlations, mean_correlation, smallest_eigenvalue};
use leadlag_numerics::statistics::mean;
use leadlag_testing::assert_close;
use nalgebra::DVector;

use super::*;
use crate::grid::{SECOND, Series};
use crate::simulate::frictions::Frictions;

const DAY: usize = 23_400;

/// A market with no slow friction, in which one day's error is small enough to show a bias.
fn brisk(size: usize) -> Frictions {
    Frictions {
        size,
        slow_share: 0.0,
        error_shock: 0.0,
        missing: [0.4, 0.7],
        ..Frictions::default()
    }
}

/// The covariance, and all the notes.
fn fit(grid: &Grid) -> (DMatrix<f64>, String) {
    let mut grid = grid.clone();
    let mut notes: Vec<_> =
        Risk::default().leave_out(&mut grid).iter().map(LeftOut::to_string).collect();
    let estimates = Risk::default().fit(&grid, Request::default()).unwrap();
    notes.extend(estimates.notes);
    (estimates.covariance.unwrap().1, notes.join("; "))
}

/// The grid with only the cells for which `keep(series, cell)` holds.
fn thinned(grid: &Grid, keep: impl Fn(usize, u32) -> bool) -> Grid {
    let thin = |(place, series): (usize, &Series)| {
        Series::new(&series.name, series.observed().filter(|(cell, _)| keep(place, *cell)))
    };
    grid.with(grid.series.iter().enumerate().map(thin).collect())
}

/// The mean estimate over some days, each changed by `change`, and the truth.
fn mean_fit(market: &Frictions, change: impl Fn(Grid) -> Grid) -> [DMatrix<f64>; 2] {
    const DAYS: u64 = 12;
    let mut sums = [(); 2].map(|()| DMatrix::zeros(market.size, market.size));
    for day in 0..DAYS {
        let (grid, truth) = market.day(DAY, &mut Random::new(1, day));
        sums[0] += fit(&change(grid)).0 / DAYS as f64;
        sums[1] += truth / DAYS as f64;
    }
    sums
}

#[track_caller]
fn assert_near_truth([found, truth]: &[DMatrix<f64>; 2], variances: f64, correlation: f64) {
    let ratios = found.diagonal().component_div(&truth.diagonal());
    assert_close(ratios.add_scalar(-1.0).amax(), 0.0, variances);
    assert_close((correlations(found) - correlations(truth)).amax(), 0.0, correlation);
}

#[test]
fn the_fast_transform_equals_the_sums_of_sines() {
    let mut random = Random::new(1, 0);
    for cells in [97, 120] {
        let returns = DMatrix::from_fn(cells, 2, |_, _| random.normal());
        let sines = DMatrix::from_fn(30, cells, |wave, cell| {
            2f64.sqrt() * (PI * (wave + 1) as f64 * (cell as f64 + 0.5) / cells as f64).sin()
        });
        assert_close(
            (spectrum::sine_coefficients(&returns, 30) - sines * returns).amax(),
            0.0,
            1e-10,
        );
    }
}

#[test]
fn a_basket_of_any_size_is_recovered() {
    for size in [1, 2, 3, 4, 12] {
        assert_near_truth(&mean_fit(&brisk(size), |grid| grid), 0.08, 0.04);
    }
}

#[test]
fn unrelated_stocks_stay_unrelated_though_their_errors_last() {
    let market = Frictions { correlations: [0.0; 3], slow_share: 0.0, ..Frictions::default() };
    assert_close(mean_correlation(&mean_fit(&market, |grid| grid)[0]), 0.0, 0.02);
}

#[test]
fn the_order_units_and_signs_of_the_series_do_not_matter() {
    let (grid, _) = Frictions::default().day(DAY, &mut Random::new(1, 0));
    let factors = DVector::from_fn(10, |series, _| [-1.0, 30.0, 1.0, 0.1][series.min(3)]);
    let mut other = grid.clone();
    for (series, factor) in other.series.iter_mut().zip(&factors) {
        series.log_prices.iter_mut().for_each(|price| *price = 4.0 + factor * *price);
    }
    other.series.reverse();
    let order: Vec<usize> = (0..10).rev().collect();
    let found = fit(&other).0.select_rows(&order).select_columns(&order);
    let ratios = found.component_div(&rescaled(&fit(&grid).0, &factors));
    assert_close(ratios.add_scalar(-1.0).amax(), 0.0, 1e-6);
}

#[test]
fn a_late_start_an_early_stop_and_a_halt_are_bridged_and_named() {
    let silence = |grid: Grid| {
        thinned(&grid, |series, cell| match series {
            0 => cell > 7_000,
            1 => cell < 11_700,
            2 => !(9_000..13_000).contains(&cell),
            _ => true,
        })
    };
    assert_near_truth(&mean_fit(&brisk(8), silence), 0.12, 0.08);
    let notes = fit(&silence(brisk(8).day(DAY, &mut Random::new(1, 0)).0)).1;
    for (name, share) in [("S01", 30), ("S02", 50), ("S03", 17)] {
        assert!(notes.contains(&format!("{name} has no price for {share}%")), "{notes}");
    }
    assert!(!notes.contains("S04"));
}

#[test]
fn time_in_which_nothing_trades_changes_nothing() {
    let (grid, _) =
        Frictions { missing: [0.0, 0.9], ..brisk(4) }.day(12_600, &mut Random::new(1, 0));
    let after_lunch = |series: &Series| {
        let moved = |(cell, price)| (cell + if cell >= 6_000 { 4_000 } else { 600 }, price);
        Series::new(&series.name, series.observed().map(moved))
    };
    let stretched = Grid { cells: DAY, ..grid.with(grid.series.iter().map(after_lunch).collect()) };
    let (found, notes) = fit(&stretched);
    assert_eq!(found, fit(&grid).0);
    assert!(notes.contains("nothing trades in 46% of the window"), "{notes}");
}

#[test]
fn series_that_cannot_have_a_sound_row_are_left_out_by_name() {
    let (sound, _) = brisk(3).day(DAY, &mut Random::new(1, 0));
    let first = || sound.series[0].observed();
    let mut grid = sound.clone();
    grid.series.extend([
        Series::new("COPY", first().map(|(cell, price)| (cell, price + 1.0))),
        Series::new("PEGGED", first().map(|(cell, _)| (cell, f64::from(cell / 8_000)))),
        Series::new("BRIEF", first().take_while(|(cell, _)| *cell < 2_340)),
    ]);
    let (found, notes) = fit(&grid);
    assert_eq!(found, fit(&sound).0);
    assert_eq!(
        notes,
        "COPY left out: its returns are identical to those of S01; \
        PEGGED left out: its price changes 2 times, and 10 are needed; \
        BRIEF left out: it trades in only 10% of the window"
    );
}

#[test]
fn near_copies_and_mirror_images_are_well_conditioned_and_named() {
    for (size, factor) in [(1, 2.0), (1, -1.0), (5, 2.0), (5, -1.0)] {
        let (mut grid, truth) = brisk(size).day(DAY, &mut Random::new(1, 0));
        let twin = grid.series[0].observed().map(|(cell, price)| (cell, factor * price));
        grid.series.push(Series::new("TWIN", twin));
        let (found, notes) = fit(&grid);
        assert!(notes.contains("move almost as one"), "{size} {factor}: {notes}");
        assert!(smallest_eigenvalue(&found) > EIGENVALUE_FLOOR - 1e-9);
        assert_close(correlations(&found)[(0, size)], factor.signum(), 0.04);
        assert_close(found[0] / truth[0], 1.0, 0.25);
    }
}

#[test]
fn one_stocks_jump_stays_its_own() {
    let jump = |mut grid: Grid| {
        let series = &mut grid.series[0];
        let after = series.cells.partition_point(|cell| *cell < 10_000);
        series.log_prices[after..].iter_mut().for_each(|price| *price += 0.1);
        grid
    };
    let [found, truth] = mean_fit(&brisk(8), jump);
    assert_close(found[0] / (truth[0] + 0.01), 1.0, 0.15);
    let others = [found, truth].map(|matrix| matrix.remove_row(0).remove_column(0));
    assert_near_truth(&others, 0.12, 0.06);
}

#[test]
fn other_steps_give_the_same_matrix_or_a_reason() {
    assert_near_truth(&mean_fit(&brisk(4), |grid| grid.coarsened(30)), 0.15, 0.1);
    let (grid, _) = brisk(4).day(DAY, &mut Random::new(1, 0));
    let tenths = |series: &Series| {
        Series::new(&series.name, series.observed().map(|(cell, price)| (10 * cell + 3, price)))
    };
    let fine = Grid {
        step: SECOND / 10,
        cells: 10 * DAY,
        series: grid.series.iter().map(tenths).collect(),
    };
    assert_eq!(fit(&fine).0, fit(&grid).0);
    let coarse = Risk::default().fit(&grid.coarsened(600), Request::default());
    assert!(matches!(coarse, Err(FitError::Skipped(reason)) if reason.contains("39 steps")));
}

#[test]
fn short_windows_and_more_stocks_than_prices_stay_well_conditioned() {
    for (size, cells) in [(2, 100), (5, 600), (150, 120), (60, 3_000)] {
        let market = Frictions { size, missing: [0.0, 0.7], ..Frictions::default() };
        let (grid, truth) = market.day(cells, &mut Random::new(1, 0));
        let (found, _) = fit(&grid);
        assert!(smallest_eigenvalue(&found) > EIGENVALUE_FLOOR - 1e-9);
        let ratios = found.diagonal().component_div(&truth.diagonal());
        assert_close(mean(ratios.map(f64::ln).as_slice()), 0.0, 1.0);
    }
}

fn sectors(size: usize) -> Frictions {
    Frictions { size, sectors: size / 5, correlations: [0.65, 0.4, 0.3], ..Frictions::default() }
}

/// The risk of the portfolio that `found` makes least risky, over the least there is and over the
/// risk that it promises.
fn risks(found: &DMatrix<f64>, truth: &DMatrix<f64>) -> [f64; 2] {
    let [held, best] = [found, truth].map(|matrix| {
        let weights =
            matrix.clone().cholesky().unwrap().solve(&DVector::repeat(matrix.nrows(), 1.0));
        &weights / weights.sum()
    });
    let risk =
        |weights: &DVector<f64>, matrix: &DMatrix<f64>| weights.dot(&(matrix * weights)).sqrt();
    [risk(&best, truth), risk(&held, found)].map(|other| risk(&held, truth) / other)
}

#[test]
fn baskets_from_ten_to_hundreds_are_as_near_the_truth_and_good_to_invert() {
    for size in [10, 15, 25, 40, 100, 300] {
        // One day's level is uncertain by a tenth.
        let mut sums = [0.0; 3];
        for day in 0..3 {
            let (grid, truth) = sectors(size).day(DAY, &mut Random::new(1, day));
            let (found, notes) = fit(&grid);
            let error = (correlations(&found) - correlations(&truth)).norm() / size as f64;
            let [over_least, over_promised] = risks(&found, &truth);
            sums = [sums[0] + error, sums[1] + over_least, sums[2] + over_promised];
            assert_eq!(notes, "");
        }
        assert_close(sums[0] / 3.0, 0.0, 0.1);
        assert_close(sums[1] / 3.0, 1.0, 0.15);
        assert_close(sums[2] / 3.0, 1.0, 0.2);
    }
}

#[test]
fn factors_that_form_no_clusters_get_no_tree() {
    let mut random = Random::new(1, 0);
    let tree_share = |grid: &Grid| {
        let rows = Risk::default().fit(grid, Request::default()).unwrap().diagnostics;
        rows.iter().find(|row| row.name == "cluster_share").unwrap().value
    };
    assert!(tree_share(&sectors(100).day(DAY, &mut random).0) > 0.7);
    let (mut grid, _) = Frictions { correlations: [0.3; 3], ..brisk(100) }.day(DAY, &mut random);
    for _ in 0..6 {
        let factor = Frictions { missing: [0.0; 2], ..brisk(1) }.day(DAY, &mut random).0;
        for series in &mut grid.series {
            let loading = 0.3 * random.normal();
            for (cell, price) in series.cells.iter().zip(&mut series.log_prices) {
                *price += loading * factor.series[0].log_prices[*cell as usize];
            }
        }
    }
    assert!(tree_share(&grid) < 0.3);
}

#[test]
fn in_a_large_basket_odd_stocks_leave_the_others_alone() {
    let (grid, _) = sectors(80).day(DAY, &mut Random::new(1, 0));
    let mut odd = thinned(&grid, |series, cell| match series {
        0 => cell < 9_000,
        1 => cell > 12_000,
        2 => cell % 60 == 0 || cell % 61 == 0 || cell % 67 == 0,
        _ => true,
    });
    for (series, jump) in odd.series[3..5].iter_mut().zip([0.3, -0.2]) {
        let after = series.cells.partition_point(|cell| *cell < 10_000);
        series.log_prices[after..].iter_mut().for_each(|price| *price += jump);
    }
    let [found, clean] = [odd, grid].map(|grid| fit(&grid).0);
    assert_close(found[(3, 3)] / (clean[(3, 3)] + 0.09), 1.0, 0.15);
    let others = [found, clean].map(|matrix| matrix.view_range(5.., 5..).into_owned());
    assert_near_truth(&others, 0.1, 0.1);
}

#[test]
fn the_threads_change_no_bit() {
    let (grid, _) = sectors(150).day(3_000, &mut Random::new(1, 0));
    let on = |threads| crate::Stop::default().run(Some(threads), || Ok(fit(&grid).0)).unwrap();
    assert!(on(1) == on(3));
}
