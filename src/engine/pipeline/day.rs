//! One day's cleaned trades become rows.

use std::ops::Range;

use chrono::NaiveDate;
use rayon::prelude::*;

use super::basket::Basket;
use super::estimation::Fitted;
use super::fit::{FitSettings, Price};
use super::fit_rows::{DayRows, Label};
use super::holes;
use super::job::Job;
use super::settings::Pipeline;
use crate::engine::trades::DayTrades;
use crate::engine::trades::time::market::Session;
use crate::engine::warehouse::rows::{Cell, cells};
use crate::engine::warehouse::tables;
use crate::grid::{Grid, Medians, SECOND, Series, Trade, within};
use crate::models::estimates::Unfit;
use crate::models::estimates::pairs;
use crate::models::misfit::{self, Gap};
use crate::models::{Estimates, Status};
use crate::span::Span;

pub(super) struct Day<'a> {
    pub pipeline: &'a Pipeline,
    pub date: NaiveDate,
    pub session: Option<Session>,
    /// The trades, or why they could not be read.
    pub trades: Result<&'a DayTrades, &'a str>,
    /// Added to every fit's message.
    pub notes: Vec<String>,
}

/// What one job gave.
#[derive(Default)]
pub(super) struct Done {
    pub rows: DayRows,
    pub fits: Vec<FitRow>,
    /// Of the converged fits that have a yardstick.
    pub gaps: Vec<Gap>,
    /// When the basket had no prices, if it had holes.
    pub holes: Option<String>,
}

/// What a row of `fits` says.
#[derive(Clone, Default)]
pub(super) struct FitRow {
    pub basket: String,
    pub status: Status,
    pub message: String,
    /// Of its grid, if it had one.
    pub step: Option<Span>,
}

impl Done {
    /// The row that stands for all of a pairwise fit's.
    pub fn worst(&self) -> FitRow {
        let rank = |row: &&FitRow| (row.status as u8, !row.message.is_empty());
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
                pairs(grid.size()).collect::<Vec<_>>().into_par_iter().map(fit_pair).collect()
            }
            Ok(_) if fit.pairwise => {
                let reason = "a pairwise fit needs two series".to_owned();
                vec![fit_one(basket, Err(Unfit::Skipped(reason)))]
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

    /// A basket's series with their prices, which a member that has none lacks.
    fn prices<'b>(&'b self, basket: &'b Basket, price: Price) -> Vec<(&'b str, &'b [Trade])> {
        let Ok(DayTrades { series, mids, .. }) = self.trades else { return Vec::new() };
        let names = match price {
            Price::Trade => basket.series(self.date, series.keys()),
            Price::Mid => basket.series(self.date, mids.keys()),
        };
        let prices = |name| match price {
            Price::Trade => Some(&series.get(name)?.trades[..]),
            Price::Mid => Some(&mids.get(name)?.prices[..]),
        };
        names.into_iter().map(|name| (name, prices(name).unwrap_or_default())).collect()
    }

    /// When no symbol of the basket had a price for long, in words.
    fn holes(&self, basket: &Basket, fit: &FitSettings) -> Option<String> {
        let window = self.window(fit, SECOND).ok()?;
        let mut observed = vec![false; ((window.end - window.start) / SECOND) as usize];
        for (_, prices) in self.prices(basket, fit.price) {
            for price in within(prices, window.clone()) {
                observed[((price.time() - window.start) / SECOND) as usize] = true;
            }
        }
        let start = self.session?.open + window.start;
        let clock =
            |second: i64| self.pipeline.market.zone.show(start + second * SECOND, "%H:%M:%S");
        let span = |hole: Range<i64>| format!("from {} to {}", clock(hole.start), clock(hole.end));
        let spans: Vec<_> = holes::find(&observed).into_iter().map(span).collect();
        (!spans.is_empty()).then(|| format!("no symbol has a price {}", spans.join(" or ")))
    }

    /// The one-second grid against which a fit of `grid` is judged, unless it is `grid` itself.
    fn yardstick(
        &self,
        basket: &Basket,
        fit: &FitSettings,
        grid: &Result<Grid, Unfit>,
    ) -> Option<Grid> {
        let is_other = grid.as_ref().ok()?.step != SECOND || fit.model.get().traits().uses_ticks;
        (is_other && fit.against.is_none()).then(|| self.seconds(basket, fit).ok())?
    }

    /// The grid that `fit` takes.
    pub fn grid(&self, basket: &Basket, fit: &FitSettings) -> Result<Grid, Unfit> {
        let step = if fit.is_auto { fit.step_for(&self.seconds(basket, fit)?) } else { fit.step.0 };
        self.grid_at(basket, fit, step, fit.model.get().traits().uses_ticks)
    }

    /// The one-second grid of the window of `fit`, whatever its step.
    pub fn seconds(&self, basket: &Basket, fit: &FitSettings) -> Result<Grid, Unfit> {
        self.grid_at(basket, fit, SECOND, false)
    }

    pub fn grid_at(
        &self,
        basket: &Basket,
        fit: &FitSettings,
        step: i64,
        ticks: bool,
    ) -> Result<Grid, Unfit> {
        self.trades.map_err(|error| Unfit::Failed(error.to_owned()))?;
        let window = self.window(fit, step)?;
        if fit.price == Price::Mid && self.trades.is_ok_and(|day| day.mids.is_empty()) {
            return Err(Unfit::Skipped(
                "the input has no quotes of its symbols on this date".to_owned(),
            ));
        }
        let series = |(name, trades): (&str, &[Trade])| {
            if ticks {
                Series::new(name, []).with_ticks(trades, window.clone())
            } else {
                Series::from_trades(name, trades, window.clone(), step)
            }
        };
        let series = self.prices(basket, fit.price).into_par_iter().map(series).collect();
        Ok(Grid { step, cells: ((window.end - window.start) / step) as usize, series })
    }

    /// The part of the day that `fit` takes, unless it is shorter than `step`.
    fn window(&self, fit: &FitSettings, step: i64) -> Result<Range<i64>, Unfit> {
        let session = self
            .session
            .ok_or_else(|| Unfit::Skipped("the market is closed on this date".to_owned()))?;
        let window = fit.window_in(&self.pipeline.market, self.date, session);
        if window.end - window.start < step {
            let hours = [session.open, session.close]
                .map(|instant| self.pipeline.market.zone.show(instant, "%H:%M"));
            return Err(Unfit::Skipped(format!(
                "the day's hours, {} to {}, do not reach the window",
                hours[0], hours[1]
            )));
        }
        Ok(window)
    }

    fn fit(
        &self,
        job: &Job<'_>,
        fit: &FitSettings,
        basket: &str,
        grid: Result<Grid, Unfit>,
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
        let method = fit.model.get().traits().method;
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
        for (symbol, reason) in &fitted.left_out {
            let start = cells![self.date, basket, &fit.name];
            rows.table(&tables::SYMBOLS_LEFT_OUT).push(&start, &cells![symbol, reason]);
        }
        if let Some(estimates) = outcome
            .as_ref()
            .ok()
            .filter(|estimates| job.remembers && estimates.status == Status::Converged)
        {
            remember(&mut rows, &cells![self.date, basket, &fit.name], estimates);
        }
        let gaps = Vec::from_iter(gap.filter(|_| status == Status::Converged));
        let fits = vec![FitRow { basket: basket.to_owned(), status, message, step }];
        (Done { rows, fits, gaps, holes: None }, fitted)
    }

    /// Keeps what the summarise stage will need: every trade for `thin_trading`, the cells
    /// for a pooled fit, and for portfolios the medians before the spike filter, which looks ahead.
    fn keep_prices(&self, job: &Job<'_>, rows: &mut DayRows) {
        let (Ok(trades), Some(session)) = (self.trades, self.session) else { return };
        let rows = rows.table(&tables::KEPT_PRICES);
        let start = cells![self.date, &job.basket.name, job.name()];
        for (name, prices) in self.prices(job.basket, job.price) {
            let mut keep = |time: i64, price: f64, side: i64| {
                rows.push(&start, &cells![name, time, price, side])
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

fn remember(rows: &mut DayRows, start: &[Cell<'_>], estimates: &Estimates) {
    let rows = rows.table(&tables::MEMORY);
    estimates.symbols.iter().for_each(|symbol| rows.push(start, &cells![symbol, None::<f64>]));
    estimates.memory.iter().for_each(|value| rows.push(start, &cells![None::<&str>, *value]));
}
