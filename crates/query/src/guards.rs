//! Adds run-time checks to a plan: of integer overflow, of oversized values and of endless recursion.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, DataFusionError, Result};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ExprSchemable, Filter, LogicalPlan, Projection, ScalarUDF, Volatility,
    cast, create_udf, lit,
};
use datafusion::optimizer::AnalyzerRule;

use crate::checked_call::checked;
use crate::limits::Limits;

/// Unless `max_recursion` is set, recursion ends at whichever of these comes first.
const DEFAULT_MAX_RECURSION: usize = 100_000;
const DEFAULT_RECURSION_TIME: Duration = Duration::from_secs(20);

/// Runs after type coercion, and so before constants are folded.
#[derive(Debug)]
pub struct Guards {
    memory_bytes: usize,
    recursion_step: ScalarUDF,
}

impl Guards {
    pub fn new(limits: &Limits) -> Self {
        let recursion_step = recursion_step(limits.max_recursion());
        Self { memory_bytes: limits.memory_bytes(), recursion_step }
    }

    fn guard(&self, node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
        if let LogicalPlan::RecursiveQuery(mut query) = node {
            let step = self.recursion_step.call(vec![lit(true)]);
            let counted = Filter::try_new(step, query.recursive_term)?;
            query.recursive_term = Arc::new(LogicalPlan::Filter(counted));
            return Ok(Transformed::yes(LogicalPlan::RecursiveQuery(query)));
        }
        let (inputs, output) = (merge_schema(&node.inputs()), node.schema().clone());
        let mut has_integer_sum = false;
        let node = rewrite_expressions(node, &mut |mut expr| {
            if widen_integer_sum(&mut expr, &inputs) {
                has_integer_sum = true;
                return Transformed::yes(expr);
            }
            checked(expr, &inputs, self.memory_bytes)
        })?;
        if !has_integer_sum {
            return Ok(node);
        }
        node.map_data(|node| cast_to_schema(node.recompute_schema()?, &output))
    }
}

impl AnalyzerRule for Guards {
    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        Ok(plan.transform_up_with_subqueries(|node| self.guard(node))?.data)
    }

    fn name(&self) -> &str {
        "guards"
    }
}

/// Rewrites every part of a node's expressions, from the leaves up, and keeps the columns' names.
pub fn rewrite_expressions(
    node: LogicalPlan,
    rewrite: &mut dyn FnMut(Expr) -> Transformed<Expr>,
) -> Result<Transformed<LogicalPlan>> {
    let names = NamePreserver::new(&node);
    let mut rewrite_whole = |expr: Expr| {
        let name = names.save(&expr);
        Ok(expr.transform_up(|part| Ok(rewrite(part)))?.update_data(|expr| name.restore(expr)))
    };
    node.map_expressions(|expr| match expr {
        Expr::GroupingSet(_) => expr.map_children(&mut rewrite_whole),
        _ => rewrite_whole(expr),
    })
}

/// Makes a sum of integers one of decimals, which does not wrap. Returns whether `expr` was such a sum.
fn widen_integer_sum(expr: &mut Expr, schema: &DFSchema) -> bool {
    let arguments = match expr {
        Expr::AggregateFunction(call) if call.func.name() == "sum" => &mut call.params.args,
        Expr::WindowFunction(call) if call.fun.name() == "sum" => &mut call.params.args,
        _ => return false,
    };
    match &mut arguments[..] {
        [term] if term.get_type(schema).is_ok_and(|data_type| data_type.is_integer()) => {
            *term = cast(std::mem::take(term), DataType::Decimal128(20, 0));
            true
        }
        _ => false,
    }
}

/// Casts a node's columns back to the types of `schema`. A value that does not fit is an error.
fn cast_to_schema(node: LogicalPlan, schema: &DFSchema) -> Result<LogicalPlan> {
    let columns = schema.iter().zip(node.schema().fields()).map(|((table, wanted), found)| {
        let column = Expr::Column(Column::from((table, wanted)));
        if wanted.data_type() == found.data_type() {
            return column;
        }
        cast(column, wanted.data_type().clone()).alias_qualified(table.cloned(), wanted.name())
    });
    Projection::try_new(columns.collect(), Arc::new(node)).map(LogicalPlan::Projection)
}

/// A function that returns its argument, and fails once a recursive query has called it too often.
fn recursion_step(max_recursion: Option<usize>) -> ScalarUDF {
    let (steps, started) = (AtomicUsize::new(0), OnceLock::new());
    let max_steps = max_recursion.unwrap_or(DEFAULT_MAX_RECURSION);
    let step = move |arguments: &[ColumnarValue]| {
        let elapsed = started.get_or_init(Instant::now).elapsed();
        let limit = if steps.fetch_add(1, Ordering::Relaxed) >= max_steps {
            format!("{max_steps} steps")
        } else if max_recursion.is_none() && elapsed > DEFAULT_RECURSION_TIME {
            format!("{} s", DEFAULT_RECURSION_TIME.as_secs())
        } else {
            return Ok(arguments[0].clone());
        };
        Err(DataFusionError::Execution(format!(
            "a recursive query has not ended within the limit of {limit}; check the condition that \
            ends it, or start the query with `SET max_recursion = {};`",
            max_steps.saturating_mul(10)
        )))
    };
    let boolean = DataType::Boolean;
    create_udf(
        "recursion_step",
        vec![boolean.clone()],
        boolean,
        Volatility::Volatile,
        Arc::new(step),
    )
}
