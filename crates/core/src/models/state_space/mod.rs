//! The estimation that `local_level`, `mla` and `price_discovery` share.

mod bootstrap;
mod calibration;
mod coordinates;
mod damping;
mod describe;
mod em;
mod hessian;
mod inference;
mod information;
mod likelihood;
mod pass_limit;
mod procedure;
mod profile;
mod start;
mod thin;
mod units;

pub use coordinates::Restriction;
pub use describe::{
    Describe, adjusted_dynamics, diagnose, level_parameters, pricing_errors,
    scale_by_efficient_returns,
};
use inference::Inference;
pub use likelihood::{Fitted, Search};
pub use procedure::{Bounce, Method, Noise, Procedure, StandardErrors, Start, level_fit};
pub use units::{BASIS_POINTS, in_log_prices, schedule};

use leadlag_numerics::kalman::Filter;

use super::against::INDEX;
use super::estimates::{Estimates, FitError, Status, pairs};
use super::model::Request;
use crate::grid::{Grid, Series};
use crate::span::Span;

/// The default limit on the passes where the step is far too short for the day's prices.
const THIN_PASSES: usize = 300;
/// The standard deviations of the prior on F for a day that is thin at any step. The second is used
/// if the fit does not converge with the first.
const THIN_SHRINKAGES: [f64; 2] = [0.5, 0.2];

/// Fails if two series have the same returns, which makes a Gaussian likelihood unbounded.
pub fn refuse_identical_series(grid: &Grid) -> Result<(), FitError> {
    let are_identical = |(first, second): &(&Series, &Series)| first.moves_as(second);
    match pairs(grid.size()).map(|(a, b)| (&grid.series[a], &grid.series[b])).find(are_identical) {
        Some((first, second)) => Err(FitError::Failed(format!(
            "{} and {} are identical series, so the likelihood has no maximum; remove one from the basket",
            first.name, second.name
        ))),
        None => Ok(()),
    }
}

/// The series whose side changes, so that it shows their spread.
fn sided(grid: &Grid, notes: &mut Vec<String>) -> Result<Vec<usize>, FitError> {
    let (sided, others): (Vec<usize>, Vec<usize>) = (0..grid.size())
        .partition(|series| grid.series[*series].sides.windows(2).any(|pair| pair[0] != pair[1]));
    let why = |series: usize| match grid.series[series].sides.iter().any(|side| *side != 0.0) {
        true => "all its trades have the same side",
        false => "its trades have no sides",
    };
    let reasons: Vec<String> = others
        .into_iter()
        // An index has no trades of its own.
        .filter(|series| grid.series[*series].name != INDEX)
        .map(|series| format!("{}: {}", grid.series[series].name, why(series)))
        .collect();
    if sided.is_empty() {
        return Err(FitError::Failed(format!(
            "`spread = \"side\"` needs a symbol with both purchases and sales ({}); check the `side` column, or add quotes to the input",
            crate::text::listed(reasons, 3)
        )));
    }
    notes.extend(reasons.iter().map(|reason| format!("no spread for {reason}")));
    Ok(sided)
}

impl Procedure {
    /// Fits the grid, and reports what `describe` makes of the system.
    pub fn estimate(
        &self,
        grid: &Grid,
        restriction: &Restriction,
        describe: Describe<'_>,
        request: Request,
    ) -> Result<Estimates, FitError> {
        let mut restriction = restriction.clone();
        let mut notes = Vec::new();
        if self.spread == Bounce::Side {
            restriction.sided = sided(grid, &mut notes)?;
        }
        let has_cross_effects = restriction.free.iter().any(|(row, column)| row != column);
        let needs_prior = has_cross_effects && request.is_thin && self.shrinkage.is_none();
        let is_too_fine = has_cross_effects && !needs_prior && grid.is_too_fine();
        let attempt_under = |procedure: &Self, restriction: &Restriction| {
            procedure.estimate_as_set(grid, restriction, describe, request)
        };
        let attempt = |procedure: Self| attempt_under(&procedure, &restriction);
        let mut estimates = if needs_prior {
            let with_prior = |shrinkage| Self {
                shrinkage: Some(shrinkage),
                max_passes: self.max_passes.or(Some(2 * THIN_PASSES)),
                ..self.clone()
            };
            let [weak, strong] = THIN_SHRINKAGES;
            let first = attempt(with_prior(weak))?;
            let (mut estimates, shrinkage, earlier) = match first.status {
                Status::Converged => (first, weak, 0),
                _ => (attempt(with_prior(strong))?, strong, first.passes.unwrap_or(0)),
            };
            estimates.passes = estimates.passes.map(|passes| passes + earlier);
            estimates.diagnose("shrinkage", None, shrinkage);
            estimates
        } else {
            let ends_early = is_too_fine && self.max_passes.is_none();
            let procedure = Self {
                max_passes: self.max_passes.or(ends_early.then_some(THIN_PASSES)),
                ..self.clone()
            };
            let mut estimates = if self.limits_passes {
                procedure.estimate_within_limit(grid, &restriction, &attempt_under)?
            } else {
                attempt(procedure)?
            };
            if ends_early && estimates.status != Status::Converged {
                // The advice to raise `max_passes` would not help here.
                estimates.notes.clear();
            }
            estimates
        };
        if is_too_fine {
            notes.push(format!(
                "prices are too sparse at a step of {} to tell who leads; try step = \"{}\", or \"auto\"",
                Span(grid.step),
                Span(grid.supported_step())
            ));
        }
        estimates.notes.append(&mut notes);
        Ok(estimates)
    }

    fn estimate_as_set(
        &self,
        grid: &Grid,
        restriction: &Restriction,
        describe: Describe<'_>,
        request: Request,
    ) -> Result<Estimates, FitError> {
        refuse_identical_series(grid)?;
        let schedule = schedule(grid);
        let terms = grid.observations() - grid.size();
        let count = restriction.parameter_count();
        if terms <= count {
            return Err(FitError::Skipped(format!(
                "{terms} returns are too few for {count} parameters"
            )));
        }
        let undefined =
            || FitError::Failed("the likelihood is not defined for these prices".to_owned());
        let mut filter = Filter::new(&schedule);
        let fitted = self.fit_system(&mut filter, restriction).ok_or_else(undefined)?;
        let mut estimates = describe(&fitted.system).ok_or_else(undefined)?;
        estimates.status = Status::of(fitted.converged);
        estimates.log_likelihood = Some(in_log_prices(fitted.log_likelihood, terms));
        estimates.parameter_count = Some(count);
        estimates.passes = Some(fitted.passes);
        estimates.notes.extend(self.convergence_note(&fitted));
        describe::diagnose(&mut estimates, filter, &fitted.system);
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
        if request.calibrates && fitted.converged && !restriction.free.is_empty() {
            estimates.biases = calibration::errors(&inference, request.seed).unwrap_or_default();
        }
        match self.standard_errors {
            StandardErrors::Hessian if fitted.converged => {
                hessian::infer(&inference, &mut estimates)
            }
            StandardErrors::Bootstrap if fitted.converged => {
                bootstrap::infer(&inference, &mut estimates, request.seed)
            }
            _ => {}
        }
        if self.intervals && self.shrinkage.is_some() {
            estimates.notes.push("no intervals: the day is so thin that F has a prior".to_owned());
        } else if self.intervals && fitted.converged {
            profile::add_intervals(&inference, &mut estimates);
        }
        Ok(estimates)
    }

    fn convergence_note(&self, fitted: &Fitted) -> Option<String> {
        Some(match (fitted.converged, self.method) {
            (true, Method::Ml) => return None,
            (true, Method::Em) => {
                "stopped by the EM rule, which can be well below the maximum".to_owned()
            }
            (false, _) if fitted.passes >= self.search().max_passes => {
                format!(
                    "the likelihood was still rising after {} passes; raise `max_passes`",
                    fitted.passes
                )
            }
            (false, _) => {
                "stopped short of a maximum, at the edge of the parameter space".to_owned()
            }
        })
    }
}
