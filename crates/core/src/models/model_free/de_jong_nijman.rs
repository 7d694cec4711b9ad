//! `de_jong_nijman`: auto- and cross-covariances from irregularly spaced prices, by regression.

use leadlag_numerics::linear::{correlations, deviations};
use leadlag_numerics::statistics::chi_squared_tail;
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::overlap_regression::{Bounce, NormalEquations, Regression, identified_inverse, wald};
use super::previous_tick::cell_returns;
use super::regressors::{Conditions, Interactions, Regressor};
use super::shifted::Return;
use super::{Autocovariances, overlapping};
use crate::grid::Grid;
use crate::models::estimates::{Estimates, FitError, Status, Test};
use crate::models::model::{BadKey, Capabilities, MaxLag, Model, Request, Topic, require};

/// How de Jong and Nijman's regression estimates the spread.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Spread {
    /// The spread is not estimated.
    #[default]
    None,
    /// Roll's estimator, from the negative autocovariance of the bid-ask bounce.
    Roll,
    /// A regression on the changes of the trades' sides.
    Side,
}

/// The standard errors of de Jong and Nijman's regression.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Errors {
    /// White's heteroskedasticity-consistent standard errors.
    #[default]
    White,
    /// Analytic standard errors, which assume Gaussian returns.
    Analytic,
}

/// De Jong and Nijman's regression for covariances at leads and lags.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct DeJongNijman {
    /// The correlogram's last lag, in steps.
    pub max_lag: MaxLag,
    /// Whether and how the spread is estimated.
    pub spread: Spread,
    /// The kind of standard errors.
    pub errors: Errors,
    /// Standard errors take returns further apart than this as uncorrelated.
    pub error_lags: usize,
    /// Whether to add one estimate over all days.
    pub pool: bool,
    /// The first and the last lag that the Wald test of a lead takes; by default all.
    pub wald_lags: Option<[usize; 2]>,
    /// Conditions on which the covariances may depend.
    pub regressors: Vec<Regressor>,
}

impl Default for DeJongNijman {
    fn default() -> Self {
        Self {
            max_lag: MaxLag::default(),
            spread: Spread::None,
            errors: Errors::White,
            error_lags: 1,
            pool: false,
            wald_lags: None,
            regressors: Vec::new(),
        }
    }
}

/// Calls a function with every day's grid. Each has the same series, some of which may be empty.
pub type Days<'a> = &'a dyn Fn(&mut dyn FnMut(&Grid));

/// One day's returns and changes of side.
struct DayReturns {
    returns: Vec<Vec<Return>>,
    sides: Vec<Vec<f64>>,
    conditions: Conditions,
}

/// One pair's regression.
struct Pair {
    first: usize,
    second: usize,
    normal: NormalEquations,
    /// The map from X′y to the coefficients of all columns; `None` if they are not identified.
    solver: Option<DMatrix<f64>>,
    /// The coefficients with only `error_lags` lags, for analytic errors.
    short: Vec<f64>,
    /// The middle of the sandwich estimator, X′ E(ee′) X.
    errors: DMatrix<f64>,
    /// The second regression, for two different series if there are further regressors.
    interactions: Option<Interactions>,
}

impl Pair {
    fn coefficients(&self) -> DVector<f64> {
        self.solver
            .as_ref()
            .map_or(self.normal.moments.map(|_| f64::NAN), |solver| solver * &self.normal.moments)
    }

    fn coefficient_covariance(&self) -> DMatrix<f64> {
        let sandwich = |solver: &DMatrix<f64>| (solver * &self.errors * solver).symmetric_part();
        self.solver.as_ref().map_or(self.errors.map(|_| f64::NAN), sandwich)
    }
}

impl DayReturns {
    fn new(grid: &Grid, regressors: &[Regressor]) -> Self {
        let changes = |sides: &[f64], count| {
            (1..count)
                .map(|index| sides.get(index).map_or(0.0, |side| side - sides[index - 1]))
                .collect()
        };
        let returns: Vec<_> = grid.series.iter().map(cell_returns).collect();
        Self {
            conditions: Conditions::new(regressors, grid, &returns),
            returns,
            sides: grid
                .series
                .iter()
                .map(|series| changes(&series.sides, series.cells.len()))
                .collect(),
        }
    }
}

impl DeJongNijman {
    fn regression<'a>(&self, day: &'a DayReturns, first: usize, second: usize) -> Regression<'a> {
        let bounce = match self.spread {
            Spread::Roll if first == second => Bounce::Roll,
            Spread::Side if first == second => Bounce::Sides(&day.sides[first]),
            _ => Bounce::None,
        };
        Regression {
            first: &day.returns[first],
            second: &day.returns[second],
            max_lag: self.max_lag.steps(),
            bounce,
        }
    }

    /// Least squares with lags up to `lags`. A series with itself has γ(−k) = γ(k).
    ///
    /// Roll's regressor is 2x(0) − x(1) on any mask, so his spread replaces γ(1).
    fn solver(&self, pair: &Pair, lags: usize) -> Option<DMatrix<f64>> {
        let middle = self.max_lag.steps();
        let gram = &pair.normal.gram;
        let mut groups: Vec<[usize; 2]> = if pair.first == pair.second {
            let free = (0..=lags).filter(|&lag| lag != 1 || self.spread != Spread::Roll);
            free.map(|lag| [middle - lag, middle + lag]).collect()
        } else {
            (middle - lags..=middle + lags).map(|column| [column; 2]).collect()
        };
        let spread = 2 * middle + 1;
        groups.extend((gram[(spread, spread)] > 0.0).then_some([spread; 2]));
        let basis = DMatrix::from_fn(gram.nrows(), groups.len(), |column, group| {
            f64::from(groups[group].contains(&column))
        });
        Some(&basis * identified_inverse(basis.tr_mul(gram) * &basis)? * basis.transpose())
    }

    /// The estimate over `days`, whose series are those of `layout`.
    #[doc(hidden)]
    pub fn estimate(
        &self,
        layout: &Grid,
        days: Days<'_>,
        together: &[(usize, usize)],
    ) -> Estimates {
        let max_lag = self.max_lag.steps();
        let blank = |&(first, second): &(usize, usize)| {
            let normal = NormalEquations::zeros(max_lag);
            Pair {
                first,
                second,
                errors: normal.gram.clone(),
                normal,
                solver: None,
                short: Vec::new(),
                interactions: (first != second && !self.regressors.is_empty())
                    .then(|| Interactions::new(self.regressors.len(), max_lag)),
            }
        };
        let mut pairs: Vec<Pair> = together.iter().map(blank).collect();
        let mut estimates = Estimates { observations: 0, ..Estimates::new(layout) };
        days(&mut |grid| {
            let day = DayReturns::new(grid, &self.regressors);
            estimates.observations += grid.observations();
            for pair in &mut pairs {
                let regression = self.regression(&day, pair.first, pair.second);
                regression.accumulate(&mut pair.normal);
                if let Some(interactions) = &mut pair.interactions {
                    interactions.accumulate(&regression, &day.conditions);
                }
            }
        });
        let mut with_itself = vec![Vec::new(); layout.size()];
        for pair in &mut pairs {
            pair.solver = self.solver(pair, max_lag);
            pair.interactions.iter_mut().for_each(Interactions::solve);
            let short = self.solver(pair, self.error_lags.min(max_lag));
            pair.short = short
                .map_or(pair.coefficients(), |solver| solver * &pair.normal.moments)
                .data
                .into();
            if pair.first == pair.second {
                with_itself[pair.first].clone_from(&pair.short);
            }
        }
        days(&mut |grid| {
            let day = DayReturns::new(grid, &self.regressors);
            pairs
                .iter_mut()
                .filter(|pair| pair.solver.is_some())
                .for_each(|pair| self.add_errors(&day, pair, &with_itself));
        });
        self.describe(&mut estimates, &pairs, layout);
        estimates
    }

    /// Adds a day to the paper's equation (14), or to its (13) for Gaussian returns.
    /// `with_itself` has each series' `short`.
    fn add_errors(&self, day: &DayReturns, pair: &mut Pair, with_itself: &[Vec<f64>]) {
        let cross = self.regression(day, pair.first, pair.second);
        if let Some(interactions) = &mut pair.interactions {
            interactions.add_errors(&cross, &day.conditions, self.error_lags);
        }
        if self.errors == Errors::White {
            let residuals = cross.residuals(pair.coefficients().as_slice());
            return cross.accumulate_errors(self.error_lags, &mut pair.errors, |a, b| {
                residuals[a[2]] * residuals[b[2]]
            });
        }
        let [(first, for_first), (second, for_second)] = [pair.first, pair.second].map(|series| {
            (self.regression(day, series, series), cross.weights(&with_itself[series]))
        });
        let for_cross = cross.weights(&pair.short);
        cross.accumulate_errors(self.error_lags, &mut pair.errors, |[i, j, _], [g, h, _]| {
            first.expected(i, g, &for_first) * second.expected(j, h, &for_second)
                + cross.expected(i, h, &for_cross) * cross.expected(g, j, &for_cross)
        });
    }

    fn describe(&self, estimates: &mut Estimates, pairs: &[Pair], grid: &Grid) {
        let size = estimates.symbols.len();
        let max_lag = self.max_lag.steps();
        let [mut values, mut variances] = [(); 2].map(|()| Autocovariances::unknown(size, max_lag));
        let mut long_run = DMatrix::repeat(size, size, f64::NAN);
        for pair in pairs {
            long_run[(pair.first, pair.second)] = pair.normal.long_run_covariance();
            long_run[(pair.second, pair.first)] = pair.normal.long_run_covariance();
            let coefficients = pair.coefficients();
            let covariance = pair.coefficient_covariance();
            values.set(pair.first, pair.second, &coefficients.as_slice()[..=2 * max_lag]);
            variances.set(
                pair.first,
                pair.second,
                &covariance.diagonal().as_slice()[..=2 * max_lag],
            );
            if pair.first != pair.second {
                self.add_tests(estimates, pair, &coefficients, &covariance);
            } else if self.spread != Spread::None {
                add_spread(
                    estimates,
                    pair,
                    coefficients[2 * max_lag + 1],
                    covariance[covariance.len() - 1],
                );
            }
        }
        let name = |pair: &&Pair| {
            format!("{}/{}", estimates.symbols[pair.first], estimates.symbols[pair.second])
        };
        let unknown: Vec<_> = pairs.iter().filter(|pair| pair.solver.is_none()).collect();
        if !unknown.is_empty() {
            let names = unknown.iter().map(name).collect::<Vec<_>>().join(", ");
            estimates.notes.push(format!(
                "not identified for {names}: prices are too few or missing in a regular pattern; take a longer `step` or a smaller `max_lag`"
            ));
        }
        if unknown.len() == pairs.len() {
            estimates.status = Status::Skipped;
        }

        estimates.set_autocovariances(&values.0);
        let scales = deviations(&values.0[0]);
        for row in
            estimates.correlogram.iter_mut().filter(|row| row.lag > 0 || row.leader != row.follower)
        {
            row.std_error = variances.0[row.lag][(row.follower, row.leader)].sqrt()
                / (scales[row.leader] * scales[row.follower]);
        }
        for series in (0..size).filter(|&series| values.0[0][(series, series)] <= 0.0) {
            let name = &estimates.symbols[series];
            estimates.notes.push(format!(
                "the variance of one step of {name} is not positive, so it has no correlogram"
            ));
        }
        for (row, column) in crate::models::estimates::elements(size) {
            estimates
                .add("return_covariance", Some((row, column)), values.0[0][(row, column)])
                .std_error = variances.0[0][(row, column)].sqrt();
        }
        estimates.add_net_lead(&values.lagged(), &long_run);
        let long_run_scales = deviations(&long_run);
        for Pair { first, second, interactions, .. } in pairs {
            let scale = long_run_scales[*first] * long_run_scales[*second];
            if let Some(interactions) = interactions {
                interactions.describe(estimates, &self.regressors, (*first, *second), scale);
            }
        }
        let (weighted, lags) = (values.weighted(), values.0.len() - 1);
        estimates.add_delays(grid, &weighted, &values.total(), &correlations(&long_run), lags);
        estimates.set_checked_covariance(long_run * grid.cells as f64);
    }

    /// Wald tests that one series' past says nothing of the other's present, both ways.
    fn add_tests(
        &self,
        estimates: &mut Estimates,
        pair: &Pair,
        coefficients: &DVector<f64>,
        covariance: &DMatrix<f64>,
    ) {
        let middle = self.max_lag.steps();
        let [nearest, furthest] = self.wald_lags.unwrap_or([1, middle]);
        let lags = furthest + 1 - nearest;
        let ways = [
            (middle + nearest, (pair.second, pair.first)),
            (middle - furthest, (pair.first, pair.second)),
        ];
        for (start, ordered) in ways.into_iter().filter(|_| lags > 0) {
            let statistic = wald(coefficients, covariance, start..start + lags);
            if statistic.is_nan() && pair.solver.is_some() {
                let leader = &estimates.symbols[ordered.0];
                let follower = &estimates.symbols[ordered.1];
                estimates.notes.push(format!("no test that {leader} leads {follower}: its covariance is not positive definite"));
            }
            let p_value = chi_squared_tail(statistic, lags);
            estimates.tests.push(Test {
                name: "wald_lead",
                pair: Some(ordered),
                statistic,
                degrees_of_freedom: lags,
                p_value,
            });
        }
    }
}

/// The spread is 2δ, from the coefficient δ² and its variance.
fn add_spread(estimates: &mut Estimates, pair: &Pair, square: f64, variance: f64) {
    let half = if square > 0.0 { square.sqrt() } else { f64::NAN };
    estimates.add("spread", Some((pair.first, pair.first)), 2.0 * half).std_error =
        variance.sqrt() / half;
    if square <= 0.0 {
        let reason = if square == 0.0 {
            "its trades have no sides; give a `side` column, or add quotes to the input"
        } else {
            "its square is estimated below zero"
        };
        estimates.notes.push(format!("no spread for {}: {reason}", estimates.symbols[pair.first]));
    }
}

impl Model for DeJongNijman {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            version: 3,
            uses_sides: matches!(self.spread, Spread::Side),
            ..Capabilities::new("ols", 100).giving(&[
                Topic::Covariance,
                Topic::NetLead,
                Topic::Correlogram,
                Topic::Conditions,
            ])
        }
    }

    fn check(&self, _step: i64) -> Result<(), BadKey> {
        require(
            self.max_lag.steps() <= 100,
            "max_lag",
            "at most 100 for this model; for longer lags take a longer `step`",
        )?;
        require(
            self.wald_lags.is_none_or(|[first, last]| {
                1 <= first && first <= last && last <= self.max_lag.steps()
            }),
            "wald_lags",
            "the first and the last lag to test, from 1 to `max_lag`, as in [1, 6]",
        )?;
        let mut regressors = self.regressors.iter().enumerate();
        require(
            regressors.all(|(index, regressor)| !self.regressors[..index].contains(regressor)),
            "regressors",
            "a list that names each once",
        )?;
        require(self.error_lags <= self.max_lag.steps().max(1), "error_lags", "at most `max_lag`")
    }

    fn correlogram_lags(&self) -> usize {
        self.max_lag.steps() + 1
    }

    fn fit(&self, grid: &Grid, _request: Request) -> Result<Estimates, FitError> {
        let life = |cells: &[u32]| (i64::from(cells[0]), i64::from(cells[cells.len() - 1]));
        let lives: Vec<_> = grid.series.iter().map(|series| life(&series.cells)).collect();
        let mut apart = Estimates::new(grid);
        let together = overlapping(&mut apart, &lives)?;
        let mut estimates = self.estimate(grid, &|visit| visit(grid), &together);
        estimates.notes.append(&mut apart.notes);
        Ok(estimates)
    }
}
