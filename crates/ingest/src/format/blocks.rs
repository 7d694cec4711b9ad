//! Reads regular text in blocks. One thread reads and unpacks them, and all threads decode them.

use std::io::{self, Read};
use std::ops::ControlFlow;

use super::columns::RawBatch;
use super::header::Shape;
use super::stream::Lines;
use super::table::{PADDING, Storage, Table};
use crate::problem::{Problem, damaged};
use crate::vendor::mapping::Mapping;
use crate::vendor::role::Role;

/// A block and its columns stay in a core's cache. Tests use small ones, to have many.
const BLOCK_BYTES: usize = if cfg!(test) { 300 } else { 1 << 19 };
/// The blocks for each thread between two waits for all threads.
const BLOCKS_PER_THREAD: usize = 6;

/// How to take each role's column from a file's fields.
#[derive(Clone, Copy)]
pub struct Columns<'a> {
    pub mapping: &'a Mapping,
    /// Every role that may be asked for.
    pub roles: &'a [Role],
    pub storage: &'a (dyn Fn(Role) -> Storage + Sync),
}

/// Some rows of a file. If they are regular text, a column is decoded only when it is asked for.
pub struct Block<'a> {
    batch: RawBatch,
    text: Option<(Table<'a>, Columns<'a>)>,
}

impl From<RawBatch> for Block<'_> {
    fn from(batch: RawBatch) -> Self {
        Self { batch, text: None }
    }
}

impl Block<'_> {
    /// Whether other blocks are decoded at the same time, so that it cannot go by the rows before it.
    pub fn is_independent(&self) -> bool {
        self.text.is_some()
    }

    /// The rows, with at least these roles.
    pub fn with(&mut self, roles: &[Role]) -> &RawBatch {
        let Some((table, Columns { mapping, storage, .. })) = &self.text else {
            return &self.batch;
        };
        for &role in roles {
            if self.batch.column(role).is_none() {
                self.batch.columns[role as usize] =
                    mapping.column(role).map(|index| table.column(index, storage(role)));
                self.batch.add_constants(mapping, &[role]);
            }
        }
        &self.batch
    }

    /// Leaves out the rows that are not `kept`, if that saves work, and returns whether it did.
    pub fn narrow(&mut self, kept: impl Iterator<Item = bool> + Clone) -> bool {
        let count = kept.clone().filter(|is_kept| *is_kept).count();
        let Some((table, _)) = self.text.as_mut().filter(|_| 2 * count < self.batch.rows) else {
            return false;
        };
        table.rows = (0..).zip(kept).filter(|row| row.1).map(|row| row.0).collect();
        let first = self.batch.first_line.unwrap_or(0);
        let lines = table.rows.iter().map(|row| first + u64::from(*row)).collect();
        self.batch = RawBatch { rows: count, lines, ..RawBatch::default() };
        true
    }
}

/// Makes something of a block, on any thread. Its result may be thrown away.
pub type Work<'a, T> = &'a (dyn Fn(Block<'_>) -> Result<T, Problem> + Sync);
/// Takes the results in the order of the file.
pub type Take<'a, T> = &'a mut dyn FnMut(T) -> Result<ControlFlow<()>, Problem>;

/// Whole lines of text, with the memory that it takes to split them.
#[derive(Default)]
struct Buffer {
    /// The text is the first `length`, and `PADDING` zeros follow it.
    bytes: Vec<u8>,
    length: usize,
    lines: usize,
    lines_before: u64,
    starts: Vec<u32>,
}

/// Cuts text into buffers.
struct Cutter<'a, 'b> {
    text: &'a mut Lines<'b>,
    /// The start of a line that the last buffer could not hold.
    carried: Vec<u8>,
    lines: u64,
    spare: Vec<Buffer>,
    /// The error that ended the text. It is reported after the rows before it.
    error: Option<io::Error>,
}

impl Cutter<'_, '_> {
    /// The next lines; `None` at the end, or at a line that is longer than a block.
    fn next(&mut self) -> Option<Buffer> {
        let mut buffer = self.spare.pop().unwrap_or_default();
        let bytes = &mut buffer.bytes;
        bytes.resize(BLOCK_BYTES + PADDING, 0);
        let mut filled = self.carried.len();
        bytes[..filled].copy_from_slice(&self.carried);
        while filled < BLOCK_BYTES && self.error.is_none() {
            self.text.since_row = 0;
            match self.text.read(&mut bytes[filled..BLOCK_BYTES]) {
                Ok(0) => break,
                Ok(count) => filled += count,
                Err(error) => self.error = Some(error),
            }
        }
        let length = memchr::memrchr(b'\n', &bytes[..filled]).map_or(0, |last| last + 1);
        self.carried = bytes[length..filled].to_vec();
        bytes[length..length + PADDING].fill(0);
        let lines = memchr::memchr_iter(b'\n', &bytes[..length]).count();
        self.lines += lines as u64;
        (lines > 0).then_some(Buffer {
            length,
            lines,
            lines_before: self.lines - lines as u64,
            ..buffer
        })
    }

    fn round(&mut self, count: usize) -> Vec<Buffer> {
        std::iter::from_fn(|| self.next()).take(count).collect()
    }
}

/// Passes `take` what `work` makes of each block of `text`, whose first lines have been skipped.
/// It goes on while the text is regular, and returns the number of rows that it read. The rest is
/// left in `text`.
pub fn read_regular<T: Send>(
    text: &mut Lines<'_>,
    shape: &Shape,
    columns: Columns<'_>,
    work: Work<'_, T>,
    take: Take<'_, T>,
) -> Result<ControlFlow<(), u64>, Problem> {
    let decode = |buffer: &mut Buffer| {
        let Buffer { bytes, length, lines, lines_before, starts } = buffer;
        let table = Table::split(&bytes[..*length + PADDING], *lines, shape, starts)?;
        let first_line = Some(shape.skipped + *lines_before + 1);
        let batch = RawBatch { rows: *lines, first_line, ..RawBatch::default() };
        Some(work(Block { batch, text: Some((table, columns)) }))
    };
    let mut cutter = Cutter { text, carried: Vec::new(), lines: 0, spare: Vec::new(), error: None };
    let count = BLOCKS_PER_THREAD * rayon::current_num_threads();
    let mut take_all = |results: Vec<Result<T, Problem>>| {
        results
            .into_iter()
            .map(|result| take(result?))
            .find(|flow| !matches!(flow, Ok(ControlFlow::Continue(()))))
    };
    let (mut round, mut done) = (cutter.round(1), Vec::new());
    let mut irregular = Vec::new();
    while !round.is_empty() {
        let mut results = Vec::from_iter(round.iter().map(|_| None));
        let (ending, next) = rayon::in_place_scope(|scope| {
            for (buffer, result) in round.iter_mut().zip(&mut results) {
                scope.spawn(|_| *result = decode(buffer));
            }
            let ending = take_all(std::mem::take(&mut done));
            let next = cutter.round(if ending.is_none() { count } else { 0 });
            (ending, next)
        });
        if let Some(ending) = ending {
            return ending.map(|_| ControlFlow::Break(()));
        }
        done = results.into_iter().map_while(|result| result).collect();
        if done.len() < round.len() {
            irregular = round.drain(done.len()..).chain(next).collect();
            break;
        }
        cutter.spare.extend(std::mem::replace(&mut round, next));
    }
    if let Some(ending) = take_all(done) {
        return ending.map(|_| ControlFlow::Break(()));
    } else if let Some(error) = cutter.error {
        return Err(damaged(error));
    }
    let rows = irregular.first().map_or(cutter.lines, |first: &Buffer| first.lines_before);
    let rest =
        irregular.iter().map(|buffer| &buffer.bytes[..buffer.length]).chain([&cutter.carried[..]]);
    cutter.text.put_back(Vec::from_iter(rest).concat());
    Ok(ControlFlow::Continue(rows))
}
