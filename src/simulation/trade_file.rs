//! A Parquet file of raw trades, as a vendor would ship it.

use std::path::Path;

use leadlag_core::error::{Error, Result};
use leadlag_core::grid::split_venue;
use leadlag_numerics::Random;
use leadlag_warehouse::columns::Timestamp;
use leadlag_warehouse::rows::{self, Rows};
use leadlag_warehouse::table;

table! {
    TRADES = Transient "trades", TradeRow {
        timestamp: Timestamp,
        symbol: &'a str,
        price: f64,
        size: usize,
        venue: &'a str,
        condition: &'a str,
        correction: i64,
        side: i64,
    }
}

/// One row of a trade file.
#[derive(Clone, Copy)]
pub struct Print<'a> {
    pub time: i64,
    pub name: &'a str,
    pub price: f64,
    pub condition: &'static str,
    pub correction: i64,
    pub side: i64,
}

pub fn save(path: &Path, contents: impl AsRef<[u8]>) -> Result<()> {
    let write = || {
        std::fs::create_dir_all(path.parent().unwrap_or(path))?;
        std::fs::write(path, contents)
    };
    write().map_err(|cause| Error::storage(path.display(), cause))
}

pub fn save_trades(path: &Path, mut prints: Vec<Print<'_>>, random: &mut Random) -> Result<usize> {
    prints.sort_by_key(|print| print.time);
    let mut rows = Rows::new(&TRADES);
    for print in &prints {
        let (symbol, venue) = split_venue(print.name);
        let size = if print.condition.ends_with('I') { 1 + random.below(99) } else { 100 };
        let venue = venue.unwrap_or(["N", "P", "T"][random.below(3)]);
        let Print { time, price, condition, correction, side, .. } = *print;
        rows.push(TradeRow {
            timestamp: Timestamp(time),
            symbol,
            price,
            size,
            venue,
            condition,
            correction,
            side,
        });
    }
    save(path, rows::encode(&rows.finish()?)?).map(|()| prints.len())
}
