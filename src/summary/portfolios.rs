//! Global minimum-variance portfolios, out of sample.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use leadlag_core::clean::spikes;
use leadlag_core::error::Result;
use leadlag_core::grid::{Grid, SECOND, Series, Trade};
use leadlag_core::time::calendar::Calendar;
use leadlag_core::time::market::{Market, Session};
use leadlag_core::time::zone::day_number;
use leadlag_numerics::statistics::mean;
use leadlag_numerics::{Random, parallel};
use leadlag_warehouse::columns::Timestamp;
use leadlag_warehouse::records::{Owner, record};
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::tables::{ForecastStateRow, PortfolioRow, PortfolioSummaryRow, WeightRow};
use leadlag_warehouse::{Warehouse, tables};
use nalgebra::{DMatrix, DVector};

use super::days::StoredDay;
use super::kept::BySymbol;
use super::origin::origin_of;
use super::quarters::{Quarters, Shows, View};
use super::{confidence_set, kept, signing};
use crate::config::fit::FitSettings;
use crate::config::pipeline::{Extra, Pipeline, Portfolios};
use crate::day::fit_rows::DayRows;
use crate::outcome::Outcome;
use crate::plan::job::PORTFOLIO_PRICES;
use crate::plan::provenance::Writer;
use crate::progress::Progress;

/// A fit is in the confidence set from this p-value up, as in the paper.
const LEVEL: f64 = 0.1;

static OWN_TABLES: [&tables::Table; 2] = [&tables::PORTFOLIOS, &tables::WEIGHTS];

/// One basket on one day.
struct BasketDay<'a> {
    session: Session,
    rebalance: i64,
    /// The prices that could be trusted at the time, for the weights.
    known: BySymbol<'a>,
    /// Each holding period's return, from the prices after the spike filter.
    returns: BTreeMap<&'a str, Vec<f64>>,
}

/// What a fit remembers of the day before.
struct State<'a> {
    symbols: Vec<&'a str>,
    numbers: Vec<f64>,
}

impl<'a> State<'a> {
    fn of(memory: &[ForecastStateRow<'a>], basket: &str, fit: &str) -> Self {
        let rows = memory.iter().filter(|row| row.basket == basket && row.fit == fit);
        let symbols: Vec<&str> = rows.clone().filter_map(|row| row.symbol).collect();
        Self { numbers: rows.skip(symbols.len()).map(|row| row.value).collect(), symbols }
    }
}

/// Whether no session lies between two dates. Without a calendar, a long weekend may.
fn follows(market: &Market, before: NaiveDate, date: NaiveDate) -> bool {
    let mut between = before.iter_days().skip(1).take_while(|other| *other < date);
    match market.calendar {
        Calendar::None => between.nth(4).is_none(),
        _ => between.all(|other| market.session(other).is_none()),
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
    #[error("the last stored day is not the session before")]
    LongAgo,
    #[error("none of its symbols trades, or is in all the other fits")]
    NothingHeld,
    #[error("the filter diverged")]
    Diverged,
    #[error("the covariance is not positive definite")]
    NotPositiveDefinite,
}

/// Makes the portfolios that are missing or stale; returns whether there were any.
pub fn update(
    pipeline: &Pipeline,
    warehouse: &Warehouse,
    days: &[StoredDay],
    force: bool,
    outcome: &mut Outcome,
) -> Result<bool> {
    let Some(settings) = &pipeline.portfolios else { return Ok(false) };
    let sessions: Vec<&StoredDay> = days.iter().filter(|day| day.session.is_some()).collect();
    let mut stale = Vec::new();
    for pair in
        sessions.windows(2).filter(|pair| pair[1].has(&tables::KEPT_PRICES) && !pair[0].is_damaged)
    {
        let mut origin = origin_of(&(
            settings,
            pipeline.wants(Extra::Weights),
            pair[0].date,
            pair[0].checksum(&tables::FORECAST_STATES),
            pair[1].checksum(&tables::KEPT_PRICES),
        ))?;
        let left_out =
            pair.iter().flat_map(|day| day.left_out.keys().map(|names| (day.date, names)));
        let left_out: Vec<_> =
            left_out.filter(|(_, [_, fit])| settings.fits.contains(fit)).collect();
        if !left_out.is_empty() {
            origin = origin_of(&(origin, left_out))?;
        }
        stale.extend(
            (force || pair[1].portfolios.as_ref() != Some(&origin))
                .then_some((pair[0], pair[1], origin)),
        );
    }
    // A day comes first once the one before it, which was never read, has gone.
    let first = sessions.first().filter(|day| day.has(&tables::PORTFOLIOS));
    if let Some(day) = first {
        warehouse.update_day(day.date, |update| {
            update.manifest.portfolios = None;
            OWN_TABLES.into_iter().try_for_each(|table| update.replace(table, None, None))
        })?;
    }
    let progress = Progress::new(stale.len(), "days of portfolios");
    let make = |(before, day, origin): &(&StoredDay, &StoredDay, String)| -> Result<_> {
        let (mut rows, problems) = day_rows(pipeline, settings, warehouse, before, day)?;
        let writer = Writer::now(warehouse)?;
        warehouse.update_day(day.date, |update| {
            // Another run may have fitted the day again, and will then make its portfolios.
            if update.manifest.tables.get(tables::KEPT_PRICES.name)
                != day.checksum(&tables::KEPT_PRICES)
            {
                return Ok(());
            }
            update.manifest.portfolios = Some(origin.clone());
            let keep = |row: Owner<'_>| day.leaves_out(row.basket, row.fit);
            for table in OWN_TABLES {
                update.replace(
                    table,
                    rows.take(table)?,
                    (!day.left_out.is_empty()).then_some(&keep),
                )?;
            }
            signing::countersign(update, &settings.fits, writer)
        })?;
        progress.advance(day.date);
        Ok(problems)
    };
    let problems = parallel::try_map(&stale, make)?;
    for ((_, day, _), problems) in stale.iter().zip(problems) {
        for problem in problems {
            outcome.warn_once(problem.clone(), &format!("{} {problem}", day.date));
        }
    }
    Ok(!stale.is_empty() || first.is_some())
}

/// A day's rows, and why any fit has no portfolio.
fn day_rows(
    pipeline: &Pipeline,
    settings: &Portfolios,
    warehouse: &Warehouse,
    before: &StoredDay,
    day: &StoredDay,
) -> Result<(DayRows, Vec<String>)> {
    let prices = day.read(warehouse, &tables::KEPT_PRICES)?;
    let memory = before.read(warehouse, &tables::FORECAST_STATES)?;
    let memory: Vec<_> = ForecastStateRow::read(&memory)?.collect();
    let mut rows = DayRows::default();
    let mut problems = Vec::new();
    for (basket, session) in
        pipeline.baskets.iter().filter_map(|basket| Some((basket, day.session?)))
    {
        let medians = kept::trades(&prices, &basket.name, PORTFOLIO_PRICES)?;
        let without = |drop: fn(&[f64], f64) -> Vec<bool>| {
            let filtered = |trades: &Vec<Trade>| {
                let dropped = drop(
                    &trades.iter().map(|trade| trade.price).collect::<Vec<_>>(),
                    pipeline.rules.spike_threshold,
                );
                trades
                    .iter()
                    .zip(dropped)
                    .filter(|(_, dropped)| !dropped)
                    .map(|(trade, _)| *trade)
                    .collect()
            };
            medians.iter().map(|(symbol, trades)| (*symbol, filtered(trades))).collect()
        };
        let known = without(spikes::hold_back);
        let clean = without(|prices, threshold| spikes::find(prices, threshold).0);
        let basket_day = BasketDay::new(session, settings.rebalance.0, known, clean);
        let fits = pipeline.fits.iter().filter(|fit| {
            fit.applies_to(basket) && settings.fits.contains(&fit.name) && !medians.is_empty()
        });
        let current: Vec<_> = fits.filter(|fit| !day.leaves_out(&basket.name, &fit.name)).collect();
        let recall = |fit: &&FitSettings| {
            let [made, wanted] =
                [before, day].map(|day| day.made_memory_with(&basket.name, &fit.name));
            let state = State::of(&memory, &basket.name, &fit.name);
            match () {
                () if !follows(&pipeline.market, before.date, day.date) => {
                    Err(NoPortfolio::LongAgo)
                }
                () if before.leaves_out(&basket.name, &fit.name) => Err(NoPortfolio::OtherSettings),
                () if state.symbols.is_empty() => Err(NoPortfolio::NoEarlierFit),
                () if made != wanted => Err(NoPortfolio::OtherSettings),
                () => Ok(state),
            }
        };
        let states: Vec<_> = current.iter().map(recall).collect();
        // Fits are compared on the same symbols, and one without prices cannot be held.
        let is_held = |symbol: &str| {
            states.iter().flatten().all(|state| state.symbols.contains(&symbol))
                && basket.still_has(symbol, day.date)
                && medians.get(symbol).is_some_and(|prices| prices.len() > 1)
        };
        let built: Vec<_> = (current.iter().zip(&states))
            .map(|(fit, state)| {
                (
                    *fit,
                    state
                        .as_ref()
                        .map_err(|reason| *reason)
                        .and_then(|state| basket_day.build(fit, state, is_held)),
                )
            })
            .collect();

        let losses: Vec<_> = built
            .iter()
            .filter_map(|(_, portfolio)| Some(portfolio.as_ref().ok()?.losses.clone()))
            .collect();
        let mut random = Random::new(settings.seed, day_number(day.date) as u64);
        let mut p_values =
            confidence_set::p_values(&losses, settings.replications, &mut random).into_iter();
        for (fit, portfolio) in built {
            let variance =
                portfolio.as_ref().ok().map(|portfolio| portfolio.losses.iter().sum::<f64>());
            rows.push(PortfolioRow {
                date: day.date,
                basket: &basket.name,
                fit: &fit.name,
                realized_variance: variance.unwrap_or(f64::NAN),
                mcs_p_value: variance.and_then(|_| p_values.next()).unwrap_or(f64::NAN),
            });
            match portfolio {
                Err(reason) => {
                    problems.push(format!("{}/{}: no portfolio: {reason}", basket.name, fit.name))
                }
                Ok(Portfolio { symbols, weights, .. }) if pipeline.wants(Extra::Weights) => {
                    for (weights, time) in
                        weights.iter().zip((session.open..).step_by(basket_day.rebalance as usize))
                    {
                        symbols.iter().zip(weights).for_each(|(symbol, weight)| {
                            rows.push(WeightRow {
                                date: day.date,
                                basket: &basket.name,
                                fit: &fit.name,
                                timestamp: Timestamp(time),
                                symbol,
                                weight: *weight,
                            })
                        });
                    }
                }
                Ok(_) => {}
            }
        }
    }
    Ok((rows, problems))
}

impl<'a> BasketDay<'a> {
    fn new(session: Session, rebalance: i64, known: BySymbol<'a>, clean: BySymbol<'a>) -> Self {
        let length = session.close - session.open;
        let by_period = |(symbol, trades): (&'a str, Vec<Trade>)| {
            let returns = Series::from_trades(symbol, &trades, 0..length, SECOND)
                .previous_tick_returns((length / SECOND) as usize);
            let periods = returns.chunks_exact((rebalance / SECOND) as usize);
            (symbol, periods.map(|seconds| seconds.iter().sum()).collect())
        };
        Self { session, rebalance, known, returns: clean.into_iter().map(by_period).collect() }
    }

    fn grid(&self, symbols: &[&str], step: i64) -> Grid {
        let length = self.session.close - self.session.open;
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
        state: &State<'m>,
        is_held: impl Fn(&str) -> bool,
    ) -> Result<Portfolio<'m>, NoPortfolio> {
        let State { symbols, numbers } = state;
        let held: Vec<usize> = (0..symbols.len()).filter(|&row| is_held(symbols[row])).collect();
        if held.is_empty() {
            return Err(NoPortfolio::NothingHeld);
        }
        let grid = self.grid(symbols, fit.step.0);
        let periods = ((self.session.close - self.session.open) / self.rebalance) as usize;
        let cell = |period: usize| {
            ((period as i64 * self.rebalance / fit.step.0) as usize)
                .min(grid.cells.saturating_sub(1))
        };
        let forecasts = leadlag_core::guard::guarded(|| {
            fit.model.get().forecast(numbers, &grid, &(0..periods).map(cell).collect::<Vec<_>>())
        });
        let forecasts = forecasts
            .map_err(|_| NoPortfolio::OtherSettings)?
            .map_err(|_| NoPortfolio::Diverged)?;
        let weights: Vec<_> = forecasts
            .into_iter()
            .map(|covariance| least_variance(covariance.select_rows(&held).select_columns(&held)))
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
fn least_variance(covariance: DMatrix<f64>) -> Option<DVector<f64>> {
    let ones = DVector::repeat(covariance.nrows(), 1.0);
    let solved = covariance.cholesky()?.solve(&ones);
    Some(&solved / solved.sum()).filter(|weights| weights.sum().is_finite())
}

/// `portfolio_summary`, like Table 7 of Buccheri, Bormetti, Corsi and Lillo.
pub fn summary(quarters: &Quarters<'_>) -> Result<Rows> {
    const QUERY: &str = "SELECT basket, fit, array_agg(realized_variance) AS variances, array_agg(mcs_p_value) AS p_values FROM portfolios
        JOIN (SELECT date AS whole_date, basket AS whole_basket FROM portfolios GROUP BY date, basket HAVING count(*) = count(realized_variance)) AS whole
        ON date = whole_date AND basket = whole_basket
        GROUP BY basket, fit";
    let views = [View { shows: Shows::WholeBaskets, ..View::converged(&tables::PORTFOLIOS) }];
    record! {
        struct Days<'a> { basket: &'a str, fit: &'a str, variances: &'a [f64], p_values: &'a [f64] }
    }
    let by_fit = |days: Days<'_>| {
        (
            [days.basket, days.fit].map(str::to_owned),
            [days.variances, days.p_values].map(<[f64]>::to_vec),
        )
    };
    let periods = quarters.fold(
        ("portfolios", QUERY, &views),
        |batch| Ok(Days::read(batch)?.map(by_fit).collect()),
        |all: &mut [Vec<f64>; 2], lists| {
            all.iter_mut().zip(lists).for_each(|(all, list)| all.extend(list))
        },
        |lists| lists,
    )?;
    let mut rows = Rows::new(&tables::PORTFOLIO_SUMMARY);
    for (period, fits) in &periods {
        for ([basket, fit], [variances, p_values]) in fits {
            let included = p_values.iter().filter(|p_value| **p_value >= LEVEL).count();
            rows.push(PortfolioSummaryRow {
                basket,
                fit,
                period,
                days: variances.len(),
                mean_realized_variance: mean(variances),
                days_in_confidence_set: included,
                mean_mcs_p_value: mean(p_values),
            });
        }
    }
    Ok(rows)
}
