//! Plans and runs queries that change nothing.

use std::sync::{Arc, Mutex, PoisonError};

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::datasource::ViewTable;
use datafusion::execution::context::{SQLOptions, SessionConfig, SessionContext};
use datafusion::execution::{SessionStateBuilder, SessionStateDefaults as Defaults};
use datafusion::logical_expr::{LogicalPlan, Statement as Command};
use datafusion::sql::parser::{DFParser, Statement};
use datafusion::sql::sqlparser::ast;
use futures::StreamExt;
use tokio::runtime::Runtime;

use crate::date_checks::misread_date;
use crate::failure::{Cause, Failure};
use crate::table::{Provider, Table};

/// In bytes. Tables are nearly in order already, which one sort gains by, and a merge of many does not.
const SORTED_AT_ONCE: usize = 128 << 20;

type Result<T, E = Failure> = std::result::Result<T, E>;

/// Named tables, and queries over them.
pub trait Session: Send + Sync {
    /// Adds a table with the columns of `schema`.
    fn add_table(&self, name: &str, schema: SchemaRef, table: Arc<dyn Table>) -> Result<()>;

    /// Adds a table that is named as `name()`, which SHOW TABLES does not list.
    fn add_function(&self, name: &str, schema: SchemaRef, table: Arc<dyn Table>);

    /// Adds a view of the tables so far.
    fn add_view(&self, name: &str, query: String) -> Result<()>;

    /// Shows the result's batches; the first is empty, and gives the columns.
    fn stream(
        &self,
        query: &str,
        visit: &mut dyn FnMut(RecordBatch) -> Result<(), Cause>,
    ) -> Result<()>;
}

struct Fusion {
    runtime: Runtime,
    context: SessionContext,
    tables: Mutex<Vec<(String, Provider)>>,
}

/// A session without tables.
pub fn session() -> Result<Box<dyn Session>> {
    let mut config = SessionConfig::new().with_target_partitions(1).with_information_schema(true);
    config.options_mut().sql_parser.map_string_types_to_utf8view = false;
    config.options_mut().execution.sort_in_place_threshold_bytes = SORTED_AT_ONCE;
    let runtime =
        tokio::runtime::Builder::new_current_thread().build().map_err(Failure::internal)?;
    // DataFusion's other defaults read and write files, which no query may do.
    let state = SessionStateBuilder::new()
        .with_config(config)
        .with_expr_planners(Defaults::default_expr_planners())
        .with_scalar_functions(Defaults::default_scalar_functions())
        .with_higher_order_functions(Defaults::default_higher_order_functions())
        .with_aggregate_functions(Defaults::default_aggregate_functions())
        .with_window_functions(Defaults::default_window_functions())
        .with_table_function_list(Defaults::default_table_functions());
    let context = SessionContext::new_with_state(state.build());
    Ok(Box::new(Fusion { runtime, context, tables: Mutex::default() }))
}

impl Session for Fusion {
    fn add_table(&self, name: &str, schema: SchemaRef, table: Arc<dyn Table>) -> Result<()> {
        let table = Provider::new(schema, table);
        self.tables
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push((name.to_owned(), table.clone()));
        self.context.register_table(name, Arc::new(table)).map(drop).map_err(Failure::internal)
    }

    fn add_function(&self, name: &str, schema: SchemaRef, table: Arc<dyn Table>) {
        self.context.register_udtf(name, Arc::new(Provider::new(schema, table)));
    }

    fn add_view(&self, name: &str, query: String) -> Result<()> {
        let plan = self.runtime.block_on(self.context.state().create_logical_plan(&query));
        let view = ViewTable::new(plan.map_err(Failure::internal)?, Some(query));
        self.context.register_table(name, Arc::new(view)).map(drop).map_err(Failure::internal)
    }

    fn stream(
        &self,
        query: &str,
        visit: &mut dyn FnMut(RecordBatch) -> Result<(), Cause>,
    ) -> Result<()> {
        let run = async {
            let plan = self.prepare(query).await?;
            let frame = self.context.execute_logical_plan(plan).await.map_err(Failure::of_query)?;
            let mut batches = frame.execute_stream().await.map_err(Failure::of_query)?;
            visit(RecordBatch::new_empty(batches.schema())).map_err(Failure::Caller)?;
            while let Some(batch) = batches.next().await {
                visit(batch.map_err(Failure::of_query)?).map_err(Failure::Caller)?;
            }
            Ok(())
        };
        let stack = stack_bytes(query);
        stacker::maybe_grow(stack, stack, || self.runtime.block_on(run))
    }
}

/// A chain of ORs, sums or UNIONs is a tree as deep as it is long, and DataFusion copies and drops it by
/// recursion. Only the pages that it reaches take memory.
fn stack_bytes(query: &str) -> usize {
    query.len().saturating_mul(4 << 10).saturating_add(4 << 20).min(1 << 30)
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

impl Fusion {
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
        for (name, table) in &*self.tables.lock().unwrap_or_else(PoisonError::into_inner) {
            let fields: Vec<_> = table.schema.fields().iter().map(in_zone).collect();
            let mut table = table.clone();
            table.schema = Arc::new(Schema::new(fields));
            self.context.deregister_table(name).map_err(Failure::internal)?;
            self.context.register_table(name, Arc::new(table)).map_err(Failure::internal)?;
        }
        Ok(())
    }

    /// An error for the first table that a statement names and the session lacks.
    fn unknown_table(&self, statement: &Statement) -> Option<Failure> {
        let state = self.context.state();
        let named = state.resolve_table_references(statement).ok()?;
        let unknown = named.iter().find(|name| {
            name.schema().is_none()
                && !state.table_functions().contains_key(name.table())
                && matches!(self.context.table_exist((*name).clone()), Ok(false))
        })?;
        Some(Failure::UnknownTable(unknown.table().to_owned()))
    }

    async fn plan(&self, statement: Statement) -> Result<LogicalPlan> {
        if matches!(statement, Statement::CopyTo(_)) {
            return Err(Failure::Query(
                "COPY is not supported; `leadlag sql --output` writes a query's rows to a file"
                    .into(),
            ));
        }
        let plan = self.context.state().statement_to_plan(statement.clone()).await;
        let plan = plan.map_err(|error| {
            self.unknown_table(&statement).unwrap_or_else(|| Failure::of_query(error))
        })?;
        let read_only = SQLOptions::new().with_allow_ddl(false).with_allow_dml(false);
        read_only.verify_plan(&plan).map_err(Failure::of_query)?;
        match misread_date(&plan).map_err(Failure::of_query)? {
            None => Ok(plan),
            Some(expression) => Err(Failure::Query(format!(
                "`{expression}` takes a number for a date or a time; put it in quotes, as in '2014-01-06'"
            ))),
        }
    }

    /// Runs the SET statements that `text` starts with, and plans its last statement.
    async fn prepare(&self, text: &str) -> Result<LogicalPlan> {
        let mut statements = DFParser::parse_sql(text).map_err(Failure::of_query)?;
        let query =
            statements.pop_back().ok_or_else(|| Failure::Query("the query is empty".into()))?;
        for statement in statements {
            let plan = self.plan(as_assignment(statement)).await?;
            if !matches!(plan, LogicalPlan::Statement(Command::SetVariable(_))) {
                return Err(Failure::Query(
                    "give one query; only SET statements can come before it".into(),
                ));
            }
            self.context.execute_logical_plan(plan).await.map_err(Failure::of_query)?;
            self.apply_zone()?;
        }
        self.plan(query).await
    }
}
