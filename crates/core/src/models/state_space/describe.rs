//! From a fitted system, in basis points, to the rows that users see.

use leadlag_numerics::kalman::{self, Filter, Schedule, System};
use leadlag_numerics::linear::{correlations, deviations, lyapunov, spectral_radius};
use leadlag_numerics::statistics::{chi_squared_tail, kurtosis, ljung_box, variance};
use nalgebra::{DMatrix, DVector};

use super::units::BASIS_POINTS;
use crate::grid::Grid;
use crate::models::estimates::{Estimates, PricePath};

/// A model's parameters, covariance and correlogram as a function of the system.
pub type Describe<'a> = &'a (dyn Fn(&System) -> Option<Estimates> + Sync);

const LJUNG_BOX_LAGS: usize = 10;

/// Q, Σ, H and the signal-to-noise ratio, and Σ over the whole window.
pub fn level_parameters(grid: &Grid, system: &System) -> Estimates {
    let covariance = &system.efficient_covariance / BASIS_POINTS.powi(2);
    let noise = &system.noise_variance / BASIS_POINTS.powi(2);
    let mut estimates = Estimates::new(grid);
    estimates.add_matrix("innovation_covariance", &innovation_covariance(system));
    estimates.add_matrix("efficient_covariance", &covariance);
    estimates.add_diagonal("noise_variance", &noise);
    // At the boundary H is zero but for rounding, and the ratio would swamp any average.
    let ratio =
        |signal: f64, noise: f64| if noise > 1e-4 * signal { signal / noise } else { f64::NAN };
    estimates.add_diagonal("signal_to_noise", &covariance.diagonal().zip_map(&noise, ratio));
    if let Some(bounce) = &system.bounce {
        // It is exactly zero only where it was not estimated.
        estimates.add_diagonal(
            "spread",
            &bounce.map(|half| if half == 0.0 { f64::NAN } else { 2.0 * half / BASIS_POINTS }),
        );
    }
    estimates.forecast_state = covariance.as_slice().to_vec();
    estimates.set_covariance(covariance * grid.cells as f64);
    estimates
}

/// The adjustment matrix Ψ = I − F.
pub(super) fn adjustment(system: &System) -> DMatrix<f64> {
    let size = system.noise_variance.len();
    system
        .lead_lag
        .iter()
        .fold(DMatrix::identity(size, size), |identity, lead_lag| identity - lead_lag)
}

/// The innovation covariance Q = ΨΣΨ′, in squared log returns.
fn innovation_covariance(system: &System) -> DMatrix<f64> {
    let adjustment = adjustment(system);
    (&adjustment * &system.efficient_covariance * adjustment.transpose()).symmetric_part()
        / BASIS_POINTS.powi(2)
}

/// Adds F, Ψ, the delays and the correlogram of ΔX, and returns the sum of its lagged autocovariances.
pub fn adjusted_dynamics(
    estimates: &mut Estimates,
    grid: &Grid,
    system: &System,
    max_lag: usize,
) -> Option<DMatrix<f64>> {
    let lead_lag = system.lead_lag.as_ref()?;
    let adjustment = adjustment(system);
    estimates.add_matrix("lead_lag", lead_lag);
    estimates.add_matrix("adjustment", &adjustment);
    let stationary = lyapunov(lead_lag, &innovation_covariance(system))?;
    let inverse = adjustment.try_inverse()?;
    let lagged = lead_lag * &inverse * &stationary;
    let covariance = &system.efficient_covariance / BASIS_POINTS.powi(2);
    estimates.add_delays(grid, &(inverse * &lagged), &covariance, &correlations(&covariance), 0);
    let autocovariances = std::iter::successors(Some(stationary), |last| Some(lead_lag * last));
    estimates.set_autocovariances(&autocovariances.take(max_lag + 1).collect::<Vec<_>>());
    Some(lagged)
}

/// Divides the correlogram's covariances by the standard deviations of the efficient returns instead
/// of those of ΔX.
pub fn scale_by_efficient_returns(estimates: &mut Estimates, system: &System) -> Option<()> {
    let stationary = lyapunov(system.lead_lag.as_ref()?, &innovation_covariance(system))?;
    let efficient = deviations(&system.efficient_covariance) / BASIS_POINTS;
    let ratios = deviations(&stationary).component_div(&efficient);
    for row in &mut estimates.correlogram {
        row.correlation *= ratios[row.leader] * ratios[row.follower];
    }
    Some(())
}

/// For each series, the variance of its pricing error Z over that of one step's efficient return.
pub fn pricing_errors(system: &System) -> Option<DVector<f64>> {
    let lead_lag = system.lead_lag.as_ref()?;
    let covariance = &system.efficient_covariance;
    let errors = lyapunov(lead_lag, &(lead_lag * covariance * lead_lag.transpose()))?;
    Some(errors.diagonal().component_div(&covariance.diagonal()).map(|ratio| ratio.max(0.0)))
}

/// Adds diagnostics of how far the standardised prediction errors are from Gaussian white noise.
pub fn diagnose(estimates: &mut Estimates, mut filter: Filter<'_>, system: &System) {
    let errors = filter.standardised_errors(system);
    for (series, errors) in errors.iter().flatten().enumerate() {
        let statistic = if errors.len() > LJUNG_BOX_LAGS {
            ljung_box(errors, LJUNG_BOX_LAGS)
        } else {
            f64::NAN
        };
        estimates.diagnose("error_variance", Some(series), variance(errors));
        estimates.diagnose("error_kurtosis", Some(series), kurtosis(errors));
        estimates.diagnose("ljung_box", Some(series), statistic);
        estimates.diagnose(
            "ljung_box_p_value",
            Some(series),
            chi_squared_tail(statistic, LJUNG_BOX_LAGS),
        );
    }
    if let Some(lead_lag) = &system.lead_lag {
        estimates.diagnose("spectral_radius", None, spectral_radius(lead_lag));
    }
}

/// Adds the adjusted and the efficient price of each series.
pub(super) fn add_prices(
    estimates: &mut Estimates,
    grid: &Grid,
    schedule: &Schedule,
    system: &System,
) {
    for (symbol, tracks) in
        kalman::smooth(schedule, system, grid.cells).into_iter().flatten().enumerate()
    {
        let origin = grid.series[symbol].log_prices[0];
        let prices = |values: &[f64]| {
            values.iter().map(|value| (origin + value / BASIS_POINTS).exp()).collect::<Vec<_>>()
        };
        for (kind, track) in ["adjusted", "efficient"].into_iter().zip(tracks) {
            let smoothed = prices(&track.smoothed);
            let spread = |(price, variance): (&f64, &f64)| price * variance.sqrt() / BASIS_POINTS;
            let std_error = smoothed.iter().zip(&track.smoothed_variance).map(spread).collect();
            estimates.prices.push(PricePath {
                symbol,
                kind,
                filtered: prices(&track.filtered),
                smoothed,
                std_error,
            });
        }
    }
}
