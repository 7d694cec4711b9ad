//! Rows as an aligned table for a terminal, written as they come.

use std::fmt::Write as _;
use std::io::Write;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::Float64Type;
use arrow::error::ArrowError;
use arrow::util::display::{ArrayFormatter, FormatOptions};
use unicode_width::UnicodeWidthStr;

use super::numbers::rounded;
use crate::terminal::printable;

/// The first rows are held back to set the columns' widths, up to these limits. A longer value
/// that comes later widens its column from there on.
const SAMPLE_ROWS: usize = 10_000;
const SAMPLE_BYTES: usize = 16 << 20;
/// A longer value is written whole, but the other rows are not padded to it.
const MAX_WIDTH: usize = 1000;

pub struct TextTable<W> {
    out: W,
    /// The significant digits of a number.
    digits: usize,
    widths: Vec<usize>,
    /// The header and the first rows; `None` once they are written.
    sample: Option<Vec<Vec<String>>>,
    sample_bytes: usize,
    line: String,
}

impl<W: Write> TextTable<W> {
    pub fn new(out: W, digits: usize) -> Self {
        let sample = Some(Vec::new());
        Self { out, digits, widths: Vec::new(), sample, sample_bytes: 0, line: String::new() }
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<(), ArrowError> {
        let names = batch.schema_ref().fields().iter().map(|field| field.name().clone());
        let mut cells: Vec<String> = names.collect();
        // The result of EXPLAIN is the only one whose line breaks are layout, not data.
        let is_plan = cells == ["plan_type", "plan"];
        if self.sample.as_ref().is_some_and(Vec::is_empty) {
            self.widths = vec![0; cells.len()];
            self.add_row(&mut cells)?;
        }
        let options = FormatOptions::default();
        let formatters =
            batch.columns().iter().map(|column| ArrayFormatter::try_new(column, &options));
        let formatters: Vec<_> = formatters.collect::<Result<_, _>>()?;
        for row in 0..batch.num_rows() {
            for ((cell, column), formatter) in
                cells.iter_mut().zip(batch.columns()).zip(&formatters)
            {
                cell.clear();
                match column.as_primitive_opt::<Float64Type>().filter(|_| column.is_valid(row)) {
                    Some(numbers) => *cell = rounded(numbers.value(row), self.digits),
                    None => formatter.value(row).write(cell)?,
                }
            }
            if is_plan {
                for line in cells[1].clone().lines() {
                    self.add_row(&mut [std::mem::take(&mut cells[0]), line.to_owned()])?;
                }
            } else {
                self.add_row(&mut cells)?;
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> std::io::Result<()> {
        self.write_sample()?;
        self.write_rule()
    }

    fn add_row(&mut self, cells: &mut [String]) -> std::io::Result<()> {
        for (cell, width) in cells.iter_mut().zip(&mut self.widths) {
            if !is_plain(cell) {
                *cell = printable(cell).into_owned();
            }
            *width = (*width).max(display_width(cell).min(MAX_WIDTH));
        }
        let Some(sample) = &mut self.sample else { return self.write_row(cells) };
        sample.push(cells.to_vec());
        self.sample_bytes += cells.iter().map(String::len).sum::<usize>();
        if sample.len() > SAMPLE_ROWS || self.sample_bytes > SAMPLE_BYTES {
            self.write_sample()?;
        }
        Ok(())
    }

    fn write_sample(&mut self) -> std::io::Result<()> {
        let sample = self.sample.take().unwrap_or_default();
        let Some((header, rows)) = sample.split_first() else { return Ok(()) };
        self.write_rule()?;
        self.write_row(header)?;
        self.write_rule()?;
        rows.iter().try_for_each(|row| self.write_row(row))
    }

    fn write_row(&mut self, cells: &[String]) -> std::io::Result<()> {
        self.line.clear();
        for (cell, width) in cells.iter().zip(&self.widths) {
            let padding = width.saturating_sub(display_width(cell));
            // Writing to a string cannot fail.
            let _ = write!(self.line, "| {cell}{:padding$} ", "");
        }
        writeln!(self.out, "{}|", self.line)
    }

    fn write_rule(&mut self) -> std::io::Result<()> {
        let dashes: Vec<_> = self.widths.iter().map(|width| "-".repeat(width + 2)).collect();
        writeln!(self.out, "+{}+", dashes.join("+"))
    }
}

fn is_plain(text: &str) -> bool {
    text.bytes().all(|byte| (b' '..=b'~').contains(&byte))
}

fn display_width(text: &str) -> usize {
    if text.is_ascii() { text.len() } else { text.width() }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::array::{ArrayRef, Float64Array, Int64Array, StringArray};
    use arrow::util::pretty::pretty_format_batches;

    use super::*;

    #[test]
    fn a_small_table_looks_like_arrow_s_own() {
        let columns: [(_, ArrayRef); 3] = [
            ("symbol", Arc::new(StringArray::from(vec![Some("日本電信電話"), None, Some("é")]))),
            ("n", Arc::new(Int64Array::from(vec![None, Some(-1200), Some(3)]))),
            ("estimate", Arc::new(Float64Array::from(vec![Some(0.25), Some(1.5), None]))),
        ];
        let batch = RecordBatch::try_from_iter(columns).unwrap();
        for batches in [vec![batch.slice(0, 0)], vec![batch.slice(0, 1), batch.slice(1, 2)]] {
            let expected = pretty_format_batches(&batches).unwrap().to_string();
            assert_eq!(crate::output::table(&batches, 10).unwrap(), expected);
        }
    }
}
