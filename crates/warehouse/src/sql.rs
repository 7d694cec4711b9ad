//! Read-only SQL over the warehouse's files.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use arrow::datatypes::SchemaRef;
use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::text::{listed, suggestion};
use leadlag_query::{Cause, Failure, Session};

use super::scan::Files;
pub use super::scan::ReadFile;
use super::tables::{self, USABLE_COVARIANCES};

pub struct Sql(Box<dyn Session>);

/// Text as a SQL literal.
pub fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

fn explain(failure: Failure) -> Error {
    match failure {
        Failure::Caller(cause) => {
            cause.downcast_ref().cloned().unwrap_or_else(|| Error::internal(cause))
        }
        Failure::UnknownTable(table) => {
            let names = || tables::public().map(|table| table.name).chain([USABLE_COVARIANCES]);
            Error::usage(format!(
                "no table `{table}`; the tables are {}{}",
                listed(names(), 40),
                suggestion(&table, names())
            ))
        }
        Failure::Query(message) => Error::usage(message),
        Failure::Internal(message) => Error::internal(message),
    }
}

impl Sql {
    /// A session without tables.
    pub fn new() -> Result<Self> {
        leadlag_query::session().map(Self).map_err(explain)
    }

    pub fn register(
        &self,
        name: &str,
        schema: SchemaRef,
        dates: Vec<Option<NaiveDate>>,
        read: Arc<ReadFile>,
    ) -> Result<()> {
        self.0.add_table(name, schema, Arc::new(Files { dates, read })).map_err(explain)
    }

    /// A table that is named as `name()`, so that SHOW TABLES lists only those with a folder.
    pub(super) fn register_function(
        &self,
        name: &str,
        schema: SchemaRef,
        dates: Vec<Option<NaiveDate>>,
        read: Arc<ReadFile>,
    ) {
        self.0.add_function(name, schema, Arc::new(Files { dates, read }));
    }

    pub(super) fn register_view(&self, name: &str, query: String) -> Result<()> {
        self.0.add_view(name, query).map_err(explain)
    }

    /// Shows the result's batches; the first is empty, and gives the columns.
    pub fn stream(
        &self,
        query: &str,
        mut visit: impl FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let mut visit = |batch| visit(batch).map_err(|error| Arc::new(error) as Cause);
        self.0.stream(query, &mut visit).map_err(explain)
    }

    pub fn query(&self, query: &str) -> Result<RecordBatch> {
        let mut batches = Vec::new();
        self.stream(query, |batch| {
            batches.push(batch);
            Ok(())
        })?;
        concat_batches(batches[0].schema_ref(), &batches).map_err(Error::internal)
    }
}
