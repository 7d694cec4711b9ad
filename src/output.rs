//! A query's result as a table, CSV, JSON or Parquet.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, StringArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Float64Type, Schema};
use arrow::error::ArrowError;
use arrow::json::writer::JsonArray;
use arrow::util::display::FormatOptions;
use arrow::util::pretty::pretty_format_batches_with_options;
use leadlag_core::error::{Error, Result};
use leadlag_warehouse::rows;
use leadlag_warehouse::sql::Sql;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Format {
    Table,
    Csv,
    Json,
    Parquet,
}

/// Spreadsheets run a cell that starts with one of these; an apostrophe keeps it text.
fn defused(text: &str) -> String {
    let is_formula = text.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r']);
    if is_formula { format!("'{text}") } else { text.to_owned() }
}

/// The batch with each column's name and values passed through `change`.
fn changed(
    batch: &RecordBatch,
    change: impl Fn(&str, &ArrayRef) -> Result<(String, ArrayRef), ArrowError>,
) -> Result<RecordBatch> {
    let apply = || {
        let named = batch
            .schema_ref()
            .fields()
            .iter()
            .zip(batch.columns())
            .map(|(field, column)| change(field.name(), column));
        let (names, columns): (Vec<_>, Vec<_>) = named.collect::<Result<_, _>>()?;
        let fields: Vec<_> = names
            .into_iter()
            .zip(&columns)
            .map(|(name, column)| Field::new(name, column.data_type().clone(), true))
            .collect();
        RecordBatch::try_new(Arc::new(Schema::new(fields)), columns)
    };
    apply().map_err(Error::input)
}

fn for_spreadsheets(batch: &RecordBatch) -> Result<RecordBatch> {
    changed(batch, |name, column| {
        let values = if let DataType::Dictionary(_, values) = column.data_type() {
            values
        } else {
            column.data_type()
        };
        // A list goes into one cell, as text.
        if !values.is_string() && !values.is_nested() {
            return Ok((defused(name), column.clone()));
        }
        let texts: StringArray = cast(column, &DataType::Utf8)?
            .as_string::<i32>()
            .iter()
            .map(|text| text.map(defused))
            .collect();
        Ok((defused(name), Arc::new(texts)))
    })
}

/// A number to `digits` significant digits.
pub fn rounded(value: f64, digits: usize) -> String {
    let value: f64 = format!("{value:.0$e}", digits - 1).parse().unwrap_or(value);
    if value == 0.0 || (1e-4..1e12).contains(&value.abs()) {
        value.to_string()
    } else {
        format!("{value:e}")
    }
}

/// A column's numbers with the same decimals: enough for `digits` of the largest, and two of the
/// middle one. NaN is blank.
pub fn aligned(values: impl Iterator<Item = f64> + Clone, digits: i32) -> Vec<String> {
    let mut sizes: Vec<f64> =
        values.clone().map(f64::abs).filter(|size| *size > 0.0 && size.is_finite()).collect();
    sizes.sort_by(f64::total_cmp);
    let needed = |size: Option<&f64>, digits: i32| {
        size.map_or(0, |size| digits - 1 - size.log10().floor() as i32)
    };
    let most = needed(sizes.last(), digits);
    let decimals = most.max(needed(sizes.get(sizes.len() / 2), 2).min(most + 2)).clamp(0, 12);
    let shown = |value: f64| {
        // Not −0.00.
        let value = if value.abs() < 0.5 / 10f64.powi(decimals) { 0.0 } else { value };
        if value.is_finite() { format!("{value:.0$}", decimals as usize) } else { String::new() }
    };
    values.map(shown).collect()
}

/// An aligned table for a terminal, with numbers cut to `digits` significant digits.
pub fn table(batches: &[RecordBatch], digits: usize) -> Result<String> {
    let shorten = |name: &str, column: &ArrayRef| {
        let numbers = column.as_primitive_opt::<Float64Type>();
        let texts = numbers.map(|numbers| {
            numbers.iter().map(|value| Some(rounded(value?, digits))).collect::<StringArray>()
        });
        Ok((name.to_owned(), texts.map_or(column.clone(), |texts| Arc::new(texts))))
    };
    let batches: Vec<_> =
        batches.iter().map(|batch| changed(batch, shorten)).collect::<Result<_>>()?;
    Ok(pretty_format_batches_with_options(&batches, &FormatOptions::default())
        .map_err(Error::input)?
        .to_string())
}

/// Runs a query and writes its result to `file`, a batch at a time where the format allows.
pub fn write(sql: &Sql, query: &str, format: Format, file: &File) -> Result<()> {
    fn fail(cause: impl std::fmt::Display) -> Error {
        Error::storage("the result could not be written", cause)
    }
    let mut out = BufWriter::new(file);
    match format {
        Format::Table => writeln!(out, "{}", table(&[sql.query(query)?], 10)?).map_err(fail)?,
        Format::Csv => {
            let mut writer = arrow::csv::Writer::new(&mut out);
            sql.stream(query, |batch| writer.write(&for_spreadsheets(&batch)?).map_err(fail))?;
        }
        Format::Json => {
            let mut writer = arrow::json::WriterBuilder::new()
                .with_explicit_nulls(true)
                .build::<_, JsonArray>(&mut out);
            sql.stream(query, |batch| writer.write(&batch).map_err(fail))?;
            writer.finish().map_err(fail)?;
            writeln!(out).map_err(fail)?;
        }
        Format::Parquet => {
            let mut writer = None;
            sql.stream(query, |batch| match &mut writer {
                None => rows::writer(file, batch.schema()).map(|new| writer = Some(new)),
                Some(writer) => writer.write(&batch).map_err(fail),
            })?;
            writer.map(|writer| writer.close()).transpose().map_err(fail)?;
        }
    }
    out.flush().map_err(fail)
}
