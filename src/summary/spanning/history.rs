//! One basket and fit's kept trades over all days, and its place in the warehouse.

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::time::market::Session;
use leadlag_warehouse::manifest::{Role, Unit};
use leadlag_warehouse::records::Owner;
use leadlag_warehouse::{Warehouse, tables};

use crate::config::basket::Basket;
use crate::config::fit::FitSettings;
use crate::config::pipeline::Pipeline;
use crate::day::fit_rows::DayRows;
use crate::summary::days::StoredDay;
use crate::summary::kept::{self, BySymbol};

/// One basket and fit, with the days that have current prices.
pub struct History<'a> {
    pub pipeline: &'a Pipeline,
    pub warehouse: &'a Warehouse,
    pub basket: &'a Basket,
    pub fit: &'a FitSettings,
    pub name: String,
    pub days: &'a [(&'a StoredDay, Session)],
}

impl History<'_> {
    /// Shows each day's kept trades.
    pub fn each_day(&self, visit: &mut dyn FnMut(NaiveDate, Session, BySymbol<'_>)) -> Result<()> {
        for &(day, session) in self.days {
            let prices = day.read(self.warehouse, &tables::KEPT_PRICES)?;
            visit(day.date, session, kept::trades(&prices, &self.basket.name, &self.fit.name)?);
        }
        Ok(())
    }

    /// Puts `unit` and its rows under a date, in place of this fit's earlier ones.
    pub fn publish(&self, date: NaiveDate, unit: Option<Unit>, mut rows: DayRows) -> Result<()> {
        self.warehouse.update_day(date, |update| {
            let keep = |row: Owner<'_>| (row.basket, row.fit) != (&self.basket.name, &self.name);
            for table in tables::by_day()
                .filter(|table| table.is_by_fit() && table.layout == tables::Layout::Daily)
            {
                update.replace(table, rows.take(table)?, Some(&keep))?;
            }
            update.manifest.units.retain(|old| {
                old.role != Role::Spanning || !old.owns(&self.basket.name, &self.name)
            });
            update.manifest.units.extend(unit);
            Ok(())
        })
    }
}
