//! Jumps that no market makes: a change of unit, and a shift that is exactly undone.

use std::f64::consts::LN_10;
use std::ops::Range;

/// A jump is a change of unit if its log is this near to that of a power of ten,
const UNIT_TOLERANCE: f64 = 0.05;
/// or if it multiplies or divides the price by more than this.
const LARGEST_REAL_JUMP: f64 = 30.0;
/// A shift is over this many standard deviations of the rest of the day,
const SMALLEST_SHIFT: f64 = 3.0;
/// which must have this many price changes,
const FEWEST_MOVES: usize = 10;
/// and a later jump undoes all but this share of it.
const SHIFT_TOLERANCE: f64 = 0.1;

/// The indices on both sides of the first change of unit among `count` prices. One price may lie
/// between them, since the median of a second with trades in both units is in neither.
pub fn unit_change(count: usize, price: impl Fn(usize) -> f64) -> Option<Range<usize>> {
    let is_change = |jump: &Range<usize>| {
        let (before, after) = (price(jump.start), price(jump.end));
        let (low, high) = (before.min(after), before.max(after));
        // The first test spares nearly every price its logarithm.
        high > 9.0 * low
            && (((high / low).ln() - LN_10).abs() < UNIT_TOLERANCE
                || high > LARGEST_REAL_JUMP * low)
    };
    (1..count)
        .find_map(|end| [end - 1..end, end.saturating_sub(2)..end].into_iter().find(is_change))
}

/// The indices of the last price before and the first price after a run of prices at another level,
/// which starts and ends in one jump. A crash takes longer to recover. As with a unit, a jump may
/// have one price in its middle.
pub fn shift(count: usize, price: impl Fn(usize) -> f64) -> Option<Range<usize>> {
    let ratio = |start: usize| price((start + 2).min(count - 1)) / price(start);
    let (mut rise, mut fall) = ((1.0, 0), (1.0, 0));
    for start in 0..count.saturating_sub(1) {
        let jump = (ratio(start), start);
        rise = if jump.0 > rise.0 { jump } else { rise };
        fall = if jump.0 < fall.0 { jump } else { fall };
    }
    let size = f64::min(rise.0.ln(), -fall.0.ln());
    if (rise.0 * fall.0).ln().abs() >= SHIFT_TOLERANCE * size {
        return None;
    }
    let is_other = |index: &usize| [rise.1, fall.1].iter().all(|x| !(*x..x + 2).contains(index));
    let others = (0..count - 1).filter(is_other).map(|index| price(index + 1) / price(index) - 1.0);
    let (moves, variance) =
        others.fold((0, 0.0), |(moves, sum), x| (moves + usize::from(x != 0.0), sum + x * x));
    (moves >= FEWEST_MOVES && size > SMALLEST_SHIFT * f64::sqrt(variance))
        .then(|| rise.1.min(fall.1)..(rise.1.max(fall.1) + 2).min(count - 1))
}
