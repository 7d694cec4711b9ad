//! Read-only SQL, with DataFusion.

use std::sync::{Arc, Mutex, PoisonError};

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use chrono::NaiveDate;
use datafusion::catalog::{TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::DataFusionError;
use datafusion::datasource::ViewTable;
use datafusion::execution::context::{SQLOptions, SessionConfig, SessionContext};
use datafusion::logical_expr::{LogicalPlan, Statement as Command};
use datafusion::sql::parser::{DFParser, Statement};
use datafusion::sql::sqlparser::ast;
use futures::StreamExt;
use tokio::runtime::Runtime;

use super::date_checks::misread_date;
use super::scan::Files;
pub use super::scan::ReadFile;
use super::tables::{self, USABLE_COVARIANCES};
use crate::engine::text::{listed, suggestion};

use crate::error::{Error, Result};

/// In bytes. Tables are nearly in order already, which one sort gains by, and a merge of many does not.
const SORTED_AT_ONCE: usize = 128 << 20;

pub struct Sql {
    runtime: Runtime,
    context: SessionContext,
    tables: Mutex<Vec<(String, Files)>>,
}

/// A table that is named as `name()`, so that SHOW TABLES lists only those with a folder.
#[derive(Debug)]
struct Function(Files);

impl TableFunctionImpl for Function {
    fn call_with_args(
        &self,
        _: TableFunctionArgs<'_, '_>,
    ) -> Result<Arc<dyn TableProvider>, DataFusionError> {
        Ok(Arc::new(self.0.clone()))
    }
}

/// Text as a SQL literal.
pub fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

fn explain(error: DataFusionError) -> Error {
    if let DataFusionError::External(cause) = error.find_root()
        && let Some(ours) = cause.downcast_ref::<Error>()
    {
        return ours.clone();
    }
    Error::usage(error.find_root().strip_backtrace())
}

/// `SET TIME ZONE x` as `SET timezone = x`, which is the spelling that DataFusion plans.
fn as_assignment(mut statement: Statement) -> Statement {
    if let Statement::Statement(inner) = &mut statement
        && let ast::Statement::Set(set) = &mut **inner
        && let ast::Set::SetTimeZone { value, .. } = set
    {
        *set = ast::Set::SingleAssignment {
            scope: None,
            hivevar: false,
            variable: ast::Ident::new("timezone").into(),
            values: vec![value.clone()],
        };
    }
    statement
}

impl Sql {
    /// A session without tables.
    pub fn new() -> Result<Self> {
        let mut config =
            SessionConfig::new().with_target_partitions(1).with_information_schema(true);
        config.options_mut().sql_parser.map_string_types_to_utf8view = false;
        config.options_mut().execution.sort_in_place_threshold_bytes = SORTED_AT_ONCE;
        let runtime =
            tokio::runtime::Builder::new_current_thread().build().map_err(Error::internal)?;
        Ok(Self {
            runtime,
            context: SessionContext::new_with_config(config),
            tables: Mutex::default(),
        })
    }

    pub fn register(
        &self,
        name: &str,
        schema: SchemaRef,
        dates: Vec<Option<NaiveDate>>,
        read: Arc<ReadFile>,
    ) -> Result<()> {
        let files = Files { schema, dates, read, filters: Vec::new() };
        self.tables
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push((name.to_owned(), files.clone()));
        self.context.register_table(name, Arc::new(files)).map(drop).map_err(Error::internal)
    }

    pub(super) fn register_function(
        &self,
        name: &str,
        schema: SchemaRef,
        dates: Vec<Option<NaiveDate>>,
        read: Arc<ReadFile>,
    ) {
        let files = Files { schema, dates, read, filters: Vec::new() };
        self.context.register_udtf(name, Arc::new(Function(files)));
    }

    pub(super) fn register_view(&self, name: &str, query: String) -> Result<()> {
        let plan = self.runtime.block_on(self.context.state().create_logical_plan(&query));
        let view = ViewTable::new(plan.map_err(Error::internal)?, Some(query));
        self.context.register_table(name, Arc::new(view)).map(drop).map_err(Error::internal)
    }

    /// Shows every table's timestamps in the session's zone, if one is set.
    fn apply_zone(&self) -> Result<()> {
        let Some(zone) = self.context.state().config_options().execution.time_zone.clone() else {
            return Ok(());
        };
        let zone = zone.to_string();
        let in_zone = |field: &Arc<Field>| match field.data_type() {
            DataType::Timestamp(unit, _) => Field::new(
                field.name(),
                DataType::Timestamp(*unit, Some(zone.as_str().into())),
                true,
            ),
            _ => Field::clone(field),
        };
        for (name, files) in &*self.tables.lock().unwrap_or_else(PoisonError::into_inner) {
            let fields: Vec<_> = files.schema.fields().iter().map(in_zone).collect();
            let files = Files { schema: Arc::new(Schema::new(fields)), ..files.clone() };
            self.context.deregister_table(name).map_err(Error::internal)?;
            self.context.register_table(name, Arc::new(files)).map_err(Error::internal)?;
        }
        Ok(())
    }

    /// An error for the first table that a statement names and the session lacks.
    fn unknown_table(&self, statement: &Statement) -> Option<Error> {
        let state = self.context.state();
        let named = state.resolve_table_references(statement).ok()?;
        let unknown = named.iter().find(|name| {
            name.schema().is_none()
                && !state.table_functions().contains_key(name.table())
                && matches!(self.context.table_exist((*name).clone()), Ok(false))
        })?;
        let table = unknown.table();
        let names = || tables::public().map(|table| table.name).chain([USABLE_COVARIANCES]);
        Some(Error::usage(format!(
            "no table `{table}`; the tables are {}{}",
            listed(names(), 40),
            suggestion(table, names())
        )))
    }

    async fn plan(&self, statement: Statement) -> Result<LogicalPlan> {
        let plan = self.context.state().statement_to_plan(statement.clone()).await;
        let plan =
            plan.map_err(|error| self.unknown_table(&statement).unwrap_or_else(|| explain(error)))?;
        let read_only = SQLOptions::new().with_allow_ddl(false).with_allow_dml(false);
        read_only.verify_plan(&plan).map_err(explain)?;
        match misread_date(&plan).map_err(explain)? {
            None => Ok(plan),
            Some(expression) => Err(Error::usage(format!(
                "`{expression}` takes a number for a date or a time; put it in quotes, as in '2014-01-06'"
            ))),
        }
    }

    /// Runs the SET statements that `text` starts with, and plans its last statement.
    async fn prepare(&self, text: &str) -> Result<LogicalPlan> {
        let mut statements = DFParser::parse_sql(text).map_err(explain)?;
        let query = statements.pop_back().ok_or_else(|| Error::usage("the query is empty"))?;
        for statement in statements {
            let plan = self.plan(as_assignment(statement)).await?;
            if !matches!(plan, LogicalPlan::Statement(Command::SetVariable(_))) {
                return Err(Error::usage("give one query; only SET statements can come before it"));
            }
            self.context.execute_logical_plan(plan).await.map_err(explain)?;
            self.apply_zone()?;
        }
        self.plan(query).await
    }

    /// Shows the result's batches; the first is empty, and gives the columns.
    pub fn stream(
        &self,
        query: &str,
        mut visit: impl FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        self.runtime.block_on(async {
            let plan = self.prepare(query).await?;
            let frame = self.context.execute_logical_plan(plan).await.map_err(explain)?;
            let mut batches = frame.execute_stream().await.map_err(explain)?;
            visit(RecordBatch::new_empty(batches.schema()))?;
            while let Some(batch) = batches.next().await {
                visit(batch.map_err(explain)?)?;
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
