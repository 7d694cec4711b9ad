//! Each row's instant, from its columns of dates and times.

use arrow::array::{Array, AsArray};
use arrow::datatypes::Int64Type;
use leadlag_core::grid::SECOND;
use leadlag_core::time::zone::DAY;

use super::decode::Decoder;
use super::moments::{PatternUse, TimeFormat, bare_numbers, by_pattern, moments, timestamps};
use crate::format::columns::RawBatch;
use crate::parse::{self, Moment, NumericTime};
use crate::vendor::mapping::Field;
use crate::vendor::role::Role;

impl Decoder<'_> {
    /// Each row's instant.
    pub fn times(&mut self, batch: &RawBatch) -> Result<Vec<Option<i64>>, String> {
        let mut times = self.times_as_written(batch)?;
        if self.formats.ends_intervals {
            times.iter_mut().flatten().for_each(|time| *time -= 1);
        }
        Ok(times)
    }

    /// The fast path of `times`, for timestamps that all lie within a day without a clock change.
    fn times_in_one_day(&mut self, batch: &RawBatch) -> Option<Vec<Option<i64>>> {
        let is_plain = !(self.formats.dates_only
            || self.formats.time.has_dummy_date
            || self.mapping.has(Role::Nanos));
        let (counts, unit, are_instants) =
            timestamps(batch.column(Role::Timestamp).filter(|_| is_plain)?)?;
        let first = counts
            .values()
            .first()?
            .checked_mul(unit)
            .filter(|first| (DAY..84_005 * DAY).contains(first))?;
        let start = first / DAY * DAY;
        let shift = if are_instants { 0 } else { self.instants.shift_on(start)? };
        let day = start / unit..(start + DAY) / unit;
        let are_in_day =
            counts.values().iter().fold(true, |are_in_day, count| are_in_day & day.contains(count));
        are_in_day.then(|| counts.values().iter().map(|count| Some(count * unit + shift)).collect())
    }

    /// The fast path of `times`, for whole numbers that are all instants, or all times of the file's
    /// one day, if its clocks do not change.
    fn times_of_integers(&mut self, batch: &RawBatch) -> Option<Vec<Option<i64>>> {
        let TimeFormat { numbers, has_dummy_date, has_local_epoch, .. } = self.formats.time;
        let has_more =
            [Role::Nanos, Role::SessionDate].into_iter().any(|role| self.mapping.has(role));
        let meaning = numbers.filter(|_| {
            !(has_dummy_date || has_local_epoch || has_more || self.formats.dates_only)
        })?;
        let column = batch
            .column(Role::Timestamp)?
            .as_primitive_opt::<Int64Type>()
            .filter(|x| x.null_count() == 0)?;
        let midnight = match self.mapping.field(Role::Date) {
            Some(Field::Constant(date)) => match parse::moment(date, None) {
                Moment::Date(day @ 1..) => Some(i64::from(day) * DAY),
                _ => None,
            },
            _ => None,
        };
        let midnight = midnight.and_then(|wall| Some(wall + self.instants.shift_on(wall)?));
        let mut are_plain = true;
        let instant = |number: &i64| {
            // With Daily TAQ's format as a constant, its divisions become multiplications.
            const TAQ: NumericTime = NumericTime::PackedTime(9);
            let moment =
                if meaning == TAQ { TAQ.read(*number, 0) } else { meaning.read(*number, 0) };
            let instant = match moment {
                Moment::Instant(time) if (1..84_006 * DAY).contains(&time) => Some(time),
                Moment::TimeOfDay(time) if (0..DAY).contains(&time) => {
                    midnight.map(|midnight| midnight + time)
                }
                _ => None,
            };
            are_plain &= instant.is_some();
            instant
        };
        let times = column.values().iter().map(instant).collect();
        are_plain.then_some(times)
    }

    fn times_as_written(&mut self, batch: &RawBatch) -> Result<Vec<Option<i64>>, String> {
        if let Some(times) = self.times_in_one_day(batch).or_else(|| self.times_of_integers(batch))
        {
            return Ok(times);
        }
        let read = |column: &dyn Array| match self
            .formats
            .time
            .pattern
            .zip(self.reader.reading.time_format.as_ref())
        {
            Some((how, pattern)) => by_pattern(
                column,
                batch.column(Role::Date).filter(|_| how == PatternUse::AfterDate),
                pattern,
            ),
            None => moments(column, self.formats.time),
        };
        let times = self.column(batch, Role::Timestamp, read)?.unwrap_or_default();
        let dates = self
            .column(batch, Role::Date, |column| moments(column, self.formats.date))?
            .unwrap_or_default();
        let nanos = self.column(batch, Role::Nanos, bare_numbers)?.unwrap_or_default();
        // Times run from 1900 to 2200, without the zero that stands for "no time".
        let plausible = |time: i64| {
            (time != 0 && (-25_567 * DAY..84_006 * DAY).contains(&time)).then_some(time)
        };
        let midnight = |moment: Moment| match moment {
            Moment::Date(day) => plausible(i64::from(day).checked_mul(DAY)?),
            // A date saved as a timestamp is some zone's midnight.
            Moment::Instant(time) => Some((plausible(time)? + DAY / 2).div_euclid(DAY) * DAY),
            Moment::Wall(time) => Some(plausible(time)?.div_euclid(DAY) * DAY),
            _ => None,
        };
        let instants = &mut self.instants;
        let dates_only = self.formats.dates_only;
        let day_start = i64::from(self.reader.market.day_start()) * SECOND;
        let midday = day_start + DAY / 2;
        // From this time of day on, the clock's date is the one before the session's.
        let evening = if self.mapping.has(Role::SessionDate) && day_start < 0 {
            DAY + day_start
        } else {
            i64::MAX
        };
        let mut instant = |row: usize, moment: Moment| match moment {
            _ if dates_only => instants.convert(midnight(moment)? + midday),
            Moment::Instant(time) => plausible(time),
            Moment::Wall(time) => instants.convert(plausible(time)?),
            Moment::TimeOfDay(time) if (0..=DAY).contains(&time) => instants.convert(
                midnight(*dates.get(row)?)? + time - if time >= evening { DAY } else { 0 },
            ),
            // Spreadsheets leave out the time at midnight.
            Moment::Date(_) => instants.convert(midnight(moment)?),
            _ => None,
        };
        let extra =
            |row: usize| nanos.get(row).copied().flatten().map_or(0, |nanos| nanos.0.clamp(0, 999));
        Ok(times
            .into_iter()
            .enumerate()
            .map(|(row, moment)| Some(instant(row, moment)? + extra(row)))
            .collect())
    }
}
