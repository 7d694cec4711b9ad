//! The Kalman filter together with its derivatives by f: the paper's ȧ and Ṗ.
//!
//! Each element of a and P has a row of derivatives, one for each element of f, so every
//! loop runs along f, and no Kronecker product is formed.

use std::f64::consts::{FRAC_1_SQRT_2, PI, TAU};

use pulp::Simd;
use statrs::function::gamma::ln_gamma;

use super::shape::{Matrices, Shape, packed};
use crate::kalman::Rows;

/// A series and its price or, for Student returns, its return.
pub type Seen = (usize, f64);

pub struct Tangent {
    size: usize,
    /// The length of a row of derivatives, padded.
    pub stride: usize,
    /// Where each of `Matrices::slopes` goes in Ṗ.
    places: Vec<u32>,
    /// a, and P packed.
    mean: Vec<f64>,
    covariance: Vec<f64>,
    /// ȧ and Ṗ.
    mean_slopes: Rows,
    covariance_slopes: Rows,

    /// For m prices: the Cholesky factor L of their covariance F, and e = L⁻¹v.
    factor: Vec<f64>,
    errors: Vec<f64>,
    /// m² rows of L⁻¹ḞL⁻ᵀ, then m rows of L⁻¹v̇.
    whitened: Rows,
    /// The score, the diagonal of the Fisher matrix, and scratch; by the variances.
    pub outcome: Rows,
    gain: Vec<f64>,
    shared: Rows,
}

/// The `index`th row of a block of rows.
#[inline(always)]
fn row<V>(block: &[V], width: usize, index: usize) -> &[V] {
    &block[index * width..][..width]
}

#[inline(always)]
fn row_mut<V>(block: &mut [V], width: usize, index: usize) -> &mut [V] {
    &mut block[index * width..][..width]
}

/// `target += scale · source`
#[inline(always)]
fn add_scaled<S: Simd>(simd: S, target: &mut [S::f64s], scale: f64, source: &[S::f64s]) {
    let scale = simd.splat_f64s(scale);
    for (target, source) in target.iter_mut().zip(source) {
        *target = simd.mul_add_e_f64s(scale, *source, *target);
    }
}

/// `target += scale · source²`
#[inline(always)]
fn add_squares<S: Simd>(simd: S, target: &mut [S::f64s], scale: f64, source: &[S::f64s]) {
    let scale = simd.splat_f64s(scale);
    for (target, source) in target.iter_mut().zip(source) {
        *target = simd.mul_add_e_f64s(simd.mul_f64s(scale, *source), *source, *target);
    }
}

/// Solves L x = b in place, where element j of b is the row `first + j · spacing`.
#[inline(always)]
fn solve<S: Simd>(simd: S, factor: &[f64], count: usize, rows: &mut [S::f64s], layout: [usize; 3]) {
    let [width, first, spacing] = layout;
    for index in 0..count {
        let (before, rest) = rows.split_at_mut((first + index * spacing) * width);
        let target = &mut rest[..width];
        for earlier in 0..index {
            add_scaled(
                simd,
                target,
                -factor[packed(index, earlier)],
                row(before, width, first + earlier * spacing),
            );
        }
        let scale = simd.splat_f64s(1.0 / factor[packed(index, index)]);
        for value in target {
            *value = simd.mul_f64s(scale, *value);
        }
    }
}

impl Tangent {
    pub fn new(shape: Shape) -> Self {
        let (size, stride) = (shape.size, shape.length().next_multiple_of(8));
        let elements = size * (size + 1) / 2;
        Self {
            size,
            stride,
            places: shape
                .places()
                .into_iter()
                .map(|(element, by)| (element * stride + by) as u32)
                .collect(),
            mean: vec![0.0; size],
            covariance: vec![0.0; elements],
            mean_slopes: Rows::new(size, stride),
            covariance_slopes: Rows::new(elements, stride),
            factor: vec![0.0; elements],
            errors: vec![0.0; size],
            whitened: Rows::new(size * size + size, stride),
            outcome: Rows::new(3, stride),
            gain: vec![0.0; size],
            shared: Rows::new(size + 2, stride),
        }
    }

    /// Lets `cells` cells pass: P gains Q, and Ṗ gains Q̇, that many times.
    #[inline(always)]
    pub fn diffuse(&mut self, matrices: &Matrices, cells: f64) {
        for (total, added) in self.covariance.iter_mut().zip(&matrices.covariance) {
            *total += cells * added;
        }
        let slopes = self.covariance_slopes.view_mut::<f64>();
        for (place, slope) in self.places.iter().zip(&matrices.slopes) {
            slopes[*place as usize] += cells * slope;
        }
    }

    /// Sets P to Q, for returns that are observed directly.
    #[inline(always)]
    pub fn restart(&mut self, matrices: &Matrices) {
        self.covariance.copy_from_slice(&matrices.covariance);
        let slopes = self.covariance_slopes.view_mut::<f64>();
        for (place, slope) in self.places.iter().zip(&matrices.slopes) {
            slopes[*place as usize] = *slope;
        }
    }

    /// A series' first price sets its diffuse level.
    pub fn set_level(&mut self, (series, value): Seen, noise: f64) {
        let slopes = self.covariance_slopes.view_mut::<f64>();
        for other in 0..self.size {
            self.covariance[packed(series, other)] = 0.0;
            row_mut(slopes, self.stride, packed(series, other)).fill(0.0);
        }
        row_mut(self.mean_slopes.view_mut(), self.stride, series).fill(0.0);
        row_mut(slopes, self.stride, packed(series, series))[series] = 1.0;
        (self.mean[series], self.covariance[packed(series, series)]) = (value, noise);
    }

    /// Fills `outcome` for one cell's prices and returns their log density. `noise` is H,
    /// and is empty for Student returns with `degrees` of freedom.
    #[inline(always)]
    pub fn measure<S: Simd>(
        &mut self,
        simd: S,
        seen: &[Seen],
        noise: &[f64],
        degrees: Option<f64>,
    ) -> f64 {
        let (count, width) = (seen.len(), self.stride / S::F64_LANES);
        let determinant = self.whiten(simd, seen, noise);
        let (errors, dimension) = (&self.errors[..count], count as f64);
        let distance: f64 = errors.iter().map(|error| error * error).sum();
        let (density, weight, efficiency) = match degrees {
            None => (-0.5 * (dimension * TAU.ln() + distance), 1.0, 1.0),
            Some(degrees) => {
                let total = degrees + dimension;
                let constant = ln_gamma(0.5 * total)
                    - ln_gamma(0.5 * degrees)
                    - 0.5 * dimension * (PI * (degrees - 2.0)).ln();
                let density = constant - 0.5 * total * (distance / (degrees - 2.0)).ln_1p();
                (density, total / (degrees - 2.0 + distance), total / (total + 2.0))
            }
        };

        let whitened = self.whitened.view();
        let outcome = self.outcome.view_mut();
        outcome.fill(simd.splat_f64s(0.0));
        let (score, rest) = outcome.split_at_mut(width);
        let (fisher, trace) = rest.split_at_mut(width);
        for (first, error) in errors.iter().enumerate() {
            for (second, other) in errors[..first].iter().enumerate() {
                let slopes = row(whitened, width, first * count + second);
                add_scaled(simd, score, weight * error * other, slopes);
                add_squares(simd, fisher, efficiency, slopes);
            }
            let (own, by_mean) = (
                row(whitened, width, first * (count + 1)),
                row(whitened, width, count * count + first),
            );
            add_scaled(simd, score, 0.5 * (weight * error * error - 1.0), own);
            add_squares(simd, fisher, 0.5 * efficiency, own);
            add_scaled(simd, trace, 1.0, own);
            add_scaled(simd, score, *error, by_mean);
            add_squares(simd, fisher, 1.0, by_mean);
        }
        add_squares(simd, fisher, 0.25 * (efficiency - 1.0), trace);
        density - determinant.ln()
    }

    /// Fills `factor`, `errors` and `whitened`, whose last rows hold −v̇; returns |L|.
    #[inline(always)]
    fn whiten<S: Simd>(&mut self, simd: S, seen: &[Seen], noise: &[f64]) -> f64 {
        let (count, width) = (seen.len(), self.stride / S::F64_LANES);
        let mut determinant = 1.0;
        for (first, &(series, value)) in seen.iter().enumerate() {
            let mut error = value - self.mean[series];
            for (second, &(other, _)) in seen[..=first].iter().enumerate() {
                let mut rest = self.covariance[packed(series, other)];
                for earlier in 0..second {
                    rest -=
                        self.factor[packed(first, earlier)] * self.factor[packed(second, earlier)];
                }
                self.factor[packed(first, second)] = if second < first {
                    let element = rest / self.factor[packed(second, second)];
                    error -= element * self.errors[second];
                    element
                } else {
                    (rest + noise.get(series).unwrap_or(&0.0)).sqrt()
                };
            }
            self.errors[first] = error / self.factor[packed(first, first)];
            determinant *= self.factor[packed(first, first)];

            let whitened = self.whitened.view_mut::<S::f64s>();
            for (second, &(other, _)) in seen.iter().enumerate() {
                let slopes = row(self.covariance_slopes.view(), width, packed(series, other));
                row_mut(whitened, width, first * count + second).copy_from_slice(slopes);
            }
            row_mut(whitened, width, count * count + first).copy_from_slice(row(
                self.mean_slopes.view(),
                width,
                series,
            ));
            if !noise.is_empty() {
                self.whitened.view_mut::<f64>()[first * (count + 1) * self.stride + series] += 1.0;
            }
        }
        let whitened = self.whitened.view_mut();
        for column in 0..count {
            solve(simd, &self.factor, count, whitened, [width, column, count]);
        }
        // Only the lower triangle is read.
        for line in 0..=count {
            solve(simd, &self.factor, count.min(line + 1), whitened, [width, line * count, 1]);
        }
        determinant
    }

    /// After `measure` on `count` Gaussian prices: rows J and numbers r such that the Fisher
    /// matrix is J′J and the score is J′r. Each row comes with a factor.
    pub fn regression(&self, count: usize) -> impl Iterator<Item = (&[f64], f64, f64)> {
        let slopes = move |index| row(self.whitened.view::<f64>(), self.stride, index);
        (0..count).flat_map(move |first| {
            let error = self.errors[first];
            let others = (0..first).map(move |second| {
                (slopes(first * count + second), 1.0, error * self.errors[second])
            });
            let own =
                (slopes(first * (count + 1)), FRAC_1_SQRT_2, FRAC_1_SQRT_2 * (error * error - 1.0));
            others.chain([own, (slopes(count * count + first), 1.0, error)])
        })
    }

    /// Conditions a, P, ȧ and Ṗ on one price.
    #[inline(always)]
    pub fn update<S: Simd>(&mut self, simd: S, (series, value): Seen, noise: f64) {
        let (size, width) = (self.size, self.stride / S::F64_LANES);
        let variance = self.covariance[packed(series, series)] + noise;
        let (error, precision) = (value - self.mean[series], 1.0 / variance);
        for (other, gain) in self.gain.iter_mut().enumerate() {
            *gain = self.covariance[packed(series, other)] * precision;
        }

        // With m = P's column: Ṗ loses K w′ + w K′, where w = ṁ − ½ K ḟ.
        let (slopes, mean_slopes) =
            (self.covariance_slopes.view_mut::<S::f64s>(), self.mean_slopes.view_mut());
        let (shared, rest) = self.shared.view_mut::<S::f64s>().split_at_mut(size * width);
        let (by_variance, common) = rest.split_at_mut(width);
        by_variance.copy_from_slice(row(slopes, width, packed(series, series)));
        bytemuck::cast_slice_mut::<_, f64>(by_variance)[series] += 1.0;
        common.copy_from_slice(row(mean_slopes, width, series));
        add_scaled(simd, common, 0.5 * error * precision, by_variance);
        let weighted = simd.splat_f64s(error * precision);
        for (other, &gain) in self.gain.iter().enumerate() {
            let (half, whole) = (simd.splat_f64s(-0.5 * gain), simd.splat_f64s(-gain));
            let (column, own) =
                (row(slopes, width, packed(series, other)), row_mut(shared, width, other));
            let (by_mean, by_variance, common) =
                (row_mut(mean_slopes, width, other), &by_variance[..width], &common[..width]);
            for index in 0..width {
                own[index] = simd.mul_add_e_f64s(half, by_variance[index], column[index]);
                let moved = simd.mul_add_e_f64s(weighted, own[index], by_mean[index]);
                by_mean[index] = simd.mul_add_e_f64s(whole, common[index], moved);
            }
            self.mean[other] += gain * error;
        }
        let mut targets = slopes.chunks_exact_mut(width).zip(&mut self.covariance);
        for (first, (&gain, own)) in self.gain.iter().zip(shared.chunks_exact(width)).enumerate() {
            let negated = simd.splat_f64s(-gain);
            let others = self.gain[..=first].iter().zip(shared.chunks_exact(width));
            for ((&other_gain, other), (target, element)) in others.zip(&mut targets) {
                *element -= gain * other_gain * variance;
                let other_negated = simd.splat_f64s(-other_gain);
                for ((target, own), other) in target.iter_mut().zip(own).zip(other) {
                    let partial = simd.mul_add_e_f64s(negated, *other, *target);
                    *target = simd.mul_add_e_f64s(other_negated, *own, partial);
                }
            }
        }
    }
}
