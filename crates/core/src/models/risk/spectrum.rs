//! The basket's returns by frequency, split into an index and what the index leaves.
//!
//! Each sine coefficient of the returns is one draw from their covariance at its frequency,
//! nearly independent of the others. At frequency zero that is the efficient prices' covariance.

use std::f64::consts::{PI, SQRT_2};
use std::ops::Range;

use leadlag_numerics::parallel;
use leadlag_numerics::statistics::{mean, median};
use nalgebra::{DMatrix, DVector};
use rustdct::Dst2;
use rustdct::algorithm::Type2And3ConvertToFft;
use rustdct::rustfft::FftPlannerScalar;

use super::returns::Trading;
use crate::models::estimates::pairs;

/// Radians a second. Faster waves tell of the bounce and little of the efficient price.
const HIGHEST_FREQUENCY: f64 = 0.5;
/// The same for thin trading, in radians in the typical staleness.
const HIGHEST_PHASE: f64 = 4.0;
const FEWEST_WAVES: usize = 100;
/// Bands grow by this factor, from the narrowest.
const BAND_RATIO: f64 = 1.4;
const NARROWEST_BAND: usize = 12;
/// Series are standardised on waves slower than this many seconds a radian.
const SCALE_SECONDS: f64 = 30.0;
/// Waves slower than this many seconds a radian are slow, and so are the first few in any case.
const SLOW_SECONDS: f64 = 60.0;
const FEWEST_SLOW_WAVES: usize = 60;
/// A series that moves against the rest by this many standard errors enters the index short.
const CONTRARY: f64 = 3.0;
/// The parts of the window over which the variance is taken as constant.
const PERIODS: usize = 48;

pub struct Band {
    /// Its rows in `Spectrum::residuals`.
    pub waves: Range<usize>,
    /// Radians a second.
    pub frequency: f64,
    /// λ, the variance of the mean of the standardised series.
    pub index_variance: f64,
    /// β, with a mean of one.
    pub betas: DVector<f64>,
    pub residual_variances: DVector<f64>,
    /// Each series' `Trading::coherence`.
    pub coherences: DVector<f64>,
}

pub struct Spectrum {
    pub bands: Vec<Band>,
    /// A row for each wave. A band's rows are scaled so that their products sum to a covariance.
    pub residuals: DMatrix<f64>,
    /// The slow waves of the series themselves, on their own scales.
    pub slow_waves: DMatrix<f64>,
    /// What each series was divided by; negative for one that moves against the rest.
    pub scales: DVector<f64>,
    /// Each series' `Trading::staleness`, in seconds.
    pub staleness: Vec<f64>,
    pub window_seconds: f64,
    /// The factors by which moving volatility raises sampling variances.
    pub index_inflation: f64,
    pub residual_inflation: f64,
}

impl Spectrum {
    /// `returns` has a row for each cell of `step` seconds.
    pub fn new(returns: &DMatrix<f64>, trading: &[Trading], step: f64) -> Self {
        let cells = returns.nrows();
        let staleness: Vec<f64> =
            trading.iter().map(|trading| step * trading.staleness()).collect();
        let typical = median(&mut staleness.clone());
        let spacing = PI / (cells as f64 * step);
        let highest = HIGHEST_FREQUENCY.min(HIGHEST_PHASE / typical);
        let ranges =
            band_ranges(((highest / spacing) as usize).max(FEWEST_WAVES).min(cells * 2 / 3));
        let mut waves = sine_coefficients(returns, ranges[ranges.len() - 1].end);
        let slow = ((SLOW_SECONDS * spacing).recip() as usize).max(FEWEST_SLOW_WAVES);
        let slow_waves = waves.rows(0, slow.min(waves.nrows())).into();
        let scales = signed_scales(&waves, spacing * SCALE_SECONDS.max(typical));
        waves.column_iter_mut().zip(&scales).for_each(|(mut column, scale)| column /= *scale);

        let band = |range: Range<usize>| {
            let squares: Vec<f64> = range.clone().map(|wave| ((wave + 1) as f64).powi(2)).collect();
            let frequency = spacing * mean(&squares).sqrt();
            let coherence = |trading: &Trading| trading.coherence(frequency * step).max(0.02);
            let coherences = DVector::from_iterator(trading.len(), trading.iter().map(coherence));
            Band::regress(&mut waves, range, frequency, coherences)
        };
        let bands = ranges.into_iter().map(band).collect();
        let (index_inflation, residual_inflation) = inflations(returns, &scales);
        Self {
            bands,
            residuals: waves,
            slow_waves,
            scales,
            staleness,
            window_seconds: cells as f64 * step,
            index_inflation,
            residual_inflation,
        }
    }

    pub fn size(&self) -> usize {
        self.scales.len()
    }

    pub fn typical_staleness(&self) -> f64 {
        median(&mut self.staleness.clone())
    }

    pub fn by_band(&self, value: impl Fn(&Band) -> f64) -> DVector<f64> {
        DVector::from_iterator(self.bands.len(), self.bands.iter().map(value))
    }

    /// The covariance of two series' residuals in a band.
    pub fn residual_covariance(&self, band: &Band, (first, second): (usize, usize)) -> f64 {
        let rows = self.residuals.rows_range(band.waves.clone());
        rows.column(first).dot(&rows.column(second))
    }

    /// At most `most` pairs, spread over the basket.
    pub fn some_pairs(&self, most: usize) -> Vec<(usize, usize)> {
        let count = self.size() * (self.size() - 1) / 2;
        pairs(self.size()).step_by(count.div_ceil(most).max(1)).collect()
    }
}

impl Band {
    /// Regresses each series on the index over `range`, and leaves the residuals in `waves`.
    fn regress(
        waves: &mut DMatrix<f64>,
        range: Range<usize>,
        frequency: f64,
        coherences: DVector<f64>,
    ) -> Self {
        /// Keeps logarithms finite when a series is a copy of the index. Variances are near one.
        const TINY: f64 = 1e-12;
        let mut rows = waves.rows_range_mut(range.clone());
        let index = rows.column_mean();
        let squares = index.norm_squared().max(TINY);
        let betas = rows.tr_mul(&index) / squares;
        rows.ger(-1.0, &index, &betas, 1.0);
        rows /= ((range.len() - 1) as f64).sqrt();
        let variances = rows.column_iter().map(|column| column.norm_squared().max(TINY));
        Self {
            index_variance: squares / range.len() as f64,
            residual_variances: DVector::from_iterator(betas.len(), variances),
            waves: range,
            frequency,
            betas,
            coherences,
        }
    }

    pub fn count(&self) -> f64 {
        self.waves.len() as f64
    }
}

fn band_ranges(waves: usize) -> Vec<Range<usize>> {
    let mut ranges = Vec::new();
    let mut start = 0;
    while start + NARROWEST_BAND <= waves {
        let end = (start + NARROWEST_BAND).max((BAND_RATIO * start as f64) as usize).min(waves);
        ranges.push(start..end);
        start = end;
    }
    ranges
}

/// The vector versions of the FFT would add much to the build, and save little of a fit.
pub(super) fn sine_transform(length: usize) -> Type2And3ConvertToFft<f64> {
    Type2And3ConvertToFft::new(FftPlannerScalar::new().plan_fft_forward(length))
}

/// The first `waves` coefficients of each column, scaled so that the mean square of a random
/// walk's is its variance over the window. Sines vanish at both ends, where noise cannot cancel.
pub(super) fn sine_coefficients(returns: &DMatrix<f64>, waves: usize) -> DMatrix<f64> {
    let transform = sine_transform(returns.nrows());
    let mut coefficients = DMatrix::zeros(waves, returns.ncols());
    let columns = returns.as_slice().chunks(returns.nrows());
    parallel::for_each(
        coefficients.as_mut_slice().chunks_mut(waves).zip(columns),
        |(kept, column)| {
            let mut column = column.to_vec();
            transform.process_dst2(&mut column);
            kept.iter_mut().zip(column).for_each(|(kept, value)| *kept = SQRT_2 * value);
        },
    );
    coefficients
}

/// Each series' deviation over the slow waves, with the sign of its loading on their first
/// principal component where that is clearly negative. Wave k has the phase k · `phase`.
fn signed_scales(waves: &DMatrix<f64>, phase: f64) -> DVector<f64> {
    let roots = DVector::from_fn(waves.nrows(), |wave, _| {
        (1.0 + ((wave + 1) as f64 * phase).powi(2)).recip()
    })
    .normalize();
    let mut slow = waves.map_with_location(|wave, _, value| roots[wave] * value);
    let scales = DVector::from_fn(waves.ncols(), |series, _| slow.column(series).norm());
    slow.column_iter_mut().zip(&scales).for_each(|(mut column, scale)| column /= *scale);

    // An uneven start, since two series that move against each other cancel in an even one.
    let mut loadings = DVector::from_fn(scales.len(), |series, _| 1.0 + 1.0 / (series + 1) as f64);
    (0..20).for_each(|_| loadings = slow.tr_mul(&(&slow * &loadings)).normalize());
    loadings *= loadings.sum().signum();
    let component = &slow * &loadings;
    let std_error = component.norm() * roots.map(|root| root * root).norm();
    let with_others = slow.tr_mul(&component) - loadings;
    scales.zip_map(
        &with_others,
        |scale, covariance| {
            if covariance < -CONTRARY * std_error { -scale } else { scale }
        },
    )
}

/// The mean of the squared variance over the square of the mean, for the index and for the
/// residuals. Products of neighbouring periods estimate it without their sampling noise.
fn inflations(returns: &DMatrix<f64>, scales: &DVector<f64>) -> (f64, f64) {
    const RETURNS_A_PERIOD: usize = 8;
    let cells = returns.nrows();
    let count = PERIODS * RETURNS_A_PERIOD;
    let coarse = DMatrix::from_fn(count, scales.len(), |row, series| {
        let span = row * cells / count..(row + 1) * cells / count;
        returns.view_range(span, series).sum() / scales[series]
    });
    let inflation = |returns: DVector<f64>| {
        let periods = returns.as_slice().chunks(RETURNS_A_PERIOD);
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
