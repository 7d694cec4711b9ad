//! The standardised series at frequency zero as an index and residuals: λββ′ + DRD, but for R.

use nalgebra::DVector;

use super::extrapolation::{extrapolate, shrink};
use super::levels;
use super::spectrum::Spectrum;
use crate::models::Estimates;

/// Shrinkage suits one day's betas, but unlike their noise it does not average out over days. So the
/// forecasts take betas in which those of the slow coefficients, as measured, have this weight.
const MEASURED_SHARE: f64 = 0.8;

pub struct IndexModel {
    /// √λ β of the day's matrix, and of the one for the forecasts.
    pub loadings: [DVector<f64>; 2],
    /// The diagonal of D.
    pub deviations: DVector<f64>,
    /// The mean residual variance.
    pub residual_variance: f64,
}

impl IndexModel {
    /// The model of two or more series, whose residuals are worth `effective_size` independent ones.
    /// `observed_shares` is the share of each series' variance that its returns hold.
    pub fn new(
        spectrum: &Spectrum,
        effective_size: f64,
        observed_shares: &DVector<f64>,
        estimates: &mut Estimates,
    ) -> Option<Self> {
        let levels = levels::of_basket(spectrum, effective_size)?;
        estimates.diagnose("slow_news_probability", None, levels.slow_news);
        estimates.diagnose("lasting_errors_probability", None, levels.lasting_errors);
        let loadings = betas(spectrum)?.map(|betas| betas * levels.index_variance.sqrt());
        let common = loadings[0].component_mul(&loadings[0]);
        let total = &common + relative_variances(spectrum)? * levels.residual_variance;
        let deviations = (total.component_div(observed_shares) - common).map(f64::sqrt);
        Some(Self { loadings, deviations, residual_variance: levels.residual_variance })
    }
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

/// Each series' beta to the index at frequency zero, and the same for the forecasts. Each mean is one.
fn betas(spectrum: &Spectrum) -> Option<[DVector<f64>; 2]> {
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
    let measured = curves.tr_mul(&spectrum.slow_weights()).component_mul(&units);
    let for_forecasts = excess.lerp(&measured, MEASURED_SHARE);
    let centred = |excess: DVector<f64>| &excess - &squares * (excess.sum() / squares.sum());
    Some([excess, for_forecasts].map(|excess| centred(excess).add_scalar(1.0)))
}
