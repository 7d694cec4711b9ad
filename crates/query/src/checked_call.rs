//! Operators and functions that fail where DataFusion's would wrap around or exhaust the memory.
//!
//! DataFusion's memory pool does not see what a function allocates, so the size of the result is estimated first.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::compute::kernels::length::length;
use arrow::compute::{cast, sum};
use arrow::datatypes::{DataType, Field, FieldRef, Float64Type};
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, DataFusionError, Result, ScalarValue, internal_err};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ExprSchemable, Operator, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Volatility,
};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{BinaryExpr, Column};

use crate::limits::out_of_memory;

/// One call's result may take this share of the memory limit.
const MEMORY_SHARE: f64 = 0.25;
/// A larger constant is not folded, since it would be repeated for every row unchecked.
const MAX_CONSTANT_BYTES: f64 = 16_384.0;

#[derive(Debug, PartialEq, Eq, Hash)]
enum Callee {
    /// A chain of operators, applied from left to right. One call for all of them keeps planning quick.
    Operators(Vec<Operator>, DataType),
    Function(Arc<ScalarUDF>),
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct CheckedCall {
    name: String,
    callee: Callee,
    memory_bytes: usize,
    signature: Signature,
}

/// The operators and operands of `expr`, which are none and itself unless it is a checked chain.
fn as_chain(expr: Expr) -> (Vec<Operator>, Vec<Expr>) {
    let Expr::ScalarFunction(call) = expr else { return (Vec::new(), vec![expr]) };
    match call.func.inner().downcast_ref::<CheckedCall>().map(|checked| &checked.callee) {
        Some(Callee::Operators(operators, _)) => (operators.clone(), call.args),
        _ => (Vec::new(), vec![Expr::ScalarFunction(call)]),
    }
}

/// `expr` with a check, if it is integer arithmetic or can make a value much larger than its arguments.
pub fn checked(expr: Expr, schema: &DFSchema, memory_bytes: usize) -> Transformed<Expr> {
    use Operator::{Minus, Multiply, Plus, StringConcat};
    let (name, callee, arguments) = match expr {
        Expr::BinaryExpr(call) if matches!(call.op, Plus | Minus | Multiply | StringConcat) => {
            match (call.left.get_type(schema), call.right.get_type(schema)) {
                (Ok(left), Ok(right))
                    if left == right && (left.is_integer() || left.is_string()) =>
                {
                    let (mut operators, mut operands) = as_chain(*call.left);
                    operators.push(call.op);
                    operands.push(*call.right);
                    let name = match call.op {
                        StringConcat => call.op.to_string(),
                        _ => operators.iter().map(ToString::to_string).collect(),
                    };
                    (name, Callee::Operators(operators, left), operands)
                }
                _ => return Transformed::no(Expr::BinaryExpr(call)),
            }
        }
        Expr::ScalarFunction(call)
            if !call.args.is_empty() && bytes_per_row(call.name(), &[]).is_some() =>
        {
            (call.name().to_owned(), Callee::Function(call.func), call.args)
        }
        _ => return Transformed::no(expr),
    };
    let signature = Signature::variadic_any(Volatility::Immutable);
    let function = ScalarUDF::from(CheckedCall { name, callee, memory_bytes, signature });
    Transformed::yes(function.call(arguments))
}

/// The mean of a column of numbers, with NULL as zero.
fn mean(values: &dyn Array) -> Option<f64> {
    let numbers = cast(values, &DataType::Float64).ok()?;
    Some(sum(numbers.as_primitive::<Float64Type>())? / values.len() as f64)
}

/// The mean size of a column's values, in bytes.
fn mean_bytes(values: &dyn Array) -> Option<f64> {
    if values.data_type().is_string() {
        return mean(&length(values).ok()?);
    }
    Some(values.to_data().get_slice_memory_size().ok()? as f64 / values.len().max(1) as f64)
}

/// An estimate of the mean size of a function's results; `None` if they are never much larger than its arguments.
fn bytes_per_row(function: &str, arguments: &[ArrayRef]) -> Option<f64> {
    let number = |index: usize| arguments.get(index).and_then(|values| mean(values));
    let count = |index| number(index).unwrap_or(0.0);
    let bytes =
        |index: usize| arguments.get(index).and_then(|values| mean_bytes(values)).unwrap_or(0.0);
    Some(match function {
        "repeat" | "array_repeat" => bytes(0) * count(1),
        "lpad" | "rpad" => count(1),
        "array_resize" => count(1) * bytes(2).max(8.0),
        "range" | "generate_series" if arguments.len() == 1 => 8.0 * count(0),
        "range" | "generate_series" => {
            let is_temporal = arguments.iter().any(|values| !values.data_type().is_integer());
            let step = number(2).unwrap_or(1.0).abs().max(1.0);
            if is_temporal { 0.0 } else { 8.0 * (count(1) - count(0)).abs() / step }
        }
        "replace" | "regexp_replace" => bytes(0) * (bytes(2) / bytes(1).max(1.0)).max(1.0),
        "||" | "concat" | "concat_ws" | "array_concat" | "make_array" => {
            (0..arguments.len()).map(bytes).sum()
        }
        _ => return None,
    })
}

impl ScalarUDFImpl for CheckedCall {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        internal_err!("`return_field_from_args` gives the type")
    }

    fn return_field_from_args(&self, arguments: ReturnFieldArgs) -> Result<FieldRef> {
        match &self.callee {
            Callee::Function(function) => function.return_field_from_args(arguments),
            Callee::Operators(_, data_type) => {
                let is_nullable = arguments.arg_fields.iter().any(|field| field.is_nullable());
                Ok(Arc::new(Field::new(&self.name, data_type.clone(), is_nullable)))
            }
        }
    }

    fn should_evaluate_const(&self, arguments: &[&ScalarValue]) -> bool {
        let arguments: Vec<_> = arguments.iter().flat_map(|value| value.to_array()).collect();
        bytes_per_row(&self.name, &arguments).is_none_or(|bytes| bytes <= MAX_CONSTANT_BYTES)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let unrepeated = |argument: &ColumnarValue| match argument {
            ColumnarValue::Array(values) => Ok(values.clone()),
            ColumnarValue::Scalar(value) => value.to_array(),
        };
        let arguments: Vec<_> = call.args.iter().map(unrepeated).collect::<Result<_>>()?;
        let bytes = bytes_per_row(&self.name, &arguments).unwrap_or(0.0) * call.number_rows as f64;
        if bytes > MEMORY_SHARE * self.memory_bytes as f64 {
            let subject = format!("`{}`", self.name);
            return Err(DataFusionError::Execution(out_of_memory(&subject, self.memory_bytes)));
        }
        match &self.callee {
            Callee::Function(function) => function.invoke_with_args(call),
            Callee::Operators(operators, _) => {
                let rows = call.number_rows;
                let mut rest = operators.iter().zip(&call.args[1..]);
                rest.try_fold(call.args[0].clone(), |left, (operator, right)| {
                    let operands = [("a", left.to_array(rows)?), ("b", right.to_array(rows)?)];
                    let (a, b) = (Arc::new(Column::new("a", 0)), Arc::new(Column::new("b", 1)));
                    let operation = BinaryExpr::new(a, *operator, b).with_fail_on_overflow(true);
                    operation.evaluate(&RecordBatch::try_from_iter(operands)?)
                })
            }
        }
    }
}
