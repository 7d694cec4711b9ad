//! One day's step of the forecaster: it learns from the day, and forecasts the next.

mod prediction;
mod returns;
mod session;

use std::collections::HashMap;

use nalgebra::{DMatrix, DVector};

use super::layout::{self, carried_factors, over_members, with_priors};
use super::state::{Basket, Forecaster, Member};
use super::{Day, Forecast};
use crate::error::{Error, Result};
use crate::factored::{Factored, LARGEST_WHOLE};

/// A standardised return is clipped at this many typical deviations.
const CLIP: f64 = 5.0;
/// For this many days, a symbol that joins late is tied to the others by its own days alone.
const YOUNG_DAYS: usize = 20;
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
        let mut earlier: Vec<_> =
            day.symbols.iter().map(|symbol| known.get(symbol).copied()).collect();
        if earlier.iter().flatten().all(|&index| self.members[index].days == 0) {
            *self = Self::default();
            if day.rows.iter().all(Option::is_none) {
                return Ok(None);
            }
            let ratio = day.timing.prior_ratio();
            self.basket =
                Basket { market_ratio: ratio, residual_ratio: ratio, optimism: 1.0, ..self.basket };
            earlier.fill(None);
        }
        let failed = || Error::input("the covariances are not finite and positive semidefinite");
        self.advance(day, &earlier).ok_or_else(failed).map(Some)
    }

    /// `earlier` has the index that each of the day's members had on the day before.
    fn advance(&mut self, day: &Day, earlier: &[Option<usize>]) -> Option<Forecast> {
        let member = |index: &Option<usize>| index.map(|old| self.members[old]).unwrap_or_default();
        let session = over_members(&day.covariance, &day.rows)?;
        let intraday = with_priors(&self.intraday, earlier)?;
        let groups = layout::groups(&intraday, &session);
        let mut step = Step {
            day,
            session: session.regrouped(&groups),
            members: earlier.iter().map(member).collect(),
            basket: self.basket,
            intraday: intraday.regrouped(&groups),
            daily: with_priors(&self.daily, earlier)?.regrouped(&groups),
        };
        step.learn_returns()?;
        step.learn_matrix()?;
        step.tie_young_returns()?;
        let covariance = step.forecast()?;
        let benchmark = self.next_benchmark(day, earlier, &covariance)?;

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
        earlier: &[Option<usize>],
        forecast: &Factored,
    ) -> Option<Factored> {
        let has_returns = day.close_to_close.iter().any(|value| value.is_finite());
        let decay = if has_returns { BENCHMARK_DECAY } else { 1.0 };
        let returns = DMatrix::from_fn(earlier.len(), 1, |symbol, _| {
            let counts = earlier[symbol].is_some() && day.has_return(symbol);
            if counts { (1.0 - decay).sqrt() * day.close_to_close[symbol] } else { 0.0 }
        });
        let mut mean = over_members(&self.benchmark, earlier)?.weighted(decay);
        if earlier.len() > LARGEST_WHOLE {
            mean = mean.regrouped(&forecast.groups());
        }
        let first = forecast.clone().scaled(&day.indicator(|symbol| earlier[symbol].is_none()));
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

/// Each symbol's covariance with the market, and the market's deviation. The market is the sum of
/// the symbols for which `members` is 1, scaled to unit variance.
fn market_loadings(matrix: &Factored, members: &DVector<f64>) -> (DVector<f64>, f64) {
    let covariances = matrix.times(members).component_mul(members);
    // A fund and its inverse can cancel.
    let deviation = covariances.sum().max(1e-8).sqrt();
    (covariances / deviation, deviation)
}
