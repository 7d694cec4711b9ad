//! Reads back the prices that the daily stage kept.

use std::collections::BTreeMap;

use arrow::array::RecordBatch;

use crate::grid::Trade;
use crate::warehouse::rows::rows_of;

/// One basket and fit's trades by symbol, from a day's file of kept prices.
pub fn trades<'a>(kept: &'a RecordBatch, basket: &str, fit: &str) -> BTreeMap<&'a str, Vec<Trade>> {
    let mut trades: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for row in rows_of(kept).filter(|row| row.text(1) == basket && row.text(2) == fit) {
        trades.entry(row.text(3)).or_default().push(Trade::new(
            row.integer(4),
            row.number(5),
            row.integer(6).signum() as i8,
        ));
    }
    trades
}
