//! A schedule cut into epochs, and those into batches of a fixed number of prices.

use std::ops::Range;

use crate::kalman::blocks::prefetch;
use crate::kalman::schedule::{Observation, Schedule};
use crate::kalman::vector::SUMS;

/// An epoch's prices lie fewer than this many cells after its start.
pub(super) const EPOCH_CELLS: usize = 32;

pub(super) const BATCH: usize = SUMS;

/// Some prices, then padding: zeros of a dummy series with the index d, which change nothing.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub(super) struct Batch {
    pub values: [f64; BATCH],
    /// Their rows in the tables.
    pub entries: [u32; BATCH],
    pub series: [u16; BATCH],
    pub twice_sides: [i8; BATCH],
    /// Whether it holds a series' first price, which then is its only one.
    pub is_first: bool,
}

impl Batch {
    /// Prefetches the batch that lies at `offset` from this one in its plan.
    #[inline(always)]
    pub fn fetch_other(&self, offset: isize) {
        let other = std::ptr::from_ref(self).wrapping_offset(offset).cast::<u8>();
        (0..size_of::<Self>()).step_by(64).for_each(|line| prefetch(other.wrapping_add(line)));
    }
}

/// The row of the tables for a price that is `offset` cells into its epoch.
pub(super) fn entry(size: usize, offset: usize, series: usize) -> usize {
    offset * (size + 1) + series
}

pub(super) struct Epoch {
    /// The number of cells since the last epoch's start.
    pub gap: u32,
    pub batches: Range<usize>,
}

pub(super) struct Plan {
    pub batches: Vec<Batch>,
    pub epochs: Vec<Epoch>,
}

impl Plan {
    pub fn new(schedule: &Schedule) -> Self {
        let size = schedule.series;
        let padding = Batch {
            values: [0.0; BATCH],
            entries: [size as u32; BATCH],
            series: [size as u16; BATCH],
            twice_sides: [0; BATCH],
            is_first: false,
        };
        let mut batches = Vec::with_capacity(schedule.observations.len() / BATCH + 2 * size);
        let mut epochs = Vec::<Epoch>::new();
        let mut rest = &schedule.observations[..];
        let mut start = rest.first().map_or(0, |price| price.cell);
        while let Some(head) = rest.first() {
            let within = |start: u32, price: &Observation| price.cell - start < EPOCH_CELLS as u32;
            let joins = |price: &&Observation| !price.first && within(head.cell, price);
            let count = rest.iter().take(BATCH).take_while(joins).count().max(1);
            let prices;
            (prices, rest) = rest.split_at(count);
            if epochs.is_empty() || !within(start, &prices[count - 1]) {
                epochs
                    .push(Epoch { gap: head.cell - start, batches: batches.len()..batches.len() });
                start = head.cell;
            }
            let mut batch = Batch { is_first: head.first, ..padding };
            for (slot, price) in prices.iter().enumerate() {
                let offset = (price.cell - start) as usize;
                batch.values[slot] = price.value;
                batch.entries[slot] = entry(size, offset, usize::from(price.series)) as u32;
                batch.series[slot] = price.series;
                batch.twice_sides[slot] = price.twice_side;
            }
            batches.push(batch);
            if let Some(epoch) = epochs.last_mut() {
                epoch.batches.end = batches.len();
            }
        }
        Self { batches, epochs }
    }

    /// The number of batches in its longest epoch.
    pub fn longest(&self) -> usize {
        self.epochs.iter().map(|epoch| epoch.batches.len()).max().unwrap_or(0)
    }
}
