//! Lets the caller end a running query.

use std::sync::Arc;
use std::time::Duration;

use arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{ColumnarValue, LogicalPlan, Volatility, create_udf};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::coop::CooperativeExec;

/// The longest wait between two checkpoints, if the plan yields.
const INTERVAL: Duration = Duration::from_millis(50);

/// Makes each join yield to the runtime now and then. DataFusion does that only for scans, and a
/// join can make rows for minutes from a few batches.
pub fn with_yielding_joins(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    let wrapped = plan.transform_up(|node| {
        Ok(match node.name().ends_with("JoinExec") {
            true => Transformed::yes(Arc::new(CooperativeExec::new(node)) as _),
            false => Transformed::no(node),
        })
    });
    Ok(wrapped?.data)
}

/// Makes each join's condition call `checkpoint`. A join that finds no rows does not yield, however
/// many pairs it tries.
pub fn with_checked_conditions(plan: LogicalPlan, checkpoint: fn()) -> Result<LogicalPlan> {
    let identity = Arc::new(move |arguments: &[ColumnarValue]| {
        checkpoint();
        Ok(arguments[0].clone())
    });
    let boolean = DataType::Boolean;
    let checked =
        create_udf("checkpoint", vec![boolean.clone()], boolean, Volatility::Immutable, identity);
    let rewritten = plan.transform_up_with_subqueries(|node| match node {
        LogicalPlan::Join(mut join) if join.filter.is_some() => {
            join.filter = join.filter.map(|condition| checked.call(vec![condition]));
            Ok(Transformed::yes(LogicalPlan::Join(join)))
        }
        other => Ok(Transformed::no(other)),
    });
    Ok(rewritten?.data)
}

/// Awaits `work`, and calls `checkpoint` before it and while it lasts.
pub async fn with_checkpoints<T>(mut work: impl Future<Output = T> + Unpin, checkpoint: fn()) -> T {
    loop {
        checkpoint();
        if let Ok(result) = tokio::time::timeout(INTERVAL, &mut work).await {
            return result;
        }
    }
}
