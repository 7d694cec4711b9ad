//! A file of any format, behind one way to read it.

use std::io::{Read, Seek, SeekFrom};

use arrow::array::ArrayRef;
use leadlag_storage::Object;

use super::blocks::{Columns, Take, Work};
use super::book::Book;
use super::columnar::Columnar;
use super::columns::{RawBatch, Visit};
use super::databento::Dbn;
use super::delimited::Delimited;
use super::frame::Frame;
use super::ipc::Ipc;
use super::json::{Json, NOT_LINES};
use super::stream::{Compression, with_bytes};
use crate::problem::{Problem, damaged};
use crate::reading::Reading;
use crate::vendor::layout::Vendor;
use crate::vendor::mapping::Mapping;
use crate::vendor::others::{
    SPECIAL_FILE, by_name, foreign, is_named_json, is_named_json_lines, is_special,
};
use crate::vendor::role::Role;

pub enum Source {
    Columnar(Columnar),
    Delimited(Delimited),
    Frame(Frame),
    Dbn(Dbn),
    Ipc(Ipc),
    Json(Json),
    Book(Box<Book>),
}

fn first_bytes(source: impl Read) -> Result<Vec<u8>, Problem> {
    let mut start = Vec::new();
    source.take(16).read_to_end(&mut start).map_err(damaged)?;
    Ok(start)
}

impl Source {
    pub fn open(object: &Object, reading: &Reading) -> Result<(Self, Mapping), Problem> {
        fn opened<T>(source: fn(T) -> Source, (file, mapping): (T, Mapping)) -> (Source, Mapping) {
            (source(file), mapping)
        }
        if let Some(batches) = object.batches() {
            return Ok(opened(Self::Frame, Frame::open(object, batches, reading)?));
        }
        let name = object.file_name();
        if let Some(reason) = object.is_found.then(|| by_name(name)).flatten() {
            return Err(Problem::passed_over(reason));
        } else if is_special(object) {
            return Err(Problem::passed_over(SPECIAL_FILE));
        }
        let packed = first_bytes(object.open()?)?;
        if packed.starts_with(b"PAR1") {
            return Ok(opened(Self::Columnar, Columnar::open(object, reading)?));
        } else if let Some(partner) = &object.partner {
            let book = |book| Self::Book(Box::new(book));
            return Ok(opened(book, Book::open(object, partner, reading)?));
        }
        let start = with_bytes(object, |bytes| first_bytes(bytes))?;
        let text = start.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&start).trim_ascii_start();
        match Ipc::of(&start) {
            Some(Ipc::File) if start != packed => {
                return Err("it is a compressed Arrow file; unpack it".into());
            }
            Some(form) => return Ok(opened(Self::Ipc, form.open(object, reading)?)),
            None if Dbn::is_start(&start) => {
                return Ok(opened(Self::Dbn, Dbn::open(object, reading)?));
            }
            None if start.starts_with(b"FEA1") => {
                return Err("it is in Feather's first format; write it again with version 2".into());
            }
            None if text.starts_with(b"{") => {
                return Ok(opened(Self::Json, Json::open(object, reading)?));
            }
            None if is_named_json(name) => return Err(Problem::passed_over(NOT_LINES)),
            None if is_named_json_lines(name) && !text.is_empty() => {
                return Err("its first line is not a JSON object; write one object a line, and nothing else".into());
            }
            None => {}
        }
        let explained = |problem: Problem| match foreign(name) {
            _ if problem.cause.is_some() => problem,
            Some(reason) => Problem::passed_over(reason),
            None if name.contains("_orderbook") => Problem::passed_over(
                "by its name it holds an order book, and no LOBSTER message file gives its times",
            ),
            None => problem,
        };
        Ok(opened(Self::Delimited, Delimited::open(object, reading).map_err(explained)?))
    }

    /// The rows in each part that can be read by itself; a stream is one part, of unknown size.
    pub fn parts(&self) -> Vec<Option<u64>> {
        match self {
            Self::Columnar(file) => file.parts().into_iter().map(Some).collect(),
            Self::Frame(frame) => frame.parts().into_iter().map(Some).collect(),
            _ => vec![None],
        }
    }

    /// Passes the `columns` of `parts` to `visit`, in batches of `rows`.
    pub fn read(
        &self,
        object: &Object,
        columns: (&Mapping, &[Role]),
        parts: &[usize],
        rows: usize,
        visit: Visit<'_>,
    ) -> Result<(), Problem> {
        let mut completed = |mut batch: RawBatch| {
            batch.add_constants(columns.0, columns.1);
            if columns.0.layout.vendor == Vendor::Nautilus {
                batch.unpack_fixed_point();
            }
            visit(batch)
        };
        for &part in parts {
            let flow = match self {
                Self::Columnar(file) => file.read(object, columns, (part, rows), &mut completed),
                Self::Delimited(file) => file.read(object, columns, rows, &mut completed),
                Self::Frame(frame) => frame.read(columns, (part, rows), &mut completed),
                Self::Dbn(file) => file.read(object, columns, rows, &mut completed),
                Self::Ipc(file) => file.read(object, columns, rows, &mut completed),
                Self::Json(file) => file.read(object, columns, rows, &mut completed),
                Self::Book(book) => book.read(object, rows, &mut completed),
            };
            if flow?.is_break() {
                break;
            }
        }
        Ok(())
    }

    /// Passes `take` what `work` makes of each block of a part, in their order. Text is decoded on all cores.
    pub fn map<T: Send>(
        &self,
        object: &Object,
        columns: Columns<'_>,
        (part, rows): (usize, usize),
        work: Work<'_, T>,
        take: Take<'_, T>,
    ) -> Result<(), Problem> {
        match self {
            Self::Delimited(file) => file.map(object, columns, rows, work, take),
            _ => self.read(object, (columns.mapping, columns.roles), &[part], rows, &mut |batch| {
                take(work(batch.into())?)
            }),
        }
    }

    /// A column's least and greatest value in each part, where the file records them.
    pub fn bounds(&self, column: usize) -> Option<[ArrayRef; 2]> {
        if let Self::Columnar(file) = self { file.bounds(column) } else { None }
    }

    pub fn delimiter(&self) -> Option<u8> {
        if let Self::Delimited(file) = self { Some(file.shape.delimiter) } else { None }
    }

    /// Whether its last line is ended; `None` unless it is plain text.
    pub fn ends_its_line(&self, object: &Object) -> Result<Option<bool>, Problem> {
        if self.delimiter().is_none() {
            return Ok(None);
        }
        let mut blob = object.open()?;
        let start = first_bytes(blob.by_ref())?;
        // A line end of UTF-16 has two bytes.
        let mut end = [0; 2];
        blob.seek(SeekFrom::End(-2)).and_then(|_| blob.read_exact(&mut end)).map_err(damaged)?;
        let is_ended = matches!(end, [_, b'\n' | b'\r' | 0x1a] | [b'\n' | b'\r', 0]);
        Ok((Compression::of(&start) == Compression::Plain).then_some(is_ended))
    }

    pub fn describe(&self) -> String {
        match self {
            Self::Columnar(_) => "Parquet".to_owned(),
            Self::Frame(_) | Self::Ipc(_) => "Arrow".to_owned(),
            Self::Json(_) => "JSON lines".to_owned(),
            Self::Dbn(_) => "DBN".to_owned(),
            Self::Book(_) => "text, with the times of its message file".to_owned(),
            Self::Delimited(file) => {
                format!("text, separated by {:?}", char::from(file.shape.delimiter))
            }
        }
    }
}
