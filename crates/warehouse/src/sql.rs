//! Read-only SQL over the warehouse's files.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use arrow::datatypes::SchemaRef;
use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::text::{listed, suggestion};
pub use leadlag_query::Limits;
use leadlag_query::{Cause, Failure, Session};

use super::scan::Files;
pub use super::scan::ReadFile;
use super::tables::{self, VIEWS};

/// A SQL session, whose errors are leadlag's.
pub struct Sql(Box<dyn Session>);

/// Text as a SQL literal.
pub fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

fn to_error(failure: Failure) -> Error {
    match failure {
        Failure::Caller(cause) => {
            cause.downcast_ref().cloned().unwrap_or_else(|| Error::internal(cause))
        }
        Failure::UnknownTable(table) => {
            let names =
                || tables::public().map(|table| table.name).chain(VIEWS.map(|view| view.name));
            Error::usage(format!(
                "no table `{table}`; the tables are {}{}",
                listed(names(), 40),
                suggestion(&table, names())
            ))
        }
        Failure::Query(message) => Error::usage(message),
        Failure::Spill(cause) => Error::temporary_storage(cause),
        Failure::Internal(message) => Error::internal(message),
    }
}

impl Sql {
    /// A session without tables.
    pub fn new() -> Result<Self> {
        leadlag_query::session().map(Self).map_err(to_error)
    }

    pub fn register(
        &self,
        name: &str,
        schema: SchemaRef,
        dates: Vec<Option<NaiveDate>>,
        read: Arc<ReadFile>,
    ) -> Result<()> {
        self.register_files(name, schema, Files { dates, read, size: None })
    }

    pub(super) fn register_files(&self, name: &str, schema: SchemaRef, files: Files) -> Result<()> {
        self.0.add_table(name, schema, Arc::new(files)).map_err(to_error)
    }

    /// A table that is named as `name()`, so that SHOW TABLES lists only those with a folder.
    pub(super) fn register_function(
        &self,
        name: &str,
        schema: SchemaRef,
        dates: Vec<Option<NaiveDate>>,
        read: Arc<ReadFile>,
    ) {
        self.0.add_function(name, schema, Arc::new(Files { dates, read, size: None }));
    }

    pub(super) fn register_view(&self, name: &str, query: String) -> Result<()> {
        self.0.add_view(name, query).map_err(to_error)
    }

    fn run(
        &self,
        query: &str,
        limits: Option<&Limits>,
        visit: &mut dyn FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let mut visit = |batch| visit(batch).map_err(|error| Arc::new(error) as Cause);
        self.0.stream(query, limits, &mut visit).map_err(to_error)
    }

    fn collect(&self, query: &str, limits: Option<&Limits>) -> Result<RecordBatch> {
        let mut batches = Vec::new();
        self.run(query, limits, &mut |batch| {
            batches.push(batch);
            Ok(())
        })?;
        concat_batches(batches[0].schema_ref(), &batches).map_err(|cause| {
            Error::usage(format!(
                "the result is too large to return at once ({cause}); write it to a file with `leadlag sql --output`"
            ))
        })
    }

    /// Runs one of leadlag's own queries, and passes its batches to `visit`. The first is empty, and gives the columns.
    pub fn stream(
        &self,
        query: &str,
        mut visit: impl FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        self.run(query, None, &mut visit)
    }

    /// The whole result of one of leadlag's own queries.
    pub fn query(&self, query: &str) -> Result<RecordBatch> {
        self.collect(query, None)
    }

    /// Like `stream`, for a query that a user wrote.
    pub fn stream_within(
        &self,
        limits: &Limits,
        query: &str,
        visit: &mut dyn FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        self.run(query, Some(limits), visit)
    }

    /// Like `query`, for a query that a user wrote.
    pub fn query_within(&self, limits: &Limits, query: &str) -> Result<RecordBatch> {
        self.collect(query, Some(limits))
    }
}
