//! The file of `events` under `[summary]`.

use std::path::Path;

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::grid::SECOND;
use leadlag_core::time::market::Market;
use leadlag_core::time::zone::{DAY, date_of, day_number};
use leadlag_ingest::lists::{List, ListRow};
use leadlag_ingest::parse::{self, Moment};
use serde::Serialize;

/// The name of the events in a file that gives none.
const UNNAMED: &str = "event";
/// An event belongs to no session that starts more than this many days after it.
const LONGEST_CLOSURE: usize = 14;

#[derive(Clone, Debug, Serialize)]
pub struct Event {
    pub name: String,
    /// The date of the first session that can react to it.
    pub session: NaiveDate,
    /// When that session can first react, in seconds after midnight as a fit's window is; `None` for a whole day.
    pub time: Option<i32>,
}

pub fn read(path: &Path, market: &Market) -> Result<Vec<Event>> {
    let list = List::read(path, &["date"], &["time", "event"])?;
    let order = list.date_order(&["date"])?;
    let event = |row: ListRow<'_>| {
        let name = match row.text("event") {
            "" => UNNAMED,
            name if name.contains(char::is_control) => {
                return Err(row.error("`event` must be a name on one line"));
            }
            name => name,
        };
        let date = row.date("date", order)?;
        // Spreadsheets and data frames save a date as its midnight.
        let instant = match (row.clock("time")?, parse::moment(row.text("date"), order)) {
            _ if date == NaiveDate::MAX => {
                return Err(row.error("`date` is in the year 9999; remove the row"));
            }
            (Some(time), _) => Some(market.zone.at(date, time as i32)),
            (None, Moment::Wall(wall)) if wall % DAY != 0 => {
                Some(market.zone.at(date, (wall.rem_euclid(DAY) / SECOND) as i32))
            }
            (None, Moment::Instant(time))
                if time % DAY != 0 && market.zone.wall(time) % DAY != 0 =>
            {
                Some(time)
            }
            _ => None,
        };
        let first =
            instant.map_or(date, |time| date_of(market.zone.wall(time).div_euclid(DAY) as i32));
        let mut sessions = first
            .iter_days()
            .take(LONGEST_CLOSURE)
            .filter_map(|date| Some((date, market.session(date)?)));
        let Some((session, hours)) =
            sessions.find(|(_, hours)| instant.is_none_or(|time| time < hours.close))
        else {
            return Ok(None);
        };
        let midnight = i64::from(day_number(session)) * DAY;
        let time = instant
            .map(|time| ((market.zone.wall(time.max(hours.open)) - midnight) / SECOND) as i32);
        Ok(Some(Event { name: name.to_owned(), session, time }))
    };
    list.rows().filter_map(|row| event(row).transpose()).collect()
}
