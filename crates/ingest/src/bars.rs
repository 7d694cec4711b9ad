//! Bars: how long they are, which end their timestamps mark, and where they lie in a session.
//!
//! A bar's close becomes a price in the last nanosecond of the bar, and a series' first open a
//! price at the start of its bar. So on a grid whose step is the bars' length, bar k is cell k.

use std::collections::{BTreeMap, BTreeSet};

use leadlag_core::clean::clock::gcd;
use leadlag_core::clean::rules::Rule;
use leadlag_core::clean::{Cleaned, Screened};
use leadlag_core::grid::{SECOND, Trade};
use leadlag_core::span::Span;
use leadlag_core::time::market::{Market, Session};
use leadlag_core::time::zone::{DAY, date_of};
use serde::{Deserialize, Serialize};

use crate::problem::Problem;

const MINUTE: i64 = 60 * SECOND;
/// The longest bar, which is also the longest `step`.
const LONGEST: i64 = 30 * MINUTE;
/// So many bars that each directly follow another do not do so by chance.
const ADJACENT_BARS: usize = 8;
/// A lack of bars at one end of the session is evidence only beside this many bars next to it.
const EDGE_BARS: u64 = 5;
/// A price at either end of the day is bad only if it is this factor from the nearest good one.
const BAD_END: f64 = 1.5;

/// The `bars` key: which end of its bar a timestamp marks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Stamp {
    Start,
    End,
}

/// What one file shows of its bars.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub struct FileBars {
    /// Their length in nanoseconds. In a file with few bars, it may be a multiple of the true one.
    pub length: i64,
    is_length_certain: bool,
    pub stamp: Option<Stamp>,
    /// Whether there are bars from before the open.
    has_premarket: bool,
}

/// The bars of one day.
#[derive(Clone, Copy)]
pub struct Bars {
    pub length: i64,
    stamp: Stamp,
    has_premarket: bool,
}

/// Where a bar lies in a session.
#[derive(Debug, PartialEq)]
pub enum Position {
    Outside,
    /// It ends as the session opens, and nothing traded before it.
    OpeningAuction,
    /// The trading times of its start and its end.
    Inside(i64, i64),
}

/// A bar's end, whose timestamp may be its last second or millisecond, as in 09:30:59.999.
fn rounded_up(stamp: i64, length: i64) -> i64 {
    stamp + (-stamp).rem_euclid(if length % MINUTE == 0 { MINUTE } else { SECOND })
}

impl FileBars {
    /// Works it out from the number of rows at each timestamp, unless the stamp is `declared`.
    pub fn detect(
        rows: &BTreeMap<i64, u64>,
        declared: Option<Stamp>,
        market: &Market,
    ) -> Result<Self, Problem> {
        let gaps = rows
            .keys()
            .zip(rows.keys().skip(1))
            .map(|(earlier, later)| later.saturating_sub(*earlier));
        let mut gaps: Vec<i64> = gaps.filter(|gap| *gap < DAY / 2).collect();
        gaps.sort_unstable();
        let Some(&median) = gaps.get(gaps.len() / 2) else {
            return Err(Problem::passed_over(
                "it holds one bar a day, and only shorter bars are read",
            ));
        };
        let count = |length: i64| gaps.iter().filter(|gap| **gap == length).count();
        // The usual gap survives a few stray timestamps, and the divisor suits a thin symbol.
        let is_usual = count(median) >= ADJACENT_BARS.max(gaps.len() / 2);
        let length = if is_usual { median } else { gaps.iter().copied().fold(0, gcd) };
        if length % SECOND != 0 {
            return Err("its rows are taken for bars, but are not whole seconds apart; if they are trades, under [input] leave out `bars` and name their price in `columns`".into());
        }
        let mut by_end: BTreeMap<i64, u64> = BTreeMap::new();
        for (stamp, count) in rows {
            *by_end.entry(rounded_up(*stamp, length)).or_default() += count;
        }
        let mut days = market.days();
        let days: BTreeSet<i32> = rows.keys().map(|stamp| days.of(*stamp)).collect();
        let sessions: Vec<Session> =
            days.into_iter().filter_map(|day| market.session(date_of(day))).collect();
        let before_open = |from: i64, to: i64| -> u64 {
            let counts = sessions.iter().flat_map(|x| by_end.range(x.open - from..x.open - to));
            counts.map(|(_, count)| count).sum()
        };
        Ok(Self {
            length,
            is_length_certain: count(length) >= ADJACENT_BARS,
            stamp: declared.or_else(|| stamp_shown_by(&by_end, length, &sessions)),
            has_premarket: 4 * before_open(60 * MINUTE, 0) > before_open(0, -1),
        })
    }

    pub fn describe(&self) -> String {
        let stamp = match self.stamp {
            Some(Stamp::Start) => "their start",
            Some(Stamp::End) => "their end",
            None => "an end that cannot be told",
        };
        format!("{} long, stamped at {stamp}", Span(self.length))
    }
}

/// Bars that are stamped at their start have none at the close, and those that are stamped at their
/// end have none at the open. Each period between breaks is judged by itself, since an auction may
/// add a bar to one of them.
fn stamp_shown_by(rows: &BTreeMap<i64, u64>, length: i64, sessions: &[Session]) -> Option<Stamp> {
    let at = |stamp: i64| rows.get(&stamp).copied().unwrap_or(0);
    // The rows at the open, one bar after it, one bar before the close, and at the close.
    let mut edges: BTreeMap<usize, [u64; 4]> = BTreeMap::new();
    let (mut filled, mut slots) = (0, 0);
    for (index, [open, close]) in sessions.iter().flat_map(|session| session.periods().enumerate())
    {
        let sums = edges.entry(index).or_default();
        for (sum, stamp) in sums.iter_mut().zip([open, open + length, close - length, close]) {
            *sum += at(stamp);
        }
        filled += rows.range(open..=close).count() as i64;
        slots += (close - open) / length;
    }
    let needed = if 10 * filled >= 9 * slots { 1 } else { EDGE_BARS };
    let shown = |[open, second, last, close]: [u64; 4]| match () {
        () if second.min(last) < needed => None,
        () if 2 * open > second && 4 * close < last => Some(Stamp::Start),
        () if 4 * open < second && 2 * close > last => Some(Stamp::End),
        () => None,
    };
    only(edges.into_values().filter_map(shown))
}

/// The stamp on which all of `stamps` agree.
fn only(stamps: impl Iterator<Item = Stamp>) -> Option<Stamp> {
    let stamps: BTreeSet<Stamp> = stamps.collect();
    stamps.first().copied().filter(|_| stamps.len() == 1)
}

pub const UNKNOWN_STAMP: &str = "the market's hours do not show whether its bars are stamped at their start or their end; under [input] set `bars` to \"start\" or \"end\", and check the hours under [market]";

impl Bars {
    /// What the named files of one day agree on; `None` if they hold no bars. A file with few bars
    /// follows the others.
    pub fn of_day(files: &[(&str, Option<FileBars>)]) -> Result<Option<Self>, String> {
        let each = || files.iter().filter_map(|(name, bars)| Some((*name, (*bars)?)));
        let Some((first, shortest)) = each().min_by_key(|(_, bars)| bars.length) else {
            return Ok(None);
        };
        if let Some((other, _)) = files.iter().find(|(_, bars)| bars.is_none()) {
            return Err(format!(
                "{first} holds bars and {other} holds trades of the same day; give `paths` under [input] only one kind"
            ));
        }
        let length = each().map(|(_, bars)| bars.length).fold(0, gcd);
        if let Some((other, bars)) = each().find(|(_, x)| x.is_length_certain && x.length != length)
        {
            return Err(format!(
                "{first} holds bars of {} and {other} bars of {} on the same day; give `paths` under [input] only one length",
                Span(shortest.length),
                Span(bars.length)
            ));
        } else if length > LONGEST {
            return Err(format!(
                "{first}: its bars are {} apart, and the limit is {}; export shorter ones",
                Span(length),
                Span(LONGEST)
            ));
        }
        let stamp = only(each().filter_map(|(_, bars)| bars.stamp))
            .ok_or_else(|| format!("{first}: {UNKNOWN_STAMP}"))?;
        Ok(Some(Self { length, stamp, has_premarket: each().any(|(_, bars)| bars.has_premarket) }))
    }

    /// Where the bar with this timestamp lies. One that crosses the open or the close is cut there.
    pub fn position(&self, stamp: i64, session: &Session) -> Position {
        let end = match self.stamp {
            Stamp::Start => stamp + self.length,
            Stamp::End => rounded_up(stamp, self.length),
        };
        match [end - self.length, end].map(|instant| session.elapsed(instant)) {
            [from, to] if from < to => Position::Inside(from, to),
            _ if end == session.open && self.stamp == Stamp::End && !self.has_premarket => {
                Position::OpeningAuction
            }
            _ => Position::Outside,
        }
    }
}

/// Cleans a series of bars. The spike filter takes a large move at either end of the day for a bad
/// print, but the first and last bars hold the day's largest true moves, so they are put back.
pub fn clean(series: Screened, spike_threshold: f64) -> Cleaned {
    let mut trades = series.trades.clone();
    let mut cleaned = series.clean(spike_threshold);
    let Cleaned { medians, is_spike, .. } = &mut cleaned;
    let good = || is_spike.iter().enumerate().filter(|x| !x.1).map(|x| x.0);
    let Some((first, last)) = good().next().zip(good().next_back()) else { return cleaned };
    for index in (0..first).chain(last + 1..is_spike.len()) {
        let ratio = medians.prices[index] / medians.prices[index.clamp(first, last)];
        is_spike[index] = ratio.max(1.0 / ratio) > BAD_END;
    }
    let is_kept = |trade: &Trade| {
        medians.cells.binary_search(&(trade.time() / SECOND)).is_ok_and(|index| !is_spike[index])
    };
    trades.retain(is_kept);
    trades.sort_unstable_by_key(|trade| trade.time());
    cleaned.dropped[Rule::Spike as usize] -= (trades.len() - cleaned.trades.len()) as u64;
    Cleaned { trades, ..cleaned }
}

#[cfg(test)]
mod tests {
    use leadlag_core::time::calendar::Calendar;
    use leadlag_core::time::zone::Zone;

    use super::*;

    const NOON: i64 = 19_787 * DAY + DAY / 2;

    /// A market from 12:00 to 16:00.
    fn market(breaks: &[[i32; 2]]) -> Market {
        let (open, close, breaks) = (12 * 3600, 16 * 3600, breaks.to_vec());
        Market {
            calendar: Calendar::None,
            zone: Zone::UTC,
            open,
            close,
            breaks,
            ..Market::default()
        }
    }

    fn detect(minutes: impl IntoIterator<Item = i64>, market: &Market) -> FileBars {
        let rows = minutes.into_iter().map(|minute| (NOON + minute * MINUTE, 1)).collect();
        FileBars::detect(&rows, None, market).unwrap()
    }

    #[test]
    fn the_ends_of_the_session_show_the_stamp_or_nothing_does() {
        let whole = market(&[]);
        assert_eq!(detect(0..240, &whole).stamp, Some(Stamp::Start));
        assert_eq!(detect((5..=240).step_by(5), &whole).stamp, Some(Stamp::End));
        assert_eq!(detect(0..=240, &whole).stamp, None);
        assert_eq!(detect(-60..300, &whole).stamp, None);
        assert_eq!(detect([1, 50, 239, 240], &whole).stamp, None);
        // An auction adds a bar at the open, but none after the break.
        let with_auction = || (0..=120).chain(181..=240);
        assert_eq!(detect(with_auction(), &whole).stamp, None);
        assert_eq!(
            detect(with_auction(), &market(&[[14 * 3600, 15 * 3600]])).stamp,
            Some(Stamp::End)
        );
    }

    #[test]
    fn a_thin_file_follows_the_others_and_a_full_one_must_agree() {
        let whole = market(&[]);
        let [minutes, thin, fives] = [
            detect(0..240, &whole),
            detect([15, 30, 90], &whole),
            detect((0..240).step_by(5), &whole),
        ];
        let length =
            |other| Bars::of_day(&[("a", Some(minutes)), ("b", other)]).map(|x| x.unwrap().length);
        assert_eq!(length(Some(thin)), Ok(MINUTE));
        assert!(length(Some(fives)).unwrap_err().contains("bars of 1m and b bars of 5m"));
        assert!(length(Some(detect(1..=240, &whole))).unwrap_err().contains("`bars`"));
        assert!(length(None).unwrap_err().contains("b holds trades"));
    }

    #[test]
    fn a_move_in_the_first_or_last_bar_stays_and_a_bad_price_goes() {
        let kept = |changed: i64, factor: f64| {
            let price = |bar| {
                (100.0 + (bar % 3) as f64 / 100.0) * if bar == changed { factor } else { 1.0 }
            };
            let trades =
                (0..390).map(|bar| Trade::new((bar + 1) * MINUTE - 1, price(bar), 0)).collect();
            let cleaned = clean(Screened { trades, ..Screened::default() }, 6.0);
            assert_eq!(
                (cleaned.trades_read(), cleaned.seconds().count()),
                (390, cleaned.trades.len())
            );
            cleaned.trades.len()
        };
        assert_eq!([kept(0, 1.08), kept(389, 0.92)], [390; 2]);
        assert_eq!([kept(0, 0.1), kept(200, 1.08), kept(389, 10.0)], [389; 3]);
    }

    #[test]
    fn a_bar_that_ends_at_the_open_is_the_auction_only_without_a_premarket() {
        let session = market(&[]).session(date_of(19_787)).unwrap();
        for (first, expected) in [(0, Position::OpeningAuction), (-30, Position::Outside)] {
            let file = FileBars { stamp: Some(Stamp::End), ..detect(first..=240, &market(&[])) };
            let bars = Bars::of_day(&[("a", Some(file))]).unwrap().unwrap();
            assert_eq!(bars.position(NOON, &session), expected);
            assert_eq!(
                bars.position(NOON + MINUTE - 1_000_000, &session),
                Position::Inside(0, MINUTE)
            );
            assert_eq!(
                bars.position(session.close, &session),
                Position::Inside(239 * MINUTE, 240 * MINUTE)
            );
            assert_eq!(bars.position(session.close + MINUTE, &session), Position::Outside);
        }
    }
}
