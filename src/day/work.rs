//! Runs one job on one day, and turns its results into rows.

use leadlag_core::grid::{Medians, SECOND, within};
use leadlag_core::models::estimates::{FitError, pairs};
use leadlag_core::models::misfit::Gap;
use leadlag_core::models::{Estimates, Status};
use leadlag_core::span::Span;
use leadlag_ingest::DayTrades;
use leadlag_numerics::parallel;
use leadlag_warehouse::tables::{ForecastStateRow, KeptPriceRow, SymbolLeftOutRow};

use crate::config::fit::Price;
use crate::config::pipeline::Skippable;
use crate::day::estimation::Fitted;
use crate::day::fit_rows::{DayRows, Label};
use crate::day::matrices;
use crate::day::prices::Day;
use crate::day::sample::Sample;
use crate::plan::job::Job;

/// The results of one job.
#[derive(Default)]
pub struct JobResult {
    pub rows: DayRows,
    /// One for each row of `fits`.
    pub fits: Vec<FitOutcome>,
    /// The correlation gaps of the fits that converged on a day without a flag.
    pub gaps: Vec<Gap>,
}

/// What a row of `fits` says.
#[derive(Clone, Default)]
pub struct FitOutcome {
    pub basket: String,
    pub status: Status,
    pub message: String,
    /// The grid's step, if there was a grid.
    pub step: Option<Span>,
}

impl JobResult {
    /// The row with the worst status, which stands for all the pairs of a pairwise fit.
    pub fn worst(&self) -> FitOutcome {
        let rank = |row: &&FitOutcome| (row.status as u8, !row.message.is_empty());
        self.fits.iter().max_by_key(rank).cloned().unwrap_or_default()
    }

    /// The rows of one fit. `basket` is the job's, or the name of one of its pairs.
    pub fn of(job: &Job<'_>, sample: &Sample<'_>, basket: &str, fitted: &Fitted) -> Self {
        let Sample { day, fit, .. } = *sample;
        let market = &day.pipeline.market;
        let start =
            (day.session).map_or(0, |session| fit.window_in(market, day.date, session).start);
        let label = Label {
            date: day.date,
            basket,
            fit: &fit.name,
            model: fit.model.name(),
            method: fit.model.get().capabilities().method,
            zone: market.zone,
            session: day.session,
            start,
            step: fitted.step.unwrap_or(fit.step).0,
            has_covariances: !day.pipeline.skips(Skippable::Covariances),
        };
        let mut rows = DayRows::default();
        let (status, message) =
            rows.add_fit(&label, &fitted.result, &sample.notes(fitted), fitted.symbols);
        rows.extend(fitted.left_out.iter().map(|(symbol, reason)| SymbolLeftOutRow {
            date: day.date,
            basket,
            fit: &fit.name,
            symbol,
            reason,
        }));
        let is_sound = status == Status::Converged && sample.finding(None).is_none();
        if let Ok(estimates) = &fitted.result
            && is_sound
            && job.keeps_forecast_state
        {
            add_forecast_state(&mut rows, &label, estimates);
        }
        if let Ok(estimates) = &fitted.result
            && fit.window.is_none()
            && !fit.pairwise
        {
            matrices::add_forecast_input(&mut rows, &label, estimates);
        }
        let fits =
            vec![FitOutcome { basket: basket.to_owned(), status, message, step: fitted.step }];
        Self { rows, fits, gaps: Vec::from_iter(fitted.gap.filter(|_| is_sound)) }
    }
}

impl Day<'_> {
    pub fn work(&self, job: &Job<'_>) -> JobResult {
        let mut done = JobResult::default();
        if job.fit.is_none_or(|fit| fit.spanning_name().is_some()) {
            self.keep_prices(job, &mut done.rows);
        }
        let Some(fit) = job.fit.filter(|fit| fit.is_daily()) else { return done };
        let sample = Sample::new(self, job.basket, fit);
        let basket = &job.basket.name;
        let whole = |fitted| vec![JobResult::of(job, &sample, basket, &fitted)];
        let parts = match fit.pairwise.then(|| sample.grid()) {
            None => whole(sample.fit_basket(job.writes_prices)),
            Some(Err(error)) => whole(Fitted::without_grid(error)),
            Some(Ok(grid)) if grid.size() < 2 => {
                let reason = "a pairwise fit needs two series".to_owned();
                whole(Fitted::without_grid(FitError::Skipped(reason)))
            }
            Some(Ok(grid)) => {
                let seconds = sample.seconds_beside(&grid);
                parallel::map(pairs(grid.size()), |(a, b)| {
                    let [a, b] = [&grid.series[a], &grid.series[b]];
                    let pair = grid.with(vec![a.clone(), b.clone()]);
                    let fitted = sample.fit_grid(pair, seconds.as_ref(), job.writes_prices);
                    JobResult::of(job, &sample, &format!("{basket}/{}/{}", a.name, b.name), &fitted)
                })
            }
        };
        for part in parts {
            done.rows.append(part.rows);
            done.fits.extend(part.fits);
            done.gaps.extend(part.gaps);
        }
        done
    }

    /// Keeps the prices that the stages across days will need, but none of a flagged series. A
    /// model without a daily fit gets every trade, and a pooled fit the cells. Portfolios get the
    /// medians from before the spike filter, since that looks ahead.
    fn keep_prices(&self, job: &Job<'_>, rows: &mut DayRows) {
        let (Ok(trades), Some(session)) = (self.trades, self.session) else { return };
        let (date, basket, fit) = (self.date, job.basket.name.as_str(), job.name());
        let findings = self.flags.of(job.basket, job.price, job.fit);
        let mut series = self.prices(job.basket, job.price);
        series.retain(|(name, _)| findings.iter().all(|finding| finding.symbol != Some(name)));
        for (symbol, prices) in series {
            let mut keep = |nanoseconds: i64, price: f64, side: i64| {
                rows.push(KeptPriceRow { date, basket, fit, symbol, nanoseconds, price, side });
            };
            let Some(fit) = job.fit else {
                let seconds = with_spikes(trades, symbol, job.price).unwrap_or_default();
                seconds.into_iter().for_each(|(second, price)| keep(second * SECOND, price, 0));
                continue;
            };
            let window = fit.window_in(&self.pipeline.market, date, session);
            let inside = within(prices, window);
            if fit.is_daily() {
                let step = fit.step.0.min(SECOND);
                let Medians { cells, prices, sides } = Medians::of(inside, step);
                for ((cell, price), side) in cells.into_iter().zip(prices).zip(sides) {
                    keep(cell * step, price, side as i64);
                }
            } else {
                let mut inside = inside.to_vec();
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
