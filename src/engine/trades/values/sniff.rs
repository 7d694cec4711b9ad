//! Settles a file's formats from its values, or names the key that has to.

use std::ops::ControlFlow;

use super::decode::{Formats, wrong_type};
use super::moments::{TimeFormat, bare_numbers, moments};
use crate::engine::text::quoted;
use crate::engine::trades::format::columns::{RawBatch, is_text, prices, strings};
use crate::engine::trades::parse::{self, DateOrder, DecimalMark, Moment, NumericTime};
use crate::engine::trades::problem::Problem;
use crate::engine::trades::reading::Reader;
use crate::engine::trades::time::zone::DAY;
use crate::engine::trades::vendor::layout::Role;
use crate::engine::trades::vendor::mapping::Mapping;
use crate::error::Place;

/// Shows one role's column from the start of the file, until the visitor breaks.
pub type Scan<'a> = &'a dyn Fn(
    Role,
    &mut dyn FnMut(RawBatch) -> Result<ControlFlow<()>, Problem>,
) -> Result<(), Problem>;

/// A value that can be read in two ways, and where it stands.
type Ambiguous = (Place, String);

pub struct Sniffer<'a> {
    pub reader: &'a Reader<'a>,
    /// The file's first rows.
    pub sample: RawBatch,
    pub scan: Scan<'a>,
    /// Semicolons go with decimal commas.
    pub semicolons: bool,
}

impl Sniffer<'_> {
    /// Also takes the date out of `mapping` where the timestamps have their own.
    pub fn formats(&self, mapping: &mut Mapping) -> Result<Formats, Problem> {
        let (time, times) = self.time_format(mapping, Role::Timestamp)?;
        let mostly = |test: fn(&Moment) -> bool| {
            2 * times.iter().filter(|moment| test(moment)).count() > times.len()
        };
        let mut date = TimeFormat::default();
        if !mostly(|moment| matches!(moment, Moment::TimeOfDay(_))) {
            mapping.forget(Role::Date);
        } else if mapping.field(Role::Date).is_some() {
            date = self.time_format(mapping, Role::Date)?.0;
        } else {
            return Err(format!(
                "{} holds times of day, but no date was found; under [input] set `columns = {{ date = \"NAME\" }}`, or put the date in the file's name as YYYY-MM-DD",
                mapping.origin(Role::Timestamp).unwrap_or_default()
            ).into());
        }
        let at_midnight = |moment: &Moment| match moment {
            Moment::Wall(time) => time % DAY == 0,
            other => matches!(other, Moment::Date(_) | Moment::Unreadable),
        };
        let dates_only =
            times.iter().all(at_midnight) && mostly(|moment| *moment != Moment::Unreadable);
        let Reader { reading, market, .. } = self.reader;
        let zone = if dates_only {
            market.zone
        } else {
            reading.timezone.or(mapping.layout.zone).unwrap_or(market.zone)
        };

        let mark = self.decimal_mark(mapping)?;
        let read =
            self.sample.column(Role::Price).map(|column| prices(column, mark, 0)).transpose();
        let values =
            read.map_err(|cause| wrong_type(mapping, Role::Price, &cause))?.unwrap_or_default();
        // A vendor's scaled prices are whole, and far above any plain price.
        let least = 10f64.powi(mapping.layout.price_decimals * 2 / 3);
        let scaled = !values.iter().any(|price| price.fract() > 0.0)
            && values.iter().any(|price| *price >= least);
        Ok(Formats {
            time,
            date,
            zone,
            dates_only,
            mark,
            price_decimals: if scaled { mapping.layout.price_decimals } else { 0 },
        })
    }

    /// A time column's format, and the sample's values in it.
    fn time_format(
        &self,
        mapping: &Mapping,
        role: Role,
    ) -> Result<(TimeFormat, Vec<Moment>), Problem> {
        let reading = self.reader.reading;
        let mut format = TimeFormat { numbers: None, order: reading.date_order };
        let Some(column) = self.sample.column(role) else { return Ok((format, Vec::new())) };
        let origin = mapping.origin(role).unwrap_or_default();
        let fail = |cause| wrong_type(mapping, role, &cause);
        let mut numbers: Vec<i64> = bare_numbers(column)
            .map_err(fail)?
            .into_iter()
            .flatten()
            .map(|number| number.0)
            .collect();
        if 2 * numbers.len() > column.len() - column.logical_null_count() {
            let middle = numbers.len() / 2;
            let typical = *numbers.select_nth_unstable(middle).1;
            let is_time = role == Role::Timestamp;
            let unit = reading.time_unit.or(mapping.layout.time_unit).filter(|_| is_time);
            // A layout that says its numbers are times of day is believed even without a date.
            let dated = is_time
                && (mapping.field(Role::Date).is_some() || mapping.layout.time_unit.is_some());
            let advice = if is_time {
                "under [input] set `time_unit` to \"s\", \"ms\", \"us\", \"ns\" or \"hhmmss\""
            } else {
                "write dates as YYYY-MM-DD or YYYYMMDD"
            };
            let unknown = || {
                format!(
                    "the unit of {origin} cannot be told from values such as {typical}; {advice}"
                )
            };
            format.numbers = Some(NumericTime::infer(typical, unit, dated).ok_or_else(unknown)?);
        } else if is_text(column.data_type()) && format.order.is_none() {
            // 01/01/2024 reads either way, but the dates after it will not.
            let texts = strings(column).map_err(fail)?;
            let is_ambiguous = |text: &str| text.bytes().take(3).any(|byte| b"/.-".contains(&byte));
            if texts.iter().flatten().take(100).any(is_ambiguous) {
                format.order = self.date_order(role, &origin)?;
            }
        }
        Ok((format, moments(column, format).map_err(fail)?))
    }

    /// The first evidence in a text column, and otherwise its first value that is in ambiguous.
    fn search<T>(
        &self,
        role: Role,
        evidence: fn(&str) -> Option<T>,
        is_ambiguous: fn(&str) -> bool,
    ) -> Result<(Option<T>, Option<Ambiguous>), Problem> {
        let mut found = None;
        let mut ambiguous = None;
        (self.scan)(role, &mut |batch| {
            let texts = batch
                .column(role)
                .map(|column| strings(column))
                .transpose()
                .map_err(|cause| cause.to_string())?;
            for (row, text) in texts.iter().flat_map(|texts| texts.iter().enumerate()) {
                let text = text.unwrap_or("").trim();
                found = evidence(text);
                if found.is_some() {
                    return Ok(ControlFlow::Break(()));
                } else if ambiguous.is_none() && is_ambiguous(text) {
                    ambiguous = Some((batch.place(row), quoted(text)));
                }
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok((found, ambiguous))
    }

    fn date_order(&self, role: Role, origin: &str) -> Result<Option<DateOrder>, Problem> {
        match self.search(role, parse::order_shown_by, |text| {
            parse::moment(text, None) == Moment::Ambiguous
        })? {
            (None, Some((place, value))) => Err(Problem::at(
                place,
                format!(
                    "{value} in {origin} could have the day or the month first; under [input] set `date_order` to \"dmy\" or \"mdy\""
                ),
            )),
            (order, _) => Ok(order),
        }
    }

    fn decimal_mark(&self, mapping: &Mapping) -> Result<DecimalMark, Problem> {
        let column = self.sample.column(Role::Price).filter(|column| is_text(column.data_type()));
        let Some(texts) = column
            .and_then(|column| strings(column).ok())
            .filter(|_| self.reader.reading.decimal.is_none())
        else {
            return Ok(self.reader.reading.decimal.unwrap_or(DecimalMark::Point));
        };
        let shown: Vec<_> = texts.iter().flatten().filter_map(DecimalMark::shown_by).collect();
        if !shown.is_empty()
            || !(self.semicolons || texts.iter().flatten().any(|text| text.contains(',')))
        {
            let commas = shown.iter().filter(|mark| **mark == DecimalMark::Comma).count();
            return Ok(if 2 * commas > shown.len() {
                DecimalMark::Comma
            } else {
                DecimalMark::Point
            });
        }
        match self.search(Role::Price, DecimalMark::shown_by, |text| text.contains(['.', ',']))? {
            (None, Some((place, value))) => Err(Problem::at(
                place,
                format!(
                    "{value} in {} could have a decimal mark or a thousands mark; under [input] set `decimal` to \".\" or \",\"",
                    mapping.origin(Role::Price).unwrap_or_default()
                ),
            )),
            (mark, _) => Ok(mark.unwrap_or(DecimalMark::Point)),
        }
    }
}
