//! A lead at each horizon, from the phase of the cross-spectrum in a band of periods.

use std::ops::Range;
use std::sync::Arc;

use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use super::spectrum::{Band, Peak, Transform, cross};
use crate::models::rows::LeadAtHorizon;

/// The horizons in seconds. Each has the periods from twice itself to twice the next.
const HORIZONS: [f64; 13] =
    [0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 3000.0];
/// With fewer frequencies, a standard error is too uncertain.
const FEWEST_FREQUENCIES: usize = 20;
/// A phase means something only if the covariance is this many standard errors from zero.
const LEAST_Z: f64 = 3.5;
/// Standard errors come from this many stretches of the window, at most.
const MOST_BLOCKS: usize = 128;

pub struct Horizon {
    seconds: f64,
    frequencies: Range<usize>,
    bands: Vec<(Range<usize>, f64)>,
    /// Turns the horizon's frequencies back into a short series in time.
    inverse: Arc<dyn Fft<f64>>,
}

/// The horizons that prices `step` seconds apart can show, the longest first.
pub fn horizons(transform: &Transform, step: f64) -> Vec<Horizon> {
    let mut planner = FftPlanner::new();
    let horizon = |pair: &[f64]| {
        let frequencies = transform.frequencies(2.0 * pair[0]..2.0 * pair[1]);
        (pair[0] >= 1.5 * step && frequencies.len() >= FEWEST_FREQUENCIES).then(|| Horizon {
            seconds: pair[0],
            bands: transform.bands(frequencies.clone(), 8.0),
            inverse: planner.plan_fft_inverse(frequencies.len().next_power_of_two()),
            frequencies,
        })
    };
    HORIZONS.windows(2).rev().filter_map(horizon).collect()
}

/// The lead of one series over another, at each horizon at which the two move together.
/// `sign` is that of their correlation.
pub fn curve(
    (transform, horizons): (&Transform, &[Horizon]),
    symbol: usize,
    [own, other]: [&[Complex64]; 2],
    sign: f64,
) -> Vec<LeadAtHorizon> {
    let mut curve: Vec<LeadAtHorizon> = Vec::new();
    for horizon in horizons {
        let band = |(range, angular): &(Range<usize>, f64)| Band {
            angular: *angular,
            cross: sign * cross(&own[range.clone()], &other[range.clone()]),
        };
        let bands = Vec::from_iter(horizon.bands.iter().map(band));
        // A phase gives a lead only up to whole periods, so the longer horizon's lead is tried too.
        let longer = curve.last().map_or(0.0, |point| point.seconds_ahead);
        let [near_zero, near_longer] =
            [0.0, longer].map(|start| Peak::near(&bands, start, horizon.seconds / 2.0));
        let peak =
            if near_longer.covariance > near_zero.covariance { near_longer } else { near_zero };
        let [own, other] = [own, other].map(|values| &values[horizon.frequencies.clone()]);
        let coherence = peak.covariance / (cross(own, own).re * cross(other, other).re).sqrt();
        if coherence * (2.0 * own.len() as f64).sqrt() >= LEAST_Z && peak.curvature > 0.0 {
            curve.push(LeadAtHorizon {
                symbol,
                horizon_seconds: horizon.seconds,
                seconds_ahead: peak.seconds,
                std_error: horizon.slope_error(transform, own, other, peak.seconds)
                    / peak.curvature,
                coherence,
            });
        }
    }
    curve.reverse();
    curve
}

impl Horizon {
    /// The standard error of the covariance's slope at a shift. The slope is a sum over time, and its
    /// blocks give an error that holds when volatility comes in bursts.
    fn slope_error(
        &self,
        transform: &Transform,
        own: &[Complex64],
        other: &[Complex64],
        shift: f64,
    ) -> f64 {
        let length = self.inverse.len();
        let in_time = |mut values: Vec<Complex64>| {
            values.resize(length, Complex64::ZERO);
            self.inverse.process(&mut values);
            values
        };
        let [lowest, spacing] =
            [self.frequencies.start as f64, 1.0].map(|at| transform.angular(at));
        let (mut turn, step) = (Complex64::cis(lowest * shift), Complex64::cis(spacing * shift));
        let derivative = |(index, value): (usize, &Complex64)| {
            let shifted = value * turn * (lowest + spacing * index as f64);
            turn *= step;
            shifted
        };
        let other = in_time(other.iter().enumerate().map(derivative).collect());
        // Neighbouring values in time are correlated, so a block holds at least three independent ones.
        let blocks = (own.len() / 3).min(MOST_BLOCKS);
        let own = in_time(own.to_vec());
        let square = |block: usize| {
            let range = block * length / blocks..(block + 1) * length / blocks;
            (cross(&own[range.clone()], &other[range]).im / length as f64).powi(2)
        };
        let degrees = blocks as f64 - 1.0;
        // The factor makes 1.96 standard errors cover as Student's quantile would.
        ((0..blocks).map(square).sum::<f64>() * blocks as f64 / degrees).sqrt()
            * (1.0 + 1.3 / degrees)
    }
}
