//! Each estimator against the truth of a simulated day.

use leadlag_numerics::Random;
use leadlag_numerics::linear::correlations;
use leadlag_numerics::statistics::mean;
use leadlag_testing::{assert_close, square};
use nalgebra::DMatrix;

use super::scenario::{Pattern, Scenario};
use crate::grid::{Grid, Series};
use crate::models::dynamic::dcc::Dcc;
use crate::models::dynamic::ewma::Ewma;
use crate::models::dynamic::score::{Correlation, Dynamics};
use crate::models::dynamic::score_driven::ScoreDriven;
use crate::models::dynamic::t_gas::TGas;
use crate::models::estimates::{FitError, elements};
use crate::models::local_level::LocalLevel;
use crate::models::mla::{Mla, Scale, Structure};
use crate::models::model::MaxLag;
use crate::models::model_free::de_jong_nijman::{DeJongNijman, Spread};
use crate::models::model_free::hayashi_yoshida::HayashiYoshida;
use crate::models::model_free::previous_tick::PreviousTick;
use crate::models::price_discovery::{CrossEffects, PriceDiscovery};
use crate::models::state_space::{
    Method, Noise, Procedure, Restriction, StandardErrors, Start, level_parameters,
};
use crate::models::{Estimates, Model, Request, Status};

fn fit(model: &dyn Model, grid: &Grid) -> Estimates {
    model.fit(grid, Request { seed: 1, prices: true, ..Request::default() }).unwrap()
}

fn pair(missing: f64) -> Scenario {
    Scenario { missing: Some(missing.into()), correlation: 0.4, ..Scenario::of_size(2) }
}

fn leading_pair(missing: f64) -> Scenario {
    pair(missing).with_lead_lag(&square(&[0.1, 0.5, 0.3, 0.1]))
}

fn grid(scenario: &Scenario, cells: usize) -> Grid {
    scenario.day(cells, &mut Random::new(1, 0)).unwrap().grid
}

#[test]
fn mla_recovers_every_parameter_within_its_standard_errors() {
    let scenario = leading_pair(0.3);
    let day = scenario.day(60_000, &mut Random::new(1, 0)).unwrap();
    let estimates =
        fit(&Mla { standard_errors: StandardErrors::Hessian, ..Mla::default() }, &day.grid);
    assert_eq!(estimates.status, Status::Converged);
    let noise = DMatrix::from_diagonal(&scenario.noise_variance());
    for (name, truth) in [
        ("lead_lag", scenario.lead_lag()),
        ("efficient_covariance", day.covariance / 60_000.0),
        ("noise_variance", noise),
    ] {
        for parameter in estimates.parameters.iter().filter(|parameter| parameter.name == name) {
            assert_close(
                parameter.estimate,
                truth[(parameter.row.unwrap(), parameter.column.unwrap())],
                4.0 * parameter.std_error,
            );
            assert!(parameter.std_error < 0.25 * truth.amax(), "{parameter:?}");
        }
    }
    assert!(estimates.matrix("net_lead", 2)[(0, 1)] > 0.0, "the second symbol leads");
    for diagnostic in
        estimates.diagnostics.iter().filter(|diagnostic| diagnostic.name.starts_with("error"))
    {
        assert_close(
            diagnostic.value,
            if diagnostic.name == "error_variance" { 1.0 } else { 3.0 },
            0.1,
        );
    }
}

#[test]
fn em_reaches_the_same_maximum_with_a_tight_tolerance() {
    let grid = grid(&leading_pair(0.0), 1500);
    let tolerance = Some(1e-12);
    let max_passes = Some(100_000);
    for (structure, shrinkage) in
        [(Structure::Full, None), (Structure::Full, Some(0.1)), (Structure::Diagonal, Some(0.2))]
    {
        let by_gradient = fit(&Mla { structure, shrinkage, ..Mla::default() }, &grid);
        let by_em = fit(
            &Mla {
                method: Method::Em,
                tolerance,
                max_passes,
                structure,
                shrinkage,
                ..Mla::default()
            },
            &grid,
        );
        assert_close(by_em.log_likelihood.unwrap(), by_gradient.log_likelihood.unwrap(), 0.02);
    }
    let by_em = fit(
        &LocalLevel { method: Method::Em, tolerance, max_passes, ..LocalLevel::default() },
        &grid,
    );
    assert_close(
        by_em.log_likelihood.unwrap(),
        fit(&LocalLevel::default(), &grid).log_likelihood.unwrap(),
        0.02,
    );
}

#[test]
fn without_noise_every_method_holds_it_at_zero() {
    let exact = Scenario { signal_to_noise: Some(f64::INFINITY.into()), ..leading_pair(0.3) };
    let grid = grid(&exact, 5000);
    let noiseless = Mla { noise: Noise::None, ..Mla::default() };
    let by_gradient =
        fit(&Mla { standard_errors: StandardErrors::Hessian, ..noiseless.clone() }, &grid);
    assert_eq!(by_gradient.parameter_count, Some(7));
    for row in by_gradient.parameters.iter().filter(|row| row.name == "lead_lag") {
        let truth = exact.lead_lag()[(row.row.unwrap(), row.column.unwrap())];
        assert_close(row.estimate, truth, 3.0 * row.std_error);
        assert!(row.std_error < 0.03, "{row:?}");
    }
    for start in [Start::Diagonal, Start::LocalLevel] {
        let by_em = fit(
            &Mla { method: Method::Em, start, tolerance: Some(1e-10), ..noiseless.clone() },
            &grid,
        );
        assert_close(by_em.log_likelihood.unwrap(), by_gradient.log_likelihood.unwrap(), 0.02);
        for estimates in [&by_em, &by_gradient] {
            assert_eq!(estimates.matrix("noise_variance", 2).diagonal().amax(), 0.0);
        }
    }
}

#[test]
fn without_noise_to_mimic_f_the_profile_gives_the_hessians_intervals() {
    let scenario = Scenario { signal_to_noise: Some(f64::INFINITY.into()), ..leading_pair(0.3) };
    let standard_errors = StandardErrors::Hessian;
    let model = Mla { standard_errors, intervals: true, noise: Noise::None, ..Mla::default() };
    let estimates = fit(&model, &grid(&scenario, 5000));
    for row in &estimates.parameters {
        let reach = |end: &str| {
            let ends = estimates.matrix(&format!("{}_{end}", row.name), 2);
            (ends[(row.row.unwrap(), row.column.unwrap())] - row.estimate) / row.std_error
        };
        if row.name == "lead_lag" {
            assert_close(reach("low"), -1.96, 0.15);
            assert_close(reach("high"), 1.96, 0.15);
        } else if row.name == "efficient_covariance" {
            // A variance's likelihood falls more slowly upwards.
            assert!(reach("high") > -reach("low"));
            assert_close(reach("high") - reach("low"), 2.0 * 1.96, 0.15);
        }
        assert!(!row.name.contains("gap"));
    }
}

#[test]
fn zero_is_in_the_gap_between_two_maxima_if_a_fit_without_that_lag_is_far_below_them() {
    let scenario = Scenario { signal_to_noise: Some(2.0.into()), ..pair(0.3) }
        .with_lead_lag(&square(&[0.4, 0.0, 0.0, 0.3]));
    let starts = Some(16);
    let mut seen = [0; 2];
    for day in 0..6 {
        let grid = scenario.day(10_000, &mut Random::new(1, day)).unwrap().grid;
        let estimates = fit(&Mla { intervals: true, starts, ..Mla::default() }, &grid);
        for own in [(0, 0), (1, 1)] {
            let without = Procedure { starts, ..Procedure::default() }.estimate(
                &grid,
                &Restriction::new(2, |row, column| (row, column) != own),
                &|system| Some(level_parameters(&grid, system)),
                Request::default(),
            );
            let fall = estimates.log_likelihood.unwrap() - without.unwrap().log_likelihood.unwrap();
            let [low, gap_low, gap_high, high] = ["low", "gap_low", "gap_high", "high"]
                .map(|end| estimates.matrix(&format!("lead_lag_{end}"), 2)[own]);
            let is_in_gap = gap_low < 0.0 && 0.0 < gap_high;
            let is_allowed = low < 0.0 && 0.0 < high && !is_in_gap;
            // The limit is 1.92 or 2.51 log-likelihood units.
            assert!(if is_allowed { fall < 2.6 } else { fall > 1.85 }, "{day} {own:?} {fall}");
            seen[0] += usize::from(is_in_gap);
            seen[1] += usize::from(is_allowed);
        }
    }
    assert!(seen[0] > 0 && seen[1] > 0, "{seen:?}");
}

#[test]
fn on_the_efficient_scale_a_correlogram_adds_up_to_the_correlation_and_the_net_lead() {
    let model = Mla { scale: Scale::Efficient, max_lag: MaxLag::new(200), ..Mla::default() };
    let estimates = fit(&model, &grid(&leading_pair(0.3), 4000));
    let ahead = |leader, follower| {
        (1..=200).map(|lag| estimates.correlation(leader, follower, lag)).sum::<f64>()
    };
    let correlations = correlations(&estimates.matrix("efficient_covariance", 2));
    for (row, column) in elements(2) {
        let total = estimates.correlation(column, row, 0) + ahead(row, column) + ahead(column, row);
        assert_close(total, correlations[(row, column)], 1e-9);
    }
    assert_close(ahead(0, 1) - ahead(1, 0), estimates.matrix("net_lead", 2)[(1, 0)], 1e-9);
}

#[test]
fn a_fit_converges_on_a_boundary_but_not_in_three_passes() {
    let exact = grid(
        &Scenario { signal_to_noise: Some(f64::INFINITY.into()), ..Scenario::of_size(6) },
        8000,
    );
    let estimates = fit(&LocalLevel::default(), &exact);
    assert_eq!(estimates.status, Status::Converged);
    assert!(
        estimates.matrix("signal_to_noise", 6).diagonal().iter().any(|ratio| ratio.is_nan()),
        "some H is zero"
    );
    let cut_short = fit(&Mla { max_passes: Some(3), ..Mla::default() }, &exact);
    assert_eq!(cut_short.status, Status::NotConverged);
    assert!(cut_short.notes[0].contains("max_passes"));
}

#[test]
fn bootstrap_and_hessian_errors_agree_where_the_data_are_rich() {
    let grid = grid(&pair(0.3), 4000);
    let errors = |standard_errors| {
        fit(&LocalLevel { standard_errors, ..LocalLevel::default() }, &grid).parameters
    };
    for (hessian, bootstrap) in
        errors(StandardErrors::Hessian).iter().zip(errors(StandardErrors::Bootstrap))
    {
        assert_close(bootstrap.std_error / hessian.std_error, 1.0, 0.2);
    }
}

#[test]
fn away_from_the_maximum_there_are_no_hessian_errors() {
    let model = Mla {
        method: Method::Em,
        tolerance: Some(1.0),
        standard_errors: StandardErrors::Hessian,
        ..Mla::default()
    };
    let estimates = fit(&model, &grid(&Scenario::default(), 8000));
    assert!(estimates.notes.iter().any(|note| note.contains("not positive definite")));
    assert!(estimates.parameters.iter().all(|parameter| parameter.std_error.is_nan()));
}

#[test]
fn the_smoothed_efficient_price_beats_the_last_trade() {
    let day = leading_pair(0.8).day(23_400, &mut Random::new(1, 0)).unwrap();
    for path in
        fit(&Mla::default(), &day.grid).prices.iter().filter(|path| path.kind == "efficient")
    {
        let errors = |price: &dyn Fn(usize) -> f64| {
            (100..23_400)
                .map(|cell| price(cell) - day.efficient[(path.symbol, cell)])
                .collect::<Vec<_>>()
        };
        let mse = |price: &dyn Fn(usize) -> f64| {
            mean(&errors(price).iter().map(|error| error * error).collect::<Vec<_>>())
        };
        let last = day.grid.series[path.symbol].previous_tick(23_400);
        let [smoothed, filtered] =
            [&path.smoothed, &path.filtered].map(|prices| mse(&|cell| prices[cell].ln()));
        assert!(smoothed < 0.7 * filtered && filtered < mse(&|cell| last[cell]));
        assert_close(
            smoothed
                / mean(
                    &path.std_error[100..].iter().map(|error| error * error).collect::<Vec<_>>(),
                ),
            1.0,
            0.2,
        );
    }
}

#[test]
fn price_discovery_with_one_venue_each_is_the_mla() {
    let grid = grid(&leading_pair(0.5), 8000);
    // Their starting values differ, so each search has to go all the way to the maximum.
    let tolerance = Some(1e-10);
    let all_free =
        PriceDiscovery { cross_effects: CrossEffects::All, tolerance, ..PriceDiscovery::default() };
    assert_close(
        fit(&all_free, &grid).log_likelihood.unwrap(),
        fit(&Mla { tolerance, ..Mla::default() }, &grid).log_likelihood.unwrap(),
        1e-9,
    );
}

#[test]
fn the_score_filter_tracks_better_than_its_rivals_with_most_prices_missing() {
    for pattern in [Pattern::Sine, Pattern::Step, Pattern::Ramp] {
        let error = |model: &dyn Model, seconds: usize| {
            let one_day = |seed| {
                let day = Scenario { pattern, ..pair(0.8) }
                    .day(23_400, &mut Random::new(seed, 0))
                    .unwrap();
                let path = fit(model, &day.grid.coarsened(seconds))
                    .intraday
                    .into_iter()
                    .filter(|spot| spot.quantity == "correlation");
                mean(
                    &path
                        .map(|spot| {
                            (spot.value - correlations(&day.path[spot.cell * seconds])[1]).powi(2)
                        })
                        .collect::<Vec<_>>(),
                )
            };
            mean(&[1, 2, 3, 4].map(one_day))
        };
        // Each rival gets the step that suits it best.
        let best = |model: &dyn Model| {
            [5, 20, 60].map(|seconds| error(model, seconds)).into_iter().fold(f64::MAX, f64::min)
        };
        let ours = error(&ScoreDriven::default(), 1);
        let dcc = best(&Dcc::default());
        let ewma = best(&Ewma::default());
        assert!(ours < dcc && ours < ewma, "{pattern:?}: {ours} against {dcc} and {ewma}");
    }
}

#[test]
fn irregular_days_give_finite_positive_definite_paths() {
    type Damage = fn(usize, u32, f64) -> Option<f64>;
    let damages: [(&str, Damage); 5] = [
        ("halt", |_, cell, price| (!(4000..7600).contains(&cell)).then_some(price)),
        ("one symbol halts", |series, cell, price| {
            (series > 0 || !(4000..7600).contains(&cell)).then_some(price)
        }),
        ("late open", |series, cell, price| (series > 0 || cell > 3600).then_some(price)),
        ("flat for two hours", |series, cell, price| {
            Some(if series == 0 && (2000..9200).contains(&cell) { 0.0 } else { price })
        }),
        ("jump", |series, cell, price| Some(price + 0.05 * f64::from(series == 0 && cell > 6000))),
    ];
    // A half day.
    let whole = grid(&Scenario { missing: Some(0.7.into()), ..Scenario::of_size(3) }, 12_600);
    let equicorrelated = ScoreDriven {
        correlation: Correlation::Equicorrelation,
        dynamics: Dynamics::MeanReverting,
        ..ScoreDriven::default()
    };
    let models: [&dyn Model; 5] = [
        &ScoreDriven::default(),
        &equicorrelated,
        &TGas::default(),
        &Dcc::default(),
        &Ewma::default(),
    ];
    for (name, damage) in damages {
        let damaged = |(index, series): (usize, &Series)| {
            Series::new(
                &series.name,
                series
                    .observed()
                    .filter_map(|(cell, price)| Some((cell, damage(index, cell, price)?))),
            )
        };
        for model in models {
            let path =
                fit(model, &whole.with(whole.series.iter().enumerate().map(damaged).collect()))
                    .intraday;
            assert_eq!(path.iter().filter(|spot| spot.quantity == "eigenvalue_3").count(), 210);
            assert!(
                path.iter().all(|spot| spot.value.is_finite()
                    && (spot.value > 0.0 || spot.quantity == "correlation")),
                "{name}"
            );
        }
    }
}

#[test]
fn with_complete_data_the_regression_gives_the_sample_covariances() {
    let grid = grid(&leading_pair(0.0), 500);
    let returns: Vec<_> =
        grid.series.iter().map(|series| series.previous_tick_returns(500)).collect();
    let sum = |leader: usize, follower: usize, lag: usize| {
        (lag + 1..500)
            .map(|cell| returns[follower][cell] * returns[leader][cell - lag])
            .sum::<f64>()
    };
    let [regression, realized] =
        [fit(&DeJongNijman::default(), &grid), fit(&PreviousTick::default(), &grid)];
    for ((leader, follower), lag) in
        elements(2).flat_map(|pair| (0..=10).map(move |lag| (pair, lag)))
    {
        let correlation = sum(leader, follower, lag)
            / (sum(leader, leader, 0) * sum(follower, follower, 0)).sqrt();
        assert_close(realized.correlation(leader, follower, lag), correlation, 1e-12);
        assert_close(
            regression.correlation(leader, follower, lag),
            correlation * 499.0 / (499 - lag) as f64,
            1e-12,
        );
    }
    assert_close(regression.matrix("return_covariance", 2)[1] * 499.0 / sum(0, 1, 0), 1.0, 1e-12);
}

#[test]
fn both_spreads_are_recovered() {
    let mut random = Random::new(2, 0);
    let spread = 3e-4;
    let mut grid =
        grid(&Scenario { signal_to_noise: Some(f64::INFINITY.into()), ..pair(0.5) }, 23_400);
    for series in &mut grid.series {
        series.sides = series.cells.iter().map(|_| 1f64.copysign(random.normal())).collect();
        series
            .log_prices
            .iter_mut()
            .zip(&series.sides)
            .for_each(|(price, side)| *price += 0.5 * spread * side);
    }
    for kind in [Spread::Roll, Spread::Side] {
        let estimates = fit(
            &DeJongNijman { spread: kind, max_lag: MaxLag::new(2), ..DeJongNijman::default() },
            &grid,
        );
        let found: Vec<_> =
            estimates.parameters.iter().filter(|parameter| parameter.name == "spread").collect();
        assert_eq!(found.len(), 2);
        for parameter in found {
            assert_close(parameter.estimate, spread, 4.0 * parameter.std_error);
            assert!(parameter.std_error < 0.05 * spread);
        }
    }
}

#[test]
fn model_free_estimators_say_what_they_cannot_tell() {
    let whole = grid(&pair(0.0), 2000);
    let thinned = |keep: fn(usize, u32) -> bool| {
        let thin = |(index, series): (usize, &Series)| {
            Series::new(&series.name, series.observed().filter(|price| keep(index, price.0)))
        };
        whole.with(whole.series.iter().enumerate().map(thin).collect()).with_cells_as_ticks()
    };
    let regular = fit(&DeJongNijman::default(), &thinned(|_, cell| cell % 2 == 0));
    assert_eq!(regular.status, Status::Skipped);
    assert!(
        regular.notes[0].contains("not identified")
            && regular.correlogram.iter().all(|row| row.correlation.is_nan())
    );

    let models: [&dyn Model; 3] =
        [&DeJongNijman::default(), &HayashiYoshida::default(), &PreviousTick::default()];
    for model in models {
        let apart =
            model.fit(&thinned(|series, cell| (series == 0) == (cell < 1000)), Request::default());
        assert!(
            matches!(apart, Err(FitError::Skipped(reason)) if reason == "S01 and S02 never overlap")
        );
    }

    // A price that only bounces has an autocovariance of −1 times its variance.
    let bouncing = whole.with(vec![
        whole.series[0].clone(),
        Series::new("B", (0..2000).map(|cell| (cell, f64::from(cell % 2) * 1e-4))),
    ]);
    let estimates =
        fit(&DeJongNijman { max_lag: MaxLag::new(1), ..DeJongNijman::default() }, &bouncing);
    let notes = estimates.notes.join("; ");
    assert!(notes.contains("the variance of B is not positive"), "{notes}");
    let covariance = estimates.covariance.unwrap().1;
    assert!(covariance[0] > 0.0 && covariance.iter().skip(1).all(|element| element.is_nan()));
}

#[test]
fn de_jong_nijmans_matrix_holds_when_trades_follow_the_moves() {
    let scenario = Scenario { signal_to_noise: Some(f64::INFINITY.into()), ..pair(0.0) };
    let day = scenario.day(200_000, &mut Random::new(1, 0)).unwrap();
    // A stock trades once it has moved far enough, so a long gap has no larger a return.
    let far = 2.0 * scenario.deviations()[0];
    let on_moves = |series: &Series| {
        let mut last = 0.0;
        let has_moved = |&(_, price): &(u32, f64)| {
            let moved = (price - last).abs() > far;
            last = if moved { price } else { last };
            moved
        };
        Series::new(&series.name, series.observed().filter(has_moved))
    };
    let grid = day.grid.with(day.grid.series.iter().map(on_moves).collect());
    let found = fit(&DeJongNijman::default(), &grid).covariance.unwrap().1;
    assert_close(found.component_div(&day.covariance).add_scalar(-1.0).amax(), 0.0, 0.1);
}

#[test]
fn swapping_two_symbols_mirrors_every_result() {
    let scenario = Scenario { delay: [0.0, 3.0].into(), ..pair(0.6) };
    let one = grid(&scenario, 23_400).with_cells_as_ticks();
    let other = one.with(one.series.iter().rev().cloned().collect());
    let models: [&dyn Model; 3] =
        [&DeJongNijman::default(), &HayashiYoshida::default(), &PreviousTick::default()];
    for model in models {
        let one = fit(model, &one);
        let other = fit(model, &other);
        for row in &one.correlogram {
            assert_close(
                other.correlation(1 - row.leader, 1 - row.follower, row.lag),
                row.correlation,
                1e-9,
            );
        }
        for parameter in &one.parameters {
            assert_close(
                other.matrix(parameter.name, 2)
                    [(1 - parameter.row.unwrap(), 1 - parameter.column.unwrap())],
                parameter.estimate,
                1e-9 * parameter.estimate.abs(),
            );
        }
        one.tests
            .iter()
            .zip(other.tests.iter().rev())
            .for_each(|(a, b)| assert_close(a.statistic, b.statistic, 1e-7 * a.statistic));
    }
    assert_eq!(fit(&HayashiYoshida::default(), &one).matrix("lead_seconds", 2)[(1, 0)], 3.0);
}
