//! Finds what cleaning cannot mend in a basket's day: stretches without fresh prices, and jumps
//! that no market makes. docs/data-quality.md gives the rules with their reasons.

mod jumps;
mod stalls;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::ops::Range;

use leadlag_numerics::parallel;
use serde::{Deserialize, Serialize};

pub use self::jumps::unit_change;
pub use self::stalls::Hours;
use self::stalls::{Activity, Stall};
use crate::grid::split_venue;

/// A fault of a day's prices: the column `flag` of `day_flags`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Flag {
    /// Prices stop before the close.
    CutOff,
    /// Prices start after the open.
    LateStart,
    /// Prices stop, and come back.
    Outage,
    /// Prices keep coming, but all repeat the last one.
    Frozen,
    /// The price jumps by a power of ten.
    PriceUnit,
    /// The price jumps far away, stays there, and jumps back.
    PriceShift,
    /// The prices are those of two instruments that go by one symbol.
    MixedInstruments,
    /// Prices are below zero, where a log return has no meaning.
    NegativePrice,
}

impl Flag {
    pub fn name(self) -> &'static str {
        [
            "cut_off",
            "late_start",
            "outage",
            "frozen",
            "price_unit",
            "price_shift",
            "mixed_instruments",
            "negative_price",
        ][self as usize]
    }
}

/// Whose prices have a fault.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scope {
    /// Every series of the basket, at the same time.
    All,
    /// This many series, which are most of the basket.
    Most(usize),
    /// The series with this index.
    One(usize),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    pub flag: Flag,
    pub scope: Scope,
    /// Seconds after the open. For a jump or a shift, those of the prices on either side of it.
    pub seconds: Range<i64>,
}

/// A basket is flagged for a stall of this many seconds. Closing auctions and the circuit
/// breakers of the US market take up to 15 minutes.
const BASKET_STALL: i64 = 20 * 60;
/// The same for an outage. It does less harm, since the return across it is known, and other
/// markets' circuit breakers take half an hour.
const BASKET_OUTAGE: i64 = 40 * 60;
/// An outage must also have hidden this many price changes, which a thin market's quiet hour does not.
const OUTAGE_MISSED_MOVES: i64 = 200;
/// One series' silence must have hidden this many price changes. The models bridge a shorter one
/// with the other series.
const SERIES_MISSED_MOVES: i64 = 100;

/// The number of series that are checked in parallel.
const BATCH: usize = 128;

/// The faults that reach into `window`, in seconds after the open. `prices` gives the whole
/// session's one-second prices of the series with an index in `names`, as (second, price).
pub fn find(
    names: &[&str],
    prices: impl Fn(usize) -> Vec<(i64, f64)> + Sync,
    hours: Hours,
    window: Range<i64>,
) -> Vec<Fault> {
    let mut faults = Vec::new();
    let mut basket = Activity::default();
    // The stalls of each series that has enough prices to be judged.
    let mut by_series: Vec<(usize, Vec<Stall>)> = Vec::new();
    let of_series = |index: usize| {
        let prices = prices(index);
        let activity = Activity::of(&prices);
        let is_locked = |second| stalls::is_at_price_limit(&prices, second);
        let stalls =
            activity.can_be_judged(hours).then(|| (index, activity.stalls(hours, is_locked)));
        let [start, end] = [window.start, window.end]
            .map(|second| prices.partition_point(|price| price.0 < second));
        let inside = &prices[start..end];
        let price = |index: usize| inside[index].1;
        let of_unit = unit_change(inside.len(), price).map(|jump| (Flag::PriceUnit, jump));
        let of_level = || jumps::shift(inside.len(), price).map(|run| (Flag::PriceShift, run));
        let fault = of_unit.or_else(of_level).map(|(flag, jump)| {
            let seconds = inside[jump.start].0..inside[jump.end].0;
            Fault { flag, scope: Scope::One(index), seconds }
        });
        (activity, stalls, fault)
    };
    // An activity takes a byte a second, so only some series' are held at a time.
    let batch = |first: usize| parallel::map(first..names.len().min(first + BATCH), of_series);
    for (activity, stalls, fault) in (0..names.len()).step_by(BATCH).flat_map(batch) {
        basket.merge(&activity);
        by_series.extend(stalls);
        faults.extend(fault);
    }
    let is_locked = |second| {
        let locked = |index: &usize| stalls::is_at_price_limit(&prices(*index), second);
        2 * (0..names.len()).filter(locked).count() > names.len()
    };
    let shared = basket.stalls(hours, is_locked);

    let length = window.end - window.start;
    let securities: BTreeSet<&str> =
        by_series.iter().map(|(index, _)| split_venue(names[*index]).0).collect();
    let shortest_of_basket = |flag| match flag {
        // With one security, an outage cannot be told from a halt.
        Flag::Outage if securities.len() == 1 => length / 2,
        Flag::Outage => BASKET_OUTAGE.min(length / 4),
        _ => BASKET_STALL.min(length / 10),
    };
    let shortest_of_series = |flag| match flag {
        Flag::Frozen => length / 10,
        Flag::Outage => length / 2,
        _ => length / 4,
    };
    let fault =
        |stall: &Stall, scope| Fault { flag: stall.flag, scope, seconds: stall.seconds.clone() };

    let expected: Vec<Stall> = shared.iter().filter(|stall| stall.is_expected).cloned().collect();
    let flags_basket = |stall: &&Stall| {
        !stall.is_expected
            && (stall.flag != Flag::Outage || stall.missed_moves >= OUTAGE_MISSED_MOVES)
            && stall.seconds_in(&window, &expected) > shortest_of_basket(stall.flag)
    };
    let mut of_basket: Vec<Fault> =
        shared.iter().filter(flags_basket).map(|stall| fault(stall, Scope::All)).collect();
    // A few series that go on, such as an index, do not save the day.
    for flag in [Flag::CutOff, Flag::LateStart, Flag::Outage, Flag::Frozen] {
        let mut alike: Vec<&Stall> = (by_series.iter())
            .filter_map(|(_, stalls)| stalls.iter().filter(flags_basket).find(|x| x.flag == flag))
            .collect();
        if of_basket.is_empty() && 2 * alike.len() > by_series.len() {
            alike.sort_by_key(|stall| stall.seconds.end - stall.seconds.start);
            of_basket.push(fault(alike[alike.len() / 2], Scope::Most(alike.len())));
        }
    }
    for (index, stalls) in &by_series {
        let flags_series = |stall: &&Stall| {
            !stall.is_expected
                && (stall.flag == Flag::Frozen || stall.missed_moves >= SERIES_MISSED_MOVES)
                && stall.seconds_in(&window, &shared) > shortest_of_series(stall.flag)
        };
        faults.extend(stalls.iter().filter(flags_series).map(|x| fault(x, Scope::One(*index))));
    }
    of_basket.extend(faults);
    of_basket
}
