//! The Kalman filter together with its derivatives with respect to f.

use std::f64::consts::{FRAC_1_SQRT_2, PI, TAU};

use bytemuck::{cast_slice, cast_slice_mut};
use leadlag_numerics::kalman::{Rows, SimdPath, Vector};
use statrs::function::gamma::ln_gamma;

use super::derivatives::{Cell, Derivatives, Seen, group_size};
use super::shape::{Matrices, Shape, packed};

pub struct Tangent {
    size: usize,
    /// The state's mean a, as one row, and its covariance P.
    mean: Rows,
    covariance: Rows,
    groups: Vec<Derivatives>,
    /// The increments that are still to be added to Ṗ, laid out as `Matrices::derivatives`.
    /// A cell reads only its own series' columns, so the others can wait.
    deferred: Rows,
    /// For each series, and in it for each group: the indices in `deferred` of its column's
    /// derivatives, and where each goes in Ṗ.
    indices: Vec<Vec<Vec<[u32; 2]>>>,
    /// These four are the storage of the fields of `Cell`.
    factor: Vec<f64>,
    errors: Vec<f64>,
    gains: Rows,
    weighted: Vec<f64>,
}

impl Tangent {
    pub fn new(shape: Shape, path: SimdPath) -> Self {
        let size = shape.size;
        let elements = shape.size * (shape.size + 1) / 2;
        let group = group_size(shape.length(), path);
        let firsts = (0..shape.length()).step_by(group);
        let groups: Vec<_> = firsts.map(|first| Derivatives::new(size, first, group)).collect();
        let mut indices = vec![vec![Vec::new(); groups.len()]; size];
        for (source, (row, column), by) in shape.derivative_indices() {
            let entry = [source, packed(row, column) * group + by % group].map(|at| at as u32);
            indices[row][by / group].push(entry);
            indices[column][by / group].extend((row != column).then_some(entry));
        }
        Self {
            size,
            mean: Rows::new(1, shape.stride()),
            covariance: Rows::new(size, shape.stride()),
            groups,
            deferred: shape.matrices().derivatives,
            indices,
            factor: vec![0.0; elements],
            errors: vec![0.0; size],
            gains: Rows::new(size, shape.stride()),
            weighted: vec![0.0; size],
        }
    }

    /// Lets `cells` cells pass: P gains Q, and Ṗ gains Q̇, that many times.
    #[inline(always)]
    pub fn diffuse<S: Vector>(&mut self, simd: S, matrices: &Matrices, cells: f64) {
        let sums = [
            (&mut self.covariance, &matrices.covariance),
            (&mut self.deferred, &matrices.derivatives),
        ];
        for (total, added) in sums {
            for (total, added) in total.view_mut().iter_mut().zip(added.view()) {
                *total = simd.mul_add(simd.splat(cells), *added, *total);
            }
        }
    }

    /// Brings one series' column of Ṗ up to date.
    #[inline(always)]
    fn apply_deferred(&mut self, series: usize) {
        let deferred = self.deferred.view_mut::<f64>();
        for (group, indices) in self.groups.iter_mut().zip(&self.indices[series]) {
            let derivatives = group.covariance.view_mut::<f64>();
            for &[source, target] in indices {
                derivatives[target as usize] += std::mem::take(&mut deferred[source as usize]);
            }
        }
    }

    /// Sets P to Q, and the columns of Ṗ that are `seen` to Q̇'s, for returns that are observed directly.
    #[inline(always)]
    pub fn restart(&mut self, matrices: &Matrices, seen: &[Seen]) {
        self.covariance.view_mut::<f64>().copy_from_slice(matrices.covariance.view());
        let given = matrices.derivatives.view::<f64>();
        for (series, _) in seen {
            for (group, indices) in self.groups.iter_mut().zip(&self.indices[*series]) {
                let derivatives = group.covariance.view_mut::<f64>();
                for &[source, target] in indices {
                    derivatives[target as usize] = given[source as usize];
                }
            }
        }
    }

    /// A series' first price sets its diffuse level.
    pub fn set_level(&mut self, (series, value): Seen, noise: f64) {
        self.apply_deferred(series);
        self.groups.iter_mut().for_each(|group| group.set_level(series));
        (0..self.size).for_each(|other| self.covariance.row_mut(other)[series] = 0.0);
        self.covariance.row_mut(series).fill(0.0);
        self.covariance.row_mut(series)[series] = noise;
        self.mean.row_mut(0)[series] = value;
    }

    /// Takes one cell's prices in and returns their log density. `noise` is H, and is empty
    /// for Student returns with `degrees` of freedom, which leave no trace in the filter.
    #[inline(always)]
    pub fn observe<S: Vector>(
        &mut self,
        simd: S,
        seen: &[Seen],
        noise: &[f64],
        degrees: Option<f64>,
    ) -> f64 {
        let count = seen.len();
        let determinant = self.factorise(seen, noise);
        let conditioned = if noise.is_empty() { &[] } else { seen };
        for (index, &price) in conditioned.iter().enumerate() {
            self.apply_deferred(price.0);
            self.update(simd, index, price, noise[price.0]);
        }
        let errors = &self.errors[..count];
        let dimension = count as f64;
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
        let weighted = &self.weighted[..conditioned.len()];
        let (factor, gains) = (&self.factor, &self.gains);
        let cell = Cell { seen, factor, errors, weight, efficiency, gains, weighted };
        for group in &mut self.groups {
            group.observe(simd, &cell);
        }
        density - determinant.ln()
    }

    /// Fills `factor` and `errors`, and returns |L|.
    #[inline(always)]
    fn factorise(&mut self, seen: &[Seen], noise: &[f64]) -> f64 {
        let mut determinant = 1.0;
        for (first, &(series, value)) in seen.iter().enumerate() {
            let mut error = value - self.mean.row(0)[series];
            let covariances = self.covariance.row(series);
            for (second, &(other, _)) in seen[..=first].iter().enumerate() {
                let mut rest = covariances[other];
                for earlier in 0..second {
                    rest -=
                        self.factor[packed(first, earlier)] * self.factor[packed(second, earlier)];
                }
                self.factor[packed(first, second)] = if second < first {
                    let element = rest * self.factor[packed(second, second)];
                    error -= element * self.errors[second];
                    element
                } else {
                    let deviation = (rest + noise.get(series).unwrap_or(&0.0)).sqrt();
                    determinant *= deviation;
                    deviation.recip()
                };
            }
            self.errors[first] = error * self.factor[packed(first, first)];
        }
        determinant
    }

    /// Conditions a and P on the price with this index in its cell.
    #[inline(always)]
    fn update<S: Vector>(&mut self, simd: S, index: usize, (series, value): Seen, noise: f64) {
        let variance = self.covariance.row(series)[series] + noise;
        let error = value - self.mean.row(0)[series];
        let precision = 1.0 / variance;
        self.weighted[index] = error * precision;
        let gains: &mut [S::Lanes] = cast_slice_mut(self.gains.row_mut(index));
        let columns = cast_slice(self.covariance.row(series)).iter().zip(self.mean.view_mut());
        for (gain, (covariance, mean)) in gains.iter_mut().zip(columns) {
            *gain = simd.mul(simd.splat(precision), *covariance);
            *mean = simd.mul_add(simd.splat(error), *gain, *mean);
        }
        let rows = self.covariance.view_mut().chunks_exact_mut(gains.len());
        for (row, own) in rows.zip(cast_slice::<_, f64>(gains)) {
            for (element, gain) in row.iter_mut().zip(&*gains) {
                *element = simd.mul_sub(simd.splat(own * variance), *gain, *element);
            }
        }
        // The filter would never forget a rounding error that is not symmetric.
        let stride = self.covariance.stride();
        let elements = self.covariance.view_mut::<f64>();
        for other in 0..self.size {
            elements[other * stride + series] = elements[series * stride + other];
        }
    }

    /// The number of f's elements in a group.
    #[inline(always)]
    pub fn group_size(&self) -> usize {
        self.groups[0].outcome.stride()
    }

    /// The last cell's score and Fisher diagonal with respect to the variances, group by group.
    #[inline(always)]
    pub fn outcomes(&self) -> impl Iterator<Item = (&[f64], &[f64])> {
        self.groups.iter().map(|group| group.outcome.view::<f64>().split_at(group.outcome.stride()))
    }

    /// After `observe` on `count` Gaussian prices: rows J and numbers r such that the Fisher
    /// matrix is J′J and the score is J′r. Each row comes with a factor.
    pub fn regression(
        &self,
        count: usize,
    ) -> impl Iterator<Item = (impl Iterator<Item = &f64>, f64, f64)> {
        let derivatives =
            move |index: usize| self.groups.iter().flat_map(move |group| group.whitened.row(index));
        (0..count).flat_map(move |first| {
            let error = self.errors[first];
            let others = (0..first).map(move |second| {
                (derivatives(first * count + second), 1.0, error * self.errors[second])
            });
            let diagonal = (
                derivatives(first * (count + 1)),
                FRAC_1_SQRT_2,
                FRAC_1_SQRT_2 * (error * error - 1.0),
            );
            others.chain([diagonal, (derivatives(count * count + first), 1.0, error)])
        })
    }
}
