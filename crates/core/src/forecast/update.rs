//! One day's step of the forecaster: it learns from the day, and forecasts the next.

use std::collections::HashMap;

use leadlag_numerics::linear::{correlations, deviations, rescaled};
use leadlag_numerics::statistics::{mean, median};
use nalgebra::{DMatrix, DVector};

use super::impute::{rearranged, regress};
use super::portfolio::minimum_variance_weights;
use super::state::{Basket, Carried, Forecaster, Member};
use super::{Day, Factors, Forecast, Timing, gain};
use crate::error::{Error, Result};

/// The half-lives, in days, of the fast, medium and slow variances.
const VARIANCE_HALF_LIVES: [f64; 3] = [1.0, 6.0, 40.0];
/// The weights of fast / slow and medium / slow: of their geometric means over the symbols, and of
/// each symbol's logarithm beside those.
const COMMON_WEIGHTS: [f64; 2] = [0.4, 0.3];
const OWN_WEIGHTS: [f64; 2] = [0.3, 0.25];
/// A day's variances count up to this much more after a fall of the market, and less after a rise.
const LEVERAGE: f64 = 0.2;

const INTRADAY_HALF_LIFE: f64 = 20.0;
const DAILY_HALF_LIFE: f64 = 180.0;
/// The half-life of each ratio, and the days that its prior value is worth.
const MARKET_MEMORY: (f64, usize) = (120.0, 8);
const RESIDUAL_MEMORY: (f64, usize) = (20.0, 2);
const OPTIMISM_MEMORY: (f64, usize) = (40.0, 16);
/// The weight of the session's variance plus the squared overnight return in the market's ratio. It
/// is less noisy than the squared close-to-close return, which has the rest.
const REALIZED_WEIGHT: f64 = 0.7;

/// After n returns of d symbols, their correlations have the weight 0.8 n / (n + 5 d).
const DAILY_CORRELATIONS: (f64, f64) = (0.8, 5.0);
/// After n returns of a symbol, their variance has the weight 0.7 n / (n + 40).
const DAILY_VARIANCES: (f64, f64) = (0.7, 40.0);
/// The effective number of returns at `DAILY_HALF_LIFE`.
const MOST_RETURNS: usize = 500;

/// A standardised return is clipped at this many typical deviations.
const CLIP: f64 = 6.0;
/// One day counts as at most this many times a ratio, and this many times a slow variance.
const LARGEST_RATIO: f64 = 16.0;
const LARGEST_SURGE: f64 = 9.0;
/// The median of χ² with one degree of freedom.
const MEDIAN_SQUARE: f64 = 0.455;

/// For this many days, a symbol that joins late is tied to the others by its own days alone.
const YOUNG_DAYS: usize = 20;
/// A symbol that has never been seen has this many times the typical variance.
const UNKNOWN_VARIANCE: f64 = 2.0;
/// The most principal components in a forecast.
const MOST_COMPONENTS: usize = 24;
/// RiskMetrics' decay.
const BENCHMARK_DECAY: f64 = 0.94;

/// The state, laid out for the day's members.
struct Step<'a> {
    day: &'a Day,
    members: Vec<Member>,
    basket: Basket,
    intraday: DMatrix<f64>,
    daily: DMatrix<f64>,
}

impl Forecaster {
    /// Takes in the next day. There is no forecast until some member has had a row in a matrix.
    pub fn update(&mut self, day: &Day) -> Result<Option<Forecast>> {
        let known: HashMap<&String, usize> = self.symbols.iter().zip(0..).collect();
        let places: Vec<_> = day.symbols.iter().map(|symbol| known.get(symbol).copied()).collect();
        if places.iter().flatten().all(|&place| self.members[place].days == 0) {
            *self = Self::default();
            if day.select(|symbol| day.has_row(symbol)).is_empty() {
                return Ok(None);
            }
            let ratio = day.timing.prior_ratio();
            self.basket =
                Basket { market_ratio: ratio, residual_ratio: ratio, optimism: 1.0, ..self.basket };
            return self.advance(day, &vec![None; places.len()]);
        }
        self.advance(day, &places)
    }

    /// `places` has the place that each of the day's members had on the day before.
    fn advance(&mut self, day: &Day, places: &[Option<usize>]) -> Result<Option<Forecast>> {
        let member = |place: &Option<usize>| place.map(|old| self.members[old]).unwrap_or_default();
        let mut step = Step {
            day,
            members: places.iter().map(member).collect(),
            basket: self.basket,
            intraday: rearranged(&self.intraday.dense(), places),
            daily: rearranged(&self.daily.dense(), places),
        };
        let failed = || Error::input("the covariances are not finite and positive semidefinite");
        step.learn_returns().ok_or_else(failed)?;
        step.learn_matrix().ok_or_else(failed)?;
        step.tie_young_returns().ok_or_else(failed)?;
        let factors = step.forecast().ok_or_else(failed)?;
        let benchmark = self.next_benchmark(day, places, &factors);

        let Step { members, basket, intraday, daily, .. } = step;
        let days = members.iter().map(|member| member.days).collect();
        let carry = |matrix| Carried::of(matrix).ok_or_else(failed);
        let (intraday, daily, benchmark) = (carry(intraday)?, carry(daily)?, carry(benchmark)?);
        *self = Self { symbols: day.symbols.clone(), members, basket, intraday, daily, benchmark };
        Ok(Some(Forecast { factors, days, stale_days: self.stale_days().collect() }))
    }

    /// New members start from their first forecast. A missing return counts as zero, unless all are.
    fn next_benchmark(
        &self,
        day: &Day,
        places: &[Option<usize>],
        forecast: &Factors,
    ) -> DMatrix<f64> {
        let (old, first) = (self.benchmark(), forecast.dense());
        let has_returns = day.close_to_close.iter().any(|value| value.is_finite());
        let decay = if has_returns { BENCHMARK_DECAY } else { 1.0 };
        let returns: Vec<f64> =
            day.close_to_close.iter().map(|&x| if x.is_finite() { x } else { 0.0 }).collect();
        DMatrix::from_fn(places.len(), places.len(), |a, b| match (places[a], places[b]) {
            (Some(row), Some(column)) => {
                decay * old[(row, column)] + (1.0 - decay) * (returns[a] * returns[b])
            }
            (None, None) => first[(a, b)],
            _ => 0.0,
        })
    }
}

impl Day {
    fn has_row(&self, symbol: usize) -> bool {
        self.covariance[(symbol, symbol)] > 0.0
    }

    fn has_return(&self, symbol: usize) -> bool {
        self.close_to_close[symbol].is_finite()
    }

    fn select(&self, is_wanted: impl Fn(usize) -> bool) -> Vec<usize> {
        (0..self.symbols.len()).filter(|&symbol| is_wanted(symbol)).collect()
    }

    /// What the day's variances are multiplied by for the market's direction.
    fn leverage(&self) -> f64 {
        let symbols = self.select(|symbol| self.has_row(symbol) && self.has_return(symbol));
        let total: f64 = symbols.iter().map(|&symbol| self.close_to_close[symbol]).sum();
        let variance = sum_over(&symbols, |a, b| self.covariance[(a, b)]);
        if variance > 0.0 { 1.0 - LEVERAGE * (total / variance.sqrt()).tanh() } else { 1.0 }
    }
}

/// The sum over all pairs of some symbols.
fn sum_over(symbols: &[usize], element: impl Fn(usize, usize) -> f64) -> f64 {
    symbols.iter().map(|&b| symbols.iter().map(|&a| element(a, b)).sum::<f64>()).sum()
}

/// Moves a ratio toward the value that the `count`th day shows.
fn learn_ratio(ratio: &mut f64, shown: f64, (half_life, prior): (f64, usize), count: usize) {
    if shown.is_finite() {
        *ratio += gain(half_life, count + prior) * (shown.min(LARGEST_RATIO * *ratio) - *ratio);
        // Prices that stand still for years must not take it to zero.
        *ratio = ratio.max(1e-3);
    }
}

/// Moves a weighted mean toward its next value.
fn blend(mean: &mut DMatrix<f64>, next: &DMatrix<f64>, weight: f64) {
    mean.zip_apply(next, |mean, next| *mean = (1.0 - weight) * *mean + weight * next);
}

/// Each symbol's covariance with the market, and the market's deviation. The market is the sum of
/// the symbols for which `members` is 1, scaled to unit variance.
fn market_loadings(matrix: &DMatrix<f64>, members: &DVector<f64>) -> (DVector<f64>, f64) {
    let covariances = (matrix * members).component_mul(members);
    // A fund and its inverse can cancel.
    let deviation = covariances.sum().max(1e-8).sqrt();
    (covariances / deviation, deviation)
}

impl Step<'_> {
    /// Compares the day's returns with the forecast that was made for them.
    fn learn_returns(&mut self) -> Option<()> {
        let Self { day, members, .. } = &*self;
        let is_scored = |symbol: usize| day.has_return(symbol) && members[symbol].days > 0;
        let (scored, missing) = (day.select(is_scored), day.select(|symbol| !is_scored(symbol)));
        if scored.is_empty() {
            return Some(());
        }
        let mut returns = DVector::zeros(members.len());
        let mut indicator = returns.clone();
        for &symbol in &scored {
            returns[symbol] = day.close_to_close[symbol] / members[symbol].deviation;
            indicator[symbol] = 1.0;
        }
        let mut squares: Vec<f64> = scored.iter().map(|&symbol| returns[symbol].powi(2)).collect();
        let typical = (median(&mut squares) / MEDIAN_SQUARE)
            .max(self.basket.market_ratio.max(self.basket.residual_ratio));
        let limit = CLIP * typical.sqrt();
        returns.apply(|value| *value = value.clamp(-limit, limit));

        let expected = correlations(&self.intraday);
        let (loadings, deviation) = market_loadings(&expected, &indicator);
        let market = returns.sum() / deviation;
        let residuals = returns - &loadings * market;
        let market_shown = match self.realized_market_ratio(&scored, &expected) {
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
        let mut product = &standardised * standardised.transpose();
        regress(&mut product, &missing, &expected, 1.0)?;
        blend(&mut self.daily, &product, gain(DAILY_HALF_LIFE, count));
        scored.iter().for_each(|&symbol| self.members[symbol].returns += 1);
        Some(())
    }

    /// The market's variance in the session plus its squared overnight return, over the expected one.
    fn realized_market_ratio(&self, scored: &[usize], expected: &DMatrix<f64>) -> Option<f64> {
        let Self { day, members, .. } = self;
        let is_whole = |&symbol: &usize| day.has_row(symbol) && day.overnight[symbol].is_finite();
        let symbols: Vec<usize> = scored.iter().copied().filter(is_whole).collect();
        let scale = |symbol: usize| members[symbol].deviation;
        let session = sum_over(&symbols, |a, b| day.covariance[(a, b)] / (scale(a) * scale(b)));
        let night: f64 = symbols.iter().map(|&symbol| day.overnight[symbol] / scale(symbol)).sum();
        let variance = sum_over(&symbols, |a, b| expected[(a, b)]);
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

    /// Takes the session's matrix into the variances and the intraday correlations.
    fn learn_matrix(&mut self) -> Option<()> {
        let day = self.day;
        let absent = day.select(|symbol| !day.has_row(symbol));
        let has_matrix = absent.len() < self.members.len();
        let (session, leverage) = (Timing::session_variance(day.timing.length), day.leverage());
        let mut scales = DVector::zeros(self.members.len());
        for (symbol, member) in self.members.iter_mut().enumerate() {
            member.stale_days += 1;
            if day.has_row(symbol) {
                let variance = day.covariance[(symbol, symbol)] / session;
                member.learn_variance(variance * leverage);
                member.days += 1;
                member.matrices += 1;
                member.stale_days = 0;
                let usual = member.variances[2].max(variance / LARGEST_SURGE);
                scales[symbol] = (usual * session).sqrt().recip();
            }
        }
        let mut standardised = rescaled(&day.covariance, &scales);
        for &symbol in &absent {
            standardised.row_mut(symbol).fill(0.0);
            standardised.column_mut(symbol).fill(0.0);
        }
        regress(&mut standardised, &absent, &self.intraday, 1.0)?;

        let seen = self.members.iter().filter(|member| member.days > 0);
        let typical = mean(&Vec::from_iter(seen.map(|member| member.variances[2].ln()))).exp();
        for &symbol in &absent {
            let member = &mut self.members[symbol];
            if member.days == 0 {
                member.variances = [UNKNOWN_VARIANCE * typical; 3];
            }
            let implied = match has_matrix {
                true => standardised[(symbol, symbol)] * member.variances[2] * leverage,
                false => member.variances[1],
            };
            if day.has_return(symbol) {
                // One squared return is a noisy variance, so it gets half of the weight.
                let square = day.close_to_close[symbol].powi(2) / day.timing.prior_ratio();
                member.learn_variance(implied.midpoint(square.min(CLIP * CLIP * implied)));
                member.days += 1;
            } else if has_matrix && member.days > 0 {
                member.learn_variance(implied);
            }
        }
        if has_matrix {
            self.basket.matrices += 1;
            let weight = gain(INTRADAY_HALF_LIFE, self.basket.matrices);
            blend(&mut self.intraday, &standardised, weight);
            self.tie_young_matrices(&standardised)?;
        }
        Some(())
    }

    /// A late symbol's past in `intraday` is only a prior, so its own days get more than their weight.
    fn tie_young_matrices(&mut self, today: &DMatrix<f64>) -> Option<()> {
        let Self { day, members, intraday, basket, .. } = self;
        let oldest = YOUNG_DAYS.min(basket.matrices / 2);
        for ages in [1..=oldest.min(1), 2..=oldest] {
            let young = day
                .select(|symbol| day.has_row(symbol) && ages.contains(&members[symbol].matrices));
            let days: usize = young.iter().map(|&symbol| members[symbol].matrices).sum();
            if young.is_empty() {
                continue;
            }
            let today = rescaled(&correlations(today), &deviations(intraday));
            regress(intraday, &young, &today, young.len() as f64 / days as f64)?;
        }
        Some(())
    }

    /// A late symbol has too few returns for `daily`, so its rows there follow the intraday ones.
    fn tie_young_returns(&mut self) -> Option<()> {
        let fewest = YOUNG_DAYS.min(self.basket.returns / 2);
        let young = self.day.select(|symbol| self.members[symbol].returns < fewest);
        regress(&mut self.daily, &young, &correlations(&self.intraday), 1.0)
    }

    fn forecast(&mut self) -> Option<Factors> {
        let size = self.members.len();
        let deviations = self.deviations();
        let components = size.div_ceil(3).min(MOST_COMPONENTS);
        let mut factors =
            Factors::of(&self.standardised_forecast(), components)?.scaled(&deviations);

        let weights = minimum_variance_weights(&factors)?;
        let least_variance = weights.dot(&factors.times(&weights));
        self.basket.least_variance = least_variance;
        for (symbol, member) in self.members.iter_mut().enumerate() {
            (member.deviation, member.weight) = (deviations[symbol], weights[symbol]);
        }
        // An optimiser seeks out a matrix's errors. A factor to which all are equally exposed raises
        // the minimum variance to what has come true, and leaves that portfolio's weights alone.
        if self.basket.optimism > 1.0 {
            let exposure = ((self.basket.optimism - 1.0) * least_variance).sqrt();
            factors.common = factors.common.insert_column(components, exposure);
        }
        Some(factors)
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
    fn standardised_forecast(&self) -> DMatrix<f64> {
        let size = self.members.len();
        let weight = |returns: usize, (most, half): (f64, f64), symbols: usize| {
            let returns = returns.min(MOST_RETURNS) as f64;
            most * returns / (returns + half * symbols as f64)
        };
        let mut mixed = correlations(&self.intraday);
        let market_variance = mixed.sum().max(1e-8);
        blend(&mut mixed, &self.daily, weight(self.basket.returns, DAILY_CORRELATIONS, size));
        let scales = DVector::from_fn(size, |symbol, _| {
            let own = weight(self.members[symbol].returns, DAILY_VARIANCES, 1);
            ((1.0 - own + own * self.daily[(symbol, symbol)]) / mixed[(symbol, symbol)]).sqrt()
        });
        let mut mixed = rescaled(&mixed, &scales);

        // The market's variance comes from the intraday correlations alone, which are more recent.
        let (loadings, deviation) = market_loadings(&mixed, &DVector::repeat(size, 1.0));
        let Basket { market_ratio, residual_ratio, .. } = self.basket;
        let market = market_ratio * market_variance / (deviation * deviation);
        mixed.ger(market - residual_ratio, &loadings, &loadings, residual_ratio);
        mixed
    }
}

impl Member {
    fn learn_variance(&mut self, shown: f64) {
        for (variance, half_life) in self.variances.iter_mut().zip(VARIANCE_HALF_LIVES) {
            *variance += gain(half_life, self.days + 1) * (shown - *variance);
            // A price that stands still for years must not take it to zero.
            *variance = variance.max(1e-20);
        }
    }
}
