//! Puts the smaller side of a large join on the left.
//!
//! A join holds its left side in memory and streams its right side. DataFusion would choose the sides
//! from statistics of the rows, which the tables do not have; they know only their files' sizes.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{JoinType, Result};
use datafusion::logical_expr::{LogicalPlan, Projection, TableScan};

/// A side with less than this, in bytes of files, stays where the query has it.
const SMALL_BYTES: u64 = 2 << 20;
/// Guesses of the factors by which a filter of a table and an aggregation shrink their input.
const FILTER_FACTOR: u64 = 4;
const AGGREGATE_FACTOR: u64 = 100;
/// A guess of a row's size in a file.
const ROW_BYTES: u64 = 16;

/// The size of the files that a scan will read.
pub type ScanBytes<'a> = dyn Fn(&TableScan) -> u64 + 'a;

/// Reorders the joins of an optimized plan.
pub fn smaller_side_first(plan: LogicalPlan, scan_bytes: &ScanBytes<'_>) -> Result<LogicalPlan> {
    let reorder = |node: LogicalPlan| -> Result<_> {
        let LogicalPlan::Join(mut join) = node else { return Ok(Transformed::no(node)) };
        // NOT IN and marked subqueries have no mirror image that DataFusion plans.
        let is_fixed =
            join.null_aware || matches!(join.join_type, JoinType::LeftMark | JoinType::RightMark);
        let left = if is_fixed { 0 } else { estimated_bytes(&join.left, scan_bytes) };
        if left < SMALL_BYTES || left < 2 * estimated_bytes(&join.right, scan_bytes) {
            return Ok(Transformed::no(LogicalPlan::Join(join)));
        }
        let columns = join.schema.clone();
        std::mem::swap(&mut join.left, &mut join.right);
        join.on.iter_mut().for_each(|(left, right)| std::mem::swap(left, right));
        join.join_type = join.join_type.swap();
        let swapped = Arc::new(LogicalPlan::Join(join).recompute_schema()?);
        Ok(Transformed::yes(LogicalPlan::Projection(Projection::new_from_schema(swapped, columns))))
    };
    Ok(plan.transform_up_with_subqueries(reorder)?.data)
}

fn estimated_bytes(plan: &LogicalPlan, scan_bytes: &ScanBytes<'_>) -> u64 {
    let of = |plan: &LogicalPlan| estimated_bytes(plan, scan_bytes);
    let inputs = || plan.inputs().into_iter().map(of).sum::<u64>();
    match plan {
        LogicalPlan::TableScan(scan) => scan_bytes(scan),
        // A filter above a join, such as a test for a missing match, tends to keep most rows.
        LogicalPlan::Filter(filter) if matches!(*filter.input, LogicalPlan::TableScan(_)) => {
            inputs() / FILTER_FACTOR
        }
        LogicalPlan::Aggregate(_) => inputs() / AGGREGATE_FACTOR,
        LogicalPlan::Join(join) => match join.join_type {
            JoinType::LeftSemi | JoinType::LeftAnti => of(&join.left),
            JoinType::RightSemi | JoinType::RightAnti => of(&join.right),
            _ => inputs(),
        },
        LogicalPlan::Limit(_) | LogicalPlan::Sort(_) => {
            let max_rows = plan.max_rows().map_or(u64::MAX, |rows| rows as u64);
            inputs().min(max_rows.saturating_mul(ROW_BYTES))
        }
        _ => inputs(),
    }
}
