//! Standard errors and tests by parametric bootstrap, with the day's own pattern of missing cells.

use leadlag_numerics::kalman::{self, Filter, Schedule, System};
use leadlag_numerics::optimise::{Objective, Preconditioner};
use leadlag_numerics::{Random, parallel};

use super::coordinates::Coordinates;
use super::inference::{Inference, likelihood_ratio};
use super::likelihood::{Fitted, Likelihood};
use super::procedure::{Method, Procedure};
use crate::models::estimates::{Estimates, Test};

const REPLICATIONS: usize = 199;
/// The step-down test's random stream. Those before it serve the standard errors and the two nulls.
const STEP_DOWN_STREAM: u64 = 3;

struct Bootstrap<'a> {
    inference: &'a Inference<'a>,
    /// The fit's own procedure, stopping a little earlier.
    procedure: Procedure,
    replications: usize,
    seed: u64,
}

pub(super) fn infer(inference: &Inference<'_>, estimates: &mut Estimates, seed: u64) {
    let mut procedure = inference.procedure.clone();
    if procedure.method == Method::Ml {
        procedure.tolerance = Some(procedure.search().tolerance.max(1e-3));
    }
    let replications = procedure.replications.unwrap_or(REPLICATIONS);
    let bootstrap = Bootstrap { inference, procedure, replications, seed };

    let draws =
        bootstrap.draw(&inference.fitted.system, 0, |_, fitted| inference.values(&fitted.system));
    let mut lost = replications - draws.len();
    for (index, (estimate, error)) in estimates.uncertain().enumerate() {
        let errors = draws.iter().map(|draw| (draw[index] - estimate).abs());
        *error = percentile_std_error(errors.filter(|error| error.is_finite()).collect());
    }

    for (stream, (name, null, degrees)) in (1..).zip(inference.nulls()) {
        // Each pair's statistic is first calibrated under the null of no cross effects at all.
        let by_pair = name == "cross_effects";
        let statistics = |schedule: &Schedule, fitted: &Fitted| {
            let null = bootstrap.procedure.fit_system(&mut Filter::new(schedule), &null)?;
            let mut statistics = vec![likelihood_ratio(fitted, &null)];
            if by_pair {
                statistics.extend(bootstrap.wald_statistics(schedule, &fitted.system)?);
            }
            Some((statistics, null))
        };
        let Some((observed, null)) = statistics(inference.schedule, inference.fitted) else {
            estimates.notes.push(format!("no `{name}` test: its null model could not be fitted"));
            continue;
        };
        let draws = bootstrap
            .draw(&null.system, stream, |schedule, fitted| Some(statistics(schedule, fitted)?.0));
        lost += replications - draws.len();
        let pairs = inference
            .cross_elements()
            .map(|(_, (follower, leader))| ("granger", Some((leader, follower)), 1));
        let tests = std::iter::once((name, None, degrees)).chain(pairs);
        for (index, (statistic, (name, pair, degrees_of_freedom))) in
            observed.into_iter().zip(tests).enumerate()
        {
            let p_value = p_value(&draws, index, statistic);
            estimates.tests.push(Test { name, pair, statistic, degrees_of_freedom, p_value });
        }
    }
    lost += bootstrap.step_down(&mut estimates.tests).unwrap_or(0);
    if lost > 0 {
        estimates.notes.push(format!("{lost} bootstrap fits did not converge and are not used"));
    }
}

/// The 95th percentile of the absolute bootstrap errors, divided by 1.96. A standard deviation would
/// leave out the bias, and the few draws that end on another local maximum.
fn percentile_std_error(mut errors: Vec<f64>) -> f64 {
    errors.sort_by(f64::total_cmp);
    let rank = (19 * (errors.len() + 1)).div_ceil(20);
    errors.get(rank - 1).or(errors.last()).map_or(f64::NAN, |error| error / 1.96)
}

fn p_value(draws: &[Vec<f64>], index: usize, statistic: f64) -> f64 {
    let above = draws.iter().filter(|draw| draw[index] >= statistic).count();
    (above + 1) as f64 / (draws.len() + 1) as f64
}

impl Bootstrap<'_> {
    /// Calibrates the pairs that were not significant again, under a null that keeps those that
    /// were: a real effect elsewhere in F changes their distribution. Returns the number of failed draws.
    fn step_down(&self, tests: &mut [Test]) -> Option<usize> {
        let by_pair = tests.iter_mut().filter(|test| test.pair.is_some());
        let (found, open): (Vec<_>, Vec<_>) =
            by_pair.enumerate().partition(|(_, test)| test.p_value <= 0.05);
        if found.is_empty() || open.is_empty() {
            return None;
        }
        let null = self.inference.restriction.narrowed(|follower, leader| {
            follower == leader
                || found.iter().any(|(_, test)| test.pair == Some((leader, follower)))
        });
        let null = self.procedure.fit_system(&mut Filter::new(self.inference.schedule), &null)?;
        let draws = self.draw(&null.system, STEP_DOWN_STREAM, |schedule, fitted| {
            self.wald_statistics(schedule, &fitted.system)
        });
        for (index, test) in open {
            test.p_value = p_value(&draws, index, test.statistic);
        }
        Some(self.replications - draws.len())
    }

    /// Applies `measure` to the fit to each simulated day.
    fn draw(
        &self,
        truth: &System,
        stream: u64,
        measure: impl Fn(&Schedule, &Fitted) -> Option<Vec<f64>> + Sync,
    ) -> Vec<Vec<f64>> {
        let replicate = |replication: u64| {
            leadlag_numerics::checkpoint::checkpoint();
            let mut random = Random::new(self.seed, stream << 32 | replication);
            let schedule = kalman::resample(self.inference.schedule, truth, &mut random);
            let fitted = self
                .procedure
                .fit_system(&mut Filter::new(&schedule), self.inference.restriction)?;
            fitted.converged.then(|| measure(&schedule, &fitted))?
        };
        parallel::map(0..self.replications as u64, replicate).into_iter().flatten().collect()
    }

    /// Each cross element of F, squared, over its variance by the approximate information.
    /// That need not be exact, since the bootstrap calibrates it.
    fn wald_statistics(&self, schedule: &Schedule, system: &System) -> Option<Vec<f64>> {
        let (coordinates, position) = Coordinates::at(system, self.inference.restriction);
        let mut filter = Filter::new(schedule);
        let mut likelihood = Likelihood::new(&mut filter, coordinates, self.procedure.search());
        likelihood.evaluate(&position)?;
        let Preconditioner::Dense(factor) = likelihood.preconditioner(&position) else {
            return None;
        };
        let root = factor.inverse_root();
        let statistic =
            |(index, _): (usize, _)| position[index].powi(2) / root.row(index).norm_squared();
        Some(self.inference.cross_elements().map(statistic).collect())
    }
}
