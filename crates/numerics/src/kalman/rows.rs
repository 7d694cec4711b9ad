//! Aligned memory for the kernels.

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use memmap2::MmapMut;
use nalgebra::DMatrix;

/// Padded rows of zeros that start on a cache line.
pub struct Rows {
    memory: Memory,
    /// The part of the memory in use, in elements.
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
        // The heap recycles a pair's history for the next pair, where fresh pages would have to be mapped.
        const MAX_HEAP: usize = 4 * HUGE_PAGE;
        let length = rows * stride;
        let bytes = length * size_of::<f64>();
        if bytes > MAX_HEAP
            && let Ok(map) = MmapMut::map_anon(bytes.next_multiple_of(HUGE_PAGE))
        {
            // It is only a hint.
            #[cfg(target_os = "linux")]
            let _ = map.advise(memmap2::Advice::HugePage);
            return Self { memory: Memory::Mapped(map), range: 0..length, stride };
        }
        let values = vec![0.0; length + 64 / size_of::<f64>()];
        let start = values.as_ptr().addr().wrapping_neg() % 64 / size_of::<f64>();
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

    /// The number of elements in a padded row.
    pub fn stride(&self) -> usize {
        self.stride
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[f64] {
        &self.view()[row * self.stride..][..self.stride]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, row: usize) -> &mut [f64] {
        let stride = self.stride;
        &mut self.view_mut()[row * stride..][..stride]
    }

    pub fn clear(&mut self) {
        self.view_mut::<f64>().fill(0.0);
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
