//! Ranks symbols by their daily leads, so that one wild day cannot decide.

use leadlag_core::text::counted;
use leadlag_numerics::statistics::median;
use leadlag_numerics::student::student_tails;

use super::mean_test::MeanTest;
use crate::config::pipeline::Errors;

/// A day this many robust deviations from its symbol's median is wild.
const WILD: f64 = 8.0;
/// With fewer days none can be told from the rest.
const FEWEST_DAYS: usize = 5;

/// A mean across days.
#[derive(Clone, Copy)]
pub struct Tested {
    pub days: usize,
    pub mean: f64,
    pub std_error: f64,
    /// How far the mean may be off however many the days are.
    pub bias: f64,
}

impl Tested {
    pub fn of(test: &MeanTest, errors: Errors) -> Self {
        Self { days: test.count(), mean: test.mean(), std_error: test.std_error(errors), bias: 0.0 }
    }

    /// Of the part of the mean that the bias cannot explain.
    pub fn t_statistic(&self) -> f64 {
        (self.mean - self.mean.clamp(-self.bias, self.bias)) / self.std_error
    }

    pub fn p_value(&self) -> f64 {
        student_tails(self.t_statistic(), self.days as f64 - 1.0)
    }
}

/// The median, and the median distance from it as a normal deviation.
fn centre_and_scale(days: &[f64]) -> (f64, f64) {
    let centre = median(&mut days.to_vec());
    (centre, 1.4826 * median(&mut Vec::from_iter(days.iter().map(|day| (day - centre).abs()))))
}

/// Each symbol's mean without its wild days, the leader first. No list of days is empty.
pub fn ranked<T>(symbols: Vec<(T, &[f64])>, errors: Errors) -> Vec<(T, Tested)> {
    let middles: Vec<_> = symbols.iter().map(|(_, days)| centre_and_scale(days)).collect();
    let mut scales: Vec<f64> = middles.iter().map(|(_, scale)| *scale).collect();
    let mut counts: Vec<f64> = symbols.iter().map(|(_, days)| days.len() as f64).collect();
    if symbols.is_empty() {
        return Vec::new();
    }
    // One symbol's few days may agree by chance.
    let usual_scale = median(&mut scales);
    let usual_count = median(&mut counts);
    let tested = |((symbol, days), (centre, scale)): ((T, &[f64]), (f64, f64))| {
        let reach = WILD * scale.max(usual_scale);
        let is_tame = |day: &&f64| {
            days.len() < FEWEST_DAYS || reach == 0.0 || (**day - centre).abs() <= reach
        };
        let mut test = MeanTest::default();
        days.iter().filter(is_tame).for_each(|day| test.add(*day));
        (symbol, Tested::of(&test, errors))
    };
    let mut ranked: Vec<_> = symbols.into_iter().zip(middles).map(tested).collect();
    // A symbol that was seldom there counts as level with the others on the days that it missed.
    let standing = |tested: &Tested| {
        let share = tested.days as f64 / usual_count;
        tested.mean * if tested.days < FEWEST_DAYS && share < 0.5 { share } else { 1.0 }
    };
    ranked.sort_by(|(_, first), (_, second)| standing(second).total_cmp(&standing(first)));
    ranked
}

/// At most `most` places of a ranking, from its two ends.
pub fn ends<T>(mut ranking: Vec<T>, most: usize) -> Vec<T> {
    if ranking.len() > most {
        ranking.drain(most.div_ceil(2)..ranking.len() - most / 2);
    }
    ranking
}

/// Who leads and how sure that is, from the first row of a ranking in `leaders`.
pub fn verdict(symbol: &str, days: i64, mean: f64, q_value: f64) -> String {
    let span = counted(days as usize, "day");
    match q_value {
        _ if mean <= 0.0 => format!("No symbol is ahead of the others over {span}"),
        _ if q_value.is_nan() => {
            format!("{symbol} is ahead, but {span} cannot say how sure that is")
        }
        ..0.001 => format!("{symbol} leads, very clearly (q < 0.001 over {span})"),
        ..=0.05 => format!("{symbol} leads (q = {q_value:.3} over {span})"),
        _ => format!("{symbol} is ahead, but that could be chance (q = {q_value:.2} over {span})"),
    }
}

/// "GS is 0.4 s ahead (0.3 to 0.5)", from a mean in `delays` and its interval, which may be NaN.
pub fn head_start(symbol: &str, [mean, low, high]: [f64; 3]) -> String {
    let size =
        if mean.abs() < 0.2 || high - low < 0.1 { 2 } else { usize::from(mean.abs() < 20.0) };
    let (word, [mean, low, high]) =
        if mean < 0.0 { ("behind", [-mean, -high, -low]) } else { ("ahead", [mean, low, high]) };
    let interval =
        if low.is_nan() { String::new() } else { format!(" ({low:.size$} to {high:.size$})") };
    format!("{symbol} is {mean:.size$} s {word}{interval}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_wild_day_decides_nothing() {
        let around =
            |centre: f64| Vec::from_iter((0..20).map(|day| centre + f64::from(day % 5 - 2) / 20.0));
        let [leader, level, mut follower] = [0.1, 0.0, -0.1].map(around);
        follower[7] = 9.0;
        let symbols = vec![
            ("follower", &follower[..]),
            ("once", &[1.0]),
            ("level", &level),
            ("leader", &leader),
        ];
        let order: Vec<_> = ranked(symbols, Errors::Independent)
            .into_iter()
            .map(|(symbol, tested)| (symbol, tested.days))
            .collect();
        assert_eq!(order, [("leader", 20), ("once", 1), ("level", 20), ("follower", 19)]);
    }

    #[test]
    fn a_day_is_wild_from_eight_deviations_on() {
        // The median is 0, and the robust deviation 0.014826.
        let kept = |last: f64| {
            let days = [-0.01, -0.01, -0.01, 0.0, 0.01, 0.01, last];
            ranked(vec![((), &days[..])], Errors::Independent)[0].1.days
        };
        assert_eq!([0.118, 0.119].map(kept), [7, 6]);
    }

    #[test]
    fn only_few_days_among_many_are_discounted() {
        let first = |newcomer: usize, others: usize| {
            let [newcomer, leader, level] =
                [vec![0.11; newcomer], vec![0.1; others], vec![0.0; others]];
            let symbols = vec![("newcomer", &newcomer[..]), ("leader", &leader), ("level", &level)];
            ranked(symbols, Errors::Independent)[0].0
        };
        assert_eq!([first(4, 20), first(5, 20), first(4, 6)], ["leader", "newcomer", "newcomer"]);
    }

    #[test]
    fn the_words_follow_the_sign() {
        assert_eq!(verdict("A", 30, 0.2, 0.01), "A leads (q = 0.010 over 30 days)");
        assert!(verdict("A", 30, -0.2, 0.0001).starts_with("No symbol"));
        assert_eq!(head_start("GS", [0.41, 0.3, 0.52]), "GS is 0.4 s ahead (0.3 to 0.5)");
        assert_eq!(head_start("C", [-0.05, f64::NAN, f64::NAN]), "C is 0.05 s behind");
    }
}
