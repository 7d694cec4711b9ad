//! Which days a market trades.

use std::collections::BTreeMap;

use chrono::{Datelike, NaiveDate};

use super::nyse;

/// One date's hours in seconds after its midnight, where they are not the usual ones.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Hours {
    pub open: Option<i32>,
    pub close: Option<i32>,
    pub breaks: Vec<[i32; 2]>,
}

/// An open and a close in seconds after the midnight that starts the date of the close. A session
/// that does not open before it closes opened on the day before.
pub fn overnight(open: u32, close: u32) -> (i32, i32) {
    let close = if close == 0 { 86_400 } else { close as i32 };
    (open as i32 - if open as i32 >= close { 86_400 } else { 0 }, close)
}

impl Hours {
    /// The hours with this open and close, counted as `overnight` does.
    pub fn new((open, close): (Option<u32>, Option<u32>)) -> Self {
        Self {
            open: open.map(|open| close.map_or(open as i32, |close| overnight(open, close).0)),
            close: close.map(|close| overnight(0, close).1),
            breaks: Vec::new(),
        }
    }
}

#[derive(Clone, Debug)]
pub enum Calendar {
    Nyse,
    /// Every date with trades is a session.
    None,
    Listed(BTreeMap<NaiveDate, Hours>),
}

impl Calendar {
    /// A date's hours, or `None` if the market is closed.
    pub fn hours(&self, date: NaiveDate) -> Option<Hours> {
        match self {
            Self::Nyse => nyse::is_open(date).then(|| Hours::new(nyse::odd_hours(date))),
            Self::None => Some(Hours::default()),
            Self::Listed(sessions) => sessions.get(&date).cloned(),
        }
    }

    /// What to tell a user whose trades fall outside the calendar.
    pub fn warning(&self, date: NaiveDate) -> Option<String> {
        match self {
            Self::Nyse if !nyse::YEARS.contains(&date.year()) => Some(format!(
                "{date} is beyond the built-in XNYS calendar ({} to {}), so only its regular holidays are known; set `calendar` under [market] to a CSV file of date, open, close",
                nyse::YEARS.start(),
                nyse::YEARS.end()
            )),
            Self::Listed(sessions)
                if sessions.range(..=date).next().is_none()
                    || sessions.range(date..).next().is_none() =>
            {
                Some(format!(
                    "{date} is beyond the calendar file, so its trades are dropped; add the date to the file"
                ))
            }
            _ => None,
        }
    }
}
