//! Which days a market trades.

use std::collections::BTreeMap;

use chrono::{Datelike, NaiveDate};

use super::nyse;

/// The open and the close in seconds after midnight, where they are not the usual ones.
pub type OddHours = (Option<i32>, Option<i32>);

/// An open and a close in seconds after the midnight that starts the date of the close. A session
/// that does not open before it closes opened on the day before.
pub fn overnight(open: u32, close: u32) -> (i32, i32) {
    let close = if close == 0 { 86_400 } else { close as i32 };
    (open as i32 - if open as i32 >= close { 86_400 } else { 0 }, close)
}

/// A calendar's open and close as `overnight` counts them.
pub fn signed((open, close): (Option<u32>, Option<u32>)) -> OddHours {
    let open = open.map(|open| close.map_or(open as i32, |close| overnight(open, close).0));
    (open, close.map(|close| overnight(0, close).1))
}

#[derive(Clone, Debug)]
pub enum Calendar {
    Nyse,
    /// Every date with trades is a session.
    None,
    Listed(BTreeMap<NaiveDate, OddHours>),
}

impl Calendar {
    /// A date's hours, or `None` if the market is closed.
    pub fn hours(&self, date: NaiveDate) -> Option<OddHours> {
        match self {
            Self::Nyse => nyse::is_open(date).then(|| signed(nyse::odd_hours(date))),
            Self::None => Some((None, None)),
            Self::Listed(sessions) => sessions.get(&date).copied(),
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
