//! Reads a table's files for a query.
//!
//! Files are read on all cores but handed over in the order of their dates, in one stream,
//! so a sum comes out the same, bit for bit, on every run.

use std::sync::{Arc, mpsc};

use arrow::array::RecordBatch;
use arrow::compute::{concat_batches, filter_record_batch};
use arrow::datatypes::SchemaRef;
use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::time::zone::day_number;
use leadlag_numerics::parallel;
use leadlag_query::{Batches, Cause, Conditions, Table};

use super::rows::{Parts, one_part};

/// The number of rows that a scan aims to read at a time.
const CHUNK_ROWS: usize = 1 << 16;

/// The files of a chunk are read in this many groups, in parallel.
const GROUPS: usize = 4;

/// The rows of a large file that are decoded at a time, so that they stay in the cache.
pub const PART_ROWS: usize = 1 << 15;

/// The most parts that are read ahead of the query.
const PREFETCHED_PARTS: usize = 8;

/// Gives one file's rows with the columns of a schema, whole or `PART_ROWS` at a time. A summary table's file has no date.
pub type ReadFile = dyn Fn(Option<NaiveDate>, &SchemaRef) -> Result<Parts> + Send + Sync;

pub type FileSize = dyn Fn(Option<NaiveDate>) -> u64 + Send + Sync;

/// A table as a list of files.
#[derive(Clone)]
pub struct Files {
    pub dates: Vec<Option<NaiveDate>>,
    pub read: Arc<ReadFile>,
    /// Gives the size of a file, where that is known. It decides the order of joins.
    pub size: Option<Arc<FileSize>>,
}

/// One pass over some files.
struct Scan {
    files: Files,
    schema: SchemaRef,
    conditions: Conditions,
}

impl std::fmt::Debug for Files {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{} files", self.dates.len())
    }
}

fn filtered(batch: RecordBatch, conditions: &Conditions) -> Result<RecordBatch> {
    match conditions.rows(&batch) {
        Some(mask) => filter_record_batch(&batch, &mask).map_err(Error::internal),
        None => Ok(batch),
    }
}

/// Reads the parts ahead, on a thread of their own.
fn prefetched(mut parts: Parts) -> Parts {
    let (sender, receiver) = mpsc::sync_channel(PREFETCHED_PARTS);
    let thread = std::thread::spawn(move || parts.all(|part| sender.send(part).is_ok()));
    // A thread that died must not pass for the end of the rows.
    let end = std::iter::once_with(|| thread.join().err()).flatten();
    Box::new(receiver.into_iter().chain(end.map(|_| Err(Error::internal("a reader stopped")))))
}

impl Table for Files {
    fn scan(&self, schema: SchemaRef, conditions: Conditions) -> Batches {
        let scan = Scan::new(self, schema, conditions);
        // A query on one of rayon's threads is one of many; a lone query reads ahead on them.
        let batches: Parts = if rayon::current_thread_index().is_some() {
            Box::new(scan.batches(false))
        } else {
            prefetched(Box::new(scan.batches(true)))
        };
        Box::new(batches.map(|batch| batch.map_err(|error| Arc::new(error) as Cause)))
    }

    fn last_day(&self) -> Option<i32> {
        self.dates.iter().flatten().max().copied().map(day_number)
    }

    fn bytes(&self, conditions: &Conditions) -> u64 {
        let Some(size) = &self.size else { return 0 };
        self.dates_passing(conditions).into_iter().map(&**size).sum()
    }
}

impl Files {
    /// The files that the conditions on `date` do not rule out.
    fn dates_passing(&self, conditions: &Conditions) -> Vec<Option<NaiveDate>> {
        let mut dates = self.dates.clone();
        if let Some(mask) =
            conditions.dates(dates.iter().map(|date| date.map(day_number)).collect())
        {
            let mut passes = mask.iter();
            dates.retain(|date| passes.next() == Some(Some(true)) || date.is_none());
        }
        dates
    }
}

impl Scan {
    fn new(files: &Files, schema: SchemaRef, conditions: Conditions) -> Self {
        let files = Files { dates: files.dates_passing(&conditions), ..files.clone() };
        Self { files, schema, conditions }
    }

    /// Reads some files, and returns their passing rows and how many rows were read. Small files are
    /// joined. Of a large one only the first part is read yet.
    fn group(&self, dates: &[Option<NaiveDate>]) -> Result<(Vec<Parts>, usize)> {
        let mut parts = Vec::new();
        let mut waiting = Vec::new();
        let mut rows = 0;
        let joined = |waiting: Vec<RecordBatch>| {
            let batch = concat_batches(&self.schema, &waiting).map_err(Error::internal)?;
            filtered(batch, &self.conditions).map(one_part)
        };
        for date in dates {
            let mut rest = (self.files.read)(*date, &self.schema)?;
            let Some(first) = rest.next().transpose()? else { continue };
            let count = first.num_rows();
            rows += count;
            waiting.push(first);
            if count >= PART_ROWS {
                let conditions = self.conditions.clone();
                parts.push(joined(std::mem::take(&mut waiting))?);
                parts.push(Box::new(rest.map(move |part| filtered(part?, &conditions))));
            }
        }
        parts.push(joined(waiting)?);
        Ok((parts, rows))
    }

    /// Reads all of `dates`, in groups.
    fn chunk(&self, dates: &[Option<NaiveDate>], in_parallel: bool) -> Result<(Vec<Parts>, usize)> {
        let group = |dates| self.group(dates);
        // Groups depend on the files alone, since batch boundaries can move a sum's last bit.
        let groups = dates.chunks(dates.len().div_ceil(GROUPS));
        let groups: Result<Vec<_>> = if in_parallel {
            parallel::try_map(groups, group)
        } else {
            groups.map(group).collect()
        };
        let (parts, rows): (Vec<_>, Vec<_>) = groups?.into_iter().unzip();
        Ok((parts.into_iter().flatten().collect(), rows.into_iter().sum()))
    }

    /// All the batches in order, in chunks that grow to about `CHUNK_ROWS`.
    fn batches(self, in_parallel: bool) -> impl Iterator<Item = Result<RecordBatch>> {
        let mut done = 0;
        let mut count = 2;
        let next = move || {
            let all = &self.files.dates;
            let dates =
                Some(&all[done..all.len().min(done + count)]).filter(|dates| !dates.is_empty())?;
            done += dates.len();
            Some(self.chunk(dates, in_parallel).map(|(batches, rows)| {
                count = (CHUNK_ROWS * dates.len() / rows.max(1)).clamp(2, 4 * dates.len());
                batches
            }))
        };
        let parts = std::iter::from_fn(next).flat_map(|chunk| match chunk {
            Ok(parts) => parts,
            Err(error) => vec![Box::new(std::iter::once(Err(error))) as Parts],
        });
        parts.flatten()
    }
}

#[cfg(test)]
mod tests {
    use arrow::array::{AsArray, Int64Array};
    use arrow::datatypes::{DataType, Field, Int64Type, Schema};

    use super::*;

    #[test]
    fn large_and_small_files_come_in_order_and_in_the_same_batches_on_any_threads() {
        let schema = Arc::new(Schema::new(vec![Field::new("row", DataType::Int64, false)]));
        let sizes = [3 * PART_ROWS + 5, 2 * PART_ROWS, 7, 0, 40 * PART_ROWS, 9, PART_ROWS];
        let read = move |date: Option<NaiveDate>, schema: &SchemaRef| -> Result<Parts> {
            let file = day_number(date.unwrap()) as usize;
            let first: usize = sizes[..file].iter().sum();
            let (end, schema) = (first + sizes[file], schema.clone());
            Ok(Box::new((first..end).step_by(PART_ROWS).map(move |start| {
                let rows = start as i64..end.min(start + PART_ROWS) as i64;
                let column = Arc::new(Int64Array::from_iter_values(rows));
                RecordBatch::try_new(schema.clone(), vec![column]).map_err(Error::internal)
            })))
        };
        let dates = NaiveDate::default().iter_days().take(sizes.len()).map(Some).collect();
        let files = Files { dates, read: Arc::new(read), size: None };
        let [alone, together] = [false, true].map(|in_parallel| {
            let scan = Scan::new(&files, schema.clone(), Conditions::default());
            scan.batches(in_parallel).collect::<Result<Vec<_>>>().unwrap()
        });
        assert!(alone == together);
        let rows =
            alone.iter().flat_map(|batch| batch.column(0).as_primitive::<Int64Type>().values());
        assert!(rows.copied().eq(0..sizes.iter().sum::<usize>() as i64));
    }

    #[test]
    fn a_reader_that_dies_is_an_error() {
        let mut parts = prefetched(Box::new(std::iter::from_fn(|| panic!("meant to"))));
        assert!(parts.next().unwrap().is_err());
    }
}
