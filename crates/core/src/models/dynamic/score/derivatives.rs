//! The derivatives of the Kalman filter with respect to a group of f's elements: the paper's ȧ and Ṗ.
//!
//! Each element of a and P has a row of derivatives, so every loop runs along f, and no
//! Kronecker product is formed. A row fits in the registers, and a whole cell goes through one
//! group before the next.

use leadlag_numerics::kalman::{Rows, SimdPath, Vector};

use super::shape::packed;

/// A series and its price or, for Student returns, its return.
pub type Seen = (usize, f64);

/// The numbers of f's elements that a group can have. The larger needs AVX-512's registers.
const SMALL_GROUP: usize = 24;
const LARGE_GROUP: usize = 72;

/// The size of a group, for an f of this `length`.
pub fn group_size(length: usize, path: SimdPath) -> usize {
    let pads_no_more =
        length.next_multiple_of(LARGE_GROUP) <= length.next_multiple_of(SMALL_GROUP) * 5 / 4;
    if path.lanes() == 8 && pads_no_more { LARGE_GROUP } else { SMALL_GROUP }
}

/// What the filter itself found in one cell of m prices.
pub struct Cell<'a> {
    pub seen: &'a [Seen],
    /// The Cholesky factor L of their covariance F, packed, with its diagonal inverted.
    pub factor: &'a [f64],
    /// The whitened prediction errors e = L⁻¹v.
    pub errors: &'a [f64],
    /// What Student's density multiplies ee′ and the Fisher matrix by.
    pub weight: f64,
    pub efficiency: f64,
    /// For each price in turn: a row with the gain K, and v/f. The last is empty for Student returns.
    pub gains: &'a Rows,
    pub weighted: &'a [f64],
}

pub struct Derivatives {
    size: usize,
    /// The group's first element of f.
    first: usize,
    /// ȧ with room for two w, and Ṗ packed.
    mean: Rows,
    pub covariance: Rows,
    /// m² rows of L⁻¹ḞL⁻ᵀ, then m rows of −L⁻¹v̇.
    pub whitened: Rows,
    /// The score and the diagonal of the Fisher matrix, with respect to the variances.
    pub outcome: Rows,
}

/// One row, as a value.
#[derive(Clone, Copy)]
struct Lanes<S: Vector, const WIDTH: usize>(S, [S::Lanes; WIDTH]);

/// A block's rows.
type Block<S, const WIDTH: usize> = [[<S as Vector>::Lanes; WIDTH]];

#[allow(clippy::needless_range_loop, reason = "counted loops unroll reliably")]
impl<S: Vector, const WIDTH: usize> Lanes<S, WIDTH> {
    #[inline(always)]
    fn zero(simd: S) -> Self {
        Self(simd, [simd.splat(0.0); WIDTH])
    }

    #[inline(always)]
    fn block(rows: &mut Rows) -> &mut Block<S, WIDTH> {
        rows.view_mut().as_chunks_mut().0
    }

    /// 1 for the element `index` of the group, if there is one.
    #[inline(always)]
    fn unit(simd: S, index: usize) -> Self {
        static UNIT: [f64; 2 * LARGE_GROUP + 1] = {
            let mut unit = [0.0; 2 * LARGE_GROUP + 1];
            unit[LARGE_GROUP] = 1.0;
            unit
        };
        let mut row = Self::zero(simd);
        let source = &UNIT[LARGE_GROUP - index.min(LARGE_GROUP)..][..LARGE_GROUP];
        for vector in 0..WIDTH {
            let lanes = &source[vector * S::LANES..][..S::LANES];
            row.1[vector] = bytemuck::pod_read_unaligned(bytemuck::cast_slice(lanes));
        }
        row
    }

    /// `self + scale · other`
    #[inline(always)]
    fn plus(mut self, scale: f64, other: Self) -> Self {
        let scale = self.0.splat(scale);
        for vector in 0..WIDTH {
            self.1[vector] = self.0.mul_add(scale, other.1[vector], self.1[vector]);
        }
        self
    }

    #[inline(always)]
    fn scaled(self, scale: f64) -> Self {
        self.times(Self(self.0, [self.0.splat(scale); WIDTH]))
    }

    #[inline(always)]
    fn times(mut self, other: Self) -> Self {
        for vector in 0..WIDTH {
            self.1[vector] = self.0.mul(self.1[vector], other.1[vector]);
        }
        self
    }
}

impl Derivatives {
    pub fn new(size: usize, first: usize, group: usize) -> Self {
        let rows = |count| Rows::new(count, group);
        Self {
            size,
            first,
            mean: rows(3 * size),
            covariance: rows(size * (size + 1) / 2),
            whitened: rows(size * size + size),
            outcome: rows(2),
        }
    }

    /// A series' first price sets its level, which then varies with its noise alone.
    pub fn set_level(&mut self, series: usize) {
        for other in 0..self.size {
            self.covariance.row_mut(packed(series, other)).fill(0.0);
        }
        self.mean.row_mut(series).fill(0.0);
        let this_row = self.covariance.row_mut(packed(series, series));
        if let Some(by_noise) = this_row.get_mut(series.wrapping_sub(self.first)) {
            *by_noise = 1.0;
        }
    }

    /// Fills `whitened` and `outcome`, then conditions ȧ and Ṗ on the prices.
    #[inline(always)]
    pub fn observe<S: Vector>(&mut self, simd: S, cell: &Cell<'_>) {
        // The tests are constant, which leaves what never runs uncompiled.
        if const { S::LANES == 8 } {
            match self.mean.stride() {
                LARGE_GROUP => self.observe_by::<S, { LARGE_GROUP / 8 }>(simd, cell),
                _ => self.observe_by::<S, { SMALL_GROUP / 8 }>(simd, cell),
            }
        } else if const { S::LANES == 4 } {
            self.observe_by::<S, { SMALL_GROUP / 4 }>(simd, cell);
        } else {
            self.observe_by::<S, { SMALL_GROUP / 2 }>(simd, cell);
        }
    }

    #[inline(always)]
    fn observe_by<S: Vector, const WIDTH: usize>(&mut self, simd: S, cell: &Cell<'_>) {
        self.whiten::<S, WIDTH>(simd, cell);
        self.measure::<S, WIDTH>(simd, cell);
        // Ṗ outgrows the L1 cache, so two prices share a sweep over it.
        let price =
            |index: usize| (cell.seen[index].0, cell.gains.row(index), cell.weighted[index]);
        let count = cell.weighted.len();
        for pair in 0..count / 2 {
            self.update::<S, WIDTH, 2>(simd, [price(2 * pair), price(2 * pair + 1)]);
        }
        if count % 2 == 1 {
            self.update::<S, WIDTH, 1>(simd, [price(count - 1)]);
        }
    }

    #[inline(always)]
    fn whiten<S: Vector, const WIDTH: usize>(&mut self, simd: S, cell: &Cell<'_>) {
        let count = cell.seen.len();
        let whitened = Lanes::<S, WIDTH>::block(&mut self.whitened);
        let covariance = Lanes::<S, WIDTH>::block(&mut self.covariance);
        let mean = Lanes::<S, WIDTH>::block(&mut self.mean);
        // L⁻¹ from the left; the last column is that of the mean.
        for (line, &(series, _)) in cell.seen.iter().enumerate() {
            let factor = &cell.factor[packed(line, 0)..][..=line];
            for (column, &(other, _)) in cell.seen.iter().enumerate() {
                let mut row = Lanes(simd, covariance[packed(series, other)]);
                if line == column && !cell.weighted.is_empty() {
                    row = row.plus(1.0, Lanes::unit(simd, series.wrapping_sub(self.first)));
                }
                solve(row, factor, whitened, column, count);
            }
            solve(Lanes(simd, mean[series]), factor, whitened, count * count, 1);
        }
        // L⁻ᵀ from the right. Only the lower triangle is read.
        for line in 0..count {
            for column in 0..line + 1 {
                let factor = &cell.factor[packed(column, 0)..][..=column];
                let row = Lanes(simd, whitened[line * count + column]);
                solve(row, factor, whitened, line * count, 1);
            }
        }
    }

    #[inline(always)]
    fn measure<S: Vector, const WIDTH: usize>(&mut self, simd: S, cell: &Cell<'_>) {
        let Cell { errors, weight, efficiency, .. } = *cell;
        let count = errors.len();
        let whitened = Lanes::<S, WIDTH>::block(&mut self.whitened);
        let [mut score, mut fisher, mut trace] = [Lanes::zero(simd); 3];
        for (line, &error) in errors.iter().enumerate() {
            for (column, other) in errors[..line].iter().enumerate() {
                let derivatives = Lanes(simd, whitened[line * count + column]);
                score = score.plus(weight * error * other, derivatives);
                fisher = fisher.plus(efficiency, derivatives.times(derivatives));
            }
            let this_row = Lanes(simd, whitened[line * (count + 1)]);
            score = score.plus(0.5 * (weight * error * error - 1.0), this_row);
            fisher = fisher.plus(0.5 * efficiency, this_row.times(this_row));
            trace = trace.plus(1.0, this_row);
            let by_mean = Lanes(simd, whitened[count * count + line]);
            score = score.plus(error, by_mean);
            fisher = fisher.plus(1.0, by_mean.times(by_mean));
        }
        let outcome = Lanes::<S, WIDTH>::block(&mut self.outcome);
        outcome[0] = score.1;
        outcome[1] = fisher.plus(0.25 * (efficiency - 1.0), trace.times(trace)).1;
    }

    /// For each price, given as its series, K and v/f: with m the series' column of
    /// P, Ṗ loses K w′ + w K′, where w = ṁ − ½ K ḟ.
    #[inline(always)]
    #[allow(clippy::needless_range_loop, reason = "counted loops unroll reliably")]
    fn update<S: Vector, const WIDTH: usize, const PRICES: usize>(
        &mut self,
        simd: S,
        prices: [(usize, &[f64], f64); PRICES],
    ) {
        let size = self.size;
        let mut covariance = Lanes::<S, WIDTH>::block(&mut self.covariance);
        let (mean, shared) = Lanes::<S, WIDTH>::block(&mut self.mean).split_at_mut(size);
        for current in 0..PRICES {
            let (series, gains, weighted) = prices[current];
            let (earlier, own) = shared.split_at_mut(current * size);
            let before = (&*covariance, &*earlier, prices[0].1);
            let by_variance = element(simd, before, series, series)
                .plus(1.0, Lanes::unit(simd, series.wrapping_sub(self.first)));
            let common = Lanes(simd, mean[series]).plus(0.5 * weighted, by_variance);
            for other in 0..size {
                let row =
                    element(simd, before, series, other).plus(-0.5 * gains[other], by_variance);
                own[other] = row.1;
                mean[other] =
                    Lanes(simd, mean[other]).plus(weighted, row).plus(-gains[other], common).1;
            }
        }
        for line in 0..size {
            let targets;
            (targets, covariance) = covariance.split_at_mut(line + 1);
            let mut held = [Lanes::zero(simd); PRICES];
            for current in 0..PRICES {
                held[current] = Lanes(simd, shared[current * size + line]);
            }
            for (other, target) in targets.iter_mut().enumerate() {
                let mut row = Lanes(simd, *target);
                for current in 0..PRICES {
                    let gains = prices[current].1;
                    row = row.plus(-gains[line], Lanes(simd, shared[current * size + other]));
                    row = row.plus(-gains[other], held[current]);
                }
                *target = row.1;
            }
        }
    }
}

/// An element of Ṗ, less what it has yet to lose to an earlier price with this w, if any, and K.
#[inline(always)]
fn element<S: Vector, const WIDTH: usize>(
    simd: S,
    (covariance, shared, gains): (&Block<S, WIDTH>, &Block<S, WIDTH>, &[f64]),
    row: usize,
    column: usize,
) -> Lanes<S, WIDTH> {
    let element = Lanes(simd, covariance[packed(row, column)]);
    if shared.is_empty() {
        return element;
    }
    element
        .plus(-gains[row], Lanes(simd, shared[column]))
        .plus(-gains[column], Lanes(simd, shared[row]))
}

/// One step of solving L x = b, where `factor` is L's row, `row` is b's element, and element
/// j of x is the row `first + j · spacing`.
#[inline(always)]
fn solve<S: Vector, const WIDTH: usize>(
    mut row: Lanes<S, WIDTH>,
    factor: &[f64],
    rows: &mut Block<S, WIDTH>,
    first: usize,
    spacing: usize,
) {
    let last = factor.len() - 1;
    for (earlier, element) in factor[..last].iter().enumerate() {
        row = row.plus(-element, Lanes(row.0, rows[first + earlier * spacing]));
    }
    rows[first + last * spacing] = row.scaled(factor[last]).1;
}
