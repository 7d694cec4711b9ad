//! A verdict, and the sentences that sum up a basket's.

use leadlag_core::text::{counted, listed};
use leadlag_warehouse::tables::VerdictRow;
use serde::Serialize;

use super::wording::seconds;

pub const LEADS: &str = "leads";
pub const LAGS: &str = "lags";
pub const UNCLEAR: &str = "unclear";

/// Whether a symbol leads: a row of the table `verdicts`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Verdict {
    /// The basket's name.
    pub basket: String,
    /// The symbol.
    pub symbol: String,
    /// `leads`, `lags` or `unclear`.
    pub verdict: String,
    /// How far it is ahead of the others; negative for a lag, and NaN if no fit can tell.
    pub seconds_ahead: f64,
    /// The lower end of its 95% interval, which allows for unequal trading and coarse clocks.
    pub ci_low: f64,
    /// The upper end of that interval.
    pub ci_high: f64,
    /// Why, in a sentence.
    pub reason: String,
    /// The fit that `seconds_ahead` is from.
    pub fit: String,
    /// That fit's days.
    pub days: usize,
}

impl Verdict {
    pub(crate) fn row<'a>(&'a self, period: &'a str) -> VerdictRow<'a> {
        let &Self { seconds_ahead, ci_low, ci_high, days, .. } = self;
        let Self { basket, symbol, verdict, reason, fit, .. } = self;
        VerdictRow {
            basket,
            period,
            symbol,
            verdict,
            seconds_ahead,
            ci_low,
            ci_high,
            reason,
            fit,
            days,
        }
    }
}

impl From<VerdictRow<'_>> for Verdict {
    fn from(row: VerdictRow<'_>) -> Self {
        let VerdictRow { seconds_ahead, ci_low, ci_high, days, .. } = row;
        let [basket, symbol, verdict, reason, fit] =
            [row.basket, row.symbol, row.verdict, row.reason, row.fit].map(str::to_owned);
        Self { basket, symbol, verdict, seconds_ahead, ci_low, ci_high, reason, fit, days }
    }
}

/// The symbols that have a lead on at least half as many days as any. A newcomer's noisy mean would
/// otherwise stand at one end of every ranking.
pub fn established(verdicts: &[Verdict]) -> Vec<&Verdict> {
    let most = verdicts.iter().map(|row| row.days).fold(1, usize::max);
    verdicts.iter().filter(|row| 2 * row.days >= most || row.verdict != UNCLEAR).collect()
}

/// The sentences that sum up one basket's verdicts, which are in the order of their leads.
pub fn headline(verdicts: &[Verdict]) -> String {
    let with = |verdict: &str| Vec::from_iter(verdicts.iter().filter(|row| row.verdict == verdict));
    let (leaders, mut laggards) = (with(LEADS), with(LAGS));
    laggards.reverse();
    let claim = |rows: &[&Verdict], verb: &str| {
        let (first, others) = rows.split_first()?;
        let mut ends = [first.ci_low.abs(), first.ci_high.abs()];
        ends.sort_by(f64::total_cmp);
        let [low, high] = ends.map(seconds);
        let names = listed(others.iter().map(|row| &row.symbol), 5);
        let rest = match others.len() {
            0 => String::new(),
            1 => format!(", and {names} {verb} by less"),
            _ => format!(", and {names} {} by less", verb.trim_end_matches('s')),
        };
        Some(format!(
            "{} {verb} by {} (95% interval {low} to {high}, over {}){rest}.",
            first.symbol,
            seconds(first.seconds_ahead.abs()),
            counted(first.days, "day")
        ))
    };
    let no_leader = || match established(verdicts).first().filter(|first| first.seconds_ahead > 0.0)
    {
        Some(first) => {
            format!("No leader is clear. {} comes first. {}", first.symbol, first.reason)
        }
        None => "No leader is clear.".to_owned(),
    };
    let sentences =
        [Some(claim(&leaders, LEADS).unwrap_or_else(no_leader)), claim(&laggards, LAGS)];
    Vec::from_iter(sentences.into_iter().flatten()).join(" ")
}
