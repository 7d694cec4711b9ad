//! What the forecaster learns from a session's matrix: the variances and the intraday correlations.

use std::mem::take;

use leadlag_numerics::statistics::{mean, median};
use nalgebra::DVector;

use super::{CLIP, Step, YOUNG_DAYS, portfolio_return, trimmed};
use crate::factored::Factored;
use crate::forecast::state::Member;
use crate::forecast::{Timing, gain};

/// The half-lives, in days, of the fast, medium and slow variances.
const VARIANCE_HALF_LIVES: [f64; 3] = [1.0, 6.0, 40.0];
/// A day's variances count up to this much more after a fall of the market, and less after a rise.
const LEVERAGE: f64 = 0.2;
/// The weight of the squared overnight return beside the session's variance. A gap foretells a
/// restless day, but one square is noisy.
const OVERNIGHT_WEIGHT: f64 = 0.3;
/// That square counts as at most this many slow variances.
const LARGEST_NIGHT: f64 = 4.0;
/// A symbol's own news, such as its earnings, is soon over. So in its medium and slow variances, a
/// day counts as at most this many times its recent level, raised by the median symbol's rise.
const LARGEST_OWN_RISE: f64 = 3.0;
/// The half-life of the sessions' correlations, in days.
const INTRADAY_HALF_LIFE: f64 = 20.0;
/// One day counts as at most this many slow variances in those.
const LARGEST_SURGE: f64 = 9.0;
/// A symbol that has never been seen has this many times the typical variance.
const UNKNOWN_VARIANCE: f64 = 2.0;

impl Step<'_> {
    /// Takes the session's matrix into the variances and the intraday correlations.
    pub(super) fn learn_matrix(&mut self) -> Option<()> {
        let day = self.day;
        let absent = day.select(|symbol| !day.has_row(symbol));
        let has_matrix = absent.len() < self.members.len();
        let (session, leverage) = (Timing::session_variance(day.timing.length), self.leverage());
        let variances = self.session.variances() / session;
        self.learn_variances(&(&variances * leverage));
        let scales = variances.map_with_location(|symbol, _, variance| {
            let usual = self.members[symbol].variances[2].max(variance / LARGEST_SURGE);
            if day.has_row(symbol) { (usual * session).sqrt().recip() } else { 0.0 }
        });
        let standardised = self.session.clone().scaled(&scales).imputed(&absent, &self.intraday)?;
        let surges = standardised.variances();

        let seen = self.members.iter().filter(|member| member.days > 0);
        let typical = mean(&Vec::from_iter(seen.map(|member| member.variances[2].ln()))).exp();
        for &symbol in &absent {
            let member = &mut self.members[symbol];
            if member.days == 0 {
                member.variances = [UNKNOWN_VARIANCE * typical; 3];
            }
            let implied = match has_matrix {
                true => surges[symbol] * member.variances[2] * leverage,
                false => member.variances[1],
            };
            if day.has_return(symbol) {
                // One squared return is a noisy variance, so it gets half of the weight.
                let square = day.close_to_close[symbol].powi(2) / day.timing.prior_ratio();
                let shown = implied.midpoint(square.min(CLIP * CLIP * implied));
                member.learn_variance(shown, f64::INFINITY);
                member.days += 1;
            } else if has_matrix && member.days > 0 {
                member.learn_variance(implied, f64::INFINITY);
            }
        }
        if has_matrix {
            self.basket.matrices += 1;
            let weight = gain(INTRADAY_HALF_LIFE, self.basket.matrices);
            self.intraday =
                trimmed(take(&mut self.intraday).blended(standardised.clone(), weight))?;
            self.tie_young_matrices(&standardised)?;
        }
        Some(())
    }

    /// What the day's variances are multiplied by for the market's direction.
    fn leverage(&self) -> f64 {
        let day = self.day;
        let weights = day.indicator(|symbol| day.has_row(symbol) && day.has_return(symbol));
        let total = portfolio_return(&weights, &day.close_to_close);
        let variance = self.session.variance_of(&weights);
        if variance > 0.0 { 1.0 - LEVERAGE * (total / variance.sqrt()).tanh() } else { 1.0 }
    }

    /// Takes in the session's variances of the symbols that have a row.
    fn learn_variances(&mut self, variances: &DVector<f64>) {
        let Self { day, members, .. } = self;
        let with_night = |symbol: usize| {
            let night = day.overnight[symbol];
            (symbol, members[symbol].with_night(variances[symbol], night, day.timing))
        };
        let shown: Vec<_> = day.select(|x| day.has_row(x)).into_iter().map(with_night).collect();
        let known = shown.iter().filter(|(symbol, _)| members[*symbol].days > 0);
        let mut rises: Vec<f64> = known.map(|(symbol, x)| x / members[*symbol].recent()).collect();
        let common = if rises.is_empty() { 1.0 } else { median(&mut rises).max(1.0) };
        let most = LARGEST_OWN_RISE * common;
        members.iter_mut().for_each(|member| member.stale_days += 1);
        for (symbol, shown) in shown {
            let member = &mut members[symbol];
            let limit = if member.days > 0 { most * member.recent() } else { f64::INFINITY };
            member.learn_variance(shown, limit);
            member.days += 1;
            member.matrices += 1;
            member.stale_days = 0;
        }
    }

    /// A late symbol's past in `intraday` is only a prior, so its own days get more than their weight.
    fn tie_young_matrices(&mut self, today: &Factored) -> Option<()> {
        let Self { day, members, intraday, basket, .. } = self;
        let oldest = YOUNG_DAYS.min(basket.matrices / 2);
        for ages in [1..=oldest.min(1), 2..=oldest] {
            let young = day
                .select(|symbol| day.has_row(symbol) && ages.contains(&members[symbol].matrices));
            let days: usize = young.iter().map(|&symbol| members[symbol].matrices).sum();
            if young.is_empty() {
                continue;
            }
            let today = today.correlations().scaled(&intraday.variances().map(f64::sqrt));
            let tied = intraday.clone().imputed(&young, &today)?;
            *intraday = trimmed(take(intraday).blended(tied, young.len() as f64 / days as f64))?;
        }
        Some(())
    }
}

impl Member {
    /// A session's variance, raised or lowered by the night before it if that is known.
    fn with_night(&self, variance: f64, overnight: f64, timing: Timing) -> f64 {
        if !overnight.is_finite() {
            return variance;
        }
        let slow = if self.days > 0 { self.variances[2] } else { variance };
        let square = overnight.powi(2).min(LARGEST_NIGHT * slow);
        let usual = timing.prior_ratio() - 1.0;
        (variance + OVERNIGHT_WEIGHT * square) / (1.0 + OVERNIGHT_WEIGHT * usual)
    }

    /// The larger of its fast and slow variance.
    fn recent(&self) -> f64 {
        self.variances[0].max(self.variances[2])
    }

    /// The medium and the slow variance take in no more than `limit`.
    fn learn_variance(&mut self, shown: f64, limit: f64) {
        let values = [shown, shown.min(limit), shown.min(limit)];
        for (speed, variance) in self.variances.iter_mut().enumerate() {
            *variance +=
                gain(VARIANCE_HALF_LIVES[speed], self.days + 1) * (values[speed] - *variance);
            // A price that stands still for years must not take it to zero.
            *variance = variance.max(1e-20);
        }
    }
}
