//! Fourier transforms of returns, and the shift in time that a cross-spectrum shows.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use super::axis::TimeAxis;
use super::returns::{self, Return};

/// Shorter periods than this many cells are aliased, which draws their phase toward zero.
pub const SHORTEST_PERIOD: f64 = 4.0;
/// A shift is refined by at most this many Newton steps, each of which squares its error.
const REFINEMENTS: usize = 4;

pub struct Transform {
    fft: Arc<dyn Fft<f64>>,
    /// The length of the padded window in seconds, which is the period of frequency 1.
    length: f64,
}

impl Transform {
    pub fn new(axis: &TimeAxis) -> Self {
        // Lengths with small factors transform fastest, and zeros after the window move no phase.
        let unit = (axis.cells.next_power_of_two() / 16).max(1);
        let cells = axis.cells.next_multiple_of(unit);
        Self {
            fft: FftPlanner::new().plan_fft_forward(cells),
            length: cells as f64 * axis.seconds(),
        }
    }

    /// The transform of the sum of some series' slopes, down to the shortest period.
    pub fn of(&self, series: &[Vec<Return>]) -> Vec<Complex64> {
        let mut slopes = vec![0.0; self.fft.len()];
        series.iter().for_each(|returns| returns::add_slopes(returns, &mut slopes));
        let mut values = Vec::from_iter(slopes.into_iter().map(Complex64::from));
        self.fft.process(&mut values);
        values.truncate(self.frequencies(0.0..f64::INFINITY).end);
        values.shrink_to_fit();
        values
    }

    /// The frequencies whose periods, in seconds, lie in `periods`.
    pub fn frequencies(&self, periods: Range<f64>) -> Range<usize> {
        let highest = self.fft.len() / SHORTEST_PERIOD as usize;
        let [first, end] = [periods.end, periods.start]
            .map(|period| ((self.length / period) as usize).min(highest) + 1);
        first..end
    }

    /// A frequency in radians a second.
    pub fn angular(&self, frequency: f64) -> f64 {
        TAU * frequency / self.length
    }

    /// Splits frequencies into `per_octave` bands an octave, each with its middle in radians a second.
    pub fn bands(&self, frequencies: Range<usize>, per_octave: f64) -> Vec<(Range<usize>, f64)> {
        let mut bands = Vec::new();
        let mut first = frequencies.start;
        while first < frequencies.end {
            let end = (first as f64 * per_octave.recip().exp2()) as usize;
            let end = end.clamp(first + 1, frequencies.end);
            bands.push((first..end, self.angular((first + end - 1) as f64 / 2.0)));
            first = end;
        }
        bands
    }
}

/// A cross-spectrum that is summed over a narrow band, in which its phase hardly turns.
#[derive(Clone, Copy)]
pub struct Band {
    /// The frequency in radians a second.
    pub angular: f64,
    pub cross: Complex64,
}

impl Band {
    /// The cross-spectrum after the first series is made `seconds` later.
    pub fn shifted(&self, seconds: f64) -> Complex64 {
        self.cross * Complex64::cis(-self.angular * seconds)
    }
}

/// The sum of x ȳ.
pub fn cross(x: &[Complex64], y: &[Complex64]) -> Complex64 {
    x.iter().zip(y).map(|(x, y)| x * y.conj()).sum()
}

/// A peak of the covariance of two filtered series, as a function of the shift between them.
#[derive(Clone, Copy)]
pub struct Peak {
    /// The seconds by which the first series is ahead.
    pub seconds: f64,
    pub covariance: f64,
    /// The negative of the covariance's second derivative.
    pub curvature: f64,
}

impl Peak {
    /// The peak that is nearest to `start`. No step is longer than `reach` seconds.
    pub fn near(bands: &[Band], start: f64, reach: f64) -> Self {
        let mut peak = Self { seconds: start, covariance: 0.0, curvature: 0.0 };
        for _ in 0..REFINEMENTS {
            let (mut slope, mut covariance, mut curvature) = (0.0, 0.0, 0.0);
            for band in bands {
                let shifted = band.shifted(peak.seconds);
                covariance += shifted.re;
                slope += band.angular * shifted.im;
                curvature += band.angular * band.angular * shifted.re;
            }
            let step = (slope / curvature.max(f64::MIN_POSITIVE)).clamp(-reach, reach);
            peak = Self { seconds: peak.seconds + step, covariance, curvature };
            if step.abs() < 0.01 * reach {
                break;
            }
        }
        peak
    }
}
