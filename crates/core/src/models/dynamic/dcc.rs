//! `dcc`: Engle's dynamic conditional correlation on previous-tick returns, in two steps.

use std::f64::consts::TAU;

use leadlag_numerics::linear::{correlations, rescaled};
use leadlag_numerics::outer_product::{self, logistic};
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::returns::{log_density, previous_tick, second_moments};
use super::tracker::{self, Tracker};
use crate::grid::Grid;
use crate::models::estimates::{Estimates, FitError};
use crate::models::model::{BadKey, Capabilities, Model, Request, Topic};
use crate::models::state_space::{BASIS_POINTS, refuse_identical_series};
use crate::span::Span;

/// The starting values of both searches: α + β = 0.95, of which α is a twentieth.
const START: [f64; 2] = [3.0, -3.0];
/// The least rise in log-likelihood that a search pursues.
const TOLERANCE: f64 = 5e-3;

/// Engle's dynamic conditional correlation, on previous-tick returns.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Dcc {
    /// The interval at which the filtered values are recorded.
    pub every: Span,
}

impl Default for Dcc {
    fn default() -> Self {
        Self { every: Span::MINUTE }
    }
}

/// The weights of the recursion x′ = (1 − α − β) target + α shock + β x.
#[derive(Clone, Copy)]
struct Weights {
    alpha: f64,
    beta: f64,
}

impl Weights {
    fn at(position: &[f64]) -> Self {
        let persistence = 0.9999 * logistic(position[0]);
        let alpha_share = logistic(position[1]);
        Self { alpha: persistence * alpha_share, beta: persistence * (1.0 - alpha_share) }
    }

    fn rest(self) -> f64 {
        1.0 - self.alpha - self.beta
    }
}

/// One series' GARCH(1, 1) variances. `constants` are its target, its first variance, and
/// the position of its weights.
fn variances(returns: &[f64], constants: &[f64]) -> Vec<f64> {
    let weights = Weights::at(&constants[2..]);
    let next = |variance: &mut f64, value: &f64| {
        let following = weights.rest() * constants[0]
            + weights.alpha * value * value
            + weights.beta * *variance;
        Some(std::mem::replace(variance, following))
    };
    returns.iter().scan(constants[1], next).collect()
}

/// Returns and their GARCH standard deviations, a column for each cell.
struct Margins {
    returns: DMatrix<f64>,
    deviations: DMatrix<f64>,
}

impl Margins {
    fn new(returns: DMatrix<f64>, constants: &[f64]) -> Self {
        let by_series = returns.transpose();
        let paths = by_series.as_slice().chunks(returns.ncols()).zip(constants.chunks(4));
        let deviations =
            paths.flat_map(|(returns, constants)| variances(returns, constants)).map(f64::sqrt);
        Self {
            deviations: DMatrix::from_row_iterator(returns.nrows(), returns.ncols(), deviations),
            returns,
        }
    }

    fn tracker(&self, target: &DMatrix<f64>, position: &[f64]) -> Correlations<'_> {
        let weights = Weights::at(position);
        Correlations {
            margins: self,
            cell: 0,
            weights,
            intercept: target * weights.rest(),
            state: target.clone(),
        }
    }
}

struct Correlations<'a> {
    margins: &'a Margins,
    cell: usize,
    weights: Weights,
    intercept: DMatrix<f64>,
    state: DMatrix<f64>,
}

impl Tracker for Correlations<'_> {
    fn advance(&mut self) -> Option<f64> {
        let returns: DVector<f64> = self.margins.returns.column(self.cell).into();
        let standardised = returns.component_div(&self.margins.deviations.column(self.cell));
        let density = log_density(self.covariance(), returns)?;
        self.state.ger(self.weights.alpha, &standardised, &standardised, self.weights.beta);
        self.state += &self.intercept;
        self.cell += 1;
        Some(density)
    }

    fn covariance(&self) -> DMatrix<f64> {
        let deviations = self.margins.deviations.column(self.cell);
        rescaled(&self.state, &deviations.component_div(&self.state.map_diagonal(f64::sqrt)))
    }
}

impl Model for Dcc {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            forecasts: true,
            version: 2,
            ..Capabilities::new("qml", 100).giving(&[Topic::Covariance, Topic::Intraday])
        }
    }

    fn check(&self, step: i64) -> Result<(), BadKey> {
        tracker::check_every(self.every, step)
    }

    fn fit(&self, grid: &Grid, _request: Request) -> Result<Estimates, FitError> {
        refuse_identical_series(grid)?;
        let undefined =
            || FitError::Failed("the likelihood is not defined for these returns".to_owned());
        let returns = previous_tick(grid);
        let size = grid.size();
        let opening = tracker::opening_cells(grid, 0);
        let mut constants = Vec::new();
        let mut converged = true;
        for row in returns.row_iter() {
            let levels = [grid.cells, opening]
                .map(|cells| row.columns(0, cells).norm_squared() / cells as f64);
            let series_returns: Vec<f64> = row.iter().copied().collect();
            let terms = |position: &[f64]| {
                let density = |(variance, value): (f64, &f64)| {
                    -0.5 * ((TAU * variance).ln() + value * value / variance)
                };
                Some(
                    variances(&series_returns, &[&levels, position].concat())
                        .into_iter()
                        .zip(&series_returns)
                        .map(density)
                        .collect(),
                )
            };
            let optimum = outer_product::maximise(terms, &[START.to_vec()], TOLERANCE)
                .ok_or_else(undefined)?;
            constants.extend(levels.iter().chain(&optimum.point.position));
            converged &= optimum.converged;
        }

        let margins = Margins::new(returns, &constants);
        let target =
            correlations(&second_moments(&margins.returns.component_div(&margins.deviations)));
        let terms =
            |position: &[f64]| tracker::terms(margins.tracker(&target, position), grid.cells).ok();
        let optimum =
            outer_product::maximise(terms, &[START.to_vec()], TOLERANCE).ok_or_else(undefined)?;
        let position = optimum.point.position.as_slice();

        let mut estimates = tracker::report(
            &mut margins.tracker(&target, position),
            grid,
            self.every,
            grid.cells * size,
        )?;
        let count = constants.len() + size * (size - 1) / 2 + 2;
        tracker::conclude(
            &mut estimates,
            converged && optimum.converged,
            optimum.evaluations,
            count,
        );
        for (series, constants) in constants.chunks(4).enumerate() {
            let weights = Weights::at(&constants[2..]);
            let element = Some((series, series));
            estimates.add(
                "garch_omega",
                element,
                weights.rest() * constants[0] / BASIS_POINTS.powi(2),
            );
            estimates.add("garch_alpha", element, weights.alpha);
            estimates.add("garch_beta", element, weights.beta);
        }
        estimates.add("dcc_alpha", None, Weights::at(position).alpha);
        estimates.add("dcc_beta", None, Weights::at(position).beta);
        estimates.forecast_state = [&constants, position, target.as_slice()].concat();
        Ok(estimates)
    }

    fn forecast(
        &self,
        state: &[f64],
        grid: &Grid,
        cells: &[usize],
    ) -> Result<Vec<DMatrix<f64>>, FitError> {
        let (constants, rest) = state.split_at(4 * grid.size());
        let target = DMatrix::from_column_slice(grid.size(), grid.size(), &rest[2..]);
        tracker::forecast(
            Margins::new(previous_tick(grid), constants).tracker(&target, rest),
            cells,
        )
    }
}

#[cfg(test)]
mod tests {
    use leadlag_numerics::Random;
    use leadlag_testing::{assert_close, square};

    use super::*;
    use crate::grid::{SECOND, Series};

    #[test]
    fn its_own_process_is_recovered() {
        const CELLS: usize = 20_000;
        let mut random = Random::new(1, 0);
        let target = square(&[1.0, 0.5, 0.5, 1.0]);
        let mut state = target.clone();
        let mut variances = DVector::repeat(2, 1e-8);
        let mut prices = vec![DVector::zeros(2)];
        let mut total = DMatrix::zeros(2, 2);
        for cell in 1..CELLS {
            let root = correlations(&state).cholesky().unwrap().unpack();
            let shocks = root * DVector::from_fn(2, |_, _| random.normal());
            let returns = shocks.component_mul(&variances.map(f64::sqrt));
            total += rescaled(&correlations(&state), &variances.map(f64::sqrt));
            state = &target * 0.05 + &shocks * shocks.transpose() * 0.05 + state * 0.9;
            variances =
                variances.zip_map(&returns, |old, value| 1e-9 + 0.1 * value * value + 0.8 * old);
            prices.push(&prices[cell - 1] + returns);
        }
        let series = |row: usize| {
            Series::new(["A", "B"][row], (0..).zip(prices.iter().map(|both| both[row])))
        };
        let grid = Grid { step: SECOND, cells: CELLS, series: vec![series(0), series(1)] };
        let estimates = Dcc::default().fit(&grid, Request::default()).unwrap();
        for (name, truth, tolerance) in [
            ("garch_alpha", 0.1, 0.02),
            ("garch_beta", 0.8, 0.04),
            ("dcc_alpha", 0.05, 0.015),
            ("dcc_beta", 0.9, 0.03),
        ] {
            assert_close(estimates.scalar(name), truth, tolerance);
        }
        assert_close(estimates.covariance.unwrap().1.component_div(&total).mean(), 1.0, 0.05);
    }
}
