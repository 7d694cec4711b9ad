//! Studies of the score-driven local level.

use leadlag_core::grid::{Grid, SECOND};
use leadlag_core::models::Model;
use leadlag_core::models::dynamic::dcc::Dcc;
use leadlag_core::models::dynamic::ewma::Ewma;
use leadlag_core::models::dynamic::score::{Correlation, Dynamics};
use leadlag_core::models::dynamic::score_driven::ScoreDriven;
use leadlag_core::models::dynamic::t_gas::TGas;
use leadlag_core::models::state_space::BASIS_POINTS;
use leadlag_core::simulate::day::Simulated;
use leadlag_core::simulate::scenario::{Pattern, Process, Scenario};
use leadlag_core::span::Span;
use leadlag_numerics::linear::{correlations, smallest_eigenvalue};
use leadlag_numerics::statistics::mean;
use nalgebra::DMatrix;

use super::measure::Statistic::Median;
use super::measure::{Case, Replication};
use super::published;

/// The paper initialises the filter on the first 100 steps. At this step they make our 15 minutes.
const STEP: i64 = 9 * SECOND;
/// The steps in the estimation sample. The studies of forecasts add as many out of sample.
const SAMPLE: usize = 2000;
/// The rivals see every fifth step; the paper picks from three to six.
const THINNING: usize = 5;

/// The daily volatility that gives a step this variance, in squared basis points.
fn volatility(variance: f64) -> f64 {
    (variance * 23_400.0).sqrt() / BASIS_POINTS
}

/// The paper's A.
const LOADING: f64 = 0.02;
/// An A with which a hyperspherical random walk stays well away from a singular matrix.
const SMALL_LOADING: f64 = 0.002;

pub fn recovery() -> Vec<Case> {
    use Correlation::{Equicorrelation, Hyperspherical};
    use Dynamics::{MeanReverting, RandomWalk};
    let [spherical, equicorrelated, spherical_walk, equicorrelated_walk] =
        [0..3, 3..6, 6..7, 7..8].map(|tables| &published::RECOVERY[tables]);
    let processes = [
        ("mean-reverting, hyperspherical", MeanReverting, Hyperspherical, LOADING, spherical),
        (
            "mean-reverting, equicorrelation",
            MeanReverting,
            Equicorrelation,
            LOADING,
            equicorrelated,
        ),
        ("random walk, hyperspherical", RandomWalk, Hyperspherical, LOADING, spherical_walk),
        ("random walk, equicorrelation", RandomWalk, Equicorrelation, LOADING, equicorrelated_walk),
        ("random walk, hyperspherical, small A", RandomWalk, Hyperspherical, SMALL_LOADING, &[]),
    ];
    let mut cases = Vec::new();
    for (label, dynamics, form, loading, tables) in processes {
        for (row, missing) in [0.0, 0.3, 0.5, 0.8].into_iter().enumerate() {
            // The paper's ω give noise a variance of 0.1 and returns one of 0.2.
            let scenario = Scenario {
                process: Process::ScoreDriven,
                form,
                dynamics,
                loading,
                volatility: volatility(0.2).into(),
                signal_to_noise: Some(2.0.into()),
                missing: Some(missing.into()),
                ..Scenario::of_size(10)
            };
            let published: Vec<[f64; 3]> = tables.iter().map(|table| table[row]).collect();
            cases.push(Case::new(
                format!("{label}, missing {missing}"),
                move |replication, random| {
                    recover(replication, &scenario, &published, scenario.day(SAMPLE, random));
                },
            ));
        }
    }
    cases
}

/// Fits a day from the paper's initial state. With the small A, it also fits from the true one.
fn recover(
    replication: &mut Replication,
    scenario: &Scenario,
    published: &[[f64; 3]],
    day: Option<Simulated>,
) {
    let (Some(day), Some((_, truth))) = (day, scenario.score_truth()) else {
        return drop(replication.attempt("simulation", None));
    };
    let smallest = day.path.last().map_or(f64::NAN, smallest_eigenvalue);
    replication.note("simulation", "smallest eigenvalue at the end", smallest).statistic(Median);
    let grid = Grid { step: STEP, ..day.grid };
    let specification = scenario.specification();
    let every = Span(SAMPLE as i64 * STEP);
    let from_truth = day.start.filter(|_| scenario.loading == SMALL_LOADING);
    let fits = std::iter::once(("score_driven", specification.fit(&grid, every))).chain(
        from_truth.map(|start| ("true start", specification.fit_from(&grid, every, &start))),
    );
    let constants = [("omega", truth.intercepts), ("a", truth.loadings), ("b", truth.persistence)];
    let constants =
        if scenario.dynamics == Dynamics::RandomWalk { &constants[1..2] } else { &constants };
    for (name, fit) in fits {
        let Some(estimates) = replication.attempt(name, fit.ok()) else { continue };
        for (index, (constant, truths)) in constants.iter().enumerate() {
            for (block, part) in ["noise", "variance", "correlation"].into_iter().enumerate() {
                let quantity = format!("{constant}_{part}");
                let mut value = estimates.scalar(&quantity);
                if *constant == "omega" && part != "correlation" {
                    // The paper's ω is in its own units, which are basis points here.
                    value +=
                        2.0 * BASIS_POINTS.ln() * (1.0 - estimates.scalar(&format!("b_{part}")));
                }
                let note = replication.note(name, quantity, value).truth(truths[block]);
                if let Some(table) = published.get(index) {
                    note.published(table[block]).judged(0.5 * LOADING);
                }
            }
        }
    }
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
    let Some(forecasts) = estimates
        .and_then(|estimates| model.forecast(&estimates.forecast_state, &grid, &cells).ok())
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
                let Some(day) = scenario.day(2 * SAMPLE, random) else { return };
                let models: [(_, &dyn Model, _); 3] = [
                    ("score_driven", &ScoreDriven::default(), 1),
                    ("dcc", &Dcc::default(), THINNING),
                    ("ewma", &Ewma::default(), THINNING),
                ];
                for (index, model) in models.into_iter().enumerate() {
                    let halves = losses(replication, model, &day, |forecast, truth| {
                        (correlations(forecast)[1] - correlations(truth)[1]).powi(2)
                    });
                    for (half, sample) in ["in", "out of"].into_iter().enumerate() {
                        let published =
                            published::TRACKING[index / 15 * 6 + 3 * half + index][index % 15];
                        let note = replication
                            .note(model.0, format!("mse {sample} sample"), halves[half])
                            .published(published);
                        if model.0 == "score_driven" {
                            note.judged(0.5 * published);
                        }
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
            let Some(day) = scenario.day(2 * SAMPLE, random) else {
                return drop(replication.attempt("simulation", None));
            };
            let models: [(_, &dyn Model, _); 2] = [
                ("score_driven", &options!(ScoreDriven { dynamics }), 1),
                ("t_gas", &options!(TGas { dynamics }), 1),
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
