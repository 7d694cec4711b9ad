//! From f to H, Q and Q's derivatives.

use std::f64::consts::PI;
use std::ops::Range;

use leadlag_numerics::kalman::{Rows, Vector};
use leadlag_numerics::linear::correlations;
use nalgebra::{DMatrix, DVector};

use super::elementary::{exp, sin_cos};
use super::options::Correlation;

/// A variance has overflowed or vanished before its log is this far from zero.
const MAX_LOG: f64 = 1400.0;

/// The index of (row, column) in a packed symmetric matrix.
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

/// The matrices at one f. Derivatives are with respect to the variances, not their logs, as in the paper.
pub struct Matrices {
    /// H, then the diagonal of Q, then ones: the derivatives of the link function.
    pub levels: Vec<f64>,
    /// The covariance Q.
    pub covariance: Rows,
    /// Rows of Q's derivatives, at the indices that `Shape::derivative_indices` lists. The first d are Q's own
    /// rows, each over twice its variance.
    pub derivatives: Rows,
    /// One row each: the roots of H and of Q's diagonal, with their logs, and the angles' sines and cosines.
    log_deviations: Rows,
    deviations: Rows,
    sines: Rows,
    cosines: Rows,
    /// The paper's Z times D, so that Q = root′ root.
    root: Rows,
    /// For each angle, the deviation times the sines before it in its column.
    prefixes: Vec<f64>,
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

    /// The coordinates of the correlations stay within these limits, so that Q is positive definite.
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

    /// For each derivative: its index in `Matrices::derivatives`, its element of Q, and its
    /// element of f.
    pub fn derivative_indices(self) -> Vec<(usize, (usize, usize), usize)> {
        let [_, variances, angles] = self.blocks();
        let stride = self.stride();
        let entry = |line: usize, (row, column), by| (line * stride + column, (row, column), by);
        let mut entries = Vec::new();
        for (row, by) in variances.enumerate() {
            entries.extend((0..self.size).map(|column| entry(row, (row, column), by)));
        }
        let owners = (0..self.size).flat_map(|row| (0..row).map(move |column| (row, column)));
        for (angle, (row, column)) in owners.enumerate() {
            match self.correlation {
                Correlation::Hyperspherical => {
                    let others = (0..self.size).filter(|other| *other != row);
                    let by = angles.start + angle;
                    entries.extend(others.map(|other| entry(self.size + angle, (row, other), by)));
                }
                Correlation::Equicorrelation => {
                    entries.push(entry(self.size + row, (row, column), angles.start));
                }
            }
        }
        entries
    }

    /// The length of a row of d numbers, padded for a pair of any vectors.
    pub fn stride(self) -> usize {
        self.size.next_multiple_of(16)
    }

    pub fn matrices(self) -> Matrices {
        let size = self.size;
        let angles = self.blocks()[2].len();
        let row = |length: usize| Rows::new(1, length.next_multiple_of(8));
        Matrices {
            levels: vec![1.0; self.length()],
            covariance: Rows::new(size, self.stride()),
            derivatives: Rows::new(size + angles.max(size), self.stride()),
            log_deviations: row(self.blocks()[1].end),
            deviations: row(self.blocks()[1].end),
            sines: row(angles),
            cosines: row(angles),
            root: Rows::new(size, self.stride()),
            prefixes: vec![0.0; angles],
        }
    }

    #[inline(always)]
    pub fn decode<S: Vector>(self, simd: S, state: &[f64], out: &mut Matrices) {
        let [_, variances, angles] = self.blocks();
        for (half, log) in out.log_deviations.view_mut().iter_mut().zip(&state[..variances.end]) {
            *half = 0.5 * log.clamp(-MAX_LOG, MAX_LOG);
        }
        for (root, log) in out.deviations.view_mut().iter_mut().zip(out.log_deviations.view()) {
            *root = exp(simd, *log);
        }
        let deviations = &out.deviations.view::<f64>()[..variances.end];
        for (level, deviation) in out.levels.iter_mut().zip(deviations) {
            *level = deviation * deviation;
        }
        // Both leave Q's rows in the first derivatives, each divided by its deviation.
        match self.correlation {
            Correlation::Hyperspherical => self.hyperspherical(simd, &state[angles], out),
            Correlation::Equicorrelation => self.equicorrelated(&state[angles], out),
        }
        let width = self.stride() / S::LANES;
        let rows = out.derivatives.view_mut::<S::Lanes>().chunks_exact_mut(width);
        let rows = rows.zip(out.covariance.view_mut().chunks_exact_mut(width));
        let deviations = &out.deviations.view::<f64>()[variances];
        for (row, ((derivatives, elements), deviation)) in rows.zip(deviations).enumerate() {
            let half = simd.splat(0.5 / deviation);
            for (derivative, element) in derivatives.iter_mut().zip(elements) {
                *element = simd.mul(simd.splat(*deviation), *derivative);
                *derivative = simd.mul(half, *derivative);
            }
            bytemuck::cast_slice_mut(derivatives)[row] = 1.0;
        }
    }

    /// Works back along each column of Z, which gives Q's row and its derivatives with respect to that
    /// column's angles together, and divides by nothing.
    #[inline(always)]
    fn hyperspherical<S: Vector>(self, simd: S, angles: &[f64], out: &mut Matrices) {
        let size = self.size;
        let stride = self.stride();
        out.sines.view_mut()[..angles.len()].copy_from_slice(angles);
        for (sine, cosine) in out.sines.view_mut().iter_mut().zip(out.cosines.view_mut()) {
            (*sine, *cosine) = sin_cos(simd, *sine);
        }
        let (sines, cosines) = (out.sines.view::<f64>(), out.cosines.view::<f64>());
        let root = out.root.view_mut::<f64>();
        let deviations = &out.deviations.view::<f64>()[self.blocks()[1].clone()];
        for (column, deviation) in deviations.iter().enumerate() {
            let own = packed(column, 0) - column..packed(column, 0);
            let angles = sines[own.clone()].iter().zip(&cosines[own.clone()]);
            let mut prefix = *deviation;
            for (row, ((sine, cosine), element)) in angles.zip(&mut out.prefixes[own]).enumerate() {
                (*element, root[row * stride + column]) = (prefix, prefix * cosine);
                prefix *= sine;
            }
            root[column * stride + column] = prefix;
        }
        let root = out.root.view::<S::Lanes>();
        let derivatives = out.derivatives.view_mut::<S::Lanes>();
        let width = stride / S::LANES;
        let (rows, mut by_angles) = derivatives.split_at_mut(size * width);
        for (column, tails) in rows.chunks_exact_mut(width).enumerate() {
            let first = packed(column, 0) - column;
            let own;
            (own, by_angles) = by_angles.split_at_mut(column * width);
            let sines = &sines[first..][..column];
            let cosines = &cosines[first..][..column];
            let prefixes = &out.prefixes[first..][..column];
            for (pair, tails) in tails
                .as_chunks_mut::<2>()
                .0
                .iter_mut()
                .enumerate()
                .take(size.div_ceil(2 * S::LANES))
            {
                let root = root.as_chunks::<2>().0;
                let own = own.as_chunks_mut::<2>().0;
                let mut tail = root[column * width / 2 + pair];
                for row in (0..column).rev() {
                    let sine = simd.splat(sines[row]);
                    let cosine = simd.splat(cosines[row]);
                    let prefix = simd.splat(prefixes[row]);
                    let index = row * (width / 2) + pair;
                    for ((tail, element), derivative) in
                        tail.iter_mut().zip(root[index]).zip(&mut own[index])
                    {
                        let turned = simd.mul_sub(sine, element, simd.mul(cosine, *tail));
                        *derivative = simd.mul(prefix, turned);
                        *tail = simd.mul_add(sine, *tail, simd.mul(cosine, element));
                    }
                }
                *tails = tail;
            }
        }
    }

    #[inline(always)]
    fn equicorrelated(self, angles: &[f64], out: &mut Matrices) {
        let (middle, half) = self.equicorrelation_range();
        let stride = self.stride();
        let tanh = angles.first().map_or(0.0, |angle| angle.tanh());
        let (rows, by_angle) = out.derivatives.view_mut::<f64>().split_at_mut(self.size * stride);
        let rows = rows.chunks_exact_mut(stride).zip(by_angle.chunks_exact_mut(stride));
        let deviations = &out.deviations.view::<f64>()[self.blocks()[1].clone()];
        for (row, ((elements, derivatives), deviation)) in rows.zip(deviations).enumerate() {
            for ((element, derivative), other) in
                elements.iter_mut().zip(derivatives).zip(deviations)
            {
                *element = other * (middle + half * tanh);
                *derivative = deviation * other * half * (1.0 - tanh * tanh);
            }
            elements[row] = *deviation;
        }
    }
}
