//! Vector arithmetic on small row-major blocks whose rows are padded with zeros.
//!
//! Everything is inlined, so that a size known at compile time unrolls the loops and
//! removes the bounds checks.

use bytemuck::{Zeroable, cast_slice};

use super::product::{Left, Product};
pub(super) use super::product::{Onto, prefetch};
use super::vector::{SUMS, Vector};

/// Repeats a block for each index below eight. The compiler leaves triangular loops rolled.
macro_rules! unrolled {
    ($index:ident, $body:block) => {
        unrolled!($index, $body, 0 1 2 3 4 5 6 7)
    };
    ($index:ident, $body:block, $($value:literal)+) => {
        $({
            let $index: usize = $value;
            $body
        })+
    };
}
pub(super) use unrolled;

/// The instruction set and the size of the blocks.
#[derive(Clone, Copy)]
pub(super) struct Blocks<S> {
    pub simd: S,
    /// The number of elements in a row.
    pub size: usize,
    /// The number of vectors in a row.
    pub width: usize,
    /// Memory that a product prefetches as it goes.
    ahead: Option<*const u8>,
}

impl<S: Vector> Blocks<S> {
    #[inline(always)]
    pub fn new(simd: S, size: usize) -> Self {
        Self { simd, size, width: size.div_ceil(S::LANES), ahead: None }
    }

    /// Replaces the width by an equal one that is known at compile time.
    #[inline(always)]
    pub fn of_width(self, width: usize) -> Self {
        debug_assert_eq!(width, self.width);
        Self { width, ..self }
    }

    /// Makes products prefetch `memory` for a later step: about two cache lines for each row of
    /// their result. Prefetching it all at once would stall.
    #[inline(always)]
    pub fn fetching<V>(self, memory: &[V]) -> Self {
        Self { ahead: Some(memory.as_ptr().cast()), ..self }
    }

    /// The number of elements in a padded row.
    #[inline(always)]
    pub fn stride(self) -> usize {
        self.width * S::LANES
    }

    #[inline(always)]
    pub fn rows(self, block: &[S::Lanes], first: usize, count: usize) -> &[S::Lanes] {
        &block[first * self.width..][..count * self.width]
    }

    #[inline(always)]
    pub fn rows_mut(self, block: &mut [S::Lanes], first: usize, count: usize) -> &mut [S::Lanes] {
        &mut block[first * self.width..][..count * self.width]
    }

    #[inline(always)]
    pub fn at(self, block: &[S::Lanes], row: usize, column: usize) -> f64 {
        cast_slice::<_, f64>(block)[row * self.stride() + column]
    }

    #[inline(always)]
    pub fn at_mut(self, block: &mut [S::Lanes], row: usize, column: usize) -> &mut f64 {
        &mut bytemuck::cast_slice_mut::<_, f64>(block)[row * self.stride() + column]
    }

    #[inline(always)]
    pub fn plain(self, block: &[S::Lanes]) -> Left<'_> {
        Left { values: cast_slice(block), row_stride: self.stride(), inner_stride: 1 }
    }

    #[inline(always)]
    pub fn transposed(self, block: &[S::Lanes]) -> Left<'_> {
        Left { values: cast_slice(block), row_stride: 1, inner_stride: self.stride() }
    }

    /// `target += scale · source`
    #[inline(always)]
    pub fn add_scaled(self, target: &mut [S::Lanes], scale: f64, source: &[S::Lanes]) {
        let scale = self.simd.splat(scale);
        let source = &source[..target.len()];
        for index in 0..target.len() {
            target[index] = self.simd.mul_add(scale, source[index], target[index]);
        }
    }

    /// Prefetches the cache lines of one row.
    #[inline(always)]
    pub fn fetch_row(self, block: &[S::Lanes], row: usize) {
        let start = block.as_ptr().wrapping_add(row * self.width).cast::<u8>();
        for line in 0..(self.width * size_of::<S::Lanes>()).div_ceil(64) {
            prefetch(start.wrapping_add(64 * line));
        }
    }

    /// `target += source`
    #[inline(always)]
    pub fn add(self, target: &mut [S::Lanes], source: &[S::Lanes]) {
        let source = &source[..target.len()];
        for index in 0..target.len() {
            target[index] = self.simd.add(source[index], target[index]);
        }
    }

    /// `target = scale · source`
    #[inline(always)]
    pub fn set_scaled(self, target: &mut [S::Lanes], scale: f64, source: &[S::Lanes]) {
        let scale = self.simd.splat(scale);
        let source = &source[..target.len()];
        for index in 0..target.len() {
            target[index] = self.simd.mul(scale, source[index]);
        }
    }

    /// `block −= column · row′`, for a square block.
    #[inline(always)]
    pub fn subtract_outer(self, block: &mut [S::Lanes], column: &[S::Lanes], row: &[S::Lanes]) {
        for triple in 0..self.width / 3 {
            self.subtract_columns::<3>(block, column, row, 3 * triple);
        }
        match self.width % 3 {
            1 => self.subtract_columns::<1>(block, column, row, self.width - 1),
            2 => self.subtract_columns::<2>(block, column, row, self.width - 2),
            _ => {}
        }
    }

    /// Updates some columns for `subtract_outer`, with their part of `row` held in registers.
    #[inline(always)]
    fn subtract_columns<const VECTORS: usize>(
        self,
        block: &mut [S::Lanes],
        column: &[S::Lanes],
        row: &[S::Lanes],
        first: usize,
    ) {
        let mut held = [S::Lanes::zeroed(); VECTORS];
        held.copy_from_slice(&row[first..][..VECTORS]);
        for index in 0..self.size {
            let scale = self.simd.splat(self.at(column, 0, index));
            let target = &mut block[index * self.width + first..][..VECTORS];
            for vector in 0..VECTORS {
                target[vector] = self.simd.mul_sub(scale, held[vector], target[vector]);
            }
        }
    }

    #[inline(always)]
    pub fn dot(self, left: &[S::Lanes], right: &[S::Lanes]) -> f64 {
        let right = &right[..left.len()];
        let mut sum = self.simd.mul(left[0], right[0]);
        for index in 1..left.len() {
            sum = self.simd.mul_add(left[index], right[index], sum);
        }
        self.simd.sum(sum)
    }

    /// The dot products of one row with each of eight.
    #[inline(always)]
    pub fn dots(self, row: &[S::Lanes], eight: &[S::Lanes]) -> [f64; SUMS] {
        self.dots_from(0, row, eight)
    }

    /// For each of the eight rows of `left`, its dot products with the same row of `right` and the later ones.
    #[inline(always)]
    pub fn later_dots(self, left: &[S::Lanes], right: &[S::Lanes]) -> [[f64; SUMS]; SUMS] {
        let mut dots = [[0.0; SUMS]; SUMS];
        unrolled!(row, { dots[row] = self.dots_from(row, self.rows(left, row, 1), right) });
        dots
    }

    #[inline(always)]
    fn dots_from(self, first: usize, row: &[S::Lanes], eight: &[S::Lanes]) -> [f64; SUMS] {
        let mut sums = [S::Lanes::zeroed(); SUMS];
        let eight = self.rows(eight, 0, SUMS);
        for (vector, element) in self.rows(row, 0, 1).iter().enumerate() {
            for (other, sum) in sums.iter_mut().enumerate().skip(first) {
                // SAFETY: `eight` has that many rows, and `vector` lies within one.
                let theirs = unsafe { *eight.get_unchecked(other * self.width + vector) };
                *sum = self.simd.mul_add(*element, theirs, *sum);
            }
        }
        self.simd.sums(sums)
    }

    /// `out = onto + left · right`, where `out` has `rows` rows and `right` has `inner`.
    #[inline(always)]
    pub fn multiply(
        self,
        out: &mut [S::Lanes],
        onto: Onto<'_, S::Lanes>,
        (rows, inner): (usize, usize),
        left: Left<'_>,
        right: &[S::Lanes],
    ) {
        let out = self.rows_mut(out, 0, rows);
        // Unrolling the inner loop of a large product only makes its sums spill.
        let inner = if rows >= 4 && rows * inner > 16 {
            std::hint::black_box(inner).min(inner)
        } else {
            inner
        };
        let product = self.product(onto, (rows, inner), left, right);
        for triple in 0..self.width / 3 {
            product.columns::<3>(out, rows, 3 * triple);
        }
        match self.width % 3 {
            1 => product.columns::<1>(out, rows, self.width - 1),
            2 => product.columns::<2>(out, rows, self.width - 2),
            _ => {}
        }
    }

    /// `multiply` for an `out` of eight rows. With few vectors in a row, only that many sums keep the
    /// processor busy.
    #[inline(always)]
    pub fn multiply_eight(
        self,
        out: &mut [S::Lanes],
        onto: Onto<'_, S::Lanes>,
        inner: usize,
        left: Left<'_>,
        right: &[S::Lanes],
    ) {
        let product = self.product(onto, (8, inner), left, right);
        let out = self.rows_mut(out, 0, 8);
        let (triples, rest) = self.triples();
        for triple in 0..triples {
            product.eight::<3>(out, 3 * triple);
        }
        for pair in 0..rest / 2 {
            product.eight::<2>(out, 3 * triples + 2 * pair);
        }
        if rest == 1 {
            product.eight::<1>(out, 0);
        }
    }

    /// `multiply` onto itself, for a `right` of eight rows.
    #[inline(always)]
    pub fn add_rank_eight(
        self,
        out: &mut [S::Lanes],
        rows: usize,
        left: Left<'_>,
        right: &[S::Lanes],
    ) {
        if rows == 0 {
            return;
        }
        let product = self.product(Onto::Itself, (rows, 8), left, right);
        let out = self.rows_mut(out, 0, rows);
        let (triples, rest) = self.triples();
        for triple in 0..triples {
            product.rank_eight::<3>(out, rows, 3 * triple);
        }
        for pair in 0..rest / 2 {
            product.rank_eight::<2>(out, rows, 3 * triples + 2 * pair);
        }
        if rest == 1 {
            product.rank_eight::<1>(out, rows, 0);
        }
    }

    #[inline(always)]
    fn product<'a>(
        self,
        onto: Onto<'a, S::Lanes>,
        (rows, inner): (usize, usize),
        left: Left<'a>,
        right: &'a [S::Lanes],
    ) -> Product<'a, S> {
        let Self { simd, width, ahead, .. } = self;
        Product { simd, width, ahead, onto, inner, left, right }.checked(rows)
    }

    /// Splits a row's vectors into triples and a remainder, which is one vector only if the row is.
    #[inline(always)]
    fn triples(self) -> (usize, usize) {
        let triples = self.width / 3 - usize::from(self.width % 3 == 1 && self.width > 1);
        (triples, self.width - 3 * triples)
    }

    /// `to = onto + T from T′` for a stack of one mean, the P-Z block and the Z block, where
    /// T acts on Z alone and `right` is its transpose. `half` keeps the Z block times `right`.
    #[inline(always)]
    pub fn propagate(
        self,
        to: &mut [S::Lanes],
        onto: Option<&[S::Lanes]>,
        from: &[S::Lanes],
        right: &[S::Lanes],
        half: &mut [S::Lanes],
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

    /// Adds to one number of a row. It goes by the whole vector, because a vector load
    /// that follows a scalar store stalls.
    #[inline(always)]
    pub fn add_to_element(self, row: &mut [S::Lanes], column: usize, value: f64) {
        const UNIT: [f64; 15] = [0., 0., 0., 0., 0., 0., 0., 1., 0., 0., 0., 0., 0., 0., 0.];
        let lanes = &UNIT[7 - column % S::LANES..][..S::LANES];
        let unit: S::Lanes = bytemuck::pod_read_unaligned(cast_slice(lanes));
        let target = &mut row[(column / S::LANES).min(self.width - 1)];
        *target = self.simd.mul_add(self.simd.splat(value), unit, *target);
    }

    /// Adds the row `values` to one column of a square block.
    #[inline(always)]
    pub fn add_to_column(self, block: &mut [S::Lanes], column: usize, values: &[S::Lanes]) {
        for row in 0..self.size {
            self.add_to_element(self.rows_mut(block, row, 1), column, self.at(values, 0, row));
        }
    }
}
