//! Which days a market trades.

use std::collections::BTreeMap;
use std::path::Path;

use chrono::{Datelike, NaiveDate};

use super::nyse;
use crate::engine::trades::lists::List;
use crate::error::Result;

/// The open and the close in seconds after midnight, where they are not the usual ones.
pub type OddHours = (Option<u32>, Option<u32>);

#[derive(Clone, Debug)]
pub enum Calendar {
    Nyse,
    /// Every date with trades.
    None,
    Listed(BTreeMap<NaiveDate, OddHours>),
}

impl Calendar {
    /// Reads a CSV file of `date` and, if they differ from day to day, `open` and `close`.
    pub fn read(path: &Path) -> Result<Self> {
        let list = List::read(path, &["date"], &["open", "close"])?;
        let order = list.date_order(&["date"])?;
        let mut sessions = BTreeMap::new();
        for row in list.rows() {
            let hours = (row.clock("open")?, row.clock("close")?);
            if hours.0.zip(hours.1).is_some_and(|(open, close)| open >= close) {
                return Err(row.error("the close must come after the open"));
            }
            sessions.insert(row.date("date", order)?, hours);
        }
        Ok(Self::Listed(sessions))
    }

    /// `None` on a day without trading.
    pub fn hours(&self, date: NaiveDate) -> Option<OddHours> {
        match self {
            Self::Nyse => nyse::is_open(date).then(|| nyse::odd_hours(date)),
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
