//! The order of a ranking.

use leadlag_numerics::statistics::median;

use super::mean_test::MeanTest;

/// A symbol with fewer days than this, and under half as many as is usual, is a newcomer.
const FEWEST_DAYS: usize = 5;

/// Sorts symbols by their mean lead, the leader first. There is at least one.
pub fn sort<T>(symbols: &mut [(T, MeanTest)]) {
    let usual_days = median(&mut Vec::from_iter(symbols.iter().map(|(_, test)| test.days as f64)));
    // A newcomer's mean is noisy, so it counts as level with the others on the days that it missed.
    let score = |test: &MeanTest| {
        let share = test.days as f64 / usual_days;
        test.mean * if test.days < FEWEST_DAYS && share < 0.5 { share } else { 1.0 }
    };
    symbols.sort_by(|(_, first), (_, second)| score(second).total_cmp(&score(first)));
}

/// At most `most` entries of a ranking, from its two ends.
pub fn ends<T>(mut ranking: Vec<T>, most: usize) -> Vec<T> {
    if ranking.len() > most {
        ranking.drain(most.div_ceil(2)..ranking.len() - most / 2);
    }
    ranking
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::pipeline::Errors;

    fn order<const N: usize>(symbols: [(&'static str, Vec<f64>); N]) -> [&'static str; N] {
        let mut tests =
            symbols.map(|(name, days)| (name, MeanTest::winsorised(&days, Errors::Independent)));
        sort(&mut tests);
        tests.map(|(name, _)| name)
    }

    #[test]
    fn one_outlying_day_does_not_change_the_order() {
        let around =
            |centre: f64| Vec::from_iter((0..20).map(|day| centre + f64::from(day % 5 - 2) / 20.0));
        let [mut leader, level, mut follower] = [0.1, 0.0, -0.1].map(around);
        (leader[3], follower[7]) = (-9.0, 9.0);
        assert_eq!(
            order([("follower", follower), ("level", level), ("leader", leader)]),
            ["leader", "level", "follower"]
        );
    }

    #[test]
    fn only_few_days_among_many_are_discounted() {
        let first = |newcomer: usize, others: usize| {
            let [newcomer, leader, level] =
                [vec![0.11; newcomer], vec![0.1; others], vec![0.0; others]];
            order([("newcomer", newcomer), ("leader", leader), ("level", level)])[0]
        };
        assert_eq!([first(4, 20), first(5, 20), first(4, 6)], ["leader", "newcomer", "newcomer"]);
    }
}
