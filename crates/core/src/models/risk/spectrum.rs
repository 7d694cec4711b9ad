//! The basket's returns by frequency, split into an index and its residuals.
//!
//! Each Fourier coefficient of the returns is one draw from their covariance at its frequency,
//! nearly independent of the others. A sine and its cosine together weigh every tick alike.

use std::f64::consts::{PI, SQRT_2};
use std::ops::Range;

use leadlag_numerics::large::gram;
use leadlag_numerics::linear::correlations;
use leadlag_numerics::parallel;
use leadlag_numerics::statistics::mean;
use nalgebra::{DMatrix, DVector};
use rustfft::FftPlannerScalar;
use rustfft::num_complex::Complex;

use super::clock::Activity;
use super::extrapolation::log_variance;

/// The highest frequency in radians a second. Higher ones tell little of the efficient price.
const MAX_FREQUENCY: f64 = 0.5;
/// The same limit for thin trading, in radians per staleness.
const MAX_PHASE: f64 = 4.0;
const MIN_COEFFICIENTS: usize = 100;
/// Each band ends at this multiple of its start, unless it would be narrower than `MIN_BAND`.
const BAND_RATIO: f64 = 1.4;
const MIN_BAND: usize = 12;
/// The cut-off of `Spectrum::low_pass` in seconds per radian, and in multiples of the staleness.
const LOW_PASS_SECONDS: f64 = 30.0;
const LOW_PASS_STALENESS: f64 = 4.0;
/// The rows of `Spectrum::slow`: as many as a day has five-minute returns.
const SLOW_COEFFICIENTS: usize = 79;
/// A series that moves against the rest by this many standard errors enters the index short.
const CONTRARY: f64 = 3.0;
/// Keeps logarithms finite when a series is a copy of the index. Variances are near one.
pub const TINY: f64 = 1e-12;

/// Vectors over bands, and matrices with a row for each band and a column for each series.
pub struct Spectrum {
    /// Each band's rows in `residuals`, and their number.
    pub bands: Vec<Range<usize>>,
    pub counts: DVector<f64>,
    /// Each band's root mean square frequency, in radians a second.
    pub frequencies: DVector<f64>,
    /// The variance of the index, which is the mean of the standardised series.
    pub index_variances: DVector<f64>,
    pub betas: DMatrix<f64>,
    pub residual_variances: DMatrix<f64>,
    /// See `Activity::coherence`.
    pub coherences: DMatrix<f64>,
    /// The residuals' coefficients, scaled to make up for the degree of freedom of each beta.
    pub residuals: DMatrix<f64>,
    /// For each coefficient, the gain 1 / (1 + ω²τ²) of a low-pass filter.
    pub low_pass: DVector<f64>,
    /// The lowest coefficients of the standardised series.
    pub slow: DMatrix<f64>,
    /// What each series was divided by. It is negative for one that moves against the rest.
    pub scales: DVector<f64>,
    /// The median age of a price, in seconds.
    pub staleness: f64,
    /// The factors by which changing volatility raises the sampling variances.
    pub index_inflation: f64,
    pub residual_inflation: f64,
}

impl Spectrum {
    pub fn new(
        returns: &DMatrix<f64>,
        activity: &[Activity],
        tick_seconds: f64,
        staleness: f64,
    ) -> Self {
        let (length, size) = returns.shape();
        let window = length as f64 * tick_seconds;
        let wanted = (MAX_FREQUENCY.min(MAX_PHASE / staleness) * window / PI) as usize;
        let count = (wanted.max(MIN_COEFFICIENTS).min(length) - 1) / 2 * 2 + 1;
        let (mut rows, angles) = fourier_coefficients(returns, count);
        // White noise in the prices has a spectrum of exactly this frequency's square.
        let squares = angles.map(|angle| (2.0 * (angle / 2.0).sin() / tick_seconds).powi(2));
        // A short window needs a higher cut-off, to keep some thirty coefficients below it.
        let cutoff = LOW_PASS_SECONDS.max(LOW_PASS_STALENESS * staleness).min(window / 100.0);
        let low_pass = squares.map(|square| (1.0 + square * cutoff * cutoff).recip());
        let weights = low_pass.component_mul(&low_pass) / low_pass.norm_squared();
        let slow_count = count.min(SLOW_COEFFICIENTS);
        let scales = signs(rows.rows(0, slow_count).into()).map_with_location(|series, _, sign| {
            sign * rows.column(series).map(|value| value * value).dot(&weights).sqrt()
        });
        rows.column_iter_mut().zip(&scales).for_each(|(mut column, scale)| column /= *scale);
        let slow = rows.rows(0, slow_count).into();

        let bands = bands(count);
        let by_band = |value: &dyn Fn(Range<usize>) -> f64| {
            DVector::from_iterator(bands.len(), bands.iter().cloned().map(value))
        };
        let index = rows.column_mean();
        let counts = by_band(&|band| band.len() as f64);
        let frequencies = by_band(&|band| squares.rows_range(band).mean().sqrt());
        let index_variances =
            by_band(&|band| index.rows_range(band).map(|value| value * value).mean().max(TINY));
        let mut betas = DMatrix::zeros(bands.len(), size);
        for (number, band) in bands.iter().enumerate() {
            let (mut rows, index) =
                (rows.rows_range_mut(band.clone()), index.rows_range(band.clone()));
            let slopes = rows.tr_mul(&index) / (counts[number] * index_variances[number]);
            rows.ger(-1.0, &index, &slopes, 1.0);
            rows *= (counts[number] / (counts[number] - 1.0)).sqrt();
            betas.set_row(number, &slopes.transpose());
        }
        let coherences = DMatrix::from_fn(bands.len(), size, |band, series| {
            let angle = 2.0 * (frequencies[band] * tick_seconds / 2.0).min(1.0).asin();
            activity[series].coherence(angle).max(0.02)
        });
        let (index_inflation, residual_inflation) = inflations(returns, &scales);
        Self {
            residual_variances: mean_squares(&rows, &bands),
            residuals: rows,
            bands,
            counts,
            frequencies,
            index_variances,
            betas,
            coherences,
            low_pass,
            slow,
            scales,
            staleness,
            index_inflation,
            residual_inflation,
        }
    }

    pub fn size(&self) -> usize {
        self.scales.len()
    }

    /// The degrees of freedom of one series' residual variance in each band.
    pub fn residual_degrees(&self) -> DVector<f64> {
        self.counts.add_scalar(-1.0) / self.residual_inflation
    }

    /// The sampling variance of the log of that variance.
    pub fn log_variance_noise(&self) -> DVector<f64> {
        self.residual_degrees().map(log_variance)
    }

    /// The share of a covariance between two typical series that each band keeps.
    pub fn pair_coherences(&self) -> DVector<f64> {
        self.coherences.column_mean().map(|coherence| coherence * coherence)
    }

    /// The correlations of the slow coefficients, which count by their low-pass gain.
    pub fn slow_correlations(&self) -> DMatrix<f64> {
        let weighted = self.slow.map_with_location(|row, _, x| x * self.low_pass[row].sqrt());
        correlations(&gram(&weighted))
    }

    /// Each band's share in the slow coefficients, which count by their low-pass gain.
    pub fn slow_weights(&self) -> DVector<f64> {
        let gains = self.low_pass.rows(0, self.slow.nrows());
        let of_band =
            |band: &Range<usize>| band.clone().filter_map(|row| gains.get(row)).sum::<f64>();
        DVector::from_iterator(self.bands.len(), self.bands.iter().map(of_band)) / gains.sum()
    }

    /// `curve`, with each narrow band's value averaged with its neighbours'.
    pub fn smoothed(&self, curve: &DVector<f64>) -> DVector<f64> {
        const WIDE: f64 = 40.0;
        curve.map_with_location(|band, _, _| {
            let reach = usize::from(self.counts[band] < WIDE);
            let near = band.saturating_sub(reach)..curve.len().min(band + reach + 1);
            let counts = self.counts.rows_range(near.clone());
            counts.dot(&curve.rows_range(near)) / counts.sum()
        })
    }
}

/// Each column's mean square in each band.
pub fn mean_squares(coefficients: &DMatrix<f64>, bands: &[Range<usize>]) -> DMatrix<f64> {
    DMatrix::from_fn(bands.len(), coefficients.ncols(), |band, column| {
        let values = coefficients.view_range(bands[band].clone(), column);
        (values.norm_squared() / values.len() as f64).max(TINY)
    })
}

/// Cuts `count` coefficients into bands at odd rows, which keeps each cosine with its sine.
fn bands(count: usize) -> Vec<Range<usize>> {
    let width = MIN_BAND.min(count / 6 * 2);
    let mut bands = Vec::new();
    let mut start = 0;
    while start < count {
        let end = (start + width).max((BAND_RATIO * start as f64) as usize) | 1;
        let end = if end + width > count { count } else { end };
        bands.push(start..end);
        start = end;
    }
    bands
}

/// The first `count` real Fourier coefficients of each column, and their radians a tick. Row 0 is
/// the column's sum, and rows 2k − 1 and 2k are √2 times the cosine and sine sums of frequency k.
/// So the mean square of a random walk's coefficients is its variance over the window.
pub(super) fn fourier_coefficients(
    returns: &DMatrix<f64>,
    count: usize,
) -> (DMatrix<f64>, DVector<f64>) {
    // A few zeros at the end give a length with small prime factors, whose FFT is quick.
    let mut period = returns.nrows();
    while [2, 3, 5, 7, 11, 13].into_iter().fold(period, without_factor) > 1 {
        period += 1;
    }
    // The vector versions of the FFT would add much to the build, and save little of a fit.
    let transform = FftPlannerScalar::new().plan_fft_forward(period);
    let mut coefficients = DMatrix::zeros(count, returns.ncols());
    let columns = returns.as_slice().chunks(returns.nrows());
    parallel::for_each(
        coefficients.as_mut_slice().chunks_mut(count).zip(columns),
        |(kept, column)| {
            let mut sums: Vec<_> = column.iter().map(|value| Complex::new(*value, 0.0)).collect();
            sums.resize(period, Complex::default());
            transform.process(&mut sums);
            kept[0] = sums[0].re;
            for (pair, sum) in kept[1..].chunks_exact_mut(2).zip(&sums[1..]) {
                pair.copy_from_slice(&[SQRT_2 * sum.re, -SQRT_2 * sum.im]);
            }
        },
    );
    let angles =
        DVector::from_fn(count, |row, _| 2.0 * PI * row.div_ceil(2) as f64 / period as f64);
    (coefficients, angles)
}

fn without_factor(number: usize, prime: usize) -> usize {
    if number.is_multiple_of(prime) { without_factor(number / prime, prime) } else { number }
}

/// −1 for each column that clearly moves against the first principal component, and 1 for the rest.
fn signs(mut rows: DMatrix<f64>) -> DVector<f64> {
    for mut column in rows.column_iter_mut() {
        column.normalize_mut();
    }
    // The start is uneven, since two series that move against each other cancel in an even one.
    let mut loadings = DVector::from_fn(rows.ncols(), |series, _| 1.0 + 1.0 / (series + 1) as f64);
    (0..20).for_each(|_| loadings = rows.tr_mul(&(&rows * &loadings)).normalize());
    loadings *= loadings.sum().signum();
    let component = &rows * &loadings;
    let std_error = component.norm() / (rows.nrows() as f64).sqrt();
    let with_others = rows.tr_mul(&component) - loadings;
    with_others.map(|covariance| if covariance < -CONTRARY * std_error { -1.0 } else { 1.0 })
}

/// The mean of the squared spot variance over the square of its mean, for the index and for the
/// residuals. Products of neighbouring periods' variances estimate it without their sampling noise.
fn inflations(returns: &DMatrix<f64>, scales: &DVector<f64>) -> (f64, f64) {
    const MAX_PERIODS: usize = 48;
    const RETURNS_PER_PERIOD: usize = 8;
    let length = returns.nrows();
    let count = length.min(MAX_PERIODS * RETURNS_PER_PERIOD);
    let coarse = DMatrix::from_fn(count, scales.len(), |row, series| {
        let span = row * length / count..(row + 1) * length / count;
        returns.view_range(span, series).sum() / scales[series]
    });
    let inflation = |returns: DVector<f64>| {
        let periods = returns.as_slice().chunks_exact(RETURNS_PER_PERIOD);
        let variances: Vec<f64> =
            periods.map(|period| period.iter().map(|value| value * value).sum()).collect();
        let products: Vec<f64> = variances.windows(2).map(|pair| pair[0] * pair[1]).collect();
        mean(&products) / mean(&variances).powi(2)
    };
    let index = coarse.column_mean();
    let residuals: Vec<f64> =
        coarse.column_iter().map(|column| inflation(column - &index)).collect();
    (inflation(index).max(1.0), mean(&residuals).max(1.0))
}
