//! The order of a ranking, and the sentence that sums it up.

use leadlag_core::text::counted;
use leadlag_numerics::statistics::median;
use leadlag_warehouse::tables::MeanColumns;

use super::mean_test::{LEVEL, MeanTest};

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

/// Says who leads, how sure that is and by how much, from the first symbol's rows in `leaders` and
/// `delays`. The two measure different things, so no leader is named where their signs differ.
pub fn verdict(symbol: &str, lead: &MeanColumns<'_>, delay: Option<&MeanColumns<'_>>) -> String {
    let span = counted(lead.days, "day");
    if lead.mean <= 0.0 {
        return format!("No symbol is ahead of the others over {span}.");
    }
    if delay.is_some_and(|delay| delay.mean < 0.0) {
        return format!(
            "No leader is clear over {span}: {symbol} ranks first, but its delay in seconds has the other sign."
        );
    }
    let claim = match lead.q_value {
        q if q.is_nan() => format!("{symbol} is ahead, but {span} cannot say how sure that is."),
        ..0.001 => format!("{symbol} leads, very clearly (q < 0.001 over {span})."),
        q @ ..=LEVEL => format!("{symbol} leads (q = {q:.3} over {span})."),
        q => {
            // Rounding down could print the level itself.
            let q = (100.0 * q).ceil() / 100.0;
            format!("{symbol} is ahead, but that could be chance (q = {q:.2} over {span}).")
        }
    };
    match delay {
        Some(delay) => format!("{claim} By its delay, {symbol} is {}.", seconds_ahead(delay)),
        None => claim,
    }
}

/// As in "0.4 s ahead (0.3 to 0.5)".
fn seconds_ahead(delay: &MeanColumns<'_>) -> String {
    let MeanColumns { mean, ci_low, ci_high, .. } = *delay;
    let digits = if mean < 0.2 || ci_high - ci_low < 0.1 { 2 } else { usize::from(mean < 20.0) };
    match ci_low.is_nan() {
        true => format!("{mean:.digits$} s ahead"),
        false => format!("{mean:.digits$} s ahead ({ci_low:.digits$} to {ci_high:.digits$})"),
    }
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

    #[test]
    fn a_verdict_never_contradicts_itself() {
        let row = |mean, q_value| {
            let test = MeanTest { days: 30, mean, deviation: 0.3, std_error: 0.05, bias: [0.0; 2] };
            test.columns(2.0, f64::NAN, q_value)
        };
        let say = |lead, q, seconds| verdict("A", &row(lead, q), Some(&row(seconds, 0.5)));
        assert_eq!(
            say(0.2, 0.01, 0.41),
            "A leads (q = 0.010 over 30 days). By its delay, A is 0.4 s ahead (0.3 to 0.5)."
        );
        assert!(say(0.2, 0.0502, 0.41).contains("could be chance (q = 0.06 "));
        for q in [f64::NAN, 0.0001, 0.01, 0.5] {
            assert_eq!(say(-0.2, q, 0.41), "No symbol is ahead of the others over 30 days.");
            let text = say(0.2, q, -14.7);
            assert!(text.starts_with("No leader") && !text.contains("ahead"), "{text}");
        }
    }
}
