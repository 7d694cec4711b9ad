//! One day's step of the forecaster: it learns from the day, and forecasts the next.

use std::collections::HashMap;
use std::mem::take;

use leadlag_numerics::statistics::{mean, median};
use nalgebra::{DMatrix, DVector};

use super::layout::{self, carried_factors, over_members, with_priors};
use super::portfolio::minimum_variance_weights;
use super::state::{Basket, Forecaster, Member};
use super::{Day, Forecast, Timing, gain};
use crate::error::{Error, Result};
use crate::factored::{Factored, LARGEST_WHOLE, MOST_COMPONENTS};

/// The half-lives, in days, of the fast, medium and slow variances.
const VARIANCE_HALF_LIVES: [f64; 3] = [1.0, 6.0, 40.0];
/// The weights of fast / slow and medium / slow: of their geometric means over the symbols, and of
/// each symbol's logarithm beside those.
const COMMON_WEIGHTS: [f64; 2] = [0.4, 0.3];
const OWN_WEIGHTS: [f64; 2] = [0.3, 0.25];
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
/// After n returns of a symbol, their variance has the weight 0.55 n / (n + 40).
const DAILY_VARIANCES: (f64, f64) = (0.55, 40.0);
/// The effective number of returns at `DAILY_HALF_LIFE`.
const MOST_RETURNS: usize = 500;

/// A standardised return is clipped at this many typical deviations.
const CLIP: f64 = 5.0;
/// One day counts as at most this many times a ratio, and this many times a slow variance.
const LARGEST_RATIO: f64 = 16.0;
const LARGEST_SURGE: f64 = 9.0;
/// The median of χ² with one degree of freedom.
const MEDIAN_SQUARE: f64 = 0.455;

/// For this many days, a symbol that joins late is tied to the others by its own days alone.
const YOUNG_DAYS: usize = 20;
/// A symbol that has never been seen has this many times the typical variance.
const UNKNOWN_VARIANCE: f64 = 2.0;
/// RiskMetrics' decay.
const BENCHMARK_DECAY: f64 = 0.94;

/// The state and the day's matrix, laid out for the day's members in the same blocks.
struct Step<'a> {
    day: &'a Day,
    session: Factored,
    members: Vec<Member>,
    basket: Basket,
    intraday: Factored,
    daily: Factored,
}

impl Forecaster {
    /// Takes in the next day. There is no forecast until some member has had a row in a matrix.
    pub fn update(&mut self, day: &Day) -> Result<Option<Forecast>> {
        let known: HashMap<&String, usize> = self.symbols.iter().zip(0..).collect();
        let mut places: Vec<_> =
            day.symbols.iter().map(|symbol| known.get(symbol).copied()).collect();
        if places.iter().flatten().all(|&place| self.members[place].days == 0) {
            *self = Self::default();
            if day.rows.iter().all(Option::is_none) {
                return Ok(None);
            }
            let ratio = day.timing.prior_ratio();
            self.basket =
                Basket { market_ratio: ratio, residual_ratio: ratio, optimism: 1.0, ..self.basket };
            places.fill(None);
        }
        let failed = || Error::input("the covariances are not finite and positive semidefinite");
        self.advance(day, &places).ok_or_else(failed).map(Some)
    }

    /// `places` has the place that each of the day's members had on the day before.
    fn advance(&mut self, day: &Day, places: &[Option<usize>]) -> Option<Forecast> {
        let member = |place: &Option<usize>| place.map(|old| self.members[old]).unwrap_or_default();
        let session = over_members(&day.covariance, &day.rows)?;
        let intraday = with_priors(&self.intraday, places)?;
        let groups = layout::groups(&intraday, &session);
        let mut step = Step {
            day,
            session: session.regrouped(&groups),
            members: places.iter().map(member).collect(),
            basket: self.basket,
            intraday: intraday.regrouped(&groups),
            daily: with_priors(&self.daily, places)?.regrouped(&groups),
        };
        step.learn_returns()?;
        step.learn_matrix()?;
        step.tie_young_returns()?;
        let covariance = step.forecast()?;
        let benchmark = self.next_benchmark(day, places, &covariance)?;

        let Step { members, basket, intraday, daily, .. } = step;
        let days = members.iter().map(|member| member.days).collect();
        let (intraday, daily, benchmark) = (stored(intraday)?, stored(daily)?, stored(benchmark)?);
        *self = Self { symbols: day.symbols.clone(), members, basket, intraday, daily, benchmark };
        Some(Forecast { covariance, days, stale_days: self.stale_days().collect() })
    }

    /// New members start from their first forecast. A missing return counts as zero, unless all are.
    fn next_benchmark(
        &self,
        day: &Day,
        places: &[Option<usize>],
        forecast: &Factored,
    ) -> Option<Factored> {
        let has_returns = day.close_to_close.iter().any(|value| value.is_finite());
        let decay = if has_returns { BENCHMARK_DECAY } else { 1.0 };
        let returns = DMatrix::from_fn(places.len(), 1, |symbol, _| {
            let counts = places[symbol].is_some() && day.has_return(symbol);
            if counts { (1.0 - decay).sqrt() * day.close_to_close[symbol] } else { 0.0 }
        });
        let mut mean = over_members(&self.benchmark, places)?.weighted(decay);
        if places.len() > LARGEST_WHOLE {
            mean = mean.regrouped(&forecast.groups());
        }
        let first = forecast.clone().scaled(&day.indicator(|symbol| places[symbol].is_none()));
        Some(mean.with_factors(&returns).plus(first))
    }
}

/// A matrix with no more factors than are carried.
fn trimmed(matrix: Factored) -> Option<Factored> {
    let count = carried_factors(matrix.size());
    matrix.truncated(count)
}

/// The same as it is read back, since only the lower triangles are stored.
fn stored(matrix: Factored) -> Option<Factored> {
    let mut matrix = trimmed(matrix)?;
    for block in &mut matrix.blocks {
        block.covariance.fill_upper_triangle_with_lower_triangle();
    }
    Some(matrix)
}

impl Day {
    fn has_row(&self, symbol: usize) -> bool {
        self.rows[symbol].is_some()
    }

    fn has_return(&self, symbol: usize) -> bool {
        self.close_to_close[symbol].is_finite()
    }

    fn select(&self, is_wanted: impl Fn(usize) -> bool) -> Vec<usize> {
        (0..self.symbols.len()).filter(|&symbol| is_wanted(symbol)).collect()
    }

    /// 1 for each symbol that is wanted, and 0 for the rest.
    fn indicator(&self, is_wanted: impl Fn(usize) -> bool) -> DVector<f64> {
        DVector::from_fn(self.symbols.len(), |symbol, _| f64::from(is_wanted(symbol)))
    }
}

/// A portfolio's return. A symbol that it does not hold may have none.
fn portfolio_return(weights: &DVector<f64>, returns: &[f64]) -> f64 {
    let held = weights.iter().zip(returns).filter(|(weight, _)| **weight != 0.0);
    held.map(|(weight, value)| weight * value).sum()
}

/// Moves a ratio toward the value that the `count`th day shows.
fn learn_ratio(ratio: &mut f64, shown: f64, (half_life, prior): (f64, usize), count: usize) {
    if shown.is_finite() {
        *ratio += gain(half_life, count + prior) * (shown.min(LARGEST_RATIO * *ratio) - *ratio);
        // Prices that stand still for years must not take it to zero.
        *ratio = ratio.max(1e-3);
    }
}

/// Each symbol's covariance with the market, and the market's deviation. The market is the sum of
/// the symbols for which `members` is 1, scaled to unit variance.
fn market_loadings(matrix: &Factored, members: &DVector<f64>) -> (DVector<f64>, f64) {
    let covariances = matrix.times(members).component_mul(members);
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

    /// What the day's variances are multiplied by for the market's direction.
    fn leverage(&self) -> f64 {
        let day = self.day;
        let weights = day.indicator(|symbol| day.has_row(symbol) && day.has_return(symbol));
        let total = portfolio_return(&weights, &day.close_to_close);
        let variance = self.session.variance_of(&weights);
        if variance > 0.0 { 1.0 - LEVERAGE * (total / variance.sqrt()).tanh() } else { 1.0 }
    }

    /// Takes the session's matrix into the variances and the intraday correlations.
    fn learn_matrix(&mut self) -> Option<()> {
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

    /// A late symbol has too few returns for `daily`, so its rows there follow the intraday ones.
    fn tie_young_returns(&mut self) -> Option<()> {
        let fewest = YOUNG_DAYS.min(self.basket.returns / 2);
        let young = self.day.select(|symbol| self.members[symbol].returns < fewest);
        self.daily = take(&mut self.daily).imputed(&young, &self.intraday.correlations())?;
        Some(())
    }

    fn forecast(&mut self) -> Option<Factored> {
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
