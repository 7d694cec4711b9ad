//! Time columns of any type.

use arrow::array::{Array, ArrayRef, AsArray, Int64Array, make_array};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type, Int64Type, TimeUnit};
use arrow::error::ArrowError;
use leadlag_core::grid::SECOND;
use leadlag_core::time::zone::DAY;

use crate::format::columns::{coded, is_text, strings};
use crate::parse::{self, DateOrder, Moment, NumericTime, TimePattern, split_decimal};

/// What a whole file has settled about a time column.
#[derive(Clone, Copy, Debug, Default)]
pub struct TimeFormat {
    /// What bare numbers mean, if the column holds them.
    pub numbers: Option<NumericTime>,
    pub order: Option<DateOrder>,
    /// Whether its dates are only there because its writer needed one.
    pub has_dummy_date: bool,
    /// Whether its numbers count from 1970 on a local clock.
    pub has_local_epoch: bool,
    /// How `time_format` applies to it, if it does.
    pub pattern: Option<PatternUse>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PatternUse {
    Alone,
    /// The pattern reads the date's column, a space, and then this one.
    AfterDate,
}

/// A column read by `pattern`, with the `dates` in front if there are any.
pub fn by_pattern(
    column: &dyn Array,
    dates: Option<&ArrayRef>,
    pattern: &TimePattern,
) -> Result<Vec<Moment>, ArrowError> {
    let times = strings(column)?;
    let times = times.iter().map(Option::unwrap_or_default);
    let Some(dates) = dates else { return Ok(times.map(|time| pattern.read(time)).collect()) };
    let read = |(date, time): (Option<&str>, &str)| {
        pattern.read(&format!("{} {time}", date.unwrap_or("")))
    };
    Ok(strings(dates)?.iter().zip(times).map(read).collect())
}

/// The integers that a temporal column is stored as.
fn stored(column: &dyn Array) -> Result<Int64Array, ArrowError> {
    let plain = if column.data_type().primitive_width() == Some(4) {
        DataType::Int32
    } else {
        DataType::Int64
    };
    let plain = make_array(column.to_data().into_builder().data_type(plain).build()?);
    Ok(cast(&plain, &DataType::Int64)?.as_primitive().clone())
}

/// Each row's whole part and billionths, where it is a bare number.
pub fn bare_numbers(column: &dyn Array) -> Result<Vec<Option<(i64, i64)>>, ArrowError> {
    Ok(match column.data_type() {
        integer if integer.is_integer() => cast(column, &DataType::Int64)?
            .as_primitive::<Int64Type>()
            .iter()
            .map(|value| Some((value?, 0)))
            .collect(),
        float if float.is_floating() => {
            // Seconds since 1970 in a double are good to a microsecond, and smaller counts to more.
            let split = |value: f64| {
                let grain = if value > 1e6 { 1e3 } else { 1.0 };
                value
                    .is_finite()
                    .then(|| (value as i64, ((value.fract() * 1e9 / grain).round() * grain) as i64))
            };
            cast(column, &DataType::Float64)?
                .as_primitive::<Float64Type>()
                .iter()
                .map(|value| split(value?))
                .collect()
        }
        other if other.is_numeric() || is_text(other) => {
            strings(column)?.iter().map(|text| split_decimal(text?.trim())).collect()
        }
        _ => vec![None; column.len()],
    })
}

fn nanos(unit: &TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => SECOND,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1000,
        TimeUnit::Nanosecond => 1,
    }
}

/// A column of timestamps without gaps, as it is stored: its counts, the nanoseconds in one, and
/// whether they are instants.
pub fn timestamps(column: &dyn Array) -> Option<(Int64Array, i64, bool)> {
    let DataType::Timestamp(unit, zone) = column.data_type() else { return None };
    Some((
        stored(column).ok().filter(|counts| counts.null_count() == 0)?,
        nanos(unit),
        zone.is_some(),
    ))
}

pub fn moments(column: &dyn Array, format: TimeFormat) -> Result<Vec<Moment>, ArrowError> {
    let mut moments = as_written(column, format)?;
    if format.has_local_epoch {
        for moment in &mut moments {
            if let Moment::Instant(time) = *moment {
                *moment = Moment::Wall(time);
            }
        }
    }
    if !format.has_dummy_date {
        return Ok(moments);
    }
    for moment in &mut moments {
        match *moment {
            Moment::Wall(time) | Moment::Instant(time) => {
                *moment = Moment::TimeOfDay(time.rem_euclid(DAY))
            }
            Moment::Date(_) => *moment = Moment::TimeOfDay(0),
            _ => {}
        }
    }
    Ok(moments)
}

fn as_written(column: &dyn Array, format: TimeFormat) -> Result<Vec<Moment>, ArrowError> {
    fn counted(
        column: &dyn Array,
        unit: i64,
        moment: impl Fn(i64) -> Moment,
    ) -> Result<Vec<Moment>, ArrowError> {
        let read = |count: i64| count.checked_mul(unit).map_or(Moment::Unreadable, &moment);
        let counts = stored(column)?;
        Ok(match counts.null_count() {
            0 => counts.values().iter().map(|count| read(*count)).collect(),
            _ => counts.iter().map(|count| count.map_or(Moment::Unreadable, read)).collect(),
        })
    }
    let date = |nanos: i64| Moment::Date(nanos.div_euclid(DAY) as i32);
    match (column.data_type(), format.numbers) {
        (DataType::Timestamp(unit, Some(_)), _) => counted(column, nanos(unit), Moment::Instant),
        (DataType::Timestamp(unit, None), _) => counted(column, nanos(unit), Moment::Wall),
        (DataType::Date32, _) => counted(column, DAY, date),
        (DataType::Date64, _) => counted(column, 1_000_000, date),
        (DataType::Time32(unit) | DataType::Time64(unit) | DataType::Duration(unit), _) => {
            counted(column, nanos(unit), Moment::TimeOfDay)
        }
        (DataType::Interval(arrow::datatypes::IntervalUnit::DayTime), _) => {
            let spans = column.as_primitive::<arrow::datatypes::IntervalDayTimeType>().iter();
            let time = |span: arrow::datatypes::IntervalDayTime| {
                Moment::TimeOfDay(i64::from(span.milliseconds) * 1_000_000)
            };
            Ok(spans
                .map(|span| span.filter(|span| span.days == 0).map_or(Moment::Unreadable, time))
                .collect())
        }
        (_, Some(meaning)) => {
            let read = |number: Option<(i64, i64)>| {
                number.map_or(Moment::Unreadable, |(whole, part)| meaning.read(whole, part))
            };
            Ok(bare_numbers(column)?.into_iter().map(read).collect())
        }
        (DataType::Dictionary(_, values), _) if is_text(values) => {
            coded(column, |text| parse::moment(text, format.order))
        }
        (DataType::Dictionary(_, values), _) => as_written(&cast(column, values)?, format),
        (text, _) if is_text(text) => {
            let texts = strings(column)?;
            let mut last = ("", Moment::Unreadable);
            let mut read = |text| {
                last =
                    if text == last.0 { last } else { (text, parse::moment(text, format.order)) };
                last.1
            };
            Ok(texts.iter().map(|text| read(text.unwrap_or(""))).collect())
        }
        (other, _) if other.is_numeric() || other.is_null() => {
            Ok(vec![Moment::Unreadable; column.len()])
        }
        (other, _) => Err(ArrowError::CastError(format!("it holds {other}, not times"))),
    }
}
