//! `risk`: the covariance of efficient prices when news gets in at several speeds and pricing
//! errors last. It measures the covariance in bands of frequency, and carries it to frequency
//! zero, where no friction is left.

mod conditioning;
mod curves;
mod levels;
mod returns;
mod shape;
mod spectrum;
mod structure;

#[cfg(test)]
mod tests;

use conditioning::{EIGENVALUE_FLOOR, floored, held_to_slow_waves};
use leadlag_numerics::linear::rescaled;
use leadlag_numerics::parallel;
use nalgebra::{DMatrix, DVector};
use returns::{Placed, Trading, on_trading_clock};
use serde::{Deserialize, Serialize};
use spectrum::Spectrum;

use super::estimates::{Estimates, FitError};
use super::model::{Capabilities, LeftOut, Model, Request, remove_flawed};
use crate::error::Flaw;
use crate::grid::Grid;

/// Enough for four bands.
const FEWEST_CELLS: usize = 72;
const FEWEST_MOVES: usize = 10;
/// A series that trades in less of the window than this is left out.
const LEAST_ACTIVE: f64 = 0.2;
/// One that trades in less than this is named.
const FULLY_ACTIVE: f64 = 0.9;
/// From the first size to the second, the residuals' structure takes over from their single pairs.
const STRUCTURED_SIZES: [f64; 2] = [12.0, 36.0];

/// The covariance for risk systems, which allows for slow news and lasting errors.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Risk {}

impl Model for Risk {
    fn capabilities(&self) -> Capabilities {
        Capabilities { version: 2, forecasts: true, ..Capabilities::of_whole_market("spectral") }
    }

    fn leave_out(&self, grid: &mut Grid) -> Vec<LeftOut> {
        let clocked = on_trading_clock(grid);
        remove_flawed(grid, parallel::map(0..clocked.size(), |series| flaw(&clocked, series)))
    }

    fn fit(&self, grid: &Grid, _request: Request) -> Result<Estimates, FitError> {
        let mut estimates = Estimates::new(grid);
        let clocked = on_trading_clock(grid);
        if clocked.cells < FEWEST_CELLS {
            return Err(FitError::Skipped(format!(
                "prices span {} steps, and {FEWEST_CELLS} are needed; take a shorter `step` or a longer `window`",
                clocked.cells
            )));
        }
        let trading: Vec<_> =
            parallel::map(&clocked.series, |series| Trading::of(series, &clocked));
        note_silences(&mut estimates, grid, &clocked, &trading);
        let Placed { returns, seen_shares } = returns::place(&clocked, &trading);
        let spectrum = Spectrum::new(&returns, &trading, clocked.seconds_per_step());
        drop(returns);
        let overlap =
            |row: usize, column: usize| trading[row].overlap(&trading[column], clocked.cells);
        let mut covariance =
            at_frequency_zero(&spectrum, overlap, &seen_shares.into(), &mut estimates)
                .filter(|covariance| covariance.sum().is_finite())
                .ok_or_else(|| {
                    FitError::Failed("the prices hardly move at some horizon".to_owned())
                })?;
        if let Some(floored) = floored(&covariance) {
            covariance = floored;
            estimates.notes.push(format!(
                "some symbols move almost as one, so eigenvalues of the correlations were raised to {EIGENVALUE_FLOOR}"
            ));
        }
        estimates.forecast_state = covariance.as_slice().to_vec();
        estimates.set_covariance(covariance);
        Ok(estimates)
    }
}

/// Why a series cannot have a sound row in the matrix, if it cannot.
fn flaw(grid: &Grid, place: usize) -> Option<Flaw> {
    let series = &grid.series[place];
    let moves = series.log_prices.windows(2).filter(|pair| pair[0] != pair[1]).count();
    if moves < FEWEST_MOVES {
        return Some(Flaw::TooFewMoves { count: moves, needed: FEWEST_MOVES });
    }
    let share = Trading::of(series, grid).active_share(grid.cells);
    if share < LEAST_ACTIVE {
        return Some(Flaw::MostlySilent { active_share: share });
    }
    let original = grid.series[..place].iter().find(|other| series.moves_as(other))?;
    Some(Flaw::Identical { original: original.name.clone() })
}

fn note_silences(estimates: &mut Estimates, grid: &Grid, clocked: &Grid, trading: &[Trading]) {
    let open_share =
        (clocked.cells as i64 * clocked.step) as f64 / (grid.cells as i64 * grid.step) as f64;
    if open_share < FULLY_ACTIVE {
        estimates.notes.push(format!(
            "nothing trades in {:.0}% of the window, and no variance is assumed for that time",
            100.0 * (1.0 - open_share)
        ));
    }
    for (series, trading) in trading.iter().enumerate() {
        let share = trading.active_share(clocked.cells);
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

/// λββ′ plus the residuals' covariance, on the series' own scales. `overlap` gives the share of the
/// window in which two series trade together, and `seen_shares` is as in `Placed`.
fn at_frequency_zero(
    spectrum: &Spectrum,
    overlap: impl Fn(usize, usize) -> f64,
    seen_shares: &DVector<f64>,
    estimates: &mut Estimates,
) -> Option<DMatrix<f64>> {
    let size = spectrum.size();
    if size == 1 {
        let variance = levels::of_one(spectrum)? * spectrum.scales[0].powi(2);
        return Some(DMatrix::repeat(1, 1, variance / seen_shares[0]));
    }
    let levels = levels::of_basket(spectrum)?;
    estimates.diagnose("slow_news_probability", None, levels.slow_news);
    estimates.diagnose("lasting_errors_probability", None, levels.lasting_errors);
    let loadings = shape::betas(spectrum)? * levels.index_variance.sqrt();
    let variances = shape::relative_variances(spectrum)? * levels.residual_variance;
    let common = loadings.map(|loading| loading * loading);
    let own = (&common + &variances).component_div(seen_shares) - common;
    let with_index = |mut residuals: DMatrix<f64>| {
        residuals.ger(1.0, &loadings, &loadings, 1.0);
        rescaled(&residuals, &spectrum.scales)
    };

    let [fewest, most] = STRUCTURED_SIZES;
    let weight = ((size as f64 / fewest).ln() / (most / fewest).ln()).clamp(0.0, 1.0);
    let mut covariance = DMatrix::zeros(size, size);
    if weight < 1.0 {
        let overlaps = DMatrix::from_fn(size, size, overlap);
        let mut residuals = shape::residual_covariance(spectrum, &variances, &overlaps)?;
        residuals.set_diagonal(&own);
        covariance +=
            held_to_slow_waves(with_index(residuals), &spectrum.slow_waves) * (1.0 - weight);
    }
    if weight > 0.0 {
        let (correlations, tree_share) = structure::residual_correlations(spectrum)?;
        estimates.diagnose("cluster_share", None, tree_share);
        covariance += with_index(rescaled(&correlations, &own.map(f64::sqrt))) * weight;
    }
    Some(covariance)
}
