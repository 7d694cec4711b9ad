//! The derivatives of the Kalman filter by a group of f's elements: the paper's ȧ and Ṗ.
//!
//! Each element of a and P has a row of derivatives, so every loop runs along f, and no
//! Kronecker product is formed. A row is a few registers, and a group stays in the first
//! cache while a whole cell goes through it.

use pulp::Simd;

use super::shape::packed;
use crate::kalman::Rows;

/// A series and its price or, for Student returns, its return.
pub type Seen = (usize, f64);

/// Elements of f in a group.
pub const GROUP: usize = 24;

/// What the filter itself found in one cell of m prices.
pub struct Cell<'a> {
    pub seen: &'a [Seen],
    /// The Cholesky factor L of their covariance F, packed, with its diagonal inverted.
    pub factor: &'a [f64],
    /// e = L⁻¹v
    pub errors: &'a [f64],
    /// What Student's density multiplies ee′ and the Fisher matrix by.
    pub weight: f64,
    pub efficiency: f64,
    /// For each price in turn: the gain K, then v/f. Empty for Student returns.
    pub gains: &'a [f64],
}

pub struct Derivatives {
    size: usize,
    /// The group's first element of f.
    first: usize,
    /// ȧ, and Ṗ packed.
    mean: Rows,
    pub covariance: Rows,
    /// m² rows of L⁻¹ḞL⁻ᵀ, then m rows of −L⁻¹v̇.
    pub whitened: Rows,
    /// The score and the diagonal of the Fisher matrix, by the variances.
    pub outcome: Rows,
}

/// One row, as a value. Only as many vectors as make a `GROUP` are ever touched.
#[derive(Clone, Copy)]
struct Lanes<S: Simd>(S, [S::f64s; GROUP]);

#[allow(clippy::needless_range_loop, reason = "counted loops unroll reliably")]
impl<S: Simd> Lanes<S> {
    const WIDTH: usize = GROUP / S::F64_LANES;

    #[inline(always)]
    fn zero(simd: S) -> Self {
        Self(simd, [simd.splat_f64s(0.0); GROUP])
    }

    #[inline(always)]
    fn load(simd: S, block: &[S::f64s], index: usize) -> Self {
        let mut row = Self::zero(simd);
        row.1[..Self::WIDTH].copy_from_slice(&block[index * Self::WIDTH..][..Self::WIDTH]);
        row
    }

    /// 1 for the element `place` of the group, if there is one.
    #[inline(always)]
    fn unit(simd: S, place: usize) -> Self {
        static UNIT: [f64; 2 * GROUP + 1] = {
            let mut unit = [0.0; 2 * GROUP + 1];
            unit[GROUP] = 1.0;
            unit
        };
        let mut row = Self::zero(simd);
        let source = &UNIT[GROUP - place.min(GROUP)..][..GROUP];
        for vector in 0..Self::WIDTH {
            let lanes = &source[vector * S::F64_LANES..][..S::F64_LANES];
            row.1[vector] = bytemuck::pod_read_unaligned(bytemuck::cast_slice(lanes));
        }
        row
    }

    #[inline(always)]
    fn store(self, block: &mut [S::f64s], index: usize) {
        block[index * Self::WIDTH..][..Self::WIDTH].copy_from_slice(&self.1[..Self::WIDTH]);
    }

    /// `self + scale · other`
    #[inline(always)]
    fn plus(mut self, scale: f64, other: Self) -> Self {
        let scale = self.0.splat_f64s(scale);
        for vector in 0..Self::WIDTH {
            self.1[vector] = self.0.mul_add_e_f64s(scale, other.1[vector], self.1[vector]);
        }
        self
    }

    #[inline(always)]
    fn scaled(self, scale: f64) -> Self {
        self.times(Self(self.0, [self.0.splat_f64s(scale); GROUP]))
    }

    #[inline(always)]
    fn times(mut self, other: Self) -> Self {
        for vector in 0..Self::WIDTH {
            self.1[vector] = self.0.mul_f64s(self.1[vector], other.1[vector]);
        }
        self
    }
}

impl Derivatives {
    pub fn new(size: usize, first: usize) -> Self {
        let rows = |count| Rows::new(count, GROUP);
        Self {
            size,
            first,
            mean: rows(2 * size),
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
    pub fn observe<S: Simd>(&mut self, simd: S, cell: &Cell<'_>) {
        self.whiten(simd, cell);
        self.measure(simd, cell);
        for (&(series, _), gain) in cell.seen.iter().zip(cell.gains.chunks_exact(self.size + 1)) {
            self.update(simd, series, &gain[..self.size], gain[self.size]);
        }
    }

    #[inline(always)]
    fn whiten<S: Simd>(&mut self, simd: S, cell: &Cell<'_>) {
        let count = cell.seen.len();
        let whitened = self.whitened.view_mut();
        let covariance = self.covariance.view();
        let mean = self.mean.view();
        // L⁻¹ from the left; the last column is that of the mean.
        for (line, &(series, _)) in cell.seen.iter().enumerate() {
            let factor = &cell.factor[packed(line, 0)..][..=line];
            for (column, &(other, _)) in cell.seen.iter().enumerate() {
                let mut row = Lanes::load(simd, covariance, packed(series, other));
                let is_noisy = line == column && !cell.gains.is_empty();
                row = row
                    .plus(f64::from(is_noisy), Lanes::unit(simd, series.wrapping_sub(self.first)));
                solve(row, factor, whitened, column, count);
            }
            solve(Lanes::load(simd, mean, series), factor, whitened, count * count, 1);
        }
        // L⁻ᵀ from the right. Only the lower triangle is read.
        for line in 0..count {
            for column in 0..line + 1 {
                let factor = &cell.factor[packed(column, 0)..][..=column];
                let row = Lanes::load(simd, whitened, line * count + column);
                solve(row, factor, whitened, line * count, 1);
            }
        }
    }

    #[inline(always)]
    fn measure<S: Simd>(&mut self, simd: S, cell: &Cell<'_>) {
        let Cell { errors, weight, efficiency, .. } = *cell;
        let count = errors.len();
        let whitened = self.whitened.view();
        let [mut score, mut fisher, mut trace] = [Lanes::zero(simd); 3];
        for (line, &error) in errors.iter().enumerate() {
            for (column, other) in errors[..line].iter().enumerate() {
                let derivatives = Lanes::load(simd, whitened, line * count + column);
                score = score.plus(weight * error * other, derivatives);
                fisher = fisher.plus(efficiency, derivatives.times(derivatives));
            }
            let this_row = Lanes::load(simd, whitened, line * (count + 1));
            score = score.plus(0.5 * (weight * error * error - 1.0), this_row);
            fisher = fisher.plus(0.5 * efficiency, this_row.times(this_row));
            trace = trace.plus(1.0, this_row);
            let by_mean = Lanes::load(simd, whitened, count * count + line);
            score = score.plus(error, by_mean);
            fisher = fisher.plus(1.0, by_mean.times(by_mean));
        }
        let outcome = self.outcome.view_mut();
        score.store(outcome, 0);
        fisher.plus(0.25 * (efficiency - 1.0), trace.times(trace)).store(outcome, 1);
    }

    /// With m the series' column of P: Ṗ loses K w′ + w K′, where w = ṁ − ½ K ḟ.
    #[inline(always)]
    fn update<S: Simd>(&mut self, simd: S, series: usize, gains: &[f64], weighted: f64) {
        let width = Lanes::<S>::WIDTH;
        let covariance = self.covariance.view_mut::<S::f64s>();
        let (mean, shared) = self.mean.view_mut::<S::f64s>().split_at_mut(self.size * width);
        let by_variance = Lanes::load(simd, covariance, packed(series, series))
            .plus(1.0, Lanes::unit(simd, series.wrapping_sub(self.first)));
        let common = Lanes::load(simd, mean, series).plus(0.5 * weighted, by_variance);
        for (other, &gain) in gains.iter().enumerate() {
            let this_row =
                Lanes::load(simd, covariance, packed(series, other)).plus(-0.5 * gain, by_variance);
            this_row.store(shared, other);
            Lanes::load(simd, mean, other)
                .plus(weighted, this_row)
                .plus(-gain, common)
                .store(mean, other);
        }
        for (line, &gain) in gains.iter().enumerate() {
            let this_row = Lanes::load(simd, shared, line);
            let targets = covariance[packed(line, 0) * width..].chunks_exact_mut(width);
            let others = gains[..=line].iter().zip(shared.chunks_exact(width));
            for (target, (&other_gain, other)) in targets.zip(others) {
                let row = Lanes::load(simd, target, 0).plus(-gain, Lanes::load(simd, other, 0));
                row.plus(-other_gain, this_row).store(target, 0);
            }
        }
    }
}

/// One step of solving L x = b, where `factor` is L's row, `row` is b's element, and element
/// j of x is the row `first + j · spacing`.
#[inline(always)]
fn solve<S: Simd>(
    mut row: Lanes<S>,
    factor: &[f64],
    rows: &mut [S::f64s],
    first: usize,
    spacing: usize,
) {
    let last = factor.len() - 1;
    for (earlier, element) in factor[..last].iter().enumerate() {
        row = row.plus(-element, Lanes::load(row.0, rows, first + earlier * spacing));
    }
    row.scaled(factor[last]).store(rows, first + last * spacing);
}
