//! Raw columns from delimited text.

use std::io::Read;
use std::ops::ControlFlow;
use std::sync::Arc;

use arrow::array::StringBuilder;
use csv::ByteRecord;
use encoding_rs::Encoding;
use leadlag_core::error::Place;
use leadlag_core::text::quoted;
use leadlag_storage::Object;

use super::columns::RawBatch;
use super::fields::{field_text, reader, tidy_spaced, too_long};
use super::header::{self, Shape};
use super::stream::{LONGEST_LINE, Lines, broken, with_text};
use crate::problem::Problem;
use crate::reading::Reading;
use crate::vendor::mapping::Mapping;
use crate::vendor::role::{Role, USUAL_NAMES};

pub struct Delimited {
    pub shape: Shape,
    encoding: Option<&'static Encoding>,
    needs_trailer: bool,
}

impl Delimited {
    pub fn open(object: &Object, reading: &Reading) -> Result<(Self, Mapping), Problem> {
        let encoding =
            reading.encoding.as_ref().and_then(|label| Encoding::for_label(label.as_bytes()));
        let mut start = Vec::new();
        with_text(object, encoding, |text| {
            text.take(LONGEST_LINE as u64).read_to_end(&mut start).map_err(broken)
        })?;
        let whole_lines = memchr::memrchr(b'\n', &start).map_or(0, |end| end + 1);
        if start.trim_ascii().is_empty() {
            return Err("the file is empty".into());
        } else if start.contains(&0) {
            return Err("it is neither Parquet nor delimited text".into());
        } else if whole_lines == 0 {
            return Err(too_long(1));
        }

        let (shape, mapping) = header::find(&start[..whole_lines], object, reading)?;
        let needs_trailer =
            mapping.layout.trailer && reading.require_trailer.unwrap_or(shape.delimiter == b'|');
        Ok((Self { shape, encoding, needs_trailer }, mapping))
    }

    /// Shows the file's `roles`, in batches of `batch_rows`.
    pub fn read(
        &self,
        object: &Object,
        (mapping, roles): (&Mapping, &[Role]),
        batch_rows: usize,
        visit: &mut dyn FnMut(RawBatch) -> Result<ControlFlow<()>, Problem>,
    ) -> Result<ControlFlow<()>, Problem> {
        with_text(object, self.encoding, |text| {
            let mut rows = Rows::new(self, text)?;
            let columns: Vec<(Role, usize)> =
                roles.iter().filter_map(|role| Some((*role, mapping.column(*role)?))).collect();
            // Some writers leave out the empty fields at a row's end.
            let is_needed = |role: &Role| match role {
                Role::Id | Role::Mode | Role::Status => false,
                Role::Bid | Role::Ask => !mapping.has(Role::Price),
                _ => true,
            };
            let needed = USUAL_NAMES.iter().map(|usual| usual.0).filter(is_needed);
            let needed =
                needed.filter_map(|role| mapping.column(role)).max().map_or(0, |last| last + 1);
            let mut builders: Vec<StringBuilder> =
                columns.iter().map(|_| StringBuilder::new()).collect();
            let mut batch = RawBatch::default();
            loop {
                let line = rows.next(mapping.layout.trailer)?;
                if let Some(line) = line {
                    let record = &rows.record;
                    let fits = record.len() >= needed
                        && record
                            .iter()
                            .skip(self.shape.columns)
                            .all(|field| field.trim_ascii().is_empty());
                    if !fits && batch.misfit.is_none() {
                        let text = record
                            .iter()
                            .map(field_text)
                            .collect::<Vec<_>>()
                            .join(&char::from(self.shape.delimiter).to_string());
                        batch.misfit = Some((
                            batch.rows,
                            format!(
                                "{} has {} fields, not {}",
                                quoted(&text),
                                record.len(),
                                self.shape.columns
                            ),
                        ));
                    }
                    for (builder, (_, column)) in builders.iter_mut().zip(&columns) {
                        builder.append_option(record.get(*column).filter(|_| fits).map(field_text));
                    }
                    batch.lines.push(line);
                    batch.rows += 1;
                }
                if batch.rows == batch_rows || (line.is_none() && batch.rows > 0) {
                    for (builder, (role, _)) in builders.iter_mut().zip(&columns) {
                        batch.columns[*role as usize] = Some(Arc::new(builder.finish()));
                    }
                    if visit(std::mem::take(&mut batch))?.is_break() {
                        return Ok(ControlFlow::Break(()));
                    }
                }
                if line.is_none() {
                    return rows.finish().map(ControlFlow::Continue);
                }
            }
        })
    }
}

/// The rows after the header, checked for a file that ends too soon.
struct Rows<'a> {
    file: &'a Delimited,
    reader: csv::Reader<Lines<'a>>,
    record: ByteRecord,
    count: u64,
    /// The number of rows that a trailer has given.
    promised: Option<u64>,
    /// The last row's line, if it had too few fields.
    short: Option<u64>,
}

impl<'a> Rows<'a> {
    fn new(file: &'a Delimited, mut text: Lines<'a>) -> Result<Self, Problem> {
        // Titles are skipped as plain lines, since a quote in one need not close.
        let mut left = file.shape.skipped;
        let mut byte = [0];
        while left > 0 && text.read(&mut byte).map_err(broken)? > 0 {
            left -= u64::from(byte == *b"\n");
        }
        text.since_row = 0;
        text.squeezes = file.shape.delimiter == b' ';
        Ok(Self {
            file,
            reader: reader(text, file.shape.delimiter),
            record: ByteRecord::new(),
            count: 0,
            promised: None,
            short: None,
        })
    }

    /// Reads the next row into `record`, and returns its line.
    fn next(&mut self, has_trailer: bool) -> Result<Option<u64>, Problem> {
        loop {
            let first = self.file.shape.skipped + self.reader.position().line();
            match self.reader.read_byte_record(&mut self.record) {
                Ok(true) => self.reader.get_mut().since_row = 0,
                Ok(false) => return Ok(None),
                Err(_) if self.reader.get_ref().since_row > LONGEST_LINE => {
                    return Err(too_long(first));
                }
                Err(cause) => return Err(broken(cause)),
            }
            let line = self.file.shape.skipped + self.reader.position().line() - 1;
            if line > first + 1
                && memchr::memchr_iter(b'\n', self.record.as_slice()).count() > 1
                && self.swallowed()
            {
                return Err(Problem::at(
                    Place::Line(first),
                    "a quote is not closed, and takes in the rows after it",
                ));
            }
            let Shape { delimiter, columns, surplus, .. } = self.file.shape;
            if delimiter == b' ' {
                tidy_spaced(&mut self.record, columns, surplus);
            }
            if has_trailer && self.record[0].trim_ascii() == b"END" {
                self.promised = self.record.get(2).and_then(|count| field_text(count).parse().ok());
            } else if !self.record.as_slice().trim_ascii().is_empty()
                && Some(&self.record) != self.file.shape.header.as_ref()
            {
                self.count += 1;
                self.short = (self.record.len() < self.file.shape.columns).then_some(line);
                return Ok(Some(line));
            }
        }
    }

    /// Whether a quoted field holds lines that look like rows.
    fn swallowed(&self) -> bool {
        let is_row = |line: &[u8]| {
            memchr::memchr_iter(self.file.shape.delimiter, line).count() + 1
                == self.file.shape.columns
        };
        self.record.iter().any(|field| field.split(|byte| *byte == b'\n').skip(1).any(is_row))
    }

    fn finish(&self) -> Result<(), Problem> {
        match (self.short, self.promised) {
            (Some(line), _) if self.reader.get_ref().unterminated => {
                Err(broken(format!("it ends in the middle of line {line}")))
            }
            (_, Some(promised)) if promised != self.count => Err(broken(format!(
                "its trailer counts {promised} rows, but it has {}",
                self.count
            ))),
            (_, None) if self.file.needs_trailer => {
                let cut_off = broken("its END trailer is missing").text;
                Err(format!(
                    "{cut_off}, or for an extract set `require_trailer = false` under [input]"
                )
                .into())
            }
            _ => Ok(()),
        }
    }
}
