//! Studies of the score-driven local level.

use nalgebra::DMatrix;

use super::measure::{Case, Replication};
use super::published;
use crate::grid::{Grid, SECOND};
use crate::models::Model;
use crate::models::dynamic::dcc::Dcc;
use crate::models::dynamic::ewma::Ewma;
use crate::models::dynamic::score::{Correlation, Dynamics};
use crate::models::dynamic::score_driven::ScoreDriven;
use crate::models::dynamic::t_gas::TGas;
use crate::models::state_space::BASIS_POINTS;
use crate::numeric::linear::correlations;
use crate::numeric::statistics::mean;
use crate::simulate::day::Simulated;
use crate::simulate::scenario::{Pattern, Process, Scenario};

/// The paper starts from the first 100 steps, which at this step are our 15 minutes.
const STEP: i64 = 9 * SECOND;
const HALF: usize = 2000;
/// The rivals see every fifth step; the paper picks from three to six.
const THINNING: usize = 5;

/// The daily volatility that gives a step this variance, in squared basis points.
fn volatility(variance: f64) -> f64 {
    (variance * 23_400.0).sqrt() / BASIS_POINTS
}

pub fn recovery() -> Vec<Case> {
    let mut cases = Vec::new();
    for (dynamics, label) in
        [(Dynamics::MeanReverting, "mean-reverting"), (Dynamics::RandomWalk, "random walk")]
    {
        for (index, (form, name)) in [
            (Correlation::Hyperspherical, "hyperspherical"),
            (Correlation::Equicorrelation, "equicorrelation"),
        ]
        .into_iter()
        .enumerate()
        {
            for (row, missing) in [0.0, 0.3, 0.5, 0.8].into_iter().enumerate() {
                // The paper's ω give noise a variance of 0.1 and returns one of 0.2.
                let volatility = volatility(0.2).into();
                let signal_to_noise = Some(2.0.into());
                let missing_each = Some(missing.into());
                let scenario = Scenario {
                    process: Process::ScoreDriven,
                    form,
                    dynamics,
                    loading: 0.02,
                    volatility,
                    signal_to_noise,
                    missing: missing_each,
                    ..Scenario::of_size(10)
                };
                let tables = if dynamics == Dynamics::RandomWalk {
                    vec![(1, 6 + index)]
                } else {
                    (0..3).map(|kind| (kind, 3 * index + kind)).collect()
                };
                cases.push(Case::new(
                    format!("{label}, {name}, missing {missing}"),
                    move |replication, random| {
                        let day =
                            scenario.day(HALF, random).map(|day| Grid { step: STEP, ..day.grid });
                        let model =
                            ScoreDriven { correlation: form, dynamics, ..ScoreDriven::default() };
                        let estimates = replication.attempt(
                            "score_driven",
                            day.and_then(|grid| model.fit(&grid, Default::default()).ok()),
                        );
                        let Some((estimates, (_, truth))) = estimates.zip(scenario.score_truth())
                        else {
                            return;
                        };
                        for (&(kind, table), (block, part)) in tables.iter().flat_map(|table| {
                            ["noise", "variance", "correlation"]
                                .into_iter()
                                .enumerate()
                                .map(move |block| (table, block))
                        }) {
                            let name = format!("{}_{part}", ["omega", "a", "b"][kind]);
                            // The paper's ω is in its own units, which are basis points here.
                            let shift = f64::from(kind == 0 && block < 2)
                                * 2.0
                                * BASIS_POINTS.ln()
                                * (1.0 - estimates.scalar(&format!("b_{part}")));
                            let truth =
                                [truth.intercepts, truth.loadings, truth.persistence][kind][block];
                            replication
                                .note("score_driven", &name, estimates.scalar(&name) + shift)
                                .truth(truth)
                                .published(published::RECOVERY[table][row][block]);
                        }
                    },
                ));
            }
        }
    }
    cases
}

/// Fits the first half of a day at every `thinning`th step, filters all of it, and returns the
/// mean of `loss(forecast, truth)` over each half.
fn losses(
    replication: &mut Replication,
    (name, model, thinning): (&'static str, &dyn Model, usize),
    day: &Simulated,
    loss: impl Fn(&DMatrix<f64>, &DMatrix<f64>) -> f64,
) -> [f64; 2] {
    let grid = Grid { step: STEP, ..day.grid.clone() }.coarsened(thinning);
    let cells: Vec<usize> = (0..day.grid.cells).map(|cell| cell / thinning).collect();
    let estimates = replication.fit(name, model, &grid.truncated(grid.cells / 2));
    let Some(forecasts) =
        estimates.and_then(|estimates| model.forecast(&estimates.memory, &grid, &cells).ok())
    else {
        return [f64::NAN; 2];
    };
    let all: Vec<f64> = forecasts
        .iter()
        .cycle()
        .zip(&day.path)
        .map(|(forecast, truth)| loss(forecast, truth))
        .collect();
    [mean(&all[..all.len() / 2]), mean(&all[all.len() / 2..])]
}

pub fn tracking() -> Vec<Case> {
    let patterns = [
        (Pattern::Sine, "sine"),
        (Pattern::FastSine, "fast sine"),
        (Pattern::Step, "step"),
        (Pattern::Ramp, "ramp"),
        (Pattern::Autoregressive, "model"),
    ];
    let case = |index: usize| {
        let missing = [0.0, 0.3, 0.5][index / 15];
        let ratio = [0.5, 1.0, 2.0][index / 5 % 3];
        let (pattern, label) = patterns[index % 5];
        let scenario = Scenario {
            pattern,
            volatility: volatility(0.1).into(),
            signal_to_noise: Some(ratio.into()),
            missing: Some(missing.into()),
            ..Scenario::of_size(2)
        };
        Case::new(
            format!("{label}, missing {missing}, signal-to-noise {ratio}"),
            move |replication, random| {
                let Some(day) = scenario.day(2 * HALF, random) else { return };
                let models: [(_, &dyn Model, _); 3] = [
                    ("score_driven", &ScoreDriven::default(), 1),
                    ("dcc", &Dcc::default(), THINNING),
                    ("ewma", &Ewma::default(), THINNING),
                ];
                for (place, model) in models.into_iter().enumerate() {
                    let halves = losses(replication, model, &day, |forecast, truth| {
                        (correlations(forecast)[1] - correlations(truth)[1]).powi(2)
                    });
                    for (half, sample) in ["in", "out of"].into_iter().enumerate() {
                        replication
                            .note(model.0, format!("mse {sample} sample"), halves[half])
                            .published(
                                published::TRACKING[index / 15 * 6 + 3 * half + place][index % 15],
                            );
                    }
                }
            },
        )
    };
    (0..45).map(case).collect()
}

pub fn fat_tails() -> Vec<Case> {
    // Five symbols where the paper has ten, which would take six times as long.
    let dynamics = Dynamics::MeanReverting;
    let case = |(missing, ratio): (f64, f64)| {
        let scenario = Scenario {
            process: Process::FatTails,
            dynamics,
            loading: 0.02,
            signal_to_noise: Some(ratio.into()),
            missing: Some(missing.into()),
            ..Scenario::of_size(5)
        };
        let name = if ratio.is_finite() {
            format!("signal-to-noise {ratio}")
        } else {
            format!("missing {missing}")
        };
        Case::new(name, move |replication, random| {
            let Some(day) = scenario.day(2 * HALF, random) else {
                return drop(replication.attempt("simulation", None));
            };
            let models: [(_, &dyn Model, _); 2] = [
                ("score_driven", &ScoreDriven { dynamics, ..ScoreDriven::default() }, 1),
                ("t_gas", &TGas { dynamics, ..TGas::default() }, 1),
            ];
            for model in models {
                let halves = losses(replication, model, &day, |forecast, truth| {
                    (forecast / BASIS_POINTS.powi(2) - truth).norm() / truth.norm()
                });
                replication.note(model.0, "relative Frobenius loss in sample", halves[0]);
                replication.note(model.0, "relative Frobenius loss out of sample", halves[1]);
            }
        })
    };
    let by_missing = [0.0, 0.3, 0.5, 0.7, 0.9].map(|missing| (missing, f64::INFINITY));
    by_missing.into_iter().chain([1.0, 10.0, 100.0].map(|ratio| (0.0, ratio))).map(case).collect()
}
