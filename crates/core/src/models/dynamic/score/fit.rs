//! The filter's initial state, and maximum likelihood for its static parameters.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use leadlag_numerics::kalman::{Filter, Schedule};
use leadlag_numerics::linear::principal_root;
use leadlag_numerics::outer_product::{self, logistic};
use leadlag_numerics::statistics::mean;
use nalgebra::{DMatrix, DVector};

use super::derivatives::Seen;
use super::filter::{ScoreFilter, Start};
use super::options::{Constants, Correlation, Dynamics, Scaling};
use super::shape::Shape;
use crate::grid::Grid;
use crate::models::dynamic::tracker::{self, Tracker};
use crate::models::estimates::{Estimates, FitError};
use crate::models::state_space::{self, BASIS_POINTS, Restriction, Search};
use crate::span::Span;

/// A fit to 15 minutes often ends on a boundary, which f cannot express. The start keeps
/// noise and eigenvalues above this share of the variance.
const START_FLOOR: f64 = 0.05;

/// The passes of that fit. A longer search adds no accuracy, and magnifies rounding errors.
const START_PASSES: usize = 16;

/// These are subtracted from each block's default starting value of log A. With the last, f hardly moves.
const FAST_LOADINGS: [f64; 3] = [0.0; 3];
const SLOW_LOADINGS: [f64; 3] = [1.5, 0.0, 0.5];
const SLOW_STUDENT_LOADINGS: [f64; 3] = [1.5; 3];
const FROZEN_LOADINGS: [f64; 3] = [7.0; 3];

/// The least rise in log-likelihood that the search pursues. It is about a sixth of a standard error in
/// each of three parameters.
const TOLERANCE: f64 = 0.04;

const NAMES: [[&str; 3]; 3] = [
    ["omega_noise", "a_noise", "b_noise"],
    ["omega_variance", "a_variance", "b_variance"],
    ["omega_correlation", "a_correlation", "b_correlation"],
];

/// Which score-driven model.
#[derive(Clone, Copy, Debug)]
pub struct Specification {
    /// Whether it is the local level model. If not, it is the model of Student-t returns.
    pub noisy: bool,
    pub correlation: Correlation,
    pub dynamics: Dynamics,
    pub scaling: Scaling,
}

/// A filter and the prices that it has yet to see.
struct ScheduledFilter<'a> {
    filter: ScoreFilter<'a>,
    schedule: &'a Schedule,
    next: usize,
    cell: u32,
    prices: Vec<Seen>,
}

impl Tracker for ScheduledFilter<'_> {
    fn advance(&mut self) -> Option<f64> {
        let here = self.schedule.observations()[self.next..]
            .iter()
            .take_while(|price| price.cell == self.cell);
        self.prices.clear();
        self.prices.extend(here.map(|price| (usize::from(price.series), price.value)));
        self.next += self.prices.len();
        self.cell += 1;
        self.filter.step(&self.prices)
    }

    fn covariance(&self) -> DMatrix<f64> {
        self.filter.covariance()
    }

    fn noise_variance(&self) -> Option<DVector<f64>> {
        Some(DVector::from_column_slice(self.filter.noise_variance()))
            .filter(|noise| !noise.is_empty())
    }
}

impl Specification {
    pub fn shape(self, size: usize) -> Shape {
        Shape { size, correlation: self.correlation, noisy: self.noisy }
    }

    fn filter_over<'a>(
        self,
        schedule: &'a Schedule,
        constants: Constants,
        start: &'a Start,
    ) -> ScheduledFilter<'a> {
        let filter =
            ScoreFilter::new(self.shape(schedule.series()), self.scaling, constants, start);
        ScheduledFilter { filter, schedule, next: 0, cell: 0, prices: Vec::new() }
    }

    /// The start from a `local_level` fit to the opening.
    fn start(self, grid: &Grid) -> Option<Start> {
        let opening = grid.truncated(tracker::opening_cells(grid, 0));
        let schedule = state_space::schedule(&opening);
        let search = Search { tolerance: 0.01, max_passes: START_PASSES, ..Search::default() };
        let system = state_space::level_fit(
            &mut Filter::new(&schedule),
            &Restriction::new(grid.size(), |_, _| false),
            search,
        )?
        .system;
        let mut covariance = system.efficient_covariance;
        let noise = system.noise_variance;
        let least = if self.noisy {
            &noise * START_FLOOR.powi(2)
        } else {
            covariance.diagonal() + &noise * 2.0
        };
        covariance.set_diagonal(&covariance.diagonal().sup(&least));
        let root = principal_root(&covariance, START_FLOOR);
        let noise = noise.sup(&(covariance.diagonal() * START_FLOOR));
        let state = self.shape(grid.size()).encode(&(&root * root.transpose()), &noise)?;
        // No rounding error of the opening's search may reach the filter.
        let state = outer_product::on_lattice(state.into()).data.into();
        // Student returns are scarce, so their information takes the whole day's mask.
        self.start_at(state, if self.noisy { &opening } else { grid })
    }

    /// The start at `state`, with the information that `grid` gives while f stands still.
    pub fn start_at(self, state: Vec<f64>, grid: &Grid) -> Option<Start> {
        let still = Start { information: vec![1.0; state.len()], state };
        let schedule = state_space::schedule(grid);
        let mut scheduled = self.filter_over(
            &schedule,
            Constants::random_walk([0.0; 3], (!self.noisy).then_some(6.0)),
            &still,
        );
        let mut information = vec![1e-9; still.state.len()];
        for _ in 0..grid.cells {
            scheduled.advance()?;
            information
                .iter_mut()
                .zip(&scheduled.filter.fisher)
                .for_each(|(mean, fisher)| *mean += fisher / grid.cells as f64);
        }
        Some(Start { state: still.state, information })
    }

    /// The static parameters at a position of the search: for each block log A and, if it reverts,
    /// the logit of 1 − B and the long-run mean; then ν.
    fn constants(self, size: usize, position: &[f64]) -> Constants {
        let mut position = position.iter().copied();
        let mut next = || position.next().unwrap_or(0.0);
        let mut constants = Constants::random_walk([0.0; 3], None);
        for (block, _) in
            self.shape(size).blocks().iter().enumerate().filter(|(_, range)| !range.is_empty())
        {
            constants.loadings[block] = next().exp();
            if self.dynamics == Dynamics::MeanReverting {
                let pull = logistic(next());
                (constants.persistence[block], constants.intercepts[block]) =
                    (1.0 - pull, pull * next());
            }
        }
        constants.degrees_of_freedom = (!self.noisy).then(|| 2.1 + 200.0 * logistic(next()));
        constants
    }

    fn first_position(self, size: usize, start: &Start, reduction: [f64; 3]) -> Vec<f64> {
        let mut position = Vec::new();
        let loadings =
            [-6.5, -6.5, if self.correlation == Correlation::Hyperspherical { -8.0 } else { -7.0 }];

        let blocks = self.shape(size).blocks().into_iter().enumerate();
        for (block, range) in blocks.filter(|(_, range)| !range.is_empty()) {
            position.push(loadings[block] - reduction[block]);
            if self.dynamics == Dynamics::MeanReverting {
                position.extend([-8.0, mean(&start.state[range])]);
            }
        }
        position.extend((!self.noisy).then_some(-4.0));
        position
    }

    pub fn fit(self, grid: &Grid, every: Span) -> Result<Estimates, FitError> {
        state_space::refuse_identical_series(grid)?;
        let start = self.start(grid).ok_or_else(|| {
            FitError::Failed("no start could be fitted to the opening".to_owned())
        })?;
        self.fit_from(grid, every, &start)
    }

    pub fn fit_from(self, grid: &Grid, every: Span, start: &Start) -> Result<Estimates, FitError> {
        let schedule = state_space::schedule(grid);
        let size = grid.size();
        let consecutive = grid
            .series
            .iter()
            .flat_map(|series| series.cells.windows(2))
            .filter(|pair| pair[0] + 1 == pair[1]);
        let returns = if self.noisy { grid.observations() - size } else { consecutive.count() };
        if returns <= self.shape(size).length() {
            return Err(FitError::Skipped(format!(
                "{returns} usable returns are too few for {size} symbols"
            )));
        }
        let passes = AtomicUsize::new(0);
        let run = |position: &[f64]| {
            passes.fetch_add(1, Relaxed);
            tracker::terms(
                self.filter_over(&schedule, self.constants(size, position), start),
                grid.cells,
            )
        };
        let first = |reduction: &[f64; 3]| self.first_position(size, start, *reduction);
        let search = |reductions: &[[f64; 3]]| {
            let starts: Vec<_> = reductions.iter().map(first).collect();
            outer_product::maximise(|position| run(position).ok(), &starts, TOLERANCE)
        };
        let still = || run(&first(&FROZEN_LOADINGS));
        let optimum = match self.scaling {
            // A pseudo-inverse's steps have heavy tails, so no one size of A suits every day,
            // and only with the last is f constant.
            Scaling::Fisher => search(&[[1.0; 3], [3.0; 3], [5.0; 3], FROZEN_LOADINGS, [14.0; 3]]),
            // Where the noise is steady, a large A makes the likelihood non-smooth and the search long.
            // An unstable filter also has spurious maxima, far below that of a nearly constant f.
            Scaling::Smoothed => {
                let slow = if self.noisy { SLOW_LOADINGS } else { SLOW_STUDENT_LOADINGS };
                search(&[FAST_LOADINGS, slow]).filter(|optimum| {
                    !still()
                        .is_ok_and(|terms| terms.iter().sum::<f64>() >= optimum.point.value + 1.0)
                })
            }
        };
        let Some(optimum) = optimum.or_else(|| search(&[FROZEN_LOADINGS])) else {
            still()?;
            return Err(FitError::Failed(
                "the likelihood is not defined for these prices".to_owned(),
            ));
        };

        let position = optimum.point.position.as_slice();
        let constants = self.constants(size, position);
        let mut scheduled = self.filter_over(&schedule, constants, start);
        let mut estimates = tracker::report(&mut scheduled, grid, every, returns)?;
        // The start is estimated too, which keeps the AIC comparable with `local_level`'s.
        tracker::conclude(
            &mut estimates,
            optimum.converged,
            passes.load(Relaxed),
            position.len() + start.state.len(),
        );
        estimates.diagnose("limited_steps", None, scheduled.filter.limited as f64);
        self.add_constants(&mut estimates, constants);
        estimates.forecast_state = [&start.state, &start.information, position].concat();
        Ok(estimates)
    }

    fn add_constants(self, estimates: &mut Estimates, constants: Constants) {
        let blocks = self.shape(estimates.symbols.len()).blocks();
        for (block, [omega, a, b]) in
            NAMES.into_iter().enumerate().filter(|(block, _)| !blocks[*block].is_empty())
        {
            let to_log_prices = if block < 2 {
                2.0 * BASIS_POINTS.ln() * (1.0 - constants.persistence[block])
            } else {
                0.0
            };
            estimates.add(omega, None, constants.intercepts[block] - to_log_prices);
            estimates.add(a, None, constants.loadings[block]);
            estimates.add(b, None, constants.persistence[block]);
        }
        if let Some(degrees) = constants.degrees_of_freedom {
            estimates.add("degrees_of_freedom", None, degrees);
        }
    }

    pub fn forecast(
        self,
        stored: &[f64],
        grid: &Grid,
        cells: &[usize],
    ) -> Result<Vec<DMatrix<f64>>, FitError> {
        let (start, position) = stored.split_at(2 * self.shape(grid.size()).length());
        let (state, information) = start.split_at(start.len() / 2);
        let start = Start { state: state.to_vec(), information: information.to_vec() };
        tracker::forecast(
            self.filter_over(
                &state_space::schedule(grid),
                self.constants(grid.size(), position),
                &start,
            ),
            cells,
        )
    }
}

#[cfg(test)]
mod tests {
    use leadlag_numerics::Random;

    use super::*;
    use crate::models::{LocalLevel, Model, Request};
    use crate::simulate::Scenario;

    #[test]
    fn fisher_scaling_does_not_end_on_an_unstable_filter() {
        let steady = Scenario {
            signal_to_noise: Some(2.0.into()),
            missing: Some(0.0.into()),
            ..Scenario::of_size(2)
        };
        let grid = steady.day(8000, &mut Random::new(1, 0)).unwrap().grid;
        let specification = Specification {
            noisy: true,
            correlation: Correlation::Hyperspherical,
            dynamics: Dynamics::RandomWalk,
            scaling: Scaling::Fisher,
        };
        let moving = specification.fit(&grid, Span::MINUTE).unwrap().log_likelihood.unwrap();

        // It can stand still at its start, and can gain little on the best constant values.
        let start = specification.start(&grid).unwrap();
        let schedule = state_space::schedule(&grid);
        let still =
            specification.filter_over(&schedule, Constants::random_walk([0.0; 3], None), &start);
        let terms = tracker::terms(still, grid.cells).unwrap();
        let least = state_space::in_log_prices(terms.iter().sum(), grid.observations() - 2);
        let best = LocalLevel::default().fit(&grid, Request::default()).unwrap().log_likelihood;
        assert!((least - 0.01..best.unwrap() + 5.0).contains(&moving), "{least} {moving} {best:?}");
    }
}
