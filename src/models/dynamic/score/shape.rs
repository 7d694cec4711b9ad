//! From f to H, Q and Q's derivatives.

use std::f64::consts::{FRAC_PI_2, PI};
use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use super::Correlation;
use crate::models::estimates::pairs;
use crate::numeric::linear::correlations;

/// The place of (row, column) in a packed symmetric matrix.
#[inline(always)]
pub fn packed(row: usize, column: usize) -> usize {
    row.max(column) * (row.max(column) + 1) / 2 + row.min(column)
}

/// How f is laid out.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub size: usize,
    pub correlation: Correlation,
    pub noisy: bool,
}

/// The matrices at one f. Derivatives are by the variances, not their logs, as in the paper.
pub struct Matrices {
    /// H, then the diagonal of Q, then ones: the derivatives of the link function.
    pub levels: Vec<f64>,
    /// Q, packed.
    pub covariance: Vec<f64>,
    /// Q's derivatives, at the places that `Shape::places` lists.
    pub slopes: Vec<f64>,
    deviations: Vec<f64>,
    sines: Vec<f64>,
    cosines: Vec<f64>,
    /// The paper's Z times D, so that Q = root′ root. Row-major.
    root: Vec<f64>,
    /// For each angle, the deviation times the sines before it in its column.
    prefixes: Vec<f64>,
    tail: Vec<f64>,
}

impl Shape {
    /// The parts of f for noise, variances and correlations.
    pub fn blocks(self) -> [Range<usize>; 3] {
        let noise = if self.noisy { self.size } else { 0 };
        let angles = match self.correlation {
            Correlation::Hyperspherical => self.size * (self.size - 1) / 2,
            Correlation::Equicorrelation => usize::from(self.size > 1),
        };
        [0..noise, noise..noise + self.size, noise + self.size..noise + self.size + angles]
    }

    /// The length of f.
    pub fn length(self) -> usize {
        self.blocks()[2].end
    }

    /// The coordinates of the correlations stay in here, so that Q is positive definite.
    pub fn angle_limits(self) -> (f64, f64) {
        match self.correlation {
            Correlation::Hyperspherical => (0.03, PI - 0.03),
            Correlation::Equicorrelation => (-4.0, 4.0),
        }
    }

    /// The f of a positive definite Q and, if there is noise, of H.
    pub fn encode(self, covariance: &DMatrix<f64>, noise: &DVector<f64>) -> Option<Vec<f64>> {
        let noise = noise.iter().take(self.blocks()[0].end);
        let mut state: Vec<f64> =
            noise.chain(&covariance.diagonal()).map(|variance| variance.ln()).collect();
        let correlations = correlations(covariance);
        let (low, high) = self.angle_limits();
        match self.correlation {
            Correlation::Hyperspherical => {
                let lower = correlations.cholesky()?.unpack();
                for (column, row) in
                    (0..self.size).flat_map(|column| (0..column).map(move |row| (column, row)))
                {
                    let rest = lower.view_range(column, row + 1..).norm();
                    state.push(rest.atan2(lower[(column, row)]).clamp(low, high));
                }
            }
            Correlation::Equicorrelation if self.size > 1 => {
                let mean =
                    (correlations.sum() - self.size as f64) / (self.size * (self.size - 1)) as f64;
                let (middle, half) = self.equicorrelation_range();
                state.push(((mean - middle) / half).atanh().clamp(low, high));
            }
            Correlation::Equicorrelation => {}
        }
        Some(state)
    }

    /// The middle and the half-width of (−1/(n − 1), 1).
    fn equicorrelation_range(self) -> (f64, f64) {
        let lowest = -1.0 / (self.size - 1) as f64;
        (0.5 * (1.0 + lowest), 0.5 * (1.0 - lowest))
    }

    /// The (packed element of Q, element of f) of each of `Matrices::slopes`.
    pub fn places(self) -> Vec<(usize, usize)> {
        let [_, variances, angles] = self.blocks();
        let whole_row =
            |(row, element)| (0..self.size).map(move |column| (packed(row, column), element));
        let mut places: Vec<_> = variances.enumerate().flat_map(whole_row).collect();
        match self.correlation {
            Correlation::Hyperspherical => {
                let owners = (0..self.size).flat_map(|column| std::iter::repeat_n(column, column));
                places.extend(owners.zip(angles).flat_map(whole_row));
            }
            Correlation::Equicorrelation => {
                places.extend(
                    pairs(self.size).map(|(row, column)| (packed(row, column), angles.start)),
                );
            }
        }
        places
    }

    pub fn matrices(self) -> Matrices {
        let (size, angles) = (self.size, self.blocks()[2].len());
        Matrices {
            levels: vec![1.0; self.length()],
            covariance: vec![0.0; size * (size + 1) / 2],
            slopes: vec![0.0; self.places().len()],
            deviations: vec![0.0; size],
            sines: vec![0.0; angles],
            cosines: vec![0.0; angles],
            root: vec![0.0; size * size],
            prefixes: vec![0.0; angles],
            tail: vec![0.0; size],
        }
    }

    #[inline(always)]
    pub fn decode(self, state: &[f64], out: &mut Matrices) {
        let [_, variances, angles] = self.blocks();
        for (level, log) in out.levels.iter_mut().zip(&state[..variances.end]) {
            *level = log.exp();
        }
        for (deviation, variance) in out.deviations.iter_mut().zip(&out.levels[variances.clone()]) {
            *deviation = variance.sqrt();
        }
        match self.correlation {
            Correlation::Hyperspherical => self.hyperspherical(&state[angles], out),
            Correlation::Equicorrelation => self.equicorrelated(&state[angles], out),
        }
        let rows = out.slopes.chunks_exact_mut(self.size).zip(&out.levels[variances]);
        for (row, (slopes, variance)) in rows.enumerate() {
            let half = 0.5 / variance;
            for (column, slope) in slopes.iter_mut().enumerate() {
                *slope = half * out.covariance[packed(row, column)];
            }
            slopes[row] = 1.0;
        }
    }

    /// Works back along each column of Z, which gives Q's row and its derivatives by that
    /// column's angles together, and divides by nothing.
    #[inline(always)]
    fn hyperspherical(self, angles: &[f64], out: &mut Matrices) {
        let size = self.size;
        for ((angle, sine), cosine) in angles.iter().zip(&mut out.sines).zip(&mut out.cosines) {
            (*sine, *cosine) = sin_cos(*angle);
        }
        let mut angle = 0;
        for column in 0..size {
            let mut prefix = out.deviations[column];
            for row in 0..column {
                out.prefixes[angle] = prefix;
                out.root[row * size + column] = prefix * out.cosines[angle];
                prefix *= out.sines[angle];
                angle += 1;
            }
            out.root[column * size + column] = prefix;
        }
        let tail = &mut out.tail[..size];
        for column in 0..size {
            tail.copy_from_slice(&out.root[column * size..][..size]);
            for row in (0..column).rev() {
                let angle = column * (column - 1) / 2 + row;
                let (sine, cosine, prefix) =
                    (out.sines[angle], out.cosines[angle], out.prefixes[angle]);
                let slopes = &mut out.slopes[(size + angle) * size..][..size];
                for ((slope, tail), root) in
                    slopes.iter_mut().zip(&mut *tail).zip(&out.root[row * size..])
                {
                    *slope = prefix * (cosine * *tail - sine * root);
                    *tail = cosine * root + sine * *tail;
                }
                slopes[column] = 0.0;
            }
            for (element, tail) in
                out.covariance[packed(column, 0)..][..=column].iter_mut().zip(&*tail)
            {
                *element = out.deviations[column] * tail;
            }
        }
    }

    #[inline(always)]
    fn equicorrelated(self, angles: &[f64], out: &mut Matrices) {
        let (middle, half) = self.equicorrelation_range();
        let tanh = angles.first().map_or(0.0, |angle| angle.tanh());
        let mut slopes = out.slopes[self.size * self.size..].iter_mut();
        for (row, deviation) in out.deviations.iter().enumerate() {
            out.covariance[packed(row, row)] = deviation * deviation;
            for (column, slope) in (row + 1..self.size).zip(&mut slopes) {
                let scale = deviation * out.deviations[column];
                out.covariance[packed(row, column)] = scale * (middle + half * tanh);
                *slope = scale * half * (1.0 - tanh * tanh);
            }
        }
    }
}

/// The sine and cosine of an angle in [0, π], by Taylor series about π/2, which vectorise.
#[inline(always)]
pub fn sin_cos(angle: f64) -> (f64, f64) {
    let offset = angle - FRAC_PI_2;
    let square = offset * offset;
    let (mut even, mut odd) = (1.0, 1.0);
    for term in [20.0, 18.0, 16.0, 14.0, 12.0, 10.0, 8.0, 6.0, 4.0, 2.0] {
        even = 1.0 - even * (square * (1.0 / (term * (term - 1.0))));
        odd = 1.0 - odd * (square * (1.0 / (term * (term + 1.0))));
    }
    (even, -offset * odd)
}
