//! Raw columns from delimited text.

use std::io::Read;
use std::ops::ControlFlow;
use std::sync::Arc;

use arrow::array::{StringArray, StringBuilder};
use csv::ByteRecord;
use encoding_rs::Encoding;
use leadlag_core::error::Place;
use leadlag_core::text::quoted;
use leadlag_storage::Object;

use super::blocks::{Columns, Take, Work, read_regular};
use super::columns::{RawBatch, Visit};
use super::fields::{field_text, reader, tidy_spaced, too_long};
use super::header::{self, Shape};
use super::stream::{Lines, with_text};
use crate::limits::LONGEST_LINE;
use crate::problem::{Problem, damaged};
use crate::reading::Reading;
use crate::vendor::mapping::Mapping;
use crate::vendor::role::{Role, USUAL_NAMES};

pub struct Delimited {
    pub shape: Shape,
    encoding: Option<&'static Encoding>,
    needs_trailer: bool,
}

const SET_ENCODING: &str = "save the file as UTF-8, or under [input] set `encoding`, as in \"windows-1252\", \"gbk\", \"shift_jis\" or \"utf-16le\"";

/// The whole lines among a file's first bytes.
pub fn first_lines(
    object: &Object,
    encoding: Option<&'static Encoding>,
) -> Result<Vec<u8>, Problem> {
    let mut start = Vec::new();
    with_text(object, encoding, |text| {
        text.take(LONGEST_LINE as u64).read_to_end(&mut start).map_err(damaged)
    })?;
    if start.trim_ascii().is_empty() {
        return Err("the file is empty".into());
    }
    // Binary files keep their start, so that its NULs show what they are.
    let end = memchr::memrchr(b'\n', &start).or(memchr::memchr(0, &start));
    start.truncate(end.ok_or_else(|| too_long(1))? + 1);
    Ok(start)
}

/// The row of the first field that could not be decoded.
fn first_undecodable(fields: &StringArray) -> Option<usize> {
    let offset = memchr::memmem::find(fields.value_data(), "\u{fffd}".as_bytes())?;
    Some(fields.value_offsets().partition_point(|start| *start as usize <= offset) - 1)
}

impl Delimited {
    pub fn open(object: &Object, reading: &Reading) -> Result<(Self, Mapping), Problem> {
        let encoding =
            reading.encoding.as_ref().and_then(|label| Encoding::for_label(label.as_bytes()));
        let start = first_lines(object, encoding)?;
        let (shape, mapping) = match header::find(&start, object, reading) {
            // A NUL in a row spoils only that row.
            Ok(found)
                if !start.iter().take_while(|byte| **byte != b'\n').any(|byte| *byte == 0) =>
            {
                found
            }
            Err(problem) if !start.contains(&0) => {
                if std::str::from_utf8(&start).is_ok() {
                    return Err(problem);
                }
                let text = format!(
                    "its first lines are not UTF-8, so {SET_ENCODING}; as they are, {}",
                    problem.text
                );
                return Err(Problem { text, ..problem });
            }
            _ => {
                let problem = "it is neither Parquet nor delimited text that can be decoded";
                return Err(format!("{problem}; if it is text, {SET_ENCODING}").into());
            }
        };
        let needs_trailer =
            mapping.layout.trailer && reading.require_trailer.unwrap_or(shape.delimiter == b'|');
        Ok((Self { shape, encoding, needs_trailer }, mapping))
    }

    /// Passes the file's `columns` to `visit`, in batches of `batch_rows`.
    pub fn read(
        &self,
        object: &Object,
        columns: (&Mapping, &[Role]),
        batch_rows: usize,
        visit: Visit<'_>,
    ) -> Result<ControlFlow<()>, Problem> {
        with_text(object, self.encoding, |text| {
            self.read_rows(Records::new(&self.shape, text)?, columns, batch_rows, visit)
        })
    }

    /// Passes `take` what `work` makes of each block. Regular text is decoded on all cores, and from
    /// the first irregular line on, the rest is read row by row.
    pub fn map<T: Send>(
        &self,
        object: &Object,
        columns: Columns<'_>,
        batch_rows: usize,
        work: Work<'_, T>,
        take: Take<'_, T>,
    ) -> Result<(), Problem> {
        let shape = &self.shape;
        with_text(object, self.encoding, |mut text| {
            text.skip(shape.skipped).map_err(damaged)?;
            let mut count = 0;
            if shape.delimiter != b' ' && shape.surplus.is_none() {
                let ControlFlow::Continue(rows) =
                    read_regular(&mut text, shape, columns, work, take)?
                else {
                    return Ok(());
                };
                count = rows;
            }
            let mut visit = |mut batch: RawBatch| {
                batch.add_constants(columns.mapping, columns.roles);
                take(work(batch.into())?)
            };
            self.read_rows(
                Records::after(count, shape, text),
                (columns.mapping, columns.roles),
                batch_rows,
                &mut visit,
            )
            .map(drop)
        })
    }

    fn read_rows(
        &self,
        mut rows: Records<'_>,
        (mapping, roles): (&Mapping, &[Role]),
        batch_rows: usize,
        visit: Visit<'_>,
    ) -> Result<ControlFlow<()>, Problem> {
        let columns: Vec<(Role, usize)> =
            roles.iter().filter_map(|role| Some((*role, mapping.column(*role)?))).collect();
        // Some writers leave out the empty fields at a row's end.
        let is_needed = |role: &Role| match role {
            Role::Id | Role::Mode | Role::Status | Role::Flags | Role::Timezone => false,
            _ if Role::OF_INSTRUMENT.contains(role) => false,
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
            let line = rows.next_row(mapping.layout.trailer)?;
            if let Some(line) = line {
                let record = &rows.record;
                let fits = record.len() >= needed
                    && record
                        .iter()
                        .skip(self.shape.columns)
                        .all(|field| field.trim_ascii().is_empty());
                if !fits && batch.malformed.is_none() {
                    let text = record
                        .iter()
                        .map(field_text)
                        .collect::<Vec<_>>()
                        .join(&char::from(self.shape.delimiter).to_string());
                    batch.malformed = Some((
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
                    let fields = builder.finish();
                    if let Some(row) = first_undecodable(&fields) {
                        let problem = format!(
                            "{} in {} cannot be decoded; {SET_ENCODING}",
                            quoted(fields.value(row)),
                            mapping.origin(*role).unwrap_or_default()
                        );
                        return Err(Problem::at(batch.place(row), problem));
                    }
                    batch.columns[*role as usize] = Some(Arc::new(fields));
                }
                if visit(std::mem::take(&mut batch))?.is_break() {
                    return Ok(ControlFlow::Break(()));
                }
            }
            if line.is_none() {
                return rows.finish(self.needs_trailer).map(ControlFlow::Continue);
            }
        }
    }
}

/// The rows after the header, checked for a file that ends too soon.
pub struct Records<'a> {
    shape: &'a Shape,
    reader: csv::Reader<Lines<'a>>,
    pub record: ByteRecord,
    /// The number of lines before those that `reader` counts.
    lines_before: u64,
    count: u64,
    /// The number of rows that a trailer has given.
    trailer_count: Option<u64>,
    /// The last row's line, if it had too few fields.
    short: Option<u64>,
}

impl<'a> Records<'a> {
    pub fn new(shape: &'a Shape, mut text: Lines<'a>) -> Result<Self, Problem> {
        text.skip(shape.skipped).map_err(damaged)?;
        Ok(Self::after(0, shape, text))
    }

    /// The rest of a text of which the header and `count` rows, of one line each, have been read.
    fn after(count: u64, shape: &'a Shape, mut text: Lines<'a>) -> Self {
        text.squeezes = shape.delimiter == b' ';
        Self {
            shape,
            reader: reader(text, shape.delimiter),
            record: ByteRecord::new(),
            lines_before: shape.skipped + count,
            count,
            trailer_count: None,
            short: None,
        }
    }

    /// Reads the next row into `record`, and returns its line.
    pub fn next_row(&mut self, has_trailer: bool) -> Result<Option<u64>, Problem> {
        loop {
            let first = self.lines_before + self.reader.position().line();
            match self.reader.read_byte_record(&mut self.record) {
                Ok(true) => self.reader.get_mut().since_row = 0,
                Ok(false) => return Ok(None),
                Err(_) if self.reader.get_ref().since_row > LONGEST_LINE => {
                    return Err(too_long(first));
                }
                Err(cause) => return Err(damaged(cause)),
            }
            let line = self.lines_before + self.reader.position().line() - 1;
            if line > first + 1
                && memchr::memchr_iter(b'\n', self.record.as_slice()).count() > 1
                && self.has_rows_in_a_field()
            {
                return Err(Problem::at(
                    Place::Line(first),
                    "a quote is not closed, and takes in the rows after it",
                ));
            }
            let Shape { delimiter, columns, surplus, .. } = *self.shape;
            if delimiter == b' ' || surplus.is_some() {
                tidy_spaced(&mut self.record, columns, surplus);
            }
            if has_trailer && self.record[0].trim_ascii() == b"END" {
                self.trailer_count =
                    self.record.get(2).and_then(|count| field_text(count).parse().ok());
            } else if !self.record.as_slice().trim_ascii().is_empty()
                && Some(&self.record) != self.shape.header.as_ref()
            {
                self.count += 1;
                self.short = (self.record.len() < self.shape.columns).then_some(line);
                return Ok(Some(line));
            }
        }
    }

    /// Whether a quoted field holds lines that look like rows.
    fn has_rows_in_a_field(&self) -> bool {
        let is_row = |line: &[u8]| {
            memchr::memchr_iter(self.shape.delimiter, line).count() + 1 == self.shape.columns
        };
        self.record.iter().any(|field| field.split(|byte| *byte == b'\n').skip(1).any(is_row))
    }

    fn finish(&self, needs_trailer: bool) -> Result<(), Problem> {
        match (self.short, self.trailer_count) {
            (Some(line), _) if self.reader.get_ref().unterminated => {
                Err(damaged(format!("it ends in the middle of line {line}")))
            }
            (_, Some(trailer_count)) if trailer_count != self.count => Err(damaged(format!(
                "its trailer counts {trailer_count} rows, but it has {}",
                self.count
            ))),
            (_, None) if needs_trailer => {
                let cut_off = damaged("its END trailer is missing").text;
                Err(format!(
                    "{cut_off}, or for an extract set `require_trailer = false` under [input]"
                )
                .into())
            }
            _ => Ok(()),
        }
    }
}
