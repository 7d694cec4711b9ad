//! Refuses a statement that is too large to plan, before the planner sees it.
//!
//! The planner copies a common table expression (CTE) to every place that names it, and its work
//! on an expression grows faster than the expression's depth.

use std::collections::HashMap;
use std::ops::ControlFlow;

use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, CteAsMaterialized, Expr, Function, FunctionArg, FunctionArgExpr,
    FunctionArgumentList, FunctionArguments, Ident, ObjectName, Query, Select, Value, VisitMut,
    VisitorMut,
};

use crate::failure::Failure;

const MAX_RELATIONS: usize = 1000;
const MAX_TERMS: usize = 100_000;
const MAX_DEPTH: usize = 1000;
/// A longer chain of ANDs or ORs is split into groups, and so is never too deep.
const MAX_CHAIN: usize = 128;
const GROUP_TERMS: usize = 100;

/// The size of a query once its CTEs are written out.
#[derive(Clone, Copy, Default)]
struct Size {
    /// SELECTs and the tables that they name.
    relations: usize,
    terms: usize,
}

#[derive(Default)]
struct Measure {
    /// The queries that are being visited, the innermost last.
    open: Vec<Size>,
    /// The name of each CTE that is copied, by the address of its body; `None` if it is materialized.
    bodies: HashMap<*const Query, Option<String>>,
    ctes: HashMap<String, Size>,
    depth: usize,
}

/// Checks a statement's size, and regroups its long chains of ANDs and ORs.
pub fn check(statement: &mut Statement) -> Result<(), Failure> {
    match statement {
        Statement::Explain(explain) => check(&mut explain.statement),
        Statement::Statement(statement) => {
            let refusal = statement.visit(&mut Measure::default()).break_value();
            refusal.map_or(Ok(()), |refusal| Err(Failure::Query(refusal)))
        }
        _ => Ok(()),
    }
}

impl Measure {
    fn add(&mut self, more: Size) -> ControlFlow<String> {
        let Some(size) = self.open.last_mut() else { return ControlFlow::Continue(()) };
        size.relations += more.relations;
        size.terms += more.terms;
        let excess = match size {
            Size { relations, .. } if *relations > MAX_RELATIONS => {
                format!("{MAX_RELATIONS} SELECTs and tables")
            }
            Size { terms, .. } if *terms > MAX_TERMS => format!("{MAX_TERMS} terms"),
            _ => return ControlFlow::Continue(()),
        };
        ControlFlow::Break(format!(
            "the query is over the limit of {excess}, counting a WITH query each time that it is \
            used; write `WITH name AS MATERIALIZED (…)` to count it once, or split the query"
        ))
    }
}

impl VisitorMut for Measure {
    type Break = String;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<String> {
        for cte in query.with.iter().flat_map(|with| &with.cte_tables) {
            let is_copied = cte.materialized != Some(CteAsMaterialized::Materialized);
            self.bodies.insert(&*cte.query, is_copied.then(|| cte.alias.name.value.to_lowercase()));
        }
        self.open.push(Size::default());
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<String> {
        let size = self.open.pop().unwrap_or_default();
        let Some(name) = self.bodies.remove(&std::ptr::from_ref(query)).flatten() else {
            return self.add(size);
        };
        // Of two CTEs with one name, the larger counts.
        let known = self.ctes.entry(name).or_default();
        known.relations = known.relations.max(size.relations);
        known.terms = known.terms.max(size.terms);
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, _: &mut Select) -> ControlFlow<String> {
        self.add(Size { relations: 1, terms: 0 })
    }

    fn pre_visit_relation(&mut self, relation: &mut ObjectName) -> ControlFlow<String> {
        let name = relation.0.last().and_then(|part| part.as_ident());
        let cte = name.and_then(|name| self.ctes.get(&name.value.to_lowercase()));
        self.add(cte.copied().unwrap_or(Size { relations: 1, terms: 0 }))
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<String> {
        regroup(expr);
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return ControlFlow::Break(format!(
                "an expression is over the limit of {MAX_DEPTH} operators in a row; group its \
                terms in parentheses, or use an aggregate"
            ));
        }
        self.add(Size { relations: 0, terms: 1 })
    }

    fn post_visit_expr(&mut self, _: &mut Expr) -> ControlFlow<String> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }
}

/// Regroups a long chain `a OR b OR c OR d …` as `least(a OR b) OR least(c OR d) …`, and likewise for AND.
///
/// `least` of one value is that value. Unlike parentheses, it keeps the optimizer from joining the groups again.
fn regroup(expr: &mut Expr) {
    let Expr::BinaryOp { op: op @ (BinaryOperator::And | BinaryOperator::Or), .. } = &*expr else {
        return;
    };
    let operator = op.clone();
    let links = std::iter::successors(Some(&*expr), |link| match link {
        Expr::BinaryOp { left, op, .. } if *op == operator => Some(left),
        _ => None,
    });
    if links.take(MAX_CHAIN).count() < MAX_CHAIN {
        return;
    }
    let mut rest = std::mem::replace(expr, Expr::value(Value::Null));
    let mut terms = Vec::new();
    loop {
        match rest {
            Expr::BinaryOp { left, op, right } if op == operator => {
                terms.push(*right);
                rest = *left;
            }
            first => break terms.push(first),
        }
    }
    let mut groups = Vec::new();
    while !terms.is_empty() {
        let group = terms.drain(terms.len().saturating_sub(GROUP_TERMS)..).rev().collect();
        groups.push(least(balanced(group, &operator)));
    }
    *expr = balanced(groups, &operator);
}

/// Joins terms, of which there is at least one, in a tree of the least depth.
fn balanced(mut terms: Vec<Expr>, operator: &BinaryOperator) -> Expr {
    if terms.len() == 1 {
        return terms.remove(0);
    }
    let later = terms.split_off(terms.len() / 2);
    let [left, right] = [terms, later].map(|half| Box::new(balanced(half, operator)));
    Expr::BinaryOp { left, op: operator.clone(), right }
}

fn least(argument: Expr) -> Expr {
    Expr::Function(Function {
        name: Ident::new("least").into(),
        uses_odbc_syntax: false,
        parameters: FunctionArguments::None,
        args: FunctionArguments::List(FunctionArgumentList {
            duplicate_treatment: None,
            args: vec![FunctionArg::Unnamed(FunctionArgExpr::Expr(argument))],
            clauses: Vec::new(),
        }),
        filter: None,
        null_treatment: None,
        over: None,
        within_group: Vec::new(),
    })
}
