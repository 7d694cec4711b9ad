//! What the forecaster learns from close-to-close returns: how they compare with the sessions' matrices.

use std::mem::take;

use leadlag_numerics::statistics::median;
use nalgebra::{DMatrix, DVector};

use super::{CLIP, Step, YOUNG_DAYS, market_loadings, portfolio_return, trimmed};
use crate::factored::Factored;
use crate::forecast::gain;

/// The half-life of the daily returns' correlations, in days.
const DAILY_HALF_LIFE: f64 = 180.0;
/// The half-life of each ratio, and the days that its prior value is worth.
const MARKET_MEMORY: (f64, usize) = (120.0, 8);
const RESIDUAL_MEMORY: (f64, usize) = (20.0, 2);
const OPTIMISM_MEMORY: (f64, usize) = (40.0, 16);
/// The weight of the session's variance plus the squared overnight return in the market's ratio. It
/// is less noisy than the squared close-to-close return, which has the rest.
const REALIZED_WEIGHT: f64 = 0.7;
/// One day counts as at most this many times a ratio.
const LARGEST_RATIO: f64 = 16.0;
/// The median of χ² with one degree of freedom.
const MEDIAN_SQUARE: f64 = 0.455;

/// Moves a ratio toward the value that the `count`th day shows.
fn learn_ratio(ratio: &mut f64, shown: f64, (half_life, prior): (f64, usize), count: usize) {
    if shown.is_finite() {
        *ratio += gain(half_life, count + prior) * (shown.min(LARGEST_RATIO * *ratio) - *ratio);
        // Prices that stand still for years must not take it to zero.
        *ratio = ratio.max(1e-3);
    }
}

impl Step<'_> {
    /// Compares the day's returns with the forecast that was made for them.
    pub(super) fn learn_returns(&mut self) -> Option<()> {
        let Self { day, members, .. } = &*self;
        let is_scored = |symbol: usize| day.has_return(symbol) && members[symbol].days > 0;
        let (scored, missing) = (day.select(is_scored), day.select(|symbol| !is_scored(symbol)));
        if scored.is_empty() {
            return Some(());
        }
        let mut returns = DVector::zeros(members.len());
        let indicator = day.indicator(is_scored);
        for &symbol in &scored {
            returns[symbol] = day.close_to_close[symbol] / members[symbol].deviation;
        }
        let mut squares: Vec<f64> = scored.iter().map(|&symbol| returns[symbol].powi(2)).collect();
        let typical = (median(&mut squares) / MEDIAN_SQUARE)
            .max(self.basket.market_ratio.max(self.basket.residual_ratio));
        let limit = CLIP * typical.sqrt();
        returns.apply(|value| *value = value.clamp(-limit, limit));

        let expected = self.intraday.correlations();
        let (loadings, deviation) = market_loadings(&expected, &indicator);
        let market = returns.sum() / deviation;
        let residuals = returns - &loadings * market;
        let market_shown = match self.realized_market_ratio(&indicator, &expected) {
            Some(ratio) => REALIZED_WEIGHT * ratio + (1.0 - REALIZED_WEIGHT) * market * market,
            None => market * market,
        };
        let residual_variance = scored.len() as f64 - loadings.norm_squared();
        let optimism = self.optimism_shown();

        let basket = &mut self.basket;
        basket.returns += 1;
        let count = basket.returns;
        learn_ratio(&mut basket.market_ratio, market_shown, MARKET_MEMORY, count);
        learn_ratio(&mut basket.optimism, optimism, OPTIMISM_MEMORY, count);
        // A lone symbol has no residual.
        if residual_variance > 1e-9 {
            let shown = residuals.norm_squared() / residual_variance;
            learn_ratio(&mut basket.residual_ratio, shown, RESIDUAL_MEMORY, count);
        }
        let standardised = loadings * (market / basket.market_ratio.sqrt())
            + residuals / basket.residual_ratio.sqrt();
        let exposures = DMatrix::from_columns(&[standardised]);
        let product = Factored::of_exposures(exposures, &expected.groups());
        let product = product.imputed(&missing, &expected)?;
        self.daily = trimmed(take(&mut self.daily).blended(product, gain(DAILY_HALF_LIFE, count)))?;
        scored.iter().for_each(|&symbol| self.members[symbol].returns += 1);
        Some(())
    }

    /// The market's variance in the session plus its squared overnight return, over the expected one.
    fn realized_market_ratio(&self, scored: &DVector<f64>, expected: &Factored) -> Option<f64> {
        let Self { day, members, .. } = self;
        let is_whole = |symbol: usize| day.has_row(symbol) && day.overnight[symbol].is_finite();
        let symbols = day.indicator(is_whole).component_mul(scored);
        let weights = symbols.map_with_location(|symbol, _, is_held| {
            if is_held > 0.0 { members[symbol].deviation.recip() } else { 0.0 }
        });
        let session = self.session.variance_of(&weights);
        let night = portfolio_return(&weights, &day.overnight);
        let variance = expected.variance_of(&symbols);
        (variance > 0.0).then(|| (session + night * night) / variance)
    }

    /// The minimum-variance portfolio's squared return over its uncorrected variance. It is NaN if
    /// a tenth of the portfolio has no return.
    fn optimism_shown(&self) -> f64 {
        let (mut total, mut gross, mut missing) = (0.0, 0.0, 0.0);
        for (member, value) in self.members.iter().zip(&self.day.close_to_close) {
            gross += member.weight.abs();
            match value.is_finite() {
                true => total += member.weight * value,
                false => missing += member.weight.abs(),
            }
        }
        if missing < 0.1 * gross { total * total / self.basket.least_variance } else { f64::NAN }
    }

    /// A late symbol has too few returns for `daily`, so its rows there follow the intraday ones.
    pub(super) fn tie_young_returns(&mut self) -> Option<()> {
        let fewest = YOUNG_DAYS.min(self.basket.returns / 2);
        let young = self.day.select(|symbol| self.members[symbol].returns < fewest);
        self.daily = take(&mut self.daily).imputed(&young, &self.intraday.correlations())?;
        Some(())
    }
}
