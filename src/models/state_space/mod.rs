//! The estimation that `local_level`, `mla` and `price_discovery` share.

mod bootstrap;
mod coordinates;
mod describe;
mod em;
mod hessian;
mod inference;
mod information;
mod likelihood;
mod procedure;
mod start;
mod units;

pub use coordinates::Restriction;
pub use describe::{Describe, adjusted_dynamics, diagnose, level_parameters};
pub use likelihood::{Fitted, Search};
pub use procedure::{Method, Procedure, StandardErrors, level_fit};
pub use units::{BASIS_POINTS, in_log_prices, schedule};

use super::estimates::{Estimates, Status, Unfit, pairs};
use super::model::Request;
use crate::grid::{Grid, Series};
use inference::Inference;
use units::basis_points;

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

impl Procedure {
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
        let terms = grid.observations() - grid.size();
        let count = restriction.parameter_count();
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
