use leadlag_numerics::Random;
use leadlag_numerics::linear::mean_correlation;
use leadlag_numerics::statistics::mean;
use leadlag_testing::{assert_close, assert_rate};
use nalgebra::DMatrix;

use super::*;
use crate::grid::Series;
use crate::simulate::scenario::{Pattern, Scenario};

const DAY: usize = 23_400;
/// A day's variance at the scenarios' default volatility.
const VARIANCE: f64 = 0.015 * 0.015;

fn fit(model: &Realized, grid: &Grid) -> Estimates {
    model.fit(grid, Request::default()).unwrap()
}

fn values(estimates: &Estimates, name: &str) -> Vec<f64> {
    let named = estimates.measures.iter().filter(|measure| measure.name == name);
    named.map(|measure| measure.value).collect()
}

/// Unrelated stocks, which serve as so many days of one.
fn unrelated(size: usize, scenario: Scenario) -> Grid {
    let scenario =
        Scenario { correlation: 0.0, symbols: Scenario::of_size(size).symbols, ..scenario };
    scenario.day(DAY, &mut Random::new(1, 0)).unwrap().grid
}

fn with_jump(mut grid: Grid, size: f64) -> Grid {
    for series in &mut grid.series {
        let after = series.cells.partition_point(|cell| *cell < 10_000);
        series.log_prices[after..].iter_mut().for_each(|price| *price += size);
    }
    grid
}

#[test]
fn every_measure_finds_its_truth() {
    let estimates = fit(&Realized::default(), &unrelated(200, Scenario::default()));
    for (name, truth, tolerance) in [
        ("realized_variance", VARIANCE, 0.04),
        ("realized_kernel", VARIANCE, 0.04),
        ("bipower_variation", VARIANCE, 0.04),
        ("median_variation", VARIANCE, 0.04),
        ("semivariance_down", VARIANCE / 2.0, 0.05),
        ("semivariance_up", VARIANCE / 2.0, 0.05),
        ("quarticity", VARIANCE * VARIANCE, 0.08),
    ] {
        let ratio = mean(&values(&estimates, name)) / truth;
        assert!((ratio - 1.0).abs() < tolerance, "{name}: {ratio}");
    }
}

#[test]
fn a_jump_moves_only_the_measures_that_should_count_it() {
    let grid = with_jump(unrelated(100, Scenario::default()), -0.015);
    let estimates = fit(&Realized::default(), &grid);
    let share = |name| mean(&values(&estimates, name)) / VARIANCE;
    assert_close(share("realized_variance"), 2.0, 0.1);
    assert_close(share("realized_kernel"), 2.0, 0.1);
    assert_close(share("semivariance_down"), 1.5, 0.1);
    assert_close(share("semivariance_up"), 0.5, 0.05);
    // The jump times its two neighbours: 2 · (π/2) · E|r| / σ, less their usual products.
    assert_close(share("bipower_variation"), 1.26, 0.06);
    assert_close(share("median_variation"), 1.05, 0.06);
    // On 20,000 days of normal returns the test finds such a jump 95% of the time. This allows
    // three standard errors for 100 days.
    let found = values(&estimates, "jump_p_value").iter().filter(|p| **p < 0.05).count();
    assert_close(found as f64, 95.4, 6.3);
}

#[test]
fn the_jump_test_holds_its_size() {
    let plain = Scenario::default;
    // A tick that leaves a quarter of the five-minute returns at zero.
    let rounded = |mut grid: Grid| {
        let prices = grid.series.iter_mut().flat_map(|series| &mut series.log_prices);
        prices.for_each(|price| *price = (*price / 1e-3).round() * 1e-3);
        grid
    };
    for (name, grid) in [
        ("plain", unrelated(1000, plain())),
        ("thin", unrelated(1000, Scenario { missing: Some(0.992.into()), ..plain() })),
        ("coarse ticks", rounded(unrelated(1000, plain()))),
    ] {
        let tested = grid.series.iter().filter_map(|series| jumps::p_value(series, 300).ok());
        let rejected: Vec<bool> = tested.map(|p_value| p_value < 0.05).collect();
        assert!(rejected.len() > 990, "{name}");
        assert_rate(&rejected, 0.05);
    }
}

#[test]
fn a_busy_open_is_no_jump() {
    let scenario = Scenario { pattern: Pattern::TradingDay, ..Scenario::of_size(1) };
    let rejects = |day| {
        let grid = scenario.day(DAY, &mut Random::new(1, day)).unwrap().grid;
        jumps::p_value(&grid.series[0], 300).unwrap() < 0.05
    };
    assert_rate(&Vec::from_iter((0..500).map(rejects)), 0.05);
}

#[test]
fn all_offsets_are_the_mean_of_each_offsets_returns() {
    let grid = Scenario::default().day(2_000, &mut Random::new(1, 0)).unwrap().grid;
    let price = |series: usize, cell: usize| {
        let series = &grid.series[series];
        series.log_prices[series.cells.partition_point(|seen| *seen as usize <= cell).max(1) - 1]
    };
    let plain = |length: usize| {
        DMatrix::from_fn(5, 5, |row, column| {
            let change = |series, end: usize| {
                price(series, end.min(1_999)) - price(series, end.saturating_sub(length))
            };
            let products = (0..2_000 + length).map(|end| change(row, end) * change(column, end));
            products.sum::<f64>() / length as f64
        })
    };
    let estimates = fit(&Realized::default(), &grid);
    assert_close((&estimates.covariance.as_ref().unwrap().1 - plain(300)).amax(), 0.0, 1e-17);
    assert_close(values(&estimates, "realized_variance")[2], plain(300)[(2, 2)], 1e-17);
    assert_eq!(estimates.signatures.len(), 11);
    for signature in &estimates.signatures {
        let matrix = plain(signature.horizon_seconds as usize);
        assert_close(signature.mean_correlation, mean_correlation(&matrix), 1e-12);
        assert_close(signature.mean_variance, matrix.diagonal().mean(), 1e-17);
        assert_close(signature.portfolio_variance, matrix.mean(), 1e-17);
    }
}

#[test]
fn a_move_counts_in_full_at_any_time_and_step() {
    for second in [1, 30, 10_000, DAY as u32 - 30, DAY as u32 - 1] {
        let prices = (0..DAY as u32).map(|cell| (cell, if cell < second { 0.0 } else { 0.1 }));
        let seconds = Grid { step: SECOND, cells: DAY, series: vec![Series::new("A", prices)] };
        // Seven minutes do not divide the day.
        for (minutes, subsample, factor) in
            [(5, true, 1), (5, true, 60), (7, false, 1), (7, false, 60)]
        {
            let model = Realized { horizon: Span(minutes * 60 * SECOND), subsample };
            let estimates = fit(&model, &seconds.coarsened(factor));
            assert_close(estimates.covariance.as_ref().unwrap().1[0], 0.01, 1e-12);
            assert_close(values(&estimates, "realized_variance")[0], 0.01, 1e-12);
            assert_close(values(&estimates, "semivariance_up")[0], 0.01, 1e-12);
            assert_eq!(values(&estimates, "open"), [1.0]);
            for signature in &estimates.signatures {
                assert_close(signature.portfolio_variance, 0.01, 1e-12);
            }
            if factor > 1 {
                assert_close(values(&estimates, "realized_kernel")[0], 0.01, 1e-12);
            }
        }
    }
}

#[test]
fn a_series_of_very_few_prices_has_measures_or_nulls() {
    for count in 1..6 {
        let prices = (0..count).map(|cell| (cell, f64::from(cell % 2)));
        let grid = Grid { step: SECOND, cells: 3_600, series: vec![Series::new("A", prices)] };
        let estimates = fit(&Realized::default(), &grid);
        assert!(values(&estimates, "realized_kernel")[0] >= 0.0);
        assert!(values(&estimates, "jump_p_value")[0].is_nan());
    }
}

#[test]
fn two_trades_in_one_cell_are_one_price_to_every_model_of_cells() {
    let trades = [(0, 10.0), (1, 12.0)];
    let grid = Grid::from_trades(0..3_600 * SECOND, Span(SECOND), [("A", &trades[..])]).unwrap();
    let error = crate::fit::Fit::new(Realized::default(), &grid).unwrap_err();
    assert!(matches!(error, crate::error::Error::UnusableSeries { .. }), "{error}");
}

#[test]
fn a_small_day_worked_out_in_full() {
    let prices = [(1, 158.5), (2, 159.0), (3, 160.25), (7, 157.0)];
    let series = Series::new("A", prices.map(|(cell, price)| (cell, f64::ln(price))));
    let grid = Grid { step: SECOND, cells: 12, series: vec![series] };
    let estimates = fit(&Realized { horizon: Span(4 * SECOND), subsample: false }, &grid);
    let [up, down] = [160.25 / 158.5, 157.0 / 160.25].map(f64::ln);
    assert_eq!([values(&estimates, "open"), values(&estimates, "close")], [[158.5], [157.0]]);
    assert_close(values(&estimates, "semivariance_up")[0], up * up, 1e-15);
    assert_close(values(&estimates, "semivariance_down")[0], down * down, 1e-15);
    assert!(values(&estimates, "jump_p_value")[0].is_nan());
    assert_eq!(
        estimates.notes,
        [
            "no jump test for A: too few returns",
            "A has no price for 42% of the window, which its covariances lack"
        ]
    );
    let short = Realized::default().fit(&grid, Request::default());
    assert!(
        matches!(short, Err(FitError::Skipped(reason)) if reason.contains("two returns of 5m"))
    );
}

#[test]
fn identical_series_are_named_as_singular() {
    let mut grid = unrelated(2, Scenario::default());
    grid.series.push(grid.series[0].clone());
    assert!(fit(&Realized::default(), &grid).notes[0].contains("singular"));
}
