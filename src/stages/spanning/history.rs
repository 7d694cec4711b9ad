//! One basket and fit's kept trades over all days.

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::time::market::Session;

use crate::config::basket::Basket;
use crate::config::fit::FitSettings;
use crate::config::pipeline::Pipeline;
use crate::plan::stage::DayTable;
use crate::stages::kept::{self, BySymbol};

pub struct History<'a> {
    pub pipeline: &'a Pipeline,
    pub basket: &'a Basket,
    pub fit: &'a FitSettings,
    /// The name of the fit over all days.
    pub name: &'a str,
    /// The kept prices of each day that is not left out.
    pub days: &'a [(&'a DayTable, Session)],
}

impl History<'_> {
    /// Visits each day's trades in turn, so that only one day's file is in memory.
    pub fn each_day(&self, visit: &mut dyn FnMut(NaiveDate, Session, BySymbol<'_>)) -> Result<()> {
        for &(prices, session) in self.days {
            visit(
                prices.day.date,
                session,
                kept::trades(&prices.read()?, &self.basket.name, &self.fit.name)?,
            );
        }
        Ok(())
    }
}
