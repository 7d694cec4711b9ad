//! The correlogram of the lagged adjustment model at the means of its daily estimates.
//!
//! The noise in one day's F inflates the variances that its correlogram is divided by, so the mean of
//! daily correlograms is too low on sparse days. In the mean of F that noise averages out.

use leadlag_numerics::linear::{deviations, lyapunov};
use nalgebra::{DMatrix, DVector};

/// The correlations of the adjusted returns at lags 0 to `max_lag`, from F and Σ. The column leads.
/// It is `None` if F is not stable.
pub fn correlogram(
    lead_lag: &DMatrix<f64>,
    covariance: &DMatrix<f64>,
    max_lag: usize,
) -> Option<Vec<DMatrix<f64>>> {
    let adjustment = DMatrix::identity(lead_lag.nrows(), lead_lag.ncols()) - lead_lag;
    let stationary = lyapunov(lead_lag, &(&adjustment * covariance * adjustment.transpose()))?;
    let scales = deviations(&stationary) * deviations(&stationary).transpose();
    let autocovariances = std::iter::successors(Some(stationary), |last| Some(lead_lag * last));
    Some(autocovariances.take(max_lag + 1).map(|lagged| lagged.component_div(&scales)).collect())
}

/// A function of a mean, and its standard error by the jackknife that leaves out one group at a
/// time. Each group is the number of its observations and their mean, and there are at least two.
pub fn jackknife(
    groups: &[(f64, DVector<f64>)],
    function: impl Fn(&DVector<f64>) -> Option<DVector<f64>>,
) -> Option<(DVector<f64>, DVector<f64>)> {
    let count: f64 = groups.iter().map(|group| group.0).sum();
    let sum: DVector<f64> = groups.iter().map(|(size, mean)| mean * *size).sum();
    let estimate = function(&(&sum / count))?;
    let mut variance = DVector::zeros(estimate.len());
    for (size, mean) in groups {
        let without = function(&((&sum - mean * *size) / (count - size)))?;
        // With these weights a plain mean's variance is unbiased, whatever the groups' sizes.
        variance += (without - &estimate).map(|change| change * change) * ((count - size) / size);
    }
    Some((estimate, (variance / groups.len() as f64).map(f64::sqrt)))
}

#[cfg(test)]
mod tests {
    use leadlag_testing::assert_close;

    use super::*;

    #[test]
    fn a_follower_of_half_the_leaders_return_has_the_known_correlations() {
        // With unit shocks u and w, the second return is w − u/2 + (u before)/2.
        let lead_lag = DMatrix::from_row_slice(2, 2, &[0.0, 0.0, 0.5, 0.0]);
        let covariance = DMatrix::from_row_slice(2, 2, &[1.0, 0.8, 0.8, 1.0]);
        let lags = correlogram(&lead_lag, &covariance, 1).unwrap();
        let deviation = 0.7f64.sqrt();
        assert_close(lags[0][(1, 0)], 0.3 / deviation, 1e-12);
        assert_close(lags[1][(1, 0)], 0.5 / deviation, 1e-12);
        assert_eq!(lags[1][(0, 1)], 0.0);
    }

    #[test]
    fn the_jackknife_of_a_mean_is_its_usual_standard_error() {
        let groups = [1.0, 2.0, 6.0].map(|value| (1.0, DVector::repeat(1, value)));
        let (mean, error) = jackknife(&groups, |mean| Some(mean.clone())).unwrap();
        assert_close(mean[0], 3.0, 1e-12);
        assert_close(error[0], (7.0f64 / 3.0).sqrt(), 1e-12);
    }
}
