//! A Parquet file of raw trades, as a vendor would ship it.

use std::path::Path;

use crate::engine::warehouse::rows::{self, Rows, cells};
use crate::engine::warehouse::tables::Table;
use crate::engine::warehouse::tables::Type::{Integer, Number, Text, Timestamp};
use crate::error::{Error, Result};
use crate::grid::split_venue;
use crate::numeric::Random;

static TRADES: Table = Table::passing(
    "trades",
    &[
        &[
            ("timestamp", Timestamp, ""),
            ("symbol", Text, ""),
            ("price", Number, ""),
            ("size", Integer, ""),
        ],
        &[
            ("venue", Text, ""),
            ("condition", Text, ""),
            ("correction", Integer, ""),
            ("side", Integer, ""),
        ],
    ],
);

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
        rows.push(
            &cells![print.time, symbol, print.price, size],
            &cells![venue, print.condition, print.correction, print.side],
        );
    }
    save(path, rows::encode(&rows.finish()?)?).map(|()| prints.len())
}
