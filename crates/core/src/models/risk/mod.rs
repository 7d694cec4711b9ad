//! `risk`: the covariance of efficient prices when news gets in at several speeds and pricing
//! errors last. It estimates the spectral density of the returns in bands of frequency, and
//! extrapolates it to frequency zero, where no friction is left. docs/risk.md has the equations.

mod clock;
mod extrapolation;
mod jumps;
mod levels;
mod residuals;
mod returns;
mod spectrum;
mod tracking;

#[cfg(test)]
mod tests;

use clock::{Activity, Ticks};
use extrapolation::{extrapolate, shrink};
use leadlag_numerics::linear::{Cholesky, rescaled};
use leadlag_numerics::parallel;
use nalgebra::{DMatrix, DVector};
use residuals::Residuals;
use serde::{Deserialize, Serialize};
use spectrum::Spectrum;

use super::estimates::{Estimates, FitError};
use super::model::{Capabilities, LeftOut, Model, Request, remove_flawed};
use crate::error::Flaw;
use crate::grid::Grid;

/// The fewest returns that make three bands.
const MIN_RETURNS: usize = 24;
/// The fewest price changes of a series.
const MIN_MOVES: usize = 10;
/// A series that trades in less of the window than this is left out.
const MIN_ACTIVE_SHARE: f64 = 0.2;
/// A series that trades in less of the window than this is named.
const FULLY_ACTIVE: f64 = 0.9;

/// The covariance for risk systems, which allows for slow news and lasting errors.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Risk {}

impl Model for Risk {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            version: 3,
            forecasts: true,
            is_for_risk: true,
            ..Capabilities::of_whole_market("spectral")
        }
    }

    fn leave_out(&self, grid: &mut Grid) -> Vec<LeftOut> {
        let ticks = Ticks::of(grid);
        remove_flawed(grid, parallel::map(0..ticks.series.len(), |series| flaw(&ticks, series)))
    }

    fn fit(&self, grid: &Grid, _request: Request) -> Result<Estimates, FitError> {
        let mut estimates = Estimates::new(grid);
        let ticks = Ticks::of(grid);
        if ticks.length < MIN_RETURNS {
            return Err(FitError::Skipped(format!(
                "the prices give {} returns, and {MIN_RETURNS} are needed; take a longer `window`, or prices that are closer in time",
                ticks.length
            )));
        }
        let activity = parallel::map(&ticks.series, |series| Activity::of(series, &ticks));
        note_silences(&mut estimates, grid, &ticks, &activity);
        let mut returns = returns::placed(&ticks);
        let observed_shares = returns::impute_silences(&mut returns, &activity, ticks.seconds);
        let staleness = clock::median_staleness(&activity, ticks.seconds);
        let jumps = jumps::extract(&mut returns, ticks.seconds, staleness);
        let spectrum = Spectrum::new(&returns, &activity, ticks.seconds, staleness);
        drop(returns);

        let mut standardised =
            at_frequency_zero(&spectrum, &activity, &observed_shares, &mut estimates)
                .filter(|covariance| covariance.sum().is_finite())
                .ok_or_else(|| {
                    FitError::Failed("the prices hardly move at some horizon".to_owned())
                })?;
        // Imputed returns are a portfolio of the others by construction, which is no evidence.
        let may_track = |series: usize| activity[series].active_share() >= FULLY_ACTIVE;
        for tracker in tracking::find(&spectrum.slow, may_track) {
            let share = tracker.replace_row(&mut standardised);
            estimates.diagnose("spread_share", Some(tracker.series), share);
        }
        let mut covariance = rescaled(&standardised, &spectrum.scales);
        jumps.iter().for_each(|jump| covariance.ger(1.0, jump, jump, 1.0));
        covariance.fill_upper_triangle_with_lower_triangle();
        estimates.diagnose("jumps", None, jumps.len() as f64);
        estimates.forecast_state = covariance.as_slice().to_vec();
        estimates.set_covariance(covariance);
        Ok(estimates)
    }
}

/// Why a series cannot have a sound row in the matrix, if it cannot.
fn flaw(ticks: &Ticks, index: usize) -> Option<Flaw> {
    let series = &ticks.series[index];
    let moves = series.log_prices.windows(2).filter(|pair| pair[0] != pair[1]).count();
    if moves < MIN_MOVES {
        return Some(Flaw::TooFewMoves { count: moves, needed: MIN_MOVES });
    }
    let active_share = Activity::of(series, ticks).active_share();
    if active_share < MIN_ACTIVE_SHARE {
        return Some(Flaw::MostlySilent { active_share });
    }
    let original = ticks.series[..index].iter().find(|other| series.moves_as(other))?;
    Some(Flaw::Identical { original: original.name.clone() })
}

fn note_silences(estimates: &mut Estimates, grid: &Grid, ticks: &Ticks, activity: &[Activity]) {
    let open_share =
        ticks.length as f64 * ticks.seconds / (grid.cells as f64 * grid.seconds_per_step());
    if open_share < FULLY_ACTIVE {
        estimates.notes.push(format!(
            "nothing trades in {:.0}% of the window, for which only the move across a gap counts",
            100.0 * (1.0 - open_share)
        ));
    }
    for (series, activity) in activity.iter().enumerate() {
        let share = activity.active_share();
        estimates.diagnose("active_share", Some(series), share);
        if share < FULLY_ACTIVE {
            estimates.notes.push(format!(
                "{} has no price for {:.0}% of the window, in which it is taken to move with the others as before",
                grid.series[series].name,
                100.0 * (1.0 - share)
            ));
        }
    }
}

/// λββ′ plus the residuals' covariance, for the standardised series. `observed_shares` is the
/// share of each series' variance that its returns hold.
fn at_frequency_zero(
    spectrum: &Spectrum,
    activity: &[Activity],
    observed_shares: &DVector<f64>,
    estimates: &mut Estimates,
) -> Option<DMatrix<f64>> {
    if spectrum.size() == 1 {
        return Some(DMatrix::repeat(1, 1, levels::of_one(spectrum)? / observed_shares[0]));
    }
    let residuals = Residuals::new(spectrum);
    let levels = levels::of_basket(spectrum, residuals.effective_size())?;
    estimates.diagnose("slow_news_probability", None, levels.slow_news);
    estimates.diagnose("lasting_errors_probability", None, levels.lasting_errors);
    let loadings = betas(spectrum)? * levels.index_variance.sqrt();
    let common = loadings.component_mul(&loadings);
    let total = &common + relative_variances(spectrum)? * levels.residual_variance;
    let deviations = (total.component_div(observed_shares) - common).map(f64::sqrt);
    let tree_share = residuals.tree_share();
    let correlations = residuals.correlations(tree_share, levels.residual_variance)?;
    estimates.diagnose("cluster_share", None, tree_share);
    let residual = rescaled(&correlations, &deviations);
    let covariance = &residual + &loadings * loadings.transpose();
    if activity.iter().all(|activity| activity.active_share() >= FULLY_ACTIVE) {
        return Some(covariance);
    }
    // Beyond the covariance that their zero sum forces, two residuals covary only while both series
    // trade. What that loses is put back, as far as it leaves every portfolio half of its variance.
    let lost = residual.map_with_location(|row, column, value| {
        if row == column {
            return 0.0;
        }
        let (first, second) = (&activity[row], &activity[column]);
        let forced = -deviations[row] * deviations[column] / (activity.len() - 1) as f64;
        let covered = (first.covered_share() * second.covered_share()).sqrt();
        (value - forced) * (covered / first.overlap(second).max(MIN_ACTIVE_SHARE) - 1.0).max(0.0)
    });
    let is_safe = |share: &f64| Cholesky::new(&covariance * 0.5 + &lost * *share).is_some();
    let share = [1.0, 0.5, 0.25].into_iter().find(is_safe).unwrap_or(0.0);
    Some(covariance + lost * share)
}

/// Each series' residual variance at frequency zero, over their mean.
fn relative_variances(spectrum: &Spectrum) -> Option<DVector<f64>> {
    let logs = spectrum.residual_variances.map(f64::ln);
    let typical = logs.column_mean();
    let curves = logs.map_with_location(|band, _, log| log - typical[band]);
    let (values, variances) = extrapolate(spectrum, &curves, &spectrum.log_variance_noise(), 2.0)?;
    let relative = shrink(&values, &variances).map(f64::exp);
    Some(&relative / relative.mean())
}

/// Each series' beta to the index at frequency zero. Their mean is one.
fn betas(spectrum: &Spectrum) -> Option<DVector<f64>> {
    let mean_variances = spectrum.residual_variances.column_mean();
    let [index, residual] =
        [&spectrum.index_variances, &mean_variances].map(|curve| spectrum.smoothed(curve));
    let floor = &residual / (spectrum.size() - 1) as f64;
    let mean_coherences = spectrum.coherences.column_mean();
    // A beta's error is in proportion to its series' residual deviation, so that is its unit.
    let units = (spectrum.residual_variances.tr_mul(&spectrum.counts)
        / mean_variances.dot(&spectrum.counts))
    .map(f64::sqrt);
    let curves = spectrum.betas.map_with_location(|band, series, beta| {
        // A series that trades less than the others has a lower beta at high frequencies.
        let coherence = spectrum.coherences[(band, series)] / mean_coherences[band];
        let common_share = (1.0 - floor[band] / index[band]).max(0.0);
        (beta - 1.0 - common_share * (coherence - 1.0)) / units[series]
    });
    let noise = residual.component_div(&spectrum.index_variances.component_mul(&spectrum.counts))
        * (spectrum.index_inflation * spectrum.residual_inflation).sqrt();
    let (values, variances) = extrapolate(spectrum, &curves, &noise, 1.0)?;
    let squares = units.component_mul(&units);
    let excess = shrink(&values.component_mul(&units), &variances.component_mul(&squares));
    Some((&excess - &squares * (excess.sum() / squares.sum())).add_scalar(1.0))
}
