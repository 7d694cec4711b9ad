//! Raw columns from JSON lines, which have one object for each row.

use std::io::{BufRead, BufReader, Read};
use std::ops::ControlFlow;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use arrow_json::ReaderBuilder;
use arrow_json::reader::infer_json_schema;
use leadlag_storage::Object;

use super::columns::{RawBatch, Visit};
use super::stream::with_text;
use crate::problem::{Problem, damaged, decoding};
use crate::reading::Reading;
use crate::vendor::mapping::Mapping;
use crate::vendor::others::is_named_json;
use crate::vendor::role::Role;

/// The keys are taken from this many bytes at the start.
const KEY_BYTES: u64 = 4 << 20;

pub const NOT_LINES: &str = "it is JSON, but not one object a line; if it holds trades or quotes, export them as JSON lines, Parquet or CSV";

pub struct Json {
    schema: SchemaRef,
}

fn invalid(cause: String) -> Problem {
    format!("a line is cut off or is not valid JSON ({cause}); export the file again, with null in place of any NaN").into()
}

/// A field with text for each of its values. Numbers keep all their digits so, and are then read as
/// those of any text are.
fn as_text(field: &FieldRef) -> FieldRef {
    let data_type = match field.data_type() {
        DataType::List(item) => DataType::List(as_text(item)),
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(as_text).collect()),
        _ => DataType::Utf8,
    };
    Arc::new(Field::new(field.name(), data_type, true))
}

/// The columns, with those of nested objects in their place, as Databento's `hd` has the time.
fn flattened(fields: &[FieldRef], columns: &[ArrayRef]) -> Vec<(String, ArrayRef)> {
    let flatten = |(field, column): (&FieldRef, &ArrayRef)| match column.as_struct_opt() {
        Some(inner) => flattened(inner.fields(), inner.columns()),
        None => vec![(field.name().clone(), column.clone())],
    };
    fields.iter().zip(columns).flat_map(flatten).collect()
}

fn flat(batch: &RecordBatch) -> Result<RecordBatch, Problem> {
    RecordBatch::try_from_iter(flattened(batch.schema().fields(), batch.columns()))
        .map_err(|_| Problem::passed_over(NOT_LINES))
}

impl Json {
    pub fn open(object: &Object, reading: &Reading) -> Result<(Self, Mapping), Problem> {
        let start = with_text(object, None, |text| {
            let (mut text, mut start) = (BufReader::new(text), Vec::new());
            while start.len() < KEY_BYTES as usize
                && text.read_until(b'\n', &mut start).map_err(damaged)? > 0
            {
                text.get_mut().since_row = 0;
            }
            Ok(start)
        });
        let is_named = is_named_json(object.file_name());
        let start = start.map_err(|x| {
            if is_named && x.cause.is_none() { Problem::passed_over(NOT_LINES) } else { x }
        })?;
        let inferred = match decoding(|| infer_json_schema(&start[..], None)) {
            Ok((schema, rows)) if rows > 1 || !is_named => schema,
            Err(cause) if infer_json_schema(&start[..], Some(1)).is_ok() || !is_named => {
                return Err(invalid(cause));
            }
            _ => return Err(Problem::passed_over(NOT_LINES)),
        };
        let schema = Arc::new(Schema::new(Vec::from_iter(inferred.fields().iter().map(as_text))));
        let columns = flat(&RecordBatch::new_empty(schema.clone()))?.schema();
        let names: Vec<String> =
            columns.fields().iter().map(|field| field.name().clone()).collect();
        let mapping = Mapping::find(&names, object, reading);
        let mapping = mapping.map_err(|problem| problem.decided(true, &vec![true; names.len()]))?;
        Ok((Self { schema }, mapping))
    }

    /// Passes the file's `columns` to `visit`, in batches of `batch_rows`.
    pub fn read(
        &self,
        object: &Object,
        columns: (&Mapping, &[Role]),
        batch_rows: usize,
        visit: Visit<'_>,
    ) -> Result<ControlFlow<()>, Problem> {
        // A key that comes only later could mark cancelled trades, so it is not passed over.
        let explained = |cause: String| {
            match cause.contains("missing from schema") {
            true => format!("a key is not among those of the first {} MB ({cause}); give the first row every key, or export the file as Parquet", KEY_BYTES >> 20).into(),
            false => invalid(cause),
        }
        };
        with_text(object, None, |mut text| {
            let builder = ReaderBuilder::new(self.schema.clone()).with_batch_size(batch_rows);
            let builder = builder.with_coerce_primitive(true).with_strict_mode(true);
            let mut decoder = decoding(|| builder.build_decoder()).map_err(damaged)?;
            let (mut buffer, mut unread, mut offset) = (vec![0; 1 << 16], 0..0, 0);
            loop {
                if unread.is_empty() {
                    unread = 0..text.read(&mut buffer).map_err(damaged)?;
                    // Only lines that end reset the limit on a line's length.
                    text.since_row *= usize::from(!buffer[unread.clone()].contains(&b'\n'));
                }
                let is_over = unread.is_empty();
                unread.start +=
                    decoding(|| decoder.decode(&buffer[unread.clone()])).map_err(explained)?;
                if (is_over || !unread.is_empty())
                    && let Some(batch) = decoding(|| decoder.flush()).map_err(explained)?
                {
                    let raw = RawBatch::of(&flat(&batch)?, columns, offset);
                    offset += raw.rows as u64;
                    if visit(raw)?.is_break() {
                        return Ok(ControlFlow::Break(()));
                    }
                }
                if is_over {
                    return Ok(ControlFlow::Continue(()));
                }
            }
        })
    }
}
