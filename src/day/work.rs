//! One job on one day becomes rows.

use leadlag_core::grid::{Grid, Medians, SECOND, within};
use leadlag_core::models::estimates::{FitError, pairs};
use leadlag_core::models::misfit::{self, Gap};
use leadlag_core::models::{Estimates, Status};
use leadlag_core::span::Span;
use leadlag_ingest::DayTrades;
use leadlag_numerics::parallel;
use leadlag_warehouse::tables::{ForecastStateRow, KeptPriceRow, SymbolLeftOutRow};

use crate::config::basket::Basket;
use crate::config::fit::{FitSettings, Price};
use crate::day::estimation::Fitted;
use crate::day::fit_rows::{DayRows, Label};
use crate::day::prices::Day;
use crate::plan::job::Job;

/// What one job gave.
#[derive(Default)]
pub struct Done {
    pub rows: DayRows,
    pub fits: Vec<FitOutcome>,
    /// Of the converged fits that have a yardstick.
    pub gaps: Vec<Gap>,
    /// When the basket had no prices, if it had holes.
    pub holes: Option<String>,
}

/// What a row of `fits` says.
#[derive(Clone, Default)]
pub struct FitOutcome {
    pub basket: String,
    pub status: Status,
    pub message: String,
    /// Of its grid, if it had one.
    pub step: Option<Span>,
}

impl Done {
    /// The row that stands for all of a pairwise fit's.
    pub fn worst(&self) -> FitOutcome {
        let rank = |row: &&FitOutcome| (row.status as u8, !row.message.is_empty());
        self.fits.iter().max_by_key(rank).cloned().unwrap_or_default()
    }
}

impl Day<'_> {
    pub fn work(&self, job: &Job<'_>) -> Done {
        let mut done = Done::default();
        if job.fit.is_none_or(|fit| fit.spanning_name().is_some()) {
            self.keep_prices(job, &mut done.rows);
        }
        let Some(fit) = job.fit.filter(|fit| fit.is_daily()) else { return done };
        let basket = &job.basket.name;
        let grid = self.grid(job.basket, fit);
        let seconds = self.yardstick(job.basket, fit, &grid);
        done.holes = self.holes(job.basket, fit);
        let beside = (seconds.as_ref(), done.holes.as_deref());
        let fit_one = |name: &str, grid| self.fit(job, fit, name, grid, beside).0;
        let parts = match grid {
            Ok(grid) if fit.pairwise && grid.size() > 1 => {
                let fit_pair = |(a, b): (usize, usize)| {
                    let a = grid.series[a].clone();
                    let b = grid.series[b].clone();
                    fit_one(&format!("{basket}/{}/{}", a.name, b.name), Ok(grid.with(vec![a, b])))
                };
                parallel::map(pairs(grid.size()), fit_pair)
            }
            Ok(_) if fit.pairwise => {
                let reason = "a pairwise fit needs two series".to_owned();
                vec![fit_one(basket, Err(FitError::Skipped(reason)))]
            }
            grid => vec![fit_one(basket, grid)],
        };
        for part in parts {
            done.rows.append(part.rows);
            done.fits.extend(part.fits);
            done.gaps.extend(part.gaps);
        }
        done
    }

    /// The whole basket's fit: its rows, and the estimates themselves.
    pub fn fit_basket(&self, job: &Job<'_>, fit: &FitSettings) -> (Done, Fitted) {
        let grid = self.grid(job.basket, fit);
        let seconds = self.yardstick(job.basket, fit, &grid);
        self.fit(
            job,
            fit,
            &job.basket.name,
            grid,
            (seconds.as_ref(), self.holes(job.basket, fit).as_deref()),
        )
    }

    /// The one-second grid against which a fit of `grid` is judged, unless it is `grid` itself.
    fn yardstick(
        &self,
        basket: &Basket,
        fit: &FitSettings,
        grid: &Result<Grid, FitError>,
    ) -> Option<Grid> {
        let is_other =
            grid.as_ref().ok()?.step != SECOND || fit.model.get().capabilities().uses_ticks;
        if is_other && fit.against.is_none() { self.seconds(basket, fit).ok() } else { None }
    }

    fn fit(
        &self,
        job: &Job<'_>,
        fit: &FitSettings,
        basket: &str,
        grid: Result<Grid, FitError>,
        (seconds, holes): (Option<&Grid>, Option<&str>),
    ) -> (Done, Fitted) {
        let step = grid.as_ref().ok().map(|grid| Span(grid.step));
        let mut fitted = self.estimate(fit, grid, job.writes_prices);
        let mut notes = fitted.notes();
        notes.extend(self.notes.iter().cloned());
        notes.extend(holes.map(|holes| format!("{holes}, so the day's variances may be far off; mend that gap in the input, or set a `window`")));
        let (grid, outcome) = (fitted.grid.take(), &mut fitted.outcome);
        let seconds = seconds.or(grid.as_ref().filter(|grid| grid.step == SECOND));
        let gap = outcome.as_mut().ok().and_then(|estimates| misfit::diagnose(estimates, seconds));
        drop(grid);
        if let (Ok(estimates), Some(step), true) = (&mut *outcome, step, fit.is_auto) {
            estimates.diagnose("step_seconds", None, step.0 as f64 / SECOND as f64);
        }

        let market = &self.pipeline.market;
        let start = self
            .session
            .map_or(0, |session| session.open + fit.window_in(market, self.date, session).start);
        let model = fit.model.name();
        let method = fit.model.get().capabilities().method;
        let label = Label {
            date: self.date,
            basket,
            fit: &fit.name,
            model,
            method,
            zone: market.zone,
            start,
            step: step.unwrap_or(fit.step).0,
        };
        let mut rows = DayRows::default();
        let (status, message) = rows.add_fit(&label, outcome, &notes, fitted.symbols);
        rows.extend(fitted.left_out.iter().map(|(symbol, reason)| SymbolLeftOutRow {
            date: self.date,
            basket,
            fit: &fit.name,
            symbol,
            reason,
        }));
        if let Some(estimates) = outcome
            .as_ref()
            .ok()
            .filter(|estimates| job.remembers && estimates.status == Status::Converged)
        {
            add_forecast_state(&mut rows, &label, estimates);
        }
        let gaps = Vec::from_iter(gap.filter(|_| status == Status::Converged));
        let fits = vec![FitOutcome { basket: basket.to_owned(), status, message, step }];
        (Done { rows, fits, gaps, holes: None }, fitted)
    }

    /// Keeps what the summarise stage will need: every trade for `thin_trading`, the cells
    /// for a pooled fit, and for portfolios the medians before the spike filter, which looks ahead.
    fn keep_prices(&self, job: &Job<'_>, rows: &mut DayRows) {
        let (Ok(trades), Some(session)) = (self.trades, self.session) else { return };
        let (date, basket) = (self.date, job.basket.name.as_str());
        for (name, prices) in self.prices(job.basket, job.price) {
            let mut keep = |nanoseconds: i64, price: f64, side: i64| {
                rows.push(KeptPriceRow {
                    date,
                    basket,
                    fit: job.name(),
                    symbol: name,
                    nanoseconds,
                    price,
                    side,
                })
            };
            let Some(fit) = job.fit else {
                let seconds = with_spikes(trades, name, job.price).unwrap_or_default();
                seconds.into_iter().for_each(|(second, price)| keep(second * SECOND, price, 0));
                continue;
            };
            let mut inside =
                within(prices, fit.window_in(&self.pipeline.market, self.date, session)).to_vec();
            if fit.is_daily() {
                let step = fit.step.0.min(SECOND);
                let Medians { cells, prices, sides } = Medians::of(&inside, step);
                cells
                    .into_iter()
                    .zip(prices)
                    .zip(sides)
                    .for_each(|((cell, price), side)| keep(cell * step, price, side as i64));
            } else {
                inside.sort_by(|a, b| a.time().cmp(&b.time()).then(a.price.total_cmp(&b.price)));
                inside.into_iter().for_each(|trade| keep(trade.time(), trade.price, 0));
            }
        }
    }
}

/// A series' one-second medians before the spike filter, as (second after the open, price).
fn with_spikes(day: &DayTrades, name: &str, price: Price) -> Option<Vec<(i64, f64)>> {
    if price == Price::Trade {
        let Medians { cells, prices, .. } = &day.series.get(name)?.medians;
        return Some(cells.iter().copied().zip(prices.iter().copied()).collect());
    }
    let mids = day.mids.get(name)?;
    let spikes = mids.spikes.iter().map(|spike| (spike.time() / SECOND, spike.price));
    let mut seconds: Vec<_> = mids.seconds().chain(spikes).collect();
    seconds.sort_by_key(|second| second.0);
    Some(seconds)
}

fn add_forecast_state(rows: &mut DayRows, label: &Label<'_>, estimates: &Estimates) {
    let Label { date, basket, fit, .. } = *label;
    let row = |symbol, value| ForecastStateRow { date, basket, fit, symbol, value };
    rows.extend(estimates.symbols.iter().map(|symbol| row(Some(symbol.as_str()), f64::NAN)));
    rows.extend(estimates.forecast_state.iter().map(|value| row(None, *value)));
}
