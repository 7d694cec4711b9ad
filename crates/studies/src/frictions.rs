//! Every estimator of a day's covariance, on markets that break its assumptions.

use leadlag_core::grid::{Grid, SECOND};
use leadlag_core::models::Model;
use leadlag_core::models::local_level::LocalLevel;
use leadlag_core::models::mla::Mla;
use leadlag_core::models::model_free::de_jong_nijman::DeJongNijman;
use leadlag_core::models::model_free::hayashi_yoshida::HayashiYoshida;
use leadlag_core::models::model_free::previous_tick::PreviousTick;
use leadlag_core::models::realized::horizon::Horizon;
use leadlag_core::models::risk::Risk;
use leadlag_core::simulate::Scenario;
use leadlag_core::simulate::frictions::Frictions;
use leadlag_numerics::linear::{correlations, mean_correlation};
use nalgebra::DMatrix;

use super::DAY;
use super::measure::Statistic::RootMean;
use super::measure::{Case, Replication};

const REALIZED_MINUTES: [i64; 6] = [1, 2, 3, 5, 10, 15];

/// Fits a set of estimators to a day, and measures their errors against the true covariance.
pub type Comparison = fn(&mut Replication, &Grid, &DMatrix<f64>);

pub fn cases() -> Vec<Case> {
    markets(every_estimator).into_iter().chain(super::leaders::cases()).collect()
}

pub fn markets(compare: Comparison) -> Vec<Case> {
    let plain = Frictions::default;
    let slow = |seconds: f64| Frictions { slow_seconds: [seconds; 2], ..plain() };
    let frictions = [
        ("slow news, 20 s", Frictions { error_seconds: 20.0, ..slow(20.0) }),
        ("slow news, 60 s", slow(60.0)),
        ("slow news, 120 s", slow(120.0)),
        ("slow news, 20 to 120 s by stock", Frictions { slow_seconds: [20.0, 120.0], ..plain() }),
        ("half of the news slow, 120 s", Frictions { slow_share: 0.5, ..slow(120.0) }),
        ("no lasting errors", Frictions { error_shock: 0.0, ..plain() }),
        ("lasting errors alone", Frictions { slow_share: 0.0, ..plain() }),
        ("busy open and close", Frictions { u_shaped: true, ..plain() }),
        ("thin trading", Frictions { missing: [0.97, 0.995], noise: 8.0, ..plain() }),
    ];
    let misspecified = frictions.into_iter().map(|(name, market)| {
        Case::new(name, move |replication, random| {
            let (grid, truth) = market.day(DAY, random);
            compare(replication, &grid, &truth);
        })
    });
    let ten = Scenario { missing: Some(0.7.into()), ..Scenario::of_size(10) }
        .with_lead_lag(&DMatrix::from_diagonal_element(10, 10, 0.3));
    let scenarios = [
        ("the MLA is true, five banks", Scenario::default()),
        ("the MLA is true, ten stocks", ten),
    ];
    let well_specified = scenarios.into_iter().map(|(name, scenario)| {
        Case::new(name, move |replication, random| {
            if let Some(day) = scenario.day(DAY, random) {
                compare(replication, &day.grid, &day.covariance);
            }
        })
    });
    misspecified.chain(well_specified).collect()
}

pub fn risk_and_realized(replication: &mut Replication, grid: &Grid, truth: &DMatrix<f64>) {
    measure_errors(replication, "risk", &Risk::default(), grid, truth);
    for minutes in REALIZED_MINUTES {
        if let Some(horizon) = Horizon::of(grid, 60 * minutes * SECOND) {
            note_errors(
                replication,
                &format!("realized, {minutes}m"),
                &horizon.covariance(grid),
                truth,
            );
        }
    }
}

fn every_estimator(replication: &mut Replication, grid: &Grid, truth: &DMatrix<f64>) {
    risk_and_realized(replication, grid, truth);
    measure_errors(replication, "mla", &Mla::default(), grid, truth);
    measure_errors(replication, "local_level", &LocalLevel::default(), grid, truth);
    measure_errors(replication, "de_jong_nijman", &DeJongNijman::default(), grid, truth);
    measure_errors(
        replication,
        "hayashi_yoshida",
        &HayashiYoshida::default(),
        &grid.with_cells_as_ticks(),
        truth,
    );
    measure_errors(replication, "previous_tick", &PreviousTick::default(), grid, truth);
}

pub fn measure_errors(
    replication: &mut Replication,
    name: &str,
    model: &dyn Model,
    grid: &Grid,
    truth: &DMatrix<f64>,
) {
    if let Some((_, covariance)) = replication.fit(name, model, grid).and_then(|fit| fit.covariance)
    {
        note_errors(replication, name, &covariance, truth);
    }
}

fn note_errors(
    replication: &mut Replication,
    name: &str,
    covariance: &DMatrix<f64>,
    truth: &DMatrix<f64>,
) {
    let pairs = (truth.len() - truth.nrows()) as f64;
    let squared_error = (correlations(covariance) - correlations(truth)).norm_squared() / pairs;
    let variance_ratio = covariance.diagonal().component_div(&truth.diagonal()).mean();
    replication
        .note(name, "mean correlation", mean_correlation(covariance))
        .truth(mean_correlation(truth));
    replication.note(name, "rmse of correlations", squared_error).statistic(RootMean);
    replication.note(name, "variance over the truth", variance_ratio).truth(1.0);
}
