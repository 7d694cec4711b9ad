//! `thin_trading`: Tómasson's continuous-time local level, fitted once over all days.
//!
//! Time is in calendar days, and prices are in percent from each stock's first.

mod joint;
mod pairwise;
mod valuation;

#[cfg(test)]
mod tests;

use joint::Prior;
use leadlag_numerics::kalman::{Filter, Schedule, System, Timed};
use leadlag_numerics::linear::{equicorrelation, rescaled};
use leadlag_numerics::parallel;
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::estimates::{Estimates, FitError, Status, elements};
use super::model::{BadKey, Capabilities, Model, Request, Topic, require};
use super::state_space::diagnose;
use crate::grid::Grid;

const PERCENT: f64 = 100.0;
/// A log return beyond this, outside any event window, looks like a split.
const SUSPICIOUS_RETURN: f64 = 0.55;

/// Stocks that trade a few times a week: see [`Fit::thin_market`](crate::Fit::thin_market).
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ThinTrading {
    /// The last stage to run: 1 fits each stock alone, 2 adds pairs, and 3 fits all together.
    pub stages: usize,
    /// A CSV file of symbol, from, to, which only a pipeline reads.
    #[doc(hidden)]
    pub events: Option<String>,
    /// The variance of the log price that each day of an event window adds.
    pub event_variance: f64,
    /// The weight of the third stage's prior, in returns.
    pub prior_returns: f64,
}

impl Default for ThinTrading {
    fn default() -> Self {
        Self { stages: 3, events: None, event_variance: 1.0, prior_returns: 20.0 }
    }
}

/// One stock's whole history.
#[derive(Clone, Debug, Default)]
pub struct Stock {
    pub name: String,
    /// Each trade's (time, log price), in time order.
    pub trades: Vec<(f64, f64)>,
    /// The start and the end of each event window.
    pub events: Vec<(f64, f64)>,
}

/// A fitted market.
pub struct FittedMarket {
    pub estimates: Estimates,
    /// The (stock, time) of returns that look like splits.
    pub suspicious: Vec<(usize, f64)>,
    /// The stocks kept, most traded first.
    stocks: Vec<Stock>,
    prices: Vec<Vec<Timed>>,
    system: System,
    event_variance: f64,
}

impl Stock {
    /// How many days of event windows lie between two times.
    fn events_between(&self, from: f64, to: f64) -> f64 {
        self.events.iter().map(|&(start, end)| (end.min(to) - start.max(from)).max(0.0)).sum()
    }

    fn extra_variance(&self, from: f64, to: f64, event_variance: f64) -> f64 {
        self.events_between(from, to) * event_variance * PERCENT * PERCENT
    }

    fn timed(&self, event_variance: f64) -> Vec<Timed> {
        let timed = |(index, &(time, price)): (usize, &(f64, f64))| Timed {
            time,
            value: (price - self.trades[0].1) * PERCENT,
            extra_variance: self.extra_variance(
                self.trades[index.saturating_sub(1)].0,
                time,
                event_variance,
            ),
        };
        self.trades.iter().enumerate().map(timed).collect()
    }
}

/// Takes out the stocks that cannot be fitted, and puts the most traded first.
fn screen(stocks: &mut Vec<Stock>, min_observations: usize) -> Vec<String> {
    let mut notes = Vec::new();
    let fewest = min_observations.max(3);
    stocks.retain_mut(|stock| {
        // The fills of one order say nothing new, and would drive the noise to zero.
        stock.trades.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
        stock.trades.dedup();
        let moves = |pair: &[(f64, f64)]| {
            pair[0].0 < pair[1].0
                && pair[0].1 != pair[1].1
                && stock.events_between(pair[0].0, pair[1].0) == 0.0
        };
        let reason = match stock.trades.len() {
            count if count < fewest => format!(
                "{count} trade{}, and {fewest} are needed",
                if count == 1 { "" } else { "s" }
            ),
            _ if !stock.trades.windows(2).any(moves) => {
                "its price never moves over time".to_owned()
            }
            _ => return true,
        };
        notes.push(format!("{} left out: {reason}", stock.name));
        false
    });
    stocks.sort_by(|a, b| b.trades.len().cmp(&a.trades.len()).then_with(|| a.name.cmp(&b.name)));
    notes
}

/// The first stage for one stock. One return's worth of prior keeps its variance above zero.
fn fit_alone(prices: &[Timed]) -> Option<joint::Optimum> {
    let calm = prices.windows(2).filter(|pair| pair[1].extra_variance == 0.0);
    let (squares, time, count) = calm.fold((0.0, 0.0, 0.0), |(squares, time, count), pair| {
        (
            squares + (pair[1].value - pair[0].value).powi(2),
            time + pair[1].time - pair[0].time,
            count + 1.0,
        )
    });
    let variance = DMatrix::repeat(1, 1, 0.5 * squares / time);
    let start = System {
        lead_lag: None,
        efficient_covariance: variance.clone(),
        noise_variance: DVector::repeat(1, 0.25 * squares / count),
        bounce: None,
    };
    joint::maximise(
        &Schedule::continuous(&[prices]),
        &start,
        &Prior { target: variance, weight: 1.0 },
    )
}

impl ThinTrading {
    #[doc(hidden)]
    pub fn fit_market(
        &self,
        mut stocks: Vec<Stock>,
        min_observations: usize,
    ) -> Result<FittedMarket, FitError> {
        let notes = screen(&mut stocks, min_observations);
        if stocks.is_empty() {
            return Err(FitError::Skipped(notes.join("; ")));
        }
        let undefined =
            || FitError::Failed("the likelihood is not defined for these prices".to_owned());
        let size = stocks.len();
        let prices: Vec<_> = stocks.iter().map(|stock| stock.timed(self.event_variance)).collect();
        let schedule = Schedule::continuous(&prices.iter().map(Vec::as_slice).collect::<Vec<_>>());
        let symbols = stocks.iter().map(|stock| stock.name.clone()).collect();
        let mut estimates = Estimates {
            symbols,
            notes,
            observations: schedule.observations().len(),
            ..Estimates::default()
        };

        let alone: Vec<_> = parallel::map(&prices, |prices| fit_alone(prices))
            .into_iter()
            .collect::<Option<_>>()
            .ok_or_else(undefined)?;
        let deviations =
            DVector::from_fn(size, |stock, _| alone[stock].system.efficient_covariance[0].sqrt());
        let mut system = System {
            lead_lag: None,
            efficient_covariance: rescaled(&DMatrix::identity(size, size), &deviations),
            noise_variance: DVector::from_fn(size, |stock, _| {
                alone[stock].system.noise_variance[0]
            }),
            bounce: None,
        };
        let mut converged = alone.iter().all(|optimum| optimum.converged);
        if self.stages >= 2 {
            let (correlations, typical, found_all) =
                pairwise::correlations(&prices, &system, &mut estimates);
            converged &= found_all;
            system.efficient_covariance = rescaled(&correlations, &deviations);
            if self.stages >= 3 {
                // Below −1/(n − 1) a common correlation is impossible.
                let common = typical.clamp(-0.9 / (size.max(2) - 1) as f64, 0.9);
                let target = rescaled(&equicorrelation(size, common), &deviations);
                let optimum =
                    joint::fit(&schedule, system, &Prior { target, weight: self.prior_returns })
                        .ok_or_else(undefined)?;
                (system, converged, estimates.passes) =
                    (optimum.system, optimum.converged, Some(optimum.passes));
            }
        }
        estimates.status = Status::of(converged);
        estimates
            .notes
            .extend((!converged).then(|| "the search stopped short of the maximum".to_owned()));
        self.describe(&mut estimates, &schedule, &system).ok_or_else(undefined)?;

        let mut suspicious = Vec::new();
        for (stock, prices) in prices.iter().enumerate() {
            let jumps = prices
                .windows(2)
                .filter(|pair| (pair[1].value - pair[0].value).abs() > SUSPICIOUS_RETURN * PERCENT);
            suspicious.extend(
                jumps
                    .filter(|pair| pair[1].extra_variance == 0.0)
                    .map(|pair| (stock, pair[1].time)),
            );
        }
        Ok(FittedMarket {
            estimates,
            suspicious,
            stocks,
            prices,
            system,
            event_variance: self.event_variance,
        })
    }

    fn describe(
        &self,
        estimates: &mut Estimates,
        schedule: &Schedule,
        system: &System,
    ) -> Option<()> {
        let size = schedule.series();
        let in_percent = Filter::new(schedule).log_likelihood(system)?;
        estimates.log_likelihood =
            Some(in_percent + (estimates.observations - size) as f64 * PERCENT.ln());
        estimates.parameter_count = Some(
            size + elements(size)
                .filter(|&(row, column)| row == column || (self.stages > 1 && row < column))
                .count(),
        );
        let covariance = &system.efficient_covariance / PERCENT.powi(2);
        estimates.add_matrix("efficient_covariance", &covariance);
        estimates.add_diagonal("noise_variance", &(&system.noise_variance / PERCENT.powi(2)));
        estimates.set_covariance(covariance);
        diagnose(estimates, Filter::new(schedule), system);
        Some(())
    }
}

impl Model for ThinTrading {
    fn capabilities(&self) -> Capabilities {
        let method = ["stage_1", "stage_2", "stage_3"][self.stages.clamp(1, 3) - 1];
        Capabilities {
            version: 2,
            is_for_risk: true,
            ..Capabilities::new(method, 200).giving(&[Topic::Covariance, Topic::Valuation])
        }
    }

    fn check(&self, _step: i64) -> Result<(), BadKey> {
        require((1..=3).contains(&self.stages), "stages", "1, 2 or 3")?;
        require(
            self.event_variance > 0.0 && self.event_variance <= 100.0,
            "event_variance",
            "above 0 and at most 100",
        )?;
        require(
            self.prior_returns >= 0.01 && self.prior_returns <= 1e6,
            "prior_returns",
            "from 0.01 to 1000000",
        )
    }

    fn fit(&self, _grid: &Grid, _request: Request) -> Result<Estimates, FitError> {
        Err(FitError::Skipped("thin_trading is fitted over all days, not to one".to_owned()))
    }
}
