//! One cell of the filter and of its adjoint, for D series and a state (P, Z) of N = 2D. A system
//! without an F has no Z, so N = D.
//!
//! Every number is a vector over the stripes. A missing price has no precision, so nothing
//! branches. Symmetric matrices keep their lower triangle.
#![allow(clippy::needless_range_loop, reason = "counted loops unroll reliably")]

use bytemuck::{Pod, Zeroable};

use crate::kalman::vector::Vector;

/// A mean and its covariance, or the adjoint's r and Λ.
pub(super) struct State<S: Vector, const N: usize> {
    pub mean: [S::Lanes; N],
    pub lower: [[S::Lanes; N]; N],
}

impl<S: Vector, const N: usize> State<S, N> {
    #[inline(always)]
    pub fn zero() -> Self {
        let zeros = [S::Lanes::zeroed(); N];
        Self { mean: zeros, lower: [zeros; N] }
    }

    #[inline(always)]
    pub fn at(&self, row: usize, column: usize) -> S::Lanes {
        self.lower[row.max(column)][row.min(column)]
    }

    #[inline(always)]
    fn at_mut(&mut self, row: usize, column: usize) -> &mut S::Lanes {
        &mut self.lower[row.max(column)][row.min(column)]
    }

    /// Adds the row `change` to the row `index`, and to that column.
    #[inline(always)]
    fn add_across(&mut self, simd: S, index: usize, change: &[S::Lanes; N]) {
        for other in 0..N {
            *self.at_mut(index, other) = simd.add(self.at(index, other), change[other]);
        }
        self.lower[index][index] = simd.add(self.lower[index][index], change[index]);
    }

    /// Multiplies Z by `transition`. Returns Z's block after the product from the right alone.
    #[inline(always)]
    fn transform<const D: usize>(
        &mut self,
        simd: S,
        transition: &[[f64; D]; D],
    ) -> [[S::Lanes; D]; D] {
        let mut row = [S::Lanes::zeroed(); D];
        row.copy_from_slice(&self.mean[D..]);
        self.mean[D..].copy_from_slice(&times(simd, transition, &row));
        let mut half = [row; D];
        for first in 0..D {
            for other in 0..D {
                row[other] = self.lower[D + other][first];
            }
            let product = times(simd, transition, &row);
            for other in 0..D {
                self.lower[D + other][first] = product[other];
                row[other] = self.at(D + first, D + other);
            }
            half[first] = times(simd, transition, &row);
        }
        for column in 0..D {
            for other in 0..D {
                row[other] = half[other][column];
            }
            let product = times(simd, transition, &row);
            for other in column..D {
                self.lower[D + other][D + column] = product[other];
            }
        }
        half
    }
}

#[inline(always)]
fn times<S: Vector, const D: usize>(
    simd: S,
    matrix: &[[f64; D]; D],
    vector: &[S::Lanes; D],
) -> [S::Lanes; D] {
    let mut product = *vector;
    for row in 0..D {
        product[row] = simd.mul(simd.splat(matrix[row][0]), vector[0]);
        for column in 1..D {
            product[row] =
                simd.mul_add(simd.splat(matrix[row][column]), vector[column], product[row]);
        }
    }
    product
}

/// One series in one cell.
pub(super) struct Price<S: Vector> {
    /// The price, less any bounce.
    pub value: S::Lanes,
    /// 1 or 0, as in `Layout::prices` and `Layout::firsts`.
    pub is_seen: S::Lanes,
    pub is_first: Option<S::Lanes>,
}

/// What the backward sweep needs of a price.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Update<S: Vector, const N: usize> {
    /// The Kalman gain K.
    gain: [S::Lanes; N],
    /// v/f and 1/f, for the prediction error v and its variance f.
    weighted: S::Lanes,
    precision: S::Lanes,
}

/// What the likelihood needs of a price: v²/f, and f, which is 1 where nothing is seen.
#[derive(Clone, Copy)]
pub(super) struct Term<S: Vector> {
    pub square: S::Lanes,
    pub variance: S::Lanes,
}

/// What the backward sweep needs of a cell.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Record<S: Vector, const D: usize, const N: usize> {
    pub updates: [Update<S, N>; D],
    /// Z's mean and its covariance with the whole state, after the prices.
    mean: [S::Lanes; D],
    covariance: [[S::Lanes; N]; D],
}

// SAFETY: a record holds nothing but vectors, for which zeros are valid.
unsafe impl<S: Vector, const D: usize, const N: usize> Zeroable for Record<S, D, N> {}
// SAFETY: those vectors are all of one `Pod` type, so there is no padding between them.
unsafe impl<S: Vector, const D: usize, const N: usize> Pod for Record<S, D, N> {}

/// The number of vectors in a `Record` of this many series with an F.
pub(super) fn record_vectors(series: usize) -> usize {
    series * (2 * series + 2) + series + 2 * series * series
}

/// A system, as one step needs it.
pub(super) struct Step<const D: usize, const N: usize> {
    /// F and its transpose.
    pub transition: [[f64; D]; D],
    pub transposed: [[f64; D]; D],
    /// The covariance that it adds.
    pub added: [[f64; N]; N],
    pub noise: [f64; D],
}

/// The sums of the derivatives with respect to a `Step`. That by `added` is doubled.
pub(super) struct Sums<S: Vector, const D: usize, const N: usize> {
    pub transition: [[S::Lanes; D]; D],
    pub added: State<S, N>,
    pub noise: [S::Lanes; D],
}

impl<const D: usize, const N: usize> Step<D, N> {
    /// The sum of a series' elements for P and Z.
    #[inline(always)]
    fn price_in<S: Vector>(simd: S, row: &[S::Lanes; N], series: usize) -> S::Lanes {
        if N > D { simd.add(row[series], row[D + series]) } else { row[series] }
    }

    /// Conditions the state on a price of `series`.
    #[inline(always)]
    pub fn observe<S: Vector>(
        &self,
        simd: S,
        state: &mut State<S, N>,
        series: usize,
        price: Price<S>,
    ) -> (Update<S, N>, Term<S>) {
        let one = simd.splat(1.0);
        let mut shared = state.mean;
        for other in 0..N {
            shared[other] = state.at(series, other);
            if N > D {
                shared[other] = simd.add(shared[other], state.at(D + series, other));
            }
        }
        let (own, noise) = (Self::price_in(simd, &shared, series), simd.splat(self.noise[series]));
        // Each price waits for this sum, so the state enters it last.
        let rest = simd.mul_add(price.is_seen, noise, simd.mul_sub(one, price.is_seen, one));
        let variance = simd.mul_add(price.is_seen, own, rest);
        let precision = simd.div(price.is_seen, variance);
        let error = simd.mul_sub(one, Self::price_in(simd, &state.mean, series), price.value);
        let mut gain = shared;
        for row in 0..N {
            gain[row] = simd.mul(precision, shared[row]);
            state.mean[row] = simd.mul_add(gain[row], error, state.mean[row]);
            for column in 0..row + 1 {
                state.lower[row][column] =
                    simd.mul_sub(gain[row], shared[column], state.lower[row][column]);
            }
        }
        if let Some(is_first) = price.is_first {
            // The exact diffuse update, whose gain moves the series' own level alone.
            let mut change = shared;
            change[series] = simd.mul_sub(simd.splat(0.5), simd.add(own, noise), shared[series]);
            for other in 0..N {
                change[other] = simd.mul_sub(is_first, change[other], S::Lanes::zeroed());
            }
            state.add_across(simd, series, &change);
            state.mean[series] = simd.mul_add(is_first, error, state.mean[series]);
            gain[series] = simd.add(gain[series], is_first);
        }
        let weighted = simd.mul(error, precision);
        (Update { gain, weighted, precision }, Term { square: simd.mul(error, weighted), variance })
    }

    /// Records the state that a cell's prices have left, and moves it to the next cell.
    #[inline(always)]
    pub fn advance<S: Vector>(
        &self,
        simd: S,
        state: &mut State<S, N>,
        record: &mut Record<S, D, N>,
    ) {
        for row in 0..N - D {
            record.mean[row] = state.mean[D + row];
            for column in 0..N {
                record.covariance[row][column] = state.at(D + row, column);
            }
        }
        if N > D {
            state.transform(simd, &self.transition);
        }
        for row in 0..N {
            for column in 0..row + 1 {
                state.lower[row][column] =
                    simd.add(state.lower[row][column], simd.splat(self.added[row][column]));
            }
        }
    }

    /// The adjoint of `advance`: ∂ℓ/∂F gains Z's rows of ra′ + ΛTP.
    #[inline(always)]
    pub fn advance_adjoint<S: Vector>(
        &self,
        simd: S,
        adjoint: &mut State<S, N>,
        record: &Record<S, D, N>,
        sums: &mut Sums<S, D, N>,
    ) {
        for row in 0..N {
            for column in 0..row + 1 {
                sums.added.lower[row][column] =
                    simd.add(sums.added.lower[row][column], adjoint.lower[row][column]);
            }
        }
        if N == D {
            return;
        }
        for row in 0..D {
            for column in 0..D {
                let sum = &mut sums.transition[row][column];
                *sum = simd.mul_add(adjoint.mean[D + row], record.mean[column], *sum);
                for level in 0..D {
                    *sum = simd.mul_add(
                        adjoint.lower[D + row][level],
                        record.covariance[column][level],
                        *sum,
                    );
                }
            }
        }
        let half = adjoint.transform(simd, &self.transposed);
        for row in 0..D {
            for column in 0..D {
                let sum = &mut sums.transition[row][column];
                for other in 0..D {
                    *sum =
                        simd.mul_add(half[row][other], record.covariance[column][D + other], *sum);
                }
            }
        }
    }
}

impl<S: Vector, const N: usize> Update<S, N> {
    /// The adjoint of `Step::observe`, with a `weight` of 1 where the price counts in the
    /// likelihood. Returns u and ∂ℓ/∂H.
    #[inline(always)]
    pub fn absorb<const D: usize>(
        &self,
        simd: S,
        adjoint: &mut State<S, N>,
        series: usize,
        weight: S::Lanes,
    ) -> [S::Lanes; 2] {
        let Self { gain, weighted, precision } = *self;
        let zero = S::Lanes::zeroed();
        let mut change = gain;
        let mut carried = zero;
        let mut along = zero;
        for row in 0..N {
            change[row] = simd.mul(weighted, adjoint.mean[row]);
            for column in 0..N {
                change[row] = simd.mul_sub(adjoint.at(row, column), gain[column], change[row]);
            }
            carried = simd.mul_add(gain[row], adjoint.mean[row], carried);
            along = simd.mul_add(gain[row], change[row], along);
        }
        let one = simd.splat(1.0);
        let smoothed = simd.mul_sub(one, carried, simd.mul(weight, weighted));
        let curvature =
            simd.mul_sub(weight, precision, simd.mul_sub(one, along, simd.mul(weighted, smoothed)));
        let by_noise = simd.mul(simd.splat(0.5), curvature);
        for part in 0..N / D {
            let index = part * D + series;
            change[index] = simd.add(change[index], by_noise);
            adjoint.mean[index] = simd.add(adjoint.mean[index], smoothed);
        }
        adjoint.add_across(simd, series, &change);
        if N > D {
            adjoint.add_across(simd, D + series, &change);
        }
        [smoothed, by_noise]
    }
}
