//! Vector arithmetic on small row-major blocks whose rows are padded with zeros.
//!
//! Everything is inlined, so that a size known at compile time unrolls the loops and
//! removes the bounds checks.

use bytemuck::{Zeroable, cast_slice};
use pulp::Simd;

/// The instruction set and the size of the blocks.
#[derive(Clone, Copy)]
pub(super) struct Blocks<S> {
    pub simd: S,
    /// d: the number of series.
    pub size: usize,
    /// Vectors in a row.
    pub width: usize,
    /// Memory that a product fetches as it goes, a cache line for each inner step.
    ahead: Option<*const u8>,
}

/// The left factor of a product, read one number at a time, so transposing it is free.
#[derive(Clone, Copy)]
pub(super) struct Left<'a> {
    values: &'a [f64],
    row_stride: usize,
    inner_stride: usize,
}

/// What a product is added to.
#[derive(Clone, Copy)]
pub(super) enum Onto<'a, V> {
    Zero,
    Itself,
    Other(&'a [V]),
}

impl<S: Simd> Blocks<S> {
    #[inline(always)]
    pub fn new(simd: S, size: usize) -> Self {
        Self { simd, size, width: size.div_ceil(S::F64_LANES), ahead: None }
    }

    /// The same, with products that fetch a stack for the next step. Fetching it all at once
    /// would stall.
    #[inline(always)]
    pub fn fetching(self, stack: &[S::f64s]) -> Self {
        Self { ahead: Some(stack.as_ptr().cast()), ..self }
    }

    /// Numbers in a padded row.
    #[inline(always)]
    pub fn stride(self) -> usize {
        self.width * S::F64_LANES
    }

    #[inline(always)]
    pub fn rows(self, block: &[S::f64s], first: usize, count: usize) -> &[S::f64s] {
        &block[first * self.width..][..count * self.width]
    }

    #[inline(always)]
    pub fn rows_mut(self, block: &mut [S::f64s], first: usize, count: usize) -> &mut [S::f64s] {
        &mut block[first * self.width..][..count * self.width]
    }

    #[inline(always)]
    pub fn at(self, block: &[S::f64s], row: usize, column: usize) -> f64 {
        cast_slice::<_, f64>(block)[row * self.stride() + column]
    }

    #[inline(always)]
    pub fn at_mut(self, block: &mut [S::f64s], row: usize, column: usize) -> &mut f64 {
        &mut bytemuck::cast_slice_mut::<_, f64>(block)[row * self.stride() + column]
    }

    #[inline(always)]
    pub fn plain(self, block: &[S::f64s]) -> Left<'_> {
        Left { values: cast_slice(block), row_stride: self.stride(), inner_stride: 1 }
    }

    #[inline(always)]
    pub fn transposed(self, block: &[S::f64s]) -> Left<'_> {
        Left { values: cast_slice(block), row_stride: 1, inner_stride: self.stride() }
    }

    /// Copies the first columns of some rows of a `wider` block.
    #[inline(always)]
    pub fn copy_columns(self, to: &mut [S::f64s], rows: usize, wider: Self, from: &[S::f64s]) {
        for row in 0..rows {
            self.rows_mut(to, row, 1).copy_from_slice(&wider.rows(from, row, 1)[..self.width]);
        }
    }

    /// `target += scale · source`
    #[inline(always)]
    pub fn add_scaled(self, target: &mut [S::f64s], scale: f64, source: &[S::f64s]) {
        let scale = self.simd.splat_f64s(scale);
        let source = &source[..target.len()];
        for index in 0..target.len() {
            target[index] = self.simd.mul_add_e_f64s(scale, source[index], target[index]);
        }
    }

    /// `target += source`
    #[inline(always)]
    pub fn add(self, target: &mut [S::f64s], source: &[S::f64s]) {
        let source = &source[..target.len()];
        for index in 0..target.len() {
            target[index] = self.simd.add_f64s(source[index], target[index]);
        }
    }

    /// `target = scale · source`
    #[inline(always)]
    pub fn set_scaled(self, target: &mut [S::f64s], scale: f64, source: &[S::f64s]) {
        let scale = self.simd.splat_f64s(scale);
        let source = &source[..target.len()];
        for index in 0..target.len() {
            target[index] = self.simd.mul_f64s(scale, source[index]);
        }
    }

    /// `block −= column · row′`, for a square block.
    #[inline(always)]
    pub fn subtract_outer(self, block: &mut [S::f64s], column: &[S::f64s], row: &[S::f64s]) {
        for triple in 0..self.width / 3 {
            self.subtract_columns::<3>(block, column, row, 3 * triple);
        }
        match self.width % 3 {
            1 => self.subtract_columns::<1>(block, column, row, self.width - 1),
            2 => self.subtract_columns::<2>(block, column, row, self.width - 2),
            _ => {}
        }
    }

    /// Some columns of `subtract_outer`, with their part of `row` held in registers.
    #[inline(always)]
    fn subtract_columns<const VECTORS: usize>(
        self,
        block: &mut [S::f64s],
        column: &[S::f64s],
        row: &[S::f64s],
        first: usize,
    ) {
        let mut held = [S::f64s::zeroed(); VECTORS];
        held.copy_from_slice(&row[first..][..VECTORS]);
        for index in 0..self.size {
            let scale = self.simd.splat_f64s(self.at(column, 0, index));
            let target = &mut block[index * self.width + first..][..VECTORS];
            for vector in 0..VECTORS {
                target[vector] =
                    self.simd.negate_mul_add_e_f64s(scale, held[vector], target[vector]);
            }
        }
    }

    /// Adds to one number of a row. It goes by the whole vector, because a vector load
    /// that follows a scalar store stalls.
    #[inline(always)]
    pub fn add_to_element(self, row: &mut [S::f64s], column: usize, value: f64) {
        const UNIT: [f64; 15] = [0., 0., 0., 0., 0., 0., 0., 1., 0., 0., 0., 0., 0., 0., 0.];
        let lanes = &UNIT[7 - column % S::F64_LANES..][..S::F64_LANES];
        let unit: S::f64s = bytemuck::pod_read_unaligned(cast_slice(lanes));
        let target = &mut row[(column / S::F64_LANES).min(self.width - 1)];
        *target = self.simd.mul_add_e_f64s(self.simd.splat_f64s(value), unit, *target);
    }

    /// Adds the row `values` to one column of a square block.
    #[inline(always)]
    pub fn add_to_column(self, block: &mut [S::f64s], column: usize, values: &[S::f64s]) {
        for row in 0..self.size {
            self.add_to_element(self.rows_mut(block, row, 1), column, self.at(values, 0, row));
        }
    }

    #[inline(always)]
    pub fn dot(self, left: &[S::f64s], right: &[S::f64s]) -> f64 {
        let right = &right[..left.len()];
        let mut sum = self.simd.mul_f64s(left[0], right[0]);
        for index in 1..left.len() {
            sum = self.simd.mul_add_e_f64s(left[index], right[index], sum);
        }
        self.simd.reduce_sum_f64s(sum)
    }

    /// `out = onto + left · right`, where `out` has `rows` rows and `right` has `inner`.
    #[inline(always)]
    pub fn multiply(
        self,
        out: &mut [S::f64s],
        onto: Onto<'_, S::f64s>,
        (rows, inner): (usize, usize),
        left: Left<'_>,
        right: &[S::f64s],
    ) {
        let last = (rows - 1) * left.row_stride + (inner - 1) * left.inner_stride;
        assert!(last < left.values.len() && inner * self.width <= right.len());
        let out = self.rows_mut(out, 0, rows);
        // Unrolling the inner loop of a large product only makes its sums spill.
        let inner = if rows >= 4 && rows * inner > 16 {
            std::hint::black_box(inner).min(inner)
        } else {
            inner
        };
        let product = Product { blocks: self, onto, inner, left, right };
        // Four rows of three vectors fill AVX2's sixteen registers.
        for triple in 0..self.width / 3 {
            product.columns::<3>(out, rows, 3 * triple);
        }
        match self.width % 3 {
            1 => product.columns::<1>(out, rows, self.width - 1),
            2 => product.columns::<2>(out, rows, self.width - 2),
            _ => {}
        }
    }

    /// `to = onto + T from T′` for a stack of one mean, the P-Z block and the Z block, where
    /// T acts on Z alone and `right` is its transpose. `half` keeps the Z block times `right`.
    #[inline(always)]
    pub fn propagate(
        self,
        to: &mut [S::f64s],
        onto: Option<&[S::f64s]>,
        from: &[S::f64s],
        right: &[S::f64s],
        half: &mut [S::f64s],
    ) {
        let size = self.size;
        let (upper, lower) = match onto {
            Some(onto) => (Onto::Other(onto), Onto::Other(self.rows(onto, size + 1, size))),
            None => (Onto::Zero, Onto::Zero),
        };
        let error = self.plain(self.rows(from, size + 1, size));
        let plain = Self { ahead: None, ..self };
        plain.multiply(half, Onto::Zero, (size, size), error, right);
        self.multiply(to, upper, (size + 1, size), self.plain(from), right);
        let to_error = self.rows_mut(to, size + 1, size);
        plain.multiply(to_error, lower, (size, size), self.transposed(right), half);
    }
}

/// Asks for a cache line that the sweep will soon want.
#[inline(always)]
pub(super) fn prefetch(line: *const u8) {
    // SAFETY: every x86-64 processor has SSE, and a prefetch of any address changes nothing.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(line.cast());
    }
    let _ = line;
}

#[derive(Clone, Copy)]
struct Product<'a, S: Simd> {
    blocks: Blocks<S>,
    onto: Onto<'a, S::f64s>,
    inner: usize,
    left: Left<'a>,
    right: &'a [S::f64s],
}

impl<S: Simd> Product<'_, S> {
    #[inline(always)]
    fn columns<const VECTORS: usize>(self, out: &mut [S::f64s], rows: usize, vector: usize) {
        for quad in 0..rows / 4 {
            self.tile::<4, VECTORS>(out, 4 * quad, vector);
        }
        match rows % 4 {
            1 => self.tile::<1, VECTORS>(out, rows - 1, vector),
            2 => self.tile::<2, VECTORS>(out, rows - 2, vector),
            3 => self.tile::<3, VECTORS>(out, rows - 3, vector),
            _ => {}
        }
    }

    /// One tile of the product, summed in registers.
    #[inline(always)]
    #[allow(clippy::needless_range_loop, reason = "counted loops unroll reliably")]
    fn tile<const ROWS: usize, const VECTORS: usize>(
        self,
        out: &mut [S::f64s],
        top: usize,
        first: usize,
    ) {
        let Blocks { simd, width, .. } = self.blocks;
        let mut sums = [[S::f64s::zeroed(); VECTORS]; ROWS];
        for row in 0..ROWS {
            let start = (top + row) * width + first;
            match self.onto {
                Onto::Zero => {}
                Onto::Itself => sums[row].copy_from_slice(&out[start..][..VECTORS]),
                Onto::Other(other) => sums[row].copy_from_slice(&other[start..][..VECTORS]),
            }
        }
        for inner in 0..self.inner {
            if let Some(ahead) = self.blocks.ahead {
                prefetch(ahead.wrapping_add(64 * (top / 4 * (self.inner + 1) + inner)));
            }
            for row in 0..ROWS {
                let index = (top + row) * self.left.row_stride + inner * self.left.inner_stride;
                // SAFETY: `multiply` checked the last row and the last inner index.
                let left = simd.splat_f64s(unsafe { *self.left.values.get_unchecked(index) });
                for vector in 0..VECTORS {
                    // SAFETY: first + VECTORS ≤ width, and `multiply` checked the rows.
                    let right =
                        unsafe { *self.right.get_unchecked(inner * width + first + vector) };
                    sums[row][vector] = simd.mul_add_e_f64s(left, right, sums[row][vector]);
                }
            }
        }
        for row in 0..ROWS {
            out[(top + row) * width + first..][..VECTORS].copy_from_slice(&sums[row]);
        }
    }
}
