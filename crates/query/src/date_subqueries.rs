//! Replaces subqueries that give dates with their results, so that a table can skip the other days' files.

use arrow::datatypes::DataType;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{
    Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Subquery, lit,
};

use crate::guards::rewrite_expressions;

/// A subquery with more dates than this stays a join.
const MAX_DATES: usize = 5000;
/// `max(date)` is first sought among the days that are at most this far before the last.
const LOOKBACK_DAYS: [i32; 2] = [0, 7];

pub struct DateSubqueries<'a> {
    /// Runs a plan, and returns its first column. A plan that fails here is left in the query, which
    /// either gives it the context that it lacks or reports the error.
    pub run: &'a dyn Fn(LogicalPlan) -> Option<Vec<ScalarValue>>,
    /// The last day of any table, in days since 1970.
    pub last_day: Option<i32>,
}

impl DateSubqueries<'_> {
    pub fn inline(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let inline_in = |node: LogicalPlan| match self.max_date(&node) {
            Some(constant) => Ok(Transformed::yes(constant)),
            None => rewrite_expressions(node, &mut |expr| {
                self.value_of(&expr).map_or_else(|| Transformed::no(expr), Transformed::yes)
            }),
        };
        Ok(plan.transform_up_with_subqueries(inline_in)?.data)
    }

    /// The rows of an uncorrelated subquery of dates, if there are at most `max_rows`.
    fn dates(&self, query: &Subquery, is_distinct: bool, max_rows: usize) -> Option<Vec<Expr>> {
        let plan = &query.subquery;
        let gives_dates =
            matches!(&plan.schema().fields()[..], [only] if *only.data_type() == DataType::Date32);
        if !gives_dates || !query.outer_ref_columns.is_empty() {
            return None;
        }
        let rows = LogicalPlanBuilder::from(plan.clone());
        let rows = if is_distinct { rows.distinct().ok()? } else { rows };
        let dates = (self.run)(rows.limit(0, Some(max_rows + 1)).ok()?.build().ok()?)?;
        (dates.len() <= max_rows).then(|| dates.into_iter().map(lit).collect())
    }

    fn value_of(&self, expr: &Expr) -> Option<Expr> {
        match expr {
            Expr::ScalarSubquery(query) => {
                Some(self.dates(query, false, 1)?.pop().unwrap_or(lit(ScalarValue::Date32(None))))
            }
            Expr::InSubquery(test) => Some(match self.dates(&test.subquery, true, MAX_DATES)? {
                dates if dates.is_empty() => lit(test.negated),
                dates => (*test.expr).clone().in_list(dates, test.negated),
            }),
            _ => None,
        }
    }

    /// A node that is only `max(date)` as a constant, if the last days' rows have a date.
    fn max_date(&self, node: &LogicalPlan) -> Option<LogicalPlan> {
        let LogicalPlan::Aggregate(aggregate) = node else { return None };
        let [Expr::AggregateFunction(call)] = &aggregate.aggr_expr[..] else { return None };
        let [date @ Expr::Column(_)] = &call.params.args[..] else { return None };
        if call.func.name() != "max"
            || !aggregate.group_expr.is_empty()
            || date.get_type(aggregate.input.schema()).ok()? != DataType::Date32
            || !node.all_out_ref_exprs().is_empty()
        {
            return None;
        }
        let max_since = |days: i32| {
            let is_recent =
                date.clone().gt_eq(lit(ScalarValue::Date32(Some(self.last_day? - days))));
            let recent =
                LogicalPlanBuilder::from(aggregate.input.clone()).filter(is_recent).ok()?;
            let max = recent.aggregate(Vec::<Expr>::new(), aggregate.aggr_expr.clone()).ok()?;
            (self.run)(max.build().ok()?)?.pop().filter(|max| !max.is_null())
        };
        let max = lit(LOOKBACK_DAYS.into_iter().find_map(max_since)?);
        let column = max.alias(aggregate.schema.field(0).name());
        LogicalPlanBuilder::empty(true).project([column]).ok()?.build().ok()
    }
}
