//! Raw columns from Arrow batches in memory.

use std::ops::ControlFlow;

use arrow::array::RecordBatch;
use leadlag_storage::{Batches, Object};

use super::columns::{RawBatch, Visit};
use crate::problem::Problem;
use crate::reading::Reading;
use crate::vendor::mapping::Mapping;
use crate::vendor::role::Role;

/// The most rows in a part, so that one large batch is read on all cores.
const PART_ROWS: usize = 1 << 18;

pub struct Frame {
    parts: Vec<RecordBatch>,
}

/// A batch in slices of at most `rows` rows, which share its memory.
pub fn slices(batch: &RecordBatch, rows: usize) -> impl Iterator<Item = RecordBatch> {
    let starts = (0..batch.num_rows()).step_by(rows);
    starts.map(move |start| batch.slice(start, rows.min(batch.num_rows() - start)))
}

impl Frame {
    pub fn open(
        object: &Object,
        batches: &Batches,
        reading: &Reading,
    ) -> Result<(Self, Mapping), Problem> {
        let parts = batches.batches.iter().flat_map(|batch| slices(batch, PART_ROWS)).collect();
        Ok((Self { parts }, Mapping::of_schema(&batches.schema, object, reading)?))
    }

    /// The rows in each part.
    pub fn parts(&self) -> Vec<u64> {
        self.parts.iter().map(|part| part.num_rows() as u64).collect()
    }

    /// Passes one part's `roles` to `visit`, in batches of `batch_rows`.
    pub fn read(
        &self,
        columns: (&Mapping, &[Role]),
        (part, batch_rows): (usize, usize),
        visit: Visit<'_>,
    ) -> Result<ControlFlow<()>, Problem> {
        let mut offset = self.parts()[..part].iter().sum();
        for batch in slices(&self.parts[part], batch_rows) {
            let raw = RawBatch::of(&batch, columns, offset);
            offset += raw.rows as u64;
            if visit(raw)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    }
}
