//! A batch's rows as structs, whose fields are found by the columns' names.

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::datatypes::{DataType, Date32Type, Float64Type, Int64Type, TimestampMicrosecondType};
use chrono::NaiveDate;
use leadlag_core::error::{Error, Result};
use leadlag_core::time::zone::date_of;

use crate::columns::Timestamp;

/// One value of a row. A timestamp is an `Integer` of nanoseconds.
#[derive(Clone, Copy, Debug)]
pub enum Cell<'a> {
    Null,
    Text(&'a str),
    Integer(i64),
    Number(f64),
    Date(NaiveDate),
}

/// A value that a record's field can hold. A NULL is "", NaN or 0.
pub trait Field<'a>: Sized {
    fn accepts(data_type: &DataType) -> bool;

    /// The value in one row of a column whose type it accepts.
    fn at(column: &'a ArrayRef, row: usize) -> Self;
}

/// The column for a field. Its absence is a bug, since we wrote the table or the query.
pub fn column<'a, T: Field<'a>>(batch: &'a RecordBatch, name: &str) -> Result<&'a ArrayRef> {
    let found = batch.column_by_name(name).filter(|column| T::accepts(column.data_type()));
    found.ok_or_else(|| Error::internal(format!("no column `{name}` of the type wanted")))
}

/// Each row's value in one column.
pub fn values<'a, T: Field<'a>>(batch: &'a RecordBatch, name: &str) -> Result<Vec<T>> {
    let column = column::<T>(batch, name)?;
    Ok((0..batch.num_rows()).map(|row| T::at(column, row)).collect())
}

/// Declares a struct with a field for each column that it reads, and `read` for a batch's rows.
#[macro_export]
macro_rules! record {
    ($(#[$meta:meta])* $visibility:vis struct $name:ident $(<$life:lifetime>)? {
        $($field:ident: $type:ty),* $(,)?
    }) => {
        $(#[$meta])*
        #[derive(Clone, Copy)]
        $visibility struct $name $(<$life>)? {
            $(pub $field: $type,)*
        }

        impl $(<$life>)? $name $(<$life>)? {
            pub fn read(
                batch: &$($life)? arrow::array::RecordBatch,
            ) -> leadlag_core::error::Result<impl Iterator<Item = Self> + Clone> {
                use $crate::records::{Field, column};
                $(let $field = column::<$type>(batch, stringify!($field))?;)*
                Ok((0..batch.num_rows()).map(move |row| Self { $($field: Field::at($field, row),)* }))
            }
        }
    };
}
pub use record;

/// The fit, symbol, study or flag that a row belongs to. A column that its table lacks is "".
#[derive(Clone, Copy, PartialEq)]
pub struct Owner<'a> {
    pub basket: &'a str,
    pub fit: &'a str,
    pub symbol: &'a str,
    pub study: &'a str,
    pub flag: &'a str,
}

impl<'a> Owner<'a> {
    pub fn read(batch: &'a RecordBatch) -> impl Iterator<Item = Self> {
        let columns =
            ["basket", "fit", "symbol", "study", "flag"].map(|name| batch.column_by_name(name));
        (0..batch.num_rows()).map(move |row| {
            let [basket, fit, symbol, study, flag] =
                columns.map(|column| column.map_or("", |column| Field::at(column, row)));
            Self { basket, fit, symbol, study, flag }
        })
    }
}

impl<'a> Field<'a> for Cell<'a> {
    fn accepts(_: &DataType) -> bool {
        true
    }

    fn at(column: &'a ArrayRef, row: usize) -> Self {
        match column.data_type() {
            _ if column.is_null(row) => Self::Null,
            DataType::Utf8 => Self::Text(column.as_string::<i32>().value(row)),
            DataType::Utf8View => Self::Text(column.as_string_view().value(row)),
            DataType::Int64 => Self::Integer(column.as_primitive::<Int64Type>().value(row)),
            DataType::Float64 => Self::Number(column.as_primitive::<Float64Type>().value(row)),
            DataType::Timestamp(..) => {
                Self::Integer(column.as_primitive::<TimestampMicrosecondType>().value(row) * 1000)
            }
            DataType::Date32 => Self::Date(Field::at(column, row)),
            _ => Self::Null,
        }
    }
}

impl<'a> Field<'a> for &'a str {
    fn accepts(data_type: &DataType) -> bool {
        matches!(data_type, DataType::Utf8 | DataType::Utf8View)
    }

    fn at(column: &'a ArrayRef, row: usize) -> Self {
        if let Cell::Text(text) = Cell::at(column, row) { text } else { "" }
    }
}

/// A count, or a timestamp in nanoseconds.
impl Field<'_> for i64 {
    fn accepts(data_type: &DataType) -> bool {
        matches!(data_type, DataType::Int64 | DataType::Timestamp(..))
    }

    fn at(column: &ArrayRef, row: usize) -> Self {
        if let Cell::Integer(integer) = Cell::at(column, row) { integer } else { 0 }
    }
}

macro_rules! integers {
    ($($type:ty: $convert:expr;)*) => {
        $(impl Field<'_> for $type {
            fn accepts(data_type: &DataType) -> bool {
                i64::accepts(data_type)
            }

            fn at(column: &ArrayRef, row: usize) -> Self {
                $convert(i64::at(column, row))
            }
        })*
    };
}

integers! {
    u64: i64::unsigned_abs;
    usize: |count| count as usize;
    Timestamp: Timestamp;
}

impl<'a, T: Field<'a>> Field<'a> for Option<T> {
    fn accepts(data_type: &DataType) -> bool {
        T::accepts(data_type)
    }

    fn at(column: &'a ArrayRef, row: usize) -> Self {
        column.is_valid(row).then(|| T::at(column, row))
    }
}

impl Field<'_> for f64 {
    fn accepts(data_type: &DataType) -> bool {
        matches!(data_type, DataType::Float64 | DataType::Int64)
    }

    fn at(column: &ArrayRef, row: usize) -> Self {
        match Cell::at(column, row) {
            Cell::Number(number) => number,
            Cell::Integer(integer) => integer as f64,
            _ => f64::NAN,
        }
    }
}

impl Field<'_> for NaiveDate {
    fn accepts(data_type: &DataType) -> bool {
        *data_type == DataType::Date32
    }

    fn at(column: &ArrayRef, row: usize) -> Self {
        date_of(column.as_primitive::<Date32Type>().value(row))
    }
}

impl<'a> Field<'a> for &'a [f64] {
    fn accepts(data_type: &DataType) -> bool {
        matches!(data_type, DataType::List(item) if *item.data_type() == DataType::Float64)
    }

    fn at(column: &'a ArrayRef, row: usize) -> Self {
        let lists = column.as_list::<i32>();
        let ends = &lists.offsets()[row..];
        &lists.values().as_primitive::<Float64Type>().values()[ends[0] as usize..ends[1] as usize]
    }
}
