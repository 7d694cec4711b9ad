//! Sums of products of returns whose intervals overlap, as one series is shifted in time.

/// A return over the interval (start, end].
#[derive(Clone, Copy, Debug)]
pub struct Return {
    pub start: i64,
    pub end: i64,
    pub value: f64,
}

/// The returns between successive (time, log price).
pub fn returns(prices: impl Iterator<Item = (i64, f64)> + Clone) -> Vec<Return> {
    let between = |((start, before), (end, after)): ((i64, f64), (i64, f64))| Return {
        start,
        end,
        value: after - before,
    };
    prices.clone().zip(prices.skip(1)).map(between).collect()
}

/// For k from −`max_lag` to `max_lag`, the sum with `second` moved k steps later.
pub fn covariances(first: &[Return], second: &[Return], step: i64, max_lag: usize) -> Vec<f64> {
    // Half of real returns are zero, and add nothing.
    let moves = |returns: &[Return]| {
        returns.iter().copied().filter(|one| one.value != 0.0).collect::<Vec<_>>()
    };
    let first = moves(first);
    let second = moves(second);
    let life = second.first().zip(second.last()).map_or(0, |(early, late)| late.end - early.start);
    if (second.len() as i64).saturating_mul(step) < 2 * life {
        by_pairs(&first, &second, step, max_lag as i64)
    } else {
        by_shifts(&first, &second, step, max_lag as i64)
    }
}

/// The method for steps shorter than the gaps. Two intervals overlap over one run of shifts, so each
/// pair marks the two ends of its run.
fn by_pairs(first: &[Return], second: &[Return], step: i64, max_lag: i64) -> Vec<f64> {
    let mut marks = vec![(0.0, 0i64); 2 * max_lag as usize + 2];
    let reach = max_lag * step;
    let mut earliest = 0;
    for one in first {
        earliest +=
            second[earliest..].iter().take_while(|other| other.end + reach <= one.start).count();
        for other in second[earliest..].iter().take_while(|other| other.start - reach < one.end) {
            let from = ((one.start - other.end).div_euclid(step) + 1).max(-max_lag);
            let to = (one.end - other.start - 1).div_euclid(step).min(max_lag);
            if from <= to {
                for (shift, sign) in [(from, 1), (to + 1, -1)] {
                    let mark = &mut marks[(shift + max_lag) as usize];
                    *mark = (mark.0 + sign as f64 * one.value * other.value, mark.1 + sign);
                }
            }
        }
    }
    marks.pop();
    // The count makes a shift with no overlap exactly zero.
    let running = |(sum, open): &mut (f64, i64), (change, opened): (f64, i64)| {
        *open += opened;
        *sum = if *open == 0 { 0.0 } else { *sum + change };
        Some(*sum)
    };
    marks.into_iter().scan((0.0, 0), running).collect()
}

/// The method for steps longer than the gaps: one merge for each shift.
fn by_shifts(first: &[Return], second: &[Return], step: i64, max_lag: i64) -> Vec<f64> {
    let merge = |shift: i64| {
        let mut sum = 0.0;
        let mut index = 0;
        let mut other = 0;
        while let (Some(a), Some(b)) = (first.get(index), second.get(other)) {
            if a.start.max(b.start + shift) < a.end.min(b.end + shift) {
                sum += a.value * b.value;
            }
            let first_ends = a.end <= b.end + shift;
            (index, other) = (index + usize::from(first_ends), other + usize::from(!first_ends));
        }
        sum
    };
    (-max_lag..=max_lag).map(|lag| merge(lag * step)).collect()
}

#[cfg(test)]
mod tests {
    use leadlag_numerics::Random;
    use leadlag_testing::{assert_close, seeded};
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(seeded(64))]

        #[test]
        fn both_ways_equal_the_double_sum(seed in any::<u64>(), step in 1i64..30, max_lag in 0i64..12) {
            let mut random = Random::new(seed, 0);
            let [first, second] = [4, 25].map(|gap| {
                let walk = |time: &mut i64, _| {
                    *time += 1 + random.below(gap) as i64;
                    Some((*time, random.normal()))
                };
                returns((0..40).scan(0, walk).collect::<Vec<_>>().into_iter())
            });
            let both = by_pairs(&first, &second, step, max_lag).into_iter().zip(by_shifts(&first, &second, step, max_lag));
            for (lag, (pairs, shifts)) in (-max_lag..).zip(both) {
                let all = first.iter().flat_map(|a| second.iter().map(move |b| (a, b)));
                let overlapping = all.filter(|(a, b)| a.start < b.end + lag * step && b.start + lag * step < a.end);
                let expected: f64 = overlapping.map(|(a, b)| a.value * b.value).sum();
                assert_close(pairs, expected, 1e-10);
                assert_close(shifts, expected, 1e-10);
            }
        }
    }
}
