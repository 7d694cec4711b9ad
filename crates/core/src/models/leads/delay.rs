//! One delay over all horizons: the peak of a generalised cross-correlation (Knapp and Carter, 1976).

use std::f64::consts::TAU;
use std::iter::successors;
use std::ops::Range;

use leadlag_numerics::parallel;
use nalgebra::DMatrix;
use rustfft::num_complex::Complex64;

use super::spectrum::{Band, Peak, SHORTEST_PERIOD, Transform, cross};

/// Periods below this many seconds get less and less weight, since the bounce and the timing of trades
/// rule them. Longer ones weigh little as it is, because a delay hardly turns their phase.
const CUTOFF_PERIOD: f64 = 40.0;
/// A delay is given only if the covariance at its peak is this many standard errors from zero.
const LEAST_Z: f64 = 4.0;
/// The longest delay that is looked for, in steps.
const LONGEST_DELAY: f64 = 120.0;
/// The pairs of this many symbols are one matrix product.
const BLOCK: usize = 32;

#[derive(Clone, Copy)]
pub struct Delay {
    /// The seconds by which the first series is ahead; NaN if the two do not move together.
    pub seconds: f64,
    pub std_error: f64,
    /// The sign of the correlation.
    pub sign: f64,
}

pub struct Correlator {
    bands: Vec<(Range<usize>, f64)>,
    weights: Vec<f64>,
    /// The shifts that are tried first, each with its factor for every band.
    shifts: Vec<(f64, Vec<Complex64>)>,
    step: f64,
}

/// What a series' pairs need of it.
pub struct Spectrum {
    /// The real and imaginary part at each frequency. Single precision halves the time of the products.
    values: Vec<f32>,
    /// The sum of squares in each band.
    power: Vec<f64>,
}

impl Correlator {
    /// `step` is the prices' in seconds. Steps below a second are not used, so that the delay means the same on any feed.
    pub fn new(transform: &Transform, step: f64, bands_per_octave: f64) -> Self {
        let step = step.max(1.0);
        let frequencies = transform.frequencies(SHORTEST_PERIOD * step..f64::INFINITY);
        let bands = transform.bands(frequencies, bands_per_octave);
        let weight = |angular: f64| (1.0 + (angular * CUTOFF_PERIOD / TAU).powi(2)).recip();
        let longest = (LONGEST_DELAY * step).min(TAU / transform.angular(20.0));
        let sizes = successors(Some(step), |size| Some(size + step.max(0.25 * size)));
        let shifts = sizes.take_while(|size| *size <= longest).flat_map(|size| [size, -size]);
        let factors =
            |shift: f64| bands.iter().map(|band| Complex64::cis(-band.1 * shift)).collect();
        Self {
            weights: bands.iter().map(|band| weight(band.1)).collect(),
            shifts: [0.0].into_iter().chain(shifts).map(|shift| (shift, factors(shift))).collect(),
            bands,
            step,
        }
    }

    fn sums(&self, x: &[Complex64], y: &[Complex64]) -> impl Iterator<Item = Complex64> {
        self.bands.iter().map(|(range, _)| cross(&x[range.clone()], &y[range.clone()]))
    }

    fn power(&self, values: &[Complex64]) -> Vec<f64> {
        self.sums(values, values).map(|sum| sum.re).collect()
    }

    pub fn spectrum(&self, values: &[Complex64]) -> Spectrum {
        let used = &values[..self.bands.last().map_or(0, |band| band.0.end)];
        let parts = used.iter().flat_map(|value| [value.re as f32, value.im as f32]);
        Spectrum { values: parts.collect(), power: self.power(values) }
    }

    pub fn delay(&self, first: &[Complex64], second: &[Complex64]) -> Delay {
        self.peak(self.sums(first, second), [&self.power(first), &self.power(second)])
    }

    /// For each series, its delay with every later one.
    pub fn pairs(&self, spectra: &[Spectrum]) -> Vec<Vec<Delay>> {
        let (size, length) = (spectra.len(), spectra[0].values.len());
        let values = Vec::from_iter(spectra.iter().flat_map(|one| one.values.iter().copied()));
        let all = DMatrix::from_vec(length, size, values);
        let block = |first: usize| {
            let members = BLOCK.min(size - first);
            // A member's two rows give the real and the imaginary part of its cross-spectra.
            let left = DMatrix::from_fn(2 * members, length, |row, part| {
                let values = &spectra[first + row / 2].values;
                match (row % 2, part % 2) {
                    (0, _) => values[part],
                    (_, 0) => values[part + 1],
                    _ => -values[part - 1],
                }
            });
            let product = |(range, _): &(Range<usize>, f64)| {
                let parts = 2 * range.start..2 * range.end;
                left.columns_range(parts.clone()) * all.view_range(parts, first..)
            };
            let products = Vec::from_iter(self.bands.iter().map(product));
            let pair = |row: usize, column: usize| {
                let part = |sums: &DMatrix<f32>, part| {
                    f64::from(sums[(2 * (row - first) + part, column - first)])
                };
                let sums = products.iter().map(|sums| Complex64::new(part(sums, 0), part(sums, 1)));
                self.peak(sums, [&spectra[row].power, &spectra[column].power])
            };
            let later =
                |row: usize| Vec::from_iter((row + 1..size).map(|column| pair(row, column)));
            Vec::from_iter((first..first + members).map(later))
        };
        parallel::map((0..size).step_by(BLOCK), block).into_iter().flatten().collect()
    }

    fn peak(&self, sums: impl Iterator<Item = Complex64>, [first, second]: [&[f64]; 2]) -> Delay {
        let weighted = sums.zip(&self.weights).zip(&self.bands);
        let mut bands = Vec::from_iter(
            weighted.map(|((sum, weight), band)| Band { angular: band.1, cross: sum * weight }),
        );
        let (mut start, mut highest) = (0.0, 0.0f64);
        for (shift, factors) in &self.shifts {
            let covariance: f64 =
                bands.iter().zip(factors).map(|(band, factor)| (band.cross * factor).re).sum();
            if covariance.abs() > highest.abs() {
                (start, highest) = (*shift, covariance);
            }
        }
        let sign = highest.signum();
        // The variance that each band would add to the covariance if the series were unrelated.
        let chance = |band: usize| {
            self.weights[band].powi(2) * first[band] * second[band]
                / (2 * self.bands[band].0.len()) as f64
        };
        let unknown = Delay { seconds: f64::NAN, std_error: f64::NAN, sign };
        if highest * highest <= LEAST_Z * LEAST_Z * (0..bands.len()).map(chance).sum::<f64>() {
            return unknown;
        }
        bands.iter_mut().for_each(|band| band.cross *= sign);
        let peak = Peak::near(&bands, start, 0.5 * self.step.max(0.25 * start.abs()));
        let slope_variance = |(index, band): (usize, &Band)| {
            let count = self.bands[index].0.len() as f64;
            // A band's squared cross-spectrum is too large by 1/count of the product of the powers.
            let incoherent = chance(index) - band.cross.norm_sqr() / (2.0 * count);
            band.angular.powi(2) * incoherent.max(0.0) * count / (count - 1.0).max(1.0)
        };
        let variance: f64 = bands.iter().enumerate().map(slope_variance).sum();
        if peak.curvature <= 0.0 {
            return unknown;
        }
        Delay { seconds: peak.seconds, std_error: variance.sqrt() / peak.curvature, sign }
    }
}
