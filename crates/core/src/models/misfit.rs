//! How far a fit's covariance matrix lies from the realized one of 15-minute returns, which is
//! noisy but has little bias where trading is brisk.

use std::borrow::Cow;

use leadlag_numerics::linear::{mean_correlation, smallest_eigenvalue};
use nalgebra::{DMatrix, DVector};

use super::estimates::Estimates;
use super::realized::horizon::{Horizon, signature};
use crate::factored::Factored;
use crate::grid::{Grid, SECOND, Series, split_venue};

pub const YARDSTICK: i64 = 900 * SECOND;

/// A fit's mean correlation less the yardstick's.
#[derive(Clone, Copy, Debug)]
pub struct Gap {
    pub value: f64,
    /// The standard error of the yardstick's mean correlation, for normal returns with equal correlations.
    pub std_error: f64,
}

/// The series of `seconds` behind each row of the fit's covariance matrix. A security that was
/// fitted by venue is represented by its busiest.
pub fn reference<'a>(estimates: &Estimates, seconds: &'a Grid) -> Option<Cow<'a, Grid>> {
    let (rows, _) = estimates.covariance.as_ref()?;
    let names = rows.iter().map(|row| &estimates.symbols[*row]);
    if names.clone().eq(seconds.series.iter().map(|series| &series.name)) {
        return Some(Cow::Borrowed(seconds));
    }
    let series_of = |name: &String| -> Option<Series> {
        let named = seconds.series.iter().find(|series| series.name == *name);
        let venues = seconds.series.iter().filter(|series| split_venue(&series.name).0 == name);
        named.or_else(|| venues.max_by_key(|series| series.cells.len())).cloned()
    };
    names.map(series_of).collect::<Option<_>>().map(|series| Cow::Owned(seconds.with(series)))
}

/// Adds the diagnostics of the covariance matrix, if there is one. `seconds` is the window's
/// one-second grid; a fit over many days has none, and so no yardstick.
pub fn diagnose(estimates: &mut Estimates, seconds: Option<&Grid>) -> Option<Gap> {
    let (compared, smallest) = if let Some(factored) = &estimates.factored {
        (seconds.and_then(|seconds| compare_factored(factored, seconds)), f64::NAN)
    } else {
        let (_, covariance) = estimates.covariance.as_ref()?;
        let reference = seconds.and_then(|seconds| reference(estimates, seconds));
        (reference.and_then(|grid| compare(covariance, &grid)), smallest_eigenvalue(covariance))
    };
    let (gap, ratio) = compared.unzip();
    estimates.diagnose("correlation_gap", None, gap.map_or(f64::NAN, |gap| gap.value));
    estimates.diagnose("portfolio_ratio", None, ratio.unwrap_or(f64::NAN));
    estimates.diagnose("smallest_eigenvalue", None, smallest);
    gap.filter(|gap| gap.value.is_finite())
}

/// The gap, and the equal-weight portfolio's variance over the yardstick's.
pub fn compare(covariance: &DMatrix<f64>, reference: &Grid) -> Option<(Gap, f64)> {
    compare_means(mean_correlation(covariance), covariance.mean(), reference)
}

fn compare_factored(covariance: &Factored, reference: &Grid) -> Option<(Gap, f64)> {
    let size = covariance.size() as f64;
    let weights = DVector::repeat(covariance.size(), size.recip());
    let correlation = (size * covariance.correlations().variance_of(&weights) - 1.0) / (size - 1.0);
    compare_means(correlation, covariance.variance_of(&weights), reference)
}

/// `fitted` is the mean correlation, and `variance` the equal-weight portfolio's.
fn compare_means(fitted: f64, variance: f64, reference: &Grid) -> Option<(Gap, f64)> {
    let horizon = Horizon::of(reference, YARDSTICK)?;
    let realized = signature(reference, horizon);
    let size = reference.size() as f64;
    let correlation = fitted.midpoint(realized.mean_correlation).clamp(0.0, 0.99);
    // Returns from every offset are worth half as many again as those laid end to end.
    let returns = 1.5 * horizon.count();
    let std_error = (1.0 - correlation)
        * (1.0 + (size - 1.0) * correlation)
        * (2.0 / (size * (size - 1.0) * returns)).sqrt();
    let gap = Gap { value: fitted - realized.mean_correlation, std_error };
    Some((gap, variance / realized.portfolio_variance))
}

#[cfg(test)]
mod tests {
    use leadlag_numerics::Random;
    use leadlag_numerics::statistics::{mean, variance};
    use leadlag_testing::assert_close;

    use super::*;
    use crate::simulate::Scenario;

    #[test]
    fn a_fit_that_misses_the_opening_move_is_found_out() {
        let mut day = Scenario::default().day(23_400, &mut Random::new(1, 0)).unwrap();
        for series in &mut day.grid.series {
            series.log_prices[0] -= 0.5;
        }
        assert_close(compare(&day.covariance.add_scalar(0.25), &day.grid).unwrap().1, 1.0, 0.03);
    }

    #[test]
    fn the_truths_gap_is_chance_of_the_stated_size() {
        let compared = |day| {
            let day = Scenario::default().day(23_400, &mut Random::new(1, day)).unwrap();
            compare(&day.covariance, &day.grid).unwrap()
        };
        let (gaps, ratios): (Vec<_>, Vec<_>) = (0..200).map(compared).unzip();
        let scores: Vec<f64> = gaps.iter().map(|gap| gap.value / gap.std_error).collect();
        assert_close(mean(&gaps.iter().map(|gap| gap.value).collect::<Vec<_>>()), 0.0, 0.03);
        assert_close(variance(&scores).sqrt(), 1.0, 0.15);
        assert_close(
            mean(&ratios.iter().map(|ratio| ratio.recip()).collect::<Vec<_>>()),
            1.0,
            0.05,
        );
    }
}
