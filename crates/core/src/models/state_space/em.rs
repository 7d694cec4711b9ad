//! The EM algorithm of Buccheri, Corsi and Peluso, for replication.
//!
//! By Fisher's identity the gradient holds the smoothed moments, so a step is one pass.

use leadlag_numerics::kalman::{Filter, System};
use leadlag_numerics::linear::lyapunov;
use nalgebra::{DMatrix, DVector};

use super::coordinates::Restriction;
use super::describe::adjustment;
use super::likelihood::{Fitted, Search};
use super::units::in_log_prices;

/// The paper's bound on a step's relative rise in log-likelihood.
pub const TOLERANCE: f64 = 1e-6;

pub fn maximise(
    filter: &mut Filter<'_>,
    restriction: &Restriction,
    start: System,
    search: Search,
) -> Option<Fitted> {
    let schedule = filter.schedule();
    let size = schedule.series();
    let lagged = !restriction.free.is_empty();
    let mut system = System { lead_lag: lagged.then(|| DMatrix::zeros(size, size)), ..start };
    let mut score = filter.score(&system)?;
    let objective = |system: &System, log_likelihood| {
        in_log_prices(log_likelihood, schedule.observations().len() - size) - search.penalty(system)
    };
    let mut passes = 1;
    let mut converged = false;
    while !converged && passes < search.max_passes {
        let next =
            step(&system, &score.gradient, restriction, schedule.span() as f64, search.precision());
        let Some((next_score, next)) = next.and_then(|next| Some((filter.score(&next)?, next)))
        else {
            break;
        };
        let before = objective(&system, score.log_likelihood);
        converged =
            objective(&next, next_score.log_likelihood) - before < search.tolerance * before.abs();
        (system, score, passes) = (next, next_score, passes + 1);
    }
    Some(Fitted { system, log_likelihood: score.log_likelihood, converged, passes })
}

/// One M-step: the paper's equations (22), (23) and (30).
fn step(
    system: &System,
    derivatives: &System,
    restriction: &Restriction,
    cells: f64,
    precision: f64,
) -> Option<System> {
    let noise = &system.noise_variance;
    let noise_variance = noise
        + noise.component_mul(noise).component_mul(&derivatives.noise_variance) * (2.0 / cells);
    let adjustment = adjustment(system);
    let inverse = adjustment.clone().try_inverse()?;
    let innovation = &adjustment * &system.efficient_covariance * adjustment.transpose();
    let through = inverse.tr_mul(&derivatives.efficient_covariance);
    // Σ E[ηη′]
    let shocks = &innovation * cells + &innovation * &through * &inverse * &innovation * 2.0;
    let (Some(lead_lag), Some(by_lead_lag)) = (&system.lead_lag, &derivatives.lead_lag) else {
        let efficient_covariance = shocks.symmetric_part() / cells;
        return Some(System { lead_lag: None, efficient_covariance, noise_variance, bounce: None });
    };

    // ∂ℓ/∂F with Q held, Σ E[η ΔX′], and Θ = Σ E[ΔX ΔX′] but for the day's first and last term.
    let by_lead_lag = by_lead_lag + through * &system.efficient_covariance * 2.0;
    let cross = &innovation * &by_lead_lag;
    let moments =
        lyapunov(lead_lag, &(&shocks + (&cross * lead_lag.transpose()).symmetric_part() * 2.0))?;
    let change = if restriction.free.len() == lead_lag.len() {
        full_change(&innovation, &moments, &(by_lead_lag - lead_lag * precision), precision)
    } else {
        let curvature = innovation.try_inverse()?.component_mul(&moments)
            + DMatrix::from_diagonal(&DVector::repeat(noise.len(), precision));
        DMatrix::from_diagonal(
            &curvature.cholesky()?.solve(&(by_lead_lag - lead_lag * precision).diagonal()),
        )
    };
    let explained = (&change * cross.transpose()).symmetric_part() * 2.0
        - &change * moments * change.transpose();
    let inverse = (adjustment - &change).try_inverse()?;
    let efficient_covariance =
        (&inverse * (shocks - explained) * inverse.transpose()).symmetric_part() / cells;
    Some(System {
        lead_lag: Some(lead_lag + change),
        efficient_covariance,
        noise_variance,
        bounce: None,
    })
}

/// Solves Q⁻¹ΔΘ + precision·Δ = derivative, which without a prior is Δ = Q·derivative·Θ⁻¹.
fn full_change(
    innovation: &DMatrix<f64>,
    moments: &DMatrix<f64>,
    derivative: &DMatrix<f64>,
    precision: f64,
) -> DMatrix<f64> {
    let left = innovation.clone().symmetric_eigen();
    let right = moments.clone().symmetric_eigen();
    let rotated = (left.eigenvectors.tr_mul(derivative) * &right.eigenvectors).map_with_location(
        |row, column, value| {
            value / (right.eigenvalues[column] / left.eigenvalues[row] + precision)
        },
    );
    left.eigenvectors * rotated * right.eigenvectors.transpose()
}
