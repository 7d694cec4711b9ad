//! Declares a table by its row struct: each field is a column, and its comment the column's description.

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, TimeUnit};
use chrono::NaiveDate;
use leadlag_core::error::Result;

use crate::records::{Cell, Field, column};
use crate::tables::Table;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Type {
    Text,
    Integer,
    Number,
    Date,
    Timestamp,
}

#[derive(Clone, Copy, Debug)]
pub struct Column {
    pub name: &'static str,
    pub kind: Type,
    pub about: &'static str,
}

/// Nanoseconds since 1970, in UTC. Files hold microseconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timestamp(pub i64);

/// The value of one column, or a struct of several.
pub trait Columns<'a>: Copy {
    /// Adds its columns. `name` and `about` are those of the field that holds it.
    fn describe(name: &'static str, about: &'static str, columns: &mut Vec<Column>);

    /// Gives each column's value, in order.
    fn write(self, cell: &mut impl FnMut(Cell<'a>));

    /// Finds its columns in a batch, and returns what reads a row of them.
    fn reader(batch: &'a RecordBatch, name: &'static str) -> Result<impl Fn(usize) -> Self + Copy>;
}

/// A table's row.
pub trait Row<'a>: Columns<'a> {
    fn table() -> &'static Table;
}

impl Type {
    pub fn arrow(self) -> DataType {
        match self {
            Self::Text => DataType::Utf8,
            Self::Integer => DataType::Int64,
            Self::Number => DataType::Float64,
            Self::Date => DataType::Date32,
            Self::Timestamp => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        }
    }
}

/// The description of a column that many tables have.
fn shared_description(name: &str) -> &'static str {
    match name {
        "date" => "The trading day, in the market's zone",
        "basket" => "The basket; `banks/C/JPM` for one pair of a pairwise fit",
        "fit" => "The fit's name in the pipeline file",
        "symbol" => "A symbol, or SYMBOL@VENUE",
        "std_error" => "Its standard error",
        "period" => {
            "`all`, a year, or in the tables of each symbol's lead also a month, as in 2024-03"
        }
        "parameter" => "The parameter's name",
        "row_symbol" => "The symbol acted on; NULL for a parameter of the whole basket",
        "column_symbol" => "The symbol that acts, or leads; with `against`, the reference",
        "leader" => "The symbol whose return comes first",
        "follower" => "The symbol whose return comes `lag_seconds` later",
        "lag_seconds" => "0 and up",
        _ => "",
    }
}

/// What one column can hold.
pub trait Scalar<'a>: Field<'a> + Copy {
    const TYPE: Type;

    fn cell(self) -> Cell<'a>;
}

macro_rules! scalars {
    ($($type:ty: $kind:ident, |$value:ident| $cell:expr;)*) => {
        $(impl<'a> Scalar<'a> for $type {
            const TYPE: Type = Type::$kind;

            #[inline]
            fn cell(self) -> Cell<'a> {
                let $value = self;
                $cell
            }
        })*
    };
}

scalars! {
    &'a str: Text, |text| Cell::Text(text);
    i64: Integer, |integer| Cell::Integer(integer);
    u64: Integer, |count| Cell::Integer(count as i64);
    usize: Integer, |count| Cell::Integer(count as i64);
    NaiveDate: Date, |date| Cell::Date(date);
    Timestamp: Timestamp, |instant| Cell::Integer(instant.0);
    // This is the one place where NaN and infinity become NULL.
    f64: Number, |number| if number.is_finite() { Cell::Number(number) } else { Cell::Null };
}

impl<'a, T: Scalar<'a>> Scalar<'a> for Option<T> {
    const TYPE: Type = T::TYPE;

    fn cell(self) -> Cell<'a> {
        self.map_or(Cell::Null, T::cell)
    }
}

impl<'a, T: Scalar<'a>> Columns<'a> for T {
    fn describe(name: &'static str, about: &'static str, columns: &mut Vec<Column>) {
        let about = if about.is_empty() { shared_description(name) } else { about.trim() };
        columns.push(Column { name, kind: T::TYPE, about });
    }

    fn write(self, cell: &mut impl FnMut(Cell<'a>)) {
        cell(self.cell());
    }

    fn reader(batch: &'a RecordBatch, name: &'static str) -> Result<impl Fn(usize) -> Self + Copy> {
        let column = column::<T>(batch, name)?;
        Ok(move |row| T::at(column, row))
    }
}

/// Declares a struct whose fields are columns, with `read` for a batch's rows.
#[macro_export]
macro_rules! columns {
    ($(#[doc = $about:literal])* $name:ident {
        $($(#[doc = $field_about:literal])* $field:ident: $type:ty),* $(,)?
    }) => {
        $(#[doc = $about])*
        #[derive(Clone, Copy, Debug)]
        pub struct $name<'a> {
            $($(#[doc = $field_about])* pub $field: $type,)*
        }

        impl<'a> $crate::columns::Columns<'a> for $name<'a> {
            fn describe(_: &str, _: &str, columns: &mut Vec<$crate::columns::Column>) {
                $(<$type as $crate::columns::Columns<'a>>::describe(
                    stringify!($field),
                    concat!($($field_about),*),
                    columns,
                );)*
            }

            fn write(self, cell: &mut impl FnMut($crate::records::Cell<'a>)) {
                $($crate::columns::Columns::write(self.$field, cell);)*
            }

            fn reader(
                batch: &'a arrow::array::RecordBatch,
                _: &'static str,
            ) -> leadlag_core::Result<impl Fn(usize) -> Self + Copy> {
                $(let $field = <$type as $crate::columns::Columns<'a>>::reader(batch, stringify!($field))?;)*
                Ok(move |row| Self { $($field: $field(row),)* })
            }
        }

        impl<'a> $name<'a> {
            #[allow(dead_code, reason = "some tables are only written")]
            pub fn read(
                batch: &'a arrow::array::RecordBatch,
            ) -> leadlag_core::Result<impl Iterator<Item = Self> + Clone> {
                Ok((0..batch.num_rows()).map(<Self as $crate::columns::Columns<'a>>::reader(batch, "")?))
            }
        }
    };
}

/// Declares a table and its row struct.
#[macro_export]
macro_rules! table {
    ($(#[doc = $about:literal])* $table:ident = $layout:ident $name:literal, $row:ident $fields:tt) => {
        $crate::columns! { $(#[doc = $about])* $row $fields }

        pub static $table: $crate::tables::Table = $crate::tables::Table {
            name: $name,
            layout: $crate::tables::Layout::$layout,
            about: concat!($($about),*).trim_ascii(),
            columns: std::sync::LazyLock::new(|| {
                let mut columns = Vec::new();
                <$row<'_> as $crate::columns::Columns<'_>>::describe("", "", &mut columns);
                columns
            }),
        };

        impl<'a> $crate::columns::Row<'a> for $row<'a> {
            fn table() -> &'static $crate::tables::Table {
                &$table
            }
        }
    };
}
