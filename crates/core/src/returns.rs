//! The overnight return after splits and dividends, and the test for a split that was not declared.

use serde::Serialize;

use crate::grid::Trade;

/// The ratios of common splits and reverse splits. Those nearer to 1 than 3:2 are rarer than real moves of their size.
const RATIOS: [f64; 19] = [
    1.5, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 10.0, 12.0, 15.0, 20.0, 25.0, 30.0, 35.0, 40.0, 50.0,
    100.0, 1000.0,
];
/// After a split, the rest of the night's move is within this many of the day's volatilities,
const ORDINARY_NIGHT: f64 = 2.0;
/// which count as no less and no more than this in log returns.
const TOLERANCES: [f64; 2] = [0.025, 0.08];
/// After a crash or a takeover bid, the volatility is many times higher or lower than the day before.
const ORDINARY_CHANGE: f64 = 3.0;
/// When the market moves by more than this overnight, some stock may well lose a third.
const WILD_NIGHT: f64 = 0.04;
/// A day's volatility counts as at least this, since a thin stock's may be zero.
const LEAST_VOLATILITY: f64 = 0.007;
/// The returns into which a session is cut for its volatility: 15 minutes each in New York.
const PERIODS: i64 = 26;

/// What happens to a share on its ex-date.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Action {
    /// New shares for one old.
    pub split: Option<f64>,
    /// The cash for one new share.
    pub dividend: f64,
}

/// The ends of one symbol's day. A price that is not known is NaN.
#[derive(Clone, Copy, Debug)]
pub struct Ends {
    pub open: f64,
    pub close: f64,
    /// The realized volatility from the first price to the last.
    pub volatility: f64,
}

/// The square root of the sum of squared returns over equal parts of a session of `length` nanoseconds.
pub fn volatility(prices: &[Trade], length: i64) -> f64 {
    let at = |period: i64| {
        let later = prices.partition_point(|trade| trade.time() <= length / PERIODS * period);
        prices.get(later.saturating_sub(1)).map_or(f64::NAN, |trade| trade.price.ln())
    };
    let logs = Vec::from_iter((0..=PERIODS).map(at));
    logs.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum::<f64>().sqrt()
}

/// The log return of one share from the earlier close to the open.
pub fn overnight(earlier: Ends, today: Ends, action: Action) -> f64 {
    ((today.open + action.dividend) * action.split.unwrap_or(1.0) / earlier.close).ln()
}

/// The split that would explain an overnight return, as new shares for one old. `market` is the
/// median overnight return of all symbols.
pub fn likely_split(overnight: f64, market: f64, earlier: Ends, today: Ends) -> Option<f64> {
    let [before, after] = [earlier, today].map(|day| day.volatility.max(LEAST_VOLATILITY));
    if after > ORDINARY_CHANGE * before || before > ORDINARY_CHANGE * after {
        return None;
    }
    let tolerance = (ORDINARY_NIGHT * before.min(after)).clamp(TOLERANCES[0], TOLERANCES[1]);
    let miss = |split: &f64| {
        // Real moves of a third are common enough to need a closer match.
        let scale = if split.ln().abs() < 0.5 { 2.0 } else { 1.0 };
        scale * (overnight + split.ln()).abs().min((overnight - market + split.ln()).abs())
    };
    let is_crash = |ratio: f64| match ratio {
        ..2.0 => market.abs() > WILD_NIGHT,
        // A whole market may halve. Beyond that, all its prices have changed their unit.
        ..3.0 => (overnight - market).abs() < ratio.ln() / 2.0,
        _ => false,
    };
    let ratios = RATIOS.into_iter().filter(|ratio| !is_crash(*ratio));
    let splits = ratios.flat_map(|ratio| [ratio, 1.0 / ratio]);
    splits.filter(|split| miss(split) < tolerance).min_by(|a, b| miss(a).total_cmp(&miss(b)))
}

#[cfg(test)]
mod tests {
    use leadlag_testing::assert_close;

    use super::*;

    fn day(volatility: f64) -> Ends {
        Ends { open: 24.0, close: 100.0, volatility }
    }

    #[test]
    fn a_split_and_a_dividend_leave_the_holders_wealth() {
        let action = Action { split: Some(4.0), dividend: 1.0 };
        assert_close(overnight(day(0.0), day(0.0), action), 0.0, 1e-15);
    }

    #[test]
    fn a_split_is_told_from_a_crash() {
        let split =
            |factor: f64, market, after| likely_split(factor.ln(), market, day(0.015), day(after));
        assert_eq!(split(0.505, 0.0, 0.02), Some(2.0));
        assert_eq!(split(0.25 * 0.95, -0.05, 0.02), Some(4.0));
        assert_eq!(split(9.9, 0.0, 0.015), Some(0.1));
        assert_eq!(split(0.67, 0.0, 0.015), Some(1.5));
        for factor in [1.0, 0.8, 0.7, 0.6, 0.55, 0.45, 0.4, 1.3, 1.8, f64::NAN] {
            assert_eq!(split(factor, 0.0, 0.015), None, "{factor}");
        }
        assert_eq!(split(0.5, 0.0, 0.1), None);
        for (factor, market) in [(0.67, -0.12), (0.67, -0.4), (0.5, -0.69)] {
            assert_eq!(split(factor, market, 0.02), None, "{factor}");
        }
        assert_eq!(split(0.5 * 0.9, -0.1, 0.02), Some(2.0));
        assert_eq!(split(100.0, 4.6, 0.015), Some(0.01));
    }

    #[test]
    fn the_volatility_counts_a_move_at_either_end() {
        let prices =
            [(5, 100.0), (6, 110.0), (2599, 121.0)].map(|(time, price)| Trade::new(time, price, 0));
        assert_close(volatility(&prices, 2600), 1.1f64.ln() * 2f64.sqrt(), 1e-12);
    }
}
