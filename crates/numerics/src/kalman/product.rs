//! The tiles of a matrix product, each summed in registers.

use bytemuck::Zeroable;

use super::vector::Vector;

/// The left factor of a product, read one number at a time, so transposing it is free.
#[derive(Clone, Copy)]
pub(super) struct Left<'a> {
    pub values: &'a [f64],
    pub row_stride: usize,
    pub inner_stride: usize,
}

/// What a product is added to.
#[derive(Clone, Copy)]
pub(super) enum Onto<'a, V> {
    Zero,
    Itself,
    Other(&'a [V]),
}

/// Prefetches a cache line that the sweep will soon read.
#[inline(always)]
pub(super) fn prefetch(line: *const u8) {
    // SAFETY: every x86-64 processor has SSE, and a prefetch of any address changes nothing.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(line.cast());
    }
    let _ = line;
}

/// `onto + left · right`, to be `checked` before use. Its tiles lie within the rows that were checked,
/// which the result must have, and within a row's `width`.
#[derive(Clone, Copy)]
pub(super) struct Product<'a, S: Vector> {
    pub simd: S,
    /// The number of vectors in a row of `right` and of the result.
    pub width: usize,
    /// Memory to prefetch during the product.
    pub ahead: Option<*const u8>,
    pub onto: Onto<'a, S::Lanes>,
    /// The number of rows of `right`.
    pub inner: usize,
    pub left: Left<'a>,
    pub right: &'a [S::Lanes],
}

#[allow(clippy::needless_range_loop, reason = "counted loops unroll reliably")]
impl<S: Vector> Product<'_, S> {
    /// Checks the factors' bounds once, for a result with this many `rows`.
    #[inline(always)]
    pub fn checked(self, rows: usize) -> Self {
        let Self { left, inner, width, right, .. } = self;
        let last = (rows - 1) * left.row_stride + inner.saturating_sub(1) * left.inner_stride;
        assert!(last < left.values.len() && inner * width <= right.len());
        self
    }

    #[inline(always)]
    fn left(self, row: usize, inner: usize) -> S::Lanes {
        let index = row * self.left.row_stride + inner * self.left.inner_stride;
        debug_assert!(index < self.left.values.len());
        // SAFETY: `checked` has verified the last row and the last inner index.
        self.simd.splat(unsafe { *self.left.values.get_unchecked(index) })
    }

    #[inline(always)]
    fn right(self, inner: usize, vector: usize) -> S::Lanes {
        debug_assert!(inner < self.inner && vector < self.width);
        // SAFETY: a tile's vectors lie within a row, and `checked` has verified the rows.
        unsafe { *self.right.get_unchecked(inner * self.width + vector) }
    }

    /// A tile's part of one row of the result.
    #[inline(always)]
    fn part<const VECTORS: usize>(
        self,
        out: &mut [S::Lanes],
        row: usize,
        first: usize,
    ) -> &mut [S::Lanes] {
        let start = row * self.width + first;
        debug_assert!(start + VECTORS <= out.len());
        // SAFETY: a tile lies within the rows that `out` was cut to.
        unsafe { out.get_unchecked_mut(start..start + VECTORS) }
    }

    /// Whether four rows' sums leave room for the factors and one more. In a loop that fills every
    /// register the compiler spills a sum, and then each iteration waits for memory.
    const fn holds_four(vectors: usize) -> bool {
        5 * vectors + 2 <= S::REGISTERS
    }

    /// Computes some columns of a product whose inner loop is not unrolled.
    #[inline(always)]
    pub fn columns<const VECTORS: usize>(self, out: &mut [S::Lanes], rows: usize, vector: usize) {
        if Self::holds_four(VECTORS) {
            return self.by_fours::<VECTORS>(out, rows, vector);
        }
        for triple in 0..rows / 3 {
            self.tile::<3, VECTORS>(out, 3 * triple, vector);
        }
        match rows % 3 {
            1 => self.tile::<1, VECTORS>(out, rows - 1, vector),
            2 => self.tile::<2, VECTORS>(out, rows - 2, vector),
            _ => {}
        }
    }

    #[inline(always)]
    fn by_fours<const VECTORS: usize>(self, out: &mut [S::Lanes], rows: usize, vector: usize) {
        for quad in 0..rows / 4 {
            self.tile::<4, VECTORS>(out, 4 * quad, vector);
        }
        if rows % 4 >= 2 {
            self.tile::<2, VECTORS>(out, rows / 4 * 4, vector);
        }
        if rows % 2 == 1 {
            self.tile::<1, VECTORS>(out, rows - 1, vector);
        }
    }

    #[inline(always)]
    pub fn eight<const VECTORS: usize>(self, out: &mut [S::Lanes], vector: usize) {
        if 9 * VECTORS < S::REGISTERS {
            self.tile::<8, VECTORS>(out, 0, vector);
        } else {
            self.columns::<VECTORS>(out, 8, vector);
        }
    }

    /// Where the right factor's part fits in the registers, the result's rows stream past it.
    #[inline(always)]
    pub fn rank_eight<const VECTORS: usize>(self, out: &mut [S::Lanes], rows: usize, first: usize) {
        if 9 * VECTORS >= S::REGISTERS {
            return self.by_fours::<VECTORS>(out, rows, first);
        }
        let mut held = [[S::Lanes::zeroed(); VECTORS]; 8];
        for inner in 0..8 {
            for vector in 0..VECTORS {
                held[inner][vector] = self.right(inner, first + vector);
            }
        }
        for row in 0..rows {
            if let Some(ahead) = self.ahead.filter(|_| first == 0) {
                prefetch(ahead.wrapping_add(128 * row));
                prefetch(ahead.wrapping_add(128 * row + 64));
            }
            let target = self.part::<VECTORS>(out, row, first);
            let mut sums = [S::Lanes::zeroed(); VECTORS];
            sums.copy_from_slice(target);
            for inner in 0..8 {
                let left = self.left(row, inner);
                for vector in 0..VECTORS {
                    sums[vector] = self.simd.mul_add(left, held[inner][vector], sums[vector]);
                }
            }
            target.copy_from_slice(&sums);
        }
    }

    /// One tile of the product, summed in registers.
    #[inline(always)]
    fn tile<const ROWS: usize, const VECTORS: usize>(
        self,
        out: &mut [S::Lanes],
        first_row: usize,
        first: usize,
    ) {
        let Self { simd, width, .. } = self;
        let mut sums = [[S::Lanes::zeroed(); VECTORS]; ROWS];
        for row in 0..ROWS {
            match self.onto {
                Onto::Zero => {}
                Onto::Itself => {
                    sums[row].copy_from_slice(self.part::<VECTORS>(out, first_row + row, first))
                }
                Onto::Other(other) => sums[row]
                    .copy_from_slice(&other[(first_row + row) * width + first..][..VECTORS]),
            }
        }
        for inner in 0..self.inner {
            if let Some(ahead) = self.ahead {
                prefetch(ahead.wrapping_add(64 * (first_row / 4 * (self.inner + 1) + inner)));
            }
            for row in 0..ROWS {
                let left = self.left(first_row + row, inner);
                for vector in 0..VECTORS {
                    let right = self.right(inner, first + vector);
                    sums[row][vector] = simd.mul_add(left, right, sums[row][vector]);
                }
            }
        }
        for row in 0..ROWS {
            self.part::<VECTORS>(out, first_row + row, first).copy_from_slice(&sums[row]);
        }
    }
}
