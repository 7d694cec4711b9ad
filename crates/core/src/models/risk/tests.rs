use std::f64::consts::{PI, SQRT_2};

use leadlag_numerics::Random;
use leadlag_numerics::large::gram;
use leadlag_numerics::linear::{correlations, mean_correlation, rescaled, smallest_eigenvalue};
use leadlag_numerics::statistics::mean;
use leadlag_testing::assert_close;
use nalgebra::{DMatrix, DVector};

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
    let thin = |(index, series): (usize, &Series)| {
        Series::new(&series.name, series.observed().filter(|(cell, _)| keep(index, *cell)))
    };
    grid.with(grid.series.iter().enumerate().map(thin).collect())
}

/// The grid with `size` added to the log prices of `series` from `cell` on.
fn with_jump(mut grid: Grid, series: usize, cell: u32, size: f64) -> Grid {
    let series = &mut grid.series[series];
    let after = series.cells.partition_point(|other| *other < cell);
    series.log_prices[after..].iter_mut().for_each(|price| *price += size);
    grid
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
fn the_fast_transform_equals_the_sums_of_cosines_and_sines() {
    let mut random = Random::new(1, 0);
    for (length, period) in [(97, 98.0), (120, 120.0)] {
        let returns = DMatrix::from_fn(length, 2, |_, _| random.normal());
        let basis = DMatrix::from_fn(31, length, |row, tick| {
            let angle = 2.0 * PI * (row.div_ceil(2) * tick) as f64 / period;
            match row {
                0 => 1.0,
                _ if row % 2 == 1 => SQRT_2 * angle.cos(),
                _ => SQRT_2 * angle.sin(),
            }
        });
        let (found, _) = spectrum::fourier_coefficients(&returns, 31);
        assert_close((found - basis * returns).amax(), 0.0, 1e-10);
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
fn multiples_and_mirror_images_have_a_positive_definite_matrix() {
    for (size, factor) in [(1, 2.0), (1, -1.0), (5, 2.0), (5, -1.0)] {
        let (mut grid, truth) = brisk(size).day(DAY, &mut Random::new(1, 0));
        let twin = grid.series[0].observed().map(|(cell, price)| (cell, factor * price));
        grid.series.push(Series::new("TWIN", twin));
        let (found, _) = fit(&grid);
        assert!(smallest_eigenvalue(&found) > 1e-7);
        assert_close(correlations(&found)[(0, size)], factor.signum(), 1e-5);
        assert_close(found[(size, size)] / found[0], factor * factor, 1e-4);
        assert_close(found[0] / truth[0], 1.0, 0.25);
    }
}

#[test]
fn twins_and_funds_keep_their_spread_in_a_basket_of_any_size() {
    const DAYS: u64 = 10;
    const SPREAD: f64 = 0.05;
    let leveraged = [3.0];
    let fund = [0.4, 0.3, 0.2, 0.1];
    for (size, factor) in [(4, 1), (4, 300), (20, 1), (100, 300)] {
        for weights in [&leveraged[..], &fund] {
            let market = Frictions { missing: [0.0; 2], noise: 0.2, ..brisk(size) };
            let mut ratio = 0.0;
            for day in 0..DAYS {
                let mut random = Random::new(1, day);
                let (mut grid, _) = market.day(DAY, &mut random);
                let (spread, truth) = Frictions { size: 1, ..market.clone() }.day(DAY, &mut random);
                let price = |(cell, spread): (u32, f64)| {
                    let members = weights.iter().zip(&grid.series);
                    let values =
                        members.map(|(weight, one)| weight * one.log_prices[cell as usize]);
                    (cell, values.sum::<f64>() + SPREAD * spread)
                };
                let tracker = Series::new("TRACKER", spread.series[0].observed().map(price));
                grid.series.push(tracker);
                let mut hedge =
                    DVector::from_fn(size + 1, |row, _| *weights.get(row).unwrap_or(&0.0));
                hedge[size] = -1.0;
                let found = fit(&grid.coarsened(factor)).0;
                ratio += hedge.dot(&(found * &hedge)) / (SPREAD * SPREAD * truth[0]) / DAYS as f64;
            }
            assert!((0.85..1.25).contains(&ratio.sqrt()), "{size} {factor} {weights:?}: {ratio}");
        }
    }
}

#[test]
fn a_jump_counts_once_at_any_time_and_stays_out_of_the_betas() {
    const JUMP: f64 = 0.15;
    let (grid, _) = Frictions { missing: [0.0, 0.9], ..brisk(10) }.day(DAY, &mut Random::new(1, 0));
    let beta = |matrix: &DMatrix<f64>| {
        matrix.view_range(0, 1..).mean() / matrix.view_range(1.., 1..).mean()
    };
    for factor in [1, 300] {
        let clean = fit(&grid.coarsened(factor)).0;
        for cell in [1, 60, 10_000, DAY as u32 - 30, DAY as u32 - 1] {
            let [up, down] = [JUMP, -JUMP]
                .map(|size| fit(&with_jump(grid.clone(), 0, cell, size).coarsened(factor)).0);
            let found = (up + down) / 2.0;
            assert_close((found[0] - clean[0]).sqrt() / JUMP, 1.0, 0.02);
            assert_close(beta(&found), beta(&clean), 0.05);
            let others = [&found, &clean].map(|matrix| matrix.view_range(1.., 1..).into_owned());
            assert_near_truth(&others, 0.05, 0.03);
        }
    }
}

#[test]
fn stocks_that_jump_together_covary_by_their_jumps() {
    let (grid, _) = brisk(6).day(DAY, &mut Random::new(1, 0));
    for sizes in [[0.1, -0.05, 0.0, 0.0, 0.0, 0.0], [0.05, 0.06, 0.07, 0.08, 0.09, 0.1]] {
        let jumped =
            (0..6).fold(grid.clone(), |grid, one| with_jump(grid, one, 10_030, sizes[one]));
        let sizes = DVector::from_row_slice(&sizes);
        let expected = fit(&grid).0 + &sizes * sizes.transpose();
        assert_close((fit(&jumped).0 - &expected).amax() / expected.amax(), 0.0, 0.05);
    }
}

#[test]
fn the_move_across_a_break_counts() {
    let (grid, _) = brisk(4).day(12_000, &mut Random::new(1, 0));
    let clean = fit(&grid).0;
    let after_lunch = |series: &Series| {
        let moved =
            |(cell, price)| if cell < 6_000 { (cell, price) } else { (cell + 7_200, price + 0.05) };
        Series::new(&series.name, series.observed().map(moved))
    };
    let day = Grid { cells: 19_200, ..grid.with(grid.series.iter().map(after_lunch).collect()) };
    assert_close((fit(&day).0 - clean).mean().sqrt(), 0.05, 0.002);
}

#[test]
fn the_same_bars_give_the_same_matrix_on_any_grid() {
    let market = Frictions { missing: [0.0; 2], ..Frictions::default() };
    let bars = market.day(DAY, &mut Random::new(1, 0)).0.coarsened(300);
    let as_trades = |series: &Series| {
        let in_seconds = |(time, price): (u32, f64)| ((300 * time).saturating_sub(1), price);
        Series::new(&series.name, series.path().map(in_seconds))
    };
    let seconds =
        Grid { step: SECOND, cells: DAY, series: bars.series.iter().map(as_trades).collect() };
    let expected = fit(&bars).0;
    // A trade stands at the end of its cell, so the first return is a cell short.
    for factor in [1, 60] {
        let ratios = fit(&seconds.coarsened(factor)).0.component_div(&expected);
        assert_close(ratios.add_scalar(-1.0).amax(), 0.0, 1e-4);
    }
    assert_eq!(fit(&seconds.coarsened(300)).0, expected);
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
    assert!(smallest_eigenvalue(&fit(&grid.coarsened(900)).0) > 0.02);
    let coarse = Risk::default().fit(&grid.coarsened(1_800), Request::default());
    assert!(matches!(coarse, Err(FitError::Skipped(reason)) if reason.contains("13 returns")));
}

#[test]
fn one_stocks_jump_stays_its_own() {
    let [found, truth] = mean_fit(&brisk(8), |grid| with_jump(grid, 0, 10_000, 0.1));
    assert_close(found[0] / (truth[0] + 0.01), 1.0, 0.15);
    let others = [found, truth].map(|matrix| matrix.remove_row(0).remove_column(0));
    assert_near_truth(&others, 0.12, 0.06);
}

#[test]
fn short_windows_and_more_stocks_than_prices_stay_well_conditioned() {
    for (size, cells) in [(2, 100), (5, 600), (150, 120), (60, 3_000)] {
        let market = Frictions { size, missing: [0.0, 0.7], ..Frictions::default() };
        let (grid, truth) = market.day(cells, &mut Random::new(1, 0));
        let (found, _) = fit(&grid);
        assert!(smallest_eigenvalue(&found) > 0.02);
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
    let odd = thinned(&grid, |series, cell| match series {
        0 => cell < 9_000,
        1 => cell > 12_000,
        2 => cell % 60 == 0 || cell % 61 == 0 || cell % 67 == 0,
        _ => true,
    });
    let odd = with_jump(with_jump(odd, 3, 10_000, 0.3), 4, 10_000, -0.2);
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

/// A day of minute bars in sectors of ten, with betas from 0.4 to 1.6, and its true covariance. The
/// last series is three times the first, plus a small spread.
fn minute_bars(size: usize, day: u64) -> (Grid, DMatrix<f64>) {
    const BARS: usize = 390;
    let mut exposures = DMatrix::zeros(size, 1 + size / 10 + size);
    for row in 0..size {
        exposures[(row, 0)] = 0.008 * (0.4 + 0.2 * (row % 7) as f64);
        exposures[(row, 1 + row / 10)] = 0.008;
        exposures[(row, 1 + size / 10 + row)] = 0.01;
    }
    let tripled = exposures.row(0) * 3.0;
    exposures.set_row(size - 1, &tripled);
    exposures[(size - 1, size / 10 + size)] = 0.002;
    let mut random = Random::new(2, day);
    let shocks = DMatrix::from_fn(exposures.ncols(), BARS + 1, |_, _| random.normal());
    let moves = &exposures * shocks / (BARS as f64).sqrt();
    let series = |row: usize| {
        let walk = (0..=BARS).scan(0.0, |price, bar| {
            *price += moves[(row, bar)];
            Some((bar as u32, *price))
        });
        Series::new(&format!("S{row}"), walk)
    };
    let grid = Grid { step: 60 * SECOND, cells: BARS + 1, series: (0..size).map(series).collect() };
    (grid, gram(&exposures.transpose()))
}

#[test]
fn past_the_dense_limit_the_factor_form_keeps_variances_sectors_and_twins() {
    let size = LARGEST_DENSE + 10;
    let (grid, truth) = minute_bars(size, 0);
    let estimates = Risk::default().fit(&grid, Request::default()).unwrap();
    assert!(estimates.covariance.is_none());
    for factored in [estimates.factored, estimates.for_forecasts] {
        let factored = factored.unwrap();
        assert!(factored.split().unwrap().1.min() > 0.0);
        let ratio = |weights: DVector<f64>| {
            (factored.variance_of(&weights) / weights.dot(&(&truth * &weights))).sqrt()
        };
        assert_close(factored.variances().component_div(&truth.diagonal()).mean(), 1.0, 0.1);
        assert_close(ratio(DVector::repeat(size, 1.0)), 1.0, 0.15);
        let mut hedge = DVector::zeros(size);
        (hedge[0], hedge[size - 1]) = (-3.0, 1.0);
        assert_close(ratio(hedge), 1.0, 0.35);
        let against_next = |sector: usize| {
            let side =
                |row: usize| f64::from(row / 10 == sector) - f64::from(row / 10 == sector + 1);
            ratio(DVector::from_fn(size, |row, _| side(row)))
        };
        assert_close(mean(&Vec::from_iter((1..100).map(against_next))), 1.0, 0.2);
    }
}

#[test]
fn the_mean_of_the_matrices_for_the_forecasts_has_the_true_spread_of_betas() {
    let (size, days) = (40, 30);
    let mut sum = DMatrix::zeros(size, size);
    for day in 0..days {
        let estimates = Risk::default().fit(&minute_bars(size, day).0, Request::default()).unwrap();
        sum += estimates.for_forecasts.unwrap().dense();
    }
    // Each series' correlations with the others, less their mean.
    let spread = |matrix: &DMatrix<f64>| {
        let means = correlations(matrix).column_mean();
        (&means / means.mean()).add_scalar(-1.0)
    };
    let (found, truth) = (spread(&sum), spread(&minute_bars(size, 0).1));
    assert_close(found.dot(&truth) / truth.norm_squared(), 1.0, 0.1);
}
