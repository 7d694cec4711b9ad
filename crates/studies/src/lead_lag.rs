//! Studies of the estimators of leads and lags.

use std::sync::Arc;

use leadlag_core::models::estimates::elements;
use leadlag_core::models::information_share::InformationShare;
use leadlag_core::models::local_level::LocalLevel;
use leadlag_core::models::mla::Mla;
use leadlag_core::models::model::MaxLag;
use leadlag_core::models::model_free::de_jong_nijman::{DeJongNijman, Errors};
use leadlag_core::models::model_free::hayashi_yoshida::HayashiYoshida;
use leadlag_core::models::model_free::previous_tick::PreviousTick;
use leadlag_core::models::price_discovery::PriceDiscovery;
use leadlag_core::models::{Estimates, Method, Model, Noise, Scale, Start, mean_model};
use leadlag_core::simulate::scenario::{Process, Scenario};
use leadlag_numerics::linear::{deviations, equicorrelation, lyapunov};
use nalgebra::{DMatrix, DVector};

use super::DAY;
use super::measure::Statistic::{OfMeans, Rejections, RootMean, StandardDeviation};
use super::measure::{Case, Replication};
use super::published;

/// The smallest error that matters in a correlation or a speed of adjustment.
const RESOLUTION: f64 = 0.02;

/// Two symbols with the F of the paper's (35).
pub fn paper_pair() -> Scenario {
    Scenario { correlation: 0.4, ..Scenario::of_size(2) }.with_lead_lag(&DMatrix::from_row_slice(
        2,
        2,
        &[0.1, 0.5, 0.3, 0.1],
    ))
}

/// The pair's cross-correlation. The first symbol leads at a positive lag, the second at a negative one.
fn cross_correlation(estimates: &Estimates, lag: i32) -> f64 {
    estimates.correlation(usize::from(lag < 0), usize::from(lag >= 0), lag.unsigned_abs() as usize)
}

pub fn asynchrony() -> Vec<Case> {
    let case = |shift: i32| {
        let missing = Some([0.3, 0.5].into());
        let delay = [0.0, f64::from(shift)].into();
        let scenario = Scenario {
            correlation: 0.4,
            signal_to_noise: Some(f64::INFINITY.into()),
            missing,
            delay,
            ..Scenario::of_size(2)
        };
        Case::new(format!("shift {shift}"), move |replication, random| {
            let Some(day) = scenario.day(10_000, random) else { return };
            let by_em = options!(Mla { method: Method::Em, start: Start::LocalLevel });
            let models: [(_, &dyn Model); 4] = [
                // These prices have no noise.
                ("mla", &options!(Mla { noise: Noise::None })),
                ("ml with noise", &Mla::default()),
                ("em with noise", &by_em),
                ("hayashi_yoshida", &options!(HayashiYoshida { max_lag: MaxLag::new(3) })),
            ];
            for (name, model) in models {
                let Some(estimates) = replication.fit(name, model, &day.grid.with_cells_as_ticks())
                else {
                    continue;
                };
                for lag in -2..=2 {
                    let note = replication
                        .note(
                            name,
                            format!("correlation at lag {lag}"),
                            cross_correlation(&estimates, lag),
                        )
                        .truth(if lag == shift { 0.4 } else { 0.0 });
                    if name == "mla" {
                        note.judged(RESOLUTION);
                    }
                }
            }
        })
    };
    vec![case(0), case(1)]
}

pub fn stochastic_volatility() -> Vec<Case> {
    let case = |(index, published): (usize, [[f64; 2]; 7])| {
        let missing = [0.0, 0.5][index / 3];
        let ratio = [0.5, 1.0, 2.0][index % 3];
        let scenario = Scenario {
            process: Process::StochasticVolatility,
            volatility: [0.01f64.sqrt(), 0.02f64.sqrt()].into(),
            reversion: [10.0, 7.0].into(),
            volatility_of_variance: 0.1.into(),
            leverage: [0.05, 0.1].into(),
            signal_to_noise: Some(ratio.into()),
            missing: Some(missing.into()),
            ..paper_pair()
        };
        Case::new(
            format!("missing {missing}, signal-to-noise {ratio}"),
            move |replication, random| {
                let Some(day) = scenario.day(DAY, random) else { return };
                let models: [(_, &dyn Model); 3] = [
                    ("mla", &Mla::default()),
                    ("local_level", &LocalLevel::default()),
                    ("hayashi_yoshida", &options!(HayashiYoshida { max_lag: MaxLag::new(0) })),
                ];
                for (name, model) in models {
                    let Some(estimates) =
                        replication.fit(name, model, &day.grid.with_cells_as_ticks())
                    else {
                        continue;
                    };
                    let lead_lag = estimates.matrix("lead_lag", 2) - scenario.lead_lag();
                    let covariance = estimates
                        .covariance
                        .map_or(lead_lag.map(|_| f64::NAN), |found| found.1 - &day.covariance);
                    let of_lead_lag =
                        elements(2).map(|at| (format!("F{}{}", at.0 + 1, at.1 + 1), lead_lag[at]));
                    let of_covariance = [(0, 0), (0, 1), (1, 1)]
                        .map(|at| (format!("Sigma{}{}", at.0 + 1, at.1 + 1), covariance[at]));
                    for ((label, error), [bias, spread]) in of_lead_lag
                        .chain(of_covariance)
                        .zip(published)
                        .filter(|found| found.0.1.is_finite())
                    {
                        let bias_note = replication
                            .note(name, format!("100 x bias of {label}"), 100.0 * error)
                            .truth(0.0);
                        if name == "mla" {
                            bias_note.published(bias).judged(if label.starts_with('F') {
                                3.0
                            } else {
                                0.03
                            });
                            replication
                                .note(name, format!("100 x sd of {label}"), 100.0 * error)
                                .statistic(StandardDeviation)
                                .published(spread)
                                .judged(0.5 * spread);
                        }
                    }
                }
            },
        )
    };
    published::STOCHASTIC_VOLATILITY.into_iter().enumerate().map(case).collect()
}

pub fn estimators() -> Vec<Case> {
    let truth = DMatrix::from_diagonal(&Scenario::default().lead_lag().diagonal());
    let scenario = Scenario::default().with_lead_lag(&truth);
    vec![Case::new("five banks, diagonal F", move |replication, random| {
        let Some(day) = scenario.day(DAY, random) else { return };
        let mut maximum = f64::NAN;
        let by_em = |start| options!(Mla { method: Method::Em, start });
        for (name, model) in [
            ("ml", Mla::default()),
            ("em", by_em(Start::Diagonal)),
            ("em from local_level", by_em(Start::LocalLevel)),
            ("shrinkage 0.1", options!(Mla { shrinkage: Some(0.1) })),
        ] {
            let Some(estimates) = replication.fit(name, &model, &day.grid) else {
                continue;
            };
            let errors = estimates.matrix("lead_lag", 5) - &truth;
            let log_likelihood = estimates.log_likelihood.unwrap_or(f64::NAN);
            maximum = if name == "ml" { log_likelihood } else { maximum };
            replication.note(name, "log-likelihood below ml", maximum - log_likelihood);
            let bias = (errors.sum() - errors.trace()) / 20.0;
            let bias_note = replication.note(name, "mean off-diagonal F", bias).truth(0.0);
            if name == "ml" {
                bias_note.judged(RESOLUTION);
            }
            replication
                .note(name, "mean diagonal F", (&errors + &truth).trace() / 5.0)
                .truth(truth.trace() / 5.0);
            replication.note(name, "rmse of F", errors.norm_squared() / 25.0).statistic(RootMean);
            for at in elements(5).filter(|(row, column)| row != column) {
                replication
                    .note(name, "of 20 zeros, significant at 5%", errors[at])
                    .statistic(Rejections)
                    .truth(1.0);
            }
        }
    })]
}

/// The mean of a matrix's off-diagonal elements.
fn mean_across(matrix: &DMatrix<f64>) -> f64 {
    (matrix.sum() - matrix.trace()) / (matrix.len() - matrix.nrows()) as f64
}

/// Measures the mean correlation at `lag` of the model at the mean F and Σ of all replications.
fn note_mean_model(replication: &mut Replication, estimates: &Estimates, lag: usize, truth: f64) {
    let size = estimates.symbols.len();
    let statistic = OfMeans(Arc::new(move |means| {
        let mut matrices = means.as_slice().chunks(size * size);
        let mut next = || Some(DMatrix::from_column_slice(size, size, matrices.next()?));
        Some(mean_across(&mean_model::correlogram(&next()?, &next()?, lag)?[lag]))
    }));
    let matrices = ["lead_lag", "efficient_covariance"].map(|name| estimates.matrix(name, size));
    for value in matrices.iter().flatten() {
        replication
            .note("at the mean F", format!("mean correlation at lag {lag}"), *value)
            .statistic(statistic.clone())
            .truth(truth)
            .judged(RESOLUTION);
    }
}

pub fn correlogram() -> Vec<Case> {
    let scenario = Scenario::default();
    let lead_lag = scenario.lead_lag();
    let adjustment = DMatrix::identity(5, 5) - &lead_lag;
    // Σ has a unit diagonal here.
    let shocks = &adjustment * equicorrelation(5, scenario.correlation) * adjustment.transpose();
    let Some(stationary) = lyapunov(&lead_lag, &shocks) else { return Vec::new() };
    let across = || elements(5).filter(|(row, column)| row != column);
    vec![Case::new("five banks", move |replication, random| {
        let Some(day) = scenario.day(DAY, random) else { return };
        for (name, scale, scales) in [
            ("scale = adjusted", Scale::Adjusted, deviations(&stationary)),
            ("scale = efficient", Scale::Efficient, DVector::repeat(5, 1.0)),
        ] {
            let model = options!(Mla { scale });
            let Some(estimates) = replication.fit(name, &model, &day.grid) else { continue };
            for lag in 0..=2 {
                let truth = (lead_lag.pow(lag) * &stationary)
                    .component_div(&(&scales * scales.transpose()));
                let found =
                    |leader, follower| estimates.correlation(leader, follower, lag as usize);
                let mean =
                    across().map(|(leader, follower)| found(leader, follower)).sum::<f64>() / 20.0;
                let note = replication
                    .note(name, format!("mean correlation at lag {lag}"), mean)
                    .truth(mean_across(&truth));
                if scale == Scale::Adjusted {
                    note.judged(RESOLUTION);
                    note_mean_model(replication, &estimates, lag as usize, mean_across(&truth));
                }
                if scale == Scale::Efficient && lag == 0 {
                    let variance = (0..5).map(|symbol| found(symbol, symbol)).sum::<f64>() / 5.0;
                    replication
                        .note(name, "adjusted over efficient variance", variance)
                        .truth(truth.trace() / 5.0);
                }
            }
        }
    })]
}

pub fn price_discovery() -> Vec<Case> {
    let case = |[informed, fast, slow, low, high]: [f64; 5]| {
        let scenario =
            Scenario { process: Process::InformedTraders, informed, ..Scenario::default() };
        Case::new(format!("informed {informed}"), move |replication, random| {
            let Some(day) = scenario.day(DAY, random) else { return };
            if let Some(estimates) =
                replication.fit("price_discovery", &PriceDiscovery::default(), &day.grid)
            {
                let speeds: DVector<f64> = estimates.matrix("adjustment", 2).diagonal();
                replication
                    .note("price_discovery", "fast market's speed", speeds[0])
                    .truth(0.9)
                    .published(fast)
                    .judged(RESOLUTION);
                replication
                    .note("price_discovery", "slow market's speed", speeds[1])
                    .truth(0.2)
                    .published(slow)
                    .judged(RESOLUTION);
                replication
                    .note(
                        "price_discovery",
                        "fast market ranks first",
                        f64::from(speeds[0] > speeds[1]),
                    )
                    .truth(1.0);
            }
            if let Some(estimates) =
                replication.fit("information_share", &InformationShare::default(), &day.grid)
            {
                replication
                    .note(
                        "information_share",
                        "fast market's low share",
                        estimates.matrix("information_share_low", 2)[0],
                    )
                    .published(low);
                replication
                    .note(
                        "information_share",
                        "fast market's high share",
                        estimates.matrix("information_share_high", 2)[0],
                    )
                    .published(high);
            }
        })
    };
    published::PRICE_DISCOVERY.map(case).into()
}

/// Whether a test rejects at 5%: 1, 0, or NaN if it has no p-value.
pub fn rejects(estimates: &Estimates, name: &str, pair: Option<(usize, usize)>) -> f64 {
    let test = estimates
        .tests
        .iter()
        .find(|test| test.name == name && test.pair == pair && test.p_value.is_finite());
    test.map_or(f64::NAN, |test| f64::from(test.p_value <= 0.05))
}

/// The second symbol takes in half of the first's shock one step late.
pub fn de_jong_nijman() -> Vec<Case> {
    let case = |missing: f64| {
        let scenario = Scenario {
            correlation: 0.8,
            signal_to_noise: Some(f64::INFINITY.into()),
            missing: Some(missing.into()),
            ..Scenario::of_size(2)
        }
        .with_lead_lag(&DMatrix::from_row_slice(2, 2, &[0.0, 0.0, 0.5, 0.0]));
        // With unit shocks u and w, the second return is w − u/2 + (u before)/2.
        let deviation = (1.0f64 - 0.8 + 0.25 + 0.25).sqrt();
        let truths = [(0.8 - 0.5) / deviation, 0.5 / deviation];
        Case::new(format!("missing {missing}"), move |replication: &mut Replication, random| {
            let Some(day) = scenario.day(DAY, random) else { return };
            let regression = |errors| options!(DeJongNijman { max_lag: MaxLag::new(3), errors });
            let models: [(_, &dyn Model); 3] = [
                ("de_jong_nijman", &regression(Errors::White)),
                ("analytic errors", &regression(Errors::Analytic)),
                ("previous_tick", &PreviousTick::default()),
            ];
            for (name, model) in models {
                let Some(estimates) = replication.fit(name, model, &day.grid) else { continue };
                for (lag, truth) in (0..).zip(truths).filter(|_| name != "analytic errors") {
                    let note = replication
                        .note(
                            name,
                            format!("correlation at lag {lag}"),
                            cross_correlation(&estimates, lag),
                        )
                        .truth(truth);
                    if name == "de_jong_nijman" {
                        note.judged(RESOLUTION);
                    }
                }
                if name != "previous_tick" {
                    replication
                        .note(
                            name,
                            "size of the Wald test",
                            rejects(&estimates, "wald_lead", Some((1, 0))),
                        )
                        .size()
                        .judged(0.05);
                    replication.note(
                        name,
                        "power of the Wald test",
                        rejects(&estimates, "wald_lead", Some((0, 1))),
                    );
                }
            }
        })
    };
    [0.0, 0.3, 0.6, 0.8].map(case).into()
}
