//! Raw columns from Arrow's own files and streams, which Feather files are too.

use std::io::{BufRead, BufReader};
use std::ops::ControlFlow;

use arrow::array::{RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
use leadlag_storage::Object;

use super::columns::{RawBatch, Visit};
use super::frame::slices;
use super::stream::with_bytes;
use crate::limits::{most_rows, too_many_rows};
use crate::problem::{Problem, damaged, decoding};
use crate::reading::Reading;
use crate::vendor::mapping::Mapping;
use crate::vendor::role::Role;

#[derive(Clone, Copy)]
pub enum Ipc {
    File,
    Stream,
}

impl Ipc {
    /// The form of a file whose bytes begin so, if it is Arrow's.
    pub fn of(start: &[u8]) -> Option<Self> {
        match start {
            [b'A', b'R', b'R', b'O', b'W', b'1', ..] => Some(Self::File),
            [0xff, 0xff, 0xff, 0xff, ..] => Some(Self::Stream),
            _ => None,
        }
    }

    /// Runs `work` on a reader of the columns with these indices, or of all.
    fn with_reader<T>(
        self,
        object: &Object,
        columns: Option<Vec<usize>>,
        work: impl FnOnce(&mut dyn RecordBatchReader) -> Result<T, Problem>,
    ) -> Result<T, Problem> {
        match self {
            Self::File => {
                let file = BufReader::new(object.open()?);
                work(&mut decoding(|| FileReader::try_new(file, columns)).map_err(damaged)?)
            }
            Self::Stream => with_bytes(object, |bytes: &mut dyn BufRead| {
                work(&mut decoding(|| StreamReader::try_new(bytes, columns)).map_err(damaged)?)
            }),
        }
    }

    pub fn open(self, object: &Object, reading: &Reading) -> Result<(Self, Mapping), Problem> {
        let schema = self.with_reader(object, None, |reader| Ok(reader.schema()))?;
        Ok((self, Mapping::of_schema(&schema, object, reading)?))
    }

    /// Passes the file's `roles` to `visit`, in batches of at most `batch_rows`.
    pub fn read(
        self,
        object: &Object,
        (mapping, roles): (&Mapping, &[Role]),
        batch_rows: usize,
        visit: Visit<'_>,
    ) -> Result<ControlFlow<()>, Problem> {
        let columns = mapping.columns_of(roles);
        self.with_reader(object, Some(columns.clone()), |reader| {
            let mut offset = 0;
            while let Some::<RecordBatch>(whole) =
                decoding(|| reader.next().transpose()).map_err(damaged)?
            {
                if offset + whole.num_rows() as u64 > most_rows(object.size) {
                    return Err(too_many_rows(object.size).into());
                }
                for batch in slices(&whole, batch_rows) {
                    let raw = RawBatch::of_projected(&batch, &columns, (mapping, roles), offset);
                    offset += raw.rows as u64;
                    if visit(raw)?.is_break() {
                        return Ok(ControlFlow::Break(()));
                    }
                }
            }
            Ok(ControlFlow::Continue(()))
        })
    }
}
