//! One day's cleaned prices.

use std::cmp::Reverse;

use chrono::NaiveDate;
use leadlag_core::grid::Trade;
use leadlag_core::time::market::Session;
use leadlag_ingest::DayTrades;

use crate::config::basket::Basket;
use crate::config::fit::{FitSettings, Price};
use crate::config::pipeline::Pipeline;
use crate::day::flags::Flags;

pub struct Day<'a> {
    pub pipeline: &'a Pipeline,
    pub date: NaiveDate,
    /// `None` if the market is closed.
    pub session: Option<Session>,
    /// The trades, or why they could not be read.
    pub trades: Result<&'a DayTrades, &'a str>,
    /// Remarks that are added to every fit's message.
    pub notes: Vec<String>,
    pub flags: Flags<'a>,
}

impl<'a> Day<'a> {
    pub fn new(
        pipeline: &'a Pipeline,
        date: NaiveDate,
        trades: Result<&'a DayTrades, &'a str>,
    ) -> Self {
        let session = pipeline.market.session(date);
        let day =
            Self { pipeline, date, session, trades, notes: Vec::new(), flags: Flags::default() };
        Self { flags: Flags::find(&day), ..day }
    }

    /// The kind of price that a fit takes on this day. One that prefers mid-quotes takes them if they
    /// leave out no series that has trades.
    pub fn price_for(&self, basket: &'a Basket, fit: &'a FitSettings) -> Price {
        let has = |name, price| !self.prices_of(name, price).is_empty();
        let is_quoted = || {
            let mut traded =
                self.series_of(basket, Price::Trade).into_iter().chain(fit.reference());
            traded.all(|name| has(name, Price::Mid) || !has(name, Price::Trade))
                && self.series_of(basket, Price::Mid).into_iter().any(|name| has(name, Price::Mid))
        };
        if fit.prefers_mids && is_quoted() { Price::Mid } else { fit.price }
    }

    /// The names of a basket's series on this day, with those of members that have no prices.
    pub fn series_of(&self, basket: &'a Basket, price: Price) -> Vec<&'a str> {
        let mut names = self.candidates(basket, price);
        if let Some(count) = basket.busiest().filter(|count| *count < names.len()) {
            names.sort_by_cached_key(|name| Reverse(self.activity(name, price)));
            names.truncate(count);
            names.sort_unstable();
        }
        names
    }

    /// The same, but for a basket of the busiest all the series that it chooses among.
    pub fn candidates(&self, basket: &'a Basket, price: Price) -> Vec<&'a str> {
        match (self.trades, price) {
            (Ok(day), Price::Trade) => basket.series(self.date, day.series.keys()),
            (Ok(day), Price::Mid) => basket.series(self.date, day.mids.keys()),
            (Err(_), _) => Vec::new(),
        }
    }

    /// A series' number of prices. Every liquid symbol has every bar, so of bars the changes count too.
    fn activity(&self, name: &str, price: Price) -> (usize, usize) {
        let prices = self.prices_of(name, price);
        let has_bars = self.trades.is_ok_and(|day| day.bar_length.is_some());
        let changes = prices.windows(2).filter(|pair| pair[0].price != pair[1].price);
        (prices.len(), if has_bars { changes.count() } else { 0 })
    }

    /// A basket's series with their prices, flagged or not.
    pub fn prices(&self, basket: &'a Basket, price: Price) -> Vec<(&'a str, &'a [Trade])> {
        let names = self.series_of(basket, price).into_iter();
        names.map(|name| (name, self.prices_of(name, price))).collect()
    }

    /// A series' cleaned trades or mid-quotes, in time order.
    pub fn prices_of(&self, name: &str, price: Price) -> &'a [Trade] {
        let prices = self.trades.ok().and_then(|day| match price {
            Price::Trade => Some(&day.series.get(name)?.trades[..]),
            Price::Mid => Some(&day.mids.get(name)?.prices[..]),
        });
        prices.unwrap_or_default()
    }

    /// A series' cleaned one-second medians, as (second after the open, price).
    pub fn seconds_of(&self, name: &str, price: Price) -> Vec<(i64, f64)> {
        let seconds = self.trades.ok().and_then(|day| match price {
            Price::Trade => Some(day.series.get(name)?.seconds().collect()),
            Price::Mid => Some(day.mids.get(name)?.seconds().collect()),
        });
        seconds.unwrap_or_default()
    }
}
