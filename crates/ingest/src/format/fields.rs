//! The fields of a line of text.

use std::borrow::Cow;
use std::io::Read;

use csv::ByteRecord;
use leadlag_core::error::Place;

use crate::limits::LONGEST_LINE;
use crate::problem::Problem;

pub fn reader<R: Read>(source: R, delimiter: u8) -> csv::Reader<R> {
    csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(source)
}

/// A field without the spaces and the quotes that spreadsheets and people put around it.
/// Bytes that are not UTF-8 become U+FFFD, which matters only if the field is used.
pub fn field_text(bytes: &[u8]) -> Cow<'_, str> {
    let bytes = bytes.trim_ascii();
    let unquoted = bytes
        .strip_prefix(b"=\"")
        .or(bytes.strip_prefix(b"\""))
        .and_then(|rest| rest.strip_suffix(b"\""));
    let bytes = unquoted.unwrap_or(bytes);
    // The strict check is the faster.
    std::str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
}

pub fn too_long(line: u64) -> Problem {
    Problem::at(
        Place::Line(line),
        format!(
            "it is longer than {LONGEST_LINE} bytes; look there for a quote that is never closed"
        ),
    )
}

/// A field that the rows have, and their header lacks.
#[derive(Clone, Copy)]
pub enum Surplus {
    /// A row's name, as R writes it.
    RowName,
    /// The time that follows the date in this column, where spaces separate the fields.
    Time(usize),
}

/// Drops the empty field that a blank at the end of a line leaves, and mends any `surplus`.
pub fn tidy_spaced(record: &mut ByteRecord, columns: usize, surplus: Option<Surplus>) {
    if record.len() > columns + usize::from(surplus.is_some())
        && record.iter().next_back().is_some_and(<[u8]>::is_empty)
    {
        record.truncate(record.len() - 1);
    }
    let Some(surplus) = surplus.filter(|_| record.len() == columns + 1) else { return };
    let mut fields: Vec<Vec<u8>> = record.iter().map(<[u8]>::to_vec).collect();
    match surplus {
        Surplus::RowName => drop(fields.remove(0)),
        Surplus::Time(column) => {
            let time = fields.remove(column + 1);
            fields[column].extend([b' '].into_iter().chain(time));
        }
    }
    *record = fields.into();
}
