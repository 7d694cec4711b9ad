//! The zone, the hours and the breaks of a market, from the times at which it has prices.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use leadlag_core::grid::SECOND;
use leadlag_core::time::zone::{Converter, Zone, date_of};
use leadlag_ingest::Activity;

const MINUTE: i64 = 60 * SECOND;
const DAY: i64 = 24 * 60;
/// With fewer rows, a quiet time cannot be told from a closed one.
const FEWEST_ROWS: u64 = 200;
/// A part of the day with less than this share of a usual one's rows lies outside the session.
const QUIET: f64 = 0.15;
/// The shortest break, in minutes.
const SHORTEST_BREAK: i64 = 30;
/// Trading may end this many minutes from an exchange's close, with or without its auction.
const CLOSE_TOLERANCE: i64 = 15;

/// The zones of exchanges, with their opens, their closes and the starts of their breaks as HHMM.
/// They serve only to name the zone: the hours that are proposed are those of the data.
#[rustfmt::skip]
const EXCHANGES: [(&str, i64, i64, Option<i64>); 23] = [
    ("America/New_York", 930, 1600, None), ("America/New_York", 400, 2000, None),
    ("America/Chicago", 1700, 1600, None), ("America/Mexico_City", 830, 1500, None), ("America/Sao_Paulo", 1000, 1700, None),
    ("Europe/London", 800, 1630, None), ("Europe/Berlin", 900, 1730, None), ("Europe/Warsaw", 900, 1650, None),
    ("Africa/Johannesburg", 900, 1650, None), ("Europe/Istanbul", 1000, 1800, None),
    ("Asia/Riyadh", 1000, 1500, None), ("Asia/Dubai", 1000, 1445, None), ("Asia/Dubai", 1000, 1500, None),
    ("Asia/Qatar", 930, 1300, None), ("Asia/Kolkata", 915, 1530, None), ("Asia/Singapore", 900, 1700, Some(1200)),
    ("Asia/Hong_Kong", 930, 1600, Some(1200)), ("Asia/Shanghai", 930, 1500, Some(1130)), ("Asia/Taipei", 900, 1330, None),
    ("Asia/Tokyo", 900, 1500, Some(1130)), ("Asia/Tokyo", 900, 1530, Some(1130)), ("Asia/Seoul", 900, 1530, None),
    ("Australia/Sydney", 1000, 1600, None),
];

/// The start and the end of each part of a session, in minutes after midnight. They increase, and
/// so pass 1440 in a session that crosses midnight.
type Periods = Vec<[i64; 2]>;

#[derive(Debug, PartialEq)]
pub struct Hours {
    pub zone: Zone,
    pub periods: Periods,
    /// The dates on which trading ends where the break would start.
    pub half_days: Vec<NaiveDate>,
}

#[derive(Debug, PartialEq)]
pub enum Market {
    NewYork,
    Other(Hours),
    /// Trading goes on around the clock, or there is too little of it to tell.
    WholeDays,
    /// The hours on the timestamps' own clock are these, and fit no one exchange.
    UnknownZone(Periods),
}

#[derive(Debug, PartialEq)]
pub struct Proposal {
    pub market: Market,
    /// Whether timestamps that carry no zone have to be in UTC to fit it.
    pub needs_utc: bool,
}

/// A time in minutes after midnight, as HH:MM.
pub fn shown(minutes: i64) -> String {
    format!("{:02}:{:02}", minutes.rem_euclid(DAY) / 60, minutes.rem_euclid(60))
}

struct Rows<'a> {
    /// The rows in each minute since 1970, in UTC or on an unknown clock.
    minutes: &'a BTreeMap<i64, u64>,
    bar_minutes: i64,
}

impl Rows<'_> {
    /// Each minute on a zone's clock, with its rows.
    fn on(&self, zone: Zone) -> impl Iterator<Item = (i64, u64)> {
        let mut walls = Converter::to_walls(zone);
        self.minutes.iter().filter_map(move |(minute, rows)| {
            Some((walls.convert(minute * MINUTE)? / MINUTE, *rows))
        })
    }

    /// The share of the rows that lie within New York's hours on a zone's clock.
    fn share_in_new_york_hours(&self, zone: Zone) -> f64 {
        let inside =
            self.on(zone).filter(|(minute, _)| (570..=960).contains(&minute.rem_euclid(DAY)));
        inside.map(|row| row.1).sum::<u64>() as f64 / self.minutes.values().sum::<u64>() as f64
    }

    /// The times of day that are busy on a zone's clock; `None` if all are.
    fn periods(&self, zone: Zone) -> Option<Periods> {
        let width =
            if self.bar_minutes > 5 && DAY % self.bar_minutes == 0 { self.bar_minutes } else { 5 };
        let mut by_minute = vec![0; DAY as usize];
        self.on(zone).for_each(|(minute, rows)| by_minute[minute.rem_euclid(DAY) as usize] += rows);
        // Each bin's rows, and its minutes that have any.
        let bin = |minutes: &[u64]| {
            (minutes.iter().sum::<u64>(), minutes.iter().filter(|x| **x > 0).count())
        };
        let bins: Vec<_> = by_minute.chunks(width as usize).map(bin).collect();
        // The usual bin has a third of the rows in bins that are quieter, so that no auction is it.
        let mut sorted = bins.clone();
        sorted.sort_unstable();
        let mut left = by_minute.iter().sum::<u64>() / 3;
        let usual =
            *sorted.iter().find(|bin| left.checked_sub(bin.0).map(|rest| left = rest).is_none())?;
        // Where every minute has rows, a bin with one or two such minutes holds only an auction.
        let has_rows = |bin: &(u64, usize)| bin.0 as f64 > QUIET * usual.0 as f64;
        let (full, others): (Vec<_>, Vec<&(u64, usize)>) =
            bins.iter().filter(|bin| has_rows(bin)).partition(|bin| bin.1 == 5);
        let is_dense = full.len() > 8 * others.len() && self.bar_minutes < 2;
        let is_busy = |bin: &(u64, usize)| has_rows(bin) && (bin.1 > 2 || !is_dense);

        // Trading goes on through a lull, as it does not through the call of an auction.
        let is_lull = |start: i64, end: i64| {
            let between = &bins[(start / width) as usize..(end / width) as usize];
            end - start < SHORTEST_BREAK
                && between.iter().all(|bin| 30 * bin.0 > usual.0 && bin.1 > 1)
        };
        let mut runs: Periods = Vec::new();
        for start in (0..).zip(&bins).filter(|x| is_busy(x.1)).map(|x| x.0 * width) {
            match runs.last_mut() {
                Some(last) if is_lull(last[1], start) => last[1] = start + width,
                _ => runs.push([start, start + width]),
            }
        }
        // The session starts after the longest pause.
        let pause_before = |index: usize| {
            (runs[index][0] - runs[(index + runs.len() - 1) % runs.len()][1]).rem_euclid(DAY)
        };
        let first = (0..runs.len()).max_by_key(|index| pause_before(*index))?;
        if pause_before(first) < SHORTEST_BREAK {
            return None;
        }
        runs[..first].iter_mut().flatten().for_each(|time| *time += DAY);
        runs.rotate_left(first);
        // A few minutes that stand apart at either end are an auction, and the trades at its price.
        let is_long = |run: &[i64; 2]| run[1] - run[0] > 15 || !is_dense;
        // In thin trading any bin may stand apart, so the closing auction must be busy too.
        if let [.., before, [start, end]] = runs[..]
            && end - start <= 15
            && start - before[1] >= 10
            && bins[(start % DAY / width) as usize].0 > 2 * usual.0
        {
            runs.pop();
        }
        let continuous = runs.iter().position(is_long)?..=runs.iter().rposition(is_long)?;
        let mut periods: Periods = Vec::new();
        for &[start, end] in &runs[continuous] {
            match periods.last_mut() {
                Some(last) if start - last[1] < SHORTEST_BREAK => last[1] = end,
                _ => periods.push([start, end]),
            }
        }
        Some(self.for_stamps(periods))
    }

    /// The periods, moved back by one bar if that makes them rounder: bars may be stamped at their
    /// end. An opening auction's bar then still marks the open.
    fn for_stamps(&self, periods: Periods) -> Periods {
        if self.bar_minutes < 5 {
            return periods;
        }
        let moved: Periods =
            periods.iter().map(|period| period.map(|time| time - self.bar_minutes)).collect();
        let mut with_auction = moved.clone();
        with_auction[0][0] = periods[0][0];
        let unround = |periods: &Periods| {
            periods
                .iter()
                .flatten()
                .map(|time| i64::from(time % 15 != 0) + i64::from(time % 30 != 0))
                .sum::<i64>()
        };
        [periods, moved, with_auction].into_iter().min_by_key(unround).unwrap_or_default()
    }

    /// The hours on the clock of `clock`, for a market in `zone`.
    fn hours(&self, zone: Zone, clock: Zone, periods: Periods) -> Market {
        let spans_new_york_hours = periods.len() == 1 && periods[0][0] <= 570;
        if zone == Zone::NEW_YORK && spans_new_york_hours {
            return Market::NewYork;
        }
        let lasts: BTreeMap<i64, i64> = self
            .on(clock)
            .map(|(minute, _)| (minute.div_euclid(DAY), minute.rem_euclid(DAY)))
            .collect();
        let has_lunch = periods.len() == 2 && periods[1][1] <= DAY;
        let ends_at_lunch = |last: i64| {
            has_lunch
                && (-self.bar_minutes.max(2)..=CLOSE_TOLERANCE).contains(&(last - periods[0][1]))
        };
        let half_days = lasts.into_iter().filter(|(_, last)| ends_at_lunch(*last));
        let half_days = half_days.map(|(day, _)| date_of(day as i32)).collect();
        Market::Other(Hours { zone, periods, half_days })
    }

    /// The market of the exchange whose hours these are. If the times `are_local`, only one may fit;
    /// if they are instants, any that fits gives the same session.
    fn of_exchange(&self, are_local: bool) -> Option<Market> {
        let minutes = |time: i64| time / 100 * 60 + time % 100;
        let fit = |(name, open, close, lunch): (&str, i64, i64, Option<i64>)| {
            let zone = Zone::named(name)?;
            let clock = if are_local { Zone::UTC } else { zone };
            let periods = self.periods(clock)?;
            let distance = (periods.last()?[1] % DAY - minutes(close)).abs();
            let pause = (periods.len() > 1).then_some(periods[0][1]);
            (periods[0][0] == minutes(open)
                && pause == lunch.map(minutes)
                && distance <= CLOSE_TOLERANCE)
                .then_some((distance, zone, clock, periods))
        };
        let mut fits: Vec<_> = EXCHANGES.into_iter().filter_map(fit).collect();
        fits.sort_by_key(|fit| fit.0);
        let is_tied =
            matches!(&fits[..], [first, second, ..] if first.0 == second.0 && first.1 != second.1);
        let (_, zone, clock, periods) =
            fits.into_iter().next().filter(|_| !(are_local && is_tied))?;
        Some(self.hours(zone, clock, periods))
    }
}

/// The market that `activity` shows, which was read as if the market were in UTC. `zone` is the
/// market's, if the user has given it.
pub fn propose(activity: &Activity, zone: Option<Zone>) -> Proposal {
    let minutes = if activity.trades.is_empty() { &activity.quotes } else { &activity.trades };
    let rows = Rows { minutes, bar_minutes: activity.bar_minutes };
    let are_local = activity.is_zone_assumed;
    let clock = |zone| if are_local { Zone::UTC } else { zone };
    let in_new_york = rows.share_in_new_york_hours(clock(Zone::NEW_YORK));
    let periods = rows
        .periods(clock(zone.unwrap_or(Zone::UTC)))
        .filter(|_| minutes.values().sum::<u64>() >= FEWEST_ROWS);
    let mut needs_utc = false;
    let market = match (zone, periods) {
        (Some(zone), Some(periods)) => rows.hours(zone, clock(zone), periods),
        (None | Some(Zone::NEW_YORK), None) if in_new_york >= 0.5 || minutes.is_empty() => {
            Market::NewYork
        }
        (_, None) => Market::WholeDays,
        (None, Some(periods)) => {
            // An excerpt of an American day, or one with some of its extended hours.
            let is_american = || match periods[..] {
                _ if !are_local => in_new_york >= 0.5,
                [[start, end]] => start == 570 || in_new_york > 0.99 && end - start <= 120,
                _ => false,
            };
            let in_utc = || {
                let market = rows.of_exchange(false).filter(|_| are_local);
                needs_utc = market.is_some();
                market
            };
            let market = rows
                .of_exchange(are_local)
                .or_else(|| is_american().then_some(Market::NewYork))
                .or_else(in_utc);
            market.unwrap_or(Market::UnknownZone(periods))
        }
    };
    Proposal { market, needs_utc }
}
