//! Settles what a file's times and dates mean.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use arrow::array::{Array, ArrayRef};
use leadlag_core::grid::SECOND;
use leadlag_core::text::quoted;
use leadlag_core::time::zone::DAY;

use super::decode::wrong_type;
use super::moments::{PatternUse, TimeFormat, bare_numbers, by_pattern, moments};
use super::sniff::Sniffer;
use crate::format::columns::{is_text, strings};
use crate::parse::{
    self, DateOrder, EpochClock, Moment, NumericTime, SERIAL_1970, SERIALS, TimePattern, TimeUnit,
};
use crate::problem::Problem;
use crate::vendor::mapping::Mapping;
use crate::vendor::role::Role;

/// The days that spreadsheets, pandas, SAS and R give a time that has none: 1899-12-30 to
/// 1900-01-01, 1904-01-01, 1960-01-01 and 1970-01-01.
const DUMMY_DAYS: [i64; 6] = [-25_569, -25_568, -25_567, -24_107, -3653, 0];

/// .NET's ticks from 1990 to 2060, which as nanoseconds since 1970 would be in 1989 or 1990.
const LIKELY_TICKS: std::ops::Range<i64> = 627_667_488_000_000_000..649_757_088_000_000_000;

fn are_mostly_readable(times: &[Moment]) -> bool {
    2 * times.iter().filter(|time| **time != Moment::Unreadable).count() > times.len()
}

fn day_of(moment: &Moment) -> Option<i64> {
    match moment {
        Moment::Wall(time) | Moment::Instant(time) => Some(time.div_euclid(DAY)),
        Moment::Date(day) => Some(i64::from(*day)),
        _ => None,
    }
}

fn is_packed_time(number: i64) -> bool {
    NumericTime::PackedTime(0).read(number, 0) != Moment::Unreadable
}

/// If its numbers are text of one length: that length, and whether some are padded with zeros.
fn common_width(column: &ArrayRef) -> Option<(u32, bool)> {
    let texts = strings(column).ok().filter(|_| is_text(column.data_type()))?;
    let wholes = || {
        texts
            .iter()
            .flatten()
            .filter_map(|text| text.trim().split(['.', ',']).next())
            .filter(|x| !x.is_empty())
    };
    let width = wholes().next()?.len();
    wholes()
        .all(|whole| whole.len() == width)
        .then(|| (width as u32, wholes().any(|x| x.starts_with('0'))))
}

impl Sniffer<'_> {
    /// The formats of the timestamps and of the dates, and the sample's timestamps. Takes the date
    /// out of `mapping` where the timestamps have their own.
    pub(super) fn time_formats(
        &self,
        mapping: &mut Mapping,
    ) -> Result<(TimeFormat, TimeFormat, Vec<Moment>), Problem> {
        let date = self.time_format(mapping, Role::Date, None);
        let first_day = date.as_ref().ok().and_then(|(_, dates)| dates.iter().find_map(day_of));
        let (mut time, mut times) = match self.by_key() {
            Some(found) => found,
            None => self.guessed(mapping, first_day)?,
        };

        let days: BTreeSet<i64> = times.iter().filter_map(day_of).collect();
        // Some writers give a time of day the date on which they run.
        let is_later = |day: &i64| {
            mapping.is_called(Role::Timestamp, &["time", "times", "tradetime", "timem"])
                && mapping.column(Role::Date).is_some()
                && times.iter().all(|moment| !matches!(moment, Moment::Instant(_)))
                && first_day.is_some_and(|first| *day > first)
        };
        if time.pattern.is_none()
            && days.len() == 1
            && days.iter().all(|day| DUMMY_DAYS.contains(day) || is_later(day))
        {
            time.has_dummy_date = true;
            let column = self.sample.column(Role::Timestamp);
            times = column.and_then(|column| moments(column, time).ok()).unwrap_or_default();
        }
        let of_day = times.iter().filter(|moment| matches!(moment, Moment::TimeOfDay(_))).count();
        if 2 * of_day <= times.len() {
            if time.pattern != Some(PatternUse::AfterDate) {
                mapping.forget(Role::Date);
            }
            mapping.forget(Role::SessionDate);
            Ok((time, TimeFormat::default(), times))
        } else if mapping.has(Role::Date) {
            Ok((time, date?.0, times))
        } else {
            Err(format!(
                "{} holds times of day, but no date was found; under [input] set `columns = {{ date = \"NAME\" }}`, or put the date in the file's name as YYYY-MM-DD",
                mapping.origin(Role::Timestamp).unwrap_or_default()
            ).into())
        }
    }

    /// The sample's timestamps by `time_format`, if that fits them. The key holds for every file,
    /// though trades and quotes may be written differently.
    fn by_key(&self) -> Option<(TimeFormat, Vec<Moment>)> {
        let pattern = self.reader.reading.time_format.as_ref()?;
        let column =
            self.sample.column(Role::Timestamp).filter(|x| !x.data_type().is_temporal())?;
        let uses =
            [(PatternUse::Alone, None), (PatternUse::AfterDate, self.sample.column(Role::Date))];
        uses.into_iter().find_map(|(how, dates)| {
            let times =
                by_pattern(column, dates, pattern).ok().filter(|x| are_mostly_readable(x))?;
            Some((TimeFormat { pattern: Some(how), ..TimeFormat::default() }, times))
        })
    }

    /// The sample's timestamps in one of the formats that need no key. If they are in none, the error
    /// names `time_format`, with a pattern only if that reads them all.
    fn guessed(
        &self,
        mapping: &Mapping,
        first_day: Option<i64>,
    ) -> Result<(TimeFormat, Vec<Moment>), Problem> {
        let found = self.time_format(mapping, Role::Timestamp, first_day);
        let column = self.sample.column(Role::Timestamp).filter(|x| !x.data_type().is_temporal());
        let Some(texts) = column.and_then(|column| strings(column).ok()) else { return found };
        let filled = texts.iter().flatten().map(str::trim).filter(|text| !parse::is_blank(text));
        let Some(first) = filled.clone().next() else { return found };
        let is_read = found.as_ref().is_ok_and(|(format, times)| {
            // Sixteen packed digits would pass for microseconds since 1970, in the 2030s.
            let may_be_packed = first.len() == 16
                && first.starts_with("20")
                && self.reader.reading.time_unit.is_none();
            times.iter().any(|time| *time != Moment::Unreadable)
                && !(format.numbers.is_some() && may_be_packed)
        });
        let fitting = if is_read { None } else { TimePattern::fitting(filled) };
        let advice = match (fitting, &self.reader.reading.time_format) {
        (Some(pattern), _) => format!("under [input] set `time_format = {pattern:?}`"),
        _ if is_read || first.len() == 16 && parse::split_decimal(first).is_some() => return found,
        (None, Some(given)) => format!("it does not fit `time_format = {:?}` under [input]", given.text()),
        (None, None) if found.is_err() => return found,
        (None, None) => "under [input] set `time_format` to its pattern of %Y, %m, %d, %H, %M, %S and %f, or name another column in `columns`".to_owned(),
    };
        let origin = mapping.origin(Role::Timestamp).unwrap_or_default();
        Err(Problem::at(
            self.sample.place(0),
            format!("{} in {origin} is not a timestamp in a known format; {advice}", quoted(first)),
        ))
    }

    /// A time column's format, and the sample's values in it. `first_day` is the first row's, by its date.
    fn time_format(
        &self,
        mapping: &Mapping,
        role: Role,
        first_day: Option<i64>,
    ) -> Result<(TimeFormat, Vec<Moment>), Problem> {
        let mut format =
            TimeFormat { order: self.reader.reading.date_order, ..TimeFormat::default() };
        let Some(column) = self.sample.column(role) else { return Ok((format, Vec::new())) };
        let fail = |cause| wrong_type(mapping, role, &cause);
        let numbers: Vec<(i64, i64)> =
            bare_numbers(column).map_err(fail)?.into_iter().flatten().collect();
        if 2 * numbers.len() > column.len() - column.logical_null_count() {
            format.numbers =
                Some(self.numeric_time(mapping, (role, column), &numbers, first_day)?);
            format.has_local_epoch = self.reader.reading.epoch_clock == Some(EpochClock::Local);
        } else if is_text(column.data_type()) && format.order.is_none() {
            // 01/01/2024 reads either way, but the dates after it will not.
            let texts = strings(column).map_err(fail)?;
            let is_ambiguous = |text: &str| text.bytes().take(3).any(|byte| b"/.-".contains(&byte));
            if texts.iter().flatten().take(100).any(is_ambiguous) {
                format.order = self.date_order(role, &mapping.origin(role).unwrap_or_default())?;
            }
        }
        Ok((format, moments(column, format).map_err(fail)?))
    }

    fn numeric_time(
        &self,
        mapping: &Mapping,
        (role, column): (Role, &ArrayRef),
        numbers: &[(i64, i64)],
        first_day: Option<i64>,
    ) -> Result<NumericTime, Problem> {
        let mut wholes: Vec<i64> = numbers.iter().map(|number| number.0).collect();
        wholes.sort_unstable();
        let typical = wholes[wholes.len() / 2];
        let is_time = role == Role::Timestamp;
        let unit = self.reader.reading.time_unit.or(mapping.layout.time_unit).filter(|_| is_time);
        // A layout that says its numbers are times of day is believed even without a date.
        let dated = is_time && (mapping.has(Role::Date) || mapping.layout.time_unit.is_some());
        let origin = mapping.origin(role).unwrap_or_default();

        if is_time && unit.is_none() && LIKELY_TICKS.contains(&typical) {
            return Err(format!(
        "values such as {typical} in {origin} could be .NET's ticks or nanoseconds in 1990; under [input] set `time_unit = \"ticks\"`, or \"ns\""
    ).into());
        }
        // Serial days from 2000 to 2049 are also the seconds from 10:08 to 15:13, but change less.
        let has_parts = numbers.iter().any(|number| number.1 != 0);
        let is_slow =
            has_parts && wholes[wholes.len() - 1].abs_diff(wholes[0]) <= wholes.len() as u64 / 2;
        let is_serial = match first_day {
            _ if typical == 0 => dated && is_slow && wholes[wholes.len() - 1] == 0,
            Some(day) => is_slow && numbers[0].0.abs_diff(SERIAL_1970 + day) <= 31,
            None if mapping.is_named_as_date(role) => SERIALS.contains(&typical),
            None => is_slow && (36_526..54_789).contains(&typical),
        };
        if unit.is_none() && (is_serial || !is_time && SERIALS.contains(&typical)) {
            return Ok(NumericTime::serial(numbers.iter().map(|number| number.1)));
        }
        match (unit, common_width(column)) {
            (Some(TimeUnit::Hhmmss), Some((width @ (6 | 9 | 12 | 15), _))) => {
                return Ok(NumericTime::PackedTime(width - 6));
            }
            (None, Some((6, true)))
                if dated && wholes.iter().all(|whole| is_packed_time(*whole)) =>
            {
                return Ok(NumericTime::PackedTime(0));
            }
            _ => {}
        }
        let advice = if is_time {
            "under [input] set `time_unit` to \"s\", \"ms\", \"us\", \"ns\" or \"hhmmss\", or give `time_format`"
        } else {
            "write dates as YYYY-MM-DD or YYYYMMDD"
        };
        match NumericTime::infer(typical, unit, dated) {
            Some(NumericTime::SinceMidnight(SECOND)) if unit.is_none() && self.may_be_packed()? => Err(format!(
                "values such as {typical} in {origin} could be seconds after midnight or HHMMSS; {advice}"
            ).into()),
            Some(meaning) => Ok(meaning),
            None => Err(format!("the unit of {origin} cannot be told from values such as {typical}; {advice}").into()),
        }
    }

    /// Whether no timestamp has sixty or more seconds or minutes as HHMMSS, where counts of seconds
    /// would have had them 99 times in 100.
    fn may_be_packed(&self) -> Result<bool, Problem> {
        let mut minutes = BTreeSet::new();
        let mut are_packed = true;
        (self.scan)(Role::Timestamp, &mut |batch| {
            let numbers =
                batch.column(Role::Timestamp).and_then(|column| bare_numbers(column).ok());
            for (whole, _) in numbers.into_iter().flatten().flatten() {
                are_packed &= is_packed_time(whole);
                minutes.extend((whole % 10 != 0).then_some(whole / 100));
            }
            Ok(if are_packed { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
        })?;
        let hours: BTreeSet<i64> = minutes.iter().map(|minute| minute / 100).collect();
        // Each passes by chance six times in ten.
        Ok(are_packed && minutes.len() + hours.len() >= 9)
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
}
