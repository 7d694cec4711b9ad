//! A query's filters, pushed down so that a table can skip files and rows.

use std::sync::Arc;

use arrow::array::{AsArray, BooleanArray, Date32Array, RecordBatch};
use arrow::compute::and;
use arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Expr;
use datafusion::physical_expr::PhysicalExpr;

/// A table evaluates filters by recursion on its own threads, whose stacks a larger one could overflow.
const MAX_OPERATORS: usize = 300;

type Filters = Vec<Arc<dyn PhysicalExpr>>;

/// The filters of one scan. A table may ignore them, since the query applies them all again.
#[derive(Clone, Debug, Default)]
pub struct Conditions {
    on_rows: Filters,
    /// The schema of the column `date` alone, and the filters that need no other.
    on_dates: Option<(SchemaRef, Filters)>,
}

/// The filters that need no other columns than `schema`'s.
fn compiled(state: &dyn Session, filters: &[Expr], schema: &SchemaRef) -> Filters {
    let compile = |filter: &Expr| {
        state.create_physical_expr(filter.clone(), &DFSchema::try_from(schema.clone()).ok()?).ok()
    };
    let is_usable =
        |filter: &&Expr| !filter.is_volatile() && operator_count(filter) <= MAX_OPERATORS;
    filters.iter().filter(is_usable).filter_map(compile).collect()
}

fn operator_count(filter: &Expr) -> usize {
    let mut count = 0;
    // The closure cannot fail.
    let _ = filter.apply(|part| {
        count += usize::from(matches!(part, Expr::BinaryExpr(_)));
        Ok(TreeNodeRecursion::Continue)
    });
    count
}

/// The rows that meet every filter which can be evaluated.
fn passing(batch: &RecordBatch, filters: &Filters) -> Option<BooleanArray> {
    let mask = |filter: &Arc<dyn PhysicalExpr>| {
        filter.evaluate(batch).ok()?.into_array(batch.num_rows()).ok()?.as_boolean_opt().cloned()
    };
    filters.iter().filter_map(mask).reduce(|all, mask| and(&all, &mask).unwrap_or(all))
}

impl Conditions {
    /// The conditions for a scan of the `asked` columns, in a table that has `all`.
    pub(crate) fn new(
        state: &dyn Session,
        filters: &[Expr],
        all: &SchemaRef,
        asked: &SchemaRef,
    ) -> Self {
        let dates = all.index_of("date").and_then(|date| all.project(&[date])).map(Arc::new);
        Self {
            on_rows: compiled(state, filters, asked),
            on_dates: dates.ok().map(|schema| (schema.clone(), compiled(state, filters, &schema))),
        }
    }

    /// The rows that may pass; `None` for all.
    pub fn rows(&self, batch: &RecordBatch) -> Option<BooleanArray> {
        passing(batch, &self.on_rows).filter(|mask| mask.len() == batch.num_rows())
    }

    /// The dates whose rows may pass; `None` for all.
    pub fn dates(&self, dates: Date32Array) -> Option<BooleanArray> {
        let (schema, filters) = self.on_dates.as_ref()?;
        passing(&RecordBatch::try_new(schema.clone(), vec![Arc::new(dates)]).ok()?, filters)
    }
}
