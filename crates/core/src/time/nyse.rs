//! The New York Stock Exchange's trading days and hours: rules, then exceptions.

#![allow(clippy::inconsistent_digit_grouping, reason = "the numbers are dates")]

use std::ops::RangeInclusive;

use chrono::Weekday::{Fri, Mon, Sat, Sun, Thu, Tue, Wed};
use chrono::{Datelike, NaiveDate, Weekday};

/// The years whose exceptions are listed, or could be known.
pub const YEARS: RangeInclusive<i32> = 1993..=2030;

const CLOSURES: [u32; 11] = [
    1994_04_27, 2001_09_11, 2001_09_12, 2001_09_13, 2001_09_14, 2004_06_11, 2007_01_02, 2012_10_29,
    2012_10_30, 2018_12_05, 2025_01_09,
];

/// Dates and times as YYYYMMDD and HHMM.
const ODD_OPENS: [(u32, u32); 8] = [
    (1995_12_18, 1030),
    (1996_01_08, 1100),
    (2001_09_17, 933),
    (2001_10_08, 931),
    (2002_09_11, 1200),
    (2003_03_20, 932),
    (2004_06_07, 932),
    (2006_12_27, 932),
];

const ODD_CLOSES: [(u32, u32); 10] = [
    (1994_02_11, 1430),
    (1996_01_08, 1400),
    (1996_07_05, 1300),
    (1997_10_27, 1530),
    (1997_12_26, 1300),
    (1999_12_31, 1300),
    (2002_07_05, 1300),
    (2003_12_26, 1300),
    (2005_06_01, 1556),
    (2009_07_02, 1615),
];

fn number(date: NaiveDate) -> u32 {
    date.year().unsigned_abs() * 10_000 + date.month() * 100 + date.day()
}

pub fn is_open(date: NaiveDate) -> bool {
    let year = date.year();
    let month = date.month();
    let day = date.day();
    let weekday = date.weekday();
    // A holiday on a Saturday moves to the Friday, and one on a Sunday to the Monday.
    let observed = |holiday: (u32, u32)| {
        month == holiday.0
            && (day == holiday.1
                || (day + 1 == holiday.1 && weekday == Fri)
                || (day == holiday.1 + 1 && weekday == Mon))
    };
    let nth = |holiday: (u32, Weekday, u32)| (month, weekday, day.div_ceil(7)) == holiday;
    let holiday = observed((1, 1))
        || (year >= 1998 && nth((1, Mon, 3)))
        || nth((2, Mon, 3))
        || easter(year).is_some_and(|easter| (easter - date).num_days() == 2)
        || (month == 5 && weekday == Mon && day > 24)
        || (year >= 2022 && observed((6, 19)))
        || observed((7, 4))
        || nth((9, Mon, 1))
        || nth((11, Thu, 4))
        || observed((12, 25));
    !(holiday || matches!(weekday, Sat | Sun) || CLOSURES.contains(&number(date)))
}

/// The open and the close in seconds after midnight, where they are not the usual ones.
pub fn odd_hours(date: NaiveDate) -> (Option<u32>, Option<u32>) {
    let listed = |times: &[(u32, u32)]| {
        times.iter().find(|entry| entry.0 == number(date)).map(|entry| entry.1)
    };
    let half_day = match (date.month(), date.day(), date.weekday()) {
        (11, 23..=29, Fri) | (12, 24, _) => true,
        (7, 3, Mon | Tue | Thu) => date.year() >= 1995,
        (7, 3, Wed) => date.year() >= 2013,
        _ => false,
    };
    let seconds = |time: u32| time / 100 * 3600 + time % 100 * 60;
    (listed(&ODD_OPENS).map(seconds), listed(&ODD_CLOSES).or(half_day.then_some(1300)).map(seconds))
}

/// Easter Sunday, by the anonymous Gregorian computus.
fn easter(year: i32) -> Option<NaiveDate> {
    let cycle = year % 19;
    let century = year / 100;
    let within = year % 100;
    let moon =
        (19 * cycle + century - century / 4 - (century - (century + 8) / 25 + 1) / 3 + 15) % 30;
    let sunday = (32 + 2 * (century % 4) + 2 * (within / 4) - moon - within % 4) % 7;
    let count = (moon + sunday - 7 * ((cycle + 11 * moon + 22 * sunday) / 451) + 114) as u32;
    NaiveDate::from_ymd_opt(year, count / 31, count % 31 + 1)
}
