//! Plans and runs queries that change nothing.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::ScalarValue;
use datafusion::datasource::ViewTable;
use datafusion::execution::context::{SQLOptions, SessionConfig, SessionContext};
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SessionState, SessionStateBuilder, SessionStateDefaults as Defaults};
use datafusion::logical_expr::{LogicalPlan, SetVariable, Statement as Command, TableScan};
use datafusion::physical_plan::execute_stream;
use datafusion::sql::parser::{DFParser, Statement};
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::dialect::PostgreSqlDialect;
use futures::StreamExt;
use tokio::runtime::Runtime;

use crate::complexity;
use crate::conditions::Conditions;
use crate::date_checks::misread_date;
use crate::date_subqueries::DateSubqueries;
use crate::failure::{Cause, Failure};
use crate::guards::Guards;
use crate::interrupt::{with_checked_conditions, with_checkpoints, with_yielding_joins};
use crate::join_order::smaller_side_first;
use crate::limits::Limits;
use crate::table::{Provider, Table};

/// Up to this size, rows are sorted as one batch. That is quicker than a merge, as tables are nearly in order.
const SORT_IN_PLACE_BYTES: usize = 128 << 20;

type Result<T, E = Failure> = std::result::Result<T, E>;

/// Named tables, and queries over them.
pub trait Session: Send + Sync {
    /// Adds a table with the columns of `schema`.
    fn add_table(&self, name: &str, schema: SchemaRef, table: Arc<dyn Table>) -> Result<()>;

    /// Adds a table that is named as `name()`, which SHOW TABLES does not list.
    fn add_function(&self, name: &str, schema: SchemaRef, table: Arc<dyn Table>);

    /// Adds a view of the tables so far.
    fn add_view(&self, name: &str, query: String) -> Result<()>;

    /// Passes the result's batches to `visit`. The first is empty, and gives the columns.
    ///
    /// A user's query comes with `limits`. One without them is trusted, and is run as it is written.
    fn stream(
        &self,
        query: &str,
        limits: Option<&Limits>,
        visit: &mut dyn FnMut(RecordBatch) -> Result<(), Cause>,
    ) -> Result<()>;
}

struct DataFusionSession {
    runtime: Runtime,
    context: SessionContext,
    tables: Mutex<Vec<(String, Provider)>>,
}

/// A session without tables.
pub fn session() -> Result<Box<dyn Session>> {
    let mut config = SessionConfig::new().with_target_partitions(1).with_information_schema(true);
    config.options_mut().sql_parser.map_string_types_to_utf8view = false;
    config.options_mut().execution.sort_in_place_threshold_bytes = SORT_IN_PLACE_BYTES;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .build()
        .map_err(Failure::internal)?;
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
    Ok(Box::new(DataFusionSession { runtime, context, tables: Mutex::default() }))
}

impl Session for DataFusionSession {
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
        limits: Option<&Limits>,
        visit: &mut dyn FnMut(RecordBatch) -> Result<(), Cause>,
    ) -> Result<()> {
        let run = || {
            let plan = self.runtime.block_on(self.prepare(query, limits))?;
            let Some(limits) = limits else {
                return self.execute(&self.context, plan, None, visit);
            };
            let context = self.limited(limits)?;
            let plan = self.inline_dates(&context, plan, limits)?;
            self.execute(&context, plan, Some(limits), visit)
        };
        let stack = stack_bytes(query);
        stacker::maybe_grow(stack, stack, run)
    }
}

/// A chain of ORs, sums or UNIONs is a tree as deep as it is long, and DataFusion copies and drops it by
/// recursion. Only the pages that it reaches take memory.
fn stack_bytes(query: &str) -> usize {
    query.len().saturating_mul(4 << 10).saturating_add(4 << 20).min(1 << 30)
}

fn parse(text: &str) -> Result<VecDeque<Statement>> {
    let statements = DFParser::parse_sql(text).or_else(|error| {
        // Only PostgreSQL's dialect has `AS MATERIALIZED`.
        match text.to_lowercase().contains("materialized") {
            true => DFParser::parse_sql_with_dialect(text, &PostgreSqlDialect {}),
            false => Err(error),
        }
    });
    statements.map_err(Failure::of_query)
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

impl DataFusionSession {
    fn execute(
        &self,
        context: &SessionContext,
        plan: LogicalPlan,
        limits: Option<&Limits>,
        visit: &mut dyn FnMut(RecordBatch) -> Result<(), Cause>,
    ) -> Result<()> {
        let fail = |error| Failure::within(limits, error);
        self.runtime.block_on(async {
            let frame = context.execute_logical_plan(plan).await.map_err(fail)?;
            let (state, plan) = frame.into_parts();
            let mut plan = state.optimize(&plan).map_err(fail)?;
            if let Some(limits) = limits {
                plan = smaller_side_first(plan, &|scan| self.scan_bytes(&state, scan))
                    .and_then(|plan| with_checked_conditions(plan, limits.checkpoint))
                    .map_err(fail)?;
            }
            let mut plan =
                state.query_planner().create_physical_plan(&plan, &state).await.map_err(fail)?;
            let mut checkpoint: fn() = || ();
            if let Some(limits) = limits {
                (plan, checkpoint) = (with_yielding_joins(plan).map_err(fail)?, limits.checkpoint);
            }
            let mut batches = execute_stream(plan, state.task_ctx()).map_err(fail)?;
            visit(RecordBatch::new_empty(batches.schema())).map_err(Failure::Caller)?;
            while let Some(batch) = with_checkpoints(batches.next(), checkpoint).await {
                visit(batch.map_err(fail)?).map_err(Failure::Caller)?;
            }
            Ok(())
        })
    }

    fn scan_bytes(&self, state: &SessionState, scan: &TableScan) -> u64 {
        let tables = self.tables.lock().unwrap_or_else(PoisonError::into_inner);
        let found = tables.iter().find(|(name, _)| name == scan.table_name.table());
        found.map_or(0, |(_, Provider { schema, table, .. })| {
            table.bytes(&Conditions::new(state, &scan.filters, schema, schema))
        })
    }

    /// This session's tables and settings, with a memory pool and run-time checks.
    fn limited(&self, limits: &Limits) -> Result<SessionContext> {
        let mut state = self.context.state();
        // Sorting in place takes a copy of the rows, for which the pool must have room.
        let in_place =
            &mut state.config_mut().options_mut().execution.sort_in_place_threshold_bytes;
        *in_place = (*in_place).min(limits.memory_bytes() / 8);
        let environment = RuntimeEnvBuilder::from_runtime_env(state.runtime_env())
            .with_memory_pool(Arc::new(FairSpillPool::new(limits.memory_bytes())));
        let state = SessionStateBuilder::new_from_existing(state)
            .with_runtime_env(environment.build_arc().map_err(Failure::of_query)?)
            .with_analyzer_rule(Arc::new(Guards::new(limits)));
        Ok(SessionContext::new_with_state(state.build()))
    }

    fn inline_dates(
        &self,
        context: &SessionContext,
        plan: LogicalPlan,
        limits: &Limits,
    ) -> Result<LogicalPlan> {
        let run = |plan| {
            let mut values = Vec::new();
            let mut collect = |batch: RecordBatch| {
                let rows = 0..batch.num_rows();
                values
                    .extend(rows.map(|row| ScalarValue::try_from_array(batch.column(0), row).ok()));
                Ok(())
            };
            self.execute(context, plan, Some(limits), &mut collect).ok()?;
            values.into_iter().collect()
        };
        let tables = self.tables.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let last_day = tables.iter().filter_map(|(_, provider)| provider.table.last_day()).max();
        DateSubqueries { run: &run, last_day }.inline(plan).map_err(Failure::of_query)
    }

    /// Gives every table's timestamps in the session's zone, if one is set.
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

    async fn plan(&self, mut statement: Statement, limits: Option<&Limits>) -> Result<LogicalPlan> {
        if limits.is_some() {
            complexity::check(&mut statement)?;
        }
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

    async fn set(&self, setting: SetVariable) -> Result<()> {
        let plan = LogicalPlan::Statement(Command::SetVariable(setting));
        self.context.execute_logical_plan(plan).await.map_err(Failure::of_query)?;
        self.apply_zone()
    }

    /// Runs the SET statements that `text` starts with, and plans its last statement.
    async fn prepare(&self, text: &str, limits: Option<&Limits>) -> Result<LogicalPlan> {
        if let Some(folder) = limits.and_then(|limits| limits.spill_folder.as_ref()?.to_str()) {
            let variable = "datafusion.runtime.temp_directory".to_owned();
            self.set(SetVariable { variable, value: folder.to_owned() }).await?;
        }
        let mut statements = parse(text)?;
        let query =
            statements.pop_back().ok_or_else(|| Failure::Query("the query is empty".into()))?;
        for statement in statements {
            let plan = self.plan(as_assignment(statement), limits).await?;
            let LogicalPlan::Statement(Command::SetVariable(setting)) = plan else {
                return Err(Failure::Query(
                    "give one query; only SET statements can come before it".into(),
                ));
            };
            if !limits.map_or(Ok(false), |limits| limits.set(&setting.variable, &setting.value))? {
                self.set(setting).await?;
            }
        }
        self.plan(query, limits).await
    }
}
