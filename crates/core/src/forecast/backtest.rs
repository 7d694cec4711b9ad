//! Scores of a portfolio's forecast volatilities against the returns that followed.

use leadlag_numerics::statistics::chi_squared_tail;

use super::portfolio::Tail;

#[derive(Clone, Copy, Debug)]
pub struct Backtest {
    /// The root mean square of the returns over their volatilities.
    pub bias_statistic: f64,
    /// The mean of log σ² + r² / σ².
    pub qlike: f64,
    pub breaches: usize,
    /// The p-value of Kupiec's (1995) test that breaches come at the stated rate.
    pub kupiec: f64,
    /// The p-value of Christoffersen's (1998) test that a breach does not depend on the day before.
    /// It is NaN for a single day.
    pub christoffersen: f64,
}

impl Backtest {
    /// `returns` and `volatilities` are in order of date, and not empty.
    pub fn of(returns: &[f64], volatilities: &[f64], level: f64) -> Self {
        let days = returns.len() as f64;
        let scores = || returns.iter().zip(volatilities).map(|(value, scale)| value / scale);
        let mean_square = scores().map(|score| score * score).sum::<f64>() / days;
        let mean_log = volatilities.iter().map(|scale| 2.0 * scale.ln()).sum::<f64>() / days;

        let limit = Tail::at(level).value_at_risk;
        let is_breach: Vec<bool> = scores().map(|score| -score > limit).collect();
        let breaches = is_breach.iter().filter(|is_breach| **is_breach).count();
        let counts = [days - breaches as f64, breaches as f64];
        let stated = counts[0] * level.ln() + counts[1] * (1.0 - level).ln();

        let mut after = [[0.0; 2]; 2];
        for pair in is_breach.windows(2) {
            after[usize::from(pair[0])][usize::from(pair[1])] += 1.0;
        }
        let pooled = log_likelihood([after[0][0] + after[1][0], after[0][1] + after[1][1]]);
        let dependence = log_likelihood(after[0]) + log_likelihood(after[1]) - pooled;
        Self {
            bias_statistic: mean_square.sqrt(),
            qlike: mean_log + mean_square,
            breaches,
            kupiec: p_value(log_likelihood(counts) - stated),
            christoffersen: if returns.len() > 1 { p_value(dependence) } else { f64::NAN },
        }
    }
}

/// The greatest log-likelihood of Bernoulli trials with these counts of the two outcomes.
fn log_likelihood(counts: [f64; 2]) -> f64 {
    let seen = counts.iter().filter(|count| **count > 0.0);
    seen.map(|count| count * (count / (counts[0] + counts[1])).ln()).sum()
}

/// The p-value of a likelihood-ratio test of one restriction.
fn p_value(gain: f64) -> f64 {
    if gain > 0.0 { chi_squared_tail(2.0 * gain, 1) } else { 1.0 }
}
