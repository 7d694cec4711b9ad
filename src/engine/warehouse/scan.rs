//! Shows a table's files to DataFusion.
//!
//! Files are read on all cores but handed over in the order of their dates, in one stream,
//! so a sum comes out the same, bit for bit, on every run.

use std::sync::{Arc, mpsc};

use arrow::array::{AsArray, BooleanArray, Date32Array, RecordBatch};
use arrow::compute::{and, concat_batches, filter_record_batch};
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use chrono::NaiveDate;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DFSchema, DataFusionError};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use rayon::prelude::*;

use super::rows::{Parts, one_part};
use crate::engine::trades::time::zone::day_number;
use crate::error::{Error, Result};

/// Rows that the reader aims to have in hand at a time.
const CHUNK_ROWS: usize = 1 << 16;

/// The files in hand are read as so many groups at once.
const GROUPS: usize = 4;

/// The rows of a large file that are decoded at a time, so that they stay in the cache.
pub const PART_ROWS: usize = 1 << 15;

/// The parts that wait for a query.
const WAITING_PARTS: usize = 8;

/// Gives one file's rows with the columns of a schema, whole or `PART_ROWS` at a time. A summary table's file has no date.
pub type ReadFile = dyn Fn(Option<NaiveDate>, &SchemaRef) -> Result<Parts> + Send + Sync;

#[derive(Clone)]
pub struct Files {
    pub schema: SchemaRef,
    pub dates: Vec<Option<NaiveDate>>,
    pub read: Arc<ReadFile>,
    /// Conditions that thin out each file's rows before DataFusion sees them.
    pub filters: Vec<Arc<dyn PhysicalExpr>>,
}

impl std::fmt::Debug for Files {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{} files", self.dates.len())
    }
}

/// The rows that meet every filter which can be evaluated. DataFusion checks them all again.
fn passing(batch: &RecordBatch, filters: &[Arc<dyn PhysicalExpr>]) -> Option<BooleanArray> {
    let mask = |filter: &Arc<dyn PhysicalExpr>| {
        filter.evaluate(batch).ok()?.into_array(batch.num_rows()).ok()?.as_boolean_opt().cloned()
    };
    filters.iter().filter_map(mask).reduce(|all, mask| and(&all, &mask).unwrap_or(all))
}

fn thinned(batch: RecordBatch, filters: &[Arc<dyn PhysicalExpr>]) -> Result<RecordBatch> {
    match passing(&batch, filters).filter(|mask| mask.len() == batch.num_rows()) {
        Some(mask) => filter_record_batch(&batch, &mask).map_err(Error::internal),
        None => Ok(batch),
    }
}

/// Makes the parts on a thread of their own, at most `WAITING_PARTS` before they are asked for.
fn ahead(mut parts: Parts) -> Parts {
    let (sender, receiver) = mpsc::sync_channel(WAITING_PARTS);
    let thread = std::thread::spawn(move || parts.all(|part| sender.send(part).is_ok()));
    // A thread that died must not pass for the end of the rows.
    let end = std::iter::once_with(|| thread.join().err()).flatten();
    Box::new(receiver.into_iter().chain(end.map(|_| Err(Error::internal("a reader stopped")))))
}

/// The filters that need no other columns than `schema`'s.
fn compiled(
    state: &dyn Session,
    filters: &[Expr],
    schema: &SchemaRef,
) -> Vec<Arc<dyn PhysicalExpr>> {
    let compile = |filter: &Expr| {
        state.create_physical_expr(filter.clone(), &DFSchema::try_from(schema.clone()).ok()?).ok()
    };
    filters.iter().filter(|filter| !filter.is_volatile()).filter_map(compile).collect()
}

impl Files {
    /// The files that conditions on `date` alone leave in.
    fn pruned(&self, state: &dyn Session, filters: &[Expr]) -> Option<Vec<Option<NaiveDate>>> {
        let schema = Arc::new(self.schema.project(&[self.schema.index_of("date").ok()?]).ok()?);
        let days: Date32Array = self.dates.iter().map(|date| date.map(day_number)).collect();
        let filters = compiled(state, filters, &schema);
        let mask = passing(&RecordBatch::try_new(schema, vec![Arc::new(days)]).ok()?, &filters)?;
        let kept = self
            .dates
            .iter()
            .zip(&mask)
            .filter(|(date, passes)| date.is_none() || *passes == Some(true));
        Some(kept.map(|(date, _)| *date).collect())
    }

    /// Reads some files, and returns their passing rows and how many rows were read. Small files are
    /// joined. Of a large one only the first part is read yet.
    fn group(&self, dates: &[Option<NaiveDate>]) -> Result<(Vec<Parts>, usize)> {
        let mut parts = Vec::new();
        let mut waiting = Vec::new();
        let mut rows = 0;
        let joined = |waiting: Vec<RecordBatch>| {
            let batch = concat_batches(&self.schema, &waiting).map_err(Error::internal)?;
            thinned(batch, &self.filters).map(one_part)
        };
        for date in dates {
            let mut rest = (self.read)(*date, &self.schema)?;
            let Some(first) = rest.next().transpose()? else { continue };
            let count = first.num_rows();
            rows += count;
            waiting.push(first);
            if count >= PART_ROWS {
                let filters = self.filters.clone();
                parts.push(joined(std::mem::take(&mut waiting))?);
                parts.push(Box::new(rest.map(move |part| thinned(part?, &filters))));
            }
        }
        parts.push(joined(waiting)?);
        Ok((parts, rows))
    }

    /// `group` for all of `dates`.
    fn chunk(&self, dates: &[Option<NaiveDate>], in_parallel: bool) -> Result<(Vec<Parts>, usize)> {
        let group = |dates| self.group(dates);
        // Groups depend on the files alone, since batch boundaries can move a sum's last bit.
        let groups = dates.chunks(dates.len().div_ceil(GROUPS));
        let groups: Result<Vec<_>> = if in_parallel {
            groups.collect::<Vec<_>>().into_par_iter().map(group).collect()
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
            let dates = Some(&self.dates[done..self.dates.len().min(done + count)])
                .filter(|dates| !dates.is_empty())?;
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

#[async_trait]
impl TableProvider for Files {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>, DataFusionError> {
        Ok(vec![TableProviderFilterPushDown::Inexact; filters.len()])
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&[usize]>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>, DataFusionError> {
        let schema = projection.map_or(Ok(self.schema.clone()), |columns| {
            self.schema.project(columns).map(Arc::new)
        })?;
        let dates = self.pruned(state, filters).unwrap_or_else(|| self.dates.clone());
        let files = Self {
            filters: compiled(state, filters, &schema),
            schema: schema.clone(),
            dates,
            read: self.read.clone(),
        };
        Ok(Arc::new(StreamingTableExec::try_new(
            schema,
            vec![Arc::new(files)],
            None,
            [],
            false,
            limit,
        )?))
    }
}

impl PartitionStream for Files {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let files = self.clone();
        // A query on one of rayon's threads is one of many; a lone query reads ahead on them.
        let batches: Parts = if rayon::current_thread_index().is_some() {
            Box::new(files.batches(false))
        } else {
            ahead(Box::new(files.batches(true)))
        };
        let batches =
            batches.map(|batch| batch.map_err(|error| DataFusionError::External(Box::new(error))));
        Box::pin(RecordBatchStreamAdapter::new(self.schema.clone(), futures::stream::iter(batches)))
    }
}

#[cfg(test)]
mod tests {
    use arrow::array::Int64Array;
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
        let files = Files { schema, dates, read: Arc::new(read), filters: Vec::new() };
        let [alone, together] = [false, true].map(|in_parallel| {
            files.clone().batches(in_parallel).collect::<Result<Vec<_>>>().unwrap()
        });
        assert!(alone == together);
        let rows =
            alone.iter().flat_map(|batch| batch.column(0).as_primitive::<Int64Type>().values());
        assert!(rows.copied().eq(0..sizes.iter().sum::<usize>() as i64));
    }

    #[test]
    fn a_reader_that_dies_is_an_error() {
        let mut parts = ahead(Box::new(std::iter::from_fn(|| panic!("meant to"))));
        assert!(parts.next().unwrap().is_err());
    }
}
