//! A batch of raw columns, and their values whatever type the writer chose.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, DictionaryArray, Int32Array, Int64Array, RecordBatch, StringArray,
};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Decimal128Type, Float64Type, Int32Type, Int64Type};
use arrow::error::ArrowError;
use arrow::util::display::array_value_to_string;
use foldhash::fast::FixedState;
use leadlag_core::error::Place;

use crate::parse::{self, DecimalMark};
use crate::problem::Problem;
use crate::vendor::mapping::{Field, Mapping};
use crate::vendor::role::Role;

/// Rows as the file has them, with a column for each role that was asked for and exists.
#[derive(Default)]
pub struct RawBatch {
    pub rows: usize,
    pub columns: [Option<ArrayRef>; Role::COUNT],
    /// The number of rows in the file before these.
    pub offset: u64,
    /// Each row's line, in a text file.
    pub lines: Vec<u64>,
    /// In place of that, the first row's line, if the others follow it.
    pub first_line: Option<u64>,
    /// In a text file, the first row that does not fit the header, and what is wrong with it.
    pub malformed: Option<(usize, String)>,
}

pub type Visit<'a> = &'a mut dyn FnMut(RawBatch) -> Result<ControlFlow<()>, Problem>;

impl RawBatch {
    /// The `roles` of a batch that has all of the file's columns.
    pub fn of(batch: &RecordBatch, (mapping, roles): (&Mapping, &[Role]), offset: u64) -> Self {
        let mut raw = Self { rows: batch.num_rows(), offset, ..Self::default() };
        for &role in roles {
            raw.columns[role as usize] =
                mapping.column(role).map(|index| batch.column(index).clone());
        }
        raw
    }

    /// The `roles` of a batch that has only the file's `columns`, which are in order.
    pub fn of_projected(
        batch: &RecordBatch,
        columns: &[usize],
        (mapping, roles): (&Mapping, &[Role]),
        offset: u64,
    ) -> Self {
        let mut raw = Self { rows: batch.num_rows(), offset, ..Self::default() };
        for &role in roles {
            let index = mapping.column(role).and_then(|column| columns.binary_search(&column).ok());
            raw.columns[role as usize] = index.map(|index| batch.column(index).clone());
        }
        raw
    }

    /// Turns NautilusTrader's fixed-point bytes into billionths. It stores 9 decimals in 8 bytes, or
    /// 16 in 16.
    pub fn unpack_fixed_point(&mut self) {
        for column in self.columns.iter_mut().flatten() {
            let Some(values) = column.as_fixed_size_binary_opt() else { continue };
            let billionths = |bytes: &[u8]| match bytes.try_into() {
                Ok(bytes) => Some(i64::from_le_bytes(bytes)),
                Err(_) => {
                    (i128::from_le_bytes(bytes.try_into().ok()?) / 10_000_000).try_into().ok()
                }
            };
            *column =
                Arc::new(Int64Array::from_iter(values.iter().map(|bytes| billionths(bytes?))));
        }
    }

    pub fn column(&self, role: Role) -> Option<&ArrayRef> {
        self.columns[role as usize].as_ref()
    }

    /// Adds the roles whose value is the same for the whole file.
    pub fn add_constants(&mut self, mapping: &Mapping, roles: &[Role]) {
        for &role in roles {
            if let Some(Field::Constant(value)) = mapping.field(role) {
                let values = Arc::new(StringArray::from(vec![value.as_str()]));
                self.columns[role as usize] = Some(Arc::new(DictionaryArray::new(
                    Int32Array::from(vec![0; self.rows]),
                    values,
                )));
            }
        }
    }

    pub fn place(&self, row: usize) -> Place {
        let line = self.lines.get(row).copied().or(self.first_line.map(|first| first + row as u64));
        line.map_or(Place::Row(self.offset + row as u64 + 1), Place::Line)
    }

    pub fn shown(&self, role: Role, row: usize) -> String {
        let column = self.column(role);
        column.and_then(|column| array_value_to_string(column, row).ok()).unwrap_or_default()
    }
}

pub fn is_text(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => is_text(values),
        DataType::Binary
        | DataType::LargeBinary
        | DataType::BinaryView
        | DataType::FixedSizeBinary(_) => true,
        other => other.is_string(),
    }
}

/// Any column as text; a list becomes its items with commas between.
pub fn strings(column: &dyn Array) -> Result<StringArray, ArrowError> {
    let (DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _)) =
        column.data_type()
    else {
        return Ok(cast(column, &DataType::Utf8)?.as_string().clone());
    };
    let lists = cast(column, &DataType::List(item.clone()))?;
    let (lists, items) = (lists.as_list::<i32>(), strings(lists.as_list::<i32>().values())?);
    let joined = |ends: &[i32]| {
        (ends[0]..ends[1]).map(|index| items.value(index as usize)).collect::<Vec<_>>().join(",")
    };
    Ok(StringArray::from_iter_values(lists.offsets().windows(2).map(joined)))
}

/// `meaning` of each row's trimmed text, worked out once for each distinct value. Null is "".
pub fn coded<T: Copy>(
    column: &dyn Array,
    mut meaning: impl FnMut(&str) -> T,
) -> Result<Vec<T>, ArrowError> {
    if let Some(dictionary) = column.as_dictionary_opt::<Int32Type>() {
        let values = strings(dictionary.values())?;
        let keys = dictionary.keys();
        // The index after the last value is that of a null.
        let index = |key: i32| (key as usize).min(values.len());
        let filled: Vec<i32>;
        let keys = match keys.null_count() {
            0 => &keys.values()[..],
            _ => {
                filled = keys.iter().map(|key| key.unwrap_or(-1)).collect();
                &filled
            }
        };
        let mut is_used = vec![false; values.len() + 1];
        keys.iter().for_each(|key| is_used[index(*key)] = true);
        let mut meaning_at = |index: usize| {
            let is_text = index < values.len() && values.is_valid(index);
            meaning(if is_text { values.value(index).trim() } else { "" })
        };
        let Some(first) = keys.first().map(|key| meaning_at(index(*key))) else {
            return Ok(Vec::new());
        };
        let known = is_used.iter().enumerate();
        let known: Vec<T> =
            known.map(|(index, used)| if *used { meaning_at(index) } else { first }).collect();
        let last = known.len() - 1;
        return Ok(keys.iter().map(|key| known[(*key as usize).min(last)]).collect());
    }
    if column.data_type().is_integer() {
        let numbers = cast(column, &DataType::Int64)?;
        let spelled = |number: Option<i64>| {
            meaning(&number.map_or(String::new(), |number| number.to_string()))
        };
        return Ok(memoised(numbers.as_primitive::<Int64Type>().iter(), spelled));
    }
    Ok(memoised(strings(column)?.iter(), |text| meaning(text.unwrap_or("").trim())))
}

pub fn memoised<K: Copy + Eq + std::hash::Hash, T: Copy>(
    keys: impl Iterator<Item = K>,
    mut meaning: impl FnMut(K) -> T,
) -> Vec<T> {
    let mut known = HashMap::with_hasher(FixedState::default());
    let mut last = None;
    let look_up = |key: K| match last {
        Some((last_key, value)) if last_key == key => value,
        _ => last.insert((key, *known.entry(key).or_insert_with(|| meaning(key)))).1,
    };
    keys.map(look_up).collect()
}

/// Marks a price that is text but no number. A missing price is NaN.
pub const NOT_A_NUMBER: f64 = f64::MIN;

/// A column of prices, of which whole numbers have `decimals` decimals.
pub fn prices(
    column: &dyn Array,
    mark: DecimalMark,
    decimals: i32,
) -> Result<Vec<f64>, ArrowError> {
    let scale = 10f64.powi(decimals);
    // The largest integer is a vendor's "no price".
    let defined = |value: f64| if value >= i64::MAX as f64 { f64::NAN } else { value };
    let unscaled = |value: f64| defined(value) / scale;
    match column.data_type() {
        DataType::Dictionary(_, values) => prices(&cast(column, values)?, mark, decimals),
        DataType::Decimal32(_, digits)
        | DataType::Decimal64(_, digits)
        | DataType::Decimal128(_, digits)
        | DataType::Decimal256(_, digits) => {
            let exact = cast(column, &DataType::Decimal128(38, *digits))?;
            let price = |mantissa| parse::scaled(mantissa, i32::from(*digits) + decimals);
            Ok(exact
                .as_primitive::<Decimal128Type>()
                .iter()
                .map(|value| value.map_or(f64::NAN, price))
                .collect())
        }
        // The price goes by way of text, so that 51.23 stays 51.23.
        DataType::Float32 => prices(&strings(column)?, DecimalMark::Point, decimals),
        other if other.is_numeric() || other.is_null() => {
            let numbers = cast(column, &DataType::Float64)?;
            let numbers = numbers.as_primitive::<Float64Type>();
            Ok(match numbers.null_count() {
                0 if decimals == 0 => {
                    numbers.values().iter().map(|value| defined(*value)).collect()
                }
                0 => numbers.values().iter().map(|value| unscaled(*value)).collect(),
                _ => numbers.iter().map(|value| value.map_or(f64::NAN, unscaled)).collect(),
            })
        }
        DataType::FixedSizeBinary(_) => Err(ArrowError::CastError(
            "it holds raw bytes, so export the prices as numbers".to_owned(),
        )),
        other if is_text(other) => {
            let price = |text: &str| match parse::number(text, mark) {
                Some(value) => unscaled(value),
                None if parse::is_blank(text) => f64::NAN,
                None => NOT_A_NUMBER,
            };
            Ok(strings(column)?.iter().map(|text| price(text.unwrap_or("").trim())).collect())
        }
        other => Err(ArrowError::CastError(format!("it holds {other}, not numbers"))),
    }
}
