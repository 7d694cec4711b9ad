//! A length of time as the pipeline file spells it: "250ms", "1s", "5m", "1h".

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::grid::SECOND;
use crate::text::quoted;

/// A length of time from 1 ms to 24 hours, in whole milliseconds. Parse one from `"5m"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(try_from = "String", into = "String")]
pub struct Span(#[doc(hidden)] pub i64);

const UNITS: [(i64, &[&str]); 4] = [
    (3600 * SECOND, &["h", "hour", "hours"]),
    (60 * SECOND, &["m", "min", "minute", "minutes"]),
    (SECOND, &["s", "sec", "second", "seconds"]),
    (SECOND / 1000, &["ms"]),
];

impl Span {
    pub const MINUTE: Self = Self(60 * SECOND);
}

impl TryFrom<String> for Span {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let lower = text.trim().to_lowercase();
        let (number, unit) = lower.split_at(lower.find(char::is_alphabetic).unwrap_or(0));
        let unit = UNITS.iter().find(|(_, names)| names.contains(&unit));
        let nanos = number
            .trim()
            .parse::<f64>()
            .ok()
            .zip(unit)
            .map(|(number, unit)| number * unit.0 as f64);
        match nanos.map(|nanos| nanos.round() as i64) {
            Some(nanos)
                if nanos > 0 && nanos <= 86_400 * SECOND && nanos % (SECOND / 1000) == 0 =>
            {
                Ok(Self(nanos))
            }
            _ => Err(format!(
                "{} is not a length of time from 1ms to 24h, such as \"250ms\", \"1s\" or \"5m\"",
                quoted(&text)
            )),
        }
    }
}

impl std::str::FromStr for Span {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        Self::try_from(text.to_owned()).map_err(Error::usage)
    }
}

impl fmt::Display for Span {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (nanos, names) =
            UNITS.iter().find(|(nanos, _)| self.0 % nanos == 0).unwrap_or(&UNITS[3]);
        write!(out, "{}{}", self.0 / nanos, names[0])
    }
}

impl From<Span> for String {
    fn from(span: Span) -> Self {
        span.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings() {
        let parse = |text: &str| Span::try_from(text.to_owned()).map(String::from).ok();
        for (text, expected) in
            [("250ms", "250ms"), (" 60 S", "1m"), ("0.5s", "500ms"), ("90min", "90m")]
        {
            assert_eq!(parse(text).as_deref(), Some(expected));
        }
        assert!(
            ["", "5", "0s", "-1s", "1us", "0.1ms", "1e99h", "é"]
                .iter()
                .all(|text| parse(text).is_none())
        );
    }
}
