//! The spike filter, on Corsi, Pirino and Renò's local variance.

use std::sync::LazyLock;

use leadlag_numerics::statistics::median;

/// A shorter series is not filtered.
const FEWEST_PRICES: usize = 100;
/// The local variance takes this many returns on each side.
const REACH: usize = 25;
/// A spike is at most this many prices long.
const LONGEST: usize = 3;
/// A run of bad prints is at most this many.
const LONGEST_RUN: usize = 120;
/// At an end of the day, a move that more than `LONGEST` prices confirm is real unless its log is
/// larger than this.
const LEAST_BAD_RUN: f64 = 0.15;
/// The local standard deviation counts as at least this. Where the tick is tiny, as for coins and
/// currencies, most changes are one tick, and a true move of a basis point is thousands of them.
const LEAST_DEVIATION: f64 = 4e-5;

/// The return itself and its neighbours have no weight, since a spike spans two returns.
static WEIGHTS: LazyLock<[f64; 2 * REACH + 1]> = LazyLock::new(|| {
    std::array::from_fn(|index| match index.abs_diff(REACH) {
        0 | 1 => 0.0,
        offset => (-0.5 * (offset as f64 / REACH as f64).powi(2)).exp(),
    })
});

/// Which prices are spikes, and how many large returns are jumps, which stay.
pub fn find(prices: &[f64], threshold: f64) -> (Vec<bool>, usize) {
    let mut is_spike = vec![false; prices.len()];
    if threshold == 0.0 || prices.len() < FEWEST_PRICES {
        return (is_spike, 0);
    }
    let change = |from: usize, to: usize| (prices[to] / prices[from]).ln();
    let squares: Vec<f64> =
        (1..prices.len()).map(|index| change(index - 1, index).powi(2)).collect();
    // Half of real returns can be zero, so a local variance of zero occurs.
    let mut moves: Vec<f64> = squares.iter().copied().filter(|square| *square > 0.0).collect();
    if moves.is_empty() {
        return (is_spike, 0);
    }
    let floor = median(&mut moves).max(LEAST_DEVIATION * LEAST_DEVIATION);
    if squares.iter().all(|square| *square <= threshold * threshold * floor) {
        return (is_spike, 0);
    }
    let variances = local_variances(&squares);
    let large = |index: usize| threshold * threshold * variances[index].max(floor);
    let day_variance: f64 =
        (0..squares.len()).filter(|x| squares[*x] <= large(*x)).map(|x| squares[x]).sum();
    // At an end of the day no later price tells a run of bad prints from a jump, so its size must:
    // two of the day's standard deviations, and half of one for each price.
    let is_bad_end = |square: f64, length: usize| {
        length == 1
            || length <= (prices.len() / 50).clamp(LONGEST, LONGEST_RUN)
                && square > day_variance * (length as f64 / 2.0).max(2.0).powi(2)
                && (length <= LONGEST || square > LEAST_BAD_RUN * LEAST_BAD_RUN)
    };

    let mut index = 0;
    let mut jumps = 0;
    while index < squares.len() {
        let mut next = index + 1;
        let large = large(index);
        if squares[index] > large {
            let size = squares[index].sqrt();
            // A run must be as far off as its length could explain, and end as it began: in one
            // step. A crash takes time to recover.
            let ends_run = |back: &usize| {
                let length = back - next;
                length <= LONGEST
                    || squares[index] > large * length as f64
                        && change(index, *back).abs() < 0.25 * size
                        && change(index, back - 1) / change(index, next) > 0.75
            };
            let mut later = index + 2..prices.len().min(index + 2 + LONGEST_RUN);
            match later.find(|&later| change(index, later).abs() < 0.5 * size).filter(ends_run) {
                Some(back) => {
                    is_spike[next..back].fill(true);
                    next = back;
                }
                None if is_bad_end(squares[index], next) => is_spike[..next].fill(true),
                None if is_bad_end(squares[index], prices.len() - next) => {
                    is_spike[next..].fill(true);
                    break;
                }
                None => jumps += 1,
            }
        }
        index = next;
    }
    (is_spike, jumps)
}

/// Which mid-quotes are spikes. Quotes flicker by more than their returns' usual size, so a spike
/// must also break Barndorff-Nielsen, Hansen, Lunde and Shephard's rule Q4: it lies ten mean
/// absolute deviations from the median of the fifty around it.
pub fn among_mids(mids: &[f64], threshold: f64) -> Vec<bool> {
    let (suspects, _) = find(mids, threshold);
    let is_far = |index: usize| {
        let is_sound = |other: &usize| !suspects[*other];
        let before = (0..index).rev().filter(is_sound).take(REACH);
        let after = (index..mids.len()).filter(is_sound).take(REACH);
        let mut around: Vec<f64> = before.chain(after).map(|other| mids[other]).collect();
        let middle = median(&mut around);
        let deviations: f64 = around.iter().map(|mid| (mid - middle).abs()).sum();
        (mids[index] - middle).abs() > 10.0 * deviations / around.len() as f64
    };
    (0..mids.len()).map(|index| suspects[index] && is_far(index)).collect()
}

/// Each return's weighted mean of the squares around it, leaving out those above nine times
/// their own. After the first round only the returns that changed sides are revisited.
fn local_variances(squares: &[f64]) -> Vec<f64> {
    /// So many sums stay in registers.
    const BLOCK: usize = 16;
    let count = squares.len();
    let weights = &*WEIGHTS;
    let mut padded = vec![0.0; count + 2 * REACH + BLOCK];
    padded[REACH..REACH + count].copy_from_slice(squares);
    let mut sums = vec![0.0; count + 2 * REACH];
    for (block, sums) in sums[REACH..REACH + count].chunks_mut(BLOCK).enumerate() {
        let near = &padded[BLOCK * block..][..2 * REACH + BLOCK];
        let mut block = [0.0; BLOCK];
        for offset in 2..=REACH {
            let (early, late) = (&near[REACH - offset..], &near[REACH + offset..]);
            for (index, sum) in block.iter_mut().enumerate() {
                *sum += weights[REACH + offset] * (early[index] + late[index]);
            }
        }
        sums.copy_from_slice(&block[..sums.len()]);
    }
    let mut totals = vec![weights.iter().sum::<f64>(); count + 2 * REACH];
    for (outside, weight) in weights[..REACH].iter().enumerate() {
        for index in 0..(REACH - outside).min(count) {
            totals[REACH + index] -= weight;
            totals[REACH + count - 1 - index] -= weight;
        }
    }

    let mut left_out = vec![false; count];
    let mut variances = vec![f64::INFINITY; count];
    for _ in 0..10 {
        for ((variance, sum), total) in
            variances.iter_mut().zip(&sums[REACH..]).zip(&totals[REACH..])
        {
            *variance = if *total > 1e-6 { sum.max(0.0) / total } else { *variance };
        }
        let mut stable = true;
        for index in 0..count {
            if (squares[index] > 9.0 * variances[index]) != left_out[index] {
                let sign = if left_out[index] { 1.0 } else { -1.0 };
                (left_out[index], stable) = (!left_out[index], false);
                for ((sum, total), weight) in
                    sums[index..].iter_mut().zip(&mut totals[index..]).zip(weights)
                {
                    *sum += sign * weight * squares[index];
                    *total += sign * weight;
                }
            }
        }
        if stable {
            break;
        }
    }
    variances
}

/// Which prices to hold back when later ones are not known yet, as for a portfolio.
///
/// A price is held back if it is `threshold` trailing deviations from the last one taken.
/// A move that outlasts the longest spike is a jump, and is taken from then on.
pub fn hold_back(prices: &[f64], threshold: f64) -> Vec<bool> {
    let mut last = f64::NAN;
    let mut held = 0;
    let mut sum = 0.0;
    let mut weight = 0.0;
    let judge = |&price: &f64| {
        let square = (price / last).ln().powi(2);
        let large =
            threshold > 0.0 && weight > 5.0 && square > threshold * threshold * sum / weight;
        held = if large && held < LONGEST { held + 1 } else { 0 };
        if held == 0 {
            last = price;
            if square > 0.0 {
                (sum, weight) = (0.98 * sum + square, 0.98 * weight + 1.0);
            }
        }
        held > 0
    };
    prices.iter().map(judge).collect()
}

#[cfg(test)]
mod tests {
    use leadlag_numerics::Random;
    use leadlag_testing::{assert_close, seeded};
    use proptest::prelude::*;

    use super::*;

    /// 200 prices that bounce by a cent, with some multiplied by 1.05.
    fn prices(raised: impl Fn(usize) -> bool) -> Vec<f64> {
        let price =
            |index| (100.0 + (index % 2) as f64 / 100.0) * if raised(index) { 1.05 } else { 1.0 };
        (0..200).map(price).collect()
    }

    fn marked(flags: &[bool]) -> Vec<usize> {
        (0..flags.len()).filter(|&index| flags[index]).collect()
    }

    fn found(prices: &[f64]) -> (Vec<usize>, usize) {
        let (is_spike, jumps) = find(prices, 6.0);
        (marked(&is_spike), jumps)
    }

    #[test]
    fn spikes_go_and_jumps_stay() {
        assert_eq!(found(&prices(|index| index == 1)), (vec![1], 0));
        assert_eq!(found(&prices(|index| (50..53).contains(&index))), (vec![50, 51, 52], 0));
        assert_eq!(found(&prices(|index| (50..180).contains(&index))), (vec![], 2));
        assert_eq!(found(&prices(|index| index >= 50)), (vec![], 1));
        assert_eq!(found(&prices(|index| index == 0 || index == 199)), (vec![0, 199], 0));
        assert_eq!(found(&prices(|index| index == 50)[..99]), (vec![], 0));
        assert_eq!(found(&[5.0; 200]), (vec![], 0));
    }

    #[test]
    fn a_bad_run_goes_and_a_crash_stays() {
        for run in [50..54, 50..110] {
            assert_eq!(found(&prices(|index| run.contains(&index))), (run.collect(), 0));
        }
        for recovery in [8.0, 30.0] {
            let mut crash = prices(|_| false);
            for (after, price) in crash[50..].iter_mut().enumerate() {
                *price -= 5.0 * (1.0 - after as f64 / recovery).max(0.0);
            }
            assert!(found(&crash).0.is_empty());
        }
    }

    #[test]
    fn bad_prints_at_either_end_go_and_a_late_jump_stays() {
        let found = |run: &std::ops::Range<usize>, factor: f64| {
            let mut random = Random::new(0, 0);
            let mut price = 100.0;
            // The day's volatility is 1%.
            let mut next = |index| {
                price *= 1.0 + 1e-4 * random.normal();
                price * if run.contains(&index) { factor } else { 1.0 }
            };
            let spikes = found(&Vec::from_iter((0..10_000).map(&mut next))).0;
            assert!(spikes.is_empty() || spikes.iter().copied().eq(run.clone()));
            !spikes.is_empty()
        };
        for (length, factor, is_bad) in [
            (2, 0.1, true),
            (5, 1.08, false),
            (5, 1.25, true),
            (3, 1.03, true),
            (100, 100.0, true),
            (2, 1.015, false),
            (100, 1.3, false),
            (300, 0.5, false),
        ] {
            assert_eq!(found(&(0..length), factor), is_bad);
            assert_eq!(found(&(10_000 - length..10_000), factor), is_bad);
        }
    }

    #[test]
    fn without_the_future_a_jump_is_taken_late() {
        assert_eq!(marked(&hold_back(&prices(|index| index == 50), 6.0)), [50]);
        assert_eq!(marked(&hold_back(&prices(|index| index >= 50), 6.0)), [50, 51, 52]);
    }

    fn plain_variances(squares: &[f64]) -> Vec<f64> {
        (0..10).fold(vec![f64::INFINITY; squares.len()], |variances, _| {
            let local = |index: usize| {
                let near =
                    (0..squares.len()).filter(|other| (2..=25).contains(&other.abs_diff(index)));
                let mut sum = 0.0;
                let mut total = 0.0;
                for other in near.filter(|&other| squares[other] <= 9.0 * variances[other]) {
                    let weight = (-(other.abs_diff(index) as f64 / 25.0).powi(2) / 2.0).exp();
                    (sum, total) = (sum + weight * squares[other], total + weight);
                }
                sum / total
            };
            (0..squares.len()).map(local).collect()
        })
    }

    proptest! {
        #![proptest_config(seeded(24))]

        #[test]
        fn running_sums_equal_the_definition(seed in any::<u64>(), count in 99usize..700, zeros in 0.0..0.9) {
            let mut random = Random::new(seed, 0);
            let mut square = || f64::from(random.uniform() > zeros) * (2.0 * random.normal()).exp();
            let squares: Vec<f64> = (0..count).map(|_| square()).collect();
            for (fast, plain) in local_variances(&squares).into_iter().zip(plain_variances(&squares)) {
                assert_close(fast, plain, 1e-10 * (1.0 + plain));
            }
        }
    }
}
