//! Keeps an optimiser from finding portfolios that only seem to have no risk.

use leadlag_numerics::large::Eigen;
use leadlag_numerics::linear::{Cholesky, correlations, deviations, rescaled};
use nalgebra::DMatrix;

/// The least that an eigenvalue of the correlations may be.
pub const EIGENVALUE_FLOOR: f64 = 0.02;
/// The share of its slow variance that a direction keeps at least. The rest allows for noise.
const LEAST_SHARE: f64 = 0.8;

/// The matrix with the same variances, and no quiet direction much quieter than `slow_waves` show.
///
/// Variances and covariances are carried to frequency zero apart. Within a close sector little
/// is left of their difference, and its error could make a spread look free of risk.
pub fn held_to_slow_waves(covariance: DMatrix<f64>, slow_waves: &DMatrix<f64>) -> DMatrix<f64> {
    let scales = deviations(&covariance);
    let mut eigen = correlations(&covariance).symmetric_eigen();
    let standardised = slow_waves.map_with_location(|_, series, value| value / scales[series]);
    let seen = (standardised * &eigen.eigenvectors).map(|value| value * value).row_sum_tr();
    // Apart from the market's, the directions keep their total, which allows for lasting errors.
    let (market, largest) = eigen.eigenvalues.argmax();
    let level = (eigen.eigenvalues.sum() - largest) / (seen.sum() - seen[market]);
    let held = eigen.eigenvalues.zip_map(&seen, |value, seen| {
        if value < 1.0 && level.is_finite() { value.max(LEAST_SHARE * level * seen) } else { value }
    });
    if held == eigen.eigenvalues {
        return covariance;
    }
    eigen.eigenvalues = held;
    rescaled(&correlations(&eigen.recompose().symmetric_part()), &scales)
}

/// The matrix with the same variances and no eigenvalue of its correlations below the floor;
/// `None` if it has none already.
pub fn floored(covariance: &DMatrix<f64>) -> Option<DMatrix<f64>> {
    let mut excess = correlations(covariance);
    excess.fill_diagonal(1.0 - EIGENVALUE_FLOOR);
    if Cholesky::new(excess.clone()).is_some() {
        return None;
    }
    let mut raised = correlations(&Eigen::of(&excess)?.recompose()) * (1.0 - EIGENVALUE_FLOOR);
    raised.fill_diagonal(1.0);
    Some(rescaled(&raised, &deviations(covariance)))
}
