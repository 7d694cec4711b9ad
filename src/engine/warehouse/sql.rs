//! Read-only SQL over a warehouse, with DataFusion.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use arrow::datatypes::SchemaRef;
use chrono::NaiveDate;
use datafusion::common::DataFusionError;
use datafusion::execution::context::{SQLOptions, SessionConfig, SessionContext};
use futures::StreamExt;
use tokio::runtime::Runtime;

use super::rows;
use super::scan::Files;
pub use super::scan::ReadFile;
use super::state::Warehouse;
use super::tables::{self, Layout};
use crate::engine::text::{listed, suggestion};
use crate::error::{Error, Result};

pub struct Sql {
    runtime: Runtime,
    context: SessionContext,
}

/// Text as a SQL literal.
pub fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

fn explain(error: &DataFusionError) -> Error {
    if let DataFusionError::External(cause) = error.find_root()
        && let Some(ours) = cause.downcast_ref::<Error>()
    {
        return ours.clone();
    }
    Error::usage(error.find_root().strip_backtrace())
}

impl Sql {
    /// A session without tables.
    pub fn new() -> Result<Self> {
        let mut config =
            SessionConfig::new().with_target_partitions(1).with_information_schema(true);
        config.options_mut().sql_parser.map_string_types_to_utf8view = false;
        let runtime =
            tokio::runtime::Builder::new_current_thread().build().map_err(Error::internal)?;
        Ok(Self { runtime, context: SessionContext::new_with_config(config) })
    }

    /// A session with every table, of which the daily ones show `dates`.
    pub fn over(
        warehouse: &Warehouse,
        dates: impl Iterator<Item = NaiveDate> + Clone,
    ) -> Result<Self> {
        let sql = Self::new()?;
        for table in tables::public() {
            let store = warehouse.store.clone();
            let read = move |date: Option<NaiveDate>, schema: &SchemaRef| {
                let key = date.map_or_else(|| table.summary_key(), |date| table.day_key(date));
                let bytes = store.read(&key)?;
                bytes.map_or_else(
                    || Ok(RecordBatch::new_empty(schema.clone())),
                    |bytes| rows::decode(&store.name(&key), bytes, Some(schema)),
                )
            };
            let dates = if table.layout == Layout::Daily {
                dates.clone().map(Some).collect()
            } else {
                vec![None]
            };
            sql.register(table.name, table.schema(), dates, Arc::new(read))?;
        }
        Ok(sql)
    }

    pub fn register(
        &self,
        name: &str,
        schema: SchemaRef,
        dates: Vec<Option<NaiveDate>>,
        read: Arc<ReadFile>,
    ) -> Result<()> {
        let files = Files { schema, dates, read, filters: Vec::new() };
        self.context.register_table(name, Arc::new(files)).map(drop).map_err(Error::internal)
    }

    /// An error for the first table that a query names and the session lacks.
    fn unknown_table(&self, query: &str) -> Option<Error> {
        let state = self.context.state();
        let statement =
            state.sql_to_statement(query, &state.config_options().sql_parser.dialect).ok()?;
        let named = state.resolve_table_references(&statement).ok()?;
        let unknown = named.iter().find(|name| {
            name.schema().is_none()
                && !state.table_functions().contains_key(name.table())
                && matches!(self.context.table_exist((*name).clone()), Ok(false))
        })?;
        let table = unknown.table();
        let names = || tables::public().map(|table| table.name);
        Some(Error::usage(format!(
            "no table `{table}`; the tables are {}{}",
            listed(names(), 30),
            suggestion(table, names())
        )))
    }

    /// Shows the result's batches; the first is empty, and gives the columns.
    pub fn stream(
        &self,
        query: &str,
        mut visit: impl FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        self.runtime.block_on(async {
            let plan = self.context.state().create_logical_plan(query).await;
            let plan =
                plan.map_err(|error| self.unknown_table(query).unwrap_or_else(|| explain(&error)))?;
            let read_only = SQLOptions::new().with_allow_ddl(false).with_allow_dml(false);
            read_only.verify_plan(&plan).map_err(|error| explain(&error))?;
            let frame =
                self.context.execute_logical_plan(plan).await.map_err(|error| explain(&error))?;
            let mut batches = frame.execute_stream().await.map_err(|error| explain(&error))?;
            visit(RecordBatch::new_empty(batches.schema()))?;
            while let Some(batch) = batches.next().await {
                visit(batch.map_err(|error| explain(&error))?)?;
            }
            Ok(())
        })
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

/// Runs `work` on the whole days that `wanted` holds for, and again if a run rewrote one meanwhile.
pub fn consistently<T>(
    warehouse: &Warehouse,
    wanted: impl Fn(NaiveDate) -> bool,
    mut work: impl FnMut(&Sql) -> Result<T>,
) -> Result<T> {
    const ATTEMPTS: usize = 20;
    let mut before = warehouse.snapshot()?;
    for _ in 0..ATTEMPTS {
        before.days.retain(|date, _| wanted(*date));
        let result = work(&Sql::over(warehouse, before.days.keys().copied())?);
        let after = warehouse.snapshot()?;
        if before.holds_in(&after) {
            if !before.pending.is_empty() {
                tracing::warn!(
                    "{} left out, being written or interrupted; the next run finishes the write",
                    listed(&before.pending, 5)
                );
            }
            return result;
        }
        before = after;
    }
    Err(Error::storage(
        warehouse.name(),
        "a run keeps rewriting days under the query; try again when it has finished",
    ))
}
