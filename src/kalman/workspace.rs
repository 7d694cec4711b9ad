//! The memory of the sweeps, allocated once for a fit.
//!
//! A *level* block is P's mean above its covariance: d + 1 rows. A *stack* is Z's mean, the
//! P-Z covariance and Z's covariance: 2d + 1 rows. The backward sweep keeps r and
//! Λ = rr′ − N (Durbin and Koopman's r and N) in the same two shapes.

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use memmap2::MmapMut;
use nalgebra::DMatrix;

/// Padded rows of zeros that start on a cache line.
pub struct Rows {
    memory: Memory,
    /// The part of the memory in use, in numbers.
    range: std::ops::Range<usize>,
    stride: usize,
}

enum Memory {
    Heap(Vec<f64>),
    /// A day's history is streamed through twice a pass, which huge pages speed up.
    Mapped(MmapMut),
}

impl Rows {
    pub fn new(rows: usize, stride: usize) -> Self {
        const HUGE_PAGE: usize = 2 << 20;
        let length = rows * stride;
        if 8 * length >= HUGE_PAGE
            && let Ok(map) = MmapMut::map_anon((8 * length).next_multiple_of(HUGE_PAGE))
        {
            // It is only a hint.
            #[cfg(target_os = "linux")]
            let _ = map.advise(memmap2::Advice::HugePage);
            return Self { memory: Memory::Mapped(map), range: 0..length, stride };
        }
        let values = vec![0.0; length + 8];
        let start = values.as_ptr().addr().wrapping_neg() % 64 / 8;
        Self { memory: Memory::Heap(values), range: start..start + length, stride }
    }

    #[inline(always)]
    pub fn view<V: Pod>(&self) -> &[V] {
        let values: &[f64] = match &self.memory {
            Memory::Heap(values) => values,
            Memory::Mapped(bytes) => cast_slice(bytes),
        };
        cast_slice(&values[self.range.clone()])
    }

    #[inline(always)]
    pub fn view_mut<V: Pod>(&mut self) -> &mut [V] {
        let values: &mut [f64] = match &mut self.memory {
            Memory::Heap(values) => values,
            Memory::Mapped(bytes) => cast_slice_mut(bytes),
        };
        cast_slice_mut(&mut values[self.range.clone()])
    }

    pub fn clear(&mut self) {
        self.view_mut().fill(0.0);
    }

    pub fn write(&mut self, first: usize, matrix: &DMatrix<f64>) {
        let stride = self.stride;
        let rows = self.view_mut::<f64>()[first * stride..].chunks_mut(stride);
        for (target, source) in rows.zip(matrix.row_iter()) {
            target.iter_mut().zip(&source).for_each(|(target, source)| *target = *source);
        }
    }

    pub fn read(&self, first: usize, size: usize) -> DMatrix<f64> {
        let values = &self.view::<f64>()[first * self.stride..];
        DMatrix::from_fn(size, size, |row, column| values[row * self.stride + column])
    }
}

/// One observation's prediction error v and 1/Var v, which is 0 for a first price.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Innovation {
    pub error: f64,
    pub precision: f64,
}

pub(super) struct Workspace {
    /// Σ.
    pub covariance: Rows,
    /// The diagonal of H.
    pub noise: Vec<f64>,
    pub extra_variances: Vec<f64>,
    /// For each jump: Fᵍ, its transpose, and the stack that it adds.
    pub jumps: Rows,

    pub level: Rows,
    /// The stack before a segment's first step, and after each of its steps.
    pub history: Rows,
    /// K for each observation of the segment: P's row, then Z's if there is a Z.
    pub gains: Rows,
    pub innovations: Vec<Innovation>,

    pub adjoint_level: Rows,
    pub adjoint_stack: Rows,
    /// For each jump: the derivative by Fᵍ, and the sum of the adjoint stacks.
    pub by_jump: Rows,
    /// Twice the derivative by Σ through P's own variance.
    pub by_covariance: Rows,
    pub by_noise: Vec<f64>,

    /// Two rows, a square block and a stack.
    pub scratch: Rows,
}

/// Rows for each jump in `Workspace::jumps`.
#[inline(always)]
pub(super) fn jump_rows(size: usize) -> usize {
    2 * size + stack_rows(size)
}

/// Rows for each jump in `Workspace::by_jump`.
#[inline(always)]
pub(super) fn slope_rows(size: usize) -> usize {
    size + stack_rows(size)
}

#[inline(always)]
pub(super) fn stack_rows(size: usize) -> usize {
    2 * size + 1
}
