//! Extrapolates curves over the bands to frequency zero.
//!
//! A curve is its value at zero, plus the effects of frictions, plus sampling noise. The effects
//! are taken as normal, so the value is an intercept by generalised least squares. Several priors
//! for the frictions are averaged by their posterior probabilities.

use nalgebra::{DMatrix, DVector};
use statrs::function::gamma::digamma;

use super::spectrum::Spectrum;

/// The standard deviations that the effect of fast frictions may have across a basket.
const FAST_DEVIATIONS: [f64; 3] = [0.03, 0.12, 0.5];
/// The same for medium and for slow frictions.
const SLOWER_DEVIATIONS: [f64; 4] = [0.0, 0.05, 0.15, 0.45];
/// The log prior odds that the series do not differ in medium, and in slow frictions. Allowing for
/// such a difference costs most of the data, so it has to show itself.
const NO_EFFECT_LOG_ODDS: [f64; 2] = [2.0, 4.0];
/// The prior probability that a curve has the largest deviations, whatever the others have.
const OUTLIER_PROBABILITY: f64 = 0.02;

/// How much of a friction that fades over `seconds` is felt at each frequency: ω²τ² / (1 + ω²τ²).
pub fn high_pass(frequencies: &DVector<f64>, seconds: f64) -> DVector<f64> {
    frequencies.map(|frequency| 1.0 - (1.0 + (frequency * seconds).powi(2)).recip())
}

/// `count` values from `low` to `high` with equal ratios.
pub fn geometric(low: f64, high: f64, count: usize) -> Vec<f64> {
    (0..count).map(|index| low * (high / low).powf(index as f64 / (count - 1) as f64)).collect()
}

/// The covariance over the bands of frictions with these `times` and a total variance of one.
pub fn friction_covariance(frequencies: &DVector<f64>, times: &[f64]) -> DMatrix<f64> {
    let gains: Vec<_> = times.iter().map(|&seconds| high_pass(frequencies, seconds)).collect();
    let gains = DMatrix::from_columns(&gains);
    &gains * gains.transpose() / times.len() as f64
}

/// How long the bid-ask bounce and stale prices last: no less than a lag or two of adjustment.
pub fn fast_seconds(spectrum: &Spectrum) -> f64 {
    (0.7 * spectrum.staleness).hypot(2.0)
}

/// The covariance over the bands of those fast frictions, which every market has.
pub fn fast_covariance(spectrum: &Spectrum) -> DMatrix<f64> {
    let first = high_pass(&spectrum.frequencies, fast_seconds(spectrum));
    let second = first.component_mul(&first);
    &first * first.transpose() + &second * second.transpose()
}

/// The bias of the log of a variance that is estimated on `degrees` degrees of freedom.
pub fn log_bias(degrees: f64) -> f64 {
    digamma(degrees / 2.0) - (degrees / 2.0).ln()
}

/// The variance of that log: the trigamma function of half the degrees, by its series.
pub fn log_variance(degrees: f64) -> f64 {
    let half = degrees / 2.0;
    let next = half + 1.0;
    half.powi(-2) + next.recip() + 0.5 * next.powi(-2) + next.powi(-3) / 6.0
}

/// A generalised least squares fit of each curve to one regressor.
pub struct Intercepts {
    pub values: DVector<f64>,
    /// The sampling variance, which all the values share.
    pub variance: f64,
    /// Each curve's log likelihood with its value integrated out, up to a constant.
    pub log_likelihoods: DVector<f64>,
}

impl Intercepts {
    /// Each column of `curves` is a value times `loadings`, plus errors with `covariance`.
    pub fn fit(
        curves: &DMatrix<f64>,
        loadings: &DVector<f64>,
        covariance: DMatrix<f64>,
    ) -> Option<Self> {
        let factor = covariance.cholesky()?;
        let loadings = factor.l_dirty().solve_lower_triangular(loadings)?;
        let curves = factor.l_dirty().solve_lower_triangular(curves)?;
        let precision = loadings.norm_squared();
        let values = curves.tr_mul(&loadings) / precision;
        let constant = factor.ln_determinant() + precision.ln();
        let log_likelihoods = values.map_with_location(|curve, _, value| {
            -0.5 * (constant + curves.column(curve).norm_squared() - precision * value * value)
        });
        Some(Self { values, variance: precision.recip(), log_likelihoods })
    }
}

/// The weighted mean of `estimates`, each with its log weight, and the log of the total weight.
pub fn average(estimates: Vec<(f64, DVector<f64>)>) -> (DVector<f64>, f64) {
    let (log_weights, estimates): (Vec<f64>, Vec<_>) = estimates.into_iter().unzip();
    let log_weights = DVector::from_vec(log_weights);
    let largest = log_weights.max();
    let weights = log_weights.map(|log_weight| (log_weight - largest).exp());
    (DMatrix::from_columns(&estimates) * &weights / weights.sum(), largest + weights.sum().ln())
}

/// The value at frequency zero of each column of `curves`, and its variance. The curves show
/// together how much they differ in their frictions, in multiples of `unit`, and so which bands to
/// trust. `noise` is each band's sampling variance.
pub fn extrapolate(
    spectrum: &Spectrum,
    curves: &DMatrix<f64>,
    noise: &DVector<f64>,
    unit: f64,
) -> Option<(DVector<f64>, DVector<f64>)> {
    let (size, base) = (curves.ncols(), fast_seconds(spectrum));
    let medium = [1.5, 3.0, 6.0].map(|multiple| multiple * base);
    let slow = [(2.0 * base).max(50.0), (3.0 * base).max(120.0)];
    let frictions = [
        fast_covariance(spectrum),
        friction_covariance(&spectrum.frequencies, &medium),
        friction_covariance(&spectrum.frequencies, &slow),
    ];
    let ones = noise.map(|_| 1.0);
    let mut fits = Vec::new();
    for fast in FAST_DEVIATIONS {
        for medium in SLOWER_DEVIATIONS {
            for slow in SLOWER_DEVIATIONS {
                let mut covariance = DMatrix::from_diagonal(noise);
                for (friction, deviation) in frictions.iter().zip([fast, medium, slow]) {
                    covariance += friction * (unit * deviation).powi(2);
                }
                let log_prior = NO_EFFECT_LOG_ODDS[0] * f64::from(medium == 0.0)
                    + NO_EFFECT_LOG_ODDS[1] * f64::from(slow == 0.0);
                fits.push((log_prior, Intercepts::fit(curves, &ones, covariance)?));
            }
        }
    }
    let (_, outlier) = fits.last()?;
    let with_outliers = |(log_prior, usual): &(f64, Intercepts)| {
        let mut log_weight = *log_prior;
        let mut estimates = DVector::zeros(2 * size);
        for curve in 0..size {
            let [as_usual, as_outlier] =
                [(usual, 1.0 - OUTLIER_PROBABILITY), (outlier, OUTLIER_PROBABILITY)]
                    .map(|(fit, prior)| fit.log_likelihoods[curve] + prior.ln());
            let either = as_usual.max(as_outlier) + (-(as_usual - as_outlier).abs()).exp().ln_1p();
            let share = (as_outlier - either).exp();
            let mix = |usual: f64, outlier: f64| usual + share * (outlier - usual);
            estimates[curve] = mix(usual.values[curve], outlier.values[curve]);
            estimates[size + curve] = mix(usual.variance, outlier.variance);
            log_weight += either;
        }
        (log_weight, estimates)
    };
    let (means, _) = average(fits.iter().map(with_outliers).collect());
    Some((means.rows(0, size).into(), means.rows(size, size).into()))
}

/// The posterior means of `values`, which have sampling `variances`, when their truths are drawn
/// from one normal distribution with an unknown mean and standard deviation.
pub fn shrink(values: &DVector<f64>, variances: &DVector<f64>) -> DVector<f64> {
    let given = |deviation: f64| {
        let precisions = variances.map(|variance| (variance + deviation * deviation).recip());
        let mean = precisions.dot(values) / precisions.sum();
        let scores = values.add_scalar(-mean).component_mul(&precisions);
        let log_likelihood = 0.5
            * (precisions.map(f64::ln).sum()
                - precisions.sum().ln()
                - scores.dot(&values.add_scalar(-mean)));
        (log_likelihood, (scores * deviation * deviation).add_scalar(mean))
    };
    average(geometric(0.02, 2.0, 12).into_iter().map(given).collect()).0
}
