//! Starting values, by the method of moments.

use leadlag_numerics::kalman::{Schedule, System};
use leadlag_numerics::linear::{correlations, rescaled};
use leadlag_numerics::statistics::autocovariance;
use nalgebra::{DMatrix, DVector};

/// A local level system with a diagonal Σ, from each series' own returns.
pub fn diagonal(schedule: &Schedule) -> System {
    let size = schedule.series();
    let mut returns = vec![Vec::new(); size];
    let mut last = vec![0.0; size];
    for observation in schedule.observations() {
        let series = usize::from(observation.series);
        if !observation.first {
            returns[series].push(observation.value - last[series]);
        }
        last[series] = observation.value;
    }
    // A return's variance is Σ·gap + 2H, and its first autocovariance is −H.
    let (variances, noise): (Vec<f64>, Vec<f64>) = (returns.iter())
        .map(|returns| {
            let total = autocovariance(returns, 0.0, 0);
            let noise = (-autocovariance(returns, 0.0, 1)).clamp(0.02 * total, 0.48 * total);
            ((total - 2.0 * noise) * returns.len() as f64 / schedule.span() as f64, noise)
        })
        .unzip();
    System {
        lead_lag: None,
        efficient_covariance: DMatrix::from_diagonal(&variances.into()),
        noise_variance: noise.into(),
        bounce: None,
    }
}

/// The `diagonal` system with correlations added, from returns long enough to lessen the Epps effect.
pub fn correlated(schedule: &Schedule) -> System {
    let size = schedule.series();
    let mut system = diagonal(schedule);
    let mut returns: Vec<f64> = Vec::new();
    let mut last = DVector::zeros(size);
    let mut sampled = DVector::zeros(size);
    for stretch in schedule.observations().chunks(8 * size) {
        for observation in stretch {
            let series = usize::from(observation.series);
            last[series] = observation.value;
            if observation.first {
                sampled[series] = observation.value;
            }
        }
        returns.extend((&last - &sampled).iter());
        sampled.copy_from(&last);
    }
    let count = returns.len() / size;
    let returns = DMatrix::from_vec(size, count, returns);
    let sample = correlations(&(&returns * returns.transpose()));
    let weight = count as f64 / (count + size) as f64;
    let shrunk = sample.map_with_location(|row, column, value| match row == column {
        true => 1.0,
        false if value.is_finite() => weight * value,
        false => 0.0,
    });
    system.efficient_covariance =
        rescaled(&shrunk, &system.efficient_covariance.map_diagonal(f64::sqrt));
    system
}

/// The `level` system with about this `own_lag` on F's diagonal. H rises with it, so that the returns' first
/// autocovariance stays about the same.
pub fn lagged(level: &System, own_lag: f64) -> System {
    let variances = level.efficient_covariance.diagonal();
    // The modal kernel needs distinct eigenvalues.
    let lags = variances.map_with_location(|series, _, _| own_lag * (1.0 + 1e-3 * series as f64));
    System {
        lead_lag: Some(DMatrix::from_diagonal(&lags)),
        noise_variance: &level.noise_variance + variances * own_lag,
        ..level.clone()
    }
}

/// The half-spreads δ, from the regression of each series' returns on its changes of side.
pub fn bounce(schedule: &Schedule) -> DVector<f64> {
    let mut sums = vec![(0.0, f64::MIN_POSITIVE); schedule.series()];
    for [before, after] in schedule.successive() {
        let (products, squares) = &mut sums[usize::from(after.series)];
        let change = after.side() - before.side();
        *products += change * (after.value - before.value);
        *squares += change * change;
    }
    DVector::from_iterator(
        sums.len(),
        sums.into_iter().map(|(products, squares)| products / squares),
    )
}
