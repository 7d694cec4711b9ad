//! Tick time: a clock that advances whenever any series has a price.
//!
//! Empty cells drop out, so the same prices give the same clock on any grid, and a lunch break or
//! an outage is one tick.

use std::ops::Range;

use leadlag_numerics::parallel;
use leadlag_numerics::statistics::median;

use super::LARGEST_DENSE;
use crate::grid::{Grid, SECOND, Series};

/// A gap is a silence once it is this many times the mean gap, which chance would hardly give,
/// and also longer than `MIN_SILENCE_SECONDS`.
const SILENT_GAPS: f64 = 20.0;
const MIN_SILENCE_SECONDS: f64 = 300.0;
/// A basket that is fitted in factor form gets longer ticks until it has no more returns than this.
const MOST_RETURNS: usize = 100_000_000;

/// A basket's prices in tick time.
pub struct Ticks {
    /// The series, with ticks in place of cells. Return t runs from tick t to tick t + 1.
    pub series: Vec<Series>,
    /// The number of returns.
    pub length: usize,
    /// The mean duration of a tick, silences apart.
    pub seconds: f64,
}

impl Ticks {
    pub fn of(grid: &Grid) -> Self {
        if grid.step < SECOND {
            return Self::of(&grid.coarsened((SECOND as usize).div_ceil(grid.step as usize)));
        }
        let fewest = (grid.cells * grid.size()).div_ceil(MOST_RETURNS);
        if grid.size() > LARGEST_DENSE && fewest > 1 {
            // A step that divides the window keeps its last moments.
            let dividing = (fewest..2 * fewest).find(|factor| grid.cells.is_multiple_of(*factor));
            return Self::of(&grid.coarsened(dividing.unwrap_or(fewest)));
        }
        let mut has_price = vec![false; grid.cells + 1];
        for (time, _) in grid.series.iter().flat_map(Series::path) {
            has_price[time as usize] = true;
        }
        let times: Vec<u32> =
            (0..=grid.cells as u32).filter(|&time| has_price[time as usize]).collect();
        let mut tick_at = vec![0; grid.cells + 1];
        (0..).zip(&times).for_each(|(tick, &time)| tick_at[time as usize] = tick);
        let longest = longest_gap(&times, grid.seconds_per_step());
        let gaps: Vec<usize> =
            spans(&times).map(|span| span.len()).filter(|gap| *gap <= longest).collect();
        let in_ticks = |series: &Series| {
            Series::new(
                &series.name,
                series.path().map(|(time, price)| (tick_at[time as usize], price)),
            )
        };
        Self {
            series: parallel::map(&grid.series, in_ticks),
            length: times.len().saturating_sub(1),
            seconds: grid.seconds_per_step() * gaps.iter().sum::<usize>() as f64
                / gaps.len() as f64,
        }
    }
}

/// The stretches between successive `times`.
pub fn spans(times: &[u32]) -> impl Iterator<Item = Range<usize>> {
    times.windows(2).map(|pair| pair[0] as usize..pair[1] as usize)
}

/// The longest gap between `times`, which are in units of `seconds`, that is no silence.
fn longest_gap(times: &[u32], seconds: f64) -> usize {
    let length = times.last().map_or(0, |last| last - times[0]);
    let mean_gap = f64::from(length) / times.len() as f64;
    (SILENT_GAPS * mean_gap).max(MIN_SILENCE_SECONDS / seconds) as usize
}

/// When one series trades, in ticks.
pub struct Activity {
    /// Each length of gap, silences apart, with its share of the time in such gaps.
    gaps: Vec<(f64, f64)>,
    /// The returns that a halt hides. A price on each side tells their sum.
    pub halts: Vec<Range<usize>>,
    /// The returns before a late start and after an early stop.
    pub absences: Vec<Range<usize>>,
    length: usize,
}

impl Activity {
    /// `series` is one of `ticks.series`, and has a price.
    pub fn of(series: &Series, ticks: &Ticks) -> Self {
        let longest = longest_gap(&series.cells, ticks.seconds);
        let mut counts = vec![0_usize; longest.min(ticks.length) + 1];
        let mut halts = Vec::new();
        for span in spans(&series.cells) {
            match counts.get_mut(span.len()) {
                Some(count) => *count += 1,
                None => halts.push(span),
            }
        }
        let times =
            counts.iter().enumerate().map(|(gap, count)| (gap as f64, (gap * count) as f64));
        let total: f64 = times.clone().map(|(_, time)| time).sum();
        let gaps = times.filter(|(_, time)| *time > 0.0).map(|(gap, time)| (gap, time / total));
        let [first, last] = [0, series.cells.len() - 1].map(|index| series.cells[index] as usize);
        let is_long = |span: &Range<usize>| span.len() as f64 * ticks.seconds > MIN_SILENCE_SECONDS;
        let absences = [0..first, last..ticks.length].into_iter().filter(is_long).collect();
        Self { gaps: gaps.collect(), halts, absences, length: ticks.length }
    }

    pub fn silences(&self) -> impl Iterator<Item = &Range<usize>> {
        self.halts.iter().chain(&self.absences)
    }

    /// The share of the ticks outside its silences.
    pub fn active_share(&self) -> f64 {
        1.0 - self.silences().map(Range::len).sum::<usize>() as f64 / self.length as f64
    }

    /// The share of the ticks that its returns span, which takes in its halts.
    pub fn covered_share(&self) -> f64 {
        1.0 - self.absences.iter().map(Range::len).sum::<usize>() as f64 / self.length as f64
    }

    /// The share of the ticks outside the silences of both series.
    pub fn overlap(&self, other: &Self) -> f64 {
        let shared = |one: &Range<usize>| -> usize {
            let common =
                |span: &Range<usize>| (one.start.max(span.start)..one.end.min(span.end)).len();
            other.silences().map(common).sum()
        };
        let both_silent = self.silences().map(shared).sum::<usize>() as f64 / self.length as f64;
        self.active_share() + other.active_share() + both_silent - 1.0
    }

    /// The mean age of the latest price, in ticks.
    pub fn staleness(&self) -> f64 {
        self.gaps.iter().map(|(gap, share)| share * gap / 2.0).sum()
    }

    /// The share of a common move at `frequency` radians a tick that is left when each return is
    /// placed in the middle of its gap.
    pub fn coherence(&self, frequency: f64) -> f64 {
        let half = frequency / 2.0;
        self.gaps.iter().map(|(gap, share)| share * (half * gap).sin() / (gap * half.sin())).sum()
    }
}

/// The median series' staleness, in seconds.
pub fn median_staleness(activity: &[Activity], tick_seconds: f64) -> f64 {
    tick_seconds * median(&mut Vec::from_iter(activity.iter().map(Activity::staleness)))
}
