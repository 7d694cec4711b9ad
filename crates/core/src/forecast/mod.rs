//! Forecasts of the next day's covariance from daily matrices and returns, and the risk of
//! portfolios under them. docs/forecast.md has the equations.

pub mod backtest;
mod layout;
pub mod portfolio;
mod series;
mod state;
mod update;

#[cfg(test)]
mod tests;

pub use series::forecast;
pub use state::Forecaster;

use crate::factored::Factored;

/// The share of a close-to-close variance that is taken to come in trading hours, when a session
/// or a closure has an unusual length.
const SESSION_SHARE: f64 = 0.7;

/// What is known of a basket at one close. NaN stands for what is missing.
pub struct Day {
    /// The members, which may differ from the day before.
    pub symbols: Vec<String>,
    /// The session's covariance, of the members that were fitted.
    pub covariance: Factored,
    /// Each member's row in `covariance`.
    pub rows: Vec<Option<usize>>,
    pub close_to_close: Vec<f64>,
    pub overnight: Vec<f64>,
    pub timing: Timing,
}

/// The lengths of a session, of the next one, and of the closure between them.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    /// The session's length over the usual one.
    pub length: f64,
    pub next_length: f64,
    /// The days from this session's date to the next one's: 3 over a weekend.
    pub nights: u32,
    /// The share of an ordinary day for which the market is closed.
    pub closed_share: f64,
}

/// The covariance of the log returns from one close to the next.
#[derive(Clone, Debug, PartialEq)]
pub struct Forecast {
    pub covariance: Factored,
    /// For each symbol, the days on which it had a row in the matrix, or a return.
    pub days: Vec<usize>,
    /// For each symbol, the days since it last had a row in the matrix, or since it joined.
    pub stale_days: Vec<usize>,
}

impl Timing {
    /// Full sessions on consecutive days, in a stock market's hours.
    pub const REGULAR: Self = Self { length: 1.0, next_length: 1.0, nights: 1, closed_share: 0.73 };

    /// A session's variance over a full one's. A half day keeps the open, which moves most.
    fn session_variance(length: f64) -> f64 {
        0.25 + 0.75 * length
    }

    /// The variance up to the next close, over an ordinary day's. A weekend adds little, since all
    /// markets rest. A longer closure adds more, since the others trade.
    fn horizon_variance(self) -> f64 {
        let weekend = f64::from(self.nights.clamp(1, 3) - 1);
        let holidays = f64::from(self.nights.clamp(3, 10) - 3);
        SESSION_SHARE * Self::session_variance(self.next_length)
            + (1.0 - SESSION_SHARE) * (1.0 + 0.05 * weekend + 0.5 * holidays)
    }

    /// The close-to-close variance over the session's, as assumed before any return is seen.
    fn prior_ratio(self) -> f64 {
        1.0 + 0.55 * self.closed_share
    }
}

/// The weight of the `count`th value in an exponentially weighted mean whose weights add up to 1.
fn gain(half_life: f64, count: usize) -> f64 {
    let decay = 0.5_f64.powf(half_life.recip());
    (1.0 - decay) / (1.0 - decay.powf(count as f64))
}
