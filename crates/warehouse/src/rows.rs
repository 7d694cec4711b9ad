//! Rows in and out of Arrow batches and Parquet bytes.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, Date32Builder, Float64Builder, Int64Builder, RecordBatch, RecordBatchOptions,
    StringBuilder, TimestampMicrosecondBuilder, new_null_array,
};
use arrow::compute::cast;
use arrow::datatypes::SchemaRef;
use arrow::error::ArrowError;
use bytes::Bytes;
use leadlag_core::error::{Error, Result};
use leadlag_core::guard::guarded;
use leadlag_core::time::zone::day_number;
use parquet::arrow::arrow_reader::{ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::arrow::{ArrowWriter, ProjectionMask};
use parquet::basic::Compression;
use parquet::file::properties::{EnabledStatistics, WriterProperties};

use crate::columns::{Column, Row, Type};
use crate::records::Cell;
use crate::tables::Table;

enum Builder {
    Text(StringBuilder),
    Integer(Int64Builder),
    Number(Float64Builder),
    Date(Date32Builder),
    Timestamp(TimestampMicrosecondBuilder),
}

impl Builder {
    fn append(&mut self, cell: Cell<'_>) {
        match (self, cell) {
            (Self::Text(column), Cell::Text(text)) => column.append_value(text),
            (Self::Integer(column), Cell::Integer(integer)) => column.append_value(integer),
            (Self::Number(column), Cell::Number(number)) => column.append_value(number),
            (Self::Date(column), Cell::Date(date)) => column.append_value(day_number(date)),
            (Self::Timestamp(column), Cell::Integer(nanos)) => {
                column.append_value(nanos.div_euclid(1000))
            }
            (Self::Text(column), Cell::Null) => column.append_null(),
            (Self::Integer(column), Cell::Null) => column.append_null(),
            (Self::Number(column), Cell::Null) => column.append_null(),
            (Self::Date(column), Cell::Null) => column.append_null(),
            (Self::Timestamp(column), Cell::Null) => column.append_null(),
            (_, cell) => {
                unreachable!("{cell:?} does not fit its column")
            }
        }
    }
}

/// Rows for one table.
pub struct Rows {
    pub table: &'static Table,
    builders: Vec<Builder>,
}

impl Rows {
    pub fn new(table: &'static Table) -> Self {
        let builder = |column: &Column| match column.kind {
            Type::Text => Builder::Text(StringBuilder::with_capacity(0, 0)),
            Type::Integer => Builder::Integer(Int64Builder::with_capacity(0)),
            Type::Number => Builder::Number(Float64Builder::with_capacity(0)),
            Type::Date => Builder::Date(Date32Builder::with_capacity(0)),
            Type::Timestamp => Builder::Timestamp(
                TimestampMicrosecondBuilder::with_capacity(0).with_timezone("UTC"),
            ),
        };
        Self { table, builders: table.columns().iter().map(builder).collect() }
    }

    /// Collects rows, of which there may be none.
    pub fn of<'a, R: Row<'a>>(rows: impl IntoIterator<Item = R>) -> Self {
        let mut all = Self::new(R::table());
        rows.into_iter().for_each(|row| all.push(row));
        all
    }

    pub fn push<'a, R: Row<'a>>(&mut self, row: R) {
        assert!(std::ptr::eq(R::table(), self.table), "the row is not one of {}", self.table.name);
        let mut builders = self.builders.iter_mut();
        row.write(&mut |cell| builders.next().expect("a row has its table's columns").append(cell));
    }

    pub fn finish(self) -> Result<RecordBatch> {
        let finish = |builder| -> ArrayRef {
            match builder {
                Builder::Text(mut column) => Arc::new(column.finish()),
                Builder::Integer(mut column) => Arc::new(column.finish()),
                Builder::Number(mut column) => Arc::new(column.finish()),
                Builder::Date(mut column) => Arc::new(column.finish()),
                Builder::Timestamp(mut column) => Arc::new(column.finish()),
            }
        };
        RecordBatch::try_new(self.table.schema(), self.builders.into_iter().map(finish).collect())
            .map_err(Error::internal)
    }
}

/// `batch` with the columns of `schema`.
pub fn project(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    conformed(batch, schema).map_err(Error::internal)
}

/// A Parquet writer with Snappy and version 1 pages, which every engine reads.
pub fn writer<W: std::io::Write + Send>(out: W, schema: SchemaRef) -> Result<ArrowWriter<W>> {
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_statistics_enabled(EnabledStatistics::Chunk);
    let options = ArrowWriterOptions::new()
        .with_properties(properties.build())
        .with_skip_arrow_metadata(true);
    ArrowWriter::try_new_with_options(out, schema, options).map_err(Error::input)
}

pub fn encode(batch: &RecordBatch) -> Result<Bytes> {
    let mut writer = writer(Vec::new(), batch.schema())?;
    writer.write(batch).map_err(Error::internal)?;
    Ok(writer.into_inner().map_err(Error::internal)?.into())
}

/// A file's rows, some at a time.
pub type Parts = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

/// Rows that are already in memory, as one part.
pub fn one_part(batch: RecordBatch) -> Parts {
    Box::new(std::iter::once(Ok(batch)))
}

/// A file's rows with the columns of `schema`, or its own. A column that an older file
/// lacks is NULL.
pub fn decode(name: &str, bytes: Bytes, schema: Option<&SchemaRef>) -> Result<RecordBatch> {
    let (schema, mut parts) = open(name, bytes, schema, usize::MAX)?;
    parts.next().unwrap_or_else(|| Ok(RecordBatch::new_empty(schema)))
}

/// Like `decode`, but lazily and in parts. All parts but the last have `part_rows`.
pub fn decode_parts(
    name: &str,
    bytes: Bytes,
    schema: &SchemaRef,
    part_rows: usize,
) -> Result<Parts> {
    Ok(open(name, bytes, Some(schema), part_rows)?.1)
}

fn open(
    name: &str,
    bytes: Bytes,
    schema: Option<&SchemaRef>,
    part_rows: usize,
) -> Result<(SchemaRef, Parts)> {
    let (schema, reader) = unless_damaged(name, || {
        let builder = ParquetRecordBatchReaderBuilder::try_new_with_options(
            bytes,
            ArrowReaderOptions::new().with_skip_arrow_metadata(true),
        )?;
        let schema = schema.unwrap_or(builder.schema()).clone();
        let indices =
            schema.fields().iter().filter_map(|field| builder.schema().index_of(field.name()).ok());
        let projection = ProjectionMask::roots(builder.parquet_schema(), indices);
        let rows = usize::try_from(builder.metadata().file_metadata().num_rows())?;
        let builder = builder.with_projection(projection).with_batch_size(rows.clamp(1, part_rows));
        Ok((schema, builder.build()?))
    })?;
    let name = name.to_owned();
    let columns = schema.clone();
    let mut reader = Some(reader);
    let next = move || {
        let mut current = reader.take()?;
        let part = unless_damaged(&name, || {
            Ok(current.next().map(|part| conformed(&part?, &columns)).transpose()?)
        });
        reader = part.is_ok().then_some(current);
        part.transpose()
    };
    Ok((schema, Box::new(std::iter::from_fn(next))))
}

/// The Parquet decoder can panic on damaged pages.
fn unless_damaged<T>(
    name: &str,
    read: impl FnOnce() -> Result<T, Box<dyn std::error::Error>>,
) -> Result<T> {
    let outcome = guarded(read).and_then(|outcome| outcome.map_err(|cause| cause.to_string()));
    outcome.map_err(|cause| Error::damaged(name, format!("is damaged ({cause})")))
}

fn conformed(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch, ArrowError> {
    let rows = batch.num_rows();
    let columns = schema.fields().iter().map(|field| match batch.column_by_name(field.name()) {
        Some(column) if column.data_type() == field.data_type() => Ok(column.clone()),
        Some(column) => cast(column, field.data_type()),
        None => Ok(new_null_array(field.data_type(), rows)),
    });
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    RecordBatch::try_new_with_options(schema.clone(), columns.collect::<Result<_, _>>()?, &options)
}
