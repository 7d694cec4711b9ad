//! `mla`'s default search, which ends within a bounded number of passes.

use super::coordinates::Restriction;
use super::procedure::{Procedure, StandardErrors};
use super::thin::ThinSeries;
use crate::grid::Grid;
use crate::models::estimates::{Estimates, FitError, Status};

/// The tolerance grows with the number of parameters. A shortfall of 2·10⁻⁵ in
/// log-likelihood is an error of under a hundredth of one parameter's standard error.
const LEAST_TOLERANCE: f64 = 1e-3;
const TOLERANCE_PER_PARAMETER: f64 = 2e-5;
/// The limit on a search's passes, over the root of the number of series. It is 1.5 to 3.5
/// times the median of real baskets, depending on the market.
const PASSES: f64 = 40.0;
/// The standard deviation of the prior on F in a second search.
const SHRINKAGE: f64 = 0.5;

/// Runs one search, and describes its result.
pub type Attempt<'a> = &'a dyn Fn(&Procedure, &Restriction) -> Result<Estimates, FitError>;

impl Procedure {
    /// Fits without the elements of F that thin series cannot identify. A search that reaches the
    /// limit on its passes is followed by one without any thin series' column, and with a prior on F.
    pub(super) fn estimate_within_limit(
        &self,
        grid: &Grid,
        restriction: &Restriction,
        attempt: Attempt<'_>,
    ) -> Result<Estimates, FitError> {
        let without = |thin: ThinSeries, procedure: &Self| {
            let mut estimates = attempt(procedure, &thin.restrict(restriction))?;
            thin.report(grid, &mut estimates);
            Ok(estimates)
        };
        if !self.has_default_search() {
            return without(ThinSeries::unidentified(grid), self);
        }
        let limit = (PASSES * (grid.size() as f64).sqrt()) as usize;
        let parameters = restriction.parameter_count() as f64;
        let limited = Self {
            tolerance: Some(LEAST_TOLERANCE.max(TOLERANCE_PER_PARAMETER * parameters)),
            max_passes: Some(limit),
            is_damped: true,
            ..self.clone()
        };
        let first = without(ThinSeries::unidentified(grid), &limited)?;
        let spent = first.passes.unwrap_or(0);
        if first.status == Status::Converged || spent < limit {
            return Ok(first);
        }
        // If this search ends early too, the day has no estimates, so it may take longer.
        let with_prior =
            Self { shrinkage: Some(SHRINKAGE), max_passes: Some(2 * limit), ..limited };
        let mut second = without(ThinSeries::all(grid), &with_prior)?;
        second.passes = second.passes.map(|passes| passes + spent);
        second.diagnose("shrinkage", None, SHRINKAGE);
        second.notes.push(format!(
            "the prices identify F poorly: the first search was ended after {spent} passes, and this fit has a prior on F"
        ));
        Ok(second)
    }

    /// Whether no key asks for a search of its own, or for inference, which needs the exact maximum.
    pub fn has_default_search(&self) -> bool {
        self.tolerance.is_none()
            && self.shrinkage.is_none()
            && self.starts.is_none()
            && self.standard_errors == StandardErrors::None
            && !self.intervals
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use leadlag_numerics::Random;

    use super::*;
    use crate::models::{Mla, Model, Request};
    use crate::simulate::Scenario;

    /// Five series, of which the first keeps one in `thinning` of its prices.
    fn day(thinning: usize) -> Grid {
        let scenario = Scenario { missing: Some(0.5.into()), ..Scenario::of_size(5) };
        let mut grid = scenario.day(6000, &mut Random::new(1, 0)).unwrap().grid;
        grid.series[0] = grid.series[0].only(|index| index % thinning == 0);
        grid
    }

    #[test]
    fn a_column_without_enough_prices_is_unknown_unless_max_passes_is_set() {
        let unknown = |model: Mla, thinning| {
            let estimates = model.fit(&day(thinning), Request::default()).unwrap();
            assert_eq!(estimates.status, Status::Converged);
            let rows = estimates.parameters.iter().filter(|row| row.name == "lead_lag");
            let unknown = Vec::from_iter(
                rows.filter(|row| row.estimate.is_nan()).filter_map(|row| row.row.zip(row.column)),
            );
            assert_eq!(estimates.parameter_count, Some(45 - unknown.len()));
            assert_eq!(
                estimates.notes.iter().any(|note| note.contains("follower only")),
                !unknown.is_empty()
            );
            unknown
        };
        assert_eq!(unknown(Mla::default(), 20), [(1, 0), (2, 0), (3, 0), (4, 0)]);
        assert_eq!(unknown(Mla::default(), 5), []);
        assert_eq!(unknown(Mla { max_passes: Some(5000), ..Mla::default() }, 20), []);
    }

    #[test]
    fn a_search_that_reaches_its_limit_is_followed_by_one_that_asks_less() {
        let (grid, searches) = (day(5), RefCell::new(Vec::new()));
        let endless = |procedure: &Procedure, restriction: &Restriction| {
            searches.borrow_mut().push((procedure.shrinkage, restriction.free.len()));
            Ok(Estimates {
                status: Status::NotConverged,
                passes: procedure.max_passes,
                ..Estimates::new(&grid)
            })
        };
        let full = Restriction::new(5, |_, _| true);
        let estimates = Procedure::default().estimate_within_limit(&grid, &full, &endless).unwrap();
        assert_eq!(searches.into_inner(), [(None, 25), (Some(SHRINKAGE), 21)]);
        assert_eq!((estimates.status, estimates.passes), (Status::NotConverged, Some(3 * 89)));
        assert!(estimates.notes.concat().contains("ended after 89 passes"));
    }
}
