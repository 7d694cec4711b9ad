//! The two numbers that frictions bias most, carried to frequency zero: the index's variance,
//! which slow news lowers, and the typical residual variance, which lasting errors raise.
//!
//! Each is the mean over many possible frictions, weighed by how well they fit the bands. Where
//! the curves are flat the fast bands count in full, and where they bend the slow ones decide.

use leadlag_numerics::statistics::mean;
use nalgebra::{DMatrix, DVector};

use super::curves::{
    Normal, average, drift, fast_drift, fast_seconds, geometric, log_bias, log_variance, normalise,
    onset,
};
use super::spectrum::Spectrum;

/// The times, in seconds, over which a fast friction may fade.
const FAST_SECONDS: [f64; 2] = [1.0, 6.0];
const SHORTEST_SLOW_SECONDS: f64 = 10.0;
/// How far, in logs, a curve may stray from the shape of a single slow friction.
const SLACKS: [f64; 3] = [0.0, 0.07, 0.18];

/// What is assumed of a curve before the day is seen. A friction's size is the log of the
/// fastest waves' variance over the efficient price's.
struct Prior {
    /// The mean and the deviation of a slow friction's size.
    slow_size: (f64, f64),
    /// One day cannot tell a longer friction from a move of the efficient price.
    longest_seconds: f64,
    /// The same where trades are minutes apart, in multiples of `fast_seconds`.
    longest_in_thin_markets: f64,
    /// The deviation of the bend that the bounce and stale prices add.
    fast_bend: f64,
}

/// Stale prices and the residuals' share are modelled in the index, which leaves little to bend.
const NEWS: Prior = Prior {
    slow_size: (-0.6, 0.65),
    longest_seconds: 200.0,
    longest_in_thin_markets: 5.0,
    fast_bend: 0.4,
};
const ERRORS: Prior = Prior {
    slow_size: (0.5, 0.4),
    longest_seconds: 250.0,
    longest_in_thin_markets: 2.5,
    fast_bend: 1.0,
};
/// In a series alone, slow news and lasting errors pull against each other.
const ALONE: Prior = Prior { slow_size: (0.0, 0.5), ..ERRORS };
/// The mean and the deviation of a fast friction's size.
const FAST_SIZE: (f64, f64) = (0.0, 0.8);

#[derive(Clone, Copy, PartialEq)]
enum Pace {
    Fast,
    Slow,
}

/// The prior chance of each pace of news and of pricing errors. A market that is slow in one is
/// mostly slow in the other, and the many residuals show it better than the one index.
fn prior_chance(news: Pace, errors: Pace) -> f64 {
    match (news, errors) {
        (Pace::Fast, Pace::Fast) => 0.875,
        (Pace::Slow, Pace::Slow) => 0.1,
        _ => 0.0125,
    }
}

pub struct Levels {
    /// λ at frequency zero.
    pub index_variance: f64,
    /// The geometric mean of the residual variances at frequency zero.
    pub residual_variance: f64,
    /// The chances that news is slow, and that pricing errors last.
    pub slow_news: f64,
    pub lasting_errors: f64,
}

/// Log variances by band.
struct Curve {
    frequencies: DVector<f64>,
    values: DVector<f64>,
    /// The covariance of their sampling errors and of the fast frictions.
    noise: DMatrix<f64>,
    sampling_variances: DVector<f64>,
    slow_size: (f64, f64),
    longest_seconds: f64,
}

/// The frictions of one pace that a curve may show.
struct Candidates {
    /// A column for each: the variance in each band over that at frequency zero.
    shapes: DMatrix<f64>,
    log_priors: Vec<f64>,
    /// How the curve may differ from a shape, for each slack.
    misfits: Vec<Normal>,
}

impl Candidates {
    fn new(curve: &Curve, pace: Pace) -> Option<Self> {
        let (times, (centre, deviation), slacks) = match pace {
            Pace::Fast => (geometric(FAST_SECONDS[0], FAST_SECONDS[1], 5), FAST_SIZE, &[0.0][..]),
            Pace::Slow => (
                geometric(SHORTEST_SLOW_SECONDS, curve.longest_seconds, 9),
                curve.slow_size,
                &SLACKS[..],
            ),
        };
        let mut shapes = Vec::new();
        let mut log_priors = Vec::new();
        for &seconds in &times {
            let onset = onset(&curve.frequencies, seconds);
            for score in (-14..=14).map(|quarter| f64::from(quarter) / 4.0) {
                shapes.push((&onset * (centre + deviation * score).exp_m1()).add_scalar(1.0));
                log_priors.push(-0.5 * score * score);
            }
        }
        let log_total = normalise(&mut log_priors.clone()) + (slacks.len() as f64).ln();
        log_priors.iter_mut().for_each(|log_prior| *log_prior -= log_total);
        let drift = drift(&curve.frequencies, &times);
        let misfit = |slack: &f64| Normal::new(&curve.noise + &drift * slack.powi(2));
        let misfits = slacks.iter().map(misfit).collect::<Option<_>>()?;
        Some(Self { shapes: DMatrix::from_columns(&shapes), log_priors, misfits })
    }
}

/// A curve's level at frequency zero under one pace.
struct Fitted {
    log_level: f64,
    log_evidence: f64,
}

impl Curve {
    /// Each of `logs` is the mean of `series` log variances on `degrees` degrees of freedom.
    fn new(
        spectrum: &Spectrum,
        logs: DVector<f64>,
        degrees: DVector<f64>,
        series: f64,
        prior: &Prior,
    ) -> Self {
        let frequencies = spectrum.by_band(|band| band.frequency);
        let staleness = spectrum.typical_staleness();
        let sampling_variances = degrees.map(log_variance) / series;
        Self {
            values: logs - degrees.map(log_bias),
            noise: DMatrix::from_diagonal(&sampling_variances)
                + fast_drift(&frequencies, staleness) * prior.fast_bend.powi(2),
            frequencies,
            sampling_variances,
            slow_size: prior.slow_size,
            longest_seconds: (prior.longest_in_thin_markets * fast_seconds(staleness))
                .max(prior.longest_seconds),
        }
    }

    fn of_index(spectrum: &Spectrum, prior: &Prior) -> Self {
        let logs = spectrum.by_band(|band| band.index_variance.ln());
        let degrees = spectrum.by_band(|band| band.count() / spectrum.index_inflation);
        Self::new(spectrum, logs, degrees, 1.0, prior)
    }

    fn of_residuals(spectrum: &Spectrum) -> Self {
        let logs = spectrum.by_band(|band| band.residual_variances.map(f64::ln).mean());
        let degrees = spectrum.by_band(|band| (band.count() - 1.0) / spectrum.residual_inflation);
        Self::new(spectrum, logs, degrees, independent_residuals(spectrum), &ERRORS)
    }

    /// The fit of a level times a friction's shape, with the smoothed curve.
    fn fit(&self, pace: Pace) -> Option<(Fitted, DVector<f64>)> {
        let frictions = Candidates::new(self, pace)?;
        let mut rivals = Vec::new();
        for misfit in &frictions.misfits {
            let weights = misfit.precision.column_sum();
            for (shape, log_prior) in frictions.shapes.column_iter().zip(&frictions.log_priors) {
                let flattened = &self.values - shape.map(f64::ln);
                let level = weights.dot(&flattened) / weights.sum();
                let errors = flattened.add_scalar(-level);
                let pulls = &misfit.precision * &errors;
                let fit = misfit.log_peak - 0.5 * (weights.sum().ln() + pulls.dot(&errors));
                let smoothed = &self.values - pulls.component_mul(&self.sampling_variances);
                rivals.push((log_prior + fit, smoothed.push(level)));
            }
        }
        let (means, log_evidence) = average(rivals);
        let bands = self.values.len();
        Some((Fitted { log_level: means[bands], log_evidence }, means.rows(0, bands).into()))
    }

    /// The fit of the index: `floor`, which uncorrelated series would give, and above it common
    /// news, which `coherences` and a friction shape. `floor_level` is the floor at zero.
    fn fit_above(
        &self,
        pace: Pace,
        coherences: &DVector<f64>,
        floor: &DVector<f64>,
        floor_level: f64,
    ) -> Option<Fitted> {
        let frictions = Candidates::new(self, pace)?;
        let start = self.values.rows(0, self.values.len().min(4)).mean();
        let at_level = |log_level: f64| {
            let common = log_level.exp() - floor_level;
            let errors = frictions.shapes.map_with_location(|band, _, shape| {
                let variance = floor[band] + common * coherences[band] * shape;
                self.values[band] - variance.max(0.01 * floor[band]).ln()
            });
            let mut weights: Vec<f64> =
                frictions.misfits.iter().flat_map(|misfit| misfit.log_densities(&errors)).collect();
            let log_priors = frictions.log_priors.iter().cycle();
            weights.iter_mut().zip(log_priors).for_each(|(weight, prior)| *weight += prior);
            (normalise(&mut weights), DVector::repeat(1, log_level))
        };
        let (level, log_evidence) =
            average((-24..=30).map(|place| at_level(start + 0.05 * f64::from(place))).collect());
        Some(Fitted { log_level: level[0], log_evidence })
    }
}

/// How many independent series the residuals are worth, when their log variances are averaged.
fn independent_residuals(spectrum: &Spectrum) -> f64 {
    let squared_correlation = |pair: (usize, usize)| {
        let weighted = spectrum.bands.iter().map(|band| {
            let product = band.residual_variances[pair.0] * band.residual_variances[pair.1];
            band.count() * spectrum.residual_covariance(band, pair) / product.sqrt()
        });
        (weighted.sum::<f64>() / spectrum.residuals.nrows() as f64).powi(2)
    };
    let squares: Vec<f64> =
        spectrum.some_pairs(2000).into_iter().map(squared_correlation).collect();
    let size = spectrum.size() as f64;
    size / (1.0 + (size - 1.0) * mean(&squares))
}

/// The levels of two or more series.
pub fn of_basket(spectrum: &Spectrum) -> Option<Levels> {
    let index = Curve::of_index(spectrum, &NEWS);
    let residuals = Curve::of_residuals(spectrum);
    let coherences = spectrum.by_band(|band| band.coherences.mean().powi(2));
    let others = spectrum.size() as f64 - 1.0;
    let mut rivals = Vec::new();
    for errors in [Pace::Fast, Pace::Slow] {
        let (residual, smoothed) = residuals.fit(errors)?;
        let floor = smoothed.map(f64::exp) / others;
        let floor_level = residual.log_level.exp() / others;
        for news in [Pace::Fast, Pace::Slow] {
            let common = index.fit_above(news, &coherences, &floor, floor_level)?;
            let log_weight =
                prior_chance(news, errors).ln() + residual.log_evidence + common.log_evidence;
            let is_slow = [news, errors].map(|pace| f64::from(pace == Pace::Slow));
            let estimates = [common.log_level, residual.log_level, is_slow[0], is_slow[1]];
            rivals.push((log_weight, DVector::from_row_slice(&estimates)));
        }
    }
    let (means, _) = average(rivals);
    Some(Levels {
        index_variance: means[0].exp(),
        residual_variance: means[1].exp(),
        slow_news: means[2],
        lasting_errors: means[3],
    })
}

/// The variance of a series alone.
pub fn of_one(spectrum: &Spectrum) -> Option<f64> {
    let curve = Curve::of_index(spectrum, &ALONE);
    let rival = |pace| {
        let (fitted, _) = curve.fit(pace)?;
        Some((fitted.log_evidence, DVector::repeat(1, fitted.log_level)))
    };
    let (means, _) = average(vec![rival(Pace::Fast)?, rival(Pace::Slow)?]);
    Some(means[0].exp())
}
