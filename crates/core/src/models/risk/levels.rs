//! The two numbers that frictions bias most, at frequency zero: the index's variance, which slow
//! news lowers, and the mean residual variance, which lasting pricing errors raise.
//!
//! Each is a posterior mean over frictions of many durations. Where the spectrum is flat the high
//! frequencies count in full, and where it bends the low ones decide.

use nalgebra::{DMatrix, DVector};

use super::extrapolation::{
    Intercepts, average, fast_covariance, fast_seconds, friction_covariance, geometric, high_pass,
    log_bias, log_variance,
};
use super::spectrum::Spectrum;

/// The shortest and longest duration of a fast friction, in seconds.
const FAST_SECONDS: [f64; 2] = [1.0, 6.0];
/// The mean and standard deviation of a fast friction's size.
const FAST_SIZE: (f64, f64) = (0.0, 0.8);
const MIN_SLOW_SECONDS: f64 = 10.0;
/// The standard deviations, in logs, by which a curve may differ from that of one slow friction.
const MISFITS: [f64; 3] = [0.0, 0.07, 0.18];
/// The prior probability of each case in which none, one or both of news and errors are slow. A
/// market that is slow in one is mostly slow in the other, and the many residuals show it best.
const SLOW_PROBABILITIES: [f64; 3] = [0.9, 0.01, 0.08];

/// The prior for a slow friction. Its size is the log of the variance at high frequencies over
/// that at frequency zero.
struct Prior {
    /// The mean and standard deviation of the size.
    size: (f64, f64),
    /// One day cannot tell a longer friction from a move of the efficient price.
    max_seconds: f64,
    /// The same limit where prices are minutes apart, in multiples of `fast_seconds`.
    max_multiple: f64,
    /// The standard deviation of what the bounce and stale prices add.
    fast_deviation: f64,
}

/// Stale prices and the residuals' share are modelled in the index, so little else is fast there.
const NEWS: Prior =
    Prior { size: (-0.6, 0.65), max_seconds: 200.0, max_multiple: 5.0, fast_deviation: 0.3 };
const ERRORS: Prior =
    Prior { size: (0.5, 0.4), max_seconds: 250.0, max_multiple: 2.5, fast_deviation: 1.5 };
/// In a series alone, slow news and lasting errors pull against each other.
const ALONE: Prior = Prior { size: (0.0, 0.5), ..ERRORS };

pub struct Levels {
    pub index_variance: f64,
    /// The mean of the residual variances.
    pub residual_variance: f64,
    /// The posterior probabilities that news is slow, and that pricing errors last.
    pub slow_news: f64,
    pub lasting_errors: f64,
}

/// A variance by band, modelled as floor + common × coherence × the friction's gain.
struct Curve {
    /// The log variances, corrected for their bias, and their sampling variances.
    logs: DVector<f64>,
    noise: DVector<f64>,
    /// The part that uncorrelated series would give, by band and at frequency zero.
    floor: DVector<f64>,
    floor_at_zero: f64,
    coherences: DVector<f64>,
}

impl Curve {
    /// A curve with no floor and full coherence.
    fn new(variances: &DVector<f64>, degrees: &DVector<f64>) -> Self {
        Self {
            logs: variances.map(f64::ln) - degrees.map(log_bias),
            noise: degrees.map(log_variance),
            floor: degrees.map(|_| 0.0),
            floor_at_zero: 0.0,
            coherences: degrees.map(|_| 1.0),
        }
    }

    fn of_index(spectrum: &Spectrum) -> Self {
        Self::new(&spectrum.index_variances, &(&spectrum.counts / spectrum.index_inflation))
    }

    /// The log variance at frequency zero, and the log evidence. The model is linearised in that
    /// log and in the friction's size, around the lowest four bands' mean and the prior mean.
    fn fit(&self, spectrum: &Spectrum, prior: &Prior, is_slow: bool) -> Option<(f64, f64)> {
        let (times, (size, size_deviation), misfits) = if is_slow {
            let longest = prior.max_seconds.max(prior.max_multiple * fast_seconds(spectrum));
            (geometric(MIN_SLOW_SECONDS, longest, 9), prior.size, &MISFITS[..])
        } else {
            (geometric(FAST_SECONDS[0], FAST_SECONDS[1], 5), FAST_SIZE, &MISFITS[..1])
        };
        let start = self.logs.rows(0, self.logs.len().min(4)).mean().exp().max(self.floor_at_zero);
        let common = &self.coherences * (start - self.floor_at_zero);
        let noise = DMatrix::from_diagonal(&self.noise)
            + fast_covariance(spectrum) * prior.fast_deviation.powi(2);
        let misfit_covariance = friction_covariance(&spectrum.frequencies, &times);
        let mut fits = Vec::new();
        for &seconds in &times {
            let onset = high_pass(&spectrum.frequencies, seconds);
            let gains = (&onset * size.exp_m1()).add_scalar(1.0);
            let expected = &self.floor + common.component_mul(&gains);
            let by_level = self.coherences.component_mul(&gains).component_div(&expected) * start;
            let by_size = common.component_mul(&onset).component_div(&expected) * size.exp();
            let errors = DMatrix::from_columns(&[&self.logs - expected.map(f64::ln)]);
            for misfit in misfits {
                let mut covariance = &noise + &misfit_covariance * misfit.powi(2);
                covariance.ger(size_deviation.powi(2), &by_size, &by_size, 1.0);
                let fit = Intercepts::fit(&errors, &by_level, covariance)?;
                fits.push((fit.log_likelihoods[0], fit.values));
            }
        }
        let count = fits.len() as f64;
        let (change, log_total) = average(fits);
        Some((start.ln() + change[0], log_total - count.ln()))
    }
}

/// The levels of two or more series, whose residuals are worth `effective_size` independent ones.
pub fn of_basket(spectrum: &Spectrum, effective_size: f64) -> Option<Levels> {
    let mean_variances = spectrum.residual_variances.column_mean();
    let residuals = Curve::new(&mean_variances, &(spectrum.residual_degrees() * effective_size));
    let others = spectrum.size() as f64 - 1.0;
    let mut cases = Vec::new();
    for errors_last in [false, true] {
        let (log_residual, residual_evidence) = residuals.fit(spectrum, &ERRORS, errors_last)?;
        let index = Curve {
            floor: &mean_variances / others,
            floor_at_zero: log_residual.exp() / others,
            coherences: spectrum.pair_coherences(),
            ..Curve::of_index(spectrum)
        };
        for news_is_slow in [false, true] {
            let (log_index, index_evidence) = index.fit(spectrum, &NEWS, news_is_slow)?;
            let prior = SLOW_PROBABILITIES[usize::from(errors_last) + usize::from(news_is_slow)];
            let estimates = vec![log_index, log_residual, news_is_slow.into(), errors_last.into()];
            cases.push((prior.ln() + residual_evidence + index_evidence, estimates.into()));
        }
    }
    let (means, _) = average(cases);
    Some(Levels {
        index_variance: means[0].exp(),
        residual_variance: means[1].exp(),
        slow_news: means[2],
        lasting_errors: means[3],
    })
}

/// The variance of a series alone.
pub fn of_one(spectrum: &Spectrum) -> Option<f64> {
    let curve = Curve::of_index(spectrum);
    let case = |is_slow| {
        let (log_level, log_evidence) = curve.fit(spectrum, &ALONE, is_slow)?;
        Some((log_evidence, DVector::repeat(1, log_level)))
    };
    Some(average(vec![case(false)?, case(true)?]).0[0].exp())
}
