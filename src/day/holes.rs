//! Long stretches in which a whole basket has no price, as when a feed was down.

use std::ops::Range;

/// A shorter silence is never a hole, unless it is a tenth of the window.
const SHORTEST: i64 = 600;
/// A hole is this many times as long as the window's ordinary long silences,
const TIMES_ORDINARY: i64 = 10;
/// which are those from this rank on,
const MOST_HOLES: usize = 4;
/// and would have had this many seconds with a price at the pace of the rest.
const FEWEST_MISSED: i64 = 100;

/// The holes in a window, in order, given whether each of its seconds has a price.
pub fn find(observed: &[bool]) -> Vec<Range<i64>> {
    let length = observed.len() as i64;
    let mut silences = Vec::new();
    let mut start = 0;
    for run in observed.chunk_by(|a, b| a == b) {
        let end = start + run.len() as i64;
        silences.extend((!run[0]).then_some(start..end));
        start = end;
    }
    let size = |silence: &Range<i64>| silence.end - silence.start;
    let count = length - silences.iter().map(size).sum::<i64>();
    silences.sort_by_key(|silence| -size(silence));
    let ordinary = silences.get(MOST_HOLES).map_or(1, size);
    silences.retain(|silence| {
        let size = size(silence);
        size >= SHORTEST.min(length / 10)
            && size > TIMES_ORDINARY * ordinary
            && size * count >= FEWEST_MISSED * (length - size).max(1)
    });
    silences.sort_by_key(|silence| silence.start);
    silences
}

#[cfg(test)]
mod tests {
    use leadlag_numerics::Random;

    use super::*;

    #[test]
    fn an_outage_is_a_hole_and_a_quiet_hour_is_not() {
        let day = |chance: &dyn Fn(i64) -> f64, seed| {
            let mut random = Random::new(seed, 0);
            find(&(0..23_400).map(|second| random.uniform() < chance(second)).collect::<Vec<_>>())
        };
        let out = |second| (3600..14_400).contains(&second) || second >= 20_000;
        assert_eq!(day(&|second| f64::from(!out(second)), 0), [3600..14_400, 20_000..23_400]);
        assert_eq!(day(&|second| if out(second) { 0.0 } else { 0.1 }, 0).len(), 2);
        assert_eq!(day(&|_| 0.0, 0), []);
        for seed in 0..100 {
            let lunch = |second| if (9000..12_600).contains(&second) { 0.0005 } else { 0.01 };
            assert_eq!(day(&lunch, seed), []);
        }
    }
}
