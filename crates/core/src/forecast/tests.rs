use leadlag_numerics::Random;
use leadlag_numerics::large::gram;
use leadlag_numerics::linear::{correlations, rescaled};
use leadlag_testing::assert_close;
use nalgebra::{DMatrix, DVector};

use super::backtest::Backtest;
use super::portfolio::{Tail, contributions, equal_weights, minimum_variance_weights};
use super::*;

/// The returns in a simulated session.
const STEPS: usize = 78;
/// The overnight variance over the session's.
const NIGHT: f64 = 0.5;

/// Stocks in sectors of five. The last is three times the first, plus a small error.
struct Market {
    random: Random,
    size: usize,
}

impl Market {
    fn new(size: usize) -> Self {
        Self { random: Random::new(size as u64, 0), size }
    }

    /// The session's exposures, with a column for each independent shock.
    fn exposures(&self) -> DMatrix<f64> {
        let size = self.size;
        let mut exposures = DMatrix::zeros(size, 1 + size.div_ceil(5) + size);
        for row in 0..size {
            exposures[(row, 0)] = 0.006 + 0.001 * (row % 7) as f64;
            exposures[(row, 1 + row / 5)] = 0.006;
            exposures[(row, 1 + size.div_ceil(5) + row)] = 0.007 + 0.003 * (row % 3) as f64;
        }
        let tripled = exposures.row(0) * 3.0;
        exposures.set_row(size - 1, &tripled);
        exposures[(size - 1, size.div_ceil(5) + size)] = 0.0005;
        exposures
    }

    fn truth(&self) -> DMatrix<f64> {
        gram(&self.exposures().transpose()) * (1.0 + NIGHT)
    }

    fn day(&mut self, volatility: f64) -> Day {
        let exposures = self.exposures() * volatility;
        let shocks = DMatrix::from_fn(exposures.ncols(), STEPS + 1, |_, _| self.random.normal());
        let moves = exposures * shocks;
        let overnight = moves.column(STEPS) * NIGHT.sqrt();
        let session = moves.columns(0, STEPS) / (STEPS as f64).sqrt();
        Day {
            symbols: (0..self.size).map(|symbol| format!("S{symbol}")).collect(),
            covariance: Factored::whole(gram(&session.transpose())),
            rows: (0..self.size).map(Some).collect(),
            close_to_close: (session.column_sum() + &overnight).as_slice().to_vec(),
            overnight: overnight.as_slice().to_vec(),
            timing: Timing::REGULAR,
        }
    }

    /// The forecast after some ordinary days.
    fn train(&mut self, forecaster: &mut Forecaster, days: usize) -> Forecast {
        let forecasts = (0..days).map(|_| forecaster.update(&self.day(1.0)).unwrap().unwrap());
        forecasts.reduce(|_, last| last).unwrap()
    }

    fn hedge(&self) -> DVector<f64> {
        let mut weights = DVector::zeros(self.size);
        (weights[0], weights[self.size - 1]) = (-3.0, 1.0);
        weights
    }

    /// A portfolio's forecast volatility over its true one.
    fn ratio(&self, forecast: &Forecast, weights: &DVector<f64>) -> f64 {
        contributions(&forecast.covariance, weights).0
            / weights.dot(&(self.truth() * weights)).sqrt()
    }
}

fn without(mut day: Day, symbol: usize) -> Day {
    day.rows[symbol] = None;
    (day.close_to_close[symbol], day.overnight[symbol]) = (f64::NAN, f64::NAN);
    day
}

#[test]
fn forecasts_find_the_close_to_close_covariance_and_keep_a_hedge_quiet() {
    // The second basket is too large for its state to be carried whole.
    for (size, days) in [(20, 300), (420, 60)] {
        let mut market = Market::new(size);
        let forecast = market.train(&mut Forecaster::default(), days);
        let least = minimum_variance_weights(&forecast.covariance).unwrap();
        assert_close(market.ratio(&forecast, &equal_weights(size)), 1.0, 0.12);
        assert_close(market.ratio(&forecast, &least), 1.0, 0.25);
        assert_close(market.ratio(&forecast, &market.hedge()), 1.0, 0.25);
        let errors = correlations(&forecast.covariance.dense()) - correlations(&market.truth());
        assert!(errors.norm() / (size as f64) < 0.06, "{}", errors.norm() / size as f64);
    }
}

#[test]
fn a_crash_is_followed_within_days() {
    let (mut market, mut forecaster) = (Market::new(10), Forecaster::default());
    market.train(&mut forecaster, 100);
    let mut crash = || forecaster.update(&market.day(4.0)).unwrap().unwrap();
    let [first, .., fifth] = [(); 5].map(|()| crash());
    assert!(market.ratio(&first, &equal_weights(10)) > 1.8);
    assert_close(market.ratio(&fifth, &equal_weights(10)), 4.0, 1.0);
}

#[test]
fn one_day_of_a_symbols_own_news_fades_and_a_lasting_rise_is_followed() {
    let rise_after = |wild_days: usize, calm_days: usize| {
        let (mut market, mut forecaster) = (Market::new(10), Forecaster::default());
        market.train(&mut forecaster, 100);
        let (mut control, mut rise) = (forecaster.clone(), f64::NAN);
        for number in 0..wild_days + calm_days {
            let mut day = market.day(1.0);
            let usual = control.update(&day).unwrap().unwrap().covariance.variances()[3];
            if number < wild_days {
                day.covariance.blocks[0].covariance[(3, 3)] *= 25.0;
                day.close_to_close[3] *= 5.0;
            }
            rise = (forecaster.update(&day).unwrap().unwrap().covariance.variances()[3] / usual)
                .sqrt();
        }
        rise
    };
    assert!(rise_after(1, 0) > 1.4);
    assert_close(rise_after(1, 10), 1.0, 0.1);
    assert!(rise_after(10, 0) > 3.0);
}

#[test]
fn the_stored_state_is_the_state() {
    for size in [2, 9, 401] {
        let (mut market, mut forecaster) = (Market::new(size), Forecaster::default());
        market.train(&mut forecaster, 3);
        let (symbols, numbers) = (forecaster.symbols().to_vec(), forecaster.to_numbers());
        assert!(Forecaster::from_numbers(symbols.clone(), &numbers) == Some(forecaster));
        assert!(Forecaster::from_numbers(symbols, &numbers[..numbers.len() - 1]).is_none());
    }
}

#[test]
fn a_halted_symbol_moves_with_the_others() {
    for size in [10, 410] {
        let (mut market, mut forecaster, last) =
            (Market::new(size), Forecaster::default(), size - 1);
        market.train(&mut forecaster, 30);
        let mut halt = |_| forecaster.update(&without(market.day(2.0), last)).unwrap().unwrap();
        let [.., Forecast { covariance, days, stale_days }] = [(); 10].map(&mut halt);
        assert_eq!((days[last], stale_days[last], stale_days[0]), (30, 10, 0));
        let matrix = covariance.dense();
        assert_close((matrix[(last, last)] / matrix[(0, 0)]).sqrt(), 3.0, 0.3);
        assert!(correlations(&matrix)[(0, last)] > 0.99);
    }
}

#[test]
fn a_new_listing_has_a_prior_and_then_its_own_correlations() {
    for size in [10, 410] {
        let (mut market, mut forecaster, last) =
            (Market::new(size), Forecaster::default(), size - 1);
        let mut wait = |_| forecaster.update(&without(market.day(1.0), last)).unwrap().unwrap();
        let [.., unseen] = [(); 30].map(&mut wait);
        assert_eq!((unseen.days[last], unseen.stale_days[last]), (0, 30));
        let matrix = unseen.covariance.dense();
        assert!(matrix[(last, last)] > matrix.diagonal().rows(0, last).mean());
        assert_close(correlations(&matrix)[(0, last)], 0.4, 0.2);
        let listed = market.train(&mut forecaster, 1);
        assert!(correlations(&listed.covariance.dense())[(0, last)] > 0.99);
    }
}

/// Drops, halts and thins symbols at random, and checks each forecast. Returns how many there were.
fn play_gaps(size: usize, days: usize) -> usize {
    let (mut market, mut random) = (Market::new(size), Random::new(1, 1));
    let mut forecaster = Forecaster::default();
    let mut forecasts = 0;
    for _ in 0..days {
        let mut day = market.day((2.0 * random.normal()).exp());
        let share = random.uniform();
        for symbol in 0..size {
            match random.below(4) {
                _ if random.uniform() > share => {}
                0 => day.close_to_close[symbol] = f64::NAN,
                1 => day.close_to_close[symbol] = 0.0,
                2 => day.rows[symbol] = None,
                _ => day = without(day, symbol),
            }
        }
        let mut kept: Vec<usize> = (0..size).collect();
        if random.below(10) == 0 {
            kept.retain(|_| random.uniform() < 0.6);
        }
        let day = Day {
            symbols: kept.iter().map(|&symbol| day.symbols[symbol].clone()).collect(),
            rows: kept.iter().map(|&symbol| day.rows[symbol]).collect(),
            close_to_close: kept.iter().map(|&symbol| day.close_to_close[symbol]).collect(),
            overnight: kept.iter().map(|&symbol| day.overnight[symbol]).collect(),
            ..day
        };
        if let Some(Forecast { covariance, .. }) = forecaster.update(&day).unwrap() {
            assert!(covariance.split().unwrap().1.min() > 0.0);
            assert!(correlations(&covariance.dense()).cholesky().is_some());
            forecasts += 1;
        }
    }
    forecasts
}

#[test]
fn any_gaps_leave_a_positive_definite_matrix() {
    assert!(play_gaps(8, 1500) > 1400);
    // This basket's matrices go from factor form to whole and back.
    assert_eq!(play_gaps(410, 50), 50);
}

#[test]
fn half_days_and_holidays_change_only_their_own_forecast() {
    let (mut market, mut forecaster) = (Market::new(6), Forecaster::default());
    market.train(&mut forecaster, 30);
    let mut day = market.day(1.0);
    day.close_to_close.fill(f64::NAN);
    let mut variance = |timing: Timing, scale: f64| {
        day.timing = timing;
        day.covariance = day.covariance.clone().weighted(scale);
        forecaster.clone().update(&day).unwrap().unwrap().covariance.variances()[0]
    };
    let regular = variance(Timing::REGULAR, 1.0);
    let eve = variance(Timing { next_length: 0.5, ..Timing::REGULAR }, 1.0);
    assert_close(eve / regular, 0.7375, 1e-9);
    assert_close(variance(Timing { nights: 5, ..Timing::REGULAR }, 1.0) / regular, 1.33, 1e-9);
    assert_close(variance(Timing { length: 0.5, ..Timing::REGULAR }, 0.625) / regular, 1.0, 1e-6);
}

#[test]
fn factor_form_keeps_variances_and_hedges() {
    let market = Market::new(60);
    let (truth, hedge) = (market.truth(), market.hedge());
    let factors = Factored::approximating(&truth).unwrap();
    let dense = factors.dense();
    assert_close((factors.variances() - truth.diagonal()).amax(), 0.0, 1e-10);
    assert_close((factors.times(&hedge) - &dense * &hedge).amax(), 0.0, 1e-15);
    assert_close(hedge.dot(&(&dense * &hedge)) / hedge.dot(&(&truth * &hedge)), 1.0, 1e-3);
    let (volatility, parts) = contributions(&factors, &equal_weights(60));
    assert_close(parts.sum(), volatility, 1e-15);
    assert_close(volatility, dense.mean().sqrt(), 1e-15);

    let copies = rescaled(&DMatrix::repeat(3, 3, 1e-4), &DVector::from_vec(vec![1.0, -1.0, 2.0]));
    assert!(minimum_variance_weights(&Factored::approximating(&copies).unwrap()).is_some());
}

#[test]
fn arrays_give_forecasts_that_ignore_the_future() {
    let mut market = Market::new(4);
    let days: Vec<Day> = (0..200).map(|_| market.day(1.0)).collect();
    let mut matrices: Vec<f64> =
        days.iter().flat_map(|day| &day.covariance.blocks[0].covariance).copied().collect();
    let mut returns: Vec<f64> = days.iter().flat_map(|day| &day.close_to_close).copied().collect();
    let with_returns = forecast(4, &matrices, Some(&returns)).unwrap();
    let without_returns = forecast(4, &matrices, None).unwrap();
    let level = |all: &[f64]| all[1600..].iter().sum::<f64>() / 100.0 / market.truth().sum();
    assert_close(level(&with_returns), 1.0, 0.2);
    assert_close(level(&without_returns), 1.0 / (1.0 + NIGHT), 0.03);

    matrices[1600..].iter_mut().chain(&mut returns[400..]).for_each(|value| *value *= 3.0);
    let changed = forecast(4, &matrices, Some(&returns)).unwrap();
    assert_eq!(changed[..1600], with_returns[..1600]);
    assert_ne!(changed[1600], with_returns[1600]);

    let message = |matrix: &[f64]| forecast(2, matrix, None).unwrap_err().to_string();
    assert!(message(&[1.0, 2.0, 2.0, 1.0]).contains("day 0, from 0: the matrix is not positive"));
    assert!(message(&[1.0, 0.5, 0.0, 1.0]).contains("not symmetric"));
    assert!(message(&[1.0, 0.5, 0.0]).contains("not matrices of 2 symbols"));
    assert_close(forecast(1, &[f64::NAN, 4.0], None).unwrap()[1], 4.0, 1e-6);
}

/// The expected values are SciPy's.
#[test]
fn tails_and_backtests_match_scipy() {
    let tail = Tail::at(0.99);
    assert_close(tail.value_at_risk, 2.56597801, 1e-6);
    assert_close(tail.expected_shortfall, 3.29254506, 1e-6);
    let returns: Vec<f64> = (0..250)
        .map(|day| if [9, 10, 11, 90, 91, 200].contains(&day) { -0.03 } else { 0.01 })
        .collect();
    let scores = Backtest::of(&returns, &[0.01; 250], 0.99);
    assert_eq!(scores.breaches, 6);
    assert_close(scores.bias_statistic, 1.192_f64.sqrt(), 1e-12);
    assert_close(scores.qlike, 1e-4_f64.ln() + 1.192, 1e-12);
    assert_close(scores.kupiec, 0.0593536190, 1e-8);
    assert_close(scores.christoffersen, 0.000066241187, 1e-10);
}
