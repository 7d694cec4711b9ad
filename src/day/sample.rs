//! The prices that one fit takes from one basket on one day, as grids.

use std::ops::Range;

use leadlag_core::grid::{Grid, SECOND, Series, Trade};
use leadlag_core::models::AnyModel;
use leadlag_core::models::estimates::FitError;
use leadlag_core::span::Span;
use leadlag_numerics::parallel;

use crate::config::basket::Basket;
use crate::config::fit::{FitSettings, Price};
use crate::day::flags::Finding;
use crate::day::prices::Day;

pub struct Sample<'a> {
    pub day: &'a Day<'a>,
    pub fit: &'a FitSettings,
    pub price: Price,
    /// The basket's series.
    pub names: Vec<&'a str>,
    /// The faults that reach into the fit's window.
    pub findings: &'a [Finding<'a>],
}

impl<'a> Sample<'a> {
    pub fn new(day: &'a Day<'a>, basket: &'a Basket, fit: &'a FitSettings) -> Self {
        let price = day.price_for(basket, fit);
        let names = day.series_of(basket, price);
        Self { day, fit, price, names, findings: day.flags.of(basket, price, Some(fit)) }
    }

    /// The first flag of a series, or with `None` of the whole basket.
    pub fn finding(&self, name: Option<&str>) -> Option<&Finding<'a>> {
        self.findings.iter().find(|finding| finding.symbol == name)
    }

    /// A series' prices over the whole session. A flagged series has none, so that it cannot
    /// bear on the others' estimates.
    pub fn prices(&self, name: &str) -> &'a [Trade] {
        if self.finding(Some(name)).is_some() { &[] } else { self.day.prices_of(name, self.price) }
    }

    /// The grid that the model takes.
    pub fn grid(&self) -> Result<Grid, FitError> {
        let fit = self.fit;
        // `risk` chooses its own frequencies, so a longer step could only lose prices.
        if matches!(fit.model, AnyModel::Risk(_)) {
            return self.seconds();
        }
        // These grids, or their pairs, can be too large to build.
        if !fit.takes_all_at_once() || fit.step.0 < SECOND {
            let series = self.names.iter().filter(|name| !self.prices(name).is_empty()).count();
            fit.too_large(series).map_or(Ok(()), |problem| Err(FitError::Failed(problem)))?;
        }
        let mut step = if fit.is_auto { fit.step_for(&self.seconds()?) } else { fit.step.0 };
        if let Some(length) = self.bar_length() {
            step = if step == SECOND { length } else { step };
            self.check_bars(step, length)?;
        }
        self.grid_of(&self.names, step, self.takes_ticks())
    }

    /// Whether the model gets the prices at their own times.
    pub fn takes_ticks(&self) -> bool {
        self.fit.model.get().capabilities().uses_ticks && self.bar_length().is_none()
    }

    /// The length of the bars that the fit's prices come from, if they do.
    fn bar_length(&self) -> Option<i64> {
        self.day.trades.ok()?.bar_length.filter(|_| self.price == Price::Trade)
    }

    /// One second, or the bars' length.
    pub fn finest_step(&self) -> i64 {
        self.bar_length().unwrap_or(SECOND)
    }

    /// An error if the model cannot be fitted at `step` to bars of `length`.
    fn check_bars(&self, step: i64, length: i64) -> Result<(), FitError> {
        let model = self.fit.model.get();
        let bars = format!("the input has bars of {}", Span(length));
        if model.capabilities().uses_ticks && !model.capabilities().chooses_horizons {
            return Err(FitError::Skipped(format!(
                "`{}` needs the times of trades, and {bars}; use `previous_tick` or `realized`",
                self.fit.model.name()
            )));
        } else if step % length != 0 {
            return Err(FitError::Failed(format!(
                "{bars}, so `step` must be a whole number of bars"
            )));
        }
        model.check(step).map_err(|bad| FitError::Failed(format!("{bars}, and {}", bad.1)))
    }

    /// The grid of the fit's window at the finest step, whatever the fit's own.
    pub fn seconds(&self) -> Result<Grid, FitError> {
        self.grid_of(&self.names, self.finest_step(), false)
    }

    pub fn grid_of(&self, names: &[&str], step: i64, as_ticks: bool) -> Result<Grid, FitError> {
        let trades = self.day.trades.map_err(|error| FitError::Failed(error.to_owned()))?;
        let window = self.window(step)?;
        if self.price == Price::Mid && trades.mids.is_empty() {
            return Err(FitError::Skipped(
                "the input has no quotes of its symbols on this date".to_owned(),
            ));
        }
        let clock = self.common_clock(step, as_ticks);
        let series = parallel::map(names, |name| {
            let recorded = clock.map(|clock| clock.record(self.prices(name)));
            let prices = recorded.as_deref().unwrap_or(self.prices(name));
            let is_as_cleaned = self.price == Price::Trade && clock.is_none() && !prices.is_empty();
            if as_ticks {
                Series::new(name, []).with_ticks(prices, window.clone())
            } else if let Some(cleaned) = trades.series.get(*name).filter(|_| is_as_cleaned) {
                cleaned.series(name, window.clone(), step)
            } else {
                Series::from_trades(name, prices, window.clone(), step)
            }
        });
        Ok(Grid { step, cells: ((window.end - window.start) / step) as usize, series })
    }

    /// The fit's window in nanoseconds after the open, unless it is shorter than `step`.
    fn window(&self, step: i64) -> Result<Range<i64>, FitError> {
        let market = &self.day.pipeline.market;
        let session = (self.day.session)
            .ok_or_else(|| FitError::Skipped("the market is closed on this date".to_owned()))?;
        let mut window = self.fit.window_in(market, self.day.date, session);
        if window.end - window.start < step {
            let [open, close] =
                [session.open, session.close].map(|instant| market.zone.show(instant, "%H:%M"));
            return Err(FitError::Skipped(format!(
                "the day's hours, {open} to {close}, do not reach the window"
            )));
        }
        if self.bar_length().is_some() && window.end == session.length() {
            // The last bar may be cut short by the close.
            window.end += (window.start - window.end).rem_euclid(step);
        }
        Ok(window)
    }
}
