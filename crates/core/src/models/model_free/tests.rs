//! De Jong and Nijman's further regressors and ranges of lags, on days whose leads are known.

use leadlag_numerics::statistics::{mean, variance};
use leadlag_numerics::{Random, parallel};
use leadlag_testing::{assert_close, assert_rate};

use super::de_jong_nijman::{DeJongNijman, Errors};
use super::regressors::Regressor;
use crate::grid::{Grid, SECOND, Series};
use crate::models::{Estimates, MaxLag, Model, Request};

const CELLS: usize = 7200;
const DAYS: u64 = 300;

/// Returns of unit variance with a correlation of 0.6, of which 30% of the prices are missing.
/// B takes in the common part as late as `lag` says, from the cell and both prices so far.
fn day(seed: u64, lag: impl Fn(usize, &[f64]) -> usize) -> Grid {
    let mut random = Random::new(seed, 0);
    let mut due = vec![0.0; CELLS + 10];
    let mut prices = [vec![0.0], vec![0.0]];
    let mut sums = vec![0.0];
    for cell in 1..CELLS {
        let shock = random.normal();
        due[cell + lag(cell, &sums)] += 0.6 * shock;
        for (prices, change) in prices.iter_mut().zip([shock, due[cell] + 0.8 * random.normal()]) {
            prices.push(prices[cell - 1] + change);
        }
        sums.push(prices[0][cell] + prices[1][cell]);
    }
    let mut seen = |name, prices: &[f64]| {
        Series::new(name, (0..).zip(prices.iter().copied()).filter(|_| random.uniform() > 0.3))
    };
    Grid { step: SECOND, cells: CELLS, series: vec![seen("A", &prices[0]), seen("B", &prices[1])] }
}

fn fits(model: &DeJongNijman, lag: impl Fn(usize, &[f64]) -> usize + Sync) -> Vec<Estimates> {
    let fit = |seed| model.fit(&day(seed, &lag), Request::default()).unwrap();
    parallel::map(0..DAYS, fit)
}

fn rejections(days: &[Estimates], name: &str, pair: (usize, usize)) -> Vec<bool> {
    let tests = days.iter().flat_map(|day| &day.tests);
    let named = tests.filter(|test| test.name == name && test.pair == Some(pair));
    named.map(|test| test.p_value <= 0.05).collect()
}

fn with(regressors: &[Regressor]) -> DeJongNijman {
    let regressors = regressors.to_vec();
    DeJongNijman { regressors, max_lag: MaxLag::new(2), ..DeJongNijman::default() }
}

/// Asserts the mean of B's row and A's column, and that its standard error is its spread.
#[track_caller]
fn assert_effect(days: &[Estimates], name: &str, truth: f64) {
    let rows = days.iter().flat_map(|day| &day.parameters);
    let named = rows.filter(|row| row.name == name && row.row == Some(1));
    let (estimates, errors): (Vec<f64>, Vec<f64>) =
        named.map(|row| (row.estimate, row.std_error)).unzip();
    assert_close(mean(&estimates), truth, 0.03);
    assert_close(mean(&errors) / variance(&estimates).sqrt(), 1.0, 0.15);
}

#[test]
fn a_lead_at_the_open_is_put_down_to_the_open_alone() {
    let model = with(&[Regressor::Volatile, Regressor::Open, Regressor::Close]);
    let days = fits(&model, |cell, _| usize::from(cell < 1800));
    assert_effect(&days, "net_lead_if_open", 0.6);
    for name in ["covariance_if_open", "net_lead_if_close", "net_lead_if_volatile"] {
        assert_effect(&days, name, 0.0);
    }
    assert_eq!(rejections(&days, "wald_open", (0, 1)), [true; DAYS as usize]);
    assert_rate(&rejections(&days, "wald_close", (0, 1)), 0.05);
    assert_rate(&rejections(&days, "wald_volatile", (0, 1)), 0.05);

    let plain = with(&[]).fit(&day(0, |cell, _| usize::from(cell < 1800)), Request::default());
    assert_eq!(plain.unwrap().covariance, days[0].covariance);
}

#[test]
fn a_lead_after_falls_is_found() {
    let has_fallen = |cell: usize, sums: &[f64]| sums[cell - 1] < sums[cell.saturating_sub(301)];
    let days = fits(&with(&[Regressor::Falling]), |cell, sums| usize::from(has_fallen(cell, sums)));
    let leads: Vec<f64> =
        days.iter().map(|day| day.matrix("net_lead_if_falling", 2)[(1, 0)]).collect();
    // The regressor is a few seconds old, so it misses some of the true 0.6.
    assert!((0.48..=0.6).contains(&mean(&leads)), "{}", mean(&leads));
}

#[test]
fn a_regressor_that_always_holds_is_named() {
    let short = day(0, |_, _| 0).truncated(1000);
    let estimates = with(&[Regressor::Open]).fit(&short, Request::default()).unwrap();
    assert!(estimates.notes[0].starts_with("no effects of the `regressors` for A/B"));
}

#[test]
fn a_day_without_cells_adds_nothing_to_a_pool() {
    let model = with(&[Regressor::Volatile]);
    let whole = day(0, |_, _| 0);
    let days =
        |visit: &mut dyn FnMut(&Grid)| [&whole, &whole.truncated(0)].into_iter().for_each(visit);
    let pooled = model.estimate(&whole, &days, &[(0, 1), (0, 0), (1, 1)]);
    let alone = model.fit(&whole, Request::default()).unwrap();
    assert_eq!(pooled.scalar("net_lead_if_volatile"), alone.scalar("net_lead_if_volatile"));
}

#[test]
fn the_wald_test_sees_only_its_lags() {
    let tested = |first, last| {
        let wald_lags = Some([first, last]);
        let model = DeJongNijman { wald_lags, max_lag: MaxLag::new(6), error_lags: 4, ..with(&[]) };
        let days = fits(&model, |_, _| 4);
        assert!(days[0].tests.iter().all(|test| test.degrees_of_freedom == last + 1 - first));
        [(0, 1), (1, 0)].map(|pair| rejections(&days, "wald_lead", pair))
    };
    let [ahead, behind] = tested(4, 5);
    assert_eq!(ahead, [true; DAYS as usize]);
    assert_rate(&behind, 0.05);
    tested(1, 3).iter().for_each(|rejected| assert_rate(rejected, 0.05));
    for wald_lags in [[0, 2], [2, 1], [1, 3]].map(Some) {
        assert_eq!(
            DeJongNijman { wald_lags, ..with(&[]) }.check(SECOND).unwrap_err().0,
            "wald_lags"
        );
    }
}

#[test]
fn on_gaussian_returns_the_analytic_errors_are_whites() {
    let grid = day(0, |_, _| 0);
    let [white, analytic] = [Errors::White, Errors::Analytic]
        .map(|errors| DeJongNijman { errors, ..with(&[]) }.fit(&grid, Request::default()).unwrap());
    let both = white.parameters.iter().zip(&analytic.parameters);
    let ratios = both.filter(|(row, _)| row.name == "return_covariance");
    let ratios =
        Vec::from_iter(ratios.map(|(white, analytic)| analytic.std_error / white.std_error));
    assert!(
        ratios.len() == 4 && ratios.iter().all(|ratio| (ratio - 1.0).abs() < 0.15),
        "{ratios:?}"
    );
}
