//! Global minimum-variance portfolios, out of sample.

use std::collections::BTreeMap;

use leadlag_core::clean::spikes;
use leadlag_core::error::{Error, Result};
use leadlag_core::grid::{Grid, SECOND, Series, Trade};
use leadlag_core::guard::guarded;
use leadlag_core::time::market::Session;
use leadlag_core::time::zone::day_number;
use leadlag_numerics::Random;
use leadlag_warehouse::columns::Timestamp;
use leadlag_warehouse::manifest::{Options, Output};
use leadlag_warehouse::tables::{self, ForecastStateRow, PortfolioRow, WeightRow};
use nalgebra::{DMatrix, DVector};

use super::kept::{self, BySymbol};
use super::stage::{Computed, Request, Stage};
use crate::config::basket::Basket;
use crate::config::fit::FitSettings;
use crate::config::pipeline::{Extra, Pipeline, Portfolios};
use crate::plan::job::PORTFOLIO_PRICES;
use crate::plan::stage::{Declaration, Need, Schedule};
use crate::plan::stored::StoredDay;
use crate::summary::confidence_set;

/// One basket on one day.
struct BasketDay<'a> {
    session: Session,
    rebalance: i64,
    /// The prices that could be trusted at the time, for the weights.
    known: BySymbol<'a>,
    /// Each holding period's return, from the prices after the spike filter.
    returns: BTreeMap<&'a str, Vec<f64>>,
}

/// What a fit needs of the day before to forecast this one.
struct ForecastState<'a> {
    symbols: Vec<&'a str>,
    numbers: Vec<f64>,
}

impl<'a> ForecastState<'a> {
    fn of(rows: &[ForecastStateRow<'a>], basket: &str, fit: &str) -> Self {
        let rows = rows.iter().filter(|row| row.basket == basket && row.fit == fit);
        let symbols: Vec<&str> = rows.clone().filter_map(|row| row.symbol).collect();
        Self { numbers: rows.skip(symbols.len()).map(|row| row.value).collect(), symbols }
    }
}

/// A fit's symbols, and its weights and squared returns for each holding period.
struct Portfolio<'a> {
    symbols: Vec<&'a str>,
    weights: Vec<DVector<f64>>,
    losses: Vec<f64>,
}

#[derive(Clone, Copy, Debug, thiserror::Error)]
enum NoPortfolio {
    #[error("the day before has no converged fit")]
    NoEarlierFit,
    #[error("the day before was fitted with other settings; run it again")]
    OtherSettings,
    #[error("the day before is flagged")]
    Flagged,
    #[error("the last stored day is not the session before")]
    LongAgo,
    #[error("none of its symbols trades, or is in all the other fits")]
    NothingHeld,
    #[error("the filter diverged")]
    Diverged,
    #[error("the covariance is not positive definite")]
    NotPositiveDefinite,
}

struct PortfolioStage<'a> {
    pipeline: &'a Pipeline,
    settings: &'a Portfolios,
}

pub fn stage(pipeline: &Pipeline) -> Option<Box<dyn Stage + '_>> {
    Some(Box::new(PortfolioStage { pipeline, settings: pipeline.portfolios.as_ref()? }))
}

impl Stage for PortfolioStage<'_> {
    fn declaration(&self) -> Declaration {
        let needs =
            vec![Need::last(1, &tables::KEPT_PRICES), Need::previous(&tables::FORECAST_STATES)];
        let writes = vec![&tables::PORTFOLIOS, &tables::WEIGHTS];
        let mut declaration = Declaration::new(Schedule::EachDay("portfolios"), 2, needs, writes);
        declaration.settings.options = Options::changed(self.settings, &());
        declaration.outputs.extend(self.pipeline.wants(Extra::Weights).then_some(Output::Weights));
        let fitted =
            self.pipeline.fitted().filter(|(_, fit)| self.settings.fits.contains(&fit.name));
        declaration.fits =
            Some(fitted.map(|(basket, fit)| [basket.name.clone(), fit.name.clone()]).collect());
        declaration
    }

    fn compute(&self, request: &Request<'_>) -> Result<Computed> {
        let today = request.inputs.latest(&tables::KEPT_PRICES)?;
        let before = request.inputs.latest(&tables::FORECAST_STATES)?;
        let (prices, states) = (today.read()?, before.read()?);
        let states: Vec<_> = ForecastStateRow::read(&states)?.collect();
        let mut computed = Computed::default();
        for basket in &self.pipeline.baskets {
            let medians = kept::trades(&prices, &basket.name, PORTFOLIO_PRICES)?;
            self.add_basket(&mut computed, basket, [&before.day, &today.day], &states, &medians)?;
        }
        Ok(computed)
    }
}

impl PortfolioStage<'_> {
    /// The state that a fit had on the day before, if today's fit can go on from it.
    fn state<'a>(
        &self,
        states: &[ForecastStateRow<'a>],
        [before, today]: [&StoredDay; 2],
        [basket, fit]: [&str; 2],
    ) -> Result<ForecastState<'a>, NoPortfolio> {
        let state = ForecastState::of(states, basket, fit);
        match before.exclusion(basket, fit) {
            _ if !self.pipeline.market.follows(before.date, today.date) => {
                Err(NoPortfolio::LongAgo)
            }
            Some(reason) if reason.is_flag() => Err(NoPortfolio::Flagged),
            Some(_) => Err(NoPortfolio::OtherSettings),
            None if state.symbols.is_empty() => Err(NoPortfolio::NoEarlierFit),
            None if before.forecast_method(basket, fit) != today.forecast_method(basket, fit) => {
                Err(NoPortfolio::OtherSettings)
            }
            None => Ok(state),
        }
    }

    fn add_basket(
        &self,
        computed: &mut Computed,
        basket: &Basket,
        days: [&StoredDay; 2],
        states: &[ForecastStateRow<'_>],
        medians: &BySymbol<'_>,
    ) -> Result<()> {
        let Self { pipeline, settings } = *self;
        let (date, Some(session), false) = (days[1].date, days[1].session, medians.is_empty())
        else {
            return Ok(());
        };
        let basket_day =
            BasketDay::new(session, settings.rebalance.0, medians, pipeline.rules.spike_threshold);
        let is_compared = |fit: &&FitSettings| {
            fit.applies_to(basket)
                && settings.fits.contains(&fit.name)
                && !days[1].leaves_out(&basket.name, &fit.name)
        };
        let fits: Vec<_> = pipeline.fits.iter().filter(is_compared).collect();
        let states: Vec<_> =
            fits.iter().map(|fit| self.state(states, days, [&basket.name, &fit.name])).collect();
        // Fits are compared on the same symbols, and one without prices cannot be held.
        let is_held = |symbol: &str| {
            states.iter().flatten().all(|state| state.symbols.contains(&symbol))
                && basket.still_has(symbol, date)
                && medians.get(symbol).is_some_and(|prices| prices.len() > 1)
        };
        let build = |(fit, state): (&&FitSettings, &Result<_, NoPortfolio>)| {
            basket_day.build(fit, state.as_ref().map_err(|reason| *reason)?, is_held)
        };
        let portfolios: Vec<_> =
            guarded(|| fits.iter().zip(&states).map(build).collect()).map_err(Error::internal)?;

        let losses: Vec<_> =
            portfolios.iter().flatten().map(|portfolio| portfolio.losses.clone()).collect();
        let mut random = Random::new(settings.seed, day_number(date) as u64);
        let mut p_values =
            confidence_set::p_values(&losses, settings.replications, &mut random).into_iter();
        for (fit, portfolio) in fits.iter().zip(portfolios) {
            let (basket, fit) = (basket.name.as_str(), fit.name.as_str());
            let (realized_variance, mcs_p_value) = match &portfolio {
                Ok(portfolio) => {
                    (portfolio.losses.iter().sum(), p_values.next().unwrap_or(f64::NAN))
                }
                Err(_) => (f64::NAN, f64::NAN),
            };
            computed.rows.push(PortfolioRow { date, basket, fit, realized_variance, mcs_p_value });
            match portfolio {
                Err(reason) => {
                    computed.warnings.push(format!("{basket}/{fit}: no portfolio: {reason}"))
                }
                Ok(Portfolio { symbols, weights, .. }) if pipeline.wants(Extra::Weights) => {
                    for (weights, time) in
                        weights.iter().zip((0..).step_by(settings.rebalance.0 as usize))
                    {
                        let timestamp = Timestamp(session.instant(time));
                        computed.rows.extend(symbols.iter().zip(weights).map(
                            |(symbol, &weight)| WeightRow {
                                date,
                                basket,
                                fit,
                                timestamp,
                                symbol,
                                weight,
                            },
                        ));
                    }
                }
                Ok(_) => {}
            }
        }
        Ok(())
    }
}

impl<'a> BasketDay<'a> {
    /// The last holding period ends with the session, so it may be shorter than `rebalance`.
    fn new(session: Session, rebalance: i64, medians: &BySymbol<'a>, spike_threshold: f64) -> Self {
        let length = session.length();
        let mut day = Self { session, rebalance, known: BySymbol::new(), returns: BTreeMap::new() };
        for (&symbol, trades) in medians {
            let prices: Vec<f64> = trades.iter().map(|trade| trade.price).collect();
            let without = |dropped: Vec<bool>| -> Vec<Trade> {
                trades
                    .iter()
                    .zip(dropped)
                    .filter(|(_, dropped)| !dropped)
                    .map(|(trade, _)| *trade)
                    .collect()
            };
            day.known.insert(symbol, without(spikes::hold_back(&prices, spike_threshold)));
            let clean = without(spikes::find(&prices, spike_threshold).0);
            let returns = Series::from_trades(symbol, &clean, 0..length, SECOND)
                .previous_tick_returns((length / SECOND) as usize);
            let periods = returns.chunks((rebalance / SECOND) as usize);
            day.returns.insert(symbol, periods.map(|seconds| seconds.iter().sum()).collect());
        }
        day
    }

    fn grid(&self, symbols: &[&str], step: i64) -> Grid {
        let length = self.session.length();
        let series = |symbol: &&str| {
            Series::from_trades(
                symbol,
                self.known.get(symbol).map_or(&[], Vec::as_slice),
                0..length,
                step,
            )
        };
        Grid { step, cells: (length / step) as usize, series: symbols.iter().map(series).collect() }
    }

    /// The portfolio over those symbols of the previous day's fit that are held.
    fn build<'m>(
        &self,
        fit: &FitSettings,
        state: &ForecastState<'m>,
        is_held: impl Fn(&str) -> bool,
    ) -> Result<Portfolio<'m>, NoPortfolio> {
        let ForecastState { symbols, numbers } = state;
        let held: Vec<usize> = (0..symbols.len()).filter(|&row| is_held(symbols[row])).collect();
        if held.is_empty() {
            return Err(NoPortfolio::NothingHeld);
        }
        let grid = self.grid(symbols, fit.step.0);
        let periods = (self.session.length() as usize).div_ceil(self.rebalance as usize);
        let cell = |period: usize| {
            ((period as i64 * self.rebalance / fit.step.0) as usize)
                .min(grid.cells.saturating_sub(1))
        };
        let cells: Vec<_> = (0..periods).map(cell).collect();
        let forecasts =
            fit.model.get().forecast(numbers, &grid, &cells).map_err(|_| NoPortfolio::Diverged)?;
        let weights: Vec<_> = forecasts
            .into_iter()
            .map(|covariance| {
                minimum_variance_weights(covariance.select_rows(&held).select_columns(&held))
            })
            .collect::<Option<_>>()
            .ok_or(NoPortfolio::NotPositiveDefinite)?;
        let weights: Vec<_> = weights.iter().cycle().take(periods).cloned().collect();
        let symbols: Vec<&str> = held.iter().map(|&row| symbols[row]).collect();
        let returns: Vec<_> = symbols.iter().map(|symbol| self.returns.get(symbol)).collect();
        let loss = |(period, weights): (usize, &DVector<f64>)| {
            let parts = weights
                .iter()
                .zip(&returns)
                .filter_map(|(weight, returns)| Some(weight * (*returns)?[period]));
            parts.sum::<f64>().powi(2)
        };
        Ok(Portfolio { losses: weights.iter().enumerate().map(loss).collect(), symbols, weights })
    }
}

/// Σ⁻¹ι / ι′Σ⁻¹ι
fn minimum_variance_weights(covariance: DMatrix<f64>) -> Option<DVector<f64>> {
    let ones = DVector::repeat(covariance.nrows(), 1.0);
    let solved = covariance.cholesky()?.solve(&ones);
    Some(&solved / solved.sum()).filter(|weights| weights.sum().is_finite())
}
