//! The estimation that `local_level`, `mla` and `price_discovery` share.
//!
//! Prices enter in basis points from each series' first, which keeps every matrix near one.

mod bootstrap;
mod coordinates;
mod describe;
mod em;
mod hessian;
mod information;
mod likelihood;
mod start;

use serde::{Deserialize, Serialize};

pub use coordinates::Restriction;
pub use describe::{Describe, adjusted_dynamics, diagnose, level_parameters};
pub use likelihood::{Fitted, Search};

use super::estimates::{Estimates, Status, Unfit, pairs};
use super::model::{BadKey, Request, require};
use crate::grid::{Grid, Series};
use crate::kalman::{Schedule, System};

/// Basis points in a unit of log price.
pub const BASIS_POINTS: f64 = 1e4;

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    #[default]
    Ml,
    Em,
}

impl Method {
    pub fn name(self) -> &'static str {
        match self {
            Self::Ml => "ml",
            Self::Em => "em",
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum StandardErrors {
    #[default]
    None,
    Hessian,
    Bootstrap,
}

/// How a system is estimated.
#[derive(Clone, Debug, Default)]
pub struct Procedure {
    pub method: Method,
    /// For `ml` the gain still expected, in nats; for `em` the relative gain of a step.
    pub tolerance: Option<f64>,
    pub max_passes: Option<usize>,
    pub shrinkage: Option<f64>,
    pub standard_errors: StandardErrors,
    pub replications: Option<usize>,
    /// Whether standard errors come with the Granger tests.
    pub tests: bool,
}

/// The grid's prices in basis points from each series' first.
pub fn schedule(grid: &Grid) -> Schedule {
    Schedule::new(grid.series.iter().map(basis_points))
}

fn basis_points(series: &Series) -> impl Iterator<Item = (u32, f64)> {
    series.observed().map(|(cell, price)| (cell, (price - series.log_prices[0]) * BASIS_POINTS))
}

/// Turns a log-likelihood of `terms` prices in basis points into one of log prices.
pub fn in_log_prices(log_likelihood: f64, terms: usize) -> f64 {
    log_likelihood + terms as f64 * BASIS_POINTS.ln()
}

/// Two series with the same returns make a Gaussian likelihood unbounded.
pub fn refuse_twins(grid: &Grid) -> Result<(), Unfit> {
    let twins = |(first, second): &(&Series, &Series)| {
        first.cells == second.cells
            && basis_points(first).zip(basis_points(second)).all(|(a, b)| (a.1 - b.1).abs() < 1e-8)
    };
    match pairs(grid.size()).map(|(a, b)| (&grid.series[a], &grid.series[b])).find(twins) {
        Some((first, second)) => Err(Unfit::Failed(format!(
            "{} and {} are identical series, so the likelihood has no maximum; remove one from the basket",
            first.name, second.name
        ))),
        None => Ok(()),
    }
}

/// The `local_level` fit under `restriction`'s shared prices.
pub fn level_fit(schedule: &Schedule, restriction: &Restriction, search: Search) -> Option<Fitted> {
    likelihood::maximise(
        schedule,
        &restriction.narrowed(|_, _| false),
        &start::correlated(schedule),
        search,
    )
}

impl Procedure {
    pub fn check(&self) -> Result<(), BadKey> {
        let positive =
            |value: Option<f64>| value.is_none_or(|value| value.is_finite() && value > 0.0);
        require(positive(self.tolerance), "tolerance", "above 0")?;
        require(
            self.shrinkage.is_none_or(|value| (1e-6..=1e6).contains(&value)),
            "shrinkage",
            "above 0: it is the prior's standard deviation, so leave it out for no prior",
        )?;
        require(self.max_passes.is_none_or(|passes| passes > 0), "max_passes", "at least 1")?;
        require(
            self.replications.is_none_or(|count| (19..=100_000).contains(&count)),
            "replications",
            "from 19 to 100000",
        )
    }

    fn search(&self) -> Search {
        let default = Search::default();
        let tolerance = if self.method == Method::Em { em::TOLERANCE } else { default.tolerance };
        Search {
            shrinkage: self.shrinkage,
            tolerance: self.tolerance.unwrap_or(tolerance),
            max_passes: self.max_passes.unwrap_or(default.max_passes),
        }
    }

    /// One fit from scratch. Maximum likelihood starts from the `local_level` fit.
    fn climb(&self, schedule: &Schedule, restriction: &Restriction) -> Option<Fitted> {
        let search = self.search();
        if self.method == Method::Em {
            return em::maximise(schedule, restriction, start::diagonal(schedule), search);
        }
        if restriction.free.is_empty() {
            return level_fit(schedule, restriction, search);
        }
        let level =
            level_fit(schedule, restriction, Search { tolerance: 0.1, ..Search::default() })?;
        let fitted = likelihood::maximise(schedule, restriction, &level.system, search)?;
        Some(Fitted { passes: fitted.passes + level.passes, ..fitted })
    }

    /// Fits the grid, and reports what `describe` makes of the system.
    pub fn estimate(
        &self,
        grid: &Grid,
        restriction: &Restriction,
        describe: Describe<'_>,
        request: Request,
    ) -> Result<Estimates, Unfit> {
        refuse_twins(grid)?;
        let schedule = schedule(grid);
        let (terms, count) = (grid.observations() - grid.size(), restriction.parameter_count());
        if terms <= count {
            return Err(Unfit::Skipped(format!(
                "{terms} returns are too few for {count} parameters"
            )));
        }
        let undefined =
            || Unfit::Failed("the likelihood is not defined for these prices".to_owned());
        let fitted = self.climb(&schedule, restriction).ok_or_else(undefined)?;
        let mut estimates = describe(&fitted.system).ok_or_else(undefined)?;
        estimates.status = Status::of(fitted.converged);
        estimates.log_likelihood = Some(in_log_prices(fitted.log_likelihood, terms));
        estimates.parameter_count = Some(count);
        estimates.passes = Some(fitted.passes);
        estimates.notes.extend(self.remark(&fitted));
        describe::diagnose(&mut estimates, &schedule, &fitted.system);
        if request.prices {
            describe::add_prices(&mut estimates, grid, &schedule, &fitted.system);
        }

        let inference = Inference {
            procedure: self,
            schedule: &schedule,
            restriction,
            fitted: &fitted,
            describe,
        };
        match self.standard_errors {
            StandardErrors::Hessian if fitted.converged => {
                hessian::infer(&inference, &mut estimates)
            }
            StandardErrors::Bootstrap if fitted.converged => {
                bootstrap::infer(&inference, &mut estimates, request.seed)
            }
            _ => {}
        }
        Ok(estimates)
    }

    fn remark(&self, fitted: &Fitted) -> Option<String> {
        Some(match (fitted.converged, self.method) {
            (true, Method::Ml) => return None,
            (true, Method::Em) => {
                "stopped by the EM rule, which can be well below the maximum".to_owned()
            }
            (false, _) if fitted.passes >= self.search().max_passes => {
                format!("still climbing after {} passes; raise `max_passes`", fitted.passes)
            }
            (false, _) => {
                "stopped short of a maximum, at the edge of the parameter space".to_owned()
            }
        })
    }
}

/// A finished fit, and what is needed to repeat it.
struct Inference<'a> {
    procedure: &'a Procedure,
    schedule: &'a Schedule,
    restriction: &'a Restriction,
    fitted: &'a Fitted,
    describe: Describe<'a>,
}

impl Inference<'_> {
    /// The numbers that `describe` derives from a system.
    fn values(&self, system: &System) -> Option<Vec<f64>> {
        Some((self.describe)(system)?.uncertain().map(|(value, _)| value).collect())
    }

    /// The free off-diagonal elements of F, with their places among the coordinates.
    fn cross_elements(&self) -> impl Iterator<Item = (usize, (usize, usize))> + '_ {
        let tested = self.restriction.free.iter().copied().enumerate();
        tested.filter(|(_, (row, column))| self.procedure.tests && row != column)
    }

    /// The null models of the tests of the whole basket, with their degrees of freedom.
    fn nulls(&self) -> Vec<(&'static str, Restriction, usize)> {
        let diagonal = ("cross_effects", self.restriction.narrowed(|row, column| row == column));
        let level = ("lagged_adjustment", self.restriction.narrowed(|_, _| false));
        let degrees = |null: &Restriction| self.restriction.free.len() - null.free.len();
        let nulls = [diagonal, level]
            .into_iter()
            .filter(|(_, null)| self.procedure.tests && degrees(null) > 0);
        nulls.map(|(name, null)| (name, null.clone(), degrees(&null))).collect()
    }
}

/// Twice the gain of a fit over its null. The two climbs are separate, so it can dip below 0.
fn likelihood_ratio(fitted: &Fitted, null: &Fitted) -> f64 {
    (2.0 * (fitted.log_likelihood - null.log_likelihood)).max(0.0)
}
