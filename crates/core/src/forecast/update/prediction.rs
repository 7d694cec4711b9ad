//! The next day's covariance, from what the forecaster has learnt.

use leadlag_numerics::statistics::mean;
use nalgebra::{DMatrix, DVector};

use super::{Step, market_loadings};
use crate::factored::{Factored, LARGEST_WHOLE, MOST_COMPONENTS};
use crate::forecast::portfolio::minimum_variance_weights;
use crate::forecast::state::{Basket, Member};

/// The weights of fast / slow and medium / slow: of their geometric means over the symbols, and of
/// each symbol's logarithm beside those.
const COMMON_WEIGHTS: [f64; 2] = [0.4, 0.3];
const OWN_WEIGHTS: [f64; 2] = [0.3, 0.25];
/// After n returns of d symbols, their correlations have the weight 0.8 n / (n + 5 d).
const DAILY_CORRELATIONS: (f64, f64) = (0.8, 5.0);
/// After n returns of a symbol, their variance has the weight 0.55 n / (n + 40).
const DAILY_VARIANCES: (f64, f64) = (0.55, 40.0);
/// The effective number of returns in the daily correlations, given their half-life.
const MOST_RETURNS: usize = 500;

impl Step<'_> {
    pub(super) fn forecast(&mut self) -> Option<Factored> {
        let deviations = self.deviations();
        let mut covariance = self.standardised_forecast()?.scaled(&deviations);

        let weights = minimum_variance_weights(&covariance)?;
        let least_variance = covariance.variance_of(&weights);
        self.basket.least_variance = least_variance;
        for (symbol, member) in self.members.iter_mut().enumerate() {
            (member.deviation, member.weight) = (deviations[symbol], weights[symbol]);
        }
        // An optimiser seeks out a matrix's errors. A factor to which all are equally exposed raises
        // the minimum variance to what has come true, and leaves that portfolio's weights alone.
        if self.basket.optimism > 1.0 {
            let exposure = ((self.basket.optimism - 1.0) * least_variance).sqrt();
            covariance = covariance.with_factors(&DMatrix::repeat(weights.len(), 1, exposure));
        }
        Some(covariance)
    }

    /// The next session's deviations, from a heterogeneous autoregression of the variances.
    fn deviations(&self) -> DVector<f64> {
        let mut logs = DVector::from_iterator(
            self.members.len(),
            self.members.iter().map(|member| member.variances[2].ln()),
        );
        // The common part is a sum, which follows a crash sooner. A symbol's own part is a product,
        // in which one day of its own news counts less.
        let mut level = 1.0;
        for speed in 0..2 {
            let excess = |member: &Member| (member.variances[speed] / member.variances[2]).ln();
            let excesses: Vec<f64> = self.members.iter().map(excess).collect();
            let common = mean(&excesses);
            level += COMMON_WEIGHTS[speed] * common.exp_m1();
            for (log, excess) in logs.iter_mut().zip(excesses) {
                *log += OWN_WEIGHTS[speed] * (excess - common);
            }
        }
        logs.map(|log| (log.exp() * level * self.day.timing.horizon_variance()).sqrt())
    }

    /// The covariance of the next returns, each over its deviation.
    fn standardised_forecast(&self) -> Option<Factored> {
        let size = self.members.len();
        let weight = |returns: usize, (most, half): (f64, f64), symbols: usize| {
            let returns = returns.min(MOST_RETURNS) as f64;
            most * returns / (returns + half * symbols as f64)
        };
        let (intraday, ones) = (self.intraday.correlations(), DVector::repeat(size, 1.0));
        let market_variance = intraday.variance_of(&ones).max(1e-8);
        let share = weight(self.basket.returns, DAILY_CORRELATIONS, size);
        let scales = self.daily.variances().map_with_location(|symbol, _, variance| {
            let own = weight(self.members[symbol].returns, DAILY_VARIANCES, 1);
            (1.0 - own + own * variance).sqrt()
        });
        let mixed = intraday.blended(self.daily.clone(), share).correlations().scaled(&scales);

        // The market's variance comes from the intraday correlations alone, which are more recent.
        let (loadings, deviation) = market_loadings(&mixed, &ones);
        let Basket { market_ratio, residual_ratio, .. } = self.basket;
        let market = market_ratio * market_variance / (deviation * deviation);
        if size <= LARGEST_WHOLE {
            let mut mixed = mixed.dense();
            mixed.ger(market - residual_ratio, &loadings, &loadings, residual_ratio);
            return Factored::approximating(&mixed);
        }
        // The market of so many symbols is all but wholly one direction among the common factors.
        let mut mixed = mixed.weighted(residual_ratio);
        if let Some(direction) = mixed.common.tr_mul(&ones).try_normalize(0.0) {
            let exposures = &mixed.common * &direction;
            mixed.common.ger((market / residual_ratio).sqrt() - 1.0, &exposures, &direction, 1.0);
        }
        Some(mixed.truncated(MOST_COMPONENTS)?.with_ridge())
    }
}
