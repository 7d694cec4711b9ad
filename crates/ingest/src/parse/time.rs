//! Dates and times written as text.

use chrono::NaiveDate;
use leadlag_core::grid::SECOND;
use leadlag_core::time::zone::{DAY, Zone, day_number};
use serde::{Deserialize, Serialize};

/// What one value says of when a trade happened, in nanoseconds or days since 1970.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Moment {
    Instant(i64),
    /// A date and time on a clock of unknown zone.
    Wall(i64),
    TimeOfDay(i64),
    Date(i32),
    /// A date such as 01/02/2024, with no order given.
    Ambiguous,
    Unreadable,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub enum DateOrder {
    #[serde(rename = "dmy", alias = "day_first", alias = "DMY")]
    DayFirst,
    #[serde(rename = "mdy", alias = "month_first", alias = "MDY")]
    MonthFirst,
}

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// Days since 1970, for the years that nanoseconds can count with room to spare.
pub(super) fn day(year: i64, month: i64, day: i64) -> Option<i32> {
    let date = NaiveDate::from_ymd_opt(
        year.try_into().ok()?,
        month.try_into().ok()?,
        day.try_into().ok()?,
    )?;
    (1899..2200).contains(&year).then(|| day_number(date))
}

/// The value of a text that has up to 18 digits and nothing else.
pub(super) fn digits(text: &str) -> Option<i64> {
    let add = |sum: i64, byte: u8| byte.is_ascii_digit().then(|| sum * 10 + i64::from(byte - b'0'));
    (1..=18).contains(&text.len()).then(|| text.bytes().try_fold(0, add))?
}

/// The digits after a decimal mark, in billionths.
pub(super) fn billionths(text: &str) -> Option<i64> {
    let kept = text.get(..text.len().min(9))?;
    let valid = text.bytes().all(|byte| byte.is_ascii_digit());
    valid.then(|| digits(kept).unwrap_or(0) * 10i64.pow(9 - kept.len() as u32))
}

fn split_digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
}

pub fn moment(text: &str, order: Option<DateOrder>) -> Moment {
    iso(text).unwrap_or_else(|| in_any_spelling(text.trim(), order))
}

/// The commonest spelling, quickly: 2024-03-05 09:30:01, with any fraction, and perhaps a Z.
#[inline]
fn iso(text: &str) -> Option<Moment> {
    let [_, _, _, _, b'-', _, _, b'-', _, _, b' ' | b'T', _, _, b':', _, _, b':', _, _, ..] =
        text.as_bytes()
    else {
        return None;
    };
    let number =
        |start: usize, end: usize, limit: i64| digits(text.get(start..end)?).filter(|x| *x < limit);
    let day = day(number(0, 4, 2200)?, number(5, 7, 13)?, number(8, 10, 32)?)?;
    let seconds = (number(11, 13, 24)? * 60 + number(14, 16, 60)?) * 60 + number(17, 19, 60)?;
    let rest = text.get(19..)?;
    let in_utc = rest.strip_suffix('Z');
    let fraction = in_utc.unwrap_or(rest);
    let fraction = if fraction.is_empty() { 0 } else { billionths(fraction.strip_prefix('.')?)? };
    let time = i64::from(day) * DAY + seconds * SECOND + fraction;
    Some(if in_utc.is_some() { Moment::Instant(time) } else { Moment::Wall(time) })
}

fn in_any_spelling(text: &str, order: Option<DateOrder>) -> Moment {
    let Some(colon) = text.find(':') else {
        return compact(text).unwrap_or_else(|| date(text, order));
    };
    if let Some((wall, name)) =
        text.rsplit_once(' ').filter(|(wall, name)| wall.contains(':') && name.contains('/'))
        && let Some(zone) = Zone::named(name)
        && let Moment::Wall(wall) = moment(wall, order)
    {
        return zone.instant(wall).map_or(Moment::Unreadable, Moment::Instant);
    }
    let hour = colon - text[..colon].bytes().rev().take(2).take_while(u8::is_ascii_digit).count();
    let Some((time, offset)) = time(&text[hour..]) else { return Moment::Unreadable };
    let before = text[..hour].trim_end_matches([' ', 'T', 't', 'D', ',', '-', '_']);
    // Pandas and kdb write a time of day as a span of no days.
    if ["", "0 days", "0"].contains(&before) {
        return if offset.is_none() { Moment::TimeOfDay(time) } else { Moment::Unreadable };
    }
    match (date(before, order), offset) {
        (Moment::Date(day), None) => Moment::Wall(i64::from(day) * DAY + time),
        (Moment::Date(day), Some(offset)) => Moment::Instant(i64::from(day) * DAY + time - offset),
        (other, _) => other,
    }
}

/// Reads ISO 8601's basic format, as in 20240305T093001.5Z.
fn compact(text: &str) -> Option<Moment> {
    let (date, rest) = split_digits(text);
    let (time, rest) = split_digits(rest.strip_prefix(['T', ' ', '-', '_'])?);
    (date.len() == 8 && time.len() == 6).then(|| {
        moment(&format!("{date} {}:{}:{}{rest}", &time[..2], &time[2..4], &time[4..]), None)
    })
}

/// Nanoseconds after midnight, and the offset from UTC if one follows.
fn time(text: &str) -> Option<(i64, Option<i64>)> {
    let (hour, rest) = split_digits(text);
    let (minute, rest) = split_digits(rest.strip_prefix(':')?);
    let (second, rest) = rest.strip_prefix(':').map_or(("00", rest), split_digits);
    let (fraction, rest) = rest.strip_prefix(['.', ',']).map_or(("", rest), split_digits);
    let mut hour = digits(hour)?;
    let mut rest = rest.trim_start();
    if let Some(half) = ["am", "pm"]
        .iter()
        .position(|mark| rest.get(..2).is_some_and(|letters| letters.eq_ignore_ascii_case(mark)))
    {
        hour = Some(hour).filter(|hour| (1..=12).contains(hour))? % 12 + 12 * half as i64;
        rest = rest[2..].trim_start();
    }
    let sixtieth = |text: &str| digits(text).filter(|value| text.len() == 2 && *value < 60);
    let nanos = ((hour.min(99) * 60 + sixtieth(minute)?) * 60 + sixtieth(second)?) * SECOND
        + billionths(fraction)?;
    let offset = if rest.is_empty() { None } else { Some(offset(rest)?) };
    (nanos <= DAY).then_some((nanos, offset))
}

fn offset(text: &str) -> Option<i64> {
    // A zone's name may follow its offset.
    let text = text.split(['[', ' ']).next()?;
    let text = ["UTC", "GMT", "Z", "z"]
        .iter()
        .find_map(|name| text.strip_prefix(name))
        .or((!text.is_empty()).then_some(text))?;
    let minutes = match (text, text.strip_prefix(['+', '-'])) {
        ("", _) => 0,
        ("EST", _) => -300,
        ("EDT", _) => -240,
        (_, Some(size)) => {
            let (hours, minutes) = size
                .split_once(':')
                .or(size.split_at_checked(2).filter(|_| size.len() == 4))
                .unwrap_or((size, "0"));
            let minutes = digits(hours).filter(|hours| *hours < 24)? * 60
                + digits(minutes).filter(|minutes| *minutes < 60)?;
            if text.starts_with('-') { -minutes } else { minutes }
        }
        _ => return None,
    };
    Some(minutes * 60 * SECOND)
}

fn date(text: &str, order: Option<DateOrder>) -> Moment {
    let found = |day: Option<i32>| day.map_or(Moment::Unreadable, Moment::Date);
    let Some((numbers, month)) = date_parts(text) else { return Moment::Unreadable };
    let value = |text| digits(text).unwrap_or(-1);
    let year = |text: &str| match (text.len(), digits(text)) {
        (2, Some(short)) => short + if short < 70 { 2000 } else { 1900 },
        (_, long) => long.unwrap_or(-1),
    };
    match (numbers, month) {
        ([whole, "", ""], None) if whole.len() == 8 => {
            found(day(value(&whole[..4]), value(&whole[4..6]), value(&whole[6..])))
        }
        ([first, second, ""], Some(month)) if first.len() == 4 => {
            found(day(value(first), month, value(second)))
        }
        ([first, second, ""], Some(month)) => found(day(year(second), month, value(first))),
        ([first, second, third], None) if first.len() == 4 => {
            found(day(value(first), value(second), value(third)))
        }
        // In 24-03-05 any of the three could be the year.
        ([_, _, third], None) if third.len() == 2 && text.contains('-') && order.is_none() => {
            Moment::Ambiguous
        }
        ([first, second, third], None) => {
            let day_first = day(year(third), value(second), value(first));
            let month_first = day(year(third), value(first), value(second));
            match order {
                Some(DateOrder::DayFirst) => found(day_first),
                Some(DateOrder::MonthFirst) => found(month_first),
                None if day_first == month_first => found(day_first),
                None => Moment::Ambiguous,
            }
        }
        _ => Moment::Unreadable,
    }
}

/// A date's numbers, and its month if that is a word.
fn date_parts(mut text: &str) -> Option<([&str; 3], Option<i64>)> {
    let mut numbers = [""; 3];
    let mut count = 0;
    let mut month = None;
    loop {
        text = text.trim_start_matches([' ', '-', '/', '.', ',', '_']);
        let letters = text.bytes().take_while(u8::is_ascii_alphabetic).count();
        if text.is_empty() {
            return Some((numbers, month));
        } else if letters > 0 {
            let word = text[..letters].to_lowercase();
            let is_filler =
                ["st", "nd", "rd", "th", "mon", "tue", "wed", "thu", "fri", "sat", "sun"]
                    .contains(&word.as_str())
                    || word.ends_with("day");
            if !is_filler {
                month = Some(
                    1 + MONTHS.iter().position(|name| letters >= 3 && name.starts_with(&word))?
                        as i64,
                );
            }
            text = &text[letters..];
        } else {
            let (number, rest) =
                Some(split_digits(text)).filter(|(number, _)| !number.is_empty())?;
            *numbers.get_mut(count)? = number;
            (count, text) = (count + 1, rest);
        }
    }
}

/// The order of day and month, if this value can be read in only one.
pub fn order_shown_by(text: &str) -> Option<DateOrder> {
    let date = text.split_whitespace().next()?;
    if moment(text, None) != Moment::Ambiguous || (date.contains('-') && date.len() <= 8) {
        return None;
    }
    match [DateOrder::DayFirst, DateOrder::MonthFirst]
        .map(|order| moment(text, Some(order)) != Moment::Unreadable)
    {
        [true, false] => Some(DateOrder::DayFirst),
        [false, true] => Some(DateOrder::MonthFirst),
        _ => None,
    }
}

/// A time of day in whole seconds, up to 24:00.
pub fn clock(text: &str) -> Option<u32> {
    match moment(text, None) {
        Moment::TimeOfDay(nanos) if nanos % SECOND == 0 => Some((nanos / SECOND) as u32),
        _ => None,
    }
}

/// The last date in a path, as 2024-03-05, 20240305 or 2024/03/05.
pub fn date_in_name(path: &str) -> Option<i32> {
    let numbers: Vec<&str> =
        path.split(|letter: char| !letter.is_ascii_digit()).filter(|run| !run.is_empty()).collect();
    (0..numbers.len()).rev().find_map(|index| match numbers[index..] {
        [whole, ..] if whole.len() == 8 => {
            day(digits(&whole[..4])?, digits(&whole[4..6])?, digits(&whole[6..])?)
        }
        [year, month, day_of_month, ..]
            if (year.len(), month.len(), day_of_month.len()) == (4, 2, 2) =>
        {
            day(digits(year)?, digits(month)?, digits(day_of_month)?)
        }
        _ => None,
    })
}

#[cfg(test)]
mod tests {
    use chrono::{DateTime, FixedOffset};
    use leadlag_testing::seeded;
    use proptest::prelude::*;

    use super::*;

    const FIFTH_OF_MARCH: i32 = 19_787;

    #[test]
    fn spellings_of_one_date() {
        for text in [
            "2024-03-05",
            "20240305",
            "2024/3/5",
            "2024.03.05",
            "05-MAR-2024",
            "05MAR24",
            "Tuesday, March 5th, 2024",
        ] {
            assert_eq!(moment(text, None), Moment::Date(FIFTH_OF_MARCH), "{text}");
        }
        assert_eq!(moment("3/5/24", Some(DateOrder::MonthFirst)), Moment::Date(FIFTH_OF_MARCH));
        assert_eq!(moment("05.03.2024", None), Moment::Ambiguous);
        assert_eq!(order_shown_by("13/03/2024 9:30"), Some(DateOrder::DayFirst));
        assert_eq!(order_shown_by("24-03-05"), None);
        for name in [
            "EQY_US_ALL_TRADE_20240305.gz",
            "a/2024/03/05/part-1.csv",
            "ABC_2024-03-05_34200000_57600000_message_10.csv",
        ] {
            assert_eq!(date_in_name(name), Some(FIFTH_OF_MARCH));
        }
    }

    #[test]
    fn nonsense_is_unreadable() {
        for text in [
            "",
            "2024-02-30",
            "2024-03-05 25:00",
            "9:61",
            "30:01.5",
            "2024-03-05 09:30 CET",
            "13:00 PM",
            "9999-01-01",
        ] {
            assert_eq!(moment(text, None), Moment::Unreadable, "{text}");
        }
    }

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn no_text_panics(any in "\\PC{0,30}", likely in "[0-9:/.,T Z+éapm-]{0,32}") {
            for text in [any, likely] {
                moment(&text, order_shown_by(&text));
                date_in_name(&text);
            }
        }

        #[test]
        fn the_quick_way_reads_what_the_general_one_does(text in "20[0-9]{2}-[01][0-9]-[0-3][0-9][ T][0-2][0-9]:[0-6][0-9]:[0-6][0-9](\\.[0-9]{0,11})?Z?") {
            prop_assert_eq!(moment(&text, None), in_any_spelling(&text, None));
        }

        #[test]
        fn formatted_times_come_back(nanos in 0..4_000_000_000 * SECOND, minutes in -720..840i32) {
            let time = DateTime::from_timestamp_nanos(nanos);
            for format in ["%F %T%.9f", "%Y%m%dT%H%M%S%.f", "%d/%m/%Y %-H:%M:%S%.f", "%b %-d, %Y %-I:%M:%S%.f %p"] {
                prop_assert_eq!(moment(&time.format(format).to_string(), Some(DateOrder::DayFirst)), Moment::Wall(nanos));
            }
            let zoned = time.with_timezone(&FixedOffset::east_opt(60 * minutes).unwrap());
            for text in [zoned.to_rfc3339(), zoned.format("%F %T%.f %z").to_string(), time.format("%FT%T%.fZ").to_string()] {
                prop_assert_eq!(moment(&text, None), Moment::Instant(nanos));
            }
        }
    }
}
