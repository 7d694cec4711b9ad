//! Puts the day's matrix together, whole or in factor form, and beside it the one for the forecasts.

use leadlag_numerics::linear::{Cholesky, deviations, rescaled};
use nalgebra::{DMatrix, DVector};

use super::clock::Activity;
use super::index::IndexModel;
use super::residuals::Residuals;
use super::spectrum::Spectrum;
use super::{FULLY_ACTIVE, LARGEST_DENSE, MIN_ACTIVE_SHARE, levels, tracking};
use crate::factored::{Block, Factored, set_rows};
use crate::models::Estimates;

/// The weight of the sample correlations in the matrix for the forecasts. Their mean over days needs
/// less shrinkage than one day does.
const SAMPLE_SHARE: f64 = 0.3;

/// What the matrices are made of.
pub struct Parts<'a> {
    pub spectrum: &'a Spectrum,
    pub activity: &'a [Activity],
    /// The share of each series' variance that its returns hold.
    pub observed_shares: &'a DVector<f64>,
    pub jumps: &'a [DVector<f64>],
}

impl Parts<'_> {
    /// Sets the matrices and their diagnostics; `None` if the prices hardly move at some horizon.
    pub fn estimate(&self, estimates: &mut Estimates) -> Option<()> {
        if self.spectrum.size() > LARGEST_DENSE {
            let [own, for_forecasts] = self.factored(estimates)?;
            own.variances().sum().is_finite().then_some(())?;
            (estimates.factored, estimates.for_forecasts) = (Some(own), Some(for_forecasts));
        } else {
            let [own, for_forecasts] = self.dense(estimates)?;
            own.sum().is_finite().then_some(())?;
            estimates.for_forecasts = Some(Factored::compact(for_forecasts)?);
            estimates.forecast_state = own.as_slice().to_vec();
            estimates.set_covariance(own);
        }
        Some(())
    }

    /// Imputed returns are a portfolio of the others by construction, which is no evidence.
    fn may_track(&self, series: usize) -> bool {
        self.activity[series].active_share() >= FULLY_ACTIVE
    }

    fn dense(&self, estimates: &mut Estimates) -> Option<[DMatrix<f64>; 2]> {
        let [own, shrunk] = self.at_frequency_zero(estimates)?;
        let sample = rescaled(&self.spectrum.slow_correlations(), &deviations(&shrunk));
        let mut matrices = [own, shrunk * (1.0 - SAMPLE_SHARE) + sample * SAMPLE_SHARE];
        for tracker in tracking::find(&self.spectrum.slow, |series| self.may_track(series)) {
            let [share, _] = matrices.each_mut().map(|matrix| tracker.replace_row(matrix));
            estimates.diagnose("spread_share", Some(tracker.series), share);
        }
        Some(matrices.map(|standardised| {
            let mut covariance = rescaled(&standardised, &self.spectrum.scales);
            self.jumps.iter().for_each(|jump| covariance.ger(1.0, jump, jump, 1.0));
            covariance.fill_upper_triangle_with_lower_triangle();
            covariance
        }))
    }

    /// λββ′ plus the residuals' covariance, for the standardised series.
    fn at_frequency_zero(&self, estimates: &mut Estimates) -> Option<[DMatrix<f64>; 2]> {
        let Self { spectrum, activity, observed_shares, .. } = *self;
        if spectrum.size() == 1 {
            let variance = levels::of_one(spectrum)? / observed_shares[0];
            return Some([variance; 2].map(|variance| DMatrix::repeat(1, 1, variance)));
        }
        let residuals = Residuals::new(spectrum);
        let IndexModel { loadings, deviations, residual_variance } =
            IndexModel::new(spectrum, residuals.effective_size(), observed_shares, estimates)?;
        let tree_share = residuals.tree_share();
        estimates.diagnose("cluster_share", None, tree_share);
        let residual =
            rescaled(&residuals.correlations(tree_share, residual_variance)?, &deviations);
        let matrices = loadings.map(|loadings| &residual + &loadings * loadings.transpose());
        if activity.iter().all(|activity| activity.active_share() >= FULLY_ACTIVE) {
            return Some(matrices);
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
            (value - forced)
                * (covered / first.overlap(second).max(MIN_ACTIVE_SHARE) - 1.0).max(0.0)
        });
        Some(matrices.map(|covariance| {
            let is_safe = |share: &f64| Cholesky::new(&covariance * 0.5 + &lost * *share).is_some();
            let share = [1.0, 0.5, 0.25].into_iter().find(is_safe).unwrap_or(0.0);
            covariance + &lost * share
        }))
    }

    fn factored(&self, estimates: &mut Estimates) -> Option<[Factored; 2]> {
        let spectrum = self.spectrum;
        let residuals = Residuals::new(spectrum);
        let IndexModel { loadings, deviations, .. } =
            IndexModel::new(spectrum, residuals.effective_size(), self.observed_shares, estimates)?;
        let residual = residuals.factored()?.scaled(&deviations);
        let jumps =
            DMatrix::from_fn(spectrum.size(), self.jumps.len(), |row, jump| self.jumps[jump][row]);
        Some(loadings.map(|loadings| {
            let mut matrix = residual.clone();
            matrix.common = matrix.common.insert_column(0, 0.0);
            matrix.common.set_column(0, &loadings);
            for block in matrix.blocks.iter_mut().filter(|block| block.members.len() > 1) {
                self.track_within(block, &mut matrix.common);
            }
            matrix.scaled(&spectrum.scales).with_factors(&jumps).with_ridge()
        }))
    }

    /// Gives each series that tracks others of its block their exposures and covariances.
    fn track_within(&self, Block { members, covariance }: &mut Block, common: &mut DMatrix<f64>) {
        let coefficients = self.spectrum.slow.select_columns(&*members);
        let mut exposures = common.select_rows(&*members);
        for tracker in tracking::find(&coefficients, |index| self.may_track(members[index])) {
            tracker.replace_exposures(&mut exposures);
            tracker.replace_row(covariance);
        }
        set_rows(common, members, &exposures);
    }
}
