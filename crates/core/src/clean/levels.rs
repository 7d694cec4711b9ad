//! Whether prices that go by one symbol are those of two instruments, which trade at two levels.

use leadlag_numerics::statistics::median;

/// A gap is measured against at least this many ordinary price changes.
const FEWEST_MOVES: usize = 5;
/// A gap of at most this share of the price can be a difference of venues' ticks.
const SMALLEST_GAP: f64 = 1e-4;

/// Two sources whose prices differ by far more than either's own changes. `prices` are
/// (source, price) in time order. The result is a price from each, taken at about the same time.
pub fn two_sources<S: Copy + Ord>(prices: &[(S, f64)]) -> Option<[(S, f64); 2]> {
    let change = |pair: &[(S, f64)]| (pair[1].1 / pair[0].1).ln();
    // Each change of source, with the lesser source first.
    let mut switches: Vec<[(S, f64); 2]> = (prices.windows(2))
        .filter(|pair| pair[0].0 != pair[1].0)
        .map(|pair| if pair[0].0 < pair[1].0 { [pair[0], pair[1]] } else { [pair[1], pair[0]] })
        .collect();
    let mut by_source = prices.to_vec();
    by_source.sort_by_key(|price| price.0);
    let own = by_source.windows(2).filter(|pair| pair[0].0 == pair[1].0 && pair[0].1 != pair[1].1);
    let mut moves: Vec<f64> = own.map(|pair| change(pair).abs()).collect();
    moves.sort_by(f64::total_cmp);
    let quantile = |share: f64| {
        if moves.len() < FEWEST_MOVES { 0.01 } else { moves[(share * moves.len() as f64) as usize] }
    };

    switches.sort_by_key(|[first, second]| (first.0, second.0));
    let is_apart = |switches: &&[[(S, f64); 2]]| {
        let count = switches.len();
        let mut gaps: Vec<f64> = switches.iter().map(|pair| change(pair).abs()).collect();
        let above = switches.iter().filter(|pair| pair[1].1 > pair[0].1).count();
        let below = switches.iter().filter(|pair| pair[1].1 < pair[0].1).count();
        // A bounce between the bid and the ask does not keep its sign, and is among the larger changes.
        let keeps_sign = count >= 20 && 10 * above.max(below) >= 9 * count;
        let limit = if keeps_sign { 3.0 * quantile(0.5) } else { 10.0 * quantile(0.8) };
        count >= 4 && median(&mut gaps) > SMALLEST_GAP.max(limit)
    };
    let pairs = switches.chunk_by(|a, b| (a[0].0, a[1].0) == (b[0].0, b[1].0));
    pairs.filter(is_apart).max_by_key(|switches| switches.len()).map(|x| x[x.len() / 2])
}

/// The index of the first of many jumps to and fro between two levels, among `count` prices.
/// With nothing but the prices to go by, a jump must be far wider than any spread.
pub fn two_levels(count: usize, price: impl Fn(usize) -> f64) -> Option<usize> {
    const SMALLEST_JUMP: f64 = 1.01;
    const FEWEST_JUMPS: usize = 10;
    let ratio = |index: usize| price(index) / price(index - 1);
    let size = |index: usize| ratio(index).ln().abs();
    let is_large = |index: &usize| !(1.0 / SMALLEST_JUMP..SMALLEST_JUMP).contains(&ratio(*index));
    let mut jumps: Vec<usize> = (1..count).filter(is_large).collect();
    if jumps.len() < FEWEST_JUMPS.max(count / 50) {
        return None;
    }
    let gap = median(&mut Vec::from_iter(jumps.iter().map(|index| size(*index))));
    jumps.retain(|index| size(*index) > gap / 2.0);
    let others = (1..count).map(size).filter(|size| *size > 0.0 && *size <= gap / 2.0);
    let mut others: Vec<f64> = others.collect();
    let returns = jumps.windows(2).filter(|pair| (ratio(pair[0]) > 1.0) != (ratio(pair[1]) > 1.0));
    // A stock whose tick is that wide has few smaller changes, and they are not far smaller.
    (10 * (returns.count() + 1) >= 9 * jumps.len()
        && others.len() >= FEWEST_JUMPS.max(jumps.len() / 4)
        && gap > 30.0 * median(&mut others))
    .then(|| jumps[0])
}

#[cfg(test)]
mod tests {
    use leadlag_numerics::Random;

    use super::*;

    /// One price path with a bounce, printed by two sources of which the second is `factor` higher.
    fn prices(factor: f64, half_spread: f64) -> Vec<(bool, f64)> {
        let (mut random, mut value) = (Random::new(1, 0), 50.0);
        let print = |_| {
            value *= (1e-4 * random.normal()).exp();
            let is_second = random.uniform() < 0.4;
            let price = value + half_spread * random.normal().signum();
            (is_second, if is_second { price * factor } else { price })
        };
        (0..1000).map(print).collect()
    }

    #[test]
    fn a_basis_of_ten_points_is_found_and_a_bounce_is_not() {
        assert!(two_sources(&prices(1.001, 0.002)).is_some());
        for half_spread in [0.0, 0.005, 0.5] {
            assert_eq!(two_sources(&prices(1.0, half_spread)), None);
        }
    }

    #[test]
    fn without_sources_only_a_wide_gap_is_found() {
        let found = |prices: Vec<(bool, f64)>| two_levels(prices.len(), |index| prices[index].1);
        assert!(found(prices(1.03, 0.005)).is_some() && found(prices(3.6, 0.005)).is_some());
        assert_eq!(found(prices(1.0, 0.05)), None);
        assert_eq!(two_levels(1000, |index| [0.01, 0.02, 0.02, 0.015][index % 4]), None);
    }
}
