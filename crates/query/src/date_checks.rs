//! Refuses a query that takes a number for a date.
//!
//! DataFusion reads `date >= 20140106` as a count of days since 1970, and `date = 2014-01-06`
//! as a subtraction. Either would give the wrong rows, and no error.

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, DataFusionError, ScalarValue};
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, LogicalPlan, Operator};

/// Functions that bring their arguments to one type.
const UNIFYING: [&str; 6] = ["coalesce", "nvl", "nullif", "greatest", "least", "make_array"];

fn is_date_or_time(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Date32 | DataType::Date64 | DataType::Timestamp(..))
}

fn is_date(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Date32 | DataType::Date64)
}

/// Whether an expression is a number such as 20140106.
fn is_compact_date(expr: &Expr) -> bool {
    matches!(expr, Expr::Literal(ScalarValue::Int64(Some(19_000_101..=22_000_101)), _))
}

/// Whether the operands include both a date or time and a number.
fn mixes<'a>(operands: impl IntoIterator<Item = &'a Expr>, schema: &DFSchema) -> bool {
    let types: Vec<_> =
        operands.into_iter().filter_map(|expr| expr.get_type(schema).ok()).collect();
    types.iter().any(is_date_or_time) && types.iter().any(DataType::is_numeric)
}

fn misreads(expr: &Expr, schema: &DFSchema) -> bool {
    use Operator::{Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq};
    let first_column = |plan: &LogicalPlan| {
        Expr::Literal(
            plan.schema()
                .fields()
                .first()
                .and_then(|field| ScalarValue::try_from(field.data_type()).ok())
                .unwrap_or(ScalarValue::Null),
            None,
        )
    };
    match expr {
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom,
            right,
        }) => mixes([&**left, &**right], schema),
        Expr::Between(between) => mixes([&*between.expr, &*between.low, &*between.high], schema),
        Expr::InList(list) => mixes(list.list.iter().chain([&*list.expr]), schema),
        Expr::InSubquery(within) => {
            mixes([&*within.expr, &first_column(&within.subquery.subquery)], schema)
        }
        Expr::SetComparison(set) => {
            mixes([&*set.expr, &first_column(&set.subquery.subquery)], schema)
        }
        Expr::Case(case) => {
            let whens = case.when_then_expr.iter().map(|branch| &*branch.0);
            let thens = case.when_then_expr.iter().map(|branch| &*branch.1);
            mixes(whens.chain(case.expr.as_deref()), schema)
                || mixes(thens.chain(case.else_expr.as_deref()), schema)
        }
        Expr::Cast(cast) => is_date(cast.field.data_type()) && is_compact_date(&cast.expr),
        Expr::TryCast(cast) => is_date(cast.field.data_type()) && is_compact_date(&cast.expr),
        Expr::ScalarFunction(call) if call.name() == "to_date" => {
            call.args.iter().any(is_compact_date)
        }
        Expr::ScalarFunction(call) => UNIFYING.contains(&call.name()) && mixes(&call.args, schema),
        _ => false,
    }
}

/// The first expression that would take a number for a date or a time.
pub fn misread_date(plan: &LogicalPlan) -> Result<Option<String>, DataFusionError> {
    let mut found = None;
    plan.apply_with_subqueries(|node| {
        let mut schema = DFSchema::empty();
        node.inputs().into_iter().chain([node]).for_each(|plan| schema.merge(plan.schema()));
        if let LogicalPlan::Join(join) = node {
            let key = join.on.iter().find(|(left, right)| mixes([left, right], &schema));
            found = found.take().or(key.map(|(left, right)| format!("{left} = {right}")));
        }
        node.apply_expressions(|expr| {
            expr.apply(|expr| {
                if found.is_none() && misreads(expr, &schema) {
                    found = Some(expr.human_display().to_string());
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    Ok(found)
}
