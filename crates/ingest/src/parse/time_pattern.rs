//! The `time_format` key: times read by a pattern of strftime's fields.

use chrono::NaiveTime;
use chrono::format::{Item, Parsed, StrftimeItems, parse, parse_and_remainder};
use leadlag_core::grid::SECOND;
use leadlag_core::time::zone::DAY;
use serde::{Deserialize, Serialize};

use super::time::{Moment, billionths, day};

/// Patterns that exports use and that are not guessed. A message suggests the one that fits.
const COMMON: [&str; 8] = [
    "%Y%m%d%H%M%S%f",
    "%Y%m%d %H%M%S%f",
    "%Y%m%d %H%M%S %f",
    "%Y%m%d-%H%M%S%f",
    "%Y%m%d %H:%M:%S:%f",
    "%Y-%m-%d %H:%M:%S:%f",
    "%H:%M:%S:%f",
    "%Y%m%d%H%M",
];

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(try_from = "String", into = "String")]
pub struct TimePattern {
    text: String,
    /// The fields before the fraction of a second, and those after it. chrono would read `%f` as a
    /// count of nanoseconds, and so 25 as 0.000000025, where everyone else means 0.25.
    before: Vec<Item<'static>>,
    after: Vec<Item<'static>>,
    has_fraction: bool,
    /// The number of digits in a time, if it is all digits. A column of integers loses leading zeros.
    width: usize,
}

impl TryFrom<String> for TimePattern {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let fraction =
            text.match_indices('%').find_map(|(start, _)| match text.as_bytes()[start + 1..] {
                [b'f', ..] => Some((start, start + 2, None)),
                [digit @ b'1'..=b'9', b'f', ..] => {
                    Some((start, start + 3, Some(usize::from(digit - b'0'))))
                }
                _ => None,
            });
        let (start, end, digits) = fraction.unwrap_or((text.len(), text.len(), Some(0)));
        let items = |text| StrftimeItems::new(text).parse_to_owned().ok();
        let Some((before, after)) =
            items(&text[..start]).zip(items(&text[end..])).filter(|x| !x.0.is_empty())
        else {
            return Err(
                "`time_format` takes strftime's fields, as in \"%Y%m%d %H%M%S%f\"".to_owned()
            );
        };
        let clock =
            [("%H%M%S", 6), ("%H%M", 4)].into_iter().find(|clock| clock.0 == &text[..start]);
        let width = clock.zip(digits).map_or(0, |(clock, digits)| clock.1 + digits);
        Ok(Self { has_fraction: fraction.is_some(), before, after, width, text })
    }
}

impl From<TimePattern> for String {
    fn from(pattern: TimePattern) -> Self {
        pattern.text
    }
}

impl TimePattern {
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The common pattern that gives every one of `texts` a time, in a year that has ticks.
    pub fn fitting<'a>(texts: impl Iterator<Item = &'a str> + Clone) -> Option<&'static str> {
        texts.clone().next()?;
        let fits = |pattern: TimePattern| {
            texts.clone().all(|text| match pattern.read(text) {
                Moment::Wall(time) => (3652 * DAY..29_220 * DAY).contains(&time),
                other => other != Moment::Unreadable,
            })
        };
        // Twelve digits would also fit as a time whose last fields have one digit each.
        let is_short = texts.clone().all(|text| text.len() == 12);
        let has_spaces = texts.clone().any(|text| text.contains(' '));
        let common = COMMON.into_iter().skip(if is_short { COMMON.len() - 1 } else { 0 });
        common
            .filter(|pattern| pattern.contains(' ') == has_spaces)
            .find(|text| Self::try_from((*text).to_owned()).is_ok_and(fits))
    }

    pub fn read(&self, text: &str) -> Moment {
        let text = text.trim();
        if (1..self.width).contains(&text.len()) {
            return self.read(&format!("{text:0>0$}", self.width));
        }
        self.moment(text).unwrap_or(Moment::Unreadable)
    }

    fn moment(&self, text: &str) -> Option<Moment> {
        use chrono::{Datelike, Timelike};
        let mut parsed = Parsed::new();
        let rest = parse_and_remainder(&mut parsed, text, self.before.iter()).ok()?;
        let digits = rest.bytes().take_while(|byte| self.has_fraction && byte.is_ascii_digit());
        let (fraction, rest) = rest.split_at(digits.count());
        parse(&mut parsed, rest, self.after.iter()).ok()?;

        let nanos = |time: NaiveTime| {
            i64::from(time.num_seconds_from_midnight()) * SECOND + i64::from(time.nanosecond())
        };
        let time = nanos(parsed.to_naive_time().ok()?) + billionths(fraction)?;
        if parsed.day().or(parsed.ordinal()).is_none() {
            return parsed.offset().is_none().then_some(Moment::TimeOfDay(time));
        }
        let date = parsed.to_naive_date().ok()?;
        let wall = i64::from(day(date.year().into(), date.month().into(), date.day().into())?)
            * DAY
            + time;
        Some(parsed.offset().map_or(Moment::Wall(wall), |offset| {
            Moment::Instant(wall - i64::from(offset) * SECOND)
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TIME: i64 = 34_201 * SECOND + SECOND / 4;
    const WALL: i64 = 19_787 * DAY + TIME;

    #[test]
    fn a_fraction_of_any_length_is_a_fraction() {
        let read =
            |pattern: &str, text| TimePattern::try_from(pattern.to_owned()).unwrap().read(text);
        for (pattern, text) in [
            ("%Y%m%d %H%M%S%3f", "20240305 093001250"),
            ("%Y%m%d %H%M%S %7f", "20240305 093001 2500000"),
            ("%d.%m.%y %H:%M:%S.%f", "05.03.24 09:30:01.25"),
            ("%F %I:%M:%S%.f %p", "2024-03-05 9:30:01.25 AM"),
        ] {
            assert_eq!(read(pattern, text), Moment::Wall(WALL), "{pattern}");
        }
        assert_eq!(read("%H%M%S%3f", "93001250"), Moment::TimeOfDay(TIME));
        assert_eq!(read("%F %T.%f%z", "2024-03-05 10:30:01.25+0100"), Moment::Instant(WALL));
        assert_eq!(read("%F %T", "2024-02-30 10:30:01"), Moment::Unreadable);
        assert!(TimePattern::try_from("%Q".to_owned()).is_err());
    }
}
