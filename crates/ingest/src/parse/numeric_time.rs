//! Times written as bare numbers.

use leadlag_core::grid::SECOND;
use leadlag_core::time::zone::DAY;
use serde::{Deserialize, Serialize};

use super::time::{Moment, billionths, day};

/// The `time_unit` key.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum TimeUnit {
    S,
    Ms,
    #[serde(alias = "µs")]
    Us,
    Ns,
    /// Packed digits: HHMMSS, then any digits of a second.
    Hhmmss,
    /// .NET's ticks: tenths of a microsecond since the year 1, on a local clock.
    Ticks,
}

/// The `epoch_clock` key: the clock on which times since 1970 were counted.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum EpochClock {
    #[serde(alias = "UTC")]
    Utc,
    Local,
}

/// What a column's numbers mean.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NumericTime {
    /// Units of this many nanoseconds since 1970, in UTC.
    Epoch(i64),
    /// The same, but a value that is out of range in this unit is in the one that brings it in.
    /// Vendors have changed their unit in mid-file.
    MostlyEpoch(i64),
    /// A spreadsheet's days since 1899-12-30, or part of a day, good to this many nanoseconds.
    Serial(i64),
    SinceMidnight(i64),
    /// HHMMSS followed by this many digits.
    PackedTime(u32),
    /// A date as YYYYMMDD.
    PackedDate,
    /// A date and time as YYYYMMDDHHMMSS.
    PackedDateTime,
    Ticks,
}

/// The whole part and the billionths of a plain decimal number.
pub fn split_decimal(text: &str) -> Option<(i64, i64)> {
    let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, ""));
    whole
        .bytes()
        .all(|byte| byte.is_ascii_digit())
        .then(|| whole.parse().ok().zip(billionths(fraction)))?
}

/// Seconds from 1980 to 2100: no two units overlap in it.
const EPOCHS: std::ops::Range<i64> = 315_532_800..4_102_444_800;
const TICKS_1970: i64 = 621_355_968_000_000_000;
/// A spreadsheet's number for 1970-01-01, and those from 1980 to 2100.
pub const SERIAL_1970: i64 = 25_569;
pub const SERIALS: std::ops::Range<i64> = 29_221..73_051;

/// The nanoseconds in the unit that makes a number a time in `EPOCHS`.
fn epoch_unit(number: i64) -> Option<i64> {
    [SECOND, 1_000_000, 1000, 1]
        .into_iter()
        .find(|nanos| EPOCHS.contains(&(number / (SECOND / nanos))))
}

impl NumericTime {
    /// The meaning of serial numbers with these billionths of a day. Their decimals say how exact they are,
    /// and rounding to that keeps a whole second from becoming the one before.
    pub fn serial(mut billionths: impl Iterator<Item = i64> + Clone) -> Self {
        let has_more_than =
            |decimals: u32| billionths.clone().any(|x| x % 10i64.pow(9 - decimals) != 0);
        let finer = (5..8).filter(|decimals| has_more_than(*decimals)).count() as u32;
        Self::Serial(if billionths.any(|x| x != 0) { SECOND / 10i64.pow(finer) } else { 1_000_000 })
    }

    /// What a column means whose typical value is `typical`; `None` if that cannot be told.
    /// A time of day needs a date from elsewhere: `dated`.
    pub fn infer(typical: i64, unit: Option<TimeUnit>, dated: bool) -> Option<Self> {
        let nanos = match unit {
            Some(TimeUnit::Hhmmss) => {
                return Some(Self::PackedTime(
                    (typical.max(1).ilog10().saturating_sub(3) / 3 * 3).min(9),
                ));
            }
            Some(TimeUnit::Ticks) => return Some(Self::Ticks),
            Some(unit) => SECOND / 1000i64.pow(unit as u32),
            None => {
                let epoch = epoch_unit(typical).map(Self::MostlyEpoch);
                // Beside a date, a large number may as well count from midnight.
                let epoch = epoch.filter(|_| {
                    !dated
                        || typical > DAY
                        || typical / 1_000_000_000 == 1
                        || typical / 1_000_000_000_000 == 1
                });
                let packed = [Self::PackedDateTime, Self::PackedDate]
                    .into_iter()
                    .find(|candidate| !dated && candidate.read(typical, 0) != Moment::Unreadable);
                return epoch
                    .or(packed)
                    .or((dated && typical < 86_400).then_some(Self::SinceMidnight(SECOND)));
            }
        };
        Some(if dated && typical < DAY / nanos {
            Self::SinceMidnight(nanos)
        } else if epoch_unit(typical) == Some(nanos) {
            Self::MostlyEpoch(nanos)
        } else {
            Self::Epoch(nanos)
        })
    }

    #[inline(always)]
    pub fn read(self, whole: i64, billionths: i64) -> Moment {
        let nanos = |unit: i64| whole.checked_mul(unit)?.checked_add(billionths * unit / SECOND);
        let date = |number: i64| day(number / 10_000, number / 100 % 100, number % 100);
        let time = |number: i64| {
            let hour = number / 10_000;
            let minute = number / 100 % 100;
            let second = number % 100;
            (number >= 0 && hour < 24 && minute < 60 && second < 60)
                .then(|| ((hour * 60 + minute) * 60 + second) * SECOND)
        };
        let moment = match self {
            Self::Epoch(unit) => nanos(unit).map(Moment::Instant),
            Self::MostlyEpoch(unit) => nanos(unit)
                .filter(|time| (EPOCHS.start * SECOND..EPOCHS.end * SECOND).contains(time))
                .or_else(|| nanos(epoch_unit(whole)?))
                .map(Moment::Instant),
            Self::Serial(grain) => {
                let time = (billionths * 86_400 + grain / 2) / grain * grain;
                match whole {
                    0 => Some(Moment::TimeOfDay(time)),
                    1..110_000 => Some(Moment::Wall((whole - SERIAL_1970) * DAY + time)),
                    _ => None,
                }
            }
            Self::SinceMidnight(unit) => {
                nanos(unit).filter(|nanos| (0..=DAY).contains(nanos)).map(Moment::TimeOfDay)
            }
            Self::PackedTime(digits) => {
                let scale = 10i64.pow(digits);
                time(whole / scale).map(|time| {
                    Moment::TimeOfDay(time + whole % scale * (SECOND / scale) + billionths / scale)
                })
            }
            Self::Ticks => {
                whole.checked_sub(TICKS_1970).and_then(|x| x.checked_mul(100)).map(Moment::Wall)
            }
            Self::PackedDate => date(whole).map(Moment::Date),
            Self::PackedDateTime => date(whole / 1_000_000)
                .zip(time(whole % 1_000_000))
                .map(|(day, time)| Moment::Wall(i64::from(day) * DAY + time + billionths)),
        };
        moment.unwrap_or(Moment::Unreadable)
    }
}

#[cfg(test)]
mod tests {
    use leadlag_testing::seeded;
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn what_cannot_be_told_is_not_guessed() {
        assert_eq!(NumericTime::infer(34_201_123, None, true), None);
        assert_eq!(NumericTime::infer(34_201_123_456_789, None, true), None);
        assert_eq!(NumericTime::infer(45_356, None, false), None);
        assert_eq!(
            NumericTime::infer(34_201_123, Some(TimeUnit::Ms), true),
            Some(NumericTime::SinceMidnight(1_000_000))
        );
    }

    #[test]
    fn a_serial_number_keeps_its_second_however_few_decimals_it_has() {
        for decimals in 5..=11 {
            let seconds = || (34_200..57_600).step_by(7);
            let number = |second: i64| {
                split_decimal(&format!("{:.decimals$}", 45_356.0 + second as f64 / 86_400.0))
                    .unwrap()
            };
            let meaning = NumericTime::serial(seconds().map(|second| number(second).1));
            for second in seconds() {
                let (whole, billionths) = number(second);
                assert_eq!(
                    meaning.read(whole, billionths),
                    Moment::Wall(19_787 * DAY + second * SECOND)
                );
            }
        }
    }

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn epochs_come_back_in_every_unit(seconds in 315_532_800..4_102_444_800i64, power in 0u32..4) {
            let number = seconds * 1000i64.pow(power);
            let meaning = NumericTime::infer(number, None, false).unwrap();
            prop_assert_eq!(meaning.read(number, 0), Moment::Instant(seconds * SECOND));
        }

        #[test]
        fn packed_times_come_back_without_their_leading_zero(nanos in 3600 * SECOND..DAY, power in 0u32..4) {
            let seconds = nanos / SECOND;
            let unit = SECOND / 1000i64.pow(power);
            let clock = seconds / 3600 * 10_000 + seconds / 60 % 60 * 100 + seconds % 60;
            let number = clock * (SECOND / unit) + nanos % SECOND / unit;
            let meaning = NumericTime::infer(number, Some(TimeUnit::Hhmmss), true).unwrap();
            prop_assert_eq!(meaning.read(number, 0), Moment::TimeOfDay(nanos / unit * unit));
        }

        #[test]
        fn no_number_panics(typical in any::<i64>(), value in any::<i64>(), shift in 0..64, text in "[0-9.,-]{0,24}") {
            for unit in [None, Some(TimeUnit::S), Some(TimeUnit::Ns), Some(TimeUnit::Hhmmss)] {
                let (whole, billionths) = split_decimal(&text).unwrap_or((value, 0));
                NumericTime::infer(typical >> shift, unit, shift % 2 == 0).map(|meaning| meaning.read(whole, billionths));
            }
        }
    }
}
