//! A market's hours, and one day's session.

use std::collections::BTreeMap;
use std::ops::Range;

use chrono::NaiveDate;

use super::calendar::{Calendar, Hours};
pub use super::session::{MOST_BREAKS, Session};
use super::zone::{Converter, DAY, Zone};
use crate::grid::SECOND;

pub const NYSE_HOURS: (i32, i32) = (34_200, 57_600);

#[derive(Clone, Debug)]
pub struct Market {
    pub calendar: Calendar,
    pub zone: Zone,
    /// The open in seconds after midnight; negative if the session opens on the day before.
    pub open: i32,
    pub close: i32,
    /// The start and the end of each day's breaks, counted as `open` is.
    pub breaks: Vec<[i32; 2]>,
    /// The open and the close on dates that differ from the calendar, such as a half day that it lacks.
    pub special_hours: BTreeMap<NaiveDate, [i32; 2]>,
}

/// Tells which of a market's days each of many instants belongs to.
pub struct Days {
    walls: Converter,
    start: i64,
}

impl Days {
    /// The market's day at an instant, counted from 1970.
    #[inline]
    pub fn of(&mut self, instant: i64) -> i32 {
        let wall = self.walls.convert(instant).unwrap_or(instant);
        wall.saturating_sub(self.start).div_euclid(DAY) as i32
    }
}

impl Default for Market {
    fn default() -> Self {
        Self {
            calendar: Calendar::Nyse,
            zone: Zone::NEW_YORK,
            open: NYSE_HOURS.0,
            close: NYSE_HOURS.1,
            breaks: Vec::new(),
            special_hours: BTreeMap::new(),
        }
    }
}

impl Market {
    /// When a day begins, in seconds after its midnight. That is 0 unless the session crosses
    /// midnight, when it is halfway from the last close to the open.
    pub fn day_start(&self) -> i32 {
        if self.open < 0 { (self.close - 86_400).midpoint(self.open).min(self.open) } else { 0 }
    }

    pub fn days(&self) -> Days {
        Days { walls: Converter::to_walls(self.zone), start: i64::from(self.day_start()) * SECOND }
    }

    /// The instants that belong to a date.
    pub fn day(&self, date: NaiveDate) -> Range<i64> {
        self.zone.at(date, self.day_start())..self.zone.at(date, self.day_start() + 86_400)
    }

    /// Where two times of day lie in the session, in seconds after the midnight of its date.
    pub fn seconds_of(&self, [start, end]: [u32; 2]) -> [i32; 2] {
        let [start, end] = [start, end].map(u32::cast_signed);
        let evening = |time: i32, is_evening: bool| {
            time - if is_evening && self.open < 0 { 86_400 } else { 0 }
        };
        [evening(start, start >= self.close), evening(end, end > self.close)]
    }

    /// Whether `before` is the last session before `date`. Without a calendar, a long weekend may lie between.
    pub fn follows(&self, before: NaiveDate, date: NaiveDate) -> bool {
        let mut between = before.iter_days().skip(1).take_while(|other| *other < date);
        before < date
            && match self.calendar {
                Calendar::None => between.nth(4).is_none(),
                _ => between.all(|other| self.session(other).is_none()),
            }
    }

    pub fn is_in_new_york(&self) -> bool {
        ["America/New_York", "US/Eastern", "EST5EDT"].contains(&self.zone.name())
    }

    /// A date's session, or `None` if the market is closed. A late open or an early close narrows the hours.
    pub fn session(&self, date: NaiveDate) -> Option<Session> {
        let (open, close) = match self.special_hours.get(&date) {
            Some(&[open, close]) => (open.max(self.open), close.min(self.close)),
            None => self.calendar_hours(date)?,
        };
        let at = |seconds| self.zone.at(date, seconds);
        let listed = self.calendar.hours(date).unwrap_or_default().breaks;
        let breaks = listed.iter().chain(&self.breaks).map(|pause| pause.map(at));
        Session::new(at(open), at(close), breaks.collect())
    }

    fn calendar_hours(&self, date: NaiveDate) -> Option<(i32, i32)> {
        let Hours { open, close, .. } = self.calendar.hours(date)?;
        // The stock exchange's late mornings say nothing of a session that began the night before.
        let open = open.filter(|_| self.open >= 0 || !matches!(self.calendar, Calendar::Nyse));
        let open = open.map_or(self.open, |open| open.max(self.open));
        let close = match close {
            // The exchange has stayed open late, and the regular hours follow it.
            Some(close)
                if self.close == NYSE_HOURS.1 && matches!(self.calendar, Calendar::Nyse) =>
            {
                close
            }
            close => close.map_or(self.close, |close| close.min(self.close)),
        };
        Some((open, close))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hours(market: &Market, date: &str) -> Option<String> {
        let session = market.session(date.parse().unwrap())?;
        Some(
            [session.open, session.close]
                .map(|instant| market.zone.show(instant, "%H:%M"))
                .join(","),
        )
    }

    #[test]
    fn early_closes_win_over_other_hours() {
        let market = Market { open: 4 * 3600, close: 20 * 3600, ..Market::default() };
        assert_eq!(hours(&market, "2014-11-26").unwrap(), "04:00,20:00");
        assert_eq!(hours(&market, "2014-11-27"), None);
        assert_eq!(hours(&market, "2014-11-28").unwrap(), "04:00,13:00");
    }

    #[test]
    fn a_session_that_crosses_midnight_belongs_to_the_date_of_its_close() {
        for open in [-6 * 3600, -7 * 3600] {
            let market =
                Market { calendar: Calendar::None, open, close: 17 * 3600, ..Market::default() };
            // The clocks change in the second.
            for date in ["2024-03-05", "2024-03-10"].map(|date| date.parse().unwrap()) {
                let session = market.session(date).unwrap();
                let day = super::super::zone::day_number(date);
                assert_eq!(
                    [session.open, session.close - 1].map(|x| market.days().of(x)),
                    [day; 2]
                );
                let span = market.day(date);
                let edges = [span.start - 1, span.start, span.end - 1, span.end];
                assert_eq!(edges.map(|x| market.days().of(x)), [day - 1, day, day, day + 1]);
            }
        }
    }

    #[test]
    fn a_whole_day_has_23_or_25_hours_when_the_clocks_change() {
        let market =
            Market { calendar: Calendar::None, open: 0, close: 86_400, ..Market::default() };
        for (date, hours) in [("2024-03-09", 24), ("2024-03-10", 23), ("2024-11-03", 25)] {
            let session = market.session(date.parse().unwrap()).unwrap();
            assert_eq!(session.close - session.open, hours * 3600 * SECOND);
        }
    }
}
