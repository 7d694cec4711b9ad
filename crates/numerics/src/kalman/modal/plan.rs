//! A schedule cut into epochs, and those into batches of a fixed number of prices.

use std::ops::Range;

use crate::kalman::blocks::prefetch;
use crate::kalman::schedule::{Observation, Schedule};
use crate::kalman::vector::SUMS;

/// An epoch's prices lie fewer than one of these numbers of cells after its start. The faster a
/// mode dies out, the shorter the epoch that single precision can span.
pub(super) const REACHES: [usize; 3] = [LONGEST_REACH, 16, 8];
pub(super) const LONGEST_REACH: usize = 32;

pub(super) const BATCH: usize = SUMS;

/// Some prices, then blanks: zeros of the series d, which move nothing.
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
    /// Asks for the batch that lies so many `places` from this one in its plan.
    #[inline(always)]
    pub fn fetch_other(&self, places: isize) {
        let other = std::ptr::from_ref(self).wrapping_offset(places).cast::<u8>();
        (0..size_of::<Self>()).step_by(64).for_each(|line| prefetch(other.wrapping_add(line)));
    }
}

/// The row of the tables for a price that is `offset` cells into its epoch.
pub(super) fn entry(size: usize, offset: usize, series: usize) -> usize {
    offset * (size + 1) + series
}

pub(super) struct Epoch {
    /// Cells since the last epoch's start.
    pub gap: u32,
    pub batches: Range<usize>,
}

pub(super) struct Plan {
    pub reach: usize,
    pub batches: Vec<Batch>,
    pub epochs: Vec<Epoch>,
}

impl Plan {
    pub fn new(schedule: &Schedule, reach: usize) -> Self {
        let size = schedule.series;
        let blank = Batch {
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
            let within = |start: u32, price: &Observation| price.cell - start < reach as u32;
            let joins = |price: &&Observation| !price.first && within(head.cell, price);
            let count = rest.iter().take(BATCH).take_while(joins).count().max(1);
            let prices;
            (prices, rest) = rest.split_at(count);
            if epochs.is_empty() || !within(start, &prices[count - 1]) {
                epochs
                    .push(Epoch { gap: head.cell - start, batches: batches.len()..batches.len() });
                start = head.cell;
            }
            let mut batch = Batch { is_first: head.first, ..blank };
            for (place, price) in prices.iter().enumerate() {
                let offset = (price.cell - start) as usize;
                batch.values[place] = price.value;
                batch.entries[place] = entry(size, offset, usize::from(price.series)) as u32;
                batch.series[place] = price.series;
                batch.twice_sides[place] = price.twice_side;
            }
            batches.push(batch);
            if let Some(epoch) = epochs.last_mut() {
                epoch.batches.end = batches.len();
            }
        }
        Self { reach, batches, epochs }
    }

    /// The batches of its longest epoch.
    pub fn longest(&self) -> usize {
        self.epochs.iter().map(|epoch| epoch.batches.len()).max().unwrap_or(0)
    }
}
