//! A query's result as a table, CSV, JSON or Parquet.

mod numbers;
mod text_table;

use std::io::{BufWriter, Write};
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, StringArray};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use arrow::json::writer::JsonArray;
use leadlag_core::error::{Error, Result};
use leadlag_warehouse::rows;
use leadlag_warehouse::sql::{Limits, Sql};
pub use numbers::{aligned, rounded};
use text_table::TextTable;

use crate::terminal::printable;

/// The significant digits of a number in a query's table.
const DIGITS: usize = 10;
/// A Parquet row group is held in memory until it is written.
const MAX_ROW_GROUP_BYTES: usize = 128 << 20;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Format {
    Table,
    Csv,
    Json,
    Parquet,
}

/// Where a result goes.
pub struct Destination<'a> {
    pub out: &'a mut (dyn Write + Send),
    /// Its name in messages.
    pub name: &'a str,
    /// Whether control characters in the data have to be escaped in CSV too.
    pub is_terminal: bool,
}

/// Spreadsheets run a cell that starts with one of these characters; an apostrophe keeps it text.
fn without_formula(text: &str) -> String {
    let is_formula = text.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r']);
    if is_formula { format!("'{text}") } else { text.to_owned() }
}

/// A batch with its names and its text passed through `change`. A list becomes one cell of text.
fn map_text(
    batch: &RecordBatch,
    change: impl Fn(&str) -> String,
) -> Result<RecordBatch, ArrowError> {
    let mut columns = Vec::new();
    for (field, column) in batch.schema_ref().fields().iter().zip(batch.columns()) {
        let values = match column.data_type() {
            DataType::Dictionary(_, values) => values,
            plain => plain,
        };
        let column: ArrayRef = if values.is_string() || values.is_nested() {
            let texts = cast(column, &DataType::Utf8)?;
            let texts = texts.as_string::<i32>().iter();
            Arc::new(texts.map(|text| text.map(&change)).collect::<StringArray>())
        } else {
            column.clone()
        };
        columns.push((change(field.name()), column, true));
    }
    RecordBatch::try_from_iter_with_nullable(columns)
}

/// An aligned table for a terminal, with numbers cut to `digits` significant digits.
pub fn table(batches: &[RecordBatch], digits: usize) -> Result<String> {
    let mut text = Vec::new();
    let mut table = TextTable::new(&mut text, digits);
    batches.iter().try_for_each(|batch| table.write(batch)).map_err(Error::internal)?;
    table.finish().map_err(Error::internal)?;
    Ok(String::from_utf8_lossy(&text).trim_end().to_owned())
}

/// Passes bytes on, and keeps the first error. Encoders turn it into text, which loses its kind.
struct Recording<'a> {
    out: &'a mut (dyn Write + Send),
    error: Option<std::io::Error>,
}

impl Write for Recording<'_> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        if let Err(cause) = self.out.write_all(bytes) {
            return Err(self.error.get_or_insert(cause).kind().into());
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// Escapes the control characters that JSON allows as they are. The encoder writes whole rows.
struct PrintableJson<W>(W);

impl<W: Write> Write for PrintableJson<W> {
    fn write(&mut self, rows: &[u8]) -> std::io::Result<usize> {
        let text = std::str::from_utf8(rows).map_err(std::io::Error::other)?;
        self.0.write_all(printable(text).as_bytes()).map(|()| rows.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.0.flush()
    }
}

/// Runs a user's query, and writes its result a batch at a time. It does not flush the destination.
pub fn write(
    sql: &Sql,
    query: &str,
    limits: &Limits,
    format: Format,
    destination: Destination<'_>,
) -> Result<()> {
    let Destination { out, name, is_terminal } = destination;
    let mut recording = Recording { out, error: None };
    let stream =
        |visit: &mut dyn FnMut(RecordBatch) -> Result<()>| sql.stream_within(limits, query, visit);
    let outcome =
        encode(&stream, format, is_terminal, BufWriter::with_capacity(1 << 16, &mut recording));
    recording.error.map_or(outcome, |cause| Err(Error::storage(name, cause)))
}

/// Runs a query, and gives each batch of its result to a visitor.
type Stream<'a> = dyn Fn(&mut dyn FnMut(RecordBatch) -> Result<()>) -> Result<()> + 'a;

fn encode(
    stream: &Stream<'_>,
    format: Format,
    is_terminal: bool,
    mut out: impl Write + Send,
) -> Result<()> {
    fn fail(cause: impl std::fmt::Display) -> Error {
        Error::usage(format!("the result cannot be written in this format: {cause}"))
    }
    match format {
        Format::Table => {
            let mut table = TextTable::new(&mut out, DIGITS);
            stream(&mut |batch| table.write(&batch).map_err(fail))?;
            table.finish().map_err(fail)?;
        }
        Format::Csv => {
            let mut writer = arrow::csv::Writer::new(&mut out);
            stream(&mut |batch| {
                let cells = map_text(&batch, |text| match is_terminal {
                    true => without_formula(&printable(text)),
                    false => without_formula(text),
                });
                cells.and_then(|cells| writer.write(&cells)).map_err(fail)
            })?;
        }
        Format::Json => {
            let builder = arrow::json::WriterBuilder::new().with_explicit_nulls(true);
            let mut writer = builder.build::<_, JsonArray>(PrintableJson(&mut out));
            stream(&mut |batch| writer.write(&batch).map_err(fail))?;
            writer.finish().map_err(fail)?;
            writeln!(out).map_err(fail)?;
        }
        Format::Parquet => {
            let (mut unused, mut writer) = (Some(&mut out), None);
            stream(&mut |batch| {
                if let Some(out) = unused.take() {
                    writer = Some(rows::writer(out, batch.schema())?);
                }
                writer.iter_mut().try_for_each(|writer| {
                    writer.write(&batch).map_err(fail)?;
                    if writer.memory_size() > MAX_ROW_GROUP_BYTES {
                        writer.flush().map_err(fail)?;
                    }
                    Ok(())
                })
            })?;
            writer.map(|writer| writer.close()).transpose().map_err(fail)?;
        }
    }
    out.flush().map_err(fail)
}
