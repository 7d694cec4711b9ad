//! One day's cleaned trades, and the grids that fits take from them.

use std::ops::Range;

use chrono::NaiveDate;
use leadlag_core::grid::{Grid, SECOND, Series, Trade, within};
use leadlag_core::models::estimates::FitError;
use leadlag_core::time::market::Session;
use leadlag_ingest::DayTrades;
use leadlag_numerics::parallel;

use crate::config::basket::Basket;
use crate::config::fit::{FitSettings, Price};
use crate::config::pipeline::Pipeline;
use crate::day::holes;

pub struct Day<'a> {
    pub pipeline: &'a Pipeline,
    pub date: NaiveDate,
    pub session: Option<Session>,
    /// The trades, or why they could not be read.
    pub trades: Result<&'a DayTrades, &'a str>,
    /// Added to every fit's message.
    pub notes: Vec<String>,
}

impl<'a> Day<'a> {
    pub fn new(
        pipeline: &'a Pipeline,
        date: NaiveDate,
        trades: Result<&'a DayTrades, &'a str>,
    ) -> Self {
        Self { pipeline, date, session: pipeline.market.session(date), trades, notes: Vec::new() }
    }
}

impl Day<'_> {
    /// A basket's series with their prices, which a member that has none lacks.
    pub fn prices<'b>(&'b self, basket: &'b Basket, price: Price) -> Vec<(&'b str, &'b [Trade])> {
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
    pub fn holes(&self, basket: &Basket, fit: &FitSettings) -> Option<String> {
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

    /// The grid that `fit` takes.
    pub fn grid(&self, basket: &Basket, fit: &FitSettings) -> Result<Grid, FitError> {
        let step = if fit.is_auto { fit.step_for(&self.seconds(basket, fit)?) } else { fit.step.0 };
        self.grid_at(basket, fit, step, fit.model.get().capabilities().uses_ticks)
    }

    /// The one-second grid of the window of `fit`, whatever its step.
    pub fn seconds(&self, basket: &Basket, fit: &FitSettings) -> Result<Grid, FitError> {
        self.grid_at(basket, fit, SECOND, false)
    }

    pub fn grid_at(
        &self,
        basket: &Basket,
        fit: &FitSettings,
        step: i64,
        ticks: bool,
    ) -> Result<Grid, FitError> {
        self.trades.map_err(|error| FitError::Failed(error.to_owned()))?;
        let window = self.window(fit, step)?;
        if fit.price == Price::Mid && self.trades.is_ok_and(|day| day.mids.is_empty()) {
            return Err(FitError::Skipped(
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
        let series = parallel::map(self.prices(basket, fit.price), series);
        Ok(Grid { step, cells: ((window.end - window.start) / step) as usize, series })
    }

    /// The part of the day that `fit` takes, unless it is shorter than `step`.
    fn window(&self, fit: &FitSettings, step: i64) -> Result<Range<i64>, FitError> {
        let session = self
            .session
            .ok_or_else(|| FitError::Skipped("the market is closed on this date".to_owned()))?;
        let window = fit.window_in(&self.pipeline.market, self.date, session);
        if window.end - window.start < step {
            let hours = [session.open, session.close]
                .map(|instant| self.pipeline.market.zone.show(instant, "%H:%M"));
            return Err(FitError::Skipped(format!(
                "the day's hours, {} to {}, do not reach the window",
                hours[0], hours[1]
            )));
        }
        Ok(window)
    }
}
