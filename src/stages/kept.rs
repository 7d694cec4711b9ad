//! Reads back the prices that the daily stage kept.

use std::collections::BTreeMap;

use arrow::array::RecordBatch;
use leadlag_core::error::Result;
use leadlag_core::grid::Trade;
use leadlag_warehouse::tables::KeptPriceRow;

pub type BySymbol<'a> = BTreeMap<&'a str, Vec<Trade>>;

/// One basket and fit's trades, from a day's file of kept prices.
pub fn trades<'a>(kept: &'a RecordBatch, basket: &str, fit: &str) -> Result<BySymbol<'a>> {
    let mut trades = BySymbol::new();
    for row in KeptPriceRow::read(kept)?.filter(|row| row.basket == basket && row.fit == fit) {
        let trade = Trade::new(row.nanoseconds, row.price, row.side.signum() as i8);
        trades.entry(row.symbol).or_default().push(trade);
    }
    Ok(trades)
}
